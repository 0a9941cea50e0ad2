"""The hand-derived Jacobian and the algebra of evidence, against brute force."""

import numpy as np
import pytest

from estimator.evidence import Evidence
from simulators.faults import Leak
from tests.support.examples import example
from tests.support.watching import Watched


@pytest.mark.parametrize("name", ["underground", "surface"])
def test_the_jacobian_matches_finite_differences(name):
    watched = Watched(example(name)).run(3)
    watched.plant.inject(Leak(watched.site.pipes[4].id, 200))
    estimator = watched.run(10).estimator
    equations, state = estimator._fitter.equations, estimator._state
    layout, resistance = equations.layout, np.ones(len(watched.site.pipes))
    at = equations.linearise(state, resistance)
    for part, step in ((layout.source, 1e-4), (layout.leak, 1e-4), (layout.drop, 10.0), (layout.source_methane, 1e-3)):
        pushes = np.zeros(layout.state_size)
        pushes[part.start + 1] = step
        change = at.factors.solve(pushes)
        alone = equations.linearise(state + pushes, resistance).imbalance - at.imbalance
        together = equations.linearise(state + change, resistance).imbalance - at.imbalance
        pipes = slice(0, layout.pipe_count)
        assert np.abs(together[pipes]).max() <= 0.1 * np.abs(change[layout.pressure]).max() + 1e-6
        assert np.abs(together[pipes.stop :]).max() <= 0.01 * np.abs(alone[pipes.stop :]).max() + 1e-7


def test_a_window_states_the_noise_of_its_sum_though_line_pack_noise_cancels():
    random, scans, draws = np.random.default_rng(0), 20, 20_000
    white, pack = 0.3, (0.91 / 2) ** 0.5
    levels = random.normal(size=(scans + 1, draws))
    total, window = np.zeros(draws), None
    for scan in range(scans):
        total = 0.9 * total + white * random.normal(size=draws) + pack * (levels[scan + 1] - levels[scan])
        one = Evidence(
            np.zeros(1), np.eye(1), np.zeros((0, 1)), np.zeros((0, 1)), np.array([[pack]]), np.array([[pack]])
        )
        window = one if window is None else window.then(one, 0.9)
    assert window.noise[0, 0] == pytest.approx(total.var(), rel=0.03)
    assert window.noise[0, 0] < window.scans / 4


def test_compact_evidence_keeps_every_faults_significance():
    random = np.random.default_rng(0)
    basis = np.linalg.qr(random.normal(size=(150, 60)))[0]
    projector, none = basis @ basis.T, np.zeros((0, 150))
    full = Evidence(
        projector @ random.normal(size=150), projector, none, random.normal(size=(9, 150)) @ projector, none, none
    )
    compact = full.compact()
    assert len(compact.residual) == 60
    assert compact.faults @ np.linalg.solve(compact.noise, compact.residual) == pytest.approx(
        full.faults @ full.residual
    )
