"""The point of least norm in each of a batch of polyhedra `{N z <= h}`, for NumPy and JAX alike.

This is the dual active-set method of Goldfarb and Idnani. It keeps its active rows independent and
needs no interior, so neither LICQ nor Slater's condition is assumed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Bool, Float, Int

from polyjax._tolerances import QP_INFEASIBLE
from polyjax._types import AnyArray, Namespace

_TINY = 3


class _Iterate(NamedTuple):
    steps: AnyArray
    z: AnyArray
    basis: AnyArray
    multipliers: AnyArray
    entering: AnyArray  # -1 when the next row is yet to be chosen
    entering_multiplier: AnyArray
    done: AnyArray


def _python_loop(condition: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
    while condition(state):
        state = body(state)
    return state


def slack(xp: Namespace, dtype: Any) -> tuple[float, float]:
    """A violation below the first number is rounding noise; one above the second means infeasible."""
    eps = float(xp.finfo(dtype).eps)
    return 32 * eps, max(QP_INFEASIBLE, 1000 * eps)


def active_rows(
    xp: Namespace,
    N: Float[AnyArray, "rows d"],
    h: Float[AnyArray, "batch rows"],
    size: Float[AnyArray, " batch"],
    while_loop: Callable[..., Any] = _python_loop,
) -> tuple[Int[AnyArray, "batch d"], Bool[AnyArray, " batch"]]:
    """The independent rows that bind at the optimum, padded with -1, and whether there is an optimum.

    `size` is the magnitude of the terms in `h`, which sets the tolerances.
    """
    count, d = len(h), N.shape[1]
    noise, infeasible = slack(xp, h.dtype)
    slots = xp.arange(d, dtype="int32")

    def step(old: _Iterate) -> _Iterate:
        excess = old.z @ N.T - h
        fresh = old.entering < 0
        entering = xp.where(fresh, excess.argmax(1).astype("int32"), old.entering)
        violation = xp.take_along_axis(excess, entering[:, None], 1)[:, 0]
        active, gram = _gram(xp, N, old.basis)
        row = N[entering]
        shift = _solve(xp, gram, _product(active, row[..., None]))[..., 0]
        direction = row - (shift[..., None] * active).sum(1)
        room, length = (direction**2).sum(1), (row**2).sum(1)
        independent = (room > noise * length) & (old.basis < 0).any(1)
        full = xp.where(independent, violation / xp.where(independent, room, 1), xp.inf)
        blocking = (shift > 0) & (shift**2 * (active**2).sum(2) > 4 * noise * length[:, None])
        ratios = xp.where(blocking, old.multipliers / xp.where(blocking, shift, 1), xp.inf)
        distance = xp.minimum(full, ratios.min(1))
        done = old.done | (fresh & (violation <= noise * size)) | ~xp.isfinite(distance)
        distance = xp.where(done, 0, distance)
        joins = full <= ratios.min(1)
        slot = xp.where(joins, (old.basis < 0).argmax(1), ratios.argmin(1)).astype("int32")
        changed = (slots == slot[:, None]) & ~done[:, None]
        gathered = old.entering_multiplier + distance
        remaining = xp.maximum(old.multipliers - distance[:, None] * shift, 0)
        return _Iterate(
            old.steps + 1,
            old.z - xp.where(independent, distance, 0)[:, None] * direction,
            xp.where(changed, xp.where(joins, entering, -1)[:, None], old.basis),
            xp.where(changed, xp.where(joins, gathered, 0)[:, None], remaining),
            xp.where(joins, -1, entering),
            xp.where(joins, 0, gathered),
            done,
        )

    zeros, none = xp.zeros((count, d), h.dtype), xp.full((count, d), -1, "int32")
    start = _Iterate(xp.zeros((), "int32"), zeros, none, zeros, none[:, 0], zeros[:, 0], xp.zeros(count, bool))
    end = while_loop(lambda state: ~state.done.all() & (state.steps < 100 + 20 * d), step, start)
    return end.basis, end.done & ((end.z @ N.T - h).max(1) <= infeasible * size)


def _product(left: AnyArray, right: AnyArray) -> AnyArray:
    """Batches of tiny matrices are several times faster written out than through BLAS and LAPACK."""
    if left.shape[-1] > _TINY:
        return left @ right
    return sum(left[:, :, k, None] * right[:, None, k] for k in range(left.shape[-1]))


def _solve(xp: Namespace, gram: AnyArray, right: AnyArray) -> AnyArray:
    """Gauss-Jordan elimination, which needs no pivoting on a positive definite matrix."""
    d = gram.shape[-1]
    if d > _TINY:
        return xp.linalg.solve(gram, right)
    rows = [xp.concatenate([gram[:, k], right[:, k]], axis=1) for k in range(d)]
    for k in range(d):
        pivot = rows[k] / rows[k][:, k, None]
        rows = [pivot if j == k else row - row[:, k, None] * pivot for j, row in enumerate(rows)]
    return xp.stack(rows, axis=1)[..., d:]


def _gram(xp: Namespace, N: AnyArray, basis: AnyArray) -> tuple[AnyArray, AnyArray]:
    active = xp.where(basis[..., None] >= 0, N[basis], 0)
    padding = xp.where(basis[..., None] < 0, xp.eye(N.shape[1], dtype=N.dtype), 0)
    return active, _product(active, xp.swapaxes(active, 1, 2)) + padding


def solution(
    xp: Namespace, N: Float[AnyArray, "rows d"], h: Float[AnyArray, "batch rows k"], basis: Int[AnyArray, "batch d"]
) -> tuple[Float[AnyArray, "batch d k"], Float[AnyArray, "batch d k"]]:
    """The optimum and its multipliers for given active rows. Both are linear in `h`, and differentiable."""
    active, gram = _gram(xp, N, basis)
    right = xp.where(basis[..., None] >= 0, xp.take_along_axis(h, xp.maximum(basis, 0)[..., None], 1), 0)
    across = xp.swapaxes(active, 1, 2)
    weights = _solve(xp, gram, right)
    z = _product(across, weights)
    correction = _solve(xp, gram, right - _product(active, z))  # the Gram matrix squares the condition number
    return z + _product(across, correction), -(weights + correction)
