"""The states of all nodes, as zonotopes whose generators correspond."""

from typing import NamedTuple

import numpy as np

from ..follow.bounds import MAX_TERMS, SLACK, TINY, Array
from ..numbers import Rejected
from .grid import Grid
from .intervals import applied

_SAMPLED = 12  # nodes, on which the generators that stay are chosen
_RIDGE = 1e-3
_NEGLIGIBLE = 2e-5  # of the set: a shorter generator goes into the box


class Zonotopes(NamedTuple):
    """A node's state is `centre + generators @ ξ`, with ξ in the cube.

    For each axis and node, `play` bounds how far each entry of ξ differs from that of the next node.
    """

    centre: Array
    generators: Array
    play: Array

    @staticmethod
    def of(grid: Grid, centre: Array, generators: Array) -> "Zonotopes":
        """All nodes have the same ξ."""
        return Zonotopes(centre, generators, np.zeros((len(grid.axes), grid.count, generators.shape[2])))

    @property
    def box(self) -> Array:
        return np.abs(self.generators).sum(2) * (1 + SLACK)

    def plus(self, generators: Array) -> "Zonotopes":
        """Their symbols are the same at all nodes."""
        play = np.concatenate([self.play, np.zeros((*self.play.shape[:2], generators.shape[2]))], 2)
        return Zonotopes(self.centre, np.concatenate([self.generators, generators], 2), play)

    def boxed(self, radius: Array) -> "Zonotopes":
        """For errors within these boxes, which may differ from node to node.

        Their interpolation is within that of the boxes. So it is also that of one share of each box, and the nodes may
        take those in place of their own.
        """
        return self.plus(radius[..., None] * np.eye(radius.shape[1]))


def merged(grid: Grid, sets: Zonotopes, most: int, rows: Array) -> tuple[Zonotopes, Array]:
    """With fewer generators, and a box of errors. Each other one is `a h + b k + r` at each node, for two that stay.

    Those grow by |a| and |b|, and r goes into the box. Any h, k, a and b are sound. They are chosen such that the box
    adds little to the `rows`.
    """
    if sets.generators.shape[2] > 2 * MAX_TERMS:
        raise Rejected("a leap has too many generators")
    box = sets.box
    if sets.generators.shape[2] <= most or not np.isfinite(box).all():
        return sets, 0 * box
    unit = box + 1e-9 * np.abs(sets.centre) + TINY**0.5
    widths = np.abs(rows @ sets.generators).sum(2) + 1e-3 * applied(np.abs(rows), unit) + TINY
    unit = unit / np.maximum((np.abs(rows) * unit[:, None] / widths[..., None]).max(1, initial=0), 1)
    columns = np.ascontiguousarray((sets.generators / unit[..., None]).transpose(2, 1, 0))  # generator, entry, node
    lengths = np.sqrt(np.einsum("gin,gin->gn", columns, columns)) + TINY
    ways = columns / lengths[:, None]
    kept, dropped, partners = _chosen(ways, lengths, most)
    g, h, k = columns[dropped], ways[kept[partners[0]]], ways[kept[partners[1]]]
    a, b = _shares(*(np.einsum("gin,gin->gn", *pair) for pair in ((g, h), (g, k), (h, k))))
    lost = np.abs(columns[np.setdiff1d(np.arange(len(columns)), np.r_[kept, dropped])]).sum(0)
    lost += np.abs(g - a[:, None] * h - b[:, None] * k).sum(0)
    shares, into = np.concatenate([lengths[kept], a, b]), np.r_[np.arange(len(kept)), partners.ravel()]
    gather = np.equal.outer(np.arange(len(kept)), into).astype(float)
    grown = gather @ np.abs(shares) * (1 + SLACK)
    shares = (shares / grown[into]).T.copy()
    play = sets.play[..., np.r_[kept, dropped, dropped]] * np.abs(shares)
    for own, axis in zip(play, grid.axes):
        grid.ends(own, axis)[0][...] += np.abs(grid.along(shares, axis))
    generators = (ways[kept] * grown[:, None]).transpose(2, 1, 0) * unit[..., None]
    found = Zonotopes(sets.centre, np.ascontiguousarray(generators), np.minimum(play @ gather.T + 4 * SLACK, 2))
    return found, lost.T * unit * (1 + SLACK) + 4 * SLACK * (box + found.box) + TINY


def _shares(first: Array, second: Array, cosine: Array) -> tuple[Array, Array]:
    """Least squares on two unit vectors, from the products with those."""
    spread = (1 + _RIDGE) ** 2 - cosine * cosine
    return ((1 + _RIDGE) * first - cosine * second) / spread, ((1 + _RIDGE) * second - cosine * first) / spread


def _chosen(ways: Array, lengths: Array, most: int) -> tuple[Array, Array, Array]:
    """Those that stay, those that are merged, and for each of these its two among the first."""
    masses = np.sqrt(np.sqrt(np.mean(np.square(np.square(lengths)), 1)))
    worth = np.flatnonzero(masses >= min(_NEGLIGIBLE, masses.max()))
    nodes = np.unique(np.arange(_SAMPLED) * 0.6180339887 % 1 * lengths.shape[1] // 1).astype(int)
    stacked, masses = ways[worth][..., nodes].reshape(len(worth), -1), masses[worth]
    stacked /= np.sqrt(np.square(stacked).sum(1, keepdims=True)) + TINY
    cosines = stacked @ stacked.T
    costs = masses * np.sqrt(np.maximum(1 - cosines * cosines, 0)) ** 1.5
    kept, left = [int(masses.argmax())], np.full(len(worth), np.inf)
    while len(kept) < min(most, len(worth)):
        left = np.minimum(left, costs[kept[-1]])
        left[kept[-1]] = -1
        kept.append(int(left.argmax()))
    dropped = np.setdiff1d(np.arange(len(worth)), kept)
    products = cosines[dropped][:, kept]
    nearest = np.abs(products).argmax(1)
    first, between = products[np.arange(len(dropped)), nearest, None], cosines[kept][:, kept][nearest]
    a, b = _shares(first, products, between)
    misses = np.sqrt(np.maximum(1 - 2 * (a * first + b * products - a * b * between) + a * a + b * b, 0))
    return worth[kept], worth[dropped], np.array([nearest, (3 * misses + np.abs(a) + np.abs(b)).argmin(1)])
