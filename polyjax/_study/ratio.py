"""What a law pays over the least possible: an estimate from seeded starts, on the mean plant."""

import numpy as np

from polyjax._certificate.codec import network_of
from polyjax._certificate.schema import CostEntry, Record
from polyjax._controllers.mpc import Mpc
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._geometry.walk import uniform_states
from polyjax._model.model import Model
from polyjax._model.network import Limiter

_STARTS = 200


def cost_entry(record: Record, model: Model, deadline: Deadline) -> CostEntry | None:
    """None if there is no time, or no yardstick."""
    if model.tracking:
        return None
    network, limiter = network_of(record), Limiter.of(model)

    def law(z: np.ndarray) -> np.ndarray:
        return limiter(np, network(np, z))

    try:
        mpc, z = Mpc(model), uniform_states(np.array(record.set.F), _STARTS, np.random.default_rng(0))
        paid = mpc.nominal.paid(law, z, mpc.nominal.stride(mpc.nominal.slope(law)))
        least = np.minimum(mpc.costs(z, deadline=deadline), paid)
    except UndecidedError:
        return None
    return CostEntry(float(paid.sum() / least.sum()), float(paid.mean()), float(least.mean()), len(z))
