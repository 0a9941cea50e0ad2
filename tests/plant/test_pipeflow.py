"""Friction and pipe flow against published values and the fluids library."""

import math
from typing import get_args

import fluids
import numpy as np
import pytest

from plant.friction import FrictionLaw, friction_factor
from plant.gas import GasModel, usual_air_pa
from plant.solver import solve
from tests.support.networks import end, kpa, network, pipe

# The Zasyadko mine's table: metres, mm, m3/h at 0 C, Re, lambda, and the inlet's MPa for 0.6 at the outlet.
PUBLISHED = {
    "B-A": (1000, 325, 1400, 106638, 0.017869, 0.600074545),
    "C-B": (700, 150, 700, 115524, 0.017571, 0.60061222),
    "D-C": (1300, 150, 300, 49510, 0.042059, 0.60049993),
    "E-C": (700, 150, 400, 66014, 0.041889, 0.600476642),
    "F-E": (2340, 150, 200, 33007, 0.042393, 0.600403152),
    "G-E": (100, 120, 200, 41259, 0.044444, 0.60005514),
    "H-B": (1600, 325, 700, 53319, 0.035217, 0.600058767),
    "I-H": (400, 325, 400, 30468, 0.035993, 0.600004903),
    "L-I": (210, 120, 200, 41259, 0.044444, 0.600115782),
    "J-I": (100, 120, 200, 41259, 0.044444, None),  # the last two pressures are misprinted
    "K-H": (100, 120, 300, 61888, 0.044213, None),
}
PUBLISHED_GAS = {
    "regime": "pressure",
    "friction": "piecewise",
    "reference": {"temperature_c": 0},
    "gas": {"temperature_c": 0, "density_kg_m3": 0.73, "viscosity_pa_s": 14.3e-6 * 0.73},
}


def factor(law, reynolds, relative_roughness):
    return friction_factor(law, np.array([reynolds], dtype=float), np.array([relative_roughness]))[0][0]


def misprint(reynolds):
    """Above Re 1e5 the table was computed with 1.67 in place of 1.64."""
    return ((1.82 * math.log10(reynolds) - 1.64) / (1.82 * math.log10(reynolds) - 1.67)) ** 2 if reynolds > 1e5 else 1


def z_over_z_ref(site, pressure_pa):
    ideal_pa = site.reference.pressure_pa * site.gas.temperature_k / site.reference.temperature_k
    return GasModel.of(site).expansion_pa(pressure_pa, 1.0) / ideal_pa


def one_pipe(length_m, bore_mm, flow_m3_h, outlet_kpa, roughness_mm=3, **keys):
    line = pipe("in-out", length_m, bore_mm, roughness_mm=roughness_mm)
    return network([line], [end("in", flow_m3_h=flow_m3_h)], [end("out", pressure_kpa=outlet_kpa)], **keys)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_friction_factors(name):
    _, bore_mm, flow_m3_h, reynolds, published, _ = PUBLISHED[name]
    assert 0.0354 * flow_m3_h / (bore_mm / 10 * 14.3e-6) == pytest.approx(reynolds, abs=1)
    assert factor("piecewise", reynolds, 3 / bore_mm) * misprint(reynolds) == pytest.approx(published, abs=1e-6)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_drops(name):
    length_m, bore_mm, flow_m3_h, reynolds, published, inlet_mpa = PUBLISHED[name]
    by_formula = 1.2687e-4 * published * flow_m3_h**2 * 0.73 * length_m / (bore_mm / 10) ** 5
    drop_kpa = 1e3 * ((inlet_mpa or math.sqrt(0.36 + by_formula)) - 0.6)
    site = one_pipe(length_m, bore_mm, flow_m3_h, 600, **PUBLISHED_GAS)
    # The table takes the gas as ideal, and rounds its constant by 0.2 %.
    ideal_kpa = (kpa(solve(site), "in") - 600) / z_over_z_ref(site, 6e5)
    assert ideal_kpa * misprint(reynolds) == pytest.approx(drop_kpa, rel=2.5e-3)


def test_the_published_network_as_a_whole_has_the_published_flows():
    wells = {"D": 300, "F": 200, "G": 200, "J": 200, "K": 300, "L": 200}
    pipes = [pipe(name, row[0], row[1], roughness_mm=3) for name, row in PUBLISHED.items()]
    sources = [end(node, flow_m3_h=flow) for node, flow in wells.items()]
    state = solve(network(pipes, sources, [end("A", pressure_kpa=600)], **PUBLISHED_GAS))
    assert state.flow_m3_s * 3600 == pytest.approx([row[2] for row in PUBLISHED.values()])
    along_the_way_kpa = sum(1e3 * (PUBLISHED[name][5] - 0.6) for name in ("F-E", "E-C", "C-B", "B-A"))
    assert kpa(state, "F") - 600 == pytest.approx(along_the_way_kpa, rel=0.025)


