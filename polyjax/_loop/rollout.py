"""The closed loop: a law reads the true plant and drives it, while a scenario says what happens.

All is absolute. Arrays have any leading axes for the runs, and `xp` is numpy or jax.numpy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from polyjax._loop.linear import LinearPlant
from polyjax._loop.plant import TruePlant
from polyjax._problem.dynamics import Instance
from polyjax._types import AnyArray, Namespace

Total = TypeVar("Total")
Plant = TruePlant | LinearPlant


class Law(Protocol):
    """`x` has the readings, the measured loads and the measured constants. Without [tracking], `r` is None."""

    def start(self, x: AnyArray, u: AnyArray) -> Any:
        """The first memory, when the input `u` is being applied."""

    def update(self, memory: Any, x: AnyArray, r: AnyArray | None) -> tuple[AnyArray, Any]:
        """The input and the next memory."""


class Feedback(NamedTuple):
    """A function `u = f(x)`, or with [tracking] `u = f(x, r)`, as a law."""

    function: Callable[..., AnyArray]

    def start(self, x: AnyArray, u: AnyArray) -> tuple[()]:
        return ()

    def update(self, memory: Any, x: AnyArray, r: AnyArray | None) -> tuple[AnyArray, Any]:
        return self.function(x) if r is None else self.function(x, r), memory


def is_law(controller: Any) -> bool:
    return hasattr(controller, "start") and hasattr(controller, "update")


class State(NamedTuple):
    """Of the whole loop. `sent` has the last inputs, the newest first, as far back as a delay reaches."""

    x: AnyArray
    sent: AnyArray
    memory: Any


class Sample(NamedTuple):
    """One step, from `x` to `following`. `acting` is the input that arrives after any delay.

    `memory` is the law's after this step, and `given` is what it was given as x.
    """

    step: AnyArray
    x: AnyArray
    given: AnyArray
    set_point: AnyArray
    load: AnyArray
    previous: AnyArray
    u: AnyArray
    acting: AnyArray
    following: AnyArray
    memory: Any


@dataclass(frozen=True, eq=False)
class Scenario:
    """What happens. Each signal is a value that is held, or a function of the step and the loop's `State`.

    Left out, the set point is at the operating point, the load is the least, there is no noise, and the plant is the
    middle one. `previous` is the input that was applied before the start; by default, the resting one.

    An `adversary` sees the step, the state and the input that the law chose, and gives the load and the plant.
    """

    start: AnyArray
    steps: int | None = None
    set_point: Any = None
    load: Any = None
    noise: Any = None
    instance: Instance | Callable[[AnyArray, State], Instance] | None = None
    previous: AnyArray = None
    adversary: Callable[[AnyArray, State, AnyArray], tuple[AnyArray, Instance]] | None = None


class ClosedLoop:
    """The one place where a law meets the plant."""

    def __init__(self, law: Any, plant: Plant, scenario: Scenario, xp: Namespace = np) -> None:
        self.law: Law = law if is_law(law) else Feedback(law)
        self.plant = plant
        self.scenario = scenario
        self.xp = xp

    def begin(self) -> State:
        xp, plant = self.xp, self.plant
        x = xp.asarray(self.scenario.start)
        u = self._each(x, plant.input_origin if self.scenario.previous is None else self.scenario.previous)
        state = State(x, xp.stack([u] * plant.history, axis=-2), None)
        _, load, noise, instance = self._signals(xp.zeros((), "int32"), state)
        return state._replace(memory=self.law.start(plant.readings(xp, x, noise, load, instance), u))

    def advance(self, state: State, step: AnyArray) -> tuple[State, Sample]:
        xp, plant = self.xp, self.plant
        r, load, noise, instance = self._signals(step, state)
        given = plant.readings(xp, state.x, noise, load, instance)
        u, memory = self.law.update(state.memory, given, r if r.shape[-1] else None)
        u = xp.asarray(u, state.x.dtype)
        if self.scenario.adversary:
            load, instance = self.scenario.adversary(step, state._replace(memory=memory), u)
        sent = xp.concatenate([u[..., None, :], state.sent], axis=-2)
        x = plant.following(xp, state.x, sent, load, instance)
        sample = Sample(step, state.x, given, r, load, sent[..., 1, :], u, plant.acting(sent), x, memory)
        return State(x, sent[..., :-1, :], memory), sample

    def _signals(self, step: AnyArray, state: State) -> tuple[AnyArray, AnyArray, AnyArray | None, Instance]:
        scenario, plant = self.scenario, self.plant
        signals = scenario.set_point, scenario.load, scenario.noise, scenario.instance
        r, load, noise, instance = (signal(step, state) if callable(signal) else signal for signal in signals)
        r = self._each(state.x, plant.set_point_origin if r is None else r)
        load = self._each(state.x, plant.least_load if load is None else load)
        return r, load, noise, plant.middle if instance is None else instance

    def _each(self, x: AnyArray, value: AnyArray) -> AnyArray:
        value = self.xp.atleast_1d(self.xp.asarray(value, x.dtype))
        shape = (*x.shape[:-1], value.shape[-1])
        return value if value.shape == shape else self.xp.broadcast_to(value, shape)


class Samples(Iterator[Sample]):
    """The steps one by one, in NumPy. Without `scenario.steps` there is no end, and the caller stops."""

    def __init__(self, law: Any, plant: Plant, scenario: Scenario) -> None:
        self.loop = ClosedLoop(law, plant, scenario)
        self.state = self.loop.begin()
        self.steps = 0

    def __next__(self) -> Sample:
        if self.steps == self.loop.scenario.steps:
            raise StopIteration
        with np.errstate(all="ignore"):  # a run may diverge
            self.state, sample = self.loop.advance(self.state, self.steps)
        self.steps += 1
        return sample

    def keep(self, runs: AnyArray) -> None:
        """Go on with these runs only. The scenario's signals must follow suit."""
        self.state = mapped(lambda part: part[runs], self.state)


