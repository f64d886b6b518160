"""Explains the onsets as a mixture: a cluster at each source's position, over an even background.

An onset at distance d from a source (0 on it, 2 opposite) has a density of 1 / (d + a little).
That tail is heavy enough to hold most of a source's own reflections.
"""

import numpy as np

from rtsep.dsp.fastmath import clamp, copy, exp, fill, larger, log, smaller, total
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, zeros
from rtsep.locate import head
from rtsep.locate.delay_votes import MAX_DELAY_SECONDS
from rtsep.locate.onsets import Onsets
from rtsep.locate.scene import MAX_POSITIONS

CANDIDATE = MAX_POSITIONS
"""After the sources' slots comes one for a position that is on trial."""
BACKGROUND = CANDIDATE + 1

_CORE = f32(0.004)  # The distance at which the density halves: 2.6° of angle.
_CORE_AROUND_HEAD = f32(0.1)  # No real head fits the model at every frequency.
_SEARCH_CORE = f32(0.025)  # Wider, for what is only roughly placed.
_SPACED_SECONDS = f32(3e-5)  # A delay that shows the microphones to be apart: 1 cm.
_MOST_COHERENCE = f32(0.9)
_CLEAR_DISTANCE = f32(0.05)
_CELL_WIDTH, _CELL_FLOOR_HZ = 0.06, 150  # A cell is about a semitone, but never under 9 Hz.
_LEAST_CROWD, _CROWD_EXPONENT = f32(0.003), f32(-0.8)  # The first is a share of all onsets.
_CELL_TILT = f32(-0.011)  # From each cell to the next. A bass has few cells, and must be found.
_RECENT_BONUS, _RECENT_SHARE = f32(3), 1 / 6  # It fades over this share of the onsets' memory.


class Bearings(State):
    onsets: Onsets
    size: int  # How many of the onsets are in use.
    spaced: int  # Whether the microphones are apart.
    around_head: int  # Whether a head is between them. Then a source's delay gives its angle.
    inverted: int
    core: float
    active: Ints  # These by slot.
    angle: Floats
    delay_seconds: Floats
    shares: Floats  # Of the onsets, with the background's last.
    trial_shares: Floats
    cell_of_bin: Ints
    votes: Floats  # By cell: what each of its onsets counts for.
    weight: Floats  # These by onset. The weights add up to 1.
    coherence: Floats
    stretch: Floats
    phase_hz: Floats  # Turns of phase for each second of delay.
    density: Floats2  # (slot, onset)
    mixed: Floats
    turned: Floats2  # For one delay: what is in phase with it, what is ahead, and the coherence.


def make_bearings(onsets: Onsets) -> Bearings:
    capacity = len(onsets.hz)
    hz = np.arange(len(onsets.tilt)) * onsets.bin_hz
    cells = (np.log1p(hz / _CELL_FLOOR_HZ) / _CELL_WIDTH).astype(np.int64)
    return Bearings(
        onsets=onsets,
        core=_CORE,
        cell_of_bin=cells,
        votes=zeros(cells[-1] + 1),
        active=np.zeros(BACKGROUND, np.int64),
        density=zeros(BACKGROUND, capacity),
        turned=zeros(3, capacity),
        **{name: zeros(BACKGROUND) for name in ("angle", "delay_seconds")},
        **{name: zeros(BACKGROUND + 1) for name in ("shares", "trial_shares")},
        phase_hz=zeros(capacity),
        **{name: zeros(capacity) for name in ("weight", "coherence", "stretch", "mixed")},
    )


@inline
def cos_sin(turns: float) -> tuple[float, float]:
    """Of a phase in whole turns, to 1e-5, in a form that vectorises."""
    half = f32(np.pi) * (turns - np.floor(turns + f32(0.5)))
    h = half * half
    sine = half * (
        f32(0.9999966) + h * (f32(-0.1666483) + h * (f32(8.3063e-3) - h * f32(1.836e-4)))
    )
    cosine = f32(0.9999933) + h * (f32(-0.4999124) + h * (f32(0.0414877) - h * f32(1.2712e-3)))
    return f32(1) - f32(2) * sine * sine, f32(2) * sine * cosine


@inline
def _favour_recent(onsets: Onsets, weight: Floats) -> None:
    """So that a newcomer need not outvote the whole past. It grows as the memory fills."""
    filled = min(f32(onsets.steps / onsets.memory_steps), f32(1))
    bonus, per_step = _RECENT_BONUS * filled**4, f32(-1 / (_RECENT_SHARE * onsets.memory_steps))
    for index in range(len(weight)):
        age = f32(np.int32(onsets.steps - onsets.step[index]))
        weight[index] *= f32(1) + bonus * exp(larger(per_step * age, f32(-20)))


