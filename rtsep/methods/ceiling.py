"""How much louder than the mix the sources may be, before unmixing gives way to a soft mask.

Unmixing two close directions turns whatever fits neither into two loud parts that cancel. Real
sources cancel too, but only here and there: over the whole spectrum their powers add up to the
mix's. So one band may stand well above the mix while the rest do not, and none may once they do.
"""

import numpy as np

from rtsep.dsp.fastmath import clamp
from rtsep.dsp.kernel import entry, inline
from rtsep.dsp.state import Floats, f32

_HIGHEST_RATIO = f32(4)  # Of the sources' power to the mix's in one band, where the model fits,
_LOWEST_RATIO = f32(1)  # and where it does not.
_FITTING_EXCESS = f32(1.1)  # The model fits while the typical band's ratio is below this,
_MISFITTING_EXCESS = f32(1.5)  # and has failed by this.
_SILENCE = f32(1e-30)


@inline
def _ceiling(sources: Floats, mix: Floats) -> float:
    """Bands count by their amplitude, so that one loud partial does not speak for all."""
    unmixed = heard = _SILENCE
    for band in range(len(mix)):
        unmixed, heard = unmixed + np.sqrt(sources[band]), heard + np.sqrt(mix[band])
    excess = (unmixed / heard) ** 2
    misfit = clamp(
        (excess - _FITTING_EXCESS) / (_MISFITTING_EXCESS - _FITTING_EXCESS), f32(0), f32(1)
    )
    return _HIGHEST_RATIO + misfit * (_LOWEST_RATIO - _HIGHEST_RATIO)


@entry
def find_trust(sources: Floats, mix: Floats, trust: Floats) -> None:
    """From each band's powers, how far to go from the mask (0) to unmixing (1). Audio thread.

    Past the ceiling, the louder that unmixing would be, the less of it is heard.
    """
    ceiling = _ceiling(sources, mix)
    for band in range(len(trust)):
        trust[band] = min(f32(1), (ceiling * mix[band] + _SILENCE) / (sources[band] + _SILENCE))


def band_edges(bins: int, narrowest: int) -> list[int]:
    """Bands of about a third of an octave, each a multiple of `narrowest` but for the last."""
    edges = [0]
    while edges[-1] < bins - 2 * narrowest:
        edges.append(edges[-1] + narrowest * max(1, edges[-1] // (4 * narrowest)))
    return [*edges[: max(1, len(edges) - 1)], bins]
