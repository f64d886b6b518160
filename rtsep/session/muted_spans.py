"""The stretches of a song in which a source is muted. They are kept as moves of `SILENCE`."""

from collections.abc import Sequence

from rtsep.engine.rules import SILENCE, Move

Span = tuple[float, float]

_EARLY_SECONDS = 0.03
"""The mixer crossfades over some 50 ms. This far ahead, that is over when the bar's first note
begins, so a kick drum is neither half muted nor half there."""
_END_OF_TIME = 1e7


def spans_of(lane: Sequence[Move]) -> tuple[Span, ...]:
    spans, start = [], None
    for move in lane:
        seconds = round(move.seconds + _EARLY_SECONDS, 6) if move.seconds else 0.0
        if move.value and start is None:
            start = seconds
        elif not move.value and start is not None:
            spans.append((start, seconds))
            start = None
    return tuple(spans) if start is None else (*spans, (start, _END_OF_TIME))


def moves_for(source: str, spans: Sequence[Span]) -> list[Move]:
    return [
        Move(round(max(seconds - _EARLY_SECONDS, 0), 6), source, SILENCE, value)
        for span in spans
        if span[1] > _EARLY_SECONDS
        for seconds, value in zip(span, (1.0, 0.0), strict=True)
    ]


def with_span(spans: Sequence[Span], start: float, end: float, *, muted: bool) -> list[Span]:
    """Add a span, which swallows those that it touches, or cut one out of them."""
    start, end = round(start, 6), round(end, 6)
    before = [(a, min(b, start)) for a, b in spans if a < start]
    after = [(max(a, end), b) for a, b in spans if b > end]
    if not muted:
        return before + after
    if before and before[-1][1] == start:
        start = before.pop()[0]
    if after and after[0][0] == end:
        end = after.pop(0)[1]
    return [*before, (start, end), *after]