@inline
def _weigh(bearings: Bearings) -> None:
    """A room moves each frequency by its own fixed amount, so hearing one again proves little.

    A crowded cell's onsets share little more than one vote. So it takes agreement across
    frequencies to make a source.
    """
    onsets, votes, cell_of_bin = bearings.onsets, bearings.votes, bearings.cell_of_bin
    given, weight = onsets.direction[0, : bearings.size], bearings.weight[: bearings.size]
    per_hz = f32(1) / onsets.bin_hz
    fill(votes, _LEAST_CROWD * total(given) + f32(1e-9))
    for index in range(len(given)):
        votes[cell_of_bin[int(onsets.hz[index] * per_hz + f32(0.5))]] += given[index]
    for cell in range(len(votes)):
        votes[cell] = exp(_CROWD_EXPONENT * log(votes[cell]) + _CELL_TILT * f32(cell))
    for index in range(len(given)):
        weight[index] = given[index] * votes[cell_of_bin[int(onsets.hz[index] * per_hz + f32(0.5))]]
    _favour_recent(onsets, weight)
    scale = f32(1) / (total(weight) + f32(1e-9))
    for index in range(len(weight)):
        weight[index] *= scale


@kernel
def take_onsets(bearings: Bearings, coherence: Floats) -> None:
    """Start on the onsets that there are now. `coherence` is the mix's, by bin. Audio thread.

    Between spaced microphones all low sound is nearly in phase, and would pass for a source in the
    centre. So distances are stretched there, until diffuse sound is spread evenly.
    """
    onsets = bearings.onsets
    size = bearings.size = onsets.count
    _weigh(bearings)
    bearings.around_head = head.sounds_like_a_head(
        onsets, bearings.weight[:size], bearings.around_head != 0
    )
    bearings.core = _CORE_AROUND_HEAD if bearings.around_head else _CORE
    spaced = bearings.around_head != 0
    for slot in range(MAX_POSITIONS):
        lag = abs(bearings.delay_seconds[slot]) * np.sin(f32(2) * bearings.angle[slot])
        spaced |= bearings.active[slot] != 0 and lag > _SPACED_SECONDS
    bearings.spaced = spaced
    most, per_hz = _MOST_COHERENCE if spaced else f32(0), f32(1) / onsets.bin_hz
    for index in range(size):
        k = min(int(onsets.hz[index] * per_hz), len(coherence) - 1)
        bearings.coherence[index] = most * coherence[k]
    for index in range(size):
        here = bearings.coherence[index]
        bearings.stretch[index] = (f32(1) - here * here) / (
            f32(1) - here * onsets.direction[2, index]
        )
    for index in range(size):
        hz = onsets.hz[index]
        bearings.phase_hz[index] = head.turns_per_second(hz) if bearings.around_head else hz


@kernel
def turn(bearings: Bearings, delay_seconds: float) -> None:
    """Take a delay off every onset, and a head's shadow that goes with it. Audio thread."""
    hz, direction, turned = bearings.phase_hz, bearings.onsets.direction, bearings.turned
    re, im, offset = direction[2], direction[3], f32(0.5) * f32(bearings.inverted)
    in_phase, ahead, coherence = turned[0], turned[1], turned[2]
    for index in range(bearings.size):
        coherence[index], ahead[index] = cos_sin(hz[index] * delay_seconds + offset)
    for index in range(bearings.size):
        cosine, sine = coherence[index], ahead[index]
        in_phase[index] = cosine * re[index] + sine * im[index]
        ahead[index] = cosine * im[index] - sine * re[index]
    for index in range(bearings.size):
        coherence[index] *= bearings.coherence[index]
    hz, level = bearings.onsets.hz, direction[1]
    for index in range(bearings.size if bearings.around_head else 0):
        shadow = head.shadow(hz[index], delay_seconds)
        cross = np.sqrt(f32(1) - shadow * shadow)
        in_phase[index] = cross * in_phase[index] + shadow * level[index]
        coherence[index] *= cross


@inline
def _aim(bearings: Bearings, angle: float) -> tuple[float, float]:
    """The cosine and sine of twice what is left of an angle after `turn`."""
    if bearings.around_head:
        return f32(0), f32(1)
    return np.cos(f32(2) * angle), np.sin(f32(2) * angle)


@inline
def _density_scale(bearings: Bearings) -> float:
    """Makes a source's mean density 1, as the background's is."""
    return f32(2) / np.log(f32(1) + f32(2) / bearings.core)


@inline
def _rows(bearings: Bearings) -> tuple[Floats, Floats, Floats, Floats]:
    return bearings.onsets.direction[1], bearings.turned[0], bearings.turned[2], bearings.stretch


@inline
def _nearness(
    rows: tuple[Floats, Floats, Floats, Floats], index: int, cos2: float, sin2: float, core: float
) -> float:
    """1 / (distance + core), for the delay that was last taken off."""
    level, in_phase, coherence, stretch = rows
    room = f32(1) - sin2 * coherence[index]
    miss = abs(f32(1) - cos2 * level[index] - sin2 * in_phase[index])
    return room / (core * room + miss * stretch[index])


