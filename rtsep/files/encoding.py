"""Encodes blocks of audio as a file, with the original's tags, and all else that it can carry."""

import heapq
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

import av
import numpy as np

from rtsep.dsp.rounding import quantise
from rtsep.dsp.samples import Audio
from rtsep.errors import RtsepError
from rtsep.files.carrying import Carrier
from rtsep.files.changes import Change
from rtsep.files.music_tags import MusicTags
from rtsep.files.reading import AudioFile
from rtsep.files.tagging import Tagger, append_chunk
from rtsep.files.tags import Tags, cleaned


class Format(NamedTuple):
    container: str
    codec: str
    video: bool = False
    lossless_codec: str | None = None  # For an original that is lossless in the same container.


FORMATS = {
    ".wav": Format("wav", "pcm"),
    ".aiff": Format("aiff", "pcm"),
    ".aif": Format("aiff", "pcm"),
    ".flac": Format("flac", "flac"),
    ".mp3": Format("mp3", "libmp3lame"),
    ".m4a": Format("mp4", "aac", lossless_codec="alac"),
    ".m4b": Format("mp4", "aac", lossless_codec="alac"),
    ".aac": Format("adts", "aac"),
    ".ogg": Format("ogg", "vorbis", lossless_codec="flac"),
    ".opus": Format("opus", "libopus"),
    ".mka": Format("matroska", "flac"),
    ".mp4": Format("mp4", "aac", video=True, lossless_codec="alac"),
    ".m4v": Format("mp4", "aac", video=True, lossless_codec="alac"),
    ".mov": Format("mov", "aac", video=True, lossless_codec="pcm"),
    ".mkv": Format("matroska", "flac", video=True),
    ".webm": Format("webm", "libopus", video=True),
    ".avi": Format("avi", "libmp3lame", video=True, lossless_codec="pcm"),
    ".mpg": Format("mpeg", "mp2", video=True),
    ".mpeg": Format("mpeg", "mp2", video=True),
    ".ts": Format("mpegts", "aac", video=True),
    ".flv": Format("flv", "aac", video=True),
    ".wmv": Format("asf", "wmav2", video=True),
}
_MUXER_OPTIONS = {
    "wav": {"rf64": "auto"},
    "ogg": {"page_duration": "100000"},  # In microseconds. FFmpeg misreads a one-page Vorbis file.
    "matroska": {"write_crc32": "0"},  # The header may be edited afterwards.
}
_BITS_PER_SECOND = {  # For each channel.
    "libmp3lame": 128_000,
    "aac": 128_000,
    "libopus": 96_000,
    "mp2": 160_000,
    "wmav2": 160_000,
}
_RATES = {"mp2": (32000, 44100, 48000), "wmav2": (32000, 44100, 48000)}


@dataclass(frozen=True)
class Encoding:
    suffix: str
    sample_rate: int
    channels: int
    depth: str  # "16", "24", "32" or "float". A format that lacks it uses its nearest.
    original: AudioFile | None = None
    with_picture: bool = False  # And with the cover.
    change: Change = field(default_factory=Change)
    music: MusicTags = field(default_factory=MusicTags)  # In place of the original's.

    @property
    def codec(self) -> str:
        form, original = FORMATS[self.suffix], self.original
        same = original and form.container in original.container_name.split(",")
        return (same and original and original.is_lossless and form.lossless_codec) or form.codec

    @property
    def carries_video(self) -> bool:
        return bool(self.with_picture and self.original and self.original.has_picture)

    @property
    def holds_floats(self) -> bool:
        return FORMATS[self.suffix].container == "wav"


def suffix_for(file: AudioFile) -> str:
    """The file's own, if rtsep writes that and it holds the picture. Else one that suits."""
    own, containers = file.path.suffix.lower(), file.container_name.split(",")
    if own in FORMATS and (FORMATS[own].video or not file.has_picture):
        return own
    alike = (s for s, form in FORMATS.items() if form.video and form.container in containers)
    return next(alike, ".mkv") if file.has_picture else ".wav"


def check_suffix(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise RtsepError(
            f"Cannot tell which format to write {path} in. End its name with one of: "
            f"{' '.join(FORMATS)}"
        )
    return path.suffix.lower()


def _add_audio(output: Any, encoding: Encoding) -> tuple[Any, int]:
    """Return the stream, and the bits to round to, or 0 for floats."""
    container, codec = FORMATS[encoding.suffix].container, encoding.codec
    rate, bits = encoding.sample_rate, 0
    if codec in ("flac", "alac"):
        bits = 16 if encoding.depth == "16" else 24
    elif codec == "pcm" and encoding.depth == "float" and encoding.holds_floats:
        codec = "pcm_f32le"
    elif codec == "pcm":
        bits = 24 if encoding.depth == "float" else int(encoding.depth)
        codec = f"pcm_s{bits}{'be' if container == 'aiff' else 'le'}"
    elif (rates := _RATES.get(codec) or av.Codec(codec, "w").audio_rates) and rate not in rates:
        rate = min((other for other in rates if other > rate), default=max(rates))
    stream = output.add_stream(
        codec, rate=rate, layout="mono" if encoding.channels == 1 else "stereo"
    )
    if bits:
        samples = "s16" if bits == 16 else "s32"
        stream.codec_context.format = f"{samples}p" if codec == "alac" else samples
    if codec in _BITS_PER_SECOND:
        most = _BITS_PER_SECOND[codec] if codec in _RATES else 4 * rate
        stream.codec_context.bit_rate = min(_BITS_PER_SECOND[codec], most) * encoding.channels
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
    rate, layout = encoding.sample_rate, stream.codec_context.layout.name
    for samples in _saved(blocks, encoding, bits):
        kind = {0: "flt", 16: "s16"}.get(bits, "s32")
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), kind, layout)
        frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), position
        position += len(samples)
        yield from stream.encode(frame)
    yield from stream.encode(None)


