"""Fitting behind a reference governor: what is paid for, the set's core, and the set point that each start takes."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polyjax._deadline import NEVER
from polyjax._geometry import polytope
from polyjax._model.goals import Starts
from polyjax._model.model import Model
from polyjax._model.signals import SetPoint
from polyjax._problem.limits import Limits
from polyjax._sets.fit.closure import Resolution, TooManyFacets, Tree, close
from polyjax._sets.fit.cost import stepped
from polyjax._sets.fit.task import START_PRICE, Clipping, Fitted, Meter, Task
from polyjax._sets.gains.decay import slowest_decay
from polyjax._types import Matrix, Stack, Vector

_MAX_ROUNDS = 200
_SPEEDS, _BEND, _EFFORT = (0.6, 0.25), 0.03, 1.0  # of a faster core; the first are shares of the gain's own speed
_NEGLIGIBLE = 1e-3  # of the errors that every set point admits
_LEAST_ROOM = 0.01  # of a row's least room in the range of set points, which it keeps at the operating point
_INSIDE = 1e-6  # of the range: a start's set point stays this far within it, for the solver's tolerance and rounding
_STEP_PRICE = 8.0  # the share of the set's width that may be paid for one share of the cost of the set point's steps
_SMALL_OFFSET = 0.02  # of half the range of a set point; each factor e above it counts as e**2 in width


class GovernedTask(Task):
    """The reference governor keeps the gain from saturating, and the goal is the set point's steps."""

    saturates = False
    span = 2

    def cost_price(self, cost: Vector) -> Vector:
        return self.size * np.log(cost) / 2

    def goal_cost(self, gains: Stack, rows: Stack, meter: Meter) -> Vector:
        return stepped(self, gains, rows, meter).clip(1e-300)

    def goal_price(self, cost: Vector, held: bool) -> Vector:
        return self.size * (_STEP_PRICE if held and self.prices.cost else START_PRICE) * np.log(cost)

    def offset_price(self, K: Matrix) -> float:
        plant, n = self.plant, self.plant.states
        rests = np.linalg.pinv(self.steady[:n]) @ np.linalg.pinv(np.eye(n) - plant.A - plant.B @ K) @ plant.E
        offset = float((np.abs(rests) @ np.maximum(plant.disturbance_upper, -plant.disturbance_lower)).max())
        return 2 * n * np.log(max(offset, _SMALL_OFFSET))

    def law(self, model: Model, tree: Tree, cost: float, max_facets: int) -> Fitted:
        set_point, unit = model.set_point, self.state_unit
        K, F, volume = self._unscaled(tree.K, around_operating_point(tree.F, set_point))
        K = np.hstack([K, (set_point.U - K @ set_point.X).astype(np.float32)])
        volume *= float(np.prod(set_point.width / 2))
        core, attained = core_of(tree, F, set_point, max_facets)
        fitted = Fitted(K, on_set_points(F, set_point, unit), self._stated(attained), volume, cost, np.inf, core)
        if model.start is None:
            return fitted
        gain, offset, share = entry_map(F, set_point, model.start, unit, model.plant.noise)
        return fitted._replace(share=share, entry=(gain, offset))


def around_operating_point(F: Matrix, set_point: SetPoint) -> Matrix:
    """A part of the set on y whose rows leave the operating point room, as rows `F (z, v) <= 1` must.

    They leave none if an input rests on its limit there, outside the range of set points. So each row's room at rest
    moves by one common share toward the least that it has in the range. A section then lies in that of another set
    point with the same room in this row, so it still contracts.
    """
    middle, half = set_point.middle, set_point.width / 2
    on_e, on_v = np.split(F, [len(set_point.X)], axis=1)
    room, least = 1 + on_v @ (middle / half), 1 - np.abs(on_v).sum(1)
    if not (short := room < _LEAST_ROOM * least).any():
        return F
    kept = ((1 - _LEAST_ROOM) * least[short] / (least - room)[short]).min()
    return np.hstack([on_e, kept * on_v]) / (kept + (1 - kept) * least)[:, None]


def on_set_points(F: Matrix, set_point: SetPoint, unit: Vector) -> Matrix:
    """Rows on y as rows on (z, v)."""
    middle, half = set_point.middle, set_point.width / 2
    on_z, on_v = F[:, : len(unit)] / unit, F[:, len(unit) :] / half
    return np.hstack([on_z, on_v - on_z @ set_point.X]) / (1 + on_v @ middle)[:, None]


