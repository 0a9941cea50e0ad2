"""The manner in which a fault came and stays, which parts what one scan cannot: a plug from a wrong pressure gauge.

A sensor that fails jumps by its own error, and then holds it. Water gathers by degrees and surges in the pipe, and it
throttles the flow.
"""

from collections import deque

import numpy as np

from estimator.hypotheses import Scores
from estimator.layout import Layout
from estimator.observation import Observation
from plant.arrays import Floats

_KEPT_SCANS = 120
# The share of sensor faults that come with no jump to be seen.
_CREEPING_SENSOR = 0.02
# How much likelier a plug is than a sensor fault to surge, and to hold steady.
_SURGING_ODDS, _STEADY_ODDS = 30.0, 0.05
_SURGING_SHARE = 0.04
# And how much likelier to come together with a fall in the flow of the source behind it.
_THROTTLING_ODDS, _THROTTLED_SIGMAS = 30.0, 4.0
_LEAST_SCANS = 10


class Trail:
    """The last readings of each row."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._values: deque[Floats] = deque(maxlen=_KEPT_SCANS)

    def add(self, seen: Observation) -> None:
        self._values.append(
            np.where(np.isfinite(seen.sigma), seen.value, self._values[-1] if self._values else seen.value)
        )

    def onset_log_factor(self, scans_ago: int, scores: Scores) -> Floats:
        """What the steps in the readings of the last `scans_ago` scans add to each column's log odds."""
        layout = self._layout
        factor = np.zeros(layout.column_count)
        if not scans_ago or len(self._values) < scans_ago + _LEAST_SCANS:
            return factor
        values = np.array(self._values)
        steps = values[2:] - values[:-2]
        usual = 1.5 * np.median(np.abs(steps[:-scans_ago]), axis=0) + 1e-30
        steps, size = steps[-scans_ago:], scores.size[layout.offset_columns]
        nearest = np.take_along_axis(steps, np.abs(steps - size).argmin(axis=0)[None], axis=0)[0]
        odds = _CREEPING_SENSOR + np.exp(-((nearest - size) ** 2) / (2 * (usual**2 + (0.4 * size) ** 2)))
        # A fault in the pipes moves gauges and line meters just as their own failure would, but hardly a source's.
        rows = np.flatnonzero(layout.at_source & ~layout.is_line_pressure)
        odds[rows] /= _CREEPING_SENSOR + np.exp(
            -(nearest[rows] ** 2) / (2 * ((2 * usual[rows]) ** 2 + (0.3 * size[rows]) ** 2))
        )
        factor[layout.offset_columns] = np.log(odds)
        throttled = np.flatnonzero(
            (layout.inward > 0) & (steps.min(axis=0) < -_THROTTLED_SIGMAS * usual)[layout.channel_rows]
        )
        factor[layout.drop_columns] += np.isin(layout.network.pipe_from, layout.channel_node[throttled]) * np.log(
            _THROTTLING_ODDS
        )
        return factor


class Manner:
    def __init__(self, layout: Layout, onset_log_factor: Floats) -> None:
        self._layout, self._onset = layout, onset_log_factor
        # For a plug on each pipe: the sums of 1, its size and its size squared, each scan weighted by precision.
        self._sums = np.zeros((3, layout.pipe_count))
        self._surged, self._clear_enough = np.zeros((2, layout.pipe_count), dtype=bool)
        self._scans = 0

    def add(self, misfit: Floats, signatures: Floats) -> None:
        drops = signatures[self._layout.drop_columns]
        precision, pull = np.einsum("ij,ij->i", drops, drops) + 1e-30, drops @ misfit
        self._sums += precision, pull, pull**2 / precision
        self._scans += 1
        if self._scans >= _LEAST_SCANS:
            precision, pull, square = self._sums
            strength = pull**2 / precision / self._scans  # the squared significance of one scan
            scatter = square / self._scans - strength  # 1 for noise alone
            self._surged |= scatter - 2 > _SURGING_SHARE**2 * strength
            self._clear_enough = (3 * _SURGING_SHARE) ** 2 * strength > 1

    def log_factor(self) -> Floats:
        """What the manner adds to each column's log odds."""
        factor = self._onset.copy()
        factor[self._layout.drop_columns] += np.where(
            self._surged, np.log(_SURGING_ODDS), self._clear_enough * np.log(_STEADY_ODDS)
        )
        return factor
