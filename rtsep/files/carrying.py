"""Carries a video's picture, subtitles and other sound tracks over to the file that is saved."""

import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import IO, Any

import av

from rtsep.files import matroska
from rtsep.files.changes import Change
from rtsep.files.reading import is_picture
from rtsep.files.tags import cleaned
from rtsep.files.timeline import LONGEST_GAP_SECONDS, LONGEST_OVERLAP_SECONDS

_MATROSKA = ("matroska", "webm")
_TEXT_CODECS = {"mp4": "mov_text", "mov": "mov_text", "matroska": "subrip", "webm": "webvtt"}
_PICTURE_CODECS = {"webm": "libvpx-vp9", "mpeg": "mpeg2video", "avi": "mpeg4", "asf": "msmpeg4"}
_ONLY_CODECS = {  # These muxers take any stream, and write what no player can read.
    "mpeg": ("mpeg1video", "mpeg2video", "mp2", "mp3", "ac3", "dvdsub"),
    "mpegts": (
        *("mpeg1video", "mpeg2video", "mpeg4", "h264", "hevc"),
        *("mp2", "mp3", "aac", "ac3", "eac3", "dvbsub"),
    ),
    "avi": ("mpeg4", "msmpeg4", "msmpeg4v2", "mjpeg", "dvvideo", "huffyuv", "mp3", "ac3"),
    "asf": ("wmv1", "wmv2", "wmv3", "vc1", "msmpeg4", "msmpeg4v2", "wmav2"),
}
_QUALITY = {
    "libx264": {"crf": "18", "preset": "veryfast"},
    "libvpx-vp9": {"crf": "24", "b": "0", "cpu-used": "5", "row-mt": "1"},
}
_FIXED_QUANTISER = {"qmin": "3", "qmax": "3"}
_MPEG_RATES = [Fraction(24000, 1001), 24, 25, Fraction(30000, 1001), 30, 50, 60]

Route = Callable[[Any], Iterable[Any]]
"""Takes a packet of the original, and gives those to write for it."""


def _fraction(ratio: Any) -> Fraction:
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


class _Clock:
    """Scales a stream's times, and keeps them rising where its clock jumps, as the sound's do."""

    def __init__(self, stream: Any, tempo: Fraction, start_seconds: float) -> None:
        self._unit, self._sparse = float(stream.time_base), stream.type == "subtitle"
        self.time_base = _fraction(stream.time_base) / tempo
        self._offset = -round(start_seconds / self._unit)
        self._last: int | None = None

    def move(self, packet: Any) -> None:
        packet.time_base = self.time_base
        if packet.dts is None and self._last is None:  # Reordered frames begin so. FFmpeg guesses.
            packet.pts = (packet.pts or 0) + self._offset
            return
        stamp = packet.pts if packet.dts is None else packet.dts
        due = (self._last or 0) + max(1, packet.duration or 0) - self._offset
        stamp = due if stamp is None else stamp
        jump = 0 if self._last is None or self._sparse else (stamp - due) * self._unit
        if not -LONGEST_OVERLAP_SECONDS <= jump <= LONGEST_GAP_SECONDS:
            self._offset += due - stamp
        dts, pts = (
            stamp + self._offset,
            (stamp if packet.pts is None else packet.pts) + self._offset,
        )
        self._last = dts if self._last is None else max(dts, self._last + (not self._sparse))
        packet.dts, packet.pts = self._last, max(pts, self._last)


