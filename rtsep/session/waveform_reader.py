"""Separates the open song in the background, for its sources' waveforms."""

import time
from dataclasses import replace
from functools import partial

from rtsep.engine.plan import Plan
from rtsep.engine.rendering import Rendering
from rtsep.engine.settings import Settings
from rtsep.engine.studio import StudioPlan
from rtsep.files.exporting import Export, open_for
from rtsep.session.analysis import fitted, sound_alike, stand_in
from rtsep.session.edits import separation_of
from rtsep.session.song import Song
from rtsep.session.tasks import Task, Workers
from rtsep.session.waveform_cache import keep_waveforms, load_waveforms, waveforms_path
from rtsep.session.waveforms import Waveform

_RESTING_SECONDS = 0.5  # A region that is being dragged is read once it stands still.


def _read(song: Song, plan: Plan, waveforms: dict[int, Waveform], task: Task) -> None:
    """Worker's thread."""
    if (path := waveforms_path(song, plan)) and (kept := load_waveforms(path)):
        waveforms.update(kept)
        return
    with open_for(song.path, plan.settings) as file:
        rate, seconds = file.sample_rate, file.seconds or 0
        blocks = Export(file, plan.settings, lambda _, share: task.progress(share)).blocks("")
        for start, _, parts in Rendering(rate, plan, mix=False, parts=True).run(blocks):
            for slot, part in parts.items():
                if slot not in waveforms:
                    waveforms[slot] = Waveform(rate, seconds)
                waveforms[slot].add(start, part)
    if path:
        keep_waveforms(path, waveforms)


def _bare(plan: Plan, settings: Settings) -> Plan:
    """With all that decides the sources, and nothing of the mixer."""
    if isinstance(plan, StudioPlan):  # The large model is slow, and its stems look the same.
        plan = stand_in(plan.settings)
    settings = replace(settings, rules=(), moves=(), bindings=())
    return replace(plan, settings=fitted(settings, plan))


def _without_regions(plan: Plan) -> Plan:
    return replace(plan, settings=separation_of(plan.settings))


class WaveformReader:
    """It works only when it is asked, so a song that nobody looks at costs nothing."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._waveforms: dict[int, Waveform] = {}
        self._asked: tuple[Song, Plan, Settings] | None = None
        self._wanted: Plan | None = None
        self._due: float | None = None  # When the reading of `_wanted` is to start.
        self._task: Task | None = None

    def of(self, song: Song | None, plan: Plan | None, settings: Settings) -> dict[int, Waveform]:
        if not (song and plan):
            self.forget()
            return {}
        asked, self._asked = self._asked, (song, plan, settings)
        if not asked or asked[0] is not song or asked[1] is not plan or asked[2] is not settings:
            if asked and asked[0] is not song:
                self._wanted = None
            self._want(_bare(plan, settings))
        if self._wanted and self._due is not None and time.monotonic() >= self._due:
            self._start(song, self._wanted)
        return dict(self._waveforms)

    def _want(self, plan: Plan) -> None:
        if self._wanted and sound_alike(plan, self._wanted):
            return
        is_same_split = self._wanted and sound_alike(*map(_without_regions, (plan, self._wanted)))
        self._stop()
        self._wanted, self._due = plan, time.monotonic()
        if is_same_split:
            self._due += _RESTING_SECONDS
        else:
            self._waveforms = {}

    def _start(self, song: Song, plan: Plan) -> None:
        """The first waveforms grow in view. Later ones take their place when they are whole."""
        self._due, fresh = None, dict[int, Waveform]()
        self._waveforms = self._waveforms or fresh

        def finish(_: object) -> None:
            """What keeps it from reading the song is reported when the song is played."""
            self._waveforms = fresh

        work = partial(_read, song, plan, fresh)
        self._task = self._workers.start("waveforms", "Drawing the waveforms", work, finish, finish)

    def _stop(self) -> None:
        if self._task:
            self._task.stop()
        self._task = None

    def forget(self) -> None:
        self._stop()
        self._waveforms, self._asked, self._wanted = {}, None, None

    def refresh(self, song: Song | None) -> None:
        if self._asked and self._asked[0] is not song:
            self.forget()
