"""The exam, through the command line: its targets, the manual's figures, and the alarms of its healthy weeks."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from exam import score

ROOT = Path(__file__).parents[2]
CASES = sorted(path.parent for path in (ROOT / "exam").glob("*/answers.json"))
# Another processor's rounding can move a finding by a scan.
SLACK = {"delay_min": 1.0, "candidates": 0.3, "first_right": 0.05}


def documented():
    rows = re.findall(
        r"^\| `(\w+)` \|[^|]*\| *([\d.]*) *\| *([\d.]*) *\|", (ROOT / "docs/estimator.md").read_text(), re.M
    )
    return {regime: {row[0]: float(row[column]) for row in rows} for regime, column in (("vacuum", 1), ("pressure", 2))}


@pytest.mark.timeout(900)
def test_the_exam():
    tally = score.new_tally()
    command = f"{shlex.quote(str(Path(sys.executable).with_name('firedamp')))} replay"
    for case, document in zip(CASES, score.replay_all(command, CASES), strict=True):
        score.judge_case(case, document["findings"], tally)
        if case.name.endswith("healthy"):
            performance = document["alarm_performance"]
            link_losses = performance["by_kind"].get("no_data", 0)
            assert performance["alarms"] - link_losses <= 7, f"{case.name}: more than one alarm a day"
    assert [len(tally[regime]["detected"]) for regime in ("vacuum", "pressure")] == [28, 22]
    assert score.report(tally) == []
    for regime, stated in documented().items():
        assert score.figures(tally[regime]) == {
            name: pytest.approx(value, abs=SLACK.get(name, 0.02)) for name, value in stated.items()
        }
