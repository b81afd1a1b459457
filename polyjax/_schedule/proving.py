"""From a candidate to its certificate: the proof is cut ever more finely, until it closes or gains no more."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from polyjax._certificate.schema import Record, Settling, TrackingEntry
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._deadline import Deadline
from polyjax._progress import stage
from polyjax._schedule.candidates import Candidate
from polyjax._schedule.cuts import Corners, Cuts, still_cuts
from polyjax._schedule.law import MovingLaw
from polyjax._schedule.rests import Prover, SomeRuns, Unproved
from polyjax._schedule.sizes import proof_sizes, still_leaps, visited
from polyjax._trusted.follow.cells import RestSets, longest_wait
from polyjax._types import Table, Vector

_log = logging.getLogger(__name__)
_LADDER = 1.0, 3.5, 10.0
_RUNGS = 1.5, 6.0, 18.0  # of a tight proof
_SOON = 0.5  # of the first move: a proof that fails before it is cut for the way from the start
_SCREENED = 3  # passes that the cells at the corners must outlast
_EFFORT = 30.0
_TUBES = 4.0  # the scale of a state that has no limits may be far below its tube


class Effort:
    """What the proofs of one design may still take together. The first of a law takes 1."""

    def __init__(self) -> None:
        self.left = _EFFORT

    @property
    def is_spent(self) -> bool:
        return self.left < _LADDER[0]


def proved(candidate: Candidate, effort: Effort, deadline: Deadline) -> Record:
    """Raises Unproved.

    A rest set is wider than the states in it, and the dwell is what lets that die out before a move. So a proof that
    fails there gets the longest dwell. Any other gets a finer cut, as long as that takes it farther.
    """
    rung, patient, reached = 0, False, (0, 0.0)
    while True:
        effort.left -= _LADDER[rung]
        try:
            with stage("following the loop"):
                draft = _Draft(candidate, _LADDER[rung], patient, deadline)
                return draft.proved(draft.cuts.best())
        except Unproved as error:
            _log.debug("step %d: %s", error.step, error)
            late = error.phase != "start"
            hopeful = not rung or (late, error.step) > reached or (late and error.limit)
            reached = late, 1.05 * error.step + 1
            if late and error.step <= candidate.lag and not patient:
                patient = True
            elif hopeful and rung + 1 < len(_LADDER) and _LADDER[rung + 1] <= effort.left:
                rung += 1
            else:
                error.early = not late and error.step < candidate.first.length
                raise


def proved_by_corners(candidate: Candidate, effort: Effort, deadline: Deadline) -> Record:
    """Raises Unproved. A fine proof is long, so it is begun only if it closes on the cells at the corners."""
    coarse, *finer = (_Draft(candidate, share, True, deadline) for share in _RUNGS)
    with stage("following the loop"):
        shares = coarse.cuts.probed(candidate.assessor.cells(candidate.tuned.genes[None])[0])
        for draft in (coarse, *finer):
            try:
                return draft.proved(draft.cuts.by(shares)) if draft is coarse else _screened(draft, shares, effort)
            except Unproved as error:
                _log.debug("step %d: %s", error.step, error)
                error.early = error.phase == "start" and error.step < candidate.first.length
                failure = error
            if failure.early and failure.step < _SOON * candidate.first.length and draft is not finer[-1]:
                shares = draft.cuts.for_the_start(shares, failure.step)
    raise failure


def _screened(draft: "_Draft", shares: Vector, effort: Effort) -> Record:
    cuts = draft.cuts.by(shares)
    draft.screen(cuts)
    effort.left -= draft.effort
    return draft.proved(cuts)


class Draft:
    """A law's code, and its proof but for the cuts. `stills` are the leaps of those runs."""

    def __init__(self, law: MovingLaw, proof: Table, stills: list[int], deadline: Deadline) -> None:
        self.job = law.job
        self.program = law.listing()
        self.stills = stills
        self.deadline = deadline
        self._proof = proof

    def started(self, cuts: Table, kind: type[SomeRuns] = SomeRuns) -> Prover:
        counts = {key: [own if key == "start" else len(own) - 1 for own in sides] for key, sides in cuts.items()}
        times = {key: self._proof[key] for key in self._proof["leaps"]}
        _log.debug("%s %s, %d parts, %s", kind.__name__, times, self._proof["parts"], counts)
        prover = Prover(self.job, self.program, {**self._proof, "cuts": cuts}, self.deadline, kind)
        prover.started()
        _log.debug("started")
        return prover

    def screen(self, cuts: Table) -> None:
        self.started(cuts, Corners).widened(_SCREENED, whole=False)

    def proved(self, cuts: Table) -> Record:
        """The checker is the first to follow the moves from the inner set points, unless it has refused once."""
        prover = self.started(cuts)
        for spread in _closings(prover):
            record = _issued(prover, self.program, spread, self.stills, self.deadline)
            _log.debug("%s: %s", record.status, record.reason)
            if record.status == "certified":
                return record
            self.deadline.check()
        raise Unproved("rest", 0)


class _Draft(Draft):
    """Of a candidate, at one effort."""

    def __init__(self, candidate: Candidate, effort: float, patient: bool, deadline: Deadline) -> None:
        law, times = candidate.law(patient)
        proof = proof_sizes(law, times, candidate.lag, effort, visited(law), bool(law.plan))
        super().__init__(law, proof, still_leaps(candidate.lag, candidate.slowest), deadline)
        self.effort = effort
        job = self.job
        tube = candidate.tuned.estimate.tube.size[0, :, : job.n].max(0)
        unit = np.fmax(job.scale[: job.n], _TUBES * job.method.tight * np.nan_to_num(tube, posinf=0))
        self.cuts = Cuts(law, self.program, proof, job.jumps(candidate.assessor.target), effort, unit)


def _closings(prover: Prover) -> Iterator[Vector]:
    """A tight proof is long, so one pass of all its moves is tried before several."""
    yield prover.closed(whole=False)
    if prover.job.method.tight:
        prover.widened(1, whole=True)
        yield prover.closed(whole=False)
    yield prover.closed(whole=True)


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
