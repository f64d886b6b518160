"""Where each format keeps its plugins. Nothing here loads one."""

import hashlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from rtsep.plugins.records import Origin
from rtsep.plugins.scan.jobs import Job, answers

ENTRY_POINT_GROUP = "rtsep.plugins"
PATH_VARIABLES = {"ladspa": "LADSPA_PATH", "lv2": "LV2_PATH", "vst3": "VST3_PATH", "au": "AU_PATH"}
_SUFFIXES = {
    "ladspa": (".so", ".dylib", ".dll"),
    "vst3": (".vst3",),
    "au": (".component",),
}


def _usual_folders(kind: str) -> list[str]:
    if sys.platform == "darwin":
        name = "Components" if kind == "au" else kind.upper()
        folders = [f"~/Library/Audio/Plug-Ins/{name}", f"/Library/Audio/Plug-Ins/{name}"]
        return [*folders, f"~/.{kind}", f"/usr/local/lib/{kind}", f"/opt/homebrew/lib/{kind}"]
    if kind == "au":
        return []
    if sys.platform == "win32":
        roots = "%APPDATA%", r"%LOCALAPPDATA%\Programs\Common", "%COMMONPROGRAMFILES%"
        return [os.path.expandvars(rf"{root}\{kind.upper()}") for root in roots]
    libraries = "lib", "lib64", f"lib/{sysconfig.get_config_var('MULTIARCH') or ''}"
    system = [f"{root}/{lib}/{kind}" for root in ("/usr/local", "/usr") for lib in libraries]
    return [f"~/.{kind}", *system]


def search_path(kind: str) -> list[str]:
    given = os.environ.get(PATH_VARIABLES[kind])
    folders = _usual_folders(kind) if given is None else given.split(os.pathsep)
    real = (os.path.realpath(os.path.expanduser(folder)) for folder in folders if folder)
    return [folder for folder in dict.fromkeys(real) if os.path.isdir(folder)]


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
    (answer,) = answers([Job("index", "lv2", (folders,), _stamp(manifests), (folders,))])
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
    host = "" if kind == "ladspa" else _package_stamp("pedalboard")
    if kind == "pedalboard":
        return [Origin(kind, "pedalboard", host)] if host else [], {}
    if host is None:
        reason = "it needs pedalboard, which is GPL-3: pip install 'rtsep[vst]'"
        return [], {str(path): reason for path in _files(kind)}
    return [Origin(kind, str(path), stamp_of(path) + host) for path in _files(kind)], {}
