"""Slow work in the background. Whoever owns the workers collects the results, on one thread."""

import concurrent.futures.thread  # noqa: F401 - See `_finish_saving`.
import sys
import threading
import time
import traceback
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from numba.core import event

from rtsep.errors import RtsepError
from rtsep.plugins import main_thread
from rtsep.session.events import Topic
from rtsep.system.log import LOG

_LOOK_SECONDS = 0.02
_Result = TypeVar("_Result")


class Cancelled(BaseException):
    """Not an `Exception`, so that nothing on the way up takes it for a failure."""


@dataclass(eq=False)
class Task:
    title: str  # Empty for one that is not worth showing.
    done: Callable[[Any], object] | None
    failed: Callable[[RtsepError], object] | None
    cancel: Callable[[], object] | None = None  # What its Cancel button does, if it has one.
    endless: bool = False  # Nothing waits for it, not even closing.
    saves: bool = False  # Quitting now would lose what it is writing.
    topic: Topic | None = None  # Under which it would report a failure, if a face follows it.
    share: float | None = None
    remark: str = ""
    compiling: bool = False
    cancelled: bool = False
    result: Any = None
    error: RtsepError | None = None

    def progress(self, share: float) -> None:
        """Worker's thread. This is where a task stops once it is cancelled."""
        self.share, self.compiling = share, False
        if self.cancelled:
            raise Cancelled

    def wait_while(self, condition: Callable[[], bool]) -> None:
        """Worker's thread. It can be cancelled meanwhile."""
        while condition():
            self.progress(0)
            time.sleep(_LOOK_SECONDS)

    def announce(self, remark: str) -> None:
        self.remark = remark

    def stop(self) -> None:
        self.cancelled = True


def unexpected(error: BaseException) -> RtsepError:
    """Print a bug's traceback for a report, and return a sentence for a person."""
    LOG.info("A fault in rtsep", exc_info=error)
    if sys.__stderr__:  # With no console, the log has taken its place.
        traceback.print_exception(error)
    cause = f"{type(error).__name__}: {error}".splitlines()[0]
    return RtsepError(f"Something went wrong inside rtsep ({cause}).")


class _Worker(threading.Thread):
    """Unlike an executor's thread, it does not hold up the program's exit."""

    def __init__(self, name: str) -> None:
        super().__init__(name=f"rtsep {name}", daemon=True)
        self.calls = SimpleQueue[Callable[[], None] | None]()
        self.start()

    def run(self) -> None:
        while call := self.calls.get():
            call()
            del call  # It may hold a whole analysis.


class Workers(event.Listener):
    """Threads by name. One worker's tasks run in turn, and the workers run side by side."""

    def __init__(self, complain: Callable[[RtsepError], object]) -> None:
        self.pending: tuple[Task, ...] = ()
        self.lock = threading.Condition()
        """The owner holds it for every change. It is notified when a task ends."""

        self._complain, self._closing = complain, False
        self._workers: dict[str, _Worker] = {}
        self._ended = deque[Task]()
        self._running = threading.local()
        event.register("numba:run_pass", self)
        _ALL_WORKERS.add(self)

    def start(
        self,
        worker: str,
        title: str,
        work: Callable[[Task], Any],
        done: Callable[[Any], object] | None = None,
        failed: Callable[[RtsepError], object] | None = None,
    ) -> Task:
        """`collect` calls `done` or `failed`, unless the task was stopped."""
        task = Task(title, done, failed or self._complain)
        if worker not in self._workers:
            self._workers[worker] = _Worker(worker)
        self.pending += (task,)
        self._workers[worker].calls.put(partial(self._run, task, work))
        return task

    def _run(self, task: Task, work: Callable[[Task], Any]) -> None:
        self._running.task = task
        try:
            if not task.cancelled:
                task.result = work(task)
        except Cancelled:
            task.cancelled = True
        except RtsepError as error:
            task.error = error
        except Exception as error:
            task.error = unexpected(error)
        self._running.task = None
        self._ended.append(task)
        with self.lock:
            self.lock.notify_all()

    def aside(
        self, task: Task, build: Callable[[], _Result], discard: Callable[[_Result], object]
    ) -> _Result:
        """Worker's thread. Build something that may compile, and stop waiting once cancelled.

        The compiler cannot be stopped in mid-step, so it runs on a thread of its own. `discard`
        then gets what that thread has built, when it has finished.
        """
        future = Future[_Result]()

        def run() -> None:
            self._running.task = task
            try:
                with event.install_listener("numba:run_pass", self):  # It may outlast `close`.
                    future.set_result(build())
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=run, name="rtsep compiler", daemon=True).start()
        while not wait([future], _LOOK_SECONDS).done:
            if task.cancelled:
                future.add_done_callback(lambda f: f.exception() or discard(f.result()))
                raise Cancelled
        return future.result()

    def on_start(self, _: object) -> None:
        """numba calls this before each step of compiling."""
        if task := getattr(self._running, "task", None):
            task.compiling = True
            if self._closing and task.cancelled:
                raise Cancelled

    def on_end(self, _: object) -> None:
        pass

    def collect(self) -> None:
        while self._ended:
            task = self._ended.popleft()
            try:
                if task.error and task.failed and not task.cancelled:
                    task.failed(task.error)
                elif task.done and not (task.error or task.cancelled):
                    task.done(task.result)
            finally:  # Only now, so that what follows from a task is pending before it goes.
                self.pending = tuple(each for each in self.pending if each is not task)

    def wait(self, until: Callable[[], object]) -> None:
        """Every wait for a worker goes through here. The lock is free meanwhile."""
        with self.lock:
            while self.collect() or not until():  # type: ignore[func-returns-value]
                self.lock.wait(_LOOK_SECONDS)
                main_thread.pump()  # The worker may be waiting for this thread, to load a plugin.

    def finish(self, task: Task) -> Any:
        """Wait for a task that was just started, and return its result or raise its error."""
        task.failed = None
        try:
            self.wait(lambda: task not in self.pending)
        except BaseException:
            task.stop()
            raise
        if task.error or task.cancelled:
            raise task.error or RtsepError(f"{task.title or 'The work'} was cancelled.")
        return task.result

    def finish_if(self, wait: bool, task: Task | None) -> Any:
        return self.finish(task) if wait and task else None

    def close(self) -> None:
        """Wait, so that recordings are saved and no part of a file stays."""
        self._closing = True
        for task in self.pending:
            if task.endless:
                task.stop()
        try:
            self.wait(lambda: all(task.endless for task in self.pending))
        finally:
            for task in self.pending:  # After Ctrl-C, an export may be left.
                if task.saves:
                    task.stop()
            for worker in self._workers.values():
                worker.calls.put(None)
            event.unregister("numba:run_pass", self)


_ALL_WORKERS = weakref.WeakSet[Workers]()


def _finish_saving() -> None:
    """When a program ends, finish its exports, and name any that fails.

    `atexit` would be too late, because Python starts no thread by then. This hook runs earlier,
    and before that of the thread pools, which was registered first.
    """
    for workers in list(_ALL_WORKERS):
        for task in [task for task in workers.pending if task.saves]:
            try:
                workers.finish(task)
            except RtsepError as error:
                print(f"rtsep: {error}", file=sys.stderr)


threading._register_atexit(_finish_saving)  # type: ignore[attr-defined]
