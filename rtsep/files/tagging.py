"""Puts tags, covers and chapters where each container's players look for them."""

import base64
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import IO, Any

import av

from rtsep.files import id3, mp4
from rtsep.files.covers import FRONT, Cover
from rtsep.files.tags import ID3_NAMES, Chapter, Tags, entry_of, plain_name

_ID3_FIRST = ("mp3", "adts")
_ID3_CHUNK = ("wav", "aiff")
_VORBIS = ("flac", "ogg", "opus")
_VORBIS_NAMES = {"key": "INITIALKEY"}
_OWN_NAMES = {
    "matroska": {"key": "INITIAL_KEY"},
    "webm": {"key": "INITIAL_KEY"},
    "asf": {"key": "WM/InitialKey", "bpm": "WM/BeatsPerMinute", "lyrics": "WM/Lyrics"},
}
_MP4_BY_FFMPEG = set(
    "title artist album album_artist composer date comment genre copyright grouping lyrics "  # noqa: SIM905
    "description synopsis show episode_id network keywords episode_sort season_number media_type "
    "hd_video gapless_playback compilation track disc location creation_time bpm".split()
)
_MP4_SORTING = {
    "titlesort": b"sonm",
    "artistsort": b"soar",
    "albumsort": b"soal",
    "albumartistsort": b"soaa",
    "composersort": b"soco",
}
_BROADCAST_NAMES = {
    "comment": "description",
    "encoded_by": "originator",
    "date": "origination_date",
    "creation_time": "origination_time",
}
_NOT_WORTH_A_NOTE = {"length", "creation_time", "gapless_playback", "compilation"}


class _Shifted:
    """A file that seems to start at its present position."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._start, self.write = file, file.tell(), file.write

    def tell(self) -> int:
        return self._file.tell() - self._start

    def seek(self, offset: int, whence: int = 0) -> int:
        return (
            self._file.seek(offset + self._start if whence == 0 else offset, whence) - self._start
        )


def _to_lrc(timed: list[tuple[float, str]]) -> str:
    by_syllable, text = any(words.startswith(("\n", "\r")) for _, words in timed), ""
    for seconds, words in timed:
        minutes, hundredths = divmod(round(100 * seconds), 6000)
        stamp = f"{minutes:02}:{hundredths / 100:05.2f}"
        in_line = by_syllable and text and not words.startswith(("\n", "\r"))
        text += (f"<{stamp}>" if in_line else f"\n[{stamp}]") + words.strip("\r\n")
    return text.lstrip()


def _id3_tag(tags: Tags) -> bytes:
    """The original's frames as they are, and new ones for what they do not say."""
    version, frames = tags.id3_tag.version, list(tags.id3_tag.frames)
    said = {entry[0] for frame in frames if (entry := entry_of(frame))}
    for name, value in tags.text.items():
        if name == "date" and name not in said and version == 3:
            frames.append(id3.text_frame("TYER", value[:4]))
            if len(value) >= 10 and (value[8:10] + value[5:7]).isdigit():
                frames.append(id3.text_frame("TDAT", value[8:10] + value[5:7]))
        elif name not in said:
            frame_name = ID3_NAMES.get(name, "TXXX")
            frames.append(id3.text_frame(frame_name, value, name if frame_name == "TXXX" else ""))
    frames += [id3.picture_frame(c.image, c.mime, c.kind, n) for n, c in enumerate(tags.covers)]
    return id3.to_bytes(id3.Tag(version, frames + id3.chapter_frames(tags.chapters, version)))


def append_chunk(file: IO[bytes], name: bytes, content: bytes) -> None:
    """To a finished WAV or AIFF."""
    file.seek(0)
    kind, end = file.read(4), file.seek(0, 2)
    order = ">" if kind == b"FORM" else "<"
    chunk = struct.pack(f"{order}4sI", name, len(content)) + content + bytes(len(content) % 2)
    size = end + end % 2 + len(chunk) - 8
    if kind == b"RF64" or size < 2**32:
        file.write(bytes(end % 2) + chunk)
        file.seek(20 if kind == b"RF64" else 4)
        file.write(struct.pack("<Q" if kind == b"RF64" else f"{order}I", size))


def _picture_comment(cover: Cover) -> str:
    """Ogg keeps its cover in a comment: a FLAC picture block, in base 64."""
    head = struct.pack(">2I", cover.kind, len(cover.mime)) + cover.mime.encode()
    sizes = struct.pack(">6I", 0, cover.width, cover.height, 24, 0, len(cover.image))
    return base64.b64encode(head + sizes + cover.image).decode()


