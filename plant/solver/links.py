"""Each link's equation, linearised, and the rules by which valves and pumps change mode."""

from bisect import bisect
from typing import NamedTuple

import numpy as np

from plant.arrays import Floats, Indices
from plant.pipeflow import PipeLaw, pipe_law
from plant.site.curves import PumpCurve
from plant.solver.problem import FLOWING, HOLDS_INLET, HOLDS_OUTLET, LEAST_PRESSURE_PA, SHUT, Flows, Problem

# A held pressure gives way by about 0.05 Pa for each m3/s. So links in parallel share the flow, and every link's flow
# can be eliminated, which leaves one unknown for each node.
_DROOP_PA2_S_M3 = 1e4
_TYPICAL_DROP_PA2 = 1e8
_HIGHEST_PRESSURE_PA = 1e7  # an iterate may stray beyond, where Z means nothing
_STILL_SPEED_M_S = 0.02
_BACKFLOW_M3_S = 1e-8
_OPENING_SHARE = 1e-10  # of the squared pressure, so that rounding opens nothing


class Linearised(NamedTuple):
    """A link's flow should change by gap + from_gain * dP_from - to_gain * dP_to, with P the squared pressure."""

    gap_m3_s: Floats
    from_gain: Floats
    to_gain: Floats
    misfit_m3_s: Floats  # the gap on a scale that is the same at every iterate, to compare them by


def typical_conductance(problem: Problem) -> Floats:
    """Each pipe's flow per Pa^2 at a usual drop. Flows shared out by these are a good first guess."""
    network = problem.network
    heads = problem.resistance * (0.02 * network.length_m / network.bore_m + network.zeta)
    return network.area_m2 / np.sqrt(heads * problem.gas.reference_pressure_pa * _TYPICAL_DROP_PA2)


def pipe_methane(problem: Problem, flows: Flows) -> tuple[Floats, Floats]:
    """The share in each pipe, and its slope per m3/s.

    It is that of the upstream end. A pipe that is all but still holds some of each end's gas: otherwise a sloping
    one could have no steady state, its column too heavy for one direction and too light for the other.
    """
    network = problem.network
    at_from, at_to = flows.methane[network.pipe_from], flows.methane[network.pipe_to]
    still_m3_s = _STILL_SPEED_M_S * network.area_m2
    direction = np.tanh(flows.flow_m3_s[: len(at_from)] / still_m3_s)
    half = 0.5 * (at_from - at_to)
    return at_to + half * (1 + direction), half * (1 - direction**2) / still_m3_s


def pipe_terms(problem: Problem, flows: Flows, pressure_pa: Floats, methane: Floats) -> PipeLaw:
    network = problem.network
    mean_pa = 0.5 * (pressure_pa[network.pipe_from] + pressure_pa[network.pipe_to])
    mean_pa = np.minimum(np.maximum(mean_pa, LEAST_PRESSURE_PA), _HIGHEST_PRESSURE_PA)
    return pipe_law(network, problem.gas, flows.flow_m3_s[: len(mean_pa)], mean_pa, methane, problem.friction)


def linearise(problem: Problem, flows: Flows, pressure_pa: Floats, typical: Floats, at_rest: bool) -> Linearised:
    """`at_rest` takes the typical conductances for the tangents, which at zero flow are far too steep."""
    network, links, square = problem.network, problem.links, flows.square_pa2
    pipes = len(typical)
    at_to = square[network.pipe_to]
    if problem.mixes:
        methane, methane_slope = pipe_methane(problem, flows)
    else:
        methane = flows.methane[network.pipe_from]
    law = pipe_terms(problem, flows, pressure_pa, methane)
    excess = square[network.pipe_from] - law.column * at_to - problem.resistance * (law.friction_pa2 + law.fittings_pa2)
    slope = problem.resistance * (law.friction_slope + law.fittings_slope)
    if problem.mixes:
        air, pure = problem.gas.density_ends_kg_m3
        column_slope = (law.column - 1) * (pure - air) / (air + (pure - air) * methane) * methane_slope
        slope += np.maximum(column_slope * at_to, 0)
    conductance = typical if at_rest else 1 / slope

    terms = np.zeros((4, len(flows.mode)))
    gap, from_gain, to_gain, misfit = terms
    gap[:pipes], misfit[:pipes] = conductance * excess, typical * excess
    from_gain[:pipes], to_gain[:pipes] = conductance, conductance * law.column
    terms[:, flows.mode == SHUT] = 0
    for link, curve in links.curves.items():
        if flows.mode[link] == FLOWING:
            flow, from_gain[link], to_gain[link] = _pumped(problem, curve, link, flows, pressure_pa)
            gap[link] = misfit[link] = flow - flows.flow_m3_s[link]
    for held in np.flatnonzero(flows.mode >= HOLDS_OUTLET):
        inlet = flows.mode[held] == HOLDS_INLET
        above_pa2 = square[(links.from_node if inlet else links.to_node)[held]] - links.set_pa[held] ** 2
        gap[held] = (above_pa2 if inlet else -above_pa2) / _DROOP_PA2_S_M3 - flows.flow_m3_s[held]
        from_gain[held], to_gain[held] = (1 / _DROOP_PA2_S_M3, 0) if inlet else (0, 1 / _DROOP_PA2_S_M3)
        misfit[held] = gap[held] * _DROOP_PA2_S_M3 / _TYPICAL_DROP_PA2
    return Linearised(gap, from_gain, to_gain, misfit)


