"""The menus, and with them every keyboard shortcut."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QInputDialog, QMenu

from rtsep import __version__
from rtsep.engine.rules import CONTROLS, MAX_GAIN_DB
from rtsep.gui.channels import Channel
from rtsep.gui.header import MODES
from rtsep.gui.notices import answer_to, question
from rtsep.gui.stage import VIEWS
from rtsep.gui.transport import step_key, step_tempo
from rtsep.gui.wording import literal, plain, sentence
from rtsep.locate.scene import MAX_SOURCES, RESIDUAL

if TYPE_CHECKING:
    from rtsep.gui.window import Window

Keys = str | QKeySequence.StandardKey
_STANDARD = QKeySequence.StandardKey
_SEEK_SECONDS = 5
_QUIETEST_STEP_DB = -48
_ABOUT = f"""rtsep {__version__}

Splits a stereo mix into its sources as it plays.

The program is under the MIT licence. Its networks are under CC BY-NC-SA 4.0, for use that is not \
commercial. The window uses Qt, under the LGPL."""


class Menus:
    def __init__(self, window: "Window") -> None:
        self._window, self._channels, self._player = window, window.channels, window.player
        self.actions: dict[str, QAction] = {}
        self._conditions: list[tuple[QAction, Callable[[], object]]] = []
        self._checks: list[tuple[QAction, Callable[[], object]]] = []
        self._file(window.menuBar().addMenu("&File"))
        self._edit(window.menuBar().addMenu("&Edit"))
        self._play(window.menuBar().addMenu("&Play"))
        self._source(window.menuBar().addMenu("&Source"))
        self._view(window.menuBar().addMenu("&View"))
        self._add(window.menuBar().addMenu("&Help"), "About rtsep", "", self._about)
        window.effects.addActions(
            [self.actions[name] for name in ("Undo", "Redo", "Play or pause")]
        )
        window.document.changed.connect(self._name_steps)
        window.channels.selection_changed.connect(self.refresh)

    def _add(
        self,
        menu: QMenu,
        text: str,
        keys: Keys,
        act: Callable[[], object],
        when: Callable[[], object] | None = None,
        checked: Callable[[], object] | None = None,
    ) -> QAction:
        action = self.actions[text.removesuffix("…")] = menu.addAction(text)
        if isinstance(keys, str):
            action.setShortcuts([QKeySequence(key) for key in keys.split()])
        else:
            action.setShortcuts(keys)

        def trigger() -> None:
            if not when or when():  # Its state may be a moment old.
                act()
                self.refresh()

        action.triggered.connect(trigger)
        if when:
            self._conditions.append((action, when))
        if checked:
            action.setCheckable(True)
            self._checks.append((action, checked))
        return action

    def refresh(self) -> None:
        for action, when in self._conditions:
            action.setEnabled(bool(when()))
        for action, checked in self._checks:
            action.setChecked(bool(checked()))

    def _working(self) -> bool:
        return self._window.mode != "home"

    def _has_song(self) -> bool:
        return self._working() and self._player.song is not None

    def _file(self, menu: QMenu) -> None:
        window, filing, add = self._window, self._window.filing, partial(self._add, menu)
        add("Open…", _STANDARD.Open, lambda: window.opening.choose(window.song_mode))
        add("Open a folder of stems…", "", self._open_folder)
        recent = menu.addMenu("Open recent")
        recent.aboutToShow.connect(partial(self._list_recent, recent))
        self._conditions.append((recent.menuAction(), lambda: window.preferences.texts("recent")))
        add("Open the demo", "", lambda: window.opening.open_demo("band"))
        menu.addSeparator()
        add("Save the remix", _STANDARD.Save, filing.save, self._has_song)
        add("Save the remix as…", "Ctrl+Shift+S", lambda: filing.save(rename=True), self._has_song)
        add("Save as a preset…", "", self._save_preset, self._working)
        menu.addSeparator()
        exports = QMenu(window)
        for what, keys in (("mix", "Ctrl+E"), ("sources", "Ctrl+Shift+E")):
            export = partial(filing.export, sources=what == "sources")
            exports.addAction(
                add(
                    f"Export the {what}…",
                    keys,
                    export,
                    lambda: self._has_song() and self._player.final,
                )
            )
        window.header.export.setMenu(exports)
        menu.addSeparator()
        add("Sound devices…", "Ctrl+,", window.show_devices)
        add("Quit", "Ctrl+Q", window.close)

    def _open_folder(self) -> None:
        if folder := self._window.filing.ask_folder("Open a folder of stems"):
            self._window.opening.open(folder)

    def _list_recent(self, menu: QMenu) -> None:
        menu.clear()
        for path in self._window.preferences.recent:
            action = menu.addAction(literal(path.name))
            action.triggered.connect(
                lambda _=False, path=path: self._window.opening.open(path, self._window.song_mode)
            )

    def _save_preset(self) -> None:
        if self._window.filing.save_as_preset():
            self._window.header.list_presets()

    def _edit(self, menu: QMenu) -> None:
        document, add = self._window.document, partial(self._add, menu)
        add("Undo", _STANDARD.Undo, document.undo, lambda: self._working() and document.past)
        add(
            "Redo",
            "Ctrl+Shift+Z Ctrl+Y",
            document.redo,
            lambda: self._working() and document.future,
        )
        menu.addSeparator()

        def clear(what: str, *fields: str) -> None:
            nothing: dict[str, Any] = dict.fromkeys(fields, ())
            document.edit(what, settings=replace(document.settings, **nothing))

        add(
            "Reset the mixer",
            "",
            lambda: clear("reset the mixer", "rules", "moves"),
            lambda: self._working() and (document.settings.rules or document.settings.moves),
        )
        add(
            "Clear all recorded moves",
            "",
            lambda: clear("clear moves", "moves"),
            lambda: self._working() and document.settings.moves,
        )
        add(
            "Options of the method…",
            "",
            self._window.header.edit_options,
            lambda: self._working() and self._window.header.options.isEnabled(),
        )

    def _name_steps(self) -> None:
        document = self._window.document
        for name, steps in (("Undo", document.past), ("Redo", document.future)):
            self.actions[name].setText(literal(f"{name} {steps[-1][0]}") if steps else name)
        self.refresh()

    def _play(self, menu: QMenu) -> None:
        window, player, channels = self._window, self._player, self._channels
        transport, document, song = window.transport, window.document, self._has_song
        add = partial(self._add, menu)
        add(
            "Play or pause",
            "Space",
            window.opening.toggle,
            lambda: self._working() or player.wiring,
        )
        add(
            "Hear the original",
            "B",
            transport.toggle_comparing,
            lambda: player.processor,
            lambda: channels.comparing,
        )
        menu.addSeparator()
        add("Back", "Left", lambda: player.seek(player.seconds - _SEEK_SECONDS), song)
        add("Forward", "Right", lambda: player.seek(player.seconds + _SEEK_SECONDS), song)
        add("To the start", "Home", lambda: player.seek(0), song)
        add("Loop", "L", transport.toggle_loop, song, lambda: document.state.loop)
        add("Start the loop here", "I", lambda: transport.mark_loop(start=True), song)
        add("End the loop here", "O", lambda: transport.mark_loop(start=False), song)
        add("Record moves", "W", transport.toggle_writing, song, lambda: channels.writing_moves)
        menu.addSeparator()
        add("Key down", "K", lambda: step_key(document, -1), song)
        add("Key up", "Shift+K", lambda: step_key(document, 1), song)
        add("Slower", "T", lambda: step_tempo(document, -1), song)
        add("Faster", "Shift+T", lambda: step_tempo(document, 1), song)
        add(
            "Voice: full, guide, off",
            "V",
            window.karaoke.cycle_voice,
            lambda: self._working() and channels.named("vocals"),
        )
        add("Next song", "N", window.opening.sing, window.karaoke.queue.count)

    def _source(self, menu: QMenu) -> None:
        channels, add = self._channels, partial(self._add, menu)
        pick = menu.addMenu("Select")
        for key in (*range(MAX_SOURCES), RESIDUAL):
            text, number = ("Residual", 0) if key == RESIDUAL else (f"Source {key + 1}", key + 1)
            self._add(
                pick, text, str(number), partial(channels.select, key), partial(self._exists, key)
            )
        self._add(pick, "Previous", "Ctrl+Up", lambda: self._step(-1), lambda: channels.by_key)
        self._add(pick, "Next", "Ctrl+Down", lambda: self._step(1), lambda: channels.by_key)
        menu.addSeparator()

        def on_strip(
            text: str, keys: str, control: str, act: Callable[[Channel], object]
        ) -> QAction:
            return add(
                text,
                keys,
                lambda: channels.current and act(channels.current),
                lambda: (
                    self._working()
                    and (c := channels.current)
                    and (c.region if control == "region" else c.has(control))
                ),
                (lambda: getattr(channels.current, control, False))
                if control in ("mute", "solo")
                else None,
            )

        self._strip_actions = [
            on_strip("Mute", "M", "mute", lambda c: channels.toggle(c.key, "mute")),
            on_strip("Solo", "S", "solo", lambda c: channels.toggle(c.key, "solo")),
            on_strip("Effects…", "E", "effects", lambda c: self._window.effects.present(c.key)),
            on_strip("Reset", "R", "gain_db", lambda c: channels.reset(c.key)),
            add(
                "Clear its recorded moves",
                "",
                lambda: channels.clear_moves(channels.current.key) if channels.current else None,
                lambda: channels.current and channels.current.automated,
            ),
        ]
        self._learning = menu.addMenu("MIDI learn")
        for control in CONTROLS:
            name = sentence(control.removesuffix("_db"))
            action = on_strip(f"Learn {name.lower()}", "", control, partial(self._learn, control))
            action.setCheckable(False)
            menu.removeAction(action)
            self._learning.addAction(action)
        midi = self._window.midi
        self._add(
            self._learning,
            "Forget its controllers",
            "",
            lambda: midi.forget(midi.bindings_of(channels.current.key) if channels.current else []),
            lambda: channels.current and midi.bindings_of(channels.current.key),
        )
        menu.addSeparator()
        on_strip("Louder", "+ =", "gain_db", partial(self._nudge_gain, 1))
        on_strip("Quieter", "-", "gain_db", partial(self._nudge_gain, -1))
        on_strip("Pan left", "[", "pan", partial(self._nudge_pan, -0.1))
        on_strip("Pan right", "]", "pan", partial(self._nudge_pan, 0.1))
        menu.addSeparator()
        add(
            "Add a region",
            "Ctrl+R",
            self.add_region,
            lambda: self._working() and self._player.processor,
        )
        self._region_actions = [
            on_strip("Rename the region…", "F2", "region", self._rename),
            on_strip(
                "Remove the region",
                "Del Backspace",
                "region",
                lambda c: channels.remove_region(c.key),
            ),
        ]

    def _exists(self, key: int) -> bool:
        return self._working() and key in self._channels.by_key

    def _step(self, way: int) -> None:
        keys, now = sorted(self._channels.by_key), self._channels.selected
        self._channels.select(keys[(keys.index(now) + way) % len(keys)] if now in keys else keys[0])

    def _learn(self, control: str, channel: Channel) -> None:
        self._window.midi.learn(channel.key, control)

    def _nudge_gain(self, db: int, channel: Channel) -> None:
        gain_db = min(round(max(channel.gain_db, _QUIETEST_STEP_DB)) + db, MAX_GAIN_DB)
        self._channels.set(
            channel.key, "gain_db", gain_db if gain_db > _QUIETEST_STEP_DB else -math.inf
        )

    def _nudge_pan(self, by: float, channel: Channel) -> None:
        self._channels.set(channel.key, "pan", min(max(round(channel.knob_pan + by, 1), -1), 1))

    def add_region(self) -> None:
        self._window.stage.choose("plane")
        self._window.stage.plane.setFocus()
        self._channels.add_region((-0.2, 0.2), (200, 2000))

    def _rename(self, channel: Channel) -> None:
        name, agreed = QInputDialog.getText(
            self._window, "Rename the region", "Its name:", text=plain(channel.title)
        )
        if agreed:
            self._channels.rename_region(channel.key, name.strip())

    def _view(self, menu: QMenu) -> None:
        window, stage = self._window, self._window.stage
        for number, mode in enumerate(("home", *MODES)):
            text = "First screen" if mode == "home" else sentence(mode)
            self._add(menu, text, f"Ctrl+{number}", partial(window.opening.enter, mode))
        menu.addSeparator()
        for number, (view, (text, _)) in enumerate(VIEWS.items(), 5):
            offered = partial(lambda view: self._working() and stage.offers(view), view)
            self._add(menu, text, f"F{number}", partial(stage.choose, view), offered)
        menu.addSeparator()
        self._add(
            menu,
            "Full screen",
            "F11",
            lambda: window.setWindowState(window.windowState() ^ Qt.WindowState.WindowFullScreen),
            checked=window.isFullScreen,
        )

    def _about(self) -> None:
        answer_to(question(self._window, "About rtsep", _ABOUT, "Close"))

    def _pop_up(self) -> QMenu:
        menu = QMenu(self._window)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        return menu

    def offer_for_strip(self, key: int, point: QPoint) -> None:
        self._channels.select(key)
        self.refresh()
        menu = self._pop_up()
        menu.addActions([*self._strip_actions, self._learning.menuAction()])
        if self._channels.by_key[key].region:
            menu.addSeparator()
            menu.addActions(self._region_actions)
        menu.popup(point)

    def offer_for_parameter(self, key: int, control: str, point: QPoint) -> None:
        midi, menu = self._window.midi, self._pop_up()
        bound = [binding for binding in midi.bindings_of(key) if binding.control == control]
        menu.addAction("MIDI learn").triggered.connect(lambda: midi.learn(key, control))
        forget = menu.addAction("Forget its controller")
        forget.triggered.connect(lambda: midi.forget(bound))
        forget.setEnabled(bool(bound))
        menu.popup(point)
