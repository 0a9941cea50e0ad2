"""An event loop whose time jumps ahead whenever nothing is left to do, with real sockets on loopback."""

import asyncio
import functools
import selectors

from tests.support.clock import START_S

# Loopback delivers within the sender's system call, unless a loaded kernel has put its work off for a moment.
_SETTLE_S = 0.001


class _JumpingSelector(selectors.DefaultSelector):
    now_s = 0.0
    _sent = False

    def select(self, timeout=None):
        events = super().select(0)
        if not events and timeout != 0 and self._sent:
            events, self._sent = super().select(_SETTLE_S), False
        if not events and timeout != 0:
            if timeout is None:
                return super().select(None)
            self.now_s += timeout
        self._sent |= bool(events)
        return events


class _VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        super().__init__(_JumpingSelector())

    def time(self):
        return self._selector.now_s


class LoopClock:
    """The loop's time as a wall clock, which a test may set by changing `start_s`."""

    def __init__(self, start_s=START_S):
        self.start_s = start_s

    def now_s(self):
        return self.start_s + asyncio.get_running_loop().time()

    async def sleep(self, duration_s):
        await asyncio.sleep(duration_s)


def in_virtual_time(test):
    """Makes an ordinary test of a coroutine that uses neither threads nor other processes."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        with asyncio.Runner(loop_factory=_VirtualLoop) as runner:
            runner.run(test(*args, **kwargs))

    return run
