"""An `Instance` whose plugin is in a child process."""

import os
import queue
import tempfile
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError
from rtsep.plugins.isolation.link import (
    DONE,
    FAILED,
    LATENCY,
    LONGEST_BACKLOG_SECONDS,
    SENT,
    Link,
    compile_host_side,
    open_link,
)
from rtsep.plugins.isolation.semaphores import forget_name
from rtsep.plugins.ports import Edit, Instance, Setup
from rtsep.plugins.records import Record, SettingsError, write_record
from rtsep.plugins.scan.probes import START_SECONDS, limit_seconds
from rtsep.system.child import ChildProcess
from rtsep.system.text import counted

_MAIN = "rtsep.plugins.isolation.child:main"
_WATCH_SECONDS = 0.05
_WINDOW_SECONDS = 15  # A face waits for these calls.
_MEMORY_FOLDER = "/dev/shm"  # Elsewhere the system's cache keeps the file in memory.


class _Watcher(threading.Thread):
    """Hears the child, and notices its end. Apart from `Isolated`, so as not to keep that alive."""

    def __init__(self, link: Link, setup: Setup, patience_seconds: float) -> None:
        super().__init__(name="isolated plugin", daemon=True)
        self.child = ChildProcess("The isolated plugin", background=False, main=_MAIN)
        self.link, self._setup, self.patience_seconds = link, setup, patience_seconds
        self.replies: queue.Queue[tuple[str, Any]] = queue.Queue()
        self.edits: deque[Edit] = deque()
        self.window_size: tuple[int, int] | None = None
        self.warning: str | None = None
        self.failure: str | None = None
        self._progress = 0, time.monotonic()

    def _is_hung(self) -> bool:
        sent, done = self.link.counters[[SENT, DONE]].tolist()
        if self._setup.live:
            return bool(sent - done > LONGEST_BACKLOG_SECONDS * self._setup.sample_rate)
        if sent == done or done != self._progress[0]:
            self._progress = done, time.monotonic()
        return time.monotonic() - self._progress[1] > self.patience_seconds

    def run(self) -> None:
        while not self.failure:
            try:
                self._hear(*self.child.receive(_WATCH_SECONDS))
            except TimeoutError:
                pass
            except EOFError:
                self.end(f"crashed ({self.child.cause_of_death()})")
            if self.link.counters[FAILED]:
                self.end("reported a failure")
            elif self._is_hung():
                self.end("hung")

    def _hear(self, kind: str, content: Any) -> None:
        if kind == "edit":
            self.edits.append(content)
        elif kind == "news":
            self.window_size, self.warning = content
        else:
            self.replies.put((kind, content))

    def end(self, failure: str) -> None:
        self.failure, self.window_size = self.failure or failure, None
        self.link.is_gone = 1
        self.link.done.post()
        self.child.close()

    def reply(self, seconds: float) -> Any:
        deadline = time.monotonic() + seconds
        while not self.failure:
            try:
                kind, content = self.replies.get(timeout=_WATCH_SECONDS)
            except queue.Empty:
                if time.monotonic() > deadline:
                    self.end("hung")
                continue
            if kind == "error":
                raise (SettingsError if content[1] else RtsepError)(content[0])
            return content
        raise SettingsError(self.failure)


class Isolated(Instance):
    """Live, it is one block late, and the audio thread never waits. Otherwise it waits at once."""

    memory: Link
    latency_varies = True
    is_cheap = False

    def __init__(self, record: Record, setup: Setup, values: Sequence[float]) -> None:
        super().__init__(setup, values, len(record.info.meters))
        self.step_frames = self.most_frames if setup.live else 32
        self.restores_while_running = record.origin.kind in ("clap", "vst3")
        self.function, self._lock = compile_host_side(), threading.Lock()
        folder = _MEMORY_FOLDER if os.access(_MEMORY_FOLDER, os.W_OK) else None
        descriptor, name = tempfile.mkstemp(prefix="rtsep-", dir=folder)
        os.close(descriptor)
        path = Path(name)
        self._close: Callable[[], object] = lambda: None
        try:
            self.memory = open_link(path, record.info, setup)
            self._watcher = watcher = _Watcher(
                self.memory, setup, limit_seconds(record.origin.kind)
            )
            self._close = weakref.finalize(self, _end, watcher, path)
            watcher.start()
            settings = replace(setup, files=dict(setup.files))
            watcher.child.send(["load", [write_record(record), settings, list(values), name]])
            watcher.reply(START_SECONDS)
            self.sidechain_channels = watcher.reply(watcher.patience_seconds)
        except BaseException:
            self.close()
            raise
        finally:
            _forget(path)
        self.set_block(setup.max_frames)

    def close(self) -> None:
        self._close()

    def set_block(self, frames: int) -> None:
        """A block is served by whole calls, which all come at once."""
        call_frames = self.setup.max_frames
        delay_frames = max(1, -(-frames // call_frames)) * call_frames if self.setup.live else 0
        self.memory.delay_frames = delay_frames
        self.ports.latency_frames = delay_frames + int(self.memory.counters[LATENCY])

    def _ask(self, name: str, *arguments: object, seconds: float = 0) -> None:
        with self._lock:
            self._watcher.child.send([name, arguments])
            self._watcher.reply(seconds or self._watcher.patience_seconds)

    @property
    def crashed(self) -> bool:  # type: ignore[override]
        return bool(self._watcher.failure)

    @property
    def failed(self) -> bool:
        return self.crashed or super().failed

    @property
    def failure(self) -> str:
        return self._watcher.failure or super().failure

    def warning(self) -> str | None:
        count = self.memory.misses
        late = f"fell behind {counted(count, 'time')}, and the dry sound stood in"
        return self._watcher.warning or (late if count else None)

    def show(self, values: Sequence[float]) -> None:
        if self.restores_while_running:
            with self._lock:
                self._watcher.child.send(["show", [list(values)]])

    def restore(self, state: str) -> None:
        with suppress(SettingsError):  # It has crashed, which `failed` reports.
            self._ask("restore", state)
        self._watcher.edits.clear()

    def open_window(self, parent: int) -> None:
        try:
            self._ask("open_window", parent, seconds=_WINDOW_SECONDS)
        except SettingsError as error:
            raise RtsepError(f"it {error}") from None

    def close_window(self) -> None:
        with suppress(SettingsError):
            self._ask("close_window", seconds=_WINDOW_SECONDS)

    @property
    def window_size(self) -> tuple[int, int] | None:
        return self._watcher.window_size

    def take_edit(self) -> Edit | None:
        return self._watcher.edits.popleft() if self._watcher.edits else None


def _forget(path: Path) -> None:
    forget_name(f"{path.name}-w")
    forget_name(f"{path.name}-d")
    with suppress(OSError):  # Windows keeps a file while it is mapped.
        path.unlink()


def _end(watcher: _Watcher, path: Path) -> None:
    watcher.end("was closed")
    _forget(path)
