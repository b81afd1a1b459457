"""Equinox and Flax NNX modules, out and in."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from polyjax._errors import InputError, import_extra
from polyjax._model.network import Network
from polyjax._networks.ports import Ports
from polyjax._networks.weights import from_named
from polyjax._tolerances import SAME_OUTPUT

_TRIALS = 2048


def to_equinox(network: Network, shift: Callable[..., Any] | None, limit: Callable[..., Any]) -> eqx.nn.Sequential:
    layers: list[Any] = [eqx.nn.Lambda(lambda x: shift(x))] if shift else []
    for W, b in network.layers:
        linear = eqx.nn.Linear(W.shape[1], len(W), key=jax.random.key(0))
        linear = eqx.tree_at(lambda layer: (layer.weight, layer.bias), linear, (jnp.asarray(W), jnp.asarray(b)))
        layers += [linear, eqx.nn.Lambda(jax.nn.relu)]
    return eqx.nn.Sequential([*layers[:-1], eqx.nn.Lambda(lambda v: limit(v))])


def to_flax(network: Network, shift: Callable[..., Any] | None, limit: Callable[..., Any]) -> Any:
    nnx = import_extra("flax.nnx", "flax")
    layers: list[Any] = [lambda x: shift(x)] if shift else []
    for W, b in network.layers:
        linear = nnx.Linear(W.shape[1], len(W), param_dtype=jnp.asarray(W).dtype, rngs=nnx.Rngs(0))
        linear.kernel, linear.bias = nnx.Param(jnp.asarray(W.T)), nnx.Param(jnp.asarray(b))
        layers += [linear, jax.nn.relu]
    return nnx.Sequential(*layers[:-1], lambda v: limit(v))


def from_module(module: Any, ports: Ports) -> Network:
    """The linear layers of a module, with ReLUs between them, in deviations from the operating point.

    A module's forward pass is arbitrary code, so it is compared with that network on random states of all
    sizes up to the state limits. This catches another activation, a scaling or a clipped observation.
    The certificate is about the network, not the module.
    """
    n, m = len(ports.state_origin), len(ports.input_origin)
    arrays = dict(_equinox_arrays(module) if isinstance(module, eqx.Module) else _flax_arrays(module))
    network = from_named(arrays, n, m, ordered=False)
    if (network.weights[0].shape[1], len(network.weights[-1])) != (n, m):
        return network  # the caller explains
    held = jnp.asarray(ports.trial_states(_TRIALS), next(iter(arrays.values())).dtype)
    refusal = f"network: this {type(module).__name__} is not just linear layers with ReLUs between them"
    try:
        theirs = np.asarray(jax.vmap(module)(held), float).reshape(len(held), m) - ports.input_origin
    except Exception as error:  # the module's own code can raise anything
        raise InputError(f"{refusal}: calling it on a state raised {error!r:.200}") from None
    x = np.asarray(held, float)
    finite = np.isfinite(x).all(1)  # float16 does not reach far
    x, theirs = x[finite], theirs[finite]
    agreement = max(SAME_OUTPUT.get(held.dtype.name, 0.0), SAME_OUTPUT["float32"])  # any part may be in float32
    # The operating point is either in the biases, or the forward pass takes it from x and adds it to u.
    for taken, added in product((np.zeros(n), ports.state_origin), (np.zeros(m), ports.input_origin)):
        biases = [network.biases[0] + network.weights[0] @ taken, *network.biases[1:]]
        reading = Network(network.weights, (*biases[:-1], biases[-1] - added))
        bare, allowed = reading(np, x - ports.state_origin), agreement * ports.summed_sizes(reading, x) + 1e-30
        if any((np.abs(theirs - ours) <= allowed).all() for ours in (bare, ports.limiter(np, bare))):
            return reading
    raise InputError(f"{refusal}; another activation, a scaling or a clip of the state is not supported")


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
