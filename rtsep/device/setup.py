"""What people ask of the devices, and the devices and channels that it comes to."""

import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from rtsep.device.devices import PULSE_HOSTS, Device, find_device, list_devices
from rtsep.device.hosts.device import AbsentDeviceError
from rtsep.device.hosts.driver import NO_DEVICE, DeviceChannel, Pair
from rtsep.device.hosts.pulse import VIRTUAL_SINK, system_input
from rtsep.errors import RtsepError, check_count

LEAST_BUFFER_FRAMES, MOST_BUFFER_FRAMES = 16, 16384
_CABLE = re.compile(
    r"blackhole|vb-cable|vb-audio|cable (in|out)put|soundflower|loopback audio", re.I
)
_TO_INSTALL = {
    "darwin": "System audio needs a virtual cable: install the free BlackHole 2ch, from "
    "existential.audio/blackhole. Then make it the Mac's output in the Sound settings.",
    "win32": "System audio needs a virtual cable: install VB-CABLE, from vb-audio.com/Cable. Then "
    "make CABLE Input the output in Windows's sound settings.",
}
_NO_SERVER = (
    "System audio needs PipeWire or PulseAudio, and neither is running. With JACK, choose the "
    "program that plays as the input."
)


@dataclass(frozen=True)
class DeviceSetup:
    """Devices are numbers, words from their names, or None for the default. Channels count from 1.

    A microphone is on when it has a channel. It is on `input` unless it has a device of its own.
    """

    input: str | None = None
    output: str | None = None
    input_channels: tuple[int, ...] | None = None
    output_channels: tuple[int, ...] | None = None
    sample_rate: int | None = None
    microphone: int | None = None
    record: Path | None = None
    record_sources: bool = False
    silent: bool = False  # Run without a sound card.
    microphone_device: str | None = None
    second_microphone: int | None = None
    second_microphone_device: str | None = None  # None is the first microphone's.
    buffer_frames: int | None = None  # None starts low, and grows if dropouts persist.
    system: bool = False  # Whether live input is what other programs play.
    direct_outs: bool = False  # Whether every source also goes to outputs of its own.
    direct_channels: tuple[tuple[str, tuple[int, ...]], ...] = ()  # Those of named sources.
    record_force: bool = False  # Whether `record` may replace a file. If not, it gets a number.
    wait: bool = False  # Whether a session waits for devices that are not there yet.


@dataclass(frozen=True)
class Ends:
    output: Device
    main: Pair
    inputs: tuple[DeviceChannel | None, ...]  # The music's left and right, and each microphone.
    direct: dict[str, Pair]
    routed: bool = False  # Whether the sound server must send the system's sound here.
    advice: str = ""


def find_again(device: Device, kind: str) -> Device:
    if device.number < 0:  # It is not one that a host lists.
        return device
    found = find_device(str(device), kind)
    if str(found) != str(device) or getattr(found, f"{kind}s") < getattr(device, f"{kind}s"):
        raise RtsepError(f"{device} is not back yet.")
    return found


def _pair(asked: tuple[int, ...] | None, device: Device, kind: str) -> Pair:
    """Left and right, counted from 0. People count from 1, and one channel serves as both."""
    available = getattr(device, f"{kind}s")
    channels = asked or (1, min(2, available))
    if wrong := [channel for channel in channels if not 1 <= channel <= available]:
        raise AbsentDeviceError(  # A JACK client adds its ports one at a time.
            f"{device} has {kind} channels 1 to {available}, not {wrong[0]}. Choose among those."
        )
    return channels[0] - 1, channels[-1] - 1


def _without_cables(asked: str | None, kind: str, host: str) -> Device:
    """With the system's sound in a cable, the default device may be that cable."""
    device = find_device(asked, kind, prefer=[host])
    if not _CABLE.search(device.name):
        return device
    real = [d for d in list_devices() if getattr(d, f"{kind}s") and not _CABLE.search(d.name)]
    if asked or not real:
        raise RtsepError(f"{device} carries the system's sound. Choose another {kind}.")
    return real[0]


