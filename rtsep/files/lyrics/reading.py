"""Finds a song's lyrics, and tells their format by its content."""

import os
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rtsep.errors import RtsepError
from rtsep.files.code_pages import (
    CODE_PAGES,
    PAGES_OF_LANGUAGES,
    DecodedText,
    decode_text,
    is_text_encoding,
)
from rtsep.files.lyrics.cdg import retime_cdg
from rtsep.files.lyrics.lrc import parse_lrc, retime_lrc
from rtsep.files.lyrics.substation import is_substation, parse_substation, retime_substation
from rtsep.files.lyrics.subtitles import has_cues, parse_subtitles, retime_subtitles
from rtsep.files.lyrics.text import (
    MAX_BYTES,
    MAX_CHARACTERS,
    Skipped,
    naming,
    printable,
    read_bytes,
    rows,
)
from rtsep.files.lyrics.ttml import is_ttml, parse_ttml, retime_ttml
from rtsep.files.lyrics.ultrastar import header_of, parse_ultrastar, retime_ultrastar
from rtsep.files.lyrics.words import Lyrics, Syllable, check_size, in_order, line_of

TIMED_SUFFIXES = (".lrc", ".elrc", ".ttml", ".ass", ".ssa", ".srt", ".vtt")
SUFFIXES = (*TIMED_SUFFIXES, ".txt")
COMPANION_SUFFIXES = (*SUFFIXES, ".cdg")
LANGUAGE = re.compile(r"\.[a-z]{2,3}(?:[-_][a-z0-9]{2,12}){0,3}(?:\.(?:default|forced|sdh|cc))?$")
"""What downloaders and media servers put before a subtitle's suffix, as in `clip.en-GB.vtt`."""

_NAMED_ENCODING = re.compile(
    rb"""(?im)(?:^[ \t]*#[ \t]*ENCODING[ \t]*:[ \t]*|\A<\?xml[^>]{1,80}encoding=["'])"""
    rb"([\w-]{1,30})"
)
_NAMED_LANGUAGE = re.compile(rb"(?im)^[ \t]*#[ \t]*LANGUAGE[ \t]*:[ \t]*([a-z]{1,30})[ \t\r]*$")
_HEADING = re.compile(
    r"(?i)\[[^\]]*\]|\(?(?:intro|outro|verse|(?:pre-?)?chorus|refrain|bridge)(?: ?\d+)?(?:\)|:)"
    r"|(?:verse|chorus)(?: ?\d+)?"
)


def folded(name: str) -> str:
    """A file's name, as systems that ignore case and composition compare it."""
    return unicodedata.normalize("NFC", name).casefold()


def beside(song: Path, *suffixes: str) -> Path | None:
    """The file with a song's name and the first of these suffixes, in any letter case.

    Failing that, timed words may have a language in their name.
    """
    with suppress(OSError, ValueError):
        there = {folded(n): n for n in os.listdir(song.parent) if n.lower().endswith(suffixes)}
        for suffix in suffixes:
            for stem in (song.stem, song.name, song.stem.removesuffix(".stem")):
                name = there.get(folded(stem + suffix))
                if name and (path := song.with_name(name)).is_file():
                    return path
        for suffix in (suffix for suffix in suffixes if suffix in TIMED_SUFFIXES):
            # A video site marks the language that is really sung as "-orig".
            for key in sorted(there, key=lambda key: ("-orig." not in key, key)):
                stem = LANGUAGE.sub("", key.removesuffix(suffix))
                if stem == folded(song.stem) and (path := song.with_name(there[key])).is_file():
                    return path
    return None


def find_lyrics(song: Path) -> Path | None:
    return beside(song, *SUFFIXES)


def _parse_plain(text: str) -> Lyrics:
    kept, skipped = [], Skipped()
    for number, typed in enumerate(rows(text), 1):
        if len(row := printable(typed).strip()) > MAX_CHARACTERS:
            skipped.add(number, f"it is longer than {MAX_CHARACTERS} characters")
        elif row and not _HEADING.fullmatch(row):
            kept.append(row)
    check_size(len(kept), 0)
    return Lyrics(untimed=tuple(kept), remarks=skipped.remarks)


