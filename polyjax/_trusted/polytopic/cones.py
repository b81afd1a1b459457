"""Two ways to hold a polyhedral cone, and to prove that a linear form is non-negative on it.

The coordinates are (x, t, w): the state x / w with a level t / w. Forms and rays are rows of integers.
The whole cone of a claim is `F x <= t`, `radius * w <= t <= w`, `w >= 0`, perhaps cut by a *domain*:
rows on (x, w) that must give at most zero.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..numbers import Exact, Inequalities, Rejected, exact, identity, inverse, primitive, reduced, whole_rows


def claim_rows(F: Exact, radius: Fraction, domain: Exact) -> Exact:
    """The forms that are non-negative on the whole cone: the three on t and w first."""
    n = F.shape[1]
    levels = [[0] * n + pair for pair in ([0, 1], [-1, 1], [1, -radius])]
    return whole_rows(np.array([*levels, *([*-row, 1, 0] for row in F), *within(domain)], object))


def level_rows(F: Exact, level: Fraction | Exact) -> Exact:
    """Rows on (z, 1) for `F z <= level`."""
    return np.column_stack([F, 0 * F[:, 0] - level])


def within(limits: Exact) -> Exact:
    """Forms that are non-negative where these rows on (x, w) give at most zero."""
    return np.insert(-limits, -1, 0, axis=1)


class RayCone(NamedTuple):
    """A cone by its extreme rays. `planes[r]` numbers the planes that have cut it and on which ray r lies.

    A form is non-negative on the cone if it is on every ray. No hints are needed.
    """

    rays: Exact
    planes: list[frozenset[int]]
    cuts: int

    @staticmethod
    def whole(rows: Exact, tick: Callable[[], None]) -> "tuple[RayCone, Exact]":
        """The whole cone, and for each state the most that `|x_k| / Ψ(x)` can be."""
        size, independent = rows.shape[1], reduced(rows.T)[1]
        if len(independent) < size or (corners := inverse(rows[independent])) is None:
            raise Rejected("the set is unbounded")
        cone = RayCone(whole_rows(corners.T), [frozenset(range(size)) - {k} for k in range(size)], size)
        for row in rows:
            tick()
            cone = cone.restricted(row)
        if (cone.rays[cone.rays[:, -2] == 0, :-2] != 0).any():
            raise Rejected("the set is unbounded")
        rays = cone.rays[cone.rays[:, -2] > 0]
        return cone, (np.abs(rays[:, :-2]) * Fraction(1) / rays[:, -2:-1]).max(0)

    def signs(self, forms: Exact) -> np.ndarray:
        """+1 where a form is non-negative on the cone, else -1 where it is non-positive, else 0."""
        values = self.rays @ forms.T
        return np.where((values >= 0).all(0), 1, np.where((values <= 0).all(0), -1, 0))

    def restricted(self, form: Exact) -> "RayCone":
        return self._cut(self.rays @ form)

    def require(self, conditions: Inequalities, image: Exact) -> Exact | None:
        """None if the conditions hold at `image @ z` for all z in the cone; else a point that fails."""
        return conditions.violated_by(self.rays @ image.T)

    def _cut(self, values: Exact) -> "RayCone":
        """One step of the double description method: keep the part where the form is non-negative."""
        planes, needed = self.planes, self.rays.shape[1] - 2
        negative = np.flatnonzero(values < 0).tolist()
        if not negative:
            return self
        rays_on: dict[int, list[int]] = {plane: [] for k in negative for plane in planes[k]}
        for k, own in enumerate(planes):
            for plane in own:
                if plane in rays_on:
                    rays_on[plane].append(k)
        # Two rays span an edge exactly when no third lies on all the planes that they share. They then share
        # at least `needed`, so all but `needed - 1` of a ray's planes are enough to find its neighbours.
        first, second = [], []
        for low in negative:
            lists = sorted((rays_on[plane] for plane in planes[low]), key=len)
            near = set().union(*lists[: len(lists) - needed + 1])
            shared = [(k, common) for k in near if len(common := planes[k] & planes[low]) >= needed]
            for high, common in shared:
                if values[high] > 0 and sum(common <= other for _, other in shared) == 2:
                    first.append(low)
                    second.append(high)
        crossings = self.rays[first] * values[second, None] - self.rays[second] * values[first, None]
        new, kept = {self.cuts}, np.flatnonzero(values >= 0).tolist()
        return RayCone(
            np.vstack([self.rays[kept], primitive(crossings)]),
            [planes[k] if values[k] else planes[k] | new for k in kept]
            + [planes[a] & planes[b] | new for a, b in zip(first, second)],
            self.cuts + 1,
        )


class RowCone(NamedTuple):
    """A cone by forms that are non-negative on it, for sets with too many rays to list.

    `hints(question, cone, forms)` answers with a proof for each form, or None: `[scale, rows,
    multipliers]`. Nothing in it is trusted; see `proves`.
    """

    rows: Exact
    reach: Exact | None  # |x| <= reach * t on the cone
    radius: Fraction
    hints: Callable[[str, "RowCone", Exact], list[Any]]
    absolute: bool = False  # then |x| <= reach * w instead

    @staticmethod
    def whole(rows: Exact, radius: Fraction, hints: Callable[..., list[Any]]) -> "tuple[RowCone, Exact]":
        cone, n = RowCone(rows, None, radius, hints), rows.shape[1] - 2
        reach = exact(hints("reach", cone, rows)).reshape(n)
        sides = np.array([[*sign * unit, size, 0] for unit, size in zip(identity(n), reach) for sign in (1, -1)])
        if not (reach > 0).all() or not cone.proves("bounded", whole_rows(sides)).all():
            raise Rejected("the hints do not show that the set is bounded")
        return cone._replace(reach=reach), reach

    def proves(self, question: str, forms: Exact) -> np.ndarray:
        proofs = self.hints(question, self, forms)
        if len(proofs) != len(forms):
            raise Rejected("a hint is missing")
        return np.array([proof is not None and self.follows(form, *proof) for form, proof in zip(forms, proofs)], bool)

    def follows(self, form: Exact, scale: int, rows: list[int], multipliers: list[int]) -> bool:
        """Whether `scale * form` is a non-negative sum of rows, plus a rest that is non-negative too.

        By the bound on |x| the rest is at least a form in t and w, which is linear in t between
        t = radius * w and t = w.
        """
        if not all(type(value) is int and value >= 0 for value in (scale, *rows, *multipliers)) or not scale:
            return False
        rest = scale * form - np.array(multipliers, object) @ self.rows[np.array(rows, int)]
        if self.reach is None and (rest[:-2] != 0).any():
            return False
        if self.reach is not None:
            rest[-1 if self.absolute else -2] -= np.abs(rest[:-2]) @ self.reach
        return bool(rest[-2] + rest[-1] >= 0 and rest[-2] * self.radius + rest[-1] >= 0)

    def signs(self, forms: Exact) -> np.ndarray:
        """As for rays, except that 0 only means "not shown", which costs a split and nothing else."""
        positive, negative = self.proves("sign", np.vstack([forms, -forms])).reshape(2, -1)
        return np.where(positive, 1, np.where(negative, -1, 0))

    def restricted(self, form: Exact) -> "RowCone":
        return self._replace(rows=np.vstack([self.rows, primitive(form[None])]))

    def require(self, conditions: Inequalities, image: Exact) -> None:
        if not self.proves("claim", conditions.rows @ image).all():
            raise Rejected("a hint is missing or false, or the claim does not hold")
