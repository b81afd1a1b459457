"""The nodes of the proof's grid. They are put where its gaps do the most harm."""

from typing import NamedTuple

import numpy as np

from polyjax._loop.plant import box_corners
from polyjax._schedule.job import Job
from polyjax._schedule.starts import Starts
from polyjax._trusted.gridded.leap import Leap
from polyjax._types import Flags, Matrix, Table, Vector

_MOST_CELLS, _MOST_CORNERS = 16, 16
_DRIFT_CELLS = 1.5  # over its sweeps, a constant gets more than one cell. Finer ones would add more dust than they save
_WIDE = 0.1, 0.25  # of its scale: a state whose starts spread less gets no nodes, if it is bent and if not
_SEEN = 6.0  # times the noise: a reading whose starts spread more gives its states nodes, for the source's sake
_FOCUS = 1.5  # the power of what a node's lines miss, by which its harm counts
_FLOOR = 0.02  # of a scale, a tube is taken to be wide at least
_RUNAWAY = 4  # leaps
_EVEN = 0.02  # of a side's largest harm, any part of it is taken to have
_FINE = 64


class Nodes(NamedTuple):
    """For each set point, each constant and each state at the start: the places from 0 to 1, or none."""

    places: tuple[Vector, ...]

    @property
    def cells(self) -> list[int]:
        return [max(len(own) - 1, 0) for own in self.places]


class Harm:
    """What the gaps of each side's cells add to the tubes, at either end of the cell.

    A proof fails first where its lines miss the most, so the harm counts for less at the other nodes. It fades with
    the time constant `memory`, and counts for less while the tubes are thin.
    """

    def __init__(self, job: Job, nodes: Nodes, memory: float) -> None:
        self._job = job
        self._memory = memory
        self.nodes = nodes
        self._leaps: list[tuple[float, list[Matrix]]] = []
        self._sides: list[int] = []
        self._now = self._none()

    def _none(self) -> list[Matrix]:
        return [np.zeros((count, 2)) for count in self.nodes.cells]

    def begin(self, sides: list[int]) -> None:
        """A run, whose grid has these of the sides."""
        self._sides, self._now = sides, self._none()

    def add(self, leap: Leap) -> None:
        layout, job, grid, count = leap.layout, self._job, leap.layout.grid, leap.responses.count
        own, state = layout.kinds < layout.lines, slice(layout.at["state"].start, layout.at["state"].start + job.n)
        gains = leap.responses.gains[:, state, layout.known :][..., own] @ np.eye(layout.lines)[layout.kinds[own]]
        widths = (leap.seen.rows.upper - leap.seen.rows.lower)[:, state].max(0) / 2 + _FLOOR * job.scale[: job.n]
        gains = (gains / widths[:, None]).max(1)
        missed = (gains * leap.amplitudes[:, : layout.lines]).sum(1) + 1e-30
        self._now = [own * np.exp(-count / self._memory) for own in self._now]
        for axis, gaps in zip(grid.axes, leap.demands.gaps):
            weights = np.power(grid.ends(missed / missed.max(), axis), _FOCUS)
            harms = np.moveaxis(grid.ends((gaps * gains).sum(1) / 2, axis)[0] * weights, axis + 1, 0)
            self._now[self._sides[axis]] += harms.reshape(grid.cells[axis], 2, -1).max(2)
        self._leaps.append((float((widths / job.scale[: job.n]).max()), self._now))

    def forget(self) -> None:
        """The last leaps, in which the sets were running away."""
        del self._leaps[max(len(self._leaps) - _RUNAWAY, 2) :]

    @property
    def total(self) -> float:
        return float(sum(own.max(initial=0) for own in self.of_sides()))

    def of_sides(self) -> list[Matrix]:
        """As shares of the tubes."""
        if not self._leaps:  # the first sample was lost
            return [own + 1 for own in self._none()]
        most = max(width for width, _ in self._leaps)
        leaps = ([own * np.sqrt(width / most) for own in sides] for width, sides in self._leaps)
        return [np.max(own, 0) for own in zip(*leaps)]


