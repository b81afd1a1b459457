"""The law for NumPy alone. It needs neither JAX nor a solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from polyjax._certificate.view import Certificate
from polyjax._errors import InputError
from polyjax._model.network import Limiter, Network


@dataclass(frozen=True, eq=False, repr=False)
class NumpyLaw:
    """The network, then whatever enforces the input limits, in float64."""

    _network: Network
    _limiter: Limiter
    certificate: Certificate

    def __call__(self, x: Any) -> Float[np.ndarray, "*batch m"]:
        states, n = np.asarray(x, float), self._network.weights[0].shape[1]
        if states.shape[-1:] != (n,):
            raise InputError(f"expected states of shape (..., {n}), got {states.shape}")
        return self._limiter(np, self._network(np, states))
