"""Registers into numbers, and a profile into the few requests that fetch them."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from gateway.modbus.framing import Read
from plant.site.profiles import BIT_FUNCTIONS, ByteOrder, Point, Profile, ReadFunction, Value, ValueType

_FORMATS: dict[ValueType, str] = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
# An error code such as -1e17 is not exact in a float32.
_FLOAT32_TOLERANCE = 2e-7


class Decoded(NamedTuple):
    """`value` is NaN if it is no measurement, and `fault` then says why."""

    value: float
    fault: str = ""
    uncertain: bool = False


def unpack(data: bytes, value_type: ValueType, order: ByteOrder) -> float:
    """
    >>> unpack(bytes.fromhex("0000 3FC0"), "float32", "CDAB")
    1.5
    """
    if order in ("BADC", "CDAB"):
        swapped = bytearray(data)
        swapped[::2], swapped[1::2] = data[1::2], data[::2]
        data = bytes(swapped)
    if order in ("DCBA", "CDAB"):
        data = data[::-1]
    number: float = struct.unpack(_FORMATS[value_type], data)[0]
    return number


def is_error_code(raw: float, codes: tuple[float, ...]) -> bool:
    if not codes or abs(raw) < _least_size(codes):
        return False
    tolerance = _FLOAT32_TOLERANCE if isinstance(raw, float) else 0.0
    return any(abs(raw - code) <= tolerance * abs(code) for code in codes)


@cache
def _least_size(codes: tuple[float, ...]) -> float:
    return min(map(abs, codes)) * (1 - _FLOAT32_TOLERANCE)


def decode(profile: Profile, value: Value, data: bytes) -> Decoded:
    """`data` are the value's own registers."""
    raw = unpack(data, value.type, profile.order_of(value))
    if isinstance(value, Point) and value.bit is not None:
        raw = int(raw) >> value.bit & 1
    elif not math.isfinite(raw):
        return Decoded(math.nan, "not a number")
    elif is_error_code(raw, profile.errors_of(value)):
        return Decoded(math.nan, f"error code {raw:g}")
    return Decoded(raw * value.scale + value.offset)


class _Span(NamedTuple):
    function: ReadFunction
    start: int
    end: int


@dataclass(frozen=True, slots=True)
class _Place:
    request: int
    offset: int  # in addresses, from the request's first


class ReadPlan:
    """The requests that fetch some of a profile's values, and where in the replies each then lies.

    `max_gap` is how many unwanted addresses one request may span; None gives each value a request of its own.
    """

    def __init__(self, profile: Profile, values: Mapping[str, Value], unit_id: int, max_gap: int | None) -> None:
        self._profile = profile
        spans = {name: _spans(profile, value) for name, value in values.items()}
        self.reads: list[Read] = []
        places: dict[_Span, _Place] = {}
        for span in sorted({span for own in spans.values() for span in own}):
            last = self.reads[-1] if self.reads else None
            if (
                last is not None
                and max_gap is not None
                and span.function == last.function
                and span.start - (last.address + last.length) <= max_gap
                and span.end - last.address <= profile.max_registers
            ):
                self.reads[-1] = last._replace(length=max(last.length, span.end - last.address))
            else:
                self.reads.append(Read(unit_id, span.function, span.start, span.end - span.start))
            places[span] = _Place(len(self.reads) - 1, span.start - self.reads[-1].address)
        self._values = [(name, value, [places[span] for span in spans[name]]) for name, value in values.items()]

    def decode(self, replies: Sequence[bytes | None]) -> dict[str, Decoded]:
        """`replies` holds the data of each of `reads`, or None for one that the device refused."""
        return {name: self._decode(value, places, replies) for name, value, places in self._values}

    def _decode(self, value: Value, places: list[_Place], replies: Sequence[bytes | None]) -> Decoded:
        data, status = replies[places[0].request], replies[places[-1].request]
        if data is None or status is None:
            return Decoded(math.nan, "the device refuses its address")
        offset = places[0].offset
        if self.reads[places[0].request].function in BIT_FUNCTIONS:
            return Decoded((data[offset // 8] >> offset % 8 & 1) * value.scale + value.offset)
        decoded = decode(self._profile, value, data[2 * offset : 2 * (offset + value.registers)])
        if len(places) == 1 or decoded.fault:
            return decoded
        at = 2 * places[1].offset
        word = int(unpack(status[at : at + 2], "uint16", self._profile.order_of(value)))
        if word and isinstance(value, Point) and value.status:
            if raised := [bit for bit in value.status.bad_bits if word >> bit & 1]:
                return Decoded(math.nan, f"status bit {raised[0]} is set")
            return decoded._replace(uncertain=any(word >> bit & 1 for bit in value.status.uncertain_bits))
        return decoded


def _spans(profile: Profile, value: Value) -> list[_Span]:
    """The value's addresses, then those of its status word if it has one."""
    function = profile.function_of(value)
    spans = [_Span(function, value.address, value.address + profile.width_of(value))]
    if isinstance(value, Point) and value.status:
        spans.append(_Span(function, value.status.address, value.status.address + 1))
    return spans
