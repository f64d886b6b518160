"""Makes a grid from a person's taps."""

from collections.abc import Sequence

import numpy as np

from rtsep.music.grid import FASTEST_BPM, SLOWEST_BPM, Grid
from rtsep.music.tracking import Evidence, fit_grid, grid_on

FEWEST_TAPS = 3

_MOST_TAPS = 32
_TEMPO_SLACK = 1.12  # Nobody taps further than this from the tempo that they mean.


def with_tap(taps: Sequence[float], seconds: float) -> tuple[float, ...]:
    """Add a tap to a run. A pause, a jump or a sudden change of pace starts a new run."""
    if not taps or not 60 / FASTEST_BPM <= seconds - taps[-1] <= 60 / SLOWEST_BPM:
        return (seconds,)
    if len(taps) > 1:
        pace = (seconds - taps[-1]) / ((taps[-1] - taps[0]) / (len(taps) - 1))
        if not 0.7 < pace < 1.4:
            return (seconds,) if pace > 1 else (taps[-1], seconds)
    # Four go at a time, so that the first that is kept still starts a bar.
    return (*taps[4 if len(taps) == _MOST_TAPS else 0 :], seconds)


def steady_grid(taps: Sequence[float], seconds: float, before: Grid) -> Grid:
    """Make the even grid that fits the taps best. The first tap starts a bar."""
    period, first = np.polyfit(np.arange(len(taps)), taps, 1)
    bpm = min(max(round(60 / float(period), 1), SLOWEST_BPM), FASTEST_BPM)
    return Grid.steady(
        bpm,
        seconds,
        downbeat_seconds=float(first),
        beats_per_bar=before.beats_per_bar,
        key=before.key,
    )


def tapped_grid(taps: Sequence[float], evidence: Evidence, before: Grid) -> Grid:
    """Find the song's own beats at about the tapped tempo, or else trust the taps alone.

    A few taps are far too rough to stay in time for a whole song.
    """
    steady = steady_grid(taps, evidence.seconds, before)
    bpm = steady.bpm_at(0)
    found = fit_grid(evidence, bpm / _TEMPO_SLACK, bpm * _TEMPO_SLACK)
    if not found.beats and before.bpm and abs(np.log(bpm / before.bpm / 2)) < np.log(_TEMPO_SLACK):
        found = before.doubled()  # The network has heard nothing on every other tap.
    if not found.beats:
        return steady
    beats = np.array([found.seconds_to_beat(tap) for tap in taps])
    agreement = np.exp(2j * np.pi * beats).mean()
    if abs(agreement) < 0.7:
        return steady
    if agreement.real < 0:  # The taps fall between the beats that were found.
        offbeats = np.array([found.beat_to_seconds(n - 0.5) for n in range(len(found.beats) + 1)])
        found = grid_on(offbeats[offbeats < evidence.seconds - 0.02], evidence)
    return found.with_key(before.key)
