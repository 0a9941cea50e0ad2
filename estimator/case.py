"""A fault that stands: gathers its evidence, keeps its candidates ranked, and sees when it has gone."""

from dataclasses import replace

import numpy as np

from estimator.detector import Scorer
from estimator.evidence import Evidence, Window
from estimator.explain import explain
from estimator.fit import Fault, Fit
from estimator.hypotheses import Scales, Scores, kind_of, place_of
from estimator.layout import Layout
from estimator.manner import Manner
from plant.arrays import Floats
from plant.findings import Candidate, FaultKind, Finding

_RECENT_SCANS, _LASTING_SCANS = 3, 40
_YOUNG_SCANS = 10
_CREDIBLE = 0.97
# Candidates this close in chi-squared to the leader are listed with it: only the prior tells them apart.
_ALIKE_GAIN = 1.0
_GONE_FLOORS, _GONE_SCANS = 0.6, 5
_EVIDENCE_ROWS = 3


class Case:
    def __init__(self, layout: Layout, finding: Finding, fault: Fault, manner: Manner | None = None) -> None:
        self._layout = layout
        self.finding, self.fault = finding, fault
        self.scans = 0
        self._manner = manner
        self._recent, self.lasting = Window(_RECENT_SCANS), Window(_LASTING_SCANS)
        self._sizes = {fault.column: fault.size}  # as published, by credible column
        self._best_gain = 0.0
        self._gone_scans = 0

    @property
    def young(self) -> bool:
        return self.scans < _YOUNG_SCANS

    @property
    def gone(self) -> bool:
        return self._gone_scans >= _GONE_SCANS

    def could_be(self, column: int) -> bool:
        return self.young or column in self._sizes

    def follow(self, evidence: Evidence, misfit: Floats, fit: Fit, score: Scorer, scales: Scales, calm: bool) -> None:
        """`evidence` and `misfit` are the scan's, less the other standing faults. `calm`: no new fault is brewing."""
        self.scans += 1
        column = self.fault.column
        published = self._sizes.get(column, self.fault.size)
        recent = score(self._recent.add(evidence))
        size, sigma = recent.size[column] * np.sign(published), recent.sigma[column]
        small = size < max(_GONE_FLOORS * scales.floor[column], 1.5 * sigma)
        self._gone_scans = self._gone_scans + 1 if small and size + 3 * sigma < abs(published) else 0
        if self._gone_scans or not (calm or self.young):
            return
        signature = evidence.faults[column]
        pull, precision = float(signature @ misfit) * np.sign(published), float(signature @ signature)
        if pull + 3 * precision**0.5 < precision * min(abs(published), size) / 2:
            return  # it may have ended, and scans from after its end would blur the assessment
        lasting = self.lasting.add(evidence)
        if self._manner:
            self._manner.add(fit, misfit, evidence.faults)
        if self.young or self.scans % 3 == 0:
            self.rank(score(lasting), lasting, fit)

    def rank(self, scores: Scores, evidence: Evidence, fit: Fit) -> None:
        layout = self._layout
        probability = scores.probability(self._manner.log_factor() if self._manner else 0.0) * scores.harmful
        order = np.argsort(-probability, kind="stable")
        leader = int(order[0])
        # An assessment from clearer evidence stands.
        if not probability[leader] or scores.gain[leader] < self._best_gain / 4:
            return
        self._best_gain = max(self._best_gain, scores.gain[leader])
        self.fault = scores.fault(leader)
        probability /= probability.sum()
        credible = np.cumsum(probability[order]) - probability[order] < _CREDIBLE
        kinds = np.array([kind_of(layout, column) == kind_of(layout, leader) for column in order])
        alike = kinds & scores.harmful[order] & (scores.gain[order] > scores.gain[leader] * 0.99 - _ALIKE_GAIN)
        listed = [int(column) for column in order[credible | (alike & (probability[order] > 0))]]
        self._sizes = {column: float(scores.size[column]) for column in listed}
        candidates = tuple(_candidate(layout, each, float(probability[each]), self._sizes[each]) for each in listed)
        strength = np.abs(self.fault.signature(layout, evidence.faults, fit.linearised.lever_pa_s_m3))[
            layout.channel_rows
        ]
        rows = np.argsort(-strength, kind="stable")[:_EVIDENCE_ROWS]
        self.finding = replace(
            self.finding,
            candidates=candidates,
            explanation=explain(layout, fit, self.fault, candidates),
            evidence=tuple(layout.channels[row].id for row in rows if strength[row] > 0),
        )


def _candidate(layout: Layout, column: int, probability: float, size: float) -> Candidate:
    kind = kind_of(layout, column)
    leak_m3_s = size if kind == FaultKind.LEAK else None
    plug_pa = abs(size) if kind == FaultKind.WATER_PLUG else None
    return Candidate(kind, place_of(layout, column), probability, leak_m3_s, plug_pa)
