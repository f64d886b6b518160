"""The ways in, and the questions before them: songs, remixes, the demo and live input."""

from dataclasses import replace
from pathlib import Path

from rtsep import DeviceSetup
from rtsep.files.playlists import SUFFIXES as PLAYLIST_SUFFIXES
from rtsep.files.remixes import SUFFIX as REMIX_SUFFIX
from rtsep.gui.shell.layout import Layout
from rtsep.session.beside import remix_beside
from rtsep.session.demo import write_demo


class Opening:
    def __init__(self, window: Layout) -> None:
        self._window, self._session = window, window.session
        self._asked: tuple[Path, str] | None = None  # The last to be opened, and its view.
        self._loops = False  # Whether the song that is opening is to repeat.

    def enter(self, mode: str) -> None:
        session = self._session
        if mode == "live" and session.song:
            if self._window.filing.may_discard():
                session.open_input(karaoke=False)
        elif mode in ("home", "live") or session.song or (mode == "karaoke" and self._takes_system):
            session.karaoke = session.karaoke if mode == "home" else mode == "karaoke"
            self._window.show_mode(mode)
        elif mode == "remix":
            self.choose(mode)
        else:
            self.show_songs()

    def show_songs(self) -> None:
        self._leave_input()
        self._session.karaoke = True
        self._window.show_mode("karaoke")
        self._window.stage.choose("songs")

    def add_song_folder(self) -> None:
        if folder := self._window.filing.ask_folder("Add a folder of songs"):
            self._session.programme.folders = (*self._session.programme.folders, folder)

    def choose(self, mode: str) -> None:
        singing = mode == "karaoke"
        title = "Choose songs to sing" if singing else "Open a song or a remix"
        self.open_all(self._window.filing.ask_songs(title, several=singing), mode)

    def enqueue(self, paths: list[Path]) -> None:
        programme = self._session.programme
        folders = programme.folders
        with self._window.notices.guard():
            programme.add(paths)
        if programme.folders != folders:
            self.show_songs()

    def open_all(self, paths: list[Path], mode: str) -> None:
        """The first plays, and the others wait in the queue."""
        if paths and paths[0].suffix.lower() in PLAYLIST_SUFFIXES:
            programme = self._session.programme
            earlier = {turn.id for turn in programme.turns}
            self.enqueue(paths)
            for place in [n for n, turn in enumerate(programme.turns) if turn.id not in earlier][
                :1
            ]:
                self.sing(place)
        elif paths and self.open(paths[0], mode):
            self.enqueue(paths[1:])
            if paths[1:] and mode != "karaoke":
                self._window.status.remark(
                    "The other files wait in Karaoke's queue. To mix stems, open their folder."
                )

    def open(self, path: Path, mode: str = "remix", audio: Path | None = None) -> bool:
        if agreed := self._window.filing.may_discard():
            self._open(path, mode, audio)
        return agreed

    def _open(
        self, path: Path, mode: str, audio: Path | None = None, *, loops: bool = False
    ) -> None:
        self._asked, self._loops, singing = (path, mode), loops, mode == "karaoke"
        devices = self._devices(live=False, microphone=singing and self._has_microphone)
        self._session.open(
            path, play=True, audio=audio, karaoke=singing, devices=devices, wait=False
        )

    def open_demo(self, name: str) -> None:
        if self._window.filing.may_discard():
            self._window.workers.start(
                "files",
                "Playing the demo's instruments",
                lambda _: write_demo(name, self._window.folder / "demo"),
                lambda path: self._open(
                    path, "karaoke" if name == "song" else "remix", loops=name == "band"
                ),
            )

    def locate_audio(self) -> None:
        for chosen in self._window.filing.ask_songs("Find the remix's audio"):
            if self._asked:
                self.open(*self._asked, chosen)

    def recover(self) -> None:
        if copy := self._session.recovery.offer:
            self.open(copy)

    def opened(self, path: Path | None) -> None:
        window, session = self._window, self._session
        if self._loops and session.outline.seconds:
            session.loop = 0, round(session.outline.seconds, 3)
            session.mark_saved()
        self._loops = False
        if path:
            self._forget_system_audio()
        window.notices.withdraw("error", "lyrics", "saved", "beside")
        window.selection.select(None)
        window.timeline.begin()
        window.stage.begin(session.song.path if session.song else None)
        window.show_mode("karaoke" if session.karaoke else "remix" if path else "live")
        if path and window.folder not in path.parents:
            is_song = session.song and path.suffix.lower() != REMIX_SUFFIX
            window.preferences.remember(
                path, session.song.title if is_song and session.song else ""
            )
        if path and path.suffix.lower() != REMIX_SUFFIX and not session.karaoke:
            self._offer_remix_beside(path)

    def _offer_remix_beside(self, path: Path) -> None:
        song = self._session.song

        def offer(remix: Path | None) -> None:
            if remix and self._session.song is song:
                text = f"This song has a saved remix, {remix.name}."
                self._window.notices.tell("beside", text, ("Open it", lambda: self.open(remix)))

        self._window.workers.start("files", "", lambda _: remix_beside(path), offer)

    def sing(self, index: int = 0) -> None:
        if self._session.queue and self._window.filing.may_discard():
            devices = self._devices(live=False, microphone=self._has_microphone)
            self._session.play_next(index, karaoke=True, devices=devices)

    def sing_previous(self) -> None:
        if self._window.filing.may_discard():
            devices = self._devices(live=False, microphone=self._has_microphone)
            self._session.play_previous(devices=devices)

    def go_on(self, *, microphone: bool) -> None:
        """Take up the karaoke night of an earlier run."""
        if self._window.filing.may_discard():
            microphone = microphone and self._may_listen(microphone=True)
            self._session.go_on(devices=self._devices(live=False, microphone=microphone))

    @property
    def _takes_system(self) -> bool:
        return self._window.choices.system and not self._session.song

    @property
    def _has_microphone(self) -> bool:
        session = self._session
        is_singing = session.song or self._takes_system or session.karaoke
        return bool(is_singing and session.devices.microphone)

    def _leave_input(self) -> None:
        if not self._session.song:
            self._session.stop(wait=False)
            devices = self._session.devices
            if not self._session.karaoke:  # Live's microphone was allowed only beside its input.
                devices = self._devices(live=False, microphone=False)
            self._session.devices = replace(devices, system=False)
        self._forget_system_audio()

    def _forget_system_audio(self) -> None:
        self._window.choices.system = False
        self._window.live.offer_microphones()

    def _devices(self, *, live: bool, microphone: bool) -> DeviceSetup:
        """In Live, the bar says whether there is a microphone."""
        choices, channel = self._window.choices, self._window.live.microphone_channel
        if self._session.karaoke or not live:
            channel = (choices.channels("microphone") or (1,))[0] if microphone else None
        return choices.setup(live=live, microphone=channel)

    def _may_listen(self, *, microphone: bool) -> bool:
        window, live = self._window, self._window.listens
        if window.mode == "live":
            microphone = bool(window.live.microphone_channel)
        kind = window.choices.microphone_kind(live=live) if microphone else "input"
        return not (live or microphone) or window.choices.may_monitor(
            window, kind, microphone=microphone
        )

    def toggle(self) -> None:
        """The space bar."""
        session, microphone = self._session, self._has_microphone
        if session.playing:
            session.pause()
        elif session.karaoke and not (session.song or self._takes_system):
            self.sing()
        elif session.status or self._may_listen(microphone=microphone):
            self._start(microphone=microphone)

    def _start(self, *, microphone: bool) -> None:
        session = self._session
        session.devices = self._devices(live=not session.song, microphone=microphone)
        with self._window.notices.guard():
            if session.song:
                session.play(wait=False)
            else:
                session.monitor(key_change=session.karaoke, wait=False)

    def rewire(self) -> None:
        """The devices have been changed."""
        session, microphone = self._session, self._has_microphone
        if session.status and not self._may_listen(microphone=microphone):
            microphone = False
            if not session.song:
                session.stop(wait=False)
        session.devices = self._devices(live=not session.song, microphone=microphone)

    def switch_microphone(self, on: bool) -> None:
        microphone = on and self._may_listen(microphone=True)
        self._session.devices = self._devices(live=self._takes_system, microphone=microphone)

    def switch_system_audio(self, mode: str) -> None:
        """Take what other programs play, at once. If that is so already, stop."""
        window, session, microphone = self._window, self._session, self._has_microphone
        if self._takes_system and window.mode == mode:
            self._leave_input()
            window.show_mode(mode)
        elif not session.song or window.filing.may_discard():
            window.choices.system = True
            if session.song or mode == "karaoke":
                session.open_input(karaoke=mode == "karaoke")
            else:  # The live settings stay.
                session.stop(wait=False)
                session.karaoke = False
            window.live.offer_microphones()
            window.show_mode(mode)
            if mode == "karaoke" or self._may_listen(microphone=False):
                self._start(microphone=microphone)
