"""A song that is open, and its analysis. All of this is slow, and runs on workers' threads."""

from dataclasses import dataclass
from pathlib import Path

from rtsep.engine.planning import Plan
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.bundles import find_sheet, sound_of
from rtsep.files.changes import WHOLE, Span
from rtsep.files.exporting import Export, open_for
from rtsep.files.references import Identity, identify
from rtsep.files.remixes import SUFFIX, Remix, read_remix
from rtsep.files.stemsets import StemSet, open_input
from rtsep.karaoke.belongings import names_of
from rtsep.session.tasks import Task


@dataclass(frozen=True)
class Song:
    path: Path
    title: str
    seconds: float | None
    has_stems: bool
    is_folder: bool
    sound: Path  # Another file, if `path` is an archive or only names the sound.
    identity: Identity | None  # As it was opened, so that a remix finds it after it is renamed.
    span: Span = WHOLE  # An UltraStar file may say where its song starts and ends.


def find_song(
    path: Path, audio: Path | None = None, *, singing: bool = False
) -> tuple[Song, Remix | None]:
    """`path` is a song, stems or a remix. `audio` says where a remix's audio now is."""
    remix = read_remix(path, audio) if path.suffix.lower() == SUFFIX else None
    path = remix.audio if remix and remix.audio else path
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise RtsepError(f"{path} is not an ordinary file. Open a song, or a folder of stems.")
    sheet = None if path.is_dir() else find_sheet(path)
    if singing and sheet and sheet.instrumental and not remix:
        path = sheet.path
    span = sheet.span if sheet and (singing or path == sheet.path) else WHOLE
    with open_input(path) as file:
        title = names_of(path, None if path.is_dir() else file.tags, sheet)[0]
        has_stems = isinstance(file, StemSet)
        kind = has_stems, path.is_dir()
        return Song(path, title, file.seconds, *kind, sound_of(path), identify(path), span), remix


def analyse(song: Song, settings: Settings, task: Task) -> Plan:
    with open_for(song.path, settings) as file:
        return Export(file, settings, lambda _, at: task.progress(at), task.announce).make_plan()
