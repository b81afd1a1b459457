"""Planning the legs along which the checker follows its tube, for a time to settle near the true one."""

import contextlib
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._geometry.lp import maximize
from polyjax._geometry.polytope import polar
from polyjax._progress import advance
from polyjax._trusted.numbers import Exact, Rejected, exact
from polyjax._trusted.polytopic.law import NetworkLoop
from polyjax._trusted.polytopic.settling import Stage, known_level, resumed
from polyjax._trusted.polytopic.tube import ONE, Tube, units
from polyjax._types import Matrix, Vector

_EFFORT = 3000  # strides in all; one with many states or neurons counts as several
_UNCERTAIN_EFFORT = 800  # with several models, whose spread soon fills a tube
_ATTEMPTS = 4
_HEAD_START = 0.7  # where the tube fails, the claims first take the level down to this share
_DRIFT = 1 / 32  # of the set: the most that a stride moves the state while the law may bend
_LOST = 4.0  # a tube that reaches this far beyond the known level is given up
_MARGIN = 1.001  # on a level that the checker measures again


class Goal(NamedTuple):
    """The rows of the set, under False, and of a core, and the level in each at which the state has settled."""

    claims: Sequence[Stage]
    sets: dict[bool, Matrix]
    levels: dict[bool, float]

    def steps(self, found: Sequence[Stage]) -> float:
        """Infinite if no stage gets there."""
        reaching = (one for one in found if one.radius <= self.levels[one.on_core])
        return min((one.delay + _steps(one, self.levels[one.on_core]) for one in reaching), default=math.inf)


def _steps(stage: Stage, level: float) -> int:
    if stage.start <= level or not stage.rate:
        return int(stage.start > level)
    return math.ceil(math.log(level * (1 - 1e-9) / stage.start) / math.log1p(stage.rate - 1))


def find_legs(
    record: Record, loop: NetworkLoop, goal: Goal, expected: int, deadline: Deadline
) -> tuple[int, list[list[int]]]:
    """The fewest steps that were found, and their legs. There are none if the claims alone do as well."""
    plan = _Plan(record, loop, goal, deadline)
    for attempt in range(_ATTEMPTS):
        legs, steps, found = list(plan.legs), plan.steps, list(plan.found)
        with contextlib.suppress(Rejected):
            plan.follow(plan.effort // 2 if attempt < _ATTEMPTS - 1 else plan.effort, expected)
        if plan.best[0] <= 1.25 * plan.steps:
            break
        if len(plan.legs) == len(legs):
            plan.steps, plan.found = steps, found
        if not plan.wait():
            break
    return int(plan.best[0]), plan.best[1]


class _Plan:
    """It takes the checker's own tube along, with the set's support in floating point."""

    def __init__(self, record: Record, loop: NetworkLoop, goal: Goal, deadline: Deadline) -> None:
        self.goal, self.deadline = goal, deadline
        self.legs, self.steps, self.found = list[list[int]](), 0, list(goal.claims)
        self.best = goal.steps(goal.claims), list[list[int]]()
        F, deployed = np.array(record.set.F), record.deployed
        unit = units(exact(deployed.reach if deployed else _reach(F, loop)))
        self.unit = unit.astype(float)
        self.support = _support(F * self.unit, loop.plant.set_points.astype(float) * np.r_[self.unit, 1])
        error = exact(deployed.input_error) if deployed else 0 * loop.plant.input_origin
        self.tube = Tube(loop, unit, error, self._whole_support)
        effort = _EFFORT if len(loop.plant.A) == 1 else _UNCERTAIN_EFFORT
        self.effort = int(effort / (1 + (len(unit) > 4) * len(unit) / 2 + sum(record.hidden) / 4))

    def follow(self, effort: int, expected: int) -> None:
        """In short strides while the law may bend, and then in long ones, for about the steps that are expected."""
        short = max(int(math.log2(_DRIFT * ONE / self.tube.drift.max())), 0)
        count = 0
        while effort > 0 and self.steps < self.best[0]:
            level = known_level(self.found, self.steps)
            if not count:
                affine = self.tube.is_affine(level)
                doublings = max(max(self.steps, expected).bit_length() - 5, short) if affine else short
            for _ in range(chunk := 1 if affine else 1 + count // 10):
                self.deadline.check()
                advance()
                self.tube.advance(doublings, known_level(self.found, self.steps))
                self.steps += 2**doublings
            count, effort, self.effort = count + chunk, effort - chunk, self.effort - chunk
            levels = self._levels()
            legs, found = (
                [*self.legs, [2**doublings, count]],
                [*self.found, *resumed(self.goal.claims, self.steps, levels)],
            )
            if (steps := self.goal.steps(found)) < self.best[0]:
                self.best = steps, legs
            if levels.get(False, 0) > _LOST * level:
                return
            reached = known_level(found, self.steps)
            straight = not affine and reached < level and self.tube.is_affine(reached)
            if straight or (affine and count >= 40) or (effort <= 0 and reached < level):
                self.legs, self.found, count = legs, found, 0

    def wait(self) -> bool:
        """Let the claims bring the state nearer, if they can in time."""
        level = float(known_level(self.found, self.steps)) * _HEAD_START
        steps = self.goal._replace(levels={False: level, True: -1.0}).steps(self.found)
        if not self.steps < steps < self.best[0]:
            return False
        self.legs, self.steps = [*self.legs, [int(steps) - self.steps, 0]], int(steps)
        self.tube.restart(known_level(self.found, self.steps))
        return True

    def _levels(self) -> dict[bool, Fraction]:
        n, tube, levels = len(self.unit), self.tube.map.astype(float) / ONE, {}
        for on_core, rows in self.goal.sets.items():
            image = rows * self.unit @ tube
            most = self.support(image[:, :n]) + image[:, n] + np.abs(image[:, n + 1 :]).sum(1)
            levels[on_core] = Fraction(_MARGIN * most.max())
        return levels

    def _whole_support(self, rows: Exact) -> Exact:
        floats = rows.astype(float)
        return np.array([int(most) for most in self.support(floats) + 1e-6 * np.abs(floats).sum(1)], object)


def _reach(F: Matrix, loop: NetworkLoop) -> Vector:
    size = 1e4 / np.abs(F).max(0)
    support = _support(F * size, loop.plant.set_points.astype(float) * np.r_[size, 1])
    return support(np.vstack([np.eye(len(size)), -np.eye(len(size))])).reshape(2, -1).max(0) * size


def _support(F: Matrix, domain: Matrix) -> Callable[[Matrix], Vector]:
    """Of a set within the unit box, with rows on (z, 1) that confine it further."""
    if not len(domain) and F.shape[1] <= 4:
        corners = polar(F)[0]
        return lambda rows: (rows @ corners.T).max(1)
    G, g, box = np.vstack([F, domain[:, :-1]]), np.r_[np.ones(len(F)), -domain[:, -1]], np.ones(F.shape[1])
    return lambda rows: maximize(rows, G, g, -box, box).bound
