"""How often the solver fails on networks made to be awkward:  python -m benchmarks.solver_stress"""

from collections import Counter

from threadpoolctl import threadpool_limits

from plant.solver import ImpossibleDemandError, NotConvergedError, solve
from tests.support.random_networks import random_network

SEEDS = range(10_000, 12_000)  # apart from those of the tests


def outcome(seed: int, devices: bool) -> str:
    try:
        state = solve(random_network(seed, devices=devices))
    except ImpossibleDemandError:
        return "refused as impossible"
    except NotConvergedError:
        return "not converged"
    return "solved, with a caution of an unsettled loop" if state.unsettled_pa > 1 else "solved"


if __name__ == "__main__":
    with threadpool_limits(1):
        for title, devices in (("pipes alone", False), ("with valves, pumps and characteristics", True)):
            print(f"{title}: {dict(Counter(outcome(seed, devices) for seed in SEEDS))}")
