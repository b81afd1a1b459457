"""The law for NumPy alone. It needs neither JAX nor a solver."""

from typing import Any

import numpy as np
from jaxtyping import Float

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record
from polyjax._certificate.view import Certificate
from polyjax._deliver.law import Memory, Shipped
from polyjax._errors import InputError
from polyjax._model.model import Model


class NumpyLaw:
    """The network, then whatever enforces the input limits, in float64. States and inputs are absolute."""

    def __init__(self, record: Record, model: Model) -> None:
        self._law, self.certificate = Shipped.of(record, model, "float64"), Certificate(as_table(record))

    def __call__(self, x: Any) -> Float[np.ndarray, "*batch m"]:
        return self._law.step(np, self._states(x))

    def start(self, x: Any, u: Any = None) -> Memory:
        """The first memory of a law that has one. `u` is the input now applied; by default, the resting one."""
        return self._law.start(np, self._states(x), u)

    def update(self, memory: Memory, x: Any, r: Any = None) -> tuple[Float[np.ndarray, "*batch m"], Memory]:
        """The input and the next memory. The set point `r` is needed only with [tracking]."""
        return self._law.update(np, memory, self._states(x), r)

    def _states(self, x: Any) -> np.ndarray:
        states, n = np.asarray(x, float), len(self._law.constants.origin)
        if states.shape[-1:] != (n,):
            raise InputError(f"expected states of shape (..., {n}), got {states.shape}")
        return states
