"""TTML, in which music services keep words that are timed by the syllable.

pysubs2 reads this format too, but drops the times of the words.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element, ParseError, fromstring

from rtsep.errors import RtsepError
from rtsep.files.lyrics.text import MAX_CHARACTERS, printable
from rtsep.files.lyrics.words import (
    BACKING,
    MAX_SECONDS,
    Line,
    Lyrics,
    Syllable,
    in_order,
    line_of,
    parts_of,
)

MAX_DEPTH = 32
_ROOT = re.compile(r"<(?:\w{1,20}:)?tt[\s>]")
_NUMBER = r"\d{1,16}(?:\.\d{1,20})?"
_CLOCK = re.compile(rf"(?:(?:(\d{{1,3}}):)?(\d{{1,3}}):)?({_NUMBER})(?::({_NUMBER}))?")
_OFFSET = re.compile(rf"({_NUMBER})(h|ms|m|s|f|t)")
_TIMED_ATTRIBUTE = re.compile(r"""(\s(?:begin|end|dur)\s*=\s*["'])([^"'<>]{1,60})""")
_RATE = re.compile(r"""(frameRate|tickRate)\s*=\s*["']([1-9]\d{0,11})["']""")
_CHOIR = "v1000"  # Apple's name for everybody.


def is_ttml(text: str) -> bool:
    return text.lstrip("\ufeff \t\r\n").startswith("<") and bool(_ROOT.search(text))


def _units_of(text: str) -> dict[str, float]:
    """The length in seconds of each unit that a time may have."""
    rates = {name: int(rate) for name, rate in _RATE.findall(text)}
    frame, tick = 1 / rates.get("frameRate", 30), 1 / rates.get("tickRate", 1)
    return {"h": 3600, "m": 60, "s": 1, "ms": 0.001, "f": frame, "t": tick}


def _seconds_of(time: str, units: dict[str, float]) -> float | None:
    if offset := _OFFSET.fullmatch(time.strip()):
        return min(float(offset[1]) * units[offset[2]], MAX_SECONDS)
    if clock := _CLOCK.fullmatch(time.strip()):
        hours, minutes, seconds, frames = (float(part or 0) for part in clock.groups())
        return min(3600 * hours + 60 * minutes + seconds + frames * units["f"], MAX_SECONDS)
    return None


def _without_namespaces(element: Element, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise RtsepError(f"Its XML is nested deeper than the limit of {MAX_DEPTH}.")
    element.tag = element.tag.rpartition("}")[2]
    element.attrib = {name.rpartition("}")[2]: value for name, value in element.items()}
    for child in element:
        _without_namespaces(child, depth + 1)


@dataclass(frozen=True)
class _Place:
    """What an element inherits from those around it."""

    seconds: float = 0
    end: float = 0
    agent: str = ""
    role: str = ""
    is_timed: bool = False


class _Document:
    def __init__(self, text: str, body: Element) -> None:
        self._units = _units_of(text)
        # The standard counts a time from its parent's start, and music services from the song's.
        self._is_relative = self._starts_too_early(body, 0)

    def _time(self, element: Element, name: str) -> float | None:
        return _seconds_of(element.get(name, ""), self._units)

    def _starts_too_early(self, element: Element, outer_seconds: float) -> bool:
        """Whether anything starts long before the element that holds it."""
        begin = self._time(element, "begin")
        if begin is not None and begin < outer_seconds / 2:
            return True
        children = [child for child in element if child.get("role") != "x-bg"]
        return any(self._starts_too_early(child, begin or outer_seconds) for child in children)

    def place_of(self, element: Element, outer: _Place) -> _Place:
        origin = outer.seconds if self._is_relative else 0
        begin, end, length = (self._time(element, name) for name in ("begin", "end", "dur"))
        seconds = outer.seconds if begin is None else origin + begin
        if end is not None:
            end += origin
        else:
            end = outer.end if length is None else seconds + length
        is_reading = element.get("ruby") in ("text", "textContainer", "delimiter")
        role = "reading" if is_reading else element.get("role", outer.role)
        is_timed = outer.is_timed or begin is not None
        return _Place(seconds, end, element.get("agent", outer.agent), role, is_timed)

    def paragraphs(self, element: Element, outer: _Place) -> Iterator[tuple[Element, _Place]]:
        place = self.place_of(element, outer)
        if element.tag == "p":
            yield element, place
        else:
            for child in element:
                yield from self.paragraphs(child, place)

    def pieces(self, element: Element, place: _Place) -> Iterator[tuple[str, Syllable]]:
        """Each run of text, with its role. Text between timed words takes no time."""
        yield place.role, Syllable(place.seconds, place.end, element.text or "")
        for child in element:
            inner = self.place_of(child, place)
            if child.tag == "span":
                yield from self.pieces(child, inner)
            text = (" " if child.tag == "br" else "") + (child.tail or "")
            seconds = inner.end if child.get("begin") else place.seconds
            yield place.role, Syllable(seconds, seconds, text)


def _joined(pieces: list[Syllable], part: int) -> Line | None:
    """A space between two words belongs to the second, so that the first is not held."""
    syllables, space = [], ""
    for piece in pieces:
        if piece.text.strip():
            syllables.append(piece._replace(text=space + piece.text))
            space = ""
        elif piece.text:
            space = " "
    return line_of(syllables, part)


def parse_ttml(text: str) -> Lyrics:
    if "<!ENTITY" in text:
        raise RtsepError("Its XML defines entities, which lyrics have no use for.")
    try:
        root = fromstring(text.lstrip("\ufeff \t\r\n").rstrip("\0"))
    except (ParseError, ValueError) as error:
        raise RtsepError(f"Its XML is damaged: {printable(str(error))}.") from None
    _without_namespaces(root)
    if (body := root.find("body")) is None:
        return Lyrics()
    document, lines, untimed = _Document(text, body), list[Line](), list[str]()
    paragraphs = list(document.paragraphs(body, _Place()))
    parts = parts_of(place.agent for _, place in paragraphs if place.agent != _CHOIR)
    for paragraph, place in paragraphs:
        by_role: dict[str, list[Syllable]] = {"": [], "x-bg": [], "x-translation": []}
        for role, piece in document.pieces(paragraph, replace(place, role="")):
            if role not in ("reading", "x-roman"):
                by_role.get(role, by_role[""]).append(piece)
        by_word = any(span.get("begin") for span in paragraph.iter("span"))
        part, lead = parts.get(place.agent, 0), None
        for role, pieces in by_role.items():
            line = _joined(pieces, BACKING if role == "x-bg" else part)
            if not line or len(line.text) > MAX_CHARACTERS:
                continue
            if not (by_word or place.is_timed):
                untimed.append(line.text)
            elif role == "x-translation" and lead:
                lines.append(Line(lead.seconds, lead.end, line.text, part=part))
            elif by_word:
                lines.append(line)
            else:
                lines.append(Line(line.seconds, max(line.seconds, place.end), line.text, part=part))
            lead = lead or line
    return Lyrics(in_order(lines)) if lines else Lyrics(untimed=tuple(untimed))


def retime_ttml(text: str, tempo: float) -> str:
    units = _units_of(text)

    def scaled(found: re.Match[str]) -> str:
        if (seconds := _seconds_of(found[2], units)) is None:
            return found[0]
        minutes, thousandths = divmod(round(1000 * seconds / tempo), 60_000)
        return f"{found[1]}{minutes // 60:02}:{minutes % 60:02}:{thousandths / 1000:06.3f}"

    return _TIMED_ATTRIBUTE.sub(scaled, text)
