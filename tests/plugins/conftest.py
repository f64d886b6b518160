"""Gives these tests a few plugins of their own to find, and a scan cache of their own."""

import importlib.util
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from rtsep.plugins import catalogue
from rtsep.plugins.scan import cache
from rtsep.plugins.search_paths import PATH_VARIABLES
from tests.conftest import need

SOURCES = Path(__file__).parent / "sources"


@pytest.fixture(scope="session")
def folders(tmp_path_factory):
    return tmp_path_factory.mktemp("plugins")


@pytest.fixture(autouse=True)
def _private(folders, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: folders / "scans")
    monkeypatch.setattr(catalogue, "_files", {})
    catalogue._inventory_for.cache_clear()
    yield
    catalogue._inventory_for.cache_clear()


def build(source, target, *flags, header=None):
    need(shutil.which("cc") and sys.platform == "linux", "this needs Linux and a C compiler")
    need(not header or Path("/usr/include", header).exists(), f"{header} is not installed")
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        command = ["cc", "-std=gnu11", "-shared", "-fPIC", *flags, "-o", target, SOURCES / source]
        subprocess.run([*command, "-lm"], check=True)
    return target


@pytest.fixture
def ladspa_cases(folders, monkeypatch):
    monkeypatch.setenv("LADSPA_PATH", str(folders / "ladspa"))
    return build("ladspa_cases.c", folders / "ladspa" / "cases.so", header="ladspa.h")


@pytest.fixture
def lv2_needy(folders, monkeypatch):
    need(shutil.which("lv2ls"), "lilv-utils is not installed")
    monkeypatch.setenv("LV2_PATH", str(folders / "lv2"))
    library = build("lv2_needy.c", folders / "lv2/needy.lv2/needy.so", header="lv2/core/lv2.h")
    shutil.copy2(SOURCES / "manifest.ttl", library.parent)
    return library


@pytest.fixture
def _pedalboard():
    need(importlib.util.find_spec("pedalboard"), "pedalboard is not installed")


@pytest.fixture
def _vst3(folders, monkeypatch):
    monkeypatch.setenv("VST3_PATH", str(folders / "vst3"))
    for name, channels in (("Trim", 2), ("MonoTrim", 1)):
        library = folders / f"vst3/{name}.vst3/Contents/{platform.machine()}-linux/{name}.so"
        build("vst3_trim.c", library, f'-DNAME="{name}"', f"-DCHANNELS={channels}")


@pytest.fixture
def clap_strict(folders, monkeypatch):
    monkeypatch.setenv("CLAP_PATH", str(folders / "clap"))
    return build("clap_strict.c", folders / "clap" / "strict.clap")


@pytest.fixture
def installed(folders, monkeypatch):
    """Lets the scanner see the named libraries or bundles of the system, and no others."""

    def choose(kind, *names):
        folder = folders / f"system-{kind}"
        folder.mkdir(exist_ok=True)
        for name in names:
            need(Path("/usr/lib", kind, name).exists(), f"{name} is not installed")
            if not (folder / name).exists():
                (folder / name).symlink_to(Path("/usr/lib", kind, name))
        monkeypatch.setenv(PATH_VARIABLES[kind], str(folder))
        return folder

    return choose


@pytest.fixture
def zam(installed):
    """Two real plugins in three formats. It is the id of one's LV2 build."""
    for kind in ("lv2", "clap", "vst3"):
        installed(kind, f"ZamComp.{kind}", f"ZaMaximX2.{kind}")
    return "lv2:urn:zamaudio:ZamComp"
