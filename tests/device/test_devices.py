"""The choice of devices, on lists like those of Windows and macOS."""

from types import SimpleNamespace

import pytest

from rtsep import RtsepError
from rtsep.device.devices import find_device, list_devices
from rtsep.device.hosts import jack, portaudio, pulse
from rtsep.device.hosts.device import Device, told_apart
from rtsep.device.hosts.driver import Clock, Driver, Request
from rtsep.device.setup import DeviceSetup, find_ends
from rtsep.device.stream import Stream
from tests.device.test_stream import PLAIN
from tests.listening import until

WINDOWS = ("MME", "Windows DirectSound", "Windows WASAPI", "Windows WDM-KS")
CABLE = ["CABLE Input (VB-Audio Virtual Cable)", "CABLE Output (VB-Audio Virtual Cable)"]


@pytest.fixture
def machine(monkeypatch):
    """Every host has the same devices. The first of each kind is the default."""

    def fit(hosts, outputs, inputs):
        devices = [
            Device(0, name, host, *shape, 48000, *(bool(n) and name == names[0] for n in shape))
            for host in hosts
            for names, shape in ((inputs, (2, 0)), (outputs, (0, 2)))
            for name in names
        ]
        monkeypatch.setattr(portaudio, "list_devices", lambda: told_apart(devices))
        for server in (jack, pulse):
            monkeypatch.setattr(server, "list_devices", list)

    return fit


def test_windows_offers_each_device_once_on_its_quickest_host(machine):
    machine(WINDOWS, ["Speakers"], ["USB Microphone", "USB Microphone"])
    names = ["USB Microphone", "USB Microphone 2", "Speakers"]
    assert [str(d) for d in list_devices()] == [f"{name} (Windows WASAPI)" for name in names]
    assert find_device("speak", "output").host == "Windows WASAPI"
    assert find_device(str(list_devices()[1].number), "input").name == "USB Microphone 2"


@pytest.mark.parametrize("setup", [DeviceSetup(output="speakers mme"), DeviceSetup("line mme")])
def test_naming_a_host_at_one_end_brings_the_other_end_to_it(machine, setup):
    machine(WINDOWS, ["Speakers"], ["Line In"])
    ends = find_ends(setup, live=True)
    assert (ends.inputs[0].device.host, ends.output.host) == ("MME", "MME")


@pytest.mark.parametrize(
    ("hosts", "way_in", "way_out"), [(WINDOWS, *CABLE), (["Core Audio"], *["BlackHole 2ch"] * 2)]
)
def test_system_audio_takes_the_cable_and_never_plays_into_it(machine, hosts, way_in, way_out):
    setup = DeviceSetup(system=True, microphone=1)
    machine(hosts, [way_in, "Speakers"], [way_out, "Microphone"])
    ends = find_ends(setup, live=True)
    names = [channel.device.name for channel in ends.inputs[1:3]]
    assert (*names, ends.output.name, ends.advice) == (way_out, "Microphone", "Speakers", "")
    for looped in (DeviceSetup(output=way_in, system=True), DeviceSetup(way_out, way_in)):
        with pytest.raises(RtsepError, match="Choose another"):
            find_ends(looped, live=True)
    machine(hosts, ["Speakers", way_in], ["Microphone", way_out])
    assert f"Make {way_in} the system's output" in find_ends(setup, live=True).advice


@pytest.mark.parametrize(("platform", "cable"), [("win32", "VB-CABLE"), ("darwin", "BlackHole")])
def test_without_a_cable_it_says_what_to_install(machine, monkeypatch, platform, cable):
    machine(["Core Audio"], ["Speakers"], ["Microphone"])
    monkeypatch.setattr("rtsep.device.setup.sys", SimpleNamespace(platform=platform))
    with pytest.raises(RtsepError, match=cable):
        find_ends(DeviceSetup(system=True), live=True)


def test_sources_take_the_free_pairs_of_an_interface():
    driver = Driver(Request(48000, output_channels=8))
    given = driver.connect_outputs((2, 3), {"vocals": None, "drums": (4, 4), "a": None, "b": None})
    assert given == {"": (2, 3), "drums": (4, 4), "vocals": (0, 1), "a": (6, 7)}


@pytest.fixture
def opened(monkeypatch):
    """The requests that PortAudio gets. Its streams run on the clock that needs no card."""
    requests = []

    def open_stream(request):
        requests.append(request)
        return Clock(request)

    monkeypatch.setattr("rtsep.device.links.PortAudioDriver", open_stream)
    monkeypatch.setattr("rtsep.device.connection._DEFAULT_SECONDS", 0.05)
    return requests


def test_only_the_two_ends_of_one_device_share_a_stream(machine, opened, monkeypatch):
    machine(["Core Audio"], ["Speakers"], ["USB Microphone"])
    with Stream(PLAIN, DeviceSetup()):
        assert list(map(str, opened)) == ["Speakers (Core Audio)", "USB Microphone (Core Audio)"]
    interface = Device(0, "Interface", "Core Audio", 2, 2, 48000, True, True)
    monkeypatch.setattr(portaudio, "list_devices", lambda: [interface])
    with Stream(PLAIN, DeviceSetup()):
        assert [(request.input, request.output) for request in opened[2:]] == [(interface,) * 2]


@pytest.mark.parametrize("hosts", [WINDOWS, ["Core Audio"]])
def test_the_output_follows_the_system_s_default_unless_it_was_chosen(machine, opened, hosts):
    machine(hosts, ["Speakers"], ["Line In"])
    with Stream(PLAIN, DeviceSetup()) as free, Stream(PLAIN, DeviceSetup(output="speak")) as chosen:
        machine(hosts, ["Headphones", "Speakers"], ["Line In"])
        until(lambda: free.take_notices() == ["The sound now plays on Headphones."])
        assert "Headphones" in [request.output.name for request in opened if request.output]
        machine(hosts, ["Speakers"], ["Line In"])
        until(lambda: free.output.name == "Speakers")
        assert not chosen.take_notices()
