"""SubStation Alpha (`.ass` and `.ssa`), whose `\\k` tags time each syllable."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from rtsep.errors import RtsepError
from rtsep.files.lyrics.text import MAX_CHARACTERS, printable, rows
from rtsep.files.lyrics.words import (
    MAX_SECONDS,
    Line,
    Lyrics,
    Syllable,
    in_order,
    line_of,
    parts_of,
)

_SECTION = re.compile(r"(?i)\[(?:Script Info|Events)\][ \t]*[\r\n]")
_EVENT = re.compile(r"(?:Dialogue|Comment):")
_OVERRIDES = re.compile(r"\{([^{}]*)\}")
_SYLLABLE = re.compile(r"\\(k[fot]?|K)(\d{1,7}(?:\.\d{1,9})?)")
_DRAWING = re.compile(r"\\p(\d)")
_TIME = re.compile(r"(?<=,)\s*(\d{1,2}):(\d\d):(\d\d\.\d{1,3})\s*(?=,)")


class Dialogue(NamedTuple):
    """One event. FFmpeg turns every kind of text subtitle in a video into these."""

    seconds: float
    end: float
    actor: str
    text: str


def is_substation(text: str) -> bool:
    return bool(_SECTION.search(text)) and "Dialogue:" in text


def _line_of(dialogue: Dialogue, part: int) -> Line | None:
    first, *rest = _OVERRIDES.split(re.sub(r"\\[Nnh]", " ", dialogue.text))
    start = reached = min(max(0, dialogue.seconds), MAX_SECONDS)
    end = min(max(start, dialogue.end), MAX_SECONDS)
    syllables, is_drawing = [Syllable(start, start, first)], False
    for overrides, text in zip(rest[::2], rest[1::2], strict=True):
        for kind, hundredths in _SYLLABLE.findall(overrides):
            if kind == "kt":  # It says when the next syllable starts.
                reached = start + float(hundredths) / 100
            else:
                syllables.append(
                    Syllable(reached, reached := reached + float(hundredths) / 100, "")
                )
        for scale in _DRAWING.findall(overrides):
            is_drawing = scale != "0"
        if not is_drawing:
            syllables[-1] = syllables[-1]._replace(text=syllables[-1].text + text)
    if len(syllables) == 1:
        line = line_of([Syllable(start, end, syllables[0].text.strip("♪♫ "))], part)
        return line and replace(line, syllables=())
    sung: list[Syllable] = []
    for syllable in syllables:
        text = syllable.text.partition("|")[0]  # Aegisub writes a reading after a bar.
        if text.strip():
            sung.append(syllable._replace(text="" if text == "#" else text))
        elif text and sung:  # A timed space is a pause, through which nothing is held.
            sung[-1] = sung[-1]._replace(text=f"{sung[-1].text} ")
    return line_of(sung, part)


def from_dialogues(dialogues: Sequence[Dialogue]) -> Lyrics:
    parts = parts_of(dialogue.actor for dialogue in dialogues)
    lines = [_line_of(dialogue, parts.get(dialogue.actor, 0)) for dialogue in dialogues]
    kept = [line for line in lines if line and len(line.text) <= MAX_CHARACTERS]
    kept.sort(key=lambda line: not line.syllables)  # At one time, the others are translations.
    return Lyrics(in_order(kept))


def parse_substation(text: str) -> Lyrics:
    import pysubs2

    events = "\n".join(row for row in map(str.strip, rows(text)) if _EVENT.match(row))
    try:
        with warnings.catch_warnings(action="ignore"):
            script = pysubs2.SSAFile.from_string(
                f"[Events]\n{events.replace('Marked=', '')}", "ass"
            )
    except (ValueError, OverflowError) as error:
        raise RtsepError(f"One of its lines is damaged: {printable(str(error))[:100]}.") from None
    # Aegisub's templates turn each line into many animated ones, and keep it as a comment.
    originals = [event for event in script if event.is_comment and event.effect == "karaoke"]
    shown = [e for e in script if not e.is_comment and not (originals and e.effect == "fx")]
    return from_dialogues(
        [Dialogue(e.start / 1000, e.end / 1000, e.name, e.text) for e in (*originals, *shown)]
    )


def retime_substation(text: str, tempo: float) -> str:
    def scaled_time(time: re.Match[str]) -> str:
        seconds = 3600 * int(time[1]) + 60 * int(time[2]) + float(time[3])
        minutes, hundredths = divmod(round(100 * seconds / tempo), 6000)
        return f"{minutes // 60}:{minutes % 60:02}:{hundredths / 100:05.2f}"

    def scaled_event(event: re.Match[str]) -> str:
        reached = 0.0

        def scaled_syllable(tag: re.Match[str]) -> str:
            nonlocal reached  # Rounding the running total keeps the errors from adding up.
            before, reached = reached, reached + float(tag[2]) / tempo
            return f"\\{tag[1]}{round(reached) - round(before)}"

        return _SYLLABLE.sub(scaled_syllable, _TIME.sub(scaled_time, event[0], count=2))

    return re.sub(rf"{_EVENT.pattern}[^\r\n]*", scaled_event, text)
