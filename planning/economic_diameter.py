"""The published rule for a pipe's economic diameter: a metre costs x d^1.72 to build and y d^-5.35 to pump through."""

import math
from collections.abc import Sequence
from itertools import pairwise

BUILDING_POWER = 1.72
PUMPING_POWER = 5.35
_BUILDING_SHARE, _PUMPING_SHARE = 0.76, 0.24  # of the cost at the optimum
_ONE_LINE_BELOW = 1.25


def optimum(building: float, pumping: float) -> float:
    """The diameter at which building d^1.72 + pumping d^-5.35 is least."""
    return math.pow(PUMPING_POWER * pumping / (BUILDING_POWER * building), 1 / (BUILDING_POWER + PUMPING_POWER))


def cost_ratio(size_over_optimum: float) -> float:
    """What one line of another size costs, against the optimum."""
    building, pumping = math.pow(size_over_optimum, BUILDING_POWER), math.pow(size_over_optimum, -PUMPING_POWER)
    return _BUILDING_SHARE * building + _PUMPING_SHARE * pumping


def break_even(smaller: float, larger: float) -> float:
    """The optimum for which two stock sizes cost the same.

    >>> round(break_even(273, 325))
    297
    """
    building = math.pow(larger, BUILDING_POWER) - math.pow(smaller, BUILDING_POWER)
    pumping = math.pow(smaller, -PUMPING_POWER) - math.pow(larger, -PUMPING_POWER)
    return math.pow(_BUILDING_SHARE / _PUMPING_SHARE * building / pumping, 1 / (BUILDING_POWER + PUMPING_POWER))


def published_parallel_ratio(optimum_over_largest: float) -> float:
    """The published cost of parallel lines. It charges each line with the whole flow, and so overstates it."""
    n = optimum_over_largest
    return _BUILDING_SHARE * math.pow(n, 0.31) + _PUMPING_SHARE * math.pow(n, 3.14)


def published_choice(optimum_mm: float, stock_mm: Sequence[float]) -> tuple[int, float]:
    """How many lines, and of what size. Parallel lines may come out wider than any in stock. `stock_mm` ascends."""
    n = optimum_mm / stock_mm[-1]
    if n >= _ONE_LINE_BELOW:
        return math.ceil(n), optimum_mm / math.pow(n, 0.4)
    fitting = (smaller for smaller, larger in pairwise(stock_mm) if optimum_mm <= break_even(smaller, larger))
    return 1, next(fitting, stock_mm[-1])
