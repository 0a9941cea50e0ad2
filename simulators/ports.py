"""Moves a site's simulated devices and broker to free ports, so that several copies can run side by side."""

import ipaddress
import random
import re
import socket

_LOOPBACK_ADDRESS = re.compile(r"\b(tcp|dial-in|mqtts?)://(?:127\.0\.0\.1|localhost):(\d+)")
# Below the range that the system hands to outgoing connections, one of which could otherwise take the port meanwhile.
_PORTS = range(20_000, 32_000)


def on_free_ports(site_text: str, broker_port: int | None = None) -> str:
    """A site file's text with each loopback port replaced by a free one. Devices that shared a port still do."""
    moved: dict[str, int] = {}

    def move(address: re.Match[str]) -> str:
        scheme, port = address.groups()
        if scheme.startswith("mqtt") and broker_port is not None:
            return f"{scheme}://127.0.0.1:{broker_port}"
        while port not in moved:
            candidate = random.SystemRandom().choice(_PORTS)
            if candidate not in moved.values() and _is_free(candidate):
                moved[port] = candidate
        return f"{scheme}://127.0.0.1:{moved[port]}"

    return _LOOPBACK_ADDRESS.sub(move, site_text)


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
        return True


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