class Gridder:
    """The `jumps` get no nodes. The start has the half widths `spread` about each of the `corners`."""

    def __init__(self, job: Job, starts: Starts, target: float, jumps: Flags) -> None:
        self._job = job
        self._ranges = np.hstack([job.set_points.astype(job.dtype).astype(float), job.constants])
        self._boxes, self._keys = len(starts.boxes), len(self._ranges.T)
        self.memory = target / 3
        self.jumps = jumps
        self._most = np.full(self._keys + job.n, float(_MOST_CELLS))
        self._most[job.p : self._keys] = np.fmin(1 + _DRIFT_CELLS / sweeps_of(job, target), _MOST_CELLS)
        widths = np.ptp(starts.boxes[..., : job.n], axis=1).max(0)
        wide = widths > np.where(job.plant.field.bent[: job.n], *_WIDE) * job.scale[: job.n]
        wide |= (np.abs(job.plant.sensor) * widths > _SEEN * job.noise[:, None]).any(0)
        self._cut = np.r_[np.ptp(job.set_points, axis=0) > 0, (np.ptp(job.constants, axis=0) > 0) & ~self.jumps, wide]
        self.spread = ~wide * widths / 2
        boxes = np.where(np.r_[wide, np.zeros(job.m, bool)], starts.boxes, starts.boxes.mean(1, keepdims=True))
        self.corners = np.vstack([box_corners(box, _MOST_CORNERS) for box in boxes])

    def first(self) -> Nodes:
        cells = np.where(np.arange(len(self._cut)) < self._job.p, 2, 1) * self._cut
        return Nodes(tuple(np.linspace(0, 1, count + 1) if count else np.zeros(0) for count in cells))

    def work(self, cells: list[int]) -> float:
        """The nodes of the starts and of the moves."""
        counts = np.add(cells, 1.0)
        moves = counts[: self._job.p].prod() * self._job.latches
        return float(counts[: self._keys].prod() * (moves + self._boxes * counts[self._keys :].prod()))

    def refined(self, harm: Harm, most: float, worth: float) -> Nodes:
        """A cell is added while that saves `worth` of harm for each factor e of work. Harm falls with the square."""
        wants = list(map(_wanted, harm.nodes.places, harm.of_sides()))
        cells, whole = [min(count, 1) for count in harm.nodes.cells], np.array([own[-1] ** 2 for own in wants])
        while True:
            trials = [[*cells[:k], count + 1, *cells[k + 1 :]] for k, count in enumerate(cells)]
            works, counts = np.array([self.work(trial) for trial in trials]), np.maximum(cells, 1)
            gains = whole * (1 / counts**2 - 1 / (counts + 1) ** 2) / np.log(works / self.work(cells) + 1e-9)
            gains[(works > most) | ~self._cut | (counts + 1 > self._most)] = 0
            if not gains.max() > worth:
                return Nodes(tuple(map(_graded, wants, cells)))
            cells = trials[gains.argmax()]

    def table(self, nodes: Nodes) -> Table:
        """`proof.nodes`."""
        sides = []
        for k, (places, (low, high)) in enumerate(zip(nodes.places, self._ranges.T.tolist())):
            inner = [float(f"{low + (high - low) * place:.9g}") for place in places[1:-1]]
            sides.append(
                sorted({low, *np.clip(inner, low, high).tolist(), high}) if len(places) or k < self._job.p else []
            )
        return {
            "set_points": sides[: self._job.p],
            "constants": sides[self._job.p :],
            "start": nodes.cells[self._keys :],
        }

    def sides(self, nodes: Nodes, box: Vector | None = None) -> list[int]:
        """Those of a move; or of a start, whose box has these widths."""
        own = [k for k in range(self._keys) if k < self._job.p or len(nodes.places[k])]
        if box is None:
            return [*range(self._job.p), *own]
        return [*(k for k, width in enumerate(box, self._keys) if width and len(nodes.places[k])), *own]


def sweeps_of(job: Job, target: float) -> Vector:
    """How many times each constant can cross its range in so many samples."""
    return np.nan_to_num(job.plant.drift * target / np.ptp(job.constants, axis=0), posinf=np.inf)


def _wanted(places: Vector, harms: Matrix) -> Vector:
    """Up to each of `_FINE` even places, how many cells would each have the harm 1."""
    if not len(harms):
        return np.zeros(_FINE + 1)
    density = np.sqrt(harms + _EVEN * harms.max() + 1e-12) / np.diff(places)[:, None]
    ends = places[:-1, None] + np.diff(places)[:, None] * [0.01, 0.99]
    middles = (np.arange(_FINE) + 0.5) / _FINE
    return np.r_[0, np.exp(np.interp(middles, ends.ravel(), np.log(density).ravel())).cumsum() / _FINE]


def _graded(wanted: Vector, cells: int) -> Vector:
    """So many cells, each with about the same harm."""
    shares = np.linspace(0, wanted[-1], cells + 1)
    return np.interp(shares, wanted, np.linspace(0, 1, _FINE + 1)) if cells else np.zeros(0)
