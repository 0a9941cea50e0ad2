from itertools import product

import numpy as np
import pytest

from planning.best_vacuum import VacuumLimits, best_vacuum
from planning.study import Study, captured_m3_h, vacuum_kpa
from plant.solver import Leakage, Learned
from tests.support.planning import DISTRICT, SURFACE, UNDERGROUND, forked_mine, study_of


def with_settings(study, station_kpa, a, b):
    study = study.edited("offtakes", {"station": {"vacuum_kpa": station_kpa}})
    return study.edited("valves", {"VA": {"zeta": a}, "VB": {"zeta": b}}).solve()


def station_pct(state):
    return 100 * state.methane[state.network.offtake_node[0]]


@pytest.mark.parametrize("seed", range(3))
def test_no_setting_on_a_grid_captures_more(seed):
    study = forked_mine(seed)
    if seed == 2:
        study = Study(study.site, Learned({"F-S": 1.5}, {"F-S": Leakage(0.01, 25e3)}))
    grid = product(np.linspace(5, 45, 9), [0, 300, 3000], [0, *np.geomspace(30, 3e4, 15)])
    states = [state for settings in grid if vacuum_kpa(state := with_settings(study, *settings)).min() >= 1]
    for least_pct in np.quantile([station_pct(state) for state in states], [0.3, 0.8]):
        on_grid_m3_h = max(captured_m3_h(state) for state in states if station_pct(state) >= least_pct)
        found = best_vacuum(study, VacuumLimits(least_pct))
        state = with_settings(
            study, found["best"]["vacuum_kpa"], *(found["valves"][name]["zeta"] for name in ("VA", "VB"))
        )
        assert captured_m3_h(state) == pytest.approx(found["best"]["methane_m3_h"])
        assert station_pct(state) >= least_pct - 1e-4
        assert vacuum_kpa(state).min() >= 1 - 1e-4
        assert 0.999 * on_grid_m3_h <= captured_m3_h(state)


def test_the_advice_is_what_the_pumps_curve_gives_with_those_valves(plan):
    found = plan.json("vacuum {} --methane-pct 42", DISTRICT)
    valve = found["valves"]["old-line-gate"]
    state = study_of(DISTRICT).edited("valves", {"old-line-gate": {"zeta": valve["zeta"]}}).solve()
    nodes, vacuums_kpa = state.network.node_index, vacuum_kpa(state)
    assert vacuums_kpa[nodes["intake"]] == pytest.approx(found["best"]["vacuum_kpa"], abs=0.02)
    assert station_pct(state) == pytest.approx(42, abs=0.02)
    assert vacuums_kpa[nodes["old-panel"]] == pytest.approx(valve["vacuum_behind_kpa"], abs=0.02)
    assert valve["drop_kpa"] == pytest.approx(state.losses.fittings_pa[1] / 1e3, rel=2e-3)
    assert found["limited_by"] == ["42 % of methane at the station", "the curve of the station's pumps"]
    assert found["now"]["breaks"] == ["42 % of methane at the station"]


def test_with_no_valves_the_vacuum_alone_keeps_the_share():
    found = best_vacuum(forked_mine(0), VacuumLimits(45), valves=[])
    assert found["valves"] == {}
    shares = [station_pct(with_settings(forked_mine(0), found["best"]["vacuum_kpa"] + more, 0, 0)) for more in (0, 0.1)]
    assert shares[0] >= 45 > shares[1]


def test_no_borehole_is_drawn_beyond_its_measured_points(plan):
    found = plan.json("vacuum {} --methane-pct 25 --most-vacuum-kpa 70", UNDERGROUND)
    assert max(found["sources"][name]["vacuum_kpa"] for name in ("E2", "N1")) <= 35
    assert found["sources"]["H1"]["vacuum_kpa"] <= 40
    assert "the last measured point of N1" in found["limited_by"]
    assert found["nearly"]["vacuum_kpa"] < found["best"]["vacuum_kpa"] - 5
    assert found["nearly"]["methane_m3_h"] == pytest.approx(0.99 * found["best"]["methane_m3_h"], rel=1e-4)


def test_a_least_share_in_every_pipe(plan):
    found = plan.json("vacuum {} --methane-pct 25 --pipe-methane-pct 30", DISTRICT)
    assert found["sources"]["A"]["methane_pct"] == pytest.approx(30, abs=0.01)


def test_a_closed_off_district_is_left_out(plan):
    found = plan.json("vacuum {} --methane-pct 25 --close old-line-gate", DISTRICT)
    assert found["sources"]["A"]["flow_m3_h"] == pytest.approx(0, abs=0.01)
    assert found["best"]["least_vacuum_kpa"] > 1


def test_the_richest_mixture_that_a_refusal_names_can_be_had(plan):
    assert "has 50.4 %" in plan.refusal("vacuum {} --methane-pct 60", DISTRICT)
    assert plan.json("vacuum {} --methane-pct 50", DISTRICT)["best"]["methane_pct"] >= 50


@pytest.mark.parametrize(
    ("site", "words", "message"),
    [
        (DISTRICT, "--margin-kpa 20", "still breaks: the curve of the station's pumps, 20 kPa of vacuum at old-panel"),
        (DISTRICT, "--valves old-line-gat", "did you mean 'old-line-gate'"),
        (DISTRICT, "--set ?.flow_m3_h=100", "no source has a characteristic"),
        (DISTRICT, "--add offtake id=second node=face flow_m3_h=10", "which of plant, second it is with --station"),
        (SURFACE, "", "a question for a site under vacuum"),
    ],
)
def test_a_question_with_no_answer_is_told_why(plan, site, words, message):
    assert message in plan.refusal(f"vacuum {{}} --methane-pct 30 {words}", site)
