"""`firedamp demo`: both example networks on simulated devices, with nothing else installed."""

import argparse
import asyncio
from contextlib import suppress

from dispatch.demo.stage import staged
from dispatch.demo.story import say, tell_story
from dispatch.port_option import DEFAULT_PORT, add_port_option
from dispatch.service.lifecycle import stop_on_signal
from dispatch.service.logs import start_logging
from dispatch.service.web import listen
from plant.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_port_option(parser)
    parser.set_defaults(port=None)


def run(args: argparse.Namespace) -> None:
    start_logging("error")
    asyncio.run(_until_stopped(_usual_port_or_any() if args.port is None else args.port))
    say("Stopped. The demo's data has been removed.")


def _usual_port_or_any() -> int:
    try:
        with listen("127.0.0.1", DEFAULT_PORT):
            return DEFAULT_PORT
    except InputError:
        return 0


async def _until_stopped(port: int) -> None:
    stop = stop_on_signal()
    playing = asyncio.create_task(_play(port))
    playing.add_done_callback(lambda _: stop.set())
    await stop.wait()
    playing.cancel()
    with suppress(asyncio.CancelledError):
        await playing


async def _play(port: int) -> None:
    say("Simulating two networks from yesterday on, so that there are totals and the estimator knows what is normal.")
    async with staged(port) as demo:
        await tell_story(demo)
