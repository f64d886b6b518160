"""The devices and channels that the app remembers, and the warning of howling."""

import re
from dataclasses import replace

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QCheckBox, QWidget

from rtsep import DeviceSetup, Session
from rtsep.errors import RtsepError
from rtsep.gui.preferences import Preferences
from rtsep.gui.widgets.notices import answer_to, question
from rtsep.session.installed import Device
from rtsep.session.tasks import Task, Workers

SECOND = "second microphone"
BUFFERS_FRAMES = tuple(64 << doublings for doublings in range(8))
_KINDS = ("output", "input", "microphone", SECOND)
_ALSA_WAYS_TO_THE_DEFAULT = ("pulse", "pipewire", "default")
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
        self.system = False  # It is not remembered: no run should divert the sound unasked.
        self._scanning: Task | None = None

    def scan(self) -> None:
        find = self._session.find_devices
        if not self._silent and self._scanning not in self._workers.pending:
            self._scanning = self._workers.start(
                "devices", "", lambda _: find(), self._list, self._fail
            )

    def _list(self, devices: list[Device], trouble: str = "") -> None:
        if (devices, trouble) != (self.devices, self.trouble):
            self.devices, self.trouble = devices, trouble
            for kind in _KINDS:
                self._move_to_listed_host(kind)
            self.listed.emit()

    def _move_to_listed_host(self, kind: str) -> None:
        """A device may be remembered from a slower host, which may have cut its name short."""
        name, _, host = self.preferences.get(kind, "").removesuffix(")").rpartition(" (")
        if not name or not self.devices or any(device.host == host for device in self.devices):
            return
        same = [d for d in self.able(kind) if d.name.startswith(name.partition(" (hw:")[0])]
        if same or name in _ALSA_WAYS_TO_THE_DEFAULT:
            self.preferences.set(kind, str(same[0]) if same else "")

    def _fail(self, error: RtsepError) -> None:
        self._list([], str(error))

    def able(self, kind: str) -> list[Device]:
        return [d for d in self.devices if (d.outputs if kind == "output" else d.inputs)]

    def device(self, kind: str) -> Device | None:
        """`kind` is one of `_KINDS`. There is no second microphone until one is chosen."""
        able, name = self.able(kind), self.preferences.get(kind, "")
        if name or kind == SECOND:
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

    def set_option(self, key: str, value: int) -> None:
        self.preferences.set(key, value)
        self._session.devices = replace(
            self._session.devices, buffer_frames=self.buffer_frames, direct_outs=self.direct_outs
        )

    @property
    def buffer_frames(self) -> int | None:
        return frames if (frames := self.preferences.get("buffer", 0)) in BUFFERS_FRAMES else None

    @property
    def direct_outs(self) -> bool:
        return self.preferences.get("direct outs", False)

    def microphone_kind(self, *, live: bool) -> str:
        """Beside live input, it is on the same device unless it has been given its own."""
        own = self.system or self.preferences.get("microphone", "")
        return "input" if live and not own else "microphone"

    @property
    def second_channel(self) -> int:
        shared = self.device(SECOND) == self.device("microphone")
        return (self.channels(SECOND) or (2 if shared else 1,))[0]

    def setup(self, *, live: bool, microphone: int | None) -> DeviceSetup:
        names = {kind: self.preferences.get(kind, "") or None for kind in _KINDS}
        from_card, second = live and not self.system, microphone and names[SECOND]
        return DeviceSetup(
            input=names["input"] if from_card else None,
            output=names["output"],
            input_channels=self.channels("input") if from_card else None,
            output_channels=self.channels("output"),
            microphone=microphone,
            microphone_device=names["microphone"] if microphone else None,
            second_microphone=self.second_channel if second else None,
            second_microphone_device=names[SECOND] if second else None,
            buffer_frames=self.buffer_frames,
            system=live and self.system,
            direct_outs=self.direct_outs,
            silent=self._silent,
        )

    def may_monitor(self, parent: QWidget, kind: str, *, microphone: bool) -> bool:
        """Warn before an input that may be a microphone goes to what may be speakers."""
        source, output = str(self.device(kind)), str(self.device("output"))
        pair, trusted = f"{source} to {output}", self.preferences.texts("headphones")
        if pair in trusted or _HEADPHONES.search(output):
            return True
        if not microphone and (self.system or _LOOPBACKS.search(source)):
            return True
        box = question(parent, "Microphone and speakers", _HOWL, "Go on", "Cancel")
        box.setDefaultButton(box.findChildren(type(box.defaultButton()), "Cancel")[0])
        never = QCheckBox("Do not ask again for these devices", box)
        box.setCheckBox(never)
        agreed = answer_to(box) == "Go on"
        if agreed and never.isChecked():
            self.preferences.set("headphones", [*trusted, pair])
        return agreed
