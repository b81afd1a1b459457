"""Which sides of the states and inputs the user has limited, and which are open."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from polyjax._trusted.numbers import Exact, exact
from polyjax._trusted.plant.tables import Table

_ROWS = {"state": ("G", "g"), "input": ("D", "c")}
_OUT_OF_REACH = 100  # times the size of the set: such a limit is written for "none"


def size_of(problem: Table, signal: str) -> int:
    """How many entries the state or the input has."""
    table = problem[signal]
    return len(table["lower"] if "lower" in table else table[_ROWS[signal][0]][0])


def own_sides(problem: Table, signal: str) -> np.ndarray:
    """The lower and the upper limit that each entry has by itself. Rows that join several entries are left out."""
    rows, bounds = _rows(problem, signal)
    sides = np.outer([-np.inf, np.inf], np.ones(rows.shape[1]))
    for row, bound in zip(rows, bounds):
        if len(entries := np.flatnonzero(row)) == 1:
            k = entries[0]
            if row[k] > 0:
                sides[1, k] = min(sides[1, k], bound / row[k])
            else:
                sides[0, k] = max(sides[0, k], bound / row[k])
    return sides + 0.0


def has_joint_limits(problem: Table, signal: str) -> bool:
    return "norm" in problem[signal] or bool((np.count_nonzero(_rows(problem, signal)[0], axis=1) > 1).any())


def open_sides(problem: Table, reach: Sequence[float] | None) -> list[tuple[int, int]]:
    """Each state and sign for which the limits on states and outputs allow any value.

    The set is within `reach` of the operating point. If that is known, a limit that is far beyond that counts as none.
    """
    size = size_of(problem, "state")
    rows, bounds = _rows(problem, "state")
    if output := problem.get("output"):
        sides, limits = _box(output, len(output["C"]))
        rows = np.vstack([rows, sides @ np.array(output["C"])])
        bounds = np.r_[bounds, limits]
    if reach is not None:
        room = bounds - rows @ problem["state"].get("operating_point", [0] * size)
        rows = rows[room < _OUT_OF_REACH * (np.abs(rows) @ reach[:size])]
    axes = np.eye(size, dtype=int)
    return [(k, sign) for k in range(size) for sign in (-1, 1) if not _in_cone(sign * axes[k], exact(rows))]


def _rows(problem: Table, signal: str) -> tuple[np.ndarray, np.ndarray]:
    table = problem[signal]
    size = size_of(problem, signal)
    rows, bounds = _ROWS[signal]
    own = (np.reshape(table[rows], (-1, size)), table[bounds]) if rows in table else _box(table, size)
    around = _box({"lower": -table["norm"], "upper": table["norm"]} if "norm" in table else {}, size)
    return np.vstack([own[0], around[0]]), np.r_[own[1], around[1]]


def _box(table: Table, size: int) -> tuple[np.ndarray, np.ndarray]:
    upper = np.broadcast_to(np.array(table.get("upper", "inf"), float), size)
    lower = np.broadcast_to(np.array(table.get("lower", "-inf"), float), size)
    bounds = np.r_[upper, -lower]
    closed = np.isfinite(bounds)
    return np.vstack([np.eye(size), -np.eye(size)])[closed], bounds[closed]


def _in_cone(direction: np.ndarray, rows: Exact) -> bool:
    """Whether it is a sum of the rows with weights >= 0, so that they bound it (Farkas).

    This is the first phase of the simplex method, with Bland's rule.
    """
    signs = np.where(direction < 0, -1, 1)
    table = np.column_stack([rows.T, exact(direction)]) * signs[:, None].astype(object)
    basis = list(range(len(rows), len(rows) + len(table)))  # the artificial variables come last
    while True:
        left = sum((row for row, k in zip(table, basis) if k >= len(rows)), np.full(len(rows) + 1, Fraction(0)))
        entering = next((k for k in range(len(rows)) if left[k] > 0), None)
        if not left[-1] or entering is None:
            return not left[-1]
        ratios = [(row[-1] / row[entering], basis[k], k) for k, row in enumerate(table) if row[entering] > 0]
        leaving = min(ratios)[2]
        pivot = table[leaving] / table[leaving, entering]
        table = table - np.outer(table[:, entering], pivot)
        table[leaving] = pivot
        basis[leaving] = entering
