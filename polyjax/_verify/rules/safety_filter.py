"""Whatever input is wanted, the safety filter's keeps the limits, and the state stays under a falling ceiling.

The safe law has been proved as for kind funnel. The code applies `u = safe + α (wanted − safe)`. Both ends keep the
limits of the input and of its rate, so u does. With α = 0, u is the safe input, and its claim applies. With α > 0,
each row of each barrier has passed a test, and `least_room` bounds all that this test leaves out.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from polyjax._trusted.numbers import Exact, Rejected, exact
from polyjax._trusted.plant.tables import Table
from polyjax._trusted.polytopic.constants import FAR, gain_of, nearest
from polyjax._trusted.polytopic.law import NetworkLoop
from polyjax._trusted.polytopic.rounding import TYPES
from polyjax._trusted.polytopic.shield import Errors

from .case import Case

_CEILING = ("fall", "floor", "factor", "slope", "offset")


def safety_filter(case: Case) -> None:
    loop, certificate = case.polytopic.loop, case.polytopic.certificate
    if certificate["sharper"] or not certificate["deployed"]:
        raise Rejected("the certificate does not fit its kind")
    entry, errors, plant = certificate["shield"], Errors(loop, certificate), loop.plant
    (size, m), count, ceiling = plant.B.shape[1:], len(plant.miss), entry.get("ceiling")
    if set(entry) - {"weights", "models", "room", "ceiling"} or set(ceiling or ()) - {*_CEILING, "lift"}:
        raise Rejected("the shield has keys that this checker does not know")
    models = _held(entry["models"], errors.dtype, len(entry["models"]), size - count, size - count + m)
    if len(models) not in (1, len(plant.A)) or set(entry["room"]) != set(errors.barriers):
        raise Rejected("the shield does not fit the plant")
    for name in errors.barriers:
        most = -errors.least_room(name, models)
        if name == "ceiling":
            most = np.r_[most, [(1 - errors.growth) ** 2 * Fraction(ceiling["fall"])]]
        else:
            most[0] += 1 - errors.growth
        if (_held(entry["room"][name], errors.dtype, len(most)) > most).any():
            raise Rejected(f"the shield allows more than there is room for ({name})")
    radii = {certificate["radius"], certificate["funnel"]["core"]["radius"]}
    if "ceiling" in entry:
        _check_ceiling(errors, certificate)
    elif radii != {1} or (count and certificate["tracking"]["offset"]):
        raise Rejected("a shield without a ceiling promises only the limits")
    _require_finite(loop, certificate, errors)


def _check_ceiling(errors: Errors, certificate: Table) -> None:
    """The true level is at most the ceiling, and the ceiling falls as the core's claim says."""
    ceiling, funnel, safe = certificate["shield"]["ceiling"], certificate["funnel"], certificate["deployed"]["core"]
    fall, floor, factor, slope, offset = _held([ceiling[key] for key in _CEILING], errors.dtype, len(_CEILING))
    (F, _, stretch), count = errors.barriers["ceiling"], len(errors.plant.miss)
    lift, kept, tiny = _held(ceiling["lift"], errors.dtype, count), 1 - errors.growth, errors.tiny
    if funnel["links"] or funnel["steps"] or not (count or funnel["core"]["F"] == certificate["set"]["F"]):
        raise Rejected("the shield's safe law must contract the whole set")
    if not (Fraction(safe["rate"]) <= kept * fall and safe["radius"] <= floor <= 1):
        raise Rejected("the ceiling falls faster or farther than the safe law can follow")
    for claim in (funnel["core"], *([] if count else [certificate])):
        if fall * (1 + errors.unit) > claim["rate"] or floor > claim["radius"]:
            raise Rejected("the ceiling falls less than is claimed")
    grows, error = errors.of_level()
    if factor <= 0 or (floor < 1 and kept * factor * (floor * (1 - grows) - error) < floor + tiny):
        raise Rejected("the ceiling can fall below the state")
    if kept * slope < stretch + grows or kept * offset < error + errors.steps * tiny:
        raise Rejected("rounding or noise can start the ceiling again")
    needed = np.abs(F[:, F.shape[1] - count :]).max(0)
    if (kept * lift < needed).any() or errors.unit * fall * floor < errors.steps * tiny * (1 + lift.sum()):
        raise Rejected("the ceiling can be too low after the set point has moved")


def _require_finite(loop: NetworkLoop, certificate: Table, errors: Errors) -> None:
    """No sum overflows for a sane state: neither the wanted network's nor the shield's."""
    entry, far, (size, m) = certificate["shield"], FAR[errors.dtype], loop.plant.B.shape[1:]
    weights, values, sizes = certificate["weights"], np.full(size, 4 * far), []
    for k in range(len(weights) // 2):
        W, b = (np.array(weights[f"{name}{k}"], float) for name in "Wb")
        with np.errstate(over="ignore", invalid="ignore"):
            if W.shape != (*b.shape, len(values)) or not all(map(np.array_equal, (W, b), _rounded(W, b, errors.dtype))):
                raise Rejected(f"the wanted network's layer {k} does not fit, or is not of {errors.dtype} numbers")
            sizes.append((values := 2 * (np.abs(W) @ values + np.abs(b)) + 1).max())
    if len(values) != m or len(weights) % 2 or not sizes:
        raise Rejected("the wanted network does not fit the plant")
    safe = np.prod([gain_of(np.column_stack([W, b])) for W, b, _, _ in loop.stored])
    tables = [rows for barrier in errors.barriers.values() for table in barrier.tables.values() for rows in table]
    tests = max(map(gain_of, [*tables, *(np.array([room]) for room in entry["room"].values())]))
    steps = gain_of(np.vstack(entry["models"]))
    ceiling = gain_of(np.array([np.hstack(list((entry.get("ceiling") or {"": 0}).values()))]))
    if not all(
        size <= 2.0 ** (TYPES[errors.dtype][1] - 2) for size in [*sizes, far * tests * (safe * steps + ceiling)]
    ):
        raise Rejected(f"the shield or its network can overflow in {errors.dtype}")


def _rounded(W: np.ndarray, b: np.ndarray, dtype: str) -> tuple[np.ndarray, np.ndarray]:
    return nearest(W, dtype), nearest(b, dtype)


def _held(values: Any, dtype: str, *shape: int) -> Exact:
    """The code is derived from these as they are nested, so the same numbers in another shape are another law."""
    if np.shape(values) != shape:
        raise Rejected("the shield does not fit the plant")
    if not np.array_equal(nearest(np.array(values, float), dtype), values):
        raise Rejected(f"the shield's numbers are not {dtype} numbers")
    return exact(values)
