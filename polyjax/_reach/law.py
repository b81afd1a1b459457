"""A given network as a listing, with the test of its starts."""

from collections.abc import Mapping
from functools import reduce
from operator import and_

import numpy as np

from polyjax._errors import InputError
from polyjax._law.machines.recorder import record
from polyjax._law.operations import Machine, Value
from polyjax._model.network import Network
from polyjax._problem.spec import Spec
from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.rounding import inward
from polyjax._types import Table, Vector


def listing_of(network: Network, spec: Spec, dtype: str) -> Table:
    """The network maps deviations from the operating point. The result is clipped, unless `enforce` is "prove"."""
    assert spec.start is not None
    starts = np.array(spec.start)
    noise = exact(spec.noise or np.zeros((2, starts.shape[1])))
    least = inward(exact(starts[0]) + noise[1], dtype, 1)
    most = inward(exact(starts[-1]) + noise[0], dtype, -1)
    if not np.isfinite([least, most]).all():
        raise InputError(f"start: is too large for {dtype}")

    def start(m: Machine, given: Mapping[str, Value]) -> dict[str, Value]:
        inside = (given["x"] >= least) & (given["x"] <= most)
        return {"covered": reduce(and_, (inside[k] for k in range(len(inside))))}

    def update(m: Machine, given: Mapping[str, Value]) -> dict[str, Value]:
        u = m.network("network", network, given["x"] - spec.state.origin) + spec.input.origin
        if spec.enforce == "prove":
            return {"u": u}
        lower, upper = spec.input.limits.axis_crossings()
        return {"u": m.clip("u", u, _held(lower, dtype, 1), _held(upper, dtype, -1))}

    return record(dtype, {"x": len(spec.state.origin), "u": len(spec.input.origin)}, [], start, update)


def _held(side: Vector, dtype: str, direction: int) -> Vector:
    """A side that the type cannot reach is open."""
    closed = np.abs(side) < np.finfo(dtype).max
    return np.where(closed, inward(exact(np.where(closed, side, 0.0)), dtype, direction), -direction * np.inf)
