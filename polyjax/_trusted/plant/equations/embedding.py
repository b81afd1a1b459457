"""The vertex models that stand for the equations, and the proof that they do.

With z = (x, u) and c the operating point, `f(z) = f(c) + M(z) (z − c)`. The table `system.embedding` claims that

    θ_k = Σ weights[k] * M(z),    each entry of M(z) − Σ θ_k directions[k],    each entry of f(c)

lie between `lower` and `upper`, in this order, for all z within `margin` of the `box` and all values of the constants.
The corners of θ then give the vertex models, the rest of M is their gap, f(c) is a disturbance, and the box joins the
limits. `polytopic` takes that claim as it stands, and `prove` proves it. In discrete time, f is x+ − x.

Two refinements may be there. Each of the `polygons` claims that a `pair` of θ keeps `normals @ θ <= bounds`, and its
corners take the place of that pair's four. A sample is bounded in so many `parts`.
"""

import math
import sys
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...numbers import Exact, Rejected, exact, identity, rounded_up
from ..constants import read_constants
from .bounds import Bound, Cell, holds
from .flow import in_parts
from .intervals import Interval
from .slopes import Slopes
from .syntax import Faulty, Place, nodes_of, parse
from .terms import Polynomial, Terms, combined, number

Table = Mapping[str, Any]
KEYS = {"equations", "constants", "tables", "box", "embedding"}
_FIELDS = {"box", "margin", "form", "weights", "directions", "lower", "upper"}
REFINEMENTS = {"polygons", "parts"}
_MAX_MODELS = 4096
MAX_PARTS = 64
_UNDEFINED = {
    "/": "this divisor can be zero",
    "log": "this needs a positive number, and can get another",
    "sqrt": "this can be the root of a negative number",
    "tan": "this can reach a pole",
}


class Equations:
    """The variables are the states, the inputs, and then the constants that have a range, sorted by name."""

    def __init__(self, problem: Table) -> None:
        system = problem["system"]
        states = problem["state"]["names"]
        inputs = problem["input"]["names"]
        self.states = len(states)
        self.size = len(states) + len(inputs)
        constants = sorted(read_constants(system))
        ranges = {one.name: [one.lower, one.upper] for one in constants if not one.is_fixed}
        self.names = [*states, *inputs, *ranges]
        self.ranges = list(ranges.values())
        fixed = {one.name: number(one.lower) for one in constants if one.is_fixed}
        values = fixed | {name: Terms.atom(k) for k, name in enumerate(self.names)}
        if len(values) != len(fixed) + len(self.names) or len(system["equations"]) != self.states:
            raise Rejected("the equations do not fit their names")
        self.terms = Terms(len(self.names), system.get("tables"))
        self.trees = [parse(text, values, k, system.get("tables", ())) for k, text in enumerate(system["equations"])]
        self.f = [
            combined([(1, self.terms.read(tree, values)), (-("time" not in system), Terms.atom(k))])
            for k, tree in enumerate(self.trees)
        ]
        self.written = range(len(self.names), len(self.terms.atoms))

    def jumps(self) -> list[Place]:
        """Where `sign` stands. Across a jump there is no slope."""
        return [node.place for tree in self.trees for node in nodes_of(tree) if node.kind == "sign"]

    def slopes(self, origin: Sequence[float], form: str) -> tuple[list[Polynomial], list[Polynomial]]:
        """The entries of M, row by row, and of f(c).

        The forms "slopes" and "input-affine" differ in the order of factors. The form "derivatives" gives the Jacobian,
        whose hull on a box holds a matrix for the difference of any two points.
        """
        variables = [Terms.atom(k) for k in range(len(self.names))]
        late = {"slopes": (), "derivatives": (), "input-affine": range(self.states, self.size)}[form]
        around = Slopes(self.terms, [*map(number, origin), *variables[self.size :]], late)
        rule = Slopes(self.terms, variables) if form == "derivatives" else around
        return [rule.along(row, k) for row in self.f for k in range(self.size)], [*map(around.central, self.f)]

    def cell(self, box: np.ndarray, margin: np.ndarray) -> Cell:
        """The ranges of the variables, without those that have an open side."""
        sides = [*zip(*box.tolist(), margin.tolist()), *((*map(float, ends), 0) for ends in self.ranges)]
        if not all(low <= high and wider >= 0 for low, high, wider in sides):
            raise Rejected("a range is empty")
        finite = {k: side for k, side in enumerate(sides) if math.isfinite(side[1] - side[0])}
        return {k: Interval.of(low, high) + Interval.of(-wider, wider) for k, (low, high, wider) in finite.items()}

    def defined(self, cell: Cell) -> Iterator[Bound]:
        """That each function has a value, also where its term has cancelled."""
        for k in self.written:
            atom = Terms.atom(k)
            if not cell.keys() >= set(self.terms.variables(atom)):
                raise Rejected("the box has an open side where the equations need one")
            why = _UNDEFINED.get(self.terms.atoms[k].function, "this can be too large for a float")
            yield Bound(atom, sys.float_info.max, Faulty(why, self.terms.places[k]))


