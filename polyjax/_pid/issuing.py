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
from polyjax._trusted.gridded.leap import Run
from polyjax._trusted.gridded.rest import Rest
from polyjax._trusted.gridded.runs import Lost, Runs, longest_wait
from polyjax._types import Table, Vector

_log = logging.getLogger(__name__)
_STILL_SECONDS, _MOST_STILL_CELLS = 3.0, 2  # for as many leaps as a move has
_FINER_SECONDS, _MOST_PIECES = 25.0, 8
_FIRST_LEAPS = 1, 1, 2, 3, 5, 9, 16  # while the sets are wide, and a clip may act
_SHRINKING = 0.85  # of their size, in three leaps


def issued(prover: Prover, found: Closed, lag: float, deadline: Deadline) -> Record:
    job, runs, proof = prover.job, prover.runs, dict(prover.proof)
    spread = rounded(1.01 * runs.distance(found.outputs(), found.rest.model.signals)[0], 3)
    cells = _still_cells(prover, found.rest)
    run = runs.still(found.sets(proof["generators"]), cells)
    leaps = [1, *(count for count in _FIRST_LEAPS if count < lag / 2), *even_leaps(int(9 * lag) + 2, lag / 2 + 1)]
    distances = _still_distances(runs, run, leaps)
    leaps, pieces = leaps[: len(distances)], _pieces(proof, run)
    finer = [sum(leaps), pieces]
    if distances and pieces > 1:
        later = even_leaps(int(7 * lag) + 2, lag + 1)
        leaps, distances = leaps + later, distances + _still_distances(runs, runs.finer(run, pieces), later)
    figures = still_figures(job.band, leaps, np.reshape(distances, (-1, len(job.band))))
    _log.debug("spread %s, %s, %s, %s", spread, cells, finer, figures)
    proof |= {"rests": found.as_table(), "spread": spread.tolist()}
    proof["still"] = {
        "cells": cells,
        "finer": finer,
        "leaps": figures.leaps,
        "arrived": figures.arrived,
        "steps": sum(figures.leaps),
    }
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


def _pieces(proof: Table, run: Run) -> int:
    """So many that the finer grid takes about its time."""
    room, cells = _FINER_SECONDS / seconds_of(proof), np.subtract(run.layout.grid.shape, 1)
    return max([1, *(count for count in range(2, _MOST_PIECES + 1) if np.prod(count * cells + 1.0) <= room)])


def _still_distances(runs: Runs, run: Run, leaps: list[int]) -> list[Vector]:
    """After each leap, until the sets stop shrinking or are lost."""
    distances = list[Vector]()
    try:
        for count in leaps:
            runs.rested(run, count)
            distances.append(runs.distance_now(run)[0])
            if (
                len(distances) > 3
                and leaps[len(distances) - 3] + 1 >= max(leaps)
                and (distances[-1] > _SHRINKING * distances[-4]).all()
            ):
                break
    except Lost:
        _log.debug("the stills are lost after %d leaps", len(distances))
    return distances
