"""Each source's pitch, measured on its part of the mix, for people to read."""

from rtsep.dsp.framing import Framing
from rtsep.dsp.pitch import PitchFinder, find_pitch, make_pitch_finder
from rtsep.dsp.state import Floats2, State, f32, zeros
from rtsep.locate.scene import MAX_SOURCES, Scene, Stage

_INTERVAL_SECONDS = 0.046


class Notes(State):
    finder: PitchFinder
    every: int  # Hops between estimates for one source. The sources take turns.
    step: float
    power: Floats2  # Averaged over a few hops, which evens out the live window's leakage.


def make_notes(framing: Framing) -> Stage:
    finder = make_pitch_finder(framing)
    every = max(1, round(_INTERVAL_SECONDS / framing.hop_seconds))
    power = zeros(MAX_SOURCES, finder.bins)
    return Stage(_step, Notes(finder=finder, every=every, step=framing.step(0.025), power=power))


def _step(scene: Scene, notes: Notes) -> int:
    finder, step = notes.finder, notes.step
    for slot in range(MAX_SOURCES):
        if not scene.awake[slot]:
            continue
        part, power = scene.parts[slot], notes.power[slot]
        for k in range(len(power)):
            left = part[0, k] * part[0, k] + part[1, k] * part[1, k]
            power[k] += step * (left + part[2, k] * part[2, k] + part[3, k] * part[3, k] - power[k])
        if (scene.hops + slot) % notes.every == 0:
            find_pitch(finder, power)
            steady = abs(finder.hz - scene.pitch_hz[slot]) < f32(0.06) * finder.hz
            scene.pitch_hz[slot] = finder.hz
            scene.pitch_confidence[slot] = finder.confidence * (f32(1) if steady else f32(0.5))
    return 0
