"""Lets a rendering's effects ring out past the end of its input."""

from collections.abc import Iterable, Iterator

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.engine.rendering import BLOCK_FRAMES, Rendered, Rendering

LONGEST_TAIL_SECONDS = 30
SILENT_PEAK = 1e-4  # -80 dB
_QUIET_SECONDS = 4.5  # Longer than the gap between two echoes.
_FADE_SECONDS = 2  # For a tail that never ends.


def up_to(frames: float, blocks: Iterable[Audio]) -> Iterator[Audio]:
    for block in blocks:
        yield block[: int(min(len(block), frames))]
        if (frames := frames - len(block)) <= 0:
            return


def ring_out(rendering: Rendering, blocks: Iterable[Audio]) -> Iterator[Rendered]:
    """Like `rendering.run`, but go on with silence for as long as the mix can still be heard."""
    rate = rendering.processor.sample_rate
    if not any(rule.effects for rule in rendering.plan.settings.rules):
        yield from rendering.run(blocks)
        return

    def padded() -> Iterator[Audio]:
        frames = 0
        for block in blocks:
            frames += len(block)
            yield block
        rendering.silent_from = frames
        for left in range(LONGEST_TAIL_SECONDS * rate, 0, -BLOCK_FRAMES):
            yield np.zeros((min(left, BLOCK_FRAMES), 2), np.float32)

    held = np.zeros((0, 2), np.float32)  # Silence, which is kept only if more sound follows it.
    for start, mix, parts in rendering.run(padded()):
        end = rendering.silent_from
        inside = len(mix) if end is None else min(max(end - start, 0), len(mix))
        if inside:
            yield Rendered(start, mix[:inside], {slot: p[:inside] for slot, p in parts.items()})
        if end is None or inside == len(mix):
            continue
        left = end + LONGEST_TAIL_SECONDS * rate - np.arange(start + inside, start + len(mix))
        fade = np.minimum(left / (_FADE_SECONDS * rate), 1).astype(np.float32)
        held = np.concatenate([held, mix[inside:] * fade[:, None]])
        if len(loud := np.flatnonzero(np.abs(held).max(axis=1) > SILENT_PEAK)):
            yield Rendered(start + len(mix) - len(held), held[: loud[-1] + 1], {})
            held = held[loud[-1] + 1 :]
        if len(held) > _QUIET_SECONDS * rate:
            break
    rendering.frames = rendering.silent_from or 0
