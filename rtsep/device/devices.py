"""The devices of every host as one list, and the finding of one by its name."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from rtsep.device.hosts import jack, portaudio, pulse
from rtsep.device.hosts.device import JACK, PIPEWIRE, PULSE, AbsentDeviceError, Device, within
from rtsep.errors import RtsepError

__all__ = ["PULSE_HOSTS", "Device", "find_device", "list_devices"]

PULSE_HOSTS = (PULSE, PIPEWIRE)
_LISTING_SECONDS = 10
_PREFERRED_HOSTS = (portaudio.WASAPI, "ASIO", "Core Audio", "ALSA")
"""Of PortAudio's. Windows's others offer the same devices again, up to 90 ms later each way."""

_ALSA_WAYS_TO_PULSE = {
    f"{name}{host}" for name in ("pulse", "pipewire", "default") for host in ("", " (alsa)")
}


def _ask_hosts(every_host: bool) -> Iterator[list[Device]]:
    """Each host's devices, best host first. A host is not asked, or loaded, until it is reached."""
    servers, served = [(JACK, jack.list_devices), ("The sound server", pulse.list_devices)], False
    for name, work in servers[::-1] if jack.is_pipewire() else servers:
        if devices := within(_LISTING_SECONDS, name, work):
            served = True
            yield devices
    if served and not every_host:
        return
    try:
        devices = within(_LISTING_SECONDS, "The sound system", portaudio.list_devices)
    except RtsepError:
        if served:
            return
        raise
    names = dict.fromkeys([*_PREFERRED_HOSTS, *(device.host for device in devices)])
    hosts = [host for name in names if (host := [d for d in devices if d.host == name])]
    yield from (h for h in hosts if every_host or h is hosts[0] or h[0].host in _PREFERRED_HOSTS)


def _hosts(*, every_host: bool) -> Iterator[list[Device]]:
    count = 0
    for devices in _ask_hosts(every_host):
        yield [replace(device, number=number) for number, device in enumerate(devices, count)]
        count += len(devices)


def list_devices(*, every_host: bool = False) -> list[Device]:
    """As they are now, even while sound plays. Hosts that repeat a better one's are left out."""
    devices = [device for host in _hosts(every_host=every_host) for device in host]
    first_input = next((device for device in devices if device.default_input), None)
    first_output = next((device for device in devices if device.default_output), None)
    return [
        replace(d, default_input=d is first_input, default_output=d is first_output)
        for d in devices
    ]


def _default(able: list[Device], kind: str) -> list[Device]:
    """What an output plays is never the input unasked."""
    able = [device for device in able if not device.monitors]
    return ([device for device in able if getattr(device, f"default_{kind}")] or able)[:1]


def _matches(query: str | None, able: list[Device], kind: str) -> list[Device]:
    if query is None:
        return _default(able, kind)
    if query.isdecimal():
        return [device for device in able if device.number == int(query)]
    query = query.casefold().replace("jack audio connection kit", "jack")
    if query in _ALSA_WAYS_TO_PULSE and able and able[0].host in PULSE_HOSTS:
        return _default(able, kind)
    named = [d for d in able if query in (d.name.casefold(), str(d).casefold(), d.key.casefold())]
    words = [word for word in query.split() if not word.startswith("(hw:")]
    found = named or [d for d in able if all(word in str(d).casefold() for word in words)]
    return [d for d in found if not d.monitors] or found  # A card's monitor has its name too.


def find_device(query: str | None, kind: str, *, prefer: Collection[str] = ()) -> Device:
    """Resolve a number, or words from a name, to an "input" or an "output" device.

    Where several hosts have it, the best is taken, unless one of them is in `prefer`.
    """
    found: list[Device] = []
    for devices in _hosts(every_host=True):
        matches = _matches(query, [d for d in devices if getattr(d, f"{kind}s")], kind)
        found = found or matches
        if matches and (not prefer or matches[0].host in prefer):
            found = matches
            break
        if query is None and devices[0].host in PULSE_HOSTS:
            break  # The server holds the cards, so ALSA has no other default to offer.
    if not found and query is None:
        raise AbsentDeviceError(
            f"There is no {kind} device. Connect one. Files can still be saved."
        )
    if not found:
        names = "; ".join(str(d) for d in list_devices() if getattr(d, f"{kind}s")) or "none"
        raise AbsentDeviceError(f"No {kind} device matches {query!r}. There are: {names}.")
    if len(found) > 1:
        names = "; ".join(f"{device.number} {device}" for device in found)
        raise RtsepError(f"Several {kind} devices match {query!r}: {names}. Give the number.")
    return found[0]
