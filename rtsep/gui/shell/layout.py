"""The main window's parts, and which of them each screen shows."""

from pathlib import Path

import platformdirs
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QMainWindow, QWidget

from rtsep import DeviceSetup, Session
from rtsep.gui.effects.chain import EffectsWindow
from rtsep.gui.effects.plugin_list import PluginList
from rtsep.gui.karaoke.editor import WordsEditor
from rtsep.gui.karaoke.panel import KaraokePanel
from rtsep.gui.karaoke.scene import SingersScreen
from rtsep.gui.live.bar import LiveBar
from rtsep.gui.live.devices import DeviceChoices
from rtsep.gui.live.pickers import DevicesDialog
from rtsep.gui.preferences import Preferences
from rtsep.gui.remix.strips import Mixer
from rtsep.gui.remix.studio import StudioSwitch
from rtsep.gui.remix.transport import Transport
from rtsep.gui.remote.dialog import RemoteDialog
from rtsep.gui.selection import Selection
from rtsep.gui.shell.filing import Filing
from rtsep.gui.shell.header import Header
from rtsep.gui.shell.home import Home
from rtsep.gui.stage.views import StageViews
from rtsep.gui.timeline.view import Timeline
from rtsep.gui.widgets.basic import column, frame, row
from rtsep.gui.widgets.notices import NoticeBar, StatusLine
from rtsep.session.tasks import Workers


class Layout(QMainWindow):
    """With `silent` it uses no sound card. Its own files go to `folder`, if one is given."""

    mode_changed = Signal()

    def __init__(self, *, silent: bool = False, folder: Path | None = None) -> None:
        super().__init__()
        self.folder, self.mode = folder or platformdirs.user_data_path("rtsep"), "home"
        self.preferences = Preferences(
            (folder or platformdirs.user_config_path("rtsep")) / "app.json"
        )
        self.session = session = Session(devices=DeviceSetup(silent=silent), interactive=True)
        session.remember_in(self.folder)
        session.singing.wants_guide = self.preferences.get("pitch guide", "on") == "on"
        self.notices, self.status = NoticeBar(session), StatusLine(session)
        self.workers = workers = Workers(self.notices.complain)
        """For the window's own slow work, such as drawing. Results arrive on its thread."""

        self.selection = selection = Selection(session, self.notices)
        self.plugins, self.choices = (
            PluginList(workers),
            DeviceChoices(self.preferences, session, workers),
        )
        self.filing = Filing(self, selection, self.preferences, self.status.remark)
        self.studio = StudioSwitch(selection, self.preferences)
        self.timeline = timeline = Timeline(selection, self.plugins.describe)
        self.header, self.home = Header(selection), Home()
        self.stage = StageViews(selection, workers, timeline, self.preferences)
        self.mixer, self.karaoke = Mixer(selection, self.plugins.titles), KaraokePanel(selection)
        self.transport, self.live = (
            Transport(selection, self.studio, timeline.axis, timeline.looper),
            LiveBar(selection, self.choices),
        )
        self.effects = EffectsWindow(self, selection, self.plugins)
        self.devices = DevicesDialog(self, self.choices, session)
        self.words, self.singers_screen = WordsEditor(self, session), SingersScreen(session)
        self.remote = RemoteDialog(self, session, self.preferences)
        for scene in (self.stage.scene, self.singers_screen):
            self.remote.guest_link_changed.connect(scene.invite)
        above = row((self.stage, 1), self.mixer, self.karaoke)
        self._work = frame(column((above, 1), self.transport, self.live))
        page = column(self.header, (self.home, 1), (self._work, 1), self.status, gap=6)
        page.setContentsMargins(10, 2, 10, 4)
        self.setCentralWidget(frame(page))

    @property
    def song_mode(self) -> str:
        return "karaoke" if self.mode == "karaoke" else "remix"

    @property
    def listens(self) -> bool:
        """Whether this screen is for an input. Karaoke's is, while it takes system audio."""
        singing = self.mode == "karaoke" and self.choices.system and not self.session.song
        return self.mode == "live" or singing

    def show_mode(self, mode: str) -> None:
        self.mode = mode
        shown: dict[QWidget, bool] = {
            self.home: mode == "home",
            self._work: mode != "home",
            self.mixer: mode != "karaoke",
            self.karaoke: mode == "karaoke",
            self.transport: not self.listens,
            self.live: self.listens,
        }
        for widget in sorted(shown, key=shown.__getitem__):  # Both at once would grow the window.
            widget.setVisible(shown[widget])
        self.notices.float_over(self.home if mode == "home" else self.stage)
        if mode == "home":
            self.home.show_recent(self.preferences.recent_titles)
        elif mode != "karaoke" and self.stage.view in ("lyrics", "songs", "tonight"):
            self.stage.choose_usual()
        if mode in ("karaoke", "live"):
            self.choices.scan()
        if mode != "karaoke":
            (self.home if mode == "home" else self.stage).setFocus()
        if mode == "karaoke" and self.listens:
            self.stage.choose("plane")
        elif mode == "karaoke":
            browsing = not self.session.song or (
                self.stage.view == "songs" and self.stage.songs.is_in_use
            )
            self.stage.choose("songs" if browsing else "lyrics")
        self.header.refresh(mode)
        self.mode_changed.emit()

    def show_remote(self) -> None:
        self.remote.show()
        self.remote.activateWindow()

    def show_devices(self) -> None:
        self.choices.scan()
        self.devices.show()
        self.devices.activateWindow()
