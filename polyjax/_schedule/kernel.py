"""Many laws of the scheduled form, each on a plant of its own, simulated together in JAX. It only ranks them.

All arrays have a *lane* for each run as their last axis, and every product is written out, so that one loop over the
lanes does a sample. A run has two phases of `BLOCKS` blocks. In each, all tables are polynomials of the progress.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from polyjax._jax_settings import own_settings
from polyjax._schedule.job import Job
from polyjax._schedule.trials import BLOCKS, Blocks, Phase, Plants
from polyjax._types import AnyArray

Lanes = Sequence[Any]  # a vector, with an array for each entry


class _State(NamedTuple):
    x: Lanes
    sent: Lanes  # the latest first
    command: Lanes  # from which the next change is measured
    guess: Lanes
    queue: Lanes
    integral: Lanes


def simulator(job: Job) -> Callable[[Plants, Phase, int], Blocks]:
    """It takes the phases along a first axis, and the samples in a block. Its results are still being computed."""
    compiled = jax.jit(partial(_phases, job))

    def simulate(plants: Plants, phases: Phase, stride: int) -> Blocks:
        with own_settings(x64=False):
            return compiled(*jax.tree.map(lambda part: np.asarray(part, np.float32), (plants, phases)), stride)

    return simulate


def _phases(job: Job, plants: Plants, phases: Phase, stride: AnyArray) -> Blocks:
    n, first = job.n, phases.points[0, 0, 0]
    queue = [u - first[n + j] for j, u in enumerate(plants.before)] * job.depth
    guess = [x - first[i] for i, x in enumerate(plants.estimate)] if job.filtered else []
    sent = list(plants.before) * max(job.plant.history, 1)
    state = _State(list(plants.start), sent, list(plants.before), guess, queue, list(plants.integral))

    def phase(state: _State, own: Phase) -> tuple[_State, Blocks]:
        return jax.lax.scan(partial(_block, job, plants, own, stride), state, jnp.arange(BLOCKS))

    return jax.lax.scan(phase, state, phases)[1]


def _block(
    job: Job, plants: Plants, phase: Phase, stride: AnyArray, state: _State, k: AnyArray
) -> tuple[_State, Blocks]:
    progress = profile_at(phase, (k + 0.5) * stride)[0]
    tables = [_polynomial(part, progress) for part in (phase.gain, phase.filter, phase.model, phase.flow)]
    signals = len(job.rows) + job.m

    def sample(j: AnyArray, carried: tuple[_State, Blocks]) -> tuple[_State, Blocks]:
        state, seen = carried
        following, values = _sample(job, plants, phase, tables, state, 1.0 * (k * stride + j))
        errors = [jnp.abs(y - goal) / band for y, goal, band in zip(times(job.watched, state.x), phase.goal, job.band)]
        lower, upper = list(map(jnp.minimum, seen.lower, values)), list(map(jnp.maximum, seen.upper, values))
        error = seen.error
        for own in errors:
            error = jnp.maximum(error, own)
        return following, Blocks(lower, upper, values, error)

    far = jnp.full_like(progress, jnp.inf)
    state, seen = jax.lax.fori_loop(
        0, stride, sample, (state, Blocks([far] * signals, [-far] * signals, [far] * signals, -far))
    )
    return state, Blocks(*map(jnp.asarray, seen))


def _sample(
    job: Job, plants: Plants, phase: Phase, tables: list[AnyArray], state: _State, t: AnyArray
) -> tuple[_State, Lanes]:
    """As `law.py`. The signals are those of `tubes.py`."""
    n, m, sensor, (gain, filter_, model, flow) = job.n, job.m, job.plant.sensor, tables
    progress, speed, acceleration = profile_at(phase, t)
    steady, by_speed, by_acceleration = _polynomial(phase.points, progress)
    point = steady + by_speed * speed + by_acceleration * acceleration
    seen = times(sensor, [x - point[i] for i, x in enumerate(state.x)])
    if job.filtered:
        innovation = [a - b for a, b in zip(seen, times(sensor, state.guess))]
        estimate = [a + b for a, b in zip(state.guess, times(filter_, innovation))]
    else:
        estimate = times(filter_, seen)
    loads = [phase.load[k] - job.load[k] for k in job.plant.measured_loads]
    feedback = times(gain, [*estimate, *state.queue, *state.integral, *loads])
    wanted = [point[n + j] - feedback[j] for j in range(m)]
    command = commanded(job, wanted, state.command)
    u = [jnp.clip(own, *limits) for own, limits in zip(command, job.box[:, n:].T)]
    command = command if job.commands else u
    deviations = [command[j] - point[n + j] for j in range(m)] + list(state.queue)
    taps = (job.tap_delays * m + job.tap_inputs).tolist()
    guess = times(model, [*estimate, *(deviations[k] for k in taps), *loads]) if job.filtered else []
    errors = times(job.plant.tracked, estimate) if job.reader is None else times(job.reader, seen)
    returned = times(plants.unwinding, [a - b for a, b in zip(wanted, u)])
    sent = [*u, *state.sent]
    following = _State(
        _following(job, plants, phase, flow, state.x, sent),
        sent[: len(state.sent)],
        command,
        guess,
        deviations[: len(state.queue)],
        [a + b + c for a, b, c in zip(state.integral, errors, returned)],
    )
    return following, [*times(job.rows, [*state.x, *wanted]), *(a - b for a, b in zip(wanted, state.command))]


def commanded(job: Job, u: Lanes, previous: Lanes) -> Lanes:
    plant = job.plant
    if plant.input_norm < np.inf:
        share = jnp.minimum(plant.input_norm / jnp.sqrt(sum(own * own for own in u) + 1e-30), 1)
        u = [own * share for own in u]
    if job.rated:
        u = [jnp.clip(own, last - rate, last + rate) for own, last, rate in zip(u, previous, plant.rate)]
    return u


def _following(job: Job, plants: Plants, phase: Phase, flow: AnyArray, x: Lanes, sent: Lanes) -> Lanes:
    """Equations take one exponential Euler step, which stiff modes do not upset."""
    plant, dynamics, n = job.plant, job.true.dynamics, job.n
    taps = (job.tap_delays * job.m + job.tap_inputs).tolist()
    u, before = [sent[k] for k in taps], [sent[k + job.m] for k in taps if plant.latency]
    if not job.spec.system.equations:
        resting = job.origin[n + job.tap_inputs]
        given = [*map(jnp.subtract, x, job.origin), *map(jnp.subtract, u, resting), *phase.load]
        return list(map(jnp.add, times(plants.plant, given + list(map(jnp.subtract, before, resting))), job.origin))
    if before:
        u = [new + (old - new) * (plant.latency / plant.period) for new, old in zip(u, before)]
    within = [jnp.clip(own, *job.box[:, i]) if plant.field.bent[i] else own for i, own in enumerate(x)]
    pushes = times(job.spec.system.E[0], list(phase.load)) if len(job.load) else [0.0] * n
    sides = [side + push + 0 * x[0] for side, push in zip(dynamics.sides(jnp, within, u, plants.plant), pushes)]
    return list(map(jnp.add, x, times(flow, sides))) if plant.discretization else sides


def profile_at(phase: Any, t: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The progress, the speed and the acceleration, as `Profile.at` has them."""
    length, blend, tail = phase.length, phase.blend, phase.tail
    rise, gentler = 1 / ((length - (blend + tail) / 2) * blend), blend / tail
    rising, falling = jnp.minimum(t, blend), jnp.clip(t - (length - tail), 0, tail)
    acceleration = rise * ((t < blend) * 1.0 - gentler * ((t >= length - tail) & (t < length)))
    squares = rising * rising - gentler * falling * falling
    progress = rise * (squares / 2 + blend * (jnp.minimum(t, length) - rising))
    return progress, rise * (rising - gentler * falling) + acceleration / 2, acceleration


def _polynomial(weights: AnyArray, progress: AnyArray) -> AnyArray:
    value = weights[-1]
    for weight in weights[-2::-1]:
        value = value * progress + weight
    return value


def times(M: AnyArray, v: Lanes) -> list[Any]:
    """A matrix of NumPy is the same in all lanes, and its zeros are left out."""
    known = isinstance(M, np.ndarray)
    rows = ([M[i, k] * v[k] for k in range(len(v)) if not known or M[i, k]] for i in range(len(M)))
    return [sum(terms[1:], terms[0]) if terms else 0 * v[0] for terms in rows]
