"""Matrices that are affine in some unknowns, and semidefinite programs on them for Clarabel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from polyjax._deadline import Deadline
from polyjax._types import Matrix, Stack, Vector


@dataclass(frozen=True, eq=False)
class Affine:
    """`terms[0]`, plus the k-th unknown times `terms[k]`. A product with a matrix broadcasts as NumPy's does."""

    terms: Stack

    __array_ufunc__ = None  # so that `array @ affine` comes here

    def __add__(self, other: Any) -> "Affine":
        first, second = _padded([self, other])
        return Affine(first + second)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Affine":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "Affine":
        return self * -1.0 + other

    def __mul__(self, factor: Any) -> "Affine":
        return Affine(self.terms * factor)

    __rmul__ = __mul__

    def __matmul__(self, matrix: Matrix) -> "Affine":
        return Affine(self.terms @ matrix)

    def __rmatmul__(self, matrix: Matrix) -> "Affine":
        return Affine(matrix @ self.terms)

    def __getitem__(self, places: tuple[Any, Any]) -> "Affine":
        return Affine(self.terms[:, places[0], places[1]])

    @property
    def T(self) -> "Affine":
        return Affine(self.terms.swapaxes(1, 2))

    def sum(self) -> "Affine":
        return Affine(self.terms.sum((1, 2), keepdims=True))

    def at(self, unknowns: Vector) -> Matrix:
        return np.tensordot(np.r_[1.0, unknowns][: len(self.terms)], self.terms, 1)


def _padded(parts: Sequence[Any]) -> list[Stack]:
    stacks = [part.terms if isinstance(part, Affine) else np.atleast_2d(part)[None] for part in parts]
    count = max(map(len, stacks))
    return [np.concatenate([own, np.zeros((count - len(own), *own.shape[1:]))]) for own in stacks]


def block(rows: Sequence[Sequence[Any]]) -> Affine:
    parts = iter(_padded([part for row in rows for part in row]))
    return Affine(np.block([[next(parts) for _ in row] for row in rows]))


def diagonal(first: Any, second: Any) -> Affine:
    """Of two square blocks."""
    a, b = _padded([first, second])
    between = np.zeros((len(a), a.shape[1], b.shape[1]))
    return Affine(np.block([[a, between], [between.swapaxes(1, 2), b]]))


class Program:
    def __init__(self) -> None:
        self._count = 0
        self._rows: list[Any] = []
        self._cones: list[tuple[str, int]] = []

    def unknown(self, rows: int, columns: int = 1) -> Affine:
        size = rows * columns
        self._count += size
        return Affine(np.eye(self._count + 1, size, size - self._count - 1).reshape(self._count + 1, rows, columns))

    def symmetric(self, size: int) -> Affine:
        places = np.zeros((size, size), int)
        places[np.tril_indices(size)] = np.arange(size * (size + 1) // 2)
        return Affine(self.unknown(size * (size + 1) // 2).terms[:, np.maximum(places, places.T), 0])

    def not_negative(self, v: Affine) -> None:
        self._add("NonnegativeConeT", v.terms[0].size, v.terms.reshape(len(v.terms), -1))

    def semidefinite(self, M: Affine) -> None:
        rows, columns = np.tril_indices(M.terms.shape[1])
        self._add(
            "PSDTriangleConeT", M.terms.shape[1], M.terms[:, rows, columns] * np.where(rows == columns, 1, 2**0.5)
        )

    def log_determinant(self, Q: Affine) -> Affine:
        """An unknown that is at most that."""
        size = Q.terms.shape[1]
        L = self.symmetric(size) * np.tri(size)
        logs = self.unknown(size)
        self.semidefinite(block([[Q, L], [L.T, L * np.eye(size)]]))
        for k in range(size):
            self._add("ExponentialConeT", 0, block([[logs[[k], :], 1.0, L[[k], k : k + 1]]]).terms[:, 0])
        return logs.sum()

    def minimised(self, cost: Affine, deadline: Deadline, squares: Vector | None = None) -> Vector | None:
        """The unknowns, or None if the solver has found none that nearly keep the constraints.

        `squares` weigh the squares of the first unknowns, which are added to the cost.
        """
        import clarabel

        for rows in self._rows:
            rows.resize(rows.shape[0], self._count + 1)
        rows = sparse.vstack(self._rows, "csc")
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.time_limit = min(deadline.remaining, 1e9)
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-3
        cones = [getattr(clarabel, name)(*[size] * (size > 0)) for name, size in self._cones]
        costs = np.pad(cost.terms[1:, 0, 0], (0, self._count + 1 - len(cost.terms)))
        weights = np.zeros(0) if squares is None else 2 * squares
        P = sparse.diags(np.pad(weights, (0, self._count - len(weights))), format="csc")
        answer = clarabel.DefaultSolver(P, costs, -rows[:, 1:], rows[:, 0].toarray()[:, 0], cones, settings).solve()
        deadline.check()
        usable = "Infeasible" not in str(answer.status) and answer.r_prim < 1e-5 and np.isfinite(answer.x).all()
        return np.array(answer.x) if usable else None

    def _add(self, cone: str, size: int, terms: Matrix) -> None:
        if terms.size:
            self._rows.append(sparse.csr_matrix(terms.T))
            self._cones.append((cone, size))
