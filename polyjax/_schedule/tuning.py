"""The search for weights that meet the time and leave room at every limit, by an evolution strategy."""

from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._schedule.assess import Assessor, Estimate
from polyjax._schedule.gains import first_genes
from polyjax._types import Matrix, Vector

_POPULATION = 24
_ELITE = 6
_GENERATIONS = 100
_PATIENCE = 20  # generations without a gain of 1 %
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
    total += 6 * np.log(np.maximum(time / 0.88, 1)) + np.clip(time, _FAST_ENOUGH, 1) + 0.1 * np.log1p(wander)
    total += 1.5 * np.log(np.maximum(found.time_constant / (0.17 * target), 1))
    return np.nan_to_num(total, nan=1e6, posinf=1e6)


def tune(assessor: Assessor, most: float, deadline: Deadline, start: Vector | None = None) -> Tuned:
    """The distribution follows the steps of its best members, as in CMA-ES."""
    job, rng = assessor.job, np.random.default_rng(assessor.job.spec.options.training.seed)
    home = first_genes(job, assessor.layout)
    cost = job.spec.cost
    pull = 0.1 if cost and cost.Q is not None and not job.spec.response else 0.002

    def scores(genes: Matrix) -> Vector:
        return penalty(assessor, assessor.estimate(genes), most) + pull * np.square(genes - home).mean(1)

    mean, spread = (home, np.eye(len(home)) * 2.0) if start is None else (start, np.eye(len(home)) * 0.4)
    weights = np.log(_ELITE + 0.5) - np.log(np.arange(1, _ELITE + 1))
    weights /= weights.sum()
    best, least, mark, waited, path = mean, np.inf, np.inf, 0, 0 * mean
    for generation in range(_GENERATIONS):
        deadline.check()
        count = _POPULATION * (3 if not generation and start is None else 1)
        genes = np.vstack([best, rng.multivariate_normal(mean, spread, count - 1, method="eigh")])
        found = scores(genes)
        order = np.argsort(found)[:_ELITE]
        best, least = genes[order[0]], found[order[0]]
        steps = genes[order] - mean
        mean, path = mean + weights @ steps, 0.7 * path + 1.4 * weights @ steps
        spread = 0.72 * spread + 0.2 * (steps.T * weights) @ steps + 0.05 * np.outer(path, path)
        mark, waited = (least, 0) if least < 0.99 * mark else (mark, waited + 1)
        if waited >= _PATIENCE:
            break
    return Tuned(best, assessor.estimate(best[None]), float(least))