class Tagger:
    """FFmpeg writes what it can. The rest goes in before it starts, or after it ends."""

    def __init__(self, tags: Tags, container: str) -> None:
        self._container, self._wanted = container, tags
        if container not in _ID3_FIRST + _ID3_CHUNK:
            text, lrc = dict(tags.text), _to_lrc(tags.timed_lyrics)
            text |= {"syncedlyrics" if "lyrics" in text else "lyrics": lrc} if lrc else {}
            self._wanted = replace(tags, text=text, id3_tag=id3.Tag())
            front_first = sorted(tags.covers, key=lambda cover: cover.kind != FRONT)
            tags = replace(self._wanted, covers=list(filter(None, map(Cover.plain, front_first))))
        self._tags = tags

    @property
    def has_tags(self) -> bool:
        return bool(self._wanted.text or self._wanted.covers or self._wanted.chapters)

    @property
    def options(self) -> dict[str, str]:
        """For the muxer."""
        if self._container == "wav" and "time_reference" in self._tags.text:
            return {"write_bext": "1"}
        return {"id3v2_version": "0"} if self._container == "mp3" else {}

    def begin(self, file: IO[bytes]) -> Any:
        """Return the file for FFmpeg to write to."""
        if self._container not in _ID3_FIRST:
            return file
        file.write(_id3_tag(self._tags))
        return _Shifted(file)

    def _metadata(self) -> dict[str, str]:
        text, container = dict(self._tags.text), self._container
        if container in _VORBIS:
            text = {_VORBIS_NAMES.get(n, n.upper()): value for n, value in text.items()}
            text = {n: value for n, value in text.items() if n.isascii() and "=" not in n}
            for number, (seconds, _, title) in enumerate(self._tags.chapters[:1000]):
                minutes, milliseconds = divmod(round(1000 * seconds), 60_000)
                start = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
                text |= {f"CHAPTER{number:03}": start, f"CHAPTER{number:03}NAME": title}
            if container != "flac" and self._tags.covers:
                text["METADATA_BLOCK_PICTURE"] = _picture_comment(self._tags.covers[0])
        elif container == "mp4":
            with suppress(KeyError, ValueError, OverflowError):
                text["tmpo"] = str(round(float(text["bpm"])))
        elif container == "wav":
            text |= {new: text[old] for old, new in _BROADCAST_NAMES.items() if old in text}
        elif container == "aiff":  # Its own chunks of text have no encoding. ID3 has it all.
            return {}
        return {_OWN_NAMES.get(container, {}).get(n, n): value for n, value in text.items()}

    def describe(self, output: Any) -> list[Any]:
        """Call it once the other streams are added. Return the covers' packets."""
        output.metadata.update(self._metadata())
        if self._container in ("mp4", "mov", "matroska", "webm", "asf"):
            unit, marks = Fraction(1, 1000), list(self._tags.chapters)
            if self._container in ("mp4", "mov") and marks and marks[0].start_seconds:
                marks.insert(0, Chapter(0, marks[0].start_seconds, ""))  # Theirs leave no gaps.
            chapters = [
                {"id": n, "start": round(start / unit), "end": round(max(start, end) / unit)}
                | {"time_base": unit, "metadata": {"title": title}}
                for n, (start, end, title) in enumerate(marks, 1)
            ]
            output.set_chapters(chapters)
        return list(self._add_covers(output))

    def _add_covers(self, output: Any) -> Iterator[Any]:
        for number, cover in enumerate(self._tags.covers):
            if self._container == "matroska":
                suffix = ".png" if cover.codec == "png" else ".jpg"
                name = f"cover-{number + 1}{suffix}" if number else f"cover{suffix}"
                output.add_attachment(name, cover.mime, cover.image)
            elif self._container in ("flac", "mp4"):
                stream = output.add_mux_stream(cover.codec, width=cover.width, height=cover.height)
                stream.disposition = av.stream.Disposition.attached_pic
                stream.metadata["comment"] = "Cover (front)" if cover.kind == FRONT else "Other"
                packet: Any = av.Packet(cover.image)
                packet.stream, packet.time_base, packet.pts = stream, Fraction(1, 90_000), 0
                yield packet

    def end(self, file: IO[bytes]) -> None:
        """Once FFmpeg has closed its container."""
        if self._container in _ID3_CHUNK and (tag := _id3_tag(self._tags)):
            append_chunk(file, b"ID3 " if self._container == "aiff" else b"id3 ", tag)
        elif self._container == "mp3":
            file.seek(0, 2)
            file.write(self._tags.old_id3)
        elif self._container == "mp4":
            items = (
                mp4.text_item(_MP4_SORTING[name], value)
                if name in _MP4_SORTING
                else mp4.free_item("initialkey" if name == "key" else name, value)
                for name, value in self._tags.text.items()
                if name not in _MP4_BY_FFMPEG
            )
            mp4.add_items(file, b"".join(items))

    def missing(self, saved: Tags) -> list[str]:
        """What did not come through, given what the saved file turned out to hold."""

        def folded(name: str) -> str:
            return plain_name(name).casefold().replace(" ", "_")

        wanted, held = self._wanted, {*map(folded, saved.text), *_NOT_WORTH_A_NOTE}
        held |= {"description"} if "comment" in held else set()
        names = [name for name in wanted.text if folded(name) not in held]
        lost_covers = len(wanted.covers) - len(saved.covers)
        lost = []
        if lost_covers > 0:
            lost.append(f"{lost_covers} covers" if lost_covers > 1 else "a cover")
        if len(saved.chapters) < len(wanted.chapters):
            lost.append("the chapters")
        if names:
            lost.append(f"the {'tags' if len(names) > 1 else 'tag'} {', '.join(names)}")
        return lost
