"""The singer's controls: the voice, key and tempo, the microphone, and a queue of songs."""

import math
import time
from pathlib import Path

import platformdirs
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QWidget

from rtsep.files.colours import COLOURS
from rtsep.files.naming import safe_name, unused_name
from rtsep.gui.karaoke.backing import BackingVocals
from rtsep.gui.karaoke.guide import SINGER_COLOURS
from rtsep.gui.karaoke.microphones import MicrophoneStrip
from rtsep.gui.karaoke.queue import Queue
from rtsep.gui.live.bar import system_button
from rtsep.gui.remix.strips import MIXER_WIDTH
from rtsep.gui.remix.tempo import show_steppers, singers_steppers
from rtsep.gui.selection import Selection
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Label, captioned, column, describe, frame, row
from rtsep.gui.widgets.dials import Fader, GainFader, StrengthFader
from rtsep.gui.widgets.icons import icon
from rtsep.gui.widgets.wording import decibels
from rtsep.karaoke.night import QUIETEST_DB
from rtsep.methods.registry import METHODS
from rtsep.session.channel_keys import MICROPHONE, SECOND_MICROPHONE
from rtsep.session.declared import SINGERS_STRENGTH
from rtsep.session.steps import GUIDE_GAIN, set_voice, voice_gain
from rtsep.system.text import clock

_MARGINS = (14, 10)


class KaraokePanel(QWidget):
    songs_wanted = Signal()
    song_picked = Signal(int)
    previous_wanted = Signal()
    microphone_switched = Signal(bool)
    devices_wanted = Signal()
    system_wanted = Signal()

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._selection, self._session = selection, selection.session
        self.key, self.tempo = singers_steppers(selection)
        self.range = Label(role="small")
        steppers = row(
            (column(self.range, self.key, gap=3), 1),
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
        names = {MICROPHONE: "Microphone", SECOND_MICROPHONE: "Second one"}
        self.microphones = [
            MicrophoneStrip(self._selection, key, names[key], colour)
            for key, colour in zip(names, SINGER_COLOURS, strict=True)
        ]
        self.microphones[0].switch.clicked.connect(self.microphone_switched)
        self.microphones[1].switch.clicked.connect(self._switch_second)
        for strip in self.microphones:
            strip.switch.setFixedWidth(148)
        self.record = Button(
            "Record",
            "Record your voice and the backing to your music folder, mixed and apart",
            self.toggle_recording,
            role="record",
            checkable=True,
        )
        self.record.setIcon(icon("record", theme.RECORDING))
        devices = Button(
            "Devices…", "Choose the microphones", self.devices_wanted.emit, role="flat"
        )
        self.system = system_button(self.system_wanted.emit)
        foot = row(self.record, self.system, None, devices)
        self.music, self._music_figure = GainFader(), Label(role="small")
        self._music_figure.setMinimumWidth(48)
        self._music_figure.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        describe(
            self.music, "Music volume", "The volume of every song. The microphones keep theirs."
        )
        self.music.moved.connect(lambda: self._set_music(max(self.music.db, QUIETEST_DB)))
        self.music.reset.connect(lambda: self._set_music(0))
        music = row(Label("Music", "strong"), (self.music, 1), self._music_figure)
        return frame(column(music, *self.microphones, foot, gap=6, margins=_MARGINS), "panel")

    def _set_music(self, db: float) -> None:
        self._session.programme.change_rules(music_db=db)

    def _switch_second(self) -> None:
        """It comes on with the first, once it has been chosen among the devices."""
        if SECOND_MICROPHONE in self._session.channels:
            self._selection.toggle(SECOND_MICROPHONE, "mute")
        else:
            self.devices_wanted.emit()

    def toggle_recording(self) -> None:
        session, singing = self._session, self._session.singing
        if session.status and session.status.recorded_seconds is not None:
            session.stop_recording(wait=False)
            return
        parts = singing.found.title, singing.singer, time.strftime("%Y-%m-%d %H.%M")
        name = safe_name(" - ".join(filter(None, parts))).replace(".", "_")
        with self._selection.notices.guard():
            folder = unused_name(Path(platformdirs.user_music_dir(), "rtsep", name))
            session.record(folder, performance=True, wait=False)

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
        self.change = Button(
            "Change…", "Say who sings the selected song, and how", self.queue.change, role="flat"
        )
        self.previous = Button(
            "", "Sing the previous turn again (P)", self.previous_wanted.emit, picture="previous"
        )
        self.next = Button(
            "", "Sing the next song (N)", lambda: self.song_picked.emit(0), picture="next"
        )
        self._empty = Label("Songs that you queue or drop wait here.", "dim")
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        head = row(
            Label("Up next", "strong"),
            None,
            self.add,
            self.change,
            self.remove,
            self.previous,
            self.next,
            gap=2,
        )
        return frame(
            column(head, (self.queue, 1), (self._empty, 1), gap=4, margins=_MARGINS), "panel"
        )

    def _set_voice(self, percent: int) -> None:
        if vocals := self._session.get("vocals"):
            set_voice(vocals, percent / 100)

    def _set_strength(self, percent: int) -> None:
        self._session.strength = percent / 100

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
        low, high = session.singing.range or ("", "")
        self.range.say(f"Key: sung {low} to {high}" if low else "Key, semitones")
        rules = session.programme.rules
        self.music.display(10 * rules.music_db)
        self._music_figure.say(decibels(rules.music_db if rules.music_gain else -math.inf))
        for strip in self.microphones:
            strip.refresh()
        self.microphones[1].setVisible(bool(microphone))
        recorded = session.status.recorded_seconds if session.status else None
        self.record.setEnabled(bool(session.status and microphone) or recorded is not None)
        self.record.setChecked(recorded is not None)
        self.record.setText("Record" if recorded is None else clock(recorded))
        self.system.setChecked(session.devices.system and not session.song)
        self.queue.refresh()
        waiting = self.queue.count() > 0
        self.queue.setVisible(waiting)
        self._empty.setVisible(not waiting)
        self.next.setEnabled(waiting)
        self.previous.setEnabled(bool(session.programme.previous))
        for button in (self.change, self.remove):
            button.setEnabled(bool(self.queue.selectedItems()))
