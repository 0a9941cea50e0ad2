"""The steady state of a site's network: pressures, flows and methane shares."""

from plant.solver.errors import ImpossibleDemandError, NotConvergedError, UnderdeterminedError
from plant.solver.from_site import Leakage, Learned
from plant.solver.steady import SteadyState, solve

__all__ = [
    "ImpossibleDemandError",
    "Leakage",
    "Learned",
    "NotConvergedError",
    "SteadyState",
    "UnderdeterminedError",
    "solve",
]
