"""Moves a site's simulated devices and broker to free ports, so that several copies can run side by side."""

import ipaddress
import random
import re
import socket
from collections import deque

_LOOPBACK_ADDRESS = re.compile(r"\b(tcp|dial-in|mqtts?)://(?:127\.0\.0\.1|localhost):(\d+)")
# Below the range that the system hands to outgoing connections, one of which could otherwise take the port meanwhile.
_PORTS = range(20_000, 32_000)
_MOST_CLAIMS = 64
_claims: deque[socket.socket] = deque()


def on_free_ports(site_text: str, broker_port: int | None = None) -> str:
    """A site file's text with each loopback port replaced by a free one. Devices that shared a port still do."""
    moved: dict[str, int] = {}

    def move(address: re.Match[str]) -> str:
        scheme, port = address.groups()
        if scheme.startswith("mqtt") and broker_port is not None:
            return f"{scheme}://127.0.0.1:{broker_port}"
        while port not in moved:
            if (candidate := free_port()) not in moved.values():
                moved[port] = candidate
        return f"{scheme}://127.0.0.1:{moved[port]}"

    return _LOOPBACK_ADDRESS.sub(move, site_text)


def free_port() -> int:
    while not _claim(port := random.SystemRandom().choice(_PORTS)):
        pass
    return port


def _claim(port: int) -> bool:
    """Nobody listens on it yet, so its UDP namesake is held for a while, which tells other copies that it is taken."""
    claim = socket.socket(type=socket.SOCK_DGRAM)
    try:
        claim.bind(("127.0.0.1", port))
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
    except OSError:
        claim.close()
        return False
    _claims.append(claim)
    if len(_claims) > _MOST_CLAIMS:
        _claims.popleft().close()
    return True


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
