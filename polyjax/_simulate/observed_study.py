"""A sampling study of a law with an observer, against the true plant."""

import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from polyjax._jax_settings import own_settings
from polyjax._problem.limits import Limits
from polyjax._progress import advance, stage
from polyjax._simulate.covered import Covered, state_limits
from polyjax._simulate.observed import Run, Sample, TrueLoop
from polyjax._simulate.plants import times, uniform
from polyjax._simulate.rollout import LIMITS, Outcome
from polyjax._simulate.sampling import Request
from polyjax._simulate.tally import Tally
from polyjax._trusted.polytopic.settling import SETTLED
from polyjax._types import Matrix, States, Table

_CHUNK = 1024
_ROWS_SHOWN = 12  # of the step of the load
_NOISE, _LOAD, _MODEL, _SET_POINT = range(4)


class _Kept(NamedTuple):
    outcome: Outcome
    offset: Array
    misjudged: Array


def observed_study(loop: TrueLoop, asked: Request) -> Table:
    with own_settings(x64=asked.dtype == "float64"), stage("simulating: network"):
        runs, rng = _Runs(loop, asked), np.random.default_rng(asked.seed)
        tally, batch = Tally(asked.steps, runs.since, 0), jax.jit(jax.vmap(runs.one))
        chunk, ends, began = min(_CHUNK, asked.runs), [], time.perf_counter()
        for first in range(0, asked.runs, chunk):
            advance()
            numbers = np.arange(first, first + chunk, dtype=np.uint32)
            x = _starts(loop, asked.starts, numbers, rng)
            kept = jax.device_get(batch(x.astype(asked.dtype), numbers))
            outside = kept.outcome.outside | loop.unassumed(x)
            kept = kept._replace(outcome=kept.outcome._replace(outside=outside))
            kept = jax.tree.map(lambda column, count=asked.runs - first: column[:count], kept)
            tally.add(kept.outcome)
            ends.append([part[~kept.outcome.outside].max(0, initial=0.0) for part in kept[1:]])
    offset, misjudged = (np.max(part, axis=0).tolist() for part in zip(*ends))
    figures = dict(tally.figures())
    figures |= {"set_exits": None, "observed_rate": None, "estimate_error": misjudged}
    figures |= {"error": dict.fromkeys(figures["error"]), "offset": offset if loop.true.tracking else None}
    if loop.record.shield:
        figures["stepped_in"] = int(tally.shielded[0]) / max(int(tally.shielded[1]), 1)
    figures["steps_per_second"] = asked.runs * asked.steps / (time.perf_counter() - began)
    return {
        "runs": asked.runs,
        "steps": asked.steps,
        "starts": asked.starts if isinstance(asked.starts, str) else "given",
        "starts_outside": figures["starts_outside"],
        "set_points": runs.jumps if loop.true.tracking else None,
        "uncertainty": asked.uncertainty,
        "devices": 1,
        "settled_level": SETTLED,
        "proved_steps": None,
        "certified_rate": loop.record.rate,
        "radius": loop.record.radius,
        "limits": [name for name, limits in zip(LIMITS, runs.limits) if len(limits)],
        "controllers": {"network": figures},
        "response": _response(loop),
    }


def _response(loop: TrueLoop) -> Table:
    """The estimate beside the true state, at ever longer times after the start and after a step of the load."""
    (samples, loads, _, jump), true = loop.story(), loop.true
    count = _ROWS_SHOWN // (2 if jump else 1)
    after = np.r_[0, np.geomspace(1, (jump or len(loads)) - 1, count - 1).round().astype(int)]
    steps = np.unique(np.r_[after, after + (jump or 0)])
    return {
        "names": [true.state_labels.name(k) for k in range(true.states)],
        "steps": steps.tolist(),
        "state": (samples.x[steps] + true.state_origin).tolist(),
        "estimate": (samples.estimate[steps] + true.state_origin).tolist(),
        "input": (samples.u[steps] + true.input_origin).tolist(),
        "load": loads[steps].tolist(),
    }


