"""Reads a profile's values from a device."""

from collections.abc import Mapping

from gateway.modbus.channel import Channel, RefusedError
from gateway.modbus.decoding import Decoded, ReadPlan
from plant.site.profiles import Profile, Value


class ValueReader:
    """Reads named values in as few requests as the device will serve."""

    def __init__(self, profile: Profile, values: Mapping[str, Value], unit_id: int) -> None:
        self._profile, self._values, self._unit_id = profile, values, unit_id
        self._plan = ReadPlan(profile, values, unit_id, profile.max_gap)
        self._merged_requests = len(self._plan.reads)

    @property
    def requests(self) -> int:
        return len(self._plan.reads)

    @property
    def split(self) -> bool:
        return self.requests > self._merged_requests

    async def read(self, channel: Channel, timeout_s: float) -> dict[str, Decoded]:
        """A refused request is split, since it may span a hole in the map, or one address that is wrong."""
        plan = self._plan
        replies, refusal = await self._ask(plan, channel, timeout_s)
        for max_gap in (0, None):
            if refusal is None:
                break
            finer = ReadPlan(self._profile, self._values, self._unit_id, max_gap)
            if len(finer.reads) > len(plan.reads):
                plan = finer
                replies, refusal = await self._ask(plan, channel, timeout_s)
        if refusal and not any(replies):
            raise refusal
        self._plan = plan
        return plan.decode(replies)

    @staticmethod
    async def _ask(
        plan: ReadPlan, channel: Channel, timeout_s: float
    ) -> tuple[list[bytes | None], RefusedError | None]:
        replies: list[bytes | None] = []
        refusal = None
        for read in plan.reads:
            try:
                replies.append(await channel.read(read, timeout_s))
            except RefusedError as error:
                if not error.wrong_request:
                    raise
                replies.append(None)
                refusal = refusal or error
        return replies, refusal
