"""Adds studio quality and word timing to an rtsep that came from an installer.

The installer's manifest names each wheel with its size and hash, so nothing is resolved here. An
extra is unpacked beside its folder and then renamed, and so is there whole or not at all.
"""

import hashlib
import http.client
import os
import shutil
import ssl
import sys
import tempfile
import urllib.request
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from rtsep import __version__
from rtsep.errors import RtsepError, check_choice
from rtsep.karaoke.speech import LETTER_MODEL, WORD_MODEL
from rtsep.system import installation
from rtsep.system.child import ChildProcess, first_line, report

Progress = Callable[[float], None]
_PIECE_BYTES = 2**18
_TIMEOUT_SECONDS = 30
_UNPACKED_RATIO = 4  # PyTorch's wheel grows by this much, and is most of every extra.
_DOWNLOAD_SHARE = 0.85  # Of the time that a wheel takes. The rest is for unpacking it.
_HEADERS = (".h", ".hpp", ".cuh")  # Most of PyTorch's files, and of use only to a compiler.
_WEIGHTS = "model.safetensors"


@dataclass(frozen=True)
class Extra:
    title: str
    purpose: str
    wheels: str  # The name of the extra in pyproject.toml.
    models: tuple[tuple[str, int], ...] = ()  # Names on the Hugging Face hub, with their bytes.


_LETTERS, _WORDS = (LETTER_MODEL, 378_000_000), (WORD_MODEL, 971_000_000)
EXTRAS = {
    "studio": Extra(
        "studio quality", "takes the voice out far more cleanly, with a large model", "studio"
    ),
    "lyrics": Extra("word timing", "finds when each word of a song is sung", "lyrics", (_LETTERS,)),
    "dictation": Extra(
        "dictation", "writes down the words of a song for you", "lyrics", (_LETTERS, _WORDS)
    ),
}


@dataclass(frozen=True)
class _Wheel:
    name: str
    url: str
    size: int
    sha256: str


def _missing_wheels(extra: Extra) -> list[_Wheel]:
    """Extras share most of their wheels, and the first that is added brings those."""
    listed: dict[str, Any] = installation.listed_wheels()
    added = [name for name in listed if (installation.extras_folder() / name).is_dir()]
    present = {wheel["name"] for name in added for wheel in listed[name]}
    return [_Wheel(**wheel) for wheel in listed[extra.wheels] if wheel["name"] not in present]


def _missing_models(extra: Extra) -> list[tuple[str, int]]:
    hub = os.environ.get("HF_HUB_CACHE") or Path(os.environ.get("HF_HOME", ""), "hub")
    return [
        (name, size)
        for name, size in extra.models
        if not any(Path(hub).glob(f"models--{name.replace('/', '--')}/snapshots/*/{_WEIGHTS}"))
    ]


def bytes_to_download(name: str) -> int:
    """It is 0 once the extra is there, and wherever rtsep did not come from an installer."""
    extra = EXTRAS[check_choice("extra", name, EXTRAS)]
    if not installation.is_installed():
        return 0
    installation.find_extras()  # Another process may have added it.
    return sum(w.size for w in _missing_wheels(extra)) + sum(n for _, n in _missing_models(extra))


def _part(progress: Progress, first: float, share: float) -> Progress:
    return lambda done: progress(first + share * done)


def _download(wheel: _Wheel, file: IO[bytes], tls: ssl.SSLContext, progress: Progress) -> None:
    digest = hashlib.sha256()
    request = urllib.request.Request(wheel.url, headers={"User-Agent": f"rtsep/{__version__}"})
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS, context=tls) as reply:
            while file.tell() < wheel.size and (piece := reply.read(_PIECE_BYTES)):
                file.write(piece)
                digest.update(piece)
                progress(min(1, file.tell() / wheel.size))
    except (OSError, http.client.HTTPException) as error:
        reason = getattr(getattr(error, "reason", error), "strerror", None) or first_line(error)
        raise RtsepError(
            f"Cannot download {wheel.name} ({reason}). Check the connection, and try again."
        ) from None
    if digest.hexdigest() != wheel.sha256:
        raise RtsepError(f"The download of {wheel.name} arrived damaged. Try again.")


