"""Pieces of the set given by inequalities, for the methods that list no vertices.

The variables are `(y, s)`, which stand for the state `x = y / s`. With y on the boundary, s is 1 / Ψ(x),
and `s u(y / s)` is the network with its biases multiplied by s. So a ratio to Ψ(x) is linear in them,
and the best rate is one MILP with no bisection. The origin is never in a piece: below the level where
the law is homogeneous, nothing new happens.
"""

from dataclasses import dataclass, replace

import numpy as np

from polyjax._controllers.regions import Regions, bounding, sector_rows
from polyjax._geometry.piecewise import Piecewise
from polyjax._sets.frame import Frame
from polyjax._types import Matrix, States, Vector

_SHELL = 64.0  # the most that s varies within a piece, which keeps the models well scaled


@dataclass(frozen=True, eq=False)
class Piece:
    """`G @ (y, σ) <= g`, where `s = stretch * σ` and `least <= σ <= 1`."""

    G: Matrix
    g: Vector
    stretch: float = 1.0
    least: float = 1.0
    reference: Matrix | Piecewise | None = None

    @property
    def box(self) -> tuple[Vector, Vector]:
        n = self.G.shape[1] - 1
        return np.r_[-np.ones(n), self.least], np.ones(n + 1)

    def states(self, points: Matrix) -> States:
        return points[:, :-1] / (self.stretch * np.maximum(points[:, -1:], self.least))

    def restricted(self, form: Vector, limit: float = 0.0) -> "Piece":
        size = np.abs(form).max()
        return replace(self, G=np.vstack([self.G, form / size]), g=np.r_[self.g, limit / size])


def _within(rows: Matrix) -> Piece:
    """`rows @ (y, 1) <= 0`."""
    return Piece(np.pad(rows[:, :-1], ((0, 0), (0, 1))), -rows[:, -1])


def whole_set(frame: Frame) -> Piece:
    return _within(np.column_stack([frame.F, -np.ones(len(frame.F))]))


def _sector(frame: Frame, sector: int) -> Piece:
    cells = frame.sectors()
    return _within(bounding(sector_rows(frame.F, sector), cells.take(cells.label == sector).x))


def _shells(piece: Piece, highest: float, lowest: float) -> list[Piece]:
    """Copies of the piece that cover s from `1 / highest` to `1 / lowest`."""
    count = max(1, int(np.ceil((np.log(highest) - np.log(lowest)) / np.log(_SHELL))))
    ends = 1 / np.geomspace(highest, lowest, count + 1)
    return [replace(piece, stretch=end, least=start / end) for start, end in zip(ends, ends[1:])]


def rate_pieces(frame: Frame, radius: float, homogeneous_level: float, by_sector: bool) -> list[Piece]:
    """Pieces for a ratio to max(Ψ(x), radius). Radius 1 gives the set itself."""
    lowest = radius or homogeneous_level
    if not by_sector:  # y may lie inside the set: a denominator above Ψ(x) only lowers the ratio
        return _shells(whole_set(frame), 1.0, lowest)
    pieces = []
    for h in frame.sectors().label:
        sector = _sector(frame, h)
        if radius < 1:
            pieces += _shells(sector.restricted(np.r_[-frame.F[h], 0.0], -1.0), 1.0, lowest)
        if radius > 0:
            pieces.append(replace(sector, stretch=1 / radius))
    return pieces


def region_pieces(regions: Regions, origin: Vector) -> list[Piece]:
    """Each region, with the controller as the reference for a law whose input at zero is `origin`."""
    function = from_origin(regions.piecewise, origin)
    return [replace(_within(np.unique(rows, axis=0)), reference=law) for rows, law in zip(*function)]


def from_origin(function: Piecewise, origin: Vector) -> Piecewise:
    maps = function.maps.copy()
    maps[..., -1] -= origin
    return function._replace(maps=maps)


def slope_pieces(frame: Frame, regions: Regions | None, level: float, homogeneous_level: float) -> list[Piece]:
    """Pieces with an interior, which hold every activation pattern of the sublevel set that has one."""
    pieces = []
    for k, h in enumerate(frame.sectors().label if regions is None else regions.sectors):
        band = _sector(frame, h).restricted(np.r_[-frame.F[h], 0.0], -0.5)
        lowest = min(homogeneous_level, level)
        if regions is not None:  # a region is a cone below its lowest vertex
            levels = regions.points(k) @ frame.F[h]
            lowest = min(lowest, levels[levels > 0].min())
        for shell in _shells(band, level, lowest / 4):
            if regions is not None:
                for row in np.unique(regions.piecewise.conditions[k], axis=0):
                    shell = shell.restricted(np.r_[row[:-1], _unless_noise(row[-1]) * shell.stretch])
                shell = replace(shell, reference=regions.piecewise.maps[k])
            pieces.append(shell)
    return pieces


def _unless_noise(constant: float) -> float:
    return constant if abs(constant) > 1e-14 else 0.0
