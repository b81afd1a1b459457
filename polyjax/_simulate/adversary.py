"""The corner of the plant, the load and the noise that take the state highest in a set, step by step."""

from typing import Any

import numpy as np

from polyjax._loop.plant import TruePlant, picked
from polyjax._loop.rollout import State
from polyjax._problem.dynamics import Instance, times
from polyjax._simulate.on_set import SetLoop
from polyjax._types import AnyArray, Matrix, Namespace

_MOST_CORNERS = 32  # of equations, which take a step at each


class Adversary:
    """It raises the most of `F y`. With equations, the load is the one that is worst at the operating point."""

    def __init__(self, loop: SetLoop, plant: TruePlant, F: Matrix) -> None:
        model = loop.model
        n, m = model.states, model.inputs
        self._loop = loop
        self._plant = plant
        self._F = F
        self._tries = model.has_equations and len(plant.corners.models) > 1
        self._corners = plant.at_corners(plant.some_corners(_MOST_CORNERS) if self._tries else slice(None))
        steps = self._corners.matrix
        if steps is None:
            steps = plant.tangent(
                plant.state_origin[None], plant.input_origin[None], plant.least_load[None], plant.middle
            )
        on_x, on_u, on_load = np.split((F[:, :n] @ steps).reshape(-1, steps.shape[2]), [n, n + m], axis=1)
        on_previous, on_v = np.split(np.tile(F[:, n:], (len(steps), 1)), [model.plant.states - n], axis=1)
        # A row for each corner and facet, on the deviations (x, u, v).
        self._rows = np.hstack([on_x, on_u + on_previous if on_previous.size else on_u, on_v])
        self._loads = np.where(on_load > 0, plant.loads[1], plant.loads[0])
        self._pushes = (on_load * self._loads).sum(1)
        self.idle = len(plant.corners.models) == 1 and not on_load.size

    def __call__(self, step: int, state: State, u: AnyArray) -> tuple[AnyArray, Instance]:
        """As a scenario takes it, for the shipped law in NumPy."""
        return self.chosen(np, state.x, u, state.memory.get("applied", u[..., :0]))

    def chosen(self, xp: Namespace, x: AnyArray, u: AnyArray, v: AnyArray) -> tuple[AnyArray, Instance]:
        row = self._highest(xp, x, u, v)
        load = xp.asarray(self._loads, x.dtype)[row]
        corner = self._tried(xp, x, u, v, load) if self._tries else row // len(self._F)
        return load, picked(xp, self._corners, corner)

    def noise(self, xp: Namespace, x: AnyArray, previous: AnyArray, v: AnyArray) -> AnyArray:
        """The one that hurts most where the law has its gain at rest."""
        loop, model = self._loop, self._loop.model
        n, m = model.states, model.inputs
        w = loop.feedback(xp, loop.argument(xp, x, previous, v))
        u = w + model.signals.zero_input(previous, xp.asarray(model.input_origin, x.dtype))
        lower, upper = self._plant.noise
        sides = np.where(self._rows[:, n : n + m] @ loop.slope[:, :n] > 0, upper, lower)
        return xp.asarray(sides, x.dtype)[self._highest(xp, x, u, v)]

    def _highest(self, xp: Namespace, x: AnyArray, u: AnyArray, v: AnyArray) -> AnyArray:
        origin = np.r_[self._plant.state_origin, self._plant.input_origin, np.zeros(v.shape[-1])]
        deviations = xp.concatenate([x, u, v], axis=-1) - xp.asarray(origin, x.dtype)
        return (times(xp, self._rows, deviations) + xp.asarray(self._pushes, x.dtype)).argmax(-1)

    def _tried(self, xp: Namespace, *signals: Any) -> AnyArray:
        count = len(self._corners.constants)
        x, u, v, load = (xp.broadcast_to(s[..., None, :], (*s.shape[:-1], count, s.shape[-1])) for s in signals)
        following = self._plant.following(xp, x, xp.stack([u, u], axis=-2), load, self._corners)
        return times(xp, self._F, self._loop.argument(xp, following, u, v)).max(-1).argmax(-1)
