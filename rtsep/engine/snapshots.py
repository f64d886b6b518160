"""What the audio thread shows the others: a table behind a sequence lock, so it never waits."""

import numpy as np

from rtsep.dsp.dense import copy_rows
from rtsep.dsp.kernel import entry
from rtsep.dsp.native import fence
from rtsep.dsp.state import Floats2, State, zeros
from rtsep.engine.mixer import Mixer
from rtsep.locate.scene import SLOTS, Scene

SERIAL, AWAKE, ANGLE, DELAY_SECONDS, POWER, PITCH_HZ, PITCH_CONFIDENCE, HEARD = range(8)


class Board(State):
    version: int  # Odd while the table is being written.
    table: Floats2  # A row for each slot, and one for the master.


def make_board() -> Board:
    return Board(table=zeros(SLOTS + 1, 8))


@entry
def publish(board: Board, scene: Scene, mixer: Mixer) -> None:
    """Audio thread."""
    board.version += 1
    fence()
    for slot in range(SLOTS):
        row = board.table[slot]
        row[SERIAL], row[AWAKE], row[POWER] = (
            scene.serial[slot],
            scene.awake[slot],
            mixer.power[slot],
        )
        row[ANGLE], row[DELAY_SECONDS] = scene.angle[slot], scene.delay_seconds[slot]
        row[PITCH_HZ], row[PITCH_CONFIDENCE] = scene.pitch_hz[slot], scene.pitch_confidence[slot]
    for slot in range(SLOTS + 1):
        board.table[slot, HEARD] = mixer.heard[slot]
    fence()
    board.version += 1


@entry
def _try_to_read(board: Board, table: Floats2) -> bool:
    version = board.version
    fence()
    copy_rows(board.table, table)
    fence()
    return version % 2 == 0 and version == board.version


def take_snapshot(board: Board) -> Floats2:
    """Return a copy of the table from one single hop. Any thread."""
    table = np.empty_like(board.table)
    while not _try_to_read(board, table):
        pass
    return table
