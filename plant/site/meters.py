"""Orifice meters, and how totals are kept."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from plant.site.base import Entry, Name, NotNegative, Positive, Section, unknown_name

if TYPE_CHECKING:
    from plant.site.model import Site


class Orifice(Entry):
    at: Name
    pipe_bore_mm: Positive
    bore_mm: Positive
    taps: Literal["corner", "flange", "d_and_d2"] = "corner"
    cutoff_kpa: NotNegative = 0
    pressure: Name
    temperature: Name | None = None
    differential: Name
    controller_flow: Name | None = None  # the controller's own result from the same transmitters


class Metering(Section):
    pass


def meter_problems(site: "Site") -> Iterator[str]:
    carriers = dict.fromkeys(entry.id for entry in (*site.sources, *site.offtakes, *site.pipes))
    for orifice in site.orifices:
        yield from unknown_name(f"orifices {orifice.id!r}, at", "source, offtake or pipe", orifice.at, carriers)
