"""The critical regions of a QP whose right-hand side is affine in the state on each sector.

A cell is cut by the region of the optimum at its centre, and what lies outside is treated again. So
the fragments cover the sector by construction, however degenerate the QP is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._geometry import qp
from polyjax._geometry.cells import Cells, snap
from polyjax._geometry.piecewise import Piecewise, affine
from polyjax._tolerances import ON_FACET, ON_PLANE
from polyjax._types import AnyArray, Indices, Matrix, Namespace, Stack

_MAX_PASSES = 500
_SAME_LAW = 1e-8  # relative; gains come out of different linear systems


@dataclass(frozen=True)
class Fragment:
    """A cell of a sector, in which `u = law @ (x, 1)`.

    `conditions @ (x, 1) <= 0` holds in it. Fragments of one sector with equal `optimum` form one region.
    """

    sector: int
    law: Matrix
    optimum: Matrix
    conditions: Matrix


@dataclass(frozen=True, eq=False)
class Regions:
    """A reference controller, piece by piece, in scaled units. Cell `c` is `fragments[c]`."""

    F: Matrix
    cells: Cells
    fragments: list[Fragment]

    @staticmethod
    def of(F: Matrix, parts: list[tuple[Cells, list[Fragment]]]) -> "Regions":
        cells = Cells.join([cells for cells, _ in parts])
        fragments = [fragment for _, found in parts for fragment in found]
        return Regions(F, replace(cells, label=np.arange(len(cells))), fragments)

    @cached_property
    def laws(self) -> Stack:
        return np.array([fragment.law for fragment in self.fragments])

    @cached_property
    def members(self) -> list[list[int]]:
        """The fragments of each region."""
        by_sector: dict[int, list[list[int]]] = {}
        for index, fragment in enumerate(self.fragments):
            groups, size = by_sector.setdefault(fragment.sector, []), 1 + np.abs(fragment.optimum).max()
            for group in groups:
                if np.abs(self.fragments[group[0]].optimum - fragment.optimum).max() <= _SAME_LAW * size:
                    group.append(index)
                    break
            else:
                groups.append([index])
        return [group for sector in sorted(by_sector) for group in by_sector[sector]]

    @cached_property
    def sectors(self) -> Indices:
        return np.array([self.fragments[group[0]].sector for group in self.members])

    def points(self, region: int) -> Matrix:
        """Points whose hull is the region."""
        return self.cells.take(np.array(self.members[region])).x

    @cached_property
    def piecewise(self) -> Piecewise:
        """The regions by their inequalities: those of their fragments that hold on all of them."""
        described = []
        for region, (group, sector) in enumerate(zip(self.members, self.sectors)):
            rows = np.vstack([sector_rows(self.F, sector), *(self.fragments[k].conditions for k in group)])
            described.append(bounding(rows, self.points(region)))
        return Piecewise.of(described, [self.fragments[group[0]].law for group in self.members])

    @cached_property
    def by_sector(self) -> Indices:
        """Row h lists the regions of sector h, repeated to a common length."""
        width = np.bincount(self.sectors).max()
        listed = [np.flatnonzero(self.sectors == h) for h in range(len(self.F))]
        return np.array([np.resize(regions, width) for regions in listed], "int32")


def look_up(xp: Namespace, F: AnyArray, piecewise: Piecewise, by_sector: AnyArray, x: AnyArray) -> AnyArray:
    return piecewise(xp, x, xp.asarray(by_sector)[(x @ xp.asarray(F, x.dtype).T).argmax(1)])


def sector_rows(F: Matrix, sector: int) -> Matrix:
    """Forms in (x, 1) that are at most zero in the sector."""
    return np.block([[np.delete(F, sector, 0) - F[sector], np.zeros((len(F) - 1, 1))], [F[sector], -1.0]])


def bounding(rows: Matrix, points: Matrix) -> Matrix:
    """The rows that hold at all the points and can be facets of their hull, normalised.

    All of a sector's sides pass through the origin, which is a facet only with one state.
    """
    size = np.abs(rows[:, :-1]).max(1)
    rows = rows[size > ON_FACET] / size[size > ON_FACET, None]
    highest = affine(rows, points[points.any(1) | (points.shape[1] == 1)]).max(0)
    return np.unique(rows[np.abs(highest) <= 100 * ON_FACET], axis=0)


def explore(
    sectors: Cells,
    N: Matrix,
    room: Callable[[Indices], Float[np.ndarray, "cells rows n+1"]],
    law: Callable[[Matrix], Matrix],
    deadline: Deadline,
) -> tuple[Cells, list[Fragment]]:
    """Fragments for `min ‖z‖² subject to N z <= room(sector) @ (x, 1)`; `law` maps z's forms to u's."""
    length = np.linalg.norm(N, axis=1)
    done, fragments, cells = [], [], sectors
    for _ in range(_MAX_PASSES):
        deadline.check()
        sector, forms = cells.label, room(cells.label)
        centres = np.column_stack([cells.mean(cells.x), np.ones(len(cells))])
        basis, feasible = qp.active_rows(np, N, (forms @ centres[..., None])[..., 0], np.abs(forms).max((1, 2)))
        if not feasible.all():
            raise UndecidedError("the reference controller has no admissible input in part of the set")
        z, multipliers = qp.solution(np, N, forms, basis)
        # Each condition is divided by its own tolerance, in units of ON_FACET.
        steep = 1 + np.abs(z).sum((1, 2))[:, None]
        noise = 10 * ON_PLANE / ON_FACET * (length * steep + np.abs(forms).sum(2))
        primal = ((N @ z - forms) / (length + noise + ON_PLANE)[..., None])[:, length > 0]
        dual = -multipliers * length[basis][..., None]
        conditions = np.concatenate([primal, dual / (1 + 0.01 * np.abs(dual).sum(2, keepdims=True))], axis=1)

        def excess(part: Cells, conditions: np.ndarray = conditions) -> Matrix:
            tables = [affine(conditions[label], part.vertices(k)) for k, label in enumerate(part.label)]
            return snap(np.concatenate(tables), ON_FACET)

        inside, outside = replace(cells, label=np.arange(len(cells))).intersect(excess)
        done.append(inside)
        for k, parent in enumerate(inside.label):
            corners = inside.vertices(k)
            tight = affine(conditions[parent], corners[corners.any(1)]).max(0) > -100 * ON_FACET
            fragments.append(Fragment(int(sector[parent]), law(z[parent]), z[parent], conditions[parent][tight]))
        cells = replace(outside, label=sector[outside.label])
        if not len(cells):
            return Cells.join(done), fragments
    raise UndecidedError("the reference controller's regions are too degenerate to list")
