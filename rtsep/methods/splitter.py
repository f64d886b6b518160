"""How a streaming method frames the sound at each latency, and the stage that splits it."""

import importlib
from pathlib import Path
from typing import NamedTuple

from rtsep.dsp.framing import Framing, live_framing, minimal_framing, symmetric_framing
from rtsep.dsp.weights import SHIPPED, Weights
from rtsep.errors import RtsepError
from rtsep.locate.scene import Stage
from rtsep.methods.registry import MONITORING, STREAMING


class Splitter(NamedTuple):
    framing: Framing
    lookahead_hops: int
    stage: Stage


def make_splitter(
    name: str, sample_rate: int, latency: str, model: Path | None, *, heard: bool = False
) -> Splitter:
    """`heard` says that a person listens. A two-way network would lag each jump by a second."""
    method = STREAMING[name]
    module, function = str(method.stage).split(":")
    make = getattr(importlib.import_module(f"rtsep.methods.streaming.{module}"), function)
    prompt = minimal_framing(sample_rate) if latency == "minimal" else live_framing(sample_rate)
    if not method.has_network:
        framing = prompt if latency in MONITORING else symmetric_framing(sample_rate)
        return Splitter(framing, 0, make(framing))
    weights = Weights(
        model or SHIPPED / f"{name}-{'live' if latency in MONITORING else 'playback'}.npz", name
    )
    steps = weights.count("lookahead_steps", 0, 4)
    if not steps:
        framing = prompt
    elif latency in MONITORING:
        raise RtsepError(
            f"The model {model} looks ahead, so it cannot run live. "
            "Choose the playback latency, or a model trained with --latency live."
        )
    else:
        framing = symmetric_framing(sample_rate, overlap=8 if latency == "offline" else 4)
    if latency == "offline" and "backward_blocks" in weights and not heard:
        stage = make(weights, framing, two_way=True)
        return Splitter(framing, stage.state.network.lookahead_hops, stage)
    return Splitter(framing, steps * framing.lanes, make(weights, framing))
