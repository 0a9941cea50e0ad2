"""The manner in which a fault came and stays, which parts what one scan cannot: a plug from a wrong pressure gauge.

A sensor that fails jumps by its own error, and then holds it. Water gathers by degrees and surges in the pipe, and it
throttles the flow.
"""

from collections import deque

import numpy as np

from estimator.fit import Fit
from estimator.hypotheses import Scores
from estimator.layout import Layout
from estimator.observation import Observation
from plant.arrays import Floats

_KEPT_SCANS = 120
_MEAN_SCANS = 4
# The share of sensor faults that come with no jump to be seen.
_CREEPING_SENSOR = 0.02
# How much likelier a plug is than a sensor fault to surge, and to hold steady.
_SURGING_ODDS, _STEADY_ODDS = 30.0, 0.05
_SURGING_SHARE = 0.04
_LEAST_SCANS = 10


class Trail:
    """The last readings of each row."""

    def __init__(self) -> None:
        self._values: deque[Floats] = deque(maxlen=_KEPT_SCANS)

    def add(self, seen: Observation) -> None:
        self._values.append(np.where(np.isfinite(seen.sigma), seen.value, np.nan))

    def jump(self, scans_ago: int) -> tuple[Floats, Floats] | None:
        """Each row's change over the last `scans_ago` scans, and the usual size of such a change. NaN if unknown."""
        if len(self._values) < 2 * (scans_ago + _MEAN_SCANS):
            return None
        values = np.ma.masked_invalid(np.array(self._values))
        before = values[:-scans_ago]
        change = values[-2:].mean(axis=0) - before[-_MEAN_SCANS:].mean(axis=0)
        usual = 1.5 * np.ma.median(np.abs(before[scans_ago:] - before[:-scans_ago]), axis=0)
        return np.ma.filled(change, np.nan), np.ma.filled(usual, np.nan)


class Manner:
    def __init__(self, layout: Layout, jump: tuple[Floats, Floats] | None, scores: Scores) -> None:
        self._layout = layout
        self._onset = np.zeros(layout.column_count)
        if jump is not None:
            change, usual = jump
            size = scores.size[layout.offset_columns]
            miss = np.nan_to_num((change - size) ** 2 / (usual**2 + (0.3 * size) ** 2 + 1e-30))
            self._onset[layout.offset_columns] = np.log(_CREEPING_SENSOR + np.exp(-miss / 2))
        # For a plug on each pipe: the sums of 1, and of its size and the size's square, each scan weighted by precision.
        self._sums = np.zeros((3, layout.pipe_count))
        self._scans = 0

    def add(self, fit: Fit, misfit: Floats, signatures: Floats) -> None:
        drops = signatures[self._layout.drop_columns]
        precision, pull = np.einsum("ij,ij->i", drops, drops) + 1e-30, drops @ misfit
        self._sums += precision, pull, pull**2 / precision
        self._scans += 1

    def log_factor(self) -> Floats:
        """What the manner adds to each column's log odds."""
        factor = self._onset.copy()
        if self._scans >= _LEAST_SCANS:
            precision, pull, square = self._sums
            strength = pull**2 / precision / self._scans  # the squared significance of one scan
            scatter = square / self._scans - strength  # 1 for noise alone
            surging = scatter - 2 > _SURGING_SHARE**2 * strength
            steady = ~surging & ((3 * _SURGING_SHARE) ** 2 * strength > 1)
            factor[self._layout.drop_columns] += surging * np.log(_SURGING_ODDS) + steady * np.log(_STEADY_ODDS)
        return factor
