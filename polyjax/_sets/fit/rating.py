"""What a fitted set is worth: one score for its volume, its cost, its speed and its facets."""

from dataclasses import dataclass

import numpy as np

from polyjax._geometry.uniform import Spread, spread
from polyjax._sets.fit.closure import Tree
from polyjax._sets.fit.cost import least, paid
from polyjax._sets.fit.task import Meter, Task
from polyjax._types import Stack, States, Vector

HELD = 1.01  # the multiple of the starts that counts as holding them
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
        price = float(self.task.cost_price(np.array(self.cost))) if self.task.prices.cost else 0.0
        price += float(self.task.goal_price(np.array(self.goal_cost), self.held))
        return self.spread.log_volume - price - size * (100 * missing + _MISSED_STARTS * (not self.held))

    @property
    def score(self) -> float:
        speed = 0.0 if self.task.fixed else np.log(1 - self.tree.attained)
        weight, prices = max(1.0, self.task.size / 6), self.task.prices
        weight *= _PLAINER if self.task.trials and prices.cost else 1.0
        return float(self.worth + weight * (prices.speed * speed - prices.facets * np.log(len(self.tree.F))))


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
    goal = float(task.goal_cost(tree.K[None], tree.F[None], meter)[0]) / goal_unit
    return Rated(tree, points, starts, own, lowest, max(float(own.mean()) / lowest, 1.0), share, goal, goal_unit)
