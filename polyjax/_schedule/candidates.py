"""The laws that one set of weights gives: with their tables, their first move, and how long they wait."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._law.listing import Listed
from polyjax._law.running import RunningLaw
from polyjax._loop.response import Response, measure_response
from polyjax._progress import stage
from polyjax._schedule.assess import Assessor
from polyjax._schedule.curve import Profile
from polyjax._schedule.law import ScheduledLaw, Timing
from polyjax._schedule.tables import Plan, Tables, plan_of, tables_of
from polyjax._schedule.tuning import Tuned

_log = logging.getLogger(__name__)
_SURELY = 0.95  # of the time: a law that the tuning finds so quick is not simulated again


class Candidate(NamedTuple):
    """`offset` says whether the memory has that part even without a plan, as it has had since format 4."""

    assessor: Assessor
    tuned: Tuned
    tables: Tables
    plan: Plan | None
    first: Profile
    move: Profile
    offset: bool

    @property
    def slowest(self) -> float:
        return float(self.tuned.estimate.tube.slowest[0])

    @property
    def lag(self) -> float:
        """The time constant with which the sets settle. A hidden mode may be slower."""
        lag = min(max(float(self.tuned.estimate.tube.lag[0]), 0.5 * self.slowest), 0.3 * self.assessor.target)
        return lag + self.assessor.job.depth / 2 + 1

    def law(self, patient: bool = False) -> tuple[ScheduledLaw, dict[str, int]]:
        """With the proof's counts of samples. A `patient` law leaves each move longer to settle."""
        job, lag = self.assessor.job, self.lag
        bend = min(float(self.tuned.estimate.tube.bend[0]), 2) / 2  # remainders feed on a set, which slows its fall
        lingering = (bend if bend > 0.5 else 0) + (0.5 if patient else 0)
        first = self.first.length + int((1.2 + lingering) * lag)
        move = self.move.length + int((0.5 + 2 * lingering) * lag)
        horizon = int(3 * (1 + bend) * lag) + job.depth + 2
        wanted = lag * (3 if patient else 1 + bend + 0.5 * min(self.tuned.use, 1))
        spare = 2 * self.assessor.target - first  # until the first step of [response]
        dwell = int(max(min(wanted, spare, horizon), 0.3 * lag + 1))
        timing = Timing(self.first, self.move, first + dwell, move + dwell)
        starts = self.assessor.starts
        offset = len(starts.directions) * (self.offset or bool(self.plan))
        law = ScheduledLaw(job, starts, timing, "motion" in self.tables.fits, offset, self.tables, self.plan)
        return law, {"first": first, "horizon": horizon} | ({"move": move, "dwell": dwell} if law.latches else {})


def simulated(
    assessor: Assessor, tuned: Tuned, offset: bool, deadline: Deadline
) -> Iterator[tuple[Candidate, Response | None]]:
    """Laws with these gains, each with its response on the true plant, unless the tuning has left no doubt of it."""
    job, moves = assessor.job, tuned.estimate.moves
    asked = assessor.target * job.plant.period
    tables = tables_of(assessor, tuned)
    ramp, move = moves.profiles()
    if (
        not (assessor.planned or job.method.trims)
        and tuned.estimate.settling[0] <= _SURELY * assessor.target
        and tuned.use <= 1.5
    ):
        yield Candidate(assessor, tuned, tables, None, ramp, move, offset), None
        return
    for first, plan in _first_moves(assessor, tuned, tables, move, deadline) if assessor.planned else [(ramp, None)]:
        candidate = Candidate(assessor, tuned, tables, plan, first, move, offset)
        law = RunningLaw(Listed(candidate.law()[0].listing(), job.origin[job.n :]))
        with stage("simulating"):
            response = measure_response(law, job.true, longest=2.5 * asked, deadline=deadline)
        _log.debug("%s, %s: %s, use %s", first, move, response.times, response.use.round(2))
        yield candidate, response
        if response.times.get("step", 0) > asked:  # no other start would mend that
            return


def _first_moves(
    assessor: Assessor, tuned: Tuned, tables: Tables, move: Profile, deadline: Deadline
) -> Iterator[tuple[Profile, Plan]]:
    """The quickest path that has its room, and then the best of the slower ones."""
    job, plans = assessor.job, list[tuple[Profile, Plan]]()
    lengths = [int(share * assessor.target) for share in (0.45, 0.65, 0.88)]
    shortest = move.length if job.p else 0
    if job.method.trims:  # its later moves may be longer than the time asked for, or never be made
        shortest = min(shortest, lengths[1]) * job.latches
    for length in sorted({max(length, shortest, job.depth + 4) for length in lengths}):
        first = Profile(length, *(max(length * ramp // move.length, 1) for ramp in (move.blend, move.tail)))
        with stage("planning the start"):
            plans.append((first, plan_of(assessor, tuned, tables, first, deadline)))
        if plans[-1][1].excess < 2e-3:
            yield plans.pop()
    if plans and np.isfinite(plans[-1][1].excess):
        yield plans[-1]
