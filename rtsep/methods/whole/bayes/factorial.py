"""The factorial state model (eq. 12): each hop's notes, by adding or removing one at a time."""

from collections.abc import Callable

import numpy as np

from rtsep.dsp.kernel import entry, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, Ints2, f32, zeros
from rtsep.methods.whole.bayes.mixture import MOST_NOTES, NO_NOTE, Mixture, fit_notes
from rtsep.methods.whole.bayes.spectra import Array

_NOTE_COST = 3.2
"""log(Z / (1 - Z)), with the paper's Z of 0.96."""
_NEW_NOTE_LOG_POWER = -3.0
_HOPELESS = 2.0  # A note that fits this much worse than silence is not tried with others.
_HOPS_AT_ONCE = 32


@kernel
def _try_jump(mixture: Mixture, hop: int, rows: Ints, log_powers: Floats, row: int) -> int:
    """Put on trial the notes in `rows`, with `row` removed if it is there, or else added."""
    count, present = 0, False
    for note in range(MOST_NOTES):
        if rows[note] == row:
            present = True
        elif rows[note] != NO_NOTE:
            mixture.rows[count], mixture.log_powers[count] = rows[note], log_powers[note]
            count += 1
    if not present and row != NO_NOTE:
        mixture.rows[count], mixture.log_powers[count] = row, f32(_NEW_NOTE_LOG_POWER)
        count += 1
    return count


@entry
def _jump(
    mixture: Mixture,
    hops: tuple[int, int],
    rows: Ints2,
    log_powers: Floats2,
    gains: Floats,
    most: int,
) -> None:
    for hop in range(hops[0], hops[1]):
        cost = fit_notes(mixture, hop, 0, 0)
        for jump in range(2 * most):
            best_row, best_cost = NO_NOTE, cost
            for row in range(len(gains)):
                if jump and gains[row] < -_HOPELESS:
                    continue
                count = _try_jump(mixture, hop, rows[hop], log_powers[hop], row)
                if count <= most:
                    trial = fit_notes(mixture, hop, count, 2) + f32(_NOTE_COST) * count
                    if not jump:
                        gains[row] = cost - trial
                    if trial < best_cost:
                        best_row, best_cost = row, trial
            if best_row == NO_NOTE:
                break
            count = _try_jump(mixture, hop, rows[hop], log_powers[hop], best_row)
            cost = min(best_cost, fit_notes(mixture, hop, count, 4) + f32(_NOTE_COST) * count)
            for note in range(MOST_NOTES):
                rows[hop, note] = mixture.rows[note] if note < count else NO_NOTE
                log_powers[hop, note] = mixture.log_powers[note]


def search_hops(
    mixture: Mixture, most_notes: int, pause: Callable[[], None]
) -> tuple[Array, Array]:
    """Return the rows that sound, and their log powers, both (hop, MOST_NOTES)."""
    hops = len(mixture.log_power)
    rows, log_powers = np.full((hops, MOST_NOTES), NO_NOTE), zeros(hops, MOST_NOTES)
    gains = zeros(len(mixture.spectra))
    for first in range(0, hops, _HOPS_AT_ONCE):
        span = first, min(first + _HOPS_AT_ONCE, hops)
        _jump(mixture, span, rows, log_powers, gains, min(most_notes, MOST_NOTES))
        pause()
    return rows, log_powers
