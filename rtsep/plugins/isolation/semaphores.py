"""A named semaphore of the system's, which kernels post and wait on by address.

Posting never blocks, so the audio thread may do it. Both systems' functions are called with the
arguments that Windows needs, and POSIX's ignore the extra ones.
"""

import ctypes
import os
import sys
import weakref
from ctypes import c_char_p, c_int, c_void_p

from rtsep.dsp.kernel import inline
from rtsep.dsp.native import as_python, call
from rtsep.dsp.state import Address, State

_FOR_EVER = 0xFFFFFFFF


def _address(function: object) -> int:
    return ctypes.cast(function, c_void_p).value or 0  # type: ignore[arg-type]


class Semaphore(State):
    handle: Address
    post_function: Address
    wait_function: Address

    def __init__(self, name: str) -> None:
        """Make it, or open the one that another process has made."""
        if sys.platform == "win32":
            system = ctypes.windll.kernel32
            system.CreateSemaphoreW.restype = c_void_p
            handle = system.CreateSemaphoreW(None, 0, 1 << 30, name)
            post, wait, close = (
                system.ReleaseSemaphore,
                system.WaitForSingleObject,
                system.CloseHandle,
            )
        else:
            system = ctypes.CDLL(None, use_errno=True)
            system.sem_open.restype, system.sem_open.argtypes = c_void_p, [c_char_p, c_int]
            handle = system.sem_open(f"/{name}".encode(), os.O_CREAT, c_int(0o600), c_int(0))
            post, wait, close = system.sem_post, system.sem_wait, system.sem_close
        if handle in (None, c_void_p(-1).value):
            raise OSError(ctypes.get_errno(), "the system gave no semaphore")
        super().__init__(handle=handle, post_function=_address(post), wait_function=_address(wait))
        weakref.finalize(self, close, c_void_p(handle)).atexit = False

    def post(self) -> None:
        as_python(self.post_function, 3)(self.handle, 1, 0)


def forget_name(name: str) -> None:
    """Those who have it open keep it."""
    if sys.platform != "win32":
        ctypes.CDLL(None).sem_unlink(f"/{name}".encode())


@inline
def post(semaphore: Semaphore) -> None:
    call(semaphore.post_function, (semaphore.handle, 1, 0))


@inline
def wait(semaphore: Semaphore) -> None:
    """A signal may end it early."""
    call(semaphore.wait_function, (semaphore.handle, _FOR_EVER))
