"""A better gain, from how the cuts of its set would move with it.

Each cut is a limit seen through a known sequence of models and saturations, so it is a smooth function of the
gain. Near the present gain, those functions predict the set, and with it the volume and the share of the starts.
The prediction only proposes a gain: its set is then found afresh.
"""

import numpy as np

from polyjax._sets.fit.closure import Tree, both_signs
from polyjax._sets.fit.cost import directions, paid
from polyjax._sets.fit.rating import HELD, Rated
from polyjax._sets.fit.task import Meter, Task
from polyjax._sets.gains.decay import Switching
from polyjax._types import Indices, Matrix, Stack, Vector

_NUDGE = 1e-6  # for differences, in units in which a step of one about doubles the cost
_EVALUATIONS = 10
_SPARE = 1.02  # the prediction aims this far beyond holding the starts
_SHARPNESS = 200.0  # of the smooth maximum over the rows that the starts come near


class Replay:
    """The rows of a tree for other gains. A long cut follows the exact path, on which no fast mode can blow up."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        depth, late, steps = np.zeros(len(tree.rows), int), np.zeros(len(tree.rows)), np.zeros(len(tree.rows), int)
        for k in np.flatnonzero(tree.parent >= 0):
            wanted = max(tree.steps[k] + late[tree.parent[k]], 1.0)
            steps[k] = round(2 ** (round(3 * np.log2(wanted)) / 3))  # few lengths, so few powers of the loop
            depth[k], late[k] = depth[tree.parent[k]] + 1, wanted - steps[k]
        self.levels: list[Indices] = [np.flatnonzero(depth == level) for level in range(1, depth.max() + 1)]
        self.moves, move = np.unique(np.column_stack([tree.branch, steps]), axis=0, return_inverse=True)
        self.move = move.ravel()

    def rows(self, gains: Stack) -> Stack:
        tree, clipping = self.tree, self.tree.clipping
        plant, n, m = clipping.task.plant, clipping.task.plant.states, clipping.task.plant.inputs
        model, choice = np.divmod(self.moves[:, 0], len(clipping.choices))
        chosen = clipping.choices[choice]
        M = (plant.A[model] + (plant.B[model] * ~chosen[:, None]) @ gains[:, None]) / tree.resolution.target
        inflow = np.concatenate([plant.B, plant.E], axis=2)[model] / tree.resolution.target
        table = _held_for(M, np.broadcast_to(inflow, (len(gains), *inflow.shape)), self.moves[:, 1])
        roots, bounds = clipping.roots(gains)
        rows, error = np.repeat(tree.rows[None], len(gains), 0), (np.abs(gains) @ plant.noise)[:, None]
        rows[:, : roots.shape[1]] = roots / np.maximum(bounds, 1e-3 * np.abs(bounds))[..., None]
        for level in self.levels:
            f, move = rows[:, tree.parent[level]], self.move[level]
            moved = (f[:, :, None, :n] @ table[:, move])[:, :, 0]
            effect, pushed = moved[..., n : n + m], moved[..., n + m :]
            offset = clipping.saturated(effect, chosen[move])
            if error.any() or pushed.size:
                offset += np.maximum(pushed * plant.disturbance_lower, pushed * plant.disturbance_upper).sum(2)
                offset += (np.abs(effect) * error).sum(2)
            f[..., :n] = moved[..., :n]
            rows[:, level] = f / np.maximum(1 - offset, 0.05)[..., None]
        return both_signs(clipping, rows)


def _held_for(M: Stack, inflow: Stack, steps: Indices) -> Stack:
    """`[M^h, (I + M + ... + M^(h−1)) inflow]`, with its own h for each entry along the second axis."""
    n = M.shape[-1]
    power = np.concatenate([M, inflow], axis=-1)
    whole = np.broadcast_to(np.eye(*power.shape[-2:]), power.shape).copy()
    for bit in range(int(steps.max()).bit_length()):
        now, later = (steps >> bit) & 1 == 1, steps >> bit > 1
        for target, part in ((whole, now), (power, later)):
            joined = power[:, part, :, :n] @ target[:, part]
            joined[..., n:] += power[:, part, :, n:]
            target[:, part] = joined
    return whole


def _needed(task: Task, rows: Stack) -> Vector:
    """For each gain, a smooth stand-in for the multiple of its set that holds the starts."""
    if task.starts is None:
        return np.ones(len(rows))
    levels = np.maximum(task.starts(rows.reshape(-1, task.size)).reshape(rows.shape[:2]), 1e-9)
    top = levels.max(1)
    return top * ((levels / top[:, None]) ** _SHARPNESS).sum(1) ** (1 / _SHARPNESS)


def proposal(found: Rated, radius: float, meter: Meter) -> tuple[Matrix, float]:
    """The gain that promises most within about this distance, and what it promises, in units of `Rated.worth`."""
    from scipy.optimize import minimize

    task, tree, rim = found.task, found.tree, found.spread.rim
    basis = directions(task, tree.K, found.starts.T @ found.starts / len(found.starts))
    replay, words = Replay(tree), Switching.worst(task.plant, tree.K, 3)
    spare = tree.resolution.target - words.decay(task.plant, tree.K[None]).max()
    confined = (rim @ task.range_rows.T).max(1, initial=0.0)
    facets = np.r_[tree.facets, len(tree.rows) + tree.facets] if task.symmetric else tree.facets
    needed = _needed(task, replay.rows(tree.K[None]))
    seen: list[tuple[float, Matrix]] = []

    def loss(gains: Stack) -> Vector:
        rows = replay.rows(gains)
        meter.charge(25 * len(replay.levels) + 300, rows.size * 4 * task.size + rows.shape[1] * len(rim) * 2)
        nearest = (rim @ rows[0].T).argmax(1)
        levels = np.maximum((rows[:, nearest] * rim).sum(2), confined)
        value = -np.log(np.mean(np.maximum(levels, 0.3) ** -task.size, axis=1))
        cost = np.minimum(paid(task, gains, found.starts, meter), 3 * found.paid + found.least).mean(1) / found.least
        value += np.log(cost) if not found.held else task.cost_price(cost) if task.prices.cost else 0.0
        left = (tree.resolution.target - words.decay(task.plant, gains).max(1)) / spare
        value -= 2 * task.prices.speed * np.log(np.maximum(left, 0.3))
        value += 10 * task.size * np.maximum(0.5 - left, 0.0) ** 2
        value += task.goal_price(task.goal_cost(gains, rows[:, facets], meter) / found.goal_unit, found.held)
        if task.starts is not None:
            missing = np.maximum(np.log(_SPARE * HELD / found.share * _needed(task, rows) / needed), 0.0)
            value += 100 * task.size * (np.sqrt(missing**2 + 0.02**2) - 0.02)
        return value

    def with_slope(point: Vector) -> tuple[float, Vector]:
        length = np.sqrt(1 + point @ point)  # maps all of space into the ball
        K = tree.K + np.tensordot(radius * point / length, basis, 1)
        with np.errstate(all="ignore"):
            values = loss(np.concatenate([K[None], K + _NUDGE * basis]))
        if not np.isfinite(values).all():
            return 1e6, np.zeros(len(point))
        seen.append((float(values[0]), K))
        slope = (values[1:] - values[0]) / _NUDGE * radius / length
        return float(values[0]), slope - point * (point @ slope) / length**2

    options = {"maxfun": _EVALUATIONS, "maxiter": _EVALUATIONS, "maxls": 5, "ftol": 1e-4}
    minimize(with_slope, np.zeros(len(basis)), jac=True, method="L-BFGS-B", options=options)
    if not seen:
        return tree.K, 0.0
    value, K = min(seen, key=lambda entry: entry[0])
    return K, seen[0][0] - value
