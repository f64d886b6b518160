"""Ready-made stems: a folder of audio files, or a .stem.mp4. They open as one input."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import soxr

from rtsep.dsp.samples import Audio
from rtsep.engine.planning import Plan
from rtsep.engine.rules import MASTER_NAME, MICROPHONE_NAMES
from rtsep.engine.settings import Settings
from rtsep.files.bundles import read_sheet, sound_of
from rtsep.files.mp4 import read_box
from rtsep.files.naming import is_sound
from rtsep.files.reading import AudioFile, UnreadableError
from rtsep.locate.scene import MAX_STEMS
from rtsep.methods.registry import READY
from rtsep.methods.whole.request import Part, Request, Split
from rtsep.methods.whole.tape import Tape, record_tape

_USUAL_STEMS = ["drums", "bass", "other", "vocals"]
_MIXES = ("mix", "mixture")
_RESIDUAL = "residual"


def _stem_names(path: Path, count: int) -> list[str]:
    """Native Instruments' format names its stems in JSON."""
    failures = (OSError, ValueError, LookupError, TypeError, RecursionError)
    with suppress(*failures), path.open("rb") as file:
        stems = json.loads(read_box(file, [b"moov", b"udta", b"stem"]))["stems"]
        if len(stems) == count:
            return [str(stem["name"]) for stem in stems]
    return _USUAL_STEMS if count == 4 else [f"source-{n + 1}" for n in range(count)]


def _distinct(names: list[str]) -> list[str]:
    taken, result = {MASTER_NAME, *MICROPHONE_NAMES, _RESIDUAL}, []
    for given in names:
        name = stem = given.strip()[:60] or "stem"
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem} {number}"
        taken.add(name.casefold())
        result.append(name)
    return result


def _at_rate(file: AudioFile, sample_rate: int) -> Iterator[Audio]:
    if file.sample_rate == sample_rate:
        yield from file.blocks()
        return
    resampler = soxr.ResampleStream(file.sample_rate, sample_rate, 2)
    yield from map(resampler.resample_chunk, file.blocks())
    yield resampler.resample_chunk(np.zeros((0, 2), np.float32), last=True)


class StemSet(AudioFile):
    """Its sound is the sum of its stems. A mix among them is left out; a residual stays one."""

    def __init__(self, path: Path) -> None:
        self._loading, self._plan = threading.Lock(), list[Plan]()
        self._residuals: list[tuple[Path, int]] = []
        if path.is_dir():
            files = [f for f in sorted(path.iterdir()) if f.is_file() and is_sound(Path(f.name))]
            self._residuals = [(f, 0) for f in files if f.stem.casefold() == _RESIDUAL]
            self._stems = [(f, 0) for f in files if f.stem.casefold() not in (*_MIXES, _RESIDUAL)]
            names = [file.stem for file, _ in self._stems]
        else:
            with AudioFile(path) as file:
                self._stems = [(path, track) for track in range(1, file.tracks)]
            names = _stem_names(path, len(self._stems))
        if not 1 <= len(names) <= MAX_STEMS:
            raise UnreadableError(
                f"Cannot read {path} as stems: it holds {len(names)}. Give a .stem.mp4, or a "
                f"folder of 1 to {MAX_STEMS} audio files."
            )
        self._open_stems(path, names)

    def _open_stems(self, path: Path, names: list[str]) -> None:
        self._names = _distinct(names)
        with ExitStack() as stack:
            opened = [stack.enter_context(AudioFile(f, track=t)) for f, t in self._stems]
        super().__init__(self._stems[0][0], track=0)
        self.path, self.name, self.channels, self.has_picture = path, str(path), 2, False
        self.sample_rate = max(file.sample_rate for file in opened)
        self.seconds = max(file.seconds or 0 for file in opened) or None

    def _load(self, progress: Callable[[float], None]) -> Plan:
        tapes, mix, members = list[Tape](), Tape(self.sample_rate), self._stems + self._residuals

        def watched(file: AudioFile) -> Iterator[Audio]:
            frames, whole = 0, (self.seconds or np.inf) * self.sample_rate
            for block in _at_rate(file, self.sample_rate):
                progress(
                    (len(tapes) + min(1, (frames := frames + len(block)) / whole)) / len(members)
                )
                yield block

        for path, track in members:
            with AudioFile(path, track=track) as file:
                tapes.append(record_tape(self.sample_rate, watched(file)))
                self.notes += [f"{path.name}: {note}" for note in file.notes]
        for tape in self._parts(tapes):
            start = 0
            for block in tape.blocks():
                mix.add(start, block)
                start += len(block)
        return Plan(
            Settings(READY), split=Split(list(map(Part, self._names, tapes))), recording=mix
        )

    def _parts(self, tapes: list[Tape]) -> list[Tape]:
        return tapes

    def plan(
        self, settings: Settings, progress: Callable[[float], None] = Request.progress
    ) -> Plan:
        """The first call decodes the stems. Any thread."""
        with self._loading:
            self._plan = self._plan or [self._load(progress)]
        unsplit = replace(settings, method=READY, model=None, instruments=(), variant=None)
        return replace(self._plan[0], settings=unsplit)

    def blocks(self, from_seconds: float = 0) -> Iterator[Audio]:
        return self.plan(Settings()).tapes[0].blocks(round(from_seconds * self.sample_rate))


class InstrumentalSet(StemSet):
    """An UltraStar song with its own backing. Its voice is the named one, or what the song adds."""

    def __init__(self, path: Path, backing: Path, vocals: Path | None, song: Path) -> None:
        self._loading, self._plan, self._residuals = threading.Lock(), [], []
        self._stems, self._subtracts = [(vocals or song, 0), (backing, 0)], not vocals
        self._open_stems(path, ["vocals", "backing"])

    def _parts(self, tapes: list[Tape]) -> list[Tape]:
        start = 0
        for block in tapes[1].blocks() if self._subtracts else ():
            tapes[0].add(start, -block)
            start += len(block)
        return tapes


def holds_stems(path: Path) -> bool:
    return path.is_dir() or path.name.lower().endswith((".stem.mp4", ".stem.m4a"))


def open_input(path: Path, track: int | None = None) -> AudioFile:
    """As stems if it looks like them. A .stem.mp4 with one stream is an ordinary file."""
    if path.is_dir():
        return StemSet(path)
    sound, sheet = sound_of(path), read_sheet(path)
    if sheet and sheet.instrumental and (sheet.vocals or sheet.instrumental != sound):
        return InstrumentalSet(path, sheet.instrumental, sheet.vocals, sound)
    file = AudioFile(sound, track=track)
    if holds_stems(path) and file.tracks > 1 and track is None:
        with file:
            return StemSet(path)
    return file
