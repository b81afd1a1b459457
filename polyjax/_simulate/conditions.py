"""What the runs of a study meet: set points, plants, loads and noise. For NumPy and JAX alike."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polyjax._certificate.schema import Settling
from polyjax._loop.margins import linearised
from polyjax._loop.plant import picked
from polyjax._loop.rollout import Scenario, State
from polyjax._problem.dynamics import Instance
from polyjax._simulate.adversary import Adversary
from polyjax._simulate.draws import Draws, Stream
from polyjax._simulate.starts import Starts
from polyjax._simulate.subject import Subject
from polyjax._simulate.weights import StageCost
from polyjax._types import AnyArray, Indices, Matrix, Namespace

UNCERTAINTIES = ("fixed", "random", "switching", "worst")
_POOL = 2048  # continuous plants that are sampled beforehand
_LONGEST_PERIOD = 20_000  # of the worst noise and loads


class Request(NamedTuple):
    """Checked, and absolute. `set_points` are rows that share a run equally, or how many to draw for each run."""

    runs: int
    mpc_runs: int
    steps: int
    settled: Settling
    starts: str | Starts
    set_points: Matrix | int
    uncertainty: str
    controllers: Mapping[str, Any]
    cost: StageCost
    dtype: str
    seed: int
    trajectories: int


class Batch(NamedTuple):
    """Some runs, by their numbers. `goals` has each one's drawn set points, with their steady states beside them."""

    numbers: AnyArray
    starts: Starts
    excluded: AnyArray
    goals: AnyArray


