"""A quick estimate of what the proof and the true plant will find. It proves nothing; it only ranks weights.

Runs on the true plant give the time to settle, and how near each limit the loop comes. The tube is added to those.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyjax._schedule.curve import Curve, curve_at, grid, leak_for, places_of
from polyjax._schedule.gains import Gains, Genes, gains
from polyjax._schedule.job import Job
from polyjax._schedule.room import Room
from polyjax._schedule.starts import Starts
from polyjax._schedule.tight_tubes import TightTubes
from polyjax._schedule.trials import BLOCKS, KNOTS, Blocks, Moves, Phase, Plants, Trials
from polyjax._schedule.tubes import Tube, Tubes
from polyjax._types import Flags, Indices, Matrix, Stack, Vector

POPULATION = 16
_JUDGED, _TIMED = 8, 12  # the cases on which each set of weights is tried
_LANES = POPULATION * (_JUDGED + _TIMED)
_LONGEST = 1.2  # times the time to settle in: the end of a move may lie within the band
_RATES = 1.15  # a proof seldom outlasts a limit on a rate that is reached
_AFTER_A_PLAN = 1.4  # the time from the end of a planned path counts so many times, since the path takes time too


class Estimate(NamedTuple):
    """For each set of weights. Times are in samples, and `use` is 1 where the proof would just reach a limit."""

    use: Matrix  # of each signal's room
    settling: Vector
    tube: Tube
    moves: Moves
    swelling: Vector  # the share by which saturation widens the tube


class Assessor:
    """If the start is `planned`, a path will lead onto the curve, and the runs begin about where it ends.

    `caution` is 1, or more where the proof has turned out looser than was expected.
    """

    def __init__(
        self,
        job: Job,
        starts: Starts,
        reach: Matrix,
        target: float,
        planned: bool,
        caution: float,
        simulate: Callable[[Plants, Phase, int], Blocks],
    ) -> None:
        self.job = job
        self.starts = starts
        self.reach = reach
        self.target = target
        self.planned = planned
        self.caution = caution
        self.layout = Genes(job)
        self.pace = max(target / 8, 1.0)
        self._simulate = simulate
        self.curve, self._inside = _sampled_curve(job, reach, target)
        self.tubes = (TightTubes if job.method.tight else Tubes)(job, self.curve, self._inside, target, caution)
        self._trials = Trials(job, starts, self.curve, reach, self.tubes.jumps, planned, target, _LANES)
        self._chosen = self._picked(np.zeros(len(self._trials)), np.zeros(len(self._trials)))
        self._room = Room(job, caution)
        self.inputs = self._room.inputs
        self.soft = self.inputs.copy()  # the signals that may saturate
        self.soft[len(job.rows) :] &= not job.method.trims
        self.distrust = np.ones(self._room.count)  # a factor on the use of each signal, for the tuning
        self.distrust[self._room.clipped] = np.repeat([1, 1 if job.method.tight else _RATES], job.m) * caution

    def beyond(self, places: Matrix) -> Vector:
        ends, outputs = self.job.set_points, places[:, : self.job.p]
        outside = np.maximum(ends[0] - outputs, outputs - ends[1]) / np.maximum(np.ptp(self.reach, axis=0), 1e-300)
        return np.clip(outside.max(1, initial=0) / 0.35, 0, 1)

    def gains(self, genes: Matrix, passing: bool = False) -> Gains:
        beyond = self.beyond(self.curve.places) * passing
        return gains(self.job, self.curve.linear, beyond, self.layout, genes, self.pace)

    def cells(self, genes: Matrix) -> Matrix:
        return self.tubes.cells(genes[:, self.layout.places["cells"]])

    def presets(self, genes: Matrix) -> Stack:
        """For each integral: its share of a bumpless transfer, and a further step, in scales of the inputs."""
        if not self.job.method.trims or self.planned:
            return np.zeros((len(genes), 2, self.job.p))
        return genes[:, self.layout.places["preset"]].reshape(len(genes), 2, -1) * [[0.3], [0.05]]

    def estimate(self, genes: Matrix, linear: bool = False) -> Estimate:
        """Of a whole population, on the cases that were hardest for the last weights that were `examined`.

        If `linear`, what the proof adds for remainders and saturation is left out.
        """
        moves = self._moves(genes)
        use, settling, tube, swelling = self._tried(genes, moves, self._chosen, linear)
        return Estimate(use.max(1), settling.max(1), tube, moves, swelling.max(1))

    def examined(self, genes: Vector, linear: bool = False) -> Estimate:
        """Of one set of weights, on all cases."""
        count = len(self._trials)
        self.tubes.choose_corners(self.gains(genes[None]), self.cells(genes[None]))
        moves = self._moves(genes[None]).rounded()
        use, settling, tube, swelling = self._tried(genes[None], moves, np.arange(_LANES) % count, linear)
        hardness = (use[0, :count] * np.where(self.inputs, 0.7, 1)).max(1)
        if self.job.method.tight:
            hardness = np.maximum(hardness, np.log1p(swelling[0, :count]))
        self._chosen = self._picked(hardness, settling[0, :count])
        return Estimate(use.max(1), settling.max(1), tube, moves, swelling.max(1))

    def margins(self, found: Estimate) -> Vector:
        """The tube and the offset of each row and of each rate, at the worst set point."""
        return (found.tube.size + found.tube.offset)[0, self._inside].max(0)

    def passing(self, genes: Matrix) -> Vector:
        """The most use of any limit at the places that only the first move passes, where the input may saturate."""
        tube = self.tubes.of(self.gains(genes, True), self.cells(genes), True)
        sizes = (tube.size + tube.guard)[:, ~self._inside, : self._room.count]
        return self._room.in_passing(self.curve.points[~self._inside], sizes).max(1, initial=0)

    def _picked(self, hardness: Vector, settling: Vector) -> Indices:
        """Some of the hardest cases, and some that are spread over all."""
        judged = self._trials.judged

        def some(scores: Vector, count: int) -> Indices:
            order = np.argsort(-scores, kind="stable")
            spread = np.random.default_rng(0).permutation(order[count // 2 :])
            return np.resize(np.r_[order[: count // 2], spread], count)

        timed = np.maximum(settling / self.target, np.where(hardness > 0.9, hardness, 0))[judged:]
        return np.r_[some(hardness[:judged], _JUDGED), judged + some(timed, _TIMED)]

    def _moves(self, genes: Matrix) -> Moves:
        shares = self.layout.shares(genes, "move") if self.job.p else np.zeros((len(genes), 6))
        length = 2 + shares[:, :2] * (self.target * (_LONGEST if self.job.method.trims else 1) - 2)
        ramps = (length / 2 - 1) * shares[:, 2:4]
        skew = np.tanh(genes[:, self.layout.places["skew"]]) if self.job.p and self.job.method.trims else 0
        return Moves(length, 1 + ramps * (1 - skew), 1 + ramps * (1 + skew), shares[:, 4:])

    def _tried(
        self, genes: Matrix, moves: Moves, chosen: Indices, linear: bool = False
    ) -> tuple[Stack, Matrix, Tube, Matrix]:
        """For each set of weights and each case, the use of each signal, the time to settle and the swelling."""
        trials, found = self._trials, self.gains(genes)
        running = self._simulate(*trials.lanes(found, moves, self.presets(genes), chosen), trials.stride)
        tube = self.tubes.of(found, self.cells(genes), linear=linear)
        blocks = Blocks(*(np.asarray(part, float) for part in running))
        settling = trials.settling(blocks, chosen)
        settling[:, 0] *= _AFTER_A_PLAN if self.planned else 1
        size, guard = (part[: BLOCKS * len(blocks.error)] for part in self._widths(tube, moves, chosen))
        lower, upper, last = (np.nan_to_num(part, nan=np.inf).reshape(size.shape) for part in blocks[:3])
        runs = Blocks(lower, upper, last, blocks.error)
        judged = np.tile(chosen < trials.judged, len(genes))
        size[BLOCKS:] += trials.unsettled(last, chosen) * judged
        plain = size
        if not linear:
            size = size + self._room.saturating(runs, tube, size, trials.stride) * judged
        use = self._room.used(runs, self.curve.points[self._inside], size, guard)
        swelling = self._swelling(plain, size).reshape(len(genes), -1)
        return use.reshape(len(genes), len(chosen), -1), settling.max(1), tube, swelling

    def _swelling(self, plain: Stack, size: Stack) -> Vector:
        """For each lane, the largest share by which the tube of a state or an input has grown."""
        rows = self.job.n + self.job.m
        added = (size - plain)[:, :rows].max(0)
        return np.nan_to_num(added / (plain[:, :rows].max(0) + 0.02 * self.job.scale[:, None]), nan=1e30).max(0)

    def _widths(self, tube: Tube, moves: Moves, chosen: Indices) -> tuple[Stack, Stack]:
        """The tube and its guard at the end of each block, shaped as the blocks are. They grow from the start."""
        trials, count = self._trials, self._room.count
        times = trials.stride * np.arange(1, BLOCKS + 1)
        cruise = moves.length - (moves.blend + moves.tail) / 2
        progress = np.clip((times - moves.blend[..., None] / 2) / cruise[..., None], 0, 1)
        hats = np.stack([np.interp(progress, KNOTS, row) for row in np.eye(len(KNOTS))], -1)
        grown = np.ones((len(hats), 2, BLOCKS, count, 1))
        if not self.planned:
            grown[:, 0, ..., 0] = tube.growth[:, np.searchsorted(self.tubes.ages[:-1], times), :count]
        nearness = trials.nearness[chosen] * (chosen < trials.judged)[:, None, None, None]

        def along(sizes: Stack) -> Stack:
            at_knots = np.tensordot(np.nan_to_num(sizes[..., :count], nan=1e30, posinf=1e30), nearness, (1, 3))
            at_knots = at_knots.transpose(0, 3, 4, 1, 2).reshape(len(hats), 2, len(KNOTS), -1)
            found = (hats @ at_knots).reshape(*grown.shape[:4], -1) * grown
            return found.transpose(1, 2, 3, 0, 4).reshape(2 * BLOCKS, count, -1)

        return along(tube.size), along(tube.guard)


def _sampled_curve(job: Job, reach: Matrix, target: float) -> tuple[Curve, Flags]:
    """At a few of the set points, which are marked, and at any place far beyond them that the first move passes."""
    box = job.unswept(places_of(job, job.set_points))
    count = (4, 4, 3, 2)[min(int(np.count_nonzero(np.ptp(box, axis=0))), 3)]
    curve = curve_at(job, grid(box, np.linspace(0, 1, count)))
    places = grid(box, np.array([0.0, 1.0])) if curve.is_uniform else curve.places
    far = np.abs(reach - job.set_points) > 0.1 * np.ptp(reach, axis=0)
    beyond = [np.r_[0.88 * end + 0.12 * own, box.mean(0)[job.p :]] for end, own in zip(reach, job.set_points)]
    every = np.vstack([places, *(place for place, own in zip(beyond, far) if own.any())])
    return curve_at(job, every, leak_for(job, curve, target)), np.arange(len(every)) < len(places)
