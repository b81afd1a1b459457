"""The law as a JAX pytree."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from polyjax._certificate.codec import as_table, with_weights
from polyjax._certificate.schema import Record
from polyjax._certificate.view import Certificate
from polyjax._controllers.layer import as_states
from polyjax._errors import InputError
from polyjax._law import calls
from polyjax._law.calls import AnyLaw, AnyMemory
from polyjax._law.shipped import Shipped
from polyjax._model.network import Network
from polyjax._networks import modules


class _Fixed:
    """All but the weights. It is static, so that no optimiser can move a limit."""

    def __init__(self, record: Record) -> None:
        content = as_table(record)
        self.record, self.certificate = record, Certificate(content)
        # In float32, the nearest number to a limit can lie beyond it.
        self.laws = {dtype: calls.law_of(content, dtype) for dtype in ("float64", "float32")}
        law = self.laws["float64"]
        self.network = law.network if isinstance(law, Shipped) else None

    def __hash__(self) -> int:
        return hash(self.certificate)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Fixed) and self.certificate == other.certificate

    def __repr__(self) -> str:
        return "..."

    def __getitem__(self, dtype: Any) -> AnyLaw:
        return self.laws["float64" if dtype == jnp.float64 else "float32"]


@partial(jax.jit, static_argnums=(0, 1))
def _compiled(call: Callable[..., Any], fixed: _Fixed, network: Network | None, x: Array, **arguments: Any) -> Any:
    law = fixed[x.dtype]
    if isinstance(law, Shipped) and network:
        law = replace(law, network=network)
    with jax.default_matmul_precision("highest"):  # a GPU's default is coarser than float32
        return call(law, jnp, x=x, **arguments)


class Law(eqx.Module):
    """The law that the C computes. States and inputs are absolute.

    It takes one state or a batch, under `jit`, `vmap`, `scan` and `grad`, and computes in the state's type.
    A law with [tracking], `input.rate` or `cost.change` has memory, and is run by `start` and `update`.
    Its only leaves are the network's weights. A listing, such as a scheduled law, has none.
    """

    _network: Network | None
    _fixed: _Fixed = eqx.field(static=True)

    def __init__(self, record: Record) -> None:
        self._fixed = _Fixed(record)
        self._network = jax.tree.map(np.array, self._fixed.network)

    @property
    def certificate(self) -> Certificate:
        """About the weights that the law holds now. If they were changed, its status is "unknown", unless a shield
        makes the same claim for any weights.
        """
        fixed, held = self._fixed, jax.tree.leaves(self._network)
        proved = jax.tree.leaves(fixed.network)
        if len(held) != len(proved) or any(isinstance(leaf, jax.core.Tracer) for leaf in held):
            if fixed.record.shield:
                return fixed.certificate
            unseen = {"status": "unknown", "reason": "weights that are traced cannot be compared with those proved"}
            return Certificate(fixed.certificate.to_dict() | unseen)
        if all(map(np.array_equal, held, proved)):
            return fixed.certificate
        network = jax.tree.map(partial(np.asarray, dtype=float), self._network)
        return Certificate(as_table(with_weights(fixed.record, network)))

    def __call__(self, x: Float[ArrayLike, "*batch n"]) -> Float[Array, "*batch m"]:
        return self._run(calls.step, x)

    def start(self, x: Float[ArrayLike, "*batch n"], u: Float[ArrayLike, "*batch m"] | None = None) -> AnyMemory:
        """The first memory, a pytree. `u` is the input now applied; by default, the resting one.

        `memory.covered` says whether the proof covers this start.
        """
        return self._run(calls.start, x, u=u)

    def update(
        self, memory: AnyMemory, x: Float[ArrayLike, "*batch n"], r: Float[ArrayLike, "*batch p"] | None = None
    ) -> tuple[Float[Array, "*batch m"], AnyMemory]:
        """The input and the next memory. The set point `r` is needed only with [tracking]."""
        return self._run(calls.update, x, memory=memory, r=r)

    def filter(
        self, memory: AnyMemory, x: Any, r: Any = None, wanted: Any = None
    ) -> tuple[Float[Array, "*batch m"], AnyMemory]:
        """As `update`, with your own wanted input in place of the network's. It needs kind "shield".

        Call it as `filter(memory, x, wanted)`, or with [tracking] as `filter(memory, x, r, wanted)`. A NaN gives
        the safe input.
        """
        passed = [part for part in (r, wanted) if part is not None]
        return self._run(calls.filtered, x, memory=memory, passed=passed)

    def __hash__(self) -> int:  # `jax.jit(law)` needs one, and arrays have none
        return id(self)

    def to_equinox(self) -> eqx.nn.Sequential:
        """The law as Equinox layers, which take one state.

        Layers have no memory. They take the state, then any previous input, then any set point, which no governor
        has checked. Under `input.rate` they give the change of the input. They have no safety filter.
        With an observer they steer the nominal system only, and lack the feedback from the readings.
        """
        return modules.to_equinox(*self._layers())

    def to_flax(self) -> Any:
        """The layers of `to_equinox` as a `flax.nnx.Sequential`. It needs the `flax` extra."""
        return modules.to_flax(*self._layers())

    def _run(self, call: Callable[..., Any], x: Any, **arguments: Any) -> Any:
        states = as_states(x, self._fixed.laws["float64"].sizes["x"])
        self._warn_if_coarse(states.dtype)
        return _compiled(call, self._fixed, self._network, states, **arguments)

    def _warn_if_coarse(self, dtype: Any) -> None:
        deployed = self._fixed.record.deployed
        if deployed and deployed.dtype == "float64" and dtype != jnp.float64:
            warnings.warn(
                f"this law's rounding is proved only for float64, and it is running in {dtype}. Enable jax_enable_x64 "
                'and pass float64 states, load it with backend="numpy", or export it with dtype="float32"',
                stacklevel=4,
            )

    def _layers(self) -> tuple[Network, Callable[[Array], Array] | None, Callable[[Array], Array]]:
        """The network, with what comes before it and after it."""
        law = self._fixed.laws["float64"]
        if not isinstance(law, Shipped) or self._network is None:
            raise InputError(f"a law of kind '{self._fixed.record.kind}' is not a stack of layers; call the law itself")
        fixed = law.fixed
        parts = fixed.origin, fixed.previous_origin, fixed.set_points and fixed.set_points.origin
        origin = np.concatenate([part for part in parts if part is not None])

        def shift(x: Array) -> Array:
            return x - jnp.broadcast_to(jnp.asarray(origin, x.dtype), x.shape)

        return self._network, shift if origin.any() else None, self._limit

    def _limit(self, v: Array) -> Array:
        law = self._fixed[v.dtype]
        assert isinstance(law, Shipped)
        self._warn_if_coarse(v.dtype)
        return calls.limited(law, jnp, v)
