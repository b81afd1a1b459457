"""What a fitted set must meet, in scaled units.

A set lives on y = (e, v). Without tracking, e is the state and there is no v. With it, v is the set point, moved
and scaled so that its range is the unit box, and e is the distance from v's steady state. The gain acts on e.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime
from polyjax._geometry.polytope import half_widths
from polyjax._model.model import Model
from polyjax._model.plant import Plant
from polyjax._problem.limits import Limits
from polyjax._progress import advance
from polyjax._sets.extent import closed_limits, natural_size
from polyjax._sets.reach import goal_size, least_size
from polyjax._sets.steering import in_units
from polyjax._tolerances import FIT_INSET, PROVE_MARGIN
from polyjax._types import Flags, Matrix, Stack, States, Vector

_TRIALS = 48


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


@dataclass(frozen=True, eq=False)
class Task:
    """`plant` moves e. `limits` are rows on (y, w) that always apply; `input` are those that clipping can keep.

    `weights` is the stage cost on (e, w). `starts` gives the most that each row on y takes over the starts.
    `steady` maps v to (z, w) at rest. A step is within `gap @ |(y, w, 1)|` of the models' hull.
    λ must be `ceiling` if `fixed`, and below it otherwise. With `to_rest`, no funnel follows: every multiple of the set
    must contract, however small.
    """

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
    def has_governor(self) -> bool:
        return self.size > self.plant.states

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


def task_of(model: Model, contraction: float | None, rate: float | None) -> Task | None:
    """None if the operating point, or the middle of the set points' range, lies on a limit."""
    plant, set_point, (n, m) = model.plant, model.set_point, model.plant.B.shape[1:]
    size = natural_size(plant, least_size(model), goal_size(model))
    F = closed_limits(plant, size)
    scaled, state_unit, input_unit = in_units(plant, size)
    unit, reach = np.r_[state_unit, input_unit], 1.01 * half_widths(F * state_unit)
    rows = np.vstack([np.pad(F, ((0, 0), (0, m))), plant.joint.rows]) * unit
    limits = Limits(rows, np.r_[np.full(len(F), 1 - FIT_INSET), plant.joint.bounds * (1 - PROVE_MARGIN)])
    clips = model.enforce in ("clip", "project") and plant.input.is_box and not model.has_governor
    inputs = Limits(scaled.input.rows, scaled.input.bounds * (1 - PROVE_MARGIN * (not clips))).padded(n, 0)
    on_v = set_point.steady / unit[:, None]
    steady = on_v * set_point.width / 2
    middle = on_v @ set_point.middle
    limits, inputs = (_on_set_points(part, steady, middle, n) for part in (limits, inputs))
    inputs = Limits(inputs.rows, inputs.bounds * (1 - PROVE_MARGIN * (scaled.input.bounds == 0)))
    scaled = _with_mismatch(scaled, on_v, set_point.lower, set_point.upper)
    reach = np.r_[reach * (2 if set_point.size else 1), np.ones(set_point.size)]  # e spans the limits twice
    clippable = clips & (np.count_nonzero(scaled.input.rows, axis=0) > 0)
    idle = (np.count_nonzero(inputs.rows[inputs.bounds <= 0, -m:], axis=0) > 0) & ~clippable
    if (limits.bounds <= 0).any():
        return None
    weights = model.weights.matrix * np.outer(unit, unit)
    gap = _gap(model) * np.r_[unit, 1.0] / state_unit[:, None]
    constant = gap[:, -1] + gap[:, :-1] @ np.abs(middle)
    ceiling = min(contraction or 1.0, rate or 1.0)
    return Task(
        plant=replace(scaled, B=scaled.B * ~idle),
        limits=limits,
        input=inputs,
        clippable=clippable,
        idle=idle,
        reach=reach,
        weights=weights / np.abs(weights).max(),
        starts=_starts(model, state_unit),
        steady=steady,
        gap=np.column_stack([gap[:, :n], gap[:, :-1] @ np.abs(steady), gap[:, n:-1], constant]),
        ceiling=ceiling,
        fixed=contraction == ceiling,
        state_unit=state_unit,
        input_unit=input_unit,
        trials=_trials(model, state_unit),
    )


def _trials(model: Model, unit: Vector) -> Trials | None:
    if model.start is None or not len(typical := model.priced_starts(_TRIALS)):
        return None
    return Trials(typical / unit, model.start.extremes() / unit)


def _gap(model: Model) -> Matrix:
    """The model's gap on |(z, w, 1)|."""
    plant, signals = model.plant, model.signals
    on_true, on_d = np.split(model.gap, [len(signals.true)], axis=1)
    largest = np.maximum(-plant.disturbance_lower, plant.disturbance_upper)
    return np.pad(np.column_stack([on_true @ signals.true, on_d @ largest]), ((0, len(signals.previous)), (0, 0)))


def _starts(model: Model, unit: Vector) -> Callable[[Matrix], Vector] | None:
    """A start takes about the set point that is nearest to its own output."""
    start, set_point, n = model.start, model.set_point, model.plant.states
    if start is None:
        return None
    ends = np.array([-start.support(-set_point.C), start.support(set_point.C)])
    low, high = np.clip(ends, set_point.lower, set_point.upper)
    slope = (high - low) / np.where(ends[1] > ends[0], ends[1] - ends[0], 1.0)
    to_v = slope[:, None] * set_point.C
    shift = low - slope * ends[0]
    half = set_point.width / 2
    gain = np.vstack([np.diag(1 / unit) @ (np.eye(n) - set_point.X @ to_v), to_v / half[:, None]])
    offset = np.r_[-set_point.X @ shift / unit, (shift - set_point.middle) / half]
    noise = model.plant.noise

    def highest(rows: Matrix) -> Vector:
        """The code sees the noise, and then keeps room for it."""
        on_z, direct = rows @ gain, rows[:, :n] / unit
        return start.support(on_z) + rows @ offset + (2 * np.abs(direct) + np.abs(on_z - direct)) @ noise

    return highest


def _on_set_points(limits: Limits, steady: Matrix, middle: Vector, n: int) -> Limits:
    """Rows on (z, w) as rows on y and on the input's distance from rest."""
    rows = np.hstack([limits.rows[:, :n], limits.rows @ steady, limits.rows[:, n:]])
    return Limits(rows, limits.bounds - limits.rows @ middle)


def _with_mismatch(plant: Plant, steady: Matrix, lower: Vector, upper: Vector) -> Plant:
    """A vertex model that does not share the mean plant's steady state sees the set point as a disturbance."""
    n = plant.states
    return replace(
        plant,
        E=np.concatenate([plant.E, (plant.A - np.eye(n)) @ steady[:n] + plant.B @ steady[n:]], axis=2),
        disturbance_lower=np.r_[plant.disturbance_lower, np.minimum(lower, 0.0)],
        disturbance_upper=np.r_[plant.disturbance_upper, np.maximum(upper, 0.0)],
    )
