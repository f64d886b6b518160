"""Times plain text against a voice: the likeliest path through its letters (CTC alignment)."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsep.errors import RtsepError
from rtsep.files.lyrics.words import Line, Lyrics, Syllable, in_order, line_of, split_words
from rtsep.karaoke.speech import STEP_SECONDS, Letters

MAX_LETTERS = 8000
_FLOOR = -12.0  # No letter is ruled out: singers bend their vowels, and texts have mistakes.
_UNLISTED_COST = 3.0  # Of a letter between lines, which the text does not have.
_SILENT_LETTER_COST, _PAUSE_IN_WORD_COST, _PAUSE_IN_LINE_COST = 4.0, 0.15, 0.05  # Each step.
_SUNG_DB, _SILENT_DB = -18, -30
_LONGEST_HOLD_SECONDS = 8
_LONGEST_LINE, _BREATH_SECONDS = 40, 1.2
_SLACK_SECONDS = 1.0  # By how much a line's own time may be wrong.
_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


class _Word(NamedTuple):
    row: int
    text: str
    first: int  # Its letters' states.
    last: int


def _spelling(word: str, symbols: dict[str, int]) -> list[int]:
    """Letters that the model lacks are written as they sound, in Latin ones."""
    from anyascii import anyascii

    word = re.sub("[0-9]", lambda digit: _DIGITS[int(digit[0])], word.casefold())
    letters = "".join(c if c in symbols else anyascii(c).lower() for c in word).strip("' ")
    return [symbols[c] for c in letters if c in symbols and (c.isalpha() or c == "'")]


def _scores(letters: Letters, levels: NDArray[np.float64]) -> NDArray[np.float32]:
    """Each symbol's, and then those of a blank in a word, in a line, and between lines."""
    silence = np.clip((_SUNG_DB - levels) / (_SUNG_DB - _SILENT_DB), 0, 1)
    blank = np.maximum(letters.log_odds[:, letters.symbols["_"]], np.float32(_FLOOR))
    blank = blank * (1 - silence)  # Whatever the model hears in a silence is the band.
    heard = np.maximum(letters.log_odds, _FLOOR) - _SILENT_LETTER_COST * silence[:, None]
    blanks = (
        blank - _PAUSE_IN_WORD_COST * silence,
        blank - _PAUSE_IN_LINE_COST * silence,
        np.maximum(blank, -_UNLISTED_COST),
    )
    return np.column_stack([heard, *blanks]).astype(np.float32)


def _states(rows: Sequence[str], letters: Letters) -> tuple[list[int], list[_Word]]:
    """Each state's column of the scores. Blanks and letters take turns."""
    in_word, in_line, between_lines = letters.log_odds.shape[1] + np.arange(3)
    states, words, symbols = [between_lines], [], letters.symbols
    for number, row in enumerate(rows):
        for text in split_words(row):
            spelling, first = _spelling(text, symbols), len(states)
            for symbol in spelling:
                states += [symbol, in_word]
            words.append(_Word(number, text, first, len(states) - 2))
            if spelling:
                states[-1] = in_line
                states += [symbols[" "], in_line] if " " in symbols else []
        states[-1] = between_lines
    return states, words


def _bounds(words: list[_Word], starts: Sequence[float], steps: int) -> NDArray[np.intp]:
    """The first and last state at each step, if each line is sung before the next starts."""
    firsts = [min(w.first for w in words if w.row == row) for row in range(len(starts))]
    blanks = np.array([*firsts, words[-1].last + 4]) - 1  # The one before each line, and the last.
    seconds = np.arange(steps) * STEP_SECONDS
    ended = np.searchsorted(starts[1:], seconds - _SLACK_SECONDS)
    begun = np.searchsorted(starts, seconds + _SLACK_SECONDS)
    return np.column_stack([blanks[ended], blanks[begun]])


