"""What a fitted set is worth: one score for its volume, its cost, its speed and its facets."""

from dataclasses import dataclass

import numpy as np

from polyjax._geometry.uniform import Spread, spread
from polyjax._sets.fit.closure import Tree
from polyjax._sets.fit.cost import goal_cost, least, paid
from polyjax._sets.fit.task import Meter, Task
from polyjax._types import Stack, States, Vector

HELD = 1.01  # the multiple of the starts that counts as holding them
CHEAP, DEAR = 1.05, 1.1  # over the least cost: the first is free, and the second is a failure
# The shares of the set's width that may be paid for one share of the cost: of the set point's steps; and from the
# starts, up to _NEAR_BEST times what the best gain costs and beyond that.
_STEP_PRICE, _START_PRICE, _DEAR_START_PRICE = 8.0, 3.0, 30.0
_NEAR_BEST = 1.02
_PLAINER = 5.0  # where the starts are known, volume beyond them buys this much less of speed and facets
_MISSED_STARTS = 200.0  # in logarithms of the width: more than any cost
_ASTRAY = 100.0
_RIM, _STARTS = 800, 160


@dataclass(frozen=True, eq=False)
class Rated:
    """From `starts`, the law has `paid`. `least` is the least mean cost, and `cost` is the law's mean over that.

    `goal_cost` is that of the set point's steps or from the problem's starts, in multiples of `goal_unit`.
    """

    tree: Tree
    spread: Spread
    starts: States
    paid: Vector
    least: float
    cost: float
    share: float
    goal_cost: float
    goal_unit: float

    @property
    def task(self) -> Task:
        return self.tree.clipping.task

    @property
    def held(self) -> bool:
        return self.share >= HELD

    @property
    def worth(self) -> float:
        """What the gain decides, in units of the logarithm of the volume."""
        size = self.task.size
        missing = max(np.log(HELD / self.share), 0.0) if np.isfinite(self.share) else 0.0
        price = float(cost_price(self.task, np.array(self.cost)))
        price += float(goal_price(self.task, np.array(self.goal_cost), self.held))
        return self.spread.log_volume - price - size * (100 * missing + _MISSED_STARTS * (not self.held))

    @property
    def score(self) -> float:
        speed = 0.0 if self.task.fixed else np.log(1 - self.tree.attained)
        weight, prices = max(1.0, self.task.size / 6), self.task.prices
        weight *= _PLAINER if self.task.trials and prices.cost else 1.0
        return float(self.worth + weight * (prices.speed * speed - prices.facets * np.log(len(self.tree.F))))


def cost_price(task: Task, cost: Vector) -> Vector:
    """A cost of DEAR is as bad as a set of half the width. Beyond it, cost and width trade evenly."""
    if not task.prices.cost:
        return np.zeros_like(cost)
    if task.has_governor or task.trials:  # the goal's cost comes first
        return task.size * np.log(cost) / 2
    failure = np.clip((cost - CHEAP) / (DEAR - CHEAP), 0.0, 1.0) ** 2
    return np.log(cost) / 2 + task.size * (np.log(2) * failure + np.log(np.maximum(cost / DEAR, 1.0)))


def goal_price(task: Task, cost: Vector, held: bool) -> Vector:
    """It counts for little until the starts are held."""
    if task.has_governor:
        return task.size * (_STEP_PRICE if held and task.prices.cost else _START_PRICE) * np.log(cost)
    beyond = 0.005 * np.logaddexp(0, np.log(cost / _NEAR_BEST) / 0.005)
    return task.prices.cost * task.size * (_START_PRICE * np.log(cost) + held * _DEAR_START_PRICE * beyond)


def rated(tree: Tree, rivals: Stack, goal_unit: float, meter: Meter) -> Rated:
    task = tree.clipping.task
    F, rays = np.vstack([tree.F, task.range_rows]), 4000 * min(task.size - 1, 6) + 1000
    meter.charge(500, (rays + 3000) * (len(F) + 20 * task.size) * 2)
    points = spread(F, tree.shape, _RIM, rays)
    starts = points.inside[:_STARTS, : task.plant.states]
    own = paid(task, tree.K[None], starts, meter)[0]
    # The law settles from every start. Where the long steps of a rollout carry one off the set, it says nothing.
    usable = own <= _ASTRAY * np.median(own)
    starts, own = starts[usable], own[usable]
    lowest = max(float(np.minimum(least(task, rivals, starts, meter), own).mean()), 1e-300)
    share = np.inf if task.starts is None else 1 / max(float(task.starts(tree.F).max()), 1e-300)
    goal = float(goal_cost(task, tree.K[None], tree.F[None], meter)[0]) / goal_unit
    return Rated(tree, points, starts, own, lowest, max(float(own.mean()) / lowest, 1.0), share, goal, goal_unit)
