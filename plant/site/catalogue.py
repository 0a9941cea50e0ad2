"""Pipe materials and fittings that a site file may name."""

from collections.abc import Mapping

# The middle of each handbook range.
ROUGHNESS_MM: Mapping[str, float] = {
    "seamless_steel": 0.06,
    "welded_steel": 0.075,
    "galvanised_steel": 0.15,
    "cleaned_steel": 0.175,
    "lightly_rusted_steel": 0.25,
    "rusted_steel": 1.5,
    "heavily_rusted_steel": 1.7,
    "scaled_steel": 2.5,
    "fibreglass": 0.0008,
}

FITTING_ZETA: Mapping[str, float] = {
    "tee": 0.30,
    "branch_tee": 1.50,
    "bend": 1.10,
    "elbow": 0.30,
    "straight_valve": 2.00,
    "gate_valve": 0.50,
    "globe_valve": 9.00,
    "contraction": 0.35,
}
