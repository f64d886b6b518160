"""`Session`: a song or a sound card that is open, with its settings, playing.

It is a thin front. Its members check their arguments, take the lock and call one of its parts.
"""

import atexit
import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self, TypeVar, cast

from rtsep.device.devices import Device, list_devices
from rtsep.device.stream import DeviceSetup
from rtsep.engine.planning import plan_stream
from rtsep.engine.rules import HIGHEST_HZ, Binding, is_place, to_splits
from rtsep.engine.settings import PathLike, Settings, to_path
from rtsep.errors import RtsepError, check_count, check_number
from rtsep.files.presets import make_settings
from rtsep.files.remixes import Remix
from rtsep.music.grid import Grid
from rtsep.music.keys import transposed_key
from rtsep.music.markers import Marker, check_markers
from rtsep.session import edits, separating, starting
from rtsep.session.addresses import Addresses
from rtsep.session.advice import Adviser
from rtsep.session.analysis import check_sources
from rtsep.session.channel import Channel
from rtsep.session.channels import Channels
from rtsep.session.compere import Compere, Interlude
from rtsep.session.events import Edited, Event, EventListener, Notice, Reports, Saved, Topic
from rtsep.session.history import History
from rtsep.session.levelling import Leveller
from rtsep.session.midi_control import MidiControl
from rtsep.session.opener import Entrance, Opener
from rtsep.session.outline import Outline
from rtsep.session.player import Player, PlayState
from rtsep.session.preparing import Preparation
from rtsep.session.programme import Programme
from rtsep.session.recovery import Recovery
from rtsep.session.room import RoomMemory
from rtsep.session.saving import ExportChoices, Saver
from rtsep.session.singing import Singing
from rtsep.session.song import Song
from rtsep.session.sound_check import start_learning
from rtsep.session.spectra import Spectra, spectra_around, spectra_of
from rtsep.session.status import Status, status_of
from rtsep.session.studio import Studio
from rtsep.session.studio_plans import StudioProgress
from rtsep.session.takes import Takes
from rtsep.session.tasks import Task, Workers, unexpected
from rtsep.session.timekeeper import (
    MOST_COUNT_IN_BARS,
    Timekeeper,
    check_click_db,
    semitones_for,
    tempo_for,
)
from rtsep.session.waveform_reader import WaveformReader
from rtsep.session.waveforms import Waveform
from rtsep.system.attributes import WarnsOfMistakes

_Method = TypeVar("_Method", bound=Callable[..., Any])
_TICK_SECONDS = 0.02


def _locked(method: _Method) -> _Method:
    @functools.wraps(method)
    def holding(self: "Session", *given: Any, **options: Any) -> Any:
        with self._workers.lock:
            if self._closed:
                raise RtsepError("This session is closed. Make a new one.")
            return method(self, *given, **options)

    return cast(_Method, holding)


def _playback_control(field: str, doc: str) -> Any:
    def edit(self: "Session", value: Any) -> None:
        self._edit_playback(field, value)

    return property(lambda self: getattr(self.state, field), _locked(edit), doc=doc)


def _path(what: str, path: PathLike) -> Path:
    return to_path(what, path) or Path()


