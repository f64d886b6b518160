"""Trained weights on disk: a NumPy .npz of float32 arrays with a kind and a version. No pickle."""

import functools
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsep.errors import RtsepError

FORMAT_VERSIONS = {"beats": 1, "stems": 3, "spatial": 1, "instrument": 1, "split": 1}
MAX_BYTES = 32 * 2**20
SHIPPED = Path(__file__).parents[1] / "models"


def _read(path: Path) -> dict[str, NDArray[Any]]:
    with np.load(path, allow_pickle=False) as file:
        return {name: np.asarray(file[name]) for name in file.files}


_read_shipped = functools.cache(_read)  # Every song builds an engine, and NumPy's reader is slow.


class Weights:
    """A loaded model file. Every array is checked before a kernel can index it."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path = path
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                    raise self.refusal(f"it unpacks to more than {MAX_BYTES >> 20} MB")
            self._arrays = _read_shipped(path) if path.parent == SHIPPED else _read(path)
        except OSError as error:
            raise self.refusal(error.strerror or "it cannot be read") from None
        except (ValueError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error):
            raise self.refusal("it is damaged, or is not a model file") from None
        if str(self._arrays.get("kind")) != kind:
            raise self.refusal(f"it is not a {kind} model")
        self.version = self.count("version", 1, 2**31)
        if self.version > FORMAT_VERSIONS[kind]:
            raise RtsepError(f"{path} was written by a newer rtsep. Upgrade rtsep to use it.")

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def refusal(self, reason: str) -> RtsepError:
        return RtsepError(f"Cannot use the model {self.path}: {reason}. Give a trained .npz file.")

    def count(self, name: str, low: int, high: int) -> int:
        value = self._arrays.get(name)
        if value is None or value.shape or value.dtype.kind != "i" or not low <= value <= high:
            raise self.refusal(f"{name} must be a whole number from {low} to {high}")
        return int(value)

    def array(self, name: str, *shape: int) -> NDArray[np.float32]:
        value = self._arrays.get(name)
        if value is None or value.shape != shape or value.dtype != np.float32:
            raise self.refusal(f"{name} must be float32, shaped {shape}")
        if not np.all(np.abs(value) < 1e3):
            raise self.refusal(f"{name} holds values that no training gives")
        return value.copy()


def save_weights(path: Path, kind: str, values: Mapping[str, Any]) -> None:
    partial = path.with_name(path.name + ".part")
    with partial.open("wb") as file:
        np.savez_compressed(file, kind=kind, version=FORMAT_VERSIONS[kind], **values)
    os.replace(partial, path)
