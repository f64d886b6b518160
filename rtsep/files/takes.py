"""A recording on disk, which outlives a crash and a full disk.

Each track is written as a playable WAV with "(unfinished)" in its name, beside its destination. A
journal in the user's state folder lists those files, and is locked while the take is open. A take
is always finished from the journal and the files alone, so a later run can finish one whose own run
has died.
"""

import json
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import platformdirs
from filelock import FileLock

from rtsep.dsp.samples import Audio
from rtsep.errors import RtsepError
from rtsep.files.encoding import Encoding, check_suffix
from rtsep.files.naming import safe_name, unused_name, with_time
from rtsep.files.writing import Spool, explaining, finish, replacing, stream_header

MIX = "mix"
_VERSION = 1
_NO_SOUND = np.zeros((0, 2), np.float32)
_HEADER_BYTES, _FRAME_BYTES = len(stream_header(1, 2)), 8


class IncompleteTakeError(RtsepError):
    """A take was not saved as it was asked for. `kept` has the files that hold its sound."""

    def __init__(self, text: str, kept: list[Path]) -> None:
        super().__init__(text)
        self.kept = kept


@dataclass
class _Journal:
    path: str  # The file or the folder that was asked for.
    sample_rate: int
    folder: bool
    tracks: dict[str, str] = field(default_factory=dict)  # The unfinished file of each, by name.
    needs_mixing: bool = False  # Whether the mix is still to be made from the other tracks.
    version: int = _VERSION

    def destination(self, track: str) -> Path:
        path = Path(self.path)
        if self.folder:
            return path / f"{safe_name(track)}.wav"
        return path if track == MIX else path.with_name(f"{path.stem} {track}.wav")

    @property
    def seconds(self) -> float:
        """The length of the longest track that is on the disk."""
        sizes = [_HEADER_BYTES]
        for file in self.tracks.values():
            with suppress(OSError):
                sizes.append(Path(file).stat().st_size)
        return (max(sizes) - _HEADER_BYTES) // _FRAME_BYTES / self.sample_rate

    def save(self, path: Path) -> None:
        with suppress(RtsepError), replacing(path) as file:  # The take matters more than this.
            file.write(json.dumps(asdict(self)).encode())


def _journal_folder() -> Path:
    return platformdirs.user_state_path("rtsep") / "takes"


def _lock_for(journal: Path) -> FileLock:
    return FileLock(journal.with_suffix(".lock"), timeout=0, thread_local=False)


def _forget(journal: Path, lock: FileLock) -> None:
    with suppress(OSError):
        journal.unlink(missing_ok=True)
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)


def _mix(spools: dict[str, Spool]) -> None:
    start, tracks = 0, [spool for name, spool in spools.items() if name != MIX]
    for blocks in zip(*(track.blocks(1) for track in tracks), strict=True):
        spools[MIX].write(np.sum(blocks, axis=0), start)
        start += len(blocks[0])
    spools[MIX].flush()


def _save_track(spool: Spool, sample_rate: int, troubles: list[str]) -> Path:
    """Return the file that holds the track. One that cannot be encoded is kept as a WAV."""
    suffix = spool.path.suffix.lower()
    try:
        if suffix == ".wav" and spool.fits_a_wav:
            spool.keep_as(spool.path)
        else:
            spool.measure_peak()
            finish({spool: Encoding(suffix, sample_rate, 2, "float")})
        return spool.path
    except RtsepError as error:
        troubles.append(str(error))
    with suppress(RtsepError):
        spool.keep_as(kept := unused_name(spool.path.with_suffix(".wav")))
        return kept
    return spool.partial


def _finish(journal: _Journal, own_path: Path, *, force: bool, troubles: list[str]) -> list[Path]:
    """Give the tracks one length and their real names. What goes wrong is added to `troubles`."""
    with ExitStack() as stack:
        spools = {}
        for name, file in journal.tracks.items():
            if Path(file).exists():
                path = journal.destination(name)
                path = path if force else unused_name(path)
                spools[name] = Spool(path, journal.sample_rate, 2, Path(file))
                stack.callback(spools[name].close)
        frames = max(spool.frames for spool in spools.values())
        try:
            for spool in spools.values():
                spool.write(_NO_SOUND, frames)
            if journal.needs_mixing and MIX in spools:
                _mix(spools)
        except RtsepError as error:
            troubles.append(str(error))
            if journal.needs_mixing and MIX in spools:
                spools.pop(MIX).discard()
        if journal.needs_mixing and MIX in spools:
            journal.needs_mixing = False
            journal.save(own_path)
        if not journal.folder and MIX in spools:
            for name in spools.keys() - {MIX}:
                spools.pop(name).discard()
        return [_save_track(spool, journal.sample_rate, troubles) for spool in spools.values()]


def _discard(journal: _Journal) -> None:
    for file in journal.tracks.values():
        with suppress(OSError):
            Path(file).unlink()


