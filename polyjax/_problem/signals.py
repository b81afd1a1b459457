"""The tables [state], [input], [output] and [noise]."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.limits import Limits, box_table, read_box, read_limits, require_within
from polyjax._types import Matrix, Table, Vector

_COMMON = ("lower", "upper", "names", "units")
_ENFORCEMENTS = ("clip", "project", "keep", "prove", "augment")


class Region(NamedTuple):
    lower: Vector
    upper: Vector


@dataclass(frozen=True)
class Labels:
    """The user's text, which must be escaped wherever it goes. `names` and `units` are empty if not given."""

    kind: str
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()

    def name(self, k: int) -> str:
        return self.names[k] if self.names else f"{self.kind} {k + 1}"

    def unit(self, k: int) -> str:
        """Empty for a pure number."""
        return self.units[k] if self.units and self.units[k] != "1" else ""

    def title(self, k: int) -> str:
        return self.name(k) + (f" ({self.unit(k)})" if self.unit(k) else "")

    def amount(self, k: int, value: float | str) -> str:
        return f"{value if isinstance(value, str) else format(value, '.6g')} {self.unit(k)}".rstrip()

    def point(self, vector: Any) -> str:
        if not self.names and not self.units:
            return "[" + ", ".join(f"{value:.6g}" for value in vector) + "]"
        return "(" + ", ".join(f"{self.name(k)} = {self.amount(k, value)}" for k, value in enumerate(vector)) + ")"

    def as_table(self) -> Table:
        return {key: list(texts) for key, texts in (("names", self.names), ("units", self.units)) if texts}


@dataclass(frozen=True, eq=False)
class Signal:
    """The state or the input, with its absolute limits and its operating point. `norm` limits its Euclidean norm."""

    limits: Limits
    origin: Vector
    labels: Labels
    norm: float | None = None

    def as_table(self, names: tuple[str, str]) -> Table:
        point = {"operating_point": self.origin.tolist()} if self.origin.any() else {}
        norm = {} if self.norm is None else {"norm": self.norm}
        return {**self.limits.as_table(names), **norm, **point, **self.labels.as_table()}


@dataclass(frozen=True, eq=False)
class Output:
    """`lower <= C x + D u <= upper`. For set points, D has no columns."""

    C: Matrix
    D: Matrix
    lower: Vector
    upper: Vector
    labels: Labels

    @property
    def limits(self) -> Limits:
        """On (x, u)."""
        box = Limits.from_box(self.lower, self.upper)
        return Limits(box.rows @ np.hstack([self.C, self.D]), box.bounds)

    def as_table(self) -> Table:
        direct = {"D": self.D.tolist()} if self.D.size else {}
        return {"C": self.C.tolist(), **direct, **box_table(self.lower, self.upper), **self.labels.as_table()}


def read_state(table: Any, n: int) -> Signal:
    entries = values.table("state", table, (*_COMMON, "G", "g", "norm", "operating_point"))
    return _signal("state", entries, n, ("G", "g"))


def read_input(table: Any, m: int) -> tuple[Signal, str, Vector | None]:
    """The input, how its limits are enforced, and the limit on its change."""
    entries = values.table("input", table, (*_COMMON, "D", "c", "norm", "enforce", "rate", "operating_point"))
    signal = _signal("input", entries, m, ("D", "c"))
    rate = None
    default = "clip" if signal.limits.is_box else "project"
    enforce = values.choice("input.enforce", entries.get("enforce", default), _ENFORCEMENTS)
    if "rate" in entries:
        rate = values.vector("input.rate", entries["rate"], m, "input", infinite=True)
        if (rate <= 0).any():
            raise InputError(f"input.rate: must be positive, but is not for {signal.labels.name(int(rate.argmin()))}")
    return signal, enforce, rate


def read_output(table: Any, state: Signal, inputs: Signal) -> Output | None:
    if not (entries := values.table("output", table, (*_COMMON, "C", "D"))):
        return None
    C = values.matrix("output.C", values.required("output.C", entries), None, len(state.origin))
    shape = len(C), len(inputs.origin)
    D = values.matrix("output.D", entries["D"], *shape) if "D" in entries else np.zeros(shape)
    if not entries.keys() & {"lower", "upper"}:
        raise InputError("output: give lower, upper or both")
    lower, upper = read_box("output", {"lower": -np.inf, "upper": np.inf, **entries}, len(C), infinite=True)
    return Output(C, D, lower, upper, read_labels("output", entries, len(C)))


def read_noise(table: Any, n: int) -> Region | None:
    if not (entries := values.table("noise", table, ("lower", "upper"))):
        return None
    lower, upper = read_box("noise", entries, n, infinite=False, what="state")
    require_within("noise", lower, upper, 0.0, "zero; subtract a known offset before the law")
    return Region(lower, upper)


def read_labels(key: str, entries: Table, size: int, kind: str = "") -> Labels:
    def texts(name: str) -> tuple[str, ...]:
        given = entries.get(name, ())
        given = [given] if isinstance(given, str) else given
        if not isinstance(given, list | tuple | np.ndarray) or not all(isinstance(text, str) for text in given):
            raise InputError(f"{key}.{name}: expected a list of texts in quotes, got {given!r:.60}")
        if name in entries and len(given) != size:
            raise InputError(f"{key}.{name}: expected one entry for each {kind or key} ({size}), got {len(given)}")
        return tuple(map(str, given))

    return Labels(kind or key, texts("names"), texts("units"))


def _signal(key: str, entries: Table, size: int, names: tuple[str, str]) -> Signal:
    origin = values.vector(f"{key}.operating_point", entries.get("operating_point", 0.0), size, key)
    norm = values.positive(f"{key}.norm", entries["norm"]) if "norm" in entries else None
    return Signal(read_limits(key, entries, size, names), origin, read_labels(key, entries, size), norm)
