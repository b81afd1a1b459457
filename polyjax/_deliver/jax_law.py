"""The law as a JAX pytree."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from polyjax._certificate.codec import as_table, network_of
from polyjax._certificate.schema import Record
from polyjax._certificate.view import Certificate
from polyjax._controllers.layer import as_states
from polyjax._model.model import Model
from polyjax._model.network import Limiter, Network
from polyjax._networks import modules


class Law(eqx.Module):
    """The network, then whatever enforces the input limits.

    It takes one state or a batch, under `jit`, `vmap` and `grad`, and computes in the state's type.
    """

    _network: Network
    _limiter: Limiter
    _single: Limiter  # for float32, in which the nearest number to a limit can lie beyond it
    certificate: Certificate = eqx.field(static=True)

    def __init__(self, record: Record, model: Model) -> None:
        network, limiter, certificate = network_of(record), Limiter.of(model), Certificate(as_table(record))
        self._network, self._limiter, self.certificate = network, limiter, certificate
        deployed, faces = certificate["deployed"], limiter.faces
        if faces and deployed and deployed["dtype"] == "float32":
            faces = faces._replace(maps=faces.maps * deployed["shrink"])
        self._single = Limiter(*limiter.rounded_inward("float32"), faces)

    def __call__(self, x: Float[ArrayLike, "*batch n"]) -> Float[Array, "*batch m"]:
        states = as_states(x, self._network.weights[0].shape[1])
        with jax.default_matmul_precision("highest"):  # a GPU's default is coarser than float32
            return self._limit(self._network(jnp, states))

    def __hash__(self) -> int:  # `jax.jit(law)` needs one, and arrays have none
        return id(self)

    def to_equinox(self) -> eqx.nn.Sequential:
        """The law as Equinox layers, which take one state."""
        return modules.to_equinox(self._network, self._limit)

    def to_flax(self) -> Any:
        """The law as a `flax.nnx.Sequential`. It needs the `flax` extra."""
        return modules.to_flax(self._network, self._limit)

    def _limit(self, v: Array) -> Array:
        return (self._single if v.dtype == jnp.float32 else self._limiter)(jnp, v)