def origin_of(problem: Table) -> list[float]:
    tables = problem["state"], problem["input"]
    return [float(value) for table in tables for value in table.get("operating_point", [0] * len(table["names"]))]


def claimed(equations: Equations, origin: Sequence[float], embedding: Table) -> list[Polynomial]:
    """What `lower` and `upper` bound."""
    M, resting = equations.slopes(origin, embedding["form"])
    weights, directions = (exact(embedding[key]).reshape(-1, len(M)) for key in ("weights", "directions"))
    if len(weights) != len(directions):
        raise Rejected("the embedding is malformed")
    theta = [combined(zip(row, M)) for row in weights]
    return [*theta, *(combined([(1, entry), *zip(-along, theta)]) for entry, along in zip(M, directions.T)), *resting]


def along_normals(polynomials: Sequence[Polynomial], polygon: Table) -> list[Polynomial]:
    """What a polygon's `bounds` bound."""
    pair = [polynomials[k] for k in polygon["pair"]]
    return [combined(zip(normal, pair, strict=True)) for normal in exact(polygon["normals"])]


def holds_differences(problem: Table) -> bool:
    """Whether the models also hold the difference of two steps that have the same constants and disturbance."""
    return "equations" not in problem["system"] or problem["system"]["embedding"]["form"] == "derivatives"


def to_prove(problem: Table) -> tuple[Terms, Cell, list[Bound]]:
    """The bounds that the embedding claims, and where."""
    equations = Equations(problem)
    embedding = problem["system"]["embedding"]
    origin = origin_of(problem)
    if equations.jumps():
        raise Rejected("no vertex models hold equations that jump")
    cell = equations.cell(*_box(embedding, origin))
    polynomials = claimed(equations, origin, embedding)
    claims = list(equations.defined(cell))
    if not cell.keys() >= set(equations.terms.variables(*polynomials)):
        raise Rejected("the box has an open side where the equations need one")
    outside = Rejected("the equations were not shown to stay within the vertex models on the box")
    for polynomial, lower, upper in zip(polynomials, embedding["lower"], embedding["upper"], strict=True):
        claims.append(Bound(polynomial, float(upper), outside))
        claims.append(Bound(combined([(-1, polynomial)]), -float(lower), outside))
    for polygon in embedding.get("polygons", ()):
        sides = zip(along_normals(polynomials, polygon), polygon["bounds"], strict=True)
        claims += [Bound(polynomial, float(most), outside) for polynomial, most in sides]
    return equations.terms, cell, claims


def prove(problem: Table, trees: Sequence[str], tick: Callable[[], None] = lambda: None) -> None:
    """Raise Rejected unless the vertex models hold every step from the box. Each bound has one of the trees."""
    system = problem["system"]
    moved = models_of(problem).beyond
    terms, cell, claims = to_prove(problem)
    if system.get("discretization") == "zoh":
        # A path that never gets as far as the margin cannot be the first to leave where the models hold.
        bent = terms.variables(*(claim.polynomial for claim in claims))
        if not all(moved[k] < float(system["embedding"]["margin"][k]) for k in bent if k < len(moved)):
            raise Rejected("the state may leave the box by more than its margin between two samples")
    if len(trees) != len(claims):
        raise Rejected("the splits do not fit the embedding")
    for claim, tree in zip(claims, trees):
        tick()
        if not holds(terms, claim, cell, tree):
            raise claim.otherwise


