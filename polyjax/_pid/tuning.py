"""CMA-ES on the gains and the moves. The law must be in time, and should leave the proof room."""

import logging

import numpy as np
from cmaes import CMA

from polyjax._deadline import Deadline
from polyjax._pid.judge import POPULATION, Examined, Judge, Scores
from polyjax._progress import advance
from polyjax._types import Matrix, Vector

_log = logging.getLogger(__name__)
_DRAWS = 6  # populations from which the first law is picked
_ROUNDS, _GENERATIONS = 13, 10  # after each round, the hardest runs are chosen anew
_SPREAD, _AGAIN = 0.7, 0.4  # of the first generation: about a drawn law, and about a tuned one


def tune(judge: Judge, deadline: Deadline, share: float, seed: int, first: Vector | None = None) -> Examined:
    """It aims to take this share of the time that is asked for."""
    rng, spread = np.random.default_rng(seed), _SPREAD if first is None else _AGAIN

    def penalties(genes: Matrix) -> Vector:
        deadline.check()
        return penalty(genes, judge.scores(genes), share)

    if first is None:
        drawn = rng.normal(size=(_DRAWS, POPULATION, judge.genes.count))
        drawn[..., judge.genes.places["mixing"].start :] *= 0.3
        first = drawn.reshape(-1, judge.genes.count)[np.concatenate([penalties(own) for own in drawn]).argmin()]
    strategy = CMA(first, spread, population_size=POPULATION, seed=int(rng.integers(2**32)))
    found = [judge.examined(first)]
    for _ in range(_ROUNDS):
        advance()
        genes, least = strategy.mean, np.inf
        for _ in range(_GENERATIONS):
            population = np.array([strategy.ask() for _ in range(POPULATION)])
            strategy.tell(list(zip(population, own := penalties(population))))
            if own.min() < least:
                least, genes = own.min(), population[own.argmin()]
        found.append(judge.examined(genes))
    best = min(found, key=lambda one: float(penalty(one.genes[None], one.scores, share)[0]))
    _log.debug(
        "doubt %.2f: use %s, losses %s and %s, time %s, lag %s, effort %s",
        judge.doubt,
        *(part.round(2) for part in best.scores),
    )
    return judge.examined(best.genes)


def penalty(genes: Matrix, scores: Scores, share: float) -> Vector:
    crowding = 0.7 * np.log1p(((scores.use**6).sum(1) + scores.effort**6) ** (1 / 6)) + np.log1p(
        3 * np.maximum(scores.use.max(1) - 0.9, 0)
    )
    late = 2 * np.log1p(6 * np.maximum(scores.time / share - 1, 0))
    losing = 0.35 * np.log1p(5 * scores.mean_loss) + 0.45 * np.log1p(5 * scores.loss)
    return crowding + late + losing + 0.8 * np.exp(-1 / scores.lag) + 0.003 * np.square(genes).mean(1)
