"""Following cells as the checker will, to learn which of them are proved with a margin, and how to split the others."""

from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._progress import advance
from polyjax._reach.falsify import excess_of
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.loop import Limits
from polyjax._trusted.reach import Question, Reached, Run
from polyjax._types import Flags, Indices, Matrix, Vector

# Of the width of a bound. It must keep so far from its limit, since another processor may sum in another order.
_MARGIN = 2.0**-10


class Survey(NamedTuple):
    """For each cell: at how many samples it is `shown` to be right, and how much each axis adds to its sets.

    `crowding` is the largest ratio of a bound's radius to the distance of its middle from the limit. For a cell with an
    obstacle, it is how far that bound is beyond, or NaN if the set was lost. `sets` is the hull of all, by sample.
    """

    shown: Indices
    influence: Matrix
    crowding: Vector
    obstacles: list[str]
    sets: dict[str, Bounds]


class Surveyor:
    """A `clipped` input sits on its limits by construction, so it needs no margin."""

    def __init__(self, question: Question, generators: int, clipped: bool, deadline: Deadline) -> None:
        self.question = question
        self.generators = generators
        self._deadline = deadline
        self._clipped = question.plant.states + np.arange(question.plant.inputs if clipped else 0)

    def survey(self, cells: Bounds, parts: int) -> Survey:
        count = len(cells.lower)
        found = Survey(np.zeros(count, int), np.zeros(cells.lower.shape), np.zeros(count), [""] * count, {})
        first = 0
        for batch in self.question.batches(cells, self.generators):
            members = np.arange(first, first := first + len(batch.lower))
            run = Run(self.question, batch, parts, self.generators)
            for reached in run:
                self._deadline.check()
                advance()
                alive = self._note(found, members, reached)
                if not alive.any():
                    break
                if not alive.all():
                    members = members[alive]
                    run.keep(alive)
        return found

    def _note(self, found: Survey, members: Indices, reached: Reached) -> Flags:
        """Which members are still proved."""
        x, step = reached.x, reached.step
        alive = np.ones(len(members), bool)
        found.crowding[members] = np.maximum(found.crowding[members], self._crowding(reached.limits))
        for limits, when in ((reached.limits, "at"), (reached.between, "after")):
            if limits:
                kept = np.broadcast_to(self._with_margin(limits, step), (len(members), len(limits.names)))
                for member in np.flatnonzero(alive & ~kept.all(1)).tolist():
                    column = int(kept[member].argmin())
                    found.crowding[members[member]] = beyond = excess_of(limits)[member, column]
                    found.obstacles[members[member]] = _obstacle(limits.names[column], beyond, f"{when} sample {step}")
                alive &= kept.all(1)
        found.shown[members[alive]] += 1
        shares = np.abs(x.generators[..., : found.influence.shape[1]]) / (x.bounds.upper - x.bounds.lower)[..., None]
        found.influence[members] += np.nan_to_num(shares, posinf=0.0).sum(1)
        for name, bounds in reached.sets.items():
            if name not in found.sets:
                shape = (self.question.steps + (name != "between"), bounds.lower.shape[1])
                found.sets[name] = Bounds(np.full(shape, np.inf), np.full(shape, -np.inf))
            lower, upper = found.sets[name]
            lower[step] = np.minimum(lower[step], bounds.lower.min(0))
            upper[step] = np.maximum(upper[step], bounds.upper.max(0))
        return alive

    def _with_margin(self, limits: Limits, step: int) -> Flags:
        """A bound that equals its limit was not rounded at all, and one at the start is the same everywhere."""
        values, allowed = limits.values, limits.allowed
        margin = _MARGIN * (values.upper - values.lower) if step else np.zeros_like(values.lower)
        margin[:, self._clipped] = 0
        gaps = np.array([values.lower - allowed.lower, allowed.upper - values.upper])
        return limits.kept & ((gaps == 0) | (gaps >= margin)).all(0)

    def _crowding(self, limits: Limits) -> Vector:
        middle = limits.values.middle
        radius = limits.values.upper - middle
        radius[:, self._clipped] = 0
        distance = np.minimum(middle - limits.allowed.lower, limits.allowed.upper - middle)
        return np.where(radius == 0, 0.0, radius / np.maximum(distance, 0)).max(1)


def _obstacle(name: str, beyond: float, when: str) -> str:
    if np.isnan(beyond):
        return f"the set is lost {when}: it grows too fast, or the equations may have no value on it"
    if beyond > 0:
        return f"the bound on {name} is {beyond:.3g} beyond its limit {when}"
    return f"the bound on {name} is too near its limit {when}"
