"""The thorough search for weights: CMA-ES, which the cliffs of the penalty do not stop.

The remainders of a proof feed on themselves, so a poor law gets no figure that says how to mend it. They count only in
part at first, and for more whenever the best law bears them. The law that bears the most, and saturates
least, is the likeliest to be proved.
"""

from typing import NamedTuple

import numpy as np
from cmaes import CMA

from polyjax._deadline import Deadline
from polyjax._progress import advance
from polyjax._schedule.assess import POPULATION, Assessor
from polyjax._schedule.tuning import Tuned, Tuner
from polyjax._types import Vector

_ROUNDS, _GENERATIONS = 14, 12  # after each round, the hardest cases are chosen anew
_SPREAD, _AGAIN = 1.0, 0.6  # of the first generation: about Bryson's weights, and about earlier ones
_LEAST_DOUBT, _MORE_DOUBT, _MOST_DOUBT = 0.3, 1.35, 1.3  # the last grows with the cube of the caution
_FEEDBACK, _INPUTS = 0.75, 3.0  # that a law can bear; and so many times an input's room


class Evolved(NamedTuple):
    """`doubt` is how many times its estimated remainders the law bears. It is zero if it misses an aim even so."""

    tuned: Tuned
    doubt: float


def evolve(assessor: Assessor, deadline: Deadline, first: Vector | None = None, seed: int = 0) -> Evolved:
    tuner, tubes = Tuner(assessor, deadline, linear=False), assessor.tubes
    genes, free = tuner.home if first is None else first, tuner.free
    seed += assessor.job.spec.options.training.seed
    strategy = CMA(genes[free], _SPREAD if first is None else _AGAIN, population_size=POPULATION, seed=seed % 2**32)
    tubes.doubt, found = _LEAST_DOUBT, list[Evolved]()
    tuned = tuner.examined(genes)
    for _ in range(_ROUNDS):
        genes = _best_of_a_round(strategy, tuner, tuned)
        tuned = tuner.examined(genes)
        found.append(Evolved(tuned, tubes.doubt * _is_borne(assessor, tuned)))
        while _is_borne(assessor, tuned) and tubes.doubt < _MOST_DOUBT * assessor.caution**3:
            found.append(Evolved(tuned, tubes.doubt))
            tubes.doubt *= _MORE_DOUBT
            tuned = tuner.examined(genes)
    best = max(found, key=lambda one: (one.doubt / (1 + one.tuned.estimate.swelling[0]), -one.tuned.penalty))
    tubes.doubt = float(np.clip(best.doubt, _LEAST_DOUBT, 1))
    return Evolved(tuner.examined(best.tuned.genes), best.doubt)


def _best_of_a_round(strategy: CMA, tuner: Tuner, best: Tuned) -> Vector:
    advance()
    genes, least = best.genes, best.penalty
    for _ in range(_GENERATIONS):
        population = np.tile(genes, (POPULATION, 1))
        population[:, tuner.free] = [strategy.ask() for _ in range(POPULATION)]
        penalties = tuner.penalties(population)
        strategy.tell(list(zip(population[:, tuner.free], penalties)))
        if penalties.min() < least:
            least, genes = penalties.min(), population[penalties.argmin()]
    return genes


def _is_borne(assessor: Assessor, tuned: Tuned) -> bool:
    found = tuned.estimate
    use = (found.use[0] * assessor.distrust)[~assessor.soft].max()
    growth = max(found.tube.feedback[0] / _FEEDBACK, found.use[0, assessor.soft].max() / _INPUTS)
    return bool(max(use, found.settling[0] / assessor.target, growth) <= 1)
