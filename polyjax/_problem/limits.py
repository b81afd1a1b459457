"""Limits on states or inputs: a box, perhaps with open sides, or a general polyhedron."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._trusted.numbers import exact
from polyjax._types import Matrix, Table, Vector


@dataclass(frozen=True, eq=False)
class Limits:
    """`rows @ v <= bounds`."""

    rows: Matrix
    bounds: Vector

    @staticmethod
    def from_box(lower: Vector, upper: Vector) -> "Limits":
        bounds = np.r_[upper, -lower]
        closed = np.isfinite(bounds)
        return Limits(np.vstack([np.eye(len(lower)), -np.eye(len(lower))])[closed] + 0.0, bounds[closed] + 0.0)

    @staticmethod
    def none(size: int) -> "Limits":
        return Limits(np.zeros((0, size)), np.zeros(0))

    def __len__(self) -> int:
        return len(self.bounds)

    @property
    def is_box(self) -> bool:
        return bool((np.count_nonzero(self.rows, axis=1) == 1).all())

    @property
    def is_mirrored(self) -> bool:
        pairs = list(zip(self.rows, self.bounds))
        return {(*row, bound) for row, bound in pairs} == {(*-row, bound) for row, bound in pairs}

    def axis_crossings(self) -> tuple[Vector, Vector]:
        """Where each axis leaves the limits. For a box, these are its sides."""
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = self.bounds[:, None] / self.rows
        return (
            np.where(self.rows < 0, crossing, -np.inf).max(0, initial=-np.inf),
            np.where(self.rows > 0, crossing, np.inf).min(0, initial=np.inf),
        )

    def scaled(self, unit: Vector) -> "Limits":
        """The limits on `v / unit`, with rows whose largest entry is one."""
        rows = self.rows * unit
        size = np.abs(rows).max(1)
        return Limits(rows / size[:, None], self.bounds / size)

    def joined(self, other: "Limits") -> "Limits":
        return Limits(np.vstack([self.rows, other.rows]), np.r_[self.bounds, other.bounds])

    def padded(self, before: int, after: int) -> "Limits":
        """The same limits on a longer vector."""
        return Limits(np.pad(self.rows, ((0, 0), (before, after))), self.bounds)

    def around(self, origin: Vector) -> "Limits":
        """The limits on `v - origin`, never wider."""
        if not origin.any() or not len(self):
            return self
        room = exact(self.bounds) - exact(self.rows) @ exact(origin)
        nearest = room.astype(float)
        return Limits(self.rows, np.where(exact(nearest) > room, np.nextafter(nearest, -np.inf), nearest))

    def as_table(self, names: tuple[str, str]) -> Table:
        """The keys of a problem file that give these limits, fit for JSON."""
        if not self.is_box:
            return {names[0]: self.rows.tolist(), names[1]: self.bounds.tolist()}
        return box_table(*self.axis_crossings())


def box_table(lower: Vector, upper: Vector) -> Table:
    return {"lower": listed(lower), "upper": listed(upper)}


def listed(vector: Vector) -> list[float | str]:
    """JSON has no infinity, so an open side is spelled out."""
    return [value if np.isfinite(value) else str(value) for value in vector.tolist()]


def read_limits(key: str, entries: Table, size: int, names: tuple[str, str]) -> Limits:
    """Read a box, the rows and bounds called `names`, or both."""
    limits = Limits.from_box(*read_box(key, {"lower": -np.inf, "upper": np.inf, **entries}, size, infinite=True))
    if not any(name in entries for name in names):
        return limits
    rows_key, bounds_key = (f"{key}.{name}" for name in names)
    rows = values.matrix(rows_key, values.required(rows_key, entries), None, size)
    given = values.required(bounds_key, entries)
    bounds = values.vector(bounds_key, given, len(rows), f"row of {rows_key}", infinite=True)
    if (unmet := (bounds == -np.inf) | ((bounds < 0) & ~rows.any(1))).any():
        raise InputError(f"{bounds_key}: entry {unmet.argmax() + 1} is so low that nothing keeps the limits")
    binding = np.isfinite(bounds) & rows.any(1)
    limits = Limits(rows[binding], bounds[binding]).joined(limits)
    return Limits.from_box(*_inward_box(limits)) if limits.is_box else limits


def read_box(key: str, entries: Table, size: int, *, infinite: bool, what: str = "") -> tuple[Vector, Vector]:
    lower, upper = (
        values.vector(name, values.required(name, entries), size, what or key, infinite=infinite)
        for name in (f"{key}.lower", f"{key}.upper")
    )
    if (lower > upper).any():
        raise InputError(f"{key}.lower: entry {(lower > upper).argmax() + 1} is above that of {key}.upper")
    for side, unmet in (("lower", lower == np.inf), ("upper", upper == -np.inf)):
        if unmet.any():
            raise InputError(f"{key}.{side}: entry {unmet.argmax() + 1} is infinite on the wrong side")
    return lower, upper


def require_within(key: str, lower: Vector, upper: Vector, point: Vector | float, what: str) -> None:
    for side, beyond, way in (("lower", lower > point, "high"), ("upper", upper < point, "low")):
        if beyond.any():
            raise InputError(f"{key}.{side}: entry {beyond.argmax() + 1} is so {way} that the limits exclude {what}")


def _inward_box(limits: Limits) -> tuple[Vector, Vector]:
    """The sides of a box given by rows, each the nearest float that the rows admit exactly."""
    lower, upper = limits.axis_crossings()
    for row, bound in zip(limits.rows, limits.bounds):
        k = int(np.flatnonzero(row)[0])
        side = upper if row[k] > 0 else lower
        if Fraction(row[k]) * Fraction(side[k]) > Fraction(bound):
            side[k] = np.nextafter(side[k], -np.sign(row[k]) * np.inf)
    return lower, upper
