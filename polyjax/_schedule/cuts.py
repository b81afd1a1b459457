"""Into how many cells the proof cuts each range, within a budget of work."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from polyjax._schedule.job import Job
from polyjax._schedule.law import MovingLaw
from polyjax._schedule.rests import SomeRuns
from polyjax._trusted.follow.bounds import Array, Bounds
from polyjax._trusted.follow.cells import rows_of
from polyjax._trusted.follow.forms import Form, joined
from polyjax._trusted.follow.leap import Scene
from polyjax._trusted.follow.runs import Runs, Stretch
from polyjax._types import Flags, Table, Vector

WORK = 3.5  # about so many seconds for one pass, at effort 1
_STARTS = 3, 0.7  # what a start counts for beside a move: in a proof, and in a tight one
_STILL_WORK = 5.0
_LOAD_SHARE = 3  # a load usually moves the state about so many times less than the set point does
_MOST_CELLS = 60  # along one side
_FORGOTTEN = 5  # a side of the start counts so many times less, since it is forgotten soon
_LOST = 0.8  # of its scale: a set that is wider tells nothing more
_WORTH = 0.04  # of the sets' width: a cut that gains less is not made


def _seconds(size: int, parts: int, leaps: list[int]) -> float:
    """For each case."""
    return 1e-6 * (0.08 * (size + 3) ** 2 * sum(leaps) + (40 * size + 160 * parts) * len(leaps))


def work_of(law: MovingLaw, proof: Table, counts: Vector) -> float:
    """About the seconds of one pass, with so many cells along the sides of `Cuts`."""
    job, leaps, parts = law.job, proof["leaps"], proof["parts"]
    size = job.n + job.plant.history * job.m + sum(law.memory.values()) - 2 * job.p - 2
    own = job.p + len(job.middle)
    starts = len(law.starts.boxes) * counts[own:].prod()
    each = _STARTS[job.method.tight] * starts * _seconds(size, parts, leaps["first"] + leaps["horizon"])
    if law.latches:
        each += (counts[: job.p].prod() + 1) * _seconds(size, parts, leaps["dwell"] + leaps["move"] + leaps["horizon"])
    return float(counts[:own].prod() * each)


class Cuts:
    """The sides are the set points, the constants, and the state and the input at the start.

    Some cases are followed with each side halved in turn, which tells how much of the sets' width is due to it.
    """

    def __init__(self, law: MovingLaw, program: Table, proof: Table, jumps: Flags, effort: float, unit: Vector) -> None:
        """A width counts in the `unit` of its state."""
        self._unit = unit
        self._law, self._program, self._proof, self._effort = law, program, proof, effort
        job, boxes = law.job, law.starts.boxes
        self._ranges = np.hstack([job.set_points.astype(job.dtype).astype(float), job.constants])
        self._jumps = jumps
        acting = np.r_[job.plant.field.bent[: job.n], np.full(job.m, job.plant.history > 0 and job.is_curved)]
        starts = np.ptp(boxes, axis=1).max(0) * acting > 1e-4 * job.scale
        staying = (np.ptp(job.constants, axis=0) > 0) & ~jumps
        self._open = np.r_[np.ptp(job.set_points, axis=0) > 0, staying, starts]  # the sides that may be cut

    def best(self) -> Table:
        """The first probes have the keys cut evenly. A fine proof probes again, with the cuts that those gave."""
        keys = np.arange(len(self._open)) < self._ranges.shape[1]
        counts = self._spent(np.where(keys, 1e3, 0), 0.7 * WORK)
        shares = self._uncut_shares(counts)
        if self._effort > 1 and self._open.any():
            counts = self._spent(shares, self._effort * WORK)
            shares = (shares + 3 * self._shares(counts) * counts) / 4
        return self.by(shares)

    def probed(self, cells: Vector) -> Vector:
        """The share of each side, as the probes find it with about these cells of the keys."""
        counts = np.ones(len(self._open))
        counts[: len(cells)] = np.where(self._open[: len(cells)], np.ceil(cells), 1)
        return self._uncut_shares(counts)

    def for_the_start(self, shares: Vector, step: int) -> Vector:
        """For a proof with these shares that has failed at this step from the start. The first samples are probed."""
        counts = self._spent(shares, self._effort * WORK)
        early = self._uncut_shares(counts, step)
        return (shares / (shares.max() + 1e-9) + 3 * early / (early.max() + 1e-9)) * shares.max() / 2

    def by(self, shares: Vector) -> Table:
        return self._table(self._spent(shares, self._effort * WORK))

    def _table(self, counts: Vector) -> Table:
        p, own = self._law.job.p, self._ranges.shape[1]
        edges = [
            _edges(side[0], side[1], int(count), k >= p) for k, (side, count) in enumerate(zip(self._ranges.T, counts))
        ]
        return {
            "start": counts[own:].astype(int).tolist(),
            "set_points": edges[:p] if self._law.latches else [],
            "constants": [[] if jumps else cuts for cuts, jumps in zip(edges[p:], self._jumps)],
        }

    def _spent(self, shares: Vector, budget: float) -> Vector:
        """The side that gains most for its work is cut, again and again. Each share falls with its side's width."""
        counts = np.ones(len(shares))
        while True:
            trials = np.where(np.eye(len(counts), dtype=bool), np.ceil(1.15 * counts), counts)
            gains = shares * (1 / counts - 1 / trials.diagonal())
            works = np.array([work_of(self._law, self._proof, trial) for trial in trials])
            rates = gains / np.log(works / work_of(self._law, self._proof, counts))
            rates = np.where(
                (works <= budget) & (trials.diagonal() <= _MOST_CELLS * (1 + self._law.job.method.tight)) & self._open,
                rates,
                0,
            )
            if not rates.max(initial=0) > _WORTH / self._effort**0.75:
                return counts
            counts = trials[rates.argmax()]

    def _uncut_shares(self, counts: Vector, until: float = np.inf) -> Vector:
        """Those that the sides would have as one cell each, as probed with these counts."""
        return self._shares(counts, until) * counts if self._open.any() else counts

    def _shares(self, counts: Vector, until: float = np.inf) -> Vector:
        runs = _Probes(self._law.job.problem, self._program, {**self._proof, "cuts": self._table(counts)}, lambda: None)
        job, sides = self._law.job, np.flatnonzero(self._open)
        places = np.r_[np.arange(job.p * runs.latches), job.p + np.r_[runs.fixed, runs.drifting]]
        places = np.r_[places, self._ranges.shape[1] + np.arange(job.n + job.m)]
        runs.halved = np.vstack([0 * places, places == sides[:, None]])
        widths = []
        for stretch in runs.there_and_back():
            state, symbols = stretch.run.state, stretch.run.symbols
            others = state.generators * (np.arange(state.width) >= symbols.pinned)
            width = symbols.radius(others)[:, : job.n] / self._unit
            if not width.max() < _LOST or stretch.step > until:
                break
            widths.append(width.reshape(-1, len(runs.halved), job.n))
        if not widths:
            return np.where(self._open, 1.0, 0)
        worst = np.mean(np.power(widths, 4), (0, 1)) ** 0.25 + 0.01
        shares = np.zeros(len(counts))
        shares[sides] = np.maximum(2 * (1 - worst[1:] / worst[0]).max(1), 0)
        shares[self._ranges.shape[1] :] /= _FORGOTTEN if until == np.inf else 1
        return shares


