"""Totals and entries as tables for people."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from dispatch.metering.register import changes_text
from dispatch.metering.report import FIGURES, FLAG_MEANINGS, Report, figures, flags_in, flags_text
from dispatch.output import print_table
from metering.rollup import balances
from metering.statement import reference_statement
from plant.meter_entries import MeterEntry
from plant.site import Site
from plant.totals import Flag, Period, Total
from plant.wording import local_text

ENTRY_HEADINGS = ("No.", "Meter", "In force from", "Old -> new", "By", "Entered", "Comment")

# A terminal has room for fewer figures than a file, and for shorter headings.
_HEADINGS = {
    "volume_m3": "m3",
    "methane_m3": "CH4 m3",
    "heat_gj": "GJ",
    "mean_pressure_kpa": "kPa",
    "mean_temperature_c": "C",
    "flowing_h": "Flow h",
    "measured_pct": "Meas. %",
    "estimated_pct": "Est. %",
}


def print_totals(site: Site, totals: Sequence[Total]) -> None:
    """The gas days among `totals`, and their balance."""
    days = [total for total in (*totals, *balances(site, totals)) if total.period == Period.DAY]
    if days:
        rows = ([day.meter, _start_text(site, day), *_cells(day), flags_text(day)] for day in days)
        title = f"Totals by gas day, in {reference_statement(site)}"
        print_table(title, ["Meter", "Day", *_HEADINGS.values(), "Flags"], rows)
        _print_flags(flags_in(days))


def print_report(report: Report) -> None:
    site, rows = report.site, []
    by_method = defaultdict(list)
    for section in report.sections:
        for row, status in zip(section.rows, section.statuses(), strict=True):
            revision = status if row.number == 0 else "1" if status == "closed" else f"{row.number}: {status}"
            rows.append([section.meter, _start_text(site, row.total), *_cells(row.total), revision])
            rows[-1].append(flags_text(row.total))
        if len(section.rows) > 1:
            rows.append([section.meter, "sum", *_cells(section.sum), "", flags_text(section.sum)])
        for method in section.methods:
            by_method[method].append(section.meter)
    print(report.title)
    for label, text in report.preamble:
        print(f"  {label}: {text}")
    print_table("", ["Meter", report.period.capitalize(), *_HEADINGS.values(), "Revision", "Flags"], rows)
    print("Methods")
    for method, meters in by_method.items():
        print(f"  {', '.join(meters)}: {method}")
    print()
    _print_flags(report.flags)
    if entries := [entry for section in report.sections for entry in section.entries]:
        print_entries(site, "Entries in force", entries)


def print_entries(site: Site, title: str, entries: Iterable[MeterEntry]) -> None:
    print_table(title, ENTRY_HEADINGS, (entry_cells(site, entry) for entry in entries))


def entry_cells(site: Site, entry: MeterEntry) -> list[str]:
    comment = entry.comment
    if entry.withdrawn_s is not None:
        comment = (
            f"WITHDRAWN {local_text(site.zone, entry.withdrawn_s, 'offset')} by {entry.withdrawn_by}. {comment}".strip()
        )
    effective, entered = (
        local_text(site.zone, entry.effective_s, "offset"),
        local_text(site.zone, entry.entered_s, "offset"),
    )
    return [str(entry.id), entry.meter, effective, changes_text(entry), entry.who, entered, comment]


def _print_flags(flags: Sequence[Flag]) -> None:
    if flags:
        print("Flags", *(f"  {flag}: {FLAG_MEANINGS[flag]}" for flag in flags), "", sep="\n")


def _start_text(site: Site, total: Total) -> str:
    length = {Period.DAY: len("2026-03-02"), Period.MONTH: len("2026-03")}.get(total.period)
    return local_text(site.zone, total.start_s, "offset")[:length]


def _cells(total: Total) -> list[str]:
    return [
        "-" if value is None else f"{value:z.{figure.decimals}f}"
        for figure, value in zip(FIGURES, figures(total), strict=True)
        if figure.key in _HEADINGS
    ]
