"""Finding the multipliers that the exact checker asks for above four states."""

from typing import Any

import numpy as np

from polyjax._geometry.lp import maximize
from polyjax._geometry.polytope import half_widths
from polyjax._sets.frame import Frame
from polyjax._tolerances import LP_FEASIBLE, LP_GAP, SET_SLACK
from polyjax._types import Matrix
from polyjax._verify.cones import RowCone
from polyjax._verify.numbers import Exact, integers, reduced

_BITS = 52
_MAX_STRETCH = 1e6  # 1 / Ψ(x) in the linear programs; a proof that needs more is not found


def reach(frame: Frame) -> np.ndarray:
    """A little more than the set's half-widths, in the user's units."""
    return half_widths(frame.F) * frame.state_unit * (1 + SET_SLACK)


class Hints:
    """Answers the checker's questions, and records the answers for later checks."""

    def __init__(self, frame: Frame) -> None:
        self.record: list[Any] = []
        self._frame = frame
        self._converted: dict[tuple[int, ...], tuple[np.ndarray, int]] = {}

    def __call__(self, question: str, cone: RowCone, forms: Exact) -> list[Any]:
        self.record.append(reach(self._frame).tolist() if question == "reach" else self._proofs(question, cone, forms))
        return self.record[-1]

    def _floats(self, rows: Exact, remember: bool) -> tuple[Matrix, list[int]]:
        """Rows in scaled units, each divided by `2**exponent` so that it has size about one."""
        shifts = np.log2(np.r_[self._frame.state_unit, 1.0, 1.0]).astype(int).tolist()
        converted = []
        for row in map(tuple, rows.tolist()):
            if row not in self._converted:
                top = max((value.bit_length() + shift for value, shift in zip(row, shifts) if value), default=0)
                floats = [v / (1 << top - k) if top >= k else float(v << k - top) for v, k in zip(row, shifts)]
                self._converted[row] = np.array(floats), top
            converted.append(self._converted[row] if remember else self._converted.pop(row))
        return np.array([floats for floats, _ in converted]), [top for _, top in converted]

    def _proofs(self, question: str, cone: RowCone, forms: Exact) -> list[Any]:
        """Minimise each form at t = 1, and turn the multipliers into integers."""
        (rows, row_tops), (wanted, tops) = self._floats(cone.rows, True), self._floats(forms, False)
        n = rows.shape[1] - 2
        free, proofs = [*range(n), n + 1], [None] * len(forms)
        # On a cone that reaches the origin, a form that vanishes there can only follow from rows that do.
        at_origin = bool((cone.rows[:, -1] >= 0).all()) & (forms[:, -1] == 0)
        for homogeneous in set(at_origin.tolist()):
            asked = np.flatnonzero(at_origin == homogeneous)
            usable = np.flatnonzero(cone.rows[:, -1] == 0) if homogeneous else np.arange(len(rows))
            # The tilt leaves a positive rest in w, which rounding cannot then turn negative.
            tilt = np.eye(n + 1)[-1] * LP_FEASIBLE * (not homogeneous and not cone.radius)
            box = np.r_[np.full(n, 2.0), 2 / max(float(cone.radius), 1 / _MAX_STRETCH)]
            lower = np.r_[-box[:-1], 0.0]
            best = maximize(tilt - wanted[asked][:, free], -rows[usable][:, free], rows[usable, n], lower, box)
            margin = wanted[asked, n] - best.bound
            for k, room, basis, weights in zip(asked, margin, best.rows, best.multipliers):
                if room < -LP_GAP - tilt[-1] * box[-1]:
                    continue
                support, weights = usable[basis[weights > 0]].tolist(), weights[weights > 0]
                exponents = [tops[k] - row_tops[row] - _BITS for row in support]
                least = min([0, *exponents])
                multipliers = [round(w * 2.0**_BITS) << (e - least) for w, e in zip(weights.tolist(), exponents)]
                proof: Any = [1 << -least, support, multipliers]
                if (question == "sign" or room < LP_GAP) and not cone.follows(forms[k], *proof):
                    proof = _solved_exactly(cone, forms[k], support, free)
                proofs[k] = proof
        return proofs


def _solved_exactly(cone: RowCone, form: Exact, support: list[int], free: list[int]) -> list[Any] | None:
    """A form that touches zero leaves no room for rounding: solve for its multipliers in rationals."""
    for columns in (free, free[:-1]):
        system, pivots = reduced(np.vstack([cone.rows[support], form])[:, columns].T)
        if len(support) not in pivots:
            multipliers, scale = integers(system[: len(pivots), -1])
            proof: list[Any] = [scale, [support[k] for k in pivots], multipliers.tolist()]
            if cone.follows(form, *proof):
                return proof
    return None
