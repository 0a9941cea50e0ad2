"""Runs `firedamp plan` in this process, and makes the drainage networks that its tests share."""

import json
import shlex

import numpy as np

from dispatch.cli import main
from planning.study import Study
from plant.shipped import CONFIG_DIR
from plant.site import load_site
from tests.support.networks import end, network, pipe

SURFACE, UNDERGROUND = CONFIG_DIR / "surface.toml", CONFIG_DIR / "underground.toml"
DISTRICT, BOREHOLE, PRICES = (
    CONFIG_DIR / "planning" / name for name in ("district.toml", "borehole.csv", "prices.csv")
)


class Planner:
    """In `words`, each {} stands for one of `paths`."""

    def __init__(self, capsys):
        self.capsys = capsys

    def run(self, words, *paths):
        try:
            code = main(shlex.split(words.format(*(shlex.quote(str(path)) for path in paths))))
        except SystemExit as leaving:
            code = leaving.code
        return code, *self.capsys.readouterr()

    def text(self, words, *paths):
        code, out, err = self.run(f"plan {words}", *paths)
        assert code == 0, err
        return " ".join(out.split())

    def json(self, words, *paths):
        return json.loads(self.text(f"{words} --json", *paths))

    def refusal(self, words, *paths):
        code, out, err = self.run(f"plan {words} --json", *paths)
        assert (code, out) == (2, "")
        return err


def study_of(path):
    return Study(load_site(path))


def borehole(at_zero_m3_h, per_kpa, share_at_zero, share_of_rest):
    """Its flow bends over, and what more vacuum adds is leaner."""
    kpa = np.array([0, 15, 30, 45])
    added = per_kpa * kpa * (1 - kpa / 120)
    methane = at_zero_m3_h * share_at_zero + added * share_of_rest
    return {"vacuum_kpa": kpa.tolist(), "flow_m3_h": (at_zero_m3_h + added).tolist(), "methane_m3_h": methane.tolist()}


def forked_mine(seed):
    """Two unlike boreholes, each behind a gate valve, on a sloping fork."""
    rng = np.random.default_rng(seed)
    pipes = [pipe("A-F", rng.uniform(200, 900), 100), pipe("B-F", rng.uniform(200, 900), 125), pipe("F-S", 900, 150)]
    sources = [
        end("A", "rich", characteristic=borehole(rng.uniform(50, 150), rng.uniform(4, 10), 0.8, rng.uniform(0.3, 0.6))),
        end(
            "B", "lean", characteristic=borehole(rng.uniform(50, 150), rng.uniform(10, 25), 0.5, rng.uniform(0.02, 0.2))
        ),
    ]
    elevations = {"F": -300, "A": rng.uniform(-450, -200), "B": rng.uniform(-450, -200)}
    valves = [{"id": "VA", "pipe": "A-F"}, {"id": "VB", "pipe": "B-F"}]
    return Study(network(pipes, sources, [end("S", "station", vacuum_kpa=25)], elevations=elevations, valves=valves))
