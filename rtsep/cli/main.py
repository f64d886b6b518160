"""The entry point: parses, runs one command, and turns every expected failure into one line."""

import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import nullcontext

from rtsep.cli.arguments import UsageError, make_parser
from rtsep.cli.console import complain, say
from rtsep.errors import RtsepError

_COMMANDS = {  # The module and the function of each.
    "demo": ("demo", "demo"),
    "separate": ("separate", "separate"),
    "remix": ("remix", "remix"),
    "karaoke": ("karaoke", "karaoke"),
    "play": ("listen", "listen"),
    "live": ("listen", "listen"),
    "devices": ("lists", "devices"),
    "presets": ("lists", "presets"),
}


def _run(argv: list[str]) -> int:
    parser = make_parser()
    if argv and argv[0] not in _COMMANDS and os.path.isfile(argv[0]):
        raise UsageError(f"Say what to do with {argv[0]}: put play, karaoke or separate before it.")
    # A file whose name starts with a dash is still a file.
    argv = [
        os.path.join(".", a) if a[:1] == "-" and "." in a and os.path.isfile(a) else a for a in argv
    ]
    args = parser.parse_args(argv)
    if not args.command:
        parser.print_help()
        return 0
    module, function = _COMMANDS[args.command]
    notice = (
        nullcontext()
        if module == "lists"
        else importlib.import_module("rtsep.dsp.kernel").on_first_compile(
            lambda: say(
                "Compiling for this processor. That takes up to a minute, and happens only once."
            )
        )
    )
    with notice:
        return int(getattr(importlib.import_module(f"rtsep.cli.{module}"), function)(args))


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGTERM", "SIGHUP"):  # Like Ctrl-C, these save a recording and tidy up.
            if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
                signal.signal(getattr(signal, name), signal.default_int_handler)
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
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
