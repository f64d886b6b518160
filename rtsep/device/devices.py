"""Finds sound cards, and picks the channels and the rate. Only this module loads PortAudio."""

import atexit
import os
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError


@dataclass(frozen=True)
class Device:
    number: int
    name: str
    host: str
    inputs: int
    outputs: int
    sample_rate: int
    default_input: bool
    default_output: bool

    def __str__(self) -> str:
        return f"{self.name} ({self.host})"


def portaudio() -> Any:
    """The `sounddevice` module."""
    try:
        import sounddevice
    except OSError:
        linux = "sudo apt install libportaudio2 (on Fedora: sudo dnf install portaudio)"
        remedy = linux if sys.platform == "linux" else "pip install --force-reinstall sounddevice"
        raise RtsepError(
            f"Playing sound needs the PortAudio library. Install it with: {remedy}"
        ) from None
    except Exception as error:  # sounddevice's own error class is out of reach if its import fails.
        raise RtsepError(
            f"The sound system did not start: {error}. Check that it is running."
        ) from None
    return sounddevice


_abandoned: list[tuple[object, Any]] = []


def abandon_portaudio(keep: object) -> None:
    """Give up a PortAudio whose stream has died: it can hang or abort while it closes one.

    `keep` stays alive, in case the callback comes back.
    """
    sounddevice = portaudio()
    atexit.unregister(sounddevice._exit_handler)
    _abandoned.append((keep, sounddevice._lib))


def _library_file(sounddevice: Any) -> str:
    if os.path.isabs(sounddevice._libname) or sys.platform != "linux":
        return str(sounddevice._libname)
    mapped = Path("/proc/self/maps").read_text().splitlines()
    return next(line.split(maxsplit=5)[5] for line in mapped if "libportaudio" in line)


def rescan_devices() -> None:
    """PortAudio looks for devices only as it starts, so start it again. No stream may be open.

    In place of an abandoned one, a copy of the library is loaded, which knows nothing of it.
    """
    sounddevice = portaudio()
    try:
        if any(library is sounddevice._lib for _, library in _abandoned):
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                original = _library_file(sounddevice)
                copy = shutil.copy(original, Path(folder, "copy" + Path(original).suffix))
                sounddevice._lib, sounddevice._initialized = sounddevice._ffi.dlopen(str(copy)), 0
        while sounddevice._initialized:
            sounddevice._terminate()
        sounddevice._initialize()
    except (OSError, sounddevice.PortAudioError) as error:
        raise RtsepError(
            f"The sound system did not start: {error}. Check that it is running."
        ) from None


def list_devices() -> list[Device]:
    sounddevice = portaudio()
    hosts, (default_input, default_output) = (
        sounddevice.query_hostapis(),
        sounddevice.default.device,
    )
    return [
        Device(
            number=number,
            name=info["name"],
            host=hosts[info["hostapi"]]["name"],
            inputs=info["max_input_channels"],
            outputs=info["max_output_channels"],
            sample_rate=round(info["default_samplerate"]),
            default_input=number == default_input,
            default_output=number == default_output,
        )
        for number, info in enumerate(sounddevice.query_devices())
    ]


def find_device(query: str | None, kind: str, *, beside: Device | None = None) -> Device:
    """Resolve a number, or words from a name, to an "input" or an "output" device.

    A stream's two ends must share a host API, so that of `beside` is preferred.
    """
    able = [device for device in list_devices() if getattr(device, f"{kind}s")]
    if not able:
        raise RtsepError(f"There is no {kind} device. Connect one, or work on files with -o.")
    if query is None:
        matches = [device for device in able if not beside or device.host == beside.host] or able
        return next(
            (device for device in matches if getattr(device, f"default_{kind}")), matches[0]
        )
    if query.isdecimal():
        matches = [device for device in able if device.number == int(query)]
    else:
        matches = [
            device
            for device in able
            if query.casefold() in (device.name.casefold(), str(device).casefold())
        ]
        words = query.casefold().split()
        matches = matches or [
            device for device in able if all(word in str(device).casefold() for word in words)
        ]
    matches = [device for device in matches if beside and device.host == beside.host] or matches
    if not matches:
        raise RtsepError(f"No {kind} device matches {query!r}. `rtsep devices` lists them.")
    if len(matches) > 1:
        names = "; ".join(f"{device.number} {device}" for device in matches)
        raise RtsepError(f"Several {kind} devices match {query!r}: {names}. Give the number.")
    return matches[0]


def pick_channels(asked: tuple[int, ...] | None, device: Device, kind: str) -> tuple[int, int]:
    """Left and right, counted from 0. People count from 1, and one channel serves as both."""
    available = getattr(device, f"{kind}s")
    channels = asked or (1, min(2, available))
    if not all(1 <= channel <= available for channel in channels):
        raise RtsepError(
            f"{device} has {kind} channels 1 to {available}, not {max(channels)}. Choose "
            "among those."
        )
    return channels[0] - 1, channels[-1] - 1


def pick_rate(asked: int | None, output: Device, source: Device | None) -> int:
    """The rate that was asked for, or else the output's own, if both devices can run at it."""
    sounddevice = portaudio()
    devices = [output, source] if source else [output]
    for rate in [asked] if asked else [*(device.sample_rate for device in devices), 48000, 44100]:
        try:
            sounddevice.check_output_settings(
                output.number, min(2, output.outputs), samplerate=rate
            )
            if source:
                sounddevice.check_input_settings(
                    source.number, min(2, source.inputs), samplerate=rate
                )
        except sounddevice.PortAudioError:
            continue
        return rate
    rates = " and ".join(f"{device} runs at {device.sample_rate} Hz" for device in devices)
    remedy = (
        f"Leave out the rate of {asked} Hz"
        if asked
        else "Set them to one rate, and check that they are free"
    )
    raise RtsepError(f"No sample rate fits: {rates}. {remedy}.")
