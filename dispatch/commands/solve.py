"""`firedamp solve`: a network's steady state, as it is or with changes."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args

from dispatch.output import add_json_option, print_json, print_table
from planning.changes import Change, Verb, changed
from planning.steady_document import steady_document
from plant.errors import FiredampError
from plant.friction import FrictionLaw
from plant.site import Site, load_site
from plant.solver import solve

_CHANGES: dict[Verb, tuple[str, str]] = {
    "close": ("ID", "close a valve or pipe, stop a pump, shut in a source or offtake"),
    "open": ("ID", "open a valve, or all in a pipe; start a pump"),
    "set": ("ID.KEY=VALUE", "set a key of the site file, as in 'main-*.material=fibreglass'"),
    "add": ("KIND KEY=VALUE", "add a node, pipe, pump, valve, source or offtake"),
    "double": ("PIPE", "lay a second line like it, called PIPE-2"),
    "remove": ("ID", "take an entry away"),
}


class _Column(NamedTuple):
    key: str
    header: str
    decimals: int
    compared: bool = False
    sign: int = 1


_FLOW = _Column("flow_m3_h", "flow m3/h", 1, compared=True)
_METHANE = _Column("methane_pct", "CH4 %", 1)
_ENDS = (_FLOW, _METHANE, _Column("methane_m3_h", "CH4 m3/h", 1, compared=True))
_PIPES = (_FLOW, _Column("speed_m_s", "speed m/s", 1), _METHANE, _Column("drop_kpa", "drop kPa", 3, compared=True))
_PUMPS = (
    _FLOW,
    _Column("inlet_m3_h", "at inlet m3/h", 1),
    _Column("rise_kpa", "rise kPa", 2),
    _Column("power_kw", "power kW", 1, compared=True),
)


class _AddChange(argparse.Action):
    """Keeps changes of all kinds in the order in which they were typed."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, words: Any, option_string: Any = None) -> None:
        namespace.changes = [*namespace.changes, Change(self.const, words)]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE", help="the site file")
    parser.add_argument("--friction", choices=get_args(FrictionLaw), help="in place of the site file's friction law")
    add_json_option(parser)
    group = parser.add_argument_group("changes to try", "Made in the order given. The file is not touched.")
    add = partial(group.add_argument, action=_AddChange, dest="changes", default=[])
    for verb, (metavar, summary) in _CHANGES.items():
        words = tuple(metavar.split())
        add(f"--{verb}", const=verb, nargs="+" if len(words) > 1 else 1, metavar=words, help=summary)


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    if args.friction:
        site = site.model_copy(update={"friction": args.friction})
    tried = changed(site, args.changes, str(args.site)) if args.changes else site
    try:
        document = steady_document(tried, solve(tried))
    except FiredampError as error:
        error.args = (f"{args.site}{', as changed' if args.changes else ''}: {error}",)
        raise
    if args.changes:
        document["before"] = None
        with suppress(FiredampError):  # the changes may be what makes the network solvable
            document["before"] = steady_document(site, solve(site))
    if args.json:
        print_json(document)
    else:
        _print_tables(tried, document)


def _print_tables(site: Site, document: dict[str, Any]) -> None:
    vacuum = site.regime == "vacuum"
    gauge = _Column("gauge_kpa", "vacuum kPa" if vacuum else "gauge kPa", 3, compared=True, sign=-1 if vacuum else 1)
    nodes = (_Column("pressure_kpa", "absolute kPa", 3), gauge, _METHANE)
    for section, columns in {
        "nodes": nodes,
        "pipes": _PIPES,
        "pumps": _PUMPS,
        "sources": _ENDS,
        "offtakes": _ENDS,
    }.items():
        before = document["before"][section] if document.get("before") else None
        _print_section(section.capitalize(), document[section], columns, before)
    losses = {name: pipe["losses_kpa"] for name, pipe in document["pipes"].items()}
    causes = dict.fromkeys(cause for row in losses.values() for cause, kpa in row.items() if kpa)
    _print_section("Drop by cause, kPa", losses if causes else {}, [_Column(cause, cause, 3) for cause in causes], None)
    for name, pipe in document["pipes"].items():
        if pipe["state"] != "open":
            print(f"{name} is {pipe['state']}.")
    for caution in document["cautions"]:
        print(f"Caution: {caution}")


def _print_section(title: str, rows: dict[str, Any], columns: Sequence[_Column], before: dict[str, Any] | None) -> None:
    headers, cells = [""], [[name] for name in rows]
    for column in columns:
        shown = {column.header: rows} | ({"before": before} if before is not None and column.compared else {})
        for header, values in shown.items():
            headers.append(header)
            for row in cells:
                value = values.get(row[0], {}).get(column.key)
                row.append("-" if value is None else f"{column.sign * value:z.{column.decimals}f}")
    if rows:
        print_table(title, headers, cells)
