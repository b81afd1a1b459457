"""Targets and their Jacobians from the QP layer, in scaled units."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from polyjax._controllers.layer import Layer
from polyjax._controllers.reference import Reference
from polyjax._jax_settings import own_settings
from polyjax._types import AnyArray, Inputs, States

_BATCH = 256  # the layer is compiled for one size


class Labeller:
    def __init__(self, reference: Reference) -> None:
        self._frame, self._traceable, self._layer = reference.frame, reference.traceable, Layer(reference)
        self.compiled = jax.jit if reference.traceable else lambda function: function
        self._targets, self._jacobians = self.compiled(self.target), self.compiled(self._jacobian)

    def target(self, x: AnyArray) -> AnyArray:
        """Φ for a batch of JAX arrays."""
        return self._layer(x * self._frame.state_unit[None]) / self._frame.input_unit[None]

    def targets(self, x: States) -> Inputs:
        return self._in_batches(self._targets, x)

    def jacobians(self, x: States) -> np.ndarray:
        return self._in_batches(self._jacobians, x)

    def _jacobian(self, x: AnyArray) -> AnyArray:
        u, pull_back = jax.vjp(self.target, x)
        return jnp.stack([pull_back(jnp.zeros_like(u).at[:, k].set(1.0))[0] for k in range(u.shape[1])], axis=1)

    def _in_batches(self, function: Callable[[AnyArray], AnyArray], x: States) -> np.ndarray:
        with own_settings():
            if not self._traceable:
                return np.asarray(function(jnp.asarray(x)))
            padded = np.pad(x, ((0, -len(x) % _BATCH), (0, 0))).reshape(-1, _BATCH, x.shape[1])
            return np.concatenate([function(part) for part in padded])[: len(x)]