def rollout(law: Any, plant: Plant, scenario: Scenario, xp: Namespace = np) -> Sample:
    """All samples, stacked along a first axis. A law has `start` and `update`, or is a plain function."""
    if xp is np:
        return stacked(list(Samples(law, plant, scenario)))
    import jax

    loop = ClosedLoop(law, plant, scenario, xp)
    return jax.lax.scan(loop.advance, loop.begin(), xp.arange(scenario.steps, dtype="int32"))[1]


def folded(loop: ClosedLoop, state: State, total: Total, add: Callable[[Total, Sample], Total]) -> Total:
    """A measure of a rollout from `loop.begin()`, in memory that does not grow with the steps."""

    def advance(carry: tuple[State, Total], step: AnyArray) -> tuple[tuple[State, Total], None]:
        state, sample = loop.advance(carry[0], step)
        return (state, add(carry[1], sample)), None

    if loop.xp is np:
        for step in range(loop.scenario.steps or 0):
            (state, total), _ = advance((state, total), step)
        return total
    import jax

    return jax.lax.scan(advance, (state, total), loop.xp.arange(loop.scenario.steps, dtype="int32"))[0][1]


def mapped(function: Callable[..., AnyArray], *trees: Any) -> Any:
    """The function of each array, in equal trees of tuples, lists and dictionaries. It needs no JAX."""
    first = trees[0]
    if isinstance(first, dict):
        return {name: mapped(function, *(tree[name] for tree in trees)) for name in first}
    if isinstance(first, tuple | list):
        parts = [mapped(function, *column) for column in zip(*trees)]
        return first._make(parts) if hasattr(first, "_make") else type(first)(parts)
    return None if first is None else function(*trees)


def stacked(trees: list[Any]) -> Any:
    """As one tree, whose arrays have a new first axis."""
    return mapped(lambda *arrays: np.array(arrays), *trees)
