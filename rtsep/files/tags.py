"""What a file says of its sound, in one form for every container, and how it follows a change."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import IO, Any, NamedTuple, Self

from rtsep.files import id3, mp4
from rtsep.files.changes import Change
from rtsep.files.code_pages import decode_names
from rtsep.files.covers import FRONT, Cover
from rtsep.files.lyrics import retimed
from rtsep.music.keys import transposed_key

ID3_NAMES = {
    "title": "TIT2",
    "artist": "TPE1",
    "album": "TALB",
    "album_artist": "TPE2",
    "track": "TRCK",
    "disc": "TPOS",
    "date": "TDRC",
    "genre": "TCON",
    "composer": "TCOM",
    "lyricist": "TEXT",
    "conductor": "TPE3",
    "remixer": "TPE4",
    "grouping": "TIT1",
    "subtitle": "TIT3",
    "publisher": "TPUB",
    "copyright": "TCOP",
    "encoded_by": "TENC",
    "encoder": "TSSE",
    "language": "TLAN",
    "isrc": "TSRC",
    "compilation": "TCMP",
    "titlesort": "TSOT",
    "artistsort": "TSOP",
    "albumsort": "TSOA",
    "albumartistsort": "TSO2",
    "composersort": "TSOC",
    "bpm": "TBPM",
    "key": "TKEY",
    "length": "TLEN",  # In milliseconds.
    "comment": "COMM",
    "lyrics": "USLT",
}
_NAME_OF_FRAME = {frame: name for name, frame in ID3_NAMES.items()} | {"TYER": "date"}
_OTHER_NAMES = {frame.lower(): name for frame, name in _NAME_OF_FRAME.items()} | {
    "albumartist": "album_artist",
    "album artist": "album_artist",
    "part_number": "track",
    "initialkey": "key",
    "initial_key": "key",
    "initial key": "key",
    "wm/initialkey": "key",
    "wm/beatsperminute": "bpm",
    "wm/lyrics": "lyrics",
    "wm/year": "date",
    "tmpo": "bpm",
    "unsyncedlyrics": "lyrics",
    "unsynced lyrics": "lyrics",
    "sort_name": "titlesort",
    "sort_artist": "artistsort",
    "sort_album": "albumsort",
    "sort_album_artist": "albumartistsort",
    "sort_composer": "composersort",
}
_PLAIN_NAMES = {*ID3_NAMES, "syncedlyrics", "description"}
_FILLED_IN = ("title", "artist", "album", "date", "genre", "track", "comment", "copyright")

_STALE = re.compile(  # They describe the old file's bytes or its loudness.
    r"encoder$|software$|encoder_options|encoding params|major_brand|minor_version"
    r"|compatible_brands"
    r"|handler_name|vendor_id|duration|bps|number_of_|_statistics|id3v2_priv|replaygain|r128"
    r"|mp3gain|itunsmpb|itunnorm|acoustid_fingerprint|waveformatextensible|wm/peakvalue"
    r"|wm/averagelevel|wmfsdk|isvbr|deviceconformance|aspectratio|serato.?(autogain|overview)",
    re.IGNORECASE,
)
_TIMED = re.compile(r"cuesheet|loop_?(start|end|length)|serato|traktor|time_reference", re.I)
_STALE_FRAMES = {"RVA2", "RVAD", "RGAD", "EQU2", "EQUA", "MLLT", "ASPI", "SEEK", "TSIZ", "AENC"}
_REBUILT_FRAMES = {"APIC", "CHAP", "CTOC"}
_TIMED_FRAMES = {"ETCO", "SYTC", "POSS", "GEOB", "PRIV"}  # DJs' cue points are in the last two.
_GAIN_TAGS = (("r128_track_gain", -23, 1 / 256), ("replaygain_track_gain", -18, 1))
_GAIN = re.compile(r"([-+]?\d{1,6}(?:[.,]\d{1,20})?) ?(?:dB|LU)?", re.IGNORECASE)
_LRC_STAMP = re.compile(r"\[\d+:\d\d")


class Chapter(NamedTuple):
    start_seconds: float
    end_seconds: float
    title: str


def plain_name(name: str) -> str:
    """Ours for a tag that we know. Any other keeps its spelling."""
    lower = "lyrics" if name.lower().startswith("lyrics-") else name.lower()
    return _OTHER_NAMES.get(lower) or (lower if lower in _PLAIN_NAMES else name)


def cleaned(metadata: Mapping[str, str]) -> dict[str, str]:
    """FFmpeg's tags, as real text, without those that no longer hold in a new file."""
    pairs = (
        [decode_names(text.encode(errors="surrogateescape")) for text in pair]
        for pair in metadata.items()
    )
    return {name: value for name, value in pairs if value and not _STALE.match(name)}


def stated_loudness(metadata: Mapping[str, str]) -> float | None:
    """The loudness in LUFS that a ReplayGain or Opus tag implies.

    iTunes' Sound Check tag is left out, because it can be 3 LU or more from the true loudness.
    """
    tags = {name.lower(): value for name, value in metadata.items()}
    candidates = []
    for name, reference_lufs, db_per_unit in _GAIN_TAGS:
        if gain := _GAIN.fullmatch(tags.get(name, "").strip()):
            candidates.append(reference_lufs - db_per_unit * float(gain[1].replace(",", ".")))
    return next((lufs for lufs in candidates if -60 < lufs < 20), None)


def entry_of(frame: id3.Frame) -> tuple[str, str] | None:
    """The name and value of a frame that holds text."""
    if not frame.name.startswith("T") and frame.name not in ("COMM", "USLT"):
        return None
    description, value = id3.text_of(frame)
    if frame.name == "TXXX" or (frame.name == "COMM" and description):
        return plain_name(description), value
    return _NAME_OF_FRAME.get(frame.name, frame.name), value


