"""How many marked cells lie in each of many blocks, by a summed-area table."""

from itertools import product

import numpy as np

from polyjax._trusted.region.grid import Blocks


class Counts:
    def __init__(self, marked: np.ndarray) -> None:
        sums = np.zeros([size + 1 for size in marked.shape], np.int32)
        sums[(slice(1, None),) * marked.ndim] = marked
        for axis in range(marked.ndim):
            np.cumsum(sums, axis, out=sums)
        self._sums = sums.ravel()
        self._strides = [stride // sums.itemsize for stride in sums.strides]

    def within(self, blocks: Blocks) -> np.ndarray:
        ends = [(blocks.end[..., k] * stride, blocks.first[..., k] * stride) for k, stride in enumerate(self._strides)]
        total = np.zeros(blocks.first.shape[:-1], np.int32)
        for corner in product((0, 1), repeat=len(ends)):
            total += (-1) ** sum(corner) * self._sums[sum(pair[side] for pair, side in zip(ends, corner))]
        return total

    def fill(self, blocks: Blocks) -> np.ndarray:
        """Whether all cells of each block are marked."""
        return self.within(blocks) == sizes(blocks)


def sizes(blocks: Blocks) -> np.ndarray:
    first, *others = np.moveaxis(blocks.end - blocks.first, -1, 0)
    for other in others:
        first = first * other
    return first
