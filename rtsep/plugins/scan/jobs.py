"""Runs other people's code in a child process, so that a crash or a hang costs only that job."""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rtsep.errors import RtsepError, check_number
from rtsep.plugins.scan import cache

Answer = dict[str, Any]
"""Either "result", or "error": a reason that reads on from "because"."""

_LIMIT_VARIABLE = "RTSEP_PLUGIN_SECONDS"
_START_SECONDS = 300  # For rtsep's own imports and compiling, which are no fault of a plugin.
_DOING = {"index": "listed", "survey": "scanned", "trial": "first tried"}
# A Python plugin is compiled in its trial, and pedalboard tries every value of every parameter.
_SLOW_KINDS, _SLOW_FACTOR = ("python", "vst3", "au"), 6


@dataclass(frozen=True)
class Job:
    task: str  # The name of a function in `child.py`.
    kind: str
    subject: tuple[object, ...]  # With the task and the kind, it names the answer in the cache.
    stamp: str
    arguments: tuple[object, ...]

    @property
    def key(self) -> object:
        return self.task, self.kind, self.subject


def _limit_seconds(job: Job) -> float:
    given: object = os.environ.get(_LIMIT_VARIABLE) or "10"
    with suppress(ValueError):
        given = float(str(given))
    factor = _SLOW_FACTOR if job.kind in _SLOW_KINDS else 1
    return factor * check_number(_LIMIT_VARIABLE, given, 0.1, 3600)


class _Child:
    def __init__(self) -> None:
        path = os.pathsep.join(folder for folder in sys.path if folder)
        package_parent = os.path.abspath(os.path.join(__file__, *[os.pardir] * 4))
        try:
            self._process = subprocess.Popen(
                # -P: stray modules in the present folder must not be imported.
                [sys.executable, "-P", "-m", "rtsep.plugins.scan.child"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": path + os.pathsep + package_parent},
            )
        except OSError as error:
            raise RtsepError(f"Cannot start Python to scan for plugins: {error}.") from None
        self._lines: queue.Queue[bytes] = queue.Queue()
        self.jobs_done, self.alive = 0, True
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put(b"")

    def ask(self, job: Job) -> Answer:
        assert self._process.stdin
        seconds, when = _limit_seconds(job), f"when it was {_DOING[job.task]}"
        with suppress(OSError):  # It has died, and the reading below finds that out.
            message = json.dumps([job.task, job.kind, seconds, job.arguments])
            self._process.stdin.write(message.encode() + b"\n")
            self._process.stdin.flush()
        started = False
        try:
            started = bool(self._lines.get(timeout=_START_SECONDS))
            line = self._lines.get(timeout=seconds) if started else b""
        except queue.Empty:
            self.close()
            return {"error": f"it hung for {seconds:g} s {when}", "passing": not started}
        with suppress(ValueError):
            answer: Answer = json.loads(line)
            self.jobs_done += 1
            return answer
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        self.close()
        status = self._process.returncode
        how = (status < 0 and signal.strsignal(-status)) or f"exit status {status}"
        if not started:
            return {"error": f"the scanner did not start ({how})", "passing": True, "died": True}
        # Ctrl-C reaches the child too, and says nothing about the plugin.
        return {
            "error": f"it crashed {when} ({how})",
            "passing": status == -signal.SIGINT,
            "died": True,
        }

    def close(self) -> None:
        assert self._process.stdin
        self.alive = False
        self._process.kill()  # Plugins' own exit code is one more chance to hang.
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()


def answers(jobs: Sequence[Job]) -> list[Answer]:
    """Do the jobs whose answers are not in the cache."""
    found, child = [], None
    try:
        for job in jobs:
            answer = cache.recall(job.key, job.stamp)
            while answer is None:
                child = child if child and child.alive else _Child()
                answer = child.ask(job)
                if answer.get("died") and child.jobs_done:
                    answer = None  # An earlier plugin may have done the damage, so try it alone.
                elif not answer.get("passing"):
                    cache.remember(job.key, job.stamp, answer)
            found.append(answer)
    finally:
        if child:
            child.close()
    return found
