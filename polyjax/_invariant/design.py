"""The attempts at a law with an invariant set: each is simulated, and the first that serves is proved."""

import logging
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._errors import InputError, UndecidedError
from polyjax._invariant import saturating, scheduled
from polyjax._invariant.cutting import Unproved
from polyjax._invariant.proving import Candidate, proved, shortfall
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._schedule.design import require_steady_states
from polyjax._schedule.job import Job
from polyjax._trusted.numbers import Rejected

_log = logging.getLogger(__name__)
_MOST_SIZE = 9  # of the loop's state
_MOST_FITTED = 6  # likewise, where the set is fitted to points
_MOST_MEASURED = 3
_MOST_CONSTANTS = 5
_MOST_PROOFS = 5


def comes_first(spec: Spec) -> bool:
    """A regulator with a measured constant and no filter. Its code has the same memory with either proof."""
    job = None if spec.tracking else _practical(spec)
    return bool(job and len(job.plant.measured_constants) and not job.filtered)


def comes_last(spec: Spec) -> bool:
    """After the proof in leaps, a law that misses [response] is better than none."""
    return bool(_practical(spec)) and (spec.response is not None or not comes_first(spec))


def _practical(spec: Spec) -> Job | None:
    try:
        with np.errstate(all="ignore"):
            job = Job(spec)
    except Rejected:
        return None
    plant = job.plant
    small = job.n + job.depth * job.m + job.p <= _MOST_SIZE and job.p <= job.m and len(plant.drift) <= _MOST_CONSTANTS
    boxed = plant.input_norm == np.inf and "D" not in job.problem["input"]
    few = len(plant.measured_constants) <= _MOST_MEASURED
    return job if small and boxed and few and not plant.latency and _methods(job, False) else None


def _methods(job: Job, strict: bool) -> list[Callable[[Job, Deadline], Iterator[Candidate | str]]]:
    """Linear matrix inequalities need the whole state. Points need a start, and a plant without vertex models."""
    pointwise = (
        len(job.true.dynamics.names) == len(job.plant.drift) and job.n + job.depth * job.m + job.p <= _MOST_FITTED
    )
    pointwise = pointwise and not strict and (job.reader is not None if job.p else job.spec.start is not None)
    pointwise = pointwise and job.spec.options.certificate.kind != "shield"  # a filter tests one ellipsoid
    return [module.candidates for module, suits in ((scheduled, _sees_all(job)), (saturating, pointwise)) if suits]


def _sees_all(job: Job) -> bool:
    return bool(np.linalg.matrix_rank(job.plant.sensor * job.scale[: job.n]) == job.n)


def design_filter(spec: Spec, deadline: Deadline) -> Record:
    """Kind shield, for a problem with a measured constant."""
    with np.errstate(all="ignore"):
        try:
            job = Job(spec)
        except Rejected as error:
            raise UndecidedError(f"no invariant set was proved: {error}") from None
    filter_ = "with a measured constant, kind 'shield'"
    if not _sees_all(job):
        raise InputError(f"sensor.C: {filter_} needs readings that give the whole state")
    counts = {
        "states, past inputs and set points together": (job.n + job.depth * job.m + job.p, _MOST_SIZE),
        "set points, one for each input": (job.p, job.m),
        "constants and directions of the models that vary": (len(job.plant.drift), _MOST_CONSTANTS),
        "measured constants": (len(job.plant.measured_constants), _MOST_MEASURED),
    }
    for name, (count, most) in counts.items():
        if count > most:
            raise InputError(f"certificate.kind: {filter_} takes at most {most} {name}, and this problem has {count}")
    return design_invariant(spec, deadline)


def design_invariant(spec: Spec, deadline: Deadline, strict: bool = False) -> Record:
    """If `strict`, the law must meet [response]."""
    with np.errstate(all="ignore"):
        try:
            job = Job(spec)
            if job.p:
                require_steady_states(job)
            return _designed(job, deadline, strict)
        except (Rejected, Unproved) as error:
            raise UndecidedError(f"no invariant set was proved: {error}") from None


def _designed(job: Job, deadline: Deadline, strict: bool) -> Record:
    reasons = list[str]()
    failures = list[str]()
    slow = list[tuple[float, Candidate]]()

    def attempt(candidate: Candidate) -> Record | None:
        try:
            return proved(candidate, deadline)
        except Unproved as error:
            _log.debug("%s", error)
            failures.append(str(error))
            if len(failures) == _MOST_PROOFS:
                raise Unproved(failures[0]) from None
            return None

    with stage("designing an invariant set"):
        for candidate in chain.from_iterable(method(job, deadline) for method in _methods(job, strict)):
            if isinstance(candidate, str):
                reasons.append(candidate)
            elif (missed := shortfall(candidate.law, deadline)) > 1:
                slow.append((missed, candidate))
            elif record := attempt(candidate):
                return record
    for _, candidate in [] if strict else sorted(slow, key=lambda entry: entry[0]):
        if record := attempt(candidate):
            return record
    raise Unproved([*failures, *["the laws that were found miss [response]"] * bool(slow), *reasons[::-1]][0])
