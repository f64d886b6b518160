"""Slow work, off the window's thread. The window collects the results on its timer."""

import threading
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any

from numba.core import event

from rtsep.errors import RtsepError


class Cancelled(BaseException):
    """Not an `Exception`, so that nothing on the way up takes it for a failure."""


@dataclass(eq=False)
class Job:
    title: str  # Empty for one that is not worth showing.
    done: Callable[[Any], object] | None
    failed: Callable[[RtsepError], object]
    cancel: Callable[[], object] | None = None  # What its Cancel button does, if it has one.
    share: float | None = None
    remark: str = ""
    compiling: bool = False
    cancelled: bool = False

    def progress(self, share: float) -> None:
        """Worker's thread. This is where a job stops once it is cancelled."""
        self.share, self.compiling = share, False
        if self.cancelled:
            raise Cancelled

    def announce(self, remark: str) -> None:
        self.remark = remark

    def stop(self) -> None:
        self.cancelled = True


def unexpected(error: BaseException) -> RtsepError:
    """Print a bug's traceback for a report, and return a sentence for the window."""
    traceback.print_exception(error)
    cause = f"{type(error).__name__}: {error}".splitlines()[0]
    return RtsepError(f"Something went wrong inside rtsep ({cause}).")


class _Lane(threading.Thread):
    """Unlike an executor's thread, it does not hold up the program's exit."""

    def __init__(self, name: str) -> None:
        super().__init__(name=f"rtsep {name}", daemon=True)
        self.calls = SimpleQueue[Callable[[], None] | None]()
        self.start()

    def run(self) -> None:
        while call := self.calls.get():
            call()
            del call  # It may hold a whole analysis.


class Jobs(event.Listener):
    """Jobs in one *lane* run in turn, and lanes run side by side."""

    def __init__(self, complain: Callable[[RtsepError], object]) -> None:
        self.pending: list[Job] = []
        self._complain, self._closing = complain, False
        self._lanes: dict[str, _Lane] = {}
        self._ended = deque[tuple[Job, Any, RtsepError | None]]()
        self._running = threading.local()
        event.register("numba:run_pass", self)

    def start(
        self,
        lane: str,
        title: str,
        work: Callable[[Job], Any],
        done: Callable[[Any], object] | None = None,
        failed: Callable[[RtsepError], object] | None = None,
    ) -> Job:
        """`done` and `failed` are called on the window's thread, unless the job was stopped."""
        job = Job(title, done, failed or self._complain)
        if lane not in self._lanes:
            self._lanes[lane] = _Lane(lane)
        self.pending.append(job)
        self._lanes[lane].calls.put(partial(self._run, job, work))
        return job

    def _run(self, job: Job, work: Callable[[Job], Any]) -> None:
        result, failure = None, None
        self._running.job = job
        try:
            if not job.cancelled:
                result = work(job)
        except Cancelled:
            job.cancelled = True
        except RtsepError as error:
            failure = error
        except Exception as error:
            failure = unexpected(error)
        self._running.job = None
        self._ended.append((job, result, failure))

    def on_start(self, _: object) -> None:
        """numba calls this before each step of compiling."""
        if job := getattr(self._running, "job", None):
            job.compiling = True
            if self._closing and job.cancelled:
                raise Cancelled

    def on_end(self, _: object) -> None:
        pass

    def collect(self) -> None:
        while self._ended:
            job, result, failure = self._ended.popleft()
            self.pending.remove(job)
            if failure and not job.cancelled:
                job.failed(failure)
            elif job.done and not job.cancelled:
                job.done(result)

    def close(self, abandon: str) -> None:
        """Wait for all lanes but one, so that recordings are saved and no part of a file stays."""
        self._closing = True
        for name, lane in self._lanes.items():
            lane.calls.put(None)
            if name != abandon:
                lane.join()
        event.unregister("numba:run_pass", self)
