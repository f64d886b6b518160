"""The singer's controls: the voice, key and tempo, the microphone, and a queue of songs."""

from dataclasses import replace

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QAbstractItemView, QListWidget, QListWidgetItem, QWidget

from rtsep import Effect, Session
from rtsep.gui.karaoke.backing import BackingVocals
from rtsep.gui.remix.strips import MIXER_WIDTH
from rtsep.gui.remix.transport import make_steppers, show_steppers
from rtsep.gui.selection import Selection
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Label, captioned, column, describe, frame, row
from rtsep.gui.widgets.dials import Fader, GainFader, Meter, StrengthFader
from rtsep.gui.widgets.wording import plain, tip
from rtsep.methods.registry import METHODS
from rtsep.session.starting import SINGERS_STRENGTH
from rtsep.session.steps import GUIDE_GAIN, set_voice, voice_gain
from rtsep.session.values import COLOURS, MICROPHONE, title_of

_WETTEST = 0.6
_MARGINS = (14, 10)


class Queue(QListWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._shown = session, session.queue
        self.model().rowsMoved.connect(self._reorder)
        describe(self, "Queue of songs", "Drop songs here. Drag to reorder; double-click to sing.")
        self.setDragDropMode(QAbstractItemView.DragDropMode.InternalMove)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumHeight(30)

    def _reorder(self) -> None:
        items = map(self.item, range(self.count()))
        self._session.queue = self._shown = tuple(i.data(Qt.ItemDataRole.UserRole) for i in items)

    def remove(self) -> None:
        self.takeItem(self.currentRow())
        self._reorder()

    def refresh(self) -> None:
        if self._session.queue != self._shown:
            self._shown = self._session.queue
            self.clear()
            for path in self._shown:
                item = QListWidgetItem(plain(title_of(path)), self)
                item.setData(Qt.ItemDataRole.UserRole, path)
                item.setToolTip(tip(path))


class KaraokePanel(QWidget):
    songs_wanted = Signal()
    song_picked = Signal(int)
    microphone_switched = Signal(bool)
    devices_wanted = Signal()

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._selection, self._session = selection, selection.session
        self.key, self.tempo = make_steppers(selection.session, large=True)
        steppers = row(
            (captioned("Key, semitones", self.key), 1),
            (captioned("Tempo", self.tempo), 1),
            gap=24,
            margins=_MARGINS,
        )
        cards = self._voice_card(), frame(steppers, "panel"), self._microphone_card()
        self.setLayout(column(*cards, (self._queue_card(), 1), gap=6))
        self.setFixedWidth(MIXER_WIDTH)

    def _voice_card(self) -> QWidget:
        self.voice, self.figure = Fader(0, 100, 5, COLOURS[0], 46), Label(role="display")
        self.voice.notch = round(100 * GUIDE_GAIN)
        describe(self.voice, "Original voice", "How much of the singer's voice to keep (V)")
        self.voice.moved.connect(self._set_voice)
        self.voice.reset.connect(lambda: self._set_voice(0))
        self.voice.sliderPressed.connect(self._selection.hold)
        self.voice.sliderReleased.connect(self._selection.release)
        off, guide, full = (Label(word, "small") for word in ("Off", "Guide", "Full"))
        marks = row(4, (off, 21), (guide, 73), full, 4, gap=0)
        head = row(Label("Original voice", "title"), None, self.figure)
        self.strength = StrengthFader()
        self.strength.notch = round(100 * SINGERS_STRENGTH)
        self.strength.moved.connect(self._set_strength)
        self.strength.reset.connect(lambda: self._set_strength(self.strength.notch or 0))
        self.strength.sliderPressed.connect(self._selection.hold)
        self.strength.sliderReleased.connect(self._selection.release)
        strength = row(
            Label("Strength", "dim"),
            8,
            Label("Gentle", "small"),
            (self.strength, 1),
            Label("Strong", "small"),
            gap=6,
        )
        self.backing = BackingVocals(self._selection)
        rows = head, self.voice, marks, 4, strength, self.backing
        return frame(column(*rows, gap=2, margins=_MARGINS), "panel")

    def _microphone_card(self) -> QWidget:
        self.microphone = Button(
            "Microphone", "Hear yourself over the music", picture="karaoke", checkable=True
        )
        self.microphone.clicked.connect(self.microphone_switched)
        devices = Button("Devices…", "Choose the microphone", self.devices_wanted.emit, role="flat")
        self.meter = Meter("Microphone level", theme.ACCENT, 6)
        self.level, self.reverb = GainFader(), Fader(0, 100, 5)
        describe(self.level, "Microphone volume")
        describe(self.reverb, "Microphone reverb")
        self.level.moved.connect(lambda: self._selection.set(MICROPHONE, "gain_db", self.level.db))
        self.level.reset.connect(lambda: self._selection.set(MICROPHONE, "gain_db", 0))
        self.reverb.moved.connect(self._set_reverb)
        self.reverb.reset.connect(lambda: self._set_reverb(0))
        faders = row(captioned("Volume", self.level), captioned("Reverb", self.reverb), gap=24)
        head = row(self.microphone, (self.meter, 1), devices)
        return frame(column(head, faders, margins=_MARGINS), "panel")

    def _queue_card(self) -> QWidget:
        self.queue = Queue(self._session)
        self.queue.itemActivated.connect(lambda item: self.song_picked.emit(self.queue.row(item)))
        self.add = Button("Add…", "Add songs to the queue", self.songs_wanted.emit, role="flat")
        self.remove = Button(
            "Remove",
            "Take the selected song out of the queue",
            self.queue.remove,
            role="flat",
        )
        self.next = Button(
            "Next", "Sing the next song (N)", lambda: self.song_picked.emit(0), picture="next"
        )
        self._empty = Label("Drop songs here, and they play in turn.", "dim")
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        head = row(Label("Up next", "strong"), None, self.add, self.remove, self.next, gap=4)
        return frame(
            column(head, (self.queue, 1), (self._empty, 1), gap=4, margins=_MARGINS), "panel"
        )

    def _set_voice(self, percent: int) -> None:
        if vocals := self._session.get("vocals"):
            set_voice(vocals, percent / 100)

    def _set_strength(self, percent: int) -> None:
        self._session.strength = percent / 100

    def _set_reverb(self, percent: int) -> None:
        effects = list(self._session.channels[MICROPHONE].effects)
        if not any(effect.plugin == "reverb" for effect in effects):
            effects.append(Effect("reverb"))
        mix = round(_WETTEST * percent / 100, 3)
        chain = (
            replace(e, values={**e.values, "mix": mix}, bypass=False) if e.plugin == "reverb" else e
            for e in effects
        )
        self._selection.set(MICROPHONE, "effects", tuple(chain))

    def refresh(self) -> None:
        session = self._session
        vocals, microphone = session.get("vocals"), session.channels.get(MICROPHONE)
        percent = round(100 * voice_gain(vocals)) if vocals else 0
        self.voice.setEnabled(bool(vocals))
        self.voice.display(percent)
        self.figure.say("\N{EN DASH}" if not vocals else f"{percent}%" if percent else "Off")
        self.strength.setEnabled("strength" in METHODS[session.method].options)
        self.strength.display(100 * session.strength)
        self.backing.refresh()
        show_steppers(session, self.key, self.tempo)
        self.microphone.setChecked(bool(microphone))
        self.microphone.setText(f" Microphone {'on' if microphone else 'off'}")
        self.queue.refresh()
        self.level.setEnabled(bool(microphone))
        self.reverb.setEnabled(bool(microphone))
        self.meter.display(microphone.output_db if microphone else -120)
        self.level.display(10 * microphone.gain_db if microphone else 0)
        effects = microphone.effects if microphone else ()
        mixes = [
            e.values.get("mix", 0.25) for e in effects if e.plugin == "reverb" and not e.bypass
        ]
        self.reverb.display(
            100 * mixes[0] / _WETTEST if mixes and not isinstance(mixes[0], str) else 0
        )
        waiting = self.queue.count() > 0
        self.queue.setVisible(waiting)
        self._empty.setVisible(not waiting)
        self.next.setEnabled(waiting)
        self.remove.setEnabled(bool(self.queue.selectedItems()))
