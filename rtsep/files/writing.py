"""Outputs that appear whole or not at all, and that never clip.

Sound first goes to a *spool* of floats beside its destination. Once the peak is known, it is
encoded under a temporary name and renamed.
"""

import math
import os
import secrets
import shutil
import struct
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path
from typing import IO, Self

import av
import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.errors import RtsepError
from rtsep.files.encoding import Encoded, Encoding, encode
from rtsep.files.reading import AudioFile
from rtsep.system import windows
from rtsep.system.cores import count_cores

_BLOCK_FRAMES = 32768
_UNKNOWN_LENGTH = 0xFFFFFFFF
_ROUNDING = (
    1e-5  # A full-scale sample that went through the transforms may come back this much over.
)


def check_destination(path: Path, *, force: bool, inputs: list[Path]) -> None:
    """Refuse early, before any work is done."""
    if reserved := next(filter(windows.names_a_device, path.parts), None):
        raise RtsepError(f"Windows keeps the name {reserved} for a device. Choose another name.")
    if any(path.exists() and source.exists() and path.samefile(source) for source in inputs):
        raise RtsepError(f"The output {path} is also an input. Choose another name.")
    if os.path.lexists(path) and not force:
        raise RtsepError(
            f"{path} already exists. Choose another name, or add --force to replace it."
        )
    if path.exists() and not path.is_file():
        raise RtsepError(f"{path} is not an ordinary file. Choose another name.")


@contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Turn a failure to write into one line."""
    try:
        yield
    except (OSError, av.FFmpegError) as error:
        if windows.is_held_open(error, path):
            raise RtsepError(
                f"Cannot write {path}: another program has it open. Close it there, and try again."
            ) from None
        reason = (error.strerror or str(error)).lower()
        raise RtsepError(
            f"Cannot write {path}: {reason}. Check the folder and its free space."
        ) from None


def temporary_beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".rtsep-{secrets.token_hex(6)}.part")


@contextmanager
def replacing(path: Path, partial: Path | None = None) -> Iterator[IO[bytes]]:
    """A file that takes the name `path` only if the scope ends well. Until then it is `partial`."""
    with explaining(path):
        partial = partial or temporary_beside(path)
        try:
            with partial.open("wb+") as file:
                yield file
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)


def stream_header(sample_rate: int, channels: int) -> bytes:
    """The start of a WAV of floats whose length is unknown. Players read it to the end."""
    frame_bytes, unknown = 4 * channels, _UNKNOWN_LENGTH
    form = struct.pack(
        "<IHHIIHH", 16, 3, channels, sample_rate, sample_rate * frame_bytes, frame_bytes, 32
    )
    return struct.pack("<4sI8s20s4sI", b"RIFF", unknown, b"WAVEfmt ", form, b"data", unknown)


def fold(stereo: Audio, channels: int) -> Audio:
    return stereo if channels == 2 else (stereo[:, :1] + stereo[:, 1:]) * np.float32(0.5)


class Pipe:
    """Standard output, as a WAV of floats that is written as it is made."""

    def __init__(self, sample_rate: int, channels: int) -> None:
        self._channels = channels
        sys.stdout.buffer.write(stream_header(sample_rate, channels))

    def write(self, stereo: Audio) -> None:
        sys.stdout.buffer.write(np.ascontiguousarray(fold(stereo, self._channels)).data)
        sys.stdout.buffer.flush()


class Spool:
    """Collects one output in `partial`, a playable WAV of floats that is hidden unless named."""

    def __init__(
        self, path: Path, sample_rate: int, channels: int, partial: Path | None = None
    ) -> None:
        """If `partial` holds sound already, the spool goes on from its last whole frame."""
        self.path, self.channels, self.peak = path, channels, 0.0
        header = stream_header(sample_rate, channels)
        self._start = len(header)
        with explaining(path):
            self.partial = partial or temporary_beside(path)
            self.partial.touch()
            self.frames = max(0, self.partial.stat().st_size - self._start) // (4 * channels)
            self._file = self.partial.open("rb+")
            self._file.write(header)
            if self.frames:
                self._file.truncate(self._file.seek(self._start + 4 * channels * self.frames))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def write(self, stereo: Audio, at_frame: int | None = None) -> None:
        """A gap before `at_frame` is silence."""
        block = np.ascontiguousarray(fold(stereo, self.channels))
        with explaining(self.path):
            if at_frame is not None and at_frame != self.frames:
                self.frames = at_frame
                self._file.truncate(self._file.seek(self._start + 4 * self.channels * at_frame))
            self._file.write(block.data)
        self.frames += len(block)
        self._note_peak(block)

    def _note_peak(self, block: Audio) -> None:
        self.peak = max(self.peak, float(block.max(initial=0)), -float(block.min(initial=0)))

    def blocks(self, gain: float) -> Iterator[Audio]:
        self._file.seek(self._start)
        while len(samples := np.fromfile(self._file, np.float32, self.channels * _BLOCK_FRAMES)):
            yield (samples if gain == 1 else samples * np.float32(gain)).reshape(-1, self.channels)

    def measure_peak(self) -> None:
        """Read the sound that the file held when it was opened."""
        for block in self.blocks(1):
            self._note_peak(block)

    def flush(self) -> None:
        with explaining(self.path):
            self._file.flush()

    def restore(self) -> None:
        """Write the file again from its open handle, if it has been deleted or moved away."""
        with suppress(OSError):
            if not self.partial.exists():
                self.partial.parent.mkdir(parents=True, exist_ok=True)
                self._file.seek(0)
                with self.partial.open("xb") as file:
                    shutil.copyfileobj(self._file, file)

    @property
    def fits_a_wav(self) -> bool:
        return self._start + 4 * self.channels * self.frames < _UNKNOWN_LENGTH

    def keep_as(self, path: Path) -> None:
        """Put the length in the header and rename the file, which needs no room on the disk."""
        with suppress(OSError):  # With no length, it still plays to its end.
            if self.fits_a_wav and not self._file.closed:  # Another name may have been tried.
                data_bytes = 4 * self.channels * self.frames
                for offset, size in (
                    (4, self._start - 8 + data_bytes),
                    (self._start - 4, data_bytes),
                ):
                    self._file.seek(offset)
                    self._file.write(struct.pack("<I", size))
        self.close()
        with explaining(path):
            os.replace(self.partial, path)

    @property
    def encoded(self) -> Path:
        """The hidden file that it is encoded to. What a crash left there is overwritten."""
        return self.partial.with_name(f".{self.partial.name}.part")

    def close(self) -> None:
        with suppress(OSError):  # The disk may be full.
            self._file.close()

    def discard(self) -> None:
        self.close()
        self.partial.unlink(missing_ok=True)


def _notes(path: Path, encoded: Encoded) -> list[str]:
    """Muxers drop tags without a word, so the saved file is read to see which."""
    left_out = encoded.left_out
    if encoded.tagger.has_tags:
        with suppress(RtsepError), AudioFile(path) as saved:
            left_out = left_out + encoded.tagger.missing(saved.tags)
    if not left_out:
        return encoded.notes
    return [*encoded.notes, f"The {path.suffix} file was saved without {'; '.join(left_out)}."]


def _save(spool: Spool, encoding: Encoding, gain: float) -> list[str]:
    frames = len(encoding.change.frames(encoding.sample_rate, spool.frames))
    seconds = frames / encoding.sample_rate
    with replacing(spool.path, spool.encoded) as file:
        try:
            encoded = encode(spool.blocks(gain), file, encoding, seconds)
        except av.FFmpegError as error:
            if isinstance(error, OSError) or not encoding.carries_video:
                raise
            file.truncate(file.seek(0))
            encoded = encode(
                spool.blocks(gain), file, replace(encoding, with_picture=False), seconds
            )
            encoded.left_out.append(f"the picture, which could not be copied ({error.strerror})")
    spool.discard()
    return _notes(spool.path, encoded)


def finish(
    spools: dict[Spool, Encoding], *, depth_was_asked: bool = False
) -> tuple[float, list[str]]:
    """Encode outputs that belong together. Return the gain that they all got, and notes."""
    peak, gain, notes = max((spool.peak for spool in spools), default=0), 1.0, []
    for spool, encoding in spools.items():
        if encoding.change.cuts and not encoding.change.frames(encoding.sample_rate, spool.frames):
            raise RtsepError("The span holds none of the sound. Choose one within its length.")
    if peak > 1 + _ROUNDING and not all(
        e.depth == "float" and e.holds_floats for e in spools.values()
    ):
        over = f"The sound peaks {20 * math.log10(peak):.2f} dB above full scale"
        if not depth_was_asked and all(encoding.holds_floats for encoding in spools.values()):
            spools = {spool: replace(encoding, depth="float") for spool, encoding in spools.items()}
            notes.append(f"{over}, so it is saved as 32-bit floats, unclipped.")
        else:
            gain = 0.999 / peak
            notes.append(
                f"{over}, so everything saved is turned down by {-20 * math.log10(gain):.2f} dB."
            )
    if len(spools) < 2 or any(e.carries_video for e in spools.values()):  # They share the original.
        said = [_save(spool, encoding, gain) for spool, encoding in spools.items()]
    else:
        with ThreadPoolExecutor(count_cores()) as pool:
            said = list(pool.map(_save, spools, spools.values(), repeat(gain)))
    return gain, list(dict.fromkeys(chain(notes, *said)))
