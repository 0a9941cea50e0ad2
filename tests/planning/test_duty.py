from itertools import product

import numpy as np
import pytest

from planning.duty import WellLimits, well_duty
from planning.study import NoAnswerError, Study
from plant.solver import Leakage, Learned
from tests.support.networks import GAS, end, kpa, network, pipe
from tests.support.planning import SURFACE, UNDERGROUND, study_of

PUBLISHED_M3_H = {"WD": 300, "WF": 200, "WG": 200, "WJ": 200, "WK": 300, "WL": 200}


def column(duty, key):
    return {name: well[key] for name, well in duty["wells"].items()}


def two_wells(a=None, b=None, **keys):
    pipes = [pipe("A-J", 3000, 80), pipe("B-J", 500, 80), pipe("J-O", 2000, 100)]
    sources = [end("A", "A", **(a or {"flow_m3_h": 100})), end("B", "B", **(b or {"flow_m3_h": 100}))]
    return Study(network(pipes, sources, [end("O", "O", pressure_kpa=600)], regime="pressure", gas=GAS, **keys))


def flowing(study, **flows_m3_h):
    return study.edited("sources", {name: {"flow_m3_h": flow} for name, flow in flows_m3_h.items()}).solve()


@pytest.mark.parametrize("demand", [1400, 7000])
def test_the_six_wells_meet_the_published_demands(plan, demand):
    (duty,) = plan.json(f"duty {{}} --demand-m3-h {demand}", SURFACE)["duties"]
    flows = column(duty, "flow_m3_h")
    assert flows == pytest.approx({name: flow * demand / 1400 for name, flow in PUBLISHED_M3_H.items()})
    # Holding those pressures in place of the flows gives the demand back.
    held = {name: {"flow_m3_h": None, "pressure_kpa": at} for name, at in column(duty, "pressure_kpa").items()}
    state = study_of(SURFACE).edited("sources", held).edited("offtakes", {"engines": {"pressure_kpa": 600}}).solve()
    assert state.offtake_m3_s.sum() * 3600 == pytest.approx(demand, rel=1e-3)
    assert state.pressure_pa.min() == pytest.approx(600e3)


def test_a_wells_pressure_is_the_sum_of_the_published_drops_on_its_way(plan):
    words = "--friction piecewise --set gas.temperature_c=0 --set gas.viscosity_pa_s=1.0439e-5"
    site = study_of(SURFACE).site
    (duty,) = plan.json(f"duty {{}} --demand-m3-h 1400 {words}", SURFACE)["duties"]
    published_pa = 74.545 + 612.22 + 476.642 + 403.152  # B-A, C-B, E-C and F-E, each from 0.6 MPa
    # The paper's volumes are at 0 C and its gas is ideal. The same mass is lighter here by the ratio of temperatures.
    ideal_pa = published_pa * 273.15 / site.reference.temperature_k
    assert (duty["wells"]["WF"]["pressure_kpa"] - 600) * 1e3 == pytest.approx(ideal_pa, rel=0.025)


def test_a_hilltop_and_not_the_outlet_may_be_at_the_floor():
    duty = well_duty(two_wells(elevations={"J": 200}), 100, 600, WellLimits())
    assert duty["lowest_node"] == "J"
    assert 605 < duty["outlet_kpa"] < 612


def test_the_others_make_up_for_a_well_at_its_most_in_their_usual_proportions(plan):
    (duty,) = plan.json("duty {} --demand-m3-h 7000 --most-m3-h WK=400 WG=0", SURFACE)["duties"]
    expected = {name: flow * 6600 / 900 for name, flow in PUBLISHED_M3_H.items()} | {"WK": 400, "WG": 0}
    assert column(duty, "flow_m3_h") == pytest.approx(expected, rel=3e-3)
    assert duty["wells"]["WK"]["held_by"] == "its flow"


@pytest.mark.parametrize("highest_kpa", [{"A": 700, "B": 700}, {"A": 640, "B": 760}, {"A": 760, "B": 640}])
def test_the_most_that_can_be_delivered_is_no_less_than_brute_force_finds(highest_kpa):
    study, most_m3_h = two_wells(), 0
    for a, b in product(np.linspace(0, 2000, 21), np.linspace(0, 2600, 27)):
        if a + b > most_m3_h:
            state = flowing(study, A=a, B=b)
            if all(not flow or kpa(state, name) <= highest_kpa[name] for name, flow in (("A", a), ("B", b))):
                most_m3_h = a + b
    duty = well_duty(study, most_m3_h, 600, WellLimits(highest_kpa))
    assert sum(column(duty, "flow_m3_h").values()) == pytest.approx(most_m3_h, rel=1e-3)
    assert all(
        well["pressure_kpa"] <= highest_kpa[name] or well["flow_m3_h"] < 0.01 for name, well in duty["wells"].items()
    )
    with pytest.raises(NoAnswerError, match="the most is"):
        well_duty(study, most_m3_h + 210, 600, WellLimits(highest_kpa))


