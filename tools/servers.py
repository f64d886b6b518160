"""Real audio servers with no sound card, each on a socket of its own. For Linux."""

import itertools
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, Self

RATE = 48000
_JACK_NAMES = 6  # JACK has room for eight servers, and a killed one keeps its name's place.
_QUIET: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)


class Server:
    """A context manager. `environment` leads a child process to this server, and to no other."""

    def __init__(self) -> None:
        self._stack, self._processes = ExitStack(), list[subprocess.Popen[bytes]]()
        self.environment = os.environ | {"JACK_NO_START_SERVER": "1"}

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.terminate()
        self._stack.close()

    def _launch(self, *command: str) -> None:
        dies_with_us = ["setpriv", "--pdeathsig", "TERM"]
        self._processes.append(
            subprocess.Popen([*dies_with_us, *command], env=self.environment, **_QUIET)
        )

    def start(self) -> None:
        raise NotImplementedError

    def terminate(self) -> None:
        while self._processes:
            process = self._processes.pop()
            process.terminate()
            process.wait()

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """As in a laptop's sleep."""
        try:
            for process in self._processes:
                process.send_signal(signal.SIGSTOP)
            yield
        finally:
            for process in self._processes:
                process.send_signal(signal.SIGCONT)


def _claim_jack_name() -> tuple[str, IO[str]]:
    """One of a few fixed names, which is ours until the file is closed. It waits for a free one."""
    import fcntl

    for attempt in itertools.count():
        name = f"rtsep-{os.getuid()}-{attempt % _JACK_NAMES}"
        lock = Path(tempfile.gettempdir(), f"{name}.lock").open("w")  # noqa: SIM115
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            lock.close()
            time.sleep(0.05)
    return name, lock


class Jack(Server):
    def __init__(self, period_frames: int = 256, inputs: int = 4, outputs: int = 2) -> None:
        super().__init__()
        self.name, lock = _claim_jack_name()
        self._stack.enter_context(lock)
        self._driver = f"-d dummy -r {RATE} -p {period_frames} -C {inputs} -P {outputs}".split()
        self.environment |= {"JACK_DEFAULT_SERVER": self.name, "JACK_NO_AUDIO_RESERVATION": "1"}

    def start(self) -> None:
        self._launch("jackd", "-n", self.name, "-S", "-r", *self._driver)
        subprocess.run(["jack_wait", "-w", "-t", "30"], check=True, env=self.environment, **_QUIET)