def _conclude(
    journal: _Journal, own_path: Path, *, force: bool, stopped_by: RtsepError | None
) -> list[Path]:
    """Return the take's files, or raise an error that says exactly what there is."""
    seconds, troubles, kept = journal.seconds, list[str](), list[Path]()
    if not seconds:
        _discard(journal)
    else:
        try:
            kept = _finish(journal, own_path, force=force, troubles=troubles)
        except RtsepError as error:
            troubles.append(str(error))
            kept = [Path(file) for file in journal.tracks.values() if Path(file).exists()]
    if not (stopped_by or troubles):
        return kept
    length, files = f"{seconds // 60:.0f}:{int(seconds % 60):02}", ", ".join(map(str, kept))
    if not kept:
        outcome = "Nothing was recorded."
    elif stopped_by:
        outcome = f"The recording stopped at {length}. That much is kept in: {files}"
    else:
        outcome = f"The whole recording is kept, as WAV, in: {files}"
    raise IncompleteTakeError(f"{stopped_by or troubles[0]} {outcome}", kept)


class Take:
    """A recording that is being written: one file, or a `folder` with a file for each track."""

    def __init__(self, path: Path, sample_rate: int, *, folder: bool, force: bool) -> None:
        path = with_time(path)
        if not folder:
            check_suffix(path)
        with explaining(path):
            if not force and not (folder and path.is_dir() and not any(path.iterdir())):
                path = unused_name(path)
        self.path, self._force = path, force
        self._journal = _Journal(str(path.absolute()), sample_rate, folder)
        self._journal_path = _journal_folder() / f"{secrets.token_hex(8)}.json"
        self._lock = _lock_for(self._journal_path)
        self._spools: dict[str, Spool] = {}

    def begin(self, track: str, *, sums_the_others: bool = False) -> None:
        """Make the first file, so that a place that cannot be written is refused at once."""
        self._journal.needs_mixing = sums_the_others
        with suppress(OSError):
            self._lock.acquire()
        try:
            self._add(track).flush()
        except RtsepError:
            self.finish()
            raise

    def _add(self, track: str) -> Spool:
        path = self._journal.destination(track)
        partial = unused_name(path.with_name(f"{path.stem} (unfinished).wav"))
        with explaining(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.touch(exist_ok=False)
        self._journal.tracks[track] = str(partial)
        self._journal.save(self._journal_path)
        self._spools[track] = Spool(path, self._journal.sample_rate, 2, partial)
        return self._spools[track]

    @property
    def unfinished_files(self) -> list[Path]:
        """Those that hold its sound until it is saved."""
        return [file for file in map(Path, list(self._journal.tracks.values())) if file.exists()]

    def write(self, track: str, block: Audio, at_frame: int) -> None:
        (self._spools.get(track) or self._add(track)).write(block, at_frame)

    def flush(self) -> None:
        for spool in self._spools.values():
            spool.flush()

    def finish(self, stopped_by: RtsepError | None = None) -> list[Path]:
        """Return the saved files. `stopped_by` is the error that ended the writing, if one did."""
        for spool in self._spools.values():
            spool.restore()
            spool.close()
        if self._spools and not any(spool.partial.exists() for spool in self._spools.values()):
            stopped_by = RtsepError(f"The unfinished files of {self.path} have gone.")
        try:
            kept = _conclude(
                self._journal, self._journal_path, force=self._force, stopped_by=stopped_by
            )
        except IncompleteTakeError:
            _forget(self._journal_path, self._lock)
            raise
        _forget(self._journal_path, self._lock)
        if self.path.is_absolute():
            return kept
        here = Path.cwd()
        return [path.relative_to(here) if path.is_relative_to(here) else path for path in kept]


@contextmanager
def _claimed(path: Path) -> Iterator[_Journal | None]:
    """Lock and read a journal. It gives None if the take is open, or the journal is unreadable."""
    lock, journal = _lock_for(path), None
    with suppress(OSError, ValueError, TypeError):  # A lock's timeout is an OSError.
        lock.acquire()
        journal = _Journal(**json.loads(path.read_bytes()))
    try:
        yield journal if journal and journal.version == _VERSION else None
    finally:
        if journal and not journal.tracks:
            _forget(path, lock)
        lock.release()


@dataclass(frozen=True)
class UnfinishedTake:
    """A recording whose program died before it was saved."""

    path: Path  # The file or the folder that it was meant for.
    seconds: float
    journal: Path

    def recover(self) -> list[Path]:
        """Save it, with a number if its name is taken now, and return its files."""
        with _claimed(self.journal) as journal:
            if not journal:  # Another run has recovered it.
                return []
            try:
                kept = _conclude(journal, self.journal, force=False, stopped_by=None)
            except IncompleteTakeError:
                journal.tracks = {}
                raise
            journal.tracks = {}
            return kept

    def discard(self) -> None:
        with _claimed(self.journal) as journal:
            if journal:
                _discard(journal)
                journal.tracks = {}


def unfinished_takes() -> list[UnfinishedTake]:
    """One whose drive is unplugged is left out, and is found again when the drive is back."""
    found = []
    for path in sorted(_journal_folder().glob("*.json")):
        with _claimed(path) as journal:
            if journal and journal.seconds:
                found.append(UnfinishedTake(Path(journal.path), journal.seconds, path))
            elif journal and all(Path(file).parent.is_dir() for file in journal.tracks.values()):
                _discard(journal)
                journal.tracks = {}
    return found
