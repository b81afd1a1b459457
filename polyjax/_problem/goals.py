"""The tables [start], [cost] and [tracking]."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.limits import read_box
from polyjax._problem.signals import Output, Region, Signal, read_labels
from polyjax._types import Matrix, Table, Vector

TRACKING_KEYS = ("lower", "upper", "speed", "acceleration", "offset_free", "names", "units")
_DEFINITE = 1e-12  # of a matrix with a unit diagonal: eigenvalues within this of zero are zero


@dataclass(frozen=True, eq=False)
class Weights:
    """The weights of x, u and the change of u. For Q and R, None stands for Bryson's."""

    Q: Matrix | None
    R: Matrix | None
    change: Matrix | None

    def as_table(self) -> Table:
        table = {name: "bryson" if W is None else W.tolist() for name, W in (("Q", self.Q), ("R", self.R))}
        return table | ({} if self.change is None else {"change": self.change.tolist()})


@dataclass(frozen=True, eq=False)
class Tracking(Output):
    """`C x` follows a set point in this range. One that moves keeps to `speed` and `acceleration`."""

    speed: Vector | None = None
    acceleration: Vector | None = None

    def as_table(self) -> Table:
        motion = {"speed": self.speed, "acceleration": self.acceleration}
        return {**super().as_table(), **{name: most.tolist() for name, most in motion.items() if most is not None}}


def read_cost(table: Any, n: int, m: int) -> Weights | None:
    entries = values.table("cost", table, ("Q", "R", "change"))
    if not entries and (not isinstance(table, Mapping) or len(table)):  # an empty [cost] asks for the defaults
        return None
    Q = read_weight("cost.Q", entries.get("Q"), n)
    R = read_weight("cost.R", entries.get("R"), m)
    change = _weight("cost.change", entries["change"], m) if "change" in entries else None
    if R is not None and not is_definite(R if change is None else R + change):
        raise InputError("cost.R: must be positive definite; it may be zero where cost.change is positive")
    return Weights(Q, R, change)


def read_weight(key: str, value: Any, size: int) -> Matrix | None:
    """None stands for Bryson's."""
    return None if value is None or _is_bryson(value) else _weight(key, value, size)


def _is_bryson(value: Any) -> bool:
    if isinstance(value, str) and value.isalpha():
        return bool(values.choice("cost", value.lower(), ("bryson",)))
    return False


def _weight(key: str, value: Any, size: int) -> Matrix:
    """A matrix, its diagonal, or one number for all of the diagonal."""
    W = values.array(key, value)
    if W.shape != (size, size):
        if W.size != 1 and not W.size == size == max(W.shape):
            raise InputError(f"{key}: expected a {size} x {size} matrix or its diagonal, got {W.size} numbers")
        W = np.diag(np.broadcast_to(W.ravel(), size))
    if _least_eigenvalue(W) < -_DEFINITE:
        raise InputError(f"{key}: must be symmetric and positive semidefinite")
    return (W + W.T) / 2


def is_definite(W: Matrix) -> bool:
    return _least_eigenvalue(W) > _DEFINITE


def _least_eigenvalue(W: Matrix) -> float:
    """Whatever the units are; -1 for a matrix that is not symmetric."""
    size = np.sqrt(np.where(np.diag(W) != 0, np.abs(np.diag(W)), 1.0))
    W = W / np.outer(size, size)
    return float(np.linalg.eigvalsh(W)[0]) if np.allclose(W, W.T) else -1.0


def read_start(table: Any, state: Signal) -> Region | Matrix | None:
    """A box, or points."""
    if not (entries := values.table("start", table, ("lower", "upper", "points"))):
        return None
    if "points" not in entries:
        return Region(*read_box("start", entries, len(state.origin), infinite=False, what="state"))
    if len(entries) > 1:
        raise InputError("start: give lower and upper, or points, not both")
    return values.matrix("start.points", entries["points"], None, len(state.origin))


def read_tracking(table: Any, n: int) -> Tracking | None:
    if not (entries := values.table("tracking", table, ("C", *TRACKING_KEYS))):
        return None
    C = values.matrix("tracking.C", values.required("tracking.C", entries), None, n)
    lower, upper = read_box("tracking", entries, len(C), infinite=False, what="row of tracking.C")
    labels = read_labels("tracking", entries, len(C), "set point")
    speed, acceleration = (_motion(name, entries, len(C)) for name in ("speed", "acceleration"))
    return Tracking(C, np.zeros((len(C), 0)), lower, upper, labels, speed, acceleration)


def _motion(name: str, entries: Table, size: int) -> Vector | None:
    if name not in entries:
        return None
    most = values.vector(f"tracking.{name}", entries[name], size, "set point")
    if (most < 0).any() or not most.any():
        raise InputError(f"tracking.{name}: must be positive; it may be zero for some of several set points")
    return most
