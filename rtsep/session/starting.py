"""The settings that a song starts with, that karaoke needs, and that a preset leaves."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtsep.engine.rules import MASTER_NAME, MICROPHONE_NAMES, Rule
from rtsep.engine.settings import PathLike, Settings
from rtsep.errors import RtsepError
from rtsep.files.presets import layer, make_settings, read_preset, without_sources
from rtsep.files.remixes import SUFFIX, Remix, read_remix
from rtsep.locate.scene import MAX_REGIONS
from rtsep.methods.registry import (
    AUTO,
    BACKING_VOCALS,
    BY_INSTRUMENT,
    METHODS,
    READY,
    VOCAL_METHODS,
)
from rtsep.plugins.catalogue import check_effect
from rtsep.plugins.specs import Effect
from rtsep.session import edits
from rtsep.session.history import AppliedPreset, State
from rtsep.session.song import Song

SINGERS_STRENGTH = 0.75
_SINGERS_CHANNELS = ("vocals", BACKING_VOCALS, *MICROPHONE_NAMES, MASTER_NAME)


def refusal_of(method: str, song: Song | None, *, karaoke: bool) -> str:
    """Why a method cannot take this input, if it cannot."""
    if method == READY:
        return "" if song and song.has_stems else "This input has no ready-made stems."
    if song and song.is_folder:
        return "A folder of stems is split already."
    if not song and METHODS[method].needs_recording:
        return f"The {method} method needs a whole recording. Open a song first."
    if karaoke and not METHODS[method].has_vocals:
        return f"The {method} method gives no vocals. Choose from: {', '.join(VOCAL_METHODS)}."
    return ""


def state_for(song: Song | None, remix: Remix | None, defaults: State) -> State:
    state = State(remix.settings, remix.semitones, remix.tempo, remix.loop) if remix else defaults
    settings, method = state.settings, state.settings.method
    if not song:
        latency = "live" if settings.latency == "offline" else settings.latency
        return State(replace(settings, latency=latency, moves=()), state.semitones)
    if song.is_folder or (song.has_stems and method == AUTO and not remix):
        method = READY
    elif method == READY and not song.has_stems:
        method = BY_INSTRUMENT
    if method == settings.method:
        return state
    return replace(state, settings=edits.with_method(settings, method))


def without_voice(settings: Settings, song: Song | None, *, strong: bool) -> Settings:
    """The least change that gives a voice fader, and turns it down unless it has been set.

    If that is a change, `strong` turns the strength up too, unless it has been set.
    """
    changed = _with_voice_down(settings, song)
    if strong and changed != settings and not changed.strength:
        return replace(changed, strength=edits.strength_for(changed.method, SINGERS_STRENGTH))
    return changed


def _with_voice_down(settings: Settings, song: Song | None) -> Settings:
    if settings.method not in (*VOCAL_METHODS, READY):
        settings = edits.with_method(settings, READY if song and song.has_stems else BY_INSTRUMENT)
    if any(rule.source.casefold() == "vocals" for rule in settings.rules):
        return settings
    return replace(settings, rules=(*settings.rules, Rule("vocals", gain_db=-math.inf)))


def carried_over(last: Settings, fresh: Settings) -> Settings:
    """From song to song, a singer keeps the method, the voice's level and the microphone."""
    rules = [rule for rule in fresh.rules if rule.source not in _SINGERS_CHANNELS]
    rules += [rule for rule in last.rules if rule.source in _SINGERS_CHANNELS]
    if not any(rule.source == "vocals" for rule in rules):
        rules.append(Rule("vocals", gain_db=0))
    if last.method in VOCAL_METHODS and fresh.method != READY:
        fresh = edits.with_method(fresh, last.method)
        fresh = replace(fresh, latency=last.latency, model=last.model, strength=last.strength)
    return replace(fresh, rules=tuple(rules), bindings=last.bindings)


def with_microphone_reverb(settings: Settings, name: str) -> Settings:
    if any(rule.source == name for rule in settings.rules):
        return settings
    reverb = Rule(name, effects=(Effect("reverb", {"mix": 0.18}),))
    return replace(settings, rules=(*settings.rules, reverb))


