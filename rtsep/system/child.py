"""Starts every child process: for large models, for compiling, and for other people's plugins.

Work in a child cannot hold the interpreter's lock or crash the sound, and all its memory returns
when the child is closed. A child also ends with its parent, however that dies.

    with ChildProcess("The aligner") as child:
        words = child.call(align, voice, text, progress=show)

A function goes by its name, so it must lie at the top of a module, and should import its heavy
packages itself. Whatever it keeps, by `functools.cache` say, is there for the next call.

A child with a `main` of its own exchanges messages instead. The parent uses `send` and `receive`,
and the child `receive_from_parent` and `send_to_parent`.
"""

import os
import pickle
import pkgutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, Self, TypeVar

from rtsep.errors import RtsepError
from rtsep.system.cores import count_cores

Result = TypeVar("Result")

NICENESS = 10
"""A tenth of a busy core, where there is no idle class. At 19, any busy program would stop it."""

_POLL_SECONDS = 0.05  # Windows delivers Ctrl-C only between waits.
_LENGTH_BYTES = 8
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**32)}
"""Or glibc would fetch fresh pages for each of a network's large arrays, which is slow."""

_START = """
import os, sys
if hasattr(os, "nice"):
    os.nice(int(sys.argv[1]))
sys.path = sys.argv[3:]
from rtsep.system.child import run_child
run_child(sys.argv[2])
"""


class ChildDiedError(RtsepError):
    """It crashed, was killed or was closed. Another may do better."""


def first_line(error: BaseException) -> str:
    """Enough of another package's error to put in a sentence."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:160].rstrip(".")


def thread_limit() -> int | None:
    """How many threads the work may use, for a package that does not read OpenMP's variable."""
    asked = os.environ.get(_THREAD_VARIABLES[0], "")
    return int(asked) if asked.isdecimal() and int(asked) else None


def _background_threads() -> int:
    """Leave a core for sound. Of many cores take half, as the rest are usually twins or slow."""
    spare = max(1, min(count_cores() - 1, max(3, count_cores() // 2)))
    return min(spare, thread_limit() or spare)


def run_only_when_idle(pid: int) -> None:
    """However nice it is, Linux would let it finish its turn while an audio thread waits."""
    if hasattr(os, "SCHED_IDLE"):
        with suppress(OSError):
            os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))


def _write(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES, "little"))
    pipe.write(message)
    pipe.flush()


def _write_all(pipe: IO[bytes], messages: SimpleQueue[bytes]) -> None:
    """An empty message ends it."""
    with suppress(OSError), pipe:
        while message := messages.get():
            _write(pipe, message)


def _read_all(pipe: IO[bytes], messages: SimpleQueue[bytes]) -> None:
    """Return when the other process has gone."""
    with suppress(OSError, MemoryError, OverflowError), pipe:  # A plugin may scribble on it.
        while size := int.from_bytes(pipe.read(_LENGTH_BYTES), "little"):
            if len(message := pipe.read(size)) < size:
                return
            messages.put(message)


