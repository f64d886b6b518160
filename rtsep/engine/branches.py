"""The stages that split stems again, inside the hop that made them.

The sources of a split stem have slots of their own, after the stems', and the scene says whose they
are. A stage writes only their parts. The mixer takes those from the stem, which keeps the rest.
"""

import importlib
from typing import NamedTuple

import numpy as np

from rtsep.dsp.framing import Framing
from rtsep.dsp.state import State
from rtsep.dsp.stereo import angle_to_pan, pan_to_angle
from rtsep.dsp.weights import SHIPPED, Weights
from rtsep.engine.rules import StemSplit, slot_of
from rtsep.errors import RtsepError
from rtsep.locate.scene import MAX_PER_STEM, MAX_SOURCES, Scene, Stage, make_scene
from rtsep.locate.stem_positions import (
    StemPositions,
    angles_in,
    finding,
    make_stem_positions,
    take_over,
)
from rtsep.methods.registry import METHODS, Method
from rtsep.methods.streaming.backing import make_backing
from rtsep.methods.streaming.split_filter import make_split_filter

_LARGE_MODEL_FIDELITY = 0.6


class Branch(NamedTuple):
    split: StemSplit
    stem: int
    first_slot: int

    @property
    def names(self) -> dict[int, str]:
        return dict(enumerate(self.split.names, self.first_slot))

    @property
    def known_pans(self) -> dict[int, float]:
        """By slot, of the sources that are there from the start."""
        pans = (0.0,) if self.split.takes_backing else self.split.pans or ()
        return dict(enumerate(pans, self.first_slot))


def stem_slot(stem: str, stems: dict[int, str]) -> int:
    """`stems` are the method's own sources, or none if it works by position."""
    if not stems:
        raise RtsepError(
            f"{stem!r} must be a stem, but this method works by position and makes none. "
            "Use the stems method."
        )
    return slot_of(stem, stems)


def lay_out(splits: tuple[StemSplit, ...], stems: dict[int, str]) -> list[Branch]:
    branches, free_slot = [], len(stems)
    for split in splits:
        branches.append(Branch(split, stem_slot(split.stem, stems), free_slot))
        free_slot += len(split.names)
    if free_slot > MAX_SOURCES:
        most = (MAX_SOURCES - len(stems)) // MAX_PER_STEM
        raise RtsepError(f"Of {len(stems)} stems, at most {most} can be split at once.")
    if len({branch.stem for branch in branches}) < len(branches):
        raise RtsepError("A stem is named twice among those to split. Name each once.")
    taken = {name.casefold() for name in stems.values()}
    for split in splits:
        if clashes := [name for name in split.names if name.casefold() in taken]:
            raise RtsepError(
                f"Cannot split {split.stem!r}: a stem is named {clashes[0]!r} already."
            )
        taken.update(name.casefold() for name in split.names)
    return branches


def _fidelity(method: Method) -> float:
    """How far its stems can be believed, from 0 for the small network's to 1 for exact ones."""
    if method.large:
        return _LARGE_MODEL_FIDELITY
    return 0.0 if method.streams else 1.0


class Inside(State):
    """A scene whose mix is one stem, for a method that was written for a whole mix."""

    first_slot: int
    scene: Scene


def _enter(scene: Scene, inside: Inside) -> int:
    inner = inside.scene
    inner.hops = scene.hops
    for index in range(MAX_PER_STEM):
        slot = inside.first_slot + index
        inner.serial[index], inner.awake[index] = scene.serial[slot], scene.awake[slot]
        inner.angle[index] = scene.angle[slot]
    return 0


def _by_method(branch: Branch, framing: Framing, scene: Scene) -> list[Stage]:
    """The inner scene shares the outer one's spectra, so nothing is copied."""
    method = METHODS[branch.split.method]
    module, function = str(method.stage).split(":")
    make = getattr(importlib.import_module(f"rtsep.methods.streaming.{module}"), function)
    if method.has_network:  # The weights for `live`, since looking ahead would add delay.
        name = branch.split.method
        stage: Stage = make(Weights(SHIPPED / f"{name}-live.npz", name), framing)
    else:
        stage = make(framing)
    shared = scene.parts[branch.stem : branch.stem + 1], scene.parts[branch.first_slot :]
    inner = make_scene(framing, 0, shared=shared)
    enter = Stage(_enter, Inside(first_slot=branch.first_slot, scene=inner))
    return [enter, stage._replace(scene=inner)]


class Tree:
    """All that one engine does inside its stems.

    With `watching`, it looks for sources in every stem. With `only_finding`, it splits none.
    """

    def __init__(
        self,
        splits: tuple[StemSplit, ...],
        stems: dict[int, str],
        method: Method,
        framing: Framing,
        scene: Scene,
        *,
        watching: bool,
        only_finding: bool = False,
    ) -> None:
        self.stems, self.branches = stems, lay_out(splits, stems)
        fidelity = _fidelity(method)
        open_ended = {b.stem: b.first_slot for b in self.branches if b.split.pans is None}
        first_slots = {} if only_finding else open_ended
        self.positions: dict[int, StemPositions] = {
            stem: make_stem_positions(framing, stem, fidelity, first_slots.get(stem, -1))
            for stem in (stems if watching else open_ended)
        }
        self.stages = [finding(positions) for positions in self.positions.values()]
        for branch in () if only_finding else self.branches:
            for slot, pan in branch.known_pans.items():
                scene.serial[slot] = scene.awake[slot] = 1
                scene.angle[slot] = pan_to_angle(pan)
            if branch.split.takes_backing:
                self.stages += make_backing(
                    framing, scene, branch.stem, branch.first_slot, fidelity
                )
                continue
            scene.parent[branch.first_slot : branch.first_slot + MAX_PER_STEM] = branch.stem
            if METHODS[branch.split.method].chooses:
                self.stages.append(
                    make_split_filter(framing, branch.stem, branch.first_slot, fidelity)
                )
            else:
                self.stages += _by_method(branch, framing, scene)

    @property
    def names(self) -> dict[int, str]:
        """Of every slot that a source inside a stem has or may get."""
        return {slot: name for branch in self.branches for slot, name in branch.names.items()}

    def is_found_as_it_plays(self, slot: int) -> bool:
        return any(branch.split.pans is None and slot in branch.names for branch in self.branches)

    def pans_in(self, stem: int) -> tuple[float, ...]:
        """Where the sources are that have been heard standing apart in a stem. Any thread."""
        angles = angles_in(self.positions[stem]) if stem in self.positions else []
        return tuple(float(np.clip(round(angle_to_pan(angle), 2), -1, 1)) for angle in angles)

    def take_over(self, old: "Tree") -> None:
        """Before the first hop: carry on from what another engine has found in the same stems."""
        for stem, positions in self.positions.items():
            if stem in old.positions and old.stems[stem] == self.stems[stem]:
                take_over(old.positions[stem], positions)
