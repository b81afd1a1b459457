"""The backward recursion, adding only the facets that are needed.

The textbook step intersects S with all of the states that can be steered into λS, a projection whose
facets multiply. Here each vertex that cannot be steered into λS yields one facet of that projection,
taken at a slightly smaller λ'. The iterates contain the largest λ'-contractive set, and the recursion
stops as soon as one is λ-contractive. A wider gap λ − λ' gives fewer facets and a smaller set.
"""

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._geometry.polytope import MAX_VERTEX_STATES, gauge, half_widths, polar
from polyjax._model.plant import Plant
from polyjax._problem.limits import Limits
from polyjax._sets.steering import in_units, steer
from polyjax._tolerances import ON_FACET, SET_COLLAPSED, SET_SLACK
from polyjax._types import Matrix, States, Vector

# Effort is counted in vertices times rows, not in seconds, so that the result does not depend on the
# machine. Qhull's share grows with the dimension, hence the smaller allowance above four states.
_EFFORT, _EFFORT_MANY_STATES, _EFFORT_OF_A_STEP = 3e9, 5e7, 5e5


def recurse(
    plant: Plant, F: Matrix, contraction: float, gap: float, max_facets: int, deadline: Deadline
) -> Matrix | None:
    """A contractive subset of `{F x <= 1}`, or None if there is none at `contraction - gap`.

    With a gap, None can also mean that the set got too thin to follow.
    """
    start = size = half_widths(F)
    effort = _EFFORT if plant.states <= MAX_VERTEX_STATES else _EFFORT_MANY_STATES
    landmark = F
    symmetric = plant.balanced and plant.input.is_mirrored and Limits(F, np.ones(len(F))).is_mirrored
    while effort > 0:
        deadline.check()
        scaled, unit, _ = in_units(plant, size)
        vertices, facets = polar(F * unit, deadline)
        F = F[facets]
        if len(F) > max_facets:
            raise UndecidedError(f"the recursion needs more than {max_facets} facets")
        # Cuts that owe nothing to the input limits keep every multiple of a contractive set, also the
        # one that touches the landmark. If nothing touches it any more, there is no such set.
        if gauge(landmark * unit, vertices).max() < 1 - 100 * SET_SLACK:
            return None
        best = steer(scaled, F * unit, vertices, deadline)
        failing = np.flatnonzero(best.level > contraction + (0 if gap else ON_FACET))
        if not len(failing):
            return F
        room = contraction - gap - best.offset[failing]
        if (room <= 0).any():
            return None
        cuts = _deepest(best.slope[failing] / room[:, None], vertices[failing], best.level[failing] - contraction)
        F = np.vstack([F, cuts / unit, -cuts[: len(cuts) * symmetric] / unit])
        if np.abs(F * start).max() > 1 / SET_COLLAPSED:
            if gap:
                return None
            raise UndecidedError("the recursion's set gets too thin to follow")
        if best.offset[failing].min() < -SET_SLACK:
            landmark = F
        size = np.abs(vertices).max(0) * unit
        effort -= len(vertices) * len(F) * len(plant.A) + _EFFORT_OF_A_STEP
    raise UndecidedError("the recursion does not settle")


def _deepest(cuts: Matrix, vertices: States, excess: Vector) -> Matrix:
    """Few of the cuts, the deepest first, that together remove all of the worst vertices."""
    depth = (cuts * vertices).sum(1)
    left = excess >= 0.5 * excess.max()
    chosen = []
    while left.any():
        chosen.append(np.where(left, depth, -np.inf).argmax())
        left &= vertices @ cuts[chosen[-1]] <= 1 + ON_FACET
        left[chosen[-1]] = False
    return cuts[chosen]
