"""Key and tempo, by name and in BPM where the song's own are known."""

from functools import partial

from PySide6.QtWidgets import QGridLayout, QWidget

from rtsep import RtsepError, Session
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.gui.remix.click import click_button
from rtsep.gui.selection import Selection
from rtsep.gui.widgets.basic import Button, Label, row
from rtsep.gui.widgets.dials import Stepper
from rtsep.gui.widgets.figures import Figure
from rtsep.gui.widgets.units import typed_number
from rtsep.gui.widgets.wording import signed
from rtsep.session.steps import step_bpm, step_key, step_tempo

_ONE_PER_CENT = 0.01


def bpm_label(bpm: float | None, decimals: int = 1) -> str:
    return f"{round(bpm, decimals):g} BPM" if bpm else "\N{EN DASH} BPM"


def typed_bpm(text: str) -> float:
    return typed_number(text, "120 BPM", {"bpm": 1})


def tap_button(selection: Selection, explanation: str) -> Button:
    """It counts as the button goes down, which is the moment that a person means."""

    def tap() -> None:
        with selection.notices.guard():
            selection.session.tap()

    button = Button("Tap", explanation)
    button.pressed.connect(tap)
    return button


def step_speed(session: Session, way: int) -> None:
    """By one BPM or, if the song has no beat, by one per cent."""
    if session.bpm:
        step_bpm(session, way)
    else:
        step_tempo(session, way, _ONE_PER_CENT)


def _type_key(session: Session, text: str) -> None:
    if not text[0].isalpha():
        session.semitones = typed_number(text, "+2, or G minor", {"st": 1, "semitones": 1})
    elif session.finding_beats:  # Assigning would hold the window up until then.
        raise RtsepError("The song's key is still being found. Type semitones, such as -2.")
    else:
        session.key_name = text


def _type_tempo(session: Session, text: str, *, in_bpm: bool) -> None:
    """`in_bpm` says what a bare number means."""
    if text.endswith("%") or not (in_bpm or text.casefold().endswith("bpm")):
        per_cent = typed_number(text, "80%", {"%": 1})
        if not MIN_TEMPO <= per_cent / 100 <= MAX_TEMPO:
            raise RtsepError(f"The tempo must be from {MIN_TEMPO:.0%} to {MAX_TEMPO:.0%}.")
        session.tempo = per_cent / 100
    elif session.finding_beats:
        raise RtsepError("The song's beat is still being found. Type per cent, such as 80%.")
    else:
        session.bpm = typed_bpm(text)


def _semitones_label(semitones: float) -> str:
    return signed(semitones, 1 if semitones % 1 else 0)


def _per_cent_label(tempo: float) -> str:
    return f"{round(100 * tempo, 1):g}%"


def singers_steppers(selection: Selection) -> tuple[Stepper, Stepper]:
    """Large ones, in semitones and per cent. A singer's tempo goes in larger steps."""
    session, guarded = selection.session, selection.notices.guarded
    key = Stepper(
        "Key",
        partial(step_key, session),
        large=True,
        enter=guarded(partial(_type_key, session)),
        explanation="Click to type semitones, or a key's name",
    )
    tempo = Stepper(
        "Tempo",
        partial(step_tempo, session),
        large=True,
        enter=guarded(partial(_type_tempo, session, in_bpm=False)),
        explanation="Click to type the tempo in per cent",
    )
    return key, tempo


def show_steppers(
    session: Session, key: Stepper, tempo: Stepper, key_text: str = "", tempo_text: str = ""
) -> None:
    """Without texts, they show semitones and per cent."""
    semitones = session.semitones
    key.display(key_text or _semitones_label(semitones), semitones, -MAX_SEMITONES, MAX_SEMITONES)
    tempo.display(tempo_text or _per_cent_label(session.tempo), session.tempo, MIN_TEMPO, MAX_TEMPO)
    tempo.setEnabled(session.song is not None)


class KeyAndTempo(QWidget):
    """A song's. Each has a stepper, and beside it the change in semitones or per cent."""

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._session = session = selection.session
        guarded = selection.notices.guarded
        self.key = Stepper(
            "Key",
            partial(step_key, session),
            enter=guarded(partial(_type_key, session)),
            explanation="Click to type a key such as G minor, or semitones such as -2",
        )
        self.tempo = Stepper(
            "Tempo",
            partial(step_speed, session),
            enter=guarded(lambda text: _type_tempo(session, text, in_bpm=bool(session.bpm))),
            explanation="Click to type a tempo such as 96 BPM, or 80%",
        )
        self.semitones = Figure(
            "Key change in semitones",
            "Semitones from the song's own key. Click to type, or turn the wheel.",
            guarded(partial(_type_key, session)),
            "reading",
        )
        self.per_cent = Figure(
            "Tempo in per cent",
            "Of the song's own tempo. Click to type, or turn the wheel.",
            guarded(partial(_type_tempo, session, in_bpm=False)),
            "reading",
        )
        self.semitones.stepped.connect(partial(step_key, session))
        self.per_cent.stepped.connect(lambda way: step_tempo(session, way, _ONE_PER_CENT))
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        for line, (name, stepper, change) in enumerate(
            (("Key", self.key, self.semitones), ("Tempo", self.tempo, self.per_cent))
        ):
            stepper.setFixedWidth(128)
            change.setFixedSize(46, 22)
            grid.addWidget(Label(name, "small"), line, 0)
            grid.addWidget(stepper, line, 1)
            grid.addWidget(change, line, 2)

    def refresh(self) -> None:
        session, key, bpm = self._session, self._session.key_name, self._session.bpm
        show_steppers(session, self.key, self.tempo, key or "", bpm_label(bpm) if bpm else "")
        self.semitones.say(_semitones_label(session.semitones) if key else "")
        self.per_cent.say(_per_cent_label(session.tempo) if bpm else "")
        self.semitones.setEnabled(bool(key))
        self.per_cent.setEnabled(bool(bpm))


class LiveTempo(QWidget):
    """Live input has no beat of its own to give to synced effects."""

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._session = session = selection.session
        self.bpm = Figure(
            "Tempo",
            "The tempo that delays and plugins follow. Click to type it.",
            selection.notices.guarded(lambda text: setattr(session, "bpm", typed_bpm(text))),
            "box",
        )
        self.bpm.setFixedSize(84, 28)
        self.tap = tap_button(selection, "Tap the tempo, from the first beat of a bar (D)")
        self.click = click_button(session)
        self.setLayout(row(8, Label("Tempo", "small"), self.bpm, self.tap, self.click, gap=4))

    def refresh(self) -> None:
        self.bpm.say(bpm_label(self._session.bpm))
        self.click.setChecked(self._session.click)
