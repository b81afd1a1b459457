"""Following all starts at once, over many steps. That shows a speed which no single step of the set can.

The state lies in a *tube*: a linear image of the set, plus a centre, plus segments. A step replaces each clip by a line
and a band that holds it over the values that it can meet. The map is then affine, and each band adds a segment.

An *affine map* is a matrix of integers, in units of `1 / ONE`, with columns for z / unit, for 1, and then for each
segment. All that a column multiplies lies between -1 and 1, so rounding an entry down costs at most one unit.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ..numbers import Exact, Rejected, exact, identity, integers
from ..plant.tables import Side
from .cones import RayCone, level_rows
from .law import NetworkLoop
from .prover import Prover

ONE = 2**96
_LOST = 2**20 * ONE  # a tube this much wider than the set says nothing
_ENTRIES = 1600  # of the segments that are kept apart; smaller ones are put into a box
Support = Callable[[Exact], Exact]  # for integer rows on z / unit, integers that they do not exceed on the set


def units(reach: Exact) -> Exact:
    """Powers of two above the reach."""
    return np.array([Fraction(2) ** math.frexp(size)[1] for size in reach], object)


def support_on(prover: Prover, F: Exact, unit: Exact) -> Support:
    cone = prover.cone(F, Fraction(1))[0]
    if isinstance(cone, RayCone):
        corners = (cone.rays[:, :-2] / unit * 2**28 // cone.rays[:, -1:]).astype(np.int64)

    def by_corners(rows: Exact) -> Exact:
        """From the leading 28 bits of both, which lose less than 2**30 in each product."""
        shifts = np.array([max(size.bit_length() - 28, 0) for size in np.abs(rows).max(1)], object)
        most = ((rows >> shifts[:, None]).astype(np.int64) @ corners.T).max(1) + len(unit) * 2**30
        return (most.astype(object) << shifts >> 28) + 1

    def by_hints(rows: Exact) -> Exact:
        rows = rows / (ONE * unit)
        most = exact(prover.hints("support", cone, rows)).reshape(len(rows))
        prover.inside(cone, level_rows(rows, most), "the hints do not bound the settling")
        return _above(most * ONE)

    return by_corners if isinstance(cone, RayCone) else by_hints


class Tube:
    """For a law that is off by up to `error`, on a set that the state never leaves, and where `|z| <= unit`."""

    def __init__(self, loop: NetworkLoop, unit: Exact, error: Exact, support: Support) -> None:
        if loop.faces:
            raise Rejected("a tube cannot follow a projection")
        plant, self.n, self.unit, self._support = loop.plant, len(unit), unit, support
        models = np.concatenate([plant.A, plant.B, plant.E], axis=2) / unit[:, None]
        mean = (models.max(0) + models.min(0)) / 2
        self._step, self._uncertain = integers(mean), len(models) > 1
        self._spread = integers(models.max(0) - mean + plant.gap / unit[:, None])
        self._layers = [(integers(np.column_stack([W, b])), lower, upper) for W, b, lower, upper in loop.layers]
        self._z, self._one = np.split(np.diag(np.r_[unit, 1] * ONE // 1), [self.n])
        self._noise, self._error = _above(plant.noise * ONE) + 1, _above(error * ONE)
        self._d = (plant.most + plant.least) * ONE // 2, _above((plant.most - plant.least) * ONE / 2) + 1
        self._on_set: dict[tuple[int, ...], Exact] = {}
        self.restart(Fraction(1))
        whole = self._relaxed(Fraction(1), None)[0]
        whole[:, : self.n] -= identity(self.n) * ONE
        self.drift = np.abs(whole).sum(1)  # the most that a step moves z / unit

    def restart(self, level: Fraction) -> None:
        """From all of this multiple of the set."""
        self.map = identity(self.n + 1)[:-1] * math.ceil(level * ONE)

    def advance(self, doublings: int, level: Fraction) -> None:
        """By `2**doublings` steps, throughout which the state is known to be in this multiple of the set."""
        step = self._relaxed(level, (2**doublings - 1) * self.drift)[0]
        for _ in range(doublings):
            step = self._composed(step, step, paired=True)
        self.map = self._composed(step, self.map)

    def is_affine(self, level: Fraction) -> bool:
        """Whether the law is, on this multiple of the set."""
        return self._relaxed(level, None)[1]

    def highest(self, rows: Exact) -> Fraction:
        """The most that any of these rows on z gives on the tube."""
        whole, scale = integers(rows * self.unit)
        image = (whole @ self.map) // scale
        return Fraction(self._most(image).max() + image.shape[1], ONE)

    def _most(self, image: Exact) -> Exact:
        return self._support(image[:, : self.n]) + image[:, self.n] + np.abs(image[:, self.n + 1 :]).sum(1)

    def _range(self, forms: Exact, level: Fraction, drift: Exact | None) -> tuple[Exact, Exact]:
        """Of forms on (z / unit, 1): on a multiple of the set, and within `drift` of the tube, if that is given."""
        rows = np.vstack([forms[:, :-1], -forms[:, :-1]])
        if (key := tuple(rows.flat)) not in self._on_set:
            self._on_set[key] = self._support(rows)
        most = _above(self._on_set[key] * level)
        if drift is not None:
            image = forms[:, :-1] @ self.map
            near = (self._most(np.vstack([image, -image])) + np.abs(rows) @ drift) // ONE + 1
            most = np.minimum(most, near)
        return forms[:, -1] - most[len(forms) :], forms[:, -1] + most[: len(forms)]

    def _relaxed(self, level: Fraction, drift: Exact | None) -> tuple[Exact, bool]:
        """A map that holds each step from where `_range` looks, and whether no clip needed a band."""
        n, w, slack, affine = self.n, self._z, self._noise, True
        for (W, scale), lower, upper in self._layers:
            w, slack = (W @ np.vstack([w, self._one])) // scale, (np.abs(W[:, :-1]) @ slack) // scale + n + 2
            if any(side is not None for side in (*lower, *upper)):
                least, most = self._range(w, level, drift)
                for k, ends in enumerate(zip(least - slack, most + slack)):
                    slope, middle, band = _line(*ends, lower[k], upper[k])
                    w[k], slack[k] = w[k] * slope // 1, math.ceil(slack[k] * slope + band) + n + 2
                    w[k, -1] += middle // 1
                    affine &= not band
        given = np.vstack([self._z, w, np.outer(self._d[0], identity(n + 1)[-1])])
        slack = np.r_[np.ones(n, object), slack + self._error, self._d[1]]
        sizes = np.abs(given).sum(1)
        if self._uncertain:
            sizes[: n + len(w)] = np.abs(self._range(given[: n + len(w)], level, drift)).max(0)
        (step, scale), (spread, divisor) = self._step, self._spread
        moved = np.hstack([step @ given, step[:, n:] * slack[n:]]) // scale
        box = (spread @ (sizes + slack)) // divisor + (np.abs(step[:, :n]).sum(1) // scale) + moved.shape[1] + 2
        return np.hstack([moved, np.diag(box)]), affine

    def _composed(self, outer: Exact, inner: Exact, paired: bool = False) -> Exact:
        """With `paired`, both are one map. Two segments g and h lie within g + h and g − h, which is tight if g ≈ h."""
        n, moved = self.n, (outer[:, : self.n] @ inner) // ONE
        moved[:, n] += outer[:, n]
        old, new, box = moved[:, n + 1 :], outer[:, n + 1 :], np.full(n, inner.shape[1], object)
        if paired:
            close = 16 * np.abs(old - new).sum(0) <= np.abs(new).sum(0)
            box += np.abs(old - new)[:, close].sum(1)
            old, new = old + new * close, new[:, ~close]
        segments = np.hstack([old, new])
        if segments.size > 1.5 * _ENTRIES:
            order = np.argsort(-np.abs(segments).sum(0), kind="stable")
            box += np.abs(segments[:, order[_ENTRIES // n :]]).sum(1)
            segments = segments[:, order[: _ENTRIES // n]]
        composed = np.hstack([moved[:, : n + 1], segments, np.diag(box)])
        if np.abs(composed).max() > _LOST:
            raise Rejected("the tube grows without bound")
        return composed


def _line(least: int, most: int, lower: Side, upper: Side) -> tuple[Fraction, Fraction, Fraction]:
    """`clip(v)` is within `band` of `slope * v + middle` from `least` to `most`. Any slope is valid.

    The difference is linear between the ends and the kinks, so those decide. The slope is that of the longer chord.
    """
    low, high = least if lower is None else lower * ONE, most if upper is None else upper * ONE
    low, high = min(low, high) if lower is None else low, max(low, high) if upper is None else high
    points = [Fraction(min(max(point, least), most)) for point in (least, low, high, most)]
    rise = points[2] - points[1]
    run = max(points[2] - points[0], points[3] - points[1])
    slope = Fraction(rise * 2**32 // run, 2**32) if rise else Fraction(0)
    misses = [min(max(point, low), high) - slope * point for point in points]
    return slope, (max(misses) + min(misses)) / 2, (max(misses) - min(misses)) / 2


def _above(values: Exact) -> Exact:
    return -(-values // 1)
