"""The entry point: parses, runs one command, and turns every expected failure into one line."""

import atexit
import gc
import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from rtsep.cli.arguments import UsageError, make_parser
from rtsep.cli.console import complain, say
from rtsep.errors import RtsepError
from rtsep.system.installation import prepare_process
from rtsep.system.windows import expand_wildcards

_COMMANDS = {  # The module and the function of each.
    "demo": ("demo", "demo"),
    "separate": ("save", "save"),
    "remix": ("save", "save"),
    "karaoke": ("karaoke", "karaoke"),
    "lyrics": ("lyrics", "lyrics"),
    "analyse": ("analyse", "analyse"),
    "play": ("listen", "listen"),
    "live": ("listen", "listen"),
    "devices": ("lists", "devices"),
    "presets": ("lists", "presets"),
    "plugins": ("plugins", "plugins"),
    "make-plugin": ("make_plugin", "make_plugin"),
    "soundcheck": ("soundcheck", "soundcheck"),
    "learn": ("learn", "learn"),
    "compile": ("upkeep", "compile_ahead"),
    "add": ("upkeep", "add"),
    "report": ("upkeep", "report"),
    "completion": ("completion", "completion"),
}
_OBJECTS_BETWEEN_SWEEPS = 20_000  # With Python's 700, sweeping takes a fifth of the time to start.


def _names_a_file(word: str) -> bool:
    return os.path.exists(word) or (word[:1] != "-" and any(mark in word for mark in "./\\"))


def _open_app(argv: list[str]) -> int:
    if len(argv) > 1:
        raise UsageError(
            f"The app opens one file, with no flags. For more, put play, karaoke or separate "
            f"before {argv[0]}."
        )
    if argv and not os.path.exists(argv[0]):
        raise RtsepError(f"Cannot read {argv[0]}: no such file or directory.")
    from rtsep.gui.launch import launch

    return launch(Path(argv[0]) if argv else None)


def _run(argv: list[str], *, lends_thread: bool) -> int:
    parser = make_parser()
    if "_ARGCOMPLETE" in os.environ:
        importlib.import_module("argcomplete").autocomplete(parser)
    if not argv or (argv[0] not in _COMMANDS and _names_a_file(argv[0])):
        return _open_app(argv)
    # A file whose name starts with a dash is still a file.
    argv = [
        os.path.join(".", a) if a[:1] == "-" and "." in a and os.path.isfile(a) else a for a in argv
    ]
    args = parser.parse_args(argv)
    if not args.command:
        parser.print_help()
        return 0
    module, function = _COMMANDS[args.command]
    if lends_thread and module not in ("lists", "completion"):
        importlib.import_module("rtsep.session.installed").main_thread.adopt()
    notice = (
        nullcontext()
        if module in ("lists", "completion")
        else importlib.import_module("rtsep.dsp.kernel").on_first_compile(
            lambda: say(
                "Compiling for this processor. That takes up to a minute, and happens only once."
            )
        )
    )
    with notice:
        return int(getattr(importlib.import_module(f"rtsep.cli.{module}"), function)(args))


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would only spin.
    prepare_process()
    if argv is None:  # The process is ours, and sweeping numba's objects would slow its exit.
        atexit.register(gc.freeze)
        gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGTERM", "SIGHUP"):  # Like Ctrl-C, these save a recording and tidy up.
            if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
                signal.signal(getattr(signal, name), signal.default_int_handler)
    try:
        words = expand_wildcards(sys.argv[1:]) if argv is None else list(argv)
        return _run(words, lends_thread=argv is None)
    except RtsepError as error:
        complain(error)
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        complain("Interrupted.")
        return 130
    except BrokenPipeError:
        os.dup2(
            os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()
        )  # Or the flush at exit complains.
        return 1
    except OSError as error:
        complain(f"{error.filename or 'The system refused'}: {error.strerror or error}.")
        return 1
