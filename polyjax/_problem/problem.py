"""A checked problem: the plant and all options."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._model.plant import Plant
from polyjax._problem import options, values
from polyjax._problem.limits import Limits, read_limits
from polyjax._problem.system import read_system

Table = Mapping[str, Any] | None
OPTION_TABLES = ("set", "controller", "network", "training", "certificate", "certifier", "export")
TABLES = ("system", "state", "input", "disturbance", *OPTION_TABLES)
_MAX_ACTIVE_SETS = 3000  # the projection tries every set of rows that could be active


class Problem:
    """An uncertain plant, its limits, and what to prove. Each argument is a table of the problem file.

    `system` can also be a python-control or SciPy state-space object, or a list of them.

    >>> problem = Problem(
    ...     system={"A": [[2.0]], "B": [[1.0]]},
    ...     state={"lower": -10, "upper": 10},
    ...     input={"lower": -1, "upper": 1},
    ...     set={"contraction": 0.9},
    ... )
    >>> problem.replace({"certificate.kind": "closed-loop"}).to_dict()["certificate"]["kind"]
    'closed-loop'
    """

    def __init__(
        self,
        *,
        system: Any = None,
        state: Table = None,
        input: Table = None,
        disturbance: Table = None,
        set: Table = None,
        controller: Table = None,
        network: Table = None,
        training: Table = None,
        certificate: Table = None,
        certifier: Table = None,
        export: Table = None,
        name: str = "",
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"name: expected text, got {name!r:.60}")
        self.name = name
        A, B, E, lower, upper, self._notes = read_system(system, disturbance)
        input = values.table("input", input, ("lower", "upper", "D", "c", "enforce"))
        limits = read_limits("input", input, B.shape[2], ("D", "c"))
        self._given = Plant(A, B, E, lower, upper, _state_limits(state, A.shape[1]), limits)
        self._enforce = _enforcement(input, limits)
        self._plant = self._given.augmented() if self._enforce == "augment" else self._given
        self._set = _set_options(set, self._plant.states)
        self._controller = _controller_options(controller, self._plant, A.shape[1])
        self._network = options.read_options(options.NetworkOptions, "network", network)
        self._training = options.read_options(options.TrainingOptions, "training", training)
        self._certificate = options.read_options(options.CertificateOptions, "certificate", certificate)
        self._certifier = options.read_options(options.CertifierOptions, "certifier", certifier)
        self._export = options.read_options(options.ExportOptions, "export", export)

    @property
    def A(self) -> np.ndarray:
        """The discrete vertex matrices, of shape (models, n, n)."""
        return self._given.A.copy()

    @property
    def B(self) -> np.ndarray:
        """The discrete vertex matrices, of shape (models, n, m)."""
        return self._given.B.copy()

    def to_dict(self) -> dict[str, Any]:
        """All tables, with defaults and discrete vertex models, fit for JSON and for `Problem(**tables)`."""
        plant = self._given
        tables: dict[str, Any] = {
            "name": self.name,
            "system": {"A": plant.A.tolist(), "B": plant.B.tolist()},
            "state": plant.state.as_table(("G", "g")),
            "input": {**plant.input.as_table(("D", "c")), "enforce": self._enforce},
        }
        if plant.E.size:
            lower, upper = plant.disturbance_lower.tolist(), plant.disturbance_upper.tolist()
            tables["disturbance"] = {"E": plant.E.tolist(), "lower": lower, "upper": upper}
        return tables | {name: options.as_table(getattr(self, f"_{name}")) for name in OPTION_TABLES}

    def replace(self, overrides: Mapping[str, Any]) -> "Problem":
        """A copy with keys such as `"certificate.kind"` changed. The value None restores the default."""
        changed = from_tables(overridden(self.to_dict(), overrides))
        if not any(key.startswith("system") for key in overrides):
            changed._notes = self._notes
        return changed

    def __repr__(self) -> str:
        models, n, m = self._given.B.shape
        return f"Problem(name={self.name!r}, states={n}, inputs={m}, models={models})"


def from_tables(tables: Mapping[str, Any]) -> Problem:
    for name in tables:
        if name not in (*TABLES, "name"):
            raise InputError(f"{name}: unknown table; {values.suggestion(name, TABLES)}")
    return Problem(**tables)


def overridden(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(tables)
    for key, value in overrides.items():
        section, _, name = key.partition(".")
        if name and not isinstance(result.setdefault(section, {}), Mapping):
            raise InputError(f"{key}: {section} is not a table")
        result[section] = {**result[section], name: value} if name else value
    return result


def _state_limits(state: Table, n: int) -> Limits:
    entries = values.table("state", state, ("lower", "upper", "G", "g"))
    if not entries:
        raise InputError("state: missing; give lower and upper, or G and g")
    limits = read_limits("state", entries, n, ("G", "g"))
    if (limits.bounds == 0).any():
        key = "g" if "g" in entries else "lower" if (limits.axis_crossings()[0] == 0).any() else "upper"
        raise InputError(f"state.{key}: has a zero entry, but the origin must be strictly inside the limits")
    return limits


def _enforcement(entries: Mapping[str, Any], limits: Limits) -> str:
    default = "clip" if limits.is_box else "project"
    enforce = values.choice("input.enforce", entries.get("enforce", default), ("clip", "project", "prove", "augment"))
    if enforce == "clip" and not limits.is_box:
        raise InputError("input.enforce: 'clip' needs a box; use 'project', 'prove' or 'augment' with D and c")
    if enforce == "augment" and (limits.bounds == 0).any():
        raise InputError("input.enforce: 'augment' needs zero strictly inside the input limits")
    active_sets = sum(math.comb(len(limits), size) for size in range(limits.rows.shape[1] + 1))
    if enforce == "project" and not limits.is_box and active_sets > _MAX_ACTIVE_SETS:
        raise InputError(f"input.D: {len(limits)} rows are too many to project onto; use enforce = 'prove'")
    return enforce


def _set_options(entries: Table, n: int) -> options.SetOptions:
    found = options.read_options(options.SetOptions, "set", entries)
    if found.contraction is None:
        raise InputError("set.contraction: missing")
    if found.F is None:
        if found.max_facets <= n:
            raise InputError(f"set.max_facets: a bounded set with {n} states has at least {n + 1} facets")
        return found
    F = values.matrix("set.F", found.F, None, n)
    if len(F) > options.MAX_FACETS:
        raise InputError(f"set.F: {len(F)} rows; the limit is {options.MAX_FACETS}")
    return replace(found, F=F)


def _controller_options(entries: Table, plant: Plant, given_states: int) -> options.ControllerOptions:
    found = options.read_options(options.ControllerOptions, "controller", entries)
    n, m = plant.states, plant.inputs
    H = np.eye(m) if found.H is None else values.matrix("controller.H", found.H, m, m)
    size = np.sqrt(np.abs(np.outer(np.diag(H), np.diag(H))))
    if not size.all() or not np.allclose(H / size, H.T / size) or np.linalg.eigvalsh(H / size)[0] <= 1e-12:
        raise InputError("controller.H: must be symmetric and positive definite")
    P = np.zeros((given_states, m)) if found.P is None else values.matrix("controller.P", found.P, given_states, m)
    found = replace(found, H=(H + H.T) / 2, P=P)
    if found.weights_sum == "one" and found.kind != "vertex-qp":
        raise InputError("controller.weights_sum: applies only to kind 'vertex-qp'")
    if found.vertices is None and found.vertex_inputs is None:
        return found
    if found.vertices is None or found.vertex_inputs is None or found.kind == "selection":
        raise InputError("controller.vertex_inputs: goes with controller.vertices and a vertex law as the kind")
    vertices = values.matrix("controller.vertices", found.vertices, None, n)
    inputs = values.matrix("controller.vertex_inputs", found.vertex_inputs, len(vertices), m)
    return replace(found, vertices=vertices, vertex_inputs=inputs)
