"""The example sites."""

import tomllib

from plant.shipped import CONFIG_DIR
from plant.site import parse_site


def example_data(name):
    return tomllib.loads((CONFIG_DIR / f"{name}.toml").read_text(encoding="utf-8"))


def example(name, **changes):
    return parse_site(example_data(name) | changes)


def unwired_data(name):
    """Without its devices, for a test that hands over the readings itself."""
    return {key: value for key, value in example_data(name).items() if key not in ("devices", "mqtt")}
