"""The bar under a song: play, the waveform, key and tempo, and the switches."""

from collections.abc import Callable

from PySide6.QtCore import QSize
from PySide6.QtWidgets import QFrame, QGridLayout

from rtsep.files.remixes import SHORTEST_LOOP_SECONDS
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.gui import theme
from rtsep.gui.channels import Channels
from rtsep.gui.dials import Stepper
from rtsep.gui.document import Document
from rtsep.gui.icons import icon
from rtsep.gui.waveform import Waveform
from rtsep.gui.widgets import Button, Label, column, frame, row
from rtsep.gui.wording import clock, signed

BAR_HEIGHT = 76
_TEMPO_STEP = 0.05


def step_key(document: Document, way: int) -> None:
    semitones = min(max(document.state.semitones + way, -MAX_SEMITONES), MAX_SEMITONES)
    document.edit("key", "key", semitones=semitones)


def step_tempo(document: Document, way: int) -> None:
    tempo = min(max(round(document.state.tempo + way * _TEMPO_STEP, 4), MIN_TEMPO), MAX_TEMPO)
    document.edit("tempo", "tempo", tempo=tempo)


def make_steppers(document: Document, *, large: bool) -> tuple[Stepper, Stepper]:
    key = Stepper("Key", lambda way: step_key(document, way), large=large)
    tempo = Stepper("Tempo", lambda way: step_tempo(document, way), large=large)

    def display() -> None:
        semitones, share = document.state.semitones, document.state.tempo
        text = signed(semitones, 1 if semitones % 1 else 0)
        key.display(text, semitones, -MAX_SEMITONES, MAX_SEMITONES)
        tempo.display(f"{share:.0%}", share, MIN_TEMPO, MAX_TEMPO)

    document.changed.connect(display)
    display()
    return key, tempo


def compare_button(compare: Callable[[], None]) -> Button:
    explanation = "Hear the original, to compare (B)"
    return Button("Original", explanation, compare, picture="compare", checkable=True)


class Transport(QFrame):
    def __init__(self, channels: Channels) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self._channels, self._player, self._document = channels, channels.player, channels.document
        self._icons = {on: icon("pause" if on else "play", theme.GROUND) for on in (True, False)}
        self._playing: bool | None = None
        self._last_loop: tuple[float, float] | None = None
        self.play = Button("", "Play or pause (Space)", role="play")
        self.play.setFixedSize(44, 44)
        self.play.setIconSize(QSize(24, 24))
        self.time, self.length = Label(role="figure"), Label(role="small")
        self.time.setMinimumWidth(46)
        self.waveform = Waveform()
        self.waveform.sought.connect(self._player.seek)
        self.waveform.looped.connect(self._loop)
        self.key, self.tempo = make_steppers(self._document, large=False)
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
            "Record moves",
            "While this is on and the song plays, faders, pans, mutes and solos are recorded (W)",
            self.toggle_writing,
            role="record",
            checkable=True,
        )
        self.write.setIcon(icon("record", theme.RECORDING))
        self.compare = compare_button(self.toggle_comparing)
        times = column(None, self.time, self.length, None, gap=0)
        switches = row(self.loop, self.write, self.compare, gap=6)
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

    def toggle_comparing(self) -> None:
        self._channels.comparing = not self._channels.comparing

    def toggle_writing(self) -> None:
        self._channels.writing_moves = not self._channels.writing_moves

    def forget(self) -> None:
        self._last_loop = None

    def _loop(self, start: float, end: float) -> None:
        if end - start >= SHORTEST_LOOP_SECONDS:
            self._document.edit("loop", loop=(round(start, 3), round(end, 3)))
            if not start <= self._player.seconds < end:
                self._player.seek(start)

    def toggle_loop(self) -> None:
        if loop := self._document.state.loop:
            self._last_loop = loop
            self._document.edit("loop", loop=None)
        else:
            self._loop(*self._last_loop or (0, self._player.outline.seconds))

    def mark_loop(self, *, start: bool) -> None:
        now, length = self._player.seconds, self._player.outline.seconds
        first, last = self._document.state.loop or (0, length)
        if start:
            self._loop(now, last if last > now else length)
        else:
            self._loop(first if first < now else 0, now)

    def refresh(self, *, singing: bool) -> None:
        player, state = self._player, self._document.state
        if player.playing != self._playing:
            self._playing = player.playing
            self.play.setIcon(self._icons[player.playing])
        self.time.say(clock(player.seconds))
        self.length.say(f"of {clock(round(player.outline.seconds))}")
        self.waveform.display(player.outline, player.seconds, state.loop, state.settings.moves)
        self.loop.setChecked(state.loop is not None)
        self.write.setChecked(self._channels.writing_moves)
        self.compare.setChecked(self._channels.comparing)
        self._steppers.setVisible(not singing)
        self.write.setVisible(not singing)