def curved(equations: Equations, polynomials: Sequence[Polynomial]) -> list[int]:
    """The states and inputs whose range matters."""
    used = equations.terms.variables(*polynomials, *map(Terms.atom, equations.written))
    return [k for k in used if k < equations.size]


class Models(NamedTuple):
    """The steps [A B E] and their gap, and the box of the disturbance.

    During a sample that starts in the box, each state gets at most `beyond` out of it, as long as the models hold.
    """

    steps: np.ndarray
    gap: np.ndarray
    least: np.ndarray
    most: np.ndarray
    beyond: list[Fraction | float]


def polytopic(problem: Table, models: Models | None = None) -> Table:
    """The problem with vertex models in discrete time, and their `gap`, in the place of its equations."""
    if not (system := problem["system"]).keys() & KEYS:
        return problem
    if system.keys() & {"A", "B", "parameters"}:
        raise Rejected("the plant is given in two forms")
    steps, gap, least, most, _ = models or models_of(problem)
    A, B, E = (part.tolist() for part in np.split(steps, [len(gap), len(origin_of(problem))], axis=2))
    others = {key: value for key, value in system.items() if key not in KEYS | {"time", "discretization"}}
    tables = {**within_box(problem), "system": {**others, "A": A, "B": B, "gap": gap.tolist()}}
    if len(least):
        given = problem.get("disturbance", {})
        tables["disturbance"] = {**given, "E": E, "lower": least.tolist(), "upper": most.tolist()}
        if "measured" in given:
            tables["disturbance"]["measured"] = [*given["measured"], *[False] * (len(least) - len(given["lower"]))]
    return tables


def within_box(problem: Table) -> Table:
    """With the embedding's box, if there is one, among the limits."""
    if "embedding" not in problem["system"]:
        return problem
    box = _box(problem["system"]["embedding"], origin_of(problem))[0]
    x, u = np.split(box, [len(problem["state"]["names"])], axis=1)
    return {**problem, "state": _within(problem["state"], "G", "g", x), "input": _within(problem["input"], "D", "c", u)}


def model_count(embedding: Table) -> int:
    polygons = embedding.get("polygons", ())
    return 2 ** (len(embedding["directions"]) - 2 * len(polygons)) * math.prod(len(one["bounds"]) for one in polygons)


