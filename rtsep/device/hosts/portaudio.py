"""PortAudio: the host on Windows and macOS, and ALSA on a Linux that has no sound server.

It looks for devices only as it starts, it cannot start again while a stream is open, and it may
hang or abort in closing a stream whose device has gone. So each stream, and each look at the
devices, has a loaded copy of the library to itself. One that went wrong is never used again.
"""

import ctypes
import itertools
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rtsep.device.hosts.device import AbsentDeviceError, Device, told_apart
from rtsep.errors import RtsepError
from rtsep.system.folders import cache_folder

WASAPI = "Windows WASAPI"
_idle: list[Any] = []
_copy_numbers = itertools.count()


@contextmanager
def _kept_from_jack() -> Iterator[None]:
    """Or it would join the server as a second client. ALSA's chatter is silenced too."""
    if sys.platform != "linux":
        yield
        return
    with suppress(OSError):
        ctypes.CDLL("libasound.so.2").snd_lib_error_set_handler(ctypes.CDLL(None).getpid)
    os.putenv("JACK_DEFAULT_SERVER", "rtsep-none")
    try:
        yield
    finally:
        os.putenv("JACK_DEFAULT_SERVER", os.environ.get("JACK_DEFAULT_SERVER", "default"))


def bindings() -> Any:
    """The `sounddevice` module, which finds the library and declares its functions."""
    try:
        with _kept_from_jack():
            import sounddevice
    except OSError:
        linux = "sudo apt install libportaudio2 (on Fedora: sudo dnf install portaudio)"
        remedy = linux if sys.platform == "linux" else "pip install --force-reinstall sounddevice"
        raise AbsentDeviceError(
            f"Playing sound needs the PortAudio library. Install it with: {remedy}"
        ) from None
    except Exception as error:  # sounddevice's own error class is out of reach if its import fails.
        raise _not_started(error) from None
    return sounddevice


def _not_started(reason: object) -> RtsepError:
    return AbsentDeviceError(f"The sound system did not start: {reason}. Check that it is running.")


def _load_copy() -> Any:
    sounddevice = bindings()
    original = Path(sounddevice._libname)
    if sys.platform == "linux" and not original.is_absolute():
        mapped = Path("/proc/self/maps").read_text().splitlines()
        original = Path(next(m.split(maxsplit=5)[5] for m in mapped if f"/{original}" in m))
    stamp = f"{original.stat().st_size}-{original.stat().st_mtime_ns}"
    copy = cache_folder() / "portaudio" / f"{stamp}-{next(_copy_numbers)}{original.suffix}"
    if not copy.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        os.replace(shutil.copy(original, copy.with_suffix(f".{os.getpid()}")), copy)
    return sounddevice._ffi.dlopen(str(copy))


class Library:
    """A started copy. On Windows, open its stream on the thread that made it."""

    def __init__(self) -> None:
        self.ffi = bindings()._ffi
        try:
            self.c = _idle.pop()
        except IndexError:
            try:
                self.c = _load_copy()
            except OSError:  # With nowhere to write, share the original. Its lists are stale.
                self.c = bindings()._lib
        with _kept_from_jack():
            status = self.c.Pa_Initialize()
        if status < 0:
            raise _not_started(self.text(self.c.Pa_GetErrorText(status)))

    def text(self, pointer: Any) -> str:
        return str(self.ffi.string(pointer).decode(errors="replace").strip())

    def devices(self) -> list[Device]:
        found = []
        for number in range(self.c.Pa_GetDeviceCount()):
            info = self.c.Pa_GetDeviceInfo(number)
            host = self.c.Pa_GetHostApiInfo(info.hostApi)
            name, host_name = self.text(info.name), self.text(host.name)
            if host_name == "ALSA":  # The card's number changes when it is plugged in again.
                name = name.partition(" (hw:")[0]
            channels, rate = (info.maxInputChannels, info.maxOutputChannels), info.defaultSampleRate
            defaults = number == host.defaultInputDevice, number == host.defaultOutputDevice
            found.append(Device(number, name, host_name, *channels, round(rate), *defaults))
        return told_apart(found)

    def release(self) -> None:
        self.c.Pa_Terminate()
        _idle.append(self.c)


def list_devices() -> list[Device]:
    library = Library()
    try:
        return library.devices()
    finally:
        library.release()
