"""Kind scheduled: tune, plan, simulate, and prove; and what is tried next when one of those fails."""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from polyjax._certificate.schema import Record, Settling, TrackingEntry
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime, UndecidedError
from polyjax._law.listing import Listed
from polyjax._law.running import RunningLaw
from polyjax._loop.response import Response, measure_response
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._schedule.assess import Assessor
from polyjax._schedule.curve import Profile, curve_at, extended, grid, places_of
from polyjax._schedule.job import Job
from polyjax._schedule.law import ScheduledLaw, Timing
from polyjax._schedule.rests import Prover, Unproved
from polyjax._schedule.sizes import proof_sizes, still_cuts, still_leaps
from polyjax._schedule.starts import starts_of
from polyjax._schedule.tables import Plan, Tables, plan_of, tables_of
from polyjax._schedule.tuning import HOPELESS, Tuned, tune
from polyjax._trusted.follow.cells import RestSets, longest_wait
from polyjax._trusted.numbers import Rejected
from polyjax._types import Table, Vector

_log = logging.getLogger(__name__)
_MOST_SAMPLES = 6000  # to settle in
_UNWINDING = 0.3
_FINEST, _FINER = 4, 4.0  # a law that should have room is proved again with this effort, before another is tuned
_MOST_SIZE = 90  # of the loop's state


class Aim(NamedTuple):
    """One attempt: the shares to use of the time asked for and of each limit's room, and the proof's effort."""

    time: float
    room: float
    effort: float
    lag: float  # the longest time constant that is wanted, as a share of that time
    wide: bool = True  # whether the input before the start may be other than at rest


_AIMS = (
    Aim(1.0, 0.75, 1, 0.2),
    Aim(1.0, 0.55, 2, 0.35),
    Aim(0.8, 0.9, 2, 0.25, False),
    Aim(2.0, 0.6, 2, 0.3, False),
    Aim(4.0, 0.5, 2, 0.3, False),
    Aim(10.0, 0.5, 2, 0.3, False),
)


class Candidate(NamedTuple):
    assessor: Assessor
    tuned: Tuned
    tables: Tables
    plan: Plan | None
    first: Profile
    move: Profile


def design_scheduled(spec: Spec, deadline: Deadline) -> Record:
    with np.errstate(all="ignore"):
        try:
            return _designed(Job(spec), deadline)
        except Rejected as error:
            raise UndecidedError(str(error)) from None


def _designed(job: Job, deadline: Deadline) -> Record:
    _require_room(job)
    reason, slow = "", list[tuple[float, Candidate, Aim]]()
    shortest = 0.0
    try:
        target = _target(job, deadline)
        for aim in _AIMS:
            if aim.time > 1:  # one that is a little too slow is better than one that aims at twice the time
                for _, candidate, own in sorted(slow, key=lambda entry: entry[0])[:2]:
                    if isinstance(found := _proved_somehow(candidate, own.effort, deadline), Record):
                        return found
                slow.clear()
            if aim.time < shortest:
                continue
            assessor, tuned = _tuned(job, aim, target, deadline)
            if not tuned.estimate.use.max() <= HOPELESS:
                reason, shortest = reason or _crowded(job, tuned), 4 * aim.time
                continue
            for candidate, response in _simulated(assessor, tuned, deadline):
                if not response.within_limits or not np.isfinite(response.settling):
                    reason = reason or _shortcoming(job, response)
                elif response.asked and response.settling > response.asked * (1 + 1e-9) and aim.time <= 1:
                    slow.append((response.settling, candidate, aim))
                elif isinstance(found := _proved_somehow(candidate, aim.effort, deadline), Record):
                    return found
                else:
                    reason = found
                    break
    except OutOfTime:
        if not reason:
            raise
    raise UndecidedError(f"no scheduled law was proved: {reason or 'none was found that settles'}")


def _require_room(job: Job) -> None:
    if job.p > job.m:
        raise UndecidedError(f"{job.p} outputs cannot follow their set points with {job.m} input{'s' * (job.m > 1)}")
    if (size := job.n * (1 + job.filtered) + 2 * job.depth * job.m + job.p) > _MOST_SIZE:
        raise UndecidedError(f"with its delays the loop has {size} states, and kind scheduled follows {_MOST_SIZE}")
    curve = curve_at(job, grid(places_of(job, job.set_points), np.linspace(0, 1, 3)))
    values = curve.points @ job.rows.T
    excess = np.maximum(job.sides[0] - values, values - job.sides[1]) / (np.abs(job.rows) @ job.scale + 1e-300)
    place, row = np.unravel_index(excess.argmax(), excess.shape)
    if excess.max() > 1e-9:
        at = f"at the set point {', '.join(f'{v:.6g}' for v in curve.places[place, : job.p])}" if job.p else "at rest"
        side = np.clip(values[place, row], *job.sides[:, row])
        raise UndecidedError(f"{at}, {job.names[row]} is {values[place, row]:.4g}, beyond its limit of {side:.4g}")


