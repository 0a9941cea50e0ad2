"""The estimator's findings as alarm conditions."""

from collections.abc import Mapping
from dataclasses import replace

from alarms.board import Update
from alarms.checks import amount_text
from alarms.layout import Layout
from alarms.wording import WORDING
from plant.alarms import Condition
from plant.estimates import Assessment
from plant.findings import Candidate, Finding
from plant.units import Measure, display_unit

PREFIX = "finding:"
# An estimator that has lost its memory needs about this many scans to find a fault again.
_SCANS_TO_FIND_AGAIN = 60
# The size of a young finding easily doubles as evidence gathers. Beyond this, the fault itself has grown.
_GROWTH = 4.0


class FindingWatch:
    """An alarm follows its finding through every revision. A fault found again at the same place keeps its alarm."""

    def __init__(self, layout: Layout, known: Mapping[str, Condition]) -> None:
        self._layout = layout
        self._said = {key: said for key, said in known.items() if key.startswith(PREFIX)}
        self._missed: dict[str, int] = {}

    def on_assessment(self, assessment: Assessment) -> list[Update]:
        keys = {(said.finding, said.marks.get("raised_s")): key for key, said in self._said.items() if said.active}
        followed = {keys.get((finding.id, finding.raised_s)) for finding in assessment.findings}
        updates = []
        for finding in assessment.findings:
            key = keys.get((finding.id, finding.raised_s))
            if finding.cleared_s is not None:
                updates += [self._end(key, "")] if key else []
            elif finding.candidates:
                key = key or self._heir(finding, followed) or f"{PREFIX}{finding.id}:{finding.raised_s:.3f}"
                followed.add(key)
                self._missed.pop(key, None)
                updates.append(self._follow(key, finding))
        for key in keys.values():
            if key not in followed and assessment.estimate is not None:
                self._missed[key] = self._missed.get(key, 0) + 1
                if self._missed[key] >= _SCANS_TO_FIND_AGAIN:
                    updates.append(self._end(key, "the estimator lost track of it, and has not found it again"))
        return updates

    def forget(self, key: str) -> None:
        if key in self._said and not self._said[key].active:
            del self._said[key]

    def _heir(self, finding: Finding, followed: set[str | None]) -> str | None:
        suspects = [(candidate.kind.value, candidate.where) for candidate in finding.candidates]
        for key, said in self._said.items():
            if key not in followed and (said.kind, said.where) in (suspects if said.active else suspects[:1]):
                return key
        return None

    def _follow(self, key: str, finding: Finding) -> Update:
        leader, said = finding.candidates[0], self._said.get(key)
        title, action, priority = WORDING[leader.kind]
        size, amount = _size(leader)
        # What people were last told, so that a finding which wavers between two kinds is announced once.
        told = dict(said.marks) if said and said.active else {}
        grown = size > _GROWTH * told.get(leader.kind, size) > 0
        worse = bool(told) and (priority.rank > told["rank"] or grown)
        told |= {"raised_s": finding.raised_s, "rank": max(priority.rank, told.get("rank", 0))}
        if grown or not told.get(leader.kind):
            told[leader.kind.value] = size
        places = tuple(dict.fromkeys(candidate.where for candidate in finding.candidates))
        self._said[key] = condition = Condition(
            key,
            leader.kind.value,
            leader.where,
            title,
            priority,
            action,
            active=True,
            amount=amount,
            message=finding.explanation,
            places=places,
            follows=self._layout.suction_at([leader.where]),
            finding=finding.id,
            marks=told,
        )
        return Update(condition, worse)

    def _end(self, key: str, why: str) -> Update:
        self._missed.pop(key, None)
        self._said[key] = replace(self._said[key], active=False, message=why)
        return Update(self._said[key])


def _size(candidate: Candidate) -> tuple[float, str]:
    for size, measure in ((candidate.size_m3_s, Measure.FLOW), (candidate.size_pa, Measure.PRESSURE)):
        if size is not None:
            return abs(size), amount_text(size, display_unit(measure))
    return 0.0, ""
