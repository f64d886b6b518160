"""What an effect has beside its parameters: presets, a side-chain, files, a window, isolation."""

import sys
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QWidget

from rtsep import Effect, Parameter, PluginInfo, RunningEffect
from rtsep.gui.effects.slot import Slot
from rtsep.gui.widgets.basic import Button, Choice, Label, ShortLabel, column, row

_ISOLATE = "Run it in a process of its own, one block later, so that a crash costs only this effect"


class Options(QWidget):
    def __init__(self, slot: Slot, info: PluginInfo) -> None:
        super().__init__()
        self._slot, self._sources = slot, dict[str, str]()
        self.presets = Choice(
            "Factory preset", "Replace its settings", lambda name: slot.choose_preset(str(name)), 14
        )
        self.presets.setPlaceholderText("Factory presets")
        self.presets.offer((name, name, "") for name in info.presets)
        self.sidechain = Choice(
            "Side-chain",
            "The source that it listens to, before that source's effects and fader",
            lambda name: slot.change(sidechain=name),
        )
        caption = Label("Listens to", "small")
        self.isolate = Button("Isolate", _ISOLATE, checkable=True)
        self.isolate.clicked.connect(lambda on: slot.isolate(info.id, on))
        self.own_window = Button(
            "Window",
            f"Open {info.title}'s own window",
            lambda: slot.windows.open(slot.channel, slot.index, info.title),
        )
        self.files = {file.name: ShortLabel() for file in info.files}
        first = row(self.presets, caption, self.sidechain, None, self.isolate, self.own_window)
        self.setLayout(column(first, *map(self._file_row, info.files)))
        wanted: dict[QWidget, object] = {
            self.presets: info.presets,
            **dict.fromkeys((caption, self.sidechain), info.has_sidechain),
            self.isolate: info.format != "built-in",
            self.own_window: info.has_window,
        }
        for widget, is_wanted in wanted.items():
            widget.setHidden(not is_wanted)
        if not any(wanted.values()):
            self.hide()

    def _file_row(self, file: Parameter) -> QWidget:
        choose = Button("Choose…", f"Choose the {file.label}", partial(self._choose, file))
        clear = partial(self._slot.set_values, {file.name: ""})
        remove = Button("", f"Remove the {file.label}", clear, role="flat", picture="close")
        line = QWidget()
        line.setLayout(row(Label(file.label, "small"), (self.files[file.name], 1), choose, remove))
        return line

    def _choose(self, file: Parameter) -> None:
        before = str(self._slot.effect.values.get(file.name, ""))
        if path := QFileDialog.getOpenFileName(self, "Choose a file", before)[0]:
            self._slot.set_values({file.name: path})

    def display(self, effect: Effect, running: RunningEffect | None) -> None:
        others = (c for c in self._slot.selection.slots() if c.key != self._slot.key)
        sources = {"": "Its own input"} | {channel.name: channel.title for channel in others}
        sources.setdefault(effect.sidechain, effect.sidechain)
        if sources != self._sources:
            self._sources = sources
            self.sidechain.offer((name, title, "") for name, title in sources.items())
        if not self.sidechain.view().isVisible():
            self.sidechain.display(effect.sidechain)
        if not self.presets.view().isVisible():
            self.presets.display(None)
        self.isolate.setChecked(effect.isolate or bool(running and running.isolated))
        # Only X11 can show another process's window inside one of ours.
        is_out_of_reach = running and running.isolated and sys.platform != "linux"
        self.own_window.setEnabled(bool(running and not running.failed and not is_out_of_reach))
        for name, label in self.files.items():
            label.say(Path(str(effect.values.get(name, ""))).name or "No file")