def core_of(tree: Tree, F: Matrix, set_point: SetPoint, max_facets: int) -> tuple[Matrix, float]:
    """Rows on (z, v) that measure the error and hold the set `F`, given on y, and the rate at which they contract.

    The law contracts each set point's section of the set, so it contracts the errors that all sections admit. It
    never saturates, so it also contracts any multiple of those, and of any other set that it contracts. A faster one
    is taken if the disturbance does not leave the error much farther out in it.
    """
    task, n = tree.clipping.task, tree.clipping.task.plant.states
    common = polytope.minimal(F[:, :n] / (1 - np.abs(F[:, n:]).sum(1, keepdims=True)))

    def judged(shape: Matrix) -> tuple[Matrix, float, float]:
        """The shape's multiple that holds the set, its rate, and the multiple of `common` that the error ends in."""
        core = shape / (
            polytope.support(F, np.pad(shape, ((0, 0), (0, task.size - n))), task.reach).max() * (1 + _INSIDE)
        )
        (FA, FB, push), reach = task.plant.successor_rows(core), 2 * polytope.half_widths(core)
        rates, push = (
            polytope.support(core, FA + FB @ tree.K, reach),
            push + np.abs(FB) @ np.abs(tree.K) @ task.plant.noise,
        )
        stray = (
            np.abs(core)
            @ task.gap
            @ np.r_[np.abs(tree.outline).max(0), np.abs(tree.outline[:, :n] @ tree.K.T).max(0), 1]
        )
        radius = ((push + np.tile(stray, len(task.plant.A))) / np.maximum(1 - rates, _INSIDE**2)).max()
        return core, float((rates + push).max()), float(radius * polytope.support(core, common, reach).max())

    core, rate, final = judged(common)
    for shape in _faster_shapes(tree, common, max_facets):
        if (other := judged(shape))[1] < rate and other[2] <= max(min(1.1 * final, (1 + final) / 2), _NEGLIGIBLE):
            core, rate, _ = other
            break
    on_z = core / task.state_unit
    return np.hstack([on_z, -on_z @ set_point.X]), rate


def _faster_shapes(tree: Tree, limits: Matrix, max_facets: int) -> Iterator[Matrix]:
    """Sets within these limits on e that the gain contracts at a good share of its own speed, if undisturbed."""
    task, (n, m) = tree.clipping.task.with_disturbance_times(0.0), tree.K.T.shape
    alone = replace(
        task,
        limits=Limits(limits, np.ones(len(limits))).padded(0, m),
        input=Limits.none(n + m),
        reach=1.01 * polytope.half_widths(limits),
    )
    spare = 1 - slowest_decay(task.plant, tree.K)
    for share in _SPEEDS:
        resolution = Resolution(1 - 0.8 * share * spare, 1 - share * spare, _BEND)
        with contextlib.suppress(TooManyFacets):
            if found := close(
                Clipping(alone, np.zeros(m, bool)), tree.K, resolution, max_facets, Meter(NEVER), _EFFORT
            ):
                yield polytope.minimal(found.F)


def entry_map(
    F: Matrix, set_point: SetPoint, start: Starts, unit: Vector, noise: Vector
) -> tuple[Matrix, Vector, float]:
    """`v = gain z + offset`, within the range, which takes the starts deepest into the set, and the share it holds.

    It is a linear program with rows for each start, of which only those that bind are added. The law picks v from
    a noisy state, and accepts that state only with room for the noise, so the set must hold both.
    """
    from scipy.optimize import linprog

    n, q = len(unit), set_point.size
    middle, half = set_point.middle, set_point.width / 2
    X, centre = set_point.X * half / unit[:, None], set_point.X @ middle / unit
    # Each row reads: on_z @ (z / unit) + on_v @ v − on_level * level <= room, with v in the unit box.
    on_z = np.vstack([F[:, :n], np.zeros((2 * q, n))])
    on_v = np.vstack([F[:, n:] - F[:, :n] @ X, np.eye(q), -np.eye(q)])
    on_level, room = np.r_[np.ones(len(F)), np.zeros(2 * q)], np.r_[F[:, :n] @ centre, np.full(2 * q, 1 - 2 * _INSIDE)]
    room -= 2 * np.abs(on_z) @ (noise / unit)
    law, level, G, g = np.zeros((q, n + 1)), 0.0, np.zeros((0, q * (n + 1) + 1)), np.zeros(0)
    best: tuple[float, Matrix] = (np.inf, law)
    for _ in range(_MAX_ROUNDS):
        rows = (on_z + on_v @ law[:, :n]) / unit
        worst_noise = np.sign(on_v @ law[:, :n]) * noise / unit
        needed = start.support(rows) + on_v @ law[:, n] + (on_v @ law[:, :n] * worst_noise).sum(1) - room
        if needed[len(F) :].max() <= _INSIDE and needed[: len(F)].max() < best[0]:
            best = float(needed[: len(F)].max()), law
        excess = needed - on_level * level
        worst = np.argsort(-excess)[: min(int((excess > _INSIDE).sum()), 60)]
        if not len(worst):
            break
        z = np.array([start.farthest(row) / unit for row in rows[worst]])
        seen = np.column_stack([z + worst_noise[worst], np.ones(len(z))])
        G = np.vstack(
            [G, np.column_stack([(on_v[worst, :, None] * seen[:, None]).reshape(len(z), -1), -on_level[worst]])]
        )
        g = np.r_[g, room[worst] - (on_z[worst] * z).sum(1)]
        answer = linprog(np.eye(G.shape[1])[-1], G, g, bounds=[(-100, 100)] * (G.shape[1] - 1) + [(0, None)])
        if answer.status != 0:
            break
        law, level = answer.x[:-1].reshape(q, n + 1), answer.x[-1]
    level, law = best
    return half[:, None] * law[:, :n] / unit, middle + half * law[:, n], 1 / max(level, 1e-300)
