import math
from itertools import pairwise, product

import fluids
import numpy as np
import pytest

from planning import economic_diameter as rule
from planning.changes import Change
from planning.costing import Costing, Prices
from planning.sizing import size_pipes
from planning.study import Study, vacuum_kpa
from plant.solver import Learned
from tests.support.networks import end, kpa, network, pipe
from tests.support.planning import DISTRICT, PRICES, SURFACE, UNDERGROUND, forked_mine, study_of

STOCK_MM = (159, 168, 219, 245, 273, 325, 377)
BY_THE_LAW = Prices({bore: 0.006 * bore**1.72 for bore in STOCK_MM}, per_kwh=0.1, years=10)
MONEY = "--kwh-price 0.05 --years 2"


def one_pipe(flow_m3_h):
    line = [pipe("A-S", 100, 600, roughness_mm=0.2)]
    return Study(network(line, [end("A", "A", flow_m3_h=flow_m3_h, methane_pct=0)], [end("S", vacuum_kpa=30)]))


def test_the_published_break_even_sizes():
    found = [rule.break_even(*pair) for pair in pairwise(STOCK_MM)]
    assert found == pytest.approx([164, 190, 232, 259, 297, 350], abs=1)
    assert rule.published_choice(300, STOCK_MM) == (1, 325)
    for (smaller, larger), between in zip(pairwise(STOCK_MM), found, strict=True):
        assert rule.cost_ratio(smaller / between) == pytest.approx(rule.cost_ratio(larger / between))


@pytest.mark.parametrize(
    ("n", "one", "parallel", "lines"),
    [(1.1, 1.04, 1.11, 1), (1.2, 1.19, 1.23, 1), (1.25, 1.31, 1.30, 2), (1.4, 1.88, 1.53, 2)],
)
def test_the_published_costs_above_the_largest_size(n, one, parallel, lines):
    assert (rule.cost_ratio(1 / n), rule.published_parallel_ratio(n)) == pytest.approx((one, parallel), abs=0.006)
    assert rule.published_choice(n * 377, STOCK_MM)[0] == lines


def test_the_optimum_is_the_least_of_the_published_cost():
    bores = np.linspace(50, 600, 5501)
    assert rule.optimum(0.006, 3e14) == pytest.approx(
        bores[np.argmin(0.006 * bores**1.72 + 3e14 * bores**-5.35)], abs=0.1
    )


def by_fluids(flow_m3_h, lines, bore_mm, prices):
    """The life's cost of 100 m that carry air at 15 C and 30 kPa of vacuum."""
    density, volume_m3_s = 71_325 / (287.05 * 288.15), flow_m3_h / 3600 * 101_325 / 71_325 * 288.15 / 293.15
    drop_pa = fluids.one_phase_dP(volume_m3_s * density / lines, density, 17.89e-6, bore_mm / 1e3, 0.2e-3, 100)
    energy_kwh = volume_m3_s * drop_pa / 0.4 / 1e3 * 8760 * prices.years
    return lines * 100 * 0.006 * bore_mm**1.72 + energy_kwh * prices.per_kwh


@pytest.mark.parametrize("flow_m3_h", [300, 1000, 1800, 3000, 5000, 9000])
def test_sizes_agree_with_brute_force_on_an_independent_pipe_law(flow_m3_h):
    row = size_pipes(one_pipe(flow_m3_h), BY_THE_LAW)["pipes"]["A-S"]
    best = min(product(range(1, 9), STOCK_MM), key=lambda size: by_fluids(flow_m3_h, *size, BY_THE_LAW))
    assert (row["cheapest"]["lines"], row["cheapest"]["bore_mm"]) == best
    assert row["cheapest"]["cost"] == pytest.approx(by_fluids(flow_m3_h, *best, BY_THE_LAW), rel=0.01)
    # The rule's power of 5.35 is a little steeper than a real pipe's.
    optimum_mm = min(range(50, 900), key=lambda bore: by_fluids(flow_m3_h, 1, bore, BY_THE_LAW))
    assert row["economic_mm"] == pytest.approx(optimum_mm, rel=0.02)


def test_the_published_rule_can_ask_for_lines_wider_than_any_in_stock():
    row = size_pipes(one_pipe(9000), BY_THE_LAW)["pipes"]["A-S"]
    assert row["rule"]["lines"] == math.ceil(row["economic_mm"] / 377) == 2
    assert row["rule"]["bore_mm"] > 377 >= row["cheapest"]["bore_mm"]


def test_parallel_lines_are_laid_for_the_check():
    document = size_pipes(one_pipe(9000), BY_THE_LAW)
    lines, bore_mm = (document["pipes"]["A-S"]["cheapest"][key] for key in ("lines", "bore_mm"))
    share = one_pipe(9000 / lines).edited("pipes", {"A-S": {"bore_mm": bore_mm}}).solve()
    assert lines > 1
    assert document["sources"]["A"]["gets_kpa"] == pytest.approx(101.325 - kpa(share, "A"), abs=1e-4)


def test_discounting_shortens_the_years():
    assert Prices({}, 0.1, 10, discount_pct=8).per_watt / Prices({}, 0.1, 1).per_watt == pytest.approx(6.7101, abs=1e-4)


