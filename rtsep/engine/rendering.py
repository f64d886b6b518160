"""Runs a whole recording through a processor, block by block, with the latency taken off."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.dsp.stereo import angle_to_pan
from rtsep.engine.controls import MASTER
from rtsep.engine.planning import Plan, closing_notes, is_mono
from rtsep.engine.processor import Processor
from rtsep.engine.relay import SecondCore
from rtsep.engine.rules import MASTER_NAME, MICROPHONE_NAMES, is_place, pick_by_place, slot_of
from rtsep.engine.stem_survey import left_whole, needs_stem_survey, survey_stems
from rtsep.locate.scene import MAX_SOURCES, RESIDUAL, SLOTS
from rtsep.system.cores import count_cores

BLOCK_FRAMES, _FINE_FRAMES = 65536, 2048
REST_OF = "rest-of-"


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


def _pieces(blocks: Iterable[Audio], most_frames: int, start: int) -> Iterator[tuple[int, Audio]]:
    """Each comes with the number of its first frame, counting from `start`."""
    for block in blocks:
        for first in range(0, len(block), most_frames):
            yield start + first, block[first : first + most_frames]
        start += len(block)


def _from_frame(first: int, blocks: Iterable[Audio]) -> Iterator[Audio]:
    for block in blocks:
        if first < len(block):
            yield block[first:]
        first = max(first - len(block), 0)


class Rendering:
    def __init__(self, sample_rate: int, plan: Plan, *, mix: bool, parts: bool) -> None:
        if plan.tapes and needs_stem_survey(plan):
            plan = survey_stems(plan, sample_rate, plan.tapes[0].blocks())
        self.plan, self.processor = plan, Processor(sample_rate, plan, with_pitch=False)
        self.processor.core.mixing, self.processor.core.sparing = (
            mix,
            not (parts or plan.settings.moves or plan.settings.split),
        )
        self.frames, self._second_core = 0, SecondCore(self.processor)
        self.first_frame = 0
        self.silent_from: int | None = None
        """The frame at which the input was cut short. Ready-made parts end there too."""

        self._with_parts, self._mono = parts, True
        self._found: set[int] = set()
        # The mixer's sums, with the digits for hours of them. They start from where it starts.
        scene = self.processor.core.scene
        self._places = np.column_stack([np.ones(SLOTS), scene.angle, scene.delay_seconds])
        self._sums = 1e-30 * self._places

    def hear_only(self, slot: int, *, with_its_parts: bool) -> None:
        """Leave all other sources out of the mix. They still feed side-chains."""
        core = self.processor.core
        core.mixer.alone, core.mixer.alone_with_parts, core.sparing = slot, with_its_parts, False

    def start_near(self, seconds: float) -> None:
        """Have `run` pass over the input before about that time, as playing does after a seek.

        Sources that are found as they come need all of it, so then nothing is passed over.
        """
        processor, plan = self.processor, self.plan
        is_searching = processor.by_position and not plan.findings
        if is_searching or any(split.pans is None for split in plan.settings.split):
            return
        hop_frames, rate = processor.framing.hop_frames, processor.sample_rate
        self.first_frame = self.frames = max(int(seconds * rate) // hop_frames, 0) * hop_frames
        processor.follow(self.first_frame / rate)
        processor.rack.clock.places[0] = self.first_frame

    def run(self, blocks: Iterable[Audio], *, fine: bool = False) -> Iterator[Rendered]:
        """Take blocks of stereo, and yield as many frames, aligned. `fine` yields more often."""
        processor, early = self.processor, self.processor.latency_frames
        blocks = _from_frame(self.first_frame, blocks)
        divided = self.plan.settings.regions or self.plan.settings.split
        if self.plan.tapes and not (fine or processor.core.mixing or divided):
            yield from self._copy(blocks)
            return
        room = np.empty(SLOTS * BLOCK_FRAMES * 2, np.float32)
        waiting = np.zeros(
            (SLOTS, processor.rack.latency_frames, 2), np.float32
        )  # As the plugins do.
        padded: Iterable[Audio] = chain(blocks, [np.zeros((early, 2), np.float32)])
        if count_cores() > 1:
            padded = self._second_core.run_ahead(padded)
        for start, piece in _pieces(padded, _FINE_FRAMES if fine else BLOCK_FRAMES, self.frames):
            taps = room[: SLOTS * piece.size].reshape(SLOTS, -1, 2)
            given = [tape.read(start, start + len(piece)) for tape in self.plan.tapes[1:]]
            if self.silent_from is not None:
                for part in given:
                    part[max(self.silent_from - start, 0) :] = 0
            mix = processor.process(
                piece, taps if self._with_parts else None, np.hstack(given) if given else None
            )
            self._take_stock(piece)
            if self._with_parts and waiting.size:
                taps, waiting = np.split(np.hstack([waiting, taps]), [len(piece)], axis=1)
            skip = min(early, len(piece))
            early -= skip
            if skip < len(piece):
                slots = [*sorted(self._found), RESIDUAL] if self._with_parts else []
                yield Rendered(self.frames, mix[skip:], {slot: taps[slot, skip:] for slot in slots})
                self.frames += len(piece) - skip

    def _copy(self, blocks: Iterable[Audio]) -> Iterator[Rendered]:
        """Parts that are split already, and are only wanted as they are, need no transforms."""
        recording, *tapes = self.plan.tapes
        hop_samples = 2 * self.processor.framing.hop_frames
        self._found.update(range(len(tapes)))
        self.processor.core.bad_samples = recording.bad_samples
        for start, piece in _pieces(blocks, BLOCK_FRAMES, self.frames):
            mix, *sounds = (tape.read(start, start + len(piece)) for tape in self.plan.tapes)
            parts = {**dict(enumerate(sounds)), RESIDUAL: mix - sum(sounds)}
            for slot, part in parts.items():
                self._sums[slot] += np.vdot(part, part) / hop_samples * self._places[slot]
            self._mono = self._mono and is_mono(piece)
            yield Rendered(start, mix, parts)
            self.frames += len(piece)

    def _take_stock(self, piece: Audio) -> None:
        core = self.processor.core
        self._mono = self._mono and is_mono(piece)
        self._found.update(
            slot for slot, s in enumerate(core.scene.serial[:RESIDUAL].tolist()) if s
        )
        self._sums += core.mixer.sums
        core.mixer.sums.fill(0)

    def is_split(self, stem: int) -> bool:
        parents = self.processor.core.scene.parent
        return any(parents[slot] == stem for slot in self._found if slot < MAX_SOURCES)

    def _name(self, slot: int) -> str:
        """What a split stem's sources leave must not pass for the whole stem."""
        name = self.processor.names[slot]
        return REST_OF + name if self.is_split(slot) else name

    def whole(self, parts: dict[int, Audio], stem: int) -> Audio:
        """A stem's sound, with that of the sources and regions inside it."""
        parents = self.processor.core.scene.parent
        return sum((part for slot, part in parts.items() if parents[slot] == stem), parts[stem])

    def summaries(self) -> list[Summary]:
        """Once `run` has ended: each source, and last the residual. Levels need `parts`."""
        hop_frames, frames = self.processor.framing.hop_frames, self.frames - self.first_frame
        return [
            Summary(
                slot=slot,
                name=self._name(slot),
                pan=float(np.clip(angle_to_pan(angle / energy), -1, 1)),
                delay_frames=float(delay / energy * self.processor.sample_rate),
                level_db=float(10 * np.log10(energy * hop_frames / max(frames, 1) + 1e-12)),
            )
            for slot in [*sorted(self._found), RESIDUAL]
            for energy, angle, delay in [self._sums[slot]]
        ]

    def title(self, slot: int) -> str:
        """A source's name, or the one that a person has given it."""
        strip = self.processor.sources_by_slot.get(slot) or self.processor.sources().get(slot)
        rules = (rule for rule in reversed(self.plan.settings.rules) if rule.name)
        given = (rule.name for rule in rules if strip in self.processor.find(rule.source))
        title = next(given, None) or self.processor.names[slot]
        return REST_OF + title if self.is_split(slot) else title

    def _unmatched_rules(self) -> list[str]:
        """Those that asked for a position where no source was."""
        may_miss = self.processor.by_position or self.plan.split or self.plan.settings.split
        if not (self.processor.core.mixing and may_miss):
            return []
        found = {s.slot: s.pan for s in self.summaries() if s.slot < MAX_SOURCES}
        listed = ", ".join(f"{self.processor.names[s]} at {pan:+.2f}" for s, pan in found.items())
        microphones = dict(enumerate(MICROPHONE_NAMES, -len(MICROPHONE_NAMES)))
        notes, names = [], self.processor.names | {MASTER: MASTER_NAME} | microphones
        for source in dict.fromkeys(rule.source for rule in self.plan.settings.rules):
            if is_place(source) and source not in names.values():
                missed = not pick_by_place(source, found)
            else:
                missed = 0 <= (slot := slot_of(source, names)) < MAX_SOURCES and slot not in found
            if missed:
                notes.append(f"No source matches {source!r}. Found: {listed or 'none'}.")
        return notes

    def notes(self) -> list[str]:
        settings, bad = self.plan.settings, self.processor.core.bad_samples
        found = len(self._found) - len(settings.regions)
        closing = closing_notes(settings, found, bad // 2 if self._mono else bad, mono=self._mono)
        closing += [
            left_whole(branch.split.stem)
            for branch in self.processor.tree.branches
            if not self._found & branch.names.keys()
        ]
        return self.plan.notes + self.processor.faults() + closing + self._unmatched_rules()
