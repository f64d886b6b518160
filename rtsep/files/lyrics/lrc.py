"""`.lrc` files, with times for lines or for words."""

import re
from dataclasses import replace

from rtsep.files.lyrics.text import MAX_CHARACTERS, Skipped, narrowed, printable, rows
from rtsep.files.lyrics.words import Line, Lyrics, Syllable, check_size, in_order, line_of

_TIME = r" {0,3}(\d{1,4}) ?[:.] ?(\d{1,2})(?:([:.,])(\d{1,6}))?(?:[.,](\d{1,6}))? {0,3}"
_STAMP = re.compile(rf"\s*\[{_TIME}\]")
_ANY_STAMP = re.compile(rf"[<\[]{_TIME}[>\]]")
_TAG = re.compile(r"\s*\[\s*([^\W\d][\w -]{0,30}|#):([^\]]*)\]")
_OFFSET = re.compile(r"([-+]?\d{1,8}(?:[.,]\d{1,9})?)?(?:ms)?")
_HEADING = re.compile(r"\s*\[(?!\s*-?\d+\s*[:.]\s*\d)[^\]]*\]")
_SCALED_TAG = re.compile(rf"(?i)\[ ?(?:offset ?: ?([-+]?\d{{1,8}}(?:\.\d+)?) ?|length ?:{_TIME})\]")
_MOST_STAMP_CHARACTERS = 20 * MAX_CHARACTERS


def _seconds_of(stamp: re.Match[str]) -> float:
    first, second, separator, third, fourth = stamp.groups()[-5:]
    if fourth and separator == ":":  # Only with a fraction as well are there hours.
        return 3600 * int(first) + 60 * int(second) + float(f"{third}.{fourth}")
    return round(60 * int(first) + float(f"{second}.{third or 0}"), 3)


def clock(seconds: float) -> str:
    minutes, hundredths = divmod(round(100 * max(0, seconds)), 6000)
    return f"{minutes:02}:{hundredths / 100:05.2f}"


def _lines_of(typed: str, times: list[float]) -> list[Line]:
    """A chorus is written once with several times, and its words are timed for one of them."""
    stamps = list(_ANY_STAMP.finditer(narrowed(typed)))
    starts, stops = [0, *(s.end() for s in stamps)], [*(s.start() for s in stamps), None]
    texts = [typed[start:stop] for start, stop in zip(starts, stops, strict=True)]
    marks = [_seconds_of(stamp) for stamp in stamps]
    own = min(times, key=lambda seconds: abs(seconds - marks[0])) if marks else times[0]
    marks = [own, *marks]
    pieces = zip(marks, [*marks[1:], marks[-1]], texts, strict=True)
    line = line_of(Syllable(*piece) for piece in pieces if piece[2]) or Line(own, own, "")
    if texts[0].strip() and len(line.syllables) == 1:
        line = replace(line, syllables=())
    if line.seconds - own < 1:  # Further back, the line's time is only when to show it.
        line = replace(line, seconds=min(own, line.seconds))
    return [line.moved(seconds - own) for seconds in times]


def parse_lrc(text: str) -> Lyrics:
    """It has no lines if nothing in the text is timed."""
    lines, skipped, offset_seconds, syllables = list[Line](), Skipped(), 0.0, 0
    for number, typed in enumerate(rows(text), 1):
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
            lines += _lines_of(typed[end:], times)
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
                first += f"<{clock(seconds)}>" * (clock(seconds) != reached)
                reached = clock(end)
                first += f"{_written(text)}<{reached}>"
        out += [f"[{clock(line.seconds)}]{text}" for text in (first, *translations)]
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
