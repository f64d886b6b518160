"""`.lrc` files, with times for lines or for words."""

import re
from dataclasses import replace

from rtsep.files.lyrics.text import MAX_CHARACTERS, Skipped, narrowed, printable, rows
from rtsep.files.lyrics.words import (
    BACKING,
    Line,
    Lyrics,
    Syllable,
    check_size,
    in_order,
    line_of,
)

_TIME = r" {0,3}(\d{1,4}) ?[:.] ?(\d{1,2})(?:([:.,])(\d{1,6}))?(?:[.,](\d{1,6}))? {0,3}"
_STAMP = re.compile(rf"\s*\[{_TIME}\]")
_ANY_STAMP = re.compile(rf"[<\[]{_TIME}[>\]]")
_TAG = re.compile(r"\s*\[\s*([^\W\d][\w -]{0,30}|#):([^\]]*)\]")
_OFFSET = re.compile(r"([-+]?\d{1,8}(?:[.,]\d{1,9})?)?(?:ms)?")
_HEADING = re.compile(r"\s*\[(?!\s*-?\d+\s*[:.]\s*\d)[^\]]*\]")
_SCALED_TAG = re.compile(rf"(?i)\[ ?(?:offset ?: ?([-+]?\d{{1,8}}(?:\.\d+)?) ?|length ?:{_TIME})\]")
_VOICE = re.compile(rf"\s*(?:<{_TIME}>\s*)?(?P<marker>(?P<voice>[vV]\d{{1,4}}|[MFD男女合]) ?:)")
_BACKING = re.compile(r"(?i)\[bg:((?:[^\[\]]|\[[\d:.]{1,12}\])*)\]?")
_GENDERS = {"M": 1, "F": 2, "D": 0, "男": 1, "女": 2, "合": 0}  # Each holds until the next marker.
_MOST_STAMP_CHARACTERS = 20 * MAX_CHARACTERS


def _seconds_of(stamp: re.Match[str]) -> float:
    first, second, separator, third, fourth = stamp.groups()[-5:]
    if fourth and separator == ":":  # Only with a fraction as well are there hours.
        return 3600 * int(first) + 60 * int(second) + float(f"{third}.{fourth}")
    return round(60 * int(first) + float(f"{second}.{third or 0}"), 3)


def clock(seconds: float) -> str:
    minutes, hundredths = divmod(round(100 * max(0, seconds)), 6000)
    return f"{minutes:02}:{hundredths / 100:05.2f}"


def _lines_of(typed: str, times: list[float], part: int) -> list[Line]:
    """A chorus is written once with several times, and its words are timed for one of them."""
    stamps = list(_ANY_STAMP.finditer(narrowed(typed)))
    starts, stops = [0, *(s.end() for s in stamps)], [*(s.start() for s in stamps), None]
    texts = [typed[start:stop] for start, stop in zip(starts, stops, strict=True)]
    marks = [_seconds_of(stamp) for stamp in stamps]
    own = min(times, key=lambda seconds: abs(seconds - marks[0])) if marks else times[0]
    marks = [own, *marks]
    pieces = zip(marks, [*marks[1:], marks[-1]], texts, strict=True)
    line = line_of((Syllable(*piece) for piece in pieces if piece[2]), part) or Line(own, own, "")
    if texts[0].strip() and len(line.syllables) == 1:
        line = replace(line, syllables=())
    if line.seconds - own < 1:  # Further back, the line's time is only when to show it.
        line = replace(line, seconds=min(own, line.seconds))
    return [line.moved(seconds - own) for seconds in times]


def _backing_lines(typed: str, lead_seconds: float) -> list[Line]:
    """The words of a `[bg:...]`. Without times of their own, they go with the lead's line."""
    stamp = _ANY_STAMP.match(narrowed(typed).lstrip())
    lines = _lines_of(typed, [_seconds_of(stamp) if stamp else lead_seconds], BACKING)
    return [line for line in lines if line.text and len(line.text) <= MAX_CHARACTERS]


def _part_of(voice: str) -> int:
    if voice in _GENDERS:
        return _GENDERS[voice]
    return number if (number := int(voice[1:])) < BACKING else 0  # v1000 is everybody.


