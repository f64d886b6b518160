"""Which instrument models are installed, and where. Light to import."""

import os
from pathlib import Path

import platformdirs

from rtsep.errors import RtsepError, check_choice

SUFFIX = ".npz"
_SHIPPED = Path(__file__).parents[3] / "models" / "instruments"


def user_folder() -> Path:
    """Where `rtsep learn` saves a model, beside the user's presets."""
    return platformdirs.user_config_path("rtsep") / "instruments"


def installed_instruments() -> dict[str, Path]:
    """By name. The user's own hide the shipped ones."""
    found = [path for folder in (_SHIPPED, user_folder()) for path in folder.glob(f"*{SUFFIX}")]
    return {path.stem: path for path in found if not path.name.startswith(".")}


def instrument_names() -> list[str]:
    return sorted(installed_instruments())


def find_instrument(name: str) -> Path:
    """Return the model that a name or a path stands for. Case, spaces and dashes do not matter."""
    known = dict(sorted(installed_instruments().items()))
    if name in known:
        return known[name]
    if name.lower().endswith(SUFFIX) or os.sep in name or os.path.isfile(name):
        if not os.path.isfile(name):
            raise RtsepError(
                f"There is no instrument model at {name}. Make one with `rtsep learn`, "
                f"or choose from: {', '.join(known)}."
            )
        return Path(name)
    loosely = {_loose(other): other for other in known}
    return known[check_choice("instrument", loosely.get(_loose(name), name), known)]


def _loose(name: str) -> str:
    return "-".join(name.casefold().replace("_", " ").split())
