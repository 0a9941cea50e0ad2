import pytest
from scipy.optimize import brentq

from planning.expander import Expanders
from planning.fuel import Engines, Stream, plan_fuel
from plant.site.gas import Reference
from tests.support.planning import DISTRICT, SURFACE, UNDERGROUND

LEAN = "--drainage-m3-h 10000 --drainage-pct 22"


def cases(drainage, target_pct=40, well=Stream(1e6, 1.0), reference=Reference()):  # noqa: B008
    return plan_fuel(drainage, well, target_pct, Engines(), Expanders(), reference)["cases"]


def test_the_well_gas_brings_the_mixture_to_the_share(plan):
    case = plan.json(f"fuel {{}} {LEAN} --methane-pct 30", SURFACE)["cases"]["enriched"]
    assert (2200 + 0.965 * case["well_m3_h"]) / (10_000 + case["well_m3_h"]) == pytest.approx(0.30)
    assert case["fuel_kw"] == pytest.approx((2200 * 33.43 + case["well_m3_h"] * 34.2) / 3.6)
    assert case["electric_kw"] == pytest.approx(0.42 * case["fuel_kw"])
    assert case["engines_at_full_load"] == 4


def test_twelve_engines_on_rich_gas_are_as_published():
    case = cases(Stream(12 * 1950, 0.40))["enriched"]
    assert (case["engines_at_full_load"], case["electric_kw"], case["heat_kw"]) == (12, 12 * 3035, 12 * 2921)
    assert case["engines_by_volume"] == pytest.approx([12 * 1950 / 2100, 12 * 1950 / 1800])
    assert case["engine_loads"] == pytest.approx(12, rel=0.005)


def test_the_published_intake_of_lean_gas_holds_less_heat_than_the_engine_gives():
    case = cases(Stream(2100, 0.25), 25)["enriched"]
    assert case["fuel_kw"] < 3035 + 2921
    assert (case["engines_by_volume"][0], case["engines_at_full_load"]) == (1, 0)


def test_rich_gas_takes_air_and_no_well_gas(plan):
    document = plan.json("fuel {} --with {} --methane-pct 30", UNDERGROUND, SURFACE)
    case, drainage = document["cases"]["enriched"], document["drainage"]
    assert (case["well_m3_h"], case["expander_kw"], case["methane_pct"]) == (0, 0, 40)
    assert case["air_m3_h"] == pytest.approx(drainage["flow_m3_h"] * (drainage["methane_pct"] / 40 - 1))
    assert document["well"] == {"flow_m3_h": 1280, "methane_pct": 96.5}
    assert document["cases"]["all_engines"]["engine_loads"] == 12
    assert document["cases"] == plan.json("fuel {} --with {} --methane-pct 30", SURFACE, UNDERGROUND)["cases"]


def test_a_cubic_metre_at_0_c_holds_more():
    cold, warm = (cases(Stream(1000, 0.3), reference=Reference(temperature_c=at))["enriched"] for at in (0, 20))
    for key in ("fuel_kw", "expander_kw"):
        assert cold[key] / warm[key] == pytest.approx(293.15 / 273.15)


@pytest.mark.parametrize(("heated_k", "stages"), [(423.15, 1), (423.15, 3), (300.0, 1)])
def test_the_expanders_agree_with_gerg_2008(heated_k, stages):
    pyaga8 = pytest.importorskip("pyaga8")

    def methane(pressure_kpa, kelvin):
        gas, makeup = pyaga8.Gerg2008(), pyaga8.Composition()
        makeup.methane = 1.0
        gas.set_composition(makeup)
        gas.pressure, gas.temperature = pressure_kpa, kelvin
        gas.calc_density(0)
        gas.calc_properties()
        return gas

    def ideal_work_j_mol(inlet_kpa, outlet_kpa):
        inlet = methane(inlet_kpa, heated_k)
        return inlet.h - methane(outlet_kpa, brentq(lambda k: methane(outlet_kpa, k).s - inlet.s, 150, heated_k)).h

    ratio = (111.325 / 700) ** (1 / stages)
    work_j_mol = sum(ideal_work_j_mol(700 * ratio**stage, 700 * ratio ** (stage + 1)) for stage in range(stages))
    expansion = Expanders(heated_k=heated_k, stages=stages).expand(10, 283.15)
    assert expansion.power_w == pytest.approx(10 * work_j_mol * 0.75 * 0.95, rel=0.005 if heated_k > 400 else 0.015)
    if stages == 1:
        outlet_j_mol = methane(700, heated_k).h - 0.75 * work_j_mol
        assert expansion.outlet_k == pytest.approx(
            brentq(lambda k: methane(111.325, k).h - outlet_j_mol, 150, 500), abs=3
        )


@pytest.mark.parametrize(
    ("words", "caution"),
    [
        ("--drainage-m3-h 1000 --drainage-pct 12", "drainage gas is explosive"),
        ("--drainage-m3-h 1000 --drainage-pct 3", "passes through the explosive range"),
        (f"{LEAN} --heated-c 10", "water would freeze"),
        (f"{LEAN} --engines 2", "can burn only 45%"),
        (LEAN, "too little to load all 12 engines"),
    ],
)
def test_cautions(plan, words, caution):
    assert caution in plan.text(f"fuel {{}} --methane-pct 30 {words}", SURFACE)


@pytest.mark.parametrize(
    ("site", "words", "message"),
    [
        (SURFACE, f"{LEAN} --methane-pct 35", "takes 2114 m3/h of well gas, and the wells give 1280. That brings"),
        (SURFACE, f"{LEAN} --methane-pct 60", "the engines burn 25 to 40 %"),
        (SURFACE, f"{LEAN} --methane-pct 30 --well-pct 28", "cannot bring a mixture to 30 %"),
        (SURFACE, f"{LEAN} --methane-pct 30 --inlet-kpa 105", "no more than the 111.325"),
        (SURFACE, "--methane-pct 30", "give the drainage gas"),
        (DISTRICT, f"--methane-pct 30 --with {UNDERGROUND}", "under vacuum too"),
        (DISTRICT, "--methane-pct 30 --close main", "no gas of the sources leaves by"),
        (SURFACE, f"{LEAN} --methane-pct 30 --set W*.flow_m3_h=0", "no gas of the sources leaves by filling"),
        (DISTRICT, "--methane-pct 30 --engines 0", "give a whole number from 1 to"),
    ],
)
def test_a_question_with_no_answer_is_told_why(plan, site, words, message):
    assert message in plan.refusal(f"fuel {{}} {words}", site)
