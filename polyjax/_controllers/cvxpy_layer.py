"""The selection controller through cvxpylayers. It takes batches and `grad`, but not `jit` or `vmap`."""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from polyjax._controllers.selection import Selection
from polyjax._errors import InputError, import_extra
from polyjax._tolerances import QP_INFEASIBLE

_SOLVER = {"solve_method": "Clarabel", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


@cache
def _layer(rows: int, m: int) -> Any:
    layers, cvxpy = (import_extra(name, "cvxpylayers") for name in ("cvxpylayers.jax", "cvxpy"))
    z, N, h = cvxpy.Variable(m), cvxpy.Parameter((rows, m)), cvxpy.Parameter(rows)
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(z)), [N @ z <= h])
    return layers.CvxpyLayer(problem, parameters=[N, h], variables=[z])


def solve(selection: Selection, x: Array) -> tuple[Array, Array]:
    try:
        plain, states = jax.tree.map(lambda leaf: np.asarray(jax.lax.stop_gradient(leaf)), (selection, x))
    except jax.errors.TracerArrayConversionError:
        raise InputError("controller.backend: cvxpylayers cannot run under jit or vmap; pass it a batch") from None
    # One infeasible state would fail the whole batch, so those are found first and given a harmless QP.
    feasible = jnp.asarray(plain.solve(np, states)[1])
    N, h = _posed(selection, x, feasible)
    (z,) = _layer(*N.shape)(N, h, solver_args=_SOLVER)
    return _inputs(selection, x, feasible, z), feasible


@jax.jit
def _posed(selection: Selection, x: Array, feasible: Array) -> tuple[Array, Array]:
    N, h = selection.whitened(jnp).constraints(jnp, jnp.where(feasible[:, None], x, 0))
    return N, jnp.where(feasible[:, None], h + QP_INFEASIBLE, 1)  # its solver needs an interior


@jax.jit
def _inputs(selection: Selection, x: Array, feasible: Array, z: Array) -> Array:
    x = jnp.where(feasible[:, None], x, 0)
    return jnp.where(feasible[:, None], selection.whitened(jnp).inputs(x, z.astype(x.dtype)), 0)
