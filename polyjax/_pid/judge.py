"""What a law is worth, by runs of the plant and by a rehearsal of the proof. It proves nothing."""

from itertools import product
from typing import NamedTuple

import numpy as np

from polyjax._loop.plant import box_corners
from polyjax._pid.gains import Genes
from polyjax._pid.kernel import Blocks, Runs, Simulator
from polyjax._pid.nodes import Gridder
from polyjax._pid.rehearsal import Rehearsal, Tubes
from polyjax._schedule.job import Job
from polyjax._schedule.starts import Starts
from polyjax._schedule.trials import blocks_outside
from polyjax._types import Flags, Indices, Matrix, Stack, Vector

POPULATION = 16
_JUDGED, _TIMED = 4, 12  # the runs of each law: those with a tube, and those of [response]
_PATIENCE, _BLOCKS = 1.4, 20  # a phase has so many times the time to settle in, and about so many blocks
_HALVED = 3  # times: the first blocks are shorter
_MOST_CORNERS, _MOST_ENDS = 32, 4
_MOST_PARTS = 12
_ROOM = 0.1  # of its scale is added to the room of a row, which is none if the start is on its limit
_FAR = 1e6


class Scores(NamedTuple):
    """For each law, and each of its runs or the worst of them.

    `use` is that of each row of the job, and 1 at a limit. The `loss` is what the proof adds to the tube, over the
    tube, in the mean and at its most. `time` is a share of that asked for, and so is `lag`, the slowest time constant.
    `effort` is the share of its room that the tube of an input or of its change takes, once the loop rests.
    """

    use: Stack
    mean_loss: Matrix
    loss: Matrix
    time: Matrix
    lag: Matrix
    effort: Matrix

    def worst(self) -> "Scores":
        return Scores(*(part.max(1) for part in self))


class Examined(NamedTuple):
    """One law on all runs. It passes the `points`."""

    genes: Vector
    scores: Scores
    points: Matrix


