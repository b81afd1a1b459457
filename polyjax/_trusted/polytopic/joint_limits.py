"""The code's test of the limits that join inputs: the slanted sides of a circle's polygon, and rows of `input.D`.

For a row `D u <= c`, the code asks whether `D u − S |u| − c⁺ <= 0`. The slack S is `ε |D|` and c⁺ is `c + ε |c|`,
where ε is twice what rounding can do to that sum. So an input that keeps the row passes. One that passes breaks it by
less than `2 ε (|D| |u| + |c|)`, or by an underflow. The polygon lies farther than that inside its circle.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..formats import format_of
from ..numbers import Exact, exact
from ..plant.round_limits import split_limits
from ..plant.tables import Table
from .constants import Rows, nearest, paired
from .rounding import TYPES, inward, precision

AIM = 1 - 2.0**-13  # of the way to a limit, for an input that is scaled back
_LEAST_ROOM = 2.0**-40


class JointLimits(NamedTuple):
    """An input passes if no entry of `test @ (u, |u|) + bias` is positive. The `levels` are on `u − resting`."""

    test: np.ndarray
    bias: np.ndarray
    levels: Rows
    resting: np.ndarray


def joint_limits(certificate: Table, dtype: str) -> JointLimits | None:
    """None if the code has no such test."""
    given = certificate["problem"]["input"]
    if given["enforce"] != "keep" or not format_of(certificate).keeps_joint_limits:
        return None
    D, c = joint_rows(given)
    if not len(D):
        return None
    (unit, tiny), m = precision(dtype), D.shape[1]
    slack = 2 * (2 * m + 3) * unit
    c = np.minimum(c, exact(2.0 ** (TYPES[dtype][1] - 1)))  # no row can be larger
    S = inward(np.where(D != 0, slack * np.abs(D) + 2 * tiny, 0 * D), dtype, 1)
    above = inward(c + slack * np.abs(c) + 8 * (m + 1) * tiny, dtype, 1)
    resting = nearest(exact(given.get("operating_point", [0] * m)), dtype)
    for k, sides in enumerate(np.transpose(split_limits(given)[0]).tolist()):
        for side, way, keep in zip(sides, (1, -1), (max, min)):
            resting[k] = keep(resting[k], inward(exact([side]), dtype, way)[0] if math.isfinite(side) else side)
    room = np.maximum(c - D @ exact(resting), exact(_LEAST_ROOM))
    test = np.hstack([nearest(D, dtype), -S]) + 0.0
    return JointLimits(test, -above, paired(nearest(D / room[:, None], dtype)), resting)


def joint_rows(given: Table) -> tuple[Exact, Exact]:
    """Each is scaled by a power of two, so that its sum with any finite input is far from overflow."""
    _, rows, bounds = split_limits(given)
    rows, bounds = rows[rows.any(1)], bounds[rows.any(1)]
    shifts = [math.frexp(size)[1] + rows.shape[1].bit_length() + 2 for size in np.abs(rows).max(1).tolist()]
    scales = np.array([Fraction(2) ** -shift for shift in shifts], object)
    return exact(rows).reshape(rows.shape) * scales[:, None], exact(bounds) * scales
