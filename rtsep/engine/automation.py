"""Moves in time: a control's value at any moment, and making the moves as sound goes through."""

import heapq
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from rtsep.dsp.samples import Audio
from rtsep.engine.processor import Processor
from rtsep.engine.rules import EFFECT_CONTROL, Move, with_effect_value
from rtsep.engine.sources import Strip

_RAMP_STEP_SECONDS = 0.02  # The mixer and the plugins glide between steps.
_RAMP_FLOOR_DB = -60  # A fade to silence heads for this, and drops the rest at its end.


def move_at(lane: Sequence[Move], seconds: float) -> Move | None:
    """The last move that has been made. A *lane* is one control's moves, in order of time."""
    index = bisect_right(lane, seconds, key=lambda move: move.seconds)
    return lane[index - 1] if index else None


def _between(before: Move, after: Move, seconds: float) -> float:
    floor = _RAMP_FLOOR_DB if after.control == "gain_db" else -math.inf
    share = (seconds - before.seconds) / (after.seconds - before.seconds)
    if not share or before.value == after.value:
        return before.value
    return (1 - share) * max(before.value, floor) + share * max(after.value, floor)


def lane_value(lane: Sequence[Move], seconds: float) -> float | None:
    """None before the first move."""
    index = bisect_right(lane, seconds, key=lambda move: move.seconds)
    if 0 < index < len(lane) and lane[index].ramp:
        return _between(lane[index - 1], lane[index], seconds)
    return lane[index - 1].value if index else None


def _ramp_steps(lane: list[Move]) -> Iterator[Move]:
    for before, after in pairwise(lane):
        count = math.ceil((after.seconds - before.seconds) / _RAMP_STEP_SECONDS) * after.ramp
        for step in range(1, count):
            seconds = before.seconds + step * _RAMP_STEP_SECONDS
            yield replace(after, seconds=seconds, value=_between(before, after, seconds))


def _steps(moves: Iterable[Move]) -> Iterator[Move]:
    """In order of time, with the ramps filled in."""
    ordered, lanes = sorted(moves, key=lambda move: move.seconds), dict[object, list[Move]]()
    for move in ordered:
        lanes.setdefault((move.source, move.control), []).append(move)
    return heapq.merge(*map(_ramp_steps, lanes.values()), ordered, key=lambda move: move.seconds)


class Automation:
    """Makes a processor's moves, each as its moment of the input reaches the mixer."""

    def __init__(self, processor: Processor) -> None:
        self._processor = processor
        self._before: dict[tuple[Strip, str], Any] = {}
        self.rewind()

    def rewind(self) -> None:
        for (strip, control), value in self._before.items():
            setattr(strip, control, value)
        self._before, self.frames = {}, 0
        self._waiting = _steps(self._processor.settings.moves)
        self._next = next(self._waiting, None)

    def _make(self, move: Move) -> None:
        control = "effects" if EFFECT_CONTROL.fullmatch(move.control) else move.control
        for strip in self._processor.find(move.source):
            if hasattr(strip, control):
                now = getattr(strip, control)
                self._before.setdefault((strip, control), None if control == "pan" else now)
                if control == "effects":
                    strip.effects = with_effect_value(now, move.control, move.value)
                else:
                    setattr(strip, control, move.value)

    def cut(self, blocks: Iterable[Audio], most_frames: int) -> Iterator[tuple[int, Audio]]:
        """Cut the input at each move, and make the move. Yields each block with its first frame."""
        processor = self._processor
        lead = processor.own_latency_frames - processor.framing.delay_frames // 2
        for block in blocks:
            while len(block):
                frames = most_frames
                while move := self._next:
                    due = round(move.seconds * processor.sample_rate) + lead if move.seconds else 0
                    if due > self.frames:
                        frames = min(frames, due - self.frames)
                        break
                    self._make(move)
                    self._next = next(self._waiting, None)
                yield self.frames, block[:frames]
                self.frames, block = self.frames + min(frames, len(block)), block[frames:]