def _crowded(job: Job, tuned: Tuned) -> str:
    use, names = tuned.estimate.use[0], job.names + [f"the rate of {name}" for name in job.plant.input_names]
    if not np.isfinite(use).all():
        return "no gains were found that hold the plant at every set point and corner of its constants"
    return (
        "with the best gains found, loads, noise, uncertainty and the bend of the equations need about "
        f"{use.max():.2g} times the room that {names[use.argmax()]} has"
    )


def _shortcoming(job: Job, response: Response) -> str:
    if response.within_limits or not np.isfinite(response.use).all():
        return "the laws that were tried do not settle in simulation"
    name = job.true.limits.names[int(response.use.argmax())]
    return f"in simulation, the best law uses {100 * response.use.max():.0f} % of the room of {name}"


def _target(job: Job, deadline: Deadline) -> float:
    """The samples to settle in: as asked, or else about the fewest with which the limits have room."""
    if job.spec.response:
        return max(job.spec.response.settling / job.plant.period, 4.0)
    target, best, least = 15.0 + 3 * job.depth, 0.0, np.inf
    while target < _MOST_SAMPLES and least > 1:
        found = _tuned(job, _AIMS[0], target, deadline, tries=1)[1].estimate
        excess = float(np.nan_to_num(max(found.use.max() / 0.9, found.settling[0] / target), nan=np.inf))
        if excess > 0.9 * least and found.settling[0] <= target:
            break
        least, best = min((least, best), (excess, target))
        target *= 2.5
    return best or target


def _tuned(job: Job, aim: Aim, target: float, deadline: Deadline, tries: int = 2) -> tuple[Assessor, Tuned]:
    starts = starts_of(job, aim.wide)
    reach = extended(job, starts.corners[:, : job.n] @ job.plant.tracked.T)
    with stage("tuning the gains"):
        assessor = Assessor(job, starts, reach, min(aim.time * target, _MOST_SAMPLES), aim.lag)
        tuned = tune(assessor, aim.room, deadline, tries)
    found = tuned.estimate
    times = found.settling, assessor.target, found.time_constant
    _log.debug("%s: use %s, settling %s of %s, time constant %s", aim, found.use.round(2), *times)
    return assessor, tuned


