"""One sample of the written plant, on affine forms.

Under a zero-order hold, the sample is cut into parts. On a box T that holds the state during a part, the field is
affine up to a remainder that may vary with time: `x' = c + A (v − m) + R η + ρ`, where v is the state and all that is
held. Then `x(h) = x + Γ (c + A (v − m)) + ∫ exp(A s) (R η + ρ) ds`. The same formula bounds the state at all earlier
times. If that bound lies strictly inside T, the state cannot have left T.

A state may sit on a limit, as an empty tank does. Let the field point inward all along that side of T, and outward by
at most K d at a distance d beyond T. Then d' <= K d, so d stays zero, and T need not reach beyond the limit. This is
Nagumo's theorem, with the second condition in place of uniqueness: all bounds hold for every solution.
"""

from typing import NamedTuple

import numpy as np

from .bounds import SLACK, TINY, Array, Bounds, joined_bounds
from .exponential import Integral, integral
from .forms import Form, Symbols, applied, joined, widened
from .octagons import Octagons, Spot
from .written import WrittenPlant

_ATTEMPTS = 8
_SPARE = 1.2  # a guess of T reaches this many times as far beyond the start as the last bound did
_ROOM = 8.0  # times its size, for a state that enters only linearly


class Tangent(NamedTuple):
    """On a box, the field is `centre + slopes @ (v − middle) + shared @ η`, give or take `error`, with |η| <= 1."""

    middle: Array
    centre: Array
    slopes: Array
    shared: Array
    error: Array


def tangent(plant: WrittenPlant, box: Bounds, slabs: Bounds | None = None) -> Tangent:
    """With bounds on the field's slabs, it holds only for the points of the box that keep to those."""
    if plant.field.linear:
        W, b = plant.field.linear
        error = SLACK * (box.size @ np.abs(W).T + np.abs(b))
        return Tangent(np.zeros((1, W.shape[1])), b[None], W[None], np.zeros((len(error), len(W), 0)), error)
    count = box.lower.shape[1]
    symbols = Symbols(count)
    variables = symbols.pin(box, 0)
    found = plant.field.form(symbols, variables, slabs)
    slopes = found.generators[..., :count] / variables.generators.diagonal(0, 1, 2)[:, None]
    error = found.error + SLACK * found.size
    return Tangent(variables.centre, found.centre, slopes, found.generators[..., count:], error)


class _Passage(NamedTuple):
    """If the state stays in the box, it ends at `end + integral @ (shared @ η + ρ)`.

    That is with |η| <= 1 and |ρ| <= `remainder`, give or take `stray`. All the while, it is within `radius` of the
    line from its start to `end`.
    """

    end: Form
    integral: Array
    shared: Array
    remainder: Array
    stray: Array
    radius: Array


