"""The tables [system] and [disturbance], as they were written."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.constants import read_change
from polyjax._problem.delays import read_delay, read_latency
from polyjax._problem.limits import box_table, read_box
from polyjax._problem.obstacle import Obstacle
from polyjax._trusted.plant import transfer
from polyjax._trusted.plant.constants import Constant, read_constants
from polyjax._types import Matrix, Stack, Table, Vector

MAX_STATES = 20
MAX_INPUTS = 8
MAX_MODELS = 4096
SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}  # in each unit of time
KEYS = (
    *("A", "B", "A_radius", "B_radius", "parameters"),
    *("time", "sampling_time", "time_unit", "discretization", "delay", "latency"),
    # These are read first, and leave A and B in their place.
    *("equations", "constants", "tables", "box"),
    *("numerator", "denominator", transfer.KEY),
)


@dataclass(frozen=True, eq=False)
class Parameter:
    """It adds `p * effect` to [A B], for any p in its interval. `rate` and `measured` are as for a `Constant`."""

    effect: Matrix
    lower: float
    upper: float
    name: str = ""
    rate: float | None = None
    measured: bool = False
    listed: bool = True  # in [[system.parameters]], and not by a radius

    def __iter__(self) -> Iterator[Any]:
        return iter((self.effect, self.lower, self.upper))

    def as_table(self, named: bool) -> Table:
        n = len(self.effect)
        table: dict[str, Any] = {"A": self.effect[:, :n].tolist(), "B": self.effect[:, n:].tolist()}
        table |= {"lower": self.lower, "upper": self.upper}
        if named and self.name:
            table["name"] = self.name
        if self.rate is not None:
            table["rate"] = self.rate
        if self.measured:
            table["measured"] = True
        return table


@dataclass(frozen=True, eq=False)
class System:
    """The stacks have equal lengths. `discretization` is None for a model in discrete time.

    With `equations`, which are those keys of [system], A and B are only their linearisation. The vertex models that
    are derived from them have a `gap`: a step is within `gap @ |(x, u, d)|` of their hull.

    B has a column for each of `Spec.taps`. These are the inputs, unless one has several dead times.
    """

    A: Stack
    B: Stack
    E: Stack
    disturbance_lower: Vector
    disturbance_upper: Vector
    parameters: tuple[Parameter, ...]
    sampling_time: float | None
    discretization: str | None
    equations: Table | None = None
    gap: Matrix | None = None
    transfer_functions: list[Table] | None = None  # if the plant was written so, A and B are its rounded realisation
    delays: list[Any] | None = None  # `system.delay`, if the dead times differ
    latency: float = 0.0
    time_unit: str | None = None  # seconds, if none is given
    as_written: bool = False  # whether its tables keep the parameters of a discrete model, and not their corners
    obstacles: tuple[Obstacle, ...] = ()  # what keeps linear models from enclosing the equations

    @property
    def inputs(self) -> int:
        return len(self.transfer_functions[0]["numerator"][0]) if self.transfer_functions else self.B.shape[2]

    @property
    def constants(self) -> list[Constant]:
        """Those of the equations, in the file's order."""
        return read_constants(self.equations or {})

    def corners(self) -> list[Stack]:
        """A, B and E for each vertex model and each corner of the parameters, in discrete time."""
        joint = np.concatenate([self.A, self.B, self.E], axis=2)
        n, m = self.B.shape[1:]
        if self.parameters:
            effects = np.pad([effect for effect, _, _ in self.parameters], ((0, 0), (0, 0), (0, self.E.shape[2])))
            ends = np.array(list(product(*(sorted({lower, upper}) for _, lower, upper in self.parameters))))
            joint = (joint[:, None] + np.tensordot(ends, effects, 1)).reshape(-1, *joint.shape[1:])
        if self.discretization == "euler":
            joint = np.eye(*joint.shape[1:]) + self.sampling_time * joint
        elif self.discretization and self.sampling_time:
            from scipy.linalg import expm

            with np.errstate(all="ignore"):
                joint = expm(self.sampling_time * np.pad(joint, ((0, 0), (0, joint.shape[2] - n), (0, 0))))[:, :n]
        return np.split(joint, [n, n + m], axis=2)

    def as_tables(self) -> Table:
        """Fit for JSON. A continuous model stays as it was written, and so does a discrete one with `as_written`."""
        written = self.as_written or bool(self.discretization)
        A, B, E = (self.A, self.B, self.E) if written else self.corners()
        system = dict(self.equations or {"A": A.tolist(), "B": B.tolist()})
        if self.transfer_functions:
            system[transfer.KEY] = copy.deepcopy(self.transfer_functions)
        if written and self.parameters:
            system["parameters"] = [parameter.as_table(self.as_written) for parameter in self.parameters]
        if self.delays:
            system["delay"] = copy.deepcopy(self.delays)
        if self.latency:
            system["latency"] = self.latency
        if self.discretization:
            system |= {"time": "continuous", "discretization": self.discretization}
        if self.sampling_time:
            system["sampling_time"] = self.sampling_time
        if self.time_unit:
            system["time_unit"] = self.time_unit
        box = box_table(self.disturbance_lower, self.disturbance_upper)
        return {"system": system} | ({"disturbance": {"E": E.tolist(), **box}} if E.size else {})


