"""Boxes of starts, followed through a law without memory and the written plant."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..follow.bounds import Array, Bounds
from ..follow.forms import Form, Symbols
from ..follow.listing import TYPES
from ..follow.loop import Limits, Loop, Surroundings
from ..follow.written import WrittenPlant
from ..listing import check_listing
from ..numbers import Rejected
from ..plant.tables import Table

BATCH = 384  # boxes that are followed together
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

    def steps(self, starts: Bounds) -> Iterator[Step]:
        """Without end. Floating-point warnings must be off."""
        plant, n = self.plant, self.plant.states
        loop = Loop(plant, self._program, self._shapes, n, self.parts, _GENERATORS * n)

        def surroundings() -> Surroundings:
            return Surroundings(loop.varying(plant.loads), loop.varying(plant.constants), loop.varying(plant.noise))

        x = loop.symbols.pin(Bounds.given(*starts), 0)
        state, _ = loop.start(x, Form.exactly(plant.input_origin), surroundings())
        while True:
            now = surroundings()
            earlier = loop.symbols.count
            u = _gathered(loop.call(state, now).result("u"), loop.symbols, earlier)
            call = loop.call(state, now, forced={self._program["update"]["results"]["u"]: u})
            limits = loop.limits(state, call)
            state = loop.following(state, call, now)
            yield Step(limits, state["x"].bounds)

    def behind(self, readings: Bounds) -> Bounds:
        """The states that can give these readings, once noise is added and the sum is rounded to the code's type."""
        error: Array = TYPES[self._program["dtype"]].rounding(readings.size)
        noise = self.plant.noise
        return Bounds(readings.lower - noise.upper, readings.upper - noise.lower).widened(error)


def _gathered(u: Form, symbols: Symbols, earlier: int) -> Form:
    """The same value, with one symbol for each entry in place of those that the code has added, which are given up."""
    error = u.error + np.abs(u.generators[..., earlier:]).sum(-1)
    symbols.count = earlier
    return symbols.shared(symbols.form(u.centre, u.generators[..., :earlier], error).known(u.bounds), negligible=-1.0)
