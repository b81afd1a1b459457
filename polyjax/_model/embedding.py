"""Fitting few vertex models to the slopes of a plant's equations on a box. The checker proves the fit."""

import json
import math
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from polyjax._deadline import NEVER, Deadline
from polyjax._errors import InputError, UndecidedError
from polyjax._geometry.spectrum import spectral_radius
from polyjax._model.highest import highest
from polyjax._model.polygons import polygons_around
from polyjax._model.sampling import room_of, sizes_of
from polyjax._problem.formulas import sampled
from polyjax._problem.limits import box_table
from polyjax._problem.signals import read_input, read_state
from polyjax._problem.spec import Spec
from polyjax._problem.system import read_system
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.equations import embedding as checker
from polyjax._trusted.plant.equations.halving import require_defined, trees_for
from polyjax._trusted.plant.equations.terms import Polynomial, combined
from polyjax._types import Matrix, Table, Vector

MAX_DIRECTIONS = 5  # each one doubles the vertex models
_SHARE = 0.1  # of the room between λ and 1: an entry that varies less goes into the gap
_EXPLAINED = 0.6  # an entry moves with the directions so far if that leaves at most this share of its range
_SLACK = 2e-3  # of each term's range, which the checker's intervals may overestimate
_FEW_SPLITS = 200
_LOOSE = 0.02  # of a range: what is accepted on each side where few splits do not reach that
_SAMPLES = 4000
_MARGIN_ROUNDS = 8
_SPARE_MARGIN = 1.05
_PART = 0.2  # of the time constant of the fastest motion: the longest part of a sample
_UNBOUNDED = "the slopes of system.equations could not be bounded on the box"


def polytopic(spec: Spec) -> Spec:
    """A problem whose equations have an embedding, as one with vertex models and the box among its limits."""
    if spec.system.equations is None:
        return spec
    assert "embedding" in spec.system.equations, "with_box chooses one"
    tables = checker.polytopic(written := spec.model_tables(), _models(_key(written)))
    system = dict(tables["system"])
    gap, (n, m) = np.array(system.pop("gap")), spec.system.B.shape[1:]
    return replace(
        spec,
        system=replace(read_system(system, tables.get("disturbance")), gap=gap),
        state=read_state(tables["state"], n),
        input=read_input(tables["input"], m)[0],
    )


def splits_of(tables: Table) -> list[str]:
    """The witnesses for an embedding's bounds. A run checks several laws on one embedding."""
    return _splits(_key(tables))


def _key(tables: Table) -> str:
    return json.dumps({name: tables[name] for name in ("system", "state", "input", "disturbance") if name in tables})


@lru_cache(4)
def _splits(key: str) -> list[str]:
    return trees_for(json.loads(key))


@lru_cache(4)
def _models(key: str) -> checker.Models:
    return checker.models_of(json.loads(key))


def linearised(spec: Spec) -> Spec:
    """With the Jacobian at the operating point in the place of the equations. It proves nothing about them."""
    n, m = spec.system.B.shape[1:]
    gap = np.zeros((n, n + m + spec.system.E.shape[2]))  # only models that stand for equations have one
    return replace(spec, system=replace(spec.system, equations=None, gap=gap))


