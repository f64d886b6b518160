"""The files and packages that may hold plugins. Nothing here loads one."""

import hashlib
import importlib.util
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from rtsep.plugins.records import Origin
from rtsep.plugins.scan.probes import Probe, answers
from rtsep.plugins.search_paths import search_path

ENTRY_POINT_GROUP = "rtsep.plugins"
_SUFFIXES = {
    "ladspa": (".so", ".dylib", ".dll"),
    "clap": (".clap",),
    "vst3": (".vst3",),
    "au": (".component",),
}


def _stamp(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths):
        with suppress(OSError):
            status = path.stat()
            digest.update(ascii((str(path), status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()[:16]


def stamp_of(path: Path) -> str:
    return _stamp(path.rglob("*") if path.is_dir() else [path])


def _files(kind: str) -> Iterator[Path]:
    """Makers keep their plugins in folders of their own, and a bundle is itself a folder."""
    for root in search_path(kind):
        for folder, folders, files in os.walk(root):
            found = [name for name in folders + files if name.lower().endswith(_SUFFIXES[kind])]
            folders[:] = sorted(set(folders) - set(found))
            yield from (Path(folder, name) for name in sorted(found))


def _lv2() -> tuple[list[Origin], dict[str, str]]:
    folders = search_path("lv2")
    manifests = [path for folder in folders for path in Path(folder).glob("*/manifest.ttl")]
    if not manifests:
        return [], {}
    (answer,) = answers([Probe("index", "lv2", (folders,), _stamp(manifests), (folders,))])
    if "error" in answer:
        return [], {"LV2": answer["error"]}
    stamps = {bundle: stamp_of(Path(bundle)) for bundle in set(answer["result"].values())}
    return [Origin("lv2", uri, stamps[bundle], uri) for uri, bundle in answer["result"].items()], {}


def _package_stamp(module: str) -> str | None:
    """Of the package that holds a module, found without importing it."""
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(module.partition(".")[0]):
            folders = spec.submodule_search_locations or []
            files = [path for folder in folders for path in Path(folder).rglob("*.py")]
            return _stamp(files or [Path(spec.origin or "")])
    return None


def find_origins(kind: str) -> tuple[list[Origin], dict[str, str]]:
    """Return what there is of one kind, and the reasons for whatever could not be searched."""
    if kind == "lv2":
        return _lv2()
    if kind == "python":
        from importlib.metadata import entry_points

        points = entry_points(group=ENTRY_POINT_GROUP)
        return [Origin(kind, p.module, _package_stamp(p.module) or "", p.name) for p in points], {}
    host = _package_stamp("pedalboard") if kind in ("au", "pedalboard") else ""
    if kind == "pedalboard":
        return [Origin(kind, "pedalboard", host)] if host else [], {}
    if host is None:
        reason = "it needs pedalboard, which is GPL-3: python tools/run.py install vst"
        return [], {str(path): reason for path in _files(kind)}
    return [Origin(kind, str(path), stamp_of(path) + host) for path in _files(kind)], {}