def test_the_sharing_is_the_evenest_that_brute_force_finds():
    study = two_wells()
    evenest = max(a for a in range(100, 500, 2) if kpa(flowing(study, A=a, B=1000 - a), "A") <= 670)
    duty = well_duty(study, 1000, 600, WellLimits({"A": 670}))
    assert duty["wells"]["A"]["flow_m3_h"] == pytest.approx(evenest + 1, abs=1.5)
    assert evenest < 490


def test_a_well_too_weak_for_the_line_is_shut_in():
    duty = well_duty(two_wells(), 1000, 600, WellLimits({"A": 590}))
    assert column(duty, "flow_m3_h") == pytest.approx({"A": 0, "B": 1000}, abs=0.1)


def test_the_others_make_up_for_a_well_behind_a_closed_valve(plan):
    (duty,) = plan.json("duty {} --demand-m3-h 2400 --close F-E", SURFACE)["duties"]
    doubled = {name: 2 * flow for name, flow in PUBLISHED_M3_H.items()}
    assert column(duty, "flow_m3_h") == pytest.approx(doubled | {"WF": 0}, abs=0.1)
    assert "every well is cut off from 'engines'" in plan.refusal("duty {} --demand-m3-h 2400 --close B-A", SURFACE)


def test_a_well_at_the_outlet_needs_no_pipe(plan, tmp_path):
    ends = 'sources = [{ id = "well", node = "A" }]\nofftakes = [{ id = "engine", node = "A" }]'
    (tmp_path / "site.toml").write_text(f'name = "One"\nregime = "pressure"\nnodes = [{{ id = "A" }}]\n{ends}')
    assert "well 100.0 600.00" in plan.text("duty {} --demand-m3-h 100", tmp_path / "site.toml")


def test_a_characteristic_limits_a_well():
    table = {"form": "linear", "pressure_kpa": [600, 800], "flow_m3_h": [600, 0]}
    well = well_duty(two_wells(a={"characteristic": table}), 1200, 600, WellLimits())["wells"]["A"]
    assert well["held_by"] == "its characteristic"
    assert well["flow_m3_h"] == pytest.approx(3 * (800 - well["pressure_kpa"]), rel=1e-3)


def test_a_pressure_in_the_file_is_the_wells_most():
    well = well_duty(two_wells(a={"pressure_kpa": 650}), 900, 600, WellLimits())["wells"]["A"]
    assert (well["pressure_kpa"], well["held_by"]) == (pytest.approx(650, abs=0.05), "its pressure")


def test_a_regulator_caps_the_line():
    valves = [{"id": name, "pipe": f"{name[1]}-J", "kind": "regulator", "outlet_kpa": 640} for name in ("RA", "RB")]
    study = two_wells(valves=valves)
    assert well_duty(study, 500, 600, WellLimits())["wells"]["A"]["flow_m3_h"] == 250
    with pytest.raises(NoAnswerError, match="A by regulator RA") as refusal:
        well_duty(study, 3000, 600, WellLimits())
    most_m3_h = float(str(refusal.value).split("the most is ")[1].split()[0])
    assert kpa(flowing(two_wells(), A=0, B=most_m3_h), "J") == pytest.approx(640, abs=0.1)


def test_the_wells_make_up_for_learned_leaks():
    study = Study(two_wells().site, Learned(leakage={"J-O": Leakage(50 / 3600, 500e3)}))
    duty = well_duty(study, 500, 600, WellLimits())
    assert duty["leak_m3_h"] == pytest.approx(50, rel=0.03)
    assert sum(column(duty, "flow_m3_h").values()) == pytest.approx(500 + duty["leak_m3_h"], rel=1e-4)


@pytest.mark.parametrize(
    ("site", "words", "message"),
    [
        (SURFACE, "9000 --most-m3-h 1000", "the most is 6000 m3/h. Held back: WD by its flow"),
        (SURFACE, "1400 --most-kpa 550", "the most is 0 m3/h"),
        (SURFACE, "5000000", "cannot be met"),
        (SURFACE, "100", "take 120 m3/h"),
        (SURFACE, "1400 --most-kpa WQ=700", "unknown well 'WQ'"),
        (SURFACE, "1400 --set W*.flow_m3_h=0", "every well is shut in"),
        (SURFACE, "nan", "give a number from 1 to"),
        (SURFACE, "1400 --floor-kpa 0,6", "with a decimal point"),
        (UNDERGROUND, "1400", "a question for a site under pressure"),
    ],
)
def test_a_question_with_no_answer_is_told_why(plan, site, words, message):
    assert message in plan.refusal(f"duty {{}} --demand-m3-h {words}", site)
