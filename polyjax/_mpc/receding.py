"""Constrained MPC on the mean plant, whose horizon grows until the Riccati gain can take over within the limits.

On the mean plant no inputs cost less. It is a yardstick in floating point, and proves nothing.
"""

import numpy as np

from polyjax._deadline import NEVER, Deadline
from polyjax._model.goals import Cost
from polyjax._model.model import Model
from polyjax._mpc.horizon import Horizon, Plan, block_lengths
from polyjax._mpc.nominal import Nominal
from polyjax._tolerances import MPC_TAIL
from polyjax._types import Flags, Indices, Inputs, Matrix, States, Vector

_SHORTEST, _LONGEST = 8, 2**24  # horizons, in samples
_BLOCKS, _FEWEST_BLOCKS, _VARIABLES = 96, 40, 192
_NEGLIGIBLE = 1e-7  # of a plan's cost, left at its end: what still meets a limit then carries no weight
_DENSE, _SPARSER = 64, 1.03  # the gain's path is checked at each of the first samples, then at growing distances


class Mpc:
    """States and inputs are distances from a steady state, at which the limits leave `bounds`."""

    def __init__(self, model: Model, weights: Cost | None = None) -> None:
        plant, self.nominal = model.plant, Nominal(model, weights)
        n, m = plant.states, plant.inputs
        self.limits = plant.state.padded(0, m).joined(plant.input.padded(n, 0)).joined(plant.joint)
        # No controller can break the limits of the input itself.
        self._soft = np.count_nonzero(self.limits.rows[:, : model.states], axis=1) > 0
        self._blocks = int(np.clip(_VARIABLES // m, _FEWEST_BLOCKS, _BLOCKS))
        self._horizons: dict[tuple[int, int], Horizon | None] = {}
        self._stride = self.nominal.stride()
        self._times, self._ahead = self._free_path()

    def bounds_at(self, steady: Matrix) -> Matrix:
        """For each steady (z, w)."""
        return self.limits.bounds - steady @ self.limits.rows.T

    def costs(self, z: States, bounds: Matrix | None = None, deadline: Deadline = NEVER) -> Vector:
        bounds = self._each(z, bounds)
        costs = self.nominal.value(z)
        for k in np.flatnonzero(self._busy_until(z, bounds)):
            deadline.check()
            costs[k] = plan.cost if (plan := self.plan(z[k], bounds[k])) else np.inf
        return costs

    def effort(self, z: States, bounds: Matrix | None = None) -> Indices:
        """For each start, about how many variables its program has, up to the most that one gets."""
        samples = self._busy_until(z, self._each(z, bounds))
        return np.minimum(2 * samples, self._blocks) * len(self.nominal.K)

    def inputs(self, z: States, bounds: Matrix | None = None) -> tuple[Inputs, Flags]:
        """The first inputs, and where there was no plan. There, the limits on the state give way."""
        bounds = self._each(z, bounds)
        w, infeasible = z @ self.nominal.K.T, np.zeros(len(z), bool)
        for k in np.flatnonzero(busy := self._busy_until(z, bounds)):
            if (plan := self.plan(z[k], bounds[k])) is None:
                infeasible[k] = True
                plan = self._solved(self._first_horizon(busy[k]), _FEWEST_BLOCKS, z[k], bounds[k], self._soft)
            w[k] = plan.inputs[0] if plan else w[k]
        return w, infeasible

    def plan(self, z: Vector, bounds: Vector) -> Plan | None:
        """None if no inputs keep the limits. The Riccati gain follows the plan's last input."""
        if not (busy := self._busy_until(z[None], bounds[None])[0]):
            inputs, states, prices = (np.zeros((0, len(part))) for part in (self.nominal.K, z, bounds))
            return Plan(self.nominal.value(z[None])[0], np.zeros(0, int), inputs, z, states, prices)
        plan, samples, blocks = None, self._first_horizon(busy), self._blocks
        while samples <= _LONGEST:
            if found := self._solved(samples, blocks, z, bounds):
                plan, samples = found, 2 * samples
                end = plan.end[None]
                if not self._busy_until(end, bounds[None]) or self.nominal.value(end) < _NEGLIGIBLE * plan.cost:
                    break
            elif blocks >= samples:
                return None
            elif blocks == self._blocks:  # holding the input may be what fails
                blocks *= 3
            else:
                break
        return plan

    def confined(self, plan: Plan, bounds: Vector, F: Matrix) -> Plan:
        """One of these plans, changed to keep its later states in `{F z <= 1}`, or nearly."""
        for horizon in self._horizons.values():
            if horizon and horizon.lengths is plan.lengths:
                return horizon.confined(plan, bounds, F)
        return plan

    def _each(self, z: States, bounds: Matrix | None) -> Matrix:
        return np.broadcast_to(self.limits.bounds if bounds is None else bounds, (len(z), len(self.limits)))

    def _first_horizon(self, busy: int) -> int:
        return max(2 ** int(min(busy, _FEWEST_BLOCKS * self._stride)).bit_length(), _SHORTEST)

    def _solved(self, samples: int, blocks: int, z: Vector, bounds: Vector, soft: Flags | None = None) -> Plan | None:
        key = samples, min(blocks, samples)
        if key not in self._horizons:
            try:
                with np.errstate(over="raise", invalid="raise"):
                    self._horizons[key] = Horizon(self.nominal, self.limits, block_lengths(*key, self._stride))
            except (np.linalg.LinAlgError, FloatingPointError):  # blocks too long for an unstable plant
                self._horizons[key] = None
        return horizon.plan(z, bounds, soft) if (horizon := self._horizons[key]) else None

    def _free_path(self) -> tuple[Indices, np.ndarray]:
        """Some times, and for each the rows that give the limits' values then, under the Riccati gain."""
        nominal, n = self.nominal, len(self.nominal.A)
        loop, rows = nominal.A + nominal.B @ nominal.K, self.limits.rows @ np.vstack([np.eye(n), nominal.K])
        times, powers = [0], [np.eye(n)]
        while times[-1] < _LONGEST and np.abs(powers[-1] * nominal.size / nominal.size[:, None]).max() > MPC_TAIL:
            times.append(times[-1] + 1 if times[-1] < _DENSE else int(times[-1] * _SPARSER) + 1)
            powers.append(np.linalg.matrix_power(loop, times[-1] - times[-2]) @ powers[-1])
        return np.array(times), rows @ np.array(powers)

    def _busy_until(self, z: States, bounds: Matrix) -> Indices:
        """After how many samples the Riccati gain last breaks a limit; zero if it never does."""
        broken = (self._ahead @ z.T > bounds.T * (1 + MPC_TAIL)).any(1)
        return (broken * (self._times[:, None] + 1)).max(0)


def least_costs(model: Model, z0: States) -> Vector:
    """The least that any inputs within the limits pay from each start, on the mean plant; infinite if none do."""
    return Mpc(model).costs(z0)
