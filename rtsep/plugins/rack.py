"""Chains of effects on several buses and a master, changed from Python while sound plays.

The audio side calls `run_rack(rack.state, samples)`. See `rack_state.py` for what it must set.
"""

import difflib
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from rtsep.dsp.atomics import barrier
from rtsep.dsp.state import zeros
from rtsep.errors import RtsepError, check_count
from rtsep.music.grid import Grid
from rtsep.plugins.catalogue import UnavailableError, describe, without_program
from rtsep.plugins.clock import make_song_clock, make_tempo_map
from rtsep.plugins.crashes import is_suspect
from rtsep.plugins.rack_state import RackState, run_rack
from rtsep.plugins.specs import MAX_EFFECTS, Effect, PluginInfo
from rtsep.plugins.values import check_slot, check_values, edited

if TYPE_CHECKING:  # Otherwise they wait for the first effect: most runs have none.
    from rtsep.plugins.chain import Chain, Order
    from rtsep.plugins.insert import Insert
    from rtsep.plugins.routing import Routing

__all__ = ["Rack", "RackState", "run_rack"]

_CLOSING_SECONDS = 0.2  # Longer than any change takes that loads nothing.


@dataclass
class _Entry:
    effect: Effect
    info: PluginInfo | None = None
    values: list[float] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    state: str = ""
    key_bus: int = -1
    insert: "Insert | None" = None
    fault: str | None = None  # Why there is no insert.

    @property
    def trouble(self) -> str | None:
        fault = self.insert.fault if self.insert else self.fault
        if not fault and self.effect.sidechain and self.key_bus < 0:
            return (
                f"{self.effect.plugin} cannot listen to {self.effect.sidechain!r} here, "
                "so it listens to its own input."
            )
        return fault


def _entry(effect: Effect) -> _Entry:
    check_slot(effect)
    try:
        info = describe(effect.plugin)
    except UnavailableError as error:
        return _Entry(effect, fault=error.fault)
    whole = without_program(effect, info)
    return _Entry(effect, info, *check_values(info, whole), whole.state)


def _can_become(old: _Entry, new: _Entry) -> bool:
    if (old.info, old.files, old.effect.isolate) != (new.info, new.files, new.effect.isolate):
        return False
    if not old.insert:
        return old.effect == new.effect  # It would only fail to load again.
    instance = old.insert.instance
    if old.insert.state != new.state and not instance.restores_while_running:
        return False
    # New values may be what cures a failed plugin, so it gets a fresh start.
    return not instance.failed or instance.crashed or old.values == new.values


def _inherit(old: list[_Entry], new: list[_Entry]) -> None:
    """Give each new entry the running insert that is most like it, so that tails survive."""
    free = {index: entry for index, entry in enumerate(old) if entry.info}
    for same_place, same_settings in ((True, True), (False, True), (False, False)):
        for place, entry in enumerate(new):
            for index, candidate in free.items():
                if entry.insert or entry.fault or (same_place and index != place):
                    continue
                if same_settings and candidate.effect != entry.effect:
                    continue
                if _can_become(candidate, entry):
                    entry.insert, entry.fault = candidate.insert, free.pop(index).fault
                    break


def _inserts(entries: list[_Entry]) -> "list[Insert]":
    return [entry.insert for entry in entries if entry.insert]


