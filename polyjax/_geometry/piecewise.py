"""Continuous piecewise-affine maps, given region by region."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from polyjax._types import AnyArray, Matrix, Namespace, Vector


class Piecewise(NamedTuple):
    """Where `conditions[r] @ (v, 1) <= 0`, the value is `maps[r] @ (v, 1)`."""

    conditions: Float[np.ndarray, "regions rows d+1"]
    maps: Float[np.ndarray, "regions m d+1"]

    @staticmethod
    def of(conditions: Sequence[Matrix], maps: Sequence[Matrix]) -> "Piecewise":
        """Regions with fewer rows than others repeat them."""
        rows = max(map(len, conditions))
        return Piecewise(np.array([np.resize(c, (rows, c.shape[1])) for c in conditions]), np.array(maps))

    def scaled(self, argument_unit: Vector, value_unit: Vector) -> "Piecewise":
        columns = np.r_[argument_unit, 1.0]
        return Piecewise(self.conditions * columns, self.maps * columns / value_unit[:, None])

    def locate(self, xp: Namespace, v: AnyArray, among: AnyArray = None) -> AnyArray:
        """The region that each point violates least, of all or of those listed for it."""
        conditions = xp.asarray(self.conditions, v.dtype)
        point = xp.concatenate([v, xp.ones_like(v[..., :1])], axis=-1)
        if among is None:
            excess = xp.tensordot(point, conditions, (-1, -1))
        else:
            excess = xp.einsum("...rkd,...d->...rk", conditions[among], point)
        best = excess.max(-1).argmin(-1)
        return best if among is None else xp.take_along_axis(among, best[..., None], -1)[..., 0]

    def __call__(self, xp: Namespace, v: AnyArray, among: AnyArray = None) -> AnyArray:
        chosen = xp.asarray(self.maps, v.dtype)[self.locate(xp, v, among)]
        return (chosen[..., :-1] * v[..., None, :]).sum(-1) + chosen[..., -1]


def affine(forms: np.ndarray, v: Matrix) -> Matrix:
    """`forms @ (v, 1)` for each point."""
    return v @ forms[:, :-1].T + forms[:, -1]
