"""Builds the kernels' state for one plan, and is the Python side of it. Every face uses a `Rig`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rtsep.assign.notes import make_notes
from rtsep.dsp.native import as_python
from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Floats, Floats2, Floats3, f32
from rtsep.dsp.stereo import pan_to_angle
from rtsep.engine import controls, snapshots
from rtsep.engine.core import compile_run, make_core
from rtsep.engine.methods import METHODS
from rtsep.engine.planning import Plan
from rtsep.engine.rules import Region, Rule, db_to_gain, place_of, slot_of
from rtsep.engine.sources import LiveSource
from rtsep.errors import RtsepError
from rtsep.locate.locator import locating, make_locator
from rtsep.locate.route import make_routes
from rtsep.locate.scene import MAX_REGIONS, MAX_SOURCES, RESIDUAL, SLOTS, make_scene


class Rig:
    def __init__(self, sample_rate: int, plan: Plan, *, with_pitch: bool = True) -> None:
        settings, findings = plan.settings, plan.findings
        method = METHODS[settings.method]
        framing, lookahead_hops, splitting = method.build(
            sample_rate, settings.latency, settings.model
        )
        self.sample_rate, self.settings, self.framing = sample_rate, settings, framing
        self.latency_frames = framing.synthesis_frames + lookahead_hops * framing.hop_frames
        self.splitting = splitting
        self.by_position = not method.parts

        count = len(findings.routes) if findings else settings.sources or MAX_SOURCES
        self.names = dict(enumerate(method.parts or [f"source-{n + 1}" for n in range(count)]))
        self.names[RESIDUAL] = "residual"
        for region in settings.regions:
            self.names[self._slot_for(region)] = region.name
        table = controls.make_controls([row for rule in settings.rules for row in self._rows(rule)])

        scene = make_scene(framing, lookahead_hops)
        self._stages = [splitting, make_notes(framing)] if with_pitch else [splitting]
        if findings:
            self._stages.insert(
                0, make_routes(findings.routes, findings.point_seconds, framing, lookahead_hops)
            )
        elif self.by_position:
            locator = make_locator(framing, with_delay=method.with_delay, count=settings.sources)
            self._stages.insert(0, locating(locator))
        self.core = make_core(framing, scene, self._stages, table, positioned=self.by_position)
        self.run_address = compile_run()
        self.run = as_python(self.run_address, 5)
        self.deliver: Callable[[Floats], None] = partial(controls.obey, table)
        """Takes a message to the audio thread. A sound card's stream puts its ring here."""

        self.sources_by_slot: dict[int, LiveSource] = {}
        self._bypass, self._pinned = False, 0
        for slot in self.names:
            if slot >= MAX_SOURCES or not self.by_position:
                scene.serial[slot] = scene.awake[slot] = 1
                controls.hand_over(table, slot, 1, f32(0))
            elif findings:
                scene.serial[slot], scene.angle[slot] = slot + 1, findings.routes[slot].angle
                controls.hand_over(table, slot, slot + 1, f32(scene.angle[slot]))
        snapshots.publish(self.core.board, scene, self.core.mixer)
        for index, region in enumerate(settings.regions):
            self.core.regions.depth[index] = 1
            self._pin(MAX_SOURCES + index, region)
        self.residual = self._handle(RESIDUAL, 1)

    def _rows(self, rule: Rule) -> list[tuple[float, ...]]:
        named = rule.source.strip().casefold() in map(str.casefold, self.names.values())
        place = None if named else place_of(rule.source)
        if place and not self.by_position:
            raise RtsepError(
                f"{rule.source!r} picks by position, but the {self.settings.method} method gives: "
                f"{', '.join(self.names.values())}. Name one, or use the spatial method."
            )
        picks = (
            (-1, *map(pan_to_angle, place)) if place else (slot_of(rule.source, self.names), 0, 0)
        )
        gain = None if rule.gain_db is None else db_to_gain(rule.gain_db)
        values = {
            controls.GAIN: gain,
            controls.PAN: rule.pan,
            controls.MUTE: rule.mute,
            controls.SOLO: rule.solo,
        }
        return [(*picks, column, value) for column, value in values.items() if value is not None]

    def process(self, stereo: Audio, taps: Floats3 | None = None) -> Audio:
        """Run contiguous (frames, 2) through. `taps` (SLOTS, frames, 2) gets each slot's own."""
        assert stereo.flags.c_contiguous
        assert taps is None or (taps.shape == (SLOTS, *stereo.shape) and taps.flags.c_contiguous)
        out = np.empty_like(stereo)
        self.run(
            self.core.address,
            stereo.ctypes.data,
            out.ctypes.data,
            0 if taps is None else taps.ctypes.data,
            len(stereo),
        )
        return out

    def snapshot(self) -> Floats2:
        return snapshots.take_snapshot(self.core.board)

    def set_control(self, slot: int, column: int, value: float, serial: int = 1) -> None:
        owner = serial if slot < MAX_SOURCES else 1
        self.deliver(np.array([slot, owner, column, value], np.float32))

    def _handle(self, slot: int, serial: int) -> LiveSource:
        known = self.sources_by_slot.get(slot)
        if known is None or known._serial != serial:
            known = self.sources_by_slot[slot] = LiveSource(self, slot, serial, self.names[slot])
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

    @property
    def bypass(self) -> bool:
        return self._bypass

    @bypass.setter
    def bypass(self, bypass: bool) -> None:
        self._bypass = bool(bypass)
        self.set_control(controls.MASTER, controls.MUTE, self._bypass)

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

    def _pin(self, slot: int, region: Region) -> LiveSource:
        self._pinned += 1
        for column, value in enumerate((*region.pan, *region.hz), controls.PAN_LOW):
            self.set_control(slot, column, value)
        self.set_control(slot, controls.PINNED, self._pinned)
        return self._handle(slot, self._pinned)

    def add_region(self, region: Region) -> LiveSource:
        slot = self._slot_for(region)
        self.names[slot] = region.name
        for column in range(controls.SOLO + 1):
            self.set_control(slot, column, controls.AT_REST[column])
        return self._pin(slot, region)

    def remove_region(self, source: LiveSource) -> None:
        slot = next(
            (s for s in range(MAX_SOURCES, RESIDUAL) if self.sources_by_slot.get(s) is source), None
        )
        if slot is None:
            raise RtsepError(f"{source!r} is not one of this engine's regions.")
        self.set_control(slot, controls.PINNED, 0)
        del self.names[slot], self.sources_by_slot[slot]
