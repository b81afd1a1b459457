"""Where the runs of a result start, for each kind of proof."""

from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple, Protocol

import numpy as np

from polyjax._errors import InputError
from polyjax._loop.plant import TruePlant
from polyjax._loop.rollout import mapped
from polyjax._problem import values
from polyjax._problem.columns import in_order
from polyjax._problem.signals import Region
from polyjax._simulate.on_set import SetLoop
from polyjax._types import Flags, Inputs, Matrix, States

KINDS = ("uniform", "boundary")
_BLOCK = 1024  # starts are drawn in blocks with their own seeds, so chunks and devices do not change them
_MOST_EXTREMES = 64
_SLACK = 1e-12  # of a box's size


class Starts(NamedTuple):
    """Absolute states and previous inputs. `applied` is the governor's first set point; if empty, the law chooses."""

    x: States
    previous: Inputs
    applied: Matrix

    @staticmethod
    def at(plant: TruePlant, x: States) -> "Starts":
        """With the input at rest."""
        return Starts(x, np.tile(plant.input_origin, (len(x), 1)), x[:, :0])


class Coverage(Protocol):
    """The starts that a proof is about."""

    def drawn(self, count: int, rng: np.random.Generator, boundary: bool) -> Starts: ...

    def excludes(self, starts: Starts) -> Flags:
        """Those that are not covered for a reason that the law cannot see."""

    def extremes(self) -> States:
        """The states from which the response is measured."""


class InSet:
    """The invariant set of a law that reads the whole state."""

    def __init__(self, loop: SetLoop, plant: TruePlant) -> None:
        self._loop = loop
        self._plant = plant

    def drawn(self, count: int, rng: np.random.Generator, boundary: bool) -> Starts:
        y = self._loop.covered.uniform(count, rng)
        return Starts(*self._loop.parts(self._loop.covered.on_edge(y) if boundary else y))

    def excludes(self, starts: Starts) -> Flags:
        return np.zeros(len(starts.x), bool)

    def extremes(self) -> States:
        if self._plant.spec.start is not None:
            return self._plant.start_corners(_MOST_EXTREMES)
        return self._loop.model.state_origin + self._loop.resting_starts()


class BehindObserver:
    """[start], or without it the nominal system's set, with the states that no reading gives at rest."""

    def __init__(self, loop: SetLoop, plant: TruePlant, hidden: list[int]) -> None:
        self._set = InSet(loop, plant)
        self._plant = plant
        self._hidden = np.isin(range(len(plant.state_origin)), hidden)

    def drawn(self, count: int, rng: np.random.Generator, boundary: bool) -> Starts:
        plant, start = self._plant, self._plant.spec.start
        if start is None:
            x = np.where(self._hidden, plant.state_origin, self._set.drawn(count, rng, boundary).x)
        elif isinstance(start, Region):
            share = rng.random((count, len(plant.state_origin)))
            x = start.lower + (start.upper - start.lower) * (share.round() if boundary else share)
        else:
            x = start[np.arange(count) % len(start)] if boundary else rng.dirichlet(np.ones(len(start)), count) @ start
        return Starts.at(plant, x)

    def excludes(self, starts: Starts) -> Flags:
        start = self._plant.spec.start
        points = self._plant.state_origin[None] if start is None else np.array(start)
        slack = _SLACK * np.abs(points).max(0)
        return ((starts.x < points.min(0) - slack) | (starts.x > points.max(0) + slack))[:, self._hidden].any(1)

    def extremes(self) -> States:
        if self._plant.spec.start is not None or self._plant.spec.tracking:
            return self._plant.start_corners(_MOST_EXTREMES)
        return np.unique(np.where(self._hidden, self._plant.state_origin, self._set.extremes()), axis=0)


class InBoxes:
    """Boxes over the states, and perhaps the previous input, as the proof of a listing gives them."""

    def __init__(self, boxes: Any, plant: TruePlant) -> None:
        self._plant = plant
        resting = np.r_[plant.state_origin, plant.input_origin]
        sides = np.array([[box["lower"], box["upper"]] for box in boxes], float)
        missing = np.broadcast_to(resting[sides.shape[2] :], (*sides.shape[:2], len(resting) - sides.shape[2]))
        self._known = sides.shape[2]
        self.lower, self.upper = np.concatenate([sides, missing], axis=2).swapaxes(0, 1)

    def drawn(self, count: int, rng: np.random.Generator, boundary: bool) -> Starts:
        widths = self.upper - self.lower
        volumes = (widths / np.where(widths.any(0), widths.max(0), 1.0))[:, widths.any(0)].prod(1)
        points = widths[:0]
        while len(points) < count:
            box = rng.choice(len(widths), min(count, _BLOCK), p=volumes / volumes.sum() if volumes.any() else None)
            share = rng.random((len(box), widths.shape[1]))
            drawn = self.lower[box] + widths[box] * (share.round() if boundary else share)
            holding = ((self.lower <= drawn[:, None]) & (drawn[:, None] <= self.upper)).all(2)
            # Where boxes overlap, a point counts only for the first, so that all are equally likely.
            points = np.vstack([points, drawn[boundary | (holding.argmax(1) >= box)]])[:count]
        x, previous = np.split(points, [len(self._plant.state_origin)], axis=1)
        return Starts(x, previous, x[:, :0])

    def excludes(self, starts: Starts) -> Flags:
        points = np.hstack([starts.x, starts.previous])[:, : self._known]
        slack = _SLACK * np.maximum(-self.lower, self.upper).max(0)
        outside = np.ones(len(points), bool)
        for lower, upper in zip((self.lower - slack)[:, : self._known], (self.upper + slack)[:, : self._known]):
            if not len(left := np.flatnonzero(outside)):
                break
            outside[left] = ((points[left] < lower) | (points[left] > upper)).any(1)
        return outside

    def extremes(self) -> States:
        if self._plant.spec.start is not None:
            return self._plant.start_corners(_MOST_EXTREMES)
        return np.unique(self.drawn(_MOST_EXTREMES, np.random.default_rng(0), boundary=True).x, axis=0)


def given_starts(plant: TruePlant, given: Any, remembers: bool) -> Starts:
    """If the law `remembers` its input, a row may go on with the previous one. Otherwise that is at rest."""
    n, m = len(plant.state_origin), len(plant.input_origin)
    given = in_order("starts", given, plant.spec.state.labels.names)
    longer = remembers and values.array("starts", given).shape[-1:] == (n + m,)
    rows = values.matrix("starts", given, None, n + m if longer else n)
    if not len(rows):
        raise InputError("starts: there are none")
    return Starts(rows[:, :n], rows[:, n:], rows[:, :0]) if longer else Starts.at(plant, rows)


def start_chunks(coverage: Coverage, starts: str | Starts, seed: int, size: int) -> Iterator[Starts]:
    """An endless stream."""

    def block(number: int) -> Starts:
        if isinstance(starts, str):
            return coverage.drawn(_BLOCK, np.random.default_rng([seed, number]), starts == "boundary")
        return mapped(lambda part: np.tile(part, (-(-_BLOCK // len(part)), 1)), starts)

    blocks = map(block, count())
    pending = [next(blocks)]
    while True:
        while sum(len(one.x) for one in pending) < size:
            pending.append(next(blocks))
        joined = mapped(lambda *parts: np.vstack(parts), *pending)
        yield Starts(*(part[:size] for part in joined))
        pending = [Starts(*(part[size:] for part in joined))]
