"""A session's state to a remix or a preset, and its sound to files."""

import os
from dataclasses import replace
from pathlib import Path

from rtsep.engine.planning import Plan
from rtsep.engine.studio import StudioPlan
from rtsep.errors import RtsepError
from rtsep.files.encoding import check_suffix
from rtsep.files.exporting import Export, Output, open_for, save_mix, save_sources
from rtsep.files.presets import save_preset
from rtsep.files.remixes import SUFFIX, Remix, save_remix
from rtsep.files.writing import check_destination
from rtsep.session.analysis import analysis_of, fitted, inactive_sources
from rtsep.session.events import Saved
from rtsep.session.history import State
from rtsep.session.song import Song
from rtsep.session.tasks import Task

PRESET_SUFFIX = ".toml"


def save_state(path: Path, state: State, song: Song | None, plan: Plan | None) -> None:
    """What was set under another method is saved too, marked as inactive."""
    inactive = inactive_sources(state.settings, plan)
    if path.suffix.lower() == PRESET_SUFFIX:
        save_preset(path, state.settings, inactive=inactive)
    elif song and path.suffix.lower() == SUFFIX:
        playing = state.semitones, state.tempo, state.loop
        save_remix(path, Remix(song.path, state.settings, *playing, inactive))
    else:
        kinds = f"{SUFFIX} for a remix, or " if song else ""
        raise RtsepError(
            f"Cannot save {path}. End its name with {kinds}{PRESET_SUFFIX} for a preset."
        )


def export(
    song: Song,
    state: State,
    plan: Plan | None,
    path: Path,
    output: Output,
    sources: bool,
    task: Task,
) -> Saved:
    """Worker's thread. Without a `plan`, it makes its own."""
    analysis, plan = analysis_of(state.settings), None if isinstance(plan, StudioPlan) else plan
    with open_for(song.path, analysis) as file:
        job = Export(file, analysis, lambda _, share: task.progress(share), task.announce)
        said = plan.notes if plan else []
        job.plan = plan or job.make_plan()
        job.settings = fitted(state.settings, job.plan)
        if sources:
            report = save_sources(job, output, path)
        else:
            report = save_mix(
                job, replace(output, semitones=state.semitones, tempo=state.tempo), path
            )
    notes = tuple(note for note in report["notes"] if note not in said)
    return Saved(tuple(map(Path, report["outputs"])), notes)


def check_recording(path: Path, inputs: list[Path], *, force: bool) -> bool:
    """Return whether `path` is a folder, for each source."""
    if path.suffix and not path.is_dir():
        check_suffix(path)
        check_destination(path, force=force, inputs=inputs)
        return False
    if os.path.lexists(path) and (not path.is_dir() or (any(path.iterdir()) and not force)):
        raise RtsepError(f"{path} already exists. Choose an empty folder, or add --force.")
    if any(each.resolve().parent == path.resolve() for each in inputs):
        raise RtsepError(
            f"{path} holds the input, which a source could replace. Choose another folder."
        )
    return True
