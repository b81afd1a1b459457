"""From a tuned law to its certificate: the grid is refined where its gaps do harm, until the proof closes."""

import logging
from typing import Any

import numpy as np

from polyjax._certificate.schema import Record, Settling, TrackingEntry
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._deadline import Deadline
from polyjax._pid.draft import Times, drafted, even_leaps
from polyjax._pid.law import PidLaw
from polyjax._pid.nodes import Gridder
from polyjax._pid.prover import Closed, Prover
from polyjax._schedule.cuts import Cuts
from polyjax._schedule.proving import Draft
from polyjax._schedule.rests import Unproved, rounded, still_figures
from polyjax._schedule.sizes import proof_sizes, still_leaps
from polyjax._trusted.gridded.rest import Rest
from polyjax._trusted.gridded.runs import Lost, longest_wait, suits_a_grid
from polyjax._types import Matrix, Table, Vector

_log = logging.getLogger(__name__)
_SECONDS = 4.0, 16.0, 60.0  # that one pass may take, on each grid after the first
_WORTH = 0.01, 0.004, 0.002
_PIECES, _GENERATORS = (24, 24, 32, 40), (70, 80, 100, 110)
_EFFORTS = 4.0, 14.0  # of a proof in leaps
_HOPELESS = 0.08  # a proof that fails with less harm from its gaps is not refined further
_STILL_SECONDS, _MOST_STILL_CELLS = 6.0, 3


def proved(law: PidLaw, times: Times, points: Matrix, gridder: Gridder, lag: float, deadline: Deadline) -> Record:
    """Raises Unproved. The loop passes the `points`, and settles with the time constant `lag`."""
    if not suits_a_grid(law.job.plant) or "D" in law.job.problem["input"]:
        return _in_leaps(law, times, points, gridder, lag, deadline)
    program, nodes = law.listing(), gridder.first()
    proofs = [drafted(law, program, times, points, *sizes) for sizes in zip(_PIECES, _GENERATORS)]
    for rung, proof in enumerate(proofs):
        prover = Prover(law.job, program, proof, gridder, nodes, deadline)
        _log.debug("cells %s, about %.0f s", [np.diff(own).round(2).tolist() for own in nodes.places], gridder.work(nodes.cells) * _seconds(proof))
        try:
            record = _issued(prover, prover.closed(), lag, deadline)
            _log.debug("%s: %s", record.status, record.reason)
            if record.status == "certified":
                return record
            deadline.check()
            raise Unproved("rest", 0)
        except Unproved as error:
            harm = sum(own.max(initial=0) for own in prover.harm.of_sides())
            _log.debug("step %d: %s; harm %.2f", error.step, error, harm)
            if rung == len(_SECONDS) or (rung and harm < _HOPELESS):
                raise
        nodes = gridder.refined(prover.harm, _SECONDS[rung] / _seconds(proofs[rung + 1]), _WORTH[rung])
    raise AssertionError


def _in_leaps(law: PidLaw, times: Times, points: Matrix, gridder: Gridder, lag: float, deadline: Deadline) -> Record:
    """For a latency, and for limits that the code does not keep by clips. The corners are screened first."""
    job, counts = law.job, {"first": times.first, "horizon": times.dwell + law.job.depth + 2}
    counts |= {"move": times.move, "dwell": times.dwell} if law.latches else {}
    for effort in _EFFORTS:
        proof = proof_sizes(law, counts, lag, effort, points)
        draft = Draft(law, proof, still_leaps(lag, lag), deadline)
        cuts = Cuts(law, draft.program, proof, gridder.jumps, effort, job.scale[: job.n]).best()
        try:
            draft.screen(cuts)
            return draft.proved(cuts)
        except Unproved as error:
            failure = error
    raise failure


def _seconds(proof: Table) -> float:
    """For each node of a run."""
    leaps, size = proof["leaps"]["first"], len(proof["envelope"]["lower"]) + 2 * proof["parts"]
    return 1e-6 * size * (proof["generators"] / 100) ** 0.7 * (20 * len(leaps) + 0.9 * (sum(leaps) + proof["dwell"]))


def _issued(prover: Prover, found: Closed, lag: float, deadline: Deadline) -> Record:
    job, runs, proof = prover.job, prover.runs, dict(prover.proof)
    spread = rounded(1.01 * runs.distance(found.outputs(), found.rest.model.signals)[0], 3)
    cells, leaps = _still_cells(prover, found.rest), even_leaps(int(6 * lag) + 2, lag / 2) + even_leaps(int(5 * lag), lag)
    figures = still_figures(job.band, leaps, _still_distances(prover, found, cells, leaps))
    _log.debug("spread %s, %s, %s", spread, cells, figures)
    proof |= {"rests": found.as_table(), "spread": spread.tolist()}
    proof["still"] = {"cells": cells, "leaps": figures.leaps, "arrived": figures.arrived, "steps": sum(figures.leaps)}
    entries: dict[str, Any] = {"program": runs.program, "proof": proof}
    entries["settling"] = Settling(longest_wait(proof) + figures.arrived, figures.band.tolist())
    entries["tracking"] = TrackingEntry(offset=figures.final.tolist())
    return issue_listing(blank_listing(job.spec, **entries), deadline)


def _still_cells(prover: Prover, rest: Rest) -> list[int]:
    """As many for each load and each constant that jumps as the time allows."""
    law = prover.runs.law
    ranges = law.signals.part(slice(law.at["loads"].start, None))
    own = rest.model.signals.radius[:, law.at["loads"].start :].any(0) & (ranges.lower < ranges.upper)[0]
    room = _STILL_SECONDS / _seconds(prover.proof) / rest.layout.grid.count
    return np.where(own, np.clip(int(room ** (1 / max(own.sum(), 1))) - 1, 1, _MOST_STILL_CELLS), 1).tolist()


def _still_distances(prover: Prover, found: Closed, cells: list[int], leaps: list[int]) -> Matrix:
    """After each leap, until the sets stop shrinking."""
    runs, distances = prover.runs, list[Vector]()
    run = runs.still(found.sets(prover.proof["generators"]), cells)
    try:
        for count in leaps:
            runs.rested(run, count)
            distances.append(runs.distance_now(run)[0])
            if len(distances) > 3 and (distances[-1] > 0.95 * distances[-4]).all():
                break
    except Lost:
        _log.debug("the stills are lost after %d leaps", len(distances))
    return np.reshape(distances, (len(distances), len(prover.job.band)))
