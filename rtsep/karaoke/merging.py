"""Writes a night's file without losing what another instance of rtsep has put there."""

from collections import Counter
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from filelock import FileLock

from rtsep.errors import RtsepError
from rtsep.files.naming import unused_name
from rtsep.files.writing import explaining, replacing
from rtsep.karaoke.night import NewerNightError, Night, read_night

_LOCK_SECONDS = 10


def _without(entries: tuple[Any, ...], gone: Counter[Any]) -> tuple[Any, ...]:
    """Each count in `gone` takes away one entry, so a song may be queued twice."""
    left, kept = Counter(gone), []
    for entry in entries:
        left[entry] -= 1
        if left[entry] < 0:
            kept.append(entry)
    return tuple(kept)


def _merged(base: Any, ours: Any, theirs: Any) -> Any:
    if isinstance(ours, dict):
        changed = {key: value for key, value in ours.items() if base.get(key) != value}
        return {k: value for k, value in theirs.items() if k in ours or k not in base} | changed
    if isinstance(ours, tuple) and isinstance(theirs, tuple) and isinstance(base, tuple):
        removed_there = Counter(base) - Counter(theirs)
        return _without(ours, removed_there) + _without(theirs, Counter(base))
    return theirs if ours == base else ours


def write_night(path: Path, base: Night, ours: Night) -> None:
    """Apply our changes since `base` to the file as it is now. Worker's thread."""
    with explaining(path), FileLock(path.with_name(f".{path.name}.lock"), _LOCK_SECONDS):
        theirs = base
        try:
            if path.exists():
                theirs = read_night(path)
        except NewerNightError:
            raise
        except RtsepError:
            with suppress(OSError):
                path.rename(unused_name(path.with_suffix(".damaged")))
        names = (field.name for field in fields(Night))
        values = {n: _merged(*(getattr(each, n) for each in (base, ours, theirs))) for n in names}
        # Both may have changed one turn, as when each has read its title.
        values["queue"] = tuple({turn.id: turn for turn in values["queue"]}.values())
        with replacing(path) as file:
            file.write(replace(ours, **values).to_bytes())
