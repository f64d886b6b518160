"""An instrument's model, for `bayes`, from a folder of isolated notes."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rtsep.dsp.samples import Audio
from rtsep.errors import RtsepError
from rtsep.files.naming import find_inputs, safe_name
from rtsep.files.reading import AudioFile, UnreadableError
from rtsep.files.writing import check_destination, replacing
from rtsep.methods.whole.bayes.instruments import SUFFIX, instrument_names, user_folder
from rtsep.methods.whole.bayes.learning import (
    LONGEST_NOTE_SECONDS,
    Sample,
    learn_instrument,
    measure_sample,
)
from rtsep.methods.whole.bayes.model import HIGHEST_PITCH, LOWEST_PITCH, instrument_to_bytes
from rtsep.methods.whole.tape import record_tape

__all__ = ["instrument_names", "learn_from_folder", "pitch_in_name"]

_NOTE_NAME = re.compile(r"(?<![a-z\d])([a-g])([#♯sb♭]?)(\d)(?!\d)", re.IGNORECASE)
_NUMBER = re.compile(r"(?:^|(?<=[\W_])|(?<=midi))\d{2,3}(?![^\W_])", re.IGNORECASE)
_SEMITONES = {"c": 0, "d": 2, "e": 4, "f": 5, "g": 7, "a": 9, "b": 11}
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "s": 1, "b": -1, "♭": -1}


def pitch_in_name(stem: str) -> int | None:
    """The one pitch that a name gives, as C4 is 60. A note's name counts before a number."""
    named = {
        12 * (int(octave) + 1) + _SEMITONES[letter.lower()] + _ACCIDENTALS[accidental.lower()]
        for letter, accidental, octave in _NOTE_NAME.findall(stem)
    }
    pitches = named or set(map(int, _NUMBER.findall(stem)))
    pitches = {pitch for pitch in pitches if LOWEST_PITCH <= pitch <= HIGHEST_PITCH}
    return pitches.pop() if len(pitches) == 1 else None


def _opening(file: AudioFile) -> Iterator[Audio]:
    frames = 0
    for block in file.blocks():
        yield block
        frames += len(block)
        if frames > LONGEST_NOTE_SECONDS * file.sample_rate:
            return


def _measure(path: Path, say: Callable[[object], None]) -> Sample:
    with AudioFile(path) as file:
        tape = record_tape(file.sample_rate, _opening(file))
    named = pitch_in_name(path.stem)
    try:
        sample = measure_sample(tape, named)
    except RtsepError as error:
        raise UnreadableError(f"Cannot learn from {path}: {error}. Give one held note.") from None
    for note in file.notes:
        say(f"{path}: {note}")
    if named not in (None, sample.pitch):
        say(f"{path} is named as pitch {named} but sounds as {sample.pitch}, which is used.")
    return sample


def _destination(name: str, out: Path | None) -> Path:
    if out:
        return out
    if name != safe_name(name).strip() or name.startswith((".", "-")) or "," in name:
        raise RtsepError(
            f"{name!r} cannot name an instrument. Use letters, digits and dashes, as in bass-flute."
        )
    return user_folder() / f"{name}{SUFFIX}"


def learn_from_folder(
    name: str, folder: Path, out: Path | None, force: bool, say: Callable[[object], None]
) -> dict[str, Any]:
    """`say` takes a sentence, or the error of a file that is skipped. Return a report."""
    destination = _destination(name, out)
    if not folder.is_dir():
        raise RtsepError(f"{folder} is not a folder. Give one that has a file for each note.")
    paths = [path for path, _ in find_inputs([folder])]
    check_destination(destination, force=force, inputs=paths)
    samples, skipped = {}, []
    for path in paths:
        try:
            samples[path] = _measure(path, say)
        except UnreadableError as error:
            say(error)
            skipped.append(str(path))
    if not samples:
        raise RtsepError(f"No file in {folder} holds a usable note, so nothing was saved.")
    instrument = learn_instrument(name, list(samples.values()))
    with replacing(destination) as file:
        file.write(instrument_to_bytes(instrument))
    return {
        "name": name,
        "path": str(destination),
        "pitches": instrument.pitches.tolist(),
        "voices": instrument.voices,
        "files": {str(path): sample.pitch for path, sample in samples.items()},
        "skipped": skipped,
    }
