"""Reads any audio or video file as blocks of stereo, by its content, through FFmpeg's libraries."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, Self

import av
import numpy as np
import soxr

from rtsep.dsp.samples import DOWNMIX_RULE, MAX_CHANNELS, MAX_RATE, MIN_RATE, Audio, to_stereo
from rtsep.errors import RtsepError
from rtsep.files.covers import Cover
from rtsep.files.tags import Tags, cleaned, read_own_tags, with_containers_tags
from rtsep.files.timeline import UNTIMED_FORMATS, Decoded, Decoder, Gap, with_gaps
from rtsep.system import windows

PIPE = Path("-")
_BLOCK_FRAMES = 8192
_MOST_PACKETS_BEFORE_SOUND = 64
_MOST_GAP_NOTES = 5
_RUN_UP_SECONDS = 0.3  # After a seek, a decoder needs a few packets to settle.
# Before version 19, PyAV refuses a file whose tags are not UTF-8, unless it is told this.
_LENIENT_TAGS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if av.__version__ < "19" else {}
)
_DEPTHS = {"u8": "16", "s16": "16", "s32": "24", "s64": "32"}


class UnreadableError(RtsepError):
    """One input is at fault, so a batch can go on to the next."""


class _Nameless:
    """A file without its name, from which FFmpeg would guess the format."""

    def __init__(self, file: IO[bytes]) -> None:
        self.read = file.read
        if file.seekable():
            self.seek, self.tell = file.seek, file.tell


def open_container(file: IO[bytes], **options: str) -> Any:
    """With no protocols, so that a playlist cannot make FFmpeg open other files or the network."""
    source: Any = _Nameless(file)
    return av.open(source, "r", options={"protocol_whitelist": "none"} | options, **_LENIENT_TAGS)


def _to_floats(frame: Any) -> Audio:
    samples: Any = (  # `to_ndarray` copies, even where there is only one plane.
        np.frombuffer(frame.planes[0], np.int16, frame.samples * frame.layout.nb_channels)
        if frame.format.name == "s16"
        else frame.to_ndarray()
    )
    samples = samples.T if frame.format.is_planar else samples.reshape(frame.samples, -1)
    if samples.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return np.asarray(samples, np.float32)
    full_scale = 2.0 ** (8 * samples.itemsize - 1)
    floats: Audio = np.multiply(samples, np.float32(1 / full_scale), dtype=np.float32)
    return floats - np.float32(1) if samples.dtype.kind == "u" else floats


def _is_cover(stream: Any) -> bool:
    return bool(stream.disposition & av.stream.Disposition.attached_pic)


def is_picture(stream: Any) -> bool:
    """A video's moving picture, and not a cover."""
    return stream.type == "video" and not _is_cover(stream) and bool(stream.codec_context)


def _silence(frames: int) -> Iterator[Audio]:
    for start in range(0, frames, _BLOCK_FRAMES):
        yield np.zeros((min(_BLOCK_FRAMES, frames - start), 2), np.float32)


def _clock(seconds: float) -> str:
    minutes, tenths = divmod(round(10 * seconds), 600)
    return f"{minutes}:{tenths / 10:04.1f}"


def _describe(gap: Gap, start_seconds: float) -> str:
    place = _clock(gap.at_seconds - start_seconds)
    if gap.seconds < 0:
        return f"The sound runs {-gap.seconds:.2f} s past the picture at {place}, and is cut there."
    what = "The file is damaged" if gap.is_damage else "Sound is missing or damaged"
    if gap.seconds > 0:
        return f"{what} at {place}. {gap.seconds:.2f} s of silence keeps its place."
    return f"{what} at {place}."


