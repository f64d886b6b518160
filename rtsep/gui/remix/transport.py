"""The bar under a song: play, the waveform, key and tempo, and the switches."""

from functools import partial

from PySide6.QtCore import QSize
from PySide6.QtWidgets import QFrame, QGridLayout

from rtsep import Session
from rtsep.gui.remix.studio import StudioSwitch
from rtsep.gui.remix.waveform import Waveform
from rtsep.gui.selection import Selection
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Label, column, frame, row
from rtsep.gui.widgets.dials import Stepper
from rtsep.gui.widgets.icons import icon
from rtsep.gui.widgets.wording import signed
from rtsep.session.steps import step_key, step_tempo
from rtsep.session.values import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO, SHORTEST_LOOP_SECONDS
from rtsep.system.text import clock

BAR_HEIGHT = 76


def make_steppers(session: Session, *, large: bool) -> tuple[Stepper, Stepper]:
    key = Stepper("Key", partial(step_key, session), large=large)
    return key, Stepper("Tempo", partial(step_tempo, session), large=large)


def show_steppers(session: Session, key: Stepper, tempo: Stepper) -> None:
    semitones = session.semitones
    key.display(
        signed(semitones, 1 if semitones % 1 else 0), semitones, -MAX_SEMITONES, MAX_SEMITONES
    )
    tempo.display(f"{session.tempo:.0%}", session.tempo, MIN_TEMPO, MAX_TEMPO)
    tempo.setEnabled(session.song is not None)


def compare_button(session: Session) -> Button:
    button = Button(
        "Original", "Hear the original, to compare (B)", picture="compare", checkable=True
    )
    button.clicked.connect(partial(setattr, session, "bypass"))
    return button


class Transport(QFrame):
    def __init__(self, selection: Selection, studio: StudioSwitch) -> None:
        super().__init__()
        self._studio = studio
        self.setProperty("role", "panel")
        self._session = session = selection.session
        self._icons = {on: icon("pause" if on else "play", theme.GROUND) for on in (True, False)}
        self._playing: bool | None = None
        self._last_loop: tuple[float, float] | None = None
        self.play = Button("", "Play or pause (Space)", role="play")
        self.play.setFixedSize(44, 44)
        self.play.setIconSize(QSize(24, 24))
        self.time, self.length = Label(role="figure"), Label(role="small")
        self.time.setMinimumWidth(46)
        self.waveform = Waveform()
        self.waveform.sought.connect(self._session.seek)
        self.waveform.looped.connect(self._loop)
        self.key, self.tempo = make_steppers(session, large=False)
        steppers = QGridLayout()
        steppers.setContentsMargins(0, 0, 0, 0)
        steppers.setVerticalSpacing(4)
        for line, (name, stepper) in enumerate((("Key", self.key), ("Tempo", self.tempo))):
            steppers.addWidget(Label(name, "small"), line, 0)
            steppers.addWidget(stepper, line, 1)
        self._steppers = frame(steppers)
        self.loop = Button(
            "Loop",
            "Repeat the song, or a part that you drag out on the waveform (L)",
            self.toggle_loop,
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
        self.lanes = Button("Lanes", "Draw how a fader, a pan or an effect's knob moves over time")
        self.compare = compare_button(session)
        times = column(None, self.time, self.length, None, gap=0)
        switches = column(
            row(self.loop, self.write, self.lanes, self.compare, gap=6), studio, gap=4
        )
        self.setLayout(
            row(
                self.play,
                times,
                (self.waveform, 1),
                self._steppers,
                switches,
                gap=12,
                margins=(12, 8),
            )
        )
        self.setFixedHeight(BAR_HEIGHT)

    def forget(self) -> None:
        self._last_loop = None

    def _loop(self, start: float, end: float) -> None:
        if end - start >= SHORTEST_LOOP_SECONDS:
            self._session.loop = round(start, 3), round(end, 3)

    def toggle_loop(self) -> None:
        if loop := self._session.loop:
            self._last_loop = loop
            self._session.loop = None
        else:
            self._loop(*self._last_loop or (0, self._session.outline.seconds))

    def mark_loop(self, *, start: bool) -> None:
        now, length = self._session.seconds, self._session.outline.seconds
        first, last = self._session.loop or (0, length)
        if start:
            self._loop(now, last if last > now else length)
        else:
            self._loop(first if first < now else 0, now)

    def refresh(self, *, singing: bool) -> None:
        session = self._session
        show_steppers(session, self.key, self.tempo)
        if session.playing != self._playing:
            self._playing = session.playing
            self.play.setIcon(self._icons[session.playing])
        self.time.say(clock(session.seconds))
        self.length.say(f"of {clock(round(session.outline.seconds))}")
        self.waveform.display(
            session.outline, session.seconds, session.loop, session.settings.moves
        )
        self.waveform.mark_ready(progress.ready if (progress := session.studio_progress) else ())
        self._studio.refresh()
        self.loop.setChecked(session.loop is not None)
        self.write.setChecked(session.recording_moves)
        self.compare.setChecked(session.bypass)
        self._steppers.setVisible(not singing)
        self.write.setVisible(not singing)
        self.lanes.setVisible(not singing)
