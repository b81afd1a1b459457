"""A network, clipped to the input limits, as a listing."""

from collections.abc import Mapping

import numpy as np

from polyjax._law.machines.recorder import record
from polyjax._law.operations import Machine, Operand, Value
from polyjax._model.network import Network
from polyjax._region.arena import Arena
from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.rounding import inward
from polyjax._types import Table

_FAR = 1e3  # times the limits: a reading beyond that, or a NaN, counts as the operating point


def listing(arena: Arena, network: Network, dtype: str) -> Table:
    """Its test of a start accepts nothing yet."""
    limits = [inward(exact(side), dtype, direction) for side, direction in zip(arena.inputs, (1, -1))]

    def start(m: Machine, given: Mapping[str, Value]) -> dict[str, Operand]:
        return {"covered": given["x"][0] < given["x"][0]}

    def update(m: Machine, given: Mapping[str, Value]) -> dict[str, Operand]:
        deviation = given["x"] - arena.origin
        sane = m.bounded(deviation, _FAR * float(np.linalg.norm(arena.half)))
        wanted = m.network("", network, m.where(sane, deviation, 0.0)) + arena.resting
        return {"u": m.clip("u", wanted, *limits)}

    return record(dtype, {"x": len(arena.origin), "u": len(arena.resting)}, [], start, update)
