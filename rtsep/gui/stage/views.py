"""The large view, and the tabs that choose it."""

import time
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QStackedLayout, QWidget

from rtsep.errors import RtsepError
from rtsep.gui.karaoke.prompter import Prompter
from rtsep.gui.selection import Selection
from rtsep.gui.stage.charts import Delays, Tracks
from rtsep.gui.stage.glow import Glow, compile_glow
from rtsep.gui.stage.plane import Plane
from rtsep.gui.widgets.basic import Button, Choice, ShortLabel, column, row
from rtsep.methods.registry import METHODS
from rtsep.session.spectra import STEP_SECONDS
from rtsep.session.tasks import Workers
from rtsep.session.values import Lyrics, UnknownEncodingError, find_lyrics, read_lyrics

VIEWS = {
    "plane": ("Plane", "Where each frequency sits between left and right"),
    "tracks": ("Pan over time", "How each source has moved"),
    "delays": ("Level and delay", "What the duet method tells the sources apart by"),
    "lyrics": ("Lyrics", "From the .lrc file beside the song"),
}
_CODE_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp874": "Thai",
    "gb18030": "Simplified Chinese",
    "cp950": "Traditional Chinese",
    "cp932": "Japanese",
    "cp949": "Korean",
}
_LONGEST_STEP_SECONDS = 0.2
_DEAD_INPUT_DB = -110
_DRAW_HINT = "Drag on the plane to cut out a source of your own."


class Stage(QFrame):
    def __init__(self, selection: Selection, workers: Workers) -> None:
        super().__init__()
        self.setProperty("role", "stage")
        self._session, self._notices, self._workers = selection.session, selection.notices, workers
        self._compiling: object = None
        self._compiled = False
        self.plane, self.tracks, self.delays = (
            Plane(selection),
            Tracks(selection),
            Delays(selection),
        )
        self.prompter = Prompter()
        views: list[QWidget] = [self.plane, self.tracks, self.delays, self.prompter]
        self._stack, self.view = QStackedLayout(), "plane"
        for view in views:
            self._stack.addWidget(view)
        self.tabs = {
            name: Button(*words, partial(self.choose, name), role="tab", checkable=True)
            for name, words in VIEWS.items()
        }
        self.hint = ShortLabel(role="small")
        self.hint.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.encoding = Choice("Encoding of the lyrics", "", lambda page: self._read(str(page)), 16)
        self.encoding.setPlaceholderText("Choose an encoding")
        self.encoding.offer((page, title, "") for page, title in _CODE_PAGES.items())
        tabs = row(*self.tabs.values(), (self.hint, 1), self.encoding, 4, gap=4)
        self.setLayout(column(tabs, (self._stack, 1), gap=4, margins=(6, 6)))
        self._lyrics_path: Path | None = None
        self._drawn = 0, time.monotonic()  # The last hop that was drawn, and when.
        self._pictured: object = None  # What the plane's picture is of.
        self._picturing = False
        self.begin(None)

    def begin(self, song: Path | None) -> None:
        self.plane.clear()
        self.tracks.forget()
        self._lyrics_path = find_lyrics(song) if song else None
        self.encoding.hide()
        self.encoding.display(None)
        self.choose("plane" if self.view == "lyrics" else self.view)
        self._read(None)

    def _read(self, code_page: str | None) -> None:
        self.prompter.lyrics = Lyrics(())
        try:
            if self._lyrics_path:
                self.prompter.lyrics = read_lyrics(self._lyrics_path, code_page)
                self._notices.withdraw("lyrics")
        except RtsepError as error:
            self.encoding.setVisible(isinstance(error, UnknownEncodingError))
            self._notices.tell("lyrics", str(error))
        self.tabs["lyrics"].setVisible(bool(self.prompter.lyrics.lines))
        self.prompter.update()
        if code_page:
            self.choose("lyrics")

    def offers(self, view: str) -> bool:
        if view == "delays":
            return bool((status := self._session.status) and METHODS[status.method].shows_delays)
        return view != "lyrics" or bool(self.prompter.lyrics.lines)

    def choose(self, view: str) -> None:
        self.view = view if self.offers(view) else "plane"
        self._stack.setCurrentIndex(list(VIEWS).index(self.view))
        for name, tab in self.tabs.items():
            tab.setChecked(name == self.view)

    def refresh(self, *, singing: bool) -> None:
        self.tabs["delays"].setVisible(self.offers("delays"))
        if not self.offers(self.view):
            self.choose("plane")
        hint = _DRAW_HINT if self.view == "plane" and self._session.status else ""
        if singing and not self._lyrics_path:
            hint = "For lyrics, put an .lrc file with the song's name beside it."
        self.hint.say(hint)
        lit = self._listen()
        if self.view == "plane":
            self.plane.message = self._message()
            self.plane.refresh(lit=lit)
            self._picture()
        elif self.view == "lyrics":
            self.prompter.display(self._session.seconds)
        else:
            (self.tracks if self.view == "tracks" else self.delays).refresh()

    def _message(self) -> str:
        session = self._session
        if status := session.status:
            dead = not session.song and status.input_db < _DEAD_INPUT_DB
            return "No sound is coming in. Check the input and its channels." if dead else ""
        if not session.playing:
            return (
                "No sound is playing."
                if session.song
                else "Choose an input below, and press Start."
            )
        if any(task.compiling for task in session.tasks):
            return "Compiling for this computer…\nThis happens once, and can take a minute."
        return "Opening…"

    def _picture(self) -> None:
        """While a song is paused, the plane follows a seek, a new method and the regions."""
        session, song, seconds = self._session, self._session.song, self._session.seconds
        subject = song, seconds, session.provisional, session.chosen, session.settings.regions
        if session.playing:
            self._pictured = subject
        if not (song and session.status) or self._picturing or subject == self._pictured:
            return
        self._pictured, self._picturing = subject, True

        def draw(_: object) -> Glow:
            glow = Glow()
            for spectra in session.spectra_around(seconds):
                glow.add(spectra.keys, spectra.parts, spectra.bin_hz, STEP_SECONDS)
            return glow

        def show(glow: object) -> None:
            """What keeps it from reading the song is reported when the song is played."""
            self._picturing = False
            if isinstance(glow, Glow) and session.song is song and not session.playing:
                self.plane.show_still(glow)

        self._workers.start("plane", "", draw, show, show)

    def _listen(self) -> bool:
        """Give the views the latest spectra. While the sound is paused, they stand still."""
        spectra, now, (hop, then) = self._session.spectra(), time.monotonic(), self._drawn
        if spectra and not self._compiling:
            done = partial(setattr, self, "_compiled")
            self._compiling = self._workers.start("plane", "", lambda _: compile_glow(), done)
        if not (spectra and self._compiled and self._session.playing) or spectra.hop == hop:
            return False
        self._drawn, seconds = (spectra.hop, now), min(now - then, _LONGEST_STEP_SECONDS)
        self.tracks.add(spectra.keys, spectra.parts, seconds)
        if self.view == "plane":
            self.plane.glow.add(spectra.keys, spectra.parts, spectra.bin_hz, seconds)
        elif self.view == "delays":
            self.delays.add(
                spectra.keys, spectra.parts, spectra.bin_hz, seconds, spectra.sample_rate
            )
        return True
