"""What a person has asked for: three immutable values, and the remix that they add up to.

The *remix* is saved and undone. The *room* is remembered, and is never unsaved work. The *view*
lies over the remix while someone sings. An edit is made to what is heard, and `edited` then hands
each part of it to the value that owns that part.
"""

import functools
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rtsep.device.setup import DeviceSetup
from rtsep.engine.rules import MICROPHONE_NAMES, Binding, Move, Rule, StemSplit, is_voice
from rtsep.engine.settings import Settings
from rtsep.files.remixes import Remix
from rtsep.methods.registry import BY_INSTRUMENT, METHODS, READY
from rtsep.music.grid import Grid
from rtsep.plugins.specs import Effect
from rtsep.session import edits
from rtsep.session.song import Song

SINGERS_STRENGTH = 0.75
CLICK_DB = -9.0
VOICE_OFF = (Rule("vocals", gain_db=-math.inf),)
_VOICE_CONTROLS = ("gain_db", "mute", "solo")


@dataclass(frozen=True)
class RoomSetup:
    devices: DeviceSetup = field(default_factory=DeviceSetup)
    microphones: tuple[Rule, ...] = ()  # Their faders and effects, in place of the remix's.
    studio: bool = False  # Whether the songs to come start in studio quality.
    studio_model: Path | None = None
    stems_strength: float = 0  # A large model has no strength. This one is there on the way back.
    action_bindings: tuple[Binding, ...] = ()  # The MIDI keys and knobs that actions have learnt.
    click: bool = False
    click_db: float = CLICK_DB
    count_in: int = 0  # In bars.
    live_grid: Grid | None = None  # The beat of live input, as it was typed or tapped.


@dataclass(frozen=True)
class View:
    """Its other fields count only while `karaoke` is set. None leaves the remix's value."""

    karaoke: bool = False
    voice: tuple[Rule, ...] = VOICE_OFF  # The levels of the lead and the backing singers.
    strength: float | None = None
    voice_split: tuple[StemSplit, ...] | None = None  # Such as the one that keeps backing voices.
    separation: Settings | None = None  # The method and its options, for this song.
    usual_separation: Settings | None = None  # For the next song that has no ready-made stems.
    semitones: float | None = None
    tempo: float | None = None

    def switched(self, *, karaoke: bool) -> "View":
        """The voice's level, its split and the strength wait for the next visit."""
        return View(karaoke, self.voice, self.strength, self.voice_split)


def is_microphone(rule: Rule) -> bool:
    return rule.source.strip().casefold() in MICROPHONE_NAMES


def _without(settings: Settings, sources: set[str]) -> Settings:
    return replace(settings, rules=tuple(r for r in settings.rules if r.source not in sources))


def _splits(settings: Settings, *, sung: bool) -> tuple[StemSplit, ...]:
    """Either those of the voice, or those of the other stems."""
    return tuple(split for split in settings.split if is_voice(split.stem) == sung)


def split_off_voice(settings: Settings) -> tuple[Settings, tuple[Rule, ...], tuple[Move, ...]]:
    """Return the settings without the voices' levels, and the rules and the moves that set them."""
    regions = {region.name for region in settings.regions}
    is_sung = functools.cache(lambda source: is_voice(source) and source not in regions)
    rest, levels = list[Rule](), list[Rule]()
    for rule in settings.rules:
        if is_sung(rule.source):
            levels.append(Rule(rule.source, **{c: getattr(rule, c) for c in _VOICE_CONTROLS}))
            rule = replace(rule, gain_db=None, mute=None, solo=None)
        rest.append(rule)
    moves: dict[bool, list[Move]] = {True: [], False: []}
    for move in settings.moves:
        moves[move.control in _VOICE_CONTROLS and is_sung(move.source)].append(move)
    without = replace(settings, rules=edits.in_use(rest), moves=tuple(moves[False]))
    return without, edits.in_use(levels), tuple(moves[True])


