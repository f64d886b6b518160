"""UltraStar's `.txt` files: a header, then each syllable with its beat, length and note."""

import math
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
_PART = re.compile(r"\s*P\s*([1-9])\s*$")
_NUMBER = re.compile(r"[-+]?(?:\d{1,9}(?:\.\d{0,20})?|\.\d{1,20})")
_PITCHED = ":*"  # The others are spoken, rapped or free.
_TIMES = ("GAP", "START", "END", "PREVIEWSTART", "VIDEOGAP", "MEDLEYSTART", "MEDLEYEND")
_NAMING_KEYS = {"TITLE", "ARTIST", "MP3", "AUDIO", "GAP"}
SOUND_KEYS = ("AUDIO", "MP3")


def _entry(row: str) -> tuple[str, str] | None:
    start = narrowed(row).lstrip()
    if start.startswith("#") and (colon := narrowed(row).find(":")) >= 0:
        return row[:colon].strip()[1:].strip().upper(), row[colon + 1 :].strip()
    return None


def header_of(text: str) -> dict[str, str]:
    """Empty, unless the text is in this format."""
    header = {entry[0]: entry[1] for row in rows(text) if (entry := _entry(row)) and entry[1]}
    if "BPM" in header or len(known := _NAMING_KEYS & header.keys()) > 2:
        return header
    return header if known and any(map(_NOTE.match, rows(text))) else {}


def number_of(value: str) -> float | None:
    value = narrowed(value).replace(",", ".")
    return float(value) if _NUMBER.fullmatch(value) else None


def _is_newer(header: dict[str, str]) -> bool:
    return (number_of(header.get("VERSION", "").partition(".")[0]) or 0) > 1


def _check_version(header: dict[str, str]) -> None:
    if _is_newer(header):  # Version 2 counts its beats and its times in other units.
        raise RtsepError(
            f"It is in version {printable(header['VERSION'])[:20]} of UltraStar's format, which is "
            "newer than rtsep reads. Save it as version 1."
        )


def span_of(header: dict[str, str]) -> tuple[float, float]:
    """The stretch of the sound that is sung. `#START` is in seconds, and `#END` in milliseconds."""
    start = max(0, number_of(header.get("START", "")) or 0)
    end = (number_of(header.get("END", "")) or 0) / 1000
    if _is_newer(header):
        return 0, math.inf
    return start, end if end > start else math.inf


def _clock_of(header: dict[str, str]) -> tuple[float, float]:
    """When beat 0 falls, and how long a beat is."""
    _check_version(header)
    bpm, gap = number_of(header.get("BPM", "")), number_of(header.get("GAP", "0"))
    if not bpm or bpm < 1:
        raise RtsepError("It needs a line that gives the tempo, like #BPM:300.")
    if gap is None:
        raise RtsepError("Its #GAP must be in milliseconds, like #GAP:4700.")
    return gap / 1000, 15 / bpm


def _unpadded(typed: list[str]) -> list[str]:
    """A space before or after a syllable parts words, unless an editor ended every line in it."""
    notes = {row: note.end() for row in typed if (note := _NOTE.match(narrowed(row)))}
    if not notes or not all(row[-1].isspace() for row in notes):
        return typed
    if any(row[end : end + 1] == " " for row, end in notes.items()):
        return [row.rstrip() for row in typed]
    spaces = {row[len(row.rstrip()) :] for row in notes}
    others = [row for row in typed if row.strip() not in ("", "E") and row not in notes]
    if len(spaces) == 1 and not all(row[-1].isspace() for row in others):
        return typed  # Every syllable is a word.
    padding = min(spaces, key=len)
    return [row.removesuffix(padding) for row in typed]


def _second_part_row(typed: list[str], header: dict[str, str]) -> int | None:
    """In a duet without `P1` and `P2`, the second part starts where the beats go back.

    They must go back past a phrase's start and stay there, which one mistyped beat does not.
    """
    if any(map(_PART.match, typed)):
        return None
    is_named = bool({"P2", "DUETSINGERP2"} & header.keys())
    notes, phrase = list[tuple[int, int, int]](), 0
    for number, row in enumerate(typed, 1):
        if note := _NOTE.match(narrowed(row)):
            notes.append((number, int(note[2]), phrase))
        elif row.strip() == "E":
            break
        elif _BREAK.match(row):
            phrase += 1
    starts = {phrase: beat for _, beat, phrase in reversed(notes)}
    for index, (number, beat, _) in enumerate(notes[1:], 1):
        # A single beat that is far too late is followed by others that only seem to go back.
        reached = min(earlier for _, earlier, _ in notes[max(0, index - 2) : index])
        following = notes[index + 1][1] if notes[index + 1 : index + 2] else math.inf
        goes_back = beat < reached and beat <= starts[notes[index - 1][2]]
        if goes_back and (is_named or following < reached):
            return number
    return None


def _parts_by_number(typed: list[str], header: dict[str, str]) -> dict[int, int]:
    """Before the format had versions, `P3` stood for both singers."""
    used = sorted({int(found[1]) for row in typed if (found := _PART.match(narrowed(row)))})
    if 3 in used and used[-1] == 3 and not {"P3", "VERSION"} & header.keys():
        return {1: 1, 2: 2, 3: 0}
    first = next((row for row in typed if _NOTE.match(row) or _PART.match(row)), "")
    if used and _NOTE.match(first):
        used = sorted({1, *used})
    return {number: part for part, number in enumerate(used, 1)}


def parse_ultrastar(text: str) -> Lyrics:
    header = header_of(text)
    gap_seconds, beat_seconds = _clock_of(header)
    relative = header.get("RELATIVE", "").lower() == "yes"
    lines, melody, skipped, count = list[Line | None](), list[Note](), Skipped(), 0
    typed_rows = list(enumerate([*_unpadded(rows(text)), "E"], 1))
    if not relative and (second := _second_part_row([row for _, row in typed_rows], header)):
        typed_rows.insert(second - 1, (second, "P2"))
    parts = _parts_by_number([row for _, row in typed_rows], header)
    part, phrase, origins = parts.get(1, 0), list[Syllable](), defaultdict[int, int](int)
    for number, typed in typed_rows:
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
                part = parts[int(found[1])]
            elif relative:
                origins[part] += int(found[2] or found[1] or 0)
        elif printable(row).strip() and not row.lstrip().startswith("#"):
            skipped.add(number, "it is not a note like : 12 4 7 la")
    timed = in_order([line for line in lines if line])
    return Lyrics(timed, melody=tuple(sorted(melody)), remarks=skipped.remarks)


def retime_ultrastar(text: str, tempo: float, semitones: int, sound_name: str | None) -> str:
    """With `sound_name`, it names that file, and none of the original's other sound or video."""
    _check_version(header_of(text))

    def changed(found: re.Match[str]) -> str:
        row = found[0].lstrip("\ufeff")
        mark = found[0].removesuffix(row)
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
