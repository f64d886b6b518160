"""Takes the voices at the sides out of a stem, as a stem of their own, and leaves the lead.

The filter for stems runs on an inner scene, with one source in the centre and one at each side.
What fits none of the three stays with the lead, so muting the lead removes that too.
"""

from rtsep.dsp.dense import copy_rows
from rtsep.dsp.framing import Framing
from rtsep.dsp.state import State, zeros
from rtsep.dsp.stereo import pan_to_angle
from rtsep.locate.scene import Scene, Stage, make_scene
from rtsep.methods.streaming.split_filter import make_split_filter

VOICE_PANS = (-0.75, 0.0, 0.75)
_STEM, _LEFT, _CENTRE, _RIGHT = range(4)


class BackingVoices(State):
    stem: int
    slot: int  # Where the backing voices go.
    inner: Scene


def make_backing(
    framing: Framing, scene: Scene, stem: int, slot: int, fidelity: float
) -> list[Stage]:
    inner = make_scene(framing, 0, shared=(scene.spectra, zeros(4, 4, framing.bins)))
    inner.awake[_LEFT : _RIGHT + 1] = 1
    inner.angle[_LEFT : _RIGHT + 1] = [pan_to_angle(pan) for pan in VOICE_PANS]
    state = BackingVoices(stem=stem, slot=slot, inner=inner)
    splitting = make_split_filter(framing, _STEM, _LEFT, fidelity)._replace(scene=inner)
    return [Stage(_hand_in, state), splitting, Stage(_take_out, state)]


def _hand_in(scene: Scene, voices: BackingVoices) -> int:
    inner = voices.inner
    inner.hops = scene.hops
    copy_rows(scene.parts[voices.stem], inner.parts[_STEM])
    return 0


def _take_out(scene: Scene, voices: BackingVoices) -> int:
    for row in range(4):
        lead, backing = scene.parts[voices.stem, row], scene.parts[voices.slot, row]
        left, right = voices.inner.parts[_LEFT, row], voices.inner.parts[_RIGHT, row]
        for k in range(len(lead)):
            backing[k] = left[k] + right[k]
            lead[k] -= backing[k]
    return 0
