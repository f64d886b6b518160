"""Timed words and notes, whatever format they came from."""

import bisect
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby
from typing import NamedTuple

from rtsep.errors import RtsepError
from rtsep.files.lyrics.text import printable

MAX_LINES = 10_000
MAX_SYLLABLES = 100_000
MAX_SECONDS = 100 * 3600
MAX_PARTS = 9
BACKING = MAX_PARTS + 1
"""The part of the backing singers. Part 0 is everybody's, and a duet has parts 1 and 2."""

_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"  # Kana and Chinese characters.
_WORD = re.compile(rf"[{_UNSPACED}][^\w\s]*\s*|[^\s{_UNSPACED}]+\s*")
_SLOWEST_LETTER_SECONDS, _LAST_NOTE_SECONDS = 0.15, 1.5


class Syllable(NamedTuple):
    seconds: float
    end: float
    text: str  # With its space, if it ends a word.


class Note(NamedTuple):
    seconds: float
    end: float
    pitch: float  # As in MIDI: 60 is middle C.
    golden: bool = False  # It counts double.
    part: int = 0  # Of a duet: 1 or 2.


def split_words(text: str) -> list[str]:
    """Each with its space. In scripts that have no spaces, a character counts as a word."""
    return _WORD.findall(text)


@dataclass(frozen=True)
class Line:
    seconds: float
    end: float  # A reader may give `seconds`, and leave the estimate to `in_order`.
    text: str  # Empty for a rest. Further rows are translations.
    syllables: tuple[Syllable, ...] = ()  # If they are timed. Together they spell the first row.
    part: int = 0

    @property
    def is_backing(self) -> bool:
        return self.part == BACKING

    @property
    def words(self) -> list[Syllable]:
        """None, if only the line is timed."""
        if not self.syllables:
            return []
        words = split_words("".join(syllable.text for syllable in self.syllables))
        starts = list(accumulate((len(syllable.text) for syllable in self.syllables), initial=0))

        def time_of(place: int, index: int) -> float:
            seconds, end, text = self.syllables[index]
            return round(seconds + (end - seconds) * (place - starts[index]) / len(text), 3)

        return [
            Syllable(
                time_of(stop - len(word), bisect.bisect_right(starts, stop - len(word)) - 1),
                time_of(stop, bisect.bisect_left(starts, stop) - 1),
                word.strip(),
            )
            for word, stop in zip(words, accumulate(map(len, words)), strict=True)
        ]

    def sung_at(self, seconds: float) -> float:
        """How many characters of the first row are lit. Without word times, an even sweep."""
        lit = 0.0
        for start, end, text in self.syllables or [(self.seconds, self.end, self.text)]:
            if seconds < start:
                break
            text = text.partition("\n")[0]
            if seconds < end:
                return lit + len(text.rstrip()) * (seconds - start) / (end - start)
            lit += len(text)
        return lit

    def moved(self, seconds: float) -> "Line":
        def later(time: float) -> float:
            return round(max(0.0, time + seconds), 3)

        syllables = tuple(Syllable(later(s.seconds), later(s.end), s.text) for s in self.syllables)
        return replace(self, seconds=later(self.seconds), end=later(self.end), syllables=syllables)


@dataclass(frozen=True)
class Lyrics:
    lines: tuple[Line, ...] = ()  # In order of time.
    untimed: tuple[str, ...] = ()  # The lines of plain text, which has no others.
    melody: tuple[Note, ...] = ()
    remarks: tuple[str, ...] = ()  # What was skipped or assumed, for a person to read.
    guessed_encoding: str = ""  # The code page, if nothing said which it is.

    def __bool__(self) -> bool:
        return bool(self.lines or self.untimed)

    @property
    def rows(self) -> tuple[str, ...]:
        """What is sung, without times or translations."""
        return self.untimed or tuple(line.text.partition("\n")[0] for line in self.lines)

    def index_at(self, seconds: float) -> int:
        """The line that began last, or -1 before the first."""
        return bisect.bisect_right(self.lines, seconds, key=lambda line: line.seconds) - 1


