"""The tubes of the thorough search. They estimate a tight proof, whose cells the tuning shares out among the sides."""

from itertools import combinations

import numpy as np

from polyjax._loop.plant import box_corners
from polyjax._schedule.gains import Gains
from polyjax._schedule.tubes import LEAP, Tubes
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.forms import Symbols, joined
from polyjax._trusted.follow.quadratics import expanded
from polyjax._types import Matrix, Stack

_RUNS, _MOST_CELLS = 1000, 60  # that the proof can afford: in all, and along one side
_MOST_CORNERS, _CHOSEN = 16, 2  # of the constants
_STEEPER = 1.4  # than across the whole range, a table changes across its steepest cell


class TightTubes(Tubes):
    _WIDER = 1.0  # its octagons make up for the rest

    def choose_corners(self, gains: Gains, cells: Matrix) -> None:
        """A few that together come nearest to the widest tube of every signal."""
        corners = box_corners(self._staying, _MOST_CORNERS)
        if len(corners) <= _CHOSEN:
            return
        sizes = []
        for corner in corners:
            self._take(corner[None])
            found = self.of(gains, cells)
            sizes.append(np.r_[(found.size + found.offset)[0].max(0), found.size[0].max(0), found.slowest])
        shares = np.nan_to_num(sizes, nan=1e30, posinf=1e30)
        shares = (shares / (shares.max(0) + 1e-300)) ** 4
        chosen = max(combinations(range(len(corners)), _CHOSEN), key=lambda some: shares[list(some)].max(0).sum())
        self._take(corners[list(chosen)])

    def cells(self, genes: Matrix) -> Matrix:
        cost = np.r_[np.full(self.job.p, 2), ~self.jumps] * (self._ranges > 0)  # a move has two set points
        shares = np.exp(genes.clip(-9, 9)) * (cost > 0)
        shares /= shares.sum(1, keepdims=True) + 1e-300
        return np.minimum(_RUNS ** (shares / np.maximum(cost, 1)), _MOST_CELLS)

    def _halves(self, cells: Matrix) -> tuple[Matrix, Matrix]:
        """A constant drifts out of its cell."""
        (along, staying), job = super()._halves(cells), self.job
        return along, np.minimum(staying + job.plant.drift * self._target, self._ranges[job.p :] / 2)

    def _missed(self, box: Bounds, slabs: Bounds) -> tuple[Matrix, Stack]:
        field, count = self.job.plant.field, box.lower.shape[1]
        symbols = Symbols(count)
        v = symbols.pin(box, 0)
        sums = symbols.affine(field.slabs, 0.0, v).known(slabs)
        found = expanded(field, symbols, joined([v, sums])) if field.is_nested else field.form(symbols, v, slabs)
        columns = found.generators[..., count:]
        return found.error + np.abs(columns).sum(2), columns

    def _middles(self, corners: Matrix, halves: Stack, ends: Matrix) -> Stack:
        return np.clip(corners, ends[0] + halves, ends[1] - halves)

    def _inward(self, along: Matrix) -> Stack:
        job, half = self.job, along[:, None] / LEAP
        places = self.curve.places[self._at, : job.p]
        middles = np.clip(places, job.set_points[0] + half, job.set_points[1] - half)
        ways = (middles - places) * self._inside[self._at, None]
        return (self.curve.series[0][self._at] @ ways[..., None])[..., 0]

    def _changes(self, gains: Gains, cells: Matrix) -> tuple[Stack, Stack]:
        job, nominal, places = self.job, self.curve.linear, self.curve.places[self._inside]
        along, staying = self._halves(cells)
        halves = _STEEPER * np.hstack([along, staying[:, job.plant.measured_constants]])
        slopes = np.linalg.pinv((places - places.mean(0)) / (np.ptp(places, axis=0) + 1e-300), 1e-6)
        slopes /= np.ptp(places, axis=0)[:, None] + 1e-300
        model = np.concatenate([nominal.A, job.by_input(nominal.B)], 2)[self._inside]
        gain = np.einsum("ws,wsij->wij", halves, np.abs(np.einsum("sk,wkij->wsij", slopes, gains.K[:, self._inside])))
        return gain[:, None], np.tensordot(halves, np.abs(np.tensordot(slopes, model, 1)), 1)[:, None]
