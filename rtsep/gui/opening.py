"""The ways in: songs, saved remixes, karaoke's queue, the demo and live input."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from rtsep.device.stream import DeviceSetup
from rtsep.engine.rules import MASTER_NAME, MICROPHONE_NAME, Rule
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.remixes import SUFFIX, MissingAudioError, Remix, read_remix
from rtsep.gui import edits
from rtsep.gui.deck import Song, look_at
from rtsep.gui.demo import write_demo
from rtsep.gui.document import State
from rtsep.gui.jobs import Job
from rtsep.methods.registry import READY, VOCAL_METHODS
from rtsep.plugins.specs import Effect

if TYPE_CHECKING:
    from rtsep.gui.window import Window

Found = tuple[Song, Remix | None]
_REVERB = Effect("reverb", {"mix": 0.18})


def _find(path: Path, audio: Path | None, _: Job) -> Found:
    remix = read_remix(path, audio) if path.suffix.lower() == SUFFIX else None
    return look_at(remix.audio if remix else path), remix


def _without_voice(settings: Settings, song: Song) -> Settings:
    """The least change that gives a voice fader, and turns it down unless it has been set."""
    if settings.method not in (*VOCAL_METHODS, READY):
        settings = edits.with_method(settings, READY if song.has_stems else "stems")
    if any(rule.source.casefold() == "vocals" for rule in settings.rules):
        return settings
    return replace(settings, rules=(*settings.rules, Rule("vocals", gain_db=-math.inf)))


class Opening:
    def __init__(self, window: "Window", demos: Path) -> None:
        self._window, self._demos = window, demos
        self._player, self._document = window.player, window.document
        self._finding: Job | None = None
        self.microphone = False

    def enter(self, mode: str) -> None:
        window, song = self._window, self._player.song
        if mode == "home" or (mode == "live" and not song and self._document.past):
            window.show_mode(mode)
        elif mode == "live":
            self._go_live()
        elif song:
            window.show_mode(mode)
            if mode == "karaoke":
                self._document.edit(
                    "karaoke", settings=_without_voice(self._document.settings, song)
                )
        else:
            self.choose(mode)

    def choose(self, mode: str) -> None:
        singing = mode == "karaoke"
        title = "Choose songs to sing" if singing else "Open a song or a remix"
        self.open_all(self._window.filing.ask_songs(title, several=singing), mode)

    def open_all(self, paths: list[Path], mode: str) -> None:
        """The first plays, and the others wait in karaoke's queue."""
        if paths and self.open(paths[0], mode):
            self._window.karaoke.queue.extend(paths[1:])
            if paths[1:] and mode != "karaoke":
                self._window.status.remark(
                    "The other files wait in Karaoke's queue. To mix stems, open their folder."
                )

    def open(self, path: Path, mode: str = "remix") -> bool:
        if not self._window.filing.may_discard():
            return False
        self._look(path.absolute(), mode)
        return True

    def open_demo(self, name: str) -> None:
        if self._window.filing.may_discard():
            mode = "karaoke" if name == "song" else "remix"
            self._player.jobs.start(
                "files",
                "Playing the demo's instruments",
                lambda _: look_at(write_demo(name, self._demos)),
                lambda song: self._begin(song, None, None, mode, loop=mode == "remix"),
            )

    def _look(self, path: Path, mode: str, audio: Path | None = None) -> None:
        def failed(error: RtsepError) -> None:
            if isinstance(error, MissingAudioError):
                self._player.notices.complain(error, ("Find it…", locate))
                return
            if mode == "karaoke" and self._window.karaoke.queue.count():
                self._player.notices.complain(error, ("Next song", self.sing))
            else:
                self._player.notices.complain(error)

        def locate() -> None:
            for chosen in self._window.filing.ask_songs("Find the remix's audio"):
                if self._window.filing.may_discard():
                    self._look(path, mode, chosen)

        def found(result: Found) -> None:
            song, remix = result
            recovered = path.parent == self._window.recovery.path.parent
            saved_as = path if remix and not recovered else None
            self._begin(song, remix, saved_as, mode, saved=not recovered and not audio)
            if recovered:
                self._window.recovery.keep(self._window.filing.remix())
                self._player.jobs.start("files", "", lambda _: self._window.recovery.discard(path))
            else:
                self._window.preferences.remember(path)

        if self._finding:
            self._finding.stop()
        work = partial(_find, path, audio)
        self._finding = self._player.jobs.start(
            "files", f"Opening {path.name[:40]}", work, found, failed
        )

    def _begin(
        self,
        song: Song,
        remix: Remix | None,
        path: Path | None,
        mode: str,
        *,
        saved: bool = True,
        loop: bool = False,
    ) -> None:
        settings = remix.settings if remix else Settings(READY if song.has_stems else "auto")
        if song.is_folder or (settings.method == READY and not song.has_stems):
            settings = edits.with_method(settings, READY if song.is_folder else "stems")
        if mode == "karaoke":
            settings = _without_voice(settings if remix else self._singer(settings), song)
        state = State(settings, loop=(0, round(song.seconds or 1, 3)) if loop else None)
        if remix:
            state = State(settings, remix.semitones, remix.tempo, remix.loop)
        self.microphone &= mode == "karaoke"
        self._clear(song.path)
        self._document.begin(state, song.path, path, saved=saved)
        self._player.load(song, self._wiring(live=False))
        self._window.show_mode(mode)

    def _singer(self, fresh: Settings) -> Settings:
        """From song to song, a singer keeps the voice's level and the microphone."""
        now = self._document.settings if self._window.mode == "karaoke" else fresh
        rules = [r for r in now.rules if r.source in ("vocals", MICROPHONE_NAME, MASTER_NAME)]
        if now is not fresh and not any(rule.source == "vocals" for rule in rules):
            rules.append(Rule("vocals", gain_db=0))
        if now.method in VOCAL_METHODS and fresh.method != READY:
            fresh = replace(fresh, method=now.method, latency=now.latency, model=now.model)
        return replace(fresh, rules=tuple(rules), bindings=now.bindings)

    def _clear(self, song: Path | None) -> None:
        window = self._window
        self._player.unload()
        window.notices.withdraw("error", "file", "advice", "analysis", "lyrics", "saved")
        window.channels.comparing = window.channels.writing_moves = False
        window.channels.select(None)
        window.transport.forget()
        window.stage.begin(song)

    def sing(self, index: int = 0) -> None:
        queue = self._window.karaoke.queue
        if (
            index < queue.count()
            and self._window.filing.may_discard()
            and (path := queue.take(index))
        ):
            self._look(path.absolute(), "karaoke")

    def song_ended(self) -> None:
        if self._window.mode != "karaoke" or not self._window.karaoke.queue.count():
            return
        if self._document.unsaved:
            text = "This song's remix is not saved, so the queue is waiting."
            self._player.notices.tell("file", text, ("Next song", self.sing))
        else:
            self.sing()

    def _go_live(self) -> None:
        if self._player.song or not self._player.wiring:
            if not self._window.filing.may_discard():
                return
            self.microphone = False
            self._clear(None)
            self._document.begin(State(Settings("auto", "live")), None)
        self._window.sockets.scan()
        self._window.show_mode("live")

    def _wiring(self, *, live: bool) -> DeviceSetup:
        sockets = self._window.sockets
        if live:
            return sockets.wiring(live=True, microphone=self._window.live.microphone_channel)
        channel = (sockets.channels("microphone") or (1,))[0]
        return sockets.wiring(live=False, microphone=channel if self.microphone else None)

    def _may_start(self) -> bool:
        window, live = self._window, not self._player.song
        microphone = bool(window.live.microphone_channel) if live else self.microphone
        kind = "input" if live else "microphone"
        return not (live or microphone) or window.sockets.may_monitor(
            window, kind, microphone=microphone
        )

    def toggle(self) -> None:
        """The space bar."""
        if self._player.song and self._player.wiring:
            self._player.toggle()
        elif self._player.wiring:
            self._player.stop()
        elif self._may_start():
            self._player.paused = False
            self._player.notices.withdraw("error")
            self._player.start(self._wiring(live=not self._player.song))

    def rewire(self, *, rescan: bool = False) -> None:
        """The devices have been changed."""
        running, live = bool(self._player.wiring), not self._player.song
        if running and not rescan and self._wiring(live=live) == self._player.wiring:
            return
        self._player.stop()
        if rescan:
            self._window.sockets.scan(afresh=True)
        if running and not self._may_start():
            running, self.microphone = not live, False
        if running:
            self._player.start(self._wiring(live=live))

    def switch_microphone(self, on: bool) -> None:
        self.microphone = on
        if on and not self._may_start():
            self.microphone = False
            return
        settings = self._document.settings
        if on and not any(rule.source == MICROPHONE_NAME for rule in settings.rules):
            rules = (*settings.rules, Rule(MICROPHONE_NAME, effects=(_REVERB,)))
            self._document.edit("microphone", settings=replace(settings, rules=rules))
        self._player.start(self._wiring(live=False))

    def opened(self, trouble: RtsepError | None) -> None:
        stream = self._player.stream
        if not stream or not trouble:
            return
        self.microphone = stream.microphone is not None
        text = (
            str(trouble)
            .replace(", or work on files with -o", "")
            .replace(" `rtsep devices` lists them.", "")
        )
        if stream.wiring.silent:
            text += " Until then the song plays in silence, and you can still remix and export it."
        self._player.notices.tell("device", text, ("Sound devices…", self._window.show_devices))
