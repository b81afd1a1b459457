"""The two vertex laws, which blend fixed inputs at the set's vertices, in scaled units."""

from collections.abc import Iterator

import numpy as np

from polyjax._controllers.regions import Fragment, Regions, explore
from polyjax._deadline import Deadline
from polyjax._errors import InputError, UndecidedError
from polyjax._geometry.cells import Cells
from polyjax._geometry.polytope import hull_volume
from polyjax._sets.frame import Frame
from polyjax._tolerances import ON_FACET, SET_SLACK
from polyjax._types import Inputs, Matrix, States

_SAME_VERTEX = 1e-6  # how far a vertex that the user lists may be from the computed one
_MAX_LITERAL_VERTICES = 128  # its QP has a variable for each vertex of the set


def supplied_inputs(frame: Frame, vertices: States, inputs: Inputs) -> Inputs:
    """The user's inputs in the order of `frame.vertices`, checked to be admissible and contracting."""
    distance = np.abs(frame.vertices[:, None] - vertices / frame.state_unit).max(2)
    chosen = distance.argmin(1)
    if (missing := distance.min(1) > _SAME_VERTEX).any():
        vertex = frame.vertices[missing.argmax()] * frame.state_unit
        raise InputError(f"controller.vertices: the set's vertex {vertex.tolist()} is not listed")
    if (stray := distance.min(0) > _SAME_VERTEX).any():
        raise InputError(f"controller.vertices: row {stray.argmax() + 1} is not a vertex of the set")
    u, limits = inputs[chosen] / frame.input_unit, frame.plant.input
    if (outside := (u @ limits.rows.T > limits.bounds + ON_FACET).any(1)).any():
        raise InputError(f"controller.vertex_inputs: row {chosen[outside.argmax()] + 1} breaks the input limits")
    level = frame.next_level(frame.vertices, u)[0]
    if level.max() > frame.contraction + SET_SLACK:
        raise InputError(
            f"controller.vertex_inputs: row {chosen[level.argmax()] + 1} steers its vertex to "
            f"Ψ = {level.max():.7g}, above λ = {frame.contraction}"
        )
    return u


def simplex_regions(frame: Frame, inputs: Inputs, deadline: Deadline) -> Regions:
    """u = U X⁻¹ x on the cone over each simplex X of a triangulation of the boundary."""
    X, n = frame.vertices, frame.plant.states
    facets = [frozenset(np.flatnonzero(on).tolist()) for on in _incidence(frame).T]
    simplices, fragments = [], []
    for sector, facet in enumerate(facets):
        deadline.check()
        for simplex in map(list, _pulled(facet, n - 1, facets)):
            weights = np.pad(np.linalg.inv(X[simplex].T), ((0, 0), (0, 1)))
            simplices.append(np.vstack([np.zeros(n), X[simplex]]))
            identity = np.array([simplex], float)
            fragments.append(Fragment(sector, inputs[simplex].T @ weights, identity, -weights))
    return Regions.of(frame.F, [(Cells.simplices(np.array(simplices)), fragments)])


def _incidence(frame: Frame) -> np.ndarray:
    return frame.vertices @ frame.F.T >= 1 - ON_FACET


def _pulled(face: frozenset[int], dimension: int, facets: list[frozenset[int]]) -> Iterator[tuple[int, ...]]:
    """Cones from the face's first vertex over its other sides.

    Neighbouring facets then split a shared side alike, which makes the law continuous.
    """
    if len(face) <= dimension + 1 or dimension == 0:
        if len(face) > dimension:
            yield tuple(sorted(face))[: dimension + 1]
        return
    apex = min(face)
    sides = {face & facet for facet in facets} - {face}
    for side in sorted(sides, key=sorted):
        if apex not in side and not any(side < other for other in sides):
            yield from ((apex, *rest) for rest in _pulled(side, dimension - 1, facets))


def qp_regions(frame: Frame, inputs: Inputs, sum_is_one: bool, deadline: Deadline) -> Regions:
    """u = Σ γ_v u_v for the γ >= 0 of least norm with Σ γ_v x_v = x and Σ γ_v = Ψ(x), or Σ γ_v = 1.

    With Σ γ = Ψ(x), only the vertices of the sector's own facet can carry weight.
    """
    X, n, sectors = frame.vertices, frame.plant.states, frame.sectors(deadline)
    if sum_is_one:
        if len(X) > _MAX_LITERAL_VERTICES:
            raise UndecidedError(f"weights_sum = 'one' takes at most {_MAX_LITERAL_VERTICES} vertices, not {len(X)}")
        return Regions.of(frame.F, [_blend(sectors, np.vstack([X.T, np.ones(len(X))]), inputs, n, deadline)])
    on = _incidence(frame)
    parts = [
        _blend(sectors.take(np.array([k])), X[on[:, h]].T, inputs[on[:, h]], n, deadline)
        for k, h in enumerate(sectors.label)
    ]
    return Regions.of(frame.F, parts)


def _blend(cells: Cells, columns: Matrix, inputs: Inputs, n: int, deadline: Deadline) -> tuple[Cells, list[Fragment]]:
    """Write γ as the least-norm solution of the equalities plus a step z in their null space."""
    least = np.linalg.pinv(columns) @ np.eye(len(columns), n + 1)
    null = np.linalg.svd(columns)[2][len(columns) :].T
    if not null.size:
        return cells, [Fragment(int(h), inputs.T @ least, least, np.zeros((0, n + 1))) for h in cells.label]
    null = np.where(np.abs(null).max(1, keepdims=True) < ON_FACET, 0.0, null)
    return explore(
        cells,
        -null,
        lambda sector: np.broadcast_to(least, (len(sector), *least.shape)),
        lambda z: inputs.T @ (least + null @ z),
        deadline,
    )


def check_cover(frame: Frame, regions: Regions) -> float:
    """The regions' total volume as a share of the set's, which must be one."""
    total = sum(hull_volume(regions.points(region)) for region in range(len(regions.members)))
    share = total / hull_volume(frame.vertices)
    if not abs(share - 1) < 1e-6:
        raise UndecidedError(f"the controller's regions cover {share:.7f} of the set, which is too degenerate")
    return share
