"""A sound check that is made ahead of time, and saved as a preset."""

from pathlib import Path

import numpy as np

from rtsep.engine.settings import check_learnt_name
from rtsep.errors import RtsepError, check_number
from rtsep.files.reading import AudioFile
from rtsep.files.writing import check_destination
from rtsep.locate.learnt import LearntSource
from rtsep.locate.sound_check import learn
from rtsep.session.saving import PRESET_SUFFIX

_LONGEST_SECONDS = 60  # More of a file would add nothing.


def check_listening_seconds(seconds: float) -> float:
    return check_number("The seconds to listen for", seconds, 1, _LONGEST_SECONDS)


def check_sound_check(names: list[str], seconds: float, preset: Path, *, force: bool) -> None:
    """Raise now for what would fail only after everybody has played."""
    for index, name in enumerate(names):
        check_learnt_name(name, names[:index])
    check_listening_seconds(seconds)
    if preset.suffix.lower() != PRESET_SUFFIX:
        raise RtsepError(f"Cannot save {preset}. End its name with {PRESET_SUFFIX}, for a preset.")
    check_destination(preset, force=force, inputs=[])


def learn_from_file(name: str, path: Path) -> LearntSource:
    blocks, frames = [np.zeros((0, 2), np.float32)], 0
    with AudioFile(path) as file:
        for block in file.blocks():
            blocks.append(block.copy())
            if (frames := frames + len(block)) > _LONGEST_SECONDS * file.sample_rate:
                break
    return learn(np.concatenate(blocks), file.sample_rate, name)
