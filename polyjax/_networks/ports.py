"""What a network from another tool takes and gives: absolute values, where the model has deviations."""

from typing import NamedTuple

import numpy as np

from polyjax._geometry.polytope import extent, gauge
from polyjax._model.model import Model
from polyjax._model.network import Limiter, Network
from polyjax._problem.dynamics import Dynamics
from polyjax._problem.spec import Spec
from polyjax._types import Matrix, States, Vector

_OPEN_SIZE = 1e6


class Ports(NamedTuple):
    """The two origins are absolute. The limits `rows @ z <= 1` and the `limiter` are in deviations from them."""

    state_origin: Vector
    input_origin: Vector
    rows: Matrix
    limiter: Limiter
    augmented: bool = False  # whether the previous input follows the state

    @staticmethod
    def of(model: Model) -> "Ports":
        limits, size = model.plant.state, len(model.origin)
        rows = np.pad(limits.rows / limits.bounds[:, None], ((0, 0), (0, size - model.plant.states)))
        reach = np.abs([model.set_point.lower, model.set_point.upper]).max(0)
        box = np.eye(size)[model.plant.states :] / np.where(reach > 0, reach, 1.0)[:, None]
        rows = np.vstack([rows, box, -box])
        resting = model.signals.zero_input(np.zeros(model.inputs), model.input_origin)
        return Ports(model.origin, resting, rows, Limiter.of(model), model.plant.states > model.states)

    @staticmethod
    def written(spec: Spec) -> "Ports":
        """For a kind without a model, whose law reads the state and at most clips. `rows` boxes the limits."""
        state, inputs = spec.state, spec.input
        reach = np.abs(Dynamics(spec).extent[:, : len(state.origin)] - state.origin).max(0)
        box = np.diag(1 / np.where(reach > 0, reach, 1.0))
        clips = inputs.limits.is_box and spec.enforce != "prove"
        lower, upper = (inputs.limits if clips else inputs.limits.none(len(inputs.origin))).axis_crossings()
        limiter = Limiter(lower - inputs.origin, upper - inputs.origin)
        return Ports(state.origin, inputs.origin, np.vstack([box, -box]), limiter)

    def trial_states(self, count: int) -> States:
        """Absolute states within the limits: half of them anywhere, and half at all distances from the origin.

        The first is the operating point.
        """
        rng, rows = np.random.default_rng(0), self.rows
        lower, upper = np.nan_to_num(extent(rows), posinf=_OPEN_SIZE, neginf=-_OPEN_SIZE)
        x = rng.uniform(lower, upper, (count, len(self.state_origin)))
        x *= np.r_[np.full(count // 2, 2.0), np.geomspace(1e-8, 1, count - count // 2)][:, None]
        x /= np.maximum(gauge(rows, x), 1.0)[:, None] if len(rows) else 1.0
        x[0] = 0.0
        return x + self.state_origin

    def summed_sizes(self, network: Network, x: States) -> np.ndarray:
        """The sizes of the terms that make up each output at absolute states, to which rounding is proportional."""
        sizes = Network(*(tuple(map(np.abs, part)) for part in network))
        return sizes(np, np.abs(x) + np.abs(self.state_origin)) + np.abs(self.input_origin)