class Session(WarnsOfMistakes):
    """Opens songs or a sound card, plays them, and edits, saves and exports their mix.

    `method`, `latency`, `sources`, `model`, `strength`, `split` and `preset` are as for `Engine`,
    and are what each song starts with.

    `interactive` says that a person is at hand: a song plays on another
    device, or in silence, if its own fails, the queue waits rather than lose unsaved work, and
    karaoke starts at a strong setting.

    Any thread may call it. A slow call waits and raises its error or, with `wait=False`, returns
    at once and reports through `events`. Use it in a `with` statement, or `close` it.
    """

    _meant = MappingProxyType(
        dict.fromkeys(("key", "pitch", "transpose"), "semitones") | {"speed": "tempo"}
    )
    _fixed = ("latency", "sources", "model", "instruments", "variant", "learnt")
    _fixed_advice = "Call configure({name}=...)."

    def __init__(
        self,
        method: str | None = None,
        latency: str | None = None,
        *,
        sources: int | None = None,
        model: PathLike | None = None,
        strength: float | None = None,
        split: Sequence[str] | None = None,
        preset: PathLike | Remix | None = None,
        devices: DeviceSetup | None = None,
        karaoke: bool = False,
        interactive: bool = False,
    ) -> None:
        if not isinstance(preset, Remix):
            given = {"method": method, "latency": latency, "sources": sources, "strength": strength}
            model, splits = to_path("The model", model), to_splits(split or ())
            preset = Remix(None, make_settings(preset, {}, model=model, split=splits, **given))
        check_sources(preset.settings)
        first = starting.first_state(
            preset, devices or DeviceSetup(), karaoke=bool(karaoke), interactive=interactive
        )
        self._interactive, self._closed = interactive, False
        self._reports = reports = Reports()
        self._workers = workers = Workers(functools.partial(reports.tell, Topic.BUG))
        self._history = history = History(first, self._follow)
        self._player = player = Player(history, workers, reports, fall_back=interactive)
        self._channels = Channels(history, player, workers, reports)
        self._timekeeper = Timekeeper(history, player, workers, reports)
        self._addresses = Addresses(self, interactive=interactive)
        self._midi = MidiControl(self._channels, self._addresses)
        self._adviser = Adviser(self._channels)
        self._programme = programme = Programme(workers, reports, interactive=interactive)
        preparation = Preparation(programme, workers)
        self._singing = Singing(history, player, programme, preparation, workers, reports)
        self._leveller = Leveller(history, player, programme, preparation, workers)
        parts = history, player, programme, self._singing
        self._opener = Opener(*parts, workers, reports, defaults=preset)
        self._compere = Compere(*parts, self._opener, workers, reports, interactive=interactive)
        self._studio = Studio(history, player, programme, reports, ask_first=interactive)
        self._takes = Takes(player, programme, workers, reports)
        self._saver = Saver(
            history, player, workers, reports, with_view=bool(karaoke) and not interactive
        )
        self._recovery = Recovery(history, player, workers, reports)
        self._room = RoomMemory(history, workers, reports)
        self._waveforms = WaveformReader(workers)
        self._follow("")
        threading.Thread(target=self._run, name="rtsep session", daemon=True).start()
        atexit.register(self.close)

    def _follow(self, edit: str) -> None:
        """After every change of the declared state: make the sound match it, and say so."""
        self._player.reconcile()
        self._channels.refresh()
        self._timekeeper.refresh()
        if edit:
            self._reports.emit(Edited(edit))

    def _run(self) -> None:
        told = set[str]()
        with self._workers.lock:
            while not self._closed:
                try:
                    self._tick()
                except Exception as error:
                    if repr(error) not in told:  # It may come fifty times a second.
                        told.add(repr(error))
                        self._reports.tell(Topic.BUG, unexpected(error))
                self._workers.lock.wait(_TICK_SECONDS)

    def _tick(self) -> None:
        """Fifty times a second, on the session's own thread, with the lock held."""
        self._workers.collect()
        self._channels.take_window_edits()
        self._channels.refresh()
        self._leveller.refresh()
        self._timekeeper.refresh()
        if self._player.watch() and self.song:
            self._takes.song_ended()
            self._compere.song_ended(self.song)
        for part in (self._midi, self._adviser, self._studio, self._singing, self._compere):
            part.refresh()
        self._waveforms.refresh(None if self.karaoke else self.song)
        self._takes.refresh()
        self._opener.refresh()
        self._recovery.refresh()
        self._room.refresh()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None = None, *_: object) -> None:
        if failure and not issubclass(failure, Exception | SystemExit):  # Ctrl-C means now.
            for task in self.tasks:
                if task.saves:
                    task.stop()
        self.close()

    def close(self) -> None:
        """Stop the sound, finish any export, and cancel the other background work.

        Raises if a recording or an export cannot be saved.
        """
        with self._workers.lock:
            if self._closed:
                return
            self._closed = True
            atexit.unregister(self.close)
            self._reports.withdraw(Topic.SAVING)
            self._opener.cancel()
            self._singing.refresh()
            self._singing.stop()
            self._compere.close()
            for task in self._workers.pending:
                if task.title and not task.saves:
                    task.stop()
            self._programme.keep(now=True)
            self._recovery.refresh(now=True)
            self._room.refresh(now=True)
            try:
                self._player.close()
            finally:
                self._studio.close()
                self._recovery.close()
            if (notice := self._reports.notices.get(Topic.SAVING)) and notice.error:
                raise notice.error

    # Opening

    @_locked
    def open(
        self,
        path: PathLike,
        *,
        play: bool = False,
        audio: PathLike | None = None,
        as_copy: bool = False,
        karaoke: bool | None = None,
        devices: DeviceSetup | None = None,
        wait: bool = True,
    ) -> None:
        """Open a song, a folder of stems or a saved remix, in place of what is open.

        `audio` says where a remix's audio has gone. With `as_copy`, a remix counts as unsaved.
        `karaoke` and `devices` change together with the song, and only if it opens.
        """
        given, entrance = _path("A song", path), Entrance(play, karaoke, devices)
        as_copy = as_copy or self._recovery.holds(given)
        task = self._opener.open(given, entrance, to_path("The audio", audio), as_copy=as_copy)
        self._recovery.take_over_after(task, given)
        self._workers.finish_if(wait, task)
        if play and wait:
            self.play()

    @_locked
    def open_input(
        self, *, karaoke: bool | None = None, devices: DeviceSetup | None = None
    ) -> None:
        """Turn from a song to the sound card's input, without starting it."""
        self._opener.open_input(Entrance(False, karaoke, devices))

    @property
    def song(self) -> Song | None:
        """Its `path` and `title`. None for live input."""
        return self._history.song

    @property
    def queue(self) -> tuple[Path, ...]:
        """The songs that play next, in turn. Assign to change it."""
        return tuple(turn.path for turn in self._programme.turns)

    @queue.setter
    @_locked
    def queue(self, paths: Iterable[PathLike]) -> None:
        self._programme.reorder(paths)

    @_locked
    def play_next(
        self, index: int = 0, *, karaoke: bool | None = None, devices: DeviceSetup | None = None
    ) -> None:
        """Take a song from the queue and play it. One that cannot be read is named and skipped.

        A song whose file is missing stays in the queue, and so do all if none can be read.
        """
        self._opener.play_next(index, Entrance(True, karaoke, devices))

    @_locked
    def play_previous(self, *, devices: DeviceSetup | None = None) -> None:
        """Sing the last turn again. The one that this interrupts goes back into the queue."""
        self._compere.play_previous(Entrance(True, True, devices))

    @_locked
    def go_on(self, *, devices: DeviceSetup | None = None) -> None:
        """Take up a karaoke night where an earlier run left it. The song then waits for `play`."""
        self._compere.go_on(Entrance(False, True, devices))

    # Transport

    @_locked
    def play(self, *, wait: bool = True) -> None:
        """Play the song from where it is. This opens the devices, and waits for that.

        A `count_in` waits for the beat too. Between the songs of an interactive karaoke night,
        it starts the next one.
        """
        if self._compere.next_is_due:
            if not self._opener.busy:
                self.play_next()
            return
        if not self.song:
            raise RtsepError("No song is open. Open one, or monitor the sound card.")
        if wait and self.count_in and not self.karaoke:
            self.find_beats()
        self._sound(wait)

    @_locked
    def monitor(self, *, key_change: bool = False, wait: bool = True) -> None:
        """Play the sound card's input. `key_change` lets `semitones` work, and adds delay."""
        if self.song:
            self.open_input()
        plan_stream(self.settings)  # It raises for a method that cannot stream.
        self._player.transposes_input = key_change or self.semitones != 0
        self._addresses.note_input(key_change=key_change)
        self._sound(wait)

    def _sound(self, wait: bool) -> None:
        player = self._player
        player.ask(PlayState.PLAYING)
        if wait:
            self._workers.wait(lambda: not player.starting)
            self._tick()
            if not player.stream:
                self._reports.raise_error(player.failure)

    @_locked
    def pause(self) -> None:
        """Live input cannot wait, so for that it is `stop`. It also stops a countdown."""
        self._compere.hold()
        if self._player.transport is PlayState.PLAYING:
            self._player.ask(PlayState.PAUSED if self.song else PlayState.STOPPED)

    @_locked
    def stop(self, *, wait: bool = True) -> None:
        """Close the devices, and save any recording. A song keeps its place."""
        self._workers.finish_if(wait, self._player.ask(PlayState.STOPPED))

    @_locked
    def seek(self, seconds: float) -> None:
        self._player.seek(check_number("The place in seconds", seconds, -1e9, 1e9))

    @_locked
    def wait(self) -> None:
        """Until the song and the queue have played to their end."""
        self._workers.wait(lambda: not (self.playing or self._compere.goes_on))
        self._reports.raise_error(self._player.failure)

    @property
    def seconds(self) -> float:
        """The place in the song that is being heard."""
        return self._player.seconds

    @property
    def playing(self) -> bool:
        """Whether it plays, or is about to: the devices or the next song may still be opening."""
        with self._workers.lock:  # One song ends and the next is opened in one step.
            return self._player.transport is PlayState.PLAYING or self._opener.busy

    @property
    def outline(self) -> Outline:
        """The song's length in `seconds` and, once it has been played, its levels."""
        return self._player.analyst.outline

    semitones = _playback_control("semitones", "The key change, from -6 to 6.")
    tempo = _playback_control("tempo", "From 0.5 to 1.5 times the song's own.")
    loop = _playback_control("loop", "From and to, in seconds, or None.")

    @property
    def markers(self) -> tuple[Marker, ...]:
        """Named places in the song, in order. Assign to change them."""
        return self.state.markers

    @markers.setter
    @_locked
    def markers(self, markers: Iterable[Marker]) -> None:
        if not self.song:
            raise RtsepError("Live input has no places to mark. Open a song for that.")
        self._history.edit("markers", markers=check_markers(markers))

    def _edit_playback(self, field: str, value: Any) -> None:
        if not self.song and (field != "semitones" or (self.status and not self.status.transposes)):
            raise RtsepError(f"This live input cannot change its {field}. Open a song for that.")
        value = tuple(value) if isinstance(value, list) else value
        what = "key" if field == "semitones" else field
        gesture = what if self._interactive and field != "loop" else None
        self._history.edit(what, gesture, **{field: value})
        if field == "loop" and value and not value[0] <= self.seconds < value[1]:
            self.seek(value[0])

    # Beats, bars and key

    @property
    def grid(self) -> Grid | None:
        """The song's beats, bars and key. The first look starts the search, and gives None.

        Assign to correct it, as in `session.grid = session.grid.halved()`. The remix keeps that.
        Assign None to go back to what was found.
        """
        with self._workers.lock:
            return self._timekeeper.known if self._closed else self._timekeeper.grid

    @grid.setter
    @_locked
    def grid(self, grid: Grid | None) -> None:
        self._timekeeper.correct(grid)

    @property
    def finding_beats(self) -> bool:
        """Whether a song is open and its `grid` is still None."""
        return bool(self.song and not self.grid)

    @_locked
    def find_beats(self) -> Grid:
        """Wait for the song's `grid`, and return it."""
        return self._timekeeper.wait_for_grid()

    @property
    def bpm(self) -> float | None:
        """The tempo that is heard, or None while no beat is known.

        Assign to change a song's `tempo`, or to tell plugins and the click that of live input.
        """
        grid = self.grid if self.song else self._history.declared.room.live_grid
        return round(grid.bpm * self.tempo, 6) if grid and grid.bpm else None

    @bpm.setter
    @_locked
    def bpm(self, bpm: float) -> None:
        if self.song:
            self.tempo = tempo_for(self.find_beats(), bpm)
        else:
            self._timekeeper.set_live_bpm(bpm)

    @property
    def key_name(self) -> str | None:
        """The key that is heard, such as "F# minor", or None. Assign to change `semitones`."""
        key = grid.key if (grid := self.grid) else None
        return key and transposed_key(key, self.semitones)

    @key_name.setter
    @_locked
    def key_name(self, key: str) -> None:
        self.semitones = semitones_for(self.find_beats(), key)

    @_locked
    def tap(self) -> None:
        """Call it on each beat. From the third, it corrects the grid or sets the live tempo."""
        self._timekeeper.tap()

    @property
    def click(self) -> bool:
        """Set it to hear a click on each beat. No recording has it, and no export unless asked."""
        return self._history.declared.room.click

    @click.setter
    @_locked
    def click(self, on: bool) -> None:
        self._history.change_room("click", click=bool(on))

    @property
    def click_db(self) -> float:
        """The level of the click and of the count-in, from -60 to 6."""
        return self._history.declared.room.click_db

    @click_db.setter
    @_locked
    def click_db(self, db: float) -> None:
        self._history.change_room("click", click_db=check_click_db(db))

    @property
    def count_in(self) -> int:
        """How many bars the click counts each time before the song starts, from 0 to 4."""
        return self._history.declared.room.count_in

    @count_in.setter
    @_locked
    def count_in(self, bars: int) -> None:
        bars = check_count("The count-in in bars", bars, 0, MOST_COUNT_IN_BARS)
        self._history.change_room("count-in", count_in=bars)

    # Devices and recording

    @property
    def devices(self) -> DeviceSetup:
        """Assign to change them. What is playing goes on, and only a new output interrupts it."""
        return self._history.declared.room.devices

    @devices.setter
    @_locked
    def devices(self, devices: DeviceSetup) -> None:
        room = self._history.declared.with_devices(devices).room
        self._history.change_room("devices", devices=devices, microphones=room.microphones)

    def find_devices(self) -> list[Device]:
        """As they are now. The sound plays on meanwhile."""
        return list_devices()

    @property
    def status(self) -> Status | None:
        """How the sound is running. None while no device is open."""
        return status_of(stream) if (stream := self._player.stream) else None

    @_locked
    def record(
        self, path: PathLike, *, force: bool = False, performance: bool = False, wait: bool = True
    ) -> None:
        """Record the output to a file or, given a folder, each source.

        `{time}` in the name becomes the date and time. If the disk fills, the take ends there.
        Before `play` or `monitor`, the recording starts with their first sample. A `performance`
        has the microphones lined up with the backing, and ends with the song. Its folder gets the
        mix, the backing and each microphone.
        """
        task = self._takes.start(_path("A recording", path), force=force, performance=performance)
        self._workers.finish_if(wait, task)

    @_locked
    def stop_recording(self, *, wait: bool = True) -> list[Path]:
        """Save the recording, and return its files."""
        return self._workers.finish_if(wait, self._takes.stop()) or []

    @property
    def takes(self) -> Takes:
        """Whether it is `recording`, and the `unfinished` takes of earlier runs to `recover`."""
        return self._takes

    # Separation

    @property
    def method(self) -> str:
        """Assign to change it as it plays. What was set under the last one is kept for a return."""
        return self.settings.method

    @method.setter
    def method(self, method: str) -> None:
        self.configure(method=method)

    def refusal_of(self, method: str) -> str:
        """Why a method cannot be used now, or "" if it can."""
        return separating.refusal_of(method, self._history.declared)

    @_locked
    def configure(self, **options: Any) -> None:
        """Change `method`, `latency`, `sources`, `model`, `instruments`, `variant`, `strength`.

        With `learnt`, a list, it forgets the learnt sources that are not in it.
        """
        settings = separating.configured(self._history.declared, self._player.final, options)
        self._history.edit(next(iter(options), "method"), settings=settings)

    @property
    def strength(self) -> float:
        """Of the stems method, from 0 to 1. Assign to it as it plays, and the sound glides."""
        return self.settings.strength

    @strength.setter
    @_locked
    def strength(self, strength: float) -> None:
        settings = replace(self.settings, strength=strength)
        self._history.edit("strength", "strength", settings=settings)

    @property
    def chosen(self) -> tuple[str, str] | None:
        """The method that the settings come to and, for "auto", why. None until that is known."""
        return (final.settings.method, final.reason) if (final := self._player.final) else None

    @property
    def provisional(self) -> bool:
        """Whether another method stands in, while the song is analysed."""
        return self._player.provisional

    @_locked
    def settle(self) -> None:
        """Until the song is analysed and all background work is done."""
        self._player.analyse()
        self._workers.wait(lambda: not self.tasks)
        self._channels.refresh()
        self._reports.raise_error(self._player.failure)

    @_locked
    def use_preset(self, preset: PathLike) -> None:
        """It sets the method and the faders. Your regions, effects, moves and names stay."""
        remix = separating.after_preset(self._history.declared, preset)
        self._history.edit("preset", settings=remix.settings, preset=remix.preset)

    @_locked
    def learn_source(self, name: str, seconds: float = 5, *, wait: bool = True) -> None:
        """Listen to one player or talker alone, and from then on split them out by this name.

        The sound must be running. What was learnt is in `settings.learnt`, and is saved with it.
        """
        parts = self._history, self._player, self._workers, self._reports
        self._workers.finish_if(wait, start_learning(*parts, name, seconds))

    # Studio quality

    @property
    def studio(self) -> bool:
        """Set it to hear a large model wherever that is ready, in this song and those to come."""
        return self._studio.on

    @studio.setter
    @_locked
    def studio(self, on: bool) -> None:
        self._studio.switch(on=bool(on))

    @property
    def studio_model(self) -> Path | None:
        """What `studio` runs: an MDX-Net .onnx file, or a Demucs name or folder. None: htdemucs."""
        return self._history.declared.room.studio_model

    @studio_model.setter
    @_locked
    def studio_model(self, model: PathLike | None) -> None:
        self._studio.choose_model(to_path("The model", model))

    @property
    def studio_progress(self) -> StudioProgress | None:
        """None unless a large model has taken on the song."""
        return self._studio.progress

    @_locked
    def allow_download(self) -> None:
        """An interactive session downloads no model until this is called. It sets `studio`."""
        self._studio.allow_download()

    # Karaoke

    @property
    def karaoke(self) -> bool:
        """Set it to take the voice out of this song and those that follow.

        The voice's level, the strength, the method, the key and the tempo then lie over the remix,
        which has its own again afterwards.
        """
        return self._history.karaoke

    @karaoke.setter
    @_locked
    def karaoke(self, on: bool) -> None:
        self._singing.refresh()  # It notes the key and the tempo before they go.
        self._history.switch_view(karaoke=bool(on))
        self._singing.refresh()

    @property
    def programme(self) -> Programme:
        """The queue with its singers, and the song list."""
        return self._programme

    @property
    def interlude(self) -> Interlude | None:
        """Between songs: the next `turn`, and the `seconds_left` until it starts by itself."""
        with self._workers.lock:
            return self._compere.interlude

    @property
    def singing(self) -> Singing:
        """The open song's words, melody, picture and scores."""
        return self._singing

    # Mixer

    @property
    def channels(self) -> dict[int, Channel]:
        """By `key`: the sources, the regions, the residual, any microphone, and the master."""
        return self._channels.by_key

    def get(self, name: str) -> Channel | None:
        """The one channel that a name, a number or a place picks now, if there is one."""
        with self._workers.lock:
            return self._channels.get(name)

    def _await_sources(self, name: str = "") -> None:
        """Unless that name is there already, wait until the song's sources are known."""
        is_there = name and (self.get(name) or is_place(name))
        is_known = self._player.final and all(s.pans is not None for s in self.settings.split)
        if self.song and not (is_there or is_known):
            self.settle()

    @_locked
    def __getitem__(self, name: str) -> Channel:
        """Like `get`, but it waits for the analysis if need be. A place may pick many, or none."""
        self._await_sources(str(name))
        return self._channels.pick(str(name))

    @_locked
    def __contains__(self, name: object) -> bool:
        if isinstance(name, Channel):
            return name in self.channels.values()
        self._await_sources(str(name))
        return bool(self._channels.find(str(name)))

    @_locked
    def __iter__(self) -> Iterator[Channel]:
        """The channels, in the mixer's order. It waits for the analysis if need be."""
        self._await_sources()
        return iter(self.channels.values())

    @_locked
    def add_region(
        self,
        name: str | None = None,
        *,
        pan: edits.Bounds = (-1, 1),
        hz: edits.Bounds = (0, HIGHEST_HZ),
        stem: Channel | str | None = None,
    ) -> Channel:
        """Pin a range of pan and of frequency as a source, which takes all the sound inside it.

        With a `stem`, it takes from that stem alone, and is one of its `parts`.
        """
        if isinstance(stem, str):
            self._await_sources(stem)
        return self._channels.add_region(name, pan, hz, stem)

    @_locked
    def split(
        self,
        stem: Channel | str,
        method: str = "auto",
        *,
        pans: Sequence[float] | None = None,
        wait: bool = True,
    ) -> None:
        """Split a stem by position, into `parts` such as "other-1" and "other-2".

        Without `pans` they are found: in the whole song, or on live input as they play. The method
        "backing" instead takes the voices at the sides out of it, as "backing-vocals".
        """
        if wait and isinstance(stem, str):
            self._await_sources(stem)
        self._channels.split(stem, method, pans)
        if wait:
            self.settle()

    @_locked
    def join(self, stem: Channel | str) -> None:
        """Make a split stem whole again. Its regions stay."""
        if isinstance(stem, str):
            self._await_sources(stem)
        self._channels.join(stem)

    def is_split(self, stem: Channel) -> bool:
        """Whether the remix splits this stem, even if no sources have been found in it."""
        return self._channels.split_of(stem) is not None

    @_locked
    def move_region(self, channel: Channel, pan: edits.Bounds, hz: edits.Bounds) -> None:
        region = channel.region
        self._channels.set_region(channel, "move", region and replace(region, pan=pan, hz=hz))

    @_locked
    def remove_region(self, channel: Channel) -> None:
        self._channels.set_region(channel, "remove", None)

    @_locked
    def reset(self, *, only_moves: bool = False) -> None:
        """`Channel.reset`, for all of them."""
        rules = self.settings.rules if only_moves else ()
        what = "clear moves" if only_moves else "reset the mixer"
        self._history.edit(what, settings=replace(self.settings, rules=rules, moves=()))

    @property
    def bypass(self) -> bool:
        """Set it to hear the original. It is not undone, and the controls keep their values."""
        return self._channels.bypass

    @bypass.setter
    @_locked
    def bypass(self, bypass: bool) -> None:
        if bool(bypass) != self._channels.bypass:
            self._channels.bypass = bool(bypass)
            self._follow("bypass")

    @property
    def recording_moves(self) -> bool:
        """While it is set and a song plays, changes of the controls are kept as moves."""
        return self._channels.recording_moves

    @recording_moves.setter
    def recording_moves(self, on: bool) -> None:
        self._channels.recording_moves = bool(on)

    def spectra(self) -> Spectra | None:
        """What each source sounds like now, for drawing."""
        return spectra_of(processor) if (processor := self._player.processor) else None

    def spectra_around(self, seconds: float) -> Iterator[Spectra]:
        """The same for the second up to a place in the song. It is slow, and needs no lock."""
        song, processor = self.song, self._player.processor
        return spectra_around(song, processor, seconds) if song and processor else iter(())

    @_locked
    def waveforms(self) -> dict[int, Waveform]:
        """By each channel's `key`, for drawing. The first call starts the work that fills them."""
        return self._waveforms.of(self.song, self._player.expected, self.settings)

    # Controllers

    @property
    def addresses(self) -> Addresses:
        """The controls and actions by address, as in `addresses.set("vocals/mute", 1)`."""
        return self._addresses

    @_locked
    def learn_midi_action(self, action: str) -> None:
        """As `learn_midi`, for one of `addresses.actions()`. It holds for every song."""
        self._midi.learn_action(action)

    @_locked
    def forget_midi_actions(self) -> None:
        self._midi.forget_actions()

    @_locked
    def learn_midi(self, channel: Channel, control: str) -> None:
        """Bind the next knob or key that a MIDI controller sends. `dismiss` its notice to stop."""
        self._midi.learn(channel, control)

    def midi_bindings(self, channel: Channel, control: str | None = None) -> list[Binding]:
        return self._midi.bindings_of(channel, control)

    @_locked
    def forget_midi(self, channel: Channel, control: str | None = None) -> None:
        self._midi.forget(channel, control)

    # Undo, saving and exporting

    @property
    def state(self) -> Remix:
        """The remix as it is heard, as one immutable value."""
        return self._history.heard

    @property
    def settings(self) -> Settings:
        return self._history.settings

    @_locked
    def undo(self) -> None:
        self._history.undo()

    @_locked
    def redo(self) -> None:
        self._history.redo()

    @property
    def next_steps(self) -> tuple[str, str]:
        """The names of what `undo` and `redo` would do. "" is nothing."""
        with self._workers.lock:
            return self._history.next_steps

    @_locked
    def hold(self, held: bool) -> None:
        """While a fader is held, its merged changes are one step however long it rests."""
        self._history.hold(held)

    @property
    def unsaved(self) -> bool:
        return self._history.unsaved

    @_locked
    def mark_saved(self) -> None:
        """Count the edits so far as nothing to lose."""
        self._history.mark_saved(self._history.declared.remix, self.path)

    @property
    def path(self) -> Path | None:
        """Of the remix that was opened or saved."""
        return self._history.path

    def save(
        self, path: PathLike | None = None, *, force: bool = False, as_copy: bool = False
    ) -> None:
        """Save a remix (.rtsep) or a preset (.toml). Only its own file needs no `force`."""
        self._saver.save(to_path("A remix", path), force=force, as_copy=as_copy)

    @_locked
    def export(
        self,
        path: PathLike,
        *,
        sources: bool = False,
        source: str | None = None,
        loop: bool = False,
        run_up: float | None = None,
        heard: bool | None = None,
        format: str | None = None,
        depth: str | int | None = None,
        ring_out: bool = False,
        silent: bool = True,
        click: bool = False,
        tagged: bool = False,
        plot: bool = False,
        force: bool = False,
        wait: bool = True,
    ) -> Saved | None:
        """Save the mix or one `source` as a file or, with `sources`, each of those in a folder.

        `heard` gives them the faders, effects, moves, key and tempo. Without it a file has those,
        and a folder has not. `loop` saves only the loop, and `ring_out` goes on until the effects
        have died away. `format` (such as "flac") and `silent` (whether silent sources get files)
        are for a folder. `depth` is 16, 24, 32 or "float". `click` adds the click: to a file, or
        as one more file in a folder. `tagged` writes the BPM and the key into the files. `plot`
        adds a picture. Replacing a file needs `force`. With `run_up`, the work on a loop starts
        that many seconds before it, and not at the start of the song, which is much quicker.
        """
        choices = ExportChoices(
            sources=sources,
            source=None if source is None else self[source].name,
            loop=loop,
            run_up=run_up,
            heard=not sources if heard is None else heard,
            format=format,
            depth=None if depth is None else str(depth),
            ring_out=ring_out,
            silent=silent,
            click_db=self.click_db if click else None,
            tagged=tagged,
            plot=plot,
            force=force,
        )
        task = self._saver.export(_path("An export", path), choices, self._timekeeper.known)
        return cast(Saved | None, self._workers.finish_if(wait, task))

    @_locked
    def remember_in(self, folder: PathLike) -> None:
        """Keep the queue, the microphones' settings and a copy of unsaved work in this folder.

        What an earlier session left there is taken up, and its unsaved work is in `recovery`.
        """
        path = _path("A folder", folder)
        self._programme.remember_in(path)
        self._room.keep_in(path)
        self._recovery.keep_in(path / "recovery")
        self._takes.look()

    @property
    def recovery(self) -> Recovery:
        """Its `offer` is the path of unsaved work from an earlier run. `open` or `discard` that."""
        return self._recovery

    # Reports

    def events(self) -> list[Event]:
        """What has happened since the last call, oldest first. It keeps the last thousand."""
        return self._reports.events()

    def listen(self) -> EventListener:
        """Return a listener whose own `events()` gives every event from now on, edits too."""
        return self._reports.listen()

    @property
    def notices(self) -> list[Notice]:
        """Those whose causes still hold."""
        return list(self._reports.notices.values())

    @_locked
    def dismiss(self, topic: Topic) -> None:
        self._reports.withdraw(topic)

    @property
    def tasks(self) -> list[Task]:
        """The background work. Each has a `title`, and the `share` of it that is done."""
        return [task for task in self._workers.pending if not task.endless]

    @_locked
    def cancel(self, task: Task) -> None:
        if task.cancel:
            task.cancel()
