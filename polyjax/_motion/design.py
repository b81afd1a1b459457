"""A law for a set point that moves: tune, and prove; and where the proof fails, tune again for more room."""

import logging

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._certify.claims.listed import issue_listing
from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime, UndecidedError
from polyjax._motion.frame import Frame
from polyjax._motion.law import MotionLaw
from polyjax._motion.proving import claimed
from polyjax._motion.shaping import generator_entry, lead_in, outside
from polyjax._motion.tuning import Estimate, Gains, Tuner
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._schedule.design import require_inputs
from polyjax._schedule.job import Job
from polyjax._schedule.starts import starts_of
from polyjax._trusted.motion.generator import Generator
from polyjax._trusted.numbers import Rejected
from polyjax._verify.figures import listed

_log = logging.getLogger(__name__)
_ROOM = 0.88  # of each limit, at the first attempt
_RETREATS = (0.9, 0.85, 0.75, 0.7, 0.7)  # after each attempt, this share of what it used is left to the next
_HOPELESS = 1.3  # times a limit's room: no proof is tried for a law that would need more
_MOST_SIZE = 90  # of the loop's state
_PLAIN_TIME = 1.5  # where no time is asked for: times that of the set point's own way across its range


def moves(spec: Spec) -> bool:
    """Whether the problem has a set point with a range, and bounds its motion."""
    tracking = spec.tracking
    if not tracking or (tracking.speed is None and tracking.acceleration is None):
        return False
    return bool((tracking.lower < tracking.upper).any())


def design_motion(spec: Spec, deadline: Deadline) -> Record:
    with np.errstate(all="ignore"):
        try:
            return _designed(Job(spec), deadline)
        except (Rejected, UndecidedError) as error:
            raise UndecidedError(f"no following error was proved: {error}") from None


def _designed(job: Job, deadline: Deadline) -> Record:
    _require_suited(job)
    room, wide, reason = _ROOM, True, ""
    genes = None
    try:
        for share in _RETREATS:
            frame = Frame(job, starts_of(job, wide))
            with stage("tuning the gains"):
                tuner = Tuner(frame, _target(frame))
                genes, gains, estimate = tuner.tuned(room, deadline, genes)
            _log.debug("room %.2f, target %.0f: %s, %s", room, tuner.target, estimate, gains.pace)
            use = estimate.use.max()
            if estimate.time_constant > 0 and use <= _HOPELESS:
                try:
                    return _proved(frame, gains, float(estimate.time_constant), deadline)
                except Rejected as error:
                    _log.debug("%s", error)
                    reason = str(error)
            else:
                reason = reason or _crowded(tuner, estimate)
            if wide and job.plant.history:
                wide = False  # the input before the start is then the resting one
            elif not use <= 1.02 * room:
                break
            room = share * np.fmin(room, max(use, 0.3))
    except OutOfTime:
        if not reason:
            raise
    raise UndecidedError(reason)


def _proved(frame: Frame, gains: Gains, time_constant: float, deadline: Deadline) -> Record:
    lead = lead_in(frame, gains.pace)
    entry = generator_entry(frame, gains.pace, lead)
    with stage("following the loop"):
        law = MotionLaw(frame, gains, Generator(entry, frame.job.plant, frame.job.dtype), lead)
        record = issue_listing(claimed(law, entry, time_constant, deadline), deadline)
    if record.status != "certified":
        raise Rejected(record.reason)
    return record


def _require_suited(job: Job) -> None:
    require_inputs(job)
    if named := [f"input.{key}" for key in ("norm", "D") if key in job.problem["input"]]:
        raise UndecidedError(f"the law for a set point that moves does not take {named[0]}")
    if (size := 2 * (job.n + job.depth * job.m + job.p)) > _MOST_SIZE:
        raise UndecidedError(f"with its delays the loop has {size} states, and the proof follows {_MOST_SIZE}")


def _target(frame: Frame) -> float:
    """The samples to settle in."""
    job, moving = frame.job, frame.speed > 0
    if job.spec.response:
        return max(job.spec.response.settling / job.plant.period, 4.0)
    own = ((frame.span + outside(frame)) / frame.speed + frame.speed / frame.acceleration)[moving].max(initial=0)
    return _PLAIN_TIME * own + 20 + 4 * job.depth


def _crowded(tuner: Tuner, estimate: Estimate) -> str:
    if not (estimate.time_constant > 0 and np.isfinite(estimate.use).all()):
        return "no gains were found that hold the plant at every corner of its constants"
    use = estimate.use.max()
    names = listed([name for name, own in zip(tuner.names, estimate.use) if own > 0.9 * use])
    if use > 100:
        return f"at some set point, the plant at rest leaves no room at the limits of {names}"
    return (
        f"with the best gains found, the set point's motion, loads, noise and uncertainty need about {use:.2g} times "
        f"the room at the limits of {names}"
    )
