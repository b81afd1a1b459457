"""The plant of a certificate as the user wrote it, with its signals and limits. All values are absolute.

The variables of its field are the states, the inputs at their taps, the loads, and the constants that are uncertain or
measured. Vertex models add constants of their own, from −1 to 1, which span a box around them.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..numbers import Exact, Rejected, exact
from ..plant import transfer
from ..plant.constants import read_constants
from ..plant.delays import taps
from ..plant.equations.syntax import parse
from ..plant.tables import Table
from .bounds import SLACK, TINY, Array, Bounds
from .equations import Builder, Combination, Field, combined, number, variable

_LABELS = {"lower", "upper", "names", "units"}
_OF_MATRICES = {"A", "B", "parameters", transfer.KEY}
_OF_EQUATIONS = {"equations", "constants", "tables", "box", "embedding"}
_PARAMETER = {"A", "B", "lower", "upper", "name", "rate", "measured"}
_TIMES = [(None, None), ("continuous", "zoh"), ("continuous", "euler")]
_KEYS = {
    "system": _OF_MATRICES
    | _OF_EQUATIONS
    | {"sampling_time", "time_unit", "time", "discretization", "delay", "latency"},
    "state": _LABELS | {"G", "g", "operating_point", "norm"},
    "input": _LABELS | {"D", "c", "operating_point", "enforce", "rate", "norm"},
    "disturbance": {"E", "lower", "upper", "measured"},
    "output": _LABELS | {"C", "D"},
    "noise": {"lower", "upper"},
    "sensor": {"C", "noise", "gain", "names", "units"},
    "start": {"lower", "upper", "points"},
    "tracking": _LABELS | {"C", "offset_free", "speed", "acceleration"},
}
# These say how a law is found, or what a rule is to prove.
_OTHERS = {"name", "cost", "response", "reach", "set", "controller", "network", "training", "certificate", "certifier"}
_OTHERS |= {"export", "shield"}


class Rows(NamedTuple):
    """`matrix @ (x, u)` stays within the bounds. Each row has a name."""

    matrix: Array
    bounds: Bounds
    names: list[str]


class WrittenPlant:
    """`drift` is how far each constant may move in a sample: zero if it never changes, infinite if it may jump.

    `powers` makes each fractional power one atom of the field. The plant is the same, and only its bounds differ.
    """

    def __init__(self, problem: Table, powers: bool = False) -> None:
        for name, table in problem.items():
            if name not in _OTHERS and not (name in _KEYS and set(table) <= _KEYS[name]):
                raise Rejected(f"the table {name} has keys that this checker does not know")
        system, state, inputs = problem["system"], problem["state"], problem["input"]
        if system.keys() & (_OF_MATRICES if "equations" in system else _OF_EQUATIONS):
            raise Rejected("the plant is given in two forms")
        self.taps = [(int(j), int(delay)) for j, delay in taps(problem)]
        self.states = n = len(system["equations"]) if "equations" in system else len(system["A"][0])
        self.inputs = m = 1 + max(j for j, _ in self.taps)
        self.discretization = system.get("discretization")
        self.period = float(system["sampling_time"] if "time" in system else system.get("sampling_time", 1.0))
        self.latency = float(system.get("latency", 0.0))
        timed = (system.get("time"), self.discretization) in _TIMES and ("time" in system) == bool(self.discretization)
        if not (timed and 0 <= self.latency < self.period < np.inf):
            raise Rejected("the plant's time is malformed")
        if (self.latency and self.discretization != "zoh") or min(delay for _, delay in self.taps) < 0:
            raise Rejected("the plant's delays are malformed")
        self.state_origin = _vector(state.get("operating_point", 0.0), n)
        self.input_origin = _vector(inputs.get("operating_point", 0.0), m)
        disturbance = problem.get("disturbance", {"lower": [], "upper": []})
        self.loads = _box(disturbance, len(disturbance["lower"]), finite=True)
        self.measured_loads = np.flatnonzero(disturbance.get("measured", []))
        self._read_dynamics(problem, powers)
        self.state_box = _box(state, n)
        self.input_box = _box(inputs, m)
        self.state_names = _names(state, "state", n)
        self.input_names = _names(inputs, "input", m)
        self.state_norm = float(state.get("norm", np.inf))
        self.input_norm = float(inputs.get("norm", np.inf))
        self.rate = _vector(inputs.get("rate", np.inf), m)
        if not (self.state_norm >= 0 and self.input_norm >= 0 and (self.rate >= 0).all()):
            raise Rejected("a limit on a norm or a rate is malformed")
        self.rows = _rows(problem, n, m)
        if "sensor" in problem:
            self.sensor = np.array(problem["sensor"]["C"], float).reshape(-1, n)
            noise = _vector(problem["sensor"]["noise"], len(self.sensor))
            self.noise = _box({"lower": -noise, "upper": noise}, len(noise), finite=True)
        else:
            self.sensor = np.eye(n)
            self.noise = _box(problem.get("noise", {"lower": 0.0, "upper": 0.0}), n, finite=True)
        if "sensor" in problem and "noise" in problem:
            raise Rejected("the plant has two kinds of noise")
        if (self.noise.lower > 0).any() or (self.noise.upper < 0).any():
            raise Rejected("the range of the noise does not hold zero")
        tracking = problem.get("tracking", {"C": [], "lower": [], "upper": []})
        self.tracked = np.array(tracking["C"], float).reshape(-1, n)
        self.set_points = _box(tracking, len(self.tracked), finite=True)

    @property
    def history(self) -> int:
        """How many past inputs act on the plant, or are needed to judge the next."""
        longest = max(delay for _, delay in self.taps) + bool(self.latency)
        return max(longest, int(np.isfinite(self.rate).any()))

    @property
    def readings(self) -> int:
        """The length of the law's x."""
        return len(self.sensor) + len(self.measured_loads) + len(self.measured_constants)

    def _read_dynamics(self, problem: Table, powers: bool) -> None:
        system, n = problem["system"], self.states
        known = n + len(self.taps) + self.loads.lower.shape[1]
        varying: list[Any]
        if "equations" in system:
            constants = read_constants(system)
            varying = [one._asdict() for one in constants if one.measured or one.lower != one.upper]
        else:
            varying = list(system.get("parameters", ()))
            if not all(set(one) <= _PARAMETER for one in varying):
                raise Rejected("a parameter has keys that this checker does not know")
            models = _box_around(problem, n)
            rate = 0 if transfer.KEY in system else None  # the claim takes a transfer function's coefficients as fixed
            varying += [{"lower": -1.0, "upper": 1.0, "rate": rate}] * (len(models) - 1)
        self.constants = _box({side: [one[side] for one in varying] for side in ("lower", "upper")}, len(varying), True)
        self.measured_constants = np.flatnonzero([one.get("measured", False) for one in varying])
        rates = np.array([np.inf if one.get("rate") is None else one["rate"] for one in varying], float)
        if not (rates >= 0).all():
            raise Rejected("a constant's rate is malformed")
        self.drift = rates * self.period * (1 + SLACK)
        builder = Builder(known + len(varying), powers)
        variables = [variable(k) for k in range(builder.count)]
        if "equations" in system:
            rows = self._equations(problem, builder, variables, [one["name"] for one in varying])
        else:
            rows = self._matrices(problem, builder, models, variables[:known], variables[known:])
        self.field = Field(builder, rows, system.get("tables", {}))

    def _equations(
        self, problem: Table, builder: Builder, variables: list[Combination], varying: list[str]
    ) -> list[Combination]:
        system, n, m = problem["system"], self.states, self.inputs
        signals = [*problem["state"]["names"], *problem["input"]["names"]]
        names = {one.name: number(one.lower) for one in read_constants(system)}
        if len({*signals, *names}) != n + m + len(names) or [j for j, _ in self.taps] != list(range(m)):
            raise Rejected("the equations do not fit their names")
        loads = variables[n + m : len(variables) - len(varying)]
        names |= dict(zip([*signals, *varying], variables[: n + m] + variables[n + m + len(loads) :], strict=True))
        (E,) = exact(problem["disturbance"]["E"]) if loads else np.zeros((1, n, 0))
        trees = [parse(text, names, k, system.get("tables", ())) for k, text in enumerate(system["equations"])]
        return [
            combined([(1, builder.read(tree, names)), *zip(row, loads, strict=True)])
            for tree, row in zip(trees, E, strict=True)
        ]

    def _matrices(
        self,
        problem: Table,
        builder: Builder,
        models: list[Exact],
        signals: list[Combination],
        constants: list[Combination],
    ) -> list[Combination]:
        """Matrices are about deviations from the operating point."""
        system, n = problem["system"], self.states
        loads = self.loads.lower.shape[1]
        origin = [*self.state_origin, *(self.input_origin[j] for j, _ in self.taps), *[0.0] * loads]
        deviations = [combined([(1, v), (-1, number(float(at)))]) for v, at in zip(signals, origin, strict=True)]
        parameters = system.get("parameters", ())
        effects = [np.hstack([exact(one["A"]), exact(one["B"]), np.zeros((n, loads), int)]) for one in parameters]
        rows = [combined(zip(row, deviations, strict=True)) for row in models[0]]
        for value, effect in zip(constants, [*effects, *models[1:]], strict=True):
            moved = [builder.product(value, combined(zip(row, deviations, strict=True))) for row in effect]
            rows = [combined([(1, a), (1, b)]) for a, b in zip(rows, moved, strict=True)]
        if self.discretization:
            return rows
        return [
            combined([(1, row), (1, number(Fraction(at)))]) for row, at in zip(rows, self.state_origin, strict=True)
        ]


