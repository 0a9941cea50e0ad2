"""Darcy friction factors, continuous over all Reynolds numbers so that Newton's method can use them."""

from typing import Literal

import numpy as np

from plant.arrays import Floats

FrictionLaw = Literal["colebrook"]

_LAMINAR_END = 2300.0
_TURBULENT_START = 4000.0
_TWO_OVER_LN10 = 2 / np.log(10)


def friction_factor(law: FrictionLaw, reynolds: Floats, relative_roughness: Floats) -> tuple[Floats, Floats]:
    """The factor, and its slope d ln(factor) / d ln(Re).

    Laminar up to Re 2300 and by `law` from 4000, with a power law between the two.
    """
    factor, log_slope = _TURBULENT[law](np.maximum(reynolds, _TURBULENT_START), relative_roughness)
    slow = reynolds < _TURBULENT_START
    if slow.any():
        bridge = np.log(factor[slow] * _LAMINAR_END / 64) / np.log(_TURBULENT_START / _LAMINAR_END)
        log_slope[slow] = np.where(reynolds[slow] < _LAMINAR_END, -1.0, bridge)
        factor[slow] = 64 / _LAMINAR_END * (reynolds[slow] / _LAMINAR_END) ** log_slope[slow]
    return factor, log_slope


def _colebrook(reynolds: Floats, relative_roughness: Floats) -> tuple[Floats, Floats]:
    """1/sqrt(f) = -2 lg(k/(3.7 d) + 2.51/(Re sqrt(f))), by two Newton steps from Swamee and Jain's estimate."""
    rough, smooth = relative_roughness / 3.7, 2.51 / reynolds
    inverse_root = -_TWO_OVER_LN10 * np.log(rough + 5.74 / reynolds**0.9)
    for _ in range(2):
        inner = rough + smooth * inverse_root
        gain = _TWO_OVER_LN10 * smooth / inner
        inverse_root = inverse_root - (inverse_root + _TWO_OVER_LN10 * np.log(inner)) / (1 + gain)
    return inverse_root**-2, -2 * gain / (1 + gain)


_TURBULENT = {"colebrook": _colebrook}
