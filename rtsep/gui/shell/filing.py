"""Saving and exporting, and the dialogs that ask where."""

import os
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QFileDialog, QInputDialog, QWidget

from rtsep import Saved
from rtsep.files.encoding import FORMATS
from rtsep.files.naming import safe_name
from rtsep.files.remixes import SUFFIX as REMIX_SUFFIX
from rtsep.gui.preferences import Preferences
from rtsep.gui.remix.export_dialog import ExportDialog
from rtsep.gui.selection import Selection
from rtsep.gui.widgets.notices import answer_to, question
from rtsep.session.installed import user_preset_folder

_SOUNDS = " ".join(f"*{suffix}" for suffix in (*FORMATS, ".aifc", ".caf", ".wma", ".wv", ".mka"))
_KARAOKE = "*.cdg *.zip *.txt *.m3u *.m3u8"


class Filing:
    def __init__(
        self,
        window: QWidget,
        selection: Selection,
        preferences: Preferences,
        remark: Callable[[str], None],
    ) -> None:
        self._window, self._session, self._notices = window, selection.session, selection.notices
        self._preferences, self._remark = preferences, remark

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
        kinds = [f"Songs and remixes ({_SOUNDS} {_KARAOKE} *{REMIX_SUFFIX})", "All files (*)"]
        dialog = self._dialog(title, mode, kinds)
        dialog.setOption(QFileDialog.Option.HideNameFilterDetails)
        return self._run(dialog)

    def ask_model(self) -> Path | None:
        kinds = ["Studio models (*.ckpt *.onnx *.yaml *.safetensors *.th)", "All files (*)"]
        dialog = self._dialog("Choose a studio model", QFileDialog.FileMode.ExistingFile, kinds)
        return next(iter(self._run(dialog)), None)

    def ask_folder(self, title: str) -> Path | None:
        dialog = self._dialog(title, QFileDialog.FileMode.Directory, [])
        dialog.setOption(QFileDialog.Option.ShowDirsOnly)
        return next(iter(self._run(dialog)), None)

    def _ask_remix_path(self, name: str) -> Path | None:
        kinds = [f"Remix (*{REMIX_SUFFIX})"]
        dialog = self._dialog("Save the remix", QFileDialog.FileMode.AnyFile, kinds)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # The suffix is not settled yet.
        dialog.selectFile(safe_name(name) + REMIX_SUFFIX)
        if not (paths := self._run(dialog)):
            return None
        if (path := paths[0]).suffix.lower() != REMIX_SUFFIX:
            path = path.with_name(path.name + REMIX_SUFFIX)
        return path if self._may_write(path) else None

    def _may_write(self, path: Path) -> bool:
        if not os.path.lexists(path):
            return True
        text = f"{path.name} already exists. Replace it?"
        return answer_to(question(self._window, "Replace", text, "Replace", "Cancel")) == "Replace"

    def _save(self, path: Path) -> bool:
        with self._notices.guard():
            self._session.save(path, force=True)
            self._remark(f"Saved {path}")
            return True
        return False

    def save(self, *, rename: bool = False) -> bool:
        """Live input has no song, so its settings become a preset. Return whether it is saved."""
        song, path = self._session.song, self._session.path
        if not song:
            return self.save_as_preset()
        if rename or not path:
            path = self._ask_remix_path(song.title)
        if not (path and self._save(path)):
            return False
        self._preferences.remember(path)
        return True

    def save_as_preset(self) -> bool:
        name, agreed = QInputDialog.getText(self._window, "Save as a preset", "The preset's name:")
        path = user_preset_folder() / f"{safe_name(name.strip())}.toml"
        return agreed and bool(name.strip()) and self._may_write(path) and self._save(path)

    def may_discard(self) -> bool:
        if not self._session.unsaved:
            return True
        song = self._session.song
        what = f"your remix of {song.title}" if song else "these live settings as a preset"
        box = question(self._window, "Unsaved work", f"Save {what}?", "Save", "Discard", "Cancel")
        answer = answer_to(box)
        return answer == "Discard" or (answer == "Save" and self.save())

    def export(self, *, sources: bool = False, loop: bool = False) -> None:
        """These are only the choices that the dialog starts with."""
        song = self._session.song
        dialog = ExportDialog(self._window, self._session, self._preferences, self._may_write)
        if (answer := dialog.ask(sources=sources, loop=loop)) and self._session.song is song:
            self._session.export(answer[0], **answer[1], wait=False)

    def tell_saved(self, saved: Saved) -> None:
        first = saved.paths[0]
        place = first if len(saved.paths) == 1 else first.parent
        verb = "Recorded" if saved.recording else "Saved" if first.suffix == ".lrc" else "Exported"
        text = " ".join([f"{verb} to {place}.", *saved.notes])
        folder = QUrl.fromLocalFile(str(first.parent))
        self._notices.tell(
            "saved", text, ("Show the folder", lambda: QDesktopServices.openUrl(folder))
        )