def parse_lrc(text: str) -> Lyrics:
    """It has no lines if nothing in the text is timed."""
    lines, skipped, offset_seconds, syllables = list[Line](), Skipped(), 0.0, 0
    lasting_part, lead_seconds = 0, 0.0
    for number, whole_row in enumerate(rows(text), 1):
        typed, backing = _BACKING.sub("", whole_row), _BACKING.findall(whole_row)
        row, times, end = narrowed(typed), list[float](), 0
        while found := _STAMP.match(row, end) or (None if times else _HEADING.match(row, end)):
            if found.re is _STAMP:
                times.append(_seconds_of(found))
            elif (tag := _TAG.match(found[0])) and tag[1].strip().lower() == "offset":
                if offset := _OFFSET.fullmatch("".join(tag[2].split())):
                    offset_seconds = float((offset[1] or "0").replace(",", ".")) / 1000
                else:
                    skipped.add(number, "the offset must be in milliseconds, as in +500")
            end = found.end()
        if not times and (first := _ANY_STAMP.match(row.lstrip())):
            times = [_seconds_of(first)]
        if not times:
            if printable(row[end:]).strip():
                skipped.add(number, "it does not begin with a time like [01:23.45]")
        elif (
            len(row) - end > _MOST_STAMP_CHARACTERS
            or len(_ANY_STAMP.sub("", row[end:])) > MAX_CHARACTERS
        ):
            skipped.add(number, f"it is longer than {MAX_CHARACTERS} characters")
        else:
            syllables += len(times) * len(_ANY_STAMP.findall(row, end))
            check_size(len(lines) + len(times), syllables)
            words, part, lead_seconds = typed[end:], lasting_part, times[0]
            if voice := _VOICE.match(row[end:]):
                words = words[: voice.start("marker")] + words[voice.end() :]
                part = _part_of(voice["voice"])
                lasting_part = part if voice["voice"] in _GENDERS else 0
            lines += _lines_of(words, times, part)
        for words in backing:
            lines += _backing_lines(words[:_MOST_STAMP_CHARACTERS], lead_seconds)
            check_size(len(lines), syllables)
    if {line.part for line in lines if line.text} - {BACKING} == {1}:  # A soloist needs no part.
        lines = [replace(line, part=0) if line.part == 1 else line for line in lines]
    return Lyrics(
        in_order([line.moved(-offset_seconds) for line in lines]), remarks=skipped.remarks
    )


def _written(text: str) -> str:
    """Words that look like a time must not be read back as one."""
    for stamp in _ANY_STAMP.finditer(narrowed(text)):
        text = f"{text[: stamp.start()]}({stamp[0][1:-1]}){text[stamp.end() :]}"
    return text


def to_lrc(lyrics: Lyrics, title: str = "", artist: str = "") -> str:
    """With word times where they are known. A player that knows none still shows the lines."""
    tags = {"ti": title, "ar": artist}
    out = [f"[{k}:{printable(v).replace(']', ')').strip()}]" for k, v in tags.items() if v]
    for index, line in enumerate(lyrics.lines):
        first, *translations = map(_written, line.text.split("\n"))
        if line.syllables:
            first, reached = "", ""
            for seconds, end, text in line.syllables:
                if clock(seconds) != reached:
                    first += f"<{clock(seconds)}>"
                reached = clock(end)
                first += f"{_written(text)}<{reached}>"
        if line.part == BACKING:
            start = "" if line.syllables else f"<{clock(line.seconds)}>"
            out.append(f"[bg:{start}{first.replace('[', '(').replace(']', ')')}]")
            continue
        voice = f"v{line.part}:" if line.part else ""
        out += [f"[{clock(line.seconds)}]{voice}{text}" for text in (first, *translations)]
        following = lyrics.lines[index + 1 : index + 2]
        if not line.syllables and not (following and following[0].seconds <= line.end + 0.01):
            out.append(f"[{clock(line.end)}]")
    return "\n".join([*out, *lyrics.untimed, ""])


def retime_lrc(text: str, tempo: float) -> str:
    def scaled(found: re.Match[str]) -> str:
        if found.re is _ANY_STAMP:
            return f"{found[0][0]}{clock(_seconds_of(found) / tempo)}{found[0][-1]}"
        if found[1]:
            return f"[offset:{round(float(found[1]) / tempo):+}]"
        return f"[length:{clock(_seconds_of(found) / tempo)}]"

    for pattern in (_ANY_STAMP, _SCALED_TAG):
        pieces, done = [], 0
        for found in pattern.finditer(narrowed(text)):
            pieces += [text[done : found.start()], scaled(found)]
            done = found.end()
        text = "".join([*pieces, text[done:]])
    return text
