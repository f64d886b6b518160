"""The one dialog for exporting: what, how much of it, how it sounds, the format and where."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import (
    QButtonGroup,
    QCheckBox,
    QDialog,
    QFileDialog,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QWidget,
)

from rtsep import Session
from rtsep.files.changes import WHOLE, Change
from rtsep.files.encoding import FORMATS
from rtsep.files.music_tags import MusicTags, music_tags
from rtsep.files.naming import safe_name, unused_name
from rtsep.gui.preferences import Preferences
from rtsep.gui.remix.tempo import bpm_label
from rtsep.gui.timeline.places import length_label, time_label
from rtsep.gui.widgets.basic import Button, Choice, Label, column, describe, row

_FORMATS = {
    ".wav": "WAV",
    ".aiff": "AIFF",
    ".flac": "FLAC",
    ".mp3": "MP3",
    ".m4a": "AAC",
    ".ogg": "Ogg Vorbis",
    ".opus": "Opus",
    ".mp4": "MP4, with a video's picture",
}
_DEPTHS = {"": "The song's own depth", "16": "16-bit", "24": "24-bit", "float": "32-bit float"}
_DEPTHS_OF_FORMAT = {".wav": ("16", "24", "float"), ".aiff": ("16", "24"), ".flac": ("16", "24")}
_FOLDER, _FORMAT, _DEPTH = "folder", "export format", "export depth"

RUN_UP_SECONDS = 10
"""Enough for the networks to settle, and for most reverbs and echoes to reach a loop's start."""


def music_words(session: Session, *, loop: bool, heard: bool = True) -> list[str]:
    """The tempo and the key that an export's tags will give. A loop has its own mean tempo."""
    span = (loop and session.loop) or WHOLE
    change = Change(session.semitones, session.tempo, span) if heard else Change(span=span)
    tags = music_tags(grid, change) if (grid := session.grid) else MusicTags()
    return [word for word in (tags.bpm and bpm_label(tags.bpm, decimals=2), tags.key) if word]


class _EitherOr:
    """Two buttons, of which one is down."""

    def __init__(self, changed: Callable[[], None], *options: tuple[str, str]) -> None:
        self.first, self.second = (Button(*words, checkable=True) for words in options)
        self._group = QButtonGroup()
        for button in (self.first, self.second):
            self._group.addButton(button)
            button.clicked.connect(changed)
        self.first.setChecked(True)

    @property
    def is_second(self) -> bool:
        return self.second.isChecked()

    def row(self) -> QHBoxLayout:
        return row((self.first, 1), (self.second, 1), gap=4)


def _check_box(text: str, explanation: str) -> QCheckBox:
    box = QCheckBox(text)
    describe(box, text, explanation)
    return box


