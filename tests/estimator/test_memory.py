"""Restarts, edits of the site file, and accepting a new normal."""

import pytest

from plant.site import parse_site
from simulators.faults import Leak, OffsetSensor, PositivePressure, Rupture, StuckSensor, WaterPlug
from tests.support.examples import example, example_data
from tests.support.watching import Watched, leader

SMALL_PLUG = WaterPlug("east-1", 0.7)


def edited():
    """The entries in another order, one pipe's wall corrected, and one sensor gone."""
    data = example_data("underground")
    pipes = [each | {"roughness_mm": 0.5} if each["id"] == "west-2" else each for each in reversed(data["pipes"])]
    sensors = [each for each in reversed(data["sensors"]) if each["id"] != "N1.vac"]
    return parse_site(data | {"pipes": pipes, "nodes": data["nodes"][::-1], "sensors": sensors, "devices": []})


@pytest.mark.parametrize(
    ("site", "remembers", "found"),
    [(example("underground"), True, True), (edited(), True, True), (example("underground"), False, False)],
    ids=["restart", "edit", "forgotten"],
)
def test_a_small_fault_that_came_while_the_service_was_down_needs_what_was_learned(site, remembers, found):
    watched = Watched(example("underground")).run(150)
    watched.start(site, watched.estimator.memory() if remembers else None)
    watched.plant.inject(SMALL_PLUG)
    assert [leader(finding) for finding in watched.run(40).findings.values()] == [("water_plug", "east-1")] * found


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("underground", Leak("east-2", 100)),
        ("underground", OffsetSensor("E2.vac", -2)),
        ("underground", StuckSensor("E1.q")),
        ("underground", PositivePressure("local-pump", 5)),
        ("surface", Rupture("D-C")),
    ],
    ids=str,
)
def test_a_standing_finding_goes_on_after_a_restart_and_clears_once(name, fault):
    watched = Watched(example(name)).run(100)
    watched.plant.inject(fault)
    (before,) = watched.run(40).standing
    watched.start(watched.site, watched.estimator.memory())
    (after,) = watched.run(30).findings.values()
    assert (after.id, after.raised_s, after.cleared_s, leader(after)) == (
        before.id,
        before.raised_s,
        None,
        leader(before),
    )
    watched.plant.repair()
    watched.scans_until(lambda w: not w.standing, most=100)
    assert len(watched.findings) == 1


@pytest.mark.parametrize("fault", [StuckSensor("N1.vac"), OffsetSensor("N1.vac", 3)], ids=str)
def test_a_finding_on_a_sensor_that_has_left_the_site_file_is_cleared(fault):
    watched = Watched(example("underground")).run(100)
    watched.plant.inject(fault)
    assert watched.run(30).standing
    watched.start(edited(), watched.estimator.memory())
    assert not watched.run(1).standing


@pytest.mark.parametrize(
    "spoil", [lambda m: m[: len(m) // 2], lambda m: b"not memory", lambda m: m.replace(b"header", b"heaser")]
)
def test_damaged_memory_is_logged_and_learning_starts_over(spoil, caplog):
    watched = Watched(example("surface")).run(5)
    watched.start(watched.site, spoil(watched.estimator.memory()))
    assert "learns anew" in caplog.text
    assert watched.run(2).assessment.estimate is not None


@pytest.mark.parametrize(
    ("name", "fault", "next_fault"),
    [
        ("underground", Leak("east-2", 150), Leak("east-2", 80)),
        ("underground", WaterPlug("east-1", 2), WaterPlug("east-1", 1.5)),
        ("underground", OffsetSensor("fork.vac", 2), WaterPlug("west-1", 1)),
        ("surface", WaterPlug("C-B", 5), WaterPlug("C-B", 4)),
    ],
    ids=str,
)
def test_an_accepted_fault_is_the_new_normal_and_the_next_is_still_found(name, fault, next_fault):
    watched = Watched(example(name)).run(100)
    watched.plant.inject(fault)
    assert watched.run(40).standing
    watched.estimator.accept_as_normal()
    assert not watched.run(1).standing
    assert len(watched.run(150).findings) == 1
    watched.plant.inject(next_fault)
    assert [leader(finding)[1] for finding in watched.run(30).standing] == [next_fault.where]


@pytest.mark.parametrize("fault", [Leak("east-2", 150), WaterPlug("east-1", 2)], ids=str)
def test_mending_an_accepted_fault_raises_nothing(fault):
    watched = Watched(example("underground")).run(100)
    watched.plant.inject(fault)
    watched.run(40).estimator.accept_as_normal()
    watched.run(150).plant.repair()
    assert len(watched.run(120).findings) == 1


def test_positive_pressure_cannot_be_accepted():
    watched = Watched(example("underground")).run(20)
    watched.plant.inject(PositivePressure("local-pump", 5))
    watched.run(10).estimator.accept_as_normal()
    assert [leader(finding)[0] for finding in watched.run(10).standing] == ["positive_pressure"]
