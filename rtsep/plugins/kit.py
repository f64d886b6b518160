"""All that a plugin of one's own needs to import. See docs/plugins.md."""

from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, floats, zeros
from rtsep.plugins.ports import Ports
from rtsep.plugins.specs import Parameter

__all__ = ["Floats", "Floats2", "Ints", "Parameter", "Ports", "State", "floats", "kernel", "zeros"]
