"""The large view, and the tabs that choose it."""

import time
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QStackedLayout, QWidget

from rtsep.errors import RtsepError
from rtsep.files.lyrics import Lyrics, UnknownEncodingError, find_lyrics, read_lyrics
from rtsep.gui.channels import Channels
from rtsep.gui.charts import Delays, Tracks
from rtsep.gui.glow import Glow
from rtsep.gui.plane import Plane
from rtsep.gui.prompter import Prompter
from rtsep.gui.stills import still_at
from rtsep.gui.widgets import Button, Choice, ShortLabel, column, row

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
_DRAW_HINT = "Drag on the plane to cut out a source of your own."


class Stage(QFrame):
    def __init__(self, channels: Channels) -> None:
        super().__init__()
        self.setProperty("role", "stage")
        self._channels, self._player = channels, channels.player
        self.plane, self.tracks, self.delays = Plane(channels), Tracks(channels), Delays(channels)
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
        self._drawn: tuple[object, int, float] = None, 0, time.monotonic()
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
                self._player.notices.withdraw("lyrics")
        except RtsepError as error:
            self.encoding.setVisible(isinstance(error, UnknownEncodingError))
            self._player.notices.tell("lyrics", str(error))
        self.tabs["lyrics"].setVisible(bool(self.prompter.lyrics.lines))
        self.prompter.update()
        if code_page:
            self.choose("lyrics")

    def offers(self, view: str) -> bool:
        processor = self._player.processor
        if view == "delays":
            return bool(processor and processor.settings.method == "duet")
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
        hint = _DRAW_HINT if self.view == "plane" and self._player.processor else ""
        if singing and not self._lyrics_path:
            hint = "For lyrics, put an .lrc file with the song's name beside it."
        self.hint.say(hint)
        lit = self._listen()
        if self.view == "plane":
            self.plane.message = self._player.waiting_for
            self.plane.refresh(lit=lit)
            self._picture()
        elif self.view == "lyrics":
            self.prompter.display(self._player.seconds)
        else:
            (self.tracks if self.view == "tracks" else self.delays).refresh()

    def _subject(self) -> object:
        return (
            self._player.processor,
            self._player.seconds,
            self._channels.document.settings.regions,
        )

    def _picture(self) -> None:
        """While a song is paused, the plane follows a seek, a new method and the regions."""
        player, song, processor = self._player, self._player.song, self._player.processor
        if player.playing:
            self._pictured = self._subject()
        if not song or not processor or self._picturing or self._subject() == self._pictured:
            return
        self._pictured, self._picturing = self._subject(), True
        given = (
            processor.plan,
            self._channels.document.settings.regions,
            dict(processor.names),
            player.seconds,
        )

        def show(glow: Glow | None) -> None:
            self._picturing = False
            if glow and player.song is song and not player.playing:
                self.plane.show_still(glow)

        # What keeps it from reading the song is reported when the song is played.
        player.jobs.start("still", "", lambda _: still_at(song, *given), show, lambda _: show(None))

    def _listen(self) -> bool:
        """Give the views the latest spectra. While the sound is paused, they stand still."""
        processor, now = self._player.processor, time.monotonic()
        before, hops, then = self._drawn
        if (
            not processor
            or not self._player.playing
            or (processor is before and processor.core.scene.hops == hops)
        ):
            return False
        self._drawn, seconds = (
            (processor, processor.core.scene.hops, now),
            min(now - then, _LONGEST_STEP_SECONDS),
        )
        awake, parts = processor.spectra()
        slots, bin_hz = awake.tolist(), processor.framing.bin_hz
        self.tracks.add(slots, parts, seconds)
        if self.view == "plane":
            self.plane.glow.add(slots, parts, bin_hz, seconds)
        elif self.view == "delays":
            self.delays.add(slots, parts, bin_hz, seconds, processor.sample_rate)
        return True