def _box(embedding: Table, origin: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    box = np.array([embedding["box"]["lower"], embedding["box"]["upper"]], float).reshape(2, len(origin))
    if embedding.keys() - REFINEMENTS != _FIELDS or not ((box[0] <= origin) & (origin <= box[1])).all():
        raise Rejected("the embedding is malformed")
    return box, np.array(embedding["margin"], float).reshape(len(origin))


def _within(limits: Table, rows: str, bounds: str, box: np.ndarray) -> Table:
    if rows not in limits:
        lower, upper = (np.array(limits[side], float).reshape(box.shape[1]) for side in ("lower", "upper"))
        return {**limits, "lower": np.maximum(lower, box[0]).tolist(), "upper": np.minimum(upper, box[1]).tolist()}
    sides = np.r_[box[1], -box[0]]
    axes = np.vstack([np.eye(box.shape[1]), -np.eye(box.shape[1])]) + 0.0
    closed = np.isfinite(sides)
    return {**limits, rows: [*limits[rows], *axes[closed].tolist()], bounds: [*limits[bounds], *sides[closed].tolist()]}


def models_of(problem: Table) -> Models:
    system = problem["system"]
    n = len(problem["state"]["names"])
    origin = origin_of(problem)
    size = len(origin)
    embedding = system["embedding"]
    parts = embedding.get("parts", 1)
    method = (system.get("time"), system.get("discretization"))
    count = len(embedding["directions"])
    directions = exact(embedding["directions"]).reshape(count, n, size)
    step = Fraction(float(system["sampling_time"])) if "time" in system else Fraction(1)
    timed = method in (("continuous", "zoh"), ("continuous", "euler")) or not system.keys() & {"time", "discretization"}
    lower, upper = (exact(embedding[side]).reshape(count + n * size + n) for side in ("lower", "upper"))
    if not timed or step <= 0 or (lower > upper).any() or type(parts) is not int or not 0 < parts <= MAX_PARTS:
        raise Rejected("the plant is malformed")
    middle = (upper + lower) / 2
    radius = (upper - lower) / 2
    given = problem.get("disturbance", {"E": [np.zeros((n, 0))], "lower": [], "upper": []})
    pushed = (lower[-n:] != 0) | (upper[-n:] != 0)
    E = np.hstack([exact(given["E"]).reshape(n, len(given["lower"])), identity(n)[:, pushed]])
    least = np.r_[given["lower"], np.minimum(lower[-n:], 0)[pushed]].astype(float)
    most = np.r_[given["upper"], np.maximum(upper[-n:], 0)[pushed]].astype(float)
    M = middle[count:-n].reshape(n, size) + sum(theta * G for theta, G in zip(middle, directions))
    M = step * np.hstack([M, E])
    gap = step * np.hstack([radius[count:-n].reshape(n, size), 0 * E])
    along = [step * np.hstack([theta * G, 0 * E]) for theta, G in zip(radius, directions)]
    corners = _corners(embedding, middle[:count], radius[:count])
    beyond: list[Fraction | float] = [0] * n
    if method[1] == "zoh":
        equations = Equations(problem)
        theta = claimed(equations, origin, embedding)[:count]
        held = [all(k >= n for k in equations.terms.variables(one)) for one in theta]  # as inputs and constants are
        M, along, gap, waypoints, slacks = in_parts(M, along, held, gap, parts)
        sides = zip(np.hstack([_box(embedding, origin)[0], [least, most]]).T, exact(np.r_[origin, 0 * least]))
        box = [exact(side) - c if np.isfinite(side).all() else None for side, c in sides]
        beyond = [max(_beyond(k, at[k], slack[k], box) for at, slack in zip(waypoints, slacks)) for k in range(n)]
    else:
        M = identity(M.shape[1])[:n] + M
    steps = np.array([sum((s * G for s, G in zip(corner, along)), M) for corner in corners])
    floats = steps.astype(float)
    return Models(floats, rounded_up(gap + np.abs(steps - exact(floats)).max(0)).astype(float), least, most, beyond)


def _beyond(k: int, row: Exact, slack: Exact, box: Sequence[Exact | None]) -> Fraction | float:
    """How far `row @ z ± slack @ |z|` can leave side k of the box, for z in the box. None is an open side."""
    used = [j for j in range(len(box)) if row[j] or slack[j]]
    if (own := box[k]) is None or any(box[j] is None for j in used):
        return math.inf
    sides = np.array([box[j] for j in used], object).reshape(-1, 2)
    ends = row[used, None] * sides
    return max(ends.max(1).sum() - own[1], own[0] - ends.min(1).sum()) + slack[used] @ np.abs(sides).max(1)


def _corners(embedding: Table, middle: Exact, radius: Exact) -> list[list[Fraction | int]]:
    """Points whose hull holds (θ − middle) / radius.

    A polygon's normals turn left all the way round, each by less than half a turn. So any direction lies between two
    neighbours, and no point of the polygon is farther along it than where their two lines meet.
    """
    polygons = embedding.get("polygons", ())
    paired = [k for polygon in polygons for k in polygon["pair"]]
    if len(set(paired) & set(range(len(middle)))) != len(paired) or not 0 < model_count(embedding) <= _MAX_MODELS:
        raise Rejected("the embedding is malformed")
    groups: list[list[dict[int, Any]]] = [[{k: -1}, {k: 1}] for k in range(len(middle)) if k not in paired]
    for polygon in polygons:
        i, j = polygon["pair"]
        lines = list(zip(exact(polygon["normals"]), exact(polygon["bounds"]), strict=True))
        groups.append([])
        for ((a, b), e), ((c, d), f) in zip(lines, [*lines[1:], lines[0]]):
            if (turn := a * d - b * c) <= 0:
                raise Rejected("a polygon's normals do not turn left")
            meeting = {i: (e * d - b * f) / turn, j: (a * f - e * c) / turn}
            groups[-1].append({k: (theta - middle[k]) / radius[k] for k, theta in meeting.items()})
    chosen = (ChainMap(*points) for points in product(*groups))
    return [[corner[k] for k in range(len(middle))] for corner in chosen]