def _best_path(
    scores: NDArray[np.float32], states: list[int], bounds: NDArray[np.intp] | None
) -> NDArray[np.intp]:
    """The state at each step. A blank may be leapt, unless it parts a letter from its double."""
    columns, count = np.array(states), len(states)
    leap_cost = np.full(count, -np.inf, np.float32)
    leap_cost[3::2] = np.where(columns[3::2] != columns[1:-2:2], 0, -np.inf)
    best = np.full(count + 2, -np.inf, np.float32)
    best[2] = 0
    moved = np.empty((len(scores), 2, -(-count // 8)), np.uint8)  # As bits: a long song has many.
    for step, row in enumerate(scores):
        stay, advance, leap = best[2:], best[1:-1], best[:-2] + leap_cost
        nearer = np.maximum(stay, advance)
        moved[step] = np.packbits(advance > stay), np.packbits(leap > nearer)
        best[2:] = np.maximum(nearer, leap) + row[columns]
        if bounds is not None:
            best[: 2 + bounds[step, 0]] = best[3 + bounds[step, 1] :] = -np.inf
    state = count - 1 - int(best[-2] > best[-1])
    if not np.isfinite(best[state + 2]):
        raise RtsepError("The text is too long for the song. Check that it is this song's.")
    path = np.empty(len(scores), np.intp)
    for step in reversed(range(len(scores))):
        path[step] = state
        advanced, leapt = moved[step, :, state // 8] >> (7 - state % 8) & 1
        state -= 2 if leapt else int(advanced)
    return path


def check_text(rows: Sequence[str]) -> None:
    if not any(c.isalnum() for row in rows for c in row):
        raise RtsepError("The text has no words to time.")
    if sum(c.isalnum() for row in rows for c in row) > MAX_LETTERS:
        raise RtsepError(f"The text has more than the limit of {MAX_LETTERS} letters.")


def _timed_rows(
    rows: Sequence[str], letters: Letters, row_seconds: Sequence[float] = ()
) -> list[Line | None]:
    check_text(rows)
    levels = letters.levels_db
    if not (levels > _SUNG_DB).any():
        raise RtsepError("No voice was heard in the song, so its words cannot be timed.")
    around = np.convolve(10 ** (levels / 10), np.ones(5) / 5)[2:-2]  # Consonants are quiet.
    levels = 10 * np.log10(around)
    states, words = _states(rows, letters)
    bounds = _bounds(words, row_seconds, len(levels)) if row_seconds else None
    path = _best_path(_scores(letters, levels), states, bounds)
    starts = np.searchsorted(path, [word.first for word in words])
    phrases: list[list[Syllable]] = [[] for _ in rows]
    for word, start, following in zip(words, starts, [*starts[1:], len(path)], strict=True):
        stop = max(start, int(np.searchsorted(path, word.last, "right")))
        limit = min(following, stop + round(_LONGEST_HOLD_SECONDS / STEP_SECONDS))
        while stop < limit and levels[stop] > _SUNG_DB:  # A note outlasts its letters.
            stop += 1
        phrases[word.row].append(
            Syllable(int(start) * STEP_SECONDS, int(stop) * STEP_SECONDS, word.text)
        )
    return list(map(line_of, phrases))


def align(rows: Sequence[str], letters: Letters) -> Lyrics:
    """`rows` are the lines as they are sung, with every repeat written out."""
    lines = filter(None, _timed_rows(rows, letters))
    return Lyrics(in_order([line for line in lines if any(map(str.isalnum, line.text))]))


def refine(lyrics: Lyrics, letters: Letters) -> Lyrics:
    """Time the words of timed lines. Each line stays near its own time, and keeps its part."""
    lines = [line for line in lyrics.lines if not line.is_backing]
    rows = [line.text.partition("\n")[0] for line in lines]
    timed = _timed_rows(rows, letters, [line.seconds for line in lines])
    result = [line for line in lyrics.lines if line.is_backing]
    for line, row, new in zip(lines, rows, timed, strict=True):
        if new and any(map(str.isalnum, row)):
            line = replace(new, text=new.text + line.text.removeprefix(row), part=line.part)
        result.append(line)
    return replace(lyrics, lines=in_order(result))


def _broken(words: Sequence[Syllable]) -> list[Sequence[Syllable]]:
    lengths = np.cumsum([len(word.text) for word in words])
    pauses = np.array([b.seconds - a.end for a, b in pairwise(words)])
    if len(words) < 2 or (lengths[-1] <= _LONGEST_LINE and pauses.max() < _BREATH_SECONDS):
        return [words]
    merits = [
        0.5 * (b.seconds - a.seconds)
        + (not a.text.rstrip()[-1].isalnum())
        + 0.7 * (b.text[0].isupper() and not b.text.startswith(("I ", "I'")))
        for a, b in pairwise(words)
    ]
    shorter = np.minimum(lengths[:-1], lengths[-1] - lengths[:-1])
    cut = 1 + int(np.argmax(pauses + merits + np.minimum(shorter, 16) / 10))
    return _broken(words[:cut]) + _broken(words[cut:])


def in_short_lines(lyrics: Lyrics) -> Lyrics:
    """Break running text where a singer would: at breaths, long notes and punctuation."""
    phrases = (phrase for line in lyrics.lines for phrase in _broken(line.syllables))
    return Lyrics(in_order([line for line in map(line_of, phrases) if line]))