class Carrier:
    """Adds streams to `output`. `left_out` and `notes` say what could not stay as it was.

    `source` is the original, and `start_seconds` the time on its clock where the new file starts.
    """

    def __init__(
        self, source: Any, output: Any, container: str, change: Change, start_seconds: float
    ) -> None:
        self._source, self._output, self._container = source, output, container
        self._change, self._start_seconds = change, start_seconds
        self._tempo = Fraction(change.tempo).limit_denominator(1000)
        self._routes: dict[int, Route] = {}
        self._shapes: dict[int, Fraction] = {}
        self.left_out: list[str] = []
        self.notes: list[str] = []

    def _template(self, output: Any, stream: Any) -> Any:
        copy = output.add_stream_from_template(stream, opaque=True)
        if stream.type == "video":
            if self._container in self._source.format.name.split(","):
                copy.codec_context.codec_tag = stream.codec_context.codec_tag
            elif self._container in ("mp4", "mov") and stream.codec_context.name == "hevc":
                copy.codec_context.codec_tag = "hvc1"  # Apple's players refuse FFmpeg's hev1.
        return copy

    def _is_unordered(self, stream: Any) -> bool:
        """An AVI stamps these pictures in the order of their decoding, not of their showing."""
        context = stream.codec_context
        modern = context.name in ("h264", "hevc")
        return self._source.format.name == "avi" and modern and bool(context.has_b_frames)

    def _fits(self, stream: Any) -> bool:
        """By a trial: a muxer's own list of codecs is wrong in both directions."""
        if not stream.codec_context:
            return False
        own = self._container == self._source.format.name
        codec = stream.codec_context.name.removesuffix("float")
        if not own and codec not in _ONLY_CODECS.get(self._container, [codec]):
            return False
        if not own and self._is_unordered(stream):
            return False
        with (
            suppress(av.FFmpegError, ValueError),
            av.open(io.BytesIO(), "w", self._container) as trial,
        ):
            self._template(trial, stream)
            trial.start_encoding()
            return True
        return False

    def _route(self, stream: Any, new: Any, route: Route) -> None:
        new.disposition = stream.disposition
        new.metadata.update(cleaned(stream.metadata))
        self._routes[stream.index] = route

    def _copy(self, stream: Any) -> Any:
        copy = self._template(self._output, stream)
        clock = _Clock(stream, self._tempo, self._start_seconds)

        def route(packet: Any) -> Iterator[Any]:
            if packet.size:
                packet.stream = copy
                clock.move(packet)
                yield packet

        copy.time_base = clock.time_base
        self._route(stream, copy, route)
        return copy

    def _encode_picture(self, stream: Any) -> Any:
        codec = _PICTURE_CODECS.get(self._container, "libx264")
        codec = codec if codec in av.codecs_available else "mpeg4"
        rate: Any = ((_fraction(stream.guessed_rate) or 25) * self._tempo).limit_denominator(1001)
        rate = min(_MPEG_RATES, key=lambda r: abs(r - rate)) if codec == "mpeg2video" else rate
        new = self._output.add_stream(codec, rate, _QUALITY.get(codec, _FIXED_QUANTISER))
        context, old, last = new.codec_context, stream.codec_context, -1
        context.width, context.height = old.width + old.width % 2, old.height + old.height % 2
        context.time_base = 1 / Fraction(rate)
        unordered, stamps = self._is_unordered(stream), deque[int]()

        def route(packet: Any) -> Iterator[Any]:
            nonlocal last
            if unordered and packet.dts is not None:
                stamps.append(packet.dts)
            with suppress(av.InvalidDataError):
                for frame in packet.decode():
                    frame.pts = stamps.popleft() if stamps else frame.pts
                    seconds = ((frame.time or 0) - self._start_seconds) / self._tempo
                    number = last + 1 if frame.time is None else round(seconds * rate)
                    if number > last:
                        frame.pts, frame.time_base, last = number, context.time_base, number
                        frame.pict_type = av.video.frame.PictureType.NONE
                        yield from new.encode(frame)
            if not packet.size:
                yield from new.encode(None)

        self._route(stream, new, route)
        self.notes.append(
            f"This format cannot hold the picture as it is ({old.name}), so it was encoded again."
        )
        return new

    def _keep_shape(self, stream: Any, new: Any) -> None:
        shape = _fraction(stream.sample_aspect_ratio)
        if shape in (0, 1):
            return
        new.codec_context.sample_aspect_ratio = shape
        if self._container in _MATROSKA:
            new.metadata["title"] = new.metadata.get("title", "") + matroska.ROOM
            size = stream.codec_context
            self._shapes[new.index] = (shape * size.width / size.height).limit_denominator(9999)

    def _convert_subtitles(self, stream: Any) -> None:
        new = self._output.add_stream(_TEXT_CODECS[self._container], time_base=Fraction(1, 1000))
        stream.codec_context.open(strict=False)
        new.codec_context.subtitle_header = stream.codec_context.subtitle_header
        clock = _Clock(stream, self._tempo, self._start_seconds)

        def route(packet: Any) -> Iterator[Any]:
            with suppress(av.FFmpegError):
                if packet.size and (subtitles := stream.codec_context.decode2(packet)):
                    clock.move(packet)
                    text = new.codec_context.encode_subtitle(subtitles)
                    text.stream, text.time_base = new, packet.time_base
                    text.pts, text.dts, text.duration = packet.pts, packet.dts, packet.duration
                    yield text

        self._route(stream, new, route)

    def add_pictures(self) -> None:
        for stream in filter(is_picture, self._source.streams):
            new = self._copy(stream) if self._fits(stream) else self._encode_picture(stream)
            self._keep_shape(stream, new)

    def add_the_rest(self, track: int) -> None:
        """All but the pictures, and the sound track that is replaced."""
        streams = self._source.streams
        for number, stream in enumerate(streams.audio):
            if number != track and (self._change.transposes or not self._fits(stream)):
                self.left_out.append(f"sound track {number + 1}")
            elif number != track:
                self._copy(stream).disposition = stream.disposition & ~av.stream.Disposition.default
        for number, stream in enumerate(streams.subtitles, 1):
            is_text = stream.codec_context and stream.codec_context.codec.text_sub
            if self._fits(stream):
                self._copy(stream)
            elif is_text and self._container in _TEXT_CODECS:
                self._convert_subtitles(stream)
            else:
                self.left_out.append(f"subtitle track {number}")
        for stream in streams.attachments:
            if self._container == "matroska":
                self._output.add_stream_from_template(stream)
            elif "the attached files" not in self.left_out:
                self.left_out.append("the attached files")

    def packets(self) -> Iterator[Any]:
        """Up to where the original ends, or can be read no further."""
        packets = self._source.demux([self._source.streams[index] for index in self._routes])
        while self._routes:
            try:
                packet = next(packets)
            except (StopIteration, av.FFmpegError):
                return
            yield from self._routes[packet.stream.index](packet)

    def end(self, file: IO[bytes]) -> None:
        """Once FFmpeg has closed its container."""
        if self._shapes:
            matroska.set_shapes(file, self._shapes)