def _system_ends(setup: DeviceSetup) -> tuple[Device, Device, str]:
    """The input, the output, and what is left for the user to do."""
    devices = list_devices()
    if host := next((d.host for d in devices if d.host in PULSE_HOSTS), None):
        return system_input(host), find_device(setup.output, "output", prefer=[host]), ""
    cables = [device for device in devices if _CABLE.search(device.name)]
    if not (source := next((cable for cable in cables if cable.inputs), None)):
        raise AbsentDeviceError(_TO_INSTALL.get(sys.platform, _NO_SERVER))
    ways_in = [cable for cable in cables if cable.outputs]
    advice = ""
    if not any(cable.default_output for cable in ways_in):
        name = next(iter(ways_in), source).name
        advice = f"Make {name} the system's output in its sound settings, and play something."
    return source, _without_cables(setup.output, "output", source.host), advice


def _microphone(setup: DeviceSetup, asked: str | None, output: Device, *, system: bool) -> Device:
    if setup.silent:
        return NO_DEVICE
    if system:
        return _without_cables(asked, "input", output.host)
    return find_device(asked, "input", prefer=[output.host])


def _check_for_loops(ends: Ends) -> None:
    music, microphones = ends.inputs[:2], [channel for channel in ends.inputs[2:] if channel]
    for channel in filter(None, ends.inputs):
        # A cable's two ends have one name, but for the words "Input" and "Output".
        names = {re.sub("(In|Out)put", "", end.name) for end in (channel.device, ends.output)}
        if len(names) == 1 and _CABLE.search(ends.output.name):
            raise RtsepError(f"{ends.output.name} leads back to the input. Choose another output.")
        if channel.device.monitors and channel.device.monitors in (ends.output.key, VIRTUAL_SINK):
            raise AbsentDeviceError(  # A card's monitor may appear before its input does.
                f"{channel.device.name} is what rtsep itself plays, so it would feed back. To hear "
                "other programs, use system audio."
            )
    for channel in microphones:
        if channel in music:
            raise RtsepError(
                f"Input channel {channel.number + 1} carries the music. Give the microphone "
                "another."
            )
    for name, pair in ends.direct.items():
        if not set(pair).isdisjoint(ends.main):
            raise RtsepError(f"The mix plays on the channels that {name} asks for. Choose others.")


def with_default_output(ends: Ends, *, system: bool) -> Ends:
    """The same ends, but playing to the device that is now the default of the output's host."""
    host = ends.output.host
    default = find_device(None, "output", prefer=[host])
    if system and _CABLE.search(default.name):  # The default then says nothing of the speakers.
        present = str(ends.output) in map(str, list_devices())
        default = ends.output if present else _without_cables(None, "output", host)
    if default.host != host or str(default) == str(ends.output):
        return ends
    moved = replace(ends, output=default, main=_pair(None, default, "output"))
    _check_for_loops(moved)
    return moved


def find_ends(setup: DeviceSetup, *, live: bool, output: Device | None = None) -> Ends:
    """`live` says that the music is an input. `output` is the one that is open, if one is."""
    asked_output = setup.output
    if output and output.host not in PULSE_HOSTS:  # Those follow the default as it changes.
        asked_output = setup.output if setup.system and not setup.output else str(output)
    setup = replace(setup, output=asked_output)
    if setup.buffer_frames is not None:
        check_count("The buffer", setup.buffer_frames, LEAST_BUFFER_FRAMES, MOST_BUFFER_FRAMES)
    system, source, advice = live and setup.system and not setup.silent, None, ""
    if setup.silent:
        source, output = NO_DEVICE if live else None, NO_DEVICE
    elif system:
        source, output, advice = _system_ends(setup)
    elif live and setup.input and not setup.output:
        source = find_device(setup.input, "input")
        output = find_device(None, "output", prefer=[source.host])
    else:
        output = find_device(setup.output, "output")
        source = find_device(setup.input, "input", prefer=[output.host]) if live else None
    inputs: list[DeviceChannel | None] = [None, None]
    if source:
        pair = _pair(None if system else setup.input_channels, source, "input")
        inputs = [DeviceChannel(source, number) for number in pair]
    first = setup.microphone_device or setup.input
    second = setup.second_microphone_device or first
    for asked, channel in ((first, setup.microphone), (second, setup.second_microphone)):
        if channel is None:
            inputs.append(None)
        else:
            device = _microphone(setup, asked, output, system=system)
            inputs.append(DeviceChannel(device, _pair((channel,), device, "input")[0]))
    direct = {name: _pair(channels, output, "output") for name, channels in setup.direct_channels}
    routed = bool(system and source and source.host in PULSE_HOSTS)
    main = _pair(setup.output_channels, output, "output")
    ends = Ends(output, main, tuple(inputs), direct, routed, advice)
    _check_for_loops(ends)
    return ends
