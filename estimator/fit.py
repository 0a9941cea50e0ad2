"""Fits the fast unknowns to one scan: Gauss-Newton on the readings, with the network's equations held."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from estimator.equations import Equations, Linearised
from estimator.evidence import Evidence
from estimator.instruments import Instruments
from estimator.layout import Layout
from estimator.observation import Observation
from estimator.parameters import Background, Parameters
from estimator.unknowns import Unknowns
from plant.arrays import Floats

_MOST_ITERATIONS = 20
_UNDAMPED_ITERATIONS = 8
_LEAST_PRESSURE_PA = 1e3
# Below this share of the flow scale, gas stands at a methane sensor and tells nothing of what flows.
_STAGNANT_FLOW = 0.005


class Fault(NamedTuple):
    """A fault in the model. Its size is fitted at each scan, like any fast unknown."""

    column: int
    size: float
    shift: float = 0.0  # how far a leak lies from its pipe's middle towards the `from` end, in pipe lengths

    def signature(self, layout: Layout, by_column: Floats, lever_pa_s_m3: Floats) -> Floats:
        if not self.shift:
            return np.asarray(by_column[self.column])
        drop = by_column[layout.drop_columns.start + self.column]
        return np.asarray(by_column[self.column] + self.shift * lever_pa_s_m3[self.column] * drop)


class NoFitError(Exception):
    """The readings led the iteration away from any state that the network can have."""


@dataclass(frozen=True, slots=True)
class Fit:
    state: Floats
    fast: Floats
    faults: tuple[Fault, ...]
    linearised: Linearised
    background: Background
    resistance: Floats
    air_ratio: Floats
    weight: Floats  # one over each row's noise; zero for a row that is left out
    by_free: Floats  # the weighted rows' response to each fast unknown, then to each fault
    by_column: Floats  # and to each column
    free_sigma: Floats  # the prior's
    as_faults: Any
    misfit: Floats  # weighted residuals of the network without the faults
    evidence: Evidence

    def signatures(self, layout: Layout) -> Floats:
        lever = self.linearised.lever_pa_s_m3
        found = [fault.signature(layout, self.evidence.faults, lever) for fault in self.faults]
        return np.reshape(found, (len(found), layout.row_count))


class Fitter:
    def __init__(self, equations: Equations, instruments: Instruments, parameters: Parameters) -> None:
        self.layout, self.equations = equations.layout, equations
        self.unknowns = Unknowns(equations)
        self._instruments, self._parameters = instruments, parameters

    def fit(
        self, seen: Observation, slow: Floats, start: Floats, settled: Floats | None, faults: Sequence[Fault] = ()
    ) -> Fit:
        """Starts from the state `start`. `settled` is the fast unknowns as the methane in the line still shows them."""
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                return self._iterate(seen, slow, start.copy(), settled, tuple(faults))
        except (FloatingPointError, np.linalg.LinAlgError, RuntimeError) as error:  # the last is SuperLU's "singular"
            raise NoFitError from error

    def _iterate(
        self, seen: Observation, slow: Floats, state: Floats, settled: Floats | None, faults: tuple[Fault, ...]
    ) -> Fit:
        layout, parameters, unknowns, equations = self.layout, self._parameters, self.unknowns, self.equations
        resistance, air_ratio = parameters.resistance_factor(slow), parameters.air_ratio(slow)
        gain, fast_count = 1 + slow[parameters.gain], len(unknowns.slots)
        centre = np.concatenate([unknowns.centre(state), [fault.size for fault in faults]])
        free = np.concatenate([state[unknowns.slots], centre[fast_count:]])
        free[unknowns.throttles] = 0
        widths = [unknowns.fault_sigma(fault.column) for fault in faults]
        weight_pa = lever = np.zeros(layout.pipe_count)
        for iteration in range(_MOST_ITERATIONS):
            background = parameters.background(slow, state[layout.pressure] - state[layout.barometer] * air_ratio)
            linearised = equations.linearise(self._with_inputs(state, free, faults, background), resistance)
            weight_pa, lever = linearised.weight_pa, linearised.lever_pa_s_m3
            # These are small and linear, so they join the imbalance and need no second pass over the pipes.
            extra = self._columns(faults, free[fast_count:], lever, shifts_only=True)
            extra[layout.drop_columns] += slow[parameters.gas_weight] * weight_pa
            imbalance = linearised.imbalance.copy()
            imbalance[: layout.pipe_count] -= extra[layout.drop_columns] * equations.zones.open_pipes

            readings, derivatives = self._instruments.read(state, air_ratio)
            adjoint = linearised.factors.solve(derivatives, trans="T") * gain
            by_input = adjoint[equations.count :]
            by_column = np.concatenate([by_input[-2 * layout.pipe_count :], np.eye(layout.row_count)])
            by_column[layout.leak_columns] *= layout.leak_sign
            by_free = np.concatenate(
                [by_input[unknowns.inputs], *([fault.signature(layout, by_column, lever)] for fault in faults)]
            )
            expected = gain * readings + slow[parameters.offset] * seen.zero + extra[layout.offset_columns]
            residual = seen.value - expected + imbalance @ adjoint[: equations.count] + (free - centre) @ by_free
            weight = self._weights(seen, state, linearised, by_free[:fast_count], free[:fast_count], settled)
            sigma = np.concatenate([unknowns.sigma(state), widths])
            by_free *= weight
            residual *= weight
            step = centre + solve_normal(by_free, sigma, by_free @ residual) - free
            change = self.respond(
                linearised, step[:fast_count], self._columns(faults, step[fast_count:], lever), imbalance
            )
            done = iteration == _MOST_ITERATIONS - 1 or self._is_small(state, change, linearised)
            share = min(1.0, 0.5 / max(float(np.max(-change[layout.pressure] / state[layout.pressure])), 1e-9))
            share *= 1.0 if done or iteration < _UNDAMPED_ITERATIONS else 0.5
            state, free = state + share * change, free + share * step
            state[layout.pressure] = np.maximum(state[layout.pressure], _LEAST_PRESSURE_PA)
            state[layout.methane] = np.clip(state[layout.methane], -0.05, 1.05)
            if done:
                break

        by_column *= weight
        by_fast, by_fault = by_free[:fast_count], by_free[fast_count:]
        projector = np.diag((weight > 0) * 1.0) - by_fast.T @ solve_normal(by_fast, sigma[:fast_count], by_fast)
        misfit = projector @ (residual + centre[fast_count:] @ by_fault)
        air_pa = (
            self._instruments.air_factor
            * (state[layout.barometer] * air_ratio * np.log(layout.air_ratio))[self._instruments.node]
        )
        loss_pa = linearised.friction_pa + linearised.fittings_pa
        as_faults = parameters.as_faults(
            background, loss_pa, weight_pa, seen.zero, readings + change @ derivatives, air_pa
        )
        signatures = by_column @ projector
        by_slow = as_faults @ signatures
        # A resistance below its floor is not in the model, so it must not be in the evidence either.
        used = slow.copy()
        used[parameters.resistance] = resistance - 1
        pack = projector[layout.balance_rows] * (seen.pack_noise_m3_s * weight[layout.balance_rows])[:, None]
        return Fit(
            state=state,
            fast=free[:fast_count],
            faults=tuple(
                fault._replace(size=float(size)) for fault, size in zip(faults, free[fast_count:], strict=True)
            ),
            linearised=linearised,
            background=background,
            resistance=resistance,
            air_ratio=air_ratio,
            weight=weight,
            by_free=by_free,
            by_column=by_column,
            free_sigma=sigma,
            as_faults=as_faults,
            misfit=misfit,
            evidence=Evidence(misfit + used @ by_slow, projector, by_slow, signatures, pack, pack),
        )

    def respond(self, linearised: Linearised, fast: Floats, columns: Floats, imbalance: Floats | None = None) -> Floats:
        """The change of state from changes in the fast unknowns and the columns; of several, if they are matrices."""
        layout, count = self.layout, self.equations.count
        pushes = np.zeros((layout.state_size, *fast.shape[1:]))
        if imbalance is not None:
            pushes[:count] = -imbalance
        pushes[layout.leak] = layout.leak_sign * columns[layout.leak_columns]
        pushes[layout.drop] = columns[layout.drop_columns]
        pushes[count + self.unknowns.inputs] += fast
        return np.asarray(linearised.factors.solve(pushes))

    def _columns(self, faults: Sequence[Fault], sizes: Floats, lever: Floats, shifts_only: bool = False) -> Floats:
        """The faults as a vector of columns; with `shifts_only`, just the part that the state does not hold."""
        columns = np.zeros(self.layout.column_count)
        for fault, size in zip(faults, sizes, strict=True):
            if not shifts_only or fault.column >= self.layout.offset_columns.start:
                columns[fault.column] += size
            if fault.shift:
                columns[self.layout.drop_columns.start + fault.column] += fault.shift * lever[fault.column] * size
        return columns

    def _with_inputs(self, state: Floats, free: Floats, faults: Sequence[Fault], background: Background) -> Floats:
        layout, fast_count = self.layout, len(self.unknowns.slots)
        columns = self._columns(faults, free[fast_count:], np.zeros(layout.pipe_count))
        state[layout.drop] = 0
        state[self.unknowns.slots] = free[:fast_count]
        state[layout.drop] += columns[layout.drop_columns]
        leak_m3_s = background.learned_m3_s + columns[layout.leak_columns]
        state[layout.leak] = layout.leak_sign * leak_m3_s * self.equations.zones.open_pipes
        return state

    def _weights(
        self, seen: Observation, state: Floats, at: Linearised, by_fast: Floats, fast: Floats, settled: Floats | None
    ) -> Floats:
        sigma, rows = seen.sigma.copy(), self._instruments.mixed_rows
        if settled is not None:
            # A change at the sources that is still on its way to the sensor is no fault.
            on_its_way = np.abs((fast - settled) @ by_fast[:, rows])
            sigma[rows] = np.maximum(sigma[rows], 2 * on_its_way - 4 * np.minimum(sigma[rows], 1))
        passing_m3_s = self._instruments.passing_m3_s(state, at.node_inflow_m3_s)
        sigma[rows[passing_m3_s < _STAGNANT_FLOW * self.layout.flow_scale_m3_s]] = np.inf
        return 1 / sigma

    def _is_small(self, state: Floats, change: Floats, at: Linearised) -> bool:
        """Whether the step's second-order terms lie well below any sensor's noise."""
        layout = self.layout
        little_m3_s = _STAGNANT_FLOW * layout.flow_scale_m3_s
        flowing = at.node_inflow_m3_s > little_m3_s
        return bool(
            np.all(np.abs(change[layout.flow]) < 0.05 * np.abs(state[layout.flow]) + little_m3_s / 2)
            and np.all(np.abs(change[layout.pressure]) < 0.01 * state[layout.pressure])
            and np.all(np.abs(change[layout.methane][flowing]) < 0.02)
        )


def solve_normal(responses: Floats, prior_sigma: Floats, right: Floats) -> Floats:
    """Solves the normal equations of unknowns with these weighted responses and this prior."""
    normal = responses @ responses.T
    normal.flat[:: len(normal) + 1] = normal.diagonal() * (1 + 1e-13) + prior_sigma**-2
    _, solution, failed = dposv(normal, right)
    if failed:
        raise np.linalg.LinAlgError
    return np.asarray(solution)
