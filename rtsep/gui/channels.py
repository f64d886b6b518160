"""The strips as the views see them. The document says how they are set; this tells the engine."""

import bisect
import itertools
from dataclasses import dataclass, field, replace
from typing import Any

from PySide6.QtCore import QObject, Signal

from rtsep.engine.processor import Processor
from rtsep.engine.rules import CONTROLS, Move, Region, db_to_gain
from rtsep.engine.settings import Settings
from rtsep.engine.sources import LiveSource, Strip
from rtsep.errors import RtsepError
from rtsep.gui import edits, theme
from rtsep.gui.geometry import Bounds
from rtsep.gui.picking import MASTER, MICROPHONE, Picking
from rtsep.gui.player import Player
from rtsep.gui.wording import source_title
from rtsep.locate.scene import MAX_REGIONS, MAX_SOURCES, RESIDUAL
from rtsep.methods.registry import STREAMING
from rtsep.plugins.specs import Effect
from rtsep.session.colours import COLOURS

_SILENT_DB = -85
_STEM_NAMES = (*STREAMING["stems"].parts, *STREAMING["centre"].parts)


@dataclass(eq=False)
class Channel:
    key: int
    strip: Strip
    present: bool = True
    tracked: bool = False  # Whether it has one position, which a window on the plane can show.
    usable: bool = True
    region: Region | None = None
    position: float = 0
    output_db: float = -120
    loudness: float = 1  # How much of it is heard, from 0 to 1.
    gain_db: float = 0
    pan: float | None = None
    mute: bool = False
    solo: bool = False
    effects: tuple[Effect, ...] = ()
    selectors: list[str] = field(default_factory=list)
    resting: dict[str, Any] = field(default_factory=dict)  # The values before any move.
    automated: dict[str, list[Move]] = field(default_factory=dict)
    sent: dict[str, Any] = field(default_factory=dict)

    @property
    def level_db(self) -> float:
        return self.strip.level_db if isinstance(self.strip, LiveSource) else -120

    @property
    def delay_frames(self) -> float:
        return self.strip.delay_frames if isinstance(self.strip, LiveSource) else 0

    @property
    def note(self) -> str | None:
        return self.strip.note if isinstance(self.strip, LiveSource) else None

    @property
    def title(self) -> str:
        return self.strip.name if self.region else source_title(self.strip.name)

    @property
    def is_source(self) -> bool:
        return self.key < MAX_SOURCES

    @property
    def colour(self) -> str:
        return {MICROPHONE: theme.RECORDING, MASTER: theme.INK}.get(self.key) or COLOURS[self.key]

    @property
    def badge(self) -> str:
        """A source's is the number key that selects it."""
        number = str(self.key + 1) if self.is_source else "ABCD"[self.key % MAX_REGIONS]
        return {RESIDUAL: "0", MICROPHONE: "Mic", MASTER: "Out"}.get(self.key, number)

    @property
    def knob_pan(self) -> float:
        """A stem's balance wanders with the music, so its knob rests in the middle."""
        return self.position * self.tracked if self.pan is None else self.pan

    def has(self, control: str) -> bool:
        return self.usable and (self.key <= RESIDUAL or control not in ("pan", "solo"))

    def move_at(self, control: str, seconds: float) -> Move | None:
        moves = self.automated.get(control, [])
        index = bisect.bisect_right(moves, seconds, key=lambda move: move.seconds)
        return moves[index - 1] if index else None


