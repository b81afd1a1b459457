"""The table [response]: what the design aims for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.goals import Tracking
from polyjax._problem.limits import listed
from polyjax._problem.signals import Region, Signal
from polyjax._types import Matrix, Table, Vector

_BAND = 0.02  # of the range


@dataclass(frozen=True, eq=False)
class Response:
    """Each tracked output, or each state of a regulator, is to be within its `band` after the time `settling`.

    An entry whose band is infinite does not count.
    """

    settling: float
    band: Vector

    def as_table(self) -> Table:
        return {"settling": self.settling, "band": listed(self.band)}


def read_response(
    table: Any, state: Signal, start: Region | Matrix | None, tracking: Tracking | None
) -> Response | None:
    if not (entries := values.table("response", table, ("settling", "band"))):
        return None
    settling = values.positive("response.settling", values.required("response.settling", entries))
    ranges = _ranges_of_outputs(tracking, state) if tracking else _ranges_of_states(state, start)
    what = "tracked output" if tracking else "state"
    if "band" in entries:
        band = values.vector("response.band", entries["band"], len(ranges), what, infinite=True)
    else:
        band = _BAND * ranges
        if np.isinf(band).all() or (tracking and np.isinf(band).any()):
            raise InputError(f"response.band: missing; its default is 2 % of each {what}'s range, and there is none")
    if (band <= 0).any() or np.isinf(band).all():
        raise InputError("response.band: must be positive, and finite for at least one entry")
    return Response(settling, band)


def _ranges_of_outputs(tracking: Tracking, state: Signal) -> Vector:
    """Those of the set points. For a fixed one its size, or at zero what the limits allow."""
    weights = np.abs(tracking.C)
    allowed = (weights * np.where(weights > 0, _widths(state), 0.0)).sum(1)
    fixed = np.where(tracking.upper != 0, np.abs(tracking.upper), allowed)
    return np.where(tracking.upper > tracking.lower, tracking.upper - tracking.lower, fixed)


def _ranges_of_states(state: Signal, start: Region | Matrix | None) -> Vector:
    """Between the limits, or with an open side, from the starts to the operating point."""
    points = state.origin[None] if start is None else np.vstack([*start, state.origin])
    travelled = np.ptp(points, axis=0)
    widths = _widths(state)
    return np.where(np.isinf(widths) & (travelled > 0), travelled, widths)


def _widths(state: Signal) -> Vector:
    """Along each axis through the operating point."""
    lower, upper = state.limits.around(state.origin).axis_crossings()
    return np.minimum(upper - lower, 2 * (state.norm or np.inf))
