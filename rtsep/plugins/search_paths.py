"""The folders in which each format keeps its plugins."""

import os
import sys
import sysconfig
from pathlib import Path

PATH_VARIABLES = {
    "ladspa": "LADSPA_PATH",
    "lv2": "LV2_PATH",
    "clap": "CLAP_PATH",
    "vst3": "VST3_PATH",
    "au": "AU_PATH",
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


def user_folder(kind: str) -> Path:
    """Where a user's own plugins go, which takes no administrator."""
    if sys.platform == "win32" and kind != "lv2":
        return Path(_usual_folders(kind)[1])
    return Path(_usual_folders(kind)[0]).expanduser()


def search_path(kind: str) -> list[str]:
    given = os.environ.get(PATH_VARIABLES[kind])
    folders = _usual_folders(kind) if given is None else given.split(os.pathsep)
    if kind == "clap" and given:  # Its specification adds to the usual folders. Empty means none.
        folders += _usual_folders(kind)
    real = (os.path.realpath(os.path.expanduser(folder)) for folder in folders if folder)
    return [folder for folder in dict.fromkeys(real) if os.path.isdir(folder)]
