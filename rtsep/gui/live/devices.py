"""Which sound devices and channels to use: the list, the pickers, and the warning of howling."""

import re

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QCheckBox, QDialog, QWidget

from rtsep import DeviceSetup, Session
from rtsep.errors import RtsepError
from rtsep.gui.preferences import Preferences
from rtsep.gui.widgets.basic import Button, Choice, Label, captioned, column, row
from rtsep.gui.widgets.notices import answer_to, question
from rtsep.session.installed import Device
from rtsep.session.tasks import Workers

_LOOPBACKS = re.compile(r"monitor of|\.monitor|loopback|blackhole|stereo mix|cable output", re.I)
_HEADPHONES = re.compile(r"headphone|headset|airpods|earbud", re.I)
_HOWL = (
    "If a microphone can hear the speakers, they will howl, loudly.\n\n"
    "Use headphones, or turn the speakers down first and bring them up slowly."
)


class DeviceChoices(QObject):
    """A device is remembered by name and host, and an empty name is the system's default."""

    listed = Signal()
    chosen = Signal(str)

    def __init__(self, preferences: Preferences, session: Session, workers: Workers) -> None:
        super().__init__()
        self.preferences, self._session, self._workers = preferences, session, workers
        self._silent = session.devices.silent
        self.devices: list[Device] = []
        self.trouble = ""

    def scan(self) -> None:
        find = self._session.find_devices
        if not self._silent:
            self._workers.start("devices", "", lambda _: find(), self._list, self._fail)

    def _list(self, devices: list[Device], trouble: str = "") -> None:
        self.devices, self.trouble = devices, trouble
        self.listed.emit()

    def _fail(self, error: RtsepError) -> None:
        self._list([], str(error))

    def able(self, kind: str) -> list[Device]:
        return [d for d in self.devices if (d.outputs if kind == "output" else d.inputs)]

    def device(self, kind: str) -> Device | None:
        """`kind` is "output", "input" or "microphone"."""
        able, name = self.able(kind), self.preferences.get(kind, "")
        if name:
            return next((device for device in able if str(device) == name), None)
        usual = [d for d in able if (d.default_output if kind == "output" else d.default_input)]
        return next(iter(usual or able), None)

    def channels(self, kind: str) -> tuple[int, ...] | None:
        numbers = re.findall(r"\d{1,4}", self.preferences.get(f"{kind} channels", ""))
        return tuple(map(int, numbers)) or None

    def choose(self, kind: str, *, name: str | None = None, channels: str = "") -> None:
        if name is not None:
            self.preferences.set(kind, name)
        self.preferences.set(f"{kind} channels", channels)
        self.listed.emit()
        self.chosen.emit(kind)

    def setup(self, *, live: bool, microphone: int | None) -> DeviceSetup:
        source = "input" if live else "microphone"
        return DeviceSetup(
            input=(self.preferences.get(source, "") or None) if live or microphone else None,
            output=self.preferences.get("output", "") or None,
            input_channels=self.channels("input") if live else None,
            output_channels=self.channels("output"),
            microphone=microphone,
            silent=self._silent,
        )

    def may_monitor(self, parent: QWidget, kind: str, *, microphone: bool) -> bool:
        """Warn before an input that may be a microphone goes to what may be speakers."""
        source, output = str(self.device(kind)), str(self.device("output"))
        pair, trusted = f"{source} to {output}", self.preferences.texts("headphones")
        if pair in trusted or _HEADPHONES.search(output):
            return True
        if not microphone and _LOOPBACKS.search(source):
            return True
        box = question(parent, "Microphone and speakers", _HOWL, "Go on", "Cancel")
        box.setDefaultButton(box.findChildren(type(box.defaultButton()), "Cancel")[0])
        never = QCheckBox("Do not ask again for these devices", box)
        box.setCheckBox(never)
        agreed = answer_to(box) == "Go on"
        if agreed and never.isChecked():
            self.preferences.set("headphones", [*trusted, pair])
        return agreed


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

    def _fill(self) -> None:
        choices, kind = self._choices, self._kind
        able, name, device = (
            choices.able(kind),
            choices.preferences.get(kind, ""),
            choices.device(kind),
        )
        options = [("", "System default" if able else "None found", str(device or ""))]
        options += [(str(each), str(each), "") for each in able]
        options += [(name, f"{name}, not connected", "")] if name and not device else []
        self.device.offer(options)
        self.device.display(name)
        self.device.setEnabled(len(options) > 1)
        count = (device.outputs if kind == "output" else device.inputs) if device else 0
        pairs = [] if kind == "microphone" else [f"{n}+{n + 1}" for n in range(1, count, 2)]
        singles = [str(n + 1) for n in range(count)] if kind != "output" or count == 1 else []
        self.channels.offer((text, text, "") for text in pairs + singles)
        self.channels.display(choices.preferences.get(f"{kind} channels", ""))
        self.channels.setCurrentIndex(max(self.channels.currentIndex(), 0))
        self.channels.setEnabled(self.channels.count() > 1)
        self.channels.setVisible(count > 0)


class DevicesDialog(QDialog):
    def __init__(self, parent: QWidget, choices: DeviceChoices) -> None:
        super().__init__(parent)
        self.setWindowTitle("Sound devices")
        self.pickers = {kind: DevicePicker(choices, kind, 34) for kind in ("output", "microphone")}
        trouble = Label(role="dim", wrap=True)
        choices.listed.connect(lambda: trouble.say(choices.trouble))
        rescan = Button("Look again", "Find devices that were just connected", choices.scan)
        done = Button("Done", "Close this window", self.accept, role="primary")
        pickers = [captioned(f"{k.capitalize()} and channel", p) for k, p in self.pickers.items()]
        self.setLayout(column(*pickers, trouble, row(rescan, None, done), gap=14, margins=(18, 16)))
