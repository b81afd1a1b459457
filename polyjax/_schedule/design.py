"""Kind scheduled: tune, plan, simulate, and prove; and what is tried next when one of those fails."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime, UndecidedError
from polyjax._loop.response import Response
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._schedule.assess import Assessor
from polyjax._schedule.candidates import Candidate, simulated
from polyjax._schedule.curve import curve_at, grid, places_of
from polyjax._schedule.job import QUICK, Job, Method
from polyjax._schedule.proving import Effort, proved
from polyjax._schedule.rests import Unproved
from polyjax._schedule.starts import approach_of, starts_of
from polyjax._schedule.tuning import HOPELESS, Tuned, tune
from polyjax._trusted.numbers import Rejected
from polyjax._types import Vector

_log = logging.getLogger(__name__)
_MOST_SAMPLES = 6000  # to settle in
_MOST_SIZE = 90  # of the loop's state
_WORTH_A_TRY = 1.4  # times a limit's room: a start without a plan that needs more is not tried again
_DISTRUST = 1.15  # a limit at which a proof has failed is taken to be so much more used
_TOO_SLOW = 2.5  # times the time aimed at: such a law is not even simulated
_FAR = 40.0  # a start at this distance from the curve gets a planned path first


class Aim(NamedTuple):
    """One attempt: the share of the time asked for, and the tuning's caution."""

    time: float
    caution: float
    wide: bool = True  # whether the input before the start may be other than at rest


IN_TIME = Aim(1.0, 1.0), Aim(1.0, 1.12), Aim(1.0, 1.25, False)
SLOWER = Aim(2.0, 1.15, False), Aim(4.0, 1.25, False), Aim(10.0, 1.25, False)


class TooSlow(Exception):
    """The only law that was proved misses [response]. `wide` is that of its starts."""

    def __init__(self, record: Record, wide: bool) -> None:
        self.record = record
        self.wide = wide


def design_scheduled(spec: Spec, deadline: Deadline, aims: Sequence[Aim] = IN_TIME) -> Record:
    """Raises TooSlow or UndecidedError."""
    with searched(spec, QUICK) as job:
        return Attempts(job, deadline).record(aims)


@contextmanager
def searched(spec: Spec, method: Method) -> Iterator[Job]:
    """The job of a search, whose steady states are within the limits. What the checker refuses leaves it undecided."""
    with np.errstate(all="ignore"):
        try:
            job = Job(spec, method)
            require_room(job)
            yield job
        except Rejected as error:
            raise UndecidedError(str(error)) from None


