"""Tables of measured points: what a pump moves, and what a borehole or well gives."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, Self

from pydantic import model_validator

from plant.site.base import NotNegative, Positive, Section


class PumpCurve(Section):
    """`flow_m3_h` is the actual volume drawn in at the inlet, as data sheets give it."""

    rise_kpa: tuple[NotNegative, ...]
    flow_m3_h: tuple[NotNegative, ...]
    power_kw: tuple[NotNegative, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_table("rise_kpa", self.rise_kpa, 2, flow_m3_h=self.flow_m3_h, power_kw=self.power_kw)
        if any(later >= earlier for earlier, later in pairwise(self.flow_m3_h)):
            raise ValueError("flow_m3_h must fall as rise_kpa grows; give only the stable part of the curve")
        return self


class Characteristic(Section):
    """A source's flow against the vacuum, or the absolute pressure, at its node. `form` is fitted to the points."""

    form: Literal["linear", "root", "parabola"] = "parabola"
    vacuum_kpa: tuple[NotNegative, ...] | None = None
    pressure_kpa: tuple[Positive, ...] | None = None
    flow_m3_h: tuple[NotNegative, ...]
    methane_m3_h: tuple[NotNegative, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.vacuum_kpa is None) == (self.pressure_kpa is None):
            raise ValueError("give the points either as vacuum_kpa or as pressure_kpa")
        if self.form == "root" and self.vacuum_kpa is None:
            raise ValueError("the root form needs vacuum_kpa; with pressure_kpa use linear or parabola")
        name = "pressure_kpa" if self.vacuum_kpa is None else "vacuum_kpa"
        points = self.vacuum_kpa or self.pressure_kpa or ()
        if self.form == "parabola" and len(points) == 2:
            raise ValueError('a parabola needs 3 points; add one, or set form = "linear"')
        _check_table(name, points, 2, flow_m3_h=self.flow_m3_h, methane_m3_h=self.methane_m3_h)
        draw = self.draw_pa
        mean_pa = sum(draw) / len(draw)
        if sum((pa - mean_pa) * (flow - self.flow_m3_h[0]) for pa, flow in zip(draw, self.flow_m3_h, strict=True)) <= 0:
            raise ValueError("flow_m3_h must grow as the pressure falls; for a steady source give one flow_m3_h")
        if any(methane > flow for methane, flow in zip(self.methane_m3_h or (), self.flow_m3_h, strict=False)):
            raise ValueError("methane_m3_h exceeds flow_m3_h; flow_m3_h is the whole mixture")
        return self

    @property
    def draw_pa(self) -> list[float]:
        """The points on a scale that grows with suction: the vacuum, or minus the absolute pressure."""
        return [1e3 * kpa for kpa in self.vacuum_kpa or ()] + [-1e3 * kpa for kpa in self.pressure_kpa or ()]


def _check_table(name: str, points: Sequence[float], least: int, **columns: Sequence[float] | None) -> None:
    if len(points) < least:
        raise ValueError(f"{name} has {len(points)} of the {least} points that a curve needs; add more")
    if any(later <= earlier for earlier, later in pairwise(points)):
        raise ValueError(f"{name} must ascend; sort the points and drop repeats")
    for column, values in columns.items():
        if values is not None and len(values) != len(points):
            raise ValueError(f"{column} has {len(values)} values and {name} has {len(points)}; give one for each point")
