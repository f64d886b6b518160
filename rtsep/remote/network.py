"""Where a server listens, and at which address a phone finds it."""

import ipaddress
import re
from typing import NamedTuple

import ifaddr

from rtsep.errors import RtsepError

LOOPBACK, EVERYWHERE = "127.0.0.1", "0.0.0.0"
_NOT_THE_ROOM = re.compile(r"docker|br-|veth|virbr|vbox|vmnet|virtual|tun|tap|tailscale|wg\d", re.I)


class Endpoint(NamedTuple):
    address: str
    port: int

    def __str__(self) -> str:
        return f"{self.address}:{self.port}"


def parse_endpoint(given: str | int, usual: Endpoint) -> Endpoint:
    """Read "PORT", "ADDRESS" or "ADDRESS:PORT". Port 0 takes any that is free."""
    text = str(given).strip()
    address, _, port = text.rpartition(":") if ":" in text or text.isdecimal() else (text, "", "")
    try:
        address = LOOPBACK if address == "localhost" else address or usual.address
        endpoint = Endpoint(str(ipaddress.IPv4Address(address)), int(port or usual.port))
        if 0 <= endpoint.port <= 65535:
            return endpoint
    except ValueError:
        pass
    raise RtsepError(
        f"{text!r} is not a port, an address, or both. Write it like 9000 or 192.168.1.5:9000."
    )


def cannot_listen(endpoint: Endpoint, error: OSError) -> RtsepError:
    reason = (error.strerror or str(error)).rpartition(": ")[2].lower()
    return RtsepError(f"Cannot listen on {endpoint}: {reason}. Choose another port or address.")


def room_addresses() -> list[str]:
    """This computer's addresses, with the one that a phone most likely reaches first."""
    ranked = []
    for adapter in ifaddr.get_adapters():
        is_virtual = bool(_NOT_THE_ROOM.search(adapter.nice_name))
        for address in (ipaddress.ip_address(ip.ip) for ip in adapter.ips if ip.is_IPv4):  # type: ignore[arg-type]
            text = str(address)
            unlikely = address.is_loopback, address.is_link_local, is_virtual
            ranked.append(
                (*unlikely, not address.is_private, not text.startswith("192.168."), text)
            )
    return [each[-1] for each in sorted(ranked)] or [LOOPBACK]
