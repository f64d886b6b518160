"""The mixer's channels: which there are, and keeping the engine set as the state says."""

import itertools
import math
import weakref
from collections.abc import Sequence
from dataclasses import replace

from rtsep.engine.branches import Branch, lay_out
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.rules import (
    MASTER_NAME,
    MICROPHONE_NAMES,
    Region,
    StemSplit,
    check_name,
    is_place,
)
from rtsep.engine.settings import Settings
from rtsep.engine.sources import LiveSource, Strip
from rtsep.errors import RtsepError, check_choice
from rtsep.locate.scene import MAX_REGIONS, MAX_SOURCES, RESIDUAL
from rtsep.methods.registry import METHODS, PART_NAMES
from rtsep.session import edits
from rtsep.session.analysis import all_source_names, regions_of, slot_named, source_names, stems_of
from rtsep.session.channel import UNPLACED, Change, Channel, Wiring, moment_in
from rtsep.session.channel_keys import MASTER, MICROPHONES
from rtsep.session.events import Reports, Topic
from rtsep.session.history import History
from rtsep.session.mixer_driver import MixerDriver
from rtsep.session.player import Player
from rtsep.session.selectors import Selectors
from rtsep.session.splits import offer_for, possible_splits
from rtsep.session.tasks import Workers

_SILENT_DB = -85
_MICROPHONE_NAMES = dict(zip(MICROPHONES, MICROPHONE_NAMES, strict=True))


