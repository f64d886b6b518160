"""Gives every large model the four usual faders, and one more for each further stem of its own."""

import re
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from rtsep.locate.scene import MAX_STEMS
from rtsep.methods.registry import BACKING_VOCALS, STEMS
from rtsep.methods.whole.large.model import Excerpt, Sound

StemSplitter = Callable[[Sound, int], Sound]
"""The built-in network. It takes sound and its rate, and gives (stem, frame, 2)."""

_MIXERS_OWN_NAMES = ("master", "residual")


def part_name(source: object) -> str:
    """What the mixer calls a model's source. The name is also safe in a file's name."""
    name = "-".join(re.findall(r"[^\W_]+", str(source).casefold()))[:40]
    if not name or name.isdecimal() or name in _MIXERS_OWN_NAMES:
        return f"stem-{name}".rstrip("-")
    return "vocals" if name == "vocal" else name


def parts_for(stems: Iterable[str], *, karaoke: bool = False) -> tuple[str, ...]:
    """The four come first, since the built-in network stands in for those."""
    backing = [BACKING_VOCALS] if karaoke else []
    return tuple(dict.fromkeys([*STEMS, *backing, *stems]))[:MAX_STEMS]


def complete(
    given: Mapping[str, Sound], excerpt: Excerpt, parts: tuple[str, ...], split_stems: StemSplitter
) -> Sound:
    """Return all of `parts`. The built-in network splits whatever the model's stems leave."""
    rest = excerpt.sound - np.sum([given[name] for name in parts if name in given], axis=0)
    sounds = {name: given.get(name, np.zeros_like(rest)).copy() for name in parts}
    if all(stem in given for stem in STEMS):
        sounds["other"] += rest
    else:
        for stem, found in zip(STEMS, split_stems(rest, excerpt.sample_rate), strict=True):
            if stem not in given:
                sounds[stem] += found
            elif stem == "vocals" and BACKING_VOCALS in parts:
                # Once the lead voice is out, the voices that remain are the backing singers.
                sounds[BACKING_VOCALS] += found
            elif "other" not in given:
                sounds["other"] += found
    return np.stack(list(sounds.values()))[:, excerpt.context :]
