"""UltraStar's `.txt` files: a header, then each syllable with its beat, length and note."""

import re
from collections import defaultdict

from rtsep.errors import RtsepError
from rtsep.files.lyrics.text import MAX_CHARACTERS, Skipped, narrowed, printable, rows
from rtsep.files.lyrics.words import (
    MAX_SECONDS,
    Line,
    Lyrics,
    Note,
    Syllable,
    check_size,
    in_order,
    line_of,
)

_MIDDLE_C = 60
_NOTE = re.compile(r"\s*([^\s\d#-])\s*(-?\d{1,9})\s+(-?\d{1,9})\s+(-?\d{1,4})(?:\s|$)")
_BREAK = re.compile(r"\s*-(?:\s*(-?\d{1,9})(?:\s+(-?\d{1,9}))?)?\s*$")
_PART = re.compile(r"\s*P\s*([1-3])\s*$")
_NUMBER = re.compile(r"[-+]?(?:\d{1,9}(?:\.\d{0,20})?|\.\d{1,20})")
_PITCHED = ":*"  # The others are spoken, rapped or free.
_TIMES = ("GAP", "START", "END", "PREVIEWSTART", "VIDEOGAP", "MEDLEYSTART", "MEDLEYEND")
SOUND_KEYS = ("AUDIO", "MP3")


def _entry(row: str) -> tuple[str, str] | None:
    start = narrowed(row).lstrip()
    if start.startswith("#") and (colon := narrowed(row).find(":")) >= 0:
        return row[:colon].strip()[1:].strip().upper(), row[colon + 1 :].strip()
    return None


def header_of(text: str) -> dict[str, str]:
    """Empty, unless the text is in this format."""
    header = {entry[0]: entry[1] for row in rows(text) if (entry := _entry(row)) and entry[1]}
    return header if "BPM" in header or {"TITLE", "ARTIST", "MP3"} <= header.keys() else {}


def number_of(value: str) -> float | None:
    value = narrowed(value).replace(",", ".")
    return float(value) if _NUMBER.fullmatch(value) else None


def _clock_of(header: dict[str, str]) -> tuple[float, float]:
    """When beat 0 falls, and how long a beat is."""
    bpm, gap = number_of(header.get("BPM", "")), number_of(header.get("GAP", "0"))
    if not bpm or bpm < 1:
        raise RtsepError("It needs a line that gives the tempo, like #BPM:300.")
    if gap is None:
        raise RtsepError("Its #GAP must be in milliseconds, like #GAP:4700.")
    return gap / 1000, 15 / bpm


def _unpadded(typed: list[str]) -> list[str]:
    """A space before or after a syllable parts words. If all have one after, an editor added it."""
    texts = [row[note.end() :] for row in typed if (note := _NOTE.match(narrowed(row)))]
    padded = all(text[-1:].isspace() for text in texts) and any(t[:1] == " " for t in texts)
    return [row.rstrip() for row in typed] if padded else typed


def parse_ultrastar(text: str) -> Lyrics:
    header = header_of(text)
    gap_seconds, beat_seconds = _clock_of(header)
    relative = header.get("RELATIVE", "").lower() == "yes"
    lines, melody, skipped, count = list[Line | None](), list[Note](), Skipped(), 0
    part, phrase, origins = 0, list[Syllable](), defaultdict[int, int](int)
    for number, typed in enumerate([*_unpadded(rows(text)), "E"], 1):
        row = narrowed(typed)
        if note := _NOTE.match(row):
            kind, (beat, beats, pitch) = note[1], map(int, note.groups()[1:])
            seconds = round(max(0, gap_seconds + (origins[part] + beat) * beat_seconds), 3)
            end = round(seconds + max(beats, 0) * beat_seconds, 3)
            if end > MAX_SECONDS or len(typed) > MAX_CHARACTERS:
                skipped.add(number, "it is too long, or too late")
                continue
            check_size(len(lines), count := count + 1)
            phrase.append(Syllable(seconds, end, printable(typed[note.end() :]).replace("~", "")))
            if kind in _PITCHED and end > seconds and abs(pitch) < 120:
                melody.append(Note(seconds, end, _MIDDLE_C + pitch, kind == "*", part))
        elif (found := _BREAK.match(row) or _PART.match(row)) or row.strip() == "E":
            line, phrase = line_of(phrase, part), []
            if line and len(line.text) > MAX_CHARACTERS:
                skipped.add(number - 1, f"its phrase is longer than {MAX_CHARACTERS} characters")
            elif line:
                lines.append(line)
            if not found:
                break
            if found.re is _PART:
                part = int(found[1]) % 3  # The third is both singers.
            elif relative:
                origins[part] += int(found[2] or found[1] or 0)
        elif printable(row).strip() and not row.lstrip().startswith("#"):
            skipped.add(number, "it is not a note like : 12 4 7 la")
    timed = in_order([line for line in lines if line])
    return Lyrics(timed, melody=tuple(sorted(melody)), remarks=skipped.remarks)


def retime_ultrastar(text: str, tempo: float, semitones: int, sound_name: str | None) -> str:
    """With `sound_name`, it names that file, and none of the original's other sound or video."""

    def changed(found: re.Match[str]) -> str:
        row, mark = found[0].lstrip("\ufeff"), "\ufeff" * found[0].startswith("\ufeff")
        if note := _NOTE.match(row):
            return f"{row[: note.start(4)]}{int(note[4]) + semitones}{row[note.end(4) :]}"
        key, value = _entry(row) or ("", "")
        if key in ("BPM", *_TIMES) and (number := number_of(value)) is not None:
            number = number * tempo if key == "BPM" else number / tempo
            return f"{mark}#{key}:{round(number) if key == 'END' else round(number, 4)}"
        if sound_name and key in (*SOUND_KEYS, "INSTRUMENTAL", "VOCALS", "VIDEO"):
            return f"{mark}#{key}:{sound_name if key in SOUND_KEYS else ''}"
        return found[0]

    return re.sub(r"[^\r\n]+", changed, text)
