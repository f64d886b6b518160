"""The command itself, on an X server and a JACK server, with a pointer that X moves."""

import os
import select
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from tests.conftest import need
from tests.gui.person import PATIENCE_MILLISECONDS
from tests.listening import about, levels

# It only says where the button is. The window is the command's own.
APP = """
import sys
from PySide6.QtCore import QTimer
from rtsep.cli.main import main
from rtsep.gui.application import Window, make_application

def report():
    for window in application.topLevelWidgets():
        if isinstance(window, Window) and (strip := window.mixer.strips.get(2)):
            if strip.isVisible() and window.session.seconds > 0.3:
                print(*strip.mute.mapToGlobal(strip.mute.rect().center()).toTuple(), flush=True)
                timer.stop()

application = make_application()
timer = QTimer(interval=100, timeout=report)
timer.start()
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture
def display():
    need(all(map(shutil.which, ("Xvfb", "xdotool", "jack_rec"))), "Xvfb or xdotool is absent")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield f":{int(server.stdout.readline())}"
        finally:
            server.terminate()


def test_a_click_on_mute_changes_what_the_sound_server_gets(display, jack, stems, tmp_path):
    remix, take = tmp_path / "looped.rtsep", tmp_path / "take.wav"
    remix.write_text('version = 1\naudio = "stems"\nloop = [0, 6]')
    (tmp_path / "rtsep").mkdir()
    (tmp_path / "rtsep" / "app.json").write_text('{"output": "system jack"}')
    homes = dict.fromkeys(("XDG_CONFIG_HOME", "XDG_DATA_HOME"), os.fspath(tmp_path))
    environment = jack.environment | homes | {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}

    def run(*command):
        subprocess.run(command, env=environment, check=True, capture_output=True, timeout=60)

    def hear(*shares):
        for _ in range(10):
            run("jack_rec", "-f", take, "-d", "1", "rtsep:out_left", "rtsep:out_right")
            sound, rate = soundfile.read(take)
            pieces = [levels(piece, rate=rate) for piece in np.array_split(sound, 9)]
            if (heard := list(np.median(pieces, axis=0))) == about(*shares):
                break
        assert heard == about(*shares)

    command = [sys.executable, "-c", APP, remix]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as app:
        try:
            assert select.select([app.stdout], [], [], PATIENCE_MILLISECONDS / 1000)[0]
            x, y = app.stdout.readline().split()
            hear(1, 1, 1)
            run("xdotool", "mousemove", x, y, "click", "1")
            hear(1, 1, 0)
            app.terminate()
            assert app.wait(60) == 128 + 15
        finally:
            app.kill()
    (kept,) = (tmp_path / "rtsep" / "recovery").glob("*.rtsep")
    assert "mute = true" in kept.read_text()
