"""The main window: connects the parts, and shows the session in them thirty times a second."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QMargins, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent

from rtsep import Notice, Opened, RtsepError, Saved, Topic
from rtsep.files.remixes import MissingAudioError
from rtsep.gui.shell.layout import Layout
from rtsep.gui.shell.menus import Menus
from rtsep.gui.shell.opening import Opening
from rtsep.gui.shell.party import Party
from rtsep.gui.widgets.icons import logo
from rtsep.gui.widgets.notices import Offer, answer_to, question
from rtsep.gui.widgets.wording import plain
from rtsep.methods.registry import BY_INSTRUMENT
from rtsep.session.programme import is_collection
from rtsep.session.words import is_words, read_words

FRAME_MILLISECONDS = 33
_MENU_FRAMES = 6
_USUAL_SIZE = QSize(1280, 760)
_TITLE_BAR = QMargins(0, 32, 0, 0)


class Window(Layout):
    def __init__(self, *, silent: bool = False, folder: Path | None = None) -> None:
        super().__init__(silent=silent, folder=folder)
        self.frame, self._closed = 0, False
        self._places: object = None
        self.opening = Opening(self)
        self.party = Party(self, self.opening)
        self.menus = Menus(self, self.opening, self.party)
        self._connect()
        self.setWindowIcon(logo())
        self.setAcceptDrops(True)
        self.resize(self.screen().availableSize().shrunkBy(_TITLE_BAR).boundedTo(_USUAL_SIZE))
        self.restoreGeometry(
            QByteArray.fromHex(self.preferences.get("geometry", "").encode(errors="ignore"))
        )
        self.show_mode("home")
        self.party.offer_to_go_on()
        self._timer = QTimer(self, interval=FRAME_MILLISECONDS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start()

    def _connect(self) -> None:
        opening = self.opening
        self.header.mode_chosen.connect(opening.enter)
        self.home.chosen.connect(
            lambda mode: opening.choose(mode) if mode == "remix" else opening.enter(mode)
        )
        self.home.demo_wanted.connect(opening.open_demo)
        self.home.file_wanted.connect(opening.open)
        self.mixer.effects_wanted.connect(self.effects.present)
        self.mixer.region_wanted.connect(self.menus.add_region)
        self.mixer.rename_wanted.connect(self.menus.actions["Rename"].trigger)
        self.mixer.menu_wanted.connect(self.menus.offer_for_strip)
        self.stage.plane.menu_wanted.connect(self.menus.offer_for_strip)
        self.effects.menu_wanted.connect(self.menus.offer_for_parameter)
        self.karaoke.songs_wanted.connect(
            lambda: opening.enqueue(self.filing.ask_songs("Add songs", several=True))
        )
        self.karaoke.song_picked.connect(opening.sing)
        self.karaoke.microphone_switched.connect(opening.switch_microphone)
        self.stage.words.clicked.connect(lambda: self.words.present())
        self.stage.screen_button.clicked.connect(self.menus.actions["Singer's screen"].trigger)
        self.stage.songs.folder_wanted.connect(opening.add_song_folder)
        self.stage.songs.files_wanted.connect(lambda: opening.choose("karaoke"))
        self.stage.look_up.clicked.connect(self.party.switch_look_up)
        self.karaoke.previous_wanted.connect(opening.sing_previous)
        self.karaoke.devices_wanted.connect(self.show_devices)
        self.transport.play.clicked.connect(opening.toggle)
        self.transport.along.microphone.clicked.connect(opening.switch_microphone)
        self.timeline.rows.menu_wanted.connect(self.menus.offer_for_strip)
        self.header.export.clicked.connect(self.menus.actions["Export"].trigger)
        self.live.start_wanted.connect(opening.toggle)
        self.live.system_wanted.connect(lambda: opening.switch_system_audio(self.mode))
        for screen in (self.home, self.karaoke):
            screen.system_wanted.connect(lambda: opening.switch_system_audio("karaoke"))
        self.live.rewire_wanted.connect(opening.rewire)
        self.remote.phones_admitted.connect(
            lambda: opening.enter("karaoke") if self.mode == "home" else None
        )
        self.choices.chosen.connect(lambda: opening.rewire())

    def _offers_for(self, notice: Notice) -> list[Offer]:
        if isinstance(notice.error, MissingAudioError):
            return [("Find it…", self.opening.locate_audio)]
        if notice.topic is Topic.RECOVERY:
            discard = self.session.recovery.discard
            return [("Recover it", self.opening.recover), ("Discard it", discard)]
        if notice.topic is Topic.TAKES:
            save = partial(self.session.takes.recover, wait=False)
            return [("Save it", save), ("Delete it", self.session.takes.discard)]
        if consent := self.studio.offers_for(notice):
            return consent
        if notice.topic is Topic.ANALYSIS:
            tasks = [task for task in self.session.tasks if task.remark == notice.text]
            return [("Cancel", partial(self.session.cancel, task)) for task in tasks]
        by_instrument = "Split by instrument", partial(self.header.use_method, BY_INSTRUMENT)
        offers: dict[Topic, Offer] = {
            Topic.POOR_SPLIT: by_instrument,
            Topic.TOO_LIVE: ("Sound check…", self.live.sound_check.present),
            Topic.QUEUE_WAITS: ("Next song", self.opening.sing),
            Topic.DEVICE: ("Sound devices…", self.show_devices),
            **({} if self.session.refusal_of(BY_INSTRUMENT) else {Topic.NO_VOCALS: by_instrument}),
        }
        return [offers[notice.topic]] if notice.topic in offers else []

    def _retitle(self) -> None:
        song, path = self.session.song, self.session.path
        name = path.name if path else song.title if song else ""
        # Qt puts its mark for unsaved work in place of "[*]", so a name's own are doubled.
        escaped = plain(name).replace("[*]", "[*][*]")
        self.setWindowTitle(f"{escaped} [*]\N{EN DASH} rtsep" if name else "rtsep[*]")
        self.setWindowModified(self.session.unsaved)

    def refresh(self) -> None:
        self.frame += 1
        self.workers.collect()
        for event in self.session.events():
            if isinstance(event, Opened):
                self.opening.opened(event.path)
            elif isinstance(event, Saved):
                self.filing.tell_saved(event)
        self.notices.refresh(self._offers_for)
        if self.frame % 2:  # These take turns with the meters.
            self.header.refresh(self.mode)
            explanation = self.studio.explanation or self.header.explanation
            explanation = "" if self.mode == "home" else explanation
            self.status.refresh(explanation, [*self.workers.pending, *self.session.tasks])
        places = self.session.loop, self.session.markers  # Their keys must work at once.
        if self.frame % _MENU_FRAMES == 0 or places != self._places:
            self._places = places
            self.menus.refresh()
            self.party.refresh()
            self._retitle()
        if self.effects.isVisible():
            self.effects.refresh()
        if self.devices.isVisible():
            self.devices.refresh()
        if self.mode == "home" or self.isMinimized():
            return
        singing = self.mode == "karaoke"
        self.stage.refresh(singing=singing)
        if self.frame % 2:  # Meters and figures need only half of the plane's pace.
            return
        (self.karaoke if singing else self.mixer).refresh()
        (self.live if self.listens else self.transport).refresh(singing=singing)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        """A strip that is being dragged out is not taken for a song to open."""
        if not event.source() and any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        songs = [path for path in paths if not is_words(path)]
        event.acceptProposedAction()
        if paths and not songs and self.session.song:
            with self.notices.guard():
                self.words.present(read_words(paths[0]))
            return
        paths = songs or paths
        if self.mode == "karaoke" or (self.mode == "home" and any(map(is_collection, paths))):
            self.opening.enqueue(paths)
        else:  # A question now would hold up the program that the files came from.
            QTimer.singleShot(0, self, lambda: self.opening.open_all(paths, "remix"))

    def closeEvent(self, event: QCloseEvent) -> None:
        if self._closed:
            return
        if any(task.saves and not task.cancelled for task in self.session.tasks):
            box = question(self, "Export", "An export is not finished.", "Quit anyway", "Wait")
            if answer_to(box) == "Wait":
                event.ignore()
                return
        if not self.filing.may_discard():
            event.ignore()
            return
        self.preferences.set("geometry", bytes(self.saveGeometry().toHex().data()).decode())
        self.hide()
        self.session.mark_saved()  # The person has saved it, or let it go.
        try:
            self.shut_down()
        except RtsepError as error:
            answer_to(question(self, "The recording was not saved", str(error), "Close"))

    def shut_down(self) -> None:
        """Stop the sound and the workers. Unsaved work stays for the next run to recover."""
        if self._closed:
            return
        self._closed = True
        self._timer.stop()
        self.effects.windows.shut_down()
        self.effects.hide()
        for window in (self.devices, self.words, self.singers_screen, self.remote):
            window.hide()
        self.remote.close_servers()
        for task in self.session.tasks:
            if task.saves:
                self.session.cancel(task)
        self.workers.close()
        self.session.close()
