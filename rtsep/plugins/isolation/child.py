"""The process of one isolated plugin. Its first thread is the plugin's main thread.

It is sent a record and settings, and then calls by name. It sends [kind, content]: "started",
a "result" or an "error" for the loading and for each call, and "news" of the window.
"""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from rtsep.dsp.native import as_python
from rtsep.plugins import main_thread
from rtsep.plugins.formats import host_of
from rtsep.plugins.isolation.link import LATENCY, Link, compile_child_side, open_link
from rtsep.plugins.ports import Instance, Setup
from rtsep.plugins.records import SettingsError, read_record
from rtsep.system.child import receive_from_parent, send_to_parent

_NEWS_SECONDS = 0.03
_PRIORITY = 60  # Just below that of most audio servers' clients.


def _run_audio(instance: Instance, link: Link) -> None:
    if sys.platform == "linux" and not link.waits:
        with suppress(OSError):  # Only some accounts may.
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
    serve = as_python(compile_child_side(), 4)
    serve(instance.ports.address, link.address, instance.function, instance.memory.address)


class _Server:
    def __init__(self) -> None:
        self._told = list[object]([None, None])

    def _send(self, kind: str, content: object = None) -> None:
        send_to_parent((kind, content))

    def answer(self, name: str, arguments: list[Any]) -> None:
        function: Callable[..., object] = getattr(self if name == "load" else self._instance, name)
        try:
            function(*arguments)
            self._tell_news()
        except Exception as error:  # Other people's code raises what it likes.
            self._send("error", [str(error), isinstance(error, SettingsError)])
        else:
            if name != "show":
                self._send("result", self._instance.sidechain_channels)

    def load(self, data: dict[str, Any], setup: Setup, values: list[float], path: str) -> None:
        record = read_record(data)
        host, link = host_of(record.origin.kind), open_link(Path(path), record.info, setup)
        getattr(host, "compile_host", lambda: None)()
        compile_child_side()
        self._send("started")
        self._instance: Instance = host.prepare(record, setup, values)
        link.counters[LATENCY] = self._instance.ports.latency_frames
        threading.Thread(target=_run_audio, args=(self._instance, link), daemon=True).start()
        main_thread.every(_NEWS_SECONDS, self._tell_news)

    def _tell_news(self) -> None:
        while edit := self._instance.take_edit():
            self._send("edit", edit)
        news: list[object] = [self._instance.window_size, self._instance.warning()]
        if news != self._told:
            self._told = news
            self._send("news", news)


def _listen(server: _Server) -> None:
    while True:
        main_thread.post(partial(server.answer, *receive_from_parent()))


def main() -> None:
    main_thread.adopt()
    threading.Thread(target=_listen, args=(_Server(),), daemon=True).start()
    while True:
        main_thread.pump(1)
