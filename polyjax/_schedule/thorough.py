"""The thorough search, for a problem on which the quick one has failed: longer tunings, and tight proofs."""

import logging
from dataclasses import dataclass

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime, UndecidedError
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._schedule.assess import Assessor
from polyjax._schedule.candidates import simulated
from polyjax._schedule.design import Attempts, crowded, searched, shortcoming
from polyjax._schedule.evolution import evolve
from polyjax._schedule.job import THOROUGH, Job
from polyjax._schedule.proving import proved_by_corners
from polyjax._schedule.rests import Unproved
from polyjax._schedule.tuning import Tuned

_log = logging.getLogger(__name__)
_MOST_STEPS = 12  # tunings and proofs
_PROMISE, _NO_PROMISE = 0.8, 0.15  # of a way that has not been tried, and of one that is given up
_MOST_PROMISE = 1.5
_NEARLY, _FAIR = 1.6, 0.29  # a law that misses an aim has the first over its penalty, and at most the second
_WITH_A_PLAN, _AFTER_FAILING = 0.8, 0.7  # factors on a promise. The tuning does not see the plan
_MORE_CAUTION = 1.15
_USED = 0.95  # of the time asked for should be, by a law whose proof has failed
_CORRECTION = 0.87, 1.25  # the most by which one simulation changes the time that the tuning aims at


def design_thoroughly(spec: Spec, deadline: Deadline, wide: bool = False) -> Record:
    """Only a law that is as fast as was asked. `wide` is as for `starts_of`."""
    with searched(spec, THOROUGH) as job:
        return _Search(job, deadline, wide).found()


@dataclass
class _Way:
    """Of taking the start. `promise` is about the doubt that its law bears, and less for each one that has failed."""

    planned: bool
    caution: float = 1.0
    time: float = 1.0  # the share of the time asked for that the tuning aims at
    tunings: int = 0
    promise: float = _PROMISE
    tuned: tuple[Assessor, Tuned] | None = None


class _Search(Attempts):
    """The start is taken with a plan and without one. The way with more promise takes the next step."""

    def __init__(self, job: Job, deadline: Deadline, wide: bool) -> None:
        super().__init__(job, deadline)
        self._wide = wide
        self._lack = ""  # of the last law that was tuned

    def found(self) -> Record:
        ways = [_Way(planned) for planned in (False, True)[: 1 + self._off_curve]]
        try:
            target, self._genes = self._target(), None
            for _ in range(_MOST_STEPS):
                way = max(ways, key=lambda way: way.promise)
                if way.promise < _NO_PROMISE or self._effort.is_spent:
                    break
                if not way.tuned:
                    self._evolve(way, target)
                elif record := self._proved(way, *way.tuned):
                    return record
        except OutOfTime:
            if not self._reason:
                raise
        raise UndecidedError(f"a thorough search proved none either: {self._reason or self._lack}")

    def _evolve(self, way: _Way, target: float) -> None:
        starts, aim = self._starts[self._wide], way.time * target
        with stage("tuning the gains"):
            assessor = Assessor(self._job, starts, self._reach, aim, way.planned, way.caution, self._simulate)
            tuned, doubt = evolve(assessor, self._deadline, self._genes, way.tunings)
        self._genes = tuned.genes
        self._lack = crowded(assessor, tuned)
        way.tuned = assessor, tuned
        way.promise = min(doubt, _MOST_PROMISE) or min(_NEARLY / tuned.penalty, _FAIR)
        way.promise *= _AFTER_FAILING**way.tunings * (_WITH_A_PLAN if way.planned else 1)
        way.tunings += 1
        found = tuned.estimate
        times = found.settling / target, found.tube.lag / target, found.tube.slowest / target
        _log.debug("planned %s, caution %.2f: bears %.2f, penalty %.2f", way.planned, way.caution, doubt, tuned.penalty)
        _log.debug("use %s, settling %s, time constants %s and %s", found.use.round(2), *times)

    def _proved(self, way: _Way, assessor: Assessor, tuned: Tuned) -> Record | None:
        way.tuned = None
        way.promise *= _AFTER_FAILING
        used = _USED
        for candidate, response in simulated(assessor, tuned, self._off_curve, self._deadline):
            assert response
            if not (response.within_limits and np.isfinite(response.settling)):
                self._reason = self._reason or shortcoming(self._job, response)
                continue
            used = response.settling / response.asked if response.asked else _USED
            if used > 1 + 1e-9:
                self._reason = self._reason or "its laws are too slow in simulation"
                continue
            try:
                return proved_by_corners(candidate, self._effort, self._deadline)
            except Unproved as error:
                self._reason = str(error)
                way.caution *= _MORE_CAUTION
                way.promise *= _AFTER_FAILING if error.early else 1
                break
        way.time /= float(np.clip(used / _USED, *_CORRECTION))
        return None
