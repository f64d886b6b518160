"""The beat network: dilated convolutions over the cues, which see ten seconds either way.

The design follows the temporal convolutional beat tracker of Davies and Böck, 2019.
"""

import numpy as np

from rtsep.dsp.weights import Weights
from rtsep.music.cues import CUES
from rtsep.music.spectra import Values

WIDTH, TAPS = 32, 5
DILATIONS = (1, 2, 4, 8, 16, 32, 64, 128, 12, 1)


class BeatNetwork:
    def __init__(self, weights: Weights) -> None:
        def layer(name: str, *shape: int) -> tuple[Values, Values]:
            return weights.array(f"{name}.weight", *shape), weights.array(f"{name}.bias", shape[0])

        self._first, self._last = layer("first", WIDTH, CUES, 3), layer("last", 2, WIDTH, 1)
        self._blocks = [
            (layer(f"wide.{n}", WIDTH, WIDTH, TAPS), layer(f"mix.{n}", WIDTH, WIDTH, 1))
            for n in range(len(DILATIONS))
        ]

    def __call__(self, cues: Values) -> Values:
        """Return, for each step, the log odds of a beat, and of such a beat being a downbeat."""
        state = _convolve(cues, *self._first)
        for dilation, (wide, mix) in zip(DILATIONS, self._blocks, strict=True):
            state += _convolve(np.maximum(_convolve(state, *wide, dilation), 0), *mix)
        return _convolve(np.maximum(state, 0), *self._last)


def _convolve(signal: Values, weight: Values, bias: Values, dilation: int = 1) -> Values:
    taps = weight.shape[2]
    padded = np.pad(signal, ((taps // 2 * dilation,) * 2, (0, 0)))
    shifted = np.hstack([padded[tap * dilation :][: len(signal)] for tap in range(taps)])
    return shifted @ weight.transpose(2, 1, 0).reshape(-1, len(bias)) + bias
