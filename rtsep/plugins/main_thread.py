"""The one thread on which CLAP and VST3 plugins are loaded, asked, shown and freed.

Both specifications want it to stay the same, and on macOS and Windows to be the program's first.
A program lends that thread with `adopt`, and then calls `pump` often. Where none does, a thread is
started for the purpose. Either way it also runs the timers and watches the files that plugins
ask for, and on Windows and macOS it delivers the system's messages to them.
"""

import atexit
import select
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from rtsep.errors import RtsepError
from rtsep.system import messages

Result = TypeVar("Result")

_WAKE_SECONDS = 0.1  # Windows delivers Ctrl-C only between waits.
_MESSAGE_SECONDS = 0.01  # The system's messages cannot be waited for together with files.
_PATIENCE_SECONDS = 60


@dataclass(eq=False)
class Watch:
    """A timer, or a file descriptor that is waited on. Only for the main thread."""

    action: Callable[[], object]
    period_seconds: float = 0
    due: float = float("inf")
    reading: int | None = None
    writing: int | None = None

    def cancel(self) -> None:
        _loop.watches.discard(self)


class _Loop:
    def __init__(self) -> None:
        self.owner: threading.Thread | None = None
        self.lent = self.turning = False
        self.has_toolkit = False  # Whether a toolkit such as Qt delivers the system's messages.
        self.tasks: deque[Callable[[], object]] = deque()
        self.watches: set[Watch] = set()
        self.lock = threading.RLock()  # The garbage collector may post while it is held.
        self.bell: tuple[socket.socket, socket.socket] | None = None

    def ring(self) -> None:
        with self.lock:
            if not self.bell:
                self.bell = socket.socketpair()
                self.bell[1].setblocking(False)
                atexit.register(self.stop)
            if not self.owner:
                self.owner = threading.Thread(target=self.serve, name="plugins", daemon=True)
                self.owner.start()
        with suppress(OSError):  # It is full, and so has been rung.
            self.bell[1].send(b".")

    def serve(self) -> None:
        while self.owner is threading.current_thread():
            self.turn(3600)

    def stop(self) -> None:
        """A library's own exit code must not meet a thread that is still inside it."""
        owner, self.owner = self.owner, threading.current_thread()
        self.watches.clear()
        if owner and owner is not self.owner and not self.lent:
            self.ring()
            owner.join(2)

    def turn(self, longest_seconds: float) -> None:
        if not self.turning:  # A plugin's own dialog may run the program's timers.
            self.turning = True
            try:
                self._turn(longest_seconds)
            finally:
                self.turning = False

    def _turn(self, longest_seconds: float) -> None:
        if messages.HAS_MESSAGE_LOOP and not self.has_toolkit:
            messages.dispatch_messages()
            longest_seconds = min(longest_seconds, _MESSAGE_SECONDS)
        watches = list(self.watches)
        soonest = min((watch.due for watch in watches), default=float("inf"))
        seconds = 0 if self.tasks else max(0, min(longest_seconds, soonest - time.monotonic()))
        assert self.bell
        bell = self.bell[0]
        reading = [bell.fileno(), *(w.reading for w in watches if w.reading is not None)]
        writing = [w.writing for w in watches if w.writing is not None]
        try:
            readable, writable, _ = select.select(reading, writing, [], seconds)
        except OSError:  # A plugin has closed a file without saying so.
            readable, writable = [], []
            for watch in watches:
                try:
                    files = [f for f in (watch.reading, watch.writing) if f is not None]
                    select.select(files, [], [], 0)
                except OSError:
                    watch.cancel()
        if bell.fileno() in readable:
            bell.recv(4096)
        while self.tasks:
            _attempt(self.tasks.popleft())
        for watch in watches:
            if late := watch.due <= time.monotonic():
                watch.due = time.monotonic() + watch.period_seconds
            ready = late or watch.reading in readable or watch.writing in writable
            if ready and watch in self.watches:
                _attempt(watch.action)


def _attempt(action: Callable[[], object]) -> None:
    try:
        action()
    except Exception:  # One plugin's trouble must not stop the others' thread.
        sys.excepthook(*sys.exc_info())


_loop = _Loop()


def adopt(*, has_toolkit: bool = False) -> None:
    """Lend the calling thread, unless plugins have one already."""
    with _loop.lock:
        if not _loop.owner:
            _loop.owner, _loop.lent = threading.current_thread(), True
            _loop.has_toolkit = has_toolkit
            _loop.ring()


def is_lent() -> bool:
    """Whether the calling thread is the one that has to `pump`."""
    return _loop.lent and _loop.owner is threading.current_thread()


def pump(seconds: float = 0) -> None:
    """Do what is due, waiting up to `seconds` for something. Other threads skip it."""
    if is_lent():
        _loop.turn(seconds)


def wait_for(future: Future[Any]) -> None:
    """Until it has ended, in a way that lets it load plugins meanwhile."""
    if is_lent():
        future.add_done_callback(lambda _: _loop.ring())
    while not future.done():
        if is_lent():
            _loop.turn(_WAKE_SECONDS)
        else:
            wait([future], _WAKE_SECONDS)


def result_of(future: Future[Result]) -> Result:
    wait_for(future)
    return future.result()


def post(action: Callable[[], object]) -> None:
    """Have it done soon. Any thread but the audio thread."""
    _loop.tasks.append(action)
    _loop.ring()


def call(function: Callable[[], Result]) -> Result:
    """Have it done, and wait for its result. Any thread but the audio thread."""
    if _loop.owner is threading.current_thread():
        while _loop.tasks:  # What was posted earlier comes first.
            _attempt(_loop.tasks.popleft())
        return function()
    future: Future[Result] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
                if not isinstance(error, Exception):
                    raise

    post(run)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not future.done():
        with suppress(TimeoutError):
            future.exception(_WAKE_SECONDS)
        if time.monotonic() > deadline and future.cancel():
            raise RtsepError("the plugins' main thread does not answer")
    return future.result()


def every(seconds: float, action: Callable[[], object]) -> Watch:
    watch = Watch(action, seconds, time.monotonic() + seconds)
    _loop.watches.add(watch)
    return watch


def when_ready(descriptor: int, action: Callable[[], object], *, writing: bool = False) -> Watch:
    watch = Watch(action, writing=descriptor) if writing else Watch(action, reading=descriptor)
    _loop.watches.add(watch)
    return watch
