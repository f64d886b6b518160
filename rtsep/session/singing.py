"""The song as a singer sees it: words, melody, picture and score, for the place being heard."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rtsep.errors import RtsepError, check_number
from rtsep.files.code_pages import check_encoding
from rtsep.files.lyrics import Lyrics, Note, parse_lyrics
from rtsep.karaoke.belongings import Belongings
from rtsep.karaoke.listening import Hearing, SpeechModels
from rtsep.karaoke.melody import in_octave_of, note_name, range_of
from rtsep.karaoke.night import MAX_NUDGE_SECONDS, Habit, Turn
from rtsep.karaoke.pictures import Picture, Projector
from rtsep.karaoke.scoring import Singer as Singer  # The faces draw its trail.
from rtsep.session import words
from rtsep.session.events import Reports, Saved, Topic
from rtsep.session.history import History
from rtsep.session.player import Player
from rtsep.session.preparing import Preparation
from rtsep.session.programme import Programme
from rtsep.session.tasks import Task, Workers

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
        preparation: Preparation,
        workers: Workers,
        reports: Reports,
    ) -> None:
        self._history, self._player, self._programme = history, player, programme
        self._preparation, self._workers, self._reports = preparation, workers, reports
        self.models = SpeechModels()
        """Which models time the words: `letters`, `words`, and the song's `language`."""

        self.result: Result | None = None
        """The last song's `title`, `singer` and `scores`, if anybody sang."""

        self.wants_guide = False
        """Set it to have each song's melody found. A microphone does so too."""

        self._projector: Projector | None = None
        self._loading: Task | None = None
        self._had_failed = False
        self._clock, self._told = (0.0, 0.0), ""
        self.begin(None)

    def stop(self) -> None:
        if self._loading:
            self._loading.stop()
        if self._projector:
            self._projector.close()

    def begin(self, turn: Turn | None) -> None:
        """The session calls this when the song has changed."""
        self.stop()
        song = self._player.song
        self.found, self.turn = Belongings(song.title if song else ""), turn
        self.is_loaded = False  # Whether `found` is all that the song has.
        self.melody: Sequence[Note] = ()
        self.singers: tuple[Singer, ...] = ()
        self._hearing: Hearing | None = None
        self.compass: tuple[int, int] | None = None  # The melody's range, as MIDI numbers.
        self._playing: tuple[float, float] | None = None  # The key and tempo, once recalled.
        self._projector = None
        self._clock = self._player.seconds, time.monotonic()
        self._load()

    @property
    def singer(self) -> str:
        return self.turn.singer if self.turn else ""

    @property
    def _song(self) -> Path:
        if not self._player.song:
            raise RtsepError("No song is open. Open one first.")
        return self._player.song.path

    @property
    def _habit(self) -> Habit:
        return self._programme.habit_of(song.path) if (song := self._player.song) else Habit()

    def _load(self) -> None:
        if self._loading:
            self._loading.stop()
        if song := self._player.song:
            given = song.path, self._habit.encoding or None, self._programme.words_folder
            failed = partial(self._reports.tell, Topic.LYRICS)
            self._loading = self._workers.start(
                "words", "", lambda _: words.load(*given), self._loaded, failed
            )

    def _loaded(self, found: Belongings) -> None:
        self.found, self.is_loaded = found, True
        self._settle_melody()

    def _settle_melody(self) -> None:
        written, heard = self.found.lyrics.melody, self._hearing.melody if self._hearing else ()
        melody = in_octave_of(written, heard) if written else heard
        self.compass = range_of(melody)  # First, so that whoever sees the melody finds its range.
        self.melody = melody

    # Words

    @property
    def lyrics(self) -> Lyrics:
        """Its `lines` have `seconds`, `text` and `words`. Plain text is in `untimed`."""
        return self.found.lyrics

    @property
    def looking_up(self) -> bool:
        """Whether LRCLIB may still have words for this song."""
        return bool((song := self._player.song) and self._preparation.is_looking_up(song.path))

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
            self._programme.change_habit(self._song, encoding=name and check_encoding(str(name)))
            self._load()

    def _adopt(self, title: str, make: Callable[[Task], Lyrics], *, wait: bool) -> None:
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
            self._adopt("", lambda _: lyrics, wait=wait)

    def time_words(self, text: str | None = None, *, wait: bool = True) -> None:
        """Time this text word by word or, with none, write down what is sung and time that.

        A new text is shown and kept at once, so it is not lost if the timing is given up.
        """
        words.check_extra()
        lyrics = None if text is None else parse_lyrics(text)
        rows = lyrics.rows if lyrics else None
        with self._workers.lock:
            if lyrics and rows != self.lyrics.rows:
                self._adopt("", lambda _: lyrics, wait=True)
            make = partial(words.time_words, self._song, rows, self.models)
            title = "Timing the words" if rows else "Writing down the words"
            self._adopt(title, lambda task: make(task.progress), wait=wait)

    # Melody and score

    @property
    def range(self) -> tuple[str, str] | None:
        """The melody's lowest and highest notes in the present key, as in ("A2", "E4").

        It is None until the voice has been heard, as an UltraStar file gives no true octave.
        """
        if not (self.compass and self._hearing and self._hearing.melody):
            return None
        low, high = (note + self._history.heard.semitones for note in self.compass)
        return note_name(low), note_name(high)

    @property
    def guide_share(self) -> float | None:
        """How far the search for the melody has come, while it goes on."""
        return self._preparation.hearing_share(song.path) if (song := self._player.song) else None

    def _prepare(self) -> None:
        """This song's melody and words, and those of the songs to come."""
        player, preparation = self._player, self._preparation
        song, has_microphone = player.song, bool(self._history.declared.room.devices.microphone)
        hear = self.wants_guide or has_microphone or self._programme.rules.even_loudness
        preparation.refresh(song.path if song else None, self.models, hear=hear)
        if song and preparation.take_new_words(song.path):
            self._load()
        if song and (hearing := preparation.hearing_of(song.path)) is not self._hearing:
            self._hearing = hearing
            self._settle_melody()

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

    def finish(self) -> tuple[int | None, ...]:
        """The session calls this at the song's end. Return the scores, if anybody sang."""
        scores, self.singers = tuple(singer.score for singer in self.singers), ()
        if all(score is None for score in scores):
            return ()
        self.result = Result(self.found.title, self.singer, scores, time.monotonic())
        return scores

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

    def _recall(self, turn: Turn) -> None:
        """Bring back the singer's key and tempo, and from then on note each change of them."""
        history = self._history
        playing = history.heard.semitones, history.heard.tempo
        if playing == self._playing:
            return
        if self._playing is None:
            if history.path or (playing != (0, 1) and turn.key is None and turn.tempo is None):
                self._playing = playing  # A remix or a flag has set them.
                return
            playing = self._programme.key_and_tempo_of(turn)
            history.edit("key and tempo", semitones=playing[0], tempo=playing[1])
        self.turn, self._playing = replace(turn, key=playing[0], tempo=playing[1]), playing
        self._programme.remember_key_and_tempo(self.turn)

    def refresh(self) -> None:
        """The session calls this on each tick."""
        player, karaoke = self._player, self._history.karaoke
        if not karaoke:
            self._playing = None
        if self._had_failed and not (player.failure or self.is_loaded):  # Its drive may be back.
            self._reports.withdraw(Topic.LYRICS)
            self._load()
        self._had_failed = bool(player.failure)
        if self._clock[0] != player.seconds or not player.playing:
            self._clock = player.seconds, time.monotonic()
        if karaoke:
            self._prepare()
        else:
            self._preparation.stop()
        remarks: list[object] = []
        if karaoke and player.song and self.turn:
            self._recall(self.turn)
            self._score()
            remarks = [*self.lyrics.remarks, self._projector and self._projector.error]
            remarks += self._preparation.failures_of(player.song.path)
        if (remark := " ".join(map(str, filter(None, remarks)))) != self._told:
            self._reports.tell(Topic.LYRICS, remark)
            self._told = remark