def _box_around(problem: Table, n: int) -> list[Exact]:
    """[A B E] in the middle, and directions: each model is the middle plus or minus each direction.

    That is the Hadamard transform. Models at the corners of parameters give a direction for each, and small rests.
    """
    system = problem["system"]
    transfer.check_signals(problem)
    E = exact(problem["disturbance"]["E"] if "disturbance" in problem else np.zeros((len(system["A"]), n, 0)))
    models = transfer.matrices(system, E)
    models = models[np.arange(count := 2 ** (len(models) - 1).bit_length()) % len(models)][None]
    while models.shape[1] > 1:
        first, second = models[:, ::2], models[:, 1::2]
        models = np.concatenate([first + second, first - second])
    return [one * Fraction(1, count) for k, one in enumerate(models[:, 0]) if not k or one.any()]


def _vector(values: Any, size: int) -> Array:
    return np.broadcast_to(np.array(values, float), size)


def _box(table: Table, size: int, finite: bool = False) -> Bounds:
    lower, upper = _vector(table.get("lower", -np.inf), size), _vector(table.get("upper", np.inf), size)
    if not (lower <= upper).all() or (finite and not np.isfinite([lower, upper]).all()):
        raise Rejected("a range of the problem is empty, or open where it cannot be")
    return Bounds.given(lower[None], upper[None]) if finite else Bounds(lower[None], upper[None])


