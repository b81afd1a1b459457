"""The steps of a listing that depend on time alone, for all samples of a leap at once.

Such a step reads only constants and the *clocks*, which are parts of the memory that count. It is worked out for each
sample, and enters the leap as a polynomial of the time within it, give or take what that misses.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..listing import Shape
from ..numbers import Rejected
from .bounds import SLACK, Array, Bounds, joined_bounds
from .forms import Form, Symbols
from .listing import Call, Code, Test, Value
from .monomials import Monomials


def times_of(count: int) -> Array:
    """The times at each sample: Chebyshev's first two polynomials."""
    line = np.linspace(-1, 1, count) if count > 1 else np.zeros(1)
    return np.c_[line, (2 * line * line - 1) * (count > 2)].clip(-1, 1)


def fitted(values: Array, times: Array) -> Array:
    """The weights of 1 and of each time that come nearest. Time is the first axis of the values, and then the last."""
    return np.moveaxis(np.tensordot(np.linalg.pinv(np.c_[np.ones(len(times)), times]), values, 1), 0, -1)


class Clocks:
    """`decided` are the tests whose outcome each leap is told."""

    def __init__(
        self, function: Mapping[str, Any], shapes: Sequence[Shape], dtype: str, names: list[str], decided: list[int]
    ) -> None:
        self.names, self.decided = names, decided
        self.code = Code(function, shapes, dtype, Symbols())
        fixed: set[int] = set()
        self.timed: set[int] = set(decided)
        for k, (step, operands) in enumerate(zip(self.code.steps, self.code.operands)):
            if step[0] == "given":
                self.timed |= {k} if step[1] in names else set()
            elif k not in decided and fixed.issuperset(operands):
                fixed.add(k)
            elif (fixed | self.timed).issuperset(operands):
                self.timed.add(k)
        results = [self.code.results.get(name, -1) for name in names]
        if not (names and all(k in self.timed and shapes[k].size == 1 for k in results)):
            raise Rejected("a clock of the code depends on more than the time")
        self._tables: dict[Any, Timetable] = {}

    def table(self, now: Bounds, count: int, outcome: bool) -> "Timetable":
        """For so many samples, from these readings of the clocks. All batches of a proof share it."""
        key = np.array(now).tobytes(), count, outcome
        if key not in self._tables:
            self._tables[key] = Timetable(self, now, count, outcome)
        return self._tables[key]


class Timetable:
    """`readings` bounds the clocks at each sample of the leap, `during` at all of them, and `after` at its end."""

    def __init__(self, clocks: Clocks, now: Bounds, count: int, outcome: bool) -> None:
        self._clocks = clocks
        self._forced = dict.fromkeys(clocks.decided, Test(np.array([[outcome]]), np.array([[outcome]])))
        self.times = times_of(count)
        readings = self._counted(np.array(now), count)
        self._call = self._called(readings[:, :-1])
        self.readings = Bounds(*readings[:, :-1])
        self.during = Bounds(readings[0, :-1].min(0, keepdims=True), readings[1, :-1].max(0, keepdims=True))
        self.after = Bounds(*readings[:, -1:])

    def __contains__(self, k: int) -> bool:
        return k in self._clocks.timed

    def _called(self, readings: Array) -> Call:
        given = {name: Form.within(Bounds(*readings[..., k : k + 1])) for k, name in enumerate(self._clocks.names)}
        return Call(self._clocks.code, given, self._forced)

    def _counted(self, readings: Array, count: int) -> Array:
        """The clocks are guessed to keep their pace, and the guess is kept as far as the code bears it out."""
        while (known := readings.shape[1]) <= count:
            pace = readings[:, -1:] - readings[:, max(known - 2, 0)][:, None]
            guess = readings[:, -1:] + pace * np.arange(count + 1 - known)[:, None]
            call = self._called(guess)
            after = np.array(joined_bounds([call.result(name).bounds for name in self._clocks.names])) + 0 * guess
            right = (after[:, :-1] == guess[:, 1:]).all((0, 2))
            readings = np.concatenate([readings, after[:, : 1 + int(np.r_[right, False].argmin())]], 1)
        return readings

    def value(self, k: int, symbols: Monomials) -> Value:
        found = self._call.value(k)
        if isinstance(found, Test):
            return Test(np.atleast_2d(found.surely.all(0)), np.atleast_2d(found.maybe.any(0)))
        lower, upper = found.bounds
        hull = Bounds(lower.min(0, keepdims=True), upper.max(0, keepdims=True))
        if len(lower) == 1 or ((lower == hull.lower).all() and (upper == hull.upper).all()):
            return Form.within(hull)
        weights = fitted(found.bounds.middle, self.times)
        error = found.bounds.around(weights[:, 0] + self.times @ weights[:, 1:].T).max(0)
        generators = np.pad(weights[:, 1:], ((0, 0), (symbols.lasting, 0)))
        error = error + SLACK * np.abs(weights).sum(1)
        return symbols.form(weights[None, :, 0], generators[None], error[None]).known(hull)
