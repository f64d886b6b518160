"""Hands memory that has been freed back to the system."""

import ctypes
import sys


def release_freed_memory() -> None:
    """glibc keeps a heap for each thread, so without this a process grows with every song."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
