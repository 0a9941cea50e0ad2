"""A fake clock for a whole station, whose timers do their work in threads."""

from tests.support.clock import FakeClock


class JumpingClock(FakeClock):
    async def move_to(self, time_s):
        """In one step: every sleeper on the way wakes once, at `time_s`, and no thread sees a moment in between."""
        self._now_s = time_s
        self._sleepers = sorted((max(due_s, time_s), *rest) for due_s, *rest in self._sleepers)
        await self.advance(0)
