"""Transposes the name of a musical key, in the notation that it came in."""

import re

_MAJOR = ("C", "Db", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")
_MINOR = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "G#", "A", "Bb", "B")
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "b": -1, "♭": -1}
_NAMED = re.compile(r"([A-Ga-g])([#♯b♭]?)(\s*(?i:m|min|minor|maj|major|moll|dur)?)")
_NUMBERED = re.compile(r"(\d{1,2})([ABabdm])")  # Camelot and Open Key go round by fifths.


def transposed_key(key: str, semitones: float) -> str | None:
    """None if the notation is unknown, or the result lies between two keys."""
    if semitones % 1:
        return None
    if match := _NUMBERED.fullmatch(key.strip()):
        number = (int(match[1]) - 1 + 7 * int(semitones)) % 12 + 1
        return f"{number:0{2 if match[1][0] == '0' else 1}}{match[2]}"
    if match := _NAMED.fullmatch(key.strip()):
        letter, accidental, mode = match.groups()
        minor = mode.strip() == "m" or mode.strip().lower() in ("min", "minor", "moll")
        pitch = _MAJOR.index(letter.upper()) + _ACCIDENTALS[accidental] + int(semitones)
        name = (_MINOR if minor else _MAJOR)[pitch % 12]
        return (name.lower() if letter.islower() else name) + mode
    return None
