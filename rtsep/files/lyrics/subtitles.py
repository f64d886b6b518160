"""Subtitles: `.srt`, and `.vtt`, which may time its words."""

import html
import re
from dataclasses import replace

from rtsep.files.lyrics.text import MAX_CHARACTERS, Skipped, narrowed, printable, rows
from rtsep.files.lyrics.words import Line, Lyrics, Syllable, in_order, line_of

_TIME = r"(?:(\d{1,2}):)?(\d{1,2}):(\d{1,2})(?:[,.:](\d{1,3}))?"
_CUE = re.compile(rf"\s*{_TIME}\s*[-\u2013\u2014]{{1,3}} ?>\s*{_TIME}")
_WORD_STAMP = re.compile(rf"<{_TIME}>")
_STYLE = re.compile(
    r"(?i)</?(?:[biucv]|font|ruby|rt|lang)(?:[ .][^<>]{0,200})?>|\{\\[^{}]{0,200}\}"
)


def _seconds_of(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return round(
        3600 * int(hours or 0) + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}"), 3
    )


def has_cues(text: str) -> bool:
    return any(_CUE.match(narrowed(row)) for row in rows(text))


def _line_of(seconds: float, end: float, text: str) -> Line | None:
    first, *rest = _WORD_STAMP.split(_STYLE.sub("", text).strip("♪♫ "))
    marks = [seconds, *(_seconds_of(*rest[n : n + 4]) for n in range(0, len(rest), 5))]
    pieces = zip(marks, [*marks[1:], end], map(html.unescape, [first, *rest[4::5]]), strict=True)
    line = line_of(Syllable(*piece) for piece in pieces if piece[2])
    return replace(line, syllables=()) if line and not rest else line


def parse_subtitles(text: str) -> Lyrics:
    cues, skipped = list[tuple[int, float, float, list[str]]](), Skipped()
    words: list[str] = []
    typed_rows = rows(text)
    for number, typed in enumerate(typed_rows, 1):
        if (cue := _CUE.match(narrowed(typed))) or "-->" in typed:
            if words and words[-1].isdigit():  # The next cue's number, with no gap before it.
                words.pop()
            words = []
            if cue:
                times = _seconds_of(*cue.groups()[:4]), _seconds_of(*cue.groups()[4:])
                cues.append((number, *times, words))
            else:
                skipped.add(number, "its times are not written like 00:01:23,450")
        elif shown := printable(typed).strip():
            words.append(shown)
        elif words:
            words = []
    lines = []
    for number, seconds, end, words in cues:
        if sum(map(len, words)) > 20 * MAX_CHARACTERS or (
            (line := _line_of(seconds, end, " ".join(words))) and len(line.text) > MAX_CHARACTERS
        ):
            skipped.add(number, f"it is longer than {MAX_CHARACTERS} characters")
        elif line:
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
