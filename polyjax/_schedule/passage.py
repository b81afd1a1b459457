"""About what remainders add on the way from the start, beyond those that the tubes at the curve's places have.

A cold start may lie on a kink of a table, or far from any steady state. The equations are bounded around each run.
"""

import numpy as np

from polyjax._schedule.trials import BLOCKS, Blocks
from polyjax._schedule.tubes import Tubes
from polyjax._types import Matrix, Stack

_EVERY = 3  # blocks
_TRAVEL = 0.15  # of a run's way within a block lies to either side in a leap


def added_on_the_way(tubes: Tubes, cells: Matrix, runs: Blocks, sizes: Stack, counted: Stack, effects: Stack) -> Stack:
    """All is of the shape (weights, cases, blocks, ...).

    `counted` are the remainders that the `sizes` have. `effects` are those of a remainder on each signal, by its age.
    """
    job, added = tubes.job, 0 * sizes
    rows, points = len(job.rows), job.n + job.m
    centres = (runs.lower + runs.upper)[..., :points] / 2
    halves = (sizes + _TRAVEL * (runs.upper - runs.lower))[..., :rows]
    for k in range(BLOCKS):
        if not k % _EVERY:
            half = halves[:, :, k] + added[:, :, max(k - 1, 0) : k + 1, :rows].max(2)
            found = tubes.doubt * tubes.remainder(centres[:, :, k], half, cells, job.middle)[0]
        excess = np.maximum(np.nan_to_num(found, nan=0, posinf=0) - counted[:, :, k], 0)
        added[:, :, k:] += np.einsum("wase,wce->wcas", effects[:, : BLOCKS - k], excess)
    return added
