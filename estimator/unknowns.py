"""The fast unknowns, and their priors.

There are two. The likely one keeps what the sensors hardly see near where it last was, so that the model is
linearised at a sensible state. The wide one assumes next to nothing, and evidence and uncertainty rest on it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator.channels import usual_pressure_pa
from estimator.equations import Equations
from estimator.instruments import Instruments
from estimator.layout import Layout, indices
from plant.arrays import Floats
from plant.clock import HOUR_S
from plant.units import Measure

_WEATHER_PA = 1e3
_WIDE_PA = 1e6
_PINNED = 1e-9
_LIKELY_OF_WIDE, _LIKELY_CHANGE = 0.02, 0.25
# A check valve may be shut once its flow is below this share of the flow scale.
_CHECK_VALVE_SHUTS = 0.01


class Fault(NamedTuple):
    """A fault in the model. Its size is fitted at each scan, like any fast unknown."""

    column: int
    size: float
    shift: float = 0.0  # how far a leak lies from its pipe's middle towards the `from` end, in pipe lengths

    def signature(self, layout: Layout, by_column: Floats, lever_pa_s_m3: Floats) -> Floats:
        if not self.shift:
            return np.asarray(by_column[self.column])
        drop = by_column[layout.drop_columns.start + self.column]
        return np.asarray(by_column[self.column] + self.shift * lever_pa_s_m3[self.column] * drop)


class Unknowns:
    """Each zone's level, the terminals' and pumps' flows, the sources' methane, the weather, each throttle's drop."""

    def __init__(self, equations: Equations, instruments: Instruments) -> None:
        self._layout = layout = equations.layout
        site, zones = layout.site, equations.zones
        valves = [valve for valve in site.valves if valve.kind != "gate"]
        pipes = np.unique([layout.network.pipe_index[valve.pipe] for valve in valves]).astype(np.intp)
        regulated = {layout.network.pipe_index[valve.pipe] for valve in valves if valve.kind != "check"}
        plain = len(equations.inputs) - 2 * layout.pipe_count
        self.inputs = np.concatenate([np.arange(plain), plain + layout.pipe_count + pipes])
        self.slots = equations.inputs[self.inputs]
        self._quantity = instruments.quantity
        self._direct_rows = np.flatnonzero(self._quantity[layout.channel_rows] >= layout.source.start)
        is_check = np.array([pipe not in regulated for pipe in pipes], dtype=bool)
        self._checks, self._check_flows = (
            np.arange(plain, len(self.slots))[is_check],
            layout.flow.start + pipes[is_check],
        )

        sigma, low, high = (np.full(layout.state_size, each) for each in (_WIDE_PA, -np.inf, np.inf))
        for flows in (layout.source, layout.offtake, layout.pump):
            sigma[flows], low[flows] = 3 * layout.flow_scale_m3_s, 0
        sigma[layout.barometer] = 5 * _WEATHER_PA
        sigma[layout.source_methane], low[layout.source_methane], high[layout.source_methane] = 2.0, 0, 1
        for pinned in (indices(layout.pack), indices(layout.pump)[~zones.running_pumps]):
            sigma[pinned], low[pinned], high[pinned] = _PINNED, 0, 0
        low[layout.drop] = high[layout.drop] = 0
        # Left to wander with nothing to hold them, these would explain a plug away.
        usual = usual_state(layout)
        if not layout.is_methane.any():
            sigma[layout.source_methane] = 0.01
            low[layout.source_methane] = high[layout.source_methane] = usual[layout.source_methane]
        if not layout.measuring(Measure.BAROMETER).any():
            sigma[layout.barometer] = _WEATHER_PA
            low[layout.barometer] = high[layout.barometer] = usual[layout.barometer]
        self._fault_sigma = np.full(layout.column_count, _WIDE_PA)
        self._fault_sigma[layout.leak_columns] = 3 * layout.flow_scale_m3_s
        self._fault_sigma[layout.offset_columns][layout.channel_rows] = 10 * layout.span
        self._is_flow = (self.slots >= layout.source.start) & (self.slots < layout.pump.stop)
        self._sigma, self._low, self._high = sigma[self.slots], low[self.slots], high[self.slots]

    def centre(self, previous: Floats, last: Floats, faults: Sequence[Fault]) -> Floats:
        """An unknown that a sensor reads directly stays by its last reading, or else it would wander in an outage."""
        last = last.copy()
        last[[row for fault in faults if (row := fault.column - self._layout.offset_columns.start) >= 0]] = np.nan
        rows = self._direct_rows[np.isfinite(last[self._direct_rows])]
        state = previous.copy()
        state[self._quantity[rows]] = last[rows]
        return np.concatenate([np.clip(state[self.slots], self._low, self._high), [fault.size for fault in faults]])

    def wide_sigma(self, state: Floats, faults: Sequence[Fault]) -> Floats:
        sigma = np.concatenate([self._sigma, self._fault_sigma[[fault.column for fault in faults]]])
        sigma[self._checks[state[self._check_flows] > _CHECK_VALVE_SHUTS * self._layout.flow_scale_m3_s]] = 1.0
        return sigma

    def likely_sigma(self, state: Floats, centre: Floats, faults: Sequence[Fault]) -> Floats:
        wide = self.wide_sigma(state, faults)
        proportional = np.concatenate([self._is_flow, np.ones(len(faults))]) * np.abs(centre)
        return np.minimum(wide, _LIKELY_OF_WIDE * wide + _LIKELY_CHANGE * proportional)


def usual_state(layout: Layout) -> Floats:
    """A first guess from the site file alone. The pipes' flows and the pressure differences are left to the fit."""
    site = layout.site
    state = np.zeros(layout.state_size)
    state[layout.pressure], state[layout.barometer] = usual_pressure_pa(site), site.gas.barometer_kpa * 1e3
    state[layout.methane] = site.gas.methane
    state[layout.source_methane] = [
        site.gas.methane if source.methane_pct is None else source.methane_pct / 100 for source in site.sources
    ]
    spans = {channel.at: channel.span for channel in layout.channels if channel.measures == Measure.FLOW}
    for part, terminals in ((layout.source, site.sources), (layout.offtake, site.offtakes)):
        even_m3_s = layout.flow_scale_m3_s / max(len(terminals), 1)
        state[part] = [
            (0.4 * spans[each.id] if each.id in spans else even_m3_s)
            if each.flow_m3_h is None
            else each.flow_m3_h / HOUR_S
            for each in terminals
        ]
    return state