class Conditions:
    """Under integral action, loads and plants stand still from the step `calm` on, as the claim about offsets has it.

    Where the law has no invariant set on the true state, a "fixed" load takes one step there. "worst" then drives one
    limit in each run as hard as noise and loads can, by the signs of the loop's impulse response.
    """

    def __init__(self, subject: Subject, asked: Request) -> None:
        self.subject = subject
        self.asked = asked
        self.plant = subject.plant
        self.jumps = asked.set_points if isinstance(asked.set_points, int) else len(asked.set_points)
        self._moments = -(-np.arange(1, self.jumps) * asked.steps // self.jumps)
        self.last_jump = int(self._moments.max(initial=0))
        self.calm = self.last_jump + (asked.steps - self.last_jump) // 8
        sensing = subject.spec.sensing
        self._stands = not subject.model or bool(sensing and sensing.offset_free)
        self._at_ends = asked.uncertainty in ("switching", "worst")
        loop, worst = subject.on_set, asked.uncertainty == "worst"
        self._adversary = Adversary(loop, self.plant, loop.covered.F) if loop and worst else None
        self._signs = self._impulse_signs() if worst and not loop and self.plant.limits.names else None

    def batch(self, first: int, starts: Starts) -> Batch:
        numbers = np.arange(first, first + len(starts.x), dtype=np.uint32)
        goals = np.zeros((len(numbers), self.jumps, 0))
        if self.plant.spec.tracking and isinstance(self.asked.set_points, int):
            lower, upper = self.plant.set_points
            shares = Draws(np, self.asked.seed, numbers).uniform(Stream.SET_POINT, 0, self.jumps * len(lower))
            shares = shares.reshape(len(numbers), self.jumps, -1)
            if self._at_ends:  # from each corner of the range to the opposite one
                shares = (shares[:, :1] > 0.5) ^ (np.arange(self.jumps)[:, None] % 2 == 1)
            goals = self._with_steady((lower + (upper - lower) * shares).reshape(-1, len(lower)))
            goals = goals.reshape(len(numbers), self.jumps, -1)
        typed = Starts(*(part.astype(self.asked.dtype) for part in starts))
        return Batch(numbers, typed, self.subject.coverage.excludes(starts), goals.astype(self.asked.dtype))

    def goal(self, xp: Namespace, batch: Batch, step: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The set point at this step, and its steady (x, u)."""
        jump = xp.searchsorted(xp.asarray(self._moments), step, "right") if self.jumps > 1 else 0
        row = batch.goals[:, jump] if batch.goals.size else xp.asarray(self._given_goals, self.asked.dtype)[jump]
        count = self.plant.set_points.shape[1]
        return row[..., :count], row[..., count:]

    def scenario(self, xp: Namespace, batch: Batch) -> Scenario:
        draws = Draws(xp, self.asked.seed, batch.numbers)
        common = batch.starts.x, self.asked.steps, lambda step, _: self.goal(xp, batch, step)[0]
        noisy = self.plant.noise.any()
        if adversary := self._adversary:

            def applied(step: AnyArray, state: State) -> AnyArray:
                return self.applied(xp, state.memory, self.goal(xp, batch, step)[0], state.x)

            def noise(step: AnyArray, state: State) -> AnyArray:
                return adversary.noise(xp, state.x, state.sent[..., 0, :], applied(step, state))

            def chosen(step: AnyArray, state: State, u: AnyArray) -> tuple[AnyArray, Instance]:
                return adversary.chosen(xp, state.x, u, applied(step, state))

            hostile = None if adversary.idle else chosen
            return Scenario(*common, None, noise if noisy else None, None, batch.starts.previous, hostile)
        load = self._signal(xp, batch, draws, Stream.LOAD) if self.plant.loads.size else None
        drawn = self._signal(xp, batch, draws, Stream.NOISE) if noisy else None
        return Scenario(*common, load, drawn, self._plants(xp, draws), batch.starts.previous)

    def applied(self, xp: Namespace, memory: Any, r: AnyArray, x: AnyArray) -> AnyArray:
        """The set point that the governor has let through, as a deviation. A law that has none lets r through."""
        model = self.subject.model
        if not model:
            return x[..., :0]
        if isinstance(memory, dict) and "applied" in memory and "covered" in memory:
            return memory["applied"]
        return xp.broadcast_to(r - xp.asarray(model.set_point.origin, x.dtype), (*x.shape[:-1], r.shape[-1]))

    @cached_property
    def _given_goals(self) -> Matrix:
        given = self.asked.set_points
        points = np.zeros((1, 0)) if isinstance(given, int) else np.clip(given, *self.plant.set_points)
        return self._with_steady(points)

    def _with_steady(self, set_points: Matrix) -> Matrix:
        return np.hstack([set_points, self.subject.steady(set_points)])

    def _clock(self, xp: Namespace, stream: Stream, step: AnyArray) -> AnyArray:
        """A new value is drawn whenever this changes."""
        if self.asked.uncertainty == "fixed":
            return 1 * (step >= self.calm) if stream is Stream.LOAD and not self.subject.on_set else 0
        return xp.minimum(step, self.calm) if self._stands and stream is not Stream.NOISE else step

    def _signal(self, xp: Namespace, batch: Batch, draws: Draws, stream: Stream) -> Callable[..., AnyArray]:
        """The loads or the noise."""
        box = self.plant.loads if stream is Stream.LOAD else self.plant.noise

        def signal(step: AnyArray, _: State) -> AnyArray:
            clock = self._clock(xp, stream, step)
            if self._signs is None:
                return self._within(xp, box, draws.uniform(stream, clock, box.shape[1]))
            signs = xp.asarray(self._signs[stream])
            return self._within(xp, box, signs[clock % len(signs)][batch.numbers % signs.shape[1]])

        return signal

    def _within(self, xp: Namespace, box: Matrix, shares: AnyArray) -> AnyArray:
        lower, upper = box.astype(self.asked.dtype)
        if self._at_ends:
            return xp.where(shares > 0.5, upper, lower)
        return lower + (upper - lower) * shares.astype(self.asked.dtype)

    def _plants(self, xp: Namespace, draws: Draws) -> Any:
        if len(self.plant.corners.models) == 1:
            return None
        if self.asked.uncertainty == "fixed":
            return self._drawn_plant(xp, draws, 0)
        if self._table is None:
            return lambda step, _: self._drawn_plant(xp, draws, self._clock(xp, Stream.MODEL, step))
        table = self._table

        def chosen(step: AnyArray, _: State) -> Instance:
            share = draws.uniform(Stream.MODEL, self._clock(xp, Stream.MODEL, step), 1)[..., 0]
            return picked(xp, table, (share * len(table.matrix)).astype("int32"))

        return chosen

    @cached_property
    def _table(self) -> Any:
        """Linear plants to choose from at each step, where that is quicker than to make one."""
        plant, system = self.plant, self.plant.spec.system
        if system.equations or np.isfinite(plant.dynamics.rates).any():
            return None
        if self._at_ends:
            return plant.at_corners()
        return plant.drawn(_POOL, np.random.default_rng(self.asked.seed)) if system.discretization == "zoh" else None

    def _drawn_plant(self, xp: Namespace, draws: Draws, clock: AnyArray) -> Instance:
        dynamics = self.plant.dynamics
        weights = None
        if dynamics.models > 1:  # normalised exponential weights are uniform on the simplex
            weights = xp.log(draws.uniform(Stream.MODEL, clock, dynamics.models)).astype(self.asked.dtype)
            if self._at_ends:
                weights = (weights.argmax(-1)[..., None] == xp.arange(dynamics.models)).astype(self.asked.dtype)
            weights = weights / weights.sum(-1, keepdims=True)
        longest = np.array([[0.0], [dynamics.latency]])
        latency = self._within(xp, longest, draws.uniform(Stream.LATENCY, clock, 1))[..., 0]
        return dynamics.instance(xp, self._constants(xp, draws, clock), weights, latency)

    def _constants(self, xp: Namespace, draws: Draws, clock: AnyArray) -> AnyArray:
        """One that has a rate goes to and fro at that rate."""
        dynamics, dtype = self.plant.dynamics, self.asked.dtype
        (lower, upper), rates = dynamics.ranges, dynamics.rates
        jumping = self._within(xp, dynamics.ranges, draws.uniform(Stream.CONSTANTS, clock, len(rates)))
        if np.isinf(rates).all():
            return jumping
        first = draws.uniform(Stream.CONSTANTS, 0, len(rates))
        pace = np.where(np.isfinite(rates), rates, 0) * self.plant.period / np.where(upper > lower, upper - lower, 1)
        phase = (first.round() if self._at_ends else 2 * first).astype(dtype) + clock * np.minimum(pace, 1).astype(
            dtype
        )
        moving = (lower + (upper - lower) * xp.abs(phase % 2 - 1)).astype(dtype)
        return xp.where(np.isinf(rates), jumping, moving)

    def _impulse_signs(self) -> dict[Stream, Indices]:
        """For each step of a period that ends in the peak of a limit, and each limit: the sides of noise and loads."""
        subject, response = self.subject, self.subject.response
        loop = linearised(subject.law(), self.plant, response, response.cases["start"].run)
        size = len(loop.step)
        rows, signs = loop.use, []
        with np.errstate(all="ignore"):
            for _ in range(max(min(max(response.steps), self.calm // 2, _LONGEST_PERIOD), 1)):
                signs.append(rows[:, size + len(loop.input) :] > 0)
                rows = rows[:, :size] @ loop.step
        noise, loads = np.split(np.array(signs[::-1]), [self.plant.noise.shape[1]], axis=2)
        return {Stream.NOISE: noise, Stream.LOAD: loads}