def _names(table: Table, kind: str, size: int) -> list[str]:
    return list(table.get("names") or (f"{kind} {k + 1}" for k in range(size)))


def _rows(problem: Table, n: int, m: int) -> Rows:
    """The limits that are not on a single state or input."""
    matrices, lower, upper, names = [np.zeros((0, n + m))], list[float](), list[float](), list[str]()
    for key, left, right, columns in (("state", "G", "g", (0, m)), ("input", "D", "c", (n, 0))):
        if left in problem[key]:
            matrices.append(np.pad(np.array(problem[key][left], float), ((0, 0), columns)))
            lower += [-np.inf] * len(matrices[-1])
            upper += _vector(problem[key][right], len(matrices[-1])).tolist()
            names += [f"row {k + 1} of {key}.{left}" for k in range(len(matrices[-1]))]
    if output := problem.get("output"):
        matrices.append(np.hstack([np.array(output["C"], float), np.array(output["D"], float)]))
        sides = _box(output, len(matrices[-1]))
        lower += sides.lower[0].tolist()
        upper += sides.upper[0].tolist()
        names += _names(output, "output", len(matrices[-1]))
    matrix = np.vstack(matrices)
    if (np.abs(matrix[matrix != 0]) < TINY).any():
        raise Rejected("a limit has a coefficient that is too small")
    return Rows(matrix, Bounds(np.array([lower]), np.array([upper])), names)