class Rack:
    """`buses` chains that are aligned and summed, then the master's, which is chain `buses`.

    Any thread but the audio thread may call its methods. None of them waits for that thread.
    With `live` false, the result never depends on timing, and processing may wait for a plugin.
    """

    def __init__(self, sample_rate: int, buses: int, max_frames: int, *, live: bool) -> None:
        self.sample_rate, self.buses, self.max_frames = sample_rate, buses, max_frames
        self.live, self._block_frames = live, max_frames
        self.bus_of: Callable[[str], int | None] = lambda _: None
        """Finds the bus of the source that a side-chain names."""

        self.longest_frames = max(sample_rate, 1 << 15)  # The most latency that one chain may have.
        self._grid: Grid | None = None
        self._tempo_maps = [make_tempo_map(None, sample_rate)]  # Any of them may still be in use.
        self.clock = make_song_clock(sample_rate, self._tempo_maps[0])
        self.state = RackState(
            clock=self.clock.address,
            inputs=zeros(buses, 2 * max_frames),
            gains=np.ones(buses, np.float32),
            parents=np.full(buses, -1, np.int64),
            used=np.zeros(buses, np.int64),
            powers=zeros(buses),
        )
        self._entries: list[list[_Entry]] = [[] for _ in range(buses + 1)]
        self._routing: Routing | None = None
        self._chains: dict[int, Chain] = {}
        self._orders: dict[int, Order] = {}
        self._old_orders: list[Order] = []
        self._retired: list[Insert] = []
        self._lock, self._closed = threading.RLock(), False

    @property
    def grid(self) -> Grid | None:
        """The beats and bars that the plugins are told of."""
        return self._grid

    @grid.setter
    def grid(self, grid: Grid | None) -> None:
        if grid is not self._grid:
            self._grid, tempo_map = grid, make_tempo_map(grid, self.sample_rate)
            self._tempo_maps.append(tempo_map)
            if self.state.started:
                barrier()
            self.clock.tempo_map = tempo_map.address

    def set_effects(self, chain: int, effects: Sequence[Effect]) -> None:
        """Make a chain hold these effects. Those it has already keep running, and glide."""
        chain = check_count("The chain's number", chain, 0, self.buses)
        if len(effects) > MAX_EFFECTS:
            raise RtsepError(f"A chain holds up to {MAX_EFFECTS} effects, not {len(effects)}.")
        entries = [_entry(effect) for effect in effects]
        for entry in entries:
            bus = self.bus_of(entry.effect.sidechain) if entry.effect.sidechain else None
            entry.key_bus = -1 if bus is None else bus
        with self._lock:
            _inherit(self._entries[chain], entries)
            self._install(chain, entries)
            self._settle()

    def effects(self, chain: int) -> tuple[Effect, ...]:
        return tuple(entry.effect for entry in self._entries[chain])

    def faults(self, chain: int) -> tuple[str | None, ...]:
        """For each effect, a sentence on what is wrong with it, or None."""
        if self._lock.acquire(blocking=False):  # A display asks often, and must not wait.
            try:
                self._free_retired()
            finally:
                self._lock.release()
        return tuple(entry.trouble for entry in self._entries[chain])

    def insert(self, chain: int, place: int) -> "Insert | None":
        """The running plugin, for its meters and its window. It never waits."""
        entries = self._entries[chain]
        return entries[place].insert if place < len(entries) else None

    def restart(self, chain: int, place: int) -> None:
        """Load one effect anew, as after a crash."""
        with self._lock:
            entries = list(self._entries[chain])
            if place < len(entries) and entries[place].info:
                entries[place] = replace(entries[place], insert=None, fault=None)
                self._install(chain, entries)
                self._settle()

    def take_edits(self, chain: int) -> list[tuple[int, dict[str, float | bool], str]]:
        """The place, the changed values and the state for each change made in a plugin's window.

        The chain holds them from then on. It never waits.
        """
        edits: list[tuple[int, dict[str, float | bool], str]] = []
        if self._entries[chain] and self._lock.acquire(blocking=False):
            try:
                for place, entry in enumerate(self._entries[chain]):
                    while entry.insert and (edit := entry.insert.take_edit()):
                        entry.effect = edited(entry.effect, *edit)
                        entry.values, entry.state = entry.insert.values, entry.insert.state
                        edits.append((place, *edit))
            finally:
                self._lock.release()
        return edits

    @property
    def block_frames(self) -> int:
        """How many frames the sound card asks for at once. An isolated plugin is that much late."""
        return self._block_frames

    @block_frames.setter
    def block_frames(self, frames: int) -> None:
        self._block_frames = frames
        for entries in self._entries:
            for insert in _inserts(entries):
                insert.instance.set_block(frames)

    @property
    def latency_frames(self) -> int:
        """The delay once every change so far has taken effect."""
        *buses, master = (
            min(self.longest_frames, sum(insert.latency_frames for insert in _inserts(entries)))
            for entries in self._entries
        )
        paths = (
            frames + (buses[parent] if parent >= 0 else 0)
            for frames, parent in zip(buses, self.state.parents, strict=True)
        )
        return min(self.longest_frames, max(paths, default=0)) + master

    def reset(self) -> None:
        """Forget all sound, and start again without a fade."""
        with self._lock:
            # The audio thread may be inside the present instances, so they are replaced.
            for chain, entries in enumerate(self._entries):
                self._install(chain, [replace(entry, insert=None) for entry in entries])
            self.state.started = 0
            self._settle()

    def close(self) -> None:
        """End the plugins' processes and free the plugins. No audio thread may be running it.

        It does not wait for a thread that is loading a plugin. That thread finishes the closing.
        """
        self._closed = True
        if self._lock.acquire(timeout=_CLOSING_SECONDS):
            try:
                self._drop_plugins()
            finally:
                self._lock.release()

    def _drop_plugins(self) -> None:
        self.state.function = 0
        for entries in self._entries:
            for entry in entries:
                if insert := entry.insert:
                    entry.fault, entry.insert = insert.fault, None
                    self._retired.append(insert)
        while self._retired:
            self._retired.pop().instance.close()

    def _install(self, chain: int, entries: list[_Entry]) -> None:
        room_frames = self.longest_frames
        for entry in entries:
            if entry.info and not (entry.insert or entry.fault or self._closed):
                room_frames -= self._load(entry, entry.info, room_frames)
            elif entry.insert:
                entry.insert.set(entry.values, entry.state)
                room_frames -= entry.insert.slot.ports.latency_frames
            if entry.insert:
                entry.insert.slot.wet = entry.effect.wet
                entry.insert.slot.bypassed = entry.effect.bypass
                entry.insert.slot.key_bus = entry.key_bus
        old, new = _inserts(self._entries[chain]), _inserts(entries)
        if old != new:
            self._publish(chain, old, new)
        self._entries[chain] = entries
        keys = {e.key_bus for each in self._entries for e in each if e.insert and e.key_bus >= 0}
        for bus in keys - set(self._chains):
            self._publish(bus, [], [])
        for bus, made in self._chains.items():
            made.is_key = bus in keys

    def _load(self, entry: _Entry, info: PluginInfo, room_frames: int) -> int:
        """Give an entry its insert or its fault, and return its latency."""
        from rtsep.plugins.insert import Insert
        from rtsep.plugins.ports import Setup

        setup = Setup(self.sample_rate, self.max_frames, self.live, entry.state, entry.files)
        isolate = info.format != "built-in" and (entry.effect.isolate or is_suspect(info.id))
        try:
            insert = Insert(info, setup, entry.values, self.longest_frames, isolate=isolate)
        except UnavailableError as error:
            entry.fault = error.fault
            return 0
        insert.instance.set_block(self._block_frames)
        latency_frames = insert.slot.ports.latency_frames
        if latency_frames > max(room_frames, 0):
            entry.fault = (
                f"{info.id} would delay its chain by more than {self.longest_frames} frames, "
                "so it is bypassed."
            )
            insert.instance.close()
            return 0
        entry.insert = insert
        return latency_frames

    def _publish(self, index: int, old: "list[Insert]", new: "list[Insert]") -> None:
        from rtsep.plugins.chain import Order, make_chain
        from rtsep.plugins.ports import Setup
        from rtsep.plugins.routing import compile_rack, make_routing

        function = compile_rack()
        if not self._routing:
            setup = Setup(self.sample_rate, self.max_frames, self.live)
            self._routing = make_routing(setup, self.buses, self.longest_frames)
            self.state.routing = self._routing.address
        if index in self._chains:
            self._old_orders.append(self._orders[index])
        else:
            longest_frames = self.longest_frames if index < self.buses else 0
            self._chains[index] = make_chain(longest_frames, self.max_frames)
        # As few slots as possible leave and come back: the longest runs stay where they are.
        kept = [insert for insert in old if insert in new]
        runs = difflib.SequenceMatcher(
            None, kept, [i for i in new if i in old]
        ).get_matching_blocks()
        still = {insert for run in runs for insert in kept[run.a : run.a + run.size]}
        self._retired += [insert for insert in old if insert not in new]
        chain = self._chains[index]
        order = self._orders[index] = Order(slots=np.array([i.slot.address for i in new], np.int64))
        for insert in set(kept) - still:
            insert.slot.moving = 1
        barrier()
        chain.order, chain.wanted = order.address, len(new)
        barrier()
        self._routing.chains[index] = chain.address
        barrier()
        self.state.function = function

    def _settle(self) -> None:
        if self._closed:
            self._drop_plugins()
        if not self.state.started:  # From the first call on, the audio thread keeps these.
            for bus, chain in self._chains.items():
                if bus < self.buses:
                    self.state.used[bus] = bool(chain.wanted or chain.count or chain.is_key)
            self.state.latency_frames = self.latency_frames
        self._free_retired()

    def _free_retired(self) -> None:
        """Outside `rearrange`, the audio thread can reach only the newest orders and its slots."""
        if self._routing and self._old_orders + self._retired and not self._routing.rearranging:
            barrier()
            self._old_orders.clear()
            unmounted = [insert for insert in self._retired if not insert.slot.mounted]
            self._retired = [insert for insert in self._retired if insert not in unmounted]
            for insert in unmounted:
                insert.instance.close()
