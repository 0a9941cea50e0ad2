"""Awkward networks from a seed: any loops, sizes and slopes, with valves and pumps facing any way."""

import numpy as np

from tests.support.networks import end, network, pipe, pump


def random_network(seed, *, devices=False, most_nodes=14):
    random = np.random.default_rng(seed)
    size = int(random.integers(2, most_nodes + 1))
    pairs = [(node, random.integers(node)) for node in range(1, size)]
    pairs += [random.choice(size, 2, replace=False) for _ in range(random.integers(size))]
    pipes = [
        pipe(
            "N{}-N{}-{}".format(*random.permutation(pair), index),
            length_m=10 ** random.uniform(0.5, 3.3),
            bore_mm=10 ** random.uniform(1.9, 2.8),
            roughness_mm=random.choice([0, 0.05, 3]),
            zeta=random.choice([0, 2, 30]),
        )
        for index, pair in enumerate(pairs)
    ]
    giving = [node for node in range(1, size) if random.random() < 0.6]
    sources = [_source(random, node, devices) for node in giving]
    offtakes = [end("N0", pressure_kpa=random.uniform(55, 80))]
    offtakes += [
        end(f"N{node}", flow_m3_h=random.uniform(0, 150))
        for node in range(1, size)
        if node not in giving and random.random() < 0.3
    ]
    relief_m = random.choice([0, 30, 300])
    elevations = {f"N{node}": -random.uniform(0, relief_m) for node in range(size)}
    keys = _devices(random, size, pipes) if devices else {}
    return network(pipes, sources, offtakes, elevations=elevations, **keys)


def _source(random, node, devices):
    flow_m3_h, methane_pct = 10 ** random.uniform(0, 2.7), random.uniform(5, 100)
    if not devices or random.random() < 0.3:
        return end(f"N{node}", flow_m3_h=flow_m3_h, methane_pct=methane_pct)
    flows = (flow_m3_h * np.cumsum(random.uniform(0.05, 1, 3))).tolist()
    table = {"form": str(random.choice(["linear", "root", "parabola"])), "vacuum_kpa": [2, 15, 35], "flow_m3_h": flows}
    return end(f"N{node}", characteristic=table, methane_pct=methane_pct)


def _devices(random, size, pipes):
    kinds = [{"open": False}, {"kind": "check"}, {"kind": "check"}, {"kind": "regulator"}]
    valves = [
        {"id": f"V{index}", "pipe": line["id"], **kinds[random.integers(len(kinds))]}
        for index, line in enumerate(pipes)
        if random.random() < 0.3
    ]
    valves = [
        valve | {"outlet_kpa": random.uniform(60, 95)} if "regulator" in valve.values() else valve for valve in valves
    ]
    pumps = [
        pump(
            "N{}-N{}-pump{}".format(*random.choice(size, 2, replace=False), index),
            curve={"rise_kpa": [0, 15, 30], "flow_m3_h": np.cumsum(random.uniform(10, 400, 3))[::-1].tolist()},
            running=bool(random.random() < 0.8),
        )
        for index in range(random.integers(3))
    ]
    return {"valves": valves, "pumps": pumps, "friction": str(random.choice(["colebrook", "altshul", "piecewise"]))}