def _simulated(assessor: Assessor, tuned: Tuned, deadline: Deadline) -> Iterator[tuple[Candidate, Response]]:
    """Laws with these gains, each with its response on the true plant."""
    job, target, found = assessor.job, assessor.target, tuned.estimate
    tables = tables_of(assessor, tuned)
    move = Profile(int(found.length[0]), int(found.blend[0]))
    for _ in range(2):
        firsts = _first_moves(assessor, tuned, tables, move, deadline) if assessor.planned else [(move, None)]
        response = None
        for first, plan in firsts:
            candidate = Candidate(assessor, tuned, tables, plan, first, move)
            law = RunningLaw(Listed(_law(candidate, 1)[0].listing(), job.origin[job.n :]))
            with stage("simulating"):
                response = measure_response(law, job.true, longest=2.5 * target * job.plant.period, deadline=deadline)
            _log.debug("%s, plan %s: %s, use %s", first, plan and plan.excess, response.times, response.use.round(2))
            yield candidate, response
            if response.times.get("step", 0) > target * job.plant.period:
                break
        if not job.p or response is None or not np.isfinite(response.times.get("load", 0)):
            return
        # The linear models can misjudge a move: a long one is then made shorter, and a short one gentler.
        hurried = move.length > 0.6 * target and response.within_limits
        length = max(
            int(0.8 * move.length if hurried else min(1.7 * move.length, max(0.9 * target, move.length + 1))), 2
        )
        move = Profile(length, max(length * move.blend // move.length, length // 4 * (not hurried), 1))


def _first_moves(
    assessor: Assessor, tuned: Tuned, tables: Tables, move: Profile, deadline: Deadline
) -> Iterator[tuple[Profile, Plan]]:
    """The quickest path that has its room, and then the best of the slower ones."""
    job, plans = assessor.job, list[tuple[Profile, Plan]]()
    lengths = [int(share * assessor.target) for share in (0.45, 0.65, 0.88)]
    shortest = move.length if job.p else 0
    for length in sorted({max(length, shortest, job.depth + 4) for length in lengths}):
        first = Profile(length, max(length * move.blend // move.length, 1))
        with stage("planning the start"):
            plans.append((first, plan_of(assessor, tuned, tables, first, deadline)))
        if plans[-1][1].excess < 2e-3:
            yield plans.pop()
    if plans and np.isfinite(plans[-1][1].excess):
        yield plans[-1]


def _law(candidate: Candidate, effort: float, patient: bool = False) -> tuple[ScheduledLaw, dict[str, int]]:
    """With the proof's counts of samples. The tighter the limits, the longer a move is left to settle."""
    assessor, found = candidate.assessor, candidate.tuned.estimate
    job, first, move = assessor.job, candidate.first, candidate.move
    lag = min(float(found.time_constant[0]), 0.6 * assessor.target) + job.depth / 2 + 1
    lingering = min(float(found.bend[0]), 2) / 2 * (found.bend[0] > 1)  # a wide set at arrival might never shrink
    slowed = 1 + min(float(found.bend[0]), 2) / 2  # remainders feed on the sets, which then shrink more slowly
    times = {
        "first": first.length + int((1.5 + lingering) * lag),
        "horizon": int((2.5 + 0.5 * effort) * slowed * lag) + job.depth + 2,
    }
    dwell = int(lag * (0.3 + 0.7 * min(found.use.max(), 1)) * effort**0.5) + 1
    dwell = times["horizon"] if patient else min(dwell, times["horizon"])
    length = move.length + int((0.5 + 2 * lingering) * lag)
    pause = times["first"] - first.length + dwell
    timing = Timing(first, move, first.length + pause, length + dwell)
    unwinding = _UNWINDING if job.rated else min(1 / lag, _UNWINDING)
    law = ScheduledLaw(job, assessor.starts, candidate.tables, candidate.plan, timing, unwinding)
    return law, times | ({"move": length, "dwell": dwell} if law.latches else {})


def _proved_somehow(candidate: Candidate, effort: float, deadline: Deadline) -> Record | str:
    """The certificate, or why there is none.

    A rest set is wider than the states in it, and the dwell is what lets that die out before a move. So a move that
    fails gets the longest dwell, and then a law that should have room gets a finer proof.
    """
    patient = False
    while True:
        try:
            record = _proved(candidate, effort, patient, deadline)
        except Unproved as error:
            _log.debug("step %d: %s", error.step, error)
            early = error.step <= candidate.tuned.estimate.time_constant[0]
            if error.phase == "move" and early and not patient:
                patient = True
            elif effort < _FINEST:
                effort *= _FINER
            else:
                return str(error)
        else:
            return record if record.status == "certified" else str(record.reason)


def _proved(candidate: Candidate, effort: float, patient: bool, deadline: Deadline) -> Record:
    job = candidate.assessor.job
    law, times = _law(candidate, 1, patient)
    slowest = float(candidate.tuned.estimate.time_constant[0])
    lag = min(slowest, 0.6 * candidate.assessor.target) + job.depth / 2 + 1
    program = law.listing()
    with stage("following the loop"):
        proof = proof_sizes(law, program, times, lag, effort)
        cuts = {key: [own if key == "start" else len(own) - 1 for own in cuts] for key, cuts in proof["cuts"].items()}
        _log.debug("%s, %d parts, %s", times, proof["parts"], cuts)
        prover = Prover(job, program, proof, deadline)
        prover.started()
        _log.debug("started")
        for whole in (False, True):
            record = _issued(prover, program, prover.closed(whole), still_leaps(lag, slowest), deadline)
            _log.debug("%s: %s", record.status, record.reason)
            if record.status == "certified":
                break
    return record


def _issued(prover: Prover, program: Table, spread: Vector, leaps: list[int], deadline: Deadline) -> Record:
    job, proof = prover.job, dict(prover.proof)
    _log.debug("closed, spread %s", spread)
    cuts = still_cuts(job, prover.runs, leaps)
    figures = prover.figures(cuts, leaps)
    _log.debug("%s %s", cuts, figures)
    proof["rests"] = {name: part.tolist() for name, part in zip(RestSets._fields, prover.sets)}
    proof["spread"] = [float(f"{value * 1.005:.3g}") for value in spread]
    proof["still"] = {"cuts": cuts, "leaps": figures.leaps, "arrived": figures.arrived, "steps": sum(figures.leaps)}
    final = figures.final.tolist()
    entries: dict[str, Any] = {"tracking": TrackingEntry(offset=final)} if job.p else {}
    steps = longest_wait(proof) + figures.arrived
    settling = Settling(steps, figures.band.tolist(), final_distance=None if job.p else final)
    return issue_listing(blank_listing(job.spec, program=program, proof=proof, settling=settling, **entries), deadline)
