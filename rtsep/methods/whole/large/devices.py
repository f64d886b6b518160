"""Where PyTorch runs a model: on a GPU if one works, and otherwise on the processor."""

from collections.abc import Callable

import numpy as np

from rtsep.methods.whole.large.model import Sound


def best_device() -> str:
    import torch

    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


def run_where_it_works(run: Callable[[str], Sound], device: str) -> tuple[Sound, str]:
    """Return the result, and the device to use from now on."""
    if device != "cpu":
        try:
            if np.isfinite(result := run(device)).all():
                return result, device
        except Exception:  # Too little memory, an old driver, or an operation that it lacks.
            pass
    return run("cpu"), "cpu"
