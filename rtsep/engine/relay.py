"""Runs one recording on two cores, with the samples that one would give.

A second processor goes a little ahead on another thread, and does only the first pieces of the
method's stage. It leaves their results on a ring, and the real one takes them from there in place
of doing those pieces. No value is computed in another way or another order.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from rtsep.dsp.fastmath import copy
from rtsep.dsp.native import floats_at
from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Addresses2, Floats2, State, zeros
from rtsep.engine.processor import Processor
from rtsep.locate.scene import Relay, Scene, Stage

_BLOCK_FRAMES = 16384
_BLOCKS_AHEAD = 4
_FEWEST_BLOCKS = 32  # For fewer, a second processor takes longer to build than it saves.


class Baton(State):
    taking: int
    arrays: Addresses2  # (array, its address and its size)
    ring: Floats2  # (hop, all of the arrays)


def _step(scene: Scene, baton: Baton) -> int:
    """It stands in for several steps, and works in the first."""
    row, start = baton.ring[scene.hops % len(baton.ring)], 0
    for index in range(0 if scene.piece else len(baton.arrays)):
        array = floats_at(baton.arrays[index, 0], baton.arrays[index, 1])
        kept = row[start : start + len(array)]
        copy(kept if baton.taking else array, array if baton.taking else kept)
        start += len(array)
    return 0


def compile_relay() -> None:
    Stage(_step, Baton(arrays=np.zeros((0, 2), np.int64), ring=zeros(1, 1))).compile()


def _hand_on(processor: Processor, relay: Relay, ring: Floats2, *, taking: bool) -> Stage:
    """Put a baton in place of the steps that the other side does. The caller keeps it alive."""
    arrays = np.array([[array.ctypes.data, array.size] for array in relay.arrays], np.int64)
    stage, steps = (
        Stage(_step, Baton(taking=taking, arrays=arrays, ring=ring)),
        processor.core.steps,
    )
    first = steps[:, 1].tolist().index(processor.splitting.state.address)
    others = steps[first : first + relay.piece] if taking else steps[first + relay.piece : -1]
    addresses = stage.compile(), stage.state.address, processor.core.scene.address
    others[:] = [(*addresses, piece) for piece in range(len(others))]
    return stage


class SecondCore:
    """It must live as long as the processor runs."""

    def __init__(self, processor: Processor) -> None:
        self._processor, self._batons = processor, list[Stage]()

    def _start(self, relay: Relay) -> Processor:
        real = self._processor
        bare = replace(real.settings, rules=(), moves=(), regions=(), bindings=(), split=())
        ahead = Processor(real.sample_rate, replace(real.plan, settings=bare), with_pitch=False)
        hops = math.ceil((_BLOCKS_AHEAD + 2) * _BLOCK_FRAMES / real.framing.hop_frames)
        ring = zeros(hops, sum(array.size for array in relay.arrays))
        assert ahead.splitting.relay
        self._batons = [
            _hand_on(ahead, ahead.splitting.relay, ring, taking=False),
            _hand_on(real, relay, ring, taking=True),
        ]
        return ahead

    def run_ahead(self, blocks: Iterable[Audio]) -> Iterator[Audio]:
        """Yield the same sound. The processor must be new, and take each block before the next."""
        real = self._processor
        # The latencies for monitoring are left alone, since a pipe would have to wait.
        relay = not (real.plan.split or real.framing.is_asymmetric) and real.splitting.relay
        if not relay:
            yield from blocks
            return
        cut = (b[at : at + _BLOCK_FRAMES] for b in blocks for at in range(0, len(b), _BLOCK_FRAMES))
        if len(head := list(islice(cut, _FEWEST_BLOCKS))) < _FEWEST_BLOCKS:
            yield from head
            return
        ahead, waiting = self._start(relay), deque[tuple[Audio, Future[Audio]]]()
        with ThreadPoolExecutor(1, "rtsep second core") as thread:
            for block in chain(head, cut, [None]):
                if block is not None:
                    waiting.append((block, thread.submit(ahead.process, block)))
                while len(waiting) > (0 if block is None else _BLOCKS_AHEAD):
                    ready, work = waiting.popleft()
                    work.result()
                    yield ready
