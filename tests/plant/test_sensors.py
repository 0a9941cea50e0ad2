import math

import pytest

from plant.errors import InputError
from plant.readings import Quality
from plant.site.sensors import Sensor
from tests.support.tables import drainage_site


def sensor(measures="pressure", **keys):
    return Sensor(id="s", measures=measures, at="A", **keys)


def test_a_reading_is_in_si():
    assert sensor(unit="bar").reading(5.0, 6.5) == ("s", 5.0, 650_000, Quality.GOOD)
    assert sensor("temperature").reading(5.0, 20).value == pytest.approx(293.15)


def test_a_span_takes_no_offset():
    assert sensor("temperature", range=(-50, 50)).span_si == 100


@pytest.mark.parametrize(
    ("measures", "value", "quality"),
    [
        ("pressure", 50, Quality.GOOD),
        ("pressure", 100, Quality.SATURATED),
        ("pressure", 105, Quality.SATURATED),
        ("pressure", 105.1, Quality.BAD),
        ("pressure", 0, Quality.SATURATED),
        ("pressure", -5.1, Quality.BAD),
        ("pressure", math.nan, Quality.BAD),
        ("pressure", math.inf, Quality.BAD),
        ("flow", 0, Quality.GOOD),
        ("differential_pressure", -1, Quality.GOOD),
        ("flow", 100, Quality.SATURATED),
        ("battery", 100, Quality.GOOD),
    ],
)
def test_a_value_is_judged_against_the_range(measures, value, quality):
    reading = sensor(measures, range=(0, 100)).reading(0.0, value)
    assert reading.quality == quality
    assert math.isnan(reading.value) == (quality == Quality.BAD)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"range": [10, 0]}, "is empty"),
        ({"accuracy_pct_of_span": 1}, "needs a span"),
        ({"at": "nowhere"}, "unknown node, source, offtake or pipe 'nowhere'"),
        ({"measures": "flow"}, "unknown source, offtake or pipe 'A'"),
        ({"measures": "state"}, "unknown valve or pump 'A'"),
    ],
)
def test_a_sensor_that_cannot_be(keys, message):
    with pytest.raises(InputError, match=f"sensors 's'.*{message}"):
        drainage_site(sensors=[{"id": "s", "measures": "pressure", "at": "A"} | keys])
