"""The law for NumPy alone. It needs neither JAX nor a solver."""

from typing import Any

import numpy as np
from jaxtyping import Float

from polyjax._certificate.codec import as_table, network_of
from polyjax._certificate.schema import Record
from polyjax._certificate.view import Certificate
from polyjax._errors import InputError
from polyjax._model.model import Model
from polyjax._model.network import Limiter


class NumpyLaw:
    """The network, then whatever enforces the input limits, in float64."""

    def __init__(self, record: Record, model: Model) -> None:
        self._network, self._limiter = network_of(record), Limiter.of(model)
        self.certificate = Certificate(as_table(record))

    def __call__(self, x: Any) -> Float[np.ndarray, "*batch m"]:
        states, n = np.asarray(x, float), self._network.weights[0].shape[1]
        if states.shape[-1:] != (n,):
            raise InputError(f"expected states of shape (..., {n}), got {states.shape}")
        return self._limiter(np, self._network(np, states))