def _own_work(state: State, new: Settings) -> Settings:
    """What a person made, which outlasts a preset: all but faders, pans, mutes and solos."""
    now, settings = state.settings, state.settings
    old = state.preset.own if state.preset else Settings()
    for rule in (*old.rules, *new.rules):  # Effects that are still as a preset had them are its.
        chain = edits.values_of(settings, [rule.source])["effects"]
        if rule.effects and any(effect in rule.effects for effect in chain):
            kept = tuple(effect for effect in chain if effect not in rule.effects)
            settings = edits.with_effects(settings, rule.source, [rule.source], kept)
    rules = (
        rule
        if rule.source in MICROPHONE_NAMES
        else Rule(rule.source, effects=rule.effects, name=rule.name)
        for rule in settings.rules
    )
    settings = replace(
        settings,
        rules=tuple(rule for rule in rules if rule != Rule(rule.source)),
        moves=tuple(move for move in settings.moves if move not in (*old.moves, *new.moves)),
    )
    taken = {region.name.casefold() for region in new.regions}
    gone = [r for r in now.regions if r in old.regions and r.name.casefold() not in taken]
    settings = edits.renamed(settings, dict.fromkeys(region.name for region in gone))
    regions = (r for r in now.regions if r not in gone and r.name.casefold() not in taken)
    return replace(settings, regions=tuple(regions))


def with_preset(state: State, preset: PathLike, *, live: bool) -> State:
    """A preset sets the method and the faders, and adds its regions, effects and bindings."""
    now, values = state.settings, read_preset(preset, whole=True)[0]
    new = Settings(**layer({"method": now.method, "latency": now.latency}, values))
    same_sources = now.method == READY or METHODS[now.method].parts == METHODS[new.method].parts
    if new.method == now.method or (new.method == BY_INSTRUMENT and same_sources):
        options = {key: getattr(new, key) or getattr(now, key) for key in edits.OPTIONS}
        options["strength"] = edits.strength_for(now.method, options["strength"])
        new = replace(new, method=now.method, **options)
    elif not (new.learnt or new.sources):
        new = replace(new, learnt=now.learnt)
    own = _own_work(state, new)
    if len(regions := (*own.regions, *new.regions)) > MAX_REGIONS:
        raise RtsepError(
            f"With this preset's, there would be over {MAX_REGIONS} regions. Remove one."
        )
    senders = [(b.cc, b.note, b.channel) for b in new.bindings]
    kept = (b for b in own.bindings if (b.cc, b.note, b.channel) not in senders)
    result = replace(
        new,
        latency=now.latency if live and new.latency == "offline" else new.latency,
        regions=regions,
        rules=(*own.rules, *new.rules),
        moves=(*own.moves, *new.moves),
        bindings=(*kept, *new.bindings),
    )
    return replace(state, settings=result, preset=AppliedPreset(str(preset), new, result))


def layered(
    inputs: list[Path], preset: PathLike | None, defaults: dict[str, Any], **given: Any
) -> tuple[list[Path], State]:
    """What is `given` wins over the preset, that over a saved remix, and that over `defaults`.

    A remix among the `inputs` is replaced by its audio. Effects that are given must be installed.
    """
    playing = {key: given.pop(key) for key in ("semitones", "tempo")}
    state = State(Settings())
    if any(path.suffix.lower() == SUFFIX for path in inputs):
        if len(inputs) > 1:
            raise RtsepError("A saved remix has settings of its own. Name it as the only input.")
        saved = read_remix(inputs[0])
        inputs, state = (
            [saved.audio],
            State(saved.settings, saved.semitones, saved.tempo, saved.loop),
        )
        defaults = without_sources(dict(vars(saved.settings)), saved.inactive)
    for rule in given["rules"]:
        for effect in rule.effects or ():
            check_effect(effect)
    changes = {key: value for key, value in playing.items() if value is not None}
    return inputs, replace(state, settings=make_settings(preset, defaults, **given), **changes)
