"""The rectangles that the code accepts: few, large and overlapping, chosen greedily within the proved cells."""

import numpy as np
from scipy.ndimage import minimum_filter

from polyjax._progress import advance
from polyjax._region.counts import Counts
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.region.grid import Blocks, Grid
from polyjax._types import Matrix

_SEEDS = 1024  # rectangles that are grown in each round
_NEARLY_BEST = 0.75  # a round takes those that add this share of what its best one does
_INSET = 0.625  # of the grid's tolerance: room at the frame for the rounding of a reading, and of the side itself


def rectangles(grid: Grid, proved: np.ndarray, noise: Matrix, wanted: list[Bounds], most: int, dtype: str) -> Bounds:
    """Of readings. The first ones hold the `wanted` boxes, where those are proved. There may be none."""
    reach = np.ceil(np.abs(noise).max(0) / grid.width).astype(int)
    allowed = minimum_filter(proved, 2 * reach + 1, mode="constant", cval=False)
    counts = Counts(allowed)
    rng = np.random.default_rng(0)
    left = allowed.copy()
    chosen = list[Blocks]()

    def take(candidates: Blocks, many: int) -> None:
        gains = Counts(left).within(candidates)
        order = np.argsort(-gains, kind="stable")
        least = max(_NEARLY_BEST * gains.max(), 1)
        order = order[gains[order] >= least]
        for k, cells in zip(order, candidates.part(order).slices()):
            if len(chosen) < many and np.count_nonzero(left[cells]) >= max(least, 0.9 * gains[k]):
                left[cells] = False
                chosen.append(candidates.part(k))

    for box in wanted:
        cells, inside = grid.around(Bounds(*(np.tile(side, (_SEEDS, 1)) for side in box)))
        if inside[0] and counts.fill(cells)[0]:
            take(_grown(cells, counts, grid.count, rng), min(len(chosen) + 1, most))
    while len(chosen) < most and len(open_cells := np.flatnonzero(left)):
        advance()
        seeds = np.transpose(np.unravel_index(rng.choice(open_cells, _SEEDS), grid.shape))
        take(_grown(Blocks(seeds, seeds + 1), counts, grid.count, rng), most)
    blocks = Blocks(*np.reshape(chosen, (-1, 2, len(grid.shape))).swapaxes(0, 1))
    inner = grid.frame.widened(-_INSET * grid.tolerance)
    return Bounds(*(side.astype(dtype).astype(float) for side in grid.edges(blocks).meet(inner)))


def _grown(seeds: Blocks, allowed: Counts, count: int, rng: np.random.Generator) -> Blocks:
    """Each side moves out in ever smaller steps, at a pace of its own, until none can."""
    blocks = Blocks(seeds.first.copy(), seeds.end.copy())
    paces = 2.0 ** -rng.uniform(0, 5, (2, *seeds.first.shape))
    for scale in np.geomspace(count, 0.5, 2 * count.bit_length()):
        for side, sign, pace in zip(blocks, (-1, 1), paces):
            for axis in rng.permutation(side.shape[1]):
                before = side[:, axis].copy()
                side[:, axis] = (before + sign * np.ceil(scale * pace[:, axis])).clip(0, count)
                side[:, axis] = np.where(allowed.fill(blocks), side[:, axis], before)
    return blocks
