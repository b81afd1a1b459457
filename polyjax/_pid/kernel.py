"""Many laws, each on plants of its own, simulated together in JAX. It only ranks them.

A vector is a list with an array for each entry, whose axes are the laws and the runs. A run has two phases.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from polyjax._jax_settings import own_settings
from polyjax._pid.field import field_at
from polyjax._pid.gains import Centre, Gains
from polyjax._schedule.job import Job
from polyjax._schedule.kernel import Lanes, commanded, profile_at, times
from polyjax._schedule.trials import Moves
from polyjax._types import AnyArray, Matrix, Stack


class Runs(NamedTuple):
    """The first axes are the laws and the runs. `start` is (x, u), and the others have a row for each phase."""

    start: Stack
    constants: Stack
    loads: Stack
    goals: Stack


class Blocks(NamedTuple):
    """For each phase, block, law and run: the extremes of the job's rows and of the wanted change, the largest error
    in bands, and the plant's state at the end. The rows have the input before its clip.
    """

    lower: AnyArray
    upper: AnyArray
    error: AnyArray
    state: AnyArray


class _Phase(NamedTuple):
    length: AnyArray
    blend: AnyArray
    tail: AnyArray
    constants: AnyArray
    loads: AnyArray
    source: AnyArray
    goal: AnyArray


class _State(NamedTuple):
    x: Lanes
    sent: Lanes  # the latest first
    command: Lanes  # from which the next change is measured
    lags: Lanes
    integral: Lanes


class Simulator:
    """A phase has blocks with the counts of samples `strides`, and a sample has `parts` steps of Heun's method."""

    def __init__(self, job: Job, centre: Centre, reach: Matrix, strides: list[int], parts: int) -> None:
        self._job = job
        self._centre = centre
        self._reach = reach
        self._ends = np.cumsum([0, *strides], dtype=np.int32)
        self._parts = parts
        self._compiled = jax.jit(self._run)

    def __call__(self, gains: Gains, moves: Moves, runs: Runs) -> Blocks:
        by_law = jax.tree.map(lambda part: np.moveaxis(part, 0, -1)[..., None].astype(np.float32), (gains, moves))
        by_run = Runs(*(np.moveaxis(part, (0, 1), (-2, -1)).astype(np.float32) for part in runs))
        with own_settings(x64=False):
            found = Blocks(*map(np.asarray, self._compiled(*by_law, by_run)))
        return Blocks(*(np.moveaxis(part, 2, -1) if part.ndim > 4 else part for part in found))

    def _run(self, gains: Gains, moves: Moves, runs: Runs) -> Blocks:
        job, zero = self._job, 0 * runs.start[0]
        x, before = list(runs.start[: job.n]), list(runs.start[job.n :])
        readings = self._readings(x, runs.constants[0], runs.loads[0])
        outputs = map(jnp.add, times(self._centre.reader, readings), self._centre.outputs)
        sources = jnp.stack([jnp.stack(list(map(jnp.clip, outputs, *self._reach))), runs.goals[0]])
        integral = times(gains.first, [*readings, 1 + zero])
        state = _State(x, before * job.plant.history, before, [zero] * len(gains.smoothing), integral)

        def phase(state: _State, own: _Phase) -> tuple[_State, Blocks]:
            return jax.lax.scan(partial(self._block, gains, own), state, (self._ends[:-1], self._ends[1:]))

        return jax.lax.scan(phase, state, _Phase(*moves[:3], runs.constants, runs.loads, sources, runs.goals))[1]

    def _block(
        self, gains: Gains, phase: _Phase, state: _State, ends: tuple[AnyArray, AnyArray]
    ) -> tuple[_State, Blocks]:
        def sample(j: AnyArray, carried: tuple[_State, Any, Any, Any]) -> tuple[_State, Any, Any, Any]:
            state, lower, upper, worst = carried
            following, values, error = self._sample(gains, phase, state, 1.0 * j)
            lower, upper = list(map(jnp.minimum, lower, values)), list(map(jnp.maximum, upper, values))
            return following, lower, upper, jnp.maximum(worst, error)

        far, count = jnp.full_like(state.x[0], jnp.inf), len(self._job.rows) + self._job.m
        state, *seen = jax.lax.fori_loop(*ends, sample, (state, [far] * count, [-far] * count, -far))
        return state, Blocks(*map(jnp.asarray, (*seen, state.x)))

    def _readings(self, x: Lanes, constants: Lanes, loads: Lanes) -> Lanes:
        plant = self._job.plant
        measured = [loads[k] for k in plant.measured_loads.tolist()]
        measured += [constants[k] for k in plant.measured_constants.tolist()]
        return list(map(jnp.subtract, times(plant.sensor, x) + measured, self._centre.readings))

    def _sample(self, gains: Gains, phase: _Phase, state: _State, t: AnyArray) -> tuple[_State, Lanes, AnyArray]:
        """As `law.py`. The values have the state after the sample."""
        job, centre, (progress, speed, _) = self._job, self._centre, profile_at(phase, t)
        ways = list(phase.goal - phase.source)
        applied = [source + way * progress - middle for source, way, middle in zip(phase.source, ways, centre.outputs)]
        readings = self._readings(state.x, phase.constants, phase.loads)
        error = list(map(jnp.subtract, times(centre.reader, readings), applied))
        signals = [*readings, *state.lags, *applied, *(way * speed for way in ways)]
        feedback = times(jnp.concatenate(gains[:4], 1), signals)
        wanted = [sum(own) for own in zip(centre.point[job.n :], state.integral, feedback)]
        command = commanded(job, wanted, state.command)
        u = [jnp.clip(own, *limits) for own, limits in zip(command, job.box[:, job.n :].T)]
        returned = [share * (a - b) for share, a, b in zip(gains.unwinding, u, wanted)]
        sent = [*u, *state.sent]
        following = _State(
            self._following(state.x, sent, [*phase.loads, *phase.constants]),
            sent[: len(state.sent)],
            command if job.commands else u,
            [old + share * (new - old) for old, share, new in zip(state.lags, gains.smoothing, [*error, *state.lags])],
            [a + b - c for a, b, c in zip(state.integral, returned, times(gains.summed, error))],
        )
        misses = [jnp.abs(y - goal) / band for y, goal, band in zip(times(job.watched, state.x), phase.goal, job.band)]
        values = times(job.rows, [*following.x, *(command if job.commands else wanted)])
        return following, [*values, *map(jnp.subtract, wanted, state.command)], reduce(jnp.maximum, misses)

    def _following(self, x: Lanes, sent: Lanes, others: Lanes) -> Lanes:
        job, plant = self._job, self._job.plant
        taps = (job.tap_delays * job.m + job.tap_inputs).tolist()
        late = plant.latency / plant.period
        held = [sent[k] + late * (sent[k + job.m] - sent[k]) if late else sent[k] for k in taps] + list(others)

        def field(x: Lanes) -> Lanes:
            within = [jnp.clip(own, *job.box[:, k]) if plant.field.bent[k] else own for k, own in enumerate(x)]
            return [side + 0 * x[0] for side in field_at(jnp, job, [*within, *held])]

        def part(_: AnyArray, x: Lanes) -> Lanes:
            span, first = plant.period / self._parts, field(x)
            end = [a + span * b for a, b in zip(x, first)]
            if plant.discretization == "euler":
                return end
            return [a + span / 2 * (b + c) for a, b, c in zip(x, first, field(end))]

        if not plant.discretization:
            return field(x)
        return part(0, x) if self._parts == 1 else jax.lax.fori_loop(0, self._parts, part, list(x))
