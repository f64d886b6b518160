"""The words in a video's own subtitle tracks."""

from contextlib import suppress
from typing import Any

import av

from rtsep.files.lyrics import Lyrics
from rtsep.files.lyrics.substation import Dialogue, from_dialogues
from rtsep.files.lyrics.words import check_size
from rtsep.files.reading import AudioFile

_TEXT_CODECS = ("ass", "ssa", "srt", "subrip", "webvtt", "mov_text", "text")
_FIELDS = 9  # Of an event as FFmpeg gives it. The fourth is the actor, and the last is the text.
MAX_TRACKS = 8


def text_tracks(container: Any) -> list[Any]:
    """The default track comes first. Tracks of pictures, as on DVDs, are left out."""
    tracks = [
        stream
        for stream in container.streams.subtitles
        if stream.codec_context and stream.codec_context.name in _TEXT_CODECS
    ]
    tracks.sort(key=lambda stream: not stream.disposition & av.stream.Disposition.default)
    return tracks[:MAX_TRACKS]


def read_subtitle_tracks(file: AudioFile) -> list[Lyrics]:
    """This reads through the whole file, if it has any such track."""
    dialogues: dict[int, list[Dialogue]] = {}
    with file.demuxer() as container, suppress(av.FFmpegError, OSError):
        tracks = text_tracks(container)
        dialogues = {track.index: [] for track in tracks}
        for packet in container.demux(tracks) if tracks else ():
            if packet.pts is None or not packet.size:
                continue
            found = dialogues[packet.stream.index]
            check_size(len(found), 0)
            seconds = float(packet.pts * packet.time_base) - file.start_seconds
            end = seconds + float((packet.duration or 0) * packet.time_base)
            with suppress(av.FFmpegError):
                for subtitle in packet.decode():
                    fields = subtitle.ass.decode(errors="replace").split(",", _FIELDS - 1)
                    if len(fields) == _FIELDS:
                        found.append(Dialogue(seconds, end, fields[3], fields[-1]))
    return [from_dialogues(found) for found in dialogues.values()]
