"""Limits on states or inputs: a box, perhaps with open sides, or a general polyhedron."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._types import Matrix, Vector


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

    def as_table(self, names: tuple[str, str]) -> dict[str, Any]:
        """The keys of a problem file that give these limits, fit for JSON."""
        if not self.is_box:
            return {names[0]: self.rows.tolist(), names[1]: self.bounds.tolist()}
        sides = zip(("lower", "upper"), self.axis_crossings())
        return {name: [v if np.isfinite(v) else str(v) for v in side.tolist()] for name, side in sides}


def read_limits(key: str, entries: Mapping[str, Any], size: int, names: tuple[str, str]) -> Limits:
    """Read a box, or the rows and bounds called `names`. The origin must be admissible."""
    if not any(name in entries for name in names):
        lower, upper = read_box(key, {"lower": -np.inf, "upper": np.inf, **entries}, size, infinite=True)
        return Limits.from_box(lower, upper)
    if "lower" in entries or "upper" in entries:
        raise InputError(f"{key}: give lower and upper, or {names[0]} and {names[1]}, not both")
    rows_key, bounds_key = (f"{key}.{name}" for name in names)
    rows = values.matrix(rows_key, values.required(rows_key, entries), None, size)
    given = values.required(bounds_key, entries)
    bounds = values.vector(bounds_key, given, len(rows), f"row of {rows_key}", infinite=True)
    if (bounds < 0).any():
        raise InputError(f"{bounds_key}: has a negative entry, so the limits exclude the origin")
    binding = np.isfinite(bounds) & rows.any(1)
    limits = Limits(rows[binding], bounds[binding])
    return Limits.from_box(*_inward_box(limits)) if limits.is_box else limits


def read_box(key: str, entries: Mapping[str, Any], size: int, *, infinite: bool) -> tuple[Vector, Vector]:
    lower, upper = (
        values.vector(name, values.required(name, entries), size, key, infinite=infinite)
        for name in (f"{key}.lower", f"{key}.upper")
    )
    if (lower > 0).any() or (upper < 0).any():
        side = "lower: has a positive" if (lower > 0).any() else "upper: has a negative"
        raise InputError(f"{key}.{side} entry, so the limits exclude the origin; shift to the operating point")
    return lower, upper


def _inward_box(limits: Limits) -> tuple[Vector, Vector]:
    """The sides of a box given by rows, each the nearest float that the rows admit exactly."""
    from fractions import Fraction

    lower, upper = limits.axis_crossings()
    for row, bound in zip(limits.rows, limits.bounds):
        k = int(np.flatnonzero(row)[0])
        side = upper if row[k] > 0 else lower
        if Fraction(row[k]) * Fraction(side[k]) > Fraction(bound):
            side[k] = np.nextafter(side[k], 0.0)
    return lower, upper
