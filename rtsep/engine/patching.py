"""Turns rules and moves into rows and lanes for the audio thread, and chains for the rack."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from rtsep.dsp.stereo import pan_to_angle
from rtsep.engine import controls
from rtsep.engine.automation import ControlLane
from rtsep.engine.rules import (
    CONTROLS,
    MASTER_NAME,
    MICROPHONE_NAMES,
    Move,
    Rule,
    is_place,
    nearest_of,
    pick_by_place,
    place_of,
    slot_of,
)
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.locate.scene import SLOTS
from rtsep.plugins.specs import Effect

Pick = tuple[int, float, float]
"""The first three columns of a row of `Controls.rules`."""

_MOST_SHARED_CHAINS = 16


class Patching(NamedTuple):
    rows: list[tuple[float, ...]]
    buses: int  # One for each slot, and one for each place that has effects.
    chains: dict[int, list[Effect]]  # By bus. The master's comes after the last.
    lanes: list[ControlLane]


def _picks(selector: str, names: dict[int, str], pans: dict[int, float] | None) -> list[Pick]:
    if selector.strip().casefold() in map(str.casefold, names.values()) or not is_place(selector):
        return [(slot_of(selector, names), 0, 0)]
    if pans is not None:
        return [(slot, 0, 0) for slot in pick_by_place(selector, pans)]
    if place := place_of(selector):
        return [(controls.BETWEEN, pan_to_angle(place[0]), pan_to_angle(place[1]))]
    return [(controls.NEAREST, pan_to_angle(nearest_of(selector) or 0), 0)]


def _values(rule: Rule) -> list[tuple[int, float]]:
    values = {control: getattr(rule, control) for control in CONTROLS}
    return [
        (controls.COLUMN_OF[control], controls.to_column_value(control, value))
        for control, value in values.items()
        if value is not None
    ]


def _lanes(
    moves: Iterable[Move],
    names: dict[int, str],
    pans: dict[int, float] | None,
    chain_of: Callable[[Pick], int],
) -> list[ControlLane]:
    """Moves of a source that is not there are left out, as those of a microphone are."""

    @functools.cache
    def picks(selector: str) -> list[Pick]:
        with suppress(RtsepError):
            return _picks(selector, names, pans)
        return []

    lanes: dict[tuple[Pick, str], list[Move]] = defaultdict(list)
    for move in sorted(moves, key=lambda move: move.seconds):
        for pick in picks(move.source):
            lanes[pick, move.control].append(move)
    return [ControlLane(pick, chain_of(pick), key, lane) for (pick, key), lane in lanes.items()]


def patch(
    settings: Settings, names: dict[int, str], pans: dict[int, float] | None, *, finds_places: bool
) -> Patching:
    """`pans` are the sources' where they are known beforehand.

    Where they are not, the sources that turn up in one place share that place's chain.
    """
    rows: list[tuple[float, ...]] = []
    wanted: dict[Pick, list[Effect]] = defaultdict(list)
    for rule in settings.rules:
        name = rule.source.strip().casefold()
        if name in (MASTER_NAME, *MICROPHONE_NAMES) and (rule.pan is not None or rule.solo):
            raise RtsepError(f"The {name} has no pan or solo. Give it a gain, a mute or effects.")
        if name in MICROPHONE_NAMES:  # It does not go through the engine.
            continue
        for pick in _picks(rule.source, names | {controls.MASTER: MASTER_NAME}, pans):
            if pick[0] < 0 and not finds_places:
                raise RtsepError(
                    f"{rule.source!r} picks by position, but the {settings.method} method gives: "
                    f"{', '.join(names.values())}. Name one, or use the spatial method."
                )
            rows += [(*pick, column, value) for column, value in _values(rule)]
            if rule.effects:
                wanted[pick] += rule.effects
    shared = [pick for pick in wanted if pick[0] < 0]
    if len(shared) > _MOST_SHARED_CHAINS:
        raise RtsepError(f"At most {_MOST_SHARED_CHAINS} places can have effects. Remove some.")
    buses, chains = SLOTS + len(shared), {}

    def chain_of(pick: Pick) -> int:
        if pick[0] >= 0:
            return buses if pick[0] == controls.MASTER else pick[0]
        return SLOTS + shared.index(pick) if pick in shared else -1

    for pick, effects in wanted.items():
        chains[chain_of(pick)] = effects
        if pick[0] != controls.MASTER:
            rows.append((*pick, controls.BUS, chain_of(pick)))
    lanes = _lanes(settings.moves, names | {controls.MASTER: MASTER_NAME}, pans, chain_of)
    return Patching(rows, buses, chains, lanes)
