"""CMA-ES on the gains, the moves and the proof's cells. The law must be in time, and should leave the proof room."""

import logging
from collections.abc import Callable

import numpy as np
from cmaes import CMA

from polyjax._deadline import Deadline
from polyjax._pid.cells import Grid
from polyjax._pid.judge import POPULATION, Examined, Judge, Scores
from polyjax._progress import advance
from polyjax._types import Matrix, Vector

_log = logging.getLogger(__name__)
_DRAWS = 6  # populations from which the first law is picked
_ROUNDS, _GENERATIONS = 13, 10  # after each round, the hardest runs are chosen anew
_SPREAD, _AGAIN = 0.7, 0.4  # of the first generation: about a drawn law, and about a tuned one
_TOO_MANY, _FEWER = 1.7, 0.85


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
    _log.debug("doubt %.2f: use %s, losses %s and %s, time %s", judge.doubt, *(part.round(2) for part in best.scores))
    return judge.examined(best.genes)


def penalty(genes: Matrix, scores: Scores, share: float) -> Vector:
    crowding = np.log1p((scores.use**6).sum(1) ** (1 / 6)) + np.log1p(3 * np.maximum(scores.use.max(1) - 0.9, 0))
    late = 2 * np.log1p(6 * np.maximum(scores.time / share - 1, 0))
    losing = 0.6 * np.log1p(scores.mean_loss) + 0.4 * np.log1p(scores.loss)
    return crowding + late + losing + 0.003 * np.square(genes).mean(1)


def counted(judge: Judge, genes: Vector, work: Callable[[Vector], float], worth: float) -> Grid:
    """Whole counts of cells whose `work` is at most 1. From too many, the side that loses least gives some up.

    That goes on while it adds less than `worth` to the penalty for each factor e that it saves.
    """
    copies = np.tile(genes, (POPULATION, 1))
    grid = judge.grid(copies)
    counts = np.ceil(np.where(judge.cells.sides, _TOO_MANY * grid.counts[0], 1))
    while len(sides := np.flatnonzero(counts > 1)[: POPULATION - 1]):
        trials = np.tile(counts, (POPULATION, 1))
        trials[np.arange(len(sides)), sides] = np.floor(_FEWER * counts[sides])
        penalties = penalty(copies, judge.scores(copies, grid._replace(counts=trials)), np.inf)
        saved = np.log([work(counts) / work(trial) for trial in trials[: len(sides)]])
        losses = (penalties[: len(sides)] - penalties[-1]) / saved
        if work(counts) <= 1 and losses.min() > worth:
            break
        counts = trials[losses.argmin()]
    return Grid(counts, grid.grading[0])
