"""The table of methods: how each one frames the sound, and which stage splits it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from rtsep.assign import centre, spatial
from rtsep.assign.ase import make_ase
from rtsep.assign.masks import make_dasss, make_duet, make_pan
from rtsep.assign.stem_features import STEMS
from rtsep.assign.stems import make_stems
from rtsep.dsp.framing import Framing, live_framing, symmetric_framing
from rtsep.dsp.weights import SHIPPED, Weights
from rtsep.errors import RtsepError
from rtsep.locate.scene import Stage


class Splitter(NamedTuple):
    framing: Framing
    lookahead_hops: int
    stage: Stage


Builder = Callable[[int, str, Path | None], Splitter]
"""Takes the sample rate, the latency and a model file."""


@dataclass(frozen=True)
class Method:
    build: Builder
    parts: tuple[str, ...] = ()  # Its sources' names. Without any, it finds sources by position.
    with_delay: bool = True


def _plain(make: Callable[[Framing], Stage]) -> Builder:
    def build(sample_rate: int, latency: str, model: Path | None) -> Splitter:
        framing = live_framing(sample_rate) if latency == "live" else symmetric_framing(sample_rate)
        return Splitter(framing, 0, make(framing))

    return build


def _learnt(kind: str, make: Callable[[Weights, Framing], Stage]) -> Builder:
    def build(sample_rate: int, latency: str, model: Path | None) -> Splitter:
        weights = Weights(
            model or SHIPPED / f"{kind}-{'live' if latency == 'live' else 'playback'}.npz", kind
        )
        steps = weights.count("lookahead_steps", 0, 4)
        if not steps:
            framing = live_framing(sample_rate)
        elif latency == "live":
            raise RtsepError(
                f"The model {model} looks ahead, so it cannot run live. "
                "Choose the playback latency, or a model trained with --latency live."
            )
        else:
            framing = symmetric_framing(sample_rate, overlap=8 if latency == "offline" else 4)
        return Splitter(framing, steps * framing.lanes, make(weights, framing))

    return build


METHODS = {
    "spatial": Method(_learnt("spatial", spatial.make_spatial)),
    "stems": Method(_learnt("stems", make_stems), STEMS),
    "centre": Method(_plain(centre.make_centre), centre.PARTS),
    "pan": Method(_plain(make_pan), with_delay=False),
    "duet": Method(_plain(make_duet)),
    "dasss": Method(_plain(make_dasss)),
    "ase": Method(_plain(make_ase)),
}
