"""Cubes that lead into the core, or into cubes that do.

Each cube is followed once, until it lands or breaks a limit, and the cells of its images are kept. It is proved as soon
as one image lies in proved cells. It is halved only when an image touches them, and stays a candidate even then.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._progress import advance
from polyjax._region.counts import Counts, sizes
from polyjax._region.margins import keeps_limits, padded
from polyjax._trusted.region.grid import COLUMNS, NEVER, Blocks, Grid
from polyjax._trusted.region.runs import Runs
from polyjax._types import Flags, Indices, Table

_IMAGES = {1: 12, 2: 12, 3: 20}  # of each cube, a stride apart, by the number of states
# Cubes that are halved at once. Where they are scarce, the nearest to the core go first: then coarser ones may land.
_HALVED = {1: np.inf, 2: np.inf, 3: 256}
_BATCH = 192  # cubes that are followed together
_FIRST_CUBES = 256
# These bound the time of the search, and of its check.
_MOST_CUBES = 90_000  # that are followed
_MOST_STEPS = 1_100_000  # of all those together


class Waiting(NamedTuple):
    """Cubes that are not proved. An image is `safe` if the limits hold until then; those after the next are empty."""

    number: Indices
    level: Indices
    first: np.ndarray
    image_first: np.ndarray
    image_end: np.ndarray
    safe: Flags
    halved: Flags

    def part(self, chosen: Flags) -> "Waiting":
        return Waiting(*(column[chosen] for column in self))


class Cover:
    """`arrival` has for each cell the steps within which it reaches the core."""

    def __init__(self, runs: Runs, grid: Grid, target: Blocks, stride: int, deadline: Deadline) -> None:
        self._runs = runs
        self._grid = grid
        self._stride = stride
        self._images = _IMAGES[len(grid.shape)]
        self._middle = (target.first + target.end) / 2
        self._deadline = deadline
        # A row for each cube that was followed, in that order. One that is not proved has no steps and no time.
        self._table = {name: np.zeros(_MOST_CUBES, np.int64) for name in ("batch", *COLUMNS)}
        self.arrival = np.full(grid.shape, NEVER, np.int32)
        self.arrival[next(target.slices())] = 0
        self._shift = min(_trailing_zeros(int(place)) for place in np.ravel(target))
        self.followed = 0
        n = len(grid.shape)
        level = int(np.log2(_FIRST_CUBES) // n)
        levels = np.full(2 ** (level * n), level)
        self._waiting = self._followed(levels, grid.cubes(levels, np.arange(len(levels))).first)

    @property
    def share(self) -> float:
        """Of the frame, that is proved."""
        return np.count_nonzero(self.arrival < NEVER) / self.arrival.size

    def grow(self, enough: float) -> None:
        """Until this share is proved, or no cube is worth halving, or the cubes or the time run out."""
        while True:
            touching = self._propagate()
            waiting = self._waiting
            candidates = touching & ~waiting.halved & (waiting.level < self._grid.depth)
            room = (_MOST_CUBES - self.followed) >> len(self._grid.shape)
            if self.share >= enough or not candidates.any() or room <= 0 or self._is_spent():
                return
            chosen = np.flatnonzero(candidates & (waiting.level == waiting.level[candidates].min()))
            if len(chosen) > (most := _HALVED[len(self._grid.shape)]):
                distances = np.abs(waiting.first[chosen] - self._middle).max(1)
                chosen = np.sort(chosen[np.argsort(distances, kind="stable")[: int(most)]])
            chosen = chosen[:room]
            waiting.halved[chosen] = True
            self._waiting = Waiting(*map(np.concatenate, zip(waiting, self._halves(chosen))))

    def failed(self) -> Blocks:
        """The cubes that are left, the largest first."""
        left = self._waiting.part(~self._waiting.halved)
        return self._cubes(left.level, left.first).part(np.argsort(left.level, kind="stable"))

    def as_table(self) -> Table:
        """The batches as they were followed, each up to its last step that proves something."""
        table = {name: column[: self.followed] for name, column in self._table.items()}
        needed = np.zeros(self.followed, np.int64)
        np.maximum.at(needed, table["batch"], table["steps"])
        table["stays"] = np.minimum(table["stays"], needed[table["batch"]])
        used = table["stays"] > 0
        sizes = np.unique(table["batch"][used], return_counts=True)[1]
        return {"batches": sizes.tolist()} | {name: table[name][used].tolist() for name in COLUMNS}

    def _is_spent(self) -> bool:
        return self._table["stays"].sum() >= _MOST_STEPS or not self._deadline.remaining

    def _cubes(self, level: Indices, first: np.ndarray) -> Blocks:
        return Blocks(first, first + 2 ** (self._grid.depth - level[:, None]))

    def _halves(self, chosen: Indices) -> Waiting:
        n, level = len(self._grid.shape), int(self._waiting.level[chosen[0]]) + 1
        corners = np.array(list(product((0, 1), repeat=n))) * 2 ** (self._grid.depth - level)
        first = (self._waiting.first[chosen][:, None] + corners).reshape(-1, n)
        return self._followed(np.full(len(first), level), first)

    def _followed(self, level: Indices, first: np.ndarray) -> Waiting:
        grid, count = self._grid, len(level)
        numbers = self.followed + np.arange(count)
        self.followed += count
        self._table["level"][numbers] = level
        self._table["place"][numbers] = grid.places(level, first)
        self._shift = min(self._shift, grid.depth - int(level.max()))
        images = Blocks(*np.zeros((2, count, self._images, first.shape[1]), np.int32))
        safe = np.zeros((count, self._images), bool)
        proved = self._counts()
        for start in range(0, count, _BATCH):
            if self._is_spent():
                break
            rows = np.arange(count)[start : start + _BATCH]
            self._table["batch"][numbers[rows]] = numbers[start]
            run = self._runs.start(grid.bounds(self._cubes(level[rows], first[rows])))
            for k in range(self._images):
                advance()
                steps = [run.step() for _ in range(self._stride)]
                self._table["stays"][numbers[rows]] += self._stride
                blocks, inside = grid.around(padded(steps[-1].following))
                images.first[rows, k], images.end[rows, k] = blocks
                safe[rows, k] = inside & np.all([keeps_limits(self._runs, step) for step in steps], 0)
                going = safe[rows, k] & ~proved.fill(self._coarse(blocks))
                if not going.any():
                    break
                run.keep(going)
                rows = rows[going]
        return Waiting(numbers, level, first, *images, safe, np.zeros(count, bool))

    def _counts(self) -> Counts:
        """Of the proved cells, on the coarsest grid that shows them exactly."""
        return Counts(self.arrival[(slice(None, None, 2**self._shift),) * self.arrival.ndim] < NEVER)

    def _coarse(self, blocks: Blocks) -> Blocks:
        return Blocks(blocks.first >> self._shift, -(-blocks.end >> self._shift))

    def _propagate(self) -> Flags:
        """Proves all that can be. Gives which of the cubes that are left touch proved cells with an image."""
        while True:
            advance()
            waiting = self._waiting
            counts = self._counts()
            needless = counts.fill(self._coarse(self._cubes(waiting.level, waiting.first)))
            images = self._coarse(Blocks(waiting.image_first, waiting.image_end))
            held = counts.within(images)
            landed = waiting.safe & (held == sizes(images)) & ~needless[:, None]
            proved = landed.any(1)
            self._prove(waiting.part(proved), landed[proved])
            self._waiting = waiting.part(~(proved | needless))
            if not proved.any():
                return held[~needless].sum(1) > 0

    def _prove(self, cubes: Waiting, landed: Flags) -> None:
        """By the first image that has landed or by the last, whichever gives the sooner arrival."""
        rows = np.arange(len(landed))
        choices = landed.argmax(1), self._images - 1 - landed[:, ::-1].argmax(1)
        images = [Blocks(cubes.image_first[rows, k], cubes.image_end[rows, k]).slices() for k in choices]
        steps = (np.transpose(choices) + 1) * self._stride
        own = self._cubes(cubes.level, cubes.first).slices()
        for cells, number, counts, *ends in zip(own, cubes.number.tolist(), steps.tolist(), *images):
            time, count = min((count + int(self.arrival[end].max()), count) for count, end in zip(counts, ends))
            np.minimum(self.arrival[cells], time, out=self.arrival[cells])
            self._table["steps"][number] = count
            self._table["time"][number] = time


def _trailing_zeros(number: int) -> int:
    return (number & -number).bit_length() - 1 if number else 30
