"""Times as devices tell them."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

_YEAR_2200_S = 7_258_118_400


def wall_to_utc_s(wall_s: float, zone: ZoneInfo, latest_s: float) -> float:
    """A wall-clock time, counted as if it were UTC, as a true instant.

    The hour that the autumn clock change repeats has two: the later is taken unless it lies after `latest_s`.
    """
    if not 0 <= wall_s < _YEAR_2200_S:
        return wall_s
    wall = datetime.fromtimestamp(wall_s, UTC)
    earlier_s, later_s = (wall.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return later_s if earlier_s < later_s <= latest_s else earlier_s


def duration_text(duration_s: float) -> str:
    """
    >>> duration_text(-7260)
    '2.0 h'
    """
    size_s = abs(duration_s)
    for unit, unit_s, places in (("days", 86400, 0), ("h", 3600, 1), ("min", 60, 0)):
        if size_s >= 2 * unit_s:
            return f"{size_s / unit_s:.{places}f} {unit}"
    return f"{size_s:.0f} s"


def clock_error_text(error_s: float) -> str:
    if abs(error_s) < 2:
        return "its clock is right"
    return f"its clock is {duration_text(error_s)} {'ahead' if error_s > 0 else 'behind'}"
