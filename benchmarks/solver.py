"""A cold solve against pandapipes, on networks with loops:  python -m benchmarks.solver

Both start from their loaded description of the network, with no earlier solution, and end with every result in hand.
Times are CPU times, the best of several turns taken in alternation. Exits 1 if a target is missed.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import pandapipes_twin
from benchmarks.networks import Regime, looped_site
from plant.solver import solve

TURNS_BY_PIPES = {30: 20, 1000: 7, 10_000: 3}
LEAST_RATIO = 5
MOST_DIFFERENCE = 0.01


def cpu_ms(work: Callable[[], object]) -> float:
    start_s = time.thread_time()
    work()
    return 1e3 * (time.thread_time() - start_s)


def compare(pipes: int, regime: Regime) -> bool:
    site = looped_site(pipes, regime=regime, mixed=False)
    net = pandapipes_twin.twin(site)
    runs: list[Callable[[], object]] = [partial(pandapipes_twin.run, net), partial(solve, site)]
    if regime == "vacuum":  # more work than pandapipes is asked to do, so it has no target
        runs.append(partial(solve, looped_site(pipes)))
    pandapipes_twin.run(net)  # compiles its numba kernels
    theirs_ms, ours_ms, *mixing_ms = np.min([[*map(cpu_ms, runs)] for _ in range(TURNS_BY_PIPES[pipes])], axis=0)
    state, theirs_pa = solve(site), pandapipes_twin.pressures_pa(net)
    difference = np.abs(state.pressure_pa - theirs_pa).max() / np.ptp(theirs_pa)
    mixing = "".join(f"{ms:11.1f} {theirs_ms / ms:6.1f}" for ms in mixing_ms)
    print(
        f"{pipes:6} {regime:9}{theirs_ms:14.1f} {ours_ms:12.1f} {theirs_ms / ours_ms:6.1f} {state.steps:6} "
        f"{100 * difference:12.3f} {mixing}"
    )
    return bool(theirs_ms / ours_ms >= LEAST_RATIO and difference <= MOST_DIFFERENCE)


def main() -> int:
    print(" pipes regime    pandapipes ms  firedamp ms  ratio  steps  differs, %    mixing ms  ratio")
    with threadpool_limits(1):
        met = [compare(pipes, regime) for pipes in TURNS_BY_PIPES for regime in ("pressure", "vacuum")]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
