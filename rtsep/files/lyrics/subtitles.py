"""Subtitles: `.srt`, and `.vtt`, which may time its words."""

import html
import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

from rtsep.files.lyrics.text import MAX_CHARACTERS, Skipped, narrowed, printable, rows
from rtsep.files.lyrics.words import Line, Lyrics, Syllable, in_order, line_of, parts_of

_TIME = r"(?:(\d{1,2}):)?(\d{1,2}):(\d{1,2})(?:[,.:](\d{1,3}))?"
_CUE = re.compile(rf"\s*{_TIME}\s*[-\u2013\u2014]{{1,3}} ?>\s*{_TIME}")
_WORD_STAMP = re.compile(rf"<{_TIME}>")
_STYLE = re.compile(
    r"(?i)</?(?:[biucv]|font|ruby|r[bt]|lang)(?:[ .][^<>]{0,200})?>|\{\\[^{}]{0,200}\}"
)
_READING = re.compile(r"(?i)<r[tp](?:\.[^<>]{0,200})?>.{0,400}?(?:</r[tp]>|(?=</ruby>|<r[tp]))")
_SPEAKER = re.compile(r"<v(?:\.[^\s<>]{0,200})? ([^<>]{1,200})>")
_NOISE = re.compile(r"\[[^\]]{1,30}\]")  # Such as [Music].
_MOMENT_SECONDS = 0.1


@dataclass
class _Cue:
    number: int  # Of its line in the file.
    seconds: float
    end: float
    rows: list[str] = field(default_factory=list)


def _seconds_of(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return round(
        3600 * int(hours or 0) + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}"), 3
    )


def has_cues(text: str) -> bool:
    return any(_CUE.match(narrowed(row)) for row in rows(text))


def _unrolled(cues: list[_Cue]) -> list[_Cue]:
    """Rolling captions begin with the last row of the cue before. Keep only what is new."""

    def plain(row: str) -> str:
        return _WORD_STAMP.sub("", _STYLE.sub("", row)).strip()

    repeats = {
        cue.number
        for before, cue in pairwise(cues)
        if cue.seconds - before.end < _MOMENT_SECONDS
        and (len(cue.rows) > 1 or cue.end - cue.seconds < _MOMENT_SECONDS)
        and plain(cue.rows[0]) == plain(before.rows[-1])
    }
    if 3 * len(repeats) < len(cues):  # Then it is the song that repeats a line.
        return cues
    return [replace(cue, rows=cue.rows[1:]) if cue.number in repeats else cue for cue in cues]


def _speaker_of(cue: _Cue) -> str:
    found = _SPEAKER.search(" ".join(cue.rows))
    return found[1] if found else ""


def _line_of(cue: _Cue, part: int) -> Line | None:
    seconds, end, text = cue.seconds, cue.end, _READING.sub("", " ".join(cue.rows))
    first, *rest = _WORD_STAMP.split(_STYLE.sub("", text).strip("♪♫ "))
    marks = [seconds, *(_seconds_of(*rest[n : n + 4]) for n in range(0, len(rest), 5))]
    pieces = zip(marks, [*marks[1:], end], map(html.unescape, [first, *rest[4::5]]), strict=True)
    line = line_of((Syllable(*piece) for piece in pieces if piece[2]), part)
    return replace(line, syllables=()) if line and not rest else line


def parse_subtitles(text: str) -> Lyrics:
    cues, skipped = list[_Cue](), Skipped()
    words: list[str] = []
    typed_rows = rows(text)
    for number, typed in enumerate(typed_rows, 1):
        if (cue := _CUE.match(narrowed(typed))) or "-->" in typed:
            if words and words[-1].isdigit():  # The next cue's number, with no gap before it.
                words.pop()
            words = []
            if cue:
                times = _seconds_of(*cue.groups()[:4]), _seconds_of(*cue.groups()[4:])
                cues.append(_Cue(number, *times, words))
            else:
                skipped.add(number, "its times are not written like 00:01:23,450")
        elif shown := printable(typed).strip():
            words.append(shown)
        elif words:
            words = []
    lines, parts = [], parts_of(map(_speaker_of, cues))
    for each in _unrolled([each for each in cues if each.rows]):
        if sum(map(len, each.rows)) > 20 * MAX_CHARACTERS or (
            (line := _line_of(each, parts.get(_speaker_of(each), 0)))
            and len(line.text) > MAX_CHARACTERS
        ):
            skipped.add(each.number, f"it is longer than {MAX_CHARACTERS} characters")
        elif line and not _NOISE.fullmatch(line.text):
            lines.append(line)
    return Lyrics(in_order(lines), remarks=skipped.remarks)


def retime_subtitles(text: str, tempo: float) -> str:
    separator = "." if text.lstrip("\ufeff").startswith("WEBVTT") else ","

    def scaled(time: re.Match[str]) -> str:
        seconds, thousandths = divmod(round(1000 * _seconds_of(*time.groups()) / tempo), 1000)
        hours, minutes = divmod(seconds // 60, 60)
        return f"{hours:02}:{minutes:02}:{seconds % 60:02}{separator}{thousandths:03}"

    times = re.compile(rf"{_TIME} {{0,9}}-{{1,3}} ?> {{0,9}}{_TIME}|<{_TIME}>")
    return times.sub(lambda found: re.sub(_TIME, scaled, found[0]), text)
