"""What a fitted set must meet, in scaled units.

A set lives on y = (e, v). Without tracking, e is the state and there is no v. With it, v is the set point, moved
and scaled so that its range is the unit box, and e is the distance from v's steady state. The gain acts on e.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime
from polyjax._geometry import polytope
from polyjax._model.model import Model
from polyjax._model.plant import Plant
from polyjax._problem.limits import Limits
from polyjax._progress import advance
from polyjax._sets.fit.cost import paid
from polyjax._tolerances import LP_GAP
from polyjax._types import Flags, Matrix, Stack, States, Vector

if TYPE_CHECKING:
    from polyjax._sets.fit.closure import Tree

_FREE, _FAILING = 1.05, 1.1  # costs over the least: the first has no price, and the second is a failure
# The shares of the set's width that may be paid for one share of the cost from the starts: up to _NEAR_BEST times what
# the best gain costs, and beyond that.
START_PRICE, _FAR_START_PRICE = 3.0, 30.0
_NEAR_BEST = 1.02


@dataclass
class Meter:
    """Effort, counted in about the seconds that one core of today needs, so that no result depends on the machine."""

    deadline: Deadline
    spent: float = 0.0

    def charge(self, calls: float, entries: float) -> None:
        """For this many calls of NumPy, which touch this many numbers in all."""
        self.spent += 2e-6 * calls + 8e-10 * entries
        advance()
        if not self.deadline.remaining:
            raise OutOfTime("certifier.time_limit was reached")


class Prices(NamedTuple):
    """What the search gives up volume for.

    `cost` says whether the gain's own cost counts. `speed` and `facets` are the shares of the volume that may be paid
    for a set that settles faster, or has fewer facets, by the factor e.
    """

    cost: bool
    speed: float
    facets: float


USUAL_PRICES = Prices(cost=True, speed=0.025, facets=0.03)
VOLUME_FIRST = Prices(cost=False, speed=0.008, facets=0.008)  # for a law that only stands behind a shield


class Trials(NamedTuple):
    """Some of the starts, without tracking: the cost is that from the `typical` ones."""

    typical: States
    extreme: States


class Fitted(NamedTuple):
    """`w = clip(K z)` takes all of `{F z <= 1}` to `contraction` times it, despite the disturbance and the noise.

    The set lies inside the state limits, and the law keeps the joint limits on it. K holds float32 numbers.
    `cost` estimates the law's mean cost on the set over the least. `share` is the largest multiple of the starts
    that the set holds.

    With tracking, K, F and `core` are on (z, v), and F is bounded once v is in its range. After a step, each row of
    F is below one. The core holds that set, and is what contracts at `contraction`. Each start is in the set with
    `v = gain z + offset`, for `entry = (gain, offset)`, if `share` is one or more.
    """

    K: Matrix
    F: Matrix
    contraction: float
    volume: float
    cost: float
    share: float
    core: Matrix | None = None
    entry: tuple[Matrix, Vector] | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """`plant` moves e. `limits` are rows on (y, w) that always apply; `input` are those that clipping can keep.

    `weights` is the stage cost on (e, w). `starts` gives the most that each row on y takes over the starts.
    `steady` maps v to (z, w) at rest. A step is within `gap @ |(y, w, 1)|` of the models' hull.
    λ must be `ceiling` if `fixed`, and below it otherwise. With `to_rest`, no funnel follows: every multiple of the set
    must contract, however small.

    This is a regulator's. `GovernedTask` is that of a gain behind a reference governor.
    """

    saturates: ClassVar[bool] = True  # whether the law may
    span: ClassVar[int] = 1  # how far a signal can be from rest, in multiples of its limits

    plant: Plant
    limits: Limits
    input: Limits
    clippable: Flags
    idle: Flags
    reach: Vector
    weights: Matrix
    starts: Callable[[Matrix], Vector] | None
    steady: Matrix
    gap: Matrix
    ceiling: float
    fixed: bool
    state_unit: Vector
    input_unit: Vector
    trials: Trials | None = None
    prices: Prices = USUAL_PRICES
    to_rest: bool = False

    @property
    def size(self) -> int:
        return len(self.reach)

    @property
    def one_sided(self) -> Flags:
        """The inputs whose limit of zero only a clip can keep."""
        lower, upper = self.plant.input.axis_crossings()
        return self.clippable & ((lower == 0) | (upper == 0))

    @cached_property
    def range_rows(self) -> Matrix:
        axes = np.eye(self.size)[self.plant.states :]
        return np.vstack([axes, -axes])

    @cached_property
    def symmetric(self) -> bool:
        return self.plant.balanced and self.limits.is_mirrored and self.input.is_mirrored

    def with_disturbance_times(self, share: float) -> "Task":
        """With this share of the disturbance and the noise."""
        return replace(self, plant=self.plant.with_disturbance_times(share))

    def cost_price(self, cost: Vector) -> Vector:
        """Of the cost from all of the set. A failure is as bad as half the width; beyond it, the two trade evenly."""
        if self.trials:  # the goal's cost comes first
            return self.size * np.log(cost) / 2
        failure = np.clip((cost - _FREE) / (_FAILING - _FREE), 0.0, 1.0) ** 2
        return np.log(cost) / 2 + self.size * (np.log(2) * failure + np.log(np.maximum(cost / _FAILING, 1.0)))

    def goal_cost(self, gains: Stack, rows: Stack, meter: Meter) -> Vector:
        """For each gain and its rows on y, the cost of what was asked: here, from the starts."""
        if not self.trials:
            return np.ones(len(gains))
        return paid(self, gains, self.trials.typical, meter).mean(1).clip(1e-300)

    def goal_price(self, cost: Vector, held: bool) -> Vector:
        """It counts for little until the starts are held."""
        beyond = 0.005 * np.logaddexp(0, np.log(cost / _NEAR_BEST) / 0.005)
        return self.prices.cost * self.size * (START_PRICE * np.log(cost) + held * _FAR_START_PRICE * beyond)

    def offset_price(self, K: Matrix) -> float:
        """Of resting beside the set point, where the models have different steady states."""
        return 0.0

    def law(self, model: Model, tree: "Tree", cost: float, max_facets: int) -> Fitted:
        """In the model's own variables."""
        K, F, volume = self._unscaled(tree.K, tree.F)
        F = F / self.state_unit
        share = np.inf if model.start is None else 1 / max(float(model.start.support(F).max()), 1e-300)
        return Fitted(K, F, self._stated(tree.attained), volume, cost, share)

    def _unscaled(self, K: Matrix, rows: Matrix) -> tuple[Matrix, Matrix, float]:
        """The gain on z, the facets that are not the range's, still on y, and the volume in z."""
        unit = self.state_unit
        confined = polytope.minimal(np.vstack([self.range_rows, rows]))
        facets = confined[confined[:, : len(unit)].any(1)]
        return self.input_unit[:, None] * K / unit, facets, polytope.volume(confined) * float(unit.prod())

    def _stated(self, attained: float) -> float:
        """With room for another solver's tolerance. A deadbeat law attains zero, which is no rate to compute with."""
        with_room = max(attained + min(5 * LP_GAP, (1 - attained) / 100), 0.01)
        return self.ceiling if self.fixed else min(with_room, self.ceiling)


