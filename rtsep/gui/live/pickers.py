"""The boxes that choose a device and its channels, and the window that holds them all."""

from PySide6.QtCore import QTimer
from PySide6.QtGui import QEnterEvent, QHideEvent, QShowEvent
from PySide6.QtWidgets import QCheckBox, QDialog, QWidget

from rtsep import Session, Status
from rtsep.gui.live.devices import BUFFERS_FRAMES, SECOND, DeviceChoices
from rtsep.gui.widgets.basic import Button, Choice, Label, captioned, column, describe, row

_SCAN_MILLISECONDS = 2000
_JACK = "JACK"


class DevicePicker(QWidget):
    def __init__(self, choices: DeviceChoices, kind: str, characters: int) -> None:
        super().__init__()
        self._choices, self._kind, name = choices, kind, kind.capitalize()
        self.device = Choice(
            f"{name} device", "", lambda v: choices.choose(kind, name=str(v)), characters
        )
        self.channels = Choice(
            f"{name} channels", "", lambda v: choices.choose(kind, channels=str(v)), 4
        )
        self.setLayout(row((self.device, 1), self.channels, gap=4))
        choices.listed.connect(self._fill)
        self._fill()

    def enterEvent(self, event: QEnterEvent) -> None:
        """So that the list is fresh by the time that it is opened."""
        self._choices.scan()

    def _fill(self) -> None:
        choices, kind = self._choices, self._kind
        able, device = choices.able(kind), choices.device(kind)
        name, is_microphone = choices.preferences.get(kind, ""), kind in ("microphone", SECOND)
        usual = "None" if kind == SECOND else "System default" if able else "None found"
        several_hosts = len({each.host for each in able}) > 1
        options = [("", usual, str(device or ""))]
        options += [
            (str(each), str(each) if several_hosts else each.name, str(each))
            for each in able
            if not (is_microphone and each.monitors)
        ]
        options += [(name, f"{name}, not connected", "")] if name and not device else []
        self.device.offer(options)
        self.device.display(name)
        self.device.setEnabled(len(options) > 1)
        count = (device.outputs if kind == "output" else device.inputs) if device else 0
        pairs = [] if is_microphone else [f"{n}+{n + 1}" for n in range(1, count, 2)]
        singles = [str(n + 1) for n in range(count)] if kind != "output" or count == 1 else []
        self.channels.offer((text, text, "") for text in pairs + singles)
        chosen = choices.preferences.get(f"{kind} channels", "")
        self.channels.display(str(choices.second_channel) if kind == SECOND else chosen)
        self.channels.setCurrentIndex(max(self.channels.currentIndex(), 0))
        self.channels.setEnabled(self.channels.count() > 1)
        self.channels.setVisible(count > 0)


def _delays(status: Status | None) -> str:
    if not status or status.silent:
        return ""
    singers = status.microphone_latency_seconds
    return (
        f"The buffer is {status.buffer_frames} frames. The music is "
        f"{1000 * status.latency_seconds:.0f} ms late"
        f"{f', and a microphone {1000 * singers:.0f} ms' if singers else ''}."
    )


class DevicesDialog(QDialog):
    def __init__(self, parent: QWidget, choices: DeviceChoices, session: Session) -> None:
        super().__init__(parent)
        self.setWindowTitle("Sound devices")
        self._choices, self._session = choices, session
        self.pickers = {k: DevicePicker(choices, k, 34) for k in ("output", "microphone", SECOND)}
        self.buffer = Choice(
            "Buffer",
            "A smaller one has less delay, and a larger one fewer dropouts",
            lambda frames: choices.set_option("buffer", int(str(frames))),
        )
        automatic = 0, "Automatic", "It starts small, and grows if dropouts persist"
        self.buffer.offer([automatic, *((n, f"{n} frames", "") for n in BUFFERS_FRAMES)])
        self.buffer.display(choices.buffer_frames or 0)
        self.direct_outs = QCheckBox("Also send each source to outputs of its own")
        describe(
            self.direct_outs, self.direct_outs.text(), "JACK ports, or the card's free channels"
        )
        self.direct_outs.setChecked(choices.direct_outs)
        self.direct_outs.clicked.connect(lambda on: choices.set_option("direct outs", on))
        self.remarks = Label(role="dim", wrap=True)
        self.remarks.setMinimumHeight(2 * self.remarks.fontMetrics().lineSpacing())
        done = Button("Done", "Close this window", self.accept, role="primary")
        pickers = [captioned(f"{k.capitalize()} and channel", p) for k, p in self.pickers.items()]
        rest = captioned("Buffer", self.buffer), self.direct_outs, self.remarks, row(None, done)
        self.setLayout(column(*pickers, *rest, gap=14, margins=(18, 16)))
        self._timer = QTimer(self, interval=_SCAN_MILLISECONDS)
        self._timer.timeout.connect(choices.scan)

    def showEvent(self, event: QShowEvent) -> None:
        self._timer.start()
        self.refresh()

    def hideEvent(self, event: QHideEvent) -> None:
        self._timer.stop()

    def refresh(self) -> None:
        choices, output = self._choices, self._choices.device("output")
        is_jack = bool(output and output.host == _JACK)
        has_room = is_jack or bool(output and output.outputs >= 4)
        self.buffer.setEnabled(bool(output) and not is_jack)
        self.direct_outs.setEnabled(has_room or choices.direct_outs)
        remarks = choices.trouble, "JACK's server sets the buffer." if is_jack else ""
        self.remarks.say(" ".join(filter(None, (*remarks, _delays(self._session.status)))))
