"""How the proof cuts the constants, the set points and the start. The tuning chooses that together with the gains."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from polyjax._pid.kernel import Runs
from polyjax._schedule.job import Job
from polyjax._schedule.starts import Starts
from polyjax._types import AnyArray, Flags, Matrix, Stack, Table, Vector

_RUNS, _MOST_CELLS = 1500, 24  # that the proof can afford: in all, and along one side
_COSTS = 1.0, 1.7, 0.7  # the power of its count by which a constant, a set point and the start add to the runs
_STEEPEST = 2.2


class Grid(NamedTuple):
    """For each side, or for each law and side. The cells grow by the factor `exp(grading)` from end to end."""

    counts: AnyArray
    grading: AnyArray


class Cells:
    """The `sides` that may be cut are some of the constants, the set points and the states at the start."""

    def __init__(self, job: Job, starts: Starts, jumps: Flags) -> None:
        self._job = job
        self._starts = starts
        self._jumps = jumps
        self._keys = len(jumps) + job.p
        widths = np.ptp(starts.boxes[..., : job.n], axis=1).max(0)
        self._widths = np.r_[np.ptp(job.constants, axis=0) * ~jumps, np.ptp(job.set_points, axis=0), widths]
        self.sides = (self._widths > 0) & np.r_[np.ones(self._keys, bool), job.plant.field.bent[: job.n]]
        self._graded = self.sides & (np.arange(len(self.sides)) < self._keys)
        self.genes = int(self.sides.sum() + self._graded.sum())

    def grid(self, genes: Matrix) -> Grid:
        """Its counts are not yet whole."""
        job, (logits, grading) = self._job, np.zeros((2, len(genes), len(self.sides)))
        logits[:, self.sides], grading[:, self._graded] = np.split(genes.clip(-9, 9), [self.sides.sum()], 1)
        logits[:, self._keys :] -= 1.5
        shares = softmax(np.where(self.sides, logits, -1e3), 1) * self.sides
        counts = _RUNS ** (shares / np.repeat(_COSTS, [len(self._jumps), job.p, job.n]))
        return Grid(np.minimum(counts, _MOST_CELLS), _STEEPEST * np.tanh(grading / 2))

    def centred(self, grid: Grid, runs: Runs) -> tuple[Runs, Stack]:
        """Runs at corners, moved to the middles of each law's cells; and the half widths of their pins."""
        job, count = self._job, len(self._jumps)
        first, last = (self._widths * _edges(1 / grid.counts, way * grid.grading) / 2 for way in (1, -1))

        def inward(values: Stack, middle: Vector, place: slice) -> Stack:
            return np.where(values < middle, first[:, None, None, place], -last[:, None, None, place])

        constants = inward(runs.constants, job.middle, slice(count))
        goals = inward(runs.goals, job.set_points.mean(0), slice(count, self._keys))
        start = inward(runs.start[..., None, : job.n], self._starts.centre[: job.n], slice(self._keys, None))[:, :, 0]
        moved = Runs(
            runs.start + np.pad(start, ((0, 0), (0, 0), (0, job.m))),
            runs.constants + constants,
            runs.loads + np.zeros((len(first), 1, 1, 1)),
            runs.goals + goals,
        )
        return moved, np.abs(np.concatenate([constants[:, :, 0], goals[:, :, 0], goals[:, :, 1], start], 2))

    def in_order(self, counts: Vector) -> Vector:
        """As `Cuts` has its sides."""
        constants, targets, start = np.split(counts, [len(self._jumps), self._keys])
        return np.r_[targets, constants, start, np.ones(self._job.m)]

    def table(self, grid: Grid) -> Table:
        """`proof.cuts`, for whole counts."""
        job, count = self._job, len(self._jumps)
        ranges = np.hstack([job.constants, job.set_points.astype(job.dtype).astype(float)]).T.tolist()
        edges = []
        for (low, high), cells, grading in zip(ranges, grid.counts, grid.grading):
            inner = low + (high - low) * _edges(np.arange(1, cells) / cells, grading)
            edges.append([low, *inner.clip(low, high).tolist(), high])
        return {
            "start": self.in_order(grid.counts)[self._keys :].astype(int).tolist(),
            "set_points": edges[count:] if job.latches else [],
            "constants": [[] if jumps else own for own, jumps in zip(edges, self._jumps)],
        }


def _edges(places: AnyArray, grading: AnyArray) -> AnyArray:
    """From even places between 0 and 1."""
    grading = np.where(np.abs(grading) < 1e-6, 1e-6, grading)
    return np.expm1(grading * places) / np.expm1(grading)
