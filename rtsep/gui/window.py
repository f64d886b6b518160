"""The main window: puts the parts together, and refreshes them thirty times a second."""

from pathlib import Path

import platformdirs
from PySide6.QtCore import QByteArray, QMargins, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QMainWindow, QWidget

from rtsep.gui.advice import Adviser
from rtsep.gui.channels import Channels
from rtsep.gui.document import Document
from rtsep.gui.effects import EffectsWindow
from rtsep.gui.filing import Filing
from rtsep.gui.header import Header
from rtsep.gui.home import Home
from rtsep.gui.icons import logo
from rtsep.gui.jobs import Jobs
from rtsep.gui.karaoke import KaraokePanel
from rtsep.gui.learning import Midi
from rtsep.gui.live import LiveBar
from rtsep.gui.menus import Menus
from rtsep.gui.notices import NoticeBar, StatusLine, answer_to, question
from rtsep.gui.opening import Opening
from rtsep.gui.player import Player
from rtsep.gui.preferences import Preferences
from rtsep.gui.recovery import Recovery
from rtsep.gui.shelf import SCAN_LANE, PluginShelf
from rtsep.gui.sockets import Sockets, SocketsDialog
from rtsep.gui.stage import Stage
from rtsep.gui.strips import Mixer
from rtsep.gui.transport import Transport
from rtsep.gui.widgets import column, frame, row
from rtsep.gui.wording import plain

FRAME_MILLISECONDS = 33
_MENU_FRAMES = 6
_RECOVERY_FRAMES = 60
_USUAL_SIZE = QSize(1280, 760)
_TITLE_BAR = QMargins(0, 32, 0, 0)