class AudioFile:
    """An open input. `-` is standard input, which is copied aside if it is read `twice`.

    `track` counts the file's sound tracks from 0. Without it, the file's default track is read.
    """

    def __init__(self, path: Path, *, twice: bool = True, track: int | None = None) -> None:
        self.path, self.name = path, "standard input" if path == PIPE else str(path)
        self.notes: list[str] = []
        self.tags, self.block_frames = Tags(), _BLOCK_FRAMES
        self._big_endian = self._wav = False
        with ExitStack() as stack:
            self._file = self._open(stack, twice)
            self._container: Any = stack.enter_context(self.demuxer())
            self.container_name: str = self._container.format.name
            self.has_picture = any(map(is_picture, self._container.streams))
            self.tracks = len(self._container.streams.audio)
            self.track = self._choose(track)
            stream = self._container.streams.audio[self.track]
            context = stream.codec_context
            self.sample_rate, self.channels = int(context.rate), int(context.channels)
            self._check_limits(self.sample_rate, self.channels)
            self.depth = self._depth(context)
            self.is_lossless = bool(context.codec.lossless and not context.codec.lossy)
            self.seconds = self._declared_seconds(stream)
            self.start_seconds = float((stream.start_time or 0) * stream.time_base)
            covers = self._read_start(stream) if self._file.seekable() else []
            self.tags = with_containers_tags(self.tags, self._container, stream, covers)
            self._stack = stack.pop_all()
        if self.channels > 2:
            self._note(f"Mixing {self.channels} channels down to stereo: {DOWNMIX_RULE}.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _refusal(self, reason: str) -> RtsepError:
        return UnreadableError(f"Cannot read {self.name}: {reason}.")

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _choose(self, track: int | None) -> int:
        streams = self._container.streams.audio
        if track is not None and streams and not 0 <= track < len(streams):
            raise self._refusal(
                f"it has no sound track {track + 1}. Choose from: "
                + ", ".join(map(self._track_name, range(len(streams))))
            )
        known = [n for n, s in enumerate(streams) if s.codec_context and track in (None, n)]
        if not known:
            raise self._refusal("it has no sound in a format that rtsep knows")
        chosen = max(known, key=lambda n: streams[n].disposition & av.stream.Disposition.default)
        if len(known) > 1:
            self._note(f"It has {len(streams)} sound tracks. Using {self._track_name(chosen)}.")
        return chosen

    def _track_name(self, track: int) -> str:
        said = cleaned(self._container.streams.audio[track].metadata)
        about = [said[key] for key in ("language", "title") if said.get(key, "und") != "und"]
        return f"track {track + 1} ({', '.join(about)})" if about else f"track {track + 1}"

    def _read_start(self, stream: Any) -> list[Cover]:
        """Return the covers, which come first, and learn when the decoder's first sound is due."""
        covers, decoder = [], Decoder(stream.codec_context)
        with suppress(av.FFmpegError, OSError):
            packets = self._container.demux(stream, *filter(_is_cover, self._container.streams))
            for packet in islice(packets, _MOST_PACKETS_BEFORE_SOUND):
                if packet.stream.type != "audio":
                    if packet.size:
                        covers.append(Cover(bytes(packet)))
                elif first := next(decoder.stamped(iter([packet])), None):
                    if first.seconds is not None and not first.after_damage:
                        self.start_seconds = first.seconds
                    break
        return covers

    def _open(self, stack: ExitStack, twice: bool) -> IO[bytes]:
        try:
            file = (
                sys.stdin.buffer if self.path == PIPE else stack.enter_context(self.path.open("rb"))
            )
            if not file.seekable() and twice:
                copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                shutil.copyfileobj(file, copy)
                file = copy
            if file.seekable():
                size = file.seek(0, 2)
                file.seek(0)
                if not (head := file.read(12)):
                    raise self._refusal("it is empty")
                if head[:4] == b"MThd" or head[8:] == b"RMID":
                    raise self._refusal(
                        "it is a MIDI file, which has notes but no recorded sound. Use a "
                        "recording of the song, or have a synthesiser make one"
                    )
                self.tags = read_own_tags(file)
                self._big_endian = head[:4] == b"RIFX"
                self._wav = head[8:] == b"WAVE"
                if head[:4] == b"RIFF" and size < int.from_bytes(head[4:8], "little") < 0x7FFF0000:
                    self._note(
                        "The file ends before its header says it should. Using the audio "
                        "that is there."
                    )
        except OSError as error:
            if windows.is_held_open(error, self.path):
                raise self._refusal("another program has it open. Close it there") from None
            raise self._refusal(str(error.strerror).lower()) from None
        return file

    @contextmanager
    def demuxer(self, **options: str) -> Iterator[Any]:
        """The container, from its start. One at a time: they share the file's position."""
        if self._file.seekable():
            self._file.seek(0)
        try:
            if self._wav:  # Few, large packets are quicker.
                options |= {"max_size": str(4 * self.block_frames), "max_probe_packets": "2"}
            container = open_container(self._file, **options)
        except (av.FFmpegError, OSError, ValueError):
            raise self._refusal("it is not audio or video in a format that rtsep knows") from None
        with container:
            yield container

    def _check_limits(self, sample_rate: int, channels: int) -> None:
        if not sample_rate or not channels:
            raise self._refusal("it is not audio, or its header is damaged")
        if not MIN_RATE <= sample_rate <= MAX_RATE:
            raise self._refusal(
                f"its rate is {sample_rate} Hz. Resample it to {MIN_RATE} to {MAX_RATE} Hz"
            )
        if channels > MAX_CHANNELS:
            raise self._refusal(
                f"it has {channels} channels. Mix it down to at most {MAX_CHANNELS}"
            )

    @staticmethod
    def _depth(context: Any) -> str:
        if context.name.startswith("pcm_s32"):
            return "32"
        return _DEPTHS.get(context.format.packed.name if context.format else "", "float")

    def _declared_seconds(self, stream: Any) -> float | None:
        if stream.duration:
            return float(stream.duration * stream.time_base)
        return self._container.duration / av.time_base if self._container.duration else None

    def _frames(self, container: Any, from_seconds: float) -> Iterator[Decoded]:
        stream = container.streams.audio[self.track]
        context = stream.codec_context
        if self._big_endian and context.name.endswith("le"):  # FFmpeg swaps only the header.
            shape = context.rate, context.layout
            context = av.CodecContext.create(context.name.removesuffix("le") + "be", "r")
            context.sample_rate, context.layout = shape
        decoder = Decoder(context)
        try:
            if seeks := from_seconds > _RUN_UP_SECONDS:
                seconds = from_seconds - _RUN_UP_SECONDS + self.start_seconds
                container.seek(int(seconds / stream.time_base), stream=stream)
            if self.container_name in UNTIMED_FORMATS and not seeks:
                yield from decoder.counted(container.demux(stream), self.start_seconds)
            else:
                yield from decoder.stamped(container.demux(stream))
            if decoder.failed:
                self._note("The end of the file is damaged. Using the audio that is there.")
        except (av.FFmpegError, OSError):
            self._note("The file ends early, or is damaged. Using the audio that is there.")

    def _convert(self, frames: Iterator[av.AudioFrame | Gap]) -> Iterator[Audio | Gap]:
        rate, resampler = self.sample_rate, None
        for frame in frames:
            if isinstance(frame, Gap):
                yield frame
                continue
            channels = frame.layout.nb_channels
            self._check_limits(frame.sample_rate, channels)
            if channels > 2 and self.channels <= 2:
                self._note(
                    f"It changes to {channels} channels midway, which are mixed down: "
                    f"{DOWNMIX_RULE}."
                )
            if frame.sample_rate != rate:
                self._note(
                    f"Its rate changes midway. All of it is converted to {self.sample_rate} Hz."
                )
                if resampler:
                    yield resampler.resample_chunk(np.zeros((0, 2), np.float32), last=True)
                rate = frame.sample_rate
                resampler = soxr.ResampleStream(rate, self.sample_rate, 2)
            layout = [channel.name for channel in frame.layout.channels] if channels > 2 else None
            stereo = to_stereo(_to_floats(frame), layout)
            yield resampler.resample_chunk(stereo) if resampler else stereo
        if resampler:
            yield resampler.resample_chunk(np.zeros((0, 2), np.float32), last=True)

    def _from(self, container: Any, seconds: float) -> Iterator[Audio]:
        """Gaps are silence. A seek lands on an earlier packet, so drop what lies between."""
        frames, start, gaps = self._frames(container, seconds), self.start_seconds, 0
        if (first := next(frames, None)) is None:
            return
        if seconds > _RUN_UP_SECONDS or not self._file.seekable():
            start = start + seconds if first.seconds is None else first.seconds
        early = max(0, round((seconds + self.start_seconds - start) * self.sample_rate))
        early *= bool(seconds)
        placed = with_gaps(chain([first], frames), start, overlaps=self.has_picture)
        for found in self._convert(placed):
            pieces: Iterable[Any] = [found]
            if isinstance(found, Gap):
                if not seconds and (gaps := gaps + 1) <= _MOST_GAP_NOTES:
                    self._note(_describe(found, start))
                silence = round(found.seconds * self.sample_rate)
                early, pieces = early + max(0, -silence), _silence(silence)
            for piece in pieces:
                yield piece[early:]
                early = max(0, early - len(piece))
        if gaps > _MOST_GAP_NOTES:
            self._note(f"The same goes for {gaps - _MOST_GAP_NOTES} more places.")

    def blocks(self, from_seconds: float = 0) -> Iterator[Audio]:
        """Yield (frames, 2)."""
        with ExitStack() as stack:
            container = self._container
            if self._file.seekable():
                # FFmpeg's parser for AAC would hide where in the file each packet lies.
                unparsed = self.container_name == "aac" and from_seconds <= _RUN_UP_SECONDS
                options = {"fflags": "noparse+nofillin"} if unparsed else {}
                container = stack.enter_context(self.demuxer(**options))
            # An MP4 states its true length, and its last packet is padded past that.
            exact = "mp4" in container.format.name and self.seconds and not from_seconds
            limit = round((self.seconds or 0) * self.sample_rate) if exact else sys.maxsize
            pieces, waiting, total = [], 0, 0
            for piece in self._from(container, from_seconds):
                if total < limit < total + len(piece):
                    piece = piece[: limit - total]
                pieces.append(piece)
                waiting, total = waiting + len(piece), total + len(piece)
                if waiting >= self.block_frames:
                    yield np.concatenate(pieces) if pieces[1:] else piece
                    pieces, waiting = [], 0
            if waiting:
                yield np.concatenate(pieces)
            # A raw MP3 or AAC stream's length may be only a guess from its bit rate.
            margin = 0.8 if container.format.name in ("mp3", "aac") else 0.98
            lead_in = 1.4 if container.format.name == "ogg" else 0.1  # Opus counts its pre-skip.
            expected = margin * (self.seconds or 0) - lead_in
            if not from_seconds and total / self.sample_rate < expected:
                self._note("The file ends early, or is damaged. Using the audio that is there.")
