"""Runs a whole recording through a rig, block by block, with the latency taken off."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.dsp.stereo import angle_to_pan
from rtsep.engine import snapshots
from rtsep.engine.planning import Plan, closing_notes, is_mono
from rtsep.engine.rig import Rig
from rtsep.locate.scene import RESIDUAL, SLOTS

BLOCK_FRAMES = 8192


class Rendered(NamedTuple):
    """One block. The arrays are valid only until the next."""

    start: int
    mix: Audio
    parts: dict[int, Audio]  # By slot, for every source found so far, and the residual.


@dataclass(frozen=True)
class Summary:
    """One source over the whole recording."""

    slot: int
    name: str
    pan: float
    delay_frames: float
    level_db: float


class Rendering:
    def __init__(self, sample_rate: int, plan: Plan, *, mix: bool, parts: bool) -> None:
        self.plan, self.rig = plan, Rig(sample_rate, plan, with_pitch=False)
        self.rig.core.mixing = mix
        self.frames = 0
        self._with_parts, self._mono = parts, True
        self._found: set[int] = set()
        self._sums = np.zeros((SLOTS, 3))  # Of power, and of that times angle and times delay.

    def run(self, blocks: Iterable[Audio], *, fine: bool = False) -> Iterator[Rendered]:
        """Take blocks of stereo, and yield as many frames, aligned. `fine` yields more often."""
        rig, early = self.rig, self.rig.latency_frames
        size = BLOCK_FRAMES // 4 if fine else BLOCK_FRAMES
        room = np.empty(SLOTS * BLOCK_FRAMES * 2, np.float32)
        for block in chain(blocks, [np.zeros((early, 2), np.float32)]):
            for start in range(0, len(block), size):
                piece = block[start : start + size]
                taps = room[: SLOTS * piece.size].reshape(SLOTS, -1, 2)
                mix = rig.process(piece, taps if self._with_parts else None)
                self._take_stock(piece)
                skip = min(early, len(piece))
                early -= skip
                if skip < len(piece):
                    slots = [*sorted(self._found), RESIDUAL] if self._with_parts else []
                    yield Rendered(
                        self.frames, mix[skip:], {slot: taps[slot, skip:] for slot in slots}
                    )
                    self.frames += len(piece) - skip

    def _take_stock(self, piece: Audio) -> None:
        table = self.rig.snapshot()
        self._mono = self._mono and is_mono(piece)
        self._found.update(np.flatnonzero(table[:RESIDUAL, snapshots.SERIAL]).tolist())
        weight = table[:, snapshots.POWER] * len(piece) + 1e-30
        self._sums[:, 0] += weight
        self._sums[:, 1:] += weight[:, None] * table[:, [snapshots.ANGLE, snapshots.DELAY_SECONDS]]

    def summaries(self) -> list[Summary]:
        """Once `run` has ended: each source, and last the residual."""
        return [
            Summary(
                slot=slot,
                name=self.rig.names[slot],
                pan=float(np.clip(angle_to_pan(angle / energy), -1, 1)),
                delay_frames=float(delay / energy * self.rig.sample_rate),
                level_db=float(10 * np.log10(energy / max(self.frames, 1) + 1e-12)),
            )
            for slot in [*sorted(self._found), RESIDUAL]
            for energy, angle, delay in [self._sums[slot]]
        ]

    def notes(self) -> list[str]:
        settings, bad = self.plan.settings, self.rig.core.bad_samples
        found = len(self._found) - len(settings.regions)
        return self.plan.notes + closing_notes(
            settings, found, bad // 2 if self._mono else bad, mono=self._mono
        )
