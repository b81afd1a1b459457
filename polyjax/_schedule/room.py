"""How much of each limit's room some runs use, once their tube is added as the proof would add it.

The signals are the job's rows, and then the change of each input. Runs have the shape (blocks, signals, lanes).
"""

import numpy as np

from polyjax._schedule.job import Job
from polyjax._schedule.trials import Blocks
from polyjax._schedule.tubes import Tube
from polyjax._types import Matrix, Stack

_GUARD = 0.3  # at most this share of any room is charged to errors that are only supposed
_DOUBT = 0.03  # of its scale: an input that comes so near its limit may reach it in the proof
_TUBE, _SWING = 1.1, 1.06  # about so much larger the proof finds the tube, and a run's way toward a limit
_STEEP = 0.85  # if more of a cut comes back within a leap, the sets burst
_LEAST_ROOM = 0.05, 1e-4  # of its scale: for an input, and for any other signal


class Room:
    """Lower limits come first, and are mirrored. `inputs` are the signals that the law itself limits."""

    def __init__(self, job: Job, caution: float) -> None:
        self._job = job
        self._wider = _TUBE * caution**0.5
        rate = job.plant.rate
        sides = np.where(job.kept, [[-np.inf], [np.inf]], job.sides)
        self._sides = np.hstack([sides, [-rate, rate]]) * [[-1], [1]]
        self._unit = np.r_[np.abs(job.rows) @ job.scale + 1e-300, np.minimum(rate, 1e300)]
        self.count = len(self._unit)
        self.clipped = np.r_[job.n : job.n + job.m, len(job.rows) : self.count]
        self.inputs = np.isin(np.arange(self.count), self.clipped)

    def _steady(self, points: Matrix) -> Stack:
        values = np.pad(points @ self._job.rows.T, ((0, 0), (0, self._job.m)))
        return np.stack([-values, values])

    def used(self, runs: Blocks, points: Matrix, sizes: Stack, guards: Stack) -> Matrix:
        """For each lane and signal. Room counts from these steady states, or from a start that is nearer the limit."""
        use = np.zeros(sizes.shape[1:])
        least = self._unit * np.where(self.inputs, *_LEAST_ROOM)
        mirrored = (-runs.lower, -runs.last), (runs.upper, runs.last)
        for limits, steady, (farthest, ends) in zip(self._sides, self._steady(points).max(1), mirrored):
            rows = np.isfinite(limits)
            limit, size = limits[rows, None], self._wider * sizes[:, rows]
            farthest = np.nan_to_num(farthest[:, rows], posinf=1e30, neginf=1e30)
            base = np.maximum(np.minimum.accumulate(farthest), steady[rows, None]).clip(max=limit)
            room = np.maximum(limit - base, least[rows, None])
            earlier = np.concatenate([0 * size[:1], size[:-1]])
            needed = np.fmax(size + _SWING * (ends[:, rows] - base), earlier + _SWING * (farthest - base))
            if self._job.method.trims:  # the tube of a rate is there at once
                rates = np.flatnonzero(rows) >= len(self._job.rows)
                needed[:, rates], room[:, rates] = (size + _SWING * farthest)[:, rates], limit[rates]
            guard = guards[:, rows] / room
            use[rows] = np.maximum(use[rows], (needed / room + _GUARD * guard / (_GUARD + guard)).max(0))
        return np.nan_to_num(use.T, nan=1e30, posinf=1e30)

    def saturating(self, runs: Blocks, tube: Tube, sizes: Stack, stride: int) -> Stack:
        """What the proof adds to the tube while it cannot tell whether an input is at its limit."""
        job, rows, cases = self._job, self.clipped, sizes.shape[2] // len(tube.lag)
        soon, total = np.repeat(np.moveaxis(np.nan_to_num(tube.cuts, posinf=1e6), 0, -1), cases, -1)
        share = np.repeat(1 - np.exp(-stride / tube.lag), cases)
        kinds = soon.shape[1]  # of cuts
        sides, scale = self._sides[:, None, rows, None], np.resize(job.scale[job.n :], kinds)[:, None]
        lower, upper = runs.lower[:, rows], runs.upper[:, rows]
        across = np.minimum([-lower, upper] - sides, sides - [-upper, lower]).max(0)
        across = across + self._wider * sizes[:, rows] + _DOUBT * self._wider**4 * self._unit[rows, None]
        across = np.nan_to_num(across, nan=-np.inf)
        back = soon[rows, np.arange(2 * job.m) % kinds]
        again = 1 / (1 - np.minimum(back, _STEEP)) + 20 * np.maximum(back - _STEEP, 0)
        added, later = np.zeros_like(sizes), np.zeros_like(sizes[0])
        for k in np.flatnonzero(np.logical_or.accumulate((across > 0).any((1, 2)))):
            doubt = (again * np.maximum(across[k] + later[rows], 0)).reshape(-1, kinds, sizes.shape[2]).max(0)
            cut = scale * np.log1p(doubt / scale)
            added[k] = later + (soon * cut).sum(1)
            later += share * ((np.maximum(total - soon, 0) * cut).sum(1) - later)
        return added

    def in_passing(self, points: Matrix, sizes: Stack) -> Matrix:
        """For each set of weights and each of these steady states, the most use. An input may saturate, at a price."""
        rooms = (self._sides[:, None] - self._steady(points)).min(0)
        saturating = (np.maximum(sizes - rooms, 0) / self._unit)[..., self.inputs].max(2)
        return (sizes / np.maximum(rooms, 0.6 * self._unit))[..., ~self.inputs].max(2) + 6 * saturating
