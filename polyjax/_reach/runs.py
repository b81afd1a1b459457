"""Simulated runs of a listing on the written plant, seen between the samples too."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyjax._law import calls
from polyjax._law.listing import Listed
from polyjax._loop.plant import TruePlant, box_corners
from polyjax._loop.rollout import Samples, Scenario
from polyjax._problem.spec import Spec
from polyjax._types import AnyArray, Indices, Matrix, States

_CORNERS = 64  # of each box, and of the uncertainty


class Trials(NamedTuple):
    """A row for each run. The load, the noise and the corner of the uncertainty are held throughout."""

    starts: States
    loads: Matrix
    noise: Matrix
    corners: Indices

    def only(self, run: int) -> "Trials":
        return Trials(*(column[run : run + 1] for column in self))


class _Held(NamedTuple):
    """The law, called at every so many steps of a finer clock."""

    law: Listed
    dtype: str
    looks: int

    def start(self, x: States, u: Matrix) -> tuple[int, Matrix]:
        return 0, u

    def update(self, memory: tuple[int, Matrix], x: States, r: AnyArray) -> tuple[Matrix, tuple[int, Matrix]]:
        count, u = memory
        if count % self.looks == 0:
            u = calls.step(self.law, np, x.astype(self.dtype))
        return u, (count + 1, u)


class Simulator:
    """It looks at a continuous plant so many times in each sample, and at any other once."""

    def __init__(self, spec: Spec, law: Listed, looks: int, dtype: str | None = None) -> None:
        assert spec.reach
        system = spec.system
        self.looks = looks if system.discretization == "zoh" else 1
        if system.sampling_time:
            system = replace(system, sampling_time=system.sampling_time / self.looks)
        self.plant = TruePlant(replace(spec, system=system))
        self._law = _Held(law, dtype or law.dtype, self.looks)
        self._steps = spec.reach.steps

    def trials(self, lower: States, upper: States, count: int, rng: np.random.Generator) -> Trials:
        """From corners of these boxes of starts, and for one run in four from anywhere in them."""
        plant = self.plant
        box = rng.integers(len(lower), size=count)
        corners = box_corners(np.outer([0.0, 1.0], np.ones(lower.shape[1])), count // 2)
        share = np.resize(corners, (count, lower.shape[1]))
        share[count - count // 4 :] = rng.random((count // 4, lower.shape[1]))
        starts = np.clip((1 - share) * lower[box] + share * upper[box], lower[box], upper[box])
        held = box_corners(plant.loads, _CORNERS), box_corners(plant.noise, _CORNERS), plant.some_corners(_CORNERS)
        return Trials(starts, *(choices[rng.integers(len(choices), size=count)] for choices in held))

    def samples(self, trials: Trials) -> Samples:
        """One for each look, up to and with the last sample of the horizon."""
        instance = self.plant.at_corners(trials.corners)
        looks = self._steps * self.looks + 1
        scenario = Scenario(trials.starts, looks, load=trials.loads, noise=trials.noise, instance=instance)
        return Samples(self._law, self.plant, scenario)
