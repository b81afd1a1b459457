"""A problem as the user gave it."""

import copy
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem.columns import tables_in_order
from polyjax._problem.dynamics import Dynamics
from polyjax._problem.equations import with_function_traced
from polyjax._problem.references import outputs_in_file, resolved_tables, with_system_file
from polyjax._problem.remarks import warn_of_doubts, warn_of_file
from polyjax._problem.spec import Spec, check_names, read_spec
from polyjax._problem.system import system_entries
from polyjax._trusted.reading import TOO_DEEP, too_deep
from polyjax._types import Table


class Problem:
    """An uncertain plant, its limits, and what to prove. Each argument is a table of the problem file.

    `system` can also be a python-control or SciPy state-space object or transfer function, or a list of them.
    Its `equations` can be SymPy's, or a JAX function `f(x, u)` or `f(x, u, constants)`.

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
        state: Table | None = None,
        input: Table | None = None,
        disturbance: Table | None = None,
        output: Table | None = None,
        noise: Table | None = None,
        sensor: Table | None = None,
        start: Table | None = None,
        cost: Table | None = None,
        tracking: Table | None = None,
        response: Table | None = None,
        reach: Table | None = None,
        set: Table | None = None,
        controller: Table | None = None,
        network: Table | None = None,
        training: Table | None = None,
        certificate: Table | None = None,
        shield: Table | None = None,
        certifier: Table | None = None,
        export: Table | None = None,
        name: str = "",
    ) -> None:
        tables: Table = {key: value for key, value in locals().items() if key != "self" and value is not None}
        _check_depth(tables)
        tables = with_function_traced(tables)
        self.name = name
        self._spec = read_spec(tables_in_order(tables))
        warn_of_doubts(tables, self._spec)
        self._tables = _copied(tables)
        self._folder = Path()

    @property
    def A(self) -> np.ndarray:
        """The discrete vertex matrices, of shape (models, n, n)."""
        return self._spec.system.corners()[0]

    @property
    def B(self) -> np.ndarray:
        """The discrete vertex matrices, of shape (models, n, m)."""
        return self._spec.system.corners()[1]

    def step(
        self, x: Any, u: Any, constants: Mapping[str, Any] | None = None, disturbance: Any = None, model: Any = None
    ) -> Any:
        """The state one sample later, by the plant as it was written. States and inputs are absolute.

        It takes one state or a batch. It computes with JAX if it is given JAX arrays, so it works under `jit`, `vmap`
        and `grad`, and otherwise with NumPy. `u` is the input that acts: any delay is the caller's to apply.

        `constants` gives values by name, to constants of equations or to parameters; the others are in the middle of
        their ranges. `model` is the index of a vertex model, or a weight for each; by default they weigh alike.

        >>> cubic = Problem(
        ...     system={"equations": ["x + k * x^3 + u"], "constants": {"k": [0.5, 1.5]}},
        ...     state={"names": ["x"], "lower": -2, "upper": 2},
        ...     input={"names": ["u"], "lower": -9, "upper": 9},
        ... )
        >>> cubic.step([2.0], [-1.0], constants={"k": 0.5})
        array([5.])
        """
        return self._dynamics.step(x, u, constants, disturbance, model)

    @cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(self._spec)

    def to_dict(self) -> dict[str, Any]:
        """All tables with their defaults, fit for JSON and for `Problem(**tables)`.

        A discrete model is given by its vertex matrices. A continuous one stays continuous.
        """
        spec = spec_of(self)
        return {**spec.model_tables(), **spec.options.as_tables()}

    def replace(self, overrides: Table) -> "Problem":
        """A copy with keys such as `"certificate.kind"` changed, as if in the file. None restores the default."""
        system = self._tables["system"]
        system = system if isinstance(system, Mapping) else {"models": system}
        if system.get("models") is not None and ("system.A" in overrides or "system.B" in overrides):
            system = system_entries(system)
        return from_tables(overridden({**self._tables, "system": system, "name": self.name}, overrides), self._folder)

    def __repr__(self) -> str:
        models, n, _ = self.B.shape
        m = self._spec.system.inputs
        return f"Problem(name={self.name!r}, states={n}, inputs={m}, models={models})"


def spec_of(problem: Problem) -> Spec:
    """The checked content of a problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, got a {type(problem).__name__}; polyjax.load_problem reads a file")
    return problem._spec.named(problem.name)  # noqa: SLF001


def from_tables(tables: Table, folder: Path) -> Problem:
    """`folder` is where the files that the tables point to lie."""
    check_names(tables)
    _check_depth(tables)
    tables = with_function_traced(resolved_tables(tables, folder))
    problem = Problem(**with_system_file(tables))
    warn_of_file(outputs_in_file(tables), spec_of(problem))
    problem._tables = _copied(tables)  # noqa: SLF001
    problem._folder = folder.absolute()  # noqa: SLF001
    return problem


def overridden(tables: Table, overrides: Table) -> Table:
    result = dict(tables)
    for key, value in overrides.items():
        section, _, name = key.partition(".")
        if name and not isinstance(table := result.get(section) or {}, Mapping):
            raise InputError(f"{key}: {section} is not a table")
        result[section] = overridden(table, {name: value}) if name else value
    return result


def _check_depth(tables: Table) -> None:
    for key, table in tables.items():
        if too_deep([table]):
            raise InputError(f"{key}: {TOO_DEEP}")


def _copied(value: Any) -> Any:
    """So that nothing the caller does to the arguments later changes the problem."""
    if isinstance(value, Mapping):
        return {key: _copied(entry) for key, entry in value.items()}
    return copy.deepcopy(value)
