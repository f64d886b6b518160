"""Gets songs ready before their turn: their titles, words, melodies and loudness."""

import math
import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rtsep.errors import RtsepError
from rtsep.files.stemsets import open_input
from rtsep.karaoke.listening import Hearing, SpeechModels, hear_song, recall_hearing
from rtsep.karaoke.lrclib import LookupFailedError
from rtsep.session import words
from rtsep.session.programme import Programme
from rtsep.session.tasks import Task, Workers
from rtsep.system.child import ChildProcess

WORDS_AHEAD, HEARD_AHEAD = 20, 2
"""How many of the queue's songs are prepared. Hearing one takes seconds, and timing it a minute."""

_RETRY_SECONDS = 60  # The network may come back,
_ABSENT_SECONDS = 3  # and so may a song's drive.


class _Findings(NamedTuple):
    title: str
    are_new: bool  # Whether words have just been looked up.
    can_be_refined: bool
    failure: RtsepError | None


def _find_words(song: Path, code_page: str | None, folder: Path, *, look_up: bool) -> _Findings:
    found, are_new, failure = words.load(song, code_page, folder), False, None
    try:
        are_new = look_up and words.look_up(song, found, folder)
    except LookupFailedError as error:
        failure = error
    return _Findings(found.title, are_new, look_up and words.can_be_refined(song, folder), failure)


def _hear(song: Path, task: Task) -> Hearing:
    if hearing := recall_hearing(song):
        return hearing
    with open_input(song):  # A song that cannot be read is not worth a process.
        pass
    with ChildProcess("The search for the melody") as child:
        return child.call(hear_song, song, progress=task.progress)


class _Lane:
    """One kind of work, which is done once for each song, and for one song at a time."""

    def __init__(self, name: str, workers: Workers) -> None:
        self._name, self._workers = name, workers
        self.results: dict[Path, Any] = {}
        self.failures: dict[Path, RtsepError] = {}
        self.due: dict[Path, float] = {}  # When a song that has had its go may have another.
        self.song: Path | None = None  # The one that is being worked on.
        self.task: Task | None = None

    def stop(self) -> None:
        if self.task:
            self.task.stop()
        self.song = self.task = None

    def keep_only(self, songs: Sequence[Path]) -> None:
        for known in (self.results, self.failures, self.due):
            for song in known.keys() - songs:
                del known[song]

    def work_on(
        self,
        songs: Sequence[Path],
        work: Callable[[Path, Task], Any],
        done: Callable[[Path], object] = lambda _: None,
    ) -> None:
        """Start on the first of these songs that needs it, unless one of them is under way."""
        if self.song not in songs:
            self.stop()
        now = time.monotonic()
        song = next((song for song in songs if self.due.get(song, 0) <= now), None)
        if self.task or not song:
            return

        def ended(outcomes: dict[Path, Any], outcome: object) -> None:
            self.failures.pop(song, None)
            outcomes[song], self.due[song] = outcome, math.inf
            self.song = self.task = None
            done(song)
            if outcomes is self.failures and not os.path.exists(song):
                self.due[song] = time.monotonic() + _ABSENT_SECONDS

        ends = partial(ended, self.results), partial(ended, self.failures)
        self.song, self.task = song, self._workers.start(self._name, "", partial(work, song), *ends)
        self.task.endless = True


class Preparation:
    def __init__(self, programme: Programme, workers: Workers) -> None:
        self._programme = programme
        self._finding, self._hearing, self._refining = (
            _Lane(name, workers) for name in ("looking up", "melody", "refining")
        )
        self._looks_up = False
        self._with_new_words = set[Path]()

    def hearing_of(self, song: Path) -> Hearing | None:
        return self._hearing.results.get(song)

    def hearing_share(self, song: Path) -> float | None:
        """How far the hearing of this song has come, while it goes on."""
        task = self._hearing.task
        return task.share or 0 if task and self._hearing.song == song else None

    def is_looking_up(self, song: Path) -> bool:
        return self._looks_up and song not in self._finding.due

    def failures_of(self, song: Path) -> list[RtsepError]:
        findings = self._finding.results.get(song)
        failures = [lane.failures.get(song) for lane in (self._hearing, self._refining)]
        return list(filter(None, [findings and findings.failure, *failures]))

    def take_new_words(self, song: Path) -> bool:
        """Return whether the song's words have changed since the last call."""
        changed, self._with_new_words = song in self._with_new_words, set()
        return changed

    def _found(self, song: Path) -> None:
        findings: _Findings | None = self._finding.results.get(song)
        if not findings or findings.failure:
            self._finding.due[song] = time.monotonic() + _RETRY_SECONDS
        if findings:
            self._programme.retitle(song, findings.title)
            if findings.are_new:
                self._with_new_words.add(song)

    def refresh(self, current: Path | None, models: SpeechModels, *, hear: bool) -> None:
        """`current` is the song that is open. `hear` asks for melodies and loudness."""
        programme, folder = self._programme, self._programme.words_folder
        queued = (turn.path for turn in programme.turns[:WORDS_AHEAD])
        songs = list(dict.fromkeys(filter(None, (current, *queued))))
        for lane in (self._finding, self._hearing, self._refining):
            lane.keep_only(songs)
        if (look_up := bool(programme.rules.look_up_words)) != self._looks_up:
            self._looks_up = look_up
            self._finding.stop()
            self._finding.keep_only(())

        def find(song: Path, _: Task) -> _Findings:
            code_page = programme.habit_of(song).encoding or None
            return _find_words(song, code_page, folder, look_up=look_up)

        def refine(song: Path, task: Task) -> None:
            words.refine(song, folder, models, task.progress)

        self._finding.work_on(songs, find, self._found)
        found = self._finding.results
        soon = [song for song in songs if song == current or song in found][: 1 + HEARD_AHEAD]
        self._hearing.work_on(soon if hear else (), _hear)
        coarse = [song for song in soon if song in found and found[song].can_be_refined]
        if self._refining.task or not self._hearing.task:
            self._refining.work_on(coarse, refine, lambda song: self._with_new_words.add(song))

    def stop(self) -> None:
        for lane in (self._finding, self._hearing, self._refining):
            lane.stop()
