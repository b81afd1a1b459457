"""The set of one gain: start from the limits, and cut wherever a step can cross a facet.

A facet f whose successor g exceeds λ gets the cut `f + h (g − f)`, at a slightly faster rate. By convexity, f and
that cut together keep g below λ, for any h >= 1. Each cut takes the longest h over which the facet's path is nearly
straight, so neither fast sampling nor a slow mode costs facets.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polyjax._geometry.lp import Optima, maximize
from polyjax._sets.fit.task import Clipping, Meter
from polyjax._tolerances import ON_FACET, SET_COLLAPSED
from polyjax._types import Flags, Indices, Matrix, Stack, States, Vector

_CROWDED = 1.6  # on the way, a set may have this many times the facets that it may keep
_ADRIFT = 0.7  # of the way to the nearest limit
_MAX_ROUNDS = 1500
_MAX_DECAY = 0.25  # of a cut's bound, over one long step
_MAX_PROGRAMS = 3000  # in one round


class Resolution(NamedTuple):
    """The set must attain `contraction`. Cuts are made for `target`, and may stray by `bend` from the true path."""

    contraction: float
    target: float
    bend: float


@dataclass(frozen=True, eq=False)
class Tree:
    """Every cut that was made, on y. Cut k follows its `parent` along a `branch` for `steps` samples.

    The first ones are the limits, and have no parent. `facets` are those that are left.
    `outline` has a point of each facet and the farthest along each axis. `attained` is the measured contraction.
    """

    clipping: Clipping
    K: Matrix
    resolution: Resolution
    rows: Matrix
    parent: Indices
    branch: Indices
    steps: Vector
    facets: Indices
    outline: States
    attained: float

    @property
    def F(self) -> Matrix:
        return both_signs(self.clipping, self.rows[self.facets])

    @property
    def shape(self) -> Matrix:
        """Maps the unit ball to about the set."""
        width = np.abs(self.outline).max(0)
        scatter = (self.outline / width).T @ (self.outline / width) / len(self.outline)
        return width[:, None] * np.linalg.cholesky(scatter + ON_FACET * np.eye(len(width)))


class TooManyFacets(Exception):
    """A coarser resolution may still find a set."""


def both_signs(clipping: Clipping, rows: Stack) -> Stack:
    return np.concatenate([rows, -rows], axis=-2) if clipping.task.symmetric else rows


def close(
    clipping: Clipping, K: Matrix, resolution: Resolution, max_facets: int, meter: Meter, effort: float
) -> Tree | None:
    """The set that `clip(K e)` contracts, or None if it shrinks to nothing."""
    task, loop = clipping.task, _BranchMaps(clipping, K, resolution)
    n, count, end = task.plant.states, clipping.branches, meter.spent + effort
    allowed = max_facets / (1 + task.symmetric)
    (rows,), (bounds,) = clipping.roots(K[None])
    if (bounds <= 0).any():
        return None
    rows = rows / bounds[:, None]
    parent, branch, steps = np.full(len(rows), -1), np.zeros(len(rows), int), np.zeros(len(rows))
    facets, pending, tidy = np.arange(len(rows)), np.arange(len(rows) * count), 0
    axes = np.vstack([np.eye(task.size), -np.eye(task.size)])

    def solve(objectives: Matrix) -> Optima:
        F = both_signs(clipping, rows[facets])
        meter.charge(200 + 150 * task.size, len(objectives) * (len(F) + 4 * task.size**2 + 60) * 11 * task.size)
        return maximize(objectives, F, np.ones(len(F)), -task.reach, task.reach)

    for turn in range(_MAX_ROUNDS):
        if not len(pending) or len(facets) > 1.3 * tidy + 4 or turn % 8 == 0:
            found = solve(np.vstack([rows[facets], axes]))
            facets, outline = facets[found.bound[: len(facets)] > 1 - ON_FACET], np.nan_to_num(found.point)
            pending, tidy = pending[np.isin(pending // count, facets)], len(facets)
            # Only a limit or a saturation gives the set a size. One that has left them all behind goes on shrinking.
            anchors = (parent < 0) | (branch % len(clipping.choices) > 0)
            if not anchors[facets].any() and solve(rows[anchors]).bound.max() < _ADRIFT:
                return None
            if tidy > _CROWDED * allowed or meter.spent > end:
                raise TooManyFacets
        if not len(pending):
            break
        pending, waiting = pending[:_MAX_PROGRAMS], pending[_MAX_PROGRAMS:]
        f, along = rows[pending // count], pending % count
        g, offset = loop.successors(f, along, resolution.contraction)
        found = solve(g)
        failing = ~(found.bound + offset <= resolution.contraction + loop.slack)
        pending, f, along, points = pending[failing], f[failing], along[failing], np.nan_to_num(found.point[failing])
        if len(pending):
            cuts, room, lengths = loop.cuts(f, along, np.vstack([outline, points]))
            if (room <= 0).any():
                return None
            cuts = cuts / room[:, None]
            if np.abs(cuts).max() > 1 / SET_COLLAPSED or np.abs(cuts[:, n:]).sum(1).max() >= 1:
                return None
            chosen = _deepest(cuts, points, task.symmetric)
            new = len(rows) + np.arange(chosen.sum())
            rows, facets = np.vstack([rows, cuts[chosen]]), np.r_[facets, new]
            parent, branch = np.r_[parent, pending[chosen] // count], np.r_[branch, along[chosen]]
            steps = np.r_[steps, lengths[chosen]]
            pending = np.r_[pending[~chosen], (new[:, None] * count + np.arange(count)).ravel()]
        pending = np.r_[waiting, pending]
    if len(pending) or len(facets) > allowed:
        raise TooManyFacets
    every = np.arange(len(facets) * count)
    g, offset = loop.successors(rows[facets[every // count]], every % count, 0.0)
    # Where the set has set points, only its sections contract, and their rate is that of the cuts.
    attained = resolution.contraction if task.size > n else float((solve(g).bound + offset).max())
    if not attained <= resolution.contraction + 10 * ON_FACET or not outline.any(0).all():
        return None
    return Tree(clipping, K, resolution, rows, parent, branch, steps, facets, outline, attained)


class _BranchMaps:
    """The closed loop along each branch."""

    def __init__(self, clipping: Clipping, K: Matrix, resolution: Resolution) -> None:
        plant = clipping.task.plant
        self.clipping, self.resolution, self.plant = clipping, resolution, plant
        self.model, choice = np.divmod(np.arange(clipping.branches), len(clipping.choices))
        self.chosen = clipping.choices[choice]
        self.M = plant.A[self.model] + plant.B[self.model] @ (K * ~self.chosen[:, :, None])
        self.input_error = np.abs(K) @ plant.noise
        self.slack = 1e-3 * min(resolution.contraction - resolution.target, ON_FACET)
        # A long step takes damping from an oscillation. It may take half of what there is to spare.
        modes = np.linalg.eigvals(self.M[choice == 0]).ravel() - resolution.target
        ringing = modes[np.abs(modes.imag) > np.abs(modes.real)]
        self.longest = max(1.0, (-ringing.real / np.abs(ringing) ** 2).min(initial=np.inf))

    def successors(self, f: Matrix, branch: Indices, rate: float) -> tuple[Matrix, Vector]:
        """`g y + offset` bounds f after a step. The set point's part shrinks at `rate`, so that e has to."""
        plant, n, model = self.plant, self.plant.states, self.model[branch]
        on_e = f[:, None, :n]
        effect, pushed = (on_e @ plant.B[model])[:, 0], (on_e @ plant.E[model])[:, 0]
        offset = np.maximum(pushed * plant.disturbance_lower, pushed * plant.disturbance_upper).sum(1)
        offset += np.abs(effect) @ self.input_error + self.clipping.saturated(effect, self.chosen[branch])
        return np.hstack([(on_e @ self.M[branch])[:, 0], rate * f[:, n:]]), offset

    def cuts(self, f: Matrix, branch: Indices, points: States) -> tuple[Matrix, Vector, Vector]:
        """For each facet, the row and bound of its cut, and the number of samples that this looks ahead."""
        target, n = self.resolution.target, self.plant.states
        g, offset = self.successors(f, branch, target)
        drift, points = self.M[branch] - target * np.eye(n), points[:: 1 + len(points) // 200, :n]
        curvature = np.abs(((g - target * f)[:, None, :n] @ drift)[:, 0] @ points.T).max(1)
        h = np.sqrt(2 * self.resolution.bend / (curvature + 1e-300))
        loss = 1 - target + offset
        h = np.clip(np.minimum(h, _MAX_DECAY / np.maximum(loss, 1 - target)), 1.0, self.longest)
        return f + h[:, None] * (g - f), 1 - h * loss, h


def _deepest(cuts: Matrix, points: States, symmetric: bool) -> Flags:
    """Few of the cuts, the deepest first, that together remove the point of each."""
    chosen, left = np.zeros(len(cuts), bool), np.ones(len(cuts), bool)
    for k in np.argsort(-(cuts * points).sum(1)):
        if left[k]:
            chosen[k], levels = True, points @ cuts[k]
            left &= (np.abs(levels) if symmetric else levels) <= 1
    return chosen
