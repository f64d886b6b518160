"""A row of slots, which the audio thread brings round to the order that Python last asked for."""

import numpy as np

from rtsep.dsp.kernel import kernel
from rtsep.dsp.native import fence, state_at
from rtsep.dsp.state import Address, Addresses, Ints, State
from rtsep.plugins.fades import Line, make_line
from rtsep.plugins.slot import Slot
from rtsep.plugins.specs import MAX_EFFECTS

_SLOT = Slot._numba_type_


class Order(State):
    """Never changed once it is made, so one address hands over all of it."""

    slots: Addresses


_ORDER = Order._numba_type_


class Chain(State):
    order: Address  # Of the `Order` that is wanted.
    wanted: int  # How many slots that has.
    slots: Addresses  # Those that run, which includes some on their way out.
    count: int
    latency_frames: int  # Of the slots that are heard.
    late: int  # Whether any slot has latency, heard yet or not.
    # The rest serves a bus.
    running: int  # Whether it was used in the last call.
    is_key: int  # Whether a side-chain listens to it, so that it is used even without slots.
    gain: float
    line: Line  # Makes up the difference from the slowest chain.
    share: float  # How much of its sound takes `line`, and not the main path's.
    quiet_frames: int  # Since `line` was last given sound.
    target: int  # The bus that it fed in the last call, or -1 for the main path.
    inner_line: Line  # Its own input waits here for the slowest of the buses that feed it,
    inner_frames: int  # which is this late,
    inner_late: int  # and which may have latency that is not yet heard.


def make_chain(longest_frames: int, max_frames: int) -> Chain:
    line = make_line(longest_frames, max_frames)
    slots = np.zeros(3 * MAX_EFFECTS, np.int64)
    return Chain(
        slots=slots,
        line=line,
        quiet_frames=line.ring.shape[1],
        target=-1,
        inner_line=make_line(longest_frames, max_frames),
    )


@kernel
def _position(addresses: Ints, count: int, address: int) -> int:
    for index in range(count):
        if addresses[index] == address:
            return index
    return -1


@kernel
def rearrange(chain: Chain, snap: bool) -> None:
    """Drop the slots that have faded out, and add those that are missing. Audio thread."""
    slots, wanted = chain.slots, state_at(_ORDER, chain.order).slots
    count, last_rank = 0, -1
    for index in range(chain.count):
        slot = state_at(_SLOT, slots[index])
        rank = _position(wanted, len(wanted), slots[index])
        slot.staying = rank > last_rank and not slot.moving
        if slot.staying:
            last_rank = rank
        if slot.staying or not (snap or slot.presence + slot.feed == 0):
            slots[count] = slots[index]
            count += 1
        else:
            fence()
            slot.mounted = 0  # From here on, Python may free it.
    place = 0
    for rank in range(len(wanted)):
        slot = state_at(_SLOT, wanted[rank])
        if not slot.mounted:
            if count == len(slots):
                continue  # Some are fading out, so there will soon be room.
            for index in range(count, place, -1):
                slots[index] = slots[index - 1]
            slots[place] = wanted[rank]
            count += 1
            slot.mounted = slot.staying = 1
            slot.moving = slot.waited_frames = 0
        if slot.staying:
            place = _position(slots, count, wanted[rank]) + 1
    chain.count = count
