"""The loss, for NumPy and JAX alike."""

from typing import NamedTuple

from polyjax._model.network import Limiter, Network
from polyjax._train.samples import Samples, Slopes
from polyjax._types import AnyArray, Namespace


class Loss(NamedTuple):
    """`‖max(excess, 0)‖²_power + imitation · mean ‖u − Φ‖² + jacobian · mean ‖∂u/∂x − ∂Φ/∂x‖²`.

    The first term is a mean over the states, and tends to the worst case as `power` grows.
    """

    samples: Samples
    slopes: Slopes
    limiter: Limiter
    imitation: float
    jacobian: float

    def worst_case(self, xp: Namespace, u: AnyArray, power: int) -> AnyArray:
        excess = xp.maximum(self.samples.excess(u), 0)
        top = excess.max() + 1e-30
        powered = excess / top
        for _ in range(power.bit_length() - 1):  # `power` is a power of two
            powered = powered * xp.where(powered > 1e-30, powered, 0)
        return top**2 * (powered.sum() / len(u) + 1e-30) ** (2 / power)

    def distance(self, u: AnyArray) -> AnyArray:
        return (self.samples.closeness * ((u - self.samples.target) ** 2).sum(1)).mean()

    def slope_distance(self, gains: AnyArray) -> AnyArray:
        return (self.slopes.weight * ((gains - self.slopes.jacobian) ** 2).sum((1, 2))).mean()

    def __call__(self, xp: Namespace, v: AnyArray, gains: AnyArray, power: int) -> AnyArray:
        """`v` is the network's output at the samples, and `gains` its Jacobian at the slopes' states."""
        u = self.samples.inputs(xp, self.limiter, v)
        value = self.worst_case(xp, u, power)
        value += self.imitation * self.distance(u) if self.imitation else 0.0
        return value + (self.jacobian * self.slope_distance(gains) if self.jacobian else 0.0)

    def of(self, xp: Namespace, network: Network, power: int) -> float:
        gains = network.jacobian(self.slopes.x) if self.jacobian else None
        return float(self(xp, network(xp, self.samples.x), gains, power))
