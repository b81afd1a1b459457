"""From a model to the task of fitting its set, in scaled units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyjax._geometry.polytope import half_widths
from polyjax._model.model import Model
from polyjax._model.plant import Plant
from polyjax._problem.limits import Limits
from polyjax._sets.extent import closed_limits, natural_size
from polyjax._sets.fit.governed import GovernedTask
from polyjax._sets.fit.task import Task, Trials
from polyjax._sets.reach import goal_size, least_size
from polyjax._sets.steering import in_units
from polyjax._tolerances import FIT_INSET, PROVE_MARGIN
from polyjax._types import Matrix, Vector

_TRIALS = 48


def task_of(model: Model, contraction: float | None, rate: float | None) -> Task | None:
    """None if the operating point, or the middle of the set points' range, lies on a limit."""
    plant, set_point, (n, m) = model.plant, model.set_point, model.plant.B.shape[1:]
    kind = GovernedTask if model.has_governor else Task
    size = natural_size(plant, least_size(model), goal_size(model))
    F = closed_limits(plant, size)
    scaled, state_unit, input_unit = in_units(plant, size)
    unit, reach = np.r_[state_unit, input_unit], 1.01 * half_widths(F * state_unit)
    rows = np.vstack([np.pad(F, ((0, 0), (0, m))), plant.joint.rows]) * unit
    limits = Limits(rows, np.r_[np.full(len(F), 1 - FIT_INSET), plant.joint.bounds * (1 - PROVE_MARGIN)])
    clips = model.enforce in ("clip", "project") and plant.input.is_box and kind.saturates
    inputs = Limits(scaled.input.rows, scaled.input.bounds * (1 - PROVE_MARGIN * (not clips))).padded(n, 0)
    on_v = set_point.steady / unit[:, None]
    steady = on_v * set_point.width / 2
    middle = on_v @ set_point.middle
    limits, inputs = (_on_set_points(part, steady, middle, n) for part in (limits, inputs))
    inputs = Limits(inputs.rows, inputs.bounds * (1 - PROVE_MARGIN * (scaled.input.bounds == 0)))
    scaled = _with_mismatch(scaled, on_v, set_point.lower, set_point.upper)
    reach = np.r_[reach * kind.span, np.ones(set_point.size)]
    clippable = clips & (np.count_nonzero(scaled.input.rows, axis=0) > 0)
    idle = (np.count_nonzero(inputs.rows[inputs.bounds <= 0, -m:], axis=0) > 0) & ~clippable
    if (limits.bounds <= 0).any():
        return None
    weights = model.weights.matrix * np.outer(unit, unit)
    gap = _gap(model) * np.r_[unit, 1.0] / state_unit[:, None]
    constant = gap[:, -1] + gap[:, :-1] @ np.abs(middle)
    ceiling = min(contraction or 1.0, rate or 1.0)
    return kind(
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
