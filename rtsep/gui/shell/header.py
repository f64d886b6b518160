"""The top of the window: the three ways in, the song's name, and how it is separated."""

from contextlib import suppress
from functools import partial

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu, QWidget

from rtsep import RtsepError
from rtsep.gui.selection import Selection
from rtsep.gui.shell.options import Options, has_options
from rtsep.gui.widgets.basic import Button, Choice, Label, MenuButton, ShortLabel, frame, row
from rtsep.gui.widgets.icons import logo
from rtsep.gui.widgets.wording import literal, sentence, tip
from rtsep.methods.registry import METHODS
from rtsep.session.installed import installed_presets, read_preset

MODES = {
    "remix": "Remix a song",
    "karaoke": "Sing along, without the voice",
    "live": "Separate the sound card's input",
}
_LATENCIES = [
    ("offline", "Best quality", "Listens to the whole song first, as an export does"),
    ("playback", "Playback", "At most 200 ms of delay. Finds the sources as they come."),
    ("live", "Live, 12 ms", "At most 12 ms of delay, for monitoring. It separates a little less."),
    ("minimal", "Minimal, 5 ms", "For hearing yourself. It sounds like Live, for twice the work."),
]


class Header(QWidget):
    mode_chosen = Signal(str)

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._session, self._notices = selection.session, selection.notices
        self.home = Button("", "First screen", partial(self.mode_chosen.emit, "home"), role="flat")
        self.home.setIcon(logo())
        self.home.setIconSize(QSize(24, 24))
        self.tabs = {
            mode: Button(
                sentence(mode),
                explanation,
                partial(self.mode_chosen.emit, mode),
                role="tab",
                picture=mode,
                checkable=True,
            )
            for mode, explanation in MODES.items()
        }
        self.title = ShortLabel(role="title")
        self.method = MenuButton("Method", "How the mix is split", self._method_menu())
        self.method.setFixedWidth(184)
        self.options = Button("", "Options of this method", self.edit_options, picture="options")
        self.latency = Choice(
            "Latency", "Delay against quality", lambda v: self._configure(latency=v), 9
        )
        self.latency.offer(_LATENCIES)
        self.preset = Choice("Preset", "Ready-made settings", lambda v: self._use_preset(str(v)), 9)
        self.preset.setPlaceholderText("None")
        self.export = Button("Export", "Save the mix or the sources as audio", role="primary")
        for control in (self.method, self.options, self.latency, self.preset, self.export):
            control.setFixedHeight(28)
        self.separation = frame(
            row(
                Label("Method", "small"),
                row(self.method, self.options, gap=3),
                4,
                Label("Latency", "small"),
                self.latency,
                4,
                Label("Preset", "small"),
                self.preset,
                gap=6,
            )
        )
        self.tools = frame(row(self.separation, self.export, gap=12))
        self.setLayout(row(self.home, *self.tabs.values(), 16, (self.title, 1), self.tools, gap=2))
        self._shown: object = None
        self.list_presets()

    def list_presets(self) -> None:
        options = []
        for name, path in installed_presets().items():
            description = ""
            with suppress(RtsepError):  # Choosing it will say what is wrong.
                description = read_preset(path)[1]
            options.append((name, sentence(name.replace("-", " ")), description))
        self.preset.offer(options)
        self._shown = None

    def _method_menu(self) -> QMenu:
        menu, self.methods = QMenu(self), dict[str, QAction]()
        others = QMenu("Other methods", menu)
        for name, method in METHODS.items():
            action = (menu if method.prominent else others).addAction(method.title)
            action.setCheckable(True)
            action.setToolTip(tip(sentence(method.summary)))
            action.triggered.connect(lambda _=False, name=name: self.use_method(name))
            self.methods[name] = action
        menu.addSeparator()
        menu.addMenu(others)
        for each in (menu, others):
            each.setToolTipsVisible(True)
        return menu

    def list_separation(self, menu: QMenu) -> None:
        """Fill a menu with the methods that can be used, the latencies and the presets."""
        menu.clear()
        menu.addActions([action for action in self.methods.values() if action.isEnabled()])
        for choice in (self.latency, self.preset):
            menu.addSeparator()
            for index in range(choice.count()):
                name = f"{choice.accessibleName()}: {choice.itemText(index)}"
                action = menu.addAction(literal(name), partial(choice.activated.emit, index))
                action.setCheckable(True)
                action.setChecked(index == choice.currentIndex())
                flags = choice.model().flags(choice.model().index(index, 0))
                action.setEnabled(choice.isEnabled() and Qt.ItemFlag.ItemIsEnabled in flags)

    def _configure(self, **options: object) -> None:
        self._shown = None
        with self._notices.guard():
            self._session.configure(**options)

    def use_method(self, name: str) -> None:
        options: dict[str, object] | None = {"method": name}
        settings = self._session.settings
        needs_instruments = METHODS[name].options == {"instruments"} and not settings.instruments
        needs_model = METHODS[name].model_suffix and name != settings.method
        if needs_instruments or needs_model:
            options = Options(self, name, settings).ask()
        self._configure(**options or {"method": self._session.method})

    @property
    def _running(self) -> str:
        return chosen[0] if (chosen := self._session.chosen) else self._session.method

    def edit_options(self) -> None:
        if options := Options(self, self._running, self._session.settings).ask():
            self._configure(**options)

    def _use_preset(self, name: str) -> None:
        self._shown = None
        with self._notices.guard():
            self._session.use_preset(name)

    @property
    def explanation(self) -> str:
        """One line on the method."""
        method, (_, reason) = METHODS[self._running], self._session.chosen or ("", "")
        text = f"{method.title}: {method.summary.removesuffix(f' ({method.title})')}."
        return f"{text} Chosen because {reason}." if reason else text

    def refresh(self, mode: str) -> None:
        for name, tab in self.tabs.items():
            tab.setChecked(name == mode)
        session, running = self._session, METHODS[self._running]
        song, state = session.song, session.state
        source = "System audio" if session.devices.system else "Live input"
        if mode == "karaoke" and not session.devices.system:
            source = ""  # It waits for a song.
        if (shown := (mode, song, source, id(state), running)) == self._shown:
            return
        self._shown, self._held = shown, state  # So that its id stays its own.
        self.tools.setVisible(mode != "home")
        self.separation.setVisible(mode != "karaoke")  # There, they are in a menu.
        self.title.say("" if mode == "home" else song.title if song else source)
        for name, action in self.methods.items():
            action.setEnabled(not session.refusal_of(name))
            action.setChecked(name == session.method)
        self.method.setText(METHODS[session.method].title)
        self.options.setEnabled(has_options(running))
        self.latency.allow("offline", song is not None)
        self.latency.setEnabled(not running.needs_recording)
        self.latency.display(state.settings.latency if self.latency.isEnabled() else "offline")
        preset = state.preset
        self.preset.display(preset.name if preset and preset.result == state.settings else None)
        self.export.setVisible(song is not None)
