"""Copies a graph of `State`s into an *image*, from which a plugin rebuilds it in its own memory.

An image says which bytes go where, and which words then become addresses. It follows whatever the
states hold, so a change to the engine needs none here. What it cannot carry, it refuses.
"""

import ctypes
from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.kernel import find_c_function
from rtsep.dsp.state import State, fields_of, find_state, memory_of
from rtsep.errors import RtsepError

ZEROS = 0xFFFFFFFF
"""In place of a run's offset in the pool."""

_WORD_BYTES, _LINE_BYTES = 8, 64
_CHUNK_BYTES = 4096
_LONGEST_RUN_BYTES = 65536  # A plugin loads a few runs in each callback, so none may take long.
_LOWEST_ADDRESS = 65536  # No system maps memory below it.
_USUAL_ADDRESSES = 2**32, 2**48


class Pool:
    """The bytes of all of a plugin's images. What several have in common is kept once."""

    def __init__(self) -> None:
        self.content = bytearray()
        self._offsets: dict[bytes, int] = {}

    def add(self, chunk: bytes) -> int:
        """Return the chunk's offset, which is a multiple of 8."""
        if chunk not in self._offsets:
            self._offsets[chunk] = len(self.content)
            self.content += chunk + bytes(-len(chunk) % _WORD_BYTES)
        return self._offsets[chunk]


@dataclass
class _Graph:
    """All that can be reached from one state. Keys are the addresses of the words that point."""

    spans: list[tuple[int, int]] = field(default_factory=list)
    pointers: dict[int, str] = field(default_factory=dict)  # The name of each one's field.
    unused: list[int] = field(default_factory=list)  # Pointers to arrays with no elements.
    numbers: list[tuple[str, NDArray[np.int64]]] = field(default_factory=list)


def _span_of(array: NDArray[np.generic]) -> tuple[int, int]:
    """A part of a larger array brings the whole, in case a kernel reaches beyond the part."""
    if isinstance(array.base, np.ndarray) and array.base.flags.forc:
        array = array.base
    return array.ctypes.data, array.ctypes.data + array.nbytes


def _word_at(address: int) -> int:
    return ctypes.c_int64.from_address(address).value


def _walk(root: State) -> _Graph:
    graph, waiting, seen = _Graph(), [root], {root.address}
    while waiting:
        state = waiting.pop()
        graph.spans.append(_span_of(memory_of(state)))
        for name, value, address, holds_addresses in fields_of(state):
            title, candidates = f"{type(state).__name__}.{name}", []
            if isinstance(value, np.ndarray) and not value.size:
                graph.unused.append(address)
            elif isinstance(value, np.ndarray):
                graph.spans.append(_span_of(value))
                graph.pointers[address] = title
                if holds_addresses:
                    start = value.ctypes.data
                    candidates = list(range(start, start + value.nbytes, _WORD_BYTES))
                elif value.dtype == np.int64:
                    graph.numbers.append((title, value.ravel()))
            elif holds_addresses or isinstance(value, State):
                candidates = [address]
            elif isinstance(value, int):
                graph.numbers.append((title, np.array([value])))
            for word in candidates:
                if _word_at(word) >= _LOWEST_ADDRESS:
                    graph.pointers[word] = title
                    found = find_state(_word_at(word))
                    if found and found.address not in seen:
                        seen.add(found.address)
                        waiting.append(found)
    return graph


class Image:
    """The states as they are now. Each row of its tables is of 32-bit numbers.

    `runs` cover the memory: each is an offset, a length, and where in the pool its bytes are.
    `pointers` are the offsets of a word and of what it points to. `calls` are the offset of a word,
    and the address in this process of the C function that it points to.
    """

    def __init__(self, root: State, pool: Pool) -> None:
        graph = _walk(root)
        self._lay_out(graph.spans)
        self._refuse_hidden_addresses(graph)
        self.pointers = [(self.offset_of(word), 0) for word in graph.unused]
        self.calls: list[tuple[int, int]] = []
        for word, title in graph.pointers.items():
            address = _word_at(word)
            if find_c_function(address):
                self.calls.append((self.offset_of(word), address))
            elif self._holds(address):
                self.pointers.append((self.offset_of(word), self.offset_of(address)))
            else:
                raise RtsepError(
                    f"A plugin cannot carry {title}: it points to something that is neither a "
                    "State, nor one of their arrays, nor a c_function."
                )
        self.runs = self._cut_into_runs(pool)

    def _lay_out(self, spans: list[tuple[int, int]]) -> None:
        """Arrays that overlap stay together. Each keeps its place within a cache line."""
        self._spans: list[tuple[int, int]] = []
        for start, end in sorted(spans):
            if self._spans and start < self._spans[-1][1]:
                self._spans[-1] = self._spans[-1][0], max(end, self._spans[-1][1])
            else:
                self._spans.append((start, end))
        self._starts = [start for start, _ in self._spans]
        self._offsets: list[int] = []
        self.size_bytes = 0
        for start, end in self._spans:
            self._offsets.append(self.size_bytes + (start - self.size_bytes) % _LINE_BYTES)
            self.size_bytes = self._offsets[-1] + end - start

    def _holds(self, address: int) -> bool:
        index = bisect_right(self._starts, address) - 1
        return index >= 0 and address < self._spans[index][1]

    def offset_of(self, address: int) -> int:
        assert self._holds(address)
        index = bisect_right(self._starts, address) - 1
        return self._offsets[index] + address - self._starts[index]

    def _refuse_hidden_addresses(self, graph: _Graph) -> None:
        low, high = _USUAL_ADDRESSES
        for title, values in graph.numbers:
            for value in values[values >= _LOWEST_ADDRESS].tolist():
                if low < value < high or self._holds(value) or find_state(value):
                    raise RtsepError(
                        f"A plugin cannot carry {title}: it seems to hold an address. Declare it "
                        "as an Address, or as Addresses."
                    )

    def _cut_into_runs(self, pool: Pool) -> list[tuple[int, int, int]]:
        memory = np.zeros(self.size_bytes, np.uint8)
        for offset, (start, end) in zip(self._offsets, self._spans, strict=True):
            ctypes.memmove(memory.ctypes.data + offset, start, end - start)
        for offset, _ in (*self.pointers, *self.calls):
            memory[offset : offset + _WORD_BYTES] = 0
        # Chunks start with each array, so that equal arrays give equal chunks wherever they lie.
        cuts = {0, self.size_bytes}
        for offset, (start, end) in zip(self._offsets, self._spans, strict=True):
            cuts.update(range(offset, offset + end - start, _CHUNK_BYTES), [offset + end - start])
        runs: list[tuple[int, int, int]] = []
        content = memory.tobytes()
        for start, end in pairwise(sorted(cuts)):
            chunk = content[start:end]
            source = ZEROS if chunk == bytes(len(chunk)) else pool.add(chunk)
            if runs and _continues(runs[-1], source):
                runs[-1] = runs[-1][0], runs[-1][1] + len(chunk), runs[-1][2]
            else:
                runs.append((start, len(chunk), source))
        return runs


def _continues(run: tuple[int, int, int], source: int) -> bool:
    _, length, run_source = run
    following = ZEROS if run_source == ZEROS else run_source + length
    return source == following and length < _LONGEST_RUN_BYTES
