"""The shipped law, with any wanted network in it, on the mean plant."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._design.shield.episodes import Episodes
from polyjax._law.running import Memory, ModelLaw
from polyjax._law.shipped import Shipped
from polyjax._loop.linear import LinearPlant
from polyjax._loop.rollout import Samples, Scenario
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._mpc.targets import Teacher
from polyjax._progress import advance
from polyjax._types import Flags, Indices, States, Vector

_PAID = 2e-4  # a run ends when this share of its cost is left
# It also ends once it has followed the Riccati gain for a window of steps, and that gain meets no more limits.
_WINDOW, _REGRET = 20, 1e-3
_MOST_STEPS = 4000


class Runs(NamedTuple):
    """What each run has `paid`. The other columns have an entry for each step of each run.

    `errors` are distances from rest, `left` is the share of the run's cost that is yet to come, and `shielded` says
    whether the shield changed the input.
    """

    paid: Vector
    steps: int
    run: Indices
    errors: States
    left: Vector
    shielded: Flags


class Trials:
    def __init__(self, record: Record, model: Model, teacher: Teacher) -> None:
        self.law = ModelLaw(Shipped.of(as_table(record), "float64").centred())
        self._model = model
        self._teacher = teacher
        self._held = teacher.mpc.nominal.held(teacher.mpc.nominal.stride())

    def usable(self, episodes: Episodes) -> Episodes:
        """Those that the proof covers, and that cost anything."""
        errors = episodes.states - episodes.goals @ self._teacher.steady[: self._model.plant.states].T
        return episodes.part(
            self.first_memory(episodes.states)["covered"][:, 0] & (self._teacher.mpc.nominal.value(errors) > 0)
        )

    def of(self, network: Network, episodes: Episodes, deadline: Deadline, steps: int = _MOST_STEPS) -> Runs:
        """A run that has not ended after these steps is counted as if its last step came as often again."""
        n, nominal, (move, cost) = self._model.plant.states, self._teacher.mpc.nominal, self._held
        goals = episodes.goals
        rest = goals @ self._teacher.steady.T
        paid = np.zeros(len(goals))
        live = np.arange(len(goals))
        marks = np.zeros((len(goals), 2))  # what was paid when the window began, and the Riccati cost from there
        seen = []
        steps = min(steps, _MOST_STEPS)
        law = replace(self.law, wanted=lambda z, r: network(np, np.hstack([z, r])))
        samples = Samples(law, LinearPlant(move[:n]), Scenario(episodes.states, steps, lambda *_: goals))
        for step, sample in enumerate(samples, 1):
            deadline.check()
            both = np.hstack([sample.x, sample.u]) - rest
            seen.append((live, both[:, :n], paid[live], sample.memory["share"][:, 0] < 1))
            stage = ((both @ cost) * both).sum(1)
            paid[live] += stage
            errors = sample.following - rest[:, :n]
            value = nominal.value(errors)
            going = value > _PAID * paid[live]
            if step % _WINDOW == 0:
                regret = paid[live] + value - marks[live].sum(1)
                optimal = regret < _REGRET * (paid[live] - marks[live, 0])
                going[optimal] &= self._teacher.effort(errors[optimal], goals[optimal]) > 0
                marks[live] = np.column_stack([paid[live], value])
            paid[live] += np.where(going, (value + step * stage) * (step == steps), value)
            if not going.all():
                live, goals, rest = live[going], goals[going], rest[going]
                samples.keep(going)
            if not len(live):
                break
        advance()
        runs, errors, before, shielded = map(np.concatenate, zip(*seen))
        return Runs(paid, step, runs, errors, 1 - before / paid[runs], shielded)

    def first_memory(self, z: States) -> Memory:
        return self.law.start(z, np.zeros((len(z), self._model.inputs)))
