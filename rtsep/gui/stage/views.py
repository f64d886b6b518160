"""The large view, and the tabs that choose it."""

import time
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QSplitter, QStackedLayout, QWidget

from rtsep.files.code_pages import CODE_PAGES
from rtsep.gui.karaoke.scene import Scene
from rtsep.gui.karaoke.song_list import SongList
from rtsep.gui.karaoke.tonight import Tonight
from rtsep.gui.preferences import Preferences
from rtsep.gui.remix.tempo import LiveTempo
from rtsep.gui.selection import Selection
from rtsep.gui.stage.charts import Delays, Tracks
from rtsep.gui.stage.glow import Glow, compile_glow
from rtsep.gui.stage.plane import Plane
from rtsep.gui.timeline.view import Timeline
from rtsep.gui.widgets.basic import Button, Choice, ShortLabel, column, frame, row
from rtsep.gui.widgets.wording import signed
from rtsep.methods.registry import METHODS
from rtsep.session.spectra import STEP_SECONDS, Spectra
from rtsep.session.tasks import Workers

VIEWS = {
    "plane": ("Plane", "Where each frequency sits between left and right"),
    "tracks": ("Pan over time", "How each source has moved"),
    "delays": ("Level and delay", "What the duet method tells the sources apart by"),
    "lyrics": ("Lyrics", "The song's words, melody and picture"),
    "songs": ("Songs", "Find a song in your folders"),
    "tonight": ("Tonight", "Who has sung what, and the scores"),
}
TIMELINE_VIEWS = {
    "timeline": ("Timeline", "Each source's waveform and moves, on a ruler of bars (F3)"),
    "both": ("Both", "The plane above the timeline. Drag the line between them (F4)."),
}
_USUAL_VIEW = "remix view"
_LONGEST_STEP_SECONDS = 0.2
_DEAD_INPUT_DB = -110
_DRAW_HINT = "Drag on the plane to cut out a source of your own."
_MUTE_HINT = "Drag on the ruler to loop, and on a source to mute it there."


def _light(glow: Glow, spectra: Spectra, shown: set[int], seconds: float) -> None:
    rows = [row for row, key in enumerate(spectra.keys) if key in shown]
    glow.add([spectra.keys[row] for row in rows], spectra.parts[rows], spectra.bin_hz, seconds)


