"""Score fault findings against an exam's answers; README.md beside this file gives the rules.

usage: python exam/score.py [--command 'firedamp replay'] [-v] CASE_FOLDER...
Runs `COMMAND site.toml recording.csv.gz --json` on each case. Exits 0 when every target is met.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tomllib
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from statistics import mean, median
from typing import Any

Json = dict[str, Any]
Counts = defaultdict[str, list[float]]
Tally = defaultdict[str, Counts]

GRACE_MIN = 45  # a finding may still be raised, or stand, this long after its fault has ended
TARGETS = json.loads((Path(__file__).parent / "targets.json").read_text())


def minutes(stamp: str) -> float:
    return datetime.fromisoformat(stamp).timestamp() / 60


def new_tally() -> Tally:
    return defaultdict(lambda: defaultdict(list))


def replay(command: str, case: Path) -> Json:
    files = [str(case / "site.toml"), str(case / "recording.csv.gz")]
    done = subprocess.run([*shlex.split(command), *files, "--json"], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{case.name}: exit {done.returncode}: {done.stderr.strip()[-150:]}")
    document: Json = json.loads(done.stdout)
    return document


def judge_case(case: Path, findings: list[Json], tally: Tally) -> list[str]:
    site = tomllib.loads((case / "site.toml").read_text())
    return judge(site, json.loads((case / "answers.json").read_text()), findings, tally)


def judge(site: Json, answers: Json, findings: list[Json], tally: Tally) -> list[str]:
    """Adds one case to the tally, and gives a remark for each thing that went wrong."""
    length = {pipe["id"]: pipe["length_m"] for pipe in site["pipes"]}
    counts, left, remarks = tally[site["regime"]], sorted(findings, key=lambda f: minutes(f["raised"])), []
    for fault in answers["faults"]:
        start, end = minutes(fault["start"]), minutes(fault["end"])
        during = [f for f in left if start <= minutes(f["raised"]) <= end + GRACE_MIN]
        left = [f for f in left if f not in during]
        in_time = [f for f in during if minutes(f["raised"]) <= end]
        counts["detected"].append(bool(in_time))
        if not in_time:
            remarks.append(f"missed {fault}")
            continue
        finding = max(in_time, key=lambda f: minutes(f["cleared"] or answers["end"]) - minutes(f["raised"]))
        candidates = [(c["kind"], c["where"]) for c in finding["candidates"]]
        truth, cleared = (fault["kind"], fault["where"]), finding["cleared"]
        counts["delay_min"].append(minutes(in_time[0]["raised"]) - start)
        counts["findings_per_fault"].append(len(during))
        counts["cleared"].append(bool(cleared) and end - 15 <= minutes(cleared) <= end + GRACE_MIN)
        counts["kind_right"].append(candidates[0][0] == fault["kind"])
        counts["covered"].append(truth in candidates)
        counts["first_right"].append(candidates[0] == truth)
        counts["candidates"].append(len(candidates))
        if fault["kind"] in ("leak", "water_plug"):
            walked_m = sum(length.get(where, 0) for where in {where for _, where in candidates})
            counts[f"{fault['kind']}_search_share"].append(walked_m / sum(length.values()))
        for key in {"size_m3_h", "size_kpa"} & set(fault):
            size = next((c.get(key) for c in finding["candidates"] if c["kind"] == fault["kind"]), None)
            counts["size_error"].append(1 if size is None else abs(size / fault[key] - 1))
        if candidates[0] != truth or len(during) > 1:
            remarks.append(f"{fault}: {len(during)} finding(s), {candidates[:4]}")
    remarks += [f"false alarm {finding['raised']} {finding['candidates'][:1]}" for finding in left]
    counts["false"].append(len(left))
    counts["days"].append((minutes(answers["end"]) - minutes(answers["start"])) / 1440)
    return remarks


def figures(counts: Counts) -> dict[str, float]:
    found = {
        name: median(values) if name in ("delay_min", "size_error") else mean(values)
        for name, values in counts.items()
        if name not in ("days", "false") and values
    }
    return found | {"false_per_week": 7 * sum(counts["false"]) / sum(counts["days"])}


def report(tally: Tally) -> list[str]:
    """Prints the figures, and gives those that fall short."""
    short = []
    for regime, counts in tally.items():
        print(f"{regime}: {len(counts['detected'])} faults in {sum(counts['days']):.0f} days")
        for name, value in figures(counts).items():
            sign, bound = TARGETS[regime].get(name, ("", ""))
            met = not sign or (value >= bound if sign == ">=" else value <= bound)
            print(f"  {name:26}{value:8.3f}  {sign} {bound}{'' if met else '  SHORT'}")
            short += [] if met else [f"{regime} {name} {value:.3f}"]
    print("short: " + ", ".join(short) if short else "every target met")
    return short


def replay_all(command: str, cases: Iterable[Path]) -> list[Json]:
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda case: replay(command, case), cases))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--command", default="firedamp replay")
    parser.add_argument("-v", "--verbose", action="store_true")
    args = parser.parse_args()
    cases = [case for case in args.cases if (case / "answers.json").exists()]
    if not cases:
        sys.exit("no case folder given")
    tally = new_tally()
    for case, document in zip(cases, replay_all(args.command, cases), strict=True):
        for remark in judge_case(case, document["findings"], tally):
            if args.verbose:
                print(f"  {case.name}: {remark}")
    return bool(report(tally))


if __name__ == "__main__":
    sys.exit(main())
