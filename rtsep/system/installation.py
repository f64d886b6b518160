"""What is different about an rtsep that came from an installer, and holds its own Python.

The installer leaves a manifest in that Python's folder. It lists the wheels of each extra.
"""

import functools
import hashlib
import importlib
import json
import os
import sys
from pathlib import Path

from rtsep.system.folders import cache_folder

MANIFEST_NAME, MANIFEST_VERSION = "installation.json", 1
_CERTIFICATES = (
    "/etc/ssl/certs/ca-certificates.crt",  # Debian, Ubuntu and Arch.
    "/etc/pki/tls/certs/ca-bundle.crt",  # Fedora.
    os.path.join(sys.prefix, "ssl", "cacert.pem"),
)
_HELP_ITEMS = {"studio": "Add studio quality", "lyrics": "Add word timing"}


def _manifest_path() -> Path:
    return Path(sys.prefix, MANIFEST_NAME)


def is_installed() -> bool:
    return _manifest_path().is_file()


@functools.cache
def _read_manifest(path: Path) -> dict[str, list[dict[str, str | int]]]:
    return json.loads(path.read_bytes())["extras"]


def listed_wheels() -> dict[str, list[dict[str, str | int]]]:
    """For each extra: the `name`, `url`, `size` and `sha256` of all that rtsep itself lacks."""
    return _read_manifest(_manifest_path())


def extras_folder() -> Path:
    """Its name changes with the wheels, so an update keeps the extras only if they still fit."""
    digest = hashlib.sha256(json.dumps(listed_wheels(), sort_keys=True).encode()).hexdigest()
    return cache_folder() / "extras" / digest[:8]


def find_extras() -> None:
    """Let this process, and the children that it starts from now on, import what was added."""
    for name in listed_wheels():
        if (folder := extras_folder() / name).is_dir() and str(folder) not in sys.path:
            sys.path.append(str(folder))
            importlib.invalidate_caches()


def prepare_process() -> None:
    """Keep clear of any other Python, and keep the downloads where uninstalling finds them."""
    if not is_installed():
        return
    for name in [name for name in os.environ if name.startswith("PYTHON")]:
        del os.environ[name]
    os.environ["PYTHONNOUSERSITE"] = "1"
    os.environ.setdefault("HF_HOME", str(cache_folder() / "models"))
    os.environ.setdefault("TORCH_HOME", str(cache_folder() / "models"))
    if sys.platform != "win32" and (found := next(filter(os.path.isfile, _CERTIFICATES), None)):
        os.environ.setdefault("SSL_CERT_FILE", found)  # OpenSSL looks where it was built to be.
    find_extras()


def how_to_add(extra: str) -> str:
    """A sentence for an error that says that one of pyproject.toml's extras is missing."""
    extra_of_installer = "studio" if extra == "onnx" else extra
    if is_installed() and (item := _HELP_ITEMS.get(extra_of_installer)):
        return f"In the app, choose Help, {item}. Or run: rtsep add {extra_of_installer}"
    return f"In rtsep's folder, run: python tools/run.py install {extra}"