def read_system(system: Any, disturbance: Any) -> System:
    entries = system_entries(system)
    A = values.square_stack("system.A", values.required("system.A", entries))
    n = A.shape[1]
    B = values.tall_stack("system.B", values.required("system.B", entries), n, len(A))
    written = copy.deepcopy(entries.get(transfer.KEY))
    outputs, m = _shape_of(written) if written is not None else (None, B.shape[2])
    if n > MAX_STATES or m > MAX_INPUTS:
        raise InputError(f"system: {n} states and {m} inputs; the limits are {MAX_STATES} and {MAX_INPUTS}")
    E, lower, upper = _disturbance(disturbance, n, max(len(A), len(B)))
    models = max(len(A), len(B), len(E))
    for key, stack in (("system.A", A), ("system.B", B), ("disturbance.E", E)):
        if len(stack) not in (1, models):
            raise InputError(f"{key}: has {len(stack)} vertex matrices; expected one, or {models} as elsewhere")
    parameters = _uncertainty(entries, n, B.shape[2])
    if models * 2 ** len(parameters) > MAX_MODELS:
        cause = f"{len(parameters)} uncertain parameters give {models} x 2^{len(parameters)}"
        cure = ""
        if entries.keys() & {"A_radius", "B_radius"}:
            cure = "; each entry with a radius is one, so give a matrix of radii that is zero where the model is exact"
        raise InputError(f"system: {cause if parameters else models} vertex models; the limit is {MAX_MODELS}{cure}")
    A, B, E = (np.broadcast_to(part, (models, *part.shape[1:])) for part in (A, B, E))
    time = _time(entries)
    delay = read_delay(entries.get("delay"), m, outputs)
    found = System(
        A,
        B,
        E,
        lower,
        upper,
        tuple(parameters),
        *time,
        time_unit=_time_unit(entries),
        transfer_functions=written,
        delays=delay if isinstance(delay, list) else None,
        latency=read_latency(entries.get("latency"), *time),
    )
    if found.discretization and not all(np.isfinite(part).all() for part in found.corners()):
        raise InputError("system.sampling_time: the discrete model overflows; the sampling time is too long")
    return found


def longest_delay(entries: Table) -> int:
    """Of a table [system] that `read_system` has accepted."""
    given = entries.get("delay")
    return 0 if given is None else int(values.array("system.delay", given).max())


def _shape_of(models: Any) -> tuple[int, int]:
    """The outputs and inputs of `system.transfer_functions`."""
    try:
        return len(models[0]["numerator"]), len(models[0]["numerator"][0])
    except (LookupError, TypeError):
        raise InputError(
            f"system.{transfer.KEY}: is malformed; write system.numerator and system.denominator"
        ) from None


def system_entries(system: Any) -> Table:
    """The keys of [system], also from python-control or SciPy state-space objects."""
    if system is None:
        raise InputError("system: missing")
    entries = values.table("system", system if isinstance(system, Mapping) else {"models": system}, (*KEYS, "models"))
    if "models" not in entries:
        return entries
    models = entries.pop("models")
    models = list(models) if isinstance(models, list | tuple) else [models]
    if not models or not all(hasattr(model, name) for model in models for name in ("A", "B", "dt")):
        raise InputError("system: expected a table with A and B, or state-space or transfer-function objects")
    if "A" in entries or "B" in entries:
        raise InputError("system: give A and B, or models, not both")
    dt = _common_time_base(models)
    if dt is None and "time" not in entries:
        raise InputError("system.time: the model has no time base; say 'continuous' or 'discrete'")
    time = "discrete" if dt else "continuous"
    if entries.setdefault("time", time) != time and dt is not None:
        raise InputError(f"system.time: is {entries['time']!r}, but the model is {time}")
    if dt and dt is not True:
        step = values.number("system.sampling_time", entries.setdefault("sampling_time", float(dt)))
        if not np.isclose(step, dt, atol=0):
            raise InputError(f"system.sampling_time: is {step:g}, but the model is discrete with dt = {dt:g}")
    return {**entries, "A": [model.A for model in models], "B": [model.B for model in models]}


