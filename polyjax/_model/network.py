"""The ReLU network, and the law that ships: the network, then whatever enforces the input limits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._geometry.piecewise import Piecewise
from polyjax._model.model import Model
from polyjax._problem import values
from polyjax._trusted.polytopic.law import projection_faces
from polyjax._types import AnyArray, Namespace, Vector


class Network(NamedTuple):
    """Weights of shape (out, in), with a ReLU after every layer but the last. It is a JAX pytree."""

    weights: tuple[AnyArray, ...]
    biases: tuple[AnyArray, ...]

    @staticmethod
    def checked(layers: Sequence[tuple[Any, Any]]) -> "Network":
        """From pairs `(W, b)`, where b may be None."""
        if not layers:
            raise InputError("network: has no layers")
        weights: list[np.ndarray] = []
        biases = []
        for k, (W, b) in enumerate(layers):
            W = values.array(f"network W{k}", W)
            if W.ndim != 2 or (weights and W.shape[1] != len(weights[-1])):
                wanted = f"(out, {len(weights[-1]) if weights else 'in'})"
                raise InputError(f"network W{k}: has shape {W.shape}; expected {wanted}")
            weights.append(W)
            biases.append(values.vector(f"network b{k}", 0.0 if b is None else b, len(W), f"row of W{k}"))
        return Network(tuple(weights), tuple(biases))

    @property
    def hidden(self) -> list[int]:
        return [len(W) for W in self.weights[:-1]]

    @property
    def layers(self) -> list[tuple[AnyArray, AnyArray]]:
        return list(zip(self.weights, self.biases))

    def __call__(self, xp: Namespace, x: AnyArray) -> AnyArray:
        for k, (W, b) in enumerate(self.layers):
            x = xp.maximum(x, 0) if k else x
            x = x @ xp.asarray(W, x.dtype).T + xp.broadcast_to(xp.asarray(b, x.dtype), (*x.shape[:-1], len(W)))
        return x

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Of shape (batch, m, n)."""
        count, n = x.shape
        change = np.tile(np.eye(n), (count, 1))
        for W, b in self.layers[:-1]:
            x = np.maximum(x @ W.T + b, 0)
            change = change @ W.T * np.repeat(x > 0, n, axis=0)
        return (change @ self.weights[-1].T).reshape(count, n, -1).swapaxes(1, 2)

    def scaled(self, state_unit: Vector, input_unit: Vector) -> "Network":
        """The network from `x / state_unit` to `u / input_unit`."""
        weights = [self.weights[0] * state_unit, *self.weights[1:]]
        weights[-1] = weights[-1] / input_unit[:, None]
        return Network(tuple(weights), (*self.biases[:-1], self.biases[-1] / input_unit))

    def rounded(self, dtype: str) -> "Network":
        """The nearest weights that the type holds, as float64."""

        def held(array: np.ndarray) -> np.ndarray:
            with np.errstate(over="ignore"):
                return array.astype(dtype).astype(float)

        return Network(tuple(map(held, self.weights)), tuple(map(held, self.biases)))

    def fits(self, dtype: str) -> bool:
        rounded = self.rounded(dtype)
        return all(map(np.array_equal, self.weights + self.biases, rounded.weights + rounded.biases))

    def as_arrays(self) -> dict[str, np.ndarray]:
        return {f"{name}{k}": array for k, layer in enumerate(self.layers) for name, array in zip("Wb", layer)}


class Limiter(NamedTuple):
    """A clip to a box, which may be open, or the Euclidean projection onto a polytope."""

    lower: Vector
    upper: Vector
    faces: Piecewise | None = None

    @staticmethod
    def of(model: Model) -> "Limiter":
        """On the plant's input w, in deviations."""
        limits, anything = model.plant.input, np.full(model.inputs, np.inf)
        if model.enforce in ("prove", "augment"):
            return Limiter(-anything, anything)
        if limits.is_box:
            return Limiter(*limits.axis_crossings())
        faces = projection_faces(limits.rows, limits.bounds)
        conditions, maps = ([part.astype(float) for part in parts] for parts in zip(*faces))
        return Limiter(-anything, anything, Piecewise.of(conditions, maps))

    def __call__(self, xp: Namespace, v: AnyArray) -> AnyArray:
        if self.faces is not None:
            return self.faces(xp, v)
        lower, upper = (xp.broadcast_to(xp.asarray(side, v.dtype), v.shape) for side in self[:2])
        return xp.clip(v, lower, upper)

    def scaled(self, unit: Vector) -> "Limiter":
        return Limiter(self.lower / unit, self.upper / unit, self.faces and self.faces.scaled(unit, unit))

    def jacobian(self, v: np.ndarray) -> np.ndarray:
        """Of shape (batch, m, m)."""
        if self.faces is not None:
            return self.faces.maps[self.faces.locate(np, v), :, :-1]
        return ((self.lower < v) & (v < self.upper))[:, :, None] * np.eye(v.shape[1])
