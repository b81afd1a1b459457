"""The vertex models that stand for the equations, and the proof that they do.

With z = (x, u) and c the operating point, `f(z) = f(c) + M(z) (z − c)`. The table `system.embedding` claims that

    θ_k = Σ weights[k] * M(z),    each entry of M(z) − Σ θ_k directions[k],    each entry of f(c)

lie between `lower` and `upper`, in this order, for all z within `margin` of the `box` and all values of the constants.
The corners of θ then give the vertex models, the rest of M is their gap, f(c) is a disturbance, and the box joins the
limits. `polytopic` takes that claim as it stands, and `proved_polytopic` proves it. In discrete time, f is x+ − x.
"""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from ...numbers import Exact, Rejected, exact, identity, rounded_up
from ..constants import read_constants
from .bounds import Cell, is_at_most
from .flow import flow
from .intervals import Interval
from .slopes import Slopes
from .syntax import Faulty, Place, nodes_of, parse
from .terms import Polynomial, Terms, combined, number

Table = Mapping[str, Any]
KEYS = {"equations", "constants", "tables", "box", "embedding"}
_FIELDS = {"box", "margin", "form", "weights", "directions", "lower", "upper"}
_MAX_DIRECTIONS = 12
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

    def require_defined(self, cell: Cell) -> None:
        """Also where a term has cancelled."""
        for k in self.written:
            atom = Terms.atom(k)
            function = self.terms.atoms[k].function
            if not cell.keys() >= set(self.terms.variables(atom)):
                raise Rejected("the box has an open side where the equations need one")
            if not is_at_most(self.terms, atom, cell, sys.float_info.max):
                raise Faulty(_UNDEFINED.get(function, "this can be too large for a float"), self.terms.places[k])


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


def proved_polytopic(problem: Table) -> Table:
    """As `polytopic`, but it raises Rejected unless the vertex models hold every step from the box."""
    tables = polytopic(problem)
    if tables is not problem:
        _prove(_key(problem))
    return tables


def holds_differences(problem: Table) -> bool:
    """Whether the models also hold the difference of two steps that have the same constants and disturbance."""
    return "equations" not in problem["system"] or problem["system"]["embedding"]["form"] == "derivatives"


@lru_cache(4)
def _prove(key: str) -> None:
    problem = json.loads(key)
    equations = Equations(problem)
    embedding = problem["system"]["embedding"]
    origin = origin_of(problem)
    if equations.jumps():
        raise Rejected("no vertex models hold equations that jump")
    box, margin = _box(embedding, origin)
    cell = equations.cell(box, margin)
    polynomials = claimed(equations, origin, embedding)
    equations.require_defined(cell)
    if not cell.keys() >= set(equations.terms.variables(*polynomials)):
        raise Rejected("the box has an open side where the equations need one")
    # A path that never moves as far as the margin cannot be the first to leave where the models hold.
    moved = drifts(problem)
    for k in range(equations.states) if problem["system"].get("discretization") == "zoh" else ():
        if k in curved(equations, polynomials) and not moved[k] < margin[k]:
            raise Rejected("the state may leave the box by more than its margin between two samples")
    for polynomial, lower, upper in zip(polynomials, embedding["lower"], embedding["upper"], strict=True):
        for sign, goal in ((1, float(upper)), (-1, -float(lower))):
            if not is_at_most(equations.terms, combined([(sign, polynomial)]), cell, goal):
                raise Rejected("the equations were not shown to stay within the vertex models on the box")


def curved(equations: Equations, polynomials: Sequence[Polynomial]) -> list[int]:
    """The states and inputs whose range matters."""
    used = equations.terms.variables(*polynomials, *map(Terms.atom, equations.written))
    return [k for k in used if k < equations.size]


def drifts(problem: Table) -> list[Fraction | float]:
    """How far each state can move during a sample that starts in the box, as long as the models hold."""
    *_, least, most, drift = _models(_key(problem))
    origin = origin_of(problem)
    box = _box(problem["system"]["embedding"], origin)[0]
    reach = [
        max(Fraction(high) - Fraction(c), Fraction(c) - Fraction(low)) if math.isfinite(high - low) else math.inf
        for low, high, c in zip(*box.tolist(), origin)
    ]
    reach += list(exact(np.maximum(most, -least)))
    return [sum(a * b for a, b in zip(row, reach) if a) for row in drift]


def polytopic(problem: Table) -> Table:
    """The problem with vertex models in discrete time, and their `gap`, in the place of its equations."""
    if not (system := problem["system"]).keys() & KEYS:
        return problem
    if system.keys() & {"A", "B", "parameters"}:
        raise Rejected("the plant is given in two forms")
    steps, gap, least, most, _ = _models(_key(problem))
    box = _box(system["embedding"], origin_of(problem))[0]
    n = len(gap)
    A, B, E = (part.tolist() for part in np.split(steps, [n, box.shape[1]], axis=2))
    others = {key: value for key, value in system.items() if key not in KEYS | {"time", "discretization"}}
    tables = {**problem, "system": {**others, "A": A, "B": B, "gap": gap.tolist()}}
    tables["state"] = _within(problem["state"], "G", "g", box[:, :n])
    tables["input"] = _within(problem["input"], "D", "c", box[:, n:])
    if len(least):
        given = problem.get("disturbance", {})
        tables["disturbance"] = {**given, "E": E, "lower": least.tolist(), "upper": most.tolist()}
        if "measured" in given:
            tables["disturbance"]["measured"] = [*given["measured"], *[False] * (len(least) - len(given["lower"]))]
    return tables


def _key(problem: Table) -> str:
    return json.dumps({name: problem[name] for name in ("system", "state", "input", "disturbance") if name in problem})


def _box(embedding: Table, origin: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    box = np.array([embedding["box"]["lower"], embedding["box"]["upper"]], float).reshape(2, len(origin))
    if set(embedding) != _FIELDS or not ((box[0] <= origin) & (origin <= box[1])).all():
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


@lru_cache(4)
def _models(key: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Exact]:
    """The steps [A B E] and their gap, the box of the disturbance, and the drift within a sample."""
    problem = json.loads(key)
    system = problem["system"]
    n = len(problem["state"]["names"])
    size = len(origin_of(problem))
    embedding = system["embedding"]
    method = (system.get("time"), system.get("discretization"))
    directions = exact(embedding["directions"]).reshape(-1, n, size)
    count = len(directions)
    step = Fraction(float(system["sampling_time"])) if "time" in system else Fraction(1)
    timed = method in (("continuous", "zoh"), ("continuous", "euler")) or not system.keys() & {"time", "discretization"}
    lower, upper = (exact(embedding[side]).reshape(count + n * size + n) for side in ("lower", "upper"))
    if not timed or step <= 0 or count > _MAX_DIRECTIONS or (lower > upper).any():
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
    if method[1] == "zoh":
        equations = Equations(problem)
        theta = claimed(equations, origin_of(problem), embedding)[:count]
        held = [all(k >= n for k in equations.terms.variables(one)) for one in theta]  # as inputs and constants are
        M, along, gap, drift = flow(M, along, held, gap)
    else:
        drift = 0 * M
        M = identity(M.shape[1])[:n] + M
    steps = np.array([sum((s * G for s, G in zip(signs, along)), M) for signs in product((-1, 1), repeat=count)])
    floats = steps.astype(float)
    return floats, rounded_up(gap + np.abs(steps - exact(floats)).max(0)).astype(float), least, most, drift
