"""JAX settings for our own computations. They are local to a thread, and end with the block."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def own_settings(x64: bool = True) -> Iterator[None]:
    """What the caller has configured then has no effect on a result."""
    with (
        jax.enable_x64(x64),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision("highest"),
    ):
        yield