def _launch(main: str, background: bool) -> "subprocess.Popen[bytes]":
    """The child has a process group of its own, since Ctrl-C is for the parent to answer."""
    environment, flags = _KEEP_FREED_MEMORY | dict(os.environ), 0
    if background:
        environment |= dict.fromkeys(_THREAD_VARIABLES, str(_background_threads()))
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        if background:
            flags |= subprocess.BELOW_NORMAL_PRIORITY_CLASS
    arguments = [str(NICENESS if background else 0), main, *map(os.path.abspath, sys.path)]
    process = subprocess.Popen(
        # With -P, stray modules in the present folder are not imported.
        [sys.executable, "-P", "-c", _START, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        process_group=None if sys.platform == "win32" else 0,
        creationflags=flags,
    )
    if background:
        run_only_when_idle(process.pid)
    return process


class ChildProcess:
    """One thread at a time may wait for it. Any thread may `send` or `close`.

    `title` begins its errors' sentences. In the `background` it has a low priority and leaves a
    core free; without, it is as fast as it can be. `main` is the `module:function` that it runs.
    """

    def __init__(
        self, title: str, *, background: bool = True, main: str = f"{__name__}:answer_calls"
    ) -> None:
        try:
            self.process = process = _launch(main, background)
        except OSError as error:
            raise ChildDiedError(f"{title} cannot start: {first_line(error)}.") from None
        self.pid, self._title = process.pid, title
        self._outbox, self._inbox = SimpleQueue[bytes](), SimpleQueue[bytes]()
        jobs = (
            (_write_all, (process.stdin, self._outbox)),
            (_read_all, (process.stdout, self._inbox)),
        )
        self._writer, self._reader = (
            threading.Thread(target=job, args=arguments, name="rtsep child", daemon=True)
            for job, arguments in jobs
        )
        self._writer.start()
        self._reader.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send(self, message: object) -> None:
        """It never waits. If the child has died, `receive` finds that out."""
        self._outbox.put(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    def receive(self, seconds: float) -> Any:
        """Return the next message. Raise `TimeoutError` if it hangs, and `EOFError` if it dies."""
        deadline, has_ended = time.monotonic() + seconds, False
        while True:
            try:
                return pickle.loads(self._inbox.get(timeout=_POLL_SECONDS))
            except pickle.UnpicklingError:
                raise EOFError from None
            except Empty:
                if has_ended:
                    raise EOFError from None
            # A process that the work started may keep the pipe open, so the child is asked too.
            has_ended = not self._reader.is_alive() or self.process.poll() is not None
            if not has_ended and time.monotonic() >= deadline:
                raise TimeoutError

    def call(
        self,
        function: Callable[..., Result],
        *arguments: object,
        progress: Callable[[float], None] = lambda _: None,
    ) -> Result:
        """Return `function(*arguments)`, or raise an `RtsepError` that says what went wrong.

        Many times a second, `progress` is told what the function last gave to `report`. It raises
        to cancel, which closes the child.
        """
        self.begin(function, *arguments)
        return self.result(progress)

    def begin(self, function: Callable[..., object], *arguments: object) -> None:
        """The first half of `call`, so that several children can work at once."""
        self.send((function, arguments))

    def result(self, progress: Callable[[float], None]) -> Any:
        """The second half of `call`."""
        try:
            kind, value = self._await_answer(progress)
        except BaseException:
            self.close()
            raise
        if kind == "refused":
            raise value
        if kind == "failed":
            raise RtsepError(f"{self._title} failed: {value}.")
        return value

    def _await_answer(self, progress: Callable[[float], None]) -> tuple[str, Any]:
        share = 0.0
        while True:
            try:
                kind, value = self.receive(0)
            except TimeoutError:
                kind, value = "progress", share
            except EOFError:
                raise ChildDiedError(
                    f"{self._title} stopped unexpectedly, perhaps for lack of memory. "
                    "Close other programs, and try again."
                ) from None
            if kind != "progress":
                return kind, value
            progress(share := value)

    def cause_of_death(self) -> str:
        """Close a child that has stopped answering, and say in a few words what ended it."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(2)
        self.close()
        status = self.process.returncode
        if status < 0:
            return signal.strsignal(-status) or f"signal {-status}"
        return f"exit status {status:#x}" if status > 255 else f"exit status {status}"

    def close(self) -> None:
        """End it at once, whatever it is doing. A plugin's own exit code could hang."""
        self.process.kill()
        self.process.wait()
        self._outbox.put(b"")
        for thread in (self._writer, self._reader):  # They close the pipes.
            if thread is not threading.current_thread():
                thread.join(1)


# The rest runs in the child.

_from_parent = SimpleQueue[bytes]()
_to_parent: IO[bytes] | None = None
_sending = threading.Lock()


def receive_from_parent() -> Any:
    return pickle.loads(_from_parent.get())


def send_to_parent(message: object) -> None:
    """Outside a child it does nothing."""
    if _to_parent:
        pickled = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        with _sending:
            _write(_to_parent, pickled)


def report(share: float) -> None:
    """For the work to call, with the share that is done."""
    send_to_parent(("progress", share))


def answer_calls() -> None:
    while True:
        try:
            function, arguments = receive_from_parent()
            send_to_parent(("done", function(*arguments)))
        except RtsepError as error:
            send_to_parent(("refused", error))
        except (Exception, SystemExit) as error:
            send_to_parent(("failed", first_line(error)))


def _listen_to_parent(pipe: IO[bytes]) -> None:
    """The pipe ends with the parent, however that dies, and then so does the work."""
    _read_all(pipe, _from_parent)
    os._exit(0)


def _crash_quietly() -> None:
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetErrorMode(0x8003)  # A crash opens no dialog.
    else:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError):  # Short of memory, Linux is to kill this rather than the player.
        Path("/proc/self/oom_score_adj").write_text("1000")


def run_child(main: str) -> None:
    global _to_parent
    _crash_quietly()
    # Packages and plugins print and read as they please, so messages get descriptors of their own.
    pipe, _to_parent = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    threading.Thread(target=_listen_to_parent, args=(pipe,), daemon=True).start()
    pkgutil.resolve_name(main)()
