"""InfluxDB's line protocol, in the subset that versions 1, 2 and 3 all read alike."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

# No version can carry a line break, and a lone surrogate is not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]")
# The versions disagree on whether such a backslash escapes what follows, so it could end a tag or a line early.
_AMBIGUOUS_BACKSLASH = re.compile(r'\\(?=[\\,= "]|$)')
_FULLWIDTH_BACKSLASH = "\uff3c"
_DELIMITER = re.compile(r"[,= ]")
_MOST_TEXT_CHARACTERS = 16_000  # a string field may hold 64 kB


class Point(NamedTuple):
    """Every number is written as a float, so that a field never changes its type.

    An empty tag is left out, and so is a field that is None or not finite. A tag and a field may not share a name.
    """

    measurement: str
    tags: Mapping[str, str]
    fields: Mapping[str, float | bool | str | None]
    time_s: float


def encode(point: Point, site_id: str) -> str | None:
    """One line with the time in nanoseconds, or None if no field has a value.

    >>> encode(Point("flow", {"meter": "well 1"}, {"m3_h": 7, "heat": None}, 1.5), "east")
    'flow,meter=well\\\\ 1,site=east m3_h=7.0 1500000000'
    """
    measurement, tags, fields, time_s = point
    written = [f"{_name(key)}={text}" for key, value in fields.items() if (text := _field(value)) is not None]
    if not written:
        return None
    return f"{_series(measurement, site_id, *tags.items())} {','.join(written)} {round(time_s * 1e6) * 1000}"


@lru_cache(maxsize=1 << 15)
def _series(measurement: str, site_id: str, *tags: tuple[str, str]) -> str:
    pairs = sorted((dict(tags) | {"site": site_id}).items())
    return ",".join([_name(measurement), *(f"{_name(key)}={_name(value)}" for key, value in pairs if value)])


@lru_cache(maxsize=1 << 10)
def _name(text: str) -> str:
    plain = _AMBIGUOUS_BACKSLASH.sub(_FULLWIDTH_BACKSLASH, _UNPRINTABLE.sub(" ", text))
    return _DELIMITER.sub(r"\\\g<0>", plain)


def _field(value: float | bool | str | None) -> str | None:
    if value is None:
        return None
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str):
        plain = _UNPRINTABLE.sub(" ", value[:_MOST_TEXT_CHARACTERS])
        return '"' + plain.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return repr(float(value)) if math.isfinite(value) else None
