"""The reference controller as a differentiable JAX layer, in the user's units."""

from typing import Any

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from polyjax._controllers.reference import Reference
from polyjax._controllers.regions import look_up
from polyjax._controllers.selection import Selection, scaled_cost
from polyjax._errors import InputError
from polyjax._geometry import qp
from polyjax._geometry.piecewise import Piecewise
from polyjax._tolerances import SET_SLACK

_CACHE_ENTRIES = 2**18  # a CPU works through a large batch in parts of this many states times rows


class Layer(eqx.Module):
    """Φ, for one state or a batch, under `jit`, `vmap` and `grad`. It computes in the state's type."""

    _selection: Selection
    _table: tuple[Piecewise, np.ndarray] | None
    _state_unit: np.ndarray
    _input_unit: np.ndarray
    _reference: Reference = eqx.field(static=True)

    def __init__(self, reference: Reference) -> None:
        self._reference, self._selection, self._table = reference, reference.selection, None
        self._state_unit, self._input_unit = reference.frame.state_unit, reference.frame.input_unit
        if reference.options.kind != "selection":
            self._table = reference.regions().piecewise, reference.regions().by_sector

    def __call__(
        self, x: Float[ArrayLike, "*batch n"], *, H: ArrayLike | None = None, P: ArrayLike | None = None
    ) -> Float[Array, "*batch m"]:
        """Φ(x); zero at a state where `solve` would flag it."""
        return self.solve(x, H=H, P=P)[0]

    def solve(
        self, x: Float[ArrayLike, "*batch n"], *, H: ArrayLike | None = None, P: ArrayLike | None = None
    ) -> tuple[Float[Array, "*batch m"], Bool[Array, "*batch"]]:
        """Φ(x), and whether it exists. `H` and `P` replace the selection controller's cost."""
        states = as_states(x, len(self._state_unit))
        selection, state_unit, input_unit = jax.tree.map(
            lambda leaf: leaf.astype(states.dtype), (self._selection, self._state_unit, self._input_unit)
        )
        flat = states.reshape(-1, len(state_unit)) / state_unit[None]
        if self._table is not None:
            if H is not None or P is not None:
                raise InputError("H and P apply only to the selection controller")
            u, feasible = _from_table(selection.F, *self._table, flat)
        else:
            if H is not None or P is not None:
                H, P = self._cost(H, P, flat.dtype)
                H, P = scaled_cost(jnp, H, P, state_unit, input_unit)
                selection = selection._replace(H=H, P=P)
            u, feasible = (_solve if self._reference.traceable else _solve_by_cvxpylayers)(selection, flat)
        chex.assert_shape(u, (len(flat), len(input_unit)))
        return (u * input_unit[None]).reshape(*states.shape[:-1], len(input_unit)), feasible.reshape(states.shape[:-1])

    def _cost(self, H: ArrayLike | None, P: ArrayLike | None, dtype: Any) -> list[Array]:
        cost = []
        for name, given, default in (("H", H, self._reference.options.H), ("P", P, self._reference.options.P)):
            cost.append(jnp.asarray(default if given is None else given, dtype))
            if cost[-1].shape != default.shape:
                raise InputError(f"{name}: expected shape {default.shape}, got {cost[-1].shape}")
        return cost


def as_states(x: Any, n: int) -> Array:
    """A floating JAX array whose last axis holds a state."""
    states = jnp.asarray(x)
    if states.shape[-1:] != (n,):
        raise InputError(f"expected states of shape (..., {n}), got {states.shape}")
    return states if jnp.issubdtype(states.dtype, jnp.floating) else states.astype(float)


@jax.jit
def _from_table(F: Array, piecewise: Piecewise, by_sector: Array, x: Array) -> tuple[Array, Array]:
    with jax.default_matmul_precision("highest"):
        feasible = jnp.isfinite(x).all(1)
        x = jnp.where(feasible[:, None], x, 0)
        feasible &= (x @ F.T).max(1) <= 1 + max(SET_SLACK, qp.slack(jnp, x.dtype)[1])
        return jnp.where(feasible[:, None], look_up(jnp, F, piecewise, by_sector, x), 0), feasible


@jax.jit
def _solve(selection: Selection, x: Array) -> tuple[Array, Array]:
    def solve(part: Array) -> tuple[Array, Array]:
        return selection.solve(jnp, part, jax.lax.stop_gradient, while_loop=jax.lax.while_loop)

    size = max(_CACHE_ENTRIES // len(selection.constant), 16)
    with jax.default_matmul_precision("highest"):
        if len(x) <= 2 * size or jax.default_backend() != "cpu":
            return solve(x)
        u, feasible = jax.lax.map(solve, jnp.pad(x, ((0, -len(x) % size), (0, 0))).reshape(-1, size, x.shape[1]))
        return u.reshape(-1, u.shape[2])[: len(x)], feasible.ravel()[: len(x)]


def _solve_by_cvxpylayers(selection: Selection, x: Array) -> tuple[Array, Array]:
    from polyjax._controllers.cvxpy_layer import solve

    return solve(selection, x)
