"""The words of songs, in the formats that people have them in."""

from rtsep.files.lyrics.lrc import to_lrc
from rtsep.files.lyrics.reading import beside, find_lyrics, parse_lyrics, read_lyrics, retimed
from rtsep.files.lyrics.words import Line, Lyrics, Note, Syllable

__all__ = [
    "Line",
    "Lyrics",
    "Note",
    "Syllable",
    "beside",
    "find_lyrics",
    "parse_lyrics",
    "read_lyrics",
    "retimed",
    "to_lrc",
]
