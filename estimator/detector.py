"""Decides when unexplained evidence is a new fault: significant, large enough to act on, and lasting."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimator.evidence import Evidence, Window
from estimator.hypotheses import Scales, Scores
from estimator.layout import Layout
from estimator.unknowns import Fault

Scorer = Callable[[Evidence], Scores]

SIGNIFICANT_SIGMAS = 5.0
# From this significance a fault is too large for its linear signature, and the leaders are fitted in full.
NONLINEAR_SIGMAS = 30.0
WINDOW_SCANS = (4, 12, 36)
_TURNS = (0, 1, 0, 2)
# A scan that stands out this far by itself is kept from the windows, where a glitch would linger.
_SURGE_SIGMAS = 7.0
_SURGE_SCANS, _RUPTURE_SCANS = 4, 2
# Between quicker scans than these the pipes have not settled, and the model is of settled flow.
_SETTLING_S = 20.0
# Low, since a plug that looks just like a harmless slip of one gauge must not be outvoted by it.
_ACTING_CHANCE = 0.15
_WARY_FLOORS, _RUPTURE_FLOORS, _UNSETTLED_RUPTURE_FLOORS = 3.0, 6.0, 40.0


@dataclass(frozen=True, slots=True)
class Suspicion:
    evidence: Evidence
    scores: Scores
    scans_ago: int  # it began within this many scans


def is_fault(scores: Scores, scales: Scales, floors: float = 1.0, sigmas: float = SIGNIFICANT_SIGMAS) -> bool:
    """Whether a significant fault of at least `floors` times its floor may well be there."""
    if scores.gain.max() < sigmas**2:
        return False
    counts = scores.harmful & (np.abs(scores.size) >= floors * scales.floor) & (scores.gain >= sigmas**2)
    return bool(scores.probability()[counts].sum() > _ACTING_CHANCE)


def _is_mending(scores: Scores, scales: Scales, sigmas: float) -> bool:
    leader = scores.leader
    plain = scores.gain[leader] > sigmas**2 and abs(scores.size[leader]) > scales.floor[leader]
    return bool(plain and not scores.harmful[leader])


class Detector:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.windows = [Window(scans) for scans in WINDOW_SCANS]
        self._confirmations = [0] * len(WINDOW_SCANS)
        self._surge: Evidence | None = None
        self._surge_scans = self._scans = 0
        self._settling_scans = max(_SURGE_SCANS, round(_SETTLING_S / layout.site.scan_s))
        self._rupture_floors = _RUPTURE_FLOORS if layout.site.scan_s >= _SETTLING_S else _UNSETTLED_RUPTURE_FLOORS
        self.mended: Fault | None = None  # set when the network has plainly changed for the better

    @property
    def uneasy(self) -> bool:
        return self._surge is not None or any(self._confirmations)

    def look(self, evidence: Evidence, glance: Scores, score: Scorer, scales: Scales, wary: bool) -> Suspicion | None:
        """`glance` scores the scan with the slow parameters taken as known, which is cheap and mostly enough.

        `wary`: the network is unsettled, so only a large fault that stands out in every scan counts.
        """
        self.mended = None
        now = glance if glance.gain.max() < SIGNIFICANT_SIGMAS**2 else score(evidence)
        if is_fault(now, scales, _WARY_FLOORS if wary else 1.0, _SURGE_SIGMAS) or _is_mending(
            now, scales, _SURGE_SIGMAS
        ):
            return self._follow_surge(evidence, now, score, scales)
        self._surge, self._surge_scans = None, 0
        if wary:
            self._confirmations = [0] * len(WINDOW_SCANS)
            return None
        sums = [window.add(evidence) for window in self.windows]
        # The windows change slowly, so they take turns, until one of them shows something.
        self._scans += 1
        turn = int(np.argmax(self._confirmations)) if any(self._confirmations) else _TURNS[self._scans % len(_TURNS)]
        scores = score(sums[turn])
        leader = scores.leader
        if turn and _is_mending(scores, scales, SIGNIFICANT_SIGMAS):
            self.mended = scores.fault(leader)
        still_there = (
            now.size[leader] * np.sign(scores.size[leader]) > abs(scores.size[leader]) / 2 - 2 * now.sigma[leader]
        )
        confirmed = still_there and is_fault(scores, scales)
        self._confirmations[turn] = self._confirmations[turn] + 1 if confirmed else 0
        if self._confirmations[turn] < self._settling_scans // 2:
            return None
        return Suspicion(sums[turn], scores, 2 * WINDOW_SCANS[turn] + self._settling_scans)

    def _follow_surge(self, evidence: Evidence, now: Scores, score: Scorer, scales: Scales) -> Suspicion | None:
        self._surge = evidence if self._surge is None else self._surge.then(evidence, 1 - 1 / _SURGE_SCANS)
        self._surge_scans += 1
        if self._surge_scans < _RUPTURE_SCANS:
            return None
        scores = score(self._surge)
        in_a_pipe = any(
            each.probability()[: self._layout.drop_columns.stop].sum() > _ACTING_CHANCE for each in (now, scores)
        )
        # So far from the healthy state a linear signature can make a rupture look like a sensor.
        may_be_rupture = in_a_pipe or scores.gain.max() > NONLINEAR_SIGMAS**2
        urgent = may_be_rupture and all(is_fault(each, scales, self._rupture_floors) for each in (now, scores))
        settled = self._surge_scans >= self._settling_scans
        if urgent or (settled and is_fault(scores, scales)):
            return Suspicion(self._surge, scores, self._surge_scans + _SURGE_SCANS)
        if settled and _is_mending(scores, scales, _SURGE_SIGMAS):
            self.mended = scores.fault(scores.leader)
        return None
