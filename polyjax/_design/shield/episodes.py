"""The runs on which a wanted network is taught and judged: where they start, and which set point they are given."""

from typing import NamedTuple

import numpy as np

from polyjax._geometry.walk import shape_of, uniform_states
from polyjax._model.model import Model
from polyjax._mpc.nominal import Nominal
from polyjax._types import Indices, Matrix, States, Vector

_STEPS = (0.01, 0.1, 0.35, 1.0)  # of the set point, as shares of its range
_UPSETS = (0.03, 0.2, 0.7)  # of the state in any direction, as shares of the size of the main runs
_UPSET_SHARE = 0.12  # of the score, for all of them


class Episodes(NamedTuple):
    """Runs of one group are of one size. Each group has its share of the score, however little its runs cost."""

    states: States
    goals: Matrix
    groups: Indices
    shares: Vector  # for each run, that of its group

    def part(self, chosen: np.ndarray) -> "Episodes":
        return Episodes(*(column[chosen] for column in self))

    def score(self, paid: Vector, least: Vector) -> float:
        """The mean of the groups' cost ratios."""
        groups = [self.groups == group for group in np.unique(self.groups)]
        ratios = [paid[own].sum() / np.minimum(least, paid)[own].sum() for own in groups]
        return float(np.nan_to_num(np.average(ratios, weights=[self.shares[own][0] for own in groups]), nan=np.inf))

    def stakes(self, costs: Vector) -> Vector:
        """For each run, about what one more unit of cost adds to the score."""
        counts = np.bincount(self.groups)[self.groups]
        means = np.bincount(self.groups, costs)[self.groups] / counts
        return self.shares * len(costs) / counts / np.sqrt(costs * means)


class EpisodeSource:
    """The main runs are those that the result's cost is counted on. `F` is the set, or with tracking its core."""

    def __init__(self, model: Model, nominal: Nominal, F: Matrix) -> None:
        self._model, self._nominal, self._F = model, nominal, F[:, : model.plant.states]
        self._shape = shape_of(self._F, np.random.default_rng(0))

    def drawn(self, count: int, rng: np.random.Generator) -> Episodes:
        """In random order, so that the first few are a fair sample."""
        X = self._model.set_point.X
        few = max(count // 12, 1)
        main = self._steps(count - 3 * few, rng) if self._model.has_governor else [self._starts(count - 3 * few, rng)]
        size = max(self._nominal.value(z - r @ X.T).mean() for z, r in main)
        upsets = []
        for share in _UPSETS:
            z, r = uniform_states(self._F, few, rng, self._shape), self._goals(few, rng)
            upsets.append((r @ X.T + share * z * min(1.0, np.sqrt(size / self._nominal.value(z).mean())), r))
        shares = [(1 - _UPSET_SHARE) / len(main)] * len(main) + [_UPSET_SHARE / len(upsets)] * len(upsets)
        groups = np.repeat(np.arange(len(shares)), [len(z) for z, _ in main + upsets])
        states, goals = (np.vstack(part) for part in zip(*main, *upsets))
        turn = np.concatenate([np.arange(own) / own for own in np.bincount(groups)])
        return Episodes(states, goals, groups, np.array(shares)[groups]).part(np.argsort(turn, kind="stable"))

    def _goals(self, count: int, rng: np.random.Generator) -> Matrix:
        set_point = self._model.set_point
        return rng.uniform(set_point.lower, set_point.upper, (count, set_point.size))

    def _own_starts(self, count: int, rng: np.random.Generator) -> States:
        start = self._model.start
        if start is None:
            return np.zeros((0, self._F.shape[1]))
        if start.is_box and np.ptp(start.points, axis=0).any():
            return rng.uniform(start.points[0], start.points[1], (count, self._F.shape[1]))
        return rng.permutation(start.points)[:count]

    def _starts(self, count: int, rng: np.random.Generator) -> tuple[States, Matrix]:
        z = self._own_starts(count, rng)
        if not len(z := z[self._nominal.value(z) > 0]):
            z = uniform_states(self._F, count, rng, self._shape)
        return z, z[:, :0]

    def _steps(self, count: int, rng: np.random.Generator) -> list[tuple[States, Matrix]]:
        """From rest, for each size; and from the problem's own starts to anywhere."""
        set_point = self._model.set_point
        each = max(count // (len(_STEPS) + 1), 2)
        half = set_point.width / 2
        groups = []
        for size in _STEPS:
            way = size * half * rng.choice([-1.0, 1.0], (each, len(half)))
            centre = set_point.middle + (1 - size) * half * rng.uniform(-1, 1, way.shape)
            ends = np.hstack([centre - way, centre + way])
            first, last = np.split(rng.permutation(np.unique(ends, axis=0)), 2, axis=1)
            groups.append((first @ set_point.X.T, last))
        if len(z := self._own_starts(each, rng)):
            groups.append((np.resize(z, (each, z.shape[1])), self._goals(each, rng)))
        return groups
