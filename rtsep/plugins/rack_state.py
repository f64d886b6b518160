"""What a rack shares with the audio code that calls it."""

from rtsep.dsp.kernel import inline
from rtsep.dsp.native import address_of, call
from rtsep.dsp.state import Address, Floats, Floats2, Ints, State

MOVED_ANY, MOVED_WET, MOVED_BYPASS, MOVED_PARAMETERS = range(4)
"""Places in a slot's `moved`. The first is set with each change, and the slot clears it."""


class RackState(State):
    inputs: Floats2  # (bus, interleaved stereo). The caller fills it for every used bus.
    gains: Floats  # The caller's fader for each bus, after its chain.
    parents: Ints  # The bus that each one feeds, or -1. Such a bus feeds no other.
    used: Ints  # Whether the caller should send a bus its source.
    powers: Floats  # Each bus's mean square in the last call, after its chain and its fader.
    bypass: int  # Set by the caller, it fades every insert to its dry sound.
    latency_frames: int
    function: Address  # 0 until the first effect, then `(state, samples, frames)` in C.
    # Whether sound has passed, so that a new effect has to fade in. A caller that skips the rack
    # while `function` is 0 must set this, as `run_rack` does.
    started: int
    clock: Address  # Of the `SongClock` that the plugins follow.
    frame: int  # When the next call's sound entered the engine, as that clock counts.
    stopped: int  # Whether the song stands still, as it can for a microphone.
    routing: Address  # Of the rack's own `Routing`.


@inline
def run_rack(state: RackState, samples: Floats) -> None:
    """Add the buses to interleaved stereo, and run the master's chain on it. Audio thread."""
    if state.function:
        call(state.function, (address_of(state), address_of(samples), len(samples) // 2))
    else:
        state.started = 1
    state.frame += len(samples) // 2