def _starts(loop: TrueLoop, starts: str | States, numbers: np.ndarray, rng: np.random.Generator) -> States:
    """From [start]. Without one, from the copy's set, with the states that no reading gives at rest."""
    n, given = loop.model.states, loop.true.start
    if not isinstance(starts, str):
        return starts[numbers % len(starts), :n]
    if given is None:
        covered = Covered(loop.record, loop.model)
        x = covered.uniform(len(numbers), rng)
        x = (covered.on_edge(x) if starts == "boundary" else x)[:, :n] + loop.setting.shift[:n]
        return np.where(np.isin(range(n), loop.observed.entries["assumed"]), 0.0, x)
    if not given.is_box:
        edge = np.eye(len(given.points))[numbers % len(given.points)]
        return (
            edge if starts == "boundary" else rng.dirichlet(np.ones(len(given.points)), len(numbers))
        ) @ given.points[:, :n]
    share = rng.random((len(numbers), n))
    return loop.starts[0] + np.ptp(loop.starts, axis=0) * (share.round() if starts == "boundary" else share)


class _Runs:
    """With integral action, loads and plants stand still from the step `calm` on, as the claim about the offset has it.

    With the uncertainty "fixed", the load takes one step there. With "worst", each run drives one limit as hard as
    noise and loads can, by the signs of the loop's impulse response.
    """

    def __init__(self, loop: TrueLoop, asked: Request) -> None:
        self.loop, self.asked, true, steps = loop, asked, loop.true, asked.steps
        self.jumps = asked.set_points if isinstance(asked.set_points, int) else len(asked.set_points)
        self.since = -(-(self.jumps - 1) * steps // self.jumps)
        self.calm = self.since + (steps - self.since) // 8
        self.stands = loop.observed.sensing.offset_free or asked.uncertainty == "fixed"
        n, m = true.states, true.inputs
        x, u, change, acting = np.split(np.eye(n + 3 * m), [n, n + m, n + 2 * m])
        origin = np.r_[true.state_origin, true.input_origin]
        parts = (
            (state_limits(true).around(true.state_origin), x),
            (true.input_limits.around(true.input_origin), u),
            (true.plant.input if true.memory == "change" else Limits.none(m), change),
            (true.output.limits.around(origin) if true.output else Limits.none(n + m), np.vstack([x, acting])),
        )
        self.limits = [Limits(limits.rows @ onto, limits.bounds) for limits, onto in parts]
        self._rounding = 64 * np.finfo(asked.dtype).eps * np.r_[np.abs(origin), np.tile(np.abs(origin[n:]), 2)]
        self.band = np.array(asked.settled.band)
        self.signs = self._signs() if asked.uncertainty == "worst" else None

    def _signs(self) -> np.ndarray:
        """For each limit, and each step of a period that ends in its peak: the side of each noise and each load."""
        error, setting = self.loop.error_loop, self.loop.setting
        rows, states, signs = error.signals[error.places.limits], len(error.step), []
        rows = rows if len(rows) else error.signals[error.places.error]
        for _ in range(max(min(self.loop.response_steps, self.calm // 2), 1)):
            signs.append(rows[:, states + np.r_[error.channels.reading[: len(setting.noise)], error.channels.load]] > 0)
            rows = rows[:, :states] @ error.step
        return np.stack(signs[::-1], axis=1)

    def one(self, start: Array, number: Array) -> _Kept:
        loop, true, n = self.loop, self.loop.true, self.loop.model.states
        key = jax.random.fold_in(jax.random.key(self.asked.seed, impl="threefry2x32"), number)
        (Q, R, N), zero = self.asked.cost, jnp.zeros((), start.dtype)
        steady = np.vstack([true.tracking.X, true.tracking.U]) if true.tracking else np.zeros((len(Q) + len(R), 0))
        watched = true.tracking.C[:, :n] if true.tracking else np.eye(n)

        def step(carry: tuple[Run, _Kept], k: Array) -> tuple[tuple[Run, _Kept], None]:
            (run, (old, *_)), r = carry, self._set_point(key, k, start.dtype)
            noise, d = self._drive(key, number, k, start.dtype)
            run, sample = loop.advance(jnp, run, lambda x, u, d: self._step(key, k, x, u, d), d, noise, r)
            previous = (sample.u - sample.change)[: true.plant.states - n]
            miss = jnp.concatenate([sample.x, previous, sample.change if true.memory == "change" else sample.u])
            miss, offset = miss - times(steady, r), jnp.abs(times(watched, sample.x) - (r if true.tracking else 0))
            outcome = old._replace(
                excess=(*map(jnp.maximum, old.excess, self._excess(sample)), old.excess[-1]),
                settling=jnp.where((offset <= self.band).all() | (k < self.since), old.settling, k + 2),
                cost=old.cost + times(times(np.block([[Q, N], [N.T, R]]), miss), miss),
            )
            if loop.record.shield:
                moving = (offset > self.band).any()
                counted = jnp.stack([moving & (run.memory.share[0] < 1), moving])
                outcome = outcome._replace(shielded=old.shielded + counted.astype(jnp.int32))
            return (run, _Kept(outcome, offset, jnp.abs(sample.x - sample.estimate))), None

        noise, d = self._drive(key, number, jnp.zeros((), jnp.int32), start.dtype)
        run = loop.begin(jnp, start, d, noise)
        excess, counts = (zero - 1,) * (len(LIMITS) + 1), jnp.zeros(2, jnp.int32)
        first = Outcome(~run.memory.covered, excess, jnp.int32(self.since), zero, zero, zero, counts)
        kept = _Kept(first, jnp.zeros(len(watched), start.dtype), 0 * start)
        return jax.lax.scan(step, (run, kept), jnp.arange(self.asked.steps, dtype=jnp.int32))[0][1]

    def _excess(self, sample: Sample) -> list[Array]:
        values = jnp.concatenate([sample.x, sample.u, sample.change, sample.acting])
        slack = 64 * float(jnp.finfo(values.dtype).eps)
        allowed = [(one, one.bounds * (1 + slack) + np.abs(one.rows) @ self._rounding) for one in self.limits]
        return [(times(one.rows, values) - most.astype(values.dtype)).max(initial=-1.0) for one, most in allowed]

    def _draws(self, key: Array, stream: int, clock: Array, count: int) -> Array:
        """From 0 to 1: anywhere, or at the ends."""
        draws = uniform(jax.random.fold_in(key, stream), clock, count)
        return draws.round() if self.asked.uncertainty in ("switching", "worst") else draws

    def _clock(self, k: Array) -> Array:
        if self.asked.uncertainty == "fixed":
            return (k >= self.calm).astype(k.dtype)
        return jnp.minimum(k, self.calm) if self.stands else k

    def _drive(self, key: Array, number: Array, k: Array, dtype: np.dtype) -> tuple[Array, Array]:
        """The noise and the loads."""
        noise, (least, most) = self.loop.setting.noise, self.loop.loads
        if self.signs is None:
            sides = self._draws(key, _NOISE, k * (self.asked.uncertainty != "fixed"), len(noise))
            loads = self._draws(key, _LOAD, self._clock(k), len(least))
        else:
            signs, period = jnp.asarray(self.signs)[number % len(self.signs)], self.signs.shape[1]
            sides, loads = signs[k % period, : len(noise)], signs[self._clock(k) % period, len(noise) :]
        return ((2 * sides - 1) * noise).astype(dtype), (least + (most - least) * loads).astype(dtype)

    def _step(self, key: Array, k: Array, x: Array, u: Array, d: Array) -> Array:
        clock, plant = self._clock(k) * (self.asked.uncertainty != "fixed"), self.loop.equations
        if plant:
            lower, upper = plant.ranges[:, : plant.constants]
            constants = lower + (upper - lower) * self._draws(key, _MODEL, clock, plant.constants)
            return plant.step(jnp, x, u, jnp.concatenate([constants.astype(x.dtype), d[: self.loop.setting.loads]]))
        steps = jnp.asarray(self.loop.steps, x.dtype)
        weights = jnp.log(uniform(jax.random.fold_in(key, _MODEL), clock, len(steps))).astype(x.dtype)
        mixed = self.asked.uncertainty in ("fixed", "random")
        matrix = jnp.tensordot(weights / weights.sum(), steps, 1) if mixed else steps[weights.argmax()]
        return times(matrix, jnp.concatenate([x, u, d]))

    def _set_point(self, key: Array, k: Array, dtype: np.dtype) -> Array:
        if not (tracking := self.loop.true.tracking):
            return jnp.zeros(0, dtype)
        jump, given = k * self.jumps // self.asked.steps, self.asked.set_points
        if not isinstance(given, int):
            points: Matrix = np.clip(given, tracking.lower, tracking.upper)
            return jnp.asarray(points, dtype)[jump]
        share = self._draws(key, _SET_POINT, jump, len(tracking.C))
        if self.asked.uncertainty in ("switching", "worst"):  # from each corner of the range to the opposite one
            share = jnp.abs(self._draws(key, _SET_POINT, 0 * jump, len(tracking.C)) - jump % 2)
        return (tracking.lower + (tracking.upper - tracking.lower) * share).astype(dtype)
