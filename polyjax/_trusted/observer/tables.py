"""The two problems in a certificate with an observer, and the numbers that the observer's code holds."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..formats import format_of
from ..numbers import Exact, Rejected, exact, identity, product
from ..plant.round_limits import straightened
from ..plant.tables import Table
from ..polytopic.constants import FAR, nearest
from ..polytopic.rounding import TYPES, inward, precision

_MAX_DELAY = 1000


class Compensator(NamedTuple):
    """With the estimate s, the *queue* of past corrections (the oldest first), and the readings less the nominal:

    innovation = readings − expected @ s
    correction = gain @ (s, queue, innovation)
    next s     = update @ (s, the correction that acts now, innovation)
    """

    expected: np.ndarray
    gain: np.ndarray
    update: np.ndarray


class Readings(NamedTuple):
    """The law reads `C x` to within `noise`, and then the entries `measured` of the disturbance."""

    C: Exact
    noise: Exact
    measured: list[int]


class ObserverConstants(NamedTuple):
    """All are numbers of the code's type. Nominal states and inputs are deviations from their operating point."""

    compensator: Compensator
    origin: np.ndarray  # of the readings
    sight: np.ndarray  # from the nominal state to its readings
    step: np.ndarray  # from its state and input to its next state
    first: np.ndarray  # from (readings, 1) to its first state
    coast: np.ndarray  # from (its first state, 1) to its readings during the delay, and then to its state
    first_box: np.ndarray | None  # with a delay, the first state must lie between these two rows
    first_readings: np.ndarray  # and readings outside these two rows contradict what is assumed of the start
    resting: np.ndarray  # the true input's operating point and its limits, absolute
    lower: np.ndarray
    upper: np.ndarray
    rate: np.ndarray | None
    delay: int
    kept: int  # corrections in the queue

    @property
    def memory(self) -> dict[str, int]:
        n, m = len(self.step), len(self.lower)
        parts = {
            "nominal": n,
            "estimate": len(self.compensator.update),
            "queue": self.kept * m,
            "awaited": self.delay * len(self.sight),
            "sent": m * (self.rate is not None),
        }
        return {name: size for name, size in parts.items() if size}


def nominal_certificate(certificate: Table) -> Table:
    """The certificate as one about the nominal system. Without an observer, that is the certificate itself."""
    if not (observer := certificate.get("observer")):
        return certificate
    options = {name: table for name, table in certificate["problem"].items() if name in ("export", "shield")}
    tracking = certificate.get("tracking") and {**certificate["tracking"], "offset": observer.get("offset")}
    problem = {**observer["nominal"], **options}
    return {**_without(certificate, ("observer", "sampling")), "problem": problem, "tracking": tracking}


def true_problem(problem: Table) -> Table:
    """The tables without the keys that the observer stands for."""
    tables = _without(problem, ("sensor", "noise"))
    for name, key in (("system", "delay"), ("disturbance", "measured"), ("tracking", "offset_free")):
        if name in tables:
            tables[name] = _without(tables[name], (key,))
    return tables


def steep_problem(problem: Table, observer: Table) -> Table:
    """The true problem with the observer's own models for the derivatives of equations, if it has any."""
    if not (embedding := observer.get("derivatives")):
        return true_problem(problem)
    if embedding["box"] != problem["system"]["embedding"]["box"]:
        raise Rejected("the models for the derivatives are for another box")
    return true_problem({**problem, "system": {**problem["system"], "embedding": embedding}})


def _without(table: Table, keys: Iterable[str]) -> dict[str, Table]:
    return {key: value for key, value in table.items() if key not in keys}


def operating_point(problem: Table, n: int, m: int) -> Exact:
    """Of the state and then the input."""
    sizes = {"state": n, "input": m}
    return np.concatenate(
        [exact(problem[name].get("operating_point", [0] * k)).reshape(k) for name, k in sizes.items()]
    )


def start_box(problem: Table, resting: Exact) -> Exact:
    """Two rows between which every start lies. Without [start], the plant starts at rest."""
    start = problem.get("start", {"points": None})
    if start.keys() not in ({"points"}, {"lower", "upper"}):
        raise Rejected("the starts do not fit the plant")
    given = start["points"] if "points" in start else [start["lower"], start["upper"]]
    points = resting[None] if given is None else exact(given).reshape(-1, len(resting))
    return np.array([points.min(0), points.max(0)])


def nominal_step(observer: Table) -> Exact:
    """[A B] of the nominal system."""
    system = observer["nominal"]["system"]
    (A,), (B,) = exact(system["A"]), exact(system["B"])
    if not set(system) <= {"A", "B", "sampling_time"} or A.shape != (len(B), len(B)):
        raise Rejected("the nominal plant is malformed")
    return np.hstack([A, B])


def read_readings(problem: Table, n: int) -> Readings:
    flags = problem.get("disturbance", {}).get("measured", [])
    if not all(type(flag) is bool for flag in flags) or len(flags) > len(
        problem.get("disturbance", {}).get("lower", ())
    ):
        raise Rejected("disturbance.measured is malformed")
    measured = [k for k, flag in enumerate(flags) if flag]
    if "sensor" not in problem:
        box = problem.get("noise", {"lower": [0] * n, "upper": [0] * n})
        return Readings(identity(n), np.abs(exact([box["lower"], box["upper"]])).max(0).reshape(n), measured)
    sensor = problem["sensor"]
    if "noise" in problem or not set(sensor) <= {"C", "noise", "gain", "names", "units"}:
        raise Rejected("the table sensor has keys that this checker does not know")
    C = exact(sensor["C"]).reshape(-1, n)
    return Readings(C, np.abs(exact(sensor["noise"])).reshape(len(C)), measured)


