"""The cost, the starts and the set points, in the variables of the plain plant."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from polyjax._errors import Unsuited
from polyjax._model.far_limits import goal_rows
from polyjax._model.plant import Plant
from polyjax._model.signals import SetPoint, Signals
from polyjax._problem.limits import Limits
from polyjax._problem.signals import Labels, Output, Region
from polyjax._problem.spec import Spec
from polyjax._types import Matrix, States, Vector

_STEADY = 1e-9  # relative: a steady state that misses by more does not exist
_FEW_STARTS = 32
_MOST_USE, _SUGGESTED_USE = 0.999, 0.95  # of a limit, by a steady state; the rest is for moving


class Cost(NamedTuple):
    """A step costs `z'Qz + 2 z'Nw + w'Rw`."""

    Q: Matrix
    R: Matrix
    N: Matrix

    @property
    def matrix(self) -> Matrix:
        """On (z, w)."""
        return np.block([[self.Q, self.N], [self.N.T, self.R]])


class StageCost(NamedTuple):
    """The weights of the state, of the input, and of the input's change."""

    Q: Matrix
    R: Matrix
    change: Matrix

    def on(self, signals: Signals) -> Cost:
        x, u, change = signals.x, signals.u, signals.change
        W = x.T @ self.Q @ x + u.T @ self.R @ u + change.T @ self.change @ change
        z = signals.size
        return Cost(W[:z, :z], W[z:, z:], W[:z, z:])


