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
from .forms import Form, Symbols, joined
from .written import WrittenPlant

_ATTEMPTS = 8
_SPARE = 1.2  # a guess of T reaches this many times as far beyond the start as the last bound did


class Tangent(NamedTuple):
    """On a box, the field is `centre + slopes @ (v − middle) + shared @ η`, give or take `error`, with |η| <= 1."""

    middle: Array
    centre: Array
    slopes: Array
    shared: Array
    error: Array


def tangent(plant: WrittenPlant, box: Bounds) -> Tangent:
    count = box.lower.shape[1]
    symbols = Symbols(count)
    variables = symbols.pin(box, 0)
    found = plant.field.form(symbols, variables)
    slopes = found.generators[..., :count] / np.einsum("bii->bi", variables.generators)[:, None]
    return Tangent(
        variables.centre, found.centre, slopes, found.generators[..., count:], found.error + SLACK * found.size
    )


class Flow:
    """For one run. After each step, `passed` holds the state at all times within it, where the plant has such times.

    `tubes` does so for each part of the step, under a zero-order hold.
    """

    def __init__(self, plant: WrittenPlant, parts: int, symbols: Symbols) -> None:
        self._plant, self._parts, self._symbols = plant, parts, symbols
        self._beyond: tuple[Array, Array] | None = None
        self._last: tuple[Array, float, Integral] | None = None
        self.passed = Bounds(np.zeros(0), np.zeros(0))
        self.tubes: list[Bounds] = []

    def step(self, x: Form, held: Form, before: Form | None = None) -> Form:
        """`held` has the other variables. With latency they are those of `before` for an unknown time at first."""
        plant, symbols, n = self._plant, self._symbols, len(x)
        if plant.discretization != "zoh":
            found = plant.field.form(symbols, joined([x, held]))
            if plant.discretization == "euler":
                found = symbols.affine(np.hstack([np.eye(n), plant.period * np.eye(n)]), 0.0, joined([x, found]))
            self.passed = x.bounds.hull(found.bounds)
            return found
        self.passed = x.bounds
        self.tubes = []
        span = plant.period
        if before is not None:
            identity = np.eye(len(held))
            mean = symbols.affine(np.hstack([identity, identity]) / 2, 0.0, joined([held, before]))
            wobble = 0.5 * symbols.gap(held, before).size
            for _ in range(count := max(int(np.ceil(self._parts * plant.latency / span)), 1)):
                x = self._part(x, mean, held.bounds.hull(before.bounds), wobble, plant.latency / count)
            span -= plant.latency
        for _ in range(self._parts):
            x = self._part(x, held, held.bounds, None, span / self._parts)
        return x

    def _part(self, x: Form, held: Form, ranges: Bounds, wobble: Array | None, span: float) -> Form:
        """All that is held stays in its `ranges`, and within `wobble` of `held`."""
        symbols, n, start = self._symbols, len(x), x.bounds
        v, bent = joined([x, held]), self._plant.field.bent[:n]
        start = Bounds(*(np.broadcast_to(side, (len(v.centre), n)) for side in start))
        below, above = self._beyond if self._beyond and len(self._beyond[0]) == len(v.centre) else (0.0, 0.0)
        for attempt in range(_ATTEMPTS):
            spare = np.where(bent, _SPARE + 0.2 * attempt, 8.0)
            floor = np.where(bent, 1e-9, 8.0) * start.size + 0.02 * (below + above) + TINY**0.2
            guess = Bounds(start.lower - spare * below - floor, start.upper + spare * above + floor)
            box = self._confined(guess, start, ranges)
            line = tangent(self._plant, joined_bounds([box, ranges]))
            found = self._integral(line.slopes[..., :n], span)
            speed = symbols.affine(line.slopes, line.centre - _applied(line.slopes, line.middle), v)
            error = line.error + SLACK * (np.abs(line.centre) + _applied(np.abs(line.slopes), np.abs(line.middle)))
            if wobble is not None:
                error = error + _applied(np.abs(line.slopes[..., n:]), wobble)
            rest, fastest = error + np.abs(line.shared).sum(-1), speed.bounds.size
            end = symbols.add(x, symbols.affine(found.value, 0.0, speed, _applied(found.error, fastest)))
            stray = _applied(found.sway + found.error, rest)
            radius = _applied(found.sway, 0.5 * fastest) + _applied(np.abs(found.value), rest) + stray
            tube = start.hull(end.bounds).widened(radius * (1 + SLACK))
            inside = (tube.lower > box.lower) | (box.lower > guess.lower)
            inside &= (tube.upper < box.upper) | (box.upper < guess.upper)
            lost = ~np.isfinite(tube.size).all(1, keepdims=True)
            needed = np.nan_to_num(start.lower - tube.lower), np.nan_to_num(tube.upper - start.upper)
            if (inside | (lost & ((attempt > 0) | (self._beyond is None)))).all():
                break
            below, above = (np.where(inside.all(1, keepdims=True), *pair) for pair in zip((below, above), needed))
        self._beyond = needed
        poison = np.where(inside.all(1, keepdims=True) & ~lost, 0.0, np.nan)
        kept = Bounds(box.lower + poison, box.upper + poison).meet(tube)
        self.passed = self.passed.hull(kept)
        self.tubes.append(kept)
        wide = (_applied(np.abs(found.value), error) > 2.0**-20 * (end.bounds.upper - end.bounds.lower)).any()
        own = (error > 2.0**-30 * (speed.size + np.abs(line.centre))).any(0) & wide
        columns = found.value @ np.concatenate([line.shared, (error[:, None] * np.eye(n))[..., own]], -1)
        error = end.error + stray + _applied(np.abs(found.value), np.where(own, 0, error) + SLACK * rest) + poison
        generators = symbols.with_generators(end, columns) if columns.shape[-1] else end.generators
        return symbols.form(end.centre + poison, generators, error).known(kept)

    def _integral(self, A: Array, span: float) -> Integral:
        if not (self._last and self._last[1] == span and np.array_equal(self._last[0], A)):
            self._last = A, span, integral(A, span)
        return self._last[2]

    def _confined(self, guess: Bounds, start: Bounds, ranges: Bounds) -> Bounds:
        """The guess, cut off at those limits of the state that the field does not let it cross."""
        limits = self._plant.state_box
        cut = np.stack([guess.lower < limits.lower, guess.upper > limits.upper])
        cut &= np.stack([start.lower >= limits.lower, start.upper <= limits.upper]) & (limits.lower < limits.upper)
        cut &= (np.abs(np.stack(limits)) > TINY) | (np.stack(limits) == 0)
        while cut.any():
            box = Bounds(np.where(cut[0], limits.lower, guess.lower), np.where(cut[1], limits.upper, guess.upper))
            side, member, state = np.nonzero(cut)
            faces, beyond = (np.stack(joined_bounds([states, ranges]))[:, member] for states in (box, guess))
            each, limit = np.arange(len(state)), np.stack(limits)[side, 0, state]
            faces[:, each, state] = limit
            beyond[1 - side, each, state] = limit
            speed = self._plant.field.on_faces(Bounds(*faces), Bounds(*beyond))
            inward = np.where(side[:, None], -speed.upper, speed.lower)[each, state] >= 0
            if inward.all():
                return box
            cut[side[~inward], member[~inward], state[~inward]] = False
        return guess


def _applied(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]
