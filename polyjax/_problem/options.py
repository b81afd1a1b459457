"""The option tables of a problem: their keys, defaults and ranges."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._types import Table

MAX_FACETS = 20_000
MAX_NEURONS = 4096
DEFAULT_RATE = 0.9999
Reader = Callable[[str, Any], Any]
Kind = TypeVar("Kind")


def _option(default: Any, reader: Reader) -> Any:
    return field(default=default, metadata={"read": reader})


def _choice(*known: str) -> Any:
    return _option(known[0], lambda key, value: values.choice(key, value, known))


def _integer(default: int | None, least: int, most: int) -> Any:
    return _option(default, lambda key, value: values.integer(key, value, least, most))


def _number(default: float | None, allowed: Callable[[float], bool], wanted: str) -> Any:
    def read(key: str, value: Any) -> float:
        if not allowed(found := math.inf if isinstance(value, str) and value == "inf" else values.number(key, value)):
            raise InputError(f"{key}: must be {wanted}, got {value}")
        return found

    return _option(default, read)


def _rate(default: float | None) -> Any:
    return _number(default, lambda v: 0 < v < 1, "above 0 and below 1 (at 1 nothing converges)")


def _weight(default: float) -> Any:
    return _number(default, lambda v: 0 <= v < math.inf, "zero or positive")


def _widths(key: str, value: Any) -> tuple[int, ...]:
    listed = value if isinstance(value, list | tuple) else np.atleast_1d(value).tolist()
    widths = tuple(values.integer(key, width, 1, MAX_NEURONS) for width in listed)
    if sum(widths) > MAX_NEURONS:
        raise InputError(f"{key}: {sum(widths)} neurons; the limit is {MAX_NEURONS}")
    return widths


def _text(pattern: str, wanted: str) -> Reader:
    def read(key: str, value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(pattern, value):
            raise InputError(f"{key}: expected {wanted}, got {value!r:.60}")
        return value

    return read


@dataclass(frozen=True, eq=False)
class SetOptions:
    contraction: float = _rate(None)  # None leaves the choice to the search
    F: np.ndarray | None = _option(None, values.array)
    method: str = _choice("auto", "recursion", "linear", "grow", "fit")
    max_facets: int = _integer(400, 2, MAX_FACETS)
    rectangles: int | None = _integer(None, 1, 3000)  # in the table of kind region


@dataclass(frozen=True, eq=False)
class ControllerOptions:
    kind: str = _choice("selection", "vertex-simplex", "vertex-qp")
    H: np.ndarray = _option(None, values.array)
    P: np.ndarray = _option(None, values.array)
    backend: str = _choice("jax", "cvxpylayers")
    weights_sum: str = _choice("gauge", "one")
    vertices: np.ndarray | None = _option(None, values.array)
    vertex_inputs: np.ndarray | None = _option(None, values.array)


@dataclass(frozen=True)
class NetworkOptions:
    hidden: tuple[int, ...] | None = _option(None, _widths)
    max_neurons: int = _integer(96, 0, MAX_NEURONS)


@dataclass(frozen=True)
class TrainingOptions:
    seed: int = _integer(0, 0, 2**63 - 1)
    rounds: int = _integer(80, 1, 100_000)
    samples: int | None = _integer(None, 16, 100_000)
    counterexamples: int = _integer(256, 0, 10_000)
    attack: bool = _option(False, values.flag)
    jacobian_weight: float = _weight(0.0)
    imitation_weight: float = _weight(0.01)


@dataclass(frozen=True)
class CertificateOptions:
    kind: str = _choice("error", "closed-loop", "funnel", "shield", "scheduled", "region", "reach")
    norm: str = _option("inf", lambda key, value: values.choice(key, "1" if value == 1 else value, ("inf", "1")))
    rate: float = _rate(None)  # None until λ is known; see `Options.at_contraction`
    radius: float | None = _number(None, lambda v: 0 <= v <= 1, "from 0 to 1")


@dataclass(frozen=True)
class ShieldOptions:
    converge: bool | None = _option(None, values.flag)  # None with any other kind


@dataclass(frozen=True)
class CertifierOptions:
    solver: str = _choice("auto", "highs", "gurobi")
    method: str = _choice("auto", "milp", "single-milp")
    time_limit: float = _number(600.0, lambda v: v > 0, "positive")
    workers: int | None = _integer(None, 1, 1024)
    scheduler: str | None = _option(None, _text(r"\S+:\d+", "a Dask scheduler's address, as host:port"))


@dataclass(frozen=True)
class ExportOptions:
    dtype: str = _choice("auto", "float32", "float64")
    prefix: str = _option("controller", _text(r"[A-Za-z][A-Za-z0-9_]{0,39}", "a C identifier of at most 40 characters"))
    report: bool = _option(True, values.flag)

    @property
    def trained_dtype(self) -> str:
        """The type to which a run rounds its weights."""
        return "float64" if self.dtype == "float64" else "float32"


@dataclass(frozen=True, eq=False)
class Options:
    """Each field is a table of the problem file."""

    set: SetOptions
    controller: ControllerOptions
    network: NetworkOptions
    training: TrainingOptions
    certificate: CertificateOptions
    certifier: CertifierOptions
    export: ExportOptions
    shield: ShieldOptions

    def at_contraction(self, contraction: float) -> "Options":
        """With the acceptable rate, unless one was given, following this λ."""
        if self.certificate.rate is not None:
            return self
        crowded = contraction >= (DEFAULT_RATE if self.set.contraction else 0.999)
        rate = 1 - (1 - contraction) / 10 if crowded else DEFAULT_RATE
        return replace(self, certificate=replace(self.certificate, rate=rate))

    def as_tables(self) -> Table:
        tables = {table.name: as_table(getattr(self, table.name)) for table in fields(self)}
        return {name: table for name, table in tables.items() if table or name != "shield"}


def read_options(kind: type[Kind], key: str, entries: Any) -> Kind:
    readers = {option.name: option.metadata["read"] for option in fields(kind)}  # type: ignore[arg-type]
    given = values.table(key, entries, readers)
    return kind(**{name: readers[name](f"{key}.{name}", value) for name, value in given.items()})


def as_table(options: object) -> Table:
    """The keys of a problem file that give these options, fit for JSON."""
    given = ((option.name, getattr(options, option.name)) for option in fields(options))  # type: ignore[arg-type]
    plain = {name: np.asarray(value).tolist() for name, value in given if value is not None}
    return {name: "inf" if value == math.inf else value for name, value in plain.items()}
