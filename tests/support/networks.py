"""Small networks in few words, and a check of a solution that shares no code with the solver."""

import math
from collections import Counter
from statistics import fmean

import pytest

from plant.site import parse_site

GAS = {"temperature_c": 15, "density_kg_m3": 0.7}


def pipe(name, length_m=500, bore_mm=150, **keys):
    """The name gives the ends: "A-B", or "A-B-2" for a second pipe between them."""
    start, end, *_ = name.split("-")
    return {"id": name, "from": start, "to": end, "length_m": length_m, "bore_mm": bore_mm, **keys}


def pump(name, **keys):
    start, end, *_ = name.split("-")
    return {"id": name, "from": start, "to": end, **keys}


def end(node, name=None, **keys):
    return {"id": name or f"at {node}", "node": node, **keys}


def network_data(pipes, sources=(), offtakes=(), pumps=(), elevations=None, **keys):
    names = dict.fromkeys(link[side] for link in (*pipes, *pumps) for side in ("from", "to"))
    nodes = [{"id": name, "elevation_m": (elevations or {}).get(name, 0)} for name in names]
    parts = {"nodes": nodes, "pipes": pipes, "pumps": pumps, "sources": sources, "offtakes": offtakes}
    return {"name": "test", "regime": "vacuum", **parts, **keys}


def network(*parts, **keys):
    return parse_site(network_data(*parts, **keys))


def kpa(state, node):
    return state.pressure_pa[state.network.node_index[node]] / 1e3


def m3_h(state, name):
    return state.flow_m3_s[state.network.pipe_index[name]] * 3600


def assert_gas_is_conserved(site, state):
    """At every node for the mixture, and over the whole network for methane."""
    balance = Counter()
    flows = [*state.flow_m3_s, *(duty.flow_m3_s for duty in state.pumps)]
    for link, flow in zip((*site.pipes, *site.pumps), flows, strict=True):
        balance[link.from_node] -= flow
        balance[link.to_node] += flow
    methane_m3_s = 0.0
    for source, flow, share in zip(site.sources, state.source_m3_s, state.source_methane, strict=True):
        balance[source.node] += flow
        methane_m3_s += flow * share
    returned = fmean([source.methane_pct / 100 for source in site.sources if source.methane_pct] or [site.gas.methane])
    for offtake, flow in zip(site.offtakes, state.offtake_m3_s, strict=True):
        balance[offtake.node] -= flow
        methane_m3_s -= flow * (state.methane[state.network.node_index[offtake.node]] if flow > 0 else returned)
    allowed = 1e-5 * max([1e-2, *map(abs, flows)])
    assert max(map(abs, balance.values())) < allowed
    assert methane_m3_s == pytest.approx(0, abs=allowed)


def marched_outlet_pa(site, state, index, friction_factor, steps=40):
    """Follows dp/dx = -(f/d + zeta/L) rho v|v| / 2 - rho g dz/dx along a pipe, for an ideal methane-air mixture."""
    link, nodes = site.pipes[index], state.network.node_index
    share, bore_m = state.pipe_methane[index], link.bore_mm / 1e3
    normal_kg_m3 = 0.7168 * share + 1.2928 * (1 - share)
    flux = state.flow_m3_s[index] * normal_kg_m3 * 273.15 / 293.15 / (math.pi / 4 * bore_m**2)
    reynolds = abs(flux) * bore_m / (10.85e-6 * share + 17.89e-6 * (1 - share))
    factor = friction_factor(float(reynolds), link.effective_roughness_mm / link.bore_mm) if reynolds > 1e-6 else 0
    heads = factor * link.length_m / bore_m + link.effective_zeta
    rise_m = site.nodes[nodes[link.to_node]].elevation_m - site.nodes[nodes[link.from_node]].elevation_m

    def fall_pa(pressure_pa):
        density = normal_kg_m3 * pressure_pa / 101_325 * 273.15 / site.gas.temperature_k
        return (heads * flux * abs(flux) / (2 * density) + density * 9.80665 * rise_m) / steps

    pressure_pa = state.pressure_pa[nodes[link.from_node]]
    for _ in range(steps):
        pressure_pa -= fall_pa(pressure_pa - fall_pa(pressure_pa) / 2)
    return pressure_pa
