"""The law for NumPy alone. It needs neither JAX nor a solver."""

from typing import Any

import numpy as np
from jaxtyping import Float

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record
from polyjax._certificate.view import Certificate
from polyjax._errors import InputError
from polyjax._law import calls
from polyjax._law.calls import AnyMemory


class NumpyLaw:
    """The law that the C computes, in float64. States and inputs are absolute."""

    def __init__(self, record: Record) -> None:
        content = as_table(record)
        self._law, self.certificate = calls.law_of(content, "float64"), Certificate(content)

    def __call__(self, x: Any) -> Float[np.ndarray, "*batch m"]:
        return calls.step(self._law, np, self._states(x))

    def start(self, x: Any, u: Any = None) -> AnyMemory:
        """The first memory of a law that has one. `u` is the input now applied; by default, the resting one."""
        return calls.start(self._law, np, self._states(x), u)

    def update(self, memory: AnyMemory, x: Any, r: Any = None) -> tuple[Float[np.ndarray, "*batch m"], AnyMemory]:
        """The input and the next memory. The set point `r` is needed only with [tracking]."""
        return calls.update(self._law, np, memory, self._states(x), r)

    def filter(
        self, memory: AnyMemory, x: Any, r: Any = None, wanted: Any = None
    ) -> tuple[Float[np.ndarray, "*batch m"], AnyMemory]:
        """As `update`, with your own wanted input in place of the network's. It needs kind "shield".

        Call it as `filter(memory, x, wanted)`, or with [tracking] as `filter(memory, x, r, wanted)`. A NaN gives
        the safe input.
        """
        passed = [part for part in (r, wanted) if part is not None]
        return calls.filtered(self._law, np, memory, self._states(x), passed)

    def _states(self, x: Any) -> np.ndarray:
        states, n = np.asarray(x, float), self._law.sizes["x"]
        if states.shape[-1:] != (n,):
            raise InputError(f"expected states of shape (..., {n}), got {states.shape}")
        return states
