"""The callback, called by hand as drivers would."""

import numpy as np
import pytest

from rtsep.device.callback import MAIN_OUTPUT, Patch, compile_callback, make_callback_state
from rtsep.device.gate import Gate, admit, held, make_ticket, revoke
from rtsep.device.microphone import Microphone
from rtsep.dsp.native import as_python
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.settings import Settings


def test_only_the_driver_that_was_last_admitted_touches_the_state():
    processor = Processor(48000, Plan(Settings("pan", "live")))
    microphones = [Microphone(name, 48000).state for name in "ab"]
    state = make_callback_state(48000, processor.run_address, processor.core, microphones)
    gate, outputs = Gate(state=state.address), np.full((MAIN_OUTPUT + 1, 2), -1)
    outputs[MAIN_OUTPUT] = 0, 1
    inputs = np.array([[0, 0], [0, 1], [0, -1], [0, -1]])
    patch = Patch(inputs=inputs, outputs=outputs, bridges=np.zeros(0, np.int64))
    old, new = (make_ticket(gate, 2, 2) for _ in range(2))
    old.patch = new.patch = patch.address

    def play(ticket):
        """Return the frames that the state took, and the last sample of a dirty buffer."""
        given, out, before = *np.full((2, 2048, 2), 0.25, np.float32), state.frames
        as_python(compile_callback(), 6)(
            given.ctypes.data, out.ctypes.data, 2048, 0, 0, ticket.address
        )
        return state.frames - before, out[-1, 0]

    assert play(old) == (0, 0)
    admit(old)
    assert play(old) == pytest.approx((2048, 0.25), abs=1e-4)
    admit(new)
    assert play(old) == (0, 0)
    with held(gate) as free:
        assert (free, play(new)) == (True, (0, 0))
    assert play(new) == pytest.approx((2048, 0.25), abs=1e-4)
    revoke(gate)
    assert play(new) == (0, 0)
