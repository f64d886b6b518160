"""How values pass to and from a CLAP or VST3 plugin on the audio thread: only those that change."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtsep.dsp.kernel import kernel
from rtsep.dsp.native import fence
from rtsep.dsp.state import Floats, Ints, State, floats
from rtsep.plugins.formats.scales import Scale

Doubles = Annotated[NDArray[np.float64], types.float64[::1]]

_TOLERANCE = 3e-7  # Of a range: what a value may lose on its way through 32 bits.


class Exchange(State):
    """Its arrays go by control: the parameters first, then those that are only read."""

    ids: Ints
    by_id: Ints  # The controls in rising order of their ids.
    first_knot: Ints
    knots_shown: Doubles
    knots_native: Doubles
    tolerances: Doubles
    seen: Floats  # Each parameter's shown value in the last call.
    held: Doubles  # The native value that the plugin is known to have.
    # What the plugin has said by itself.
    reported: Doubles
    fresh: Ints
    relayed: Ints  # Whether that is still to be passed to its other parts and copies.
    relaying: int
    touches: int  # Counts its changes to parameters, and its word that its state has changed.
    gestures: int  # How many are in progress.
    # The changes of this call.
    changed: Ints
    outgoing: Doubles
    count: int
    own_count: int  # Those that come from the host are first.


def make_exchange(ids: Sequence[int], scales: Sequence[Scale], parameters: int) -> Exchange:
    count, knots = len(ids), np.reshape([knot for scale in scales for knot in scale], (-1, 2))
    return Exchange(
        ids=np.array(ids, np.int64),
        by_id=np.argsort(ids).astype(np.int64),
        first_knot=np.cumsum([0, *map(len, scales)], dtype=np.int64),
        knots_shown=np.array(knots[:, 0], float),
        knots_native=np.array(knots[:, 1], float),
        tolerances=np.array([_TOLERANCE * abs(s[-1][1] - s[0][1]) for s in scales], float),
        seen=floats(np.full(parameters, np.nan)),
        held=np.zeros(count),
        reported=np.zeros(count),
        fresh=np.zeros(count, np.int64),
        relayed=np.zeros(count, np.int64),
        changed=np.zeros(parameters + count, np.int64),
        outgoing=np.zeros(parameters + count),
    )


@kernel
def _to_native(exchange: Exchange, control: int, value: float) -> float:
    shown, native = exchange.knots_shown, exchange.knots_native
    below, above = exchange.first_knot[control], exchange.first_knot[control + 1] - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if shown[middle] <= value else (below, middle)
    if value <= shown[below] or value >= shown[above]:
        return float(native[below] if value <= shown[below] else native[above])
    share = (value - shown[below]) / (shown[above] - shown[below])
    return float(native[below] + share * (native[above] - native[below]))


@kernel
def collect(exchange: Exchange, values: Floats) -> None:
    """List the changes that the plugin is to get in this call."""
    count = 0
    for control in range(len(values)):
        if values[control] != exchange.seen[control]:
            exchange.seen[control] = values[control]
            native = _to_native(exchange, control, values[control])
            if abs(native - exchange.held[control]) > exchange.tolerances[control]:
                exchange.held[control] = exchange.outgoing[count] = native
                exchange.changed[count], exchange.relayed[control] = control, 0
                count += 1
    exchange.own_count = count
    if exchange.relaying:
        exchange.relaying = 0
        fence()
        for control in range(len(exchange.ids)):
            if exchange.relayed[control]:
                exchange.relayed[control] = 0
                fence()
                exchange.changed[count] = control
                exchange.outgoing[count] = exchange.reported[control]
                count += 1
    exchange.count = count


@kernel
def find_control(exchange: Exchange, id: int) -> int:
    """Return -1 for an id that the host does not know."""
    start, end = 0, len(exchange.by_id)
    while start < end:
        middle = (start + end) // 2
        control = exchange.by_id[middle]
        if exchange.ids[control] == id:
            return int(control)
        start, end = (middle + 1, end) if exchange.ids[control] < id else (start, middle)
    return -1
