"""The linear model that a design and its MPC share, as a plant for the closed loop."""

import numpy as np

from polyjax._problem.dynamics import Instance
from polyjax._types import AnyArray, Matrix, Namespace


class LinearPlant:
    """`z+ = step @ (z, w)`, in deviations. The law reads z exactly."""

    history = 1
    least_load = set_point_origin = np.zeros(0)

    def __init__(self, step: Matrix) -> None:
        self.middle = Instance(np.zeros(0), step, None)
        self.input_origin = np.zeros(step.shape[1] - len(step))

    def readings(self, xp: Namespace, x: AnyArray, noise: AnyArray, load: AnyArray, instance: Instance) -> AnyArray:
        return x

    def following(self, xp: Namespace, x: AnyArray, sent: AnyArray, load: AnyArray, instance: Instance) -> AnyArray:
        return xp.concatenate([x, self.acting(sent)], axis=-1) @ xp.asarray(instance.matrix, x.dtype).T

    def acting(self, sent: AnyArray) -> AnyArray:
        return sent[..., 0, :]
