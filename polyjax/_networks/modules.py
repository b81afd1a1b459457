"""Equinox and Flax NNX modules, out and in."""

from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from polyjax._errors import InputError, import_extra
from polyjax._geometry.polytope import extent, gauge
from polyjax._model.model import Model
from polyjax._model.network import Limiter, Network
from polyjax._networks.weights import from_named

_AGREEMENT = 1e-5  # relative to the terms summed; the module may compute in float32
_OPEN_SIZE = 1e6


def to_equinox(network: Network, limit: Callable[..., Any]) -> eqx.nn.Sequential:
    layers: list[Any] = []
    for W, b in network.layers:
        linear = eqx.nn.Linear(W.shape[1], len(W), key=jax.random.key(0))
        linear = eqx.tree_at(lambda layer: (layer.weight, layer.bias), linear, (jnp.asarray(W), jnp.asarray(b)))
        layers += [linear, eqx.nn.Lambda(jax.nn.relu)]
    return eqx.nn.Sequential([*layers[:-1], eqx.nn.Lambda(lambda v: limit(v))])


def to_flax(network: Network, limit: Callable[..., Any]) -> Any:
    nnx = import_extra("flax.nnx", "flax")
    layers: list[Any] = []
    for W, b in network.layers:
        linear = nnx.Linear(W.shape[1], len(W), param_dtype=jnp.asarray(W).dtype, rngs=nnx.Rngs(0))
        linear.kernel, linear.bias = nnx.Param(jnp.asarray(W.T)), nnx.Param(jnp.asarray(b))
        layers += [linear, jax.nn.relu]
    return nnx.Sequential(*layers[:-1], lambda v: limit(v))


def from_module(module: Any, model: Model) -> Network:
    """The linear layers of a module, with ReLUs between them.

    A module's forward pass is arbitrary code, so it is compared with that network on random states of all
    sizes up to the state limits. This catches another activation, a scaling or a clipped observation.
    The certificate is about the network, not the module.
    """
    plant, limiter = model.plant, Limiter.of(model)
    arrays = dict(_equinox_arrays(module) if isinstance(module, eqx.Module) else _flax_arrays(module))
    network = from_named(arrays, plant.states, plant.inputs, ordered=False)
    if (network.weights[0].shape[1], len(network.weights[-1])) != (plant.states, plant.inputs):
        return network  # the caller explains
    rng, limits = np.random.default_rng(0), plant.state.rows / plant.state.bounds[:, None]
    lower, upper = np.nan_to_num(extent(limits), posinf=_OPEN_SIZE, neginf=-_OPEN_SIZE)
    x: Any = rng.uniform(lower, upper, (2048, plant.states))
    x *= np.r_[np.full(1024, 2.0), np.geomspace(1e-8, 1, 1024)][:, None]
    x /= np.maximum(gauge(limits, x), 1.0)[:, None] if len(limits) else 1.0
    x = jnp.asarray(x, next(iter(arrays.values())).dtype)
    refusal = f"network: this {type(module).__name__} is not just linear layers with ReLUs between them"
    try:
        theirs = np.asarray(jax.vmap(module)(x)).reshape(len(x), plant.inputs)
    except Exception as error:  # the module's own code can raise anything
        raise InputError(f"{refusal}: calling it on a state raised {error!r:.200}") from None
    bare = network(np, np.asarray(x, float))
    terms = jax.tree.map(np.abs, network)(np, np.abs(np.asarray(x, float)))
    if not any((np.abs(theirs - ours) <= _AGREEMENT * terms + 1e-30).all() for ours in (bare, limiter(np, bare))):
        raise InputError(f"{refusal}; another activation, a scaling or a clip of the state is not supported")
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
