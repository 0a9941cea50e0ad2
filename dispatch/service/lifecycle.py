"""The service as a whole: a station for each site behind one API, from start to a clean stop."""

import asyncio
import ipaddress
import logging
import os
import resource
import signal
import socket
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from dispatch.api import create_app
from dispatch.service.station import Station, open_station
from dispatch.service.systemd import Systemd
from dispatch.service.web import listen, serve_http
from plant.clock import Clock
from plant.site import Site

_log = logging.getLogger(__name__)


class Service:
    """Holds the journals and the port. Its stations do not run yet, so a caller may first give them a history."""

    def __init__(self, stations: Mapping[str, Station], listener: socket.socket, clock: Clock) -> None:
        self.stations = stations
        self._listener, self._clock = listener, clock
        host, port = listener.getsockname()[:2]
        self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        self.app = create_app(stations, loopback_only=ipaddress.ip_address(host).is_loopback)
        if not self.app.state.loopback_only:
            _log.warning("the API has no logins: whoever can reach %s can acknowledge alarms", self.url)

    def healthy(self) -> bool:
        return not any(station.scans.stalled for station in self.stations.values())

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        systemd = Systemd(os.environ)
        for station in self.stations.values():
            station.start()
        async with serve_http(self.app, self._listener):
            watchdog = asyncio.create_task(systemd.feed_watchdog(self._clock, self.healthy))
            systemd.notify(f"READY=1\nSTATUS=Watching {', '.join(self.stations)}")
            try:
                yield
            finally:
                systemd.notify("STOPPING=1")
                watchdog.cancel()


@asynccontextmanager
async def open_service(
    sites: Sequence[Site], data_dir: Path, host: str, port: int, clock: Clock
) -> AsyncIterator[Service]:
    _allow_many_connections()
    async with AsyncExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        stations = {site.id: await stack.enter_async_context(open_station(site, data_dir, clock)) for site in sites}
        yield Service(stations, stack.enter_context(listen(host, port)), clock)


def _allow_many_connections() -> None:
    """Each Modbus connection takes a descriptor, and the usual soft limit is 1,024."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # "unlimited" cannot be asked for everywhere
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def stop_on_signal() -> asyncio.Event:
    """Set by SIGINT or SIGTERM. A second SIGINT ends the process at once, which the journal survives."""
    stop = asyncio.Event()

    def signalled(number: int) -> None:
        if stop.is_set() and number == signal.SIGINT:
            os._exit(128 + number)
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, signalled, number)
    return stop
