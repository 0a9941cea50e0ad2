"""Decides when unexplained evidence is a new fault: significant, large enough to act on, and lasting."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimator.evidence import Evidence, Window
from estimator.hypotheses import Scales, Scores
from estimator.layout import Layout

Scorer = Callable[[Evidence], Scores]

SIGNIFICANT_SIGMAS = 5.0
WINDOW_SCANS = (4, 12, 36)
_TURNS = (0, 1, 0, 2)
# A scan that stands out this far by itself is kept from the windows, where a glitch would linger.
_SURGE_SIGMAS = 7.0
_SURGE_SCANS, _RUPTURE_SCANS = 4, 2
# Between quicker scans than these the pipes have not settled, and the model is of settled flow.
_SETTLING_S = 20.0
# Low, since a plug that looks just like a harmless slip of one gauge must not be outvoted by it.
_ACTING_CHANCE = 0.15
_WARY_FLOORS, _RUPTURE_FLOORS = 3.0, 6.0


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


class Detector:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.windows = [Window(scans) for scans in WINDOW_SCANS]
        self._confirmations = [0] * len(WINDOW_SCANS)
        self._surge: Evidence | None = None
        self._surge_scans = self._scans = 0
        self._settling_scans = max(_SURGE_SCANS, round(_SETTLING_S / layout.site.scan_s))
        self.mended: Scores | None = None  # set when the network has plainly changed for the better

    @property
    def surging(self) -> bool:
        return self._surge is not None

    @property
    def uneasy(self) -> bool:
        return self.surging or any(self._confirmations)

    def look(self, evidence: Evidence, score: Scorer, scales: Scales, wary: bool) -> Suspicion | None:
        """`wary`: the network is unsettled, so only a large fault that stands out in every scan counts."""
        self.mended = None
        now = score(evidence)
        if is_fault(now, scales, _WARY_FLOORS if wary else 1.0, _SURGE_SIGMAS):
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
        if not scores.harmful[leader] and scores.gain[leader] > SIGNIFICANT_SIGMAS**2 and turn:
            self.mended = scores if abs(scores.size[leader]) > scales.floor[leader] else None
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
        in_a_pipe = scores.probability()[: self._layout.drop_columns.stop].sum() > 0.2
        urgent = in_a_pipe and is_fault(now, scales, _RUPTURE_FLOORS) and is_fault(scores, scales, _RUPTURE_FLOORS)
        if urgent or (self._surge_scans >= self._settling_scans and is_fault(scores, scales)):
            return Suspicion(self._surge, scores, self._surge_scans + _SURGE_SCANS)
        return None