class ExportDialog(QDialog):
    """`may_replace` asks whether a file or a folder that is there may be replaced."""

    def __init__(
        self,
        parent: QWidget,
        session: Session,
        preferences: Preferences,
        may_replace: Callable[[Path], bool],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Export")
        self._session, self._preferences, self._may_replace = session, preferences, may_replace
        self._folder = Path(preferences.get(_FOLDER, str(Path.home())))
        self._is_named = False  # Whether the person has chosen the name.
        self._grid = grid if (grid := session.grid) and grid.beats else None
        loop = (
            f"The loop, {length_label(self._grid, *session.loop)}" if session.loop else "The loop"
        )
        self.what = _EitherOr(
            self._follow,
            ("The mix", "One file"),
            ("Each source", "A folder with a file for each source, all of one length"),
        )
        self.length = _EitherOr(
            self._choose_length,
            ("The whole song", "From its start to its end"),
            (loop, "Only the loop"),
        )
        self.length.second.setEnabled(bool(session.loop))
        self.sound = _EitherOr(
            self._follow,
            (
                "As heard",
                "With the key, the tempo, the faders, the mutes, the moves and the effects",
            ),
            ("Untouched", "As it is in the song"),
        )
        self.format = Choice("Format", "", lambda _: self._follow())
        self.format.offer((suffix, title, "") for suffix, title in _FORMATS.items())
        self.bit_depth = Choice("Bit depth", "", lambda _: None)
        self.bit_depth.offer((depth, title, "") for depth, title in _DEPTHS.items())
        for choice, key, default in ((self.format, _FORMAT, ".wav"), (self.bit_depth, _DEPTH, "")):
            kept = preferences.get(key, default)
            choice.display(kept if kept in choice.values else default)
        self.ring_out = _check_box(
            "Let effects ring out", "Go on past the end until reverbs and echoes have died away"
        )
        self.silent = _check_box("Include silent sources", "Also those that are muted")
        self.click = _check_box("Include the click", "In the mix, or as a file beside the sources")
        self.destination = QLineEdit()
        describe(self.destination, "Save as", "The path of the file, or of the sources' folder")
        self.destination.textEdited.connect(self._take_name)
        self.summary = Label(role="dim")
        self.export = Button("Export", "Start the export", self._confirm, role="primary")
        self.export.setObjectName("Export")
        self.export.setDefault(True)
        self._lay_out()

    def _lay_out(self) -> None:
        form = QGridLayout()
        form.setHorizontalSpacing(14)
        form.setVerticalSpacing(10)
        choose = Button("Choose…", "Choose where to save", self._browse)
        for line, (name, controls) in enumerate(
            {
                "What": self.what.row(),
                "Length": self.length.row(),
                "Sound": self.sound.row(),
                "Format": row((self.format, 1), (self.bit_depth, 1), gap=4),
                "": column(self.ring_out, self.silent, self.click, gap=6),
                "Save as": row((self.destination, 1), choose, gap=4),
            }.items()
        ):
            form.addWidget(Label(name, "dim"), line, 0)
            form.addLayout(controls, line, 1)
        cancel = Button("Cancel", "Export nothing", self.reject)
        cancel.setObjectName("Cancel")
        foot = row((self.summary, 1), cancel, self.export)
        self.setLayout(column(form, foot, gap=16, margins=(18, 16)))
        self.setMinimumWidth(580)

    def ask(self, *, sources: bool, loop: bool) -> tuple[Path, dict[str, Any]] | None:
        """Start from these choices. Return the path and the other arguments of `Session.export`."""
        (self.what.second if sources else self.what.first).setChecked(True)
        (self.length.second if loop else self.length.first).setChecked(True)
        self._choose_length()
        self.export.setFocus()
        agreed = self.exec()
        self.deleteLater()
        if not agreed:
            return None
        path, depth = self._path(), str(self.bit_depth.value)
        for key, value in ((_FOLDER, path.parent), (_FORMAT, self.format.value), (_DEPTH, depth)):
            self._preferences.set(key, str(value))
        return path, {
            "sources": self.what.is_second,
            "loop": self.length.is_second,
            "run_up": RUN_UP_SECONDS,
            "heard": not self.sound.is_second,
            "format": str(self.format.value) if self.what.is_second else None,
            "depth": depth or None,
            "ring_out": self.ring_out.isEnabled() and self.ring_out.isChecked(),
            "silent": self.silent.isChecked(),
            "click": self.click.isEnabled() and self.click.isChecked(),
            "tagged": True,
            "force": os.path.lexists(path),  # The person has just agreed to that.
        }

    def _path(self) -> Path:
        """A file's name ends as its format asks, unless it names another."""
        path = self._folder / os.path.expanduser(self.destination.text().strip())
        if self.what.is_second or path.suffix.lower() in FORMATS:
            return path
        return path.with_name(path.name + str(self.format.value))

    def _take_name(self) -> None:
        self._is_named = True
        suffix = Path(self.destination.text().strip()).suffix.lower()
        if suffix in _FORMATS and not self.what.is_second:
            self.format.display(suffix)
        self._show_choices()

    def _choose_length(self) -> None:
        """A loop must be just as long as its bars, unless the person wants its tail."""
        self.ring_out.setChecked(not self.length.is_second)
        self._follow()

    def _follow(self) -> None:
        """Bring the name into line with the choices."""
        sources, song = self.what.is_second, self._session.song
        suffix = "" if sources else str(self.format.value)
        if self._is_named:
            typed = self.destination.text().strip()
            if Path(typed).suffix.lower() in FORMATS:
                typed = typed.removesuffix(Path(typed).suffix)
            self.destination.setText(typed + suffix if typed else "")
        elif song:
            words = [song.title, "loop" if self.length.is_second else ""]
            words.append("sources" if sources else "" if self.length.is_second else "remix")
            name = safe_name(" ".join(filter(None, words)))
            self.destination.setText(str(unused_name(self._folder / (name + suffix))))
        self._show_choices()

    def _show_choices(self) -> None:
        session, is_heard = self._session, not self.sound.is_second
        depths = _DEPTHS_OF_FORMAT.get(str(self.format.value), ())
        for depth in filter(None, _DEPTHS):
            self.bit_depth.allow(depth, depth in depths)
        if self.bit_depth.value not in depths:
            self.bit_depth.display("")
        self.bit_depth.setEnabled(bool(depths))
        self.ring_out.setEnabled(is_heard)
        self.silent.setEnabled(self.what.is_second)
        self.click.setEnabled(bool(self._grid))
        self.export.setEnabled(bool(Path(self.destination.text().strip()).name))
        start, end = (self.length.is_second and session.loop) or (0, session.outline.seconds)
        length = time_label((end - start) / (session.tempo if is_heard else 1))
        words = music_words(session, loop=self.length.is_second, heard=is_heard)
        self.summary.say(", ".join([length, *words]))

    def _browse(self) -> None:
        dialog = QFileDialog(self, "Save as", str(self._path().parent))
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # Export asks.
        dialog.selectFile(self._path().name)
        if dialog.exec():
            self.destination.setText(dialog.selectedFiles()[0])
            self._take_name()
        dialog.deleteLater()

    def _confirm(self) -> None:
        if self._may_replace(self._path()):
            self.accept()
