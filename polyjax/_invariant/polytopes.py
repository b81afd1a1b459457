"""A large polytope that a given gain keeps invariant, with its input saturating.

A clipped input is at most the larger of the wanted one and its lower limit. So a facet holds if it does for each choice
between those two, and that is convex. This is the SNS set of Alamo, Cepeda, Limon and Camacho.
"""

from itertools import product

import numpy as np

from polyjax._deadline import Deadline
from polyjax._geometry.polytope import polar
from polyjax._invariant.ellipsoids import Design
from polyjax._invariant.models import Frame
from polyjax._types import Matrix, Vector

MOST_STATES = 3
_MOST_FACETS = 64
_ROUNDS = 400
_TOLERANCE = 0.3  # of the decay may be lost to a facet that is left out
_FULL = 0.999  # of a limit's room is used
_PLACES = 21


def polytope(frame: Frame, design: Design, decay: float, reach: Vector, deadline: Deadline) -> Matrix | None:
    """Its rows on the scaled z. It shrinks by `decay` in a sample, and the curved states keep within their reach."""
    job, size = frame.job, frame.size
    on_z, on_u, room = frame.limits()
    clipped = np.arange(job.m) + (len(on_z) - job.m if job.rated else job.n)
    ends = np.array([-room[0, clipped], room[1, clipped]]) / frame.unit
    loops = []
    for place in np.linspace(-1, 1, _PLACES)[:, None] if len(frame.measured) == 1 else frame.places:
        gain = np.tensordot(frame.terms(place[None], design.powers)[0], design.gain, 1)
        gain = np.hstack([gain[:, :size], gain[:, size:] @ np.eye(len(frame.pushes))[frame.fed]])
        loops += [(np.hstack([A, E]), B, gain) for A, B, E in zip(*frame.models(place, reach))]
    drifts, Bs, gains = map(np.array, zip(*loops))

    def before(own: np.ndarray, pulls: np.ndarray, level: float) -> np.ndarray:
        """Rows that keep `own @ (z, w) + pulls @ u` within the level: for each of its rows, all that it takes."""
        found = []
        for saturated in map(np.array, product((0.0, 1.0), repeat=job.m)):
            rows = own + (pulls * (1 - saturated)) @ gains
            left = level - np.abs(rows[..., size:]).sum(2) - (pulls * saturated * np.where(pulls > 0, *ends)).sum(2)
            found.append(rows[..., :size] / np.where(left > 0, left, np.nan)[..., None])
        return np.concatenate(found).swapaxes(0, 1)

    bounded = np.flatnonzero(frame.curved[: job.n] & (reach[: job.n] > 0))
    room[:, bounded] = np.minimum(room[:, bounded], reach[bounded])
    both = np.hstack([on_z, np.zeros((len(on_z), len(frame.pushes))), on_u])
    both = np.vstack([np.delete(both / (way * side[:, None]), clipped, 0) for way, side in zip((-1, 1), room)])
    F = before(both[:, : -job.m] + 0 * drifts[:, :1], both[:, -job.m :] + 0 * Bs[:, :1], _FULL).reshape(-1, size)
    past = np.eye(size)[job.n :] * frame.scale
    sides = np.tile(room[:, job.n : job.n + job.m], job.depth)
    F = np.vstack([F, -past / sides[0, :, None], past / sides[1, :, None]])
    for _ in range(_ROUNDS):
        if not np.isfinite(F).all():
            return None
        vertices, kept = polar(F, deadline)
        F = F[kept]
        if len(F) > _MOST_FACETS:
            return None
        rows = before(F @ drifts, F @ Bs, 1 - decay)
        levels = (rows @ vertices.T).max(2)
        broken = ~(levels.max(1) <= 1 + _TOLERANCE * decay)
        if not broken.any():
            return F
        F = np.vstack([F, rows[np.arange(len(F)), levels.argmax(1)][broken]])
    return None
