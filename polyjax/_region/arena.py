"""The plant within its limits, and runs of a network on it. Nothing here proves anything."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._geometry.polytope import extent
from polyjax._geometry.spectrum import spectral_radius
from polyjax._loop.plant import TruePlant, box_corners
from polyjax._loop.rollout import Samples, Scenario
from polyjax._model.network import Network
from polyjax._problem.dynamics import Instance
from polyjax._problem.spec import Spec
from polyjax._types import Flags, Indices, Inputs, Matrix, States, Vector

_MOST_CASES = 4
_MOVE = 0.008  # of the limits: how far a typical state goes in one stride
_LONGEST_STRIDE = 50
_LONGEST_RUN = 1000  # strides
_PROBES = 512
_GOAL = 1 / 32  # of the limits: a simulated run has arrived there


class Case(NamedTuple):
    """A corner of the uncertainty and of the loads."""

    instance: Instance
    load: Vector


class Arena:
    """`frame`, `goal`, `inputs` and `start` have a row of lower ends and one of upper ends. All is absolute."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.origin = spec.state.origin
        self.resting = spec.input.origin
        self.frame = _frame(spec)
        self.half = np.ptp(self.frame, axis=0) / 2
        self.goal = self.origin + np.outer([-_GOAL, _GOAL], self.half)
        self.inputs = np.array(spec.input.limits.axis_crossings())
        self.start = None if spec.start is None else np.array([np.min(spec.start, 0), np.max(spec.start, 0)])
        self.plant = TruePlant(spec)
        self.stride = self._stride()
        self.strided = TruePlant(spec, self.stride)

    def cases(self, plant: TruePlant) -> list[Case]:
        """All of them, or the first, the last and some that are seeded."""
        pairs = list(product(plant.some_corners(_MOST_CASES), box_corners(plant.loads, _MOST_CASES)))
        between = np.random.default_rng(0).permutation(len(pairs))[: _MOST_CASES - 2]
        chosen = range(len(pairs)) if len(pairs) <= _MOST_CASES else np.unique([0, len(pairs) - 1, *between])
        return [Case(plant.at_corners(pairs[k][0]), pairs[k][1]) for k in chosen]

    def uniform(self, count: int, rng: np.random.Generator) -> States:
        return rng.uniform(self.frame[0], self.frame[1], (count, len(self.origin)))

    def step(self, plant: TruePlant, x: States, u: Inputs, case: Case) -> tuple[States, Flags]:
        """The next states, and whether the limits are kept."""
        u = np.broadcast_to(u, (len(x), len(self.resting)))
        load = np.broadcast_to(case.load, (len(x), len(case.load)))
        with np.errstate(all="ignore"):
            following = plant.following(np, x, u[:, None], load, case.instance)
        kept = self._kept(plant, x, u, following)
        return np.where(kept[:, None], following, x), kept

    def _kept(self, plant: TruePlant, x: States, u: Inputs, following: States) -> Flags:
        with np.errstate(all="ignore"):
            kept = ((self.frame[0] <= following) & (following <= self.frame[1])).all(1)
            for kind, v in (("state", following), ("output", np.hstack([x, u]))):
                if family := plant.limits.families.get(kind):
                    kept &= (family.values(np, v) <= family.bounds).all(1)
        return kept

    def law(self, network: Network, x: States) -> Inputs:
        return np.clip(self.resting + network(np, x - self.origin), *self.inputs)

    def stabilises(self, network: Network) -> bool:
        """The linearisation at the operating point, with the constants in the middle of their ranges."""
        plant, n = self.plant, len(self.origin)
        (slopes,) = plant.tangent(self.origin[None], self.resting[None], plant.least_load[None], plant.middle)
        (gain,) = network.jacobian(np.zeros((1, n)))
        return bool(spectral_radius(slopes[:, :n] + slopes[:, n : n + len(gain)] @ gain) < 1)

    def arrivals(self, network: Network, x: States, goal: Matrix) -> Flags:
        """Which starts reach the box `goal` within the limits, in every case."""
        return np.isfinite(self.arrival_steps(network, x, goal))

    def arrival_steps(self, network: Network, x: States, goal: Matrix) -> Vector:
        """How long that takes at the most; infinite for the others."""
        most = np.zeros(len(x))
        for case in self.cases(self.plant):
            left = np.flatnonzero(np.isfinite(most))
            steps = np.full(len(x), np.inf)
            for step, (running, _, there) in enumerate(self.runs(network, x[left], case, goal)):
                steps[left[running[there]]] = step
            most = np.maximum(most, steps)
        return most

    def runs(self, network: Network, x: States, case: Case, goal: Matrix) -> Iterator[tuple[Indices, States, Flags]]:
        """At each step, the runs that are under way, their states, and which of them are in the box `goal`.

        A run ends there, or when it breaks a limit, or after a long time.
        """
        running = np.arange(len(x))
        scenario = Scenario(x, _LONGEST_RUN * self.stride, load=case.load, instance=case.instance)
        for sample in (samples := Samples(partial(self.law, network), self.plant, scenario)):
            arrived = ((goal[0] <= sample.x) & (sample.x <= goal[1])).all(1)
            yield running, sample.x, arrived
            going = self._kept(self.plant, sample.x, sample.u, sample.following) & ~arrived
            if not len(running := running[going]):
                return
            samples.keep(going)

    def _stride(self) -> int:
        rng = np.random.default_rng(0)
        x = self.uniform(_PROBES, rng)
        u = rng.uniform(self.inputs[0], self.inputs[1], (_PROBES, len(self.resting)))
        following, kept = self.step(self.plant, x, u, Case(self.plant.middle, self.plant.least_load))
        moves = (np.abs(following - x) / (2 * self.half)).max(1)[kept]
        typical = np.median(moves) if len(moves) else 1.0
        return int(np.clip(_MOVE / max(typical, _MOVE / _LONGEST_STRIDE), 1, _LONGEST_STRIDE))


def _frame(spec: Spec) -> Matrix:
    """The smallest box around the state limits."""
    state = spec.state
    if state.limits.is_box:
        sides = np.array(state.limits.axis_crossings())
    else:
        around = state.limits.around(state.origin)
        sides = state.origin + np.array(extent(around.rows / around.bounds[:, None]))
    sides = np.clip(sides, -(state.norm or np.inf), state.norm or np.inf)
    if not (closed := np.isfinite(sides).all(0)).all():
        name = state.labels.name(int(closed.argmin()))
        raise InputError(f"state: kind 'region' covers the limits with boxes, so {name} needs a lower and an upper one")
    return sides
