import json
import math
from itertools import product

import numpy as np
import pytest

from planning import field_formula
from planning.study import Study, captured_m3_h, vacuum_kpa
from planning.tie_in import TieIn, judge_tie_in
from plant.site.catalogue import FITTING_ZETA
from plant.solver import Leakage, Learned
from tests.support.planning import DISTRICT, SURFACE, UNDERGROUND, forked_mine, study_of

XIEYI = "--at joint --flow-m3-h 542.4 --methane-pct 47 --length-m 200"
TIED = (
    "--add node id=out elevation_m=-420 --add source id=P node=out flow_m3_h=542.4 methane_pct=47 "
    "--add pipe id=tie from=out to=joint length_m=200 bore_mm=100"
)


def least_vacuum_kpa(plan, words):
    """By `solve`, which shares none of the tie-in's own code."""
    nodes = json.loads(plan.run(f"solve {{}} --json {TIED} {words}", DISTRICT)[1])["nodes"]
    return min(-node["gauge_kpa"] for name, node in nodes.items() if name != "stack")


def test_the_field_formula_gives_the_published_loss():
    assert field_formula.friction_pa(9.04 * 60, 47, 200, 100) == pytest.approx(7360, abs=5)


@pytest.mark.parametrize(
    ("bore_mm", "factor"),
    list(
        zip(
            (15, 20, 25, 32, 40, 50, 70, 80, 100, 125, 150, 300),
            (0.46, 0.47, 0.48, 0.49, 0.50, 0.52, 0.55, 0.57, 0.62, 0.67, 0.70, 0.70),
            strict=True,
        )
    ),
)
def test_the_field_formulas_published_factors(bore_mm, factor):
    assert field_formula.friction_pa(1, 0, 1, bore_mm) == pytest.approx(9.81 / (factor * (bore_mm / 10) ** 5))


def test_the_published_fittings_count_in_the_criterion(plan):
    names = ("tee", "branch_tee", "bend", "straight_valve", "elbow", "gate_valve", "globe_valve", "contraction")
    assert [FITTING_ZETA[name] for name in names] == [0.30, 1.50, 1.10, 2.00, 0.30, 0.50, 9.00, 0.35]
    words = "tie-in {} --at fork --flow-m3-h 360 --methane-pct 100 --length-m 50 --bore-mm 100"
    field = plan.json(f"{words} --fittings bend=2 globe_valve=1", UNDERGROUND)["field"]
    speed_m_s = 0.1 / (math.pi * 0.05**2)
    assert field["local_kpa"] == pytest.approx(11.2 * 0.668 * speed_m_s**2 / 2e3, rel=1e-3)


def test_as_at_xieyi_the_criterion_passes_and_a_neighbouring_borehole_blows(plan):
    document = plan.json(f"tie-in {{}} {XIEYI} --bore-mm 100", DISTRICT)
    field, station = document["field"], document["station"]
    assert (field["loss_kpa"], field["joint_vacuum_kpa"]) == pytest.approx((7.36, 21.3), abs=0.03)
    assert field["passes"]
    duties = [station[when][key] for when in ("before", "after") for key in ("vacuum_kpa", "flow_m3_h")]
    assert duties == pytest.approx([34.6, 14.13 * 60, 24, 18.57 * 60], rel=2e-3)
    assert document["verdict"] == "blows"
    assert document["network"]["positive_nodes"] == ["face", "new pump outlet"]
    assert document["smallest_safe_bore_mm"] is None
    # The mine's cure was to throttle another branch, with 28 kPa at the station.
    assert "old-line-gate" in document["cures"]["throttling"]["valves"]
    assert document["cures"]["throttling"]["vacuum_kpa"] == pytest.approx(28, abs=1)


def test_the_station_and_pump_cures_are_just_enough(plan):
    cures = plan.json(f"tie-in {{}} {XIEYI} --bore-mm 100", DISTRICT)["cures"]
    vacuum, flow = cures["station"]["vacuum_kpa"], cures["pump"]["pump_m3_h"]
    assert cures["station"]["pumps_can"] is False
    held = [least_vacuum_kpa(plan, f"--set water-ring.inlet_vacuum_kpa={kpa}") for kpa in (vacuum - 0.1, vacuum)]
    assert held[0] < 1 <= held[1]
    throttled = [least_vacuum_kpa(plan, f"--set P.flow_m3_h={m3_h}") for m3_h in (flow + 1, flow)]
    assert throttled[0] < 1 <= throttled[1]