@dataclass(frozen=True, eq=False)
class Starts:
    """The hull of `points`, or with `is_box` the box between its two rows."""

    points: States
    is_box: bool

    def support(self, rows: Matrix) -> Vector:
        """The most that each row gives."""
        return (rows[:, None] * self.points).max(1).sum(1) if self.is_box else (rows @ self.points.T).max(1)

    def farthest(self, row: Vector) -> Vector:
        if self.is_box:
            return np.where(row > 0, self.points[1], self.points[0])
        return self.points[(self.points @ row).argmax()]

    def corners(self) -> States:
        return np.array(list(product(*map(np.unique, self.points.T)))) if self.is_box else self.points

    def extremes(self) -> States:
        """The corners, or some of them where there are many."""
        if (2 ** np.count_nonzero(np.ptp(self.points, axis=0)) if self.is_box else len(self.points)) <= _FEW_STARTS:
            return self.corners()
        width = np.abs(self.points).max(0)
        rows = np.random.default_rng(0).normal(size=(_FEW_STARTS // 2, len(width))) / np.where(width > 0, width, 1.0)
        return np.unique([self.farthest(row) for row in (*rows, *-rows)], axis=0)

    def typical(self, count: int) -> States:
        """The starts that a cost is measured from: the points, or uniform ones in the box. None is at rest."""
        rng = np.random.default_rng(0)
        points = (
            rng.uniform(self.points[0], self.points[1], (count, self.points.shape[1])) if self.is_box else self.points
        )
        points = points[points.any(1)]
        return points[np.sort(rng.permutation(len(points))[:count])]


def nearer_limits(limits: Limits) -> Vector:
    """Along each axis; infinite if there is none, and a limit of zero does not count."""
    sides = np.abs(limits.axis_crossings())
    return np.where(sides > 0, sides, np.inf).min(0)


def cost_of(spec: Spec, plant: Plant) -> StageCost:
    """The problem's weights, or Bryson's: each row of the limits, squared, costs one at its nearer limit."""
    given = spec.cost
    Q = _state_weights(spec) if given is None or given.Q is None else given.Q
    R = np.diag(_input_sizes(spec, plant) ** -2.0) if given is None or given.R is None else given.R
    change = np.zeros_like(R) if given is None or given.change is None else given.change
    return StageCost(Q, R, change)


def _state_weights(spec: Spec) -> Matrix:
    """Each limited direction counts once. Outputs, and then the goals, stand in for states that have no limit."""
    own, others = spec.state.limits.around(spec.state.origin), [goal_rows(spec)]
    single = np.count_nonzero(own.rows, axis=1) == 1
    box = nearer_limits(Limits(own.rows[single], own.bounds[single])) ** -2.0
    rows = limited_directions(Limits(own.rows[~single], own.bounds[~single]))
    if spec.output:
        limits = spec.output.limits.around(np.r_[spec.state.origin, spec.input.origin])
        others.insert(0, limited_directions(Limits(limits.rows[:, : rows.shape[1]], limits.bounds)))
    for more in others:
        rows = np.vstack([rows, more[more[:, ~rows.any(0) & (box == 0)].any(1)]])
    return np.diag(box) + rows.T @ rows if box.any() or len(rows) else np.eye(len(box))


def limited_directions(limits: Limits) -> Matrix:
    """A row for each, which is one at the nearer of its limits."""
    counted = (limits.bounds > 0) & limits.rows.any(1)
    rows = limits.rows[counted] / limits.bounds[counted, None]
    largest = rows[np.arange(len(rows)), np.abs(rows).argmax(1)]
    order = np.argsort(-np.abs(largest), kind="stable")
    return rows[order[np.unique(np.round(rows / largest[:, None], 12)[order] + 0.0, axis=0, return_index=True)[1]]]


def _input_sizes(spec: Spec, plant: Plant) -> Vector:
    """An input without limits gets the size that would take a state to its limit in n steps."""
    size, n = nearer_limits(spec.input.limits.around(spec.input.origin)), spec.system.B.shape[1]
    A, B = plant.A.mean(0)[:n, :n], plant.B.mean(0)[:n]
    effect = (
        sum(np.abs(np.linalg.matrix_power(A, k) @ B) for k in range(n))
        * np.sqrt(np.diag(_state_weights(spec)))[:, None]
    )
    return np.where(np.isfinite(size), size, 1 / np.where(effect.any(0), effect.max(0), 1.0))


def starts_of(spec: Spec, plant: Plant) -> Starts | None:
    """The previous input is at rest."""
    if spec.start is None:
        return None
    points = np.array(spec.start) - spec.state.origin
    return Starts(np.pad(points, ((0, 0), (0, plant.states - points.shape[1]))), isinstance(spec.start, Region))


def set_point_of(spec: Spec, plant: Plant, signals: Signals, weights: Cost) -> SetPoint:
    if (given := spec.tracking) is None:
        return SetPoint.none(plant.states, plant.inputs)
    C, origin = np.pad(given.C, ((0, 0), (0, plant.states - given.C.shape[1]))), given.C @ spec.state.origin
    X, U = np.split(_steady_states(plant, C, weights), [plant.states])
    set_point = SetPoint(
        C, given.lower - origin, given.upper - origin, origin, X, U, _set_point_labels(given, spec.state.labels)
    )
    limits = plant.state.padded(0, plant.inputs).joined(plant.input.padded(plant.states, 0)).joined(plant.joint)
    rows = limits.rows @ set_point.steady
    rows[np.abs(rows) <= _STEADY * np.abs(limits.rows) @ np.abs(set_point.steady)] = 0
    excess = set_point.support(rows) - _MOST_USE * limits.bounds
    resting_on = (limits.bounds == 0) & rows.any(1) & (set_point.support(rows) == 0)
    if not ((excess > 0) | resting_on).any():
        return set_point
    relative = np.divide(excess, limits.bounds, out=np.where(excess > 0, np.inf, -np.inf), where=limits.bounds > 0)
    worst = int(relative.argmax() if (excess > 0).any() else resting_on.argmax())
    name = signals.limit_name(limits.rows[worst])
    end = _rounded(origin + np.where(rows[worst] > 0, set_point.upper, set_point.lower))
    if excess[worst] <= 0:
        raise Unsuited(f"tracking: at the set point {end} an input rests on its limit, {name}, with no room to correct")
    beyond = (set_point.support(rows) - limits.bounds)[worst] / np.abs(limits.rows[worst]).max()
    place = f"{beyond:.3g} beyond" if beyond > 0 else f"only {abs(beyond):.3g} inside"
    lower, upper = (side + origin for side in _working_range(set_point, rows, _SUGGESTED_USE * limits.bounds))
    of = "" if spec.system.gap is None else "by the linear models for system.equations, on their box, "
    raise Unsuited(
        f"tracking: {of}the steady state for the set point {end} is {place} {name}; "
        f"from lower = {_rounded(lower)} to upper = {_rounded(upper)}, the steady states are within the limits"
    )


def _rounded(values: Vector) -> list[float]:
    return [float(f"{value:.5g}") for value in values]


def _set_point_labels(given: Output, states: Labels) -> Labels:
    """Set points of single states take their names and units, unless they have their own."""
    picked = np.abs(given.C).argmax(1).tolist()
    if given.labels.as_table() or not np.array_equal(given.C, np.eye(given.C.shape[1])[picked]):
        return given.labels
    names = tuple(f"set point of {states.name(k)}" for k in picked) if states.names else ()
    return Labels(given.labels.kind, names, tuple(states.units[k] for k in picked) if states.units else ())


def _steady_states(plant: Plant, C: Matrix, weights: Cost) -> Matrix:
    """(z, w) for each unit set point: the cheapest, where the inputs leave a choice."""
    n, m = plant.states, plant.inputs
    system = np.block([[plant.A.mean(0) - np.eye(n), plant.B.mean(0)], [C, np.zeros((len(C), m))]])
    weight = np.r_[np.diag(weights.Q), np.diag(weights.R)]
    unit = np.where(weight > 0, weight, 1.0) ** -0.5
    length = np.abs(system * unit).max(1, keepdims=True)
    length[length == 0] = 1
    system, wanted = system * unit / length, np.eye(len(system))[:, n:] / length
    steady = np.linalg.lstsq(system, wanted, rcond=_STEADY)[0]
    steady[np.abs(steady) <= 1e-4 * _STEADY * np.abs(steady).max(0)] = 0
    if (np.abs(system @ steady - wanted).max(0) > 1e3 * _STEADY * np.abs(wanted).max(0)).any():
        raise Unsuited(
            "tracking.C: no steady state holds these outputs at a set point; a plant can follow at most as many as it "
            "has inputs, and none that is zero whenever the plant is at rest"
        )
    return steady * unit[:, None]


def _working_range(set_point: SetPoint, rows: Matrix, bounds: Vector) -> tuple[Vector, Vector]:
    """Each side moves toward the operating point, by as much as the limits that it presses on need."""
    anchor = np.clip(0.0, set_point.lower, set_point.upper)
    anchor = anchor if (rows @ anchor < bounds).all() else 0 * anchor
    below, above = np.minimum(set_point.lower - anchor, 0), np.maximum(set_point.upper - anchor, 0)
    demand = np.maximum(rows * below, rows * above).sum(1)
    share = np.divide(bounds - rows @ anchor, demand, out=np.ones(len(rows)), where=demand > 0)[:, None]
    return (
        anchor + below * np.where(rows < 0, share, 1.0).min(0, initial=1.0),
        anchor + above * np.where(rows > 0, share, 1.0).min(0, initial=1.0),
    )
