"""Looks at this process's children, on Linux."""

from contextlib import suppress
from pathlib import Path


def child_commands():
    commands = []
    for listing in Path("/proc/self/task").glob("*/children"):
        with suppress(OSError):  # The thread or the child has just ended.
            for pid in listing.read_text().split():
                commands.append(Path(f"/proc/{pid}/cmdline").read_text())
    return commands
