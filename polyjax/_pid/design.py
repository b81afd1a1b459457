"""Tune a PID law, simulate it, and prove it; and what is tried next when one of those fails."""

import logging

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime, UndecidedError
from polyjax._law.listing import Listed
from polyjax._law.running import RunningLaw
from polyjax._loop.response import measure_response
from polyjax._pid.draft import Times
from polyjax._pid.gains import Gains
from polyjax._pid.judge import Examined, Judge
from polyjax._pid.law import PidLaw
from polyjax._pid.nodes import sweeps_of
from polyjax._pid.proving import Proofs
from polyjax._pid.tuning import tune
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._schedule.design import searched, shortcoming
from polyjax._schedule.job import THOROUGH, Job
from polyjax._schedule.law import Timing
from polyjax._schedule.rests import Unproved
from polyjax._schedule.starts import approach_of, starts_of
from polyjax._trusted.numbers import Rejected

_log = logging.getLogger(__name__)
_TUNINGS, _PATIENCE = 3, 3  # in all, and of those that give no law that is worth a proof. A hopeless one counts twice
_SEARCHING = 0.3  # of the time: no tuning begins after it, so that the laws that follow have theirs
_LAGS = 0.8, 2.5, 6.0, 8.0  # time constants: after the first ramp and any other, of the dwell, and of the horizon
_DOUBT, _MORE_DOUBT, _MORE_CAUTION = 1.4, 1.3, 1.12
# A constant that can cross its range so many times while the loop settles is taken to jump: at first, and then.
_SWEEPS = 1.2, 8.0
_USED = 0.96  # of the time asked for should be
_CORRECTION = 0.87, 1.15  # the most by which one simulation changes the time that the tuning aims at
_WORTH_A_PROOF = 1.3, 7.0, 1.15  # the most use, loss at the first doubt, and time
_HOPELESS = 1.5  # times those


def design_pid(spec: Spec, deadline: Deadline, wide: bool = False) -> Record:
    """Only a law that is as fast as was asked. `wide` is as for `starts_of`."""
    with searched(spec, THOROUGH) as job:
        return Search(job, deadline, wide).found()


def suits_a_pid(spec: Spec) -> bool:
    """There is a time to settle in, and each input has a set point of its own that the sensors show."""
    if not (spec.response and spec.tracking and len(spec.tracking.C) == len(spec.input.origin)):
        return False
    try:
        with np.errstate(all="ignore"):
            return Job(spec).reader is not None
    except Rejected:
        return False


class Search:
    """Its law has the memory that the scheduled law would have."""

    def __init__(self, job: Job, deadline: Deadline, wide: bool) -> None:
        assert job.spec.response
        self._job = job
        self._deadline = deadline
        starts, (curve, distance) = starts_of(job, wide), approach_of(job, starts_of(job, True))
        self._moves = bool(np.ptp(curve, axis=0).any())
        self._offset = len(starts.directions) * (distance > 1)
        outputs = starts.corners[:, : job.n] @ job.plant.tracked.T
        reach = np.vstack([job.set_points, outputs] if self._moves else [job.set_points])
        reach = np.array([reach.min(0), reach.max(0)])
        reach += np.outer([-self._moves, self._moves], 0.1 * np.ptp(reach, axis=0))
        target = max(job.spec.response.settling / job.plant.period, 4.0)
        choices = dict.fromkeys(tuple(sweeps_of(job, target) > most) for most in _SWEEPS)
        self._judges = [Judge(job, starts, reach, target, np.array(jumps, bool)) for jumps in choices]
        self.judge = self._judges[0]
        self._reason = "no gains were found that are fast enough, and leave the proof room"

    def found(self) -> Record:
        """A poor law is tuned further once, and then anew. A proof that fails makes the tuning more cautious.

        After either, the next judge has its turn.
        """
        genes, share, patience, turn, searching = None, 1.0, _PATIENCE, 0, self._deadline.apart(_SEARCHING)
        for judge in self._judges:
            judge.doubt = _DOUBT
        try:
            for count in range(_TUNINGS):
                if not searching.remaining:
                    break
                self.judge = judge = self._judges[turn % len(self._judges)]
                with stage("tuning a PID law"):
                    tuned = tune(judge, self._deadline, share, self._job.spec.options.training.seed + count, genes)
                use, _, loss, time, *_ = (float(part.max()) for part in tuned.scores)
                excess = max(np.array([use, loss * _DOUBT / judge.doubt, time / share]) / _WORTH_A_PROOF)
                genes = tuned.genes if excess <= 1 or (excess <= _HOPELESS and genes is None) else None
                if excess > 1:
                    if (patience := patience - 1 - (excess > _HOPELESS)) <= 0:
                        break
                    turn += 1
                    continue
                used = self._simulated(tuned)
                if used <= 1 and (record := self._proved(tuned)):
                    return record
                turn += used <= 1
                if used > 1 or time > 0.9 * share:
                    share = min(share, time) / float(np.clip(used / _USED, *_CORRECTION))
        except OutOfTime:
            self._reason += ", and then the time ran out"
        raise UndecidedError(f"no PID law was proved: {self._reason}")

    def _simulated(self, tuned: Examined) -> float:
        """The share of the time asked for that the law takes on the true plant."""
        job = self._job
        assert job.spec.response
        asked = job.spec.response.settling
        law = RunningLaw(Listed(self.law(tuned)[0].listing(), job.origin[job.n :]))
        with stage("simulating"):
            response = measure_response(law, job.true, longest=2.5 * asked, deadline=self._deadline)
        _log.debug("%s, use %s", response.times, response.use.round(2))
        if not (response.within_limits and np.isfinite(response.settling)):
            self._reason = shortcoming(job, response)
            return np.inf
        return response.settling / asked

    def law(self, tuned: Examined) -> tuple[PidLaw, Times]:
        """With the proof's counts of samples. The first move and its dwell end before the first step of [response]."""
        job, judge, target = self._job, self.judge, self.judge.target
        slowest, lag = float(tuned.scores.lag[0]) * target, self._lag(tuned)
        profiles = judge.genes.moves(tuned.genes[None]).rounded().profiles()
        first = int(max(profiles[0].length + _LAGS[0] * lag, min(tuned.scores.time[0], 1) * target)) + 1
        move = int(profiles[1].length + _LAGS[1] * lag) + 1
        dwell = int(max(min(_LAGS[2] * max(slowest, lag), 2 * target - first), 0.3 * target, 1))
        times = Times(first, move, dwell, int(max(_LAGS[3] * min(slowest, 8 * target), dwell)) + 2 * job.depth + 2)
        timing = Timing(profiles[0], profiles[1], first + dwell, move + dwell)
        gains = Gains(*(part[0] for part in judge.genes.gains(tuned.genes[None])))
        law = PidLaw(job, judge.starts, timing, self._moves, self._offset, judge.genes.centre, gains, judge.reach)
        return law, times

    def _lag(self, tuned: Examined) -> float:
        """The time constant with which the sets settle. A hidden mode may be slower."""
        return float(np.clip(tuned.scores.lag[0], 1 / 12, 0.3)) * self.judge.target + self._job.depth / 2

    def _proved(self, tuned: Examined) -> Record | None:
        judge = self.judge
        try:
            with stage("following the loop"):
                return Proofs(*self.law(tuned), tuned.points, judge.gridder, self._lag(tuned), self._deadline).first()
        except Unproved as error:
            self._reason = str(error)
            judge.doubt *= _MORE_DOUBT
            judge.caution[np.equal(self._job.names, error.limit or "")] *= _MORE_CAUTION
            return None
