"""Asks questions of plugins in child processes, so that a crash or a hang costs one answer."""

import json
import os
import queue
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rtsep.errors import check_number
from rtsep.plugins.scan import cache
from rtsep.system.child import ChildProcess
from rtsep.system.cores import count_cores

Answer = dict[str, Any]
"""Either "result", or "error": a reason that reads on from "because"."""

START_SECONDS = 300
"""For a child's imports and compiling, which are no fault of a plugin."""

_MAIN = "rtsep.plugins.scan.child:main"
_LIMIT_VARIABLE = "RTSEP_PLUGIN_SECONDS"
_DOING = {"index": "listed", "survey": "scanned", "trial": "first tried", "preset": "asked"}
# A Python plugin is compiled in its trial, and the others are asked for many values' texts.
_SLOW_KINDS, _SLOW_FACTOR = ("python", "vst3", "clap", "au"), 6
_WAKE_SECONDS = 0.1  # Windows delivers Ctrl-C only between waits.


@dataclass(frozen=True)
class Probe:
    task: str  # The name of a function in `child.py`.
    kind: str
    subject: tuple[object, ...]  # With the task and the kind, it names the answer in the cache.
    stamp: str
    arguments: tuple[object, ...]

    @property
    def key(self) -> object:
        return self.task, self.kind, self.subject


def limit_seconds(kind: str) -> float:
    """How long a plugin may take over one thing before it counts as hung."""
    given: object = os.environ.get(_LIMIT_VARIABLE) or "10"
    with suppress(ValueError):
        given = float(str(given))
    factor = _SLOW_FACTOR if kind in _SLOW_KINDS else 1
    return factor * check_number(_LIMIT_VARIABLE, given, 0.1, 3600)


def _ask(child: ChildProcess, probe: Probe) -> Answer:
    """An error that is "passing" may not come again, and so is not remembered."""
    seconds, when = limit_seconds(probe.kind), f"when it was {_DOING[probe.task]}"
    child.send([probe.task, probe.kind, seconds, probe.arguments])
    started = False
    try:
        started = child.receive(START_SECONDS)
        return json.loads(child.receive(seconds))
    except TimeoutError:  # The machine may only have been busy.
        child.close()
        return {"error": f"it hung for {seconds:g} s {when}", "passing": True}
    except EOFError:
        how = child.cause_of_death()
    if not started:
        return {"error": f"the scanner did not start ({how})", "passing": True, "died": True}
    return {"error": f"it crashed {when} ({how})", "died": True}


class Prober:
    """Up to one child for each core, each started when it is first needed. A context manager."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(count_cores(), "plugin scan")
        self.depth = 4 * count_cores()  # So many waiting probes keep every child busy.
        self._own, self._lock = threading.local(), threading.Lock()
        self._children: list[ChildProcess] = []
        self._closed, self._waiting = False, 0
        self._done: queue.Queue[tuple[Probe, Answer | BaseException]] = queue.Queue()

    def __enter__(self) -> "Prober":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for child in self._children:
            child.close()

    def submit(self, probe: Probe) -> None:
        self._waiting += 1
        if (answer := cache.recall(probe.key, probe.stamp)) is not None:
            self._done.put((probe, answer))
        else:
            self._threads.submit(self._work, probe)

    def __iter__(self) -> Iterator[tuple[Probe, Answer]]:
        """Yield answers as they come, also to probes that are submitted meanwhile."""
        while self._waiting:
            try:
                probe, answer = self._done.get(timeout=_WAKE_SECONDS)
            except queue.Empty:
                continue
            if isinstance(answer, BaseException):
                raise answer
            self._waiting -= 1
            yield probe, answer

    def _work(self, probe: Probe) -> None:
        try:
            self._done.put((probe, self._answer(probe)))
        except BaseException as error:
            self._done.put((probe, error))

    def _answer(self, probe: Probe) -> Answer:
        while True:
            child = getattr(self._own, "child", None)
            with self._lock:
                if self._closed:
                    return {}
                if fresh := not child or child.process.poll() is not None:
                    child = ChildProcess("The plugin scanner", background=False, main=_MAIN)
                    self._own.child = child
                    self._children.append(child)
            assert child
            answer = _ask(child, probe)
            if answer.get("died") and not fresh:
                continue  # An earlier plugin may have done the damage, so try it alone.
            if not (answer.get("passing") or self._closed):
                cache.remember(probe.key, probe.stamp, answer)
            return answer


def answers(probes: Sequence[Probe]) -> list[Answer]:
    """In order. Only those that are not in the cache start a child."""
    with Prober() as prober:
        for probe in probes:
            prober.submit(probe)
        found = {id(probe): answer for probe, answer in prober}
    return [found[id(probe)] for probe in probes]
