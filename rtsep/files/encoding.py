"""Encodes blocks of audio as a file, with the original's tags, cover and picture."""

import base64
import heapq
import struct
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import IO, Any, NamedTuple

import av
import soundfile

from rtsep.dsp.rounding import quantise
from rtsep.dsp.samples import Audio
from rtsep.errors import RtsepError
from rtsep.files.changes import Change
from rtsep.files.reading import AudioFile


class Format(NamedTuple):
    container: str
    codec: str
    cover: bool = False
    video: bool = False


FORMATS = {
    ".wav": Format("wav", "pcm"),
    ".aiff": Format("aiff", "pcm", cover=True),
    ".aif": Format("aiff", "pcm", cover=True),
    ".flac": Format("flac", "flac", cover=True),
    ".mp3": Format("mp3", "libmp3lame", cover=True),
    ".m4a": Format("mp4", "aac", cover=True),
    ".aac": Format("adts", "aac"),
    ".ogg": Format("ogg", "vorbis"),
    ".opus": Format("opus", "libopus"),
    ".mp4": Format("mp4", "aac", cover=True, video=True),
    ".m4v": Format("mp4", "aac", cover=True, video=True),
    ".mov": Format("mov", "aac", video=True),
    ".mkv": Format("matroska", "flac", video=True),
    ".webm": Format("webm", "libopus", video=True),
    ".avi": Format("avi", "libmp3lame", video=True),
}
_MUXER_OPTIONS = {
    "wav": {"rf64": "auto"},
    "aiff": {"write_id3v2": "1"},
    "ogg": {"page_duration": "100000"},  # In microseconds. FFmpeg misreads a one-page Vorbis file.
}
_BITS_PER_SECOND = {"libmp3lame": 128_000, "aac": 128_000, "libopus": 96_000}  # For each channel.
_STALE_TAGS = (
    "encoder",
    "major_brand",
    "minor_version",
    "compatible_brands",
    "handler_name",
    "vendor_id",
    "duration",
)
_STALE_PREFIXES = ("replaygain", "r128", "itunsmpb", "itunnorm")


@dataclass(frozen=True)
class Encoding:
    suffix: str
    sample_rate: int
    channels: int
    depth: str  # "16", "24", "32" or "float". A format that lacks it uses its nearest.
    original: AudioFile | None = None
    with_picture: bool = False
    change: Change = field(default_factory=Change)

    @property
    def holds_floats(self) -> bool:
        return FORMATS[self.suffix].container == "wav"


def check_suffix(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise RtsepError(
            f"Cannot tell which format to write {path} in. End its name with one of: "
            f"{' '.join(FORMATS)}"
        )
    return path.suffix.lower()


def _add_audio(output: Any, encoding: Encoding) -> tuple[Any, int]:
    """Return the stream, and the bits to round to, or 0 for floats."""
    container, codec = FORMATS[encoding.suffix][:2]
    rate, bits = encoding.sample_rate, 0
    if codec == "flac":
        bits = 16 if encoding.depth == "16" else 24
    elif codec == "pcm" and encoding.depth == "float" and encoding.holds_floats:
        codec = "pcm_f32le"
    elif codec == "pcm":
        bits = 24 if encoding.depth == "float" else int(encoding.depth)
        codec = f"pcm_s{bits}{'le' if container == 'wav' else 'be'}"
    elif (rates := av.Codec(codec, "w").audio_rates) and rate not in rates:
        rate = min((other for other in rates if other > rate), default=max(rates))
    stream = output.add_stream(
        codec, rate=rate, layout="mono" if encoding.channels == 1 else "stereo"
    )
    if bits:
        stream.format = "s16" if bits == 16 else "s32"
    if codec in _BITS_PER_SECOND:
        stream.bit_rate = min(_BITS_PER_SECOND[codec], 4 * rate) * encoding.channels
    return stream, bits


def _saved(blocks: Iterable[Audio], encoding: Encoding, bits: int = 0) -> Iterator[Any]:
    """The span. Whole blocks are rounded, so that it gets the dither that the whole would."""
    span, start = encoding.change.frames(encoding.sample_rate, sys.maxsize), 0
    for block in blocks:
        if span.start < start + len(block) and start < span.stop:
            samples = quantise(block, bits).reshape(block.shape) if bits else block
            yield samples[max(0, span.start - start) : span.stop - start]
        start += len(block)


def _encoded(
    stream: Any, bits: int, blocks: Iterable[Audio], encoding: Encoding, position: int
) -> Iterator[Any]:
    rate = encoding.sample_rate
    for samples in _saved(blocks, encoding, bits):
        kind = {0: "flt", 16: "s16"}.get(bits, "s32")
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), kind, stream.layout.name)
        frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), position
        position += len(samples)
        yield from stream.encode(frame)
    yield from stream.encode(None)