class StageViews(QFrame):
    def __init__(
        self, selection: Selection, workers: Workers, timeline: Timeline, preferences: Preferences
    ) -> None:
        super().__init__()
        self._timeline, self._preferences = timeline, preferences
        self.setProperty("role", "stage")
        self._session, self._notices, self._workers = selection.session, selection.notices, workers
        self._compiling: object = None
        self._compiled = False
        self.plane, self.tracks, self.delays = (
            Plane(selection),
            Tracks(selection),
            Delays(selection),
        )
        self.scene, self.tonight = Scene(self._session), Tonight(self._session, self._notices)
        self.songs = SongList(self._session, workers, self._notices)
        views: list[QWidget] = [self.plane, self.tracks, self.delays]
        views += [self.scene, self.songs, self.tonight]
        self._stack, self.view = QStackedLayout(), "plane"
        for view in views:
            self._stack.addWidget(view)
        self._upper, self.splitter = frame(self._stack), QSplitter(Qt.Orientation.Vertical)
        self.splitter.setChildrenCollapsible(False)
        for part in (self._upper, timeline):
            self.splitter.addWidget(part)
        self.splitter.setSizes([2000, 3000])
        timeline.rows.lane_added.connect(self.show_timeline)
        self.live_tempo = LiveTempo(selection)
        self.tabs = {
            name: Button(*words, partial(self.choose, name), role="tab", checkable=True)
            for name, words in ({"plane": VIEWS["plane"]} | TIMELINE_VIEWS | VIEWS).items()
        }
        self.hint = ShortLabel(role="small")
        self.hint.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.encoding = Choice(
            "Encoding of the lyrics", "", partial(setattr, self._session.singing, "encoding"), 16
        )
        self.encoding.setPlaceholderText("Choose an encoding")
        self.encoding.offer((page, title, "") for page, title in CODE_PAGES.items())
        self.wait = Button("Wait", "Stop the countdown, until Play is pressed", self._session.pause)
        self.look_up = Button("Look up the words…", "Find them on LRCLIB", role="primary")
        self.words = Button("Words…", "Paste, correct or time the song's words", role="flat")
        self.screen_button = Button(
            "Singer's screen", "A second window, for a television", role="flat"
        )
        tabs = row(
            *self.tabs.values(),
            (self.hint, 1),
            self.live_tempo,
            self.wait,
            self.look_up,
            self.encoding,
            self.words,
            self.screen_button,
            4,
            gap=4,
        )
        self.setLayout(column(tabs, (self.splitter, 1), gap=4, margins=(6, 6)))
        for occasional in (self.wait, self.look_up, self.encoding, self.words, self.screen_button):
            occasional.hide()  # All together, they would widen the window.
        self.live_tempo.hide()
        for name, tab in self.tabs.items():
            tab.setHidden(not self.offers(name))
        self._drawn = 0, time.monotonic()  # The last hop that was drawn, and when.
        self._pictured: object = None  # What the plane's picture is of.
        self._picturing = False
        self.begin(None)

    def begin(self, song: Path | None) -> None:
        self.plane.clear()
        self.tracks.forget()
        self.encoding.display(None)
        if self.view in ("songs", "tonight"):
            return
        if self._session.karaoke and song:
            self.choose("lyrics")
        else:
            self.choose_usual()

    def offers(self, view: str) -> bool:
        if view in TIMELINE_VIEWS:
            return bool(self._session.song) and not self._session.karaoke
        if view == "delays":
            return bool((status := self._session.status) and METHODS[status.method].shows_delays)
        if view == "lyrics" and not self._session.karaoke:
            found = self._session.singing.found
            return bool(found.lyrics or found.video or found.graphics)
        return view not in ("songs", "tonight") or self._session.karaoke

    def choose(self, view: str) -> None:
        self.view = view if self.offers(view) else "plane"
        if self.view in ("plane", *TIMELINE_VIEWS) and self.offers("timeline"):
            self._preferences.set(_USUAL_VIEW, self.view)
        self._stack.setCurrentIndex(list(VIEWS).index(self.view) if self.view in VIEWS else 0)
        self._upper.setVisible(self.view != "timeline")
        self._timeline.setVisible(self.view in TIMELINE_VIEWS)
        for name, tab in self.tabs.items():
            tab.setChecked(name == self.view)
        (self.songs if self.view == "songs" else self).setFocus()

    def choose_usual(self) -> None:
        """The plane, the timeline or both: whichever was last chosen for remixing."""
        usual = self._preferences.get(_USUAL_VIEW, "")
        self.choose(usual if usual in TIMELINE_VIEWS else "plane")

    @property
    def _shows_plane(self) -> bool:
        return self.view in ("plane", "both")

    def show_plane(self) -> None:
        if not self._shows_plane:
            self.choose("plane")

    def show_timeline(self) -> None:
        if self.view not in TIMELINE_VIEWS:
            self.choose("timeline")
        self._timeline.refresh()

    def refresh(self, *, singing: bool) -> None:
        for view in (*TIMELINE_VIEWS, "delays", "lyrics", "songs", "tonight"):
            self.tabs[view].setVisible(self.offers(view))
        self.tabs["tracks"].setVisible(not singing)
        self.encoding.setVisible(singing and self._session.singing.found.needs_encoding)
        self.words.setVisible(singing and bool(self._session.song))
        self.screen_button.setVisible(singing)
        self.live_tempo.setVisible(not (singing or self._session.song))
        if self.live_tempo.isVisible():
            self.live_tempo.refresh()
        interlude, may_ask = (
            self._session.interlude,
            not self._session.programme.rules.look_up_words,
        )
        self.wait.setVisible(bool(interlude and interlude.seconds_left is not None))
        self.look_up.setVisible(singing and may_ask and self._is_wordless)
        if not self.offers(self.view):
            self.choose("plane")
        hint = self._planes_hint() if self.view == "plane" and self._session.status else ""
        if self.view in TIMELINE_VIEWS:
            hint = _MUTE_HINT
            self._timeline.refresh()
        self.hint.say(self._singers_hint() if self.view == "lyrics" else hint)
        lit = self._listen()
        if self._shows_plane:
            self.plane.message = self._message()
            self.plane.refresh(lit=lit)
            self._picture()
        elif self.view == "lyrics":
            self.scene.refresh()
        elif self.view == "songs":
            self.songs.refresh()
        elif self.view == "tonight":
            self.tonight.refresh()
        elif self.view != "timeline":
            (self.tracks if self.view == "tracks" else self.delays).refresh()

    @property
    def _is_wordless(self) -> bool:
        singing = self._session.singing
        return singing.is_loaded and not (singing.lyrics or singing.found.graphics)

    def _planes_hint(self) -> str:
        stem = self.plane.selection.stem
        return f"Drag on the plane to cut a source out of {stem.title}." if stem else _DRAW_HINT

    def _singers_hint(self) -> str:
        singing = self._session.singing
        if singing.nudge_seconds:
            return f"The words are nudged by {signed(singing.nudge_seconds, 1)} s."
        if singing.guide_share is not None and not singing.melody:
            return "Finding the melody…"
        return ""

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
        shown = self.plane.shown_keys()
        subject = (
            song,
            seconds,
            session.chosen,
            session.provisional,
            session.settings.regions,
            shown,
        )
        if session.playing:
            self._pictured = subject
        if not (song and session.status) or self._picturing or subject == self._pictured:
            return
        self._pictured, self._picturing = subject, True

        def draw(_: object) -> Glow:
            glow = Glow()
            for spectra in session.spectra_around(seconds):
                _light(glow, spectra, shown, STEP_SECONDS)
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
        if self._shows_plane:
            _light(self.plane.glow, spectra, self.plane.shown_keys(), seconds)
        elif self.view == "delays":
            self.delays.add(
                spectra.keys, spectra.parts, spectra.bin_hz, seconds, spectra.sample_rate
            )
        return True
