"""A child Python process that runs other people's code, and speaks in lines of JSON."""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from rtsep.errors import RtsepError

START_SECONDS = 300
"""For rtsep's own imports and compiling, which are no fault of a plugin."""

_WAKE_SECONDS = 0.1  # Windows delivers Ctrl-C only between waits.


class Child:
    """It has a process group of its own, so Ctrl-C is never mistaken for a plugin's crash."""

    def __init__(self, module: str) -> None:
        folders = [*filter(None, sys.path), str(Path(__file__).parents[2])]
        try:
            self.process = subprocess.Popen(
                # -P: stray modules in the present folder must not be imported.
                [sys.executable, "-P", "-m", module],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(folders)},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            raise RtsepError(f"Cannot start Python to run plugins in: {error}.") from None
        self._lines: queue.Queue[bytes] = queue.Queue()
        threading.Thread(target=self._listen, name="plugin child", daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put(b"")

    def send(self, message: object) -> None:
        assert self.process.stdin
        with suppress(OSError, ValueError):  # It has died, and `receive` finds that out.
            self.process.stdin.write(json.dumps(message).encode() + b"\n")
            self.process.stdin.flush()

    def receive(self, seconds: float) -> Any:
        """Return the next message. Raise `TimeoutError` if it hangs, and `EOFError` if it dies."""
        deadline = time.monotonic() + seconds
        while True:
            try:
                return json.loads(self._lines.get(timeout=_WAKE_SECONDS))
            except ValueError:
                raise EOFError from None
            except queue.Empty:
                if self.process.poll() is not None and self._lines.empty():
                    raise EOFError from None  # A process of the plugin's may hold the pipe open.
                if time.monotonic() > deadline:
                    raise TimeoutError from None

    def cause_of_death(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(2)
        self.close()
        status = self.process.returncode
        if status < 0:
            return signal.strsignal(-status) or f"signal {-status}"
        return f"exit status {status:#x}" if status > 255 else f"exit status {status}"

    def close(self) -> None:
        assert self.process.stdin
        self.process.kill()  # Plugins' own exit code is one more chance to hang.
        self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()


def connect_to_parent() -> tuple[Iterator[Any], TextIO]:
    """In the child, return the messages that come, and the file for the replies.

    Plugins print and read as they please, so both get descriptors of their own.
    """
    lines, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w", buffering=1)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetErrorMode(0x8003)  # A crash opens no dialog.
    else:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    return map(json.loads, lines), replies
