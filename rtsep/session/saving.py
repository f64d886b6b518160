"""A session's remix to a file or a preset, and its sound to files."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rtsep.engine.planning import Plan
from rtsep.engine.studio import StudioPlan
from rtsep.errors import RtsepError, check_choice, check_number
from rtsep.files.encoding import FORMATS
from rtsep.files.exporting import Export, Output, open_for, save_mix, save_sources
from rtsep.files.presets import save_preset
from rtsep.files.remixes import SUFFIX, Remix, save_remix
from rtsep.files.writing import check_destination
from rtsep.methods.registry import METHODS
from rtsep.music.grid import Grid
from rtsep.session.analysis import analysis_of, fitted, inactive_sources
from rtsep.session.events import Reports, Saved, Topic
from rtsep.session.history import History
from rtsep.session.player import Player
from rtsep.session.song import Song
from rtsep.session.tasks import Task, Workers

PRESET_SUFFIX = ".toml"
_DEPTHS = ("16", "24", "32", "float")


def save_state(path: Path, state: Remix, song: Song | None, plan: Plan | None) -> None:
    """What was set under another method is saved too, marked as inactive."""
    method = analysis_of(state.settings).method
    is_its_plan = plan and (METHODS[method].chooses or method == plan.settings.method)
    inactive = inactive_sources(state.settings, plan if is_its_plan else None)
    if path.suffix.lower() == PRESET_SUFFIX:
        save_preset(path, state.settings, inactive=inactive)
    elif song and path.suffix.lower() == SUFFIX:
        save_remix(path, replace(state, audio=song.path, inactive=inactive), song.identity)
    else:
        kinds = f"{SUFFIX} for a remix, or " if song else ""
        raise RtsepError(
            f"Cannot save {path}. End its name with {kinds}{PRESET_SUFFIX} for a preset."
        )


@dataclass(frozen=True)
class ExportChoices:
    """The arguments of `Session.export`, which explains them."""

    sources: bool
    source: str | None
    loop: bool
    run_up: float | None
    heard: bool
    format: str | None
    depth: str | None
    ring_out: bool
    silent: bool
    click_db: float | None  # None leaves the click out.
    tagged: bool
    plot: bool
    force: bool

    def __post_init__(self) -> None:
        if self.depth is not None:
            check_choice("depth", self.depth, _DEPTHS)
        if self.run_up is not None:
            check_number("The run-up in seconds", self.run_up, 0, 1e7)
        if self.format is not None and not self.sources:
            raise RtsepError("A format is for the sources. One file's name says its format.")
        if self.sources and self.source is not None:
            raise RtsepError("Ask for all the sources, or for one source, but not for both.")
        check_choice("format", self.suffix, FORMATS)

    @property
    def suffix(self) -> str:
        return f".{str(self.format or 'wav').lower().lstrip('.')}"

    def output_for(self, remix: Remix) -> Output:
        return Output(
            force=self.force,
            depth=self.depth,
            semitones=remix.semitones if self.heard else 0,
            tempo=remix.tempo if self.heard else 1,
            plot=self.plot,
            span=remix.loop if self.loop else None,
            run_up_seconds=self.run_up,
            heard=self.heard and self.sources,
            alone=self.source,
            ring_out=self.ring_out and self.heard,
            keep_silent=self.silent,
            grid=remix.grid,
            tagged=self.tagged,
            click_db=self.click_db,
        )


def export(
    song: Song, state: Remix, plan: Plan | None, path: Path, choices: ExportChoices, task: Task
) -> Saved:
    """Worker's thread. Without a `plan`, it makes its own."""
    analysis, plan = analysis_of(state.settings), None if isinstance(plan, StudioPlan) else plan
    output = choices.output_for(state)
    with open_for(song.path, analysis) as file:
        job = Export(file, analysis, lambda _, share: task.progress(share), task.announce)
        said = plan.notes if plan else []
        job.plan = plan or job.make_plan()
        job.settings = fitted(state.settings, job.plan)
        if choices.sources:
            report = save_sources(job, output, path, choices.suffix)
        else:
            if not choices.heard:
                job.settings = replace(job.settings, rules=(), moves=())
            report = save_mix(job, output, path)
    notes = tuple(note for note in report["notes"] if note not in said)
    return Saved(tuple(map(Path, report["outputs"])), notes)


class Saver:
    """A remix is saved without the view, unless `with_view`: that is for a karaoke program."""

    def __init__(
        self,
        history: History,
        player: Player,
        workers: Workers,
        reports: Reports,
        *,
        with_view: bool,
    ) -> None:
        self._history, self._player = history, player
        self._workers, self._reports, self._with_view = workers, reports, with_view

    def save(self, path: Path | None, *, force: bool, as_copy: bool) -> None:
        """It writes without the lock. A preset is all that is heard, the microphones too."""
        history = self._history
        with self._workers.lock:
            declared, plan, own_path = history.declared, self._player.final, history.path
        if not (target := path or own_path):
            raise RtsepError("This remix has not been saved before. Give it a path.")
        song, is_remix = declared.song, target.suffix.lower() != PRESET_SUFFIX
        force |= target.absolute() == own_path
        check_destination(target, force=force, inputs=[song.path] if song else [])
        as_heard = not is_remix or (self._with_view and declared.view.karaoke)
        save_state(target, declared.heard if as_heard else declared.remix, song, plan)
        with self._workers.lock:
            if not as_copy and song is history.song and (is_remix or not song):
                history.mark_saved(declared.remix, target.absolute() if is_remix else None)
                self._reports.withdraw(Topic.QUEUE_WAITS)

    def export(self, path: Path, choices: ExportChoices, grid: Grid | None) -> Task:
        """Without a `grid`, the export finds one if it needs one."""
        song, heard = self._history.song, replace(self._history.heard, grid=grid)
        if not song or (choices.loop and not heard.loop):
            raise RtsepError(f"There is no {'loop' if song else 'song'} to export.")
        if plan := self._player.final:  # The sources inside a stem must be those that were heard.
            splits = self._player.stem_surveys.settled(heard.settings.split, plan, meanwhile=None)
            heard = replace(heard, settings=replace(heard.settings, split=splits))
        self._reports.withdraw(Topic.SAVING)
        task = self._workers.start(
            "export",
            f"Exporting {choices.source or ('the sources' if choices.sources else 'the mix')}",
            partial(export, song, heard, self._player.final, path, choices),
            self._reports.emit,
            partial(self._reports.tell, Topic.SAVING),
        )
        task.cancel, task.saves = task.stop, True
        return task
