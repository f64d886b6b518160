"""The bar under live input: devices, the input's level, the stream's health, and recording."""

import time
from pathlib import Path

import platformdirs
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame

from rtsep.gui import theme
from rtsep.gui.channels import Channels
from rtsep.gui.dials import Meter
from rtsep.gui.filing import unused_name
from rtsep.gui.icons import icon
from rtsep.gui.sockets import SocketPicker, Sockets
from rtsep.gui.transport import BAR_HEIGHT, compare_button
from rtsep.gui.widgets import Button, Choice, Label, captioned, column, frame, row
from rtsep.gui.wording import clock, tip

_FIGURES = {
    "Latency": "From the input to the output, with the devices' own buffers",
    "Load": "The share of its time that the sound takes to make. Near 100% it drops out.",
    "Dropouts": "Gaps in the sound so far. The playback latency, or a lighter method, helps.",
}
_NOTHING = "\N{EN DASH}"


class LiveBar(QFrame):
    start_wanted = Signal()
    rewire_wanted = Signal()

    def __init__(self, channels: Channels, sockets: Sockets) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self._channels, self._player, self._sockets = channels, channels.player, sockets
        self.start = Button(
            "Start", "Start or stop listening (Space)", self.start_wanted.emit, role="primary"
        )
        self.start.setFixedSize(66, 44)
        self.input, self.output = (SocketPicker(sockets, kind, 7) for kind in ("input", "output"))
        self.meter = Meter("Input level", theme.ACCENT, 6)
        explanation = "An input channel that goes straight to the output, past the separator"
        self.microphone = Choice(
            "Microphone channel", explanation, lambda _: self.rewire_wanted.emit(), 3
        )
        self.figures = {name: Label(_NOTHING, "figure") for name in _FIGURES}
        for name, figure in self.figures.items():
            figure.setFixedWidth(68 if name == "Latency" else 54)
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
        self.compare = compare_button(
            lambda: setattr(channels, "comparing", not channels.comparing)
        )
        for control in (
            self.input,
            self.output,
            self.microphone,
            self.what,
            self.record,
            self.compare,
        ):
            control.setFixedHeight(28)
        source = column(frame(row(Label("Input", "small"), (self.meter, 1))), self.input, gap=3)
        self.setLayout(
            row(
                self.start,
                (source, 1),
                captioned("Mic", self.microphone),
                (captioned("Output", self.output), 1),
                row(*(captioned(name, figure) for name, figure in self.figures.items()), gap=2),
                captioned("Recording", row(self.what, self.record, gap=4)),
                captioned("Compare", self.compare),
                gap=12,
                margins=(12, 15),
            )
        )
        self.setFixedHeight(BAR_HEIGHT)
        self._frame, self._changing = 0, False
        sockets.listed.connect(self._offer_microphones)
        self._offer_microphones()

    def _offer_microphones(self) -> None:
        device, chosen = self._sockets.device("input"), self.microphone.value
        music = self._sockets.channels("input") or (1, 2)
        free = [n + 1 for n in range(device.inputs if device else 0) if n + 1 not in music]
        self.microphone.offer([(None, "Off", ""), *((n, str(n), "") for n in free)])
        self.microphone.display(chosen if chosen in free else None)
        self.microphone.setEnabled(bool(free))

    @property
    def microphone_channel(self) -> int | None:
        return value if isinstance(value := self.microphone.value, int) else None

    def toggle_recording(self) -> None:
        player, stream, sources = self._player, self._player.stream, bool(self.what.value)
        if not stream or self._changing:
            return
        if stream.recorder:
            player.jobs.start(
                "sound",
                "Saving the recording",
                lambda _: stream.stop_recording(),
                player.recorded.emit,
            )
        else:
            name = time.strftime("Take %Y-%m-%d %H.%M.%S") + ("" if sources else ".wav")
            path = unused_name(Path(platformdirs.user_music_dir(), "rtsep", name))
            player.jobs.start("sound", "", lambda _: stream.start_recording(path, sources=sources))
        self._changing = True
        player.jobs.start("sound", "", lambda _: None, lambda _: setattr(self, "_changing", False))

    def refresh(self) -> None:
        stream, self._frame = self._player.stream, self._frame + 1
        recorder = stream and stream.recorder
        self.meter.display(stream.input_db if stream else -120)
        self.start.setText("Stop" if self._player.wiring else "Start")
        self.record.setEnabled(bool(stream))
        self.record.setChecked(bool(recorder))
        self.record.setText(
            clock(recorder.frames / stream.sample_rate) if stream and recorder else "Record"
        )
        self.what.setEnabled(not recorder)
        self.compare.setEnabled(bool(stream))
        self.compare.setChecked(self._channels.comparing)
        if self._frame % 5 == 0 or not stream:
            self.figures["Latency"].say(
                f"{1000 * stream.latency_seconds:.0f} ms" if stream else _NOTHING
            )
            self.figures["Load"].say(f"{stream.load:.0%}" if stream else _NOTHING)
            self.figures["Dropouts"].say(str(stream.desk.dropouts) if stream else _NOTHING)
