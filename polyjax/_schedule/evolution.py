"""The thorough search for weights: CMA-ES, which the cliffs of the penalty do not stop.

The remainders of the equations feed on themselves, so a poor law gets no figure that says how to mend it. They count only
in part at first, and fully in the end.
"""

import numpy as np
from cmaes import CMA

from polyjax._deadline import Deadline
from polyjax._progress import advance
from polyjax._schedule.assess import POPULATION, Assessor
from polyjax._schedule.tuning import Tuned, Tuner
from polyjax._types import Vector

_STAGES = (45, 0.3), (30, 0.6), (90, 1.0)  # generations, and the share of the remainders in them
_EXAMINED = 15  # after so many generations the hardest cases are chosen anew
_SPREAD, _AGAIN = 1.0, 0.6  # of the first generation: about Bryson's weights, and about earlier ones


def evolve(assessor: Assessor, deadline: Deadline, first: Vector | None = None, seed: int = 0) -> Tuned:
    tuner = Tuner(assessor, deadline, linear=False)
    best, free = tuner.home if first is None else first, tuner.free
    seed += assessor.job.spec.options.training.seed
    strategy = CMA(best[free], _SPREAD if first is None else _AGAIN, population_size=POPULATION, seed=seed % 2**32)
    found = list[Tuned]()
    for generations, assessor.tubes.doubt in _STAGES:
        for _ in range(generations // _EXAMINED):
            advance()
            assessor.examined(best)
            least = tuner.penalties(best[None])[0]
            for _ in range(_EXAMINED):
                genes = np.tile(best, (POPULATION, 1))
                genes[:, free] = [strategy.ask() for _ in range(POPULATION)]
                penalties = tuner.penalties(genes)
                strategy.tell(list(zip(genes[:, free], penalties)))
                if penalties.min() < least:
                    least, best = penalties.min(), genes[penalties.argmin()]
            if assessor.tubes.doubt == 1:
                found.append(tuner.examined(best))
    return tuner.result(min(found, key=lambda one: one.penalty).genes)
