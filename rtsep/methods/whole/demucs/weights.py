"""Finds a Demucs model by name or on disk. Only `load` imports PyTorch."""

import importlib.util
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError, check_choice
from rtsep.methods.whole.demucs import downloads
from rtsep.methods.whole.large.model import digest_of, require
from rtsep.system.child import first_line

DEFAULT_MODEL = Path("htdemucs")
FALLBACK_SERVER = "https://dl.fbaipublicfiles.com/demucs/"
_UNTRAINED = "demucs_unittest"
_FURTHER_SOURCES = {"htdemucs_6s": ["guitar", "piano"]}
_WEIGHT_SUFFIXES = (".safetensors", ".th")


def _files_in(folder: Path, *suffixes: str) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in suffixes)


def _chosen_file(model: Path) -> Path | None:
    """The YAML file or the weights that `model` means, or None if it is a name."""
    if model.is_file():
        return model
    is_name = len(model.parts) == 1
    if not model.is_dir():
        if is_name:
            return None
        raise RtsepError(f"The Demucs model {model} does not exist. Give a folder or a name.")
    found = _files_in(model, ".yaml") or _files_in(model, *_WEIGHT_SUFFIXES)
    if not found:
        if is_name:  # Demucs itself writes its results to a folder with the model's name.
            return None
        raise RtsepError(f"{model} holds no Demucs model: no .yaml, .safetensors or .th file.")
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise RtsepError(f"{model} holds several Demucs models. Give the path of one of: {names}.")
    return found[0]


def identify(model: Path) -> str:
    """Text that changes whenever the model does. It needs neither PyTorch nor the network."""
    try:
        chosen = _chosen_file(model)
        if not chosen:
            return str(model)
        members = _files_in(chosen.parent, *_WEIGHT_SUFFIXES) if chosen.suffix == ".yaml" else []
        return " ".join(map(digest_of, (chosen, *members)))
    except OSError as error:
        raise RtsepError(f"Cannot read the Demucs model {model}: {first_line(error)}.") from None


def _read_weights(path: Path) -> Any:
    from demucs.hf import load_safetensors_model
    from demucs.states import load_model

    return load_safetensors_model(path) if path.suffix == ".safetensors" else load_model(path)


def _read_yaml(path: Path) -> Any:
    return importlib.import_module("yaml").safe_load(path.read_text("utf-8"))


def _read_bag(path: Path, find: Callable[[str], Path | None]) -> Any:
    """Load the models that a YAML file lists. Return None if `find` lacks one."""
    from demucs.apply import BagOfModels

    bag = _read_yaml(path)
    members = [find(str(signature)) for signature in bag["models"]]
    if not all(members):
        return None
    models = [_read_weights(member) for member in members if member]
    return BagOfModels(models, bag.get("weights"), bag.get("segment"))


def _weights_in(folder: Path, signature: str) -> Path | None:
    """A file's name is its signature, and perhaps a dash and a checksum."""
    files = _files_in(folder, *_WEIGHT_SUFFIXES)
    return next((path for path in files if f"{path.stem}-".startswith(f"{signature}-")), None)


def _load_local(path: Path) -> Any:
    if path.suffix != ".yaml":
        return _read_weights(path)
    bag = _read_bag(path, lambda signature: _weights_in(path.parent, signature))
    if bag is None:
        raise RtsepError(f"{path} lists weights that are not in its folder. Put them beside it.")
    return bag


def missing(model: Path) -> list[str]:
    """Raise unless it could run here. Return the signatures of the weights yet to download."""
    for package in ("torch", "demucs"):
        require(package, "Studio quality", "studio")
    name = str(model)
    if _chosen_file(model) or name == _UNTRAINED:
        return []
    bags = {path.stem: path for path in _files_in(downloads.catalogue(), ".yaml")}
    check_choice("Demucs model", name, bags)
    if name.endswith("_q") and not importlib.util.find_spec("diffq"):
        raise RtsepError(
            f"The quantised model {name} needs the diffq package. Install it, or choose "
            f"{name.removesuffix('_q')}."
        )
    signatures = map(str, _read_yaml(bags[name])["models"])
    return [signature for signature in signatures if not downloads.find(name, signature)]


def _load_named(name: str) -> Any:
    if name == _UNTRAINED:
        return importlib.import_module("demucs.pretrained").get_model(name)
    bag = _read_bag(downloads.catalogue() / f"{name}.yaml", partial(downloads.find, name))
    if bag is None:
        raise RtsepError(f"The Demucs model {name} is not on this computer. Try again to fetch it.")
    return bag


def listed_sources(model: Path) -> list[str] | None:
    """A named model's sources beyond the usual four. For a file, only loading it can tell."""
    return None if _chosen_file(model) else _FURTHER_SOURCES.get(str(model), [])


def read_sources(model: Path) -> list[str]:
    return [str(source) for source in load(model).sources]


def load(model: Path) -> Any:
    """Return a Demucs model or a bag of them."""
    chosen = _chosen_file(model)
    try:
        return _load_local(chosen) if chosen else _load_named(str(model))
    except RtsepError:
        raise
    except ImportError as error:
        raise RtsepError(
            f"Demucs or PyTorch is not installed whole ({first_line(error)}). "
            "In rtsep's folder, run: python tools/run.py install studio"
        ) from None
    except (Exception, SystemExit) as error:  # A damaged file can raise anything, and Demucs exits.
        raise RtsepError(
            f"Cannot load the Demucs model {model}: {first_line(error)}. "
            "Replace its files, or choose another model."
        ) from None