class Flow:
    """For one run. After each step, `passed` holds the state at all times within it, where the plant has such times.

    `tubes` does so for each part of the step, under a zero-order hold.
    """

    def __init__(self, plant: WrittenPlant, parts: int, symbols: Symbols) -> None:
        self._plant, self._parts, self._symbols = plant, parts, symbols
        self._early = max(int(np.ceil(parts * plant.latency / plant.period)), 1)  # parts of the latency
        self.spots = parts + 1 + (self._early + 1) * bool(plant.latency)  # that a step asks the octagons for
        self._slabs = plant.field.slabs
        self._straight = np.r_[np.where(plant.field.bent[: plant.states], 0.0, _ROOM), np.zeros(len(self._slabs))]
        free = np.full((1, len(self._slabs)), np.inf)
        self._limits = joined_bounds([plant.state_box, Bounds(-free, free)])
        self._sides = self._limits.lower < self._limits.upper
        self._beyond: Array | None = None  # how far the last tube reached below and above its start
        self._last: tuple[Array, float, Integral] | None = None
        self._sums: Bounds | None = None
        self.octagons: Octagons | None = None
        self._spot: Spot | None = None  # at the end of the last part, while the same is held
        self.passed = Bounds(np.zeros(0), np.zeros(0))
        self.tubes: list[Bounds] = []

    def step(self, x: Form, held: Form, before: Form | None = None, sums: Bounds | None = None) -> Form:
        """`held` has the other variables. With latency they are those of `before` for an unknown time at first.

        `sums` are bounds on the field's slabs of x and `held`, if more is known of those than the forms tell.
        """
        plant, symbols, n = self._plant, self._symbols, len(x)
        self._sums = sums if before is None else None
        if plant.discretization != "zoh":
            found = plant.field.form(symbols, joined([x, held]), sums)
            if plant.discretization == "euler":
                found = symbols.affine(np.hstack([np.eye(n), plant.period * np.eye(n)]), 0.0, joined([x, found]))
            self.passed = x.bounds.hull(found.bounds)
            return found
        self.passed = x.bounds
        self.tubes = []
        span, self._spot = plant.period, None
        if before is not None:
            identity = np.eye(len(held))
            mean = symbols.affine(np.hstack([identity, identity]) / 2, 0.0, joined([held, before]))
            wobble = 0.5 * symbols.gap(held, before).size
            for _ in range(self._early):
                x = self._part(x, mean, held.bounds.hull(before.bounds), wobble, plant.latency / self._early)
            span, self._spot = span - plant.latency, None
        for _ in range(self._parts):
            x = self._part(x, held, held.bounds, None, span / self._parts)
        return x

    def keep(self, chosen: Array) -> None:
        """The next step has only the members of this mask. That saves guessing their boxes anew."""
        if self._beyond is not None and self._beyond.shape[1] == len(chosen):
            self._beyond = self._beyond[:, chosen]

    def _part(self, x: Form, held: Form, ranges: Bounds, wobble: Array | None, span: float) -> Form:
        """All that is held stays in its `ranges`, and within `wobble` of `held`."""
        v, n, limits = joined([x, held]), len(x), self._limits
        start = v.bounds.part(slice(n))
        if len(self._slabs):
            sums = self._symbols.affine(self._slabs, 0.0, v).bounds
            sums = sums.meet(self._sums) if self._sums else sums
            start = joined_bounds(
                [start, sums if wobble is None else sums.widened(wobble @ np.abs(self._slabs[:, n:]).T)]
            )
        guessed = self._beyond is not None and self._beyond.shape[1] == len(start.lower)
        beyond = self._beyond if self._beyond is not None and guessed else np.zeros((2, *start.lower.shape))
        kept_so_far = np.array([start.lower >= limits.lower, start.upper <= limits.upper]) & self._sides
        least = 1e-9 * start.size + TINY**0.2
        for attempt in range(_ATTEMPTS):
            margin = (_SPARE + 0.2 * attempt) * beyond + (0.02 * (beyond[0] + beyond[1]) + least)
            guess = Bounds(start.lower - margin[0], start.upper + margin[1])
            near = kept_so_far & self._crossed(guess)
            if near.any():
                box = confined(self._plant, guess.part(slice(n)), near[..., :n], ranges)
                box = joined_bounds([box, guess.part(slice(n, None))])
            else:  # room costs nothing where the field is affine, and saves attempts
                box = guess = guess.widened(self._straight * (start.size + margin[0] + margin[1]))
            variables = joined_bounds([box.part(slice(n)), ranges]), box.part(slice(n, None))
            passage = self._passage(tangent(self._plant, *variables), v, wobble, span)
            tube = self._tube(passage, start, v, wobble)
            inside = (tube.lower > box.lower) | (box.lower > guess.lower)
            inside &= (tube.upper < box.upper) | (box.upper < guess.upper)
            found = inside.all(1, keepdims=True)
            needed = np.fmax([start.lower - tube.lower, tube.upper - start.upper], 0)
            again = ~found | (kept_so_far & self._crossed(tube) & ~near).any((0, 2))[:, None]
            if not again.any():
                break
            hopeful = np.isfinite(start.size if guessed and not attempt else tube.size).all(1, keepdims=True)
            if not (again & hopeful).any():
                break
            beyond = np.where(again, needed, beyond)
        self._beyond = needed
        poison = np.where(found & np.isfinite(tube.size).all(1, keepdims=True), 0.0, np.nan)
        kept = Bounds(box.lower + poison, box.upper + poison).meet(tube).part(slice(n))
        self.passed = self.passed.hull(kept)
        self.tubes.append(kept)
        if self.octagons:
            passage = self._on_octagons(self.octagons, passage, v, wobble, span, *variables)
        elif apart := self._symbols.apart():
            reach = self._symbols.add(passage.end, -x).bounds.size + passage.radius
            reach = np.concatenate([reach, 0 * reach[:, :1] + (np.zeros(len(held)) if wobble is None else wobble)], 1)
            line, offset = self._about_pinned(apart, v, reach, *variables)
            wobble = None if wobble is None else np.pad(wobble, ((0, 0), (0, n)))
            passage = self._passage(line, joined([v, offset]), wobble, span)
        end = self._symbols.narrowed(self._end(passage, poison)).known(kept)
        self._sums = self._sums and self._moved(self._sums, x, end)
        return end

    def _moved(self, sums: Bounds, x: Form, end: Form) -> Bounds:
        """The slabs at the end, from these at the start."""
        rows = self._slabs[:, : len(x)]
        change = self._symbols.affine(np.hstack([rows, -rows]), 0.0, joined([end, x])).bounds
        return Bounds.outward(sums.lower + change.lower, sums.upper + change.upper)

    def _on_octagons(
        self, octagons: Octagons, rough: _Passage, v: Form, wobble: Array | None, span: float, *bounds: Bounds
    ) -> _Passage:
        """The same passage, with the field's line for the variables that the rough one allows."""
        n = self._plant.states
        first, last = self._spot or octagons.spot(v), octagons.spot(joined([rough.end, v[n:]]))
        self._spot = octagons.blurred(last, rough.radius)
        radius = rough.radius if wobble is None else joined([Form.exactly(rough.radius), Form.exactly(wobble)]).centre
        offset, slopes, shared, error = octagons.line(octagons.blurred(octagons.between(first, last), radius), *bounds)
        slopes = np.concatenate([slopes, np.eye(n) + 0 * slopes[..., :n]], 2)
        line = Tangent(np.zeros((1, len(v) + n)), 0 * error, slopes, shared, error)
        return self._passage(
            line, joined([v, offset]), wobble if wobble is None else np.pad(wobble, ((0, 0), (0, n))), span
        )

    def _about_pinned(self, apart: Symbols, v: Form, reach: Array, box: Bounds, slabs: Bounds) -> tuple[Tangent, Form]:
        """The field for variables in the box that are within `reach` of v, as a line in them and in the offset.

        The offset has the products of pinned symbols, which a box alone would leave in the remainder.
        """
        symbols, first, n = self._symbols, apart.pinned, self._plant.states
        own = symbols.pinned_only(v)
        half = (own.error + reach) * (1 + SLACK) + 1e-9 * own.size + TINY**0.25
        base = Form(own.centre, own.generators, 0 * own.error, own.bounds, own.size)
        variables = apart.form(own.centre, apart.with_generators(base, half[..., None] * np.eye(len(v))), 0 * half)
        found = self._plant.field.form(apart, variables.known(box), slabs)
        generators = widened(found.generators, max(found.width, first + len(v)))
        slopes = generators[..., first : first + len(v)] / half[:, None]
        fixed = apart.form(found.centre, generators[..., :first], 0 * found.error)
        offset = symbols.add(fixed, -symbols.affine(slopes, 0.0, base))
        slopes = np.concatenate([slopes, np.eye(n) + 0 * slopes[..., :n]], 2)
        error = found.error + SLACK * found.size
        return Tangent(np.zeros((1, len(v) + n)), 0 * error, slopes, generators[..., first + len(v) :], error), offset

    def _passage(self, line: Tangent, v: Form, wobble: Array | None, span: float) -> _Passage:
        n = self._plant.states
        found = self._integral(line.slopes[..., :n], span)
        steep, size = np.abs(line.slopes), np.abs(found.value)
        offset = line.centre - applied(line.slopes, line.middle)
        rounding = SLACK * (np.abs(line.centre) + applied(steep, np.abs(line.middle) + v.size))
        remainder = line.error + rounding
        if wobble is not None:
            remainder = remainder + applied(steep[..., n:], wobble)
        W = np.concatenate([line.slopes, found.value @ line.slopes + np.eye(n, len(v))], 1)
        b = np.concatenate([offset, applied(found.value, offset)], 1)
        middle = v.bounds.middle  # the bounds of an input may be much tighter than its form
        centre = applied(W, middle) + b
        reach = applied(np.abs(W), v.bounds.around(middle) + 2 * SLACK * v.bounds.size) + SLACK * np.abs(b) + TINY
        both = self._symbols.narrowed(self._symbols.affine(W, b, v)).known(Bounds(centre, centre).widened(reach))
        fastest, end = both.bounds.part(slice(n)).size, both[n:]
        rest = remainder + np.abs(line.shared).sum(-1) if line.shared.size else remainder
        stray = applied(found.sway, rest) + applied(found.error, rest + fastest)
        stray = stray + applied(size, rounding + SLACK * rest)
        radius = applied(found.sway, 0.5 * fastest) + applied(size, rest) + stray
        return _Passage(end, found.value, line.shared, remainder, stray, radius)

    def _tube(self, passage: _Passage, start: Bounds, v: Form, wobble: Array | None) -> Bounds:
        """It has the slabs after the states, as the box and the start do."""
        n, last, radius = self._plant.states, passage.end.bounds, passage.radius
        if len(self._slabs):
            sums = self._symbols.affine(self._slabs, 0.0, joined([passage.end, v[n:]])).bounds
            sums = sums.meet(self._moved(self._sums, v[:n], passage.end)) if self._sums else sums
            sums = sums if wobble is None else sums.widened(wobble @ np.abs(self._slabs[:, n:]).T)
            last = joined_bounds([last, sums])
            radius = np.concatenate([radius, radius @ np.abs(self._slabs[:, :n]).T], 1)
        return start.hull(last).widened(radius * (1 + SLACK))

    def _end(self, passage: _Passage, poison: Array) -> Form:
        """A remainder that matters gets a symbol, since it moves several states together."""
        end, integral, shared, remainder, stray, _ = passage
        size = np.abs(integral)
        negligible = 2.0**-20 * (end.bounds.upper - end.bounds.lower) + 2.0**-32 * end.size
        own = (size * remainder[:, None] > negligible[..., None]).any((0, 1))
        error = end.error + stray + applied(size, np.where(own, 0, remainder)) + poison
        columns = np.concatenate([integral @ shared, integral[..., own] * remainder[:, None, own]], -1)
        generators = self._symbols.with_generators(end, columns) if columns.shape[-1] else end.generators
        return self._symbols.form(end.centre + poison, generators, error)

    def _integral(self, A: Array, span: float) -> Integral:
        if not (self._last and self._last[1] == span and np.array_equal(self._last[0], A)):
            self._last = A, span, integral(A, span)
        return self._last[2]

    def _crossed(self, states: Bounds) -> Array:
        limits = self._limits
        return np.array([states.lower < limits.lower, states.upper > limits.upper])


def confined(plant: WrittenPlant, guess: Bounds, near: Array, ranges: Bounds) -> Bounds:
    """The guess, cut off at those of the `near` limits that the field does not let the state cross."""
    limits, cut = plant.state_box, near.copy()
    while cut.any():
        box = Bounds(np.where(cut[0], limits.lower, guess.lower), np.where(cut[1], limits.upper, guess.upper))
        side, member, state = np.nonzero(cut)
        faces, beyond = (np.stack(joined_bounds([states, ranges]))[:, member] for states in (box, guess))
        each, limit = np.arange(len(state)), np.stack(limits)[side, 0, state]
        faces[:, each, state] = limit
        beyond[1 - side, each, state] = limit
        inward = plant.field.points_inward(Bounds(*faces), Bounds(*beyond), state, 1 - 2 * side)
        if inward.all():
            return box
        cut[side[~inward], member[~inward], state[~inward]] = False
    return guess