class _Probes(Runs):
    """The starts toward a few cells, once for each row of `halved`."""

    halved: Array

    def there_and_back(self) -> Iterator[Stretch]:
        """The first move, and then one to the mirror image of its target."""
        for stretch in self.starts(_never):
            yield stretch
            if stretch.step + stretch.count == self.proof["first"]:
                break
        if not self.latches:
            return
        run, pinned, ends = stretch.run, stretch.pinned, self.set_points
        scene = Scene(self._surroundings(run.loop, pinned), Form.within(ends))
        for count in self.leaps["dwell"]:
            list(self._quiet(run, count, scene))
        mirrored = run.symbols.affine(-np.eye(self.tracked), ends.lower[0] + ends.upper[0], pinned[: self.tracked])
        pinned = joined([replace(mirrored.known(ends), error=0 * mirrored.error), pinned[self.tracked :]])
        for later in self._moved(run, stretch.cells, pinned, _never, self.leaps["move"], True):
            yield later
            if later.step + later.count == self.proof["move"]:
                return

    def batches(self, count: int, most: int) -> list[tuple[Array, ...]]:
        shape = np.array([len(self.targets.lower), len(self.constants.lower), len(self.drifts.lower), count])
        targets, constants, drifts, starts = ((shape - 1) * [[0, 0, 1, 1], [0, 1, 0, 0], [1, 0, 0, 1], [1, 1, 1, 0]]).T
        return [tuple(part.repeat(len(self.halved)) for part in (self.beside(constants, targets), drifts, starts))]

    def box(self, cells: Array, drifts: Array, *others: Bounds) -> Bounds:
        lower, upper = super().box(cells, drifts, *others)
        halved = np.tile(self.halved, (len(lower) // len(self.halved), 1))
        cut = (upper - lower) / 4 * np.pad(halved, ((0, 0), (0, lower.shape[1] - halved.shape[1])))
        return Bounds(lower + cut, upper - cut)


class Corners(SomeRuns):
    """Only some cells at the ends of all ranges, and the middle one of the targets."""

    def __init__(self, problem: Table, program: Table, proof: Table, tick: Callable[[], None]) -> None:
        super().__init__(problem, program, proof, tick)
        self.targets = _outermost(self.targets, 4, middle=self.tracked == 1)
        self.constants = _outermost(self.constants, 4)
        self.drifts = _outermost(self.drifts, 8 // len(self.constants.lower))
        self.count = len(self.targets.lower) * len(self.constants.lower)

    def start_boxes(self) -> Bounds:
        return _outermost(super().start_boxes(), 2)


def _outermost(cells: Bounds, most: int, middle: bool = False) -> Bounds:
    lower, upper = cells
    ends = np.flatnonzero(((lower == lower.min(0)) | (upper == upper.max(0))).all(1))
    ends = ends if len(ends) else np.arange(len(lower))
    chosen = ends[np.round(np.linspace(0, len(ends) - 1, most)).astype(int)]
    return rows_of(cells, np.unique(np.r_[chosen, [len(lower) // 2] * middle]).astype(int))


def _never(_: Array) -> Any:
    raise AssertionError("a probe ends before its rest set")


def _edges(low: float, high: float, count: int, constant: bool) -> list[float]:
    """A positive constant often divides, so its cells grow with it."""
    inner = np.geomspace(low, high, count + 1) if constant and low > 0 else np.linspace(low, high, count + 1)
    return [float(low), *np.clip(inner[1:-1], low, high).tolist(), float(high)]


def still_cuts(job: Job, runs: Runs, leaps: list[int]) -> list[int]:
    """The offset that can be proved falls with the square of a cell's width."""
    cuts, signals = runs.proof["cuts"], job.n + len(job.tap_inputs)
    order = np.r_[runs.fixed, runs.drifting, runs.jumping]
    bent = job.plant.field.bent
    constants = (np.ptp(job.constants, axis=0) > 0) & bent[signals + len(job.load) :]
    moved = job.is_curved  # else the products with the constants have symbols of their own
    targets = [moved and edges[0] < edges[-1] for edges in cuts["set_points"]]
    wanted = np.r_[targets, constants[order], (np.ptp(job.loads, axis=0) > 0) & moved].astype(bool)
    already = [len(edges) - 1 for edges in (*cuts["set_points"], *(cuts["constants"][k] for k in runs.fixed))]
    already += [1] * (len(order) - len(runs.fixed)) + [_LOAD_SHARE] * len(job.load)
    counts = np.ones(len(wanted), int)
    if job.method.tight:  # no wider than in the other runs, or the sets may burst
        counts[runs.keys : runs.pins] = [len(cuts["constants"][k]) - 1 for k in runs.drifting]
    budget = min(_STILL_WORK / _seconds(runs.size, runs.proof["parts"], leaps), 150 * wanted.sum())
    while wanted.any():
        k = int(np.argmin(np.where(wanted, counts * already, np.inf)))
        if runs.count * counts.prod() / counts[k] * (counts[k] + 1) > budget or counts[k] >= 40:
            break
        counts[k] += 1
    return counts.tolist()
