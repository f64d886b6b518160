"""The bar under live input: devices, the input's level, the stream's health, and recording."""

import time
from collections.abc import Callable
from pathlib import Path

import platformdirs
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame

from rtsep.files.naming import unused_name
from rtsep.gui.live.devices import DeviceChoices
from rtsep.gui.live.pickers import DevicePicker
from rtsep.gui.live.sound_check import SoundCheck
from rtsep.gui.remix.transport import BAR_HEIGHT, compare_button
from rtsep.gui.selection import Selection
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import Button, Choice, Label, captioned, column, frame, row
from rtsep.gui.widgets.dials import Meter
from rtsep.gui.widgets.icons import icon
from rtsep.gui.widgets.wording import tip
from rtsep.system.text import clock

_FIGURES = {
    "Latency": "From the input to the output, with the devices' own buffers",
    "Load": "The share of its time that the sound takes to make. Near 100% it drops out.",
    "Dropouts": "Gaps in the sound so far. A larger buffer, or a lighter method, helps.",
}
_NOTHING = "\N{EN DASH}"


def system_button(press: Callable[[], object]) -> Button:
    explanation = "Take whatever other programs play, such as your browser"
    return Button("System audio", explanation, press, checkable=True)


class LiveBar(QFrame):
    start_wanted = Signal()
    rewire_wanted = Signal()
    system_wanted = Signal()

    def __init__(self, selection: Selection, choices: DeviceChoices) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self._session, self._choices = selection.session, choices
        self.start = Button(
            "Start", "Start or stop listening (Space)", self.start_wanted.emit, role="primary"
        )
        self.start.setFixedSize(66, 44)
        self.input, self.output = (DevicePicker(choices, kind, 7) for kind in ("input", "output"))
        self.system = system_button(self.system_wanted.emit)
        self.meter = Meter("Input level", theme.ACCENT, 6)
        explanation = "An input channel that goes straight to the output, past the separator"
        self.microphone = Choice(
            "Microphone channel", explanation, lambda _: self.rewire_wanted.emit(), 3
        )
        self.figures = {name: Label(_NOTHING, "figure") for name in _FIGURES}
        for name, figure in self.figures.items():
            figure.setFixedWidth(78 if name == "Latency" else 54)
            figure.setFixedHeight(28)
            figure.setToolTip(tip(_FIGURES[name]))
            figure.setAccessibleDescription(name)
        self.what = Choice(
            "What to record", "The mix as you hear it, or each source", lambda _: None, 6
        )
        self.what.offer([(False, "The mix", ""), (True, "Sources", "")])
        self.record = Button(
            "Record",
            "Record to your music folder",
            self.toggle_recording,
            role="record",
            checkable=True,
        )
        self.record.setIcon(icon("record", theme.RECORDING))
        self.record.setMinimumWidth(88)
        self.compare = compare_button(self._session)
        self.sound_check = SoundCheck(self, self._session)
        self.learn = Button("Learn…", "Learn each player or talker alone", self.sound_check.present)
        for control in (
            self.system,
            self.learn,
            self.input,
            self.output,
            self.microphone,
            self.what,
            self.record,
            self.compare,
        ):
            control.setFixedHeight(28)
        heading = frame(row(Label("Input", "small"), (self.meter, 1)))
        source = column(heading, row(self.system, (self.input, 1), gap=4), gap=3)
        self._microphone = frame(captioned("Mic", self.microphone))
        self.setLayout(
            row(
                self.start,
                (source, 1),
                self._microphone,
                (captioned("Output", self.output), 1),
                row(*(captioned(name, figure) for name, figure in self.figures.items()), gap=2),
                captioned("Sound check", self.learn),
                captioned("Recording", row(self.what, self.record, gap=4)),
                captioned("Compare", self.compare),
                gap=12,
                margins=(12, 15),
            )
        )
        self.setFixedHeight(BAR_HEIGHT)
        self._frame = 0
        choices.listed.connect(self.offer_microphones)
        self.offer_microphones()

    def offer_microphones(self) -> None:
        choices, chosen = self._choices, self.microphone.value
        device = choices.device(choices.microphone_kind(live=True))
        shared = not choices.system and device == choices.device("input")
        music = (choices.channels("input") or (1, 2)) if shared else ()
        free = [n + 1 for n in range(device.inputs if device else 0) if n + 1 not in music]
        self.microphone.offer([(None, "Off", ""), *((n, str(n), "") for n in free)])
        self.microphone.display(chosen if chosen in free else None)
        self.microphone.setEnabled(bool(free))

    @property
    def microphone_channel(self) -> int | None:
        return value if isinstance(value := self.microphone.value, int) else None

    def toggle_recording(self) -> None:
        if not (status := self._session.status):
            return
        if status.recorded_seconds is not None:
            self._session.stop_recording(wait=False)
            return
        name = time.strftime("Take %Y-%m-%d %H.%M.%S") + ("" if self.what.value else ".wav")
        self._session.record(
            unused_name(Path(platformdirs.user_music_dir(), "rtsep", name)), wait=False
        )

    def refresh(self, *, singing: bool) -> None:
        status, self._frame = self._session.status, self._frame + 1
        recorded = status.recorded_seconds if status else None
        self.meter.display(status.input_db if status else -120)
        self.start.setText("Stop" if self._session.playing else "Start")
        self.system.setChecked(self._choices.system)
        self.input.setEnabled(not self._choices.system)
        self._microphone.setVisible(not singing)
        if singing:  # Karaoke has a switch of its own, which holds if Live is shown next.
            self.microphone.display(self._session.devices.microphone)
        self.record.setEnabled(bool(status))
        self.record.setChecked(recorded is not None)
        self.record.setText("Record" if recorded is None else clock(recorded))
        self.what.setEnabled(recorded is None)
        self.compare.setEnabled(bool(status))
        self.compare.setChecked(self._session.bypass)
        if self._frame % 5 == 0 or not status:
            self.figures["Latency"].say(
                f"{1000 * status.latency_seconds:.0f} ms" if status else _NOTHING
            )
            self.figures["Load"].say(f"{status.load:.0%}" if status else _NOTHING)
            self.figures["Dropouts"].say(str(status.dropouts) if status else _NOTHING)
