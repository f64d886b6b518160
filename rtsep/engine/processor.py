"""Builds the kernels' state for one plan, and is the Python side of it."""

import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.compiling import compile_together
from rtsep.dsp.framing import symmetric_framing
from rtsep.dsp.native import as_python
from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Floats, Floats2, Floats3, f32
from rtsep.dsp.stereo import angle_to_pan
from rtsep.engine import controls, snapshots
from rtsep.engine.automation import Automation
from rtsep.engine.branches import Tree, stem_slot
from rtsep.engine.core import RUN, compile_run, make_core
from rtsep.engine.patching import patch
from rtsep.engine.plan import Plan
from rtsep.engine.rules import MASTER_NAME, Region, is_place, pick_by_place, slot_of
from rtsep.engine.sources import LiveSource, Master, Strip
from rtsep.errors import RtsepError
from rtsep.locate.acoustics import Acoustics, copy_acoustics
from rtsep.locate.locator import locating, make_locator
from rtsep.locate.room import make_room
from rtsep.locate.route import Routes, follow, make_routes
from rtsep.locate.scene import (
    MAX_POSITIONS,
    MAX_REGIONS,
    MAX_SOURCES,
    RESIDUAL,
    SLOTS,
    Stage,
    make_scene,
)
from rtsep.methods.registry import METHODS, STREAMING
from rtsep.methods.splitter import make_splitter
from rtsep.methods.streaming.notes import make_notes
from rtsep.plugins.rack import Rack


def _bus_of(names: dict[int, str], source: str) -> int | None:
    with suppress(RtsepError):
        return slot_of(source, dict(names))
    return None


class _StripOwner:
    """The processor as its strips see it. They do not keep it alive, since it keeps them."""

    def __init__(self, processor: "Processor") -> None:
        self._processor, self.sample_rate = weakref.ref(processor), processor.sample_rate
        self.core, self.rack, self.automation = processor.core, processor.rack, processor.automation

    @property
    def sources_by_slot(self) -> dict[int, LiveSource]:
        return processor.sources_by_slot if (processor := self._processor()) else {}

    def snapshot(self) -> Floats2:
        return snapshots.take_snapshot(self.core.board)

    def set_control(self, slot: int, column: int, value: float, serial: int = 1) -> None:
        if processor := self._processor():
            processor.set_control(slot, column, value, serial)


