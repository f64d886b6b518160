"""Saving and exporting, and the dialogs that ask where."""

import itertools
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QFileDialog, QInputDialog, QWidget

from rtsep.errors import RtsepError
from rtsep.files.encoding import FORMATS
from rtsep.files.exporting import export_mix, export_sources
from rtsep.files.naming import safe_name
from rtsep.files.presets import save_preset, user_preset_folder
from rtsep.files.remixes import SUFFIX, Remix, save_remix
from rtsep.files.reports import Report
from rtsep.gui.fitting import fitted
from rtsep.gui.jobs import Job
from rtsep.gui.notices import answer_to, question
from rtsep.gui.player import Player
from rtsep.gui.preferences import Preferences

_SOUNDS = " ".join(f"*{suffix}" for suffix in (*FORMATS, ".aifc", ".caf", ".wma", ".wv", ".mka"))
_EXPORTS = {
    f"{name} (*{suffix})": suffix
    for name, suffix in {
        "WAV": ".wav",
        "FLAC": ".flac",
        "MP3": ".mp3",
        "AAC": ".m4a",
        "Ogg Vorbis": ".ogg",
        "Opus": ".opus",
        "AIFF": ".aiff",
        "MP4, with a video's picture": ".mp4",
    }.items()
}


def unused_name(path: Path) -> Path:
    stem, suffix = (path.stem, path.suffix) if path.suffix in FORMATS else (path.name, "")
    others = (path.with_name(f"{stem} ({n}){suffix}") for n in itertools.count(2))
    return next(p for p in itertools.chain([path], others) if not os.path.lexists(p))


class Filing:
    def __init__(
        self,
        window: QWidget,
        player: Player,
        preferences: Preferences,
        remark: Callable[[str], None],
    ) -> None:
        self._window, self._player, self._document = window, player, player.document
        self._preferences, self._remark = preferences, remark
        self.exports: list[Job] = []

    def _dialog(self, title: str, mode: QFileDialog.FileMode, kinds: list[str]) -> QFileDialog:
        dialog = QFileDialog(self._window, title, self._preferences.get("folder", str(Path.home())))
        dialog.setFileMode(mode)
        dialog.setNameFilters(kinds)
        return dialog

    @staticmethod
    def _run(dialog: QFileDialog) -> list[Path]:
        paths = [Path(name) for name in dialog.selectedFiles()] if dialog.exec() else []
        dialog.deleteLater()
        return paths

    def ask_songs(self, title: str, *, several: bool = False) -> list[Path]:
        mode = QFileDialog.FileMode.ExistingFiles if several else QFileDialog.FileMode.ExistingFile
        kinds = [f"Songs and remixes ({_SOUNDS} *{SUFFIX})", "All files (*)"]
        dialog = self._dialog(title, mode, kinds)
        dialog.setOption(QFileDialog.Option.HideNameFilterDetails)
        return self._run(dialog)

    def ask_folder(self, title: str) -> Path | None:
        dialog = self._dialog(title, QFileDialog.FileMode.Directory, [])
        dialog.setOption(QFileDialog.Option.ShowDirsOnly)
        return next(iter(self._run(dialog)), None)

    def _ask_destination(self, title: str, name: str, kinds: dict[str, str]) -> Path | None:
        dialog = self._dialog(title, QFileDialog.FileMode.AnyFile, list(kinds))
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # The suffix is not settled yet.
        dialog.selectFile(name + next(iter(kinds.values())))
        if not (paths := self._run(dialog)):
            return None
        path, suffix = paths[0], kinds.get(dialog.selectedNameFilter(), next(iter(kinds.values())))
        if path.suffix.lower() not in ([SUFFIX] if suffix == SUFFIX else FORMATS):
            path = path.with_name(path.name + suffix)
        return path if self._may_write(path) else None

    def _may_write(self, path: Path) -> bool:
        if not os.path.lexists(path):
            return True
        text = f"{path.name} already exists. Replace it?"
        return answer_to(question(self._window, "Replace", text, "Replace", "Cancel")) == "Replace"

    def remix(self) -> Remix | None:
        """The work as it would be saved."""
        if not (song := self._player.song):
            return None
        state = self._document.state
        settings = fitted(state.settings, self._player.final)
        return Remix(song.path, settings, state.semitones, state.tempo, state.loop)

    def save(self, *, rename: bool = False) -> bool:
        """Live input has no song, so its settings become a preset. Return whether it is saved."""
        song, state, path = self._player.song, self._document.state, self._document.path
        if not song:
            return self.save_as_preset()
        if rename or not path:
            path = self._ask_destination(
                "Save the remix", song.title, {f"Remix (*{SUFFIX})": SUFFIX}
            )
        if not path or not (remix := self.remix()):
            return False
        try:
            save_remix(path, remix)
        except RtsepError as error:
            self._player.notices.complain(error)
            return False
        self._document.mark_saved(state, path)
        self._preferences.remember(path)
        self._remark(f"Saved {path}")
        return True

    def save_as_preset(self) -> bool:
        name, agreed = QInputDialog.getText(self._window, "Save as a preset", "The preset's name:")
        path = user_preset_folder() / f"{safe_name(name.strip())}.toml"
        if not agreed or not name.strip() or not self._may_write(path):
            return False
        try:
            save_preset(path, fitted(self._document.settings, self._player.final))
        except RtsepError as error:
            self._player.notices.complain(error)
            return False
        if not self._player.song:
            self._document.mark_saved(self._document.state, None)
        self._remark(f"Saved {path}")
        return True

    def may_discard(self) -> bool:
        if not self._document.unsaved:
            return True
        song = self._player.song
        what = f"your remix of {song.title}" if song else "these live settings as a preset"
        box = question(self._window, "Unsaved work", f"Save {what}?", "Save", "Discard", "Cancel")
        answer = answer_to(box)
        return answer == "Discard" or (answer == "Save" and self.save())

    def export(self, *, sources: bool) -> None:
        song, remix, plan = self._player.song, self.remix(), self._player.final
        if not song or not remix or not plan:
            return
        if sources:
            folder = self.ask_folder("Export the sources into a new folder in")
            path = folder and unused_name(folder / safe_name(f"{song.title} sources"))
            run = partial(export_sources, plan=plan)
        else:
            path = self._ask_destination("Export the mix", f"{song.title} remix", _EXPORTS)
            force = bool(path and os.path.lexists(path))
            run = partial(
                export_mix, semitones=remix.semitones, tempo=remix.tempo, force=force, plan=plan
            )
        if not path:
            return
        self._preferences.set("folder", str(path.parent))
        job = self._player.jobs.start(
            "export",
            f"Exporting {'the sources' if sources else 'the mix'}",
            lambda job: run(remix.audio, remix.settings, path, progress=job.progress),
            partial(self._exported, path, plan.notes),
        )
        job.cancel = job.stop
        self.exports = [*filter(self._player.jobs.pending.__contains__, self.exports), job]

    @property
    def exporting(self) -> bool:
        return any(job in self._player.jobs.pending and not job.cancelled for job in self.exports)

    def _exported(self, path: Path, said: list[str], report: Report) -> None:
        notes = [note for note in report["notes"] if note not in said]
        self.tell_saved(" ".join([f"Exported to {path}.", *notes]), path)

    def tell_saved(self, text: str, path: Path) -> None:
        folder = QUrl.fromLocalFile(str(path if path.is_dir() else path.parent))
        show = "Show the folder", lambda: QDesktopServices.openUrl(folder)
        self._player.notices.tell("saved", text, show)
