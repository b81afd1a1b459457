"""Equinox and Flax NNX modules, out and in."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from polyjax._errors import InputError, import_extra
from polyjax._exchange.weights import from_named
from polyjax._network import Limiter, Network

_AGREEMENT = 1e-4  # relative to the largest output; the module may compute in float32


def _limit(limiter: Limiter) -> Any:
    return lambda v: limiter(jnp, v)


def to_equinox(network: Network, limiter: Limiter) -> eqx.nn.Sequential:
    layers: list[Any] = []
    for W, b in network.layers:
        linear = eqx.nn.Linear(W.shape[1], len(W), key=jax.random.key(0))
        linear = eqx.tree_at(lambda layer: (layer.weight, layer.bias), linear, (jnp.asarray(W), jnp.asarray(b)))
        layers += [linear, eqx.nn.Lambda(jax.nn.relu)]
    return eqx.nn.Sequential([*layers[:-1], eqx.nn.Lambda(_limit(limiter))])


def to_flax(network: Network, limiter: Limiter) -> Any:
    nnx = import_extra("flax.nnx", "flax")
    layers: list[Any] = []
    for W, b in network.layers:
        linear = nnx.Linear(W.shape[1], len(W), param_dtype=jnp.asarray(W).dtype, rngs=nnx.Rngs(0))
        linear.kernel, linear.bias = nnx.Param(jnp.asarray(W.T)), nnx.Param(jnp.asarray(b))
        layers += [linear, jax.nn.relu]
    return nnx.Sequential(*layers[:-1], _limit(limiter))


def from_module(module: Any, n: int, limiter: Limiter) -> Network:
    """The linear layers of a module, with ReLUs between them.

    A module's forward pass is arbitrary code, so it is compared with that network on random states. This
    catches another activation or a scaling. The certificate is about the network, not the module.
    """
    is_equinox = isinstance(module, eqx.Module)
    arrays = dict(_equinox_arrays(module) if is_equinox else _flax_arrays(module))
    network = from_named(arrays, n, len(limiter.lower), ordered=True)
    if network.weights[0].shape[1] != n or len(network.weights[-1]) != len(limiter.lower):
        return network  # the caller explains
    rng = np.random.default_rng(0)
    for size in (0.01, 1.0, 100.0):
        x = (size * rng.normal(size=(64, n)) / (np.abs(network.weights[0]).max(0) + 1e-12)).astype(np.float32)
        theirs = np.asarray(jax.vmap(module)(jnp.asarray(x, next(iter(arrays.values())).dtype))).reshape(len(x), -1)
        bare = network(np, x.astype(float))
        tolerance = _AGREEMENT * np.abs(bare).max() + 1e-12
        if not any(np.allclose(theirs, ours, rtol=0, atol=tolerance) for ours in (bare, limiter(np, bare))):
            raise InputError(
                f"network: this {type(module).__name__} is not its linear layers with ReLUs between them; "
                "another activation, a final activation or a scaling is not supported"
            )
    return network


def _equinox_arrays(module: eqx.Module) -> Iterator[tuple[str, Any]]:
    leaves = jax.tree.leaves(module, is_leaf=lambda node: isinstance(node, eqx.nn.Linear))
    for k, layer in enumerate(leaf for leaf in leaves if isinstance(leaf, eqx.nn.Linear)):
        yield f"{k}.weight", layer.weight
        if layer.bias is not None:
            yield f"{k}.bias", layer.bias


def _flax_arrays(module: Any) -> Iterator[tuple[str, Any]]:
    nnx = import_extra("flax.nnx", "flax")
    if not isinstance(module, nnx.Module):
        raise InputError("network: for a Flax Linen model, pass its parameters")
    for path, parameter in nnx.to_flat_state(nnx.state(module, nnx.Param)):
        yield ".".join(map(str, path)), parameter[...]