class Processor:
    """`live` says that a sound card sets the pace, so that nothing may wait for a plugin.

    With `watching`, it looks for sources inside every stem. With `only_finding`, it looks inside
    the stems that are to be split, and does not split them.
    """

    def __init__(
        self,
        sample_rate: int,
        plan: Plan,
        *,
        with_pitch: bool = True,
        live: bool = False,
        watching: bool = False,
        only_finding: bool = False,
    ) -> None:
        self.sample_rate, self._with_pitch, self._live = sample_rate, with_pitch, live
        self._tree_options = {"watching": watching, "only_finding": only_finding}
        self._build(plan)

    def _build(self, plan: Plan) -> None:
        settings, sample_rate = plan.settings, self.sample_rate
        self.plan, self.settings = plan, settings
        self.regions: dict[int, Region] = {}
        self.by_position = not plan.split and not STREAMING[settings.method].parts
        self.names: dict[int, str] = {}
        self._stages: list[Stage] = []
        self.acoustics: Acoustics | None = None
        lookahead_hops, angles = self._build_stages()
        scene = make_scene(self.framing, lookahead_hops)
        stems = {} if self.by_position else dict(self.names)
        method = METHODS[settings.method]
        self.tree = Tree(settings.split, stems, method, self.framing, scene, **self._tree_options)
        self.names |= self.tree.names
        self._stages += self.tree.stages
        if self._with_pitch:
            self._stages.append(make_notes(self.framing))
        compile_together([RUN, *(stage.routine for stage in self._stages)])
        framing = self.framing
        # For a sound card, a long hop's work is spread over an eighth of a window: 12 ms.
        is_spread = self._live and not framing.is_asymmetric
        spread_frames = framing.window_frames // 8 if is_spread else 0
        waits = lookahead_hops * framing.hop_frames + spread_frames
        self.own_latency_frames = framing.delay_frames + waits

        self.names[RESIDUAL] = "residual"
        for region in settings.regions:
            self.names[self._slot_for(region)] = region.name
        pans = None if angles is None else dict(enumerate(map(angle_to_pan, angles)))
        patching = patch(settings, self.names, pans, finds_places=self.by_position)
        self.rack = Rack(sample_rate, patching.buses, framing.hop_frames, live=self._live)
        self.rack.clock.late_frames = self.own_latency_frames
        self.rack.state.frame = framing.hop_frames + spread_frames - self.own_latency_frames
        self.rack.bus_of = partial(_bus_of, self.names)
        self.rack.state.parents[:SLOTS] = scene.parent
        for slot, region in enumerate(settings.regions, MAX_SOURCES):
            self.rack.state.parents[slot] = self._stem_of(region)
        for chain, effects in patching.chains.items():
            self.rack.set_effects(chain, effects)
        table = controls.make_controls(patching.rows)
        parts = plan.split.parts if plan.split else []
        scene.delay_seconds[: len(parts)] = [part.delay_seconds for part in parts]
        self.core = make_core(
            framing,
            scene,
            self._stages,
            table,
            self.rack.state,
            positioned=self.by_position,
            given_parts=len(parts),
            spread_frames=spread_frames,
        )
        self.automation = Automation(self.rack, self.core.lanes, strict=not self._live)
        self.automation.follow(patching.lanes)
        self.run_address = compile_run()
        self.run = as_python(self.run_address, 5)
        self.deliver: Callable[[Floats], None] = partial(controls.obey, table)
        """Takes a message to the audio thread. A sound card's stream puts its ring here."""

        self.sources_by_slot: dict[int, LiveSource] = {}
        self._owner = _StripOwner(self)
        self._bypass, self._pinned = False, 0
        scene.angle[: len(angles or [])] = angles or []
        for slot in self.names:
            if slot >= MAX_SOURCES or slot in stems:
                scene.serial[slot] = scene.awake[slot] = 1
            elif plan.findings:
                scene.serial[slot] = slot + 1
            controls.hand_over(table, slot, scene.serial[slot], f32(scene.angle[slot]))
        controls.hand_over(table, controls.MASTER, 1, f32(0))
        snapshots.publish(self.core.board, scene, self.core.mixer)
        for index, region in enumerate(settings.regions):
            self.core.regions.depth[index] = 1
            self._pin(MAX_SOURCES + index, region)
        self.strength = settings.strength
        self.residual, self.master = self._handle(RESIDUAL, 1), Master(self._owner)

    def _build_stages(self) -> tuple[int, list[float] | None]:
        """Return the look-ahead in hops, and the sources' angles if they are known already."""
        settings, findings, split = self.settings, self.plan.findings, self.plan.split
        if split:
            self.framing = symmetric_framing(self.sample_rate)
            self.names.update(enumerate(part.name for part in split.parts))
            return 0, [part.tape.angle for part in split.parts]
        method = STREAMING[settings.method]
        framing, lookahead_hops, splitting = make_splitter(
            settings.method, self.sample_rate, settings.latency, settings.model, heard=self._live
        )
        self.framing, self.splitting = framing, splitting
        count = len(findings.routes) if findings else settings.sources or MAX_POSITIONS
        self.names.update(enumerate(self.plan.source_names(count)))
        if method.models_rooms:
            self.acoustics = cast(Any, splitting.state).acoustics
        if findings and findings.acoustics and self.acoustics:
            copy_acoustics(findings.acoustics, self.acoustics)
        if findings:
            self._stages.append(
                make_routes(findings.routes, findings.point_seconds, framing, lookahead_hops)
            )
        elif self.by_position:
            locator = make_locator(framing, with_delay=method.with_delay, count=settings.sources)
            self._stages.append(locating(locator))
            if self.acoustics:
                known = settings.sources, settings.learnt, self.plan.seats
                self._stages.append(make_room(framing, locator, self.acoustics, *known))
        self._stages.append(splitting)
        return lookahead_hops, [route.angle for route in findings.routes] if findings else None

    @property
    def latency_frames(self) -> int:
        """The separator's and the plugins'."""
        return self.own_latency_frames + self.rack.latency_frames

    def process(
        self, stereo: Audio, taps: Floats3 | None = None, parts: Audio | None = None
    ) -> Audio:
        """Run contiguous (frames, 2) through. `taps` (SLOTS, frames, 2) gets each slot's own.

        A plan with a split needs the same frames of its `parts`, side by side.
        """
        assert stereo.flags.c_contiguous
        assert taps is None or (taps.shape == (SLOTS, *stereo.shape) and taps.flags.c_contiguous)
        if len(self.core.given):
            assert parts is not None
            assert parts.shape == (len(stereo), 2 * len(self.core.given))
            self.core.given_address, self.core.given_channels = parts.ctypes.data, parts.shape[1]
        self.automation.follow()
        out = np.empty_like(stereo)
        self.run(
            self.core.address,
            stereo.ctypes.data,
            out.ctypes.data,
            0 if taps is None else taps.ctypes.data,
            len(stereo),
        )
        return out

    def reset(self) -> None:
        """Start afresh, with the controls as they are. Sources found by position are forgotten."""
        kept = {
            slot: source
            for slot, source in self.sources().items()
            if slot >= MAX_SOURCES or not (self.by_position or self.tree.is_found_as_it_plays(slot))
        }
        kept[RESIDUAL], master = self.residual, self.master
        chains = {strip: strip.effects for strip in (*kept.values(), master)}
        regions, bypass, strength = self.regions, self.bypass, self.strength
        owner = self._owner
        self._build(self.plan)
        owner.rack.close()
        owner.core, owner.rack, owner.automation = self.core, self.rack, self.automation
        self._owner = owner  # For the kept strips.
        for slot in list(self.regions):
            self.remove_region(self.sources_by_slot[slot])
        for slot, region in regions.items():
            self.names[slot] = region.name
            kept[slot]._serial = self._pin(slot, region)._serial
        self.sources_by_slot, self.residual, self.master = kept, kept[RESIDUAL], master
        self.bypass, self.strength = bypass, strength
        for strip, chain in chains.items():
            strip._rejoin(self.rack, chain)

    def close(self) -> None:
        """Free its plugins, and let go of the stream. No audio thread may be running it."""
        self.deliver = partial(controls.obey, self.core.controls)
        self.rack.close()

    def recent_input(self, since_hop: int) -> tuple[int, Audio]:
        """The number of hops so far, and the input since that one, as far as the window has it.

        Any thread. The audio thread does not wait, so a rare block is torn: only analyse it.
        """
        scene, hop_frames = self.core.scene, self.framing.hop_frames
        while True:
            hops, window = scene.hops, scene.samples.reshape(-1, 2)[:-hop_frames].copy()
            if hops == scene.hops:
                return hops, window[max(len(window) - (hops - since_hop) * hop_frames, 0) :]

    def follow(self, seconds: float) -> None:
        """Say which place in the surveyed recording is entering now. Any thread."""
        if self._stages and isinstance(routes := self._stages[0].state, Routes):
            follow(routes, self.core.scene.hops, seconds)

    def spectra(self) -> tuple[NDArray[np.intp], Floats3]:
        """The slots that sound, and their spectra. They may straddle two hops: only draw them."""
        slots = np.flatnonzero(self.core.scene.awake)
        return slots, self.core.scene.parts[slots]

    def snapshot(self) -> Floats2:
        return snapshots.take_snapshot(self.core.board)

    def set_control(self, slot: int, column: int, value: float, serial: int = 1) -> None:
        owner = serial if slot < MAX_SOURCES else 1
        self.deliver(np.array([slot, owner, column, value], np.float32))

    def _handle(self, slot: int, serial: int) -> LiveSource:
        known = self.sources_by_slot.get(slot)
        if known is None or known._serial != serial:
            known = self.sources_by_slot[slot] = LiveSource(
                self._owner, slot, serial, self.names[slot]
            )
        return known

    def sources(self) -> dict[int, LiveSource]:
        """By slot: those that are heard, silent ones with controls on them, and the regions."""
        table, scene = self.snapshot(), self.core.scene
        listed = {
            slot: self._handle(slot, int(serial))
            for slot, serial in enumerate(table[:MAX_SOURCES, snapshots.SERIAL])
            if serial and (table[slot, snapshots.AWAKE] or scene.held[slot] or not scene.hops)
        }
        return listed | {
            s: self.sources_by_slot[s] for s in range(MAX_SOURCES, RESIDUAL) if s in self.names
        }

    def find(self, selector: str) -> list[Strip]:
        """The strips that a rule's `source` means at present."""
        sources = self.sources()
        strips: dict[int, Strip] = {**sources, RESIDUAL: self.residual, SLOTS: self.master}
        try:
            slots = [slot_of(selector, self.names | {controls.MASTER: MASTER_NAME})]
        except RtsepError:
            pans = {
                slot: source.position
                for slot, source in sources.items()
                if slot < MAX_SOURCES and slot not in self.tree.names
            }
            slots = pick_by_place(selector, pans) if is_place(selector) else []
        return [strips[slot] for slot in slots if slot in strips]

    def faults(self) -> list[str]:
        """A sentence for each effect that is out of action."""
        chains = range(len(self.rack.state.used) + 1)
        return list(dict.fromkeys(f for chain in chains for f in self.rack.faults(chain) if f))

    @property
    def bypass(self) -> bool:
        return self._bypass

    @bypass.setter
    def bypass(self, bypass: bool) -> None:
        self._bypass = bool(bypass)
        self.set_control(controls.MASTER, controls.SOLO, self._bypass)

    @property
    def strength(self) -> float:
        return self._strength

    @strength.setter
    def strength(self, strength: float) -> None:
        """Any thread. The stage glides to it."""
        self._strength = replace(self.settings, strength=strength).strength
        if "strength" in METHODS[self.settings.method].options:
            cast(Any, self.splitting.state).strength.wanted = self._strength

    def _slot_for(self, region: Region) -> int:
        if region.name.casefold() in map(str.casefold, self.names.values()):
            raise RtsepError(
                f"There is already a source named {region.name!r}. Give the region another name."
            )
        free = [slot for slot in range(MAX_SOURCES, RESIDUAL) if slot not in self.names]
        if not free:
            raise RtsepError(
                f"At most {MAX_REGIONS} regions can be pinned at once. Remove one first."
            )
        return free[0]

    def _stem_of(self, region: Region) -> int:
        return -1 if region.stem is None else stem_slot(region.stem, self.tree.stems)

    def _bound(self, slot: int, region: Region) -> None:
        values = *region.pan, *region.hz, self._stem_of(region)
        self.regions[slot] = region
        for column, value in enumerate(values, controls.PAN_LOW):
            self.set_control(slot, column, value)

    def _pin(self, slot: int, region: Region) -> LiveSource:
        self._pinned += 1
        self._bound(slot, region)
        self.set_control(slot, controls.PINNED, self._pinned)
        return self._handle(slot, self._pinned)

    def add_region(self, region: Region) -> LiveSource:
        slot, _ = self._slot_for(region), self._stem_of(region)
        self.names[slot] = region.name
        for column in range(controls.BUS + 1):
            self.set_control(slot, column, controls.AT_REST[column])
        return self._pin(slot, region)

    def _slot_of_region(self, source: LiveSource) -> int:
        slot = next(
            (s for s in range(MAX_SOURCES, RESIDUAL) if self.sources_by_slot.get(s) is source), None
        )
        if slot is None:
            raise RtsepError(f"{source!r} is not one of this engine's regions.")
        return slot

    def move_region(self, source: LiveSource, region: Region) -> None:
        self._bound(self._slot_of_region(source), region)

    def remove_region(self, source: LiveSource) -> None:
        slot, source.effects = self._slot_of_region(source), ()
        self.set_control(slot, controls.PINNED, 0)
        del self.names[slot], self.sources_by_slot[slot], self.regions[slot]
