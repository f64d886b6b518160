"""Where Demucs's named models come from and are kept. It shares them with the demucs package."""

import hashlib
import importlib.util
import os
import tempfile
import urllib.request
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError
from rtsep.methods.whole.large.model import Download
from rtsep.system.child import first_line, report

_MEGABYTES = {"htdemucs": 84, "htdemucs_ft": 340, "htdemucs_6s": 55, "hdemucs_mmi": 170}
_MEGABYTES_OF_A_BAG = 690  # The older models are four networks each, or fewer.
_TERMS = (
    "Its authors at Meta provide the weights for research only, outside the MIT licence of "
    "their code."
)
_TIMEOUT_SECONDS = 20
_PIECE_BYTES = 2**18


def catalogue() -> Path:
    """The demucs package's folder of named models, found without importing PyTorch."""
    package = importlib.util.find_spec("demucs")
    assert package
    return Path(str(package.origin)).with_name("remote")


def repository_of(name: str) -> str:
    if name.partition("_")[0] == "htdemucs":
        return "adefossez/" + name.replace("htdemucs", "HTDemucs").replace("_", "-", 1)
    return f"adefossez/Demucs-{name}"


def checkpoints() -> Path:
    """Where PyTorch keeps its downloads."""
    caches = os.environ.get("XDG_CACHE_HOME", "~/.cache")
    return Path(os.environ.get("TORCH_HOME", f"{caches}/torch"), "hub/checkpoints").expanduser()


def find(name: str, signature: str) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    found = try_to_load_from_cache(repository_of(name), f"{signature}.safetensors")
    if isinstance(found, str):
        return Path(found)
    return next(checkpoints().glob(f"{signature}-*.th"), None)


def describe(name: str) -> Download:
    megabytes = _MEGABYTES.get(name, _MEGABYTES_OF_A_BAG)
    source = "huggingface.co, or failing that dl.fbaipublicfiles.com"
    return Download(f"the Demucs model {name}", megabytes, source, _TERMS)


def _from_the_hub(name: str, signature: str, progress: Callable[[float], None]) -> None:
    from huggingface_hub import hf_hub_download
    from tqdm import tqdm

    class Bar(tqdm):
        def display(self, *_: Any, **__: Any) -> None:
            if self.total:
                progress(min(1, self.n / self.total))

    hf_hub_download(repository_of(name), f"{signature}.safetensors", tqdm_class=Bar)


def _from_the_server(server: str, signature: str, progress: Callable[[float], None]) -> None:
    """The catalogue lists files under "root:" lines. A name ends in the start of its SHA-256."""
    root = ""
    for line in (catalogue() / "files.txt").read_text("utf-8").splitlines():
        root = line.removeprefix("root:").strip() if line.startswith("root:") else root
        if line.startswith(f"{signature}-"):
            break
    target, digest = checkpoints() / line, hashlib.sha256()
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        with (
            urllib.request.urlopen(f"{server}{root}{line}", timeout=_TIMEOUT_SECONDS) as reply,
            Path(folder, line).open("wb") as file,
        ):
            size = int(reply.headers.get("Content-Length") or 0)
            while piece := reply.read(_PIECE_BYTES):
                file.write(piece)
                digest.update(piece)
                progress(file.tell() / size if size else 0)
        if not digest.hexdigest().startswith(target.stem.partition("-")[2]):
            raise OSError("the file arrived damaged")
        os.replace(Path(folder, line), target)


def fetch(name: str, signatures: list[str], fallback_server: str) -> None:
    def report_file(count: int, share: float) -> None:
        report((count + share) / len(signatures))

    for count, signature in enumerate(signatures):
        progress = partial(report_file, count)
        try:
            _from_the_hub(name, signature, progress)
        except Exception:
            try:
                _from_the_server(fallback_server, signature, progress)
            except Exception as error:
                reason = getattr(error, "reason", error)
                why = getattr(reason, "strerror", None) or first_line(error)
                raise RtsepError(
                    f"Cannot download the Demucs model {name} ({why.lower()}): check the "
                    "connection, or choose a folder that holds the model."
                ) from None
