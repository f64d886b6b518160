"""What a person has asked of each slot, and the message that changes it."""

import numpy as np

from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.state import Floats, Floats2, Ints, State, floats
from rtsep.locate.scene import MAX_SOURCES, SLOTS

GAIN, PAN, MUTE, SOLO, PINNED, PAN_LOW, PAN_HIGH, HZ_LOW, HZ_HIGH = range(9)
"""Columns of `Controls.values`. The last five are for regions."""

OWN_PAN = 9.0
"""In the PAN column: leave the source where it is."""

AT_REST = np.array([1, OWN_PAN, 0, 0, 0, -1, 1, 0, 0], np.float32)
MASTER = SLOTS
"""A last row, whose GAIN is the output's, and whose MUTE is the bypass: it mutes the controls."""

MESSAGE_FLOATS = 4
"""A message is a slot, the serial of the source that it is meant for, a column and a value."""


RULE_SLOT, RULE_LOW, RULE_HIGH, RULE_COLUMN, RULE_VALUE = range(5)
"""Columns of `Controls.rules`. A rule is for one slot or, with slot -1, for a range of angles."""


class Controls(State):
    owner: Ints  # The serial of the source that each row belongs to.
    values: Floats2
    rules: Floats2  # Applied to each source as it is found, so that not a hop of it slips out.


def make_controls(rules: list[tuple[float, ...]]) -> Controls:
    return Controls(
        owner=np.array([0] * MAX_SOURCES + [1] * (MASTER + 1 - MAX_SOURCES), np.int64),
        values=floats([AT_REST] * (MASTER + 1)),
        rules=floats(np.reshape(rules, (-1, 5))),
    )


@entry
def obey(controls: Controls, message: Floats) -> None:
    """Apply one message, unless the slot has passed to another source. Audio thread."""
    slot = int(message[0])
    if controls.owner[slot] == int(message[1]):
        controls.values[slot, int(message[2])] = message[3]


@entry
def hand_over(controls: Controls, slot: int, serial: int, angle: float) -> None:
    """Give a slot to a new source, with its controls as the rules say. Audio thread."""
    controls.owner[slot] = serial
    for column in range(SOLO + 1):
        controls.values[slot, column] = AT_REST[column]
    for index in range(len(controls.rules)):
        rule = controls.rules[index]
        placed = (
            rule[RULE_SLOT] < 0 and slot < MAX_SOURCES and rule[RULE_LOW] <= angle < rule[RULE_HIGH]
        )
        if placed or rule[RULE_SLOT] == slot:
            controls.values[slot, int(rule[RULE_COLUMN])] = rule[RULE_VALUE]


@inline
def is_touched(controls: Controls, slot: int) -> bool:
    row = controls.values[slot]
    return row[GAIN] != 1 or row[PAN] != OWN_PAN or row[MUTE] != 0 or row[SOLO] != 0