def test_the_published_constant_for_kilograms_a_minute():
    site = one_pipe(
        2000, 100, 300, 70, roughness_mm=1, friction="altshul", gas={"viscosity_pa_s": 1e-5, "methane_pct": 0}
    )
    kg_min = 300 / 60 * 1.2928 * 273.15 / 293.15
    friction = factor("altshul", 4 * kg_min / 60 / (math.pi * 0.1 * 1e-5), 0.01)
    expected_pa2 = 4.5e-4 * friction * 2000 * 287 * 288.15 * kg_min**2 / 0.1**5
    assert (1e3 * kpa(solve(site), "in")) ** 2 - 70e3**2 == pytest.approx(expected_pa2, rel=2e-3)


@pytest.mark.parametrize(("roughness_mm", "expected"), [(2, 0.0313), (0.01, 0.0110), (0.0015, 0.0102)])
def test_altshul_in_a_309_mm_main(roughness_mm, expected):
    assert factor("altshul", 1e6, roughness_mm / 309) == pytest.approx(expected, abs=6e-5)


def test_the_piecewise_rule_keeps_its_slow_pieces():
    assert factor("piecewise", 1000, 0.01) == pytest.approx(0.064)
    assert factor("piecewise", 3000, 0.01) == pytest.approx(0.0025 * 3000 ** (1 / 3))


@pytest.mark.parametrize(("law", "reference"), [("colebrook", fluids.Colebrook), ("altshul", fluids.Alshul_1952)])
def test_friction_agrees_with_fluids(law, reference):
    for reynolds in np.geomspace(2320, 1e8, 12).tolist():
        for roughness in (0, 1e-6, 1e-4, 1e-2, 0.05):
            assert factor(law, reynolds, roughness) == pytest.approx(reference(reynolds, roughness), rel=1e-7)


@pytest.mark.parametrize("law", get_args(FrictionLaw))
@pytest.mark.parametrize("roughness", [0, 1e-3, 0.025, 0.2])
def test_losses_grow_with_flow_without_a_jump_and_as_the_slope_says(law, roughness):
    reynolds = np.geomspace(10, 1e7, 20_000)
    factors, slopes = friction_factor(law, reynolds, np.full_like(reynolds, roughness))
    seen = np.diff(np.log(factors)) / np.diff(np.log(reynolds))
    assert seen.min() > -2
    assert (seen > np.minimum(slopes[1:], slopes[:-1]) - 1e-4).all()
    assert (seen < np.maximum(slopes[1:], slopes[:-1]) + 1e-4).all()


@pytest.mark.parametrize(("outlet_kpa", "flow_m3_h", "methane_pct"), [(60, 900, 30), (80, 300, 0), (600, 9000, 100)])
def test_a_pipe_agrees_with_fluids_isothermal_gas(outlet_kpa, flow_m3_h, methane_pct):
    gas = {"temperature_c": 20, "methane_pct": methane_pct, "viscosity_pa_s": 1.4e-5}
    site = one_pipe(3000, 200, flow_m3_h, outlet_kpa, roughness_mm=0.3, gas=gas)
    inlet_pa = 1e3 * kpa(solve(site), "in")
    reference_kg_m3 = (0.7168 * methane_pct + 1.2928 * (100 - methane_pct)) / 100 * 273.15 / 293.15
    mass_kg_s = flow_m3_h / 3600 * reference_kg_m3
    friction = fluids.Colebrook(4 * mass_kg_s / (math.pi * 0.2 * 1.4e-5), 0.3 / 200)
    inlet_kg_m3 = reference_kg_m3 * inlet_pa / 101_325 / (0.99 if outlet_kpa == 600 else 1)
    passed_kg_s = fluids.isothermal_gas(inlet_kg_m3, friction, P1=inlet_pa, P2=outlet_kpa * 1e3, L=3000, D=0.2)
    assert passed_kg_s == pytest.approx(mass_kg_s, rel=2e-3)


@pytest.mark.parametrize("share", [0, 0.47, 1])
def test_published_density_of_methane_in_air(share):
    gas = GasModel.of(one_pipe(1, 100, 1, 100, reference={"temperature_c": 0}))
    assert gas.reference_density_kg_m3(share) == pytest.approx(0.7168 * share + 1.2928 * (1 - share))


def test_the_air_is_about_8_kpa_heavier_at_660_m():
    assert usual_air_pa(one_pipe(1, 100, 1, 100), -660.0) - 101_325 == pytest.approx(8200, abs=100)
