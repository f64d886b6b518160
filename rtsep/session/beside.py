"""Finds the remix that lies beside a song."""

import itertools
from contextlib import suppress
from pathlib import Path

from rtsep.errors import RtsepError
from rtsep.files.presets import read_text
from rtsep.files.remixes import MAX_BYTES, SUFFIX, read_remix

_MOST_REMIXES = 200


def remix_beside(song: Path) -> Path | None:
    """Return the newest remix of a song in its folder or, for a folder of stems, also in that."""
    dated = []
    for folder in (song.parent, song):
        with suppress(OSError):
            for path in itertools.islice(folder.glob(f"*{SUFFIX}"), _MOST_REMIXES):
                if path.is_file():
                    dated.append((path.stat().st_mtime, path))
    for _, path in sorted(dated, reverse=True):
        with suppress(OSError, RtsepError):
            # Reading another song's remix may set off a long search for that song.
            names_it = path.stem.startswith(song.stem) or song.name in read_text(path, MAX_BYTES)
            if names_it and (audio := read_remix(path).audio) and audio.samefile(song):
                return path
    return None