class Channels(QObject):
    selection_changed = Signal()

    def __init__(self, player: Player) -> None:
        super().__init__()
        self.player, self.document = player, player.document
        self.by_key: dict[int, Channel] = {}
        self.selected: int | None = None
        self.writing_moves = False
        self.comparing = False
        self._picking: Picking | None = None
        self._matched: Settings | None = None
        self._regions: dict[str, tuple[Region, LiveSource]] = {}
        self.document.changed.connect(self.refresh)

    @property
    def current(self) -> Channel | None:
        return None if self.selected is None else self.by_key.get(self.selected)

    def slots(self) -> list[Channel]:
        """Those that have a part of the plane."""
        return [self.by_key[key] for key in sorted(self.by_key) if key <= RESIDUAL]

    def named(self, name: str) -> Channel | None:
        return next((c for c in self.by_key.values() if c.strip.name.casefold() == name), None)

    def refresh(self) -> None:
        processor, provisional = self.player.processor, self.player.provisional
        if not processor:
            self.by_key, self._picking = {}, None
            return
        if not self._picking or self._picking.processor is not processor:
            self._picking = self._adopt(processor)
        if self._picking.provisional != provisional:
            self._picking.provisional, self._matched = provisional, None
        if processor.bypass != self.comparing:
            processor.bypass = self.comparing
        self._place_regions(processor)
        self._gather(processor, self._picking)
        if self._matched is not self.document.settings:
            self._match(self._picking)
        seconds = self.player.seconds
        for channel in self.by_key.values():
            if channel.automated or channel.sent != channel.resting:
                self._drive(channel, seconds)
        soloed = any(channel.solo for channel in self.by_key.values())
        for channel in self.by_key.values():
            silent = channel.mute or (soloed and not channel.solo)
            level = 0 if silent else min(db_to_gain(channel.gain_db), 1) ** 0.6
            channel.loudness = 1 if self.comparing else level

    def _adopt(self, processor: Processor) -> Picking:
        """Strips stay where they are if the new processor has sources of the same names."""
        picking = Picking(processor, provisional=self.player.provisional)
        before = {c.key: c.strip.name for c in self.by_key.values() if c.is_source}
        if picking.finding or before != {
            k: n for k, n in processor.names.items() if k < MAX_SOURCES
        }:
            self.by_key = {key: c for key, c in self.by_key.items() if not c.is_source}
        pinned = {
            source.name: source
            for slot, source in processor.sources().items()
            if slot >= MAX_SOURCES
        }
        self._regions = {r.name: (r, pinned[r.name]) for r in processor.settings.regions}
        return picking

    def _place_regions(self, processor: Processor) -> None:
        wanted = {region.name: region for region in self.document.settings.regions}
        for name, (region, source) in list(self._regions.items()):
            if name not in wanted and self.player.racking:
                return  # Removing one empties its chain, which would wait for the rack.
            if name not in wanted:
                processor.remove_region(self._regions.pop(name)[1])
            elif wanted[name] != region:
                processor.move_region(source, wanted[name])
                self._regions[name] = wanted[name], source
        taken = {name.casefold() for name in processor.names.values()}
        for name, region in wanted.items():
            if name not in self._regions and name.casefold() not in taken:
                self._regions[name] = region, processor.add_region(region)

    def _gather(self, processor: Processor, picking: Picking) -> None:
        strips: dict[int, Strip] = {
            **processor.sources(),
            RESIDUAL: processor.residual,
            MASTER: processor.master,
        }
        if microphone := self.player.microphone:
            strips[MICROPHONE] = microphone
        present, placed = (
            set(strips),
            processor.by_position or processor.settings.method == "cosine",
        )
        # A surveyed source is known from the start, even while it is silent.
        strips |= {key: processor.sources_by_slot[key] for key in picking.pans or ()}
        self.by_key = {k: c for k, c in self.by_key.items() if k in strips or c.is_source}
        for key, strip in strips.items():
            channel = self.by_key.get(key)
            if not channel or channel.strip is not strip:
                channel = self.by_key.setdefault(key, Channel(key, strip))
                channel.strip, channel.sent, self._matched = strip, {}, None
                channel.tracked = channel.is_source and placed
                channel.usable = key != RESIDUAL or processor.by_position
                if isinstance(strip, LiveSource):
                    picking.meet(key, strip)
        for key, channel in self.by_key.items():
            channel.present, strip = key in present, channel.strip
            channel.output_db = strip.output_db
            if isinstance(strip, LiveSource):
                channel.position = strip.position
            if not channel.usable:
                # A method that shares out all of the sound leaves no residual to control.
                channel.usable = channel.level_db > _SILENT_DB or bool(channel.selectors)
            if MAX_SOURCES <= key < RESIDUAL:
                channel.region = self._regions[strip.name][0]

    def _match(self, picking: Picking) -> None:
        settings = self._matched = self.document.settings
        keys = {selector: picking.keys_of(selector) for selector in edits.selectors_in(settings)}
        moves = sorted(settings.moves, key=lambda move: move.seconds)
        for key, channel in self.by_key.items():
            channel.selectors = [selector for selector in keys if key in keys[selector]]
            channel.resting, channel.automated = edits.values_of(settings, channel.selectors), {}
            for move in moves if channel.selectors else ():
                if move.source in channel.selectors:
                    channel.automated.setdefault(move.control, []).append(move)

    def _drive(self, channel: Channel, seconds: float) -> None:
        for control, value in channel.resting.items():
            if control in channel.automated and (move := channel.move_at(control, seconds)):
                value = bool(move.value) if control in ("mute", "solo") else move.value
            if control in channel.sent and channel.sent[control] == value:
                continue
            channel.sent[control] = value
            if control == "effects":
                self.player.set_effects(channel.strip, value)
            elif hasattr(channel.strip, control):
                setattr(channel.strip, control, value)
            else:
                continue
            setattr(channel, control, value)

    def faults(self, key: int) -> tuple[str | None, ...]:
        return self.by_key[key].strip.faults

    def select(self, key: int | None) -> None:
        before, self.selected = self.selected, key if key in self.by_key else None
        if self.selected != before:
            self.selection_changed.emit()

    def own_selector(self, key: int) -> str:
        channel = self.by_key[key]
        assert self._picking
        return self._picking.own_selector(key, channel.strip.name, channel.selectors)

    def commit(self, what: str, key: int, settings: Settings, gesture: object = None) -> None:
        """Touching a source settles `auto`, or the analysis might take that source away."""
        if key < MAX_SOURCES and settings.method == "auto" and self.player.processor:
            settings = replace(settings, method=self.player.processor.settings.method)
        self.document.edit(what, gesture, settings=settings)

    def set(self, key: int, control: str, value: Any, *, gesture: object = "") -> None:
        """`gesture` tells one effect's knob from another's. With None, it is a step of its own."""
        channel, settings = self.by_key.get(key), self.document.settings
        if not channel or not channel.has(control):
            return
        self.select(key)
        own, seconds = self.own_selector(key), self.player.seconds
        selectors = [*channel.selectors, own]
        in_force = channel.move_at(control, seconds)
        writing = self.writing_moves and self.player.playing and control in CONTROLS
        if writing or in_force:
            number = float(channel.position if value is None else value)
            if in_force and not writing:
                moves = (replace(m, value=number) if m is in_force else m for m in settings.moves)
                settings = replace(settings, moves=tuple(moves))
            else:
                move = Move(round(seconds, 3), own, control, number)
                settings = edits.with_move(settings, selectors, move)
        else:
            settings = edits.with_value(settings, own, selectors, control, value)
        joined = None if gesture is None or control in ("mute", "solo") else (key, control, gesture)
        self.commit(f"{channel.title} {control.removesuffix('_db')}", key, settings, joined)

    def toggle(self, key: int, control: str) -> None:
        if key in self.by_key:
            self.set(key, control, not getattr(self.by_key[key], control))

    def reset(self, key: int) -> None:
        channel, own = self.by_key[key], self.own_selector(key)
        selectors = [*channel.selectors, own]
        settings = edits.without_moves(self.document.settings, selectors)
        for control, value in edits.AT_REST.items():
            settings = edits.with_value(settings, own, selectors, control, value)
        self.document.edit(f"reset {channel.title}", settings=settings)

    def clear_moves(self, key: int) -> None:
        settings = edits.without_moves(self.document.settings, self.by_key[key].selectors)
        self.document.edit("clear moves", settings=settings)

    def _refuse(self, reason: str) -> None:
        self.player.notices.tell("error", reason, error=True)

    def _is_taken(self, name: str) -> bool:
        regions = [region.name for region in self.document.settings.regions]
        sources = self.player.processor.names.values() if self.player.processor else ()
        numbered = name.casefold().removeprefix("source-").isdecimal()
        taken = map(str.casefold, (*regions, *sources, *_STEM_NAMES))
        return numbered or name.casefold() in taken

    def add_region(self, pan: Bounds, hz: Bounds) -> None:
        settings = self.document.settings
        if len(settings.regions) >= MAX_REGIONS:
            self._refuse(f"There can be {MAX_REGIONS} regions at once. Remove one first.")
            return
        names = (f"Region {letter}" for letter in itertools.chain("ABCD", itertools.count(5)))
        name = next(name for name in names if not self._is_taken(name))
        regions = (*settings.regions, Region(name, pan, hz))
        self.document.edit("add region", settings=replace(settings, regions=regions))
        if channel := self.named(name.casefold()):
            self.select(channel.key)

    def _with_region(self, key: int, new: Region | None) -> Settings:
        settings, channel = self.document.settings, self.by_key[key]
        regions = (new if r.name == channel.strip.name else r for r in settings.regions)
        settings = replace(settings, regions=tuple(filter(None, regions)))
        if new and new.name == channel.strip.name:
            return settings
        return edits.renamed(settings, dict.fromkeys(channel.selectors, new.name if new else None))

    def move_region(self, key: int, pan: Bounds, hz: Bounds) -> None:
        if (channel := self.by_key.get(key)) and channel.region:
            moved = self._with_region(key, replace(channel.region, pan=pan, hz=hz))
            self.document.edit("move region", (key, "region"), settings=moved)

    def rename_region(self, key: int, name: str) -> None:
        if not (channel := self.by_key.get(key)) or not channel.region or name == channel.title:
            return
        try:
            if name.casefold() != channel.title.casefold() and self._is_taken(name):
                raise RtsepError(f"{name!r} already picks a source. Give the region another name.")
            renamed = self._with_region(key, replace(channel.region, name=name))
        except RtsepError as error:
            self._refuse(str(error))
        else:
            self.document.edit("rename region", settings=renamed)

    def remove_region(self, key: int) -> None:
        self.document.edit("remove region", settings=self._with_region(key, None))

    def reorder_effects(self, key: int, order: list[int]) -> None:
        """`order` lists the old places of the effects that stay. MIDI bindings go with them."""
        channel, own = self.by_key[key], self.own_selector(key)
        selectors, effects = [*channel.selectors, own], tuple(channel.effects[n] for n in order)
        settings = edits.with_value(self.document.settings, own, selectors, "effects", effects)
        self.commit(f"{channel.title} effects", key, edits.rebound(settings, selectors, order))
