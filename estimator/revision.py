"""Second thoughts, which keep one fault from being reported as the wrong one, or as several."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from estimator.case import Case
from estimator.detector import SIGNIFICANT_SIGMAS, Scorer
from estimator.evidence import Evidence, Weighed
from estimator.fit import Fit, NoFitError
from estimator.hypotheses import Scales, Scores
from estimator.layout import Layout
from estimator.unknowns import Fault

Refit = Callable[[Sequence[Fault]], Fit]

_SIGNIFICANT = SIGNIFICANT_SIGMAS**2
_REFITS_OF_KIND = (4, 2, 1)  # leaks, plugs, sensors
# The share of a fault's own chi-squared that the error in its signature may leave behind.
_LEFT_BEHIND = 1e-3


def best_refit(
    layout: Layout, scores: Scores, scales: Scales, fit: Fit, refit: Refit, weigh: Callable[[Evidence], Weighed]
) -> Fit:
    """The fit, among those with one of the leaders added to the model in full, that leaves least unexplained."""
    best, least = fit, np.inf
    guesses = np.clip(scores.size, -scales.ceiling, scales.ceiling)
    kinds = (layout.leak_columns, layout.drop_columns, layout.offset_columns)
    tried = [scores.leader]
    for columns, most in zip(kinds, _REFITS_OF_KIND, strict=True):
        tried += (columns.start + np.argsort(-scores.log_odds[columns], kind="stable")[:most]).tolist()
    for column in dict.fromkeys(tried):
        if not scores.harmful[column] or scores.gain[column] < scores.gain.max() / 2:
            continue
        try:
            trial = refit([*fit.faults, Fault(column, float(guesses[column]))])
        except NoFitError:
            continue
        left = replace(trial.evidence, faults=trial.evidence.faults[:0]).without(trial.signatures(layout))
        residual = weigh(left).residual
        if trial.converged and (misfit := float(residual @ residual)) < least - 1:
            best, least = trial, misfit
            if misfit < np.trace(left.noise) + _SIGNIFICANT:  # noise alone leaves that much
                break
    return best


def relocate(layout: Layout, cases: Sequence[Case], fit: Fit, score: Scorer) -> bool:
    """Moves a standing fault if, put elsewhere, it explains the scan with no need of a new one."""
    if not cases:
        return False
    signatures = fit.signatures(layout)
    left = score(fit.evidence.without(signatures)).gain.max()
    for index, case in enumerate(cases):
        evidence = fit.evidence.without(np.delete(signatures, index, axis=0))
        scores, unexplained = _best_single(layout, evidence, fit, score)
        if case.could_be(scores.leader) and unexplained < min(left - _SIGNIFICANT, _SIGNIFICANT):
            case.restart(scores, evidence, fit)
            return True
    return False


def merge(layout: Layout, cases: Sequence[Case], together: Evidence, fit: Fit, score: Scorer) -> list[Case]:
    """The youngest case, if one fault explains both it and an older one. The older takes that fault."""
    lever, youngest = fit.linearised.lever_pa_s_m3, cases[-1]
    signatures = np.array([case.fault.signature(layout, together.faults, lever) for case in cases])
    for index, case in enumerate(cases[:-1]):
        evidence = together.without(np.delete(signatures, [index, -1], axis=0))
        scores, unexplained = _best_single(layout, evidence, fit, score)
        pair = [case.fault.column, youngest.fault.column]
        # Where the sensors that show one of the two are silent, the other explains everything and proves nothing.
        both_seen = bool(np.all(scores.sigma[pair] < np.abs([case.fault.size, youngest.fault.size]) / 3))
        is_new = scores.leader not in pair or not (case.in_sight or youngest.in_sight)
        if pair[0] == pair[1] or (both_seen and is_new and unexplained < _SIGNIFICANT / 2 < scores.gain.max()):
            case.restart(scores, evidence, fit)
            return [youngest]
    return []


def _best_single(layout: Layout, evidence: Evidence, fit: Fit, score: Scorer) -> tuple[Scores, float]:
    """The scores, and how much a second fault could still gain after the leader."""
    scores = score(evidence)
    signature = scores.fault(scores.leader).signature(layout, evidence.faults, fit.linearised.lever_pa_s_m3)
    return scores, float(score(evidence.without(signature[None])).gain.max() - _LEFT_BEHIND * scores.gain.max())
