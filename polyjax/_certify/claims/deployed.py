"""The claim for the code that ships, rounding errors included."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polyjax._certificate.schema import Claim, Deployed, DeployedCore
from polyjax._geometry.polytope import half_widths
from polyjax._model.network import Network
from polyjax._tolerances import SET_SLACK
from polyjax._trusted.numbers import Exact, Rejected, exact
from polyjax._trusted.polytopic.constants import require_room
from polyjax._trusted.polytopic.law import NetworkLoop, successors
from polyjax._trusted.polytopic.rounding import level_error, rounding
from polyjax._types import Matrix, Vector

# Rounding has an absolute part, which a positive radius must absorb. These are the shares of the
# remaining rate that may be given up for a small radius, with the radius at which each is content.
_TRADES = ((1e-4, 1e-4), (1e-2, 1e-4), (0.1, 1e-3), (0.5, 1.0))
_NEGLIGIBLE = 1e-3  # a radius that rounding adds is far above the one asked for if it exceeds this,
_FAR_ABOVE = 1.1  # and that radius times this


class Unshippable(NamedTuple):
    reason: str


def reach_of(F: Matrix) -> Vector:
    """A little more than the set's half-widths."""
    return half_widths(F) * (1 + SET_SLACK)


def in_narrowest_type(
    asked: str, network: Network, radius: float, attempt: Callable[[str], Deployed]
) -> Deployed | Unshippable:
    """The first allowed type whose rounding leaves about this final radius, or else the one that comes nearest."""
    found, reason = [], ""
    for dtype in ("float32", "float64") if asked == "auto" else (asked,):
        try:
            if not network.fits(dtype):
                raise Rejected(f"the weights are not {dtype} numbers")
            found.append(attempt(dtype))
        except Rejected as error:
            reason = str(error)
            continue
        if _final_radius(found[-1]) <= max(_FAR_ABOVE * radius, _NEGLIGIBLE):
            return found[-1]
    if not found:
        return Unshippable(f"the proof would not cover it, since {reason}")
    return found[-1] if _FAR_ABOVE * _final_radius(found[-1]) < _final_radius(found[0]) else found[0]


def _final_radius(deployed: Deployed) -> float:
    return (deployed.core or deployed).radius


def deployed_claim(
    loop: NetworkLoop, F: Matrix, reach: Vector, dtype: str, bases: Iterable[Claim], use: float
) -> Deployed:
    """From the first of `bases` that rounding in `dtype` cannot break; else it raises Rejected with the reason.

    `use` is the largest share that the law takes of a limit which no clip enforces.
    """
    (error, shrink), plant = rounding(loop, exact(reach), dtype), loop.plant
    require_room(loop, exact(F), exact(reach), dtype)
    limits = [plant.joint[:, -len(error) - 1 :], plant.input[: len(plant.input) * (plant.enforce == "prove")]]
    if any((np.abs(rows[:, :-1]) @ error.sum(1) >= -rows[:, -1] * (1 - Fraction(use))).any() for rows in limits):
        raise Rejected(f"rounding in {dtype} can push the input over its limits")
    claim, bound = with_rounding(loop, F, reach, error, dtype, bases), [above(value) for value in error.sum(1)]
    return Deployed(claim.rate, claim.radius, claim.rests_on, claim.reach, dtype, bound, shrink)


def with_rounding(
    loop: NetworkLoop, F: Matrix, reach: Vector, error: Exact, dtype: str, bases: Iterable[Claim], small: float = 1.0
) -> DeployedCore:
    """Up to half of the speed is given for a radius that is `small`."""
    slope, offset = level_error(successors(loop, exact(F))[1], error)
    for base in bases:
        spare = 1 - base.rate - float(slope)
        for share, content in _TRADES if spare > 0 else ():
            wider = max(base.radius, float(offset) / (share * spare), 1e-30)
            slower = above(Fraction(base.rate) + slope + offset / Fraction(wider))
            if wider <= max(min(content, small) if content < 1 else content, base.radius) and slower < 1:
                return DeployedCore(slower, wider, base, reach.tolist())
    raise Rejected(f"rounding in {dtype} can use up all of the contraction")


def above(value: Fraction) -> float:
    return float(np.nextafter(float(value), np.inf))
