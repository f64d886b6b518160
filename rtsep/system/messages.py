"""The message loop of Windows and macOS, which plugins built with JUCE use for their timers."""

import ctypes
import functools
import sys
from typing import Any

HAS_MESSAGE_LOOP = sys.platform in ("win32", "darwin")
_MOST_MESSAGES = 100  # A timer that is always due must not keep the thread here.
_REMOVE = 1  # PM_REMOVE
_HANDLED_SOURCE = 4  # kCFRunLoopRunHandledSource


@functools.cache
def _core_foundation() -> tuple[Any, ctypes.c_void_p]:
    """CFRunLoopRunInMode, and the default mode."""
    library = ctypes.CDLL("/System/Library/Frameworks/CoreFoundation.framework/CoreFoundation")
    run = library.CFRunLoopRunInMode
    run.restype, run.argtypes = ctypes.c_int32, (ctypes.c_void_p, ctypes.c_double, ctypes.c_ubyte)
    return run, ctypes.c_void_p.in_dll(library, "kCFRunLoopDefaultMode")


def dispatch_messages() -> None:
    """Deliver the messages and timers that wait for this thread, without waiting for more."""
    if sys.platform == "win32":
        from ctypes import wintypes

        user, message = ctypes.windll.user32, ctypes.byref(wintypes.MSG())
        for _ in range(_MOST_MESSAGES):
            if not user.PeekMessageW(message, None, 0, 0, _REMOVE):
                return
            user.TranslateMessage(message)
            user.DispatchMessageW(message)
    elif sys.platform == "darwin":
        run, mode = _core_foundation()
        for _ in range(_MOST_MESSAGES):
            if run(mode, 0, True) != _HANDLED_SOURCE:
                return