class Attempts:
    """Each aim begins at the last one's weights. Where the start is to blame, the next takes it the other way."""

    def __init__(self, job: Job, deadline: Deadline) -> None:
        from polyjax._schedule.kernel import simulator  # JAX is imported only where it is used

        self._job = job
        self._deadline = deadline
        self._simulate = simulator(job)
        self._starts = {wide: starts_of(job, wide) for wide in (True, False)}
        self._reach, distance = approach_of(job, self._starts[True])
        self._off_curve = distance > 1
        self._planned = distance > (_FAR if job.p else 1)
        self._either = self._off_curve  # whether the start may be taken with a plan and without one
        self._genes: Vector | None = None
        self._reason = ""
        self._blamed = list[str | None]()  # the limits at which proofs have failed
        self._slow = list[tuple[float, Candidate]]()
        self._effort = Effort()

    def record(self, aims: Sequence[Aim]) -> Record:
        shortest = 0.0
        try:
            target = self._target()
            for aim in aims:
                if aim.time < shortest or self._effort.is_spent:
                    continue
                assessor, tuned = self._tuned(aim, target)
                if not tuned.is_fit and self._off_curve and not self._planned and aim is aims[0]:
                    self._planned, self._either = True, tuned.use < _WORTH_A_TRY
                    assessor, tuned = self._tuned(aim, target)
                if not tuned.use <= HOPELESS:
                    self._reason, shortest = self._reason or crowded(assessor, tuned), 2.5 * aim.time
                elif tuned.estimate.settling[0] > _TOO_SLOW * assessor.target:
                    shortest = 1.5 * aim.time
                elif found := self._tried(assessor, tuned, aim):
                    return found
            self._nearly_in_time()
        except OutOfTime:
            if not self._reason:
                raise
        law = (
            "no slower law was proved either" if aims[0].time > 1 else "no scheduled law was proved that is fast enough"
        )
        raise UndecidedError(f"{law}: {self._reason or 'none was found that settles'}")

    def _tried(self, assessor: Assessor, tuned: Tuned, aim: Aim) -> Record | None:
        start_failed = True
        for candidate, response in simulated(assessor, tuned, self._off_curve, self._deadline):
            if response and not (response.within_limits and np.isfinite(response.settling)):
                self._reason = self._reason or shortcoming(self._job, response)
            elif response and response.asked and response.settling > response.asked * (1 + 1e-9) and aim.time <= 1:
                self._slow.append((response.settling, candidate))
                start_failed = response.slowest == "start"
            else:
                try:
                    return proved(candidate, self._effort, self._deadline)
                except Unproved as error:
                    self._reason, start_failed = str(error), error.early
                    self._blamed.append(error.limit)
                    break
        self._planned ^= start_failed and self._either
        return None

    def _nearly_in_time(self) -> None:
        """A law that is a little too slow is better than one that aims at twice the time. Raises TooSlow."""
        for _, candidate in sorted(self._slow, key=lambda entry: entry[0])[:2]:
            try:
                record = proved(candidate, Effort(), self._deadline)
            except Unproved as error:
                self._reason = str(error)
            else:
                raise TooSlow(record, candidate.assessor.starts is self._starts[True])

    def _target(self) -> float:
        """The samples to settle in: as asked, or else about the fewest with which the limits have room."""
        job = self._job
        if job.spec.response:
            return max(job.spec.response.settling / job.plant.period, 4.0)
        target, best, least = 15.0 + 3 * job.depth, 0.0, np.inf
        while target < _MOST_SAMPLES and least > 1:
            tuned = self._tuned(IN_TIME[0], target, tries=1)[1]
            settling, self._genes = tuned.estimate.settling[0], None
            excess = float(np.nan_to_num(max(tuned.use, tuned.estimate.use.max() / 1.5, settling / target), nan=np.inf))
            if excess > 0.9 * least and settling <= target:
                break
            least, best = min((least, best), (excess, target))
            target *= 2.5
        return best or target

    def _tuned(self, aim: Aim, target: float, tries: int = 2) -> tuple[Assessor, Tuned]:
        target = min(aim.time * target, _MOST_SAMPLES)
        job, starts = self._job, self._starts[aim.wide]
        with stage("tuning the gains"):
            assessor = Assessor(job, starts, self._reach, target, self._planned, aim.caution, self._simulate)
            assessor.distrust[: len(job.names)] = [_DISTRUST ** self._blamed.count(name) for name in job.names]
            tuned = tune(assessor, self._deadline, tries, self._genes)
        found, self._genes = tuned.estimate, tuned.genes
        times = found.settling, target, found.tube.lag, found.tube.slowest
        _log.debug("%s, planned %s: penalty %.2f, feedback %s", aim, self._planned, tuned.penalty, found.tube.feedback)
        _log.debug("use %s, settling %s of %s, time constants %s and %s", found.use.round(2), *times)
        return assessor, tuned


def require_room(job: Job) -> None:
    require_inputs(job)
    if (size := job.n * (1 + job.filtered) + 2 * job.depth * job.m + job.p) > _MOST_SIZE:
        raise UndecidedError(f"with its delays the loop has {size} states, and kind scheduled follows {_MOST_SIZE}")
    require_steady_states(job)


def require_inputs(job: Job) -> None:
    if job.p > job.m:
        raise UndecidedError(f"{job.p} outputs cannot follow their set points with {job.m} input{'s' * (job.m > 1)}")


def require_steady_states(job: Job) -> None:
    """Every set point must have a steady state within the limits."""
    curve = curve_at(job, grid(places_of(job, job.set_points), np.linspace(0, 1, 3)))
    values = curve.points @ job.rows.T
    excess = np.maximum(job.sides[0] - values, values - job.sides[1]) / (np.abs(job.rows) @ job.scale + 1e-300)
    place, row = np.unravel_index(excess.argmax(), excess.shape)
    if excess.max() > 1e-9:
        at = f"at the set point {', '.join(f'{v:.6g}' for v in curve.places[place, : job.p])}" if job.p else "at rest"
        side = np.clip(values[place, row], *job.sides[:, row])
        raise UndecidedError(f"{at}, {job.names[row]} is {values[place, row]:.4g}, beyond its limit of {side:.4g}")


def crowded(assessor: Assessor, tuned: Tuned) -> str:
    job, use = assessor.job, tuned.estimate.use[0] * ~assessor.inputs
    if not use.max() < 1e6:
        return "no gains were found that hold the plant at every set point and corner of its constants"
    if use.max() <= 1:
        return "the gains that were found are too slow, or leave the proof's bounds no room to close"
    names = job.names + job.rate_names
    times = f"about {use.max():.2g}" if use.max() < 10 else "many"
    return (
        "with the best gains found, loads, noise, uncertainty and the bend of the equations are estimated to need "
        f"{times} times the room that {names[use.argmax()]} has"
    )


def shortcoming(job: Job, response: Response) -> str:
    if response.within_limits or not np.isfinite(response.use).all():
        return "the laws that were tried do not settle in simulation"
    name = job.true.limits.names[int(response.use.argmax())]
    return f"in simulation, the best law uses {100 * response.use.max():.0f} % of the room of {name}"
