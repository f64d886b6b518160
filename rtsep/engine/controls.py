"""What a person has asked of each slot, and the message that changes it."""

import numpy as np

from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.state import Floats, Floats2, Ints, State, floats
from rtsep.locate.scene import MAX_SOURCES, SLOTS

GAIN, PAN, MUTE, SOLO, SILENCE, BUS, PINNED, PAN_LOW, PAN_HIGH, HZ_LOW, HZ_HIGH, STEM = range(12)
"""Columns of `Controls.values`. The last six are for regions. STEM is a slot, or -1.

MUTE comes after a slot's effects. SILENCE comes before them, so that they ring on.
"""

OWN_PAN = 9.0
"""In the PAN column: leave the source where it is."""

NO_BUS = -1.0
"""In the BUS column: it has no effects. Otherwise, the chain that it goes through."""

AT_REST = np.array([1, OWN_PAN, 0, 0, 0, NO_BUS, 0, -1, 1, 0, 0, -1], np.float32)
COLUMN_OF = {"gain_db": GAIN, "pan": PAN, "mute": MUTE, "solo": SOLO, "silence": SILENCE}
MASTER = SLOTS
"""A last row, for the output. Its SOLO is the bypass: only the input is heard."""

MESSAGE_FLOATS = 4
"""A message is a slot, the serial of the source that it is meant for, a column and a value."""

RULE_SLOT, RULE_LOW, RULE_HIGH, RULE_COLUMN, RULE_VALUE, RULE_HOLDER = range(6)
"""Columns of `Controls.rules`."""

BETWEEN, NEAREST = -1, -2
"""In place of a rule's slot: every source from the low angle to the high, or the one nearest the
low angle. That one is the rule's holder, and the high angle is then how far off it is."""


def to_column_value(control: str, value: float | None) -> float:
    """What a column holds for a control's value, as a rule or a move gives it."""
    if value is None:
        return float(AT_REST[COLUMN_OF[control]])
    return 10 ** (value / 20) if control == "gain_db" else float(value)


class Controls(State):
    owner: Ints  # The serial of the source that each row belongs to.
    values: Floats2
    rules: Floats2  # Applied to each source as it is found, so that not a hop of it slips out.


def make_controls(rules: list[tuple[float, ...]]) -> Controls:
    return Controls(
        owner=np.array([0] * MAX_SOURCES + [1] * (MASTER + 1 - MAX_SOURCES), np.int64),
        values=floats([AT_REST] * (MASTER + 1)),
        rules=floats(np.reshape([(*rule, -1) for rule in rules], (-1, 6))),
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
    for column in range(BUS + 1):
        controls.values[slot, column] = AT_REST[column]
    for index in range(len(controls.rules)):
        rule = controls.rules[index]
        column, holder = int(rule[RULE_COLUMN]), int(rule[RULE_HOLDER])
        applies = rule[RULE_SLOT] == slot
        if rule[RULE_SLOT] == BETWEEN and slot < MAX_SOURCES:
            applies = serial != 0 and rule[RULE_LOW] <= angle < rule[RULE_HIGH]
        elif rule[RULE_SLOT] == NEAREST and slot < MAX_SOURCES:
            distance, vacant = abs(angle - rule[RULE_LOW]), holder < 0 or holder == slot
            applies = serial != 0 and (vacant or distance < rule[RULE_HIGH])
            if applies and not vacant:
                controls.values[holder, column] = AT_REST[column]
            if applies or vacant:
                rule[RULE_HOLDER], rule[RULE_HIGH] = slot if applies else -1, distance
        if applies:
            controls.values[slot, column] = rule[RULE_VALUE]


@inline
def is_touched(controls: Controls, slot: int) -> bool:
    touched = False
    for column in range(BUS + 1):
        touched |= controls.values[slot, column] != AT_REST[column]
    return touched