def parse_lyrics(text: str) -> Lyrics:
    """Text in any of the formats, as from a file, a tag or the clipboard."""
    if len(text) > MAX_BYTES:
        raise RtsepError(f"It is larger than the limit of {MAX_BYTES // 2**20} MB.")
    if is_ttml(text):
        lyrics = parse_ttml(text)
    elif is_substation(text):
        lyrics = parse_substation(text)
    elif header_of(text):
        lyrics = parse_ultrastar(text)
    elif has_cues(text):
        lyrics = parse_subtitles(text)
    else:
        lyrics = parse_lrc(text) or _parse_plain(text)
    if not lyrics:
        raise RtsepError(" ".join(["It has no words.", *lyrics.remarks[:1]]))
    return lyrics


def decode_lyrics(data: bytes, code_page: str | None = None) -> DecodedText:
    """A file that is not Unicode is read in `code_page`, or else in the one that it names."""
    if not code_page and (named := _NAMED_ENCODING.search(data)):
        name = named[1].decode()
        code_page = name if is_text_encoding(name) else None
    language = _NAMED_LANGUAGE.search(data)
    if page := language and PAGES_OF_LANGUAGES.get(language[1].decode().lower()):
        return decode_text(data, code_page, among=[page])
    return decode_text(data, code_page)


def read_lyrics(path: Path, code_page: str | None = None) -> Lyrics:
    """`code_page` names the encoding to use if the file is not Unicode."""
    with naming("lyrics", path):
        text, encoding, is_guess = decode_lyrics(read_bytes(path), code_page)
        lyrics = parse_lyrics(text)
    if is_guess:
        language = CODE_PAGES.get(encoding, encoding)
        remark = f"{printable(path.name)} is not Unicode, and was read as {language} ({encoding})."
        return replace(lyrics, remarks=(remark, *lyrics.remarks), guessed_encoding=encoding)
    if "\ufffd" in text:
        return replace(lyrics, remarks=("Some of its letters are damaged.", *lyrics.remarks))
    return lyrics


def from_timed_tag(entries: Sequence[tuple[float, str]]) -> Lyrics:
    """ID3's timed lyrics: an entry is a line, or a syllable if some entries break a line."""
    check_size(0, len(entries))
    breaks = [text[:1] in ("\r", "\n") for _, text in entries]
    for index, (_, text) in enumerate(entries[:-1]):
        breaks[index + 1] |= text[-1:] in ("\r", "\n")
    by_syllable, phrases = any(breaks[1:]), list[list[Syllable]]()
    for (seconds, text), new in zip(entries, breaks, strict=True):
        if new or not by_syllable or not phrases:
            phrases.append([])
        elif phrases[-1]:
            phrases[-1][-1] = phrases[-1][-1]._replace(end=seconds)
        phrases[-1].append(Syllable(seconds, seconds, text[:MAX_CHARACTERS]))
    lines = [line for line in map(line_of, phrases) if line and len(line.text) <= MAX_CHARACTERS]
    if all(len(line.syllables) == 1 for line in lines):
        lines = [replace(line, syllables=()) for line in lines]
    return Lyrics(in_order(lines))


def retimed(
    data: bytes,
    suffix: str,
    tempo: float,
    semitones: float = 0,
    sound_name: str | None = None,
    code_page: str | None = None,
) -> bytes:
    """A file's content for the song at another tempo and key. All else in it stays as it is.

    `sound_name` is the new sound's file name, which an UltraStar file must give.
    """
    if suffix.lower() == ".cdg":
        return data if tempo == 1 else retime_cdg(data, tempo)
    text, encoding, is_guess = decode_lyrics(data, code_page)
    if is_guess and (sound_name or "").isascii():  # A wrong guess must change no byte.
        text, encoding = data.decode("latin-1"), "latin-1"
    if header_of(text):
        text = retime_ultrastar(text, tempo, round(semitones), sound_name)
    elif tempo == 1:
        return data
    elif is_ttml(text):
        text = retime_ttml(text, tempo)
    elif is_substation(text):
        text = retime_substation(text, tempo)
    else:
        text = retime_subtitles(text, tempo) if has_cues(text) else retime_lrc(text, tempo)
    try:
        return text.encode(encoding)
    except UnicodeError:  # The new name has letters that the file's code page lacks.
        text = re.sub(r"(?im)^#ENCODING:[^\r\n]*", "#ENCODING:UTF8", text)
        return text.encode(errors="replace")
