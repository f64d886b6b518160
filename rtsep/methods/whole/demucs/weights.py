"""Finds a Demucs model by name or on disk, and downloads it only after saying so."""

import hashlib
import importlib
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError, check_choice
from rtsep.methods.whole.request import Request

DEFAULT_MODEL = Path("htdemucs")
_UNTRAINED = "demucs_unittest"
_WEIGHT_SUFFIXES = (".safetensors", ".th")
_POLL_SECONDS = 0.1


def _first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:160].rstrip(".")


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
        digests = []
        for path in (chosen, *members):
            with path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    except OSError as error:
        raise RtsepError(f"Cannot read the Demucs model {model}: {_first_line(error)}.") from None
    return " ".join(digests)


def _read_weights(path: Path) -> Any:
    from demucs.hf import load_safetensors_model
    from demucs.states import load_model

    return load_safetensors_model(path) if path.suffix == ".safetensors" else load_model(path)


def _read_bag(path: Path, find: Callable[[str], Path | None]) -> Any:
    """Load the models that a YAML file lists. Return None if `find` lacks one."""
    from demucs.apply import BagOfModels

    bag = importlib.import_module("yaml").safe_load(path.read_text("utf-8"))
    members = [find(str(signature)) for signature in bag["models"]]
    if not all(members):
        return None
    models = [_read_weights(member) for member in members if member]
    return BagOfModels(models, bag.get("weights"), bag.get("segment"))


def _weights_in(folder: Path, signature: str) -> Path | None:
    """A file's name is its signature, and perhaps a dash and a checksum."""
    files = _files_in(folder, *_WEIGHT_SUFFIXES) if folder.is_dir() else []
    return next((path for path in files if f"{path.stem}-".startswith(f"{signature}-")), None)


def _load_local(path: Path) -> Any:
    if path.suffix != ".yaml":
        return _read_weights(path)
    bag = _read_bag(path, lambda signature: _weights_in(path.parent, signature))
    if bag is None:
        raise RtsepError(f"{path} lists weights that are not in its folder. Put them beside it.")
    return bag


def _downloaded(name: str, signature: str) -> Path | None:
    """Look in both places where Demucs keeps its downloads."""
    import torch
    from demucs.hf import DEFAULT_NAMESPACE, hf_repo_name
    from huggingface_hub import try_to_load_from_cache

    repository = f"{DEFAULT_NAMESPACE}/{hf_repo_name(name)}"
    found = try_to_load_from_cache(repository, f"{signature}.safetensors")
    if isinstance(found, str):
        return Path(found)
    return _weights_in(Path(torch.hub.get_dir(), "checkpoints"), signature)


def _download(name: str, request: Request) -> Any:
    """The download has a thread of its own, because it offers no other way to be cancelled."""
    from demucs.pretrained import get_model

    result: Future[Any] = Future()

    def fetch() -> None:
        try:
            result.set_result(get_model(name))
        except BaseException as error:
            result.set_exception(error)

    request.announce(
        f"Downloading the Demucs model {name} from huggingface.co, or failing that from "
        "dl.fbaipublicfiles.com. It is kept for next time."
    )
    request.progress(0)
    threading.Thread(target=fetch, name="demucs download", daemon=True).start()
    while not wait([result], _POLL_SECONDS).done:
        request.progress(0)
    if failure := result.exception():
        raise RtsepError(
            f"Cannot download the Demucs model {name}: {_first_line(failure)}. Check the "
            "connection, or give --model a folder that holds it, or use the stems method."
        )
    return result.result()


def _load_named(name: str) -> Any:
    """Return None if it has yet to be downloaded."""
    from demucs.pretrained import REMOTE_ROOT, get_model

    if name == _UNTRAINED:
        return get_model(name)
    check_choice("Demucs model", name, [path.stem for path in _files_in(REMOTE_ROOT, ".yaml")])
    if name.endswith("_q"):
        _require("diffq", f"The quantised model {name}", "diffq")
    return _read_bag(REMOTE_ROOT / f"{name}.yaml", lambda signature: _downloaded(name, signature))


def _require(module: str, user: str, package: str) -> None:
    try:
        importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise RtsepError(
            f"{user} needs an optional package ({_first_line(error)}). "
            f"Install it with: pip install {package}"
        ) from None


def load(model: Path, request: Request) -> Any:
    """Return a Demucs model or a bag of them."""
    _require("demucs.pretrained", "The demucs method", '"rtsep[demucs]"')
    chosen = _chosen_file(model)
    try:
        network = _load_local(chosen) if chosen else _load_named(str(model))
    except RtsepError:
        raise
    except (Exception, SystemExit) as error:  # A damaged file can raise anything, and Demucs exits.
        raise RtsepError(
            f"Cannot load the Demucs model {model}: {_first_line(error)}. "
            "Replace its files, or choose another with --model."
        ) from None
    return _download(str(model), request) if network is None else network
