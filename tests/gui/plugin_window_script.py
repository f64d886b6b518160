"""Run by `test_plugin_windows` on an X server: opens a real plugin's window, and drags a knob."""

import gc
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from PySide6.QtCore import QEvent

from rtsep import Effect
from rtsep.gui.application import Window, make_application
from rtsep.plugins import main_thread
from rtsep.plugins.scan import cache
from tests.listening import PATIENCE_SECONDS, levels, listen

THRESHOLD_KNOB = 0.265, 0.62  # As shares of ZamComp's window.


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, window.session.notices
        application.processEvents()
        time.sleep(0.005)


def rest(seconds):
    end = time.monotonic() + seconds
    until(lambda: time.monotonic() > end)


def xdotool(*words):
    subprocess.run(["xdotool", *map(str, words)], check=True)
    rest(0.15)


def resources():
    gc.collect()
    tree = subprocess.check_output(["xwininfo", "-root", "-tree"], text=True)
    files = len(os.listdir("/proc/self/fd"))
    return [files, tree.count("\n"), len(main_thread._loop.watches)]


def open_window():
    window.effects.cards[0].options.own_window.click()
    (frame,) = window.effects.windows.frames
    frame.move(0, 0)
    rest(0.7)
    return frame


def close_window(frame):
    frame.close()
    until(lambda: not window.effects.windows.frames)
    application.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    rest(0.2)


def vocals_level():
    """The most of three, since a dropout or the loop's seam can only lower it."""
    rest(0.5)
    takes = [listen(session, folder, 0.2, until=until) for _ in range(3)]
    return max(levels(sound, rate=rate)[2] for sound, rate in takes)


def try_plugin(effect):
    vocals.effects = [effect]
    window.effects.present(vocals.key)
    until(lambda: vocals.running(0) and not session.tasks and window.effects.cards[0].options)
    rest(0.3)
    close_window(open_window())  # What a first window loads stays loaded.
    before, facts = resources(), {"at_first": vocals_level()}
    frame = open_window()
    x, y = (round(s * p) for s, p in zip(THRESHOLD_KNOB, frame.size().toTuple(), strict=True))
    xdotool("mousemove", x, y)
    xdotool("mousedown", 1)
    for step in range(1, 6):
        xdotool("mousemove", x, y + 40 * step)
    xdotool("mouseup", 1)
    if picture := os.environ.get("RTSEP_SCREENSHOT"):
        application.primaryScreen().grabWindow(0).save(picture)
    until(lambda: vocals.effects[0].values)
    rest(0.5)
    facts |= {"values": vocals.effects[0].values, "dragged": vocals_level(), "undos": 0}
    while vocals.effects != (effect,):
        session.undo()
        facts["undos"] += 1
    facts |= {"undone": vocals_level(), "stayed_open": frame.isVisible()}
    close_window(frame)
    return facts | {"leaked": [now - then for now, then in zip(resources(), before, strict=True)]}


if __name__ == "__main__":
    stems, scans = map(Path, sys.argv[1:3])
    cache.folder, folder = lambda: scans, stems.parent
    application = make_application()
    main_thread.adopt()
    window = Window(silent=True, folder=folder / "app")
    window.show()
    session = window.session
    session.open(stems)
    session.settle()
    session.loop = 0, 5
    session.play()
    vocals = session["vocals"]
    for name in sys.argv[3:]:
        effect = Effect(name.removesuffix("+"), isolate=name.endswith("+"))
        print("FACTS", json.dumps(try_plugin(effect)), flush=True)
    open_window()
    window.shut_down()