class Window(QMainWindow):
    """With `silent` it uses no sound card. Its own files go to `folder`, if one is given."""

    def __init__(self, *, silent: bool = False, folder: Path | None = None) -> None:
        super().__init__()
        data = folder or platformdirs.user_data_path("rtsep")
        self.preferences = Preferences(
            (folder or platformdirs.user_config_path("rtsep")) / "app.json"
        )
        self.mode, self.frame, self._closed = "home", 0, False
        self.notices, self.status, self.document = NoticeBar(), StatusLine(), Document()
        self.jobs = Jobs(self.notices.complain)
        self.player = Player(self.document, self.jobs, self.notices)
        self.channels, self.shelf = Channels(self.player), PluginShelf(self.jobs)
        self.sockets = Sockets(self.preferences, self.jobs, silent=silent)
        self.filing = Filing(self, self.player, self.preferences, self.status.remark)
        self.recovery = Recovery(data / "recovery", self.jobs)
        self.opening, self.midi = Opening(self, data / "demo"), Midi(self.channels)
        self._lay_out()
        self.adviser, self.menus = Adviser(self.channels, self.header.use_method), Menus(self)
        self._connect()
        self.setWindowIcon(logo())
        self.setAcceptDrops(True)
        self.resize(self.screen().availableSize().shrunkBy(_TITLE_BAR).boundedTo(_USUAL_SIZE))
        self.restoreGeometry(
            QByteArray.fromHex(self.preferences.get("geometry", "").encode(errors="ignore"))
        )
        self.show_mode("home")
        self.offer_recovery()
        self._timer = QTimer(self, interval=FRAME_MILLISECONDS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start()

    def _lay_out(self) -> None:
        channels = self.channels
        self.header, self.home, self.stage = Header(channels), Home(), Stage(channels)
        self.mixer, self.karaoke = Mixer(channels, self.shelf.titles), KaraokePanel(channels)
        self.transport, self.live = Transport(channels), LiveBar(channels, self.sockets)
        self.effects = EffectsWindow(self, channels, self.shelf)
        self.devices = SocketsDialog(self, self.sockets)
        above = row((self.stage, 1), self.mixer, self.karaoke)
        self._work = frame(column((above, 1), self.transport, self.live))
        page = column(
            self.header, self.notices, (self.home, 1), (self._work, 1), self.status, gap=6
        )
        page.setContentsMargins(10, 2, 10, 4)
        self.setCentralWidget(frame(page))

    def _connect(self) -> None:
        opening = self.opening
        self.header.mode_chosen.connect(opening.enter)
        self.home.chosen.connect(
            lambda mode: opening.enter(mode) if mode == "live" else opening.choose(mode)
        )
        self.home.demo_wanted.connect(opening.open_demo)
        self.home.file_wanted.connect(opening.open)
        self.mixer.effects_wanted.connect(self.effects.present)
        self.mixer.region_wanted.connect(self.menus.add_region)
        self.mixer.menu_wanted.connect(self.menus.offer_for_strip)
        self.stage.plane.menu_wanted.connect(self.menus.offer_for_strip)
        self.effects.menu_wanted.connect(self.menus.offer_for_parameter)
        self.karaoke.songs_wanted.connect(
            lambda: self.karaoke.queue.extend(self.filing.ask_songs("Add songs", several=True))
        )
        self.karaoke.song_picked.connect(opening.sing)
        self.karaoke.microphone_switched.connect(opening.switch_microphone)
        self.karaoke.devices_wanted.connect(self.show_devices)
        self.transport.play.clicked.connect(opening.toggle)
        self.live.start_wanted.connect(opening.toggle)
        self.live.rewire_wanted.connect(opening.rewire)
        self.sockets.chosen.connect(lambda: opening.rewire())
        self.devices.rescan_wanted.connect(lambda: opening.rewire(rescan=True))
        self.player.ended.connect(opening.song_ended)
        self.player.opened.connect(opening.opened)
        self.player.recorded.connect(self._tell_recorded)
        self.document.changed.connect(self._retitle)

    @property
    def song_mode(self) -> str:
        return "karaoke" if self.mode == "karaoke" else "remix"

    def show_mode(self, mode: str) -> None:
        self.mode, self.document.casual = mode, mode == "karaoke"
        shown: dict[QWidget, bool] = {
            self.home: mode == "home",
            self._work: mode != "home",
            self.mixer: mode != "karaoke",
            self.karaoke: mode == "karaoke",
            self.transport: mode != "live",
            self.live: mode == "live",
        }
        for widget in sorted(shown, key=shown.__getitem__):  # Both at once would grow the window.
            widget.setVisible(shown[widget])
        if mode == "home":
            self.home.show_recent(self.preferences.recent)
        elif mode == "karaoke" or self.stage.view == "lyrics":
            self.stage.choose("lyrics" if mode == "karaoke" else "plane")
        if mode == "karaoke":
            self.sockets.scan()
        (self.home if mode == "home" else self.stage).setFocus()
        self.header.refresh(mode)
        self.menus.refresh()
        self._retitle()

    def show_devices(self) -> None:
        self.sockets.scan()
        self.devices.show()
        self.devices.activateWindow()

    def offer_recovery(self) -> None:
        if orphan := self.recovery.orphan():

            def discard() -> None:
                self.recovery.discard(orphan)
                self.offer_recovery()

            self.notices.tell(
                "recovery",
                "rtsep did not close properly, and a remix was not saved.",
                ("Recover it", lambda: self.opening.open(orphan)),
                ("Discard it", discard),
            )

    def _retitle(self) -> None:
        song, path = self.player.song, self.document.path
        name = path.name if path else song.title if song else ""
        # Qt puts its mark for unsaved work in place of "[*]", so a name's own are doubled.
        escaped = plain(name).replace("[*]", "[*][*]")
        self.setWindowTitle(f"{escaped} [*]\N{EN DASH} rtsep" if name else "rtsep[*]")
        self.setWindowModified(self.document.unsaved)

    def _tell_recorded(self, paths: list[Path]) -> None:
        if paths:
            place = paths[0] if len(paths) == 1 else paths[0].parent
            self.filing.tell_saved(f"Recorded to {place}.", place)

    def refresh(self) -> None:
        self.frame += 1
        self.jobs.collect()
        self.player.watch()
        self.channels.refresh()
        self.midi.refresh()
        if self.frame % 2:  # These take turns with the meters.
            self.header.refresh(self.mode)
            self.status.refresh(
                "" if self.mode == "home" else self.header.explanation, self.jobs.pending
            )
        if self.frame % _MENU_FRAMES == 0:
            self.menus.refresh()
            self.adviser.refresh()
        if self.frame % _RECOVERY_FRAMES == 0:
            self.recovery.keep(self.filing.remix() if self.document.unsaved else None)
        if self.effects.isVisible():
            self.effects.refresh()
        if self.mode == "home" or self.isMinimized():
            return
        singing = self.mode == "karaoke"
        self.stage.refresh(singing=singing)
        if self.frame % 2:  # Meters and figures need only half of the plane's pace.
            return
        if singing:
            self.karaoke.refresh(microphone_wanted=self.opening.microphone)
        else:
            self.mixer.refresh()
        if self.mode == "live":
            self.live.refresh()
        else:
            self.transport.refresh(singing=singing)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        paths = [path for path in paths if path.suffix.lower() != ".lrc"] or paths
        event.acceptProposedAction()
        if self.mode == "karaoke":
            self.karaoke.queue.extend(paths)
        else:  # A question now would hold up the program that the files came from.
            QTimer.singleShot(0, self, lambda: self.opening.open_all(paths, "remix"))

    def closeEvent(self, event: QCloseEvent) -> None:
        if self._closed:
            return
        if self.filing.exporting:
            box = question(self, "Export", "An export is not finished.", "Quit anyway", "Wait")
            if answer_to(box) == "Wait":
                event.ignore()
                return
        if not self.filing.may_discard():
            event.ignore()
            return
        self.preferences.set("geometry", bytes(self.saveGeometry().toHex().data()).decode())
        self.hide()
        self.shut_down()
        self.recovery.close()

    def shut_down(self) -> None:
        """Stop the sound and the workers. Unsaved work stays for the next run to recover."""
        if self._closed:
            return
        self._closed = True
        self._timer.stop()
        self.effects.hide()
        self.devices.hide()
        for job in self.jobs.pending:
            if job.title:  # A recording that is not saved yet is saved as its stream closes.
                job.stop()
        self.recovery.keep(self.filing.remix() if self.document.unsaved else None)
        self.player.unload()
        self.midi.close()
        self.jobs.close(abandon=SCAN_LANE)
