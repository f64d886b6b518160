"""The song as a singer sees it: words, melody, picture and score, for the place being heard."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError, check_number
from rtsep.files.lyrics import Lyrics, Note, parse_lyrics
from rtsep.karaoke.belongings import Belongings
from rtsep.karaoke.listening import SpeechModels, melody_of
from rtsep.karaoke.melody import in_octave_of, note_name, range_of
from rtsep.karaoke.night import MAX_NUDGE_SECONDS, Habit
from rtsep.karaoke.pictures import Picture, Projector
from rtsep.karaoke.scoring import Singer
from rtsep.session import words
from rtsep.session.events import Reports, Saved, Topic
from rtsep.session.history import History
from rtsep.session.player import Player
from rtsep.session.programme import Programme
from rtsep.session.tasks import Task, Workers
from rtsep.system.child import ChildProcess

APPLAUSE_SECONDS = 8
_LONGEST_TICK_SECONDS = 0.1
_HEARD_SECONDS = 0.5  # Of a microphone at each tick, so that a late tick loses nothing.


@dataclass(frozen=True)
class Result:
    title: str
    singer: str
    scores: tuple[int | None, ...]  # Out of 100, for each microphone.
    when: float  # By `time.monotonic`.


class Singing:
    def __init__(
        self,
        history: History,
        player: Player,
        programme: Programme,
        workers: Workers,
        reports: Reports,
    ) -> None:
        self._history, self._player, self._programme = history, player, programme
        self._workers, self._reports = workers, reports
        self.models = SpeechModels()
        """Which models time the words: `letters`, `words`, and the song's `language`."""

        self.result: Result | None = None
        """The last song's `title`, `singer` and `scores`, if anybody sang."""

        self.wants_guide = False
        """Set it to have each song's melody found. A microphone does so too."""

        self._projector: Projector | None = None
        self._tasks: dict[str, Task] = {}
        self._clock, self._told = (0.0, 0.0), ""
        self.begin("")

    def stop(self) -> None:
        for task in self._tasks.values():
            task.stop()
        if self._projector:
            self._projector.close()

    def begin(self, singer: str) -> None:
        """The session calls this when the song has changed."""
        self.stop()
        song = self._player.song
        self.found, self.singer = Belongings(song.title if song else ""), singer
        self.melody: Sequence[Note] = ()
        self.singers: tuple[Singer, ...] = ()
        self._heard: Sequence[Note] = ()
        self.compass: tuple[int, int] | None = None  # The melody's range, as MIDI numbers.
        self._playing: tuple[float, float] | None = None  # The key and tempo, once recalled.
        self._projector, self._tasks = None, {}
        self._clock = self._player.seconds, time.monotonic()
        self._load()

    def _start(self, kind: str, title: str, work: Callable[[Task], object], done: Any) -> Task:
        if task := self._tasks.get(kind):
            task.stop()
        failed = partial(self._reports.tell, Topic.LYRICS)
        task = self._tasks[kind] = self._workers.start(kind, title, work, done, failed)
        return task

    @property
    def _song(self) -> Path:
        if not self._player.song:
            raise RtsepError("No song is open. Open one first.")
        return self._player.song.path

    @property
    def _habit(self) -> Habit:
        return self._programme.habit_of(song.path) if (song := self._player.song) else Habit()

    def _load(self) -> None:
        if song := self._player.song:
            given = song.path, self._habit.encoding or None, self._programme.own_folder
            self._start("words", "", lambda _: words.load(*given), self._loaded)

    def _loaded(self, found: Belongings) -> None:
        self.found = found
        self._settle_melody(self._heard)

    def _settle_melody(self, heard: Sequence[Note]) -> None:
        written, self._heard = self.found.lyrics.melody, heard
        self.melody = in_octave_of(written, heard) if written else heard
        self.compass = range_of(self.melody)

    # Words

    @property
    def lyrics(self) -> Lyrics:
        """Its `lines` have `seconds`, `text` and `words`. Plain text is in `untimed`."""
        return self.found.lyrics

    @property
    def seconds(self) -> float:
        """The place in the words that is being heard, with the nudge. It moves smoothly."""
        return self._heard_seconds - self.nudge_seconds

    @property
    def _heard_seconds(self) -> float:
        (seconds, when), player = self._clock, self._player
        if not player.playing or seconds != player.seconds:
            return player.seconds
        elapsed = min(time.monotonic() - when, _LONGEST_TICK_SECONDS)
        return seconds + elapsed * self._history.heard.tempo

    @property
    def melody_seconds(self) -> float:
        """The same for the melody. One that was heard in the song needs no nudge."""
        return self._heard_seconds - self._melody_nudge_seconds

    @property
    def _melody_nudge_seconds(self) -> float:
        return self.nudge_seconds if self.lyrics.melody else 0

    @property
    def nudge_seconds(self) -> float:
        """By how much the words come later. Each song keeps its own."""
        return self._habit.nudge_seconds

    @nudge_seconds.setter
    def nudge_seconds(self, seconds: float) -> None:
        seconds = check_number("The nudge", seconds, -MAX_NUDGE_SECONDS, MAX_NUDGE_SECONDS)
        self._programme.change_habit(self._song, nudge_seconds=round(seconds, 3))

    @property
    def encoding(self) -> str:
        """Assign the code page of words that are not Unicode, such as "cp1251"."""
        return self._habit.encoding

    @encoding.setter
    def encoding(self, name: str) -> None:
        with self._workers.lock:
            self._programme.change_habit(self._song, encoding=str(name))
            self._load()

    def _adopt(self, title: str, make: Callable[[Task], Lyrics], wait: bool) -> None:
        song, found, folder = self._song, self.found, self._programme.own_folder

        def work(task: Task) -> tuple[Lyrics, Path | None]:
            lyrics = make(task)
            return lyrics, words.keep(song, replace(found, lyrics=lyrics), folder)

        def done(made: tuple[Lyrics, Path | None]) -> None:
            if made[1]:
                self._reports.emit(Saved((made[1],)))
            if self._player.song and self._player.song.path == song:
                lyrics = replace(made[0], melody=made[0].melody or self.lyrics.melody)
                self.nudge_seconds = 0
                self._loaded(replace(self.found, lyrics=lyrics, needs_encoding=False))

        # It is not among this song's tasks: minutes of work go on when the next song begins.
        failed = partial(self._reports.tell, Topic.LYRICS)
        task = self._workers.start("timing" if title else "words", title, work, done, failed)
        task.cancel = task.stop
        if wait:
            self._workers.finish(task)

    def set_words(self, text: str, *, wait: bool = True) -> None:
        """Use and keep this text, which may be plain or in any of the timed formats."""
        lyrics = parse_lyrics(text)
        with self._workers.lock:
            self._adopt("", lambda _: lyrics, wait)

    def time_words(self, text: str | None = None, *, wait: bool = True) -> None:
        """Time this text word by word or, with none, write down what is sung and time that."""
        words.check_extra()
        rows = None if text is None else parse_lyrics(text).rows
        with self._workers.lock:
            make = partial(words.time_words, self._song, rows, self.models)
            title = "Timing the words" if rows else "Writing down the words"
            self._adopt(title, lambda task: make(task.progress), wait)

    # Melody and score

    @property
    def range(self) -> tuple[str, str] | None:
        """The melody's lowest and highest notes in the present key, as in ("A2", "E4")."""
        if not self.compass:
            return None
        low, high = (note + self._history.heard.semitones for note in self.compass)
        return note_name(low), note_name(high)

    @property
    def guide_share(self) -> float | None:
        """How far the search for the melody has come, while it goes on."""
        task = self._tasks.get("melody")
        return task.share or 0 if task and task in self._workers.pending else None

    def _find_melodies(self) -> None:
        """This song's, and then the next one's, which waits in the cache."""

        def work(song: Path, task: Task) -> Sequence[Note]:
            with ChildProcess("The search for the melody") as child:
                return child.call(melody_of, song, progress=task.progress)

        if "melody" not in self._tasks:
            self._start("melody", "", partial(work, self._song), self._settle_melody).endless = True
        elif "next" not in self._tasks and self.guide_share is None and self._programme.turns:
            task = self._start("next", "", partial(work, self._programme.turns[0].path), None)
            task.endless, task.failed = True, None

    def _score(self) -> None:
        if not ((stream := self._player.stream) and self._player.playing and self.melody):
            return
        microphones, state = stream.microphones, self._history.heard
        if microphones and len(microphones) != len(self.singers):
            duet = len(microphones) > 1
            self.singers = tuple(
                Singer(self.melody, stream.sample_rate, part if duet else 0)
                for part in range(1, len(microphones) + 1)
            )
        seconds = stream.singer_seconds - self._melody_nudge_seconds
        for singer, microphone in zip(self.singers, microphones, strict=False):
            singer.melody = self.melody
            recent = microphone.recent(round(_HEARD_SECONDS * stream.sample_rate))
            singer.hear(recent, seconds, state.semitones, state.tempo)

    def finish(self) -> bool:
        """The session calls this at the song's end. Return whether there is a score."""
        scores, self.singers = tuple(singer.score for singer in self.singers), ()
        if sang := any(score is not None for score in scores):
            self.result = Result(self.found.title, self.singer, scores, time.monotonic())
        return sang

    # Picture

    def picture(self) -> Picture | None:
        """Of the song's video or CD+G graphics, for the place that is being heard."""
        found = self.found
        if not self._projector and (path := found.graphics or found.video):
            with self._workers.lock:
                if found is self.found and not self._projector:
                    self._projector = Projector(path, found.video_start_seconds)
        if not (projector := self._projector):
            return None
        # A karaoke disc or video has its words in the picture, so the nudge moves that.
        apart = self.lyrics.lines and not projector.is_graphics
        return projector.picture_at(self._heard_seconds if apart else self.seconds)

    def _recall(self) -> None:
        """Bring back the song's key and tempo, and from then on note each change of them."""
        history, habit = self._history, self._habit
        playing = history.heard.semitones, history.heard.tempo
        if self._playing is None:
            if playing == (0, 1) and not history.path:
                playing = habit.key, habit.tempo
                history.edit("key and tempo", semitones=habit.key, tempo=habit.tempo)
        elif playing != self._playing:
            self._programme.change_habit(self._song, key=playing[0], tempo=playing[1])
        self._playing = playing

    def refresh(self) -> None:
        """The session calls this on each tick."""
        player, karaoke = self._player, self._history.karaoke
        if not karaoke:
            self._playing = None
        if self._clock[0] != player.seconds or not player.playing:
            self._clock = player.seconds, time.monotonic()
        failure = self._projector and self._projector.error
        remark = " ".join([*self.lyrics.remarks, str(failure or "")]).strip() if karaoke else ""
        if remark != self._told:
            self._reports.tell(Topic.LYRICS, remark)
            self._told = remark
        if karaoke and player.song:
            self._recall()
            if player.stream and (self.wants_guide or player.stream.microphone):
                self._find_melodies()
            self._score()