class Judge:
    """The remainders count `doubt` times, and each row's tube `caution` times. A move begins within the `reach`."""

    def __init__(self, job: Job, starts: Starts, reach: Matrix, target: float, jumps: Flags) -> None:
        self.job = job
        self.starts = starts
        self.reach = reach
        self.target = target
        self.doubt = 1.0
        self.caution = np.ones(len(job.rows))
        self.gridder = Gridder(job, starts, target, jumps)
        self.genes = Genes(job, starts, target)
        self._stride = 2 ** max(round(np.log2(_PATIENCE * target / _BLOCKS)), 0)
        centre, blocks = self.genes.centre, int(np.ceil(_PATIENCE * target / self._stride))
        short = [self._stride >> k for k in range(min(_HALVED, self._stride.bit_length() - 1), 0, -1)]
        self._first = len(strides := [*short[:1], *short] or [1])  # so many blocks make the first of the others' length
        strides += [self._stride] * (blocks - 1)
        rests = _rests(job, centre.point)
        self._simulate = Simulator(job, centre, reach, strides, _parts(job, rests, starts.corners))
        self._rehearsal = Rehearsal(job, centre, jumps, self.gridder.spread, target, strides)
        self._pools = self._pooled(POPULATION * _JUDGED, True), self._pooled(POPULATION * _TIMED, False)
        self._chosen = np.arange(_JUDGED), np.arange(_TIMED)
        near = np.vstack([rests, starts.corners])[:, : job.n]
        near = np.hstack([near, rests[np.arange(len(near)) % len(rests), job.n :]]) @ job.rows.T
        self._room = np.abs(job.sides - [near.min(0), near.max(0)]) + _ROOM * np.abs(job.rows) @ job.scale
        self._hard = np.isfinite(job.sides) & ~job.kept
        self._hard[:, job.n : job.n + job.m] = False

    def scores(self, genes: Matrix) -> Scores:
        """Of a whole population, on the runs that were hardest for the last law that was `examined`."""
        return self._tried(genes, *self._chosen)[0].worst()

    def examined(self, genes: Vector) -> Examined:
        job, copies = self.job, np.tile(genes, (POPULATION, 1))
        judged, timed = (np.arange(POPULATION * count).reshape(-1, count) for count in (_JUDGED, _TIMED))
        found, blocks = self._tried(copies, judged, timed)
        use = found.use[:, :_JUDGED].reshape(judged.size, -1)
        hardness = np.vstack([found.loss.ravel(), use.T[np.argsort(-use.max(0))[:2]], found.effort.ravel()])
        slowness = np.vstack([found.time.ravel(), found.use[:, _JUDGED:].max(2).ravel()])
        self._chosen = _hardest(hardness, self._chosen[0]), _hardest(slowness, self._chosen[1])
        inputs = (blocks.lower + blocks.upper)[..., job.n : job.n + job.m] / 2
        points = np.concatenate([blocks.state, inputs], -1).reshape(-1, job.n + job.m).astype(float)
        points = np.clip(np.nan_to_num(points[:: len(points) // 200 + 1]), *job.box)
        scores = Scores(*(part.max(0, keepdims=True) for part in found.worst()))
        return Examined(genes, scores, points)

    def _pooled(self, count: int, judged: bool) -> Runs:
        """From a start to an end of the set points. Then the set point steps across its range, or the load does.

        Runs that are `judged` have the middle of all that may jump, since their tubes are added.
        """
        job = self.job
        calm = job.loads.mean(0) if judged else job.true.least_load
        ends, loads = box_corners(job.set_points, _MOST_ENDS), box_corners(job.loads, _MOST_ENDS)
        changes = [([calm, calm], [end, job.set_points.sum(0) - end]) for end in ends]
        if len(loads) > 1 and not judged:
            changes += [([load, job.loads.sum(0) - load], [end, end]) for load, end in product(loads, ends)]
        corners = box_corners(np.where(self.gridder.jumps & judged, job.middle, job.constants), _MOST_CORNERS)
        starts = self.gridder.corners if judged else self.starts.corners
        cases = list(product(starts, corners, changes))
        cases = [cases[k] for k in np.resize(np.random.default_rng(0).permutation(len(cases)), count)]
        return Runs(*map(np.array, zip(*((start, [corner, corner], *change) for start, corner, change in cases))))

    def _tried(self, genes: Matrix, judged: Indices, timed: Indices) -> tuple[Scores, Blocks]:
        job, rows = self.job, len(self.job.rows)
        own = Runs(*(part[np.broadcast_to(judged, (len(genes), _JUDGED))] for part in self._pools[0]))
        others = (part[np.broadcast_to(timed, (len(genes), _TIMED))] for part in self._pools[1])
        gains, moves = self.genes.gains(genes), self.genes.moves(genes)
        blocks = self._simulate(gains, moves, Runs(*(np.concatenate(pair, 1) for pair in zip(own, others))))
        first = Blocks(*(part[:, :, :, :_JUDGED] for part in blocks))
        tubes = self._rehearsal.tubes(gains, moves, own, first, self.doubt)
        beyond = np.array([job.sides[0] - blocks.lower[..., :rows], blocks.upper[..., :rows] - job.sides[1]])
        beyond[..., :_JUDGED, :] += self.caution * np.array([tubes.below, tubes.above])[..., :rows]
        beyond = np.nan_to_num(beyond, nan=np.inf).max((1, 2)) / self._room[:, None, None]
        use = np.where(self._hard[:, None, None], 1 + beyond, 0).max(0).clip(0, _FAR)
        loss = tubes.loss.clip(0, _FAR)
        error = np.maximum.reduceat(blocks.error[..., _JUDGED:], np.r_[0, self._first : blocks.error.shape[1]], 1)
        time = blocks_outside(error).max(0) * self._stride / self.target
        fading = np.abs(np.linalg.eigvals(np.nan_to_num(tubes.power))).max(1).reshape(len(genes), -1)
        lag = -self._stride / self.target / np.log(fading.clip(1e-3, 0.9995))
        return Scores(
            use, np.expm1(np.log1p(loss).mean((0, 1))), loss.max((0, 1)), time, lag, self._effort(first, tubes)
        ), blocks

    def _effort(self, blocks: Blocks, tubes: Tubes) -> Matrix:
        job = self.job
        places = np.r_[job.n : job.n + job.m, len(job.rows) : len(job.rows) + job.m]
        limits = np.hstack([job.box[:, job.n :], np.outer([-1, 1], job.plant.rate)])
        room = np.minimum(blocks.lower[:, -1][..., places] - limits[0], limits[1] - blocks.upper[:, -1][..., places])
        reach = np.maximum(tubes.below, tubes.above)[:, -1][..., places]
        return np.nan_to_num(reach / np.maximum(room, 0.2 * reach + 1e-30), nan=5).max((0, 3))


def _hardest(scores: Matrix, before: Indices) -> Indices:
    """The rows take turns to name their hardest runs. Some that were hard before stay."""
    order, count = np.argsort(-scores, axis=1, kind="stable").T.ravel(), len(before)
    order = np.r_[order[: count // 2], before[: count // 3], order]
    return order[np.sort(np.unique(order, return_index=True)[1])][:count]


def _rests(job: Job, point: Vector) -> Matrix:
    """The steady (x, u) at this point, and where they are found at corners of the set points, loads and plants."""
    true = job.true
    ends = box_corners(np.hstack([job.set_points, job.loads]), _MOST_CORNERS)
    corners = true.some_corners(_MOST_CORNERS)
    ends, corners = np.repeat(ends, len(corners), 0), np.tile(corners, len(ends))
    found = true.steady(ends[:, : job.p], ends[:, job.p :], true.at_corners(corners), np.tile(point, (len(ends), 1)))
    return np.vstack([point, found[np.isfinite(found).all(1)]])


def _parts(job: Job, rests: Matrix, starts: Matrix) -> int:
    """So many that Heun's method follows the fastest mode."""
    if job.plant.discretization != "zoh":
        return 1
    points = np.vstack([rests, starts])
    slopes = job.field(job.variables(points, np.tile(job.middle, (len(points), 1))))[1][..., : job.n]
    fastest = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max()
    return int(np.clip(np.ceil(fastest * job.plant.period / 0.8), 1, _MOST_PARTS))
