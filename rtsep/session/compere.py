"""Runs a karaoke night from one song to the next: the applause, the call and the countdown."""

import time
from dataclasses import dataclass, replace

from rtsep.device.volume import BREAK_FADE_SECONDS
from rtsep.karaoke.night import Turn, new_turn_id
from rtsep.session.break_music import BreakMusic
from rtsep.session.events import Ended, Reports, Topic
from rtsep.session.history import History
from rtsep.session.opener import Entrance, Opener
from rtsep.session.player import Player, PlayState
from rtsep.session.programme import Programme
from rtsep.session.singing import APPLAUSE_SECONDS, Singing
from rtsep.session.song import Song
from rtsep.session.tasks import Workers

_QUEUE_WAITS = "This song's remix is not saved, so the queue is waiting."
_BOOKMARK_SECONDS = 2.0
_RUN_UP_SECONDS = 3.0  # A singer who goes on after a restart hears this much again.
_SUNG_SHARE = 0.5  # A song that is left before this much of it has played counts as skipped.


@dataclass(frozen=True)
class Interlude:
    """The time between two songs."""

    turn: Turn | None  # Who is next. None if the queue is empty.
    seconds_left: float | None = None  # None if the song waits for Play.


class Compere:
    def __init__(
        self,
        history: History,
        player: Player,
        programme: Programme,
        singing: Singing,
        opener: Opener,
        workers: Workers,
        reports: Reports,
        *,
        interactive: bool,
    ) -> None:
        self._history, self._player, self._programme = history, player, programme
        self._singing, self._opener, self._reports = singing, opener, reports
        self._interactive, self._break_music = interactive, BreakMusic(player, workers, reports)
        self._openings = -1
        self._has_ended = False  # The open song has been sung to its end.
        self._is_called = False  # The open song waits for its singer.
        self._applause_ends: float | None = None
        self._counts_down = False
        self._starts_at: float | None = None
        self._sung_share, self._marked_when = 0.0, 0.0
        self._scores: tuple[int | None, ...] = ()

    @property
    def interlude(self) -> Interlude | None:
        """None while a song is on the stage, and outside karaoke."""
        if not self._history.karaoke or self._player.transport is PlayState.PLAYING:
            return None
        if self._is_called:
            starts_at, left = self._starts_at, None
            if self._counts_down:
                whole = self._programme.rules.break_seconds
                left = whole if starts_at is None else max(0, starts_at - time.monotonic())
            return Interlude(self._singing.turn, left)
        if self._has_ended or not self._history.song:
            return Interlude(self._opener.opening or next(iter(self._programme.turns), None))
        return None

    @property
    def next_is_due(self) -> bool:
        """Whether Play should start the queue's next song, and not the one that is open."""
        history = self._history
        is_free = (self._has_ended and not history.unsaved) or not history.song
        return self._interactive and history.karaoke and is_free and bool(self._programme.turns)

    @property
    def goes_on(self) -> bool:
        """Whether a song is about to start by itself, after the applause or the countdown."""
        if self._history.declared.openings != self._openings:  # The next tick will call its singer.
            return self._opener.entrance.call and self._opener.entrance.countdown
        return self._counts_down or bool(self._applause_ends and self._programme.turns)

    def hold(self) -> None:
        """Stop the countdown. The song then waits for Play."""
        self._counts_down, self._starts_at = False, None

    def play_previous(self, entrance: Entrance) -> None:
        """The turn that is interrupted goes back to the head of the queue."""
        self._opener.cancel()
        if self._programme.step_back():
            self._opener.play_next(0, entrance)

    def go_on(self, entrance: Entrance) -> None:
        """Open the song that an earlier run was in, at its place, and wait for Play."""
        self._opener.cancel()
        seconds = max(0, self._programme.take_up_bookmark() - _RUN_UP_SECONDS)
        self._opener.play_next(0, replace(entrance, play=False, call=True, seconds=seconds))

    def song_ended(self, song: Song) -> None:
        """A score is shown for a moment, which also lets the microphone change hands."""
        self._reports.emit(Ended(song.path))
        scores = self._singing.finish()
        self._has_ended = True
        self._programme.end_turn(scores, skipped=False)
        if scores and self._interactive:
            self._applause_ends = time.monotonic() + APPLAUSE_SECONDS
        else:
            self._call_next()

    def _call_next(self) -> None:
        if self._programme.turns and self._interactive and self._history.unsaved:
            self._reports.tell(Topic.QUEUE_WAITS, _QUEUE_WAITS)
            return
        break_seconds = self._programme.rules.break_seconds if self._history.karaoke else 0
        at_once, counts_down = break_seconds == 0, break_seconds is not None
        self._opener.play_next(0, Entrance(play=at_once, call=not at_once, countdown=counts_down))

    def _follow_song(self) -> None:
        history, player, programme = self._history, self._player, self._programme
        if history.declared.openings != self._openings:
            programme.end_turn(self._scores, skipped=self._sung_share < _SUNG_SHARE)
            entrance, self._openings = self._opener.entrance, history.declared.openings
            self._is_called, self._counts_down = entrance.call, entrance.call and entrance.countdown
            self._has_ended, self._applause_ends, self._starts_at = False, None, None
        if not (song := history.song):
            return
        if player.transport is PlayState.PLAYING or not history.karaoke:
            self._is_called = self._counts_down = False
        elif player.failure and player.transport is PlayState.STOPPED and not self._has_ended:
            self._is_called = True  # Its drive or the sound card may come back.
        if self._has_ended and (player.playing or player.seconds != song.span[0]):
            self._has_ended, self._applause_ends = False, None
            self._singing.turn = self._singing.turn and replace(
                self._singing.turn, id=new_turn_id()
            )
        turn, now = self._singing.turn, time.monotonic()
        is_due = not programme.current or now > self._marked_when + _BOOKMARK_SECONDS
        if turn and history.karaoke and is_due and not (self._has_ended or self._opener.busy):
            programme.mark_turn(turn, round(player.seconds, 1))
            self._marked_when = now
            self._scores = tuple(singer.score for singer in self._singing.singers)
        self._sung_share = player.seconds / (song.seconds or player.seconds or 1)

    def _count_down(self) -> None:
        now, seconds = time.monotonic(), self._programme.rules.break_seconds
        if seconds is None or self._player.transport is PlayState.STOPPED or self._opener.busy:
            self.hold()
        elif self._starts_at is None:
            if self._player.stream:
                self._starts_at = now + seconds
        elif now >= self._starts_at:
            self._player.ask(PlayState.PLAYING)

    def refresh(self) -> None:
        """The session calls this on each tick."""
        self._follow_song()
        if self._opener.busy:
            self._applause_ends = None
        elif self._applause_ends and time.monotonic() > self._applause_ends:
            self._applause_ends = None
            self._call_next()
        if self._counts_down:
            self._count_down()
        interlude, rules = self.interlude, self._programme.rules
        left = interlude.seconds_left if interlude else None
        wanted = bool(interlude) and (left is None or left > BREAK_FADE_SECONDS)
        self._break_music.refresh(rules.break_music, rules.music_gain, wanted=wanted)

    def close(self) -> None:
        """Note the exact place, for the next run."""
        self._marked_when = 0
        self._follow_song()
