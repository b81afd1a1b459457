"""From a candidate to its certificate: the proof is cut ever more finely, until it closes or gains no more."""

import logging
from typing import Any

from polyjax._certificate.schema import Record, Settling, TrackingEntry
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._deadline import Deadline
from polyjax._progress import stage
from polyjax._schedule.candidates import Candidate
from polyjax._schedule.cuts import still_cuts
from polyjax._schedule.rests import Prover, Unproved
from polyjax._schedule.sizes import proof_sizes, still_leaps
from polyjax._trusted.follow.cells import RestSets, longest_wait
from polyjax._types import Table, Vector

_log = logging.getLogger(__name__)
_LADDER = 1.0, 3.5, 10.0
_EFFORT = 30.0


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
                return _proved(candidate, _LADDER[rung], patient, deadline)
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


def _proved(candidate: Candidate, effort: float, patient: bool, deadline: Deadline) -> Record:
    """The checker is the first to follow the moves from the inner set points, unless it has refused once."""
    law, times = candidate.law(patient)
    program = law.listing()
    proof = proof_sizes(law, program, times, candidate.lag, law.job.jumps(candidate.assessor.target), effort)
    cuts = {key: [own if key == "start" else len(own) - 1 for own in cuts] for key, cuts in proof["cuts"].items()}
    _log.debug("%s, %d parts, %s", times, proof["parts"], cuts)
    prover = Prover(law.job, program, proof, deadline)
    prover.started()
    _log.debug("started")
    for whole in (False, True):
        record = _issued(prover, program, prover.closed(whole), still_leaps(candidate.lag, candidate.slowest), deadline)
        _log.debug("%s: %s", record.status, record.reason)
        if record.status == "certified":
            return record
        deadline.check()
    raise Unproved("rest", 0)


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