def _changed(name: str, value: str, change: Change, seconds: float) -> str | None:
    """None for a tag that is stale and cannot be put right."""
    if name == "key" and change.semitones:
        return transposed_key(value, change.semitones)
    if name.lower() in ("bpm", "fbpm") and change.tempo != 1:
        with suppress(ValueError, OverflowError):
            decimals = len(value.partition(".")[2])
            return f"{float(value) * change.tempo:.{decimals}f}"
        return None
    if name == "length" and change.moves_times and value.isdigit():
        return str(round(1000 * seconds))
    if name.endswith("lyrics") and change.moves_times and _LRC_STAMP.search(value):
        return None if change.cuts else retimed(value.encode(), ".lrc", change.tempo).decode()
    return None if change.moves_times and _TIMED.match(name) else value


def _changed_frame(frame: id3.Frame, change: Change, seconds: float) -> id3.Frame | None:
    if entry := entry_of(frame):
        if (value := _changed(*entry, change, seconds)) in (None, entry[1]):
            return None if value is None else frame
        return id3.text_frame(frame.name, str(value), id3.text_of(frame)[0], frame.body[1:4])
    if frame.name == "SYLT" and change.moves_times:
        timed = [(change.place(s), text) for s, text in id3.timed_text_of(frame) if change.holds(s)]
        return id3.timed_text_frame(timed, frame) if timed else None
    return None if change.moves_times and frame.name in _TIMED_FRAMES else frame


@dataclass(frozen=True)
class Tags:
    text: Mapping[str, str] = field(default_factory=dict)  # By `plain_name`.
    covers: Sequence[Cover] = ()
    chapters: Sequence[Chapter] = ()
    id3_tag: id3.Tag = field(default_factory=id3.Tag)  # For another ID3 tag to keep its frames.
    old_id3: bytes = b""
    loudness_lufs: float | None = None  # As a tag states it. It is never written to a new file.

    @property
    def cover(self) -> Cover | None:
        return min(self.covers, key=lambda cover: cover.kind != FRONT, default=None)

    @property
    def timed_lyrics(self) -> list[tuple[float, str]]:
        """Seconds and words, from ID3. Where they are syllables, a newline starts each line."""
        found = (id3.timed_text_of(frame) for frame in self.id3_tag.frames if frame.name == "SYLT")
        return next(filter(None, found), [])

    def saying(self, text: Mapping[str, str]) -> Self:
        """With these in place of what it says under the same names."""
        frames = [f for f in self.id3_tag.frames if (entry_of(f) or ("",))[0] not in text]
        id3_tag = id3.Tag(self.id3_tag.version, frames)
        return replace(self, text={**self.text, **text}, id3_tag=id3_tag)

    def after(self, change: Change, seconds: float) -> Self:
        """For a saved sound of this length."""
        text = {name: _changed(name, value, change, seconds) for name, value in self.text.items()}
        frames = (_changed_frame(frame, change, seconds) for frame in self.id3_tag.frames)
        chapters = [
            Chapter(change.place(start), change.place(end), title)
            for start, end, title in self.chapters
            if change.holds(start) or start < change.span[0] < end
        ]
        return replace(
            self,
            text={name: value for name, value in text.items() if value is not None},
            chapters=chapters,
            id3_tag=id3.Tag(self.id3_tag.version, list(filter(None, frames))),
        )


def read_own_tags(file: IO[bytes]) -> Tags:
    """What FFmpeg reads only in part: ID3, and the BPM of an MP4. This moves the position."""
    tag, old_tag, text, frames = id3.find(file), id3.find_old(file), dict[str, str](), []
    for frame in tag.frames:
        name, value = entry_of(frame) or ("", "")
        if frame.name not in _STALE_FRAMES | _REBUILT_FRAMES and not _STALE.match(name):
            frames.append(frame)
            text = {name: value} | text if name and value else text
    text = {name: value for name, value in id3.old_text(old_tag).items() if value} | text
    if bpm := mp4.read_bpm(file):
        text["bpm"] = str(bpm)
    covers = [Cover(*id3.picture_of(frame)) for frame in tag.frames if frame.name == "APIC"]
    return Tags(text, covers, (), id3.Tag(tag.version, frames), old_tag)


def with_containers_tags(own: Tags, container: Any, track: Any, covers: list[Cover]) -> Tags:
    """Add what FFmpeg found. Only Ogg keeps a song's tags on its track."""
    metadata = cleaned(track.metadata if container.format.name == "ogg" else container.metadata)
    text = {plain_name(name): value for name, value in metadata.items()}
    if len(lyrics := [v for name, v in metadata.items() if plain_name(name) == "lyrics"]) > 1:
        timed, *_, text["lyrics"] = sorted(lyrics, key=lambda value: not _LRC_STAMP.search(value))
        text |= {"syncedlyrics": timed} if _LRC_STAMP.search(timed) else {}
    if own.id3_tag.frames and container.format.name in ("mp3", "aac", "aiff"):
        text = {name: value for name, value in text.items() if name in _FILLED_IN}
    numbered_genre = re.fullmatch(r"\(?\d+\)?.*", own.text.get("genre", "")) and "genre" in text
    text |= {n: v for n, v in own.text.items() if not (n == "genre" and numbered_genre)}
    chapters = [
        Chapter(
            chapter["start"] * float(chapter["time_base"] or 0),
            chapter["end"] * float(chapter["time_base"] or 0),
            cleaned(chapter["metadata"]).get("title", ""),
        )
        for chapter in container.chapters()
    ]
    lufs = stated_loudness({**container.metadata, **track.metadata})
    covers = list(own.covers) or covers
    return replace(own, text=text, covers=covers, chapters=chapters, loudness_lufs=lufs)