def next_modes(problem: Problem, flows: Flows, pressure_pa: Floats, runaway: Floats | None) -> Indices:
    """The modes that a converged state calls for. `runaway` is +1 or -1 where a closed-off part fills or empties."""
    links, mode = problem.links, flows.mode
    free = links.one_way & (links.mode != SHUT)
    if not free.any():
        return mode
    pipes = len(problem.resistance)
    regulator = free & ~np.isnan(links.set_pa)
    regulator[pipes:] = False
    backwards = free & (flows.flow_m3_s < -_BACKFLOW_M3_S)
    if not (backwards | regulator | (mode != links.mode)).any():
        return mode

    square = flows.square_pa2 if runaway is None else flows.square_pa2 + runaway * _HIGHEST_PRESSURE_PA**2 * 100
    at_from, at_to, set_pa2 = square[links.from_node], square[links.to_node], links.set_pa**2
    law = pipe_terms(problem, flows, pressure_pa, pipe_methane(problem, flows)[0])
    spare = np.where(links.mode == HOLDS_INLET, at_from - set_pa2, set_pa2 - at_to)  # what drives each link forward
    spare[:pipes] = at_from[:pipes] - law.column * at_to[:pipes]
    spare[:pipes] -= problem.resistance * (law.friction_pa2 + law.fittings_pa2)
    for link, curve in links.curves.items():
        if links.mode[link] == FLOWING:
            highest_pa = np.sqrt(max(at_from[link], 0)) + _shut_off_rise_pa(curve)
            spare[link] = highest_pa**2 - at_to[link]

    margin = _OPENING_SHARE * np.abs(flows.square_pa2[links.to_node])
    too_high = regulator & (at_to > set_pa2 + margin)
    wanted = np.where(free & (mode == SHUT) & (spare > margin) & ~too_high, links.mode, mode)
    wanted[(mode == FLOWING) & too_high] = HOLDS_OUTLET
    wanted[regulator & (mode == HOLDS_OUTLET) & (spare < -margin)] = FLOWING
    wanted[backwards] = SHUT
    return wanted


def _pumped(
    problem: Problem, curve: PumpCurve, link: int, flows: Flows, pressure_pa: Floats
) -> tuple[float, float, float]:
    """The flow at reference conditions, and its gains. The curve's end segments go on straight."""
    inlet, outlet = problem.links.from_node[link], problem.links.to_node[link]
    inlet_pa, outlet_pa = float(pressure_pa[inlet]), float(pressure_pa[outlet])
    rise_kpa = (outlet_pa - inlet_pa) / 1e3
    end = min(max(bisect(curve.rise_kpa, rise_kpa), 1), len(curve.rise_kpa) - 1)
    fall = (curve.flow_m3_h[end - 1] - curve.flow_m3_h[end]) / (curve.rise_kpa[end] - curve.rise_kpa[end - 1])
    drawn_m3_h = curve.flow_m3_h[end] + fall * (curve.rise_kpa[end] - rise_kpa)
    real_pa = min(max(inlet_pa, LEAST_PRESSURE_PA), _HIGHEST_PRESSURE_PA)
    per_pa = 1 / (3600 * float(problem.gas.expansion_pa(np.asarray(real_pa), flows.methane[inlet])))
    # Backwards, the flow only has to show that the pump shuts; a density that followed the inlet would fold it over.
    dense_pa = real_pa if drawn_m3_h > 0 else problem.gas.reference_pressure_pa
    per_rise = fall / 1e3 * dense_pa * per_pa
    per_inlet = per_rise + (drawn_m3_h * per_pa if drawn_m3_h > 0 and real_pa == inlet_pa else 0)
    return (
        drawn_m3_h * dense_pa * per_pa,
        per_inlet / (2 * max(inlet_pa, LEAST_PRESSURE_PA)),
        per_rise / (2 * max(outlet_pa, LEAST_PRESSURE_PA)),
    )


def _shut_off_rise_pa(curve: PumpCurve) -> float:
    (rise_before, rise), (flow_before, flow) = curve.rise_kpa[-2:], curve.flow_m3_h[-2:]
    return 1e3 * (rise + flow * (rise - rise_before) / (flow_before - flow))
