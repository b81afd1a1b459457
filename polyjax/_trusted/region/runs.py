"""Boxes of starts, followed through a law without memory and the written plant."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..follow.bounds import Array, Bounds
from ..follow.forms import Form, Symbols, widened
from ..follow.listing import TYPES
from ..follow.loop import Limits, Loop, Surroundings
from ..follow.written import WrittenPlant
from ..listing import check_listing
from ..numbers import Rejected
from ..plant.tables import Table

_GENERATORS = 5  # for each state, that are kept from sample to sample


class Step(NamedTuple):
    """The limits at one sample, and the state at the next."""

    limits: Limits
    following: Bounds


class Runs:
    """Loads, constants and noise take any value in each sample. Under a hold, a sample is cut into `parts`."""

    def __init__(self, problem: Table, program: Table, parts: int) -> None:
        self.plant = plant = WrittenPlant(problem)
        if program["memory"] or plant.history or plant.readings != plant.states or {"sensor", "tracking"} & {*problem}:
            raise Rejected("kind region needs a law without memory, which reads the whole state and acts at once")
        self.parts = parts
        self._program = program
        self._shapes = check_listing(program)

    def start(self, boxes: Bounds) -> "Run":
        """Floating-point warnings must be off."""
        n = self.plant.states
        loop = Loop(self.plant, self._program, self._shapes, n, self.parts, _GENERATORS * n)
        return Run(loop, boxes)

    def behind(self, readings: Bounds) -> Bounds:
        """The states that can give these readings, once noise is added and the sum is rounded to the code's type."""
        error: Array = TYPES[self._program["dtype"]].rounding(readings.size)
        noise = self.plant.noise
        return Bounds(readings.lower - noise.upper, readings.upper - noise.lower).widened(error)


class Run:
    """One batch of boxes."""

    def __init__(self, loop: Loop, boxes: Bounds) -> None:
        self._loop = loop
        x = loop.symbols.pin(Bounds.given(*boxes), 0)
        # With columns beyond the pinned ones, the errors of the first sample get symbols too.
        self._state = {"x": replace(x, generators=widened(x.generators, loop.symbols.count))}

    def step(self) -> Step:
        loop, state, now = self._loop, self._state, self._surroundings()
        earlier = loop.symbols.count
        u = _gathered(loop.call(state, now).result("u"), loop.symbols, earlier)
        call = loop.call(state, now, forced={loop.code["update"].results["u"]: u})
        limits = loop.limits(state, call)
        self._state = loop.following(state, call, now)
        return Step(limits, self._state["x"].bounds)

    def keep(self, chosen: Array) -> None:
        """Go on with only these members."""
        self._state = {"x": self._state["x"].members(chosen)}
        self._loop.flow.keep(chosen)

    def _surroundings(self) -> Surroundings:
        loop, plant = self._loop, self._loop.plant
        return Surroundings(loop.varying(plant.loads), loop.varying(plant.constants), loop.varying(plant.noise))


def _gathered(u: Form, symbols: Symbols, earlier: int) -> Form:
    """The same value, with one symbol for each entry in place of those that the code has added, which are given up."""
    error = u.error + np.abs(u.generators[..., earlier:]).sum(-1)
    symbols.count = earlier
    return symbols.shared(symbols.form(u.centre, u.generators[..., :earlier], error).known(u.bounds), negligible=-1.0)
