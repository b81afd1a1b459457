"""Finding the witnesses that the exact checker asks for: splits for equations, and multipliers above four states."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polyjax._certify.claims.simplex import exact_proof
from polyjax._geometry.lp import maximize
from polyjax._geometry.polytope import power_of_two
from polyjax._model.embedding import splits_of
from polyjax._tolerances import LP_FEASIBLE, LP_GAP, SET_SLACK
from polyjax._trusted.numbers import Exact, Rejected
from polyjax._trusted.polytopic.cones import RowCone
from polyjax._types import Matrix, Vector

_BITS = 52
_MAX_STRETCH = 1e6  # 1 / Ψ(x) in the linear programs; a proof that needs more is found in integers
_FAR = 1e4  # in units; no set that is asked about reaches this far


class Hints:
    """Answers the checker's questions, and records the answers for later checks.

    `size` is about the largest that each coordinate gets, in any of the sets.
    """

    def __init__(self, size: Vector, tick: Callable[[], None]) -> None:
        self.record: list[Any] = []
        self._unit, self._tick = power_of_two(size), tick
        self._converted: dict[tuple[int, ...], tuple[np.ndarray, int]] = {}

    def __call__(self, question: str, *about: Any) -> list[Any]:
        self._tick()
        if question == "splits":
            self.record.append(splits_of(*about))
        elif question == "support":
            self.record.append(self._support(*about))
        else:
            self.record.append(self._reach(about[0]) if question == "reach" else self._proofs(question, *about))
        return self.record[-1]

    def _reach(self, cone: RowCone) -> list[float]:
        """A little more than the set's half-widths, but less than the deployed claim assumes."""
        rows = self._floats(cone.rows, True)[0]
        n = rows.shape[1] - 2
        reach = np.full(n, _FAR)
        for _ in range(2):  # a tight box gives tight bounds
            best = maximize(np.vstack([np.eye(n), -np.eye(n)]), -rows[:, :n], rows[:, n:].sum(1), -2 * reach, 2 * reach)
            reach = best.bound.reshape(2, n).max(0)
        if not (reach < 2 * _FAR).all():
            raise Rejected("the set is unbounded")
        return (reach * self._unit * (1 + SET_SLACK / 2)).tolist()

    def _support(self, cone: RowCone, rows: Exact) -> list[float]:
        """A little more than these rows on x give on the set."""
        assert cone.reach is not None
        limits, reach = self._floats(cone.rows, True)[0], cone.reach.astype(float) / self._unit
        rows = rows.astype(float) * self._unit
        best = maximize(rows, -limits[:, :-2], limits[:, -2:].sum(1), -2 * reach, 2 * reach)
        return (best.bound + SET_SLACK * np.abs(rows) @ reach).tolist()

    def _floats(self, rows: Exact, remember: bool) -> tuple[Matrix, list[int]]:
        """Rows in scaled units, each divided by `2**exponent` so that it has size about one."""
        shifts = np.log2(np.r_[self._unit, 1.0, 1.0]).astype(int).tolist()
        converted = []
        for row in map(tuple, rows.tolist()):
            if row not in self._converted:
                top = max((value.bit_length() + shift for value, shift in zip(row, shifts) if value), default=0)
                floats = [v / (1 << top - k) if top >= k else float(v << k - top) for v, k in zip(row, shifts)]
                self._converted[row] = np.array(floats), top
            converted.append(self._converted[row] if remember else self._converted.pop(row))
        return np.array([floats for floats, _ in converted]), [top for _, top in converted]

    def _proofs(self, question: str, cone: RowCone, forms: Exact) -> list[Any]:
        """Minimise each form at t = 1, or at w = 1 where that bounds x, and turn the multipliers into integers."""
        (rows, row_tops), (wanted, tops) = self._floats(cone.rows, True), self._floats(forms, False)
        n = rows.shape[1] - 2
        fixed, other = (n + 1, n) if cone.absolute else (n, n + 1)
        free, proofs = [*range(n), other], [None] * len(forms)
        reach = np.full(n, 2 * _FAR) if cone.reach is None else 2 * cone.reach.astype(float) / self._unit
        box = np.r_[reach, 2.0 if cone.absolute else 2 / max(float(cone.radius), 1 / _MAX_STRETCH)]
        # On a cone that reaches the origin, a form that vanishes there can only follow from rows that do.
        at_origin = bool((cone.rows[:, -1] >= 0).all()) & (forms[:, -1] == 0)
        for homogeneous in sorted(set(at_origin.tolist())):
            asked = np.flatnonzero(at_origin == homogeneous)
            usable = np.flatnonzero(cone.rows[:, -1] == 0) if homogeneous else np.arange(len(rows))
            # The tilt leaves a positive rest in w, which rounding cannot then turn negative.
            tilt = np.eye(n + 1)[-1] * LP_FEASIBLE * (not homogeneous and not cone.radius)
            G, g = -rows[usable][:, free], rows[usable, fixed]
            best = maximize(tilt - wanted[asked][:, free], G, g, np.r_[-box[:-1], 0.0], box)
            margin = wanted[asked, fixed] - best.bound
            for k, room, basis, weights in zip(asked, margin, best.rows, best.multipliers):
                if question == "sign" and room < -LP_GAP - tilt[-1] * box[-1] and np.isfinite(best.point).all():
                    continue
                support, weights = usable[basis[weights > 0]].tolist(), weights[weights > 0]
                exponents = [tops[k] - row_tops[row] - _BITS for row in support]
                least = min([0, *exponents])
                multipliers = [round(w * 2.0**_BITS) << (e - least) for w, e in zip(weights.tolist(), exponents)]
                proof: Any = [1 << -least, support, multipliers]
                if not cone.follows(forms[k], *proof):
                    proof = exact_proof(cone.rows, forms[k], support, self._whole_unit(), self._tick)
                if proof is None and question != "sign":  # the checker needs no more to reject
                    return proofs
                proofs[k] = proof
        return proofs

    def _whole_unit(self) -> Exact:
        shifts = np.log2(np.r_[self._unit, 1.0, 1.0]).astype(int)
        return np.array([1 << shift for shift in (shifts - shifts.min()).tolist()], object)
