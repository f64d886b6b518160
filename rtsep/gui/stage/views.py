"""The large view, and the tabs that choose it."""

import time
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QStackedLayout, QWidget

from rtsep.gui.karaoke.scene import Scene
from rtsep.gui.karaoke.song_list import SongList
from rtsep.gui.selection import Selection
from rtsep.gui.stage.charts import Delays, Tracks
from rtsep.gui.stage.glow import Glow, compile_glow
from rtsep.gui.stage.plane import Plane
from rtsep.gui.widgets.basic import Button, Choice, ShortLabel, column, row
from rtsep.gui.widgets.wording import signed
from rtsep.methods.registry import METHODS
from rtsep.session.spectra import STEP_SECONDS
from rtsep.session.tasks import Workers

VIEWS = {
    "plane": ("Plane", "Where each frequency sits between left and right"),
    "tracks": ("Pan over time", "How each source has moved"),
    "delays": ("Level and delay", "What the duet method tells the sources apart by"),
    "lyrics": ("Lyrics", "The song's words, melody and picture"),
    "songs": ("Songs", "Find a song in your folders"),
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
        self.scene, self.songs = Scene(self._session), SongList(self._session)
        views: list[QWidget] = [self.plane, self.tracks, self.delays, self.scene, self.songs]
        self._stack, self.view = QStackedLayout(), "plane"
        for view in views:
            self._stack.addWidget(view)
        self.tabs = {
            name: Button(*words, partial(self.choose, name), role="tab", checkable=True)
            for name, words in VIEWS.items()
        }
        self.hint = ShortLabel(role="small")
        self.hint.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.encoding = Choice(
            "Encoding of the lyrics", "", partial(setattr, self._session.singing, "encoding"), 16
        )
        self.encoding.setPlaceholderText("Choose an encoding")
        self.encoding.offer((page, title, "") for page, title in _CODE_PAGES.items())
        self.words = Button("Words…", "Paste, correct or time the song's words", role="flat")
        self.screen_button = Button(
            "Singer's screen", "A second window, for a television", role="flat"
        )
        tabs = row(
            *self.tabs.values(),
            (self.hint, 1),
            self.encoding,
            self.words,
            self.screen_button,
            4,
            gap=4,
        )
        self.setLayout(column(tabs, (self._stack, 1), gap=4, margins=(6, 6)))
        self._drawn = 0, time.monotonic()  # The last hop that was drawn, and when.
        self._pictured: object = None  # What the plane's picture is of.
        self._picturing = False
        self.begin(None)

    def begin(self, song: Path | None) -> None:
        self.plane.clear()
        self.tracks.forget()
        self.encoding.display(None)
        if self.view != "songs":
            self.choose("lyrics" if self._session.karaoke and song else "plane")

    def offers(self, view: str) -> bool:
        if view == "delays":
            return bool((status := self._session.status) and METHODS[status.method].shows_delays)
        if view == "lyrics" and not self._session.karaoke:
            found = self._session.singing.found
            return bool(found.lyrics or found.video or found.graphics)
        return view != "songs" or self._session.karaoke

    def choose(self, view: str) -> None:
        self.view = view if self.offers(view) else "plane"
        self._stack.setCurrentIndex(list(VIEWS).index(self.view))
        for name, tab in self.tabs.items():
            tab.setChecked(name == self.view)
        (self.songs if self.view == "songs" else self).setFocus()

    def refresh(self, *, singing: bool) -> None:
        for view in ("delays", "lyrics", "songs"):
            self.tabs[view].setVisible(self.offers(view))
        self.tabs["tracks"].setVisible(not singing)
        self.encoding.setVisible(singing and self._session.singing.found.needs_encoding)
        self.words.setVisible(singing and bool(self._session.song))
        self.screen_button.setVisible(singing)
        if not self.offers(self.view):
            self.choose("plane")
        hint = _DRAW_HINT if self.view == "plane" and self._session.status else ""
        self.hint.say(self._singers_hint() if self.view == "lyrics" else hint)
        lit = self._listen()
        if self.view == "plane":
            self.plane.message = self._message()
            self.plane.refresh(lit=lit)
            self._picture()
        elif self.view == "lyrics":
            self.scene.refresh()
        elif self.view == "songs":
            self.songs.refresh()
        else:
            (self.tracks if self.view == "tracks" else self.delays).refresh()

    def _singers_hint(self) -> str:
        singing = self._session.singing
        if singing.nudge_seconds:
            return f"The words are nudged by {signed(singing.nudge_seconds, 1)} s."
        if singing.guide_share is not None and not singing.melody:
            return "Finding the melody…"
        wordless = self._session.song and not (singing.lyrics or self.scene.picture)
        return "No words were found. Paste them, or press Words." if wordless else ""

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