def read_delay(problem: Table) -> tuple[int, int]:
    """The delay, and how many corrections the code keeps."""
    delay = problem["system"].get("delay", 0)
    if type(delay) is not int or not 0 <= delay <= _MAX_DELAY:
        raise Rejected("system.delay is malformed")
    return delay, max(delay, int("rate" in problem["input"] or "change" in problem.get("cost", {})))


def coasting(step: Exact, rest: Exact, delay: int, dtype: str) -> Exact:
    """Maps from (the first nominal state, 1) to its state after 0, 1, ... `delay` steps with the input `rest`.

    Each is the one before after a step, rounded to the type.
    """
    n = len(step)
    maps, held = [identity(n + 1)[:n]], np.outer(rest, identity(n + 1)[-1])
    for _ in range(delay):
        maps.append(exact(nearest(product(step, np.vstack([maps[-1], held])), dtype)))
    return np.array(maps)


def input_limits(problem: Table, m: int, dtype: str) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The true input's box, rounded inward, and a change so far inside the rate limit that adding it keeps that."""
    given, (unit, tiny) = straightened(problem)["input"], precision(dtype)
    if "D" in given or given["enforce"] not in ("clip", "project"):
        raise Rejected("a law with an observer needs a clip")
    sides = np.array([given["lower"], given["upper"]], float).reshape(2, m)
    lower, upper = inward(sides[0].astype(object), dtype, 1), inward(sides[1].astype(object), dtype, -1)
    if "rate" not in given:
        return lower, upper, None
    rate = np.array(given["rate"], float).reshape(m).astype(object)
    for k in np.flatnonzero(rate != math.inf):
        rate[k] = Fraction(rate[k]) * (1 - 2 * unit) - 2 * unit * np.abs(exact(sides[:, k])).max() - 2 * tiny
    return lower, upper, inward(rate, dtype, -1)


def first_readings(certificate: Table, origin: Exact, dtype: str) -> np.ndarray:
    """Bounds on each reading less that of `origin`, as the code computes it, for the starts that are assumed.

    They are infinite for a reading that has a state of which nothing is assumed. No claim rests on them.
    """
    problem, n = certificate["problem"], len(origin)
    (C, noise, _), (unit, tiny) = read_readings(problem, n), precision(dtype)
    bounds = np.outer([-np.inf, np.inf], np.ones(len(C)))
    if not format_of(certificate).tests_first_readings:
        return bounds
    at_rest = "transfer_functions" in problem["system"]
    free = ~np.isin(np.arange(n), range(n) if at_rest else certificate["observer"]["assumed"])
    box = start_box(problem, exact(problem["state"].get("operating_point", [0] * n)))
    sizes = np.abs(C) @ (np.abs(box).max(0) + np.abs(origin)) + noise
    spread = noise + 4 * unit * sizes + 4 * tiny
    ends = C * (box - origin)[:, None]
    lower, upper = inward(ends.min(0).sum(1) - spread, dtype, -1), inward(ends.max(0).sum(1) + spread, dtype, 1)
    return np.where((C[:, free] != 0).any(1), bounds, np.array([lower, upper]))


def observer_constants(certificate: Table, dtype: str) -> ObserverConstants:
    """For code in this type. What the tube's bounds rest on is rounded to the observer's own, which may be narrower."""
    problem, observer = certificate["problem"], certificate["observer"]
    step, own = nominal_step(observer), observer["dtype"]
    n, m = len(step), step.shape[1] - len(step)
    (C, _, measured), (delay, kept) = read_readings(problem, n), read_delay(problem)
    origin, count = operating_point(observer["nominal"], n, m), len(C) + len(measured)
    size = len(observer["update"])
    shapes = {"expected": (count, size), "gain": (m, size + kept * m + count), "update": (size, size + m + count)}
    compensator = Compensator(*(np.array(observer[name], float).reshape(shape) for name, shape in shapes.items()))
    first = np.array(observer["first"], float).reshape(n, len(C) + 1)
    first_box = np.array(observer["first_box"], float).reshape(2, n) if delay else None
    maps = coasting(step, (operating_point(problem, n, m) - origin)[n:], delay, own)
    coast = np.vstack([*(nearest(product(C, part), own) for part in maps[:-1]), maps[-1].astype(float)])
    sight, limits = nearest(C, dtype), input_limits(problem, m, own)
    for table in (*compensator, first, step.astype(float), *([first_box] if first_box is not None else [])):
        if not np.array_equal(nearest(table, own), table):
            raise Rejected(f"the observer's numbers are not {own} numbers")
    for table in (*compensator, first, step.astype(float), coast, sight):
        # Everything in the memory is clipped to FAR, and passes through at most two tables before it is clipped again.
        if not 2 * table.shape[1] * np.abs(table).max() <= math.sqrt(2.0 ** TYPES[own][1] / FAR[own]):
            raise Rejected(f"the observer can overflow in {own}")
    return ObserverConstants(
        compensator,
        np.r_[nearest(C @ origin[:n], dtype), np.zeros(len(measured))],
        sight,
        step.astype(float),
        first,
        coast,
        first_box,
        first_readings(certificate, origin[:n], dtype),
        np.clip(nearest(operating_point(problem, n, m)[n:], dtype), *limits[:2]),
        *limits,
        delay,
        kept,
    )
