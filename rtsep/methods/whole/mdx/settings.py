"""What an MDX-Net file does not say of itself: its window, its gain, and which stem it gives.

The figures for the common models are those of Ultimate Vocal Remover's list, and a file of
settings has its keys.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError, check_count, check_number
from rtsep.methods.registry import STEMS
from rtsep.methods.whole.large.uvr import chosen_settings, hash_of, listed_settings, read_table

_KEYS = ("mdx_n_fft_scale_set", "compensate", "primary_stem")

_KNOWN = {
    (4096, "Drums"): {"4910e7827f335048": 1.035, "dc41ede5961d50f2": 1.035},
    (5120, "Instrumental"): {
        "1c56ec0224f1d559": 1.025,
        "1d64a6d2c30f709b": 1.065,
        "8a88db95c7fb5dbe": 1.026,
        "0f2a6bc5b49d87d6": 1.019,
        "cb790d0c913647ce": 1.01,
    },
    (5120, "No Crowd"): {"b02be2d198d4968a": 1.02},
    (6144, "Vocals"): {
        "0ddfc0eb5792638a": 1.035,
        "2f5501189a2f6db6": 1.035,
        "5f6483271e1efb9b": 1.035,
        "6b31de20e8439285": 1.035,
        "a3cd63058945e777": 1.03,
        "d7bff498db9324db": 1.035,
        "d94058f8c7f1fae4": 1.035,
    },
    (6144, "Instrumental"): {
        "b06327a00d5e5fbc": 1.035,
        "94ff780b977d3ca0": 1.039,
        "203f2a3955221b64": 1.035,
        "291c2049608edb52": 1.035,
        "ead8d05dab12ec57": 1.035,
        "cc63408db3d80b4d": 1.033,
        "55657dd70583b0fe": 1.022,
    },
    (6144, "Reverb"): {"cd5b2989ad863f11": 1.035},
    (7680, "Vocals"): {
        "398580b6d5d973af": 1.75,
        "53c4baf4d12c3e6c": 1.043,
        "5d343409ef0df48c": 1.075,
        "867595e9de46f6ab": 1.03,
        "b33d9b3950b6cbf5": 1.03,
        "e7324c873b1f615c": 1.03,
        "73492b58195c3b52": 1.043,
        "970b3f9492014d18": 1.009,
        "77d07b2667ddf05b": 1.021,
    },
    (7680, "Instrumental"): {
        "2cdd429caac38f01": 1.045,
        "488b3e6f8bd3717d": 1.035,
        "ceed671467c1f64e": 1.035,
        "d2a1376f310e4f7f": 1.035,
        "e5572e58abf111f8": 1.028,
        "f2df6d6863d8f435": 1.035,
        "b6bccda408a436db": 1.02,
        "b78da4afc6512f98": 1.021,
    },
    (8192, "Other"): {"26d308f91f3423a6": 1.035, "65ab5919372a128e": 1.035},
    (16384, "Bass"): {"6703e39f36f18aa7": 1.035, "c3b29bdce8c4fa17": 1.035},
}
"""By window and stem: the first half of each model's hash, and its gain."""

_KARAOKE = ("2f5501189a2f6db6", "1d64a6d2c30f709b")


@dataclass(frozen=True)
class MdxSettings:
    window_frames: int
    gain: float  # Makes up for the network's output being a little low.
    stem: str  # One of `STEMS`.
    inverted: bool  # It gives all but that stem.
    karaoke: bool  # Its vocals are the lead voice alone.
    bins: int | None = None  # These two are needed only if the file leaves its shape open.
    hops: int | None = None


def _find(model: Path) -> object:
    """A file beside the model comes first, and then Ultimate Vocal Remover's own folder."""
    if (beside := model.with_suffix(".json")).exists():
        return read_table(beside)
    digest = hash_of(model)
    if (chosen := chosen_settings(model, digest)) is not None:
        return chosen
    for (window, stem), gains in _KNOWN.items():
        if gain := gains.get(short := digest[:16]):
            known = dict(zip(_KEYS, (window, gain, stem), strict=True))
            return known | {"is_karaoke": short in _KARAOKE}
    return listed_settings(model, digest)


def _check(table: dict[str, Any]) -> MdxSettings:
    window = check_count("mdx_n_fft_scale_set", table["mdx_n_fft_scale_set"], 2048, 32768)
    if window % 2:
        raise RtsepError(f"mdx_n_fft_scale_set must be even, not {window}.")
    gives = str(table["primary_stem"]).strip().lower().replace("instrumental", "no vocals")
    if (stem := gives.removeprefix("no ")) not in STEMS:
        raise RtsepError(
            f"It separates {table['primary_stem']!r}, which has no place in the mixer. "
            "Choose a model for Vocals, Instrumental, Drums, Bass or Other."
        )
    karaoke = table.get("is_karaoke", False)
    if not isinstance(karaoke, bool) or (karaoke and stem != "vocals"):
        raise RtsepError("is_karaoke must be false or, for Vocals or Instrumental, true.")
    bins, doublings = table.get("mdx_dim_f_set"), table.get("mdx_dim_t_set")
    return MdxSettings(
        window,
        check_number("compensate", table["compensate"], 0.5, 2),
        stem,
        gives != stem,
        karaoke,
        None if bins is None else check_count("mdx_dim_f_set", bins, 4, window // 2 + 1),
        None if doublings is None else 2 ** check_count("mdx_dim_t_set", doublings, 4, 11),
    )


def read_settings(model: Path) -> MdxSettings:
    table = _find(model)
    if not isinstance(table, dict) or any(key not in table for key in _KEYS):
        raise RtsepError(
            f"The settings of {model} are not known. If it is an MDX-Net model, put them in "
            f"{model.with_suffix('.json').name} beside it, like this: "
            '{"mdx_n_fft_scale_set": 6144, "compensate": 1.035, "primary_stem": "Vocals"}'
        )
    try:
        return _check(table)
    except RtsepError as error:
        raise RtsepError(f"Cannot use the model {model}. {error}") from None