def _unpack(file: IO[bytes], folder: Path, progress: Progress) -> None:
    """Only what Python imports: a wheel's `.data` folder also has scripts and manuals."""
    with zipfile.ZipFile(file) as archive:
        members = [each for each in archive.infolist() if not each.filename.endswith(_HEADERS)]
        for count, member in enumerate(members):
            progress(count / len(members))
            top, _, inside = member.filename.partition("/")
            if top.endswith(".data"):
                kind, _, member.filename = inside.partition("/")
                if kind not in ("purelib", "platlib") or not member.filename:
                    continue
            path = archive.extract(member, folder)
            if member.external_attr >> 16 & 0o100:
                os.chmod(path, 0o755)


def _without_length_limit(folder: Path) -> Path:
    """Some licence files in PyTorch's wheel lie deeper than Windows's usual 260 characters."""
    is_local = sys.platform == "win32" and folder.absolute().drive.endswith(":")
    return Path(f"\\\\?\\{folder.absolute()}") if is_local else folder


def _add_wheels(wheels: list[_Wheel], destination: Path, progress: Progress) -> None:
    destination = _without_length_limit(destination)
    partial = destination.with_name("partial")
    total, done = sum(wheel.size for wheel in wheels), 0
    tls = ssl.create_default_context()  # Once, since reading the system's certificates is slow.
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(parents=True)
    try:
        for wheel in wheels:
            step = _part(progress, done / total, wheel.size / total)
            with tempfile.TemporaryFile(dir=partial.parent) as file:
                _download(wheel, file, tls, _part(step, 0, _DOWNLOAD_SHARE))
                _unpack(file, partial, _part(step, _DOWNLOAD_SHARE, 1 - _DOWNLOAD_SHARE))
            done += wheel.size
        partial.rename(destination)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    installation.find_extras()


def fetch_model(name: str) -> None:
    """Child. The weights come last, since they are what shows that a model is there."""
    from huggingface_hub import hf_hub_download, snapshot_download
    from tqdm import tqdm

    class Bar(tqdm):
        def display(self, *_: Any, **__: Any) -> None:
            if self.total:
                report(min(1, self.n / self.total))

    try:
        snapshot_download(name, allow_patterns=["*.json", "*.txt"])
        hf_hub_download(name, _WEIGHTS, tqdm_class=Bar)
    except Exception as error:  # The hub and its HTTP library each have their own kinds.
        raise RtsepError(
            f"Cannot download the speech model {name} ({first_line(error)}). Check the "
            "connection, and try again."
        ) from None


def _check_room(folder: Path, needed_bytes: int) -> None:
    if (free := shutil.disk_usage(folder).free) < needed_bytes:
        raise RtsepError(
            f"It needs {needed_bytes / 1e6:.0f} MB on the disk, and only {free / 1e6:.0f} MB is "
            "free. Make some room, and try again."
        )


def _add(extra: Extra, folder: Path, progress: Progress) -> None:
    for other in folder.parent.iterdir():
        if other.is_dir() and other != folder:  # The extras of another version of rtsep.
            shutil.rmtree(_without_length_limit(other), ignore_errors=True)
    wheels, models = _missing_wheels(extra), _missing_models(extra)
    done = sum(wheel.size for wheel in wheels)
    total = done + sum(size for _, size in models)
    _check_room(folder.parent, total + done * _UNPACKED_RATIO)
    if wheels:
        _add_wheels(wheels, folder / extra.wheels, _part(progress, 0, done / total))
    for model, size in models:
        with ChildProcess("The download", background=False) as child:
            child.call(fetch_model, model, progress=_part(progress, done / total, size / total))
        done += size


def add_extra(name: str, progress: Progress) -> None:
    """`progress` is given the share that is done, and raises to cancel."""
    extra = EXTRAS[check_choice("extra", name, EXTRAS)]
    if not installation.is_installed():
        raise RtsepError(
            f"This rtsep did not come from an installer. {installation.how_to_add(extra.wheels)}"
        )
    folder = installation.extras_folder()
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_name("lock"), timeout=0):
            _add(extra, folder, progress)
    except Timeout:
        raise RtsepError("rtsep is adding something else. Try again when that is done.") from None
    except OSError as error:
        raise RtsepError(f"Cannot add {extra.title}: {error.strerror or error}.") from None
