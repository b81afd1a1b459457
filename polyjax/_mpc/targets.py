"""What a network should give in MPC's place: the inputs along optimal paths, and what it costs to miss them."""

from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._model.model import Model
from polyjax._mpc.receding import Mpc
from polyjax._types import Inputs, Matrix, States, Vector

_PATH = 32  # the most targets that one plan gives
_INSIDE = 0.98  # the level of a set that plans keep to, so that a small miss does not wake the shield


class Targets(NamedTuple):
    """At the distance `errors` from the steady state of the set point `goals`, MPC's input is `inputs` from its own.

    `slopes` is how the least cost rises with each input. It is zero unless the input is at a limit. `weights` turn
    a cost into a share of what is at stake.
    """

    errors: States
    goals: Matrix
    inputs: Inputs
    slopes: Inputs
    weights: Vector

    @staticmethod
    def joined(parts: "list[Targets]") -> "Targets":
        return Targets(*map(np.concatenate, zip(*parts)))


class Teacher:
    """`steady` maps a set point to (z, w) at rest."""

    def __init__(self, model: Model) -> None:
        plant = model.plant
        self.mpc = Mpc(model)
        self.steady = model.set_point.steady
        self._own = slice(len(plant.state), len(plant.state) + len(plant.input))  # the rows of the input's limits
        self._stride = self.mpc.nominal.stride()

    def effort(self, errors: States, goals: Matrix) -> Vector:
        """For each state, about how many variables its program has. It is zero where the Riccati gain is optimal."""
        return self.mpc.effort(errors, self.mpc.bounds_at(goals @ self.steady.T))

    def unconstrained(self, errors: States, goals: Matrix, weights: Vector) -> Targets:
        """For states whose effort is zero."""
        inputs = errors @ self.mpc.nominal.K.T
        return Targets(errors, goals, inputs, np.zeros_like(inputs), weights)

    def planned(
        self, errors: States, goals: Matrix, F: Matrix | None, deadline: Deadline
    ) -> tuple[Vector, list[Targets]]:
        """The least cost from each state, or infinity, and the first steps of its plan, with weights of one.

        Later steps hold their input for longer, and so differ from what MPC would do there. The steps keep
        a little inside `{F z <= 1}`, where a shield leaves them alone. The cost is without that.
        """
        costs, paths = np.full(len(errors), np.inf), []
        on_input = self.mpc.limits.rows[self._own, errors.shape[1] :]
        for k, bounds in enumerate(self.mpc.bounds_at(goals @ self.steady.T)):
            deadline.check()
            path = self.unconstrained(errors[:0], goals[:0], np.zeros(0))
            if plan := self.mpc.plan(errors[k], bounds):
                costs[k], kept = plan.cost, np.flatnonzero(plan.lengths <= self._stride)[:_PATH]
                if F is not None:
                    plan = self.mpc.confined(plan, bounds, F / max(_INSIDE, float((F @ errors[k]).max())))
                slopes = -plan.prices[kept, self._own] @ on_input / plan.lengths[kept, None]
                same = np.tile(goals[k], (len(kept), 1))
                path = Targets(plan.states[kept], same, plan.inputs[kept], slopes, np.ones(len(kept)))
            paths.append(path)
        return costs, paths
