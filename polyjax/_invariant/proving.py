"""From a law and its set to a certificate."""

import logging
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from polyjax._certificate.schema import Record, SetEntry, Settling, TrackingEntry
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._deadline import Deadline
from polyjax._invariant.arrival import Arrival, about, arrival, gauge_edges, middles, steady_states
from polyjax._invariant.cutting import Cutter, Unproved
from polyjax._invariant.filtering import proved_filter
from polyjax._invariant.law import ClippedLaw
from polyjax._law.listing import Listed
from polyjax._law.running import RunningLaw
from polyjax._loop.response import measure_response
from polyjax._progress import advance, stage
from polyjax._simulate.gated import InGate
from polyjax._trusted.follow.one_step import Cells, OneStep, Sets
from polyjax._types import Matrix, Table, Vector

_log = logging.getLogger(__name__)
_SHARE = 0.75  # of the time must be left for another gauge
_FALL = 0.4  # of its first level: a gauge that falls below this is good enough


class Candidate(NamedTuple):
    """`step` has the invariant set. The `gauges` are given a list that holds the cells in which the last has failed.

    Each comes with the most that it may be hoped to fall by in a sample.
    """

    law: ClippedLaw
    step: OneStep
    gauges: Callable[[list[Cells]], Iterator[tuple[Sets, float]]]
    volume: float | None = None  # of the set, with any past input at rest


def shortfall(law: ClippedLaw, deadline: Deadline) -> float:
    """At most 1 if [response] is met in simulation, and infinite if a limit is broken."""
    job = law.job
    if not job.spec.response:
        return 0.0
    program = law.listing()
    starts = InGate(program, {"start": law.starts.as_tables()}, job.true).extremes() if law.gate else None
    running = RunningLaw(Listed(program, job.origin[job.n :]))
    response = measure_response(running, job.true, starts=starts, deadline=deadline)
    _log.debug("simulated %s, use %s", response.times, response.use.round(2))
    return response.shortfall if response.within_limits else np.inf


def _ticking(deadline: Deadline) -> Callable[[], None]:
    def tick() -> None:
        deadline.check()
        advance()

    return tick


def one_step(law: ClippedLaw, box: Matrix, deadline: Deadline) -> OneStep:
    """Without sets. The box is on z."""
    proof = {
        "rule": "invariant",
        "start": law.starts.as_tables(),
        "parts": 1,
        "held": law.held,
        "box": {"lower": box[0].tolist(), "upper": box[1].tolist()},
    }
    return OneStep(law.job.problem, law.listing(), proof, _ticking(deadline))


def scaled_gauges(step: OneStep, centre: Vector, _: list[Cells]) -> Iterator[tuple[Sets, float]]:
    """The invariant set's own shape: about the loop's steady state, and then about its centre."""
    assert step.invariant
    edges = gauge_edges(step, centre)
    conditions = middles(edges)
    W = step.invariant.rows[step.invariant.at(conditions), :, : step.size]
    centres = np.tile(centre, (len(W), 1))
    resting, slopes = steady_states(step, conditions, centres)
    if np.isfinite(slopes).all():
        yield Sets(about(W, conditions, resting, slopes), step.invariant.round, edges), 1.0
    if not len(step.plant.tracked) and step.plant.loads.size.any():
        yield step.invariant, 1.0


def proved(candidate: Candidate, deadline: Deadline) -> Record:
    law, step, _, volume = candidate
    job = law.job
    converge = job.spec.options.shield.converge  # None without a safety filter
    assert step.invariant
    with stage("proving the set invariant"):
        cutter = Cutter(step, law.kinks)
        cuts = cutter.cuts()
    _log.debug("invariant with %d cells left", cutter.budget)
    with stage("proving that the loop arrives"):
        if converge:  # the filter's ceiling has the shape of the set
            gauge = step.invariant
            try:
                found = arrival(step, gauge, 1.0, Cutter(step, law.kinks), job.band, deadline, enough=1.0)
            except Unproved:
                raise Unproved("the ceiling that shield.converge asks for is not shown to fall") from None
        else:
            found, gauge = _best_arrival(candidate, deadline)
    proof: Table = {**step.proof, "invariant": _table(step.invariant), "cuts": cuts, "gauge": _table(gauge)}
    proof = {**proof, "gated": law.gate is not None, "arrival": found.proof}
    program = step.program
    if converge is not None:
        with stage("proving the safety filter"):
            program, proof, steps, band = proved_filter(law, step, proof, converge, _ticking(deadline))
        if steps and band is not None:
            found = found._replace(steps=steps, band=band, final=band)
    final = found.final.tolist()
    entries: dict[str, Any] = {"tracking": TrackingEntry(offset=final)} if job.p else {}
    entries["settling"] = Settling(found.steps, found.band.tolist(), final_distance=None if job.p else final)
    entries["set"] = SetEntry(volume=volume if law.gate else None)
    record = issue_listing(blank_listing(job.spec, program=program, proof=proof, **entries), deadline)
    if record.status != "certified":
        deadline.check()
        raise Unproved(str(record.reason))
    return record


def _table(sets: Sets) -> Table:
    return {"rows": sets.rows.tolist(), "round": sets.round, "edges": [own.tolist() for own in sets.edges]}


def _best_arrival(candidate: Candidate, deadline: Deadline) -> tuple[Arrival, Sets]:
    """Another gauge is tried if one does not fall far."""
    law, step, gauges, _ = candidate
    error = Unproved("no gauge was found that falls")
    found = list[tuple[Arrival, Sets]]()
    failed = list[Cells]()
    left = deadline.remaining
    for gauge, decay in gauges(failed):
        cutter = Cutter(step, law.kinks)
        try:
            found.append((arrival(step, gauge, decay, cutter, law.job.band, deadline), gauge))
        except Unproved as own:
            error = own
        failed[:] = cutter.failed
        if found and deadline.remaining < _SHARE * left:
            break
        if found and (found[-1][0].fall < _FALL or (found[-1][0].final <= law.job.band).all()):
            break
    if not found:
        raise error
    return min(found, key=lambda own: (own[0].final / law.job.band).max())