def _ending_at(frames: int, packets: Iterator[Any], stream: Any) -> Iterator[Any]:
    """Ogg takes its length from the last packet's end, and FFmpeg 9 counts that one's padding."""
    for packet in packets:
        if packet.size:
            packet.stream = stream
            if 0 < frames - (packet.pts or 0) < packet.duration:
                packet.duration = frames - (packet.pts or 0)
            yield packet


def _vorbis(
    stack: ExitStack, output: Any, blocks: Iterable[Audio], encoding: Encoding
) -> Iterator[Any]:
    """FFmpeg's own Vorbis encoder is poor, so libsndfile encodes and the packets are copied."""
    import soundfile  # Slow to load, and seldom needed.

    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shape = encoding.sample_rate, encoding.channels
    with soundfile.SoundFile(file, "w", *shape, format="OGG", compression_level=0.3) as vorbis:
        for block in _saved(blocks, encoding):
            vorbis.write(block)
        frames = vorbis.frames
    file.seek(0)
    source = stack.enter_context(av.open(file, "r", format="ogg"))
    sound = source.streams.audio[0]
    return _ending_at(frames, source.demux(sound), output.add_stream_from_template(sound))


def _sound(
    stack: ExitStack, output: Any, blocks: Iterable[Audio], encoding: Encoding, late_seconds: float
) -> Iterator[Any]:
    if encoding.codec == "vorbis":
        return _vorbis(stack, output, blocks, encoding)
    position = round(late_seconds * encoding.sample_rate)
    if position > 0 and FORMATS[encoding.suffix].container == "avi":  # It has no timestamps.
        blocks, position = chain([np.zeros((position, encoding.channels), np.float32)], blocks), 0
    return _encoded(*_add_audio(output, encoding), blocks, encoding, position)


def _video(
    stack: ExitStack, output: Any, blocks: Iterable[Audio], encoding: Encoding, original: AudioFile
) -> tuple[Carrier, Iterator[Any]]:
    """The picture, then the new sound as the default track, then all else."""
    source = stack.enter_context(original.demuxer(fflags="+genpts"))
    start_seconds = max(0, (source.start_time or 0) / av.time_base)
    container, change = FORMATS[encoding.suffix].container, encoding.change
    carrier = Carrier(source, output, container, change, start_seconds)
    carrier.add_pictures()
    late_seconds = (original.start_seconds - start_seconds) / change.tempo
    sound = _sound(stack, output, blocks, encoding, late_seconds)
    track = output.streams.audio[0]
    track.metadata.update(cleaned(source.streams.audio[original.track].metadata))
    track.disposition = av.stream.Disposition.default
    carrier.add_the_rest(original.track)
    return carrier, heapq.merge(
        carrier.packets(), sound, key=lambda p: float((p.dts or p.pts or 0) * p.time_base)
    )


def _tags(encoding: Encoding, seconds: float) -> Tags:
    """A WAV with no sound gets none: readers would take them for its sound."""
    if not (encoding.original and seconds):
        return Tags()
    tags = encoding.original.tags.after(encoding.change, seconds).saying(encoding.music.text)
    return tags if encoding.with_picture else replace(tags, covers=())


class Encoded(NamedTuple):
    """What became of the rest of the original."""

    tagger: Tagger
    left_out: list[str]
    notes: list[str]


def encode(
    blocks: Iterable[Audio], file: IO[bytes], encoding: Encoding, seconds: float = 0
) -> Encoded:
    """Write (frames, channels) blocks to an open file. The tags need the saved length."""
    form, original, carrier = FORMATS[encoding.suffix], encoding.original, None
    tagger = Tagger(_tags(encoding, seconds), form.container)
    options = _MUXER_OPTIONS.get(form.container, {}) | tagger.options
    with ExitStack() as stack:
        output: Any = stack.enter_context(
            av.open(
                tagger.begin(file),
                "w",
                form.container,
                container_options=options,
                buffer_size=1 << 18,
            )
        )
        if original and encoding.carries_video and form.video and not encoding.change.cuts:
            carrier, packets = _video(stack, output, blocks, encoding, original)
        else:
            packets = _sound(stack, output, blocks, encoding, 0)
        covers = tagger.describe(output)
        output.start_encoding()
        for packet in chain(covers, packets):
            output.mux(packet)
    tagger.end(file)
    if form.container == "wav" and seconds and (acid := encoding.music.acid_chunk):
        append_chunk(file, b"acid", acid)
    if not carrier:
        return Encoded(tagger, ["the picture"] if encoding.carries_video else [], [])
    carrier.end(file)
    return Encoded(tagger, carrier.left_out, carrier.notes)
