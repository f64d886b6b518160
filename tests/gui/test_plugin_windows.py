"""A real plugin's own window, on an X server, with a pointer that X moves."""
# ruff: noqa: F811

import json
import os
import shutil
import subprocess
import sys

from rtsep.plugins.scan import cache
from tests.conftest import need
from tests.gui.test_real_window import display  # noqa: F401
from tests.plugins.conftest import _private, folders, installed  # noqa: F401

PLUGINS = "clap:ZamComp", "vst3:ZamComp", "clap:ZamComp+"  # The last is isolated.


def test_a_drag_in_its_window_is_heard_saved_and_undone_and_nothing_leaks(
    display, installed, stems
):
    need(shutil.which("xwininfo"), "x11-utils is not installed")
    for kind in ("clap", "vst3"):
        installed(kind, f"ZamComp.{kind}")
    script = [sys.executable, "-m", "tests.gui.plugin_window_script", stems, cache.folder()]
    environment = os.environ | {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
    said = subprocess.check_output([*script, *PLUGINS], env=environment, text=True, timeout=900)
    found = [json.loads(line[5:]) for line in said.splitlines() if line.startswith("FACTS")]
    for _, facts in zip(PLUGINS, found, strict=True):
        ((name, value),) = facts["values"].items()
        assert name.startswith("threshold")
        assert value < -40
        assert facts["dragged"] < 0.4 < 0.7 < min(facts["at_first"], facts["undone"]), facts
        assert (facts["undos"], facts["stayed_open"], facts["leaked"]) == (1, True, [0, 0, 0])
