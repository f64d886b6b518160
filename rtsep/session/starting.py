"""What a song starts with, what karaoke carries over, and what a preset leaves."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from rtsep.device.setup import DeviceSetup
from rtsep.engine.rules import MASTER_NAME, MICROPHONE_NAMES, Rule
from rtsep.engine.settings import PathLike, Settings
from rtsep.errors import RtsepError
from rtsep.files.presets import layer, make_settings, read_preset, without_sources
from rtsep.files.remixes import SUFFIX, AppliedPreset, Remix, read_remix
from rtsep.locate.scene import MAX_REGIONS
from rtsep.methods.registry import (
    BACKING_VOCALS,
    BY_INSTRUMENT,
    METHODS,
    READY,
    STUDIO,
)
from rtsep.plugins.catalogue import check_effect
from rtsep.session import edits
from rtsep.session.declared import (
    SINGERS_STRENGTH,
    VOICE_OFF,
    Declared,
    RoomSetup,
    View,
    split_off_voice,
)
from rtsep.session.song import Song


def first_state(
    defaults: Remix, devices: DeviceSetup, *, karaoke: bool, interactive: bool
) -> Declared:
    """Karaoke starts with the voice off, and for a person strong, unless `defaults` set those."""
    settings = defaults.settings
    is_large = METHODS[settings.method].large
    room = RoomSetup(devices, studio=is_large, studio_model=settings.model if is_large else None)
    voice = split_off_voice(settings)[1]
    if not any(rule.source.casefold() == "vocals" for rule in voice):
        voice = (*VOICE_OFF, *voice)
    strength = SINGERS_STRENGTH if interactive and not settings.strength else None
    return Declared(None, _remix_for(None, defaults), room, View(karaoke, voice, strength))


def _remix_for(song: Song | None, given: Remix, *, saved: bool = False) -> Remix:
    """`given`, with a method that can take this input."""
    settings, method = given.settings, given.settings.method
    if not song:
        latency = "live" if settings.latency == "offline" else settings.latency
        return Remix(None, replace(settings, latency=latency, moves=()), given.semitones)
    if song.is_folder or (song.has_stems and METHODS[method].chooses and not saved):
        if not METHODS[method].ready_made:
            settings = edits.with_method(settings, READY)
    elif METHODS[method].ready_made and not song.has_stems:
        settings = edits.with_method(settings, BY_INSTRUMENT)
    return replace(given, audio=None, settings=settings, inactive=())


def with_studio(settings: Settings, declared: Declared, *, on: bool) -> Settings:
    """Change to the room's large model, or back to the built-in network."""
    if on == METHODS[settings.method].large or METHODS[settings.method].ready_made:
        return settings
    if on:
        return replace(edits.with_method(settings, STUDIO), model=declared.room.studio_model)
    return replace(edits.with_method(settings, BY_INSTRUMENT), strength=declared.stems_strength)


def next_state(last: Declared, song: Song | None, saved: Remix | None, defaults: Remix) -> Declared:
    """For another song, or for live input. A `saved` remix keeps its own method."""
    view = last.view.switched(karaoke=last.view.karaoke)
    if saved:
        return replace(last, song=song, remix=_remix_for(song, saved, saved=True), view=view)
    remix, in_studio = _remix_for(song, defaults), last.room.studio
    settings = remix.settings
    if song or not in_studio:
        plain = replace(last, view=view.switched(karaoke=False))
        settings = with_studio(settings, plain, on=in_studio)
    if view.karaoke and song:
        usual = last.view.usual_separation
        if last.song:
            settings = _with_masters_settings(settings, last.remix.settings)
            if not METHODS[last.heard.settings.method].ready_made:
                usual = edits.separation_of(last.heard.settings)
        separation = usual and edits.separation_of(with_studio(usual, last, on=in_studio))
        if song.is_folder or (song.has_stems and not defaults.settings.model):
            separation = edits.separation_of(edits.with_method(settings, READY))
        view = replace(view, separation=separation, usual_separation=usual)
    return replace(last, song=song, remix=replace(remix, settings=settings), view=view)


def _with_masters_settings(fresh: Settings, last: Settings) -> Settings:
    """From song to song, karaoke keeps the master, the voices' effects and the MIDI bindings."""
    carried = (MASTER_NAME, "vocals", BACKING_VOCALS)
    rules = [rule for rule in fresh.rules if rule.source not in carried]
    rules += [rule for rule in split_off_voice(last)[0].rules if rule.source in carried]
    return replace(fresh, rules=tuple(rules), bindings=last.bindings)


def _own_work(state: Remix, new: Settings) -> Settings:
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
        rules=edits.in_use(rules),
        moves=tuple(move for move in settings.moves if move not in (*old.moves, *new.moves)),
    )
    taken = {region.name.casefold() for region in new.regions}
    gone = [r for r in now.regions if r in old.regions and r.name.casefold() not in taken]
    settings = edits.renamed(settings, dict.fromkeys(region.name for region in gone))
    regions = (r for r in now.regions if r not in gone and r.name.casefold() not in taken)
    return replace(settings, regions=tuple(regions))


def with_preset(state: Remix, preset: PathLike, *, live: bool) -> Remix:
    """A preset sets the method and the faders, and adds its regions, effects and bindings."""
    now, values = state.settings, read_preset(preset, whole=True)[0]
    new = Settings(**layer({"method": now.method, "latency": now.latency}, values))
    same_sources = (
        METHODS[now.method].ready_made or METHODS[now.method].parts == METHODS[new.method].parts
    )
    if new.method == now.method or (METHODS[new.method].by_instrument and same_sources):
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
        split=(*now.split, *new.split),
        rules=(*own.rules, *new.rules),
        moves=(*own.moves, *new.moves),
        bindings=(*kept, *new.bindings),
    )
    return replace(state, settings=result, preset=AppliedPreset(str(preset), new, result))


def layered(
    inputs: list[Path], preset: PathLike | None, defaults: dict[str, Any], **given: Any
) -> tuple[list[Path], Remix]:
    """What is `given` wins over the preset, that over a saved remix, and that over `defaults`.

    A remix among the `inputs` is replaced by its audio. Effects that are given must be installed.
    """
    playing = {key: given.pop(key) for key in ("semitones", "tempo")}
    state = Remix(None, Settings())
    if any(path.suffix.lower() == SUFFIX for path in inputs):
        if len(inputs) > 1:
            raise RtsepError("A saved remix has settings of its own. Name it as the only input.")
        saved = read_remix(inputs[0])
        assert saved.audio
        inputs, state = [saved.audio], replace(saved, audio=None, inactive=())
        defaults = without_sources(dict(vars(saved.settings)), saved.inactive)
    for rule in given["rules"]:
        for effect in rule.effects or ():
            check_effect(effect)
    changes = {key: value for key, value in playing.items() if value is not None}
    return inputs, replace(state, settings=make_settings(preset, defaults, **given), **changes)