@dataclass(frozen=True, eq=False)
class Clipping:
    """The inputs that may saturate. The others are kept inside their limits by the set.

    For a row with the effect c on the input, `c · clip(K e) <= max(c · K e, min(c · lower, c · upper))`. A *choice*
    takes one side of that maximum for each input, and a *branch* is a choice with a vertex model.
    """

    task: Task
    saturating: Flags

    @cached_property
    def choices(self) -> Flags:
        return np.array(list(product(*((False, True)[: 1 + flag] for flag in self.saturating.tolist()))))

    @property
    def branches(self) -> int:
        return len(self.task.plant.A) * len(self.choices)

    @cached_property
    def _sides(self) -> tuple[Vector, Vector]:
        """An open side stands far out, where no set reaches it."""
        lower, upper = self.task.plant.input.axis_crossings()
        return np.maximum(lower, -1e12), np.minimum(upper, 1e12)

    def saturated(self, effect: Stack, chosen: Flags) -> Matrix:
        """What the inputs that are `chosen` to saturate add to rows with this effect. It is never positive."""
        lower, upper = self._sides
        return (np.minimum(effect * lower, effect * upper) * chosen).sum(-1)

    @cached_property
    def _roots(self) -> tuple[Matrix, Vector, Matrix]:
        task, d = self.task, self.task.size
        kept = ~task.input.rows[:, d:][:, self.saturating | task.idle].any(1)
        rows, bounds = (
            np.vstack([task.limits.rows, task.input.rows[kept]]),
            np.r_[task.limits.bounds, task.input.bounds[kept]],
        )
        # Noise cannot push a clipped input over its limit, but it can push any other row.
        clipped = np.r_[np.zeros(len(task.limits), bool), task.input.rows[kept, d:][:, task.clippable].any(1)]
        exposed = np.abs(rows[:, d:]) * ~clipped[:, None]
        if task.symmetric:
            half = rows[np.arange(len(rows)), (rows != 0).argmax(1)] > 0
            rows, bounds, exposed = rows[half], bounds[half], exposed[half]
        row, choice = np.nonzero(~(self.choices & (rows[:, None, d:] == 0)).any(2))
        chosen = self.choices[choice]
        bounds = bounds[row] - self.saturated(rows[row, d:], chosen)
        return np.hstack([rows[row, :d], rows[row, d:] * ~chosen]), bounds, exposed[row]

    def roots(self, gains: Stack) -> tuple[Stack, Matrix]:
        """The limits as rows on y and their bounds, for each gain. Of a symmetric task, one row of each pair."""
        (rows, bounds, exposed), d, plant = self._roots, self.task.size, self.task.plant
        fed_back = np.pad(rows[:, d:] @ gains, ((0, 0), (0, 0), (0, d - plant.states)))
        return rows[:, :d] + fed_back, bounds - np.abs(gains) @ plant.noise @ exposed.T