@dataclass(frozen=True)
class Declared:
    song: Song | None  # None is live input.
    remix: Remix
    room: RoomSetup
    view: View
    openings: int = 0  # It tells one opening of a song, or of the input, from the next.

    @functools.cached_property
    def heard(self) -> Remix:
        """The remix, with the room and the view laid over it."""
        remix, view, microphones = self.remix, self.view, self.room.microphones
        settings = _without(remix.settings, {rule.source for rule in microphones})
        settings = replace(settings, rules=(*settings.rules, *microphones))
        if not view.karaoke:
            return replace(remix, settings=settings)
        settings = split_off_voice(self._with_singers_method(settings))[0]
        if view.voice_split is not None:
            settings = replace(settings, split=(*_splits(settings, sung=False), *view.voice_split))
        # With a rule of that name, edits go to "vocals" whatever this song calls its voice.
        rules = (*settings.rules, Rule("vocals", mute=False), *view.voice)
        return replace(
            remix,
            settings=replace(settings, rules=rules),
            semitones=remix.semitones if view.semitones is None else view.semitones,
            tempo=remix.tempo if view.tempo is None else view.tempo,
        )

    def _with_singers_method(self, settings: Settings) -> Settings:
        method = METHODS[settings.method]
        if self.view.separation:
            settings = edits.with_separation(settings, self.view.separation)
        elif not (method.has_vocals or method.ready_made):
            has_stems = self.song and self.song.has_stems
            settings = edits.with_method(settings, READY if has_stems else BY_INSTRUMENT)
        if self.view.strength is None:
            return settings
        return replace(settings, strength=edits.strength_for(settings.method, self.view.strength))

    @property
    def stems_strength(self) -> float:
        """That of the built-in network, also while it only stands in for a large model."""
        view = self.view
        if view.karaoke and view.strength is not None:
            return view.strength
        return self.room.stems_strength

    def with_devices(self, devices: DeviceSetup) -> "Declared":
        """A microphone that is switched on for karaoke gets a little reverb, unless it is set."""
        before, rules = self.room.devices, self.room.microphones
        known = {rule.source for rule in self.heard.settings.rules}
        for name, each in zip(MICROPHONE_NAMES, ("microphone", "second_microphone"), strict=True):
            is_new = getattr(devices, each) and not getattr(before, each)
            if self.view.karaoke and is_new and name not in known:
                rules = (*rules, Rule(name, effects=(Effect("reverb", {"mix": 0.18}),)))
        return replace(self, room=replace(self.room, devices=devices, microphones=rules))

    def edited(self, *, microphone: str = "", **changes: Any) -> "Declared":
        """Change these fields of `heard`. The rules of a `microphone` that is named are the room's.

        Those of any other are the remix's, since a preset may bring some.
        """
        before, after = self.heard, replace(self.heard, **changes)
        room, view = self._room_after(before.settings, after.settings, microphone), self.view
        in_room = {rule.source for rule in room.microphones}
        old, new = (_without(each.settings, in_room) for each in (before, after))
        if view.karaoke:
            view = self._view_after(after)
            changes = {k: v for k, v in changes.items() if k not in ("semitones", "tempo")}
            old, new = self._under_karaoke(old), self._under_karaoke(new)
        kept = self.remix.settings
        if new != old:
            hidden = (rule for rule in kept.rules if rule.source in in_room)
            kept = replace(new, rules=(*new.rules, *hidden))
        changes["settings"] = kept
        return replace(self, remix=replace(self.remix, **changes), room=room, view=view)

    def _room_after(self, before: Settings, after: Settings, microphone: str) -> RoomSetup:
        room = self.room
        if microphone and after.rules != before.rules:
            others = (rule for rule in room.microphones if rule.source != microphone)
            # One that is put at rest keeps an empty rule, so that it gets no new reverb.
            own = [rule for rule in after.rules if rule.source == microphone] or [Rule(microphone)]
            room = replace(room, microphones=(*others, *own))
        was_large, is_large = METHODS[before.method].large, METHODS[after.method].large
        if was_large or is_large:
            room = replace(room, studio_model=(after if is_large else before).model)
        if was_large != is_large:
            room = replace(room, studio=is_large)
        if is_large and not self.view.karaoke and "strength" in METHODS[before.method].options:
            room = replace(room, stems_strength=before.strength)
        return room

    def _view_after(self, heard: Remix) -> View:
        before, after = self.heard.settings, heard.settings
        levels = split_off_voice(after)[1]
        view = replace(self.view, voice=tuple(r for r in levels if r != Rule("vocals", mute=False)))
        if after.strength != before.strength and "strength" in METHODS[after.method].options:
            view = replace(view, strength=after.strength)
        if _splits(after, sung=True) != _splits(before, sung=True):
            view = replace(view, voice_split=_splits(after, sung=True))
        if edits.separation_of(after) != edits.separation_of(before):
            view = replace(view, separation=edits.separation_of(after))
        if heard.semitones != self.heard.semitones:
            view = replace(view, semitones=heard.semitones)
        if heard.tempo != self.heard.tempo:
            view = replace(view, tempo=heard.tempo)
        return view

    def _under_karaoke(self, heard: Settings) -> Settings:
        """Put the remix's own method and voice levels back in place of the view's."""
        own, rest = self.remix.settings, split_off_voice(heard)[0]
        levels, moves = split_off_voice(own)[1:]
        rest = replace(rest, split=(*_splits(heard, sung=False), *_splits(own, sung=True)))
        is_large, own_method = METHODS[heard.method].large, METHODS[own.method]
        switched = is_large != METHODS[self.heard.settings.method].large
        if switched and is_large != own_method.large and not own_method.by_position:
            own = replace(heard, strength=0)  # The studio switch holds in every view.
        rest = replace(edits.with_separation(rest, own), strength=own.strength)
        return replace(rest, rules=(*rest.rules, *levels), moves=(*rest.moves, *moves))