def require_proved(spec: Spec) -> None:
    """An embedding that comes with the problem, as from a result's tables, may be that of other equations."""
    if spec.system.equations is None:
        return
    try:
        checker.prove(tables := spec.model_tables(), splits_of(tables))
    except (Rejected, ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = error if isinstance(error, Rejected) else "it is malformed"
        raise InputError(f"system.embedding: does not fit this problem, since {cause}; leave it out") from None


def only_the_box_excludes(tables: Table, key: str, point: Vector) -> bool:
    """Whether this "state" or "input" keeps its limits as they were written, but is not inside the equations' box."""
    if "equations" not in tables["system"]:
        return False
    size, box = len(point), tables["system"]["embedding"]["box"]
    limits = (read_state(tables[key], size) if key == "state" else read_input(tables[key], size)[0]).limits
    sides = np.array([box["lower"], box["upper"]], float)
    lower, upper = sides[:, :size] if key == "state" else sides[:, -size:]
    return bool((limits.rows @ point <= limits.bounds).all() and ((point <= lower) | (point >= upper)).any())


def embedded_on(spec: Spec, box: Matrix, form: str, *, prove: bool = True, deadline: Deadline = NEVER) -> Spec:
    """The problem with an embedding on this box. Without `prove`, its bounds come from samples, for a search."""
    assert spec.system.equations
    tables = spec.model_tables()
    margin = np.zeros(box.shape[1])
    try:
        for _ in range(_MARGIN_ROUNDS):
            deadline.check()
            equations = checker.Equations(tables)
            embedding, curved = _fitted(spec, equations, box, margin, form)
            moving = [k for k in curved if k < equations.states and spec.system.discretization == "zoh"]
            if prove and margin[moving].all():  # a first round only finds the margin
                embedding = _bounded(tables, embedding, box, margin, deadline)
            found = replace(
                spec, system=replace(spec.system, equations={**spec.system.equations, "embedding": embedding})
            )
            if spec.system.discretization != "zoh":
                return found
            drifts = _models(_key(found.model_tables())).beyond
            if all(drifts[k] < margin[k] for k in moving):
                return found
            margin[moving] = [_SPARE_MARGIN * float(drifts[k]) + 1e-9 * (box[1, k] - box[0, k]) for k in moving]
    except (Rejected, OverflowError) as error:
        cause = error if isinstance(error, Rejected) else "a bound on them overflows"
        raise UndecidedError(f"{_UNBOUNDED}: {cause}{_widened_by(spec, box, margin, '; ')}") from None
    raise UndecidedError(f"the state moves too far within a sample{_widened_by(spec, box, margin, ': ')}")


def _widened_by(spec: Spec, box: Matrix, margin: Vector, separator: str) -> str:
    """The linear models must also hold wherever the state can get between two samples."""
    if not margin.any():
        return ""
    k = int((margin / np.maximum(box[1] - box[0], 1e-300)).argmax())
    return (
        f"{separator}the bound on how far {spec.state.labels.name(k)} moves within a sample is {margin[k]:.3g}, "
        f"beyond its range from {box[0, k]:.6g} to {box[1, k]:.6g}"
    )


def _steep(equations: checker.Equations, values: Matrix, points: Matrix, varied: list[int]) -> Rejected:
    """`values` has a row for each entry of M and then of f(c), which is one or more where a term of it is too large."""
    entry, point = np.argwhere(values >= 1)[0]
    row, along = divmod(entry, equations.size)
    if row < equations.states:
        what = f"that of equation {row + 1} along {equations.names[along]}"
    else:
        what = f"equation {entry - equations.states * equations.size + 1}"
    place = ", ".join(f"{equations.names[k]} = {points[point, k] + 0.0:.6g}" for k in varied)
    return Rejected(f"{what} is undefined or endless at {place or 'the operating point'}")


def _fitted(
    spec: Spec, equations: checker.Equations, box: Matrix, margin: Vector, form: str
) -> tuple[Table, list[int]]:
    """The embedding, and the states and inputs on whose range it depends."""
    origin, n = np.r_[spec.state.origin, spec.input.origin], equations.states
    M, resting = equations.slopes(origin.tolist(), form)
    curved = checker.curved(equations, M)
    sides = np.hstack([box + [-margin, margin], np.reshape(equations.ranges, (-1, 2)).T])
    centre = np.r_[origin, sides[:, len(origin) :].mean(0)]
    for k in curved:
        if not np.isfinite(sides[:, k]).all():
            raise Rejected(f"{equations.names[k]} has an open side")
    points = _points(sides, centre, [*curved, *range(len(origin), len(centre))])
    monomials = sorted({monomial for entry in (*M, *resting) for monomial, _ in entry})
    terms = sampled(equations.terms, [((monomial, Fraction(1)),) for monomial in monomials], points)
    entries = np.array([[float(dict(entry).get(monomial, 0)) for monomial in monomials] for entry in (*M, *resting)])
    if not (tame := np.abs(terms) < 1e100).all():
        raise _steep(equations, 1.0 * (entries != 0) @ ~tame, points, curved)
    slack, rounding = _SLACK * np.ptp(terms, axis=1), 1e-12 * np.abs(entries) @ np.abs(terms).max(1, initial=0)

    def ranges(coefficients: Matrix) -> tuple[Vector, Vector]:
        found, more = coefficients @ terms, np.abs(coefficients) @ slack
        return found.min(1) - more, found.max(1) + more

    slopes, effect = entries[: len(M)], _effects(spec, box - origin).ravel()
    weights, directions = np.zeros((2, 0, len(M)))
    width = np.ptp(ranges(slopes), axis=0)
    while len(weights) < MAX_DIRECTIONS and (width * effect).max() > 1:
        pivot = int((width * effect).argmax())
        weights = np.vstack([weights, np.eye(len(M))[pivot] - directions[:, pivot] @ weights])
        directions = np.vstack([directions, np.zeros(len(M))])
        theta = weights @ slopes
        tried = _regression(theta @ terms, slopes @ terms) * (width > 0)
        narrower = np.ptp(ranges(slopes - tried.T @ theta), axis=0) < _EXPLAINED * width
        narrower[pivot], directions[-1, pivot] = False, 1.0
        directions[:, narrower] = tried[:, narrower]
        width = np.ptp(ranges(slopes - directions.T @ theta), axis=0)
    lower, upper = ranges(np.vstack([weights @ slopes, slopes - directions.T @ weights @ slopes, entries[len(M) :]]))
    lower, upper = (side + sign * np.r_[np.zeros(len(weights)), rounding] for side, sign in ((lower, -1), (upper, 1)))
    embedding: dict[str, Any] = {
        "box": box_table(*box),
        "margin": margin.tolist(),
        "form": form,
        "weights": weights.reshape(-1, n, len(origin)).tolist(),
        "directions": directions.reshape(-1, n, len(origin)).tolist(),
    }
    embedding |= {"lower": lower.tolist(), "upper": upper.tolist()}
    if spec.refined:
        polygons = polygons_around(weights @ slopes @ terms, lower[: len(weights)], upper[: len(weights)])
        embedding |= {"polygons": polygons} if polygons else {}
        embedding |= {"parts": parts} if (parts := parts_of(spec)) > 1 else {}
    return embedding, curved


def parts_of(spec: Spec) -> int:
    """Into how many a sample is cut, for the bound on what happens within it."""
    system = spec.system
    if system.discretization != "zoh":
        return 1
    fastest = spectral_radius(np.abs(system.A[0])) * (system.sampling_time or 1.0)
    return int(np.clip(np.ceil(fastest / _PART), 1, checker.MAX_PARTS))


def _points(sides: Matrix, centre: Vector, varied: list[int]) -> Matrix:
    """Slopes are mostly extreme on the sides of the box or through its centre, so many points lie there."""
    rng, (lower, upper) = np.random.default_rng(0), sides[:, varied]
    special = np.array([lower, centre[varied], upper])
    inside = rng.uniform(lower, upper, (_SAMPLES, len(varied)))
    chosen = np.take_along_axis(special, rng.integers(3, size=inside.shape), 0)
    grid = list(product(*special.T)) if 3 ** len(varied) <= _SAMPLES else special
    points = np.vstack([np.array(grid), np.where(rng.random(inside.shape) < 0.5, inside, chosen)])
    every = np.tile(centre, (len(points), 1))
    every[:, varied] = points
    return every


def _regression(theta: Matrix, entries: Matrix) -> Matrix:
    """How each entry moves with each θ, by least squares."""
    theta, entries = (part - part.mean(1, keepdims=True) for part in (theta, entries))
    size = np.maximum(np.abs(theta).max(1, keepdims=True), 1e-300)
    found = np.linalg.lstsq((theta / size).T, entries.T, rcond=1e-9)[0]
    return np.where(np.abs(found) > 1e-9 * np.abs(found).max(0), found, 0.0) / size


def _effects(spec: Spec, box: Matrix) -> Matrix:
    """What a unit of width in each entry of M takes of the rate, over what the gap may take."""
    n, reach = len(spec.state.origin), np.abs(box).max(0)
    size = np.minimum(sizes_of(spec)[: len(reach)], reach)
    step = (spec.system.sampling_time or 1.0) if spec.system.discretization else 1.0
    return step / 2 * size / size[:n, None] / (_SHARE * room_of(spec))


def _bounded(tables: Table, embedding: Table, box: Matrix, margin: Vector, deadline: Deadline) -> Table:
    """With the bounds that the checker will reach, by the same steps."""
    equations = checker.Equations(tables)
    cell, polynomials = equations.cell(box, margin), checker.claimed(equations, checker.origin_of(tables), embedding)
    require_defined(equations, cell)

    def bound(polynomial: Polynomial, goal: float, width: float) -> float:
        deadline.check()
        found = highest(equations.terms, polynomial, cell, goal, deadline, _FEW_SPLITS)
        if found > (content := goal + _LOOSE * width):
            found = highest(equations.terms, polynomial, cell, content, deadline)
        return _up(found)

    goals = list(zip(polynomials, embedding["lower"], embedding["upper"]))
    lower = [-bound(combined([(-1, one)]), -low, high - low) + 0.0 for one, low, high in goals]
    upper = [bound(one, high, high - low) for one, low, high in goals]

    def bounded(polygon: Table) -> Table:
        widths = np.abs(polygon["normals"]) @ np.subtract(upper, lower)[polygon["pair"]]
        sides = zip(checker.along_normals(polynomials, polygon), polygon["bounds"], widths)
        return {**polygon, "bounds": [bound(*side) for side in sides]}

    polygons = {"polygons": list(map(bounded, embedding["polygons"]))} if "polygons" in embedding else {}
    return {**embedding, "lower": lower, "upper": upper, **polygons}


def _up(bound: Fraction | float) -> float:
    if not math.isfinite(nearest := float(bound)):
        raise OverflowError
    return nearest if nearest >= bound else math.nextafter(nearest, math.inf)
