"""Places and lengths in a song as text: in bars and beats where it has them, or else as times."""

import re

from rtsep import RtsepError
from rtsep.music.grid import Grid
from rtsep.system.text import clock

_ON_THE_BEAT = 0.004  # Of a beat.
_BAR_AND_BEAT = re.compile(r"(?:bar\s*)?(-?\d{1,6})(?:[.|](\d{1,2}))?")
_TIME = re.compile(r"(?:(?:(\d{1,3}):)?(\d{1,4}):)?(\d{1,7}(?:\.\d*)?|\.\d+)\s*(?:s|sec|seconds?)?")
_LENGTH = re.compile(r"(\d{1,6}(?:\.\d*)?|\.\d+)(?:/([1-9]\d?))?\s*(bars?|beats?|)")


def _tidied(text: str) -> str:
    return text.strip().casefold().replace(",", ".")


def time_label(seconds: float, decimals: int = 2) -> str:
    whole, fraction = divmod(round(max(seconds, 0) * 10**decimals), 10**decimals)
    return f"{clock(whole)}.{fraction:0{decimals}}" if decimals else clock(whole)


def _is_whole(beats: float) -> bool:
    return abs(beats - round(beats)) < _ON_THE_BEAT


def place_label(grid: Grid | None, seconds: float) -> str:
    """Such as "17.3", or a time for a place that is not on a beat."""
    if grid and _is_whole(grid.seconds_to_beat(seconds)):
        return str(grid.bar_and_beat(grid.snap_to_beat(seconds)))
    return time_label(seconds)


def length_label(grid: Grid | None, start: float, end: float) -> str:
    if grid:
        bars = grid.seconds_to_bar(end) - grid.seconds_to_bar(start)
        beats = grid.seconds_to_beat(end) - grid.seconds_to_beat(start)
        for count, unit, parts in ((bars, "bar", 1), (beats, "beat", 4)):
            if _is_whole(parts * count) and (count := round(parts * count) / parts):
                return f"{count:g} {unit}" if count <= 1 else f"{count:g} {unit}s"
    return f"{end - start:.2f} s"


def _typed_time(text: str, examples: str) -> float:
    if not (match := _TIME.fullmatch(_tidied(text))):
        raise RtsepError(f"Cannot read {text!r}. Type it like {examples}.")
    hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + seconds


def typed_place(grid: Grid | None, text: str) -> float:
    """Return the seconds for "17" or "17.3" (a bar and a beat), or for "1:23.5" or "83.5 s"."""
    if not (grid and (match := _BAR_AND_BEAT.fullmatch(_tidied(text)))):
        return _typed_time(text, "17.3 for a bar and a beat, or 1:23.5" if grid else "1:23.5")
    bar, beat = int(match[1]), int(match[2] or 1)
    count = grid.bar_to_beat(bar + 1) - grid.bar_to_beat(bar)
    if not 1 <= beat <= count:
        raise RtsepError(f"Bar {bar} has beats 1 to {count}. For seconds, type {text} s.")
    return max(grid.beat_to_seconds(grid.bar_to_beat(bar) + beat - 1), 0)


def typed_end(grid: Grid | None, start: float, length: str) -> float:
    """Return where a length such as "8", "1/2 bar", "3 beats" or "4.5 s" ends."""
    if not (grid and (match := _LENGTH.fullmatch(_tidied(length)))):
        return start + _typed_time(length, "8 bars, 2 beats or 4.5 s" if grid else "4.5 s")
    count = float(match[1]) / int(match[2] or 1)
    if match[3].startswith("beat"):
        return grid.beat_to_seconds(grid.seconds_to_beat(start) + count)
    return grid.bar_to_seconds(grid.seconds_to_bar(start) + count)
