"""The figures of a proof on a grid that has closed, and its certificate."""

import logging
from typing import Any

import numpy as np

from polyjax._certificate.schema import Record, Settling, TrackingEntry
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._deadline import Deadline
from polyjax._pid.draft import even_leaps, seconds_of
from polyjax._pid.prover import Closed, Prover
from polyjax._schedule.rests import rounded, still_figures
from polyjax._trusted.gridded.rest import Rest
from polyjax._trusted.gridded.runs import Lost, longest_wait
from polyjax._types import Matrix, Vector

_log = logging.getLogger(__name__)
_STILL_SECONDS, _MOST_STILL_CELLS = 8.0, 4


def issued(prover: Prover, found: Closed, lag: float, deadline: Deadline) -> Record:
    job, runs, proof = prover.job, prover.runs, dict(prover.proof)
    spread = rounded(1.01 * runs.distance(found.outputs(), found.rest.model.signals)[0], 3)
    cells, leaps = (
        _still_cells(prover, found.rest),
        even_leaps(int(6 * lag) + 2, lag / 2) + even_leaps(int(5 * lag), lag),
    )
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
    room = _STILL_SECONDS / seconds_of(prover.proof) / rest.layout.grid.count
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
