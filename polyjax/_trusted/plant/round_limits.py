"""Limits on a norm, and polytopes of inputs, as limits that the polytopic kinds know.

A circle becomes a polygon inside it. With `input.enforce = "keep"`, the code clips the input to a box. Its other limits
become those of outputs with a direct term, which the set, the reference governor and the safety filter keep.
The last stage of the code keeps them too; see `polytopic/joint_limits.py`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..numbers import Rejected

Table = Mapping[str, Any]
MOST_ENTRIES = 2  # under a norm; a sphere would need some hundred faces
SHARE = 0.98  # of the radius, for the sides. The corners of a regular polygon with 16 are then at 0.9993 of it
_QUARTER = np.array([[1, 0], [0.92388, 0.382683], [0.707107, 0.707107], [0.382683, 0.92388]])
_HALF = np.vstack([_QUARTER, _QUARTER @ [[0, 1], [-1, 0]]])
NORMALS = np.vstack([_HALF, -_HALF]) + 0.0


def straightened(problem: Table) -> Table:
    """The tables with no `norm` and no "keep"."""
    tables = dict(problem)
    if "norm" in problem["state"]:
        G, g = _rows(problem["state"], ("G", "g"))
        tables["state"] = _without(problem["state"], ("lower", "upper", "norm")) | {"G": G.tolist(), "g": g.tolist()}
    if problem["input"]["enforce"] != "keep":
        if "norm" in problem["input"]:
            raise Rejected("nothing keeps the norm of the input")
        return tables
    (lower, upper), rows, bounds = split_limits(problem["input"])
    box = {"lower": lower.tolist(), "upper": upper.tolist(), "enforce": "clip"}
    tables["input"] = _without(problem["input"], ("D", "c", "norm")) | box
    if count := len(rows):
        state = tables["state"]
        n = len(state["G"][0] if "G" in state else state["lower"])
        more = {"C": [[0.0] * n] * count, "D": rows.tolist()}
        more |= {"lower": [-math.inf] * count, "upper": bounds.tolist()}
        tables["output"] = {key: [*problem.get("output", {}).get(key, ()), *part] for key, part in more.items()}
    return tables


def split_limits(given: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the inputs: the box that the code clips to, and the rows and bounds of the other limits."""
    rows, bounds = _rows(given, ("D", "c"))
    own = (np.count_nonzero(rows, axis=1) == 1) & (np.abs(rows).max(1) == 1)
    lower = -np.where(rows[own] < 0, bounds[own, None], np.inf).min(0, initial=np.inf) + 0.0
    upper = np.where(rows[own] > 0, bounds[own, None], np.inf).min(0, initial=np.inf)
    return np.array([lower, upper]), rows[~own], bounds[~own]


def _rows(table: Table, names: tuple[str, str]) -> tuple[np.ndarray, np.ndarray]:
    """`rows @ v <= bounds`, without open sides."""
    if names[0] in table:
        if table.keys() & {"lower", "upper"}:
            raise Rejected("limits are given in two forms")
        bounds = np.array(table[names[1]], float).reshape(-1)
        rows = np.array(table[names[0]], float).reshape(len(bounds), -1)
    else:
        lower, upper = np.array([table["lower"], table["upper"]], float)
        rows = np.vstack([np.eye(len(lower)), -np.eye(len(lower))]) + 0.0
        bounds = np.r_[upper, -lower]
    if "norm" in table:
        radius = float(table["norm"])
        if rows.shape[1] > MOST_ENTRIES or not 1e-300 < radius < math.inf:
            raise Rejected("a limit on a norm is malformed")
        normals, side = (NORMALS, SHARE * radius) if rows.shape[1] == 2 else (np.array([[1.0], [-1.0]]), radius)
        rows = np.vstack([rows, normals])
        bounds = np.r_[bounds, np.full(len(normals), side)]
    return rows[bounds != math.inf], bounds[bounds != math.inf]


def _without(table: Table, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}
