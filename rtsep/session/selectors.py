"""Which channels each of the state's selectors picks, under one plan."""

from rtsep.engine.planning import Plan
from rtsep.engine.rules import is_place, nearest_of, pick_by_place
from rtsep.engine.sources import LiveSource
from rtsep.locate.scene import MAX_SOURCES
from rtsep.methods.registry import METHODS
from rtsep.session.analysis import known_pans, slot_named

_CROWDED_PAN = 0.2


class Selectors:
    """On a stream, a place is judged once for each source, which then keeps it as it moves.

    A `provisional` plan plays until the analysis is done, and its numbers are not the remix's.
    """

    def __init__(self, plan: Plan | None) -> None:
        self.plan, self.pans = plan, known_pans(plan) if plan else None
        self.finding = (
            bool(plan and METHODS[plan.settings.method].by_position) and self.pans is None
        )
        self.names: dict[int, str] = {}
        self.provisional = False
        self._sources: dict[int, LiveSource] = {}
        self._holders: dict[str, set[int]] = {}
        self._given: set[str] = set()  # Made for one source, which no newcomer may displace.
        self._seated: dict[int, float] = {}  # The pans of those judged under the last plan.

    def go_on_from(self, earlier: "Selectors") -> None:
        """A source that keeps its number through a sound check keeps what picked it, too."""
        if not (self.finding and self.plan and self.plan.seats):
            return
        positions = earlier._positions()
        self._seated = {slot: positions[slot] for slot in self.plan.seats if slot in positions}
        self._holders = {each: held & set(self._seated) for each, held in earlier._holders.items()}
        self._given = set(earlier._given)

    def _positions(self) -> dict[int, float]:
        return self._seated | {slot: source.position for slot, source in self._sources.items()}

    def meet(self, slot: int, source: LiveSource) -> None:
        if not self.finding or slot >= MAX_SOURCES:
            return
        self._sources[slot] = source
        if self._seated.pop(slot, None) is not None:
            return
        positions = self._positions()
        for selector, holders in self._holders.items():
            holders.discard(slot)
            rivals = {each: positions[each] for each in (*holders, slot)}
            if nearest_of(selector) is None:
                holders.update({slot} & set(pick_by_place(selector, rivals)))
            elif not (holders and selector in self._given):
                self._holders[selector] = set(pick_by_place(selector, rivals))

    def keys_of(self, selector: str) -> set[int]:
        if (key := slot_named(selector, self.names)) is not None:
            return set() if key < MAX_SOURCES and self.finding and self.provisional else {key}
        if not is_place(selector):
            return set()
        if not self.finding:
            return set(pick_by_place(selector, self.pans or {}))
        if selector not in self._holders:
            self._holders[selector] = set(pick_by_place(selector, self._positions()))
        return self._holders[selector]

    def own(self, key: int, name: str, picking_it: list[str]) -> str:
        """One that picks only this channel, and that will find it in an export too."""
        for selector in reversed(picking_it):
            alone = not is_place(selector) or selector.startswith(("@", "nearest"))
            if alone and self.keys_of(selector) == {key}:
                return selector
        if key not in self._sources:
            return name
        others = self._positions()
        pan = others.pop(key)
        crowded = any(abs(other - pan) < _CROWDED_PAN for other in others.values())
        selector = f"{'nearest ' if crowded or self.provisional else '@'}{pan:.2f}"
        while self._holders.get(selector, {key}) - {key}:  # Another source was there before.
            selector += "0"
        self._holders[selector] = {key}
        self._given.add(selector)
        return selector