def parts_of(singers: Iterable[str]) -> dict[str, int]:
    """Number the singers that a file names, in the order of entry. A soloist needs no part."""
    names = list(dict.fromkeys(filter(None, singers)))
    if not 2 <= len(names) <= MAX_PARTS:
        return {}
    return {name: part for part, name in enumerate(names, 1)}


def longest_seconds(text: str) -> float:
    """How long some words may well take, where a file does not say when they end."""
    letters = len(text) + 3 * len(re.findall(f"[{_UNSPACED}\uac00-\ud7a3]", text))
    return _LAST_NOTE_SECONDS + _SLOWEST_LETTER_SECONDS * letters


def line_of(syllables: Iterable[Syllable], part: int = 0) -> Line | None:
    """Tidies spaces and order. A syllable with no text holds the one before it."""
    tidy: list[Syllable] = []
    for seconds, end, typed in syllables:
        seconds = round(max(seconds, tidy[-1].seconds if tidy else 0.0), 3)
        end, text = round(max(end, seconds), 3), printable(typed)
        if tidy:
            last = tidy[-1]
            space = " " if text.startswith(" ") and not last.text.endswith(" ") else ""
            last_end = min(last.end, seconds) if text else max(last.end, end)
            tidy[-1] = Syllable(last.seconds, last_end, last.text + space)
        if text.strip():
            tidy.append(Syllable(seconds, end, text.lstrip()))
    if not tidy:
        return None
    tidy[-1] = tidy[-1]._replace(text=tidy[-1].text.rstrip())
    return Line(tidy[0].seconds, tidy[-1].end, "".join(s.text for s in tidy), tuple(tidy), part)


def _ended(line: Line, limit: float) -> Line:
    if line.syllables and (last := line.syllables[-1]).end <= last.seconds:
        end = round(max(last.seconds, min(limit, last.seconds + longest_seconds(last.text))), 3)
        return replace(line, end=end, syllables=(*line.syllables[:-1], last._replace(end=end)))
    if line.end <= line.seconds:
        longest = longest_seconds(line.text.partition("\n")[0])
        return replace(line, end=round(min(limit, line.seconds + longest), 3))
    return line


def check_size(lines: int, syllables: int) -> None:
    if lines > MAX_LINES or syllables > MAX_SYLLABLES:
        raise RtsepError(
            f"It has more than the limit of {MAX_LINES} lines or {MAX_SYLLABLES} syllables."
        )


def _voices(sung: list[Line]) -> list[Line]:
    """Of lines that start together, each part keeps its own, and the others are translations."""
    by_text: dict[str, Line] = {}
    for line in sung:
        same = by_text.setdefault(line.text, line)
        if line.part not in (same.part, BACKING):  # Two parts that sing the same words.
            by_text[line.text] = replace(same, part=0)
    by_part: dict[int, list[Line]] = {}
    for line in by_text.values():
        part = line.part or next((part for part in by_part if part != BACKING), 0)
        by_part.setdefault(part, []).append(line)
    return [
        replace(lines[0], text="\n".join(line.text for line in lines))
        for _, lines in sorted(by_part.items())
    ]


def in_order(lines: Sequence[Line]) -> tuple[Line, ...]:
    """Join lines that share a time, as translations do, and give each line an end."""
    check_size(len(lines), sum(len(line.syllables) for line in lines))
    ordered = sorted(lines, key=lambda line: line.seconds)
    moments = [list(group) for _, group in groupby(ordered, lambda line: line.seconds)]
    result: list[Line] = []
    limit, rest_follows = float("inf"), False
    for moment in reversed(moments):
        sung = [line for line in moment if line.text]
        for line in reversed(_voices(sung)):
            if rest_follows and not line.syllables:
                line = replace(line, end=limit)
            result.append(_ended(line, limit))
        if any(line.part != BACKING for line in moment):  # Backing singers end nobody's line.
            limit, rest_follows = moment[0].seconds, not sung
    return tuple(reversed(result))
