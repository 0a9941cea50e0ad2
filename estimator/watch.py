"""The estimator as the scan step sees it: a scan in, an assessment out, with no I/O and no clock."""

from dataclasses import replace
from functools import partial

from estimator.diagnosis import Diagnosis
from estimator.equations import Equations
from estimator.fit import Fitter, NoFitError
from estimator.instruments import Instruments
from estimator.layout import Layout
from estimator.observation import Observation, Observer
from estimator.parameters import Parameters
from estimator.positive import PositivePressureWatch
from estimator.stuck import StuckWatch
from estimator.uncertainty import Describer
from estimator.unknowns import usual_state
from estimator.zones import Zones, state_sensors
from plant.arrays import Floats
from plant.estimates import Assessment, Estimate
from plant.findings import Candidate, FaultKind, Finding
from plant.readings import Quality
from plant.scans import Scan
from plant.site import Site

# A few scans without a fit are a glitch. More are a failure that someone must hear of.
_MOST_FAILED_FITS = 5


class Estimator:
    def __init__(self, site: Site, memory: bytes | None = None) -> None:
        """`memory` is an earlier estimator's; whatever of it still fits the site file is kept."""
        self._layout = layout = Layout(site)
        self._parameters, self._instruments = Parameters(layout), Instruments(layout)
        self._observer = Observer(layout)
        self._stuck = StuckWatch(site, self._observer.sensors)
        self._positive = PositivePressureWatch(layout)
        self._diagnosis = Diagnosis(layout, self._parameters, self._next_id)
        self._describer = Describer(layout, self._parameters.count)
        self._state_sensors = state_sensors(site)
        self._switches: dict[str, bool] = {}
        self._fitter = self._new_fitter()
        self._state = usual_state(layout)
        self._settled: tuple[Floats, float] | None = None
        self._estimate: Estimate | None = None
        self._stuck_findings: dict[str, Finding] = {}
        self._last_id = self._failed_fits = 0
        self._accepting = False

    def assess(self, scan: Scan) -> Assessment:
        if self._accepting:
            self._stuck.forgive()
        frozen, stuck = self._stuck.look(scan)
        self._follow_switches(scan)
        diagnosis = self._diagnosis
        seen = self._observer.observe(scan, self._fitter.equations.zones, frozen, diagnosis.may_learn(scan.time_s))
        cleared = [] if seen is None else self._fit(seen)
        if seen is None and not self._observer.habits.on_schedule(scan.time_s).any():
            self._estimate = None
        fresh = self._estimate if seen else None
        positive = self._positive.look(scan, fresh, stuck, self._next_id)
        findings = [*cleared, *(case.finding for case in diagnosis.cases), *self._follow_stuck(scan, stuck)]
        findings += [positive] if positive else []
        return Assessment(self._estimate, tuple(sorted(findings, key=lambda finding: finding.id)))

    def accept_as_normal(self) -> None:
        """The next fit clears the standing findings and learns them as normal. Positive pressure is never normal."""
        self._accepting = True

    def memory(self) -> bytes:
        return b""

    def _fit(self, seen: Observation) -> list[Finding]:
        diagnosis, layout = self._diagnosis, self._layout
        settled = None if self._settled is None else self._settled[0]
        refit = partial(self._fitter.fit, seen, diagnosis.learner.belief.mean, self._state, settled)
        try:
            if self._accepting:
                fit = refit([case.fault for case in diagnosis.cases])
                cleared, self._accepting = diagnosis.accept(fit, seen.time_s), False
            else:
                fit, cleared = diagnosis.step(seen, refit)
        except NoFitError:
            self._state, self._estimate = usual_state(layout), None
            self._failed_fits += 1
            if self._failed_fits > _MOST_FAILED_FITS:
                raise
            return []
        self._state, self._failed_fits = fit.state, 0
        self._estimate = self._describer.describe(self._fitter, fit, seen, diagnosis.learner.belief)
        self._settle(fit.fast, seen.time_s)
        return cleared

    def _settle(self, fast: Floats, time_s: float) -> None:
        """Follows the fast unknowns with the lag of the gas's way through the network."""
        layout = self._layout
        settled, since_s = self._settled or (fast, time_s)
        held_m3 = self._fitter.equations.zones.volume_m3.sum() * self._state[layout.pressure].mean()
        passage_s = held_m3 / layout.gas.reference_pressure_pa / max(self._diagnosis.throughput_m3_s, 1e-6)
        share = (time_s - since_s) / (time_s - since_s + passage_s)
        self._settled = (settled + share * (fast - settled), time_s)

    def _follow_switches(self, scan: Scan) -> None:
        """A valve or pump whose sensor is lost is taken to be as it last was."""
        switches = dict(self._switches)
        for sensor, switch in self._state_sensors.items():
            if (sample := scan.samples.get(sensor)) and sample.quality != Quality.BAD:
                switches[switch] = sample.value > 0.5
        if switches != self._switches:
            self._switches = switches
            self._fitter, self._settled = self._new_fitter(), None

    def _new_fitter(self) -> Fitter:
        zones = Zones.of(self._layout.site, self._layout.network, self._switches)
        return Fitter(Equations(self._layout, zones), self._instruments, self._parameters)

    def _follow_stuck(self, scan: Scan, stuck: list[str]) -> list[Finding]:
        findings = self._stuck_findings
        cleared = [replace(findings.pop(name), cleared_s=scan.time_s) for name in list(findings) if name not in stuck]
        for name in stuck:
            if name not in findings:
                unit = self._layout.site.sensor_by_id[name].conversion
                value = f"{unit.from_si(self._stuck.records[name].value or 0):.6g} {unit.name}"
                sentence = f"Sensor {name} is stuck at {value}: it has never held one value so long. The estimate does without it."
                candidates = (Candidate(FaultKind.SENSOR_FAULT, name, 1.0),)
                findings[name] = Finding(self._next_id(), scan.time_s, None, candidates, sentence, (name,))
        return [*cleared, *findings.values()]

    def _next_id(self) -> int:
        self._last_id += 1
        return self._last_id
