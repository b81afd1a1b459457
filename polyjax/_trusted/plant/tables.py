"""The plant of a certificate as exact numbers, in deviations from its operating point.

The law's argument z is x, then the previous input if that is remembered, then the set point v that the governor
applies, which stands still. The law's value w is the input, or under a rate limit the change of the input.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..numbers import Exact, Rejected, exact, identity, rounded_up
from . import transfer
from .equations import embedding
from .round_limits import straightened
from .sampling import Continuous

Side = Fraction | None  # None is an open side
Table = Mapping[str, Any]
_LABELS = {"lower", "upper", "names", "units"}
_OF_TIME = {"sampling_time", "time_unit", "time", "discretization"}
_KEYS = {
    "system": _OF_TIME | {"A", "B", "parameters", *embedding.KEYS, transfer.KEY},
    "state": _LABELS | {"G", "g", "norm", "operating_point"},
    "input": _LABELS | {"D", "c", "norm", "operating_point", "enforce", "rate"},
    "disturbance": {"E", "lower", "upper"},
    "output": _LABELS | {"C", "D"},
    "noise": {"lower", "upper"},
    "start": {"lower", "upper", "points"},
    "cost": {"Q", "R", "change"},
    "tracking": _LABELS | {"C"},
}
_OPTIONS = {"name", "set", "controller", "network", "training", "certificate", "certifier", "export", "shield"}
_OPTIONS |= {"response"}  # an aim of the design, and no claim


class Plant(NamedTuple):
    """`z+ = A_i z + B_i w + E_i d`, give or take `gap @ |(z, w, d)|`, with `least <= d <= most`.

    Limits are rows that must give at most zero: `state` on (z, 1), `input` on (w, 1) and `joint` on (z, w, 1).
    """

    A: Exact
    B: Exact
    E: Exact
    least: Exact
    most: Exact
    gap: Exact
    state: Exact
    input: Exact
    joint: Exact
    noise: Exact  # the law sees z to within this
    enforce: str
    box: tuple[list[Side], list[Side]] | None  # the limits on w, if they are a box
    memory: str  # "none"; "previous" if z holds the previous input; "change" if w is also the change from it
    origin: Exact  # what the code subtracts to get z
    input_origin: Exact
    set_points: Exact  # rows on (z, 1) that confine v to its range
    miss: Exact  # rows on z for C x − v
    clip: tuple[list[Side], list[Side]] | None  # the absolute limits on u, if they are a box that is clipped to


def read_plant(problem: Table, splits: Sequence[int] = ()) -> Plant:
    """That the vertex models hold any equations is for the rule `embedding` to prove."""
    for name, table in problem.items():
        if name not in _OPTIONS and not (name in _KEYS and set(table) <= _KEYS[name]):
            raise Rejected(f"the table {name} has keys that this checker does not know")
    problem = straightened(embedding.polytopic(problem))
    given = problem["input"]
    enforce = problem["input"]["enforce"]
    models, n, m = np.shape(problem["system"]["B"])
    disturbance = problem.get("disturbance", {"E": np.zeros((models, n, 0)), "lower": [], "upper": []})
    E, least, most = (exact(disturbance[key]) for key in ("E", "lower", "upper"))
    steps, gap = _steps(problem["system"], E, splits)
    if steps.shape[1:] != (n, n + m + len(least)) or E.shape[2:] != least.shape or least.shape != most.shape:
        raise Rejected("the plant is malformed")
    if (least > most).any():
        raise Rejected("the disturbance's range is empty")
    x0, u0 = (exact(problem[key].get("operating_point", [0] * k)).reshape(k) for key, k in (("state", n), ("input", m)))
    state = _shifted(_limits(problem["state"], "G", "g", n), x0)
    limits = _shifted(_limits(given, "D", "c", m), u0)
    memory = "change" if "rate" in given else "previous" if "change" in problem.get("cost", {}) else "none"
    clipped = enforce in ("clip", "project") and "D" not in given
    if enforce not in ("clip", "project", "prove", "augment") or (limits[:, -1] > 0).any():
        raise Rejected("the input limits are malformed")
    if (memory != "none" or "tracking" in problem) and not clipped:
        raise Rejected("a law with memory needs a clip")
    if u0.any() and enforce in ("clip", "project") and not clipped:
        raise Rejected("a projection cannot have an operating point")

    # x, the previous input, v, w, d and 1, each as rows on (z, w, d, 1).
    tracked = exact(problem["tracking"]["C"]).reshape(-1, n) if "tracking" in problem else np.zeros((0, n), object)
    kept = m * (memory != "none" or enforce == "augment")
    size = n + kept + len(tracked)
    lengths = [n, kept, len(tracked), m, len(least)]
    x, previous, v, w, d, one = np.split(identity(sum(lengths) + 1), np.cumsum(lengths))
    u = previous + w if memory == "change" else w
    argument = np.vstack([x, u, d])
    rest = np.vstack([u[:kept], v])
    following = np.concatenate([steps @ argument, np.array([rest] * len(steps)).reshape(len(steps), *rest.shape)], 1)
    rows = [state @ np.vstack([x, one])]
    if memory == "change" or enforce == "augment":  # the next state holds the input, and so its limits
        rows.append(limits @ np.vstack([previous, one]))
    if "output" in problem:
        output = problem["output"]
        sides = _limits(output, "", "", len(output["C"]))
        combined = np.column_stack([sides[:, :-1] @ np.hstack([exact(output["C"]), exact(output["D"])]), sides[:, -1]])
        rows.append(_shifted(combined, np.r_[x0, u0]) @ np.vstack([x, u, one]))
    bounded = np.vstack(rows)
    direct = (bounded[:, size:-1] != 0).any(1)
    on_state = [*range(size), -1]
    on_both = [*range(size + m), -1]
    if memory == "change":
        rate = np.array(given["rate"], float).reshape(m)
        limits = _limits({"lower": -rate, "upper": rate}, "", "", m)
        if not (rate > 0).all():
            raise Rejected("the input limits are malformed")
    set_points = np.zeros((0, size + 1), object)
    if len(tracked):
        sides = _limits(problem["tracking"], "", "", len(tracked))
        set_points = (_shifted(sides, tracked @ x0) @ np.vstack([v, one]))[:, on_state]
    noise = (
        np.abs(exact([problem["noise"][key] for key in ("lower", "upper")])).max(0) if "noise" in problem else 0 * x0
    )
    A, B, E = np.split(following[..., :-1], [size, size + m], axis=2)
    return Plant(
        A,
        B,
        E,
        least,
        most,
        np.vstack([gap @ argument, 0 * rest])[:, :-1],
        bounded[~direct][:, on_state],
        limits,
        bounded[direct][:, on_both],
        noise.reshape(n) @ x[:, :size],
        enforce,
        _sides(limits) if clipped else None,
        memory,
        np.r_[x0, u0[:kept], tracked @ x0],
        u0,
        set_points,
        (tracked @ x - v)[:, :size],
        _sides(_limits(given, "D", "c", m)) if clipped else None,
    )


def shape_of(problem: Table) -> tuple[int, ...]:
    """How many models, states and inputs the plant has."""
    if "embedding" not in (system := problem["system"]):
        return np.shape(system["B"])
    return embedding.model_count(system["embedding"]), len(problem["state"]["names"]), len(problem["input"]["names"])


def _steps(system: Table, E: Exact, splits: Sequence[int]) -> tuple[Exact, Exact]:
    if system.keys() & {"time", "discretization", "parameters"}:
        return Continuous(system, E).enclosure(splits)
    steps = transfer.matrices(system, E)
    if transfer.KEY in system:
        floats = exact(steps.astype(float))
        return floats, rounded_up(np.abs(steps - floats).max(0))
    return steps, exact(system["gap"]) if "gap" in system else np.zeros(steps.shape[1:], object)  # from equations


def _limits(table: Table, rows: str, bounds: str, size: int) -> Exact:
    if rows in table:
        if table.keys() & {"lower", "upper"}:
            raise Rejected("limits are given in two forms")
        return np.column_stack([exact(table[rows]).reshape(len(table[bounds]), size), -exact(table[bounds])])
    sides = (np.array([table["upper"], table["lower"]], float).reshape(2, size) * [[1], [-1]]).ravel()
    closed = sides != math.inf
    return np.column_stack([np.vstack([identity(size), -identity(size)])[closed], -exact(sides[closed])])


def _shifted(limits: Exact, origin: Exact) -> Exact:
    return np.column_stack([limits[:, :-1], limits @ np.r_[origin, 1]])


def _sides(box: Exact) -> tuple[list[Side], list[Side]]:
    lower, upper = (
        [next((-sign * row[-1] for row in box if row[k] == sign), None) for k in range(box.shape[1] - 1)]
        for sign in (-1, 1)
    )
    return lower, upper
