"""The names of musical keys, such as "F# minor"."""

import re

from rtsep.errors import RtsepError

MAJOR_TONICS = ("C", "Db", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")
MINOR_TONICS = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "G#", "A", "Bb", "B")
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "b": -1, "♭": -1}
_NAMED = re.compile(r"([A-Ga-g])([#♯b♭]?)(\s*(?i:m|min|minor|maj|major|moll|dur)?)")
_NUMBERED = re.compile(r"(\d{1,2})([ABabdm])")  # Camelot and Open Key go round by fifths.


def key_name(tonic: int, *, minor: bool) -> str:
    """Name the key whose tonic lies `tonic` semitones above C."""
    return f"{MINOR_TONICS[tonic % 12]} minor" if minor else f"{MAJOR_TONICS[tonic % 12]} major"


KEYS = tuple(key_name(tonic, minor=minor) for minor in (False, True) for tonic in range(12))


def is_key(text: str) -> bool:
    return bool(_NAMED.fullmatch(text.strip()))


def parse_key(key: object) -> tuple[int, bool]:
    """Return the tonic in semitones above C, and whether the key is minor.

    It takes names as people type them: "F# minor", "f#m", "Bb" or "E♭ maj".
    """
    match = _NAMED.fullmatch(key.strip()) if isinstance(key, str) else None
    if not match:
        raise RtsepError(f'Name the key like "F# minor" or "Bb major", not {key!r}.')
    letter, accidental, mode = match.groups()
    minor = mode.strip() == "m" or mode.strip().lower() in ("min", "minor", "moll")
    return (MAJOR_TONICS.index(letter.upper()) + _ACCIDENTALS[accidental]) % 12, minor


def semitones_between(key: str, target: str) -> int:
    """Return the smallest key change, from -6 to 5, that takes `key` to `target`.

    A key change cannot turn major into minor. So a target in the other mode stands for its
    relative key, which has the same notes.
    """
    (tonic, minor), (target_tonic, target_minor) = parse_key(key), parse_key(target)
    if minor != target_minor:
        target_tonic += 3 if target_minor else -3
    return (target_tonic - tonic + 6) % 12 - 6


def transposed_key(key: str, semitones: float) -> str | None:
    """Transpose a key's name, in the notation that it came in.

    Return None if the notation is unknown, or if the result lies between two keys.
    """
    if semitones % 1:
        return None
    if match := _NUMBERED.fullmatch(key.strip()):
        number = (int(match[1]) - 1 + 7 * int(semitones)) % 12 + 1
        return f"{number:0{2 if match[1][0] == '0' else 1}}{match[2]}"
    if match := _NAMED.fullmatch(key.strip()):
        tonic, minor = parse_key(key)
        name = (MINOR_TONICS if minor else MAJOR_TONICS)[(tonic + int(semitones)) % 12]
        return (name.lower() if match[1].islower() else name) + match[3]
    return None