def test_the_throttling_loses_no_more_methane_than_the_best_that_brute_force_finds():
    gas, line = {"flow_m3_h": 750, "methane_pct": 45}, {"length_m": 300, "bore_mm": 125}
    tie = TieIn.proposed(forked_mine(0), "F", gas, line)
    open_kpa = float(vacuum_kpa(tie.after.solve()).min())
    margin_kpa, best_m3_h = open_kpa + 1, 0
    for a, b in product([0, *np.geomspace(10, 1e4, 19)], repeat=2):
        state = tie.after.edited("valves", {"VA": {"zeta": a}, "VB": {"zeta": b}}).solve()
        if vacuum_kpa(state).min() >= margin_kpa:
            best_m3_h = max(best_m3_h, captured_m3_h(state))
    cure = judge_tie_in(tie, margin_kpa)["cures"]["throttling"]
    assert cure["bore_mm"] == 125
    assert best_m3_h <= cure["methane_m3_h"] < 1.01 * best_m3_h
    state = tie.after.edited("valves", {name: {"zeta": row["zeta"]} for name, row in cure["valves"].items()}).solve()
    assert vacuum_kpa(state).min() == pytest.approx(margin_kpa, abs=0.01)


def test_the_smallest_safe_pipe_of_a_pump_in_the_file(plan):
    document = plan.json("tie-in {} --pump local-pump --set tie-in.bore_mm=65", UNDERGROUND)
    assert (document["verdict"], document["network"]["positive_nodes"]) == ("blows", ["pump-out"])
    assert document["smallest_safe_bore_mm"] == 80
    words = "tie-in {} --pump local-pump --set tie-in.bore_mm="
    assert [plan.json(f"{words}{mm}", UNDERGROUND)["verdict"] for mm in (70, 80)] == ["blows", "safe"]
    assert plan.json(f"{words}80 --margin-kpa 6", UNDERGROUND)["verdict"] == "marginal"


def test_a_safe_tie_in_needs_no_cure_and_a_leaky_idle_line_is_no_alarm():
    study = Study(study_of(UNDERGROUND).site, Learned(leakage={"suction": Leakage(0.002, 25e3)}))
    document = judge_tie_in(TieIn.of_pump(study, "local-pump"), 1)
    assert (document["verdict"], document["cures"]) == ("safe", None)
    cautions = " ".join(document["cautions"])
    assert "Even without the pump" not in cautions
    assert "5 to 15 are recommended" in cautions
    assert "taken to keep its vacuum" in cautions


@pytest.mark.parametrize(
    ("site", "words", "message"),
    [
        (DISTRICT, XIEYI, "needs --bore-mm too"),
        (DISTRICT, f"{XIEYI} --bore-mm 100 --at jiont", "did you mean 'joint'"),
        (DISTRICT, f"{XIEYI} --bore-mm 100 --at stack", "behind the station's pumps"),
        (DISTRICT, f"{XIEYI} --bore-mm 100 --fittings bned=2", "did you mean 'bend'"),
        (DISTRICT, f"{XIEYI} --bore-mm 100 --fittings 2", "NAME=COUNT"),
        (DISTRICT, f"{XIEYI} --bore-mm 100 --close district", "vacuum does not reach 'joint'"),
        (DISTRICT, f"{XIEYI} --bore-mm 100 --close water-ring", "no pump of the station 'plant' runs"),
        (DISTRICT, f"{XIEYI} --bore-mm 20 --length-m 1", "cannot take the pump's gas"),
        (DISTRICT, "--pump water-ring", "must discharge through one pipe"),
        (UNDERGROUND, "--pump local-pump --bore-mm 80", "only for a new pump"),
        (SURFACE, f"{XIEYI} --bore-mm 100 --at B", "a question for a site under vacuum"),
    ],
)
def test_a_question_with_no_answer_is_told_why(plan, site, words, message):
    assert message in plan.refusal(f"tie-in {{}} {words}", site)
