"""From a law and its set to a certificate."""

import logging
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from polyjax._certificate.schema import Record, SetEntry, Settling, TrackingEntry
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._deadline import Deadline
from polyjax._invariant.arrival import about, arrival, gauge_edges, middles, steady_states
from polyjax._invariant.cutting import Cutter, Unproved
from polyjax._invariant.law import ClippedLaw
from polyjax._progress import advance, stage
from polyjax._trusted.follow.one_step import OneStep, Sets
from polyjax._types import Matrix, Table

_log = logging.getLogger(__name__)
_CELLS = 16_000  # that may be tried


class Candidate(NamedTuple):
    """`step` has the invariant set. The first of the `gauges` that is shown to fall is kept."""

    law: ClippedLaw
    step: OneStep
    gauges: Callable[[], Iterator[Sets]]
    volume: float | None = None  # of the starts, if the law has a gate


def one_step(law: ClippedLaw, box: Matrix, deadline: Deadline) -> OneStep:
    """Without sets. The box is on z."""

    def tick() -> None:
        deadline.check()
        advance()

    proof = {
        "rule": "invariant",
        "start": [{"lower": own[0].tolist(), "upper": own[1].tolist()} for own in law.starts.boxes],
        "parts": 1,
        "held": law.held,
        "box": {"lower": box[0].tolist(), "upper": box[1].tolist()},
    }
    return OneStep(law.job.problem, law.listing(), proof, tick)


def scaled_gauges(step: OneStep, centre: np.ndarray, curved: bool) -> Iterator[Sets]:
    """The invariant set's own shape: about the loop's steady state, and then about its centre."""
    assert step.invariant
    edges = gauge_edges(step, curved)
    conditions = middles(edges)
    W = step.invariant.rows[step.invariant.at(conditions), :, : step.size]
    centres = np.tile(centre, (len(W), 1))
    resting, slopes = steady_states(step, conditions, centres)
    if np.isfinite(slopes).all():
        yield Sets(about(W, conditions, resting, slopes), step.invariant.round, edges)
    if not len(step.plant.tracked) and step.plant.loads.size.any():
        yield step.invariant


def proved(candidate: Candidate, deadline: Deadline) -> Record:
    law, step, gauges, volume = candidate
    job = law.job
    assert step.invariant
    with stage("proving the set invariant"):
        cutter = Cutter(step, law.kinks, _CELLS)
        cuts = cutter.cuts()
    _log.debug("invariant with %d cells", _CELLS - cutter.budget)
    error = Unproved("no steady state of the loop was found")
    with stage("proving that the loop arrives"):
        for gauge in gauges():
            try:
                found = arrival(step, gauge, Cutter(step, law.kinks, _CELLS), job.band)
                break
            except Unproved as own:
                error = own
        else:
            raise error
    proof = {**step.proof, "invariant": _table(step.invariant), "cuts": cuts, "gauge": _table(gauge)}
    proof |= {"gated": law.gate is not None, "arrival": found.proof}
    final = found.final.tolist()
    entries: dict[str, Any] = {"tracking": TrackingEntry(offset=final)} if job.p else {}
    entries["settling"] = Settling(found.steps, found.band.tolist(), final_distance=None if job.p else final)
    entries["set"] = SetEntry(volume=volume)
    record = issue_listing(blank_listing(job.spec, program=step.program, proof=proof, **entries), deadline)
    if record.status != "certified":
        deadline.check()
        raise Unproved(str(record.reason))
    return record


def _table(sets: Sets) -> Table:
    return {"rows": sets.rows.tolist(), "round": sets.round, "edges": [own.tolist() for own in sets.edges]}
