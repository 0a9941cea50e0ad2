"""Newton's method on flows and squared pressures, with every link's mode fixed.

The flows are eliminated, which leaves one sparse system over the nodes for each step (Todini and Pilati's global
gradient method). Methane is mixed anew after each step.
"""

from typing import NamedTuple

import numpy as np

from plant.arrays import Floats, Mask
from plant.solver.errors import NotConvergedError
from plant.solver.links import Linearised, linearise, typical_conductance
from plant.solver.mixing import mix
from plant.solver.problem import Flows, Problem, pressure_from_square

_MOST_STEPS = 200
_MOST_HALVINGS = 20
_PINNED = 1e12  # on the diagonal, it keeps a node's pressure where it is
_LEAST_FLOW_SCALE_M3_S = 1e-3
_ROUNDING = 1e-14
_NEAR_SHARE = 1e-4  # of the largest flow: nearer than this, steps are taken unchecked
# Flow, mixture and the weight of gas in a sloping loop can chase each other for ever. From this step on the mixture
# follows ever more slowly, and the steps are shortened.
_PATIENCE_STEPS = 20
_SLOWING = 0.93


class Balanced(NamedTuple):
    flows: Flows
    pressure_pa: Floats
    surplus_m3_s: Floats  # what leaves each pinned node; zero within tolerance at the others
    steps: int


class _Point(NamedTuple):
    flows: Flows
    pressure_pa: Floats
    links: Linearised
    surplus_m3_s: Floats
    stiffness: Floats  # how fast each node's exchanges fall with its squared pressure
    misfit_m3_s: float
    scale_m3_s: float


def converge(problem: Problem, start: Flows, pinned: Mask, tolerance: float) -> Balanced:
    """Pinned nodes keep their pressure from `start`. `tolerance` is relative to the largest flow and each pressure."""
    typical = typical_conductance(problem)
    at_rest = not start.flow_m3_s.any()
    point = _evaluate(problem, start, pinned, typical, remix=0.0, at_rest=at_rest)
    for step in range(1, _MOST_STEPS + 1):
        square_change, flow_change = _direction(problem, point, pinned)
        remix = _SLOWING ** max(step - _PATIENCE_STEPS, 0) if problem.mixes else 0.0
        length = 0.5 if step > _PATIENCE_STEPS and step % 2 else 1.0
        allowed = np.inf if at_rest and step == 1 else max(point.misfit_m3_s, _NEAR_SHARE * point.scale_m3_s)
        square, flow, methane, mode = point.flows
        for _ in range(_MOST_HALVINGS):
            moved = Flows(square + length * square_change, flow + length * flow_change, methane, mode)
            point = _evaluate(problem, moved, pinned, typical, remix)
            if point.misfit_m3_s <= allowed:
                break
            # A shorter step is judged with the mixture that the direction was found for.
            length, remix = (length, 0.0) if remix else (length / 2, 0.0)
        if problem.mixes and not remix:
            remix = _SLOWING ** max(step - _PATIENCE_STEPS, 0)
            point = _evaluate(problem, point.flows, pinned, typical, remix)
        if _has_converged(problem, point, pinned, tolerance):
            if 0 < remix < 1:
                point = _evaluate(problem, point.flows, pinned, typical, remix=1.0)
            return Balanced(point.flows, point.pressure_pa, point.surplus_m3_s, step)
    raise NotConvergedError(f"no steady state was found in {_MOST_STEPS} steps; check the pump curves and pipe sizes")


def _evaluate(
    problem: Problem, flows: Flows, pinned: Mask, typical: Floats, remix: float, at_rest: bool = False
) -> _Point:
    """`remix` is how far the methane shares move towards those that the flows call for."""
    links, size = problem.links, len(pinned)
    pressure_pa, pressure_slope = pressure_from_square(flows.square_pa2)
    surplus, slope, entering, carried = np.zeros((4, size))
    for exchange in problem.exchanges:
        node = exchange.node
        inflow = exchange.inflow(pressure_pa[node])
        surplus += np.bincount(node, inflow.flow_m3_s, size)
        slope += np.bincount(node, inflow.slope, size)
        if remix and inflow.methane is not None:
            incoming = np.maximum(inflow.flow_m3_s, 0)
            entering += np.bincount(node, incoming, size)
            carried += np.bincount(node, incoming * inflow.methane, size)
    surplus += np.bincount(links.to_node, flows.flow_m3_s, size) - np.bincount(links.from_node, flows.flow_m3_s, size)
    if remix:
        supplied = np.maximum(-surplus, 0) * pinned
        entering, carried = entering + supplied, carried + supplied * problem.held_methane
        mixed = mix(problem, flows, entering, carried, problem.standing_methane)
        flows = flows._replace(methane=flows.methane + remix * (mixed - flows.methane))
    linear = linearise(problem, flows, pressure_pa, typical, at_rest)
    unmet = surplus[~pinned]
    misfit = float(np.sqrt(unmet @ unmet + linear.misfit_m3_s @ linear.misfit_m3_s))
    scale = float(np.abs(flows.flow_m3_s).max(initial=_LEAST_FLOW_SCALE_M3_S))
    return _Point(flows, pressure_pa, linear, surplus, -slope * pressure_slope, misfit, scale)


def _direction(problem: Problem, point: _Point, pinned: Mask) -> tuple[Floats, Floats]:
    start, end, size = problem.links.from_node, problem.links.to_node, len(pinned)
    gap, from_gain, to_gain, _ = point.links
    diagonal = point.stiffness + np.bincount(start, from_gain, size) + np.bincount(end, to_gain, size)
    right = point.surplus_m3_s + np.bincount(end, gap, size) - np.bincount(start, gap, size)
    diagonal[pinned], right[pinned] = _PINNED, 0
    change = problem.matrix.solve(diagonal, -to_gain, -from_gain, right)
    return change, gap + from_gain * change[start] - to_gain * change[end]


def _has_converged(problem: Problem, point: _Point, pinned: Mask, tolerance: float) -> bool:
    allowed_m3_s, square = tolerance * point.scale_m3_s, np.abs(point.flows.square_pa2)
    gap, from_gain, to_gain, _ = point.links
    # The flow that an error as large as the pressures themselves would drive.
    reach = from_gain * square[problem.links.from_node] + to_gain * square[problem.links.to_node]
    if not (np.abs(gap) <= np.minimum(allowed_m3_s, tolerance * reach) + _ROUNDING * (reach + point.scale_m3_s)).all():
        return False
    return bool((pinned | (np.abs(point.surplus_m3_s) <= allowed_m3_s + _ROUNDING * point.stiffness * square)).all())