@kernel
def measure(bearings: Bearings, slot: int) -> None:
    """Find a source's density at each onset. Audio thread."""
    turn(bearings, bearings.delay_seconds[slot])
    density, rows, core = bearings.density[slot], _rows(bearings), bearings.core
    (cos2, sin2), scale = _aim(bearings, bearings.angle[slot]), _density_scale(bearings)
    for index in range(bearings.size):
        density[index] = scale * _nearness(rows, index, cos2, sin2, core)


@kernel
def _add_up(bearings: Bearings, shares: Floats) -> None:
    mixed = bearings.mixed[: bearings.size]
    fill(mixed, shares[BACKGROUND])
    for slot in range(BACKGROUND):
        share, density = shares[slot], bearings.density[slot]
        for index in range(len(mixed) if share > 0 else 0):
            mixed[index] += share * density[index]


@kernel
def fit_shares(bearings: Bearings, shares: Floats, updates: int) -> None:
    """Improve `shares`, and leave in `mixed` each onset's weight over its density. Audio thread."""
    mixed = bearings.mixed[: bearings.size]
    for slot in range(BACKGROUND):
        shares[slot] = max(shares[slot], f32(0.01)) if bearings.active[slot] else f32(0)
    shares[BACKGROUND] = max(shares[BACKGROUND], f32(0.01))
    for _ in range(updates):
        _add_up(bearings, shares)
        for index in range(len(mixed)):
            mixed[index] = bearings.weight[index] / mixed[index]
        shares[BACKGROUND] *= total(mixed)
        for slot in range(BACKGROUND):
            claim, density = f32(0), bearings.density[slot]
            for index in range(len(mixed) if shares[slot] > 0 else 0):
                claim += mixed[index] * density[index]
            shares[slot] *= claim


@kernel
def likelihood(bearings: Bearings) -> float:
    """The onsets' mean log density under the active sources, at their best shares. Audio thread."""
    copy(bearings.shares, bearings.trial_shares)
    fit_shares(bearings, bearings.trial_shares, 4)
    _add_up(bearings, bearings.trial_shares)
    result, weight, mixed = f32(0), bearings.weight, bearings.mixed
    for index in range(bearings.size):
        result += weight[index] * log(mixed[index])
    return result


@kernel
def promise(bearings: Bearings, angle: float) -> float:
    """How much a source here would add. Call `fit_shares` and `turn` first. Audio thread."""
    (cos2, sin2), result = _aim(bearings, angle), f32(0)
    rows, unexplained, core = _rows(bearings), bearings.mixed, max(_SEARCH_CORE, bearings.core)
    for index in range(bearings.size):
        result += unexplained[index] * _nearness(rows, index, cos2, sin2, core)
    return result


@kernel
def centre(bearings: Bearings, slot: int) -> None:
    """Move a source towards the middle of its onsets. Call `fit_shares` first. Audio thread."""
    delay, (cos2, sin2) = bearings.delay_seconds[slot], _aim(bearings, bearings.angle[slot])
    turn(bearings, delay)
    rows, density, core = _rows(bearings), bearings.density[slot], max(_SEARCH_CORE, bearings.core)
    hz, ahead, mixed = bearings.phase_hz, bearings.turned[1], bearings.mixed
    level = in_phase = pull = stiffness = f32(0)
    for index in range(bearings.size):
        weight = mixed[index] * density[index] * _nearness(rows, index, cos2, sin2, core)
        level, in_phase = level + weight * rows[0][index], in_phase + weight * rows[1][index]
        pull += weight * hz[index] * ahead[index]
        stiffness += weight * hz[index] * hz[index]
    bearings.angle[slot] = f32(0.5) * np.arctan2(max(in_phase, f32(0)), level)
    if delay != 0 or bearings.spaced:
        delay += pull / (f32(2 * np.pi) * stiffness + f32(1e-9))
        bearings.delay_seconds[slot] = clamp(delay, -f32(MAX_DELAY_SECONDS), f32(MAX_DELAY_SECONDS))
    if bearings.around_head:
        bearings.angle[slot] = head.angle_at(bearings.delay_seconds[slot])
    measure(bearings, slot)


@kernel
def clarity(bearings: Bearings) -> float:
    """Roughly, the share of the onsets that lie on a source: 1 when dry. Audio thread."""
    nearest, result = bearings.mixed[: bearings.size], f32(0)
    scale, core = _density_scale(bearings), bearings.core
    fill(nearest, f32(2))
    for slot in range(MAX_POSITIONS):
        density = bearings.density[slot]
        for index in range(len(nearest) if bearings.active[slot] else 0):
            nearest[index] = smaller(nearest[index], scale / density[index] - core)
    for index in range(len(nearest)):
        result += bearings.weight[index] * _CLEAR_DISTANCE / (_CLEAR_DISTANCE + nearest[index])
    return result
