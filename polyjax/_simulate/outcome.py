"""What a study keeps of each run, step by step. For NumPy and JAX alike."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from polyjax._loop.limits import KINDS, Family
from polyjax._loop.rollout import Sample, State
from polyjax._problem.dynamics import FEW_COLUMNS, times
from polyjax._simulate.conditions import Batch, Conditions
from polyjax._types import AnyArray, Matrix, Namespace

_LANES = 8  # of a processor's vectors
_MOST_GROUPS = 16  # more take long to compile


class Outcome(NamedTuple):
    outside: AnyArray  # whether the proof does not cover the start
    broken: tuple[AnyArray, ...]  # for each kind of limit, then for the set
    settling: AnyArray  # the step from which the state stays settled; beyond the last if there is none
    cost: AnyArray
    rate: AnyArray
    error: AnyArray
    shielded: AnyArray  # the steps before settling at which a safety filter stepped in, and all steps before settling
    offset: AnyArray  # of each watched signal, at the last step
    misjudged: AnyArray  # how far an observer's estimate of each state is off then


class Running(NamedTuple):
    """While a run lasts. `extremes` has the least and the most so far of what each kind of limit is on."""

    extremes: dict[str, tuple[AnyArray, AnyArray]]
    level: AnyArray
    highest: AnyArray
    rate: AnyArray
    settling: AnyArray
    cost: AnyArray
    shielded: tuple[AnyArray, AnyArray]
    nominal: AnyArray  # an observer's nominal state for the last step
    estimate: AnyArray  # and its estimate of what the plant differs by
    x: AnyArray


class Measure:
    """For the `shipped` law or another controller. A limit counts as kept within rounding and the share `slack`."""

    def __init__(self, conditions: Conditions, xp: Namespace, batch: Batch, shipped: bool, slack: float = 0.0) -> None:
        self._conditions = conditions
        self._xp = xp
        self._batch = batch
        self._subject = subject = conditions.subject
        self._plant = subject.plant
        self._loop = subject.on_set
        self._shielded = shipped and bool(subject.record.shield)
        self._believed = subject.believed if shipped else lambda _, x: (x[..., :0], x[..., :0])
        self._dtype = np.dtype(conditions.asked.dtype)
        self._rounding = 64 * float(np.finfo(self._dtype).eps)
        self._slack = self._rounding + 1e-9 + slack
        # A level is taken of absolute states, so it has their rounding.
        self._offset = (np.abs(self._loop.covered.F) @ np.abs(self._loop.model.origin)).max() if self._loop else 0.0

    def first(self, state: State, memory: Any) -> Running:
        """`memory` is the one with which the shipped law would start."""
        xp, x = self._xp, state.x
        zero = xp.zeros(x.shape[:-1], self._dtype)
        count = xp.zeros(x.shape[:-1], "int32")
        level = self._level(x, state.sent[..., 0, :], memory, self._conditions.goal(xp, self._batch, 0)[0])
        if self._plant.spec.tracking:
            settling = count + self._conditions.last_jump + 1
        else:
            settling = (~self._is_settled(x, level, None)).astype("int32")
        extremes = {}
        for kind, family in self._plant.limits.families.items():
            nothing = xp.zeros_like(self._limited(family, xp.zeros((*zero.shape, family.rows.shape[1]), self._dtype)))
            extremes[kind] = (
                (self._limited(family, x),) * 2 if kind == "state" else (nothing + np.inf, nothing - np.inf)
            )
        kept = xp.zeros_like(self._believed(memory, x)[0])
        return Running(extremes, level, zero, zero, settling, zero, (count, count), kept, kept, x)

    def add(self, old: Running, sample: Sample) -> Running:
        xp, conditions = self._xp, self._conditions
        extremes = {}
        for kind, signal in self._plant.limits.signals(xp, sample).items():
            value = self._limited(self._plant.limits.families[kind], signal)
            extremes[kind] = xp.minimum(old.extremes[kind][0], value), xp.maximum(old.extremes[kind][1], value)
        level = self._level(sample.following, sample.u, sample.memory, sample.set_point)
        settled = self._is_settled(sample.following, level, sample.set_point)
        if conditions.last_jump:
            settled = settled | (sample.step < conditions.last_jump)
        steady = conditions.goal(xp, self._batch, sample.step)[1]
        if (per_load := self._subject.steady_per_load) is not None:
            steady = steady + times(xp, per_load, sample.load - self._plant.least_load.astype(self._dtype))
        new = old._replace(
            extremes=extremes,
            settling=xp.where(settled, old.settling, sample.step + 2).astype("int32"),
            cost=old.cost + conditions.asked.cost(xp, sample, steady),
            x=sample.following,
        )
        if self._loop:
            floor = float(np.finfo(self._dtype).tiny ** 0.5 + self._offset * np.finfo(self._dtype).eps ** 0.5)
            ratio = xp.where(old.level > floor, level / xp.maximum(old.level, self._loop.record.radius or 0.0), 0)
            new = new._replace(level=level, highest=xp.maximum(old.highest, level), rate=xp.fmax(old.rate, ratio))
        if self._shielded:
            counted = (sample.memory["share"][..., 0] < 1) & ~settled, ~settled
            new = new._replace(shielded=tuple(a + b.astype("int32") for a, b in zip(old.shielded, counted)))
        due = sample.step <= max(conditions.asked.steps - 1 - self._plant.delay, 0)
        nominal, estimate = self._believed(sample.memory, sample.x)
        return new._replace(nominal=xp.where(due, nominal, old.nominal), estimate=estimate)

    def outcome(self, first: Running, last: Running, memory: Any, error: AnyArray) -> Outcome:
        xp, plant = self._xp, self._plant
        top = 1 + self._slack + self._rounding * float(self._offset)
        outside = self._batch.excluded | (first.level > top)
        if not self._loop and "covered" in memory:
            outside = outside | ~memory["covered"][..., 0]
        broken = [self._is_broken(kind, last) if kind in last.extremes else outside & False for kind in KINDS]
        r = self._conditions.goal(xp, self._batch, self._conditions.asked.steps - 1)[0]
        misjudged = xp.abs(last.x[..., : last.nominal.shape[-1]] - (last.nominal + last.estimate))
        return Outcome(
            outside,
            (*broken, ~(last.highest <= top)),
            last.settling,
            last.cost,
            last.rate,
            error,
            xp.stack(last.shielded, axis=-1),
            xp.abs(self._miss(last.x, r if plant.spec.tracking else None)),
            misjudged,
        )

    def _limited(self, family: Family, signal: AnyArray) -> AnyArray:
        """A box needs only the extremes of the signal itself."""
        return signal if family.is_box else family.values(self._xp, signal)

    def _is_broken(self, kind: str, last: Running) -> AnyArray:
        xp, family = self._xp, self._plant.limits.families[kind]
        least, most = last.extremes[kind]
        if family.is_box:
            entries = np.abs(family.rows).argmax(1)
            factors = family.rows.sum(1).astype(self._dtype)
            most = factors * xp.where(factors > 0, most[..., entries], least[..., entries])
        plant = self._plant
        resting = np.abs(np.r_[plant.state_origin, plant.input_origin])
        n = len(plant.state_origin)
        inputs = np.abs(plant.dynamics.extent[:, n:]).max(0)
        sizes = {"state": resting[:n], "input": resting[n:], "rate": inputs, "output": resting}[kind]
        sizes = np.pad(np.abs(family.rows) @ sizes, (0, len(family.bounds) - len(family.rows)))
        allowed = family.bounds + 2 * self._slack * family.room + self._rounding * sizes
        return ~(most <= allowed.astype(self._dtype)).all(-1)

    def _level(self, x: AnyArray, previous: AnyArray, memory: Any, r: AnyArray) -> AnyArray:
        xp = self._xp
        if not self._loop:
            return xp.zeros(x.shape[:-1], self._dtype)
        y = self._loop.argument(xp, x, previous, self._conditions.applied(xp, memory, r, x))
        return _gauge(xp, self._loop.covered.F, y)

    def _miss(self, x: AnyArray, r: AnyArray | None) -> AnyArray:
        if r is None or not self._plant.spec.tracking:
            return x - self._plant.state_origin.astype(self._dtype)
        return times(self._xp, self._plant.watched[0], x) - r

    def _is_settled(self, x: AnyArray, level: AnyArray, r: AnyArray | None) -> AnyArray:
        settled = self._conditions.asked.settled
        near = (self._xp.abs(self._miss(x, r)) <= np.array(settled.band, self._dtype)).all(-1)
        return near & (level <= (settled.level or 0.0)) if self._loop and not self._plant.spec.tracking else near


def _gauge(xp: Namespace, F: Matrix, y: AnyArray) -> AnyArray:
    """The most of `F y`, which is most of a study's work. Of two opposite rows, one is enough."""
    rows = set(map(tuple, F))
    mirrored = all(tuple(-row) in rows for row in F)
    size = xp.abs if mirrored else xp.asarray
    if mirrored:
        F = np.array([row for row in F if tuple(row) >= tuple(-row)])
    if xp is not np and F.shape[1] <= FEW_COLUMNS:  # XLA fuses groups of rows into one pass, and stores no table
        width = _LANES * -(-len(F) // (_LANES * _MOST_GROUPS))
        groups = np.resize(F, (-(-len(F) // width), width, F.shape[1]))
        # An entry of y that is not finite spoils every level, so `where` loses no NaN.
        return reduce(lambda a, b: xp.where(a > b, a, b), (size(times(xp, part, y)) for part in groups)).max(-1)
    levels = size(F.astype(y.dtype) @ y.T)
    while len(levels) > 1:  # XLA is quicker at halving than at a long reduction
        half = -(-len(levels) // 2)
        levels = xp.maximum(levels[:half], levels[-half:])
    return levels[0]
