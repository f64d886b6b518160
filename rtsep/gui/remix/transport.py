"""The bar under a song: play, the waveform, key and tempo, and the switches."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QFrame

from rtsep import Session
from rtsep.gui.remix.click import click_button
from rtsep.gui.remix.playing_along import PlayingAlong
from rtsep.gui.remix.studio import StudioSwitch
from rtsep.gui.remix.tempo import KeyAndTempo
from rtsep.gui.remix.waveform import Waveform
from rtsep.gui.selection import Selection
from rtsep.gui.timeline.axis import TimeAxis
from rtsep.gui.timeline.looping import Looper
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Label, column, row
from rtsep.gui.widgets.icons import icon
from rtsep.session.steps import SEEK_SECONDS
from rtsep.system.text import clock

BAR_HEIGHT = 76


def compare_button(session: Session) -> Button:
    button = Button(
        "Original", "Hear the original, to compare (B)", picture="compare", checkable=True
    )
    button.clicked.connect(lambda on: setattr(session, "bypass", on))
    return button


class Transport(QFrame):
    """It shares the timeline's `axis` and `looper`, so that both snap and loop alike."""

    def __init__(
        self, selection: Selection, studio: StudioSwitch, axis: TimeAxis, looper: Looper
    ) -> None:
        super().__init__()
        self._studio, self._axis, self._looper = studio, axis, looper
        self.setProperty("role", "panel")
        self._session = session = selection.session
        self._icons = {on: icon("pause" if on else "play", theme.GROUND) for on in (True, False)}
        self._playing: bool | None = None
        self.play = Button("", "Play or pause (Space)", role="play")
        self.play.setFixedSize(44, 44)
        self.play.setIconSize(QSize(24, 24))
        self.time, self.length = Label(role="figure"), Label(role="small")
        self.bar = Label(role="small")
        self.time.setMinimumWidth(58)
        self.waveform = Waveform()
        self.waveform.sought.connect(lambda seconds: session.seek(self._snapped(seconds)))
        self.waveform.looped.connect(self._loop)
        self.key_and_tempo = KeyAndTempo(selection)
        self.loop = Button(
            "Loop",
            "Repeat the song, or a part that you drag out on the waveform (L)",
            looper.toggle,
            picture="loop",
            checkable=True,
        )
        self.write = Button(
            "Write moves",
            "While this is on and the song plays, what you change is kept as moves (W)",
            lambda: setattr(session, "recording_moves", not session.recording_moves),
            role="write",
            picture="write",
            checkable=True,
        )
        self.click, self.compare = click_button(session), compare_button(session)
        self.along = along = PlayingAlong(selection)
        self._for_remixing = (
            *(self.bar, self.key_and_tempo, self.click),
            *(self.write, along.microphone, along.record),
        )
        times = column(None, self.time, self.length, self.bar, None, gap=0)
        switches = column(
            row(self.loop, self.click, self.write, self.compare, gap=4),
            row(along.microphone, along.record, studio, gap=4),
            gap=4,
        )
        parts = self.play, times, (self.waveform, 1), self.key_and_tempo, switches
        self.setLayout(row(*parts, gap=12, margins=(12, 7)))
        self.setFixedHeight(BAR_HEIGHT)

    def _snapped(self, seconds: float) -> float:
        return self._axis.snapped(seconds, QGuiApplication.keyboardModifiers(), zoomed=False)

    def _loop(self, start: float, end: float) -> None:
        """A drag that is shorter than a bar is taken to the nearest beats, or else as it is."""
        is_free = QGuiApplication.keyboardModifiers() != Qt.KeyboardModifier.NoModifier
        for snap in () if is_free else (self._snapped, self._axis.nearest_beat):
            if self._looper.set(snap(start), snap(end)):
                return
        self._looper.set(start, end)

    def mark_loop(self, *, start: bool) -> None:
        now = self._axis.nearest_beat(self._session.seconds)
        (self._looper.start_at if start else self._looper.end_at)(now)

    def step(self, way: int) -> None:
        """Seek to the next bar or the last or, with no bars to snap to, by a few seconds."""
        bar = self._axis.next_bar(way)
        self._session.seek(self._session.seconds + way * SEEK_SECONDS if bar is None else bar)

    def refresh(self, *, singing: bool) -> None:
        session, grid = self._session, self._axis.grid
        if session.playing != self._playing:
            self._playing = session.playing
            self.play.setIcon(self._icons[session.playing])
        self.time.say(clock(session.seconds))
        self.length.say(f"of {clock(round(session.outline.seconds))}")
        self.bar.say(f"bar {grid.bar_and_beat(session.seconds)}" if grid else "")
        self.waveform.display(
            session.outline, session.seconds, session.loop, session.settings.moves
        )
        self.waveform.mark_ready(progress.ready if (progress := session.studio_progress) else ())
        self.waveform.mark_places(tuple(marker.seconds for marker in session.markers))
        self._studio.refresh()
        self.loop.setChecked(session.loop is not None)
        self.write.setChecked(session.recording_moves)
        self.compare.setChecked(session.bypass)
        for widget in self._for_remixing:
            widget.setVisible(not singing)
        if not singing:
            self.click.setChecked(session.click)
            self.key_and_tempo.refresh()
            self.along.refresh()
