"""Lets one caller at a time into the callback's state, and only the one that was last admitted.

A driver is never given the state's address. It gets a ticket, which it shows at the gate for each
block. So one that was given up on, and that wakes later, plays silence and touches nothing.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rtsep.dsp.atomics import barrier, compare_and_swap
from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.native import address_of, fence
from rtsep.dsp.state import Address, Ints, State

_PATIENCE_SECONDS = 0.5


class Gate(State):
    busy: int  # It must be the first field.
    admitted: int  # The serial of the one valid ticket.
    state: Address  # Of what it guards.


class Ticket(State):
    """One driver's pass, with the layout of its blocks and its counts."""

    serial: int
    input_channels: int
    output_channels: int
    patch: Address  # Of a `Patch`.
    frames: int
    xruns: int
    clock_function: Address  # Of `clock_gettime`, or 0 if the driver measures the load.
    busy_nanoseconds: int
    time: Ints
    gate: Gate


def make_ticket(gate: Gate, input_channels: int, output_channels: int) -> Ticket:
    """It is of no use until `admit`."""
    return Ticket(
        gate=gate,
        serial=-1,
        input_channels=input_channels,
        output_channels=output_channels,
        time=np.zeros(2, np.int64),
    )


@entry
def _claim(gate: Gate) -> bool:
    return compare_and_swap(address_of(gate), 0, 1)


@inline
def leave(gate: Gate) -> None:
    fence()
    gate.busy = 0


@inline
def enter(ticket: Ticket) -> bool:
    """It never waits. If it returns True, call `leave`. Audio thread."""
    gate = ticket.gate
    if gate.admitted != ticket.serial or not compare_and_swap(address_of(gate), 0, 1):
        return False
    if gate.admitted != ticket.serial:  # It was revoked between the two steps above.
        leave(gate)
        return False
    return True


def revoke(gate: Gate) -> None:
    """No callback enters from now on. One may still be inside."""
    gate.admitted += 1
    barrier()


def admit(ticket: Ticket) -> None:
    """Make it the only valid ticket."""
    revoke(ticket.gate)
    ticket.serial = ticket.gate.admitted


@contextmanager
def held(gate: Gate) -> Iterator[bool]:
    """Keep callbacks out. It yields False if one is stuck inside, as in a plugin that hangs."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not (claimed := _claim(gate)) and time.monotonic() < deadline:
        time.sleep(0.001)
    try:
        yield claimed
    finally:
        if claimed:
            barrier()
            gate.busy = 0