def _copied(container: Any, streams: dict[Any, Any], tempo: float = 1) -> Iterator[Any]:
    for packet in container.demux(*streams) if streams else ():
        if packet.size:
            packet.stream = streams[packet.stream]
            if tempo != 1:
                packet.pts, packet.dts = (t and round(t / tempo) for t in (packet.pts, packet.dts))
                packet.duration = round((packet.duration or 0) / tempo)
            yield packet


def _ending_at(frames: int, packets: Iterator[Any]) -> Iterator[Any]:
    """Ogg takes its length from the last packet's end, and FFmpeg 9 counts that one's padding."""
    for packet in packets:
        if 0 < frames - packet.pts < packet.duration:
            packet.duration = frames - packet.pts
        yield packet


def _vorbis(
    stack: ExitStack, output: Any, blocks: Iterable[Audio], encoding: Encoding
) -> Iterator[Any]:
    """FFmpeg's own Vorbis encoder is poor, so libsndfile encodes and the packets are copied."""
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shape = encoding.sample_rate, encoding.channels
    with soundfile.SoundFile(file, "w", *shape, format="OGG", compression_level=0.3) as vorbis:
        for block in _saved(blocks, encoding):
            vorbis.write(block)
        frames = vorbis.frames
    file.seek(0)
    source = stack.enter_context(av.open(file, "r", format="ogg"))
    sound = source.streams.audio[0]
    return _ending_at(frames, _copied(source, {sound: output.add_stream_from_template(sound)}))


def _is_cover(stream: Any) -> bool:
    return bool(stream.disposition & av.stream.Disposition.attached_pic)


def _cover_comment(source: Any, cover: Any) -> str:
    """Ogg keeps its cover in a comment: a FLAC picture block, in base 64."""
    image = bytes(next(source.demux(cover)))
    mime = b"image/png" if image.startswith(b"\x89PNG") else b"image/jpeg"
    sizes = struct.pack(">6I", 0, cover.width, cover.height, 24, 0, len(image))
    return base64.b64encode(struct.pack(">2I", 3, len(mime)) + mime + sizes + image).decode()


def _pictures(
    stack: ExitStack, output: Any, original: AudioFile, encoding: Encoding
) -> Iterator[Any]:
    source, form, streams = stack.enter_context(original.demuxer()), FORMATS[encoding.suffix], {}
    for stream in source.streams.video:
        if _is_cover(stream) and form.container in ("ogg", "opus"):
            output.metadata["METADATA_BLOCK_PICTURE"] = _cover_comment(source, stream)
            break
        if form.cover if _is_cover(stream) else form.video and not encoding.change.cuts:
            try:
                streams[stream] = output.add_stream_from_template(stream, opaque=True)
            except ValueError:
                problem = f"A {encoding.suffix} file cannot hold the picture of {original.name}"
                raise RtsepError(f"{problem} as it is. Write a .mkv file.") from None
            streams[stream].disposition = stream.disposition
            streams[stream].metadata.update(stream.metadata)
    return _copied(source, streams, encoding.change.tempo)


def encode(blocks: Iterable[Audio], file: IO[bytes], encoding: Encoding) -> None:
    """Write (frames, channels) blocks to an open file."""
    form, original = FORMATS[encoding.suffix], encoding.original
    options = _MUXER_OPTIONS.get(form.container, {})
    with ExitStack() as stack:
        output: Any = stack.enter_context(
            av.open(file, "w", form.container, container_options=options, buffer_size=1 << 18)
        )
        for key, value in original.tags.items() if original else ():
            if key.lower() not in _STALE_TAGS and not key.lower().startswith(_STALE_PREFIXES):
                output.metadata[key] = value
        if form.codec == "vorbis":
            sound = _vorbis(stack, output, blocks, encoding)
        else:
            start_seconds = (
                original.start_seconds / encoding.change.tempo if original and form.video else 0
            )
            position = round(start_seconds * encoding.sample_rate)
            sound = _encoded(*_add_audio(output, encoding), blocks, encoding, position)
        pictures = (
            _pictures(stack, output, original, encoding)
            if original and encoding.with_picture
            else ()
        )
        output.start_encoding()
        for packet in heapq.merge(
            pictures, sound, key=lambda p: (p.dts or p.pts or 0) * p.time_base
        ):
            output.mux(packet)
