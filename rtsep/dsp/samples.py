"""Makes whatever audio people bring into finite, interleaved stereo."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, f32
from rtsep.errors import RtsepError, check_count

Audio = NDArray[np.float32]

MIN_RATE, MAX_RATE, MAX_CHANNELS = 8000, 192000, 8
LARGEST_SAMPLE = 1e6
"""120 dB above full scale. Anything larger is damage, and its square would overflow."""

_HALF_POWER = 0.5**0.5
_USUAL_LAYOUTS = {
    3: "FL FR FC",
    4: "FL FR BL BR",
    5: "FL FR FC BL BR",
    6: "FL FR FC LFE BL BR",
    7: "FL FR FC LFE BC SL SR",
    8: "FL FR FC LFE BL BR SL SR",
}
DOWNMIX_RULE = "centre and surrounds at -3 dB, without the LFE channel"


def check_rate(sample_rate: object) -> int:
    return check_count("The sample rate in hertz", sample_rate, MIN_RATE, MAX_RATE)


def check_audio(audio: Any) -> Audio:
    """Return float32 shaped (frames,) or (frames, channels), or say what is wrong with it."""
    try:
        array = np.asarray(audio)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind in "iu":
        raise RtsepError(f"Audio must be floats, not {array.dtype}. Divide it by its full scale.")
    if array.dtype.kind != "f" or array.ndim not in (1, 2):
        raise RtsepError(
            "Audio must be an array of floats, shaped (frames, channels) or (frames,)."
        )
    if array.ndim == 2 and not 1 <= array.shape[1] <= MAX_CHANNELS:
        raise RtsepError(
            f"Audio must be shaped (frames, channels) with 1 to {MAX_CHANNELS} channels, "
            f"not {array.shape}. If the channels come first, transpose it."
        )
    with np.errstate(over="ignore"):
        return array.astype(np.float32, copy=False)


def to_stereo(audio: Audio, layout: list[str] | None = None) -> Audio:
    """Return contiguous (frames, 2). More channels are mixed down as in ITU-R BS.775."""
    if audio.ndim == 1 or audio.shape[1] == 1:
        return np.repeat(audio.reshape(-1, 1), 2, axis=1)
    if audio.shape[1] == 2:
        return np.ascontiguousarray(audio)
    if not layout or "FL" not in layout:
        layout = _USUAL_LAYOUTS[audio.shape[1]].split()
    stereo = np.zeros((len(audio), 2), np.float32)
    for channel, name in enumerate(layout):
        gain = 1 if name in ("FL", "FR") else 0 if name.startswith("LFE") else _HALF_POWER
        with np.errstate(all="ignore"):
            for side, other_side in enumerate("RL"):
                if gain and other_side not in name:
                    stereo[:, side] += gain * audio[:, channel]
    return stereo


def shaped_like(stereo: Audio, original: Audio) -> Audio:
    """Fold stereo back to mono if `original` was mono."""
    if original.ndim == 2 and original.shape[1] > 1:
        return stereo
    mono = (stereo[:, 0] + stereo[:, 1]) * np.float32(0.5)
    return mono if original.ndim == 1 else mono[:, None]


@kernel
def copy_guarded(source: Floats, target: Floats) -> int:
    """Fill `target` from `source`, zero the bad samples, and return their number. Audio thread."""
    bad = 0
    for index in range(len(target)):
        good = abs(source[index]) <= f32(LARGEST_SAMPLE)
        target[index] = source[index] if good else f32(0)
        bad += not good
    return bad