class Channels:
    """They exist without sound too, as far as the method tells them beforehand."""

    def __init__(
        self, history: History, player: Player, workers: Workers, reports: Reports
    ) -> None:
        self.history, self.player, self.workers, self.reports = history, player, workers, reports
        # These two are replaced, never changed, so that any thread may read them.
        self.by_key: dict[int, Channel] = {}
        self._wirings: dict[Channel, Wiring] = {}
        self.recording_moves = self.bypass = False
        self._openings = -1
        self._processor: Processor | None = None
        self._selectors: Selectors | None = None
        self._matched: object = None
        self._branches: list[Branch] = []
        self._left = weakref.WeakKeyDictionary[Channel, Wiring]()
        self._driver = MixerDriver(history, player, workers, reports, self.refresh)

    def find(self, selector: str) -> list[Channel]:
        """By a name, a number, a place, or the title that a person gave."""
        keys = self._selectors.keys_of(selector) if self._selectors else ()
        text, channels = selector.strip().casefold(), self.by_key.values()
        named = [c for c in channels if text in (c.name.casefold(), c.title.casefold())]
        return [c for c in channels if c.key in keys] or named[:1]

    def get(self, selector: str) -> Channel | None:
        return found[0] if len(found := self.find(selector)) == 1 else None

    def _possible_names(self) -> dict[int, str]:
        plan = self.player.expected
        return all_source_names(self.history.settings, plan) if plan else {}

    def is_known(self, name: str) -> bool:
        """Whether it names a source that the method has, or may yet find."""
        return bool(self.get(name)) or slot_named(name, self._possible_names()) is not None

    def pick(self, selector: str) -> Channel:
        """A place may pick many sources or none, so it gets a channel that stands for them."""
        if not is_place(selector):
            self._check_known(selector)
        channel = None if is_place(selector) else self.get(selector)
        return channel or Channel(self, UNPLACED, selector)

    def _check_known(self, name: str) -> None:
        if not self.is_known(name):
            known = [*self._possible_names().values(), *(c.name for c in self.by_key.values())]
            check_choice("source", name, dict.fromkeys(known))

    def wiring_of(self, channel: Channel) -> Wiring:
        """A program may keep a channel that has gone. It then stands for the one of its name."""
        if wiring := self._wirings.get(channel) or self._left.get(channel):
            return wiring
        for heir, wiring in self._wirings.items():
            if heir.name == channel.name:
                return wiring
        return Wiring([channel.name], present=channel.key == UNPLACED)

    def refresh(self) -> None:
        player, plan, processor = self.player, self.player.expected, self.player.processor
        if (openings := self.history.declared.openings) != self._openings:
            self._openings, self.by_key, self._wirings, self._selectors = openings, {}, {}, None
            self.recording_moves = self.bypass = False
            self._left.clear()
        if not self._selectors or (self._selectors.plan, self._processor) != (plan, processor):
            self._adopt(plan, processor)
        selectors, settings = self._selectors, self.history.settings
        assert selectors
        self._follow_splits(plan, processor)
        regions = regions_of(settings, plan) if plan else settings.regions
        if processor:
            self._place_regions(processor, regions)
            if processor.bypass != self.bypass:
                processor.bypass = self.bypass
        self._gather(selectors, processor, regions)
        if self._matched is not settings or selectors.provisional != player.provisional:
            self._matched, selectors.provisional = settings, player.provisional
            keys = {each: selectors.keys_of(each) for each in edits.selectors_in(settings)}
            for channel, wiring in self._wirings.items():
                wiring.selectors = [each for each in keys if channel.key in keys[each]]
        self._end_touches()
        self._driver.drive(self._wirings, processor)

    def _end_touches(self) -> None:
        """A control that was touched goes back to its moves at the next one, or after a jump."""
        for wiring in self._wirings.values():
            lanes = wiring.read(self.history.settings)[1]
            wiring.touched = {
                control: touch
                for control, touch in wiring.touched.items()
                if touch[0] == moment_in(lanes.get(control, ()), self.player)
            }
        if not any(wiring.touched for wiring in self._wirings.values()):
            self.reports.withdraw(Topic.AUTOMATED)

    def take_window_edits(self) -> None:
        """What a person has changed in plugins' own windows becomes edits of the state."""
        self._driver.take_window_edits(self._wirings)

    def _adopt(self, plan: Plan | None, processor: Processor | None) -> None:
        """Channels stay as they are if the new plan has sources of the same names."""
        earlier, self._selectors = self._selectors, Selectors(plan)
        self._processor, self._matched = processor, None
        if earlier:
            self._selectors.go_on_from(earlier)
        inner = {slot for branch in self._branches for slot in branch.names}
        before = [c.name for key, c in self.by_key.items() if c.is_source and key not in inner]
        stay = plan and not self._selectors.finding and before == list(source_names(plan))
        self._drop({key for key in self.by_key if key < MAX_SOURCES and not stay})

    def _follow_splits(self, plan: Plan | None, processor: Processor | None) -> None:
        """The sources inside a stem go when its split does."""
        if processor:
            branches = processor.tree.branches
        else:
            branches = lay_out(self.player.splits_under(plan), stems_of(plan)) if plan else []
        gone = [branch for branch in self._branches if branch not in branches]
        self._drop({slot for branch in gone for slot in branch.names if slot in self.by_key})
        self._branches = branches

    def _drop(self, keys: set[int]) -> None:
        """One that was picked by its place goes on by that, since its number may change."""
        for channel in (self.by_key[key] for key in keys):
            if any(map(is_place, selectors := self._wirings[channel].selectors)):
                self._left[channel] = Wiring(selectors, present=False)
        if keys:
            self._wirings = {c: w for c, w in self._wirings.items() if c.key not in keys}
            self.by_key = {key: c for key, c in self.by_key.items() if key not in keys}

    def _place_regions(self, processor: Processor, regions: tuple[Region, ...]) -> None:
        wanted = {region.name: region for region in regions}
        for slot, region in list(processor.regions.items()):
            if region.name not in wanted and self._driver.loading:
                return  # Removing one empties its chain, which would wait for the rack.
            if region.name not in wanted:
                processor.remove_region(processor.sources_by_slot[slot])
            elif wanted[region.name] != region:
                processor.move_region(processor.sources_by_slot[slot], wanted[region.name])
        taken = {name.casefold() for name in processor.names.values()}
        for name, region in wanted.items():
            if name.casefold() not in taken:
                processor.add_region(region)

    def _gather(
        self, selectors: Selectors, processor: Processor | None, regions: tuple[Region, ...]
    ) -> None:
        plan, stream, strips = selectors.plan, self.player.stream, dict[int, Strip]()
        names = dict(enumerate(source_names(plan) if plan else ()))
        inner = {slot: branch for branch in self._branches for slot in branch.names}
        names |= {slot: branch.names[slot] for slot, branch in inner.items()}
        names |= enumerate((region.name for region in regions), MAX_SOURCES)
        names = dict(processor.names) if processor else names | {RESIDUAL: "residual"}
        selectors.names = names = names | _MICROPHONE_NAMES | {MASTER: MASTER_NAME}
        listed = {key for key in names if key >= MAX_SOURCES or not selectors.finding}
        listed -= {slot for slot, branch in inner.items() if slot not in branch.known_pans}
        if processor and stream:
            strips = {**processor.sources(), RESIDUAL: processor.residual, MASTER: processor.master}
            strips |= {MICROPHONES[MICROPHONE_NAMES.index(m.name)]: m for m in stream.microphones}
            listed |= {*strips, *(key for key in self.by_key if key < MAX_SOURCES)}
        devices = self.history.declared.room.devices
        asked = devices.microphone, devices.second_microphone
        for key, wanted in zip(MICROPHONES, asked, strict=True):
            if key not in strips and (stream or not wanted):
                listed.remove(key)
        self._drop({k for k, c in self.by_key.items() if k not in listed or c.name != names[k]})
        stems = stems_of(plan) if plan else {}
        parents = {slot: b.stem for slot, b in inner.items() if not b.split.takes_backing}
        for region in regions:
            slot, parent = slot_named(region.name, names), slot_named(region.stem or "", stems)
            if slot is not None and parent is not None:
                parents[slot] = parent
        order = sorted(listed, key=lambda key: (parents.get(key, key), key))
        if order != list(self.by_key):
            fresh = {key: self.by_key.get(key) or Channel(self, key, names[key]) for key in order}
            self._wirings = {c: self._wirings.get(c) or Wiring([c.name]) for c in fresh.values()}
            self.by_key, self._matched = fresh, None
        by_position = bool(plan and METHODS[plan.settings.method].by_position)
        for key, channel in self.by_key.items():
            # A surveyed source is known from the start, even while it is silent.
            strip = strips.get(key) or (processor.sources_by_slot.get(key) if processor else None)
            wiring = self._wirings[channel]
            if strip is not wiring.strip:
                wiring.strip, self._matched = strip, None
                if isinstance(strip, LiveSource):
                    selectors.meet(key, strip)
            wiring.present = key in strips or not processor
            wiring.parent = self.by_key.get(parents[key]) if key in parents else None
            wiring.is_stem = key in stems
            wiring.tracked = channel.is_source and (by_position or key in parents)
            pans = inner[key].known_pans if key in inner else selectors.pans or {}
            wiring.known_pan = pans.get(key, 0)
        # A method that shares out all of the sound leaves no residual to control.
        heard = self.by_key[RESIDUAL].level_db > _SILENT_DB
        residual = self._wirings[self.by_key[RESIDUAL]]
        residual.usable = by_position or heard or bool(residual.selectors)
        for key, part in enumerate(plan.split.parts if plan and plan.split else ()):
            if key in self.by_key:
                stem = self._wirings[self.by_key[key]]
                stem.usable = not part.tape.is_silent or bool(stem.selectors)

    def loudness_of(self, channel: Channel) -> float:
        if self.bypass:
            return 1
        line = [channel, channel.parent] if channel.parent else [channel]
        soloed = [each for each in self.by_key.values() if each.solo]
        # A solo inside a stem narrows the stem's own.
        chosen = set(soloed) - {each.parent for each in soloed}
        passed_over = soloed and channel.key <= RESIDUAL and chosen.isdisjoint(line)
        if passed_over or any(each.mute for each in line):
            return 0
        return float(min(math.prod(each.gain for each in line), 1) ** 0.6)

    def parts_of(self, channel: Channel) -> tuple[Channel, ...]:
        stem = self.wiring_of(channel)
        wirings = self._wirings.items()
        return tuple(c for c, w in wirings if w.parent and self._wirings.get(w.parent) is stem)

    def split_of(self, channel: Channel) -> StemSplit | None:
        """What the remix says of a stem."""
        stems = stems_of(plan) if (plan := self.player.expected) else {}
        slot, splits = slot_named(channel.name, stems), self.history.settings.split
        if slot is None:
            return None
        return next((split for split in splits if slot_named(split.stem, stems) == slot), None)

    def offer_for(self, channel: Channel) -> tuple[float, ...]:
        if not ((processor := self._processor) and channel.is_stem):
            return ()
        return offer_for(self.split_of(channel), processor.tree.pans_in(channel.key))

    def _stem(self, stem: Channel | str) -> Channel:
        channel = self.pick(stem) if isinstance(stem, str) else stem
        if not isinstance(channel, Channel):
            raise RtsepError(f"A stem must be a channel or its name, not {stem!r}.")
        if not channel.is_stem:
            raise RtsepError(
                f"{channel.title} is not a stem. Choose one such as other, under the stems method."
            )
        return channel

    def split(self, stem: Channel | str, method: str, pans: Sequence[float] | None) -> None:
        channel, plan = self._stem(stem), self.player.expected
        old = self.split_of(channel)
        new = StemSplit(old.stem if old else channel.name, method, pans)  # type: ignore[arg-type]

        def change(settings: Settings, _: str, selectors: list[str]) -> Settings:
            assert plan
            others = possible_splits(tuple(s for s in settings.split if s != old), stems_of(plan))
            lay_out((*others, new), stems_of(plan))
            return replace(settings, split=(*settings.split, new))

        self.change(channel, f"split {channel.title}", change, None)

    def join(self, stem: Channel | str) -> None:
        """What was set on its sources goes with them, since another split may find others."""
        if not (old := self.split_of(channel := self._stem(stem))):
            return

        def change(settings: Settings, _: str, selectors: list[str]) -> Settings:
            settings = replace(settings, split=tuple(s for s in settings.split if s != old))
            names = [name.casefold() for name in old.names]
            inner = (each for each in edits.selectors_in(settings) if each.casefold() in names)
            return edits.renamed(settings, dict.fromkeys(inner))

        self.change(channel, f"join {channel.title}", change, None)

    def change(self, channel: Channel, what: str, change: Change, gesture: object) -> None:
        """Touching a source settles `auto`, or the analysis might take that source away."""
        with self.workers.lock:
            settings, plan = self.history.settings, self.player.expected
            wiring = self.wiring_of(channel)
            listed = next((c for c, each in self._wirings.items() if each is wiring), None)
            if listed and self._selectors:
                own = self._selectors.own(listed.key, listed.name, wiring.selectors)
            elif not is_place(own := wiring.selectors[-1]):
                self._check_known(own)
            changed = change(settings, own, [*wiring.selectors, own])
            if changed != settings and listed and listed.is_source and plan:
                method = (
                    plan.settings.method if METHODS[settings.method].chooses else settings.method
                )
                changed = replace(changed, method=method)
            gesture, microphone = gesture and (channel.key, gesture), own in MICROPHONE_NAMES
            self.history.edit(what, gesture, microphone=own if microphone else "", settings=changed)
            self.refresh()

    def _check_free(self, name: str, but: Channel | None = None) -> None:
        others = [channel for channel in self.by_key.values() if channel is not but]
        taken = [*(c.name for c in others), *(c.title for c in others)]
        if not (but and but.is_source):  # A region's name is a selector under every method.
            taken += PART_NAMES
        stems = (channel for channel in others if channel.is_stem)
        taken += [name for stem in stems for name in StemSplit(stem.name).names]
        numbered = name.casefold().removeprefix("source-").isdecimal()
        if numbered or name.casefold() in map(str.casefold, taken):
            raise RtsepError(f"{name!r} already picks a source. Choose another name.")

    def rename(self, channel: Channel, name: str) -> None:
        name = name.strip() if isinstance(name, str) else name
        if name == channel.title:
            return
        if not (channel.is_source or channel.region):
            raise RtsepError(f"The {channel.name} keeps its name. Rename a source or a region.")
        if name != "" or channel.region:
            check_name("A source", name)
            self._check_free(name, channel)
        if region := channel.region:
            self.set_region(channel, "rename", replace(region, name=name))
            return

        def change(settings: Settings, own: str, selectors: list[str]) -> Settings:
            return edits.with_value(settings, own, selectors, "name", name or None)

        self.change(channel, "rename", change, None)

    def add_region(
        self, name: str | None, pan: edits.Bounds, hz: edits.Bounds, stem: Channel | str | None
    ) -> Channel:
        settings, stem_name = self.history.settings, None
        if stem is not None:
            stem_name, plan = self._stem(stem).name, self.player.expected
            if plan and METHODS[settings.method].chooses:  # The analysis might take that stem away.
                settings = replace(settings, method=plan.settings.method)
        if len(settings.regions) >= MAX_REGIONS:
            raise RtsepError(f"There can be {MAX_REGIONS} regions at once. Remove one first.")
        usual = (f"Region {letter}" for letter in itertools.chain("ABCD", itertools.count(5)))
        region = Region(
            next(n for n in usual if not self.find(n)) if name is None else name, pan, hz, stem_name
        )
        self._check_free(region.name)
        regions = (*settings.regions, region)
        self.history.edit("add region", settings=replace(settings, regions=regions))
        return self.get(region.name) or Channel(self, UNPLACED, region.name)

    def set_region(self, channel: Channel, verb: str, new: Region | None) -> None:
        if not (old := channel.region):
            raise RtsepError(f"{channel.title} is not one of this session's regions.")

        def change(settings: Settings, _: str, selectors: list[str]) -> Settings:
            regions = (new if region == old else region for region in settings.regions)
            settings = replace(settings, regions=tuple(filter(None, regions)))
            return edits.renamed(settings, dict.fromkeys(selectors, new.name if new else None))

        self.change(channel, f"{verb} region", change, "region" if verb == "move" else None)