@pytest.mark.parametrize(("seed", "need_kpa"), [(0, 20), (1, 22), (2, 24), (3, 25)])
def test_the_widening_costs_what_brute_force_finds(seed, need_kpa):
    study, prices = (
        forked_mine(seed),
        Prices({bore: 0.006 * bore**1.72 for bore in (80, 100, 125, 150, 200, 250)}, 0.02, 2),
    )
    document = size_pipes(study, prices, needs_kpa={"rich": need_kpa, "lean": need_kpa})
    assert document["short"]
    costing, names = Costing(study, prices, None), [each.id for each in study.site.pipes]

    def cost(sizes):
        return sum(costing.choice(index, *size).cost for index, size in enumerate(sizes))

    def enough(sizes):
        named = list(zip(names, sizes, strict=True))
        changes = [Change("set", [f"{name}.bore_mm={bore}"]) for name, (_, bore) in named]
        changes += [Change("double", [name]) for name, (lines, _) in named if lines == 2]
        state = study.changed(changes, "test").solve()
        return vacuum_kpa(state)[state.network.source_node].min() >= need_kpa - 0.05

    cheapest = next(filter(enough, sorted(product(product((1, 2), prices.per_m), repeat=3), key=cost)))
    assert document["cures"]["wider"]["cost"] == pytest.approx(cost(cheapest))


def test_the_station_vacuum_that_makes_up_for_narrow_pipes(plan):
    words = "size {} --prices {} --kwh-price 0.12 --years 5 --needs-kpa 0 E2=30"
    document = plan.json(words, UNDERGROUND, PRICES)
    sizes = {name: {"bore_mm": row["cheapest"]["bore_mm"]} for name, row in document["pipes"].items()}
    laid, needed_kpa = study_of(UNDERGROUND).edited("pipes", sizes), document["cures"]["station"]["vacuum_kpa"]
    states = (laid.edited("offtakes", {"pumps": {"vacuum_kpa": at}}).solve() for at in (needed_kpa - 0.1, needed_kpa))
    short_kpa, enough_kpa = (vacuum_kpa(state)[state.network.node_index["east-face"]] for state in states)
    assert short_kpa < 29.95 <= enough_kpa


def test_a_new_pipe_is_not_fouled_and_a_kept_one_is():
    study = Study(forked_mine(0).site, Learned({"A-F": 3.0, "F-S": 3.0}))
    prices = Prices({100: 17}, 0.1, 5)
    sources = size_pipes(study, prices, ["A-F"])["sources"]
    state = Study(study.site, Learned({"F-S": 3.0})).solve()
    assert sources["rich"]["gets_kpa"] == pytest.approx(vacuum_kpa(state)[state.network.source_node[0]], abs=1e-4)
    assert sources["rich"]["gets_kpa"] > sources["rich"]["now_kpa"] + 1


def test_a_smooth_material_allows_a_narrower_pipe_and_a_closed_one_is_left(plan):
    words = f"size {{}} --prices {{}} {MONEY} --pipes 'main-*' --close main-old"
    rough, smooth = (
        plan.json(f"{words} --material {name}", UNDERGROUND, PRICES) for name in ("scaled_steel", "fibreglass")
    )
    assert list(smooth["pipes"]) == ["main-new"]
    assert smooth["pipes"]["main-new"]["economic_mm"] < 0.92 * rough["pipes"]["main-new"]["economic_mm"]
    assert "carry no gas at a known pressure: main-old." in " ".join(smooth["cautions"])


def test_under_pressure_a_well_must_not_face_a_higher_line(plan):
    document = plan.json(f"size {{}} --prices {{}} {MONEY} --needs-kpa 656", SURFACE, PRICES)
    assert document["short"] == [name for name, row in document["sources"].items() if row["gets_kpa"] > 656] != []
    assert document["cures"]["wider"]["cost"] > document["cost"]


@pytest.mark.parametrize(
    "text",
    [
        "inner diameter (m);price, EUR/m;Remarks\n0,1;17,5;\n0,15;32;\n0,2;;sold out\n",
        "Прайс\nВнутренний диаметр, мм\tЦена, грн/м\n150\t32\n100\t17.5\n100\t17.5\n",
    ],
)
def test_price_lists_as_people_write_them(plan, tmp_path, text):
    (tmp_path / "prices.csv").write_text(text, "utf-8")
    stock = plan.json(f"size {{}} --prices {{}} {MONEY}", DISTRICT, tmp_path / "prices.csv")["pipes"]["face-line"][
        "stock"
    ]
    assert [(row["bore_mm"], row["building"] / 400) for row in stock] == [(100, 17.5), (150, 32)]


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("bore_mm,price_per_m\n", "", "0 sizes have a price"),
        ("bore_mm,price_per_m\n100,0\n", "", "line 2, column 'price_per_m': 0 cannot be a price"),
        ("bore_mm,price_per_m\n0.1,17\n", "", "0.1 mm is outside"),
        ("bore_mm,price_per_m\n100,17\n100,18\n", "", "keep one row for each size"),
        ("bore_mm,price (EUR/km)\n100,17000\n", "", "is per km"),
        ("bore_mm,price_per_m\n100,17\n", "--pipes mian", "did you mean 'main'"),
        ("bore_mm,price_per_m\n100,17\n", "--pipes old-line --close old-line", "none of these pipes carries gas"),
        ("bore_mm,price_per_m\n100,17\n", "--needs-kpa Z=13", "unknown source 'Z'"),
    ],
)
def test_a_question_with_no_answer_is_told_why(plan, tmp_path, text, words, message):
    (tmp_path / "prices.csv").write_text(text)
    assert message in plan.refusal(f"size {{}} --prices {{}} {MONEY} {words}", DISTRICT, tmp_path / "prices.csv")


def test_a_need_that_no_pipe_can_meet(plan):
    text = plan.text(f"size {{}} --prices {{}} {MONEY} --needs-kpa 70", DISTRICT, PRICES)
    assert "No station vacuum is enough. - No widening of these pipes is enough." in text
