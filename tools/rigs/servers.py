"""Real audio servers with no sound card, each on a socket of its own. For Linux."""

import itertools
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Any, Self

RATE = 48000
_JACK_NAMES = 6  # JACK has room for eight servers, and a killed one keeps its name's place.
_FOLDER_VARIABLES = "HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME", "XDG_STATE_HOME"
_QUIET: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)


@cache
def promptly() -> tuple[str, ...]:
    """A command's prefix for the real-time priority that a desktop gives its sound, if allowed."""
    prefix = "chrt", "--fifo", "3"
    return () if subprocess.run([*prefix, "true"], **_QUIET).returncode else prefix


class Server:
    """A context manager. `environment` leads a child process to this server, and to no other."""

    def __init__(self) -> None:
        self._stack, self._processes = ExitStack(), list[subprocess.Popen[bytes]]()
        self.folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="rtsep")))
        self.environment = os.environ | {
            "JACK_NO_START_SERVER": "1",
            "JACK_DEFAULT_SERVER": self.folder.name,
            "PULSE_SERVER": f"unix:{self.folder}/pulse/native",
        }
        self._private = dict.fromkeys(_FOLDER_VARIABLES, str(self.folder))  # For the server alone.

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
            subprocess.Popen(
                [*dies_with_us, *command], env=self.environment | self._private, **_QUIET
            )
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
    def __init__(
        self, period_frames: int = 256, inputs: int = 4, outputs: int = 2, *, realtime: bool = False
    ) -> None:
        super().__init__()
        self._priority = "--realtime" if realtime else "--no-realtime"
        self.name, lock = _claim_jack_name()
        self._stack.enter_context(lock)
        self._driver = f"-d dummy -r {RATE} -p {period_frames} -C {inputs} -P {outputs}".split()
        self.environment |= {"JACK_DEFAULT_SERVER": self.name, "JACK_NO_AUDIO_RESERVATION": "1"}

    def start(self) -> None:
        # A client of the last server with this name may still wait on one, and would be woken.
        for semaphore in Path("/dev/shm").glob(f"jack_sem.{os.getuid()}_{self.name}_*"):
            semaphore.unlink(missing_ok=True)
        self._launch("jackd", "-n", self.name, "-S", self._priority, *self._driver)
        subprocess.run(["jack_wait", "-w", "-t", "30"], check=True, env=self.environment, **_QUIET)


class Pulse(Server):
    """Its default sink is `speakers`. What is played to `room` reaches the source `microphone`."""

    def pactl(self, *arguments: str) -> str:
        environment = self.environment | {"LC_ALL": "C"}
        done = subprocess.run(
            ["pactl", *arguments], env=environment, capture_output=True, text=True
        )
        return done.stdout.strip()

    def _wait_for(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + 30
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"{type(self).__name__} did not start.")
            time.sleep(0.05)

    def _launch_server(self) -> None:
        modules = "native-protocol-unix auth-anonymous=1", "stream-restore", "suspend-on-idle"
        loads = (f"--load=module-{module}" for module in modules)
        self._launch(
            *promptly(), "pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", *loads
        )

    def add_sink(self, name: str) -> str:
        """Return its module's number."""
        shape = f"rate={RATE} format=float32le channels=2 norewinds=1"
        named = f"sink_name={name} sink_properties=device.description={name.title()}"
        module = self.pactl("load-module", "module-null-sink", f"{named} {shape}")
        self._wait_for(lambda: name in self.pactl("list", "short", "sinks"))
        return module

    def start(self) -> None:
        self._launch_server()
        self._wait_for(lambda: self.pactl("info"))
        self.speakers_module = self.add_sink("speakers")
        self.add_sink("room")
        named = "source_name=microphone source_properties=device.description=Microphone"
        self.pactl("load-module", "module-remap-source", f"master=room.monitor {named}")
        for kind, name in (("sink", "speakers"), ("source", "microphone")):
            self._wait_for(partial(self._becomes_default, kind, name))

    def _becomes_default(self, kind: str, name: str) -> bool:
        self.pactl(f"set-default-{kind}", name)
        return self.pactl(f"get-default-{kind}") == name

    def play(self, path: Path | str, *options: str) -> None:
        """Have another program play a file, until it ends or the server does."""
        before = self.pactl("list", "short", "sink-inputs").splitlines()
        self._launch(*promptly(), "paplay", "--latency-msec=300", *options, str(path))
        self._wait_for(
            lambda: len(self.pactl("list", "short", "sink-inputs").splitlines()) > len(before)
        )

    def routing(self) -> dict[str, object]:
        """The default, the sinks, and where each stream plays."""
        sinks = dict(
            row.split("\t")[:2] for row in self.pactl("list", "short", "sinks").splitlines()
        )
        rows = [row.split("\t") for row in self.pactl("list", "short", "sink-inputs").splitlines()]
        streams = {row[0]: sinks.get(row[1]) for row in rows}
        return {"default": self.pactl("get-default-sink"), "sinks": sinks, "streams": streams}


class PipeWire(Pulse):
    def _launch_server(self) -> None:
        bus = f"unix:path={self.folder}/bus"
        self._private["DBUS_SESSION_BUS_ADDRESS"] = bus
        self._launch("dbus-daemon", "--session", "--nofork", f"--address={bus}")
        self._wait_for((self.folder / "bus").exists)
        self._launch(*promptly(), "pipewire")
        self._wait_for((self.folder / "pipewire-0").exists)
        self._launch("wireplumber")
        self._launch(*promptly(), "pipewire-pulse")
