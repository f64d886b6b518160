"""Measure the app as it plays the demo over JACK: idle, and then while resizing and clicking.

    xvfb-run -a -s "-screen 0 1920x1080x24" python -m tools benchmark_app [--minutes 10]

Each of the two gets `--minutes`, in alternating turns, so that both meet the same machine. The
window's share of a core is that of the one thread that draws; the process's includes the sound. It
starts a JACK server with no sound card, and reads memory from /proc, so it needs Linux.
"""

import argparse
import os
import random
import tempfile
import time
from collections import Counter
from pathlib import Path

from PySide6.QtCore import QEventLoop, QPoint, QPointF, Qt, QTimer
from PySide6.QtTest import QTest

from rtsep.gui.application import Window, make_application
from tools.rigs import jack

TURN_SECONDS = 30
WARM_UP_SECONDS = 20
_LEFT, _NONE = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


def wait(seconds):
    """Let the window run."""
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def wait_until(window, condition):
    while not condition():
        if errors := [notice.text for notice in window.notices.notices.values() if notice.error]:
            raise SystemExit(errors[0])
        wait(0.02)


def open_demo(window):
    window.resize(1280, 720)
    window.show()
    window.opening.open_demo("band")
    wait_until(window, lambda: window.session.status and not window.session.provisional)
    wait_until(window, lambda: not window.session.tasks)


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def stolen_seconds():
    """How long a virtual machine's host has kept its cores waiting, which causes dropouts too."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


class BusyHands:
    """While entered, works a `Window` in its remix or live mode, and counts the gestures in `done`.

    It runs on a timer, so the caller must `wait`. With `effects`, such as ("reverb", "eq"), it
    also adds those, turns their knobs and removes them. It never stops or pauses the sound.
    """

    def __init__(self, window, *, effects=(), gestures_per_second=8, seed=0):
        self.window, self.effects, self.done = window, effects, Counter()
        self._random = random.Random(seed)
        self._timer = QTimer(interval=round(1000 / gestures_per_second), timeout=self.act)
        self._gestures = [self.resize, self.switch, self.fade, self.pan, self.draw, self.look]
        self._gestures += [self.undo, *[self.change_effects] * bool(effects)]

    def __enter__(self):
        self._timer.start()
        return self

    def __exit__(self, *_):
        self._timer.stop()
        self.window.effects.hide()
        self.window.stage.choose("plane")
        self.window.resize(1280, 720)

    def act(self):
        strips = [s for s in self.window.mixer.strips.values() if s.channel.has("solo")]
        if strips and self.window.session.status:
            gesture = self._random.choice(self._gestures)
            gesture(self._random.choice(strips))
            self.done[gesture.__name__] += 1

    def _somewhere(self, widget):
        return QPoint(*map(self._random.randrange, widget.size().toTuple()))

    def _drag(self, widget, start, end):
        QTest.mousePress(widget, _LEFT, _NONE, start)
        for step in range(1, 5):
            QTest.mouseMove(widget, start + (end - start) * (step / 4))
        QTest.mouseRelease(widget, _LEFT, _NONE, end)

    def _turn(self, dial):
        self._drag(dial, dial.rect().center(), self._somewhere(dial))

    def resize(self, _):
        self.window.resize(self._random.randint(1100, 1600), self._random.randint(620, 900))

    def switch(self, strip):
        QTest.mouseClick(self._random.choice([strip.mute, strip.solo]), _LEFT)

    def fade(self, strip):
        self._turn(strip.fader)

    def pan(self, strip):
        self._turn(strip.pan)

    def draw(self, strip):
        plane, session = self.window.stage.plane, self.window.session
        if not (region := strip.channel.region):
            if len(session.settings.regions) < 2:
                self._drag(plane, self._somewhere(plane), self._somewhere(plane))
        elif self._random.random() < 0.3:
            session.remove_region(strip.channel)
        else:
            middle = QPointF(plane.axes.box_of(region).center()).toPoint()
            self._drag(plane, middle, self._somewhere(plane))

    def look(self, _):
        view = self._random.choice(["plane", "plane", "plane", "tracks"])
        QTest.mouseClick(self.window.stage.tabs[view], _LEFT)

    def undo(self, _):
        if self.window.session.next_steps[0] not in ("", "method", "latency"):
            self.window.menus.actions["Undo"].trigger()

    def change_effects(self, strip):
        rack = self.window.effects
        if strip.key not in self.window.session.channels:
            return
        rack.key = strip.key
        rack.refresh()
        rack.show()
        if not rack.cards:
            rack.browser.chosen.emit(self._random.choice(self.effects))
        elif (cells := list(rack.cards[0].cells.values())) and self._random.random() < 0.6:
            key = self._random.choice([Qt.Key.Key_Up, Qt.Key.Key_Down])
            QTest.keyClick(self._random.choice(cells).control, key)
        else:
            QTest.mouseClick(rack.cards[0].remove, _LEFT)


def _readings(window):
    return Counter(
        seconds=time.monotonic(),
        frames=window.stage.plane.frames_painted,
        refreshes=window.frame,
        window=time.thread_time(),
        process=time.process_time(),
        dropouts=window.session.status.dropouts,
        stolen=stolen_seconds(),
    )


def _measure(window, seconds, total):
    total.subtract(_readings(window))
    wait(seconds)
    total.update(_readings(window))


def benchmark(window, minutes):
    open_demo(window)
    if window.session.status.silent:
        raise SystemExit(f"It is not playing over JACK. {window.notices.label.text()}")
    hands, idle, busy = BusyHands(window), Counter(), Counter()
    with hands:
        wait(WARM_UP_SECONDS)
    hands.done.clear()
    turns, megabytes = max(round(60 * minutes / TURN_SECONDS), 1), [resident_megabytes()]
    for _ in range(turns):
        wait(1)
        _measure(window, 60 * minutes / turns, idle)
        with hands:
            _measure(window, 60 * minutes / turns, busy)
        megabytes.append(resident_megabytes())
    print("       minutes  frames/s  window  process  dropouts  stolen, s")
    # The busy window shows other views than the plane too.
    for name, total, frames in (("idle", idle, "frames"), ("busy", busy, "refreshes")):
        seconds = total["seconds"]
        print(
            f"{name:5} {seconds / 60:8.1f} {total[frames] / seconds:9.1f} "
            f"{total['window'] / seconds:7.0%} {total['process'] / seconds:8.0%} "
            f"{total['dropouts']:9} {total['stolen']:10.1f}"
        )
    print(f"Gestures: {hands.done.total()}")
    print("Memory in MB, before and after each turn:", *map(round, megabytes))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10, help="of each kind (default: 10)")
    minutes = parser.parse_args().minutes
    make_application()
    jack.start_server()
    with tempfile.TemporaryDirectory() as folder:
        window = Window(folder=Path(folder))
        window.preferences.set("output", jack.DEVICE)
        try:
            benchmark(window, minutes)
        finally:
            window.shut_down()


if __name__ == "__main__":
    main()
