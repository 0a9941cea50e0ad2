"""The estimate against the simulated plant's truth."""

import numpy as np
import pytest

from estimator.learned import learned_parameters
from plant.solver import solve
from simulators.faults import Leak, WaterPlug
from simulators.plant import Realism
from tests.support.examples import example
from tests.support.watching import Watched


@pytest.mark.parametrize("name", ["underground", "surface"])
def test_errors_are_as_large_as_the_stated_uncertainty(name):
    errors = []
    for seed in range(4):
        watched = Watched(example(name), seed).run(150)
        estimate, truth = watched.assessment.estimate, watched.plant.truth
        pairs = [(estimate.node_pressure_pa, truth.pressure_pa), (estimate.source_flow_m3_s, truth.source_m3_s)]
        if name == "underground":
            pairs += [
                (estimate.node_methane, truth.methane),
                (estimate.node_gauge_pa, truth.pressure_pa - truth.air_pa),
            ]
        errors += [(found.value - true) / found.sigma for found, true in pairs]
    errors = np.abs(np.concatenate(errors))
    assert errors.max() < 4
    assert 0.3 < np.sqrt(np.mean(errors**2)) < 1.5


@pytest.mark.parametrize("name", ["underground", "surface"])
def test_on_a_plant_true_to_its_file_the_estimate_is_the_solvers_state(name):
    site = example(name, estimator={"background_leak_m3_h_km": 0})
    estimate, solved = Watched(site, realism=Realism.only()).run(3).assessment.estimate, solve(site)
    assert estimate.node_pressure_pa.value == pytest.approx(solved.pressure_pa, abs=30)
    assert estimate.pipe_flow_m3_s.value == pytest.approx(solved.flow_m3_s, rel=0.01)
    assert estimate.pipe_speed_m_s.value == pytest.approx(solved.speed_m_s, rel=0.01)


def test_residuals_are_noise_in_health_and_point_at_a_plug():
    watched = Watched(example("underground")).run(120)

    def largest():
        residuals = watched.assessment.estimate.residuals
        return max((abs(each.measured - each.expected) / each.sigma, name) for name, each in residuals.items())

    assert largest()[0] < 4
    watched.plant.inject(WaterPlug("west-2", 3))
    watched.run(10)
    assert largest()[0] > 10
    assert largest()[1] in ("W1.vac", "W2.vac", "W2.q")


def test_lost_vacuum_is_split_by_cause():
    site, leak, plug = example("underground"), Leak("east-3", 200), WaterPlug("west-1", 2)
    index = {pipe.id: number for number, pipe in enumerate(site.pipes)}
    watched = Watched(site).run(100)
    watched.plant.inject(leak)
    watched.plant.inject(plug)
    losses, truth = watched.run(60).assessment.estimate.pipe_losses, watched.plant.truth
    assert np.flatnonzero(losses.water_pa).tolist() == [index["west-1"]]
    assert losses.water_pa.max() / 1e3 == pytest.approx(watched.plant.true_size(plug), rel=0.15)

    east = index["east-2"]
    air_share = truth.leak_m3_s[index["east-3"]] / truth.flow_m3_s[east]
    total_pa = losses.friction_pa[east] + losses.fittings_pa[east] + losses.leakage_pa[east]
    assert losses.leakage_pa[east] / total_pa == pytest.approx(1 - (1 - air_share) ** 2, rel=0.15)
    assert losses.friction_pa[east] > losses.fittings_pa[east] > 0


def test_learned_parameters_bring_the_solver_nearer_the_plant():
    site = example("underground")
    watched = Watched(site, seed=3, realism=Realism.only("roughness", "leaking_joints", "noise")).run(300)
    learned = learned_parameters(site, watched.estimator.memory())
    gauged = [node.id != "pump-out" for node in site.nodes]
    from_file, with_learned = (
        np.abs(solve(site, each).pressure_pa - watched.plant.truth.pressure_pa)[gauged].max()
        for each in (None, learned)
    )
    assert with_learned < from_file / 2