def _common_time_base(models: list[Any]) -> float | bool | None:
    """By python-control's rules: None goes with any time base, True with any discrete one, and 0 is continuous."""
    # SciPy marks continuous time with None.
    bases = [model.dt or 0 if type(model).__module__.startswith("scipy") else model.dt for model in models]
    steps = [dt for dt in bases if dt is not None and dt is not True]
    some_discrete = any(dt is True for dt in bases)
    if not steps:
        return some_discrete or None
    if not all(steps) and (some_discrete or any(steps)):
        raise InputError("system.models: some models are continuous and some discrete")
    if not np.allclose(steps, steps[0], atol=0):
        raise InputError("system.models: the models have different sampling times")
    return steps[0]


def _disturbance(disturbance: Any, n: int, models: int) -> tuple[Stack, Vector, Vector]:
    entries = values.table("disturbance", disturbance, ("E", "lower", "upper", "measured"))
    if not entries:
        return np.zeros((1, n, 0)), np.zeros(0), np.zeros(0)
    E = values.tall_stack("disturbance.E", entries.get("E", np.eye(n)), n, models)
    lower, upper = read_box("disturbance", entries, E.shape[2], infinite=False)
    return E, lower, upper


def _uncertainty(entries: Table, n: int, m: int) -> list[Parameter]:
    """An entry with a radius is a parameter too."""

    def effect(key: str, table: Table) -> Matrix:
        return np.hstack(
            [
                values.matrix(f"{key}.{name}", table.get(name, np.zeros((n, columns))), n, columns)
                for name, columns in (("A", n), ("B", m))
            ]
        )

    def radius(name: str, columns: int) -> Matrix:
        given = values.array(key := f"system.{name}", entries.get(name, 0.0))
        return values.matrix(key, given, n, columns) if given.ndim else np.full((n, columns), given)

    radii = np.hstack([radius("A_radius", n), radius("B_radius", m)])
    if (radii < 0).any():
        raise InputError(f"system.{'A' if (radii[:, :n] < 0).any() else 'B'}_radius: has a negative entry")
    found = [
        Parameter(np.outer(np.eye(n)[i], np.eye(n + m)[j]), -float(radii[i, j]), float(radii[i, j]), listed=False)
        for i, j in np.argwhere(radii)
    ]
    parameters = entries.get("parameters", [])
    if not isinstance(parameters, list | tuple):
        raise InputError("system.parameters: expected a list of tables, written [[system.parameters]]")
    for index, parameter in enumerate(parameters):
        key = f"system.parameters[{index}]"
        parameter = values.table(key, parameter, ("name", "A", "B", "lower", "upper", "rate", "measured"))
        lower, upper = (
            values.number(side, values.required(side, parameter)) for side in (f"{key}.lower", f"{key}.upper")
        )
        if not -np.inf < lower <= upper < np.inf:
            raise InputError(f"{key}: expected finite lower <= upper, got {lower} and {upper}")
        if "A" not in parameter and "B" not in parameter:
            raise InputError(f"{key}: give the parameter's effect on A, on B or on both")
        name = str(parameter.get("name", ""))
        found.append(Parameter(effect(key, parameter), lower, upper, name, **read_change(key, parameter)))
    return found


def _time(entries: Table) -> tuple[float | None, str | None]:
    """The sampling time and the discretization."""
    discrete = values.choice("system.time", entries.get("time", "discrete"), ("discrete", "continuous")) == "discrete"
    if discrete and "discretization" in entries:
        raise InputError("system.discretization: is for continuous time; add time = 'continuous' or remove it")
    if discrete and "sampling_time" not in entries:
        return None, None
    step = values.positive("system.sampling_time", values.required("system.sampling_time", entries))
    method = values.choice("system.discretization", entries.get("discretization", "zoh"), ("zoh", "euler"))
    return step, None if discrete else method


def _time_unit(entries: Table) -> str | None:
    if "time_unit" not in entries:
        return None
    if "sampling_time" not in entries:
        raise InputError("system.time_unit: needs system.sampling_time; without one, times count samples")
    return values.choice("system.time_unit", entries["time_unit"], tuple(SECONDS))
