"""The singer's controls: the voice, key and tempo, the microphone, and a queue of songs."""

import math
from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QAbstractItemView, QListWidget, QListWidgetItem, QWidget

from rtsep.engine.rules import db_to_gain
from rtsep.gui import edits, theme
from rtsep.gui.channels import Channels
from rtsep.gui.dials import Fader, GainFader, Meter
from rtsep.gui.picking import MICROPHONE
from rtsep.gui.strips import MIXER_WIDTH
from rtsep.gui.transport import make_steppers
from rtsep.gui.widgets import Button, Label, captioned, column, describe, frame, row
from rtsep.gui.wording import plain, tip
from rtsep.plugins.specs import Effect
from rtsep.session.colours import COLOURS

_GUIDE_PERCENT = 25
_WETTEST = 0.6
_MARGINS = (14, 10)


class Queue(QListWidget):
    def __init__(self) -> None:
        super().__init__()
        describe(self, "Queue of songs", "Drop songs here. Drag to reorder; double-click to sing.")
        self.setDragDropMode(QAbstractItemView.DragDropMode.InternalMove)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumHeight(30)

    def extend(self, paths: list[Path]) -> None:
        for path in paths:
            item = QListWidgetItem(plain(path.stem.removesuffix(".stem")), self)
            item.setData(Qt.ItemDataRole.UserRole, path)
            item.setToolTip(tip(path))

    def take(self, index: int = 0) -> Path | None:
        item = self.takeItem(index)
        return item.data(Qt.ItemDataRole.UserRole) if item else None


class KaraokePanel(QWidget):
    songs_wanted = Signal()
    song_picked = Signal(int)
    microphone_switched = Signal(bool)
    devices_wanted = Signal()

    def __init__(self, channels: Channels) -> None:
        super().__init__()
        self._channels = channels
        self.key, self.tempo = make_steppers(channels.document, large=True)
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
        self.voice.notch = _GUIDE_PERCENT
        describe(self.voice, "Original voice", "How much of the singer's voice to keep (V)")
        self.voice.moved.connect(self._set_voice)
        self.voice.reset.connect(lambda: self._set_voice(0))
        self.voice.sliderPressed.connect(self._channels.document.hold)
        self.voice.sliderReleased.connect(self._channels.document.end_gesture)
        off, guide, full = (Label(word, "small") for word in ("Off", "Guide", "Full"))
        marks = row(4, (off, 21), (guide, 73), full, 4, gap=0)
        head = row(Label("Original voice", "title"), None, self.figure)
        return frame(column(head, self.voice, marks, gap=2, margins=_MARGINS), "panel")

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
        self.level.moved.connect(lambda: self._channels.set(MICROPHONE, "gain_db", self.level.db))
        self.level.reset.connect(lambda: self._channels.set(MICROPHONE, "gain_db", 0))
        self.reverb.moved.connect(self._set_reverb)
        self.reverb.reset.connect(lambda: self._set_reverb(0))
        faders = row(captioned("Volume", self.level), captioned("Reverb", self.reverb), gap=24)
        head = row(self.microphone, (self.meter, 1), devices)
        return frame(column(head, faders, margins=_MARGINS), "panel")

    def _queue_card(self) -> QWidget:
        self.queue = Queue()
        self.queue.itemActivated.connect(lambda item: self.song_picked.emit(self.queue.row(item)))
        self.add = Button("Add…", "Add songs to the queue", self.songs_wanted.emit, role="flat")
        self.remove = Button(
            "Remove",
            "Take the selected song out of the queue",
            lambda: self.queue.take(self.queue.currentRow()),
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
        if not (vocals := self._channels.named("vocals")):
            return
        own = self._channels.own_selector(vocals.key)
        selectors, db = (
            [*vocals.selectors, own],
            20 * math.log10(percent / 100) if percent else -math.inf,
        )
        settings = edits.without_moves(self._channels.document.settings, selectors)
        for control, value in (("mute", False), ("gain_db", round(db, 2))):
            settings = edits.with_value(settings, own, selectors, control, value)
        self._channels.commit("voice", vocals.key, settings, "voice")

    def _voice_percent(self) -> int:
        vocals = self._channels.named("vocals")
        return round(100 * db_to_gain(vocals.gain_db)) if vocals and not vocals.mute else 0

    def cycle_voice(self) -> None:
        percent = self._voice_percent()
        self._set_voice(_GUIDE_PERCENT if percent >= 100 else 0 if percent else 100)

    def _set_reverb(self, percent: int) -> None:
        effects = list(self._channels.by_key[MICROPHONE].effects)
        if not any(effect.plugin == "reverb" for effect in effects):
            effects.append(Effect("reverb"))
        mix = round(_WETTEST * percent / 100, 3)
        chain = (
            replace(e, values={**e.values, "mix": mix}, bypass=False) if e.plugin == "reverb" else e
            for e in effects
        )
        self._channels.set(MICROPHONE, "effects", tuple(chain), gesture="reverb")

    def refresh(self, *, microphone_wanted: bool) -> None:
        has_voice, percent = bool(self._channels.named("vocals")), self._voice_percent()
        self.voice.setEnabled(has_voice)
        self.voice.display(percent)
        self.figure.say("\N{EN DASH}" if not has_voice else f"{percent}%" if percent else "Off")
        microphone = self._channels.by_key.get(MICROPHONE)
        self.microphone.setChecked(microphone_wanted)
        self.microphone.setText(f" Microphone {'on' if microphone_wanted else 'off'}")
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
