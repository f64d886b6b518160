"""The menus, and with them every keyboard shortcut."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QApplication, QInputDialog, QMenu

from rtsep import Channel
from rtsep.engine.rules import CONTROLS
from rtsep.gui.remix.click import COUNT_INS
from rtsep.gui.remix.tempo import step_speed
from rtsep.gui.selection import stem_of
from rtsep.gui.shell.header import MODES
from rtsep.gui.shell.help import TOPICS, keys_of, show_help
from rtsep.gui.shell.layout import Layout
from rtsep.gui.shell.opening import Opening
from rtsep.gui.shell.party import Party
from rtsep.gui.shell.report import ReportDialog
from rtsep.gui.shell.timeline_menu import fill_timeline_menu
from rtsep.gui.stage.views import TIMELINE_VIEWS, VIEWS
from rtsep.gui.widgets.extras import with_extra
from rtsep.gui.widgets.wording import literal, plain, sentence
from rtsep.locate.scene import MAX_SOURCES, RESIDUAL
from rtsep.session import steps
from rtsep.session.extras import EXTRAS, bytes_to_download
from rtsep.system.installation import is_installed

Keys = str | QKeySequence.StandardKey
_STANDARD = QKeySequence.StandardKey
_NUDGE_SECONDS = 0.1
_SINGERS_ACTIONS = (
    *("Play or pause", "Back", "Forward", "To the start", "Key down", "Key up", "Slower", "Faster"),
    *(
        "Voice: full, guide, off",
        "Next song",
        "Previous song",
        "Singer's screen",
        "Pitch guide",
        "Words earlier",
        "Words later",
    ),
)
_REGION_PLACES = [
    ((round(p - 0.18, 2), round(p + 0.18, 2)), (200, 2000)) for p in (0, -0.4, 0.4, -0.8, 0.8)
]


class Menus:
    def __init__(self, window: Layout, opening: Opening, party: Party) -> None:
        self._window, self._opening, self._party = window, opening, party
        self._selection, self._session = window.selection, window.session
        self.actions: dict[str, QAction] = {}
        self._conditions: list[tuple[QAction, Callable[[], object]]] = []
        self._checks: list[tuple[QAction, Callable[[], object]]] = []
        self._file(window.menuBar().addMenu("&File"))
        self._edit(window.menuBar().addMenu("&Edit"))
        self._play(window.menuBar().addMenu("&Play"))
        self._timeline(window.menuBar().addMenu("&Timeline"))
        self._karaoke(window.menuBar().addMenu("&Karaoke"))
        self._source(window.menuBar().addMenu("&Source"))
        self._view(window.menuBar().addMenu("&View"))
        self._help(window.menuBar().addMenu("&Help"))
        window.effects.addActions(
            [self.actions[name] for name in ("Undo", "Redo", "Play or pause")]
        )
        self._share_keys()
        window.mode_changed.connect(self.refresh)
        window.selection.changed.connect(self.refresh)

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
        action.setObjectName(text.removesuffix("…"))
        if isinstance(keys, str):
            action.setShortcuts([QKeySequence(key) for key in keys.split()])
        else:
            action.setShortcuts(keys)

        def trigger() -> None:
            if not when or when():  # Its state may be a moment old.
                with self._window.notices.guard():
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
        for name, step in zip(("Undo", "Redo"), self._session.next_steps, strict=True):
            self.actions[name].setText(literal(f"{name} {step}".strip()))

    def _working(self) -> bool:
        return self._window.mode != "home"

    def _has_song(self) -> bool:
        return self._working() and self._session.song is not None

    def _remixing(self) -> bool:
        return self._has_song() and self._window.mode == "remix"

    def _keeps_time(self) -> bool:
        return self._window.mode in ("remix", "live")

    def _file(self, menu: QMenu) -> None:
        window, filing, add = self._window, self._window.filing, partial(self._add, menu)
        add("Open…", _STANDARD.Open, lambda: self._opening.choose(window.song_mode))
        add("Open a folder of stems…", "", self._open_folder)
        recent = menu.addMenu("Open recent")
        recent.aboutToShow.connect(partial(self._list_recent, recent))
        self._conditions.append((recent.menuAction(), lambda: window.preferences.texts("recent")))
        add("Open the demo", "", lambda: self._opening.open_demo("band"))
        menu.addSeparator()
        add("Save the remix", _STANDARD.Save, filing.save, self._has_song)
        add("Save the remix as…", "Ctrl+Shift+S", lambda: filing.save(rename=True), self._has_song)
        add("Save as a preset…", "", self._save_preset, self._working)
        menu.addSeparator()
        add("Export…", "Ctrl+E", filing.export, self._has_song)
        add(
            "Export the loop…",
            "Ctrl+L",
            partial(filing.export, loop=True),
            lambda: self._has_song() and self._session.loop,
        )
        sources = partial(filing.export, sources=True)
        add("Export the sources…", "Ctrl+Shift+E", sources, self._has_song)
        menu.addSeparator()
        add("Sound devices…", "Ctrl+,", window.show_devices)
        add("Phones and controllers…", "", window.show_remote)
        add("Quit", "Ctrl+Q", window.close)

    def _open_folder(self) -> None:
        if folder := self._window.filing.ask_folder("Open a folder of stems"):
            self._opening.open(folder)

    def _list_recent(self, menu: QMenu) -> None:
        menu.clear()
        for path, title in self._window.preferences.recent_titles.items():
            action = menu.addAction(literal(title))
            action.triggered.connect(
                lambda _=False, path=path: self._opening.open(path, self._window.song_mode)
            )

    def _save_preset(self) -> None:
        if self._window.filing.save_as_preset():
            self._window.header.list_presets()

    def _edit(self, menu: QMenu) -> None:
        session, header, working = self._session, self._window.header, self._working
        add = partial(self._add, menu)
        # Always enabled: a key may follow an edit before the menus have been refreshed.
        add("Undo", _STANDARD.Undo, session.undo, working)
        add("Redo", "Ctrl+Shift+Z Ctrl+Y", session.redo, working)
        menu.addSeparator()
        add("Reset the mixer", "", session.reset, working)
        clear = partial(session.reset, only_moves=True)
        add("Clear all moves", "", clear, lambda: working() and session.settings.moves)
        add(
            "Options of the method…",
            "",
            header.edit_options,
            lambda: working() and header.options.isEnabled(),
        )
        menu.addSeparator()
        studio = self._window.studio

        def applies() -> bool:
            return working() and studio.applies

        add("Studio quality", "", studio.toggle_studio, applies, lambda: session.studio)
        add("Choose a studio model…", "", self._choose_model, applies)
        usual = partial(studio.use_model, None)
        add("Use the usual studio model", "", usual, lambda: applies() and session.studio_model)

    def _choose_model(self) -> None:
        if model := self._window.filing.ask_model():
            self._window.studio.use_model(model)

    def _play(self, menu: QMenu) -> None:
        session, transport, song = self._session, self._window.transport, self._has_song
        add = partial(self._add, menu)

        def switch(text: str, keys: str, name: str, when: Callable[[], object]) -> None:
            is_on = partial(getattr, session, name)
            add(text, keys, lambda: setattr(session, name, not is_on()), when, is_on)

        add("Play or pause", "Space", self._opening.toggle, lambda: self._working() or session.song)
        switch("Hear the original", "B", "bypass", self._working)
        menu.addSeparator()
        add("Back", "Left", partial(transport.step, -1), song)
        add("Forward", "Right", partial(transport.step, 1), song)
        add("To the start", "Home", lambda: session.seek(0), song)
        add("Loop", "L", self._window.timeline.looper.toggle, song, lambda: session.loop)
        add("Start the loop here", "I", lambda: transport.mark_loop(start=True), song)
        add("End the loop here", "O", lambda: transport.mark_loop(start=False), song)
        switch("Write moves", "W", "recording_moves", song)
        menu.addSeparator()
        switch("Click", "C", "click", self._keeps_time)
        counts = menu.addMenu("Count-in")
        for bars, text in COUNT_INS.items():
            is_chosen = partial(lambda bars: session.count_in == bars, bars)
            choose = partial(setattr, session, "count_in", bars)
            self._add(counts, text, "", choose, self._remixing, is_chosen)
        tap = add("Tap the tempo", "D", session.tap, self._keeps_time)
        tap.setAutoRepeat(False)
        menu.addSeparator()
        add("Key down", "K", lambda: steps.step_key(session, -1), song)
        add("Key up", "Shift+K", lambda: steps.step_key(session, 1), song)
        add("Slower", "T", partial(self._step_tempo, -1), song)
        add("Faster", "Shift+T", partial(self._step_tempo, 1), song)
        add(
            "Voice: full, guide, off",
            "V",
            lambda: steps.step_voice(session["vocals"]),
            lambda: self._working() and session.get("vocals"),
        )
        add("Next song", "N", self._opening.sing, lambda: session.queue)
        add("Previous song", "P", self._opening.sing_previous, lambda: session.programme.previous)

    def _step_tempo(self, way: int) -> None:
        (step_speed if self._remixing() else steps.step_tempo)(self._session, way)

    def _timeline(self, menu: QMenu) -> None:
        fill_timeline_menu(menu, self._window, partial(self._add, menu))
        self._conditions.append((menu.addMenu(self._window.timeline.rows.menu), self._remixing))

    def _karaoke(self, menu: QMenu) -> None:
        window, singing, add = self._window, self._session.singing, partial(self._add, menu)
        screen = window.singers_screen

        def nudge(way: int) -> None:
            singing.nudge_seconds += way * _NUDGE_SECONDS

        def switch_guide() -> None:
            singing.wants_guide = not singing.wants_guide
            window.preferences.set("pitch guide", "on" if singing.wants_guide else "off")

        add("Find a song", _STANDARD.Find, self._opening.show_songs)
        add(
            "Singer's screen",
            "F12",
            lambda: screen.hide() if screen.isVisible() else screen.present(window),
            checked=screen.isVisible,
        )
        menu.addAction(self.actions["Phones and controllers"])
        add("Pitch guide", "G", switch_guide, checked=lambda: singing.wants_guide)
        menu.addSeparator()
        add("Edit the words…", "", window.words.present, self._has_song)
        add(
            "Paste the words…",
            _STANDARD.Paste,
            lambda: window.words.present(QApplication.clipboard().text()),
            self._has_song,
        )
        add("Words earlier", ",", partial(nudge, -1), self._has_song)
        add("Words later", ".", partial(nudge, 1), self._has_song)
        menu.addSeparator()
        self._party.fill_menu(menu, self._add)
        separation = menu.addMenu("Separation")
        separation.aboutToShow.connect(partial(window.header.list_separation, separation))
        self._conditions.append((separation.menuAction(), self._working))

    def _share_keys(self) -> None:
        """With the singer's screen, where only these keys work."""
        screen = self._window.singers_screen
        screen.addActions([self.actions[name] for name in _SINGERS_ACTIONS])
        screen.addAction("", "F11", lambda: screen.fill_screen(not screen.isFullScreen()))
        screen.addAction("", "Esc", lambda: screen.fill_screen(False))

    def _source(self, menu: QMenu) -> None:
        selection, session, add = self._selection, self._session, partial(self._add, menu)
        pick = menu.addMenu("Select")
        for key in (*range(min(MAX_SOURCES, 9)), RESIDUAL):
            text, number = ("Residual", 0) if key == RESIDUAL else (f"Source {key + 1}", key + 1)
            self._add(
                pick, text, str(number), partial(selection.select, key), partial(self._exists, key)
            )
        self._add(pick, "Previous", "Ctrl+Up", lambda: self._step(-1), self._working)
        self._add(pick, "Next", "Ctrl+Down", lambda: self._step(1), self._working)
        menu.addSeparator()

        def on_strip(
            text: str, keys: str, control: str, act: Callable[[Channel], object]
        ) -> QAction:
            return add(
                text,
                keys,
                lambda: selection.current and act(selection.current),
                lambda: (
                    self._working()
                    and (c := selection.current)
                    and {"region": c.region, "name": c.key < RESIDUAL}.get(control, c.has(control))
                ),
                (lambda: getattr(selection.current, control, False))
                if control in ("mute", "solo")
                else None,
            )

        self._strip_actions = [
            on_strip("Mute", "M", "mute", lambda c: selection.toggle(c.key, "mute")),
            on_strip("Solo", "S", "solo", lambda c: selection.toggle(c.key, "solo")),
            on_strip("Effects…", "E", "effects", lambda c: self._window.effects.present(c.key)),
            on_strip("Reset", "R", "gain_db", Channel.reset),
            on_strip("Clear its moves", "", "gain_db", partial(Channel.reset, only_moves=True)),
        ]
        self._learning = menu.addMenu("MIDI learn")
        for control in CONTROLS:
            name = sentence(control.removesuffix("_db"))
            action = on_strip(
                f"Learn {name.lower()}", "", control, partial(session.learn_midi, control=control)
            )
            action.setCheckable(False)
            menu.removeAction(action)
            self._learning.addAction(action)
        self._add(
            self._learning,
            "Forget its controllers",
            "",
            lambda: session.forget_midi(selection.current) if selection.current else None,
            lambda: selection.current and session.midi_bindings(selection.current),
        )
        for_actions = menu.addMenu("MIDI learn an action")
        for_actions.aboutToShow.connect(partial(self._list_actions, for_actions))
        menu.addSeparator()
        on_strip("Louder", "+ =", "gain_db", partial(steps.step_gain, db=1))
        on_strip("Quieter", "-", "gain_db", partial(steps.step_gain, db=-1))
        on_strip("Pan left", "[", "pan", partial(steps.step_pan, way=-1))
        on_strip("Pan right", "]", "pan", partial(steps.step_pan, way=1))
        menu.addSeparator()
        add("Add a region", "Ctrl+R", self.add_region, self._working)
        add(
            "Show the stem alone",
            "Shift+X",
            selection.toggle_alone,
            lambda: self._working() and selection.stem,
            lambda: selection.alone,
        )
        self._strip_actions += [
            add(
                "Split or join the stem",
                "X",
                lambda: selection.split_or_join(selection.current),
                lambda: self._working() and stem_of(selection.current),
            ),
            on_strip("Rename…", "F2", "name", self._rename),
            on_strip("Remove the region", "Del Backspace", "region", session.remove_region),
        ]

    def _list_actions(self, menu: QMenu) -> None:
        """The presets are among them, and a person may have saved another."""
        session = self._session
        menu.clear()
        for address, label in session.addresses.actions().items():
            menu.addAction(literal(label), partial(session.learn_midi_action, address))
        menu.addSeparator()
        menu.addAction("Forget the actions' controllers", session.forget_midi_actions)

    def _exists(self, key: int) -> bool:
        return self._working() and key in self._selection.session.channels

    def _step(self, way: int) -> None:
        keys, now = list(self._selection.session.channels), self._selection.selected
        self._selection.select(
            keys[(keys.index(now) + way) % len(keys)] if now in keys else keys[0]
        )

    def add_region(self) -> None:
        self._window.stage.show_plane()
        self._window.stage.plane.setFocus()
        taken = [(r.pan, r.hz) for r in self._session.settings.regions]
        self._selection.add_region(*next(place for place in _REGION_PLACES if place not in taken))

    def _rename(self, channel: Channel) -> None:
        name, agreed = QInputDialog.getText(
            self._window, "Rename", "Its name:", text=plain(channel.title)
        )
        if agreed:
            channel.title = name

    def _view(self, menu: QMenu) -> None:
        window, stage = self._window, self._window.stage
        for number, mode in enumerate(("home", *MODES)):
            text = "First screen" if mode == "home" else sentence(mode)
            self._add(menu, text, f"Ctrl+{number}", partial(self._opening.enter, mode))
        menu.addSeparator()
        for number, (view, (text, _)) in enumerate((TIMELINE_VIEWS | VIEWS).items(), 3):
            offered = partial(lambda view: self._working() and stage.offers(view), view)
            self._add(
                menu,
                text,
                f"F{number}" if number < 10 else "",
                partial(stage.choose, view),
                offered,
            )
        menu.addSeparator()
        self._add(
            menu,
            "Full screen",
            "F11",
            lambda: window.setWindowState(window.windowState() ^ Qt.WindowState.WindowFullScreen),
            checked=window.isFullScreen,
        )
        self._add(menu, "Leave full screen", "Esc", window.showNormal, window.isFullScreen)

    def _help(self, menu: QMenu) -> None:
        window, topics = self._window, list(TOPICS.items())
        topics.insert(1, ("Keyboard shortcuts", keys_of(self.actions.values())))
        for index, (title, entries) in enumerate(topics):
            self._add(
                menu, title, "" if index else "F1", partial(show_help, window, title, entries)
            )
        menu.addSeparator()
        if is_installed():
            for extra in ("studio", "lyrics"):
                self._offer_extra(menu, extra)
        report = partial(ReportDialog, window, self._session, window.workers)
        self._add(menu, "Report a problem…", "", lambda: report().show())

    def _offer_extra(self, menu: QMenu, extra: str) -> None:
        text = f"Add {EXTRAS[extra].title}…"
        action = self._add(menu, text, "", partial(with_extra, self._window, extra))
        menu.aboutToShow.connect(lambda: action.setEnabled(bool(bytes_to_download(extra))))

    def _pop_up(self) -> QMenu:
        menu = QMenu(self._window)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        return menu

    def offer_for_strip(self, key: int, point: QPoint) -> None:
        self._selection.select(key)
        self.refresh()
        menu = self._pop_up()
        menu.addActions([*self._strip_actions, self._learning.menuAction()])
        if self._remixing() and (channel := self._selection.current):
            self._window.timeline.rows.offer_lanes(menu.addMenu("Draw its moves"), channel)
        menu.popup(point)

    def offer_for_parameter(self, key: int, control: str, point: QPoint) -> None:
        session, channel, menu = self._session, self._session.channels[key], self._pop_up()
        menu.addAction("MIDI learn").triggered.connect(lambda: session.learn_midi(channel, control))
        if self._window.mode == "remix":
            lane = menu.addAction("Draw its moves")
            lane.triggered.connect(lambda: self._window.timeline.rows.add_lane(channel, control))
        forget = menu.addAction("Forget its controller")
        forget.triggered.connect(lambda: session.forget_midi(channel, control))
        forget.setEnabled(bool(session.midi_bindings(channel, control)))
        menu.popup(point)
