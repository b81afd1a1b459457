"""The search for weights that meet the time and leave room at every limit, by an evolution strategy."""

from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._schedule.assess import Assessor, Estimate
from polyjax._schedule.gains import first_genes
from polyjax._types import Matrix, Vector

_POPULATION = 16
_GENERATIONS = 100
_PATIENCE = 20  # generations without a gain of 1 %
_PASSABLE = 0.7
HOPELESS = 2.5  # times a limit's room: no proof is tried for a law that would need more
_GOOD = 3.5  # a penalty at which every aim is about met
_FAST_ENOUGH = 0.4  # of the time that is asked for


class Tuned(NamedTuple):
    genes: Vector
    estimate: Estimate  # with one member
    penalty: float


def penalty(assessor: Assessor, found: Estimate, most: float) -> Vector:
    """Room comes first, up to the share `most` of it; then the time; then more room and more speed."""
    job, target = assessor.job, assessor.target
    lenient = np.ones(found.use.shape[1])
    lenient[job.n : job.n + job.m] = 0.7  # an input may saturate a little
    use, time = (found.use * lenient).max(1), found.settling / target
    wander = (found.tube[:, -len(job.band) :] / job.band).max(1)
    total = 12 * np.log(np.maximum(use / most, 1)) + 1.2 * np.minimum(use, 1) + 0.2 * np.log1p(found.use).mean(1)
    total += 6 * np.log(np.maximum(time / 0.88, 1)) + 0.8 * np.clip(time, _FAST_ENOUGH, 1) + 0.1 * np.log1p(wander)
    total += 1.5 * np.log(np.maximum(found.time_constant / assessor.lag, 1))
    total += 2 * np.log1p(np.maximum(found.bend - 0.35, 0))
    return np.nan_to_num(total, nan=1e6, posinf=1e6)


def tune(assessor: Assessor, most: float, deadline: Deadline, tries: int) -> Tuned:
    """A search that ends short of its aims is begun again, and the best is kept."""
    rng, found = np.random.default_rng(assessor.job.spec.options.training.seed), list[Tuned]()
    while len(found) < tries and all(one.penalty > _GOOD and one.estimate.use.max() < HOPELESS for one in found):
        found.append(_evolved(assessor, most, deadline, rng))
    return min(found, key=lambda one: one.penalty)


def _evolved(assessor: Assessor, most: float, deadline: Deadline, rng: np.random.Generator) -> Tuned:
    job = assessor.job
    home = first_genes(job, assessor.layout)
    cost = job.spec.cost
    pull = 0.1 if cost and cost.Q is not None and not job.spec.response else 0.002

    def scores(genes: Matrix) -> Vector:
        return penalty(assessor, assessor.estimate(genes), most) + pull * np.square(genes - home).mean(1)

    best = home
    search = _Distribution(best, 1.3)
    least, mark, waited = np.inf, np.inf, 0
    for _ in range(_GENERATIONS):
        deadline.check()
        genes = np.vstack([search.drawn(rng), best])
        found = scores(genes)
        best, least = genes[found.argmin()], found.min()
        search.follow(genes[np.argsort(found[:-1])])
        mark, waited = (least, 0) if least < 0.99 * mark else (mark, waited + 1)
        if waited >= _PATIENCE:
            break
    best = _for_passing(assessor, best, rng)
    return Tuned(best, assessor.estimate(best[None]), float(least))


def _for_passing(assessor: Assessor, genes: Vector, rng: np.random.Generator) -> Vector:
    """The input may saturate on the way from a cold start, and other weights then leave more room."""
    own = assessor.layout.places["passing"]
    genes = genes.copy()
    genes[own] = 0
    if assessor.estimate(genes[None]).passing[0] < _PASSABLE:
        return genes
    for spread in (2.5, 1.2, 0.6, 0.3):
        trials = np.tile(genes, (3 * _POPULATION, 1))
        trials[1:, own] += spread * rng.standard_normal(trials[1:, own].shape)
        found = np.nan_to_num(assessor.estimate(trials).passing, nan=np.inf)
        genes = trials[(found + 0.01 * np.abs(trials[:, own]).sum(1)).argmin()]
    return genes


class _Distribution:
    """A normal distribution that follows its best draws, with the usual rates of CMA-ES."""

    def __init__(self, mean: Vector, step: float) -> None:
        self._mean, self._step = mean, step
        self._covariance = np.eye(len(mean))
        self._root = np.eye(len(mean))
        self._paths = np.zeros((2, len(mean)))
        weights = np.log(_POPULATION / 2 + 0.5) - np.log(np.arange(1, _POPULATION // 2 + 1))
        self._weights = weights / weights.sum()

    def drawn(self, rng: np.random.Generator) -> Matrix:
        return self._mean + self._step * rng.standard_normal((_POPULATION, len(self._mean))) @ self._root

    def follow(self, ranked: Matrix) -> None:
        size, weights = len(self._mean), self._weights
        mass = 1 / np.square(weights).sum()
        steps = (ranked[: len(weights)] - self._mean) / self._step
        moved = weights @ steps
        rates = np.array([[(mass + 2) / (size + mass + 5)], [4 / (size + 4)]])
        taken = np.array([np.linalg.solve(self._root, moved), moved])
        self._paths = (1 - rates) * self._paths + np.sqrt(rates * (2 - rates) * mass) * taken
        one, many = 4 / ((size + 1.3) ** 2 + mass), min(4 * mass / ((size + 2) ** 2 + mass), 0.4)
        self._covariance *= 1 - one - many
        self._covariance += one * np.outer(self._paths[1], self._paths[1]) + many * (steps.T * weights) @ steps
        self._mean = self._mean + self._step * moved
        growth = rates[0, 0] / (1 + rates[0, 0]) * (np.linalg.norm(self._paths[0]) / np.sqrt(size - 0.5) - 1)
        self._step = min(self._step * np.exp(growth), 3.0)
        values, vectors = np.linalg.eigh(self._covariance)
        self._root = (vectors * np.sqrt(np.maximum(values, 1e-12))) @ vectors.T
