"""Runs heavy work, such as a large model, in a child process.

There it cannot hold the interpreter's lock or crash the sound, and all its memory returns when it
is closed.

    with ChildProcess("The aligner") as child:
        words = child.call(align, voice, text, progress=show)

A function goes by its name, so it must lie at the top of a module, and should import its heavy
packages itself. Whatever it keeps, by `functools.cache` say, is there for the next call.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Self, TypeVar

from rtsep.errors import RtsepError
from rtsep.system.cores import count_cores

Result = TypeVar("Result")

NICENESS = 10
"""A tenth of a busy core, where there is no idle class. At 19, any busy program would stop it."""

_POLL_SECONDS = 0.05
_LENGTH_BYTES = 8
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**32)}
"""Or glibc would fetch fresh pages for each of a network's large arrays, which is slow."""

_START = """
import os, sys
if hasattr(os, "nice"):
    os.nice(int(sys.argv[1]))
sys.path = sys.argv[2:]
from rtsep.system.child import serve
serve()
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


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES, "little"))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(_LENGTH_BYTES), "little")
    if not size or len(message := pipe.read(size)) < size:
        raise EOFError
    return message


class ChildProcess:
    """One thread at a time may `call`. Any may `close`.

    `title` begins its errors' sentences. In the `background` it has a low priority and leaves a
    core free; without, it is as fast as it can be.
    """

    def __init__(self, title: str, *, background: bool = True) -> None:
        self._title, self._share = title, 0.0
        environment, flags = _KEEP_FREED_MEMORY | dict(os.environ), 0
        if background:
            environment |= dict.fromkeys(_THREAD_VARIABLES, str(_background_threads()))
        if sys.platform == "win32":
            flags = subprocess.CREATE_NO_WINDOW
            flags |= subprocess.BELOW_NORMAL_PRIORITY_CLASS * background
        niceness, paths = str(NICENESS * background), map(os.path.abspath, sys.path)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, niceness, *paths],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=environment,
                creationflags=flags,
            )
        except OSError as error:
            raise ChildDiedError(f"{title} cannot start: {first_line(error)}.") from None
        self.pid = self._process.pid
        self._piping = threading.Lock()
        if background:
            run_only_when_idle(self.pid)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _exchange(self, request: bytes, answer: "Future[tuple[str, Any]]") -> None:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests
        assert replies
        try:
            with self._piping:
                _send(requests, request)
                while (reply := pickle.loads(_receive(replies)))[0] == "progress":
                    self._share = reply[1]
            answer.set_result(reply)
        except Exception:  # A broken or closed pipe, or half a reply.
            answer.set_result(("died", None))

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
        answer: Future[tuple[str, Any]] = Future()
        self._share, request = 0.0, pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        threading.Thread(
            target=self._exchange, args=(request, answer), name="rtsep child", daemon=True
        ).start()
        try:
            while not wait([answer], _POLL_SECONDS).done:
                progress(self._share)
        except BaseException:
            self.close()
            raise
        kind, value = answer.result()
        if kind == "died":
            self.close()
            raise ChildDiedError(
                f"{self._title} stopped unexpectedly, perhaps for lack of memory. "
                "Close other programs, and try again."
            )
        if kind == "refused":
            raise value
        if kind == "failed":
            raise RtsepError(f"{self._title} failed: {value}.")
        return value

    def close(self) -> None:
        """End it at once, whatever it is doing."""
        self._process.kill()
        self._process.wait()
        # A process that the work started may hold the pipes open, and is not waited for.
        if self._piping.acquire(timeout=1):
            for pipe in filter(None, (self._process.stdin, self._process.stdout)):
                with suppress(OSError):
                    pipe.close()
            self._piping.release()


_replies: IO[bytes] | None = None
_replying = threading.Lock()


def _reply(kind: str, value: object) -> None:
    if _replies:
        message = pickle.dumps((kind, value), pickle.HIGHEST_PROTOCOL)
        with _replying:
            _send(_replies, message)


def report(share: float) -> None:
    """For the work to call, with the share that is done. Outside a child it does nothing."""
    _reply("progress", share)


def _listen(pipe: IO[bytes], requests: "queue.SimpleQueue[bytes]") -> None:
    """The pipe ends with the parent, however that dies, and then so does the work."""
    with suppress(EOFError, OSError):
        while True:
            requests.put(_receive(pipe))
    os._exit(0)


def serve() -> None:
    """The child's whole life."""
    global _replies
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is for the parent to answer.
    with suppress(OSError):  # Short of memory, Linux is to kill this rather than the player.
        Path("/proc/self/oom_score_adj").write_text("1000")
    # Packages print as they please, so the calls travel on descriptors of their own.
    pipe, _replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    while True:
        try:
            function, arguments = pickle.loads(requests.get())
            _reply("done", function(*arguments))
        except RtsepError as error:
            _reply("refused", error)
        except (Exception, SystemExit) as error:
            _reply("failed", first_line(error))
