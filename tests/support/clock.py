"""A clock that moves only when a test moves it."""

import asyncio
import heapq
import itertools

START_S = 1_772_409_600.0  # 2026-03-02T00:00:00Z


class FakeClock:
    def __init__(self, now_s=START_S):
        self._now_s = now_s
        self._sleepers = []
        self._order = itertools.count()

    def now_s(self):
        return self._now_s

    async def sleep(self, duration_s):
        if duration_s <= 0:
            await asyncio.sleep(0)
            return
        woken = asyncio.get_running_loop().create_future()
        heapq.heappush(self._sleepers, (self._now_s + duration_s, next(self._order), woken))
        await woken

    async def advance(self, duration_s):
        """Wakes each sleeper at its own time, in order."""
        end_s = self._now_s + duration_s
        await _let_tasks_run()
        while self._sleepers and self._sleepers[0][0] <= end_s:
            self._now_s, _, woken = heapq.heappop(self._sleepers)
            if not woken.done():
                woken.set_result(None)
                await _let_tasks_run()
        self._now_s = end_s

    async def move_to(self, time_s):
        """In one step, for timers that work in threads: every sleeper on the way wakes once, at `time_s`."""
        self._now_s = time_s
        self._sleepers = sorted((max(due_s, time_s), *rest) for due_s, *rest in self._sleepers)
        await self.advance(0)


class SteppingClock(FakeClock):
    """Its reading can be set, as a wall clock's can, while sleeps keep their length."""

    error_s = 0.0

    def now_s(self):
        return super().now_s() + self.error_s


async def _let_tasks_run():
    for _ in range(10):
        await asyncio.sleep(0)
