"""The reference generator: a filter that limits speed and acceleration, and passes on what keeps to its bounds.

All is per sample. Its memory is the last set point, the last applied one σ, and the speed v of that. With w the change
of the set point, e the lag of σ behind the last one, and two odd, concave curves `chase` and `brake`:

    q = w + chase(e)
    v = q, clipped to the last v ± A, and then to brake(lower − σ) … brake(upper − σ)
    σ = σ + v

A curve's *drop* is the most by which it falls when its argument x becomes x − curve(x). Three facts follow:

1. If the drop of `brake` is at most A, the second clip never undoes the first. So σ keeps to its range, to the speed
   brake(∞) and to the acceleration A, whatever the set point does.
2. If the drop of `chase` plus the set point's acceleration is at most A, then `v <= max(q, brake(lower − σ))` holds
   for ever once it does. Until then v falls by A in each sample, which cannot last. Likewise for the mirror image.
3. From then on the next lag is at most `max(e − chase(e), e + w − brake(upper − σ))`. That grows with e, and w is
   bounded by the set point's need to stop within its range. So a bound on e can be followed down to the rounding.
"""

from collections.abc import Callable, Container
from typing import Any, NamedTuple

import numpy as np

from ..follow.bounds import SLACK, Array
from ..follow.listing import TYPES
from ..follow.written import WrittenPlant
from ..numbers import Rejected
from ..plant.tables import Table

_LONGEST = 10**6
_SPARE = 1.05  # the lag is followed down to this many times the rounding that feeds it
Term = list[Any]  # a step of a listing, with terms in place of its operands


class Curve(NamedTuple):
    """`Σ weights · clip(x, ±knots)`, with a row for each knot and a column for each set point."""

    knots: Array
    weights: Array

    def __call__(self, x: Array) -> Array:
        return (self.weights * np.clip(x[..., None, :], -self.knots, self.knots)).sum(-2)

    @property
    def top(self) -> Array:
        return (self.weights * self.knots).sum(0)

    @property
    def drop(self) -> Array:
        """The curve is the least of its lines, and the fall to any one line is greatest at a knot."""
        values = self(self.knots)
        return (values - self(self.knots - values)).max(0)

    @property
    def lines(self) -> tuple[Array, Array]:
        """Slopes and heights. For a positive argument, the curve is the least of these lines."""
        slopes = np.cumsum(np.vstack([self.weights, 0 * self.top])[::-1], 0)[::-1]
        return slopes, np.cumsum(np.vstack([0 * self.top, self.weights * self.knots]), 0)

    def term(self, x: Term) -> Term:
        clipped = _clip(["join", *[x] * len(self.knots)], _constant(-self.knots), _constant(self.knots))
        return ["affine", np.hstack([np.diag(row) for row in self.weights]).tolist(), None, clipped]


class Motion(NamedTuple):
    """From `steps` samples on, σ keeps to these bounds, and is within `lag` of the set point."""

    lower: Array
    upper: Array
    speed: Array
    acceleration: Array
    lag: Array
    steps: int


def bounds_of(problem: Table, plant: WrittenPlant) -> tuple[Array, Array]:
    """The speed and the acceleration that the problem allows, per sample. Infinite where it names none."""
    endless = np.full(len(plant.tracked), np.inf)
    speed, acceleration = (np.array(problem["tracking"].get(key, endless), float) for key in ("speed", "acceleration"))
    if speed.shape != endless.shape or acceleration.shape != endless.shape or not np.min([speed, acceleration]) >= 0:
        raise Rejected("the bounds of the set point's motion are malformed")
    return speed * plant.period * (1 + SLACK), acceleration * plant.period**2 * (1 + SLACK)


def speed_field(memory: Container[str]) -> str:
    """A single speed is kept where the law by moves has its clock, so that both laws have the same fields."""
    return "speed" if "speed" in memory else "clock"


class Generator:
    """`error` bounds the rounding in a speed, and `slip` that in σ + v."""

    def __init__(self, entry: Table, plant: WrittenPlant, dtype: str) -> None:
        self.lower, self.upper, self.change = (np.array(entry[key], float) for key in ("lower", "upper", "change"))
        self.brake, self.chase = (Curve(*np.array(entry[key], float)) for key in ("brake", "chase"))
        self.range = np.vstack(plant.set_points).astype(dtype).astype(float)
        self._span = np.ptp(np.vstack(plant.set_points), axis=0) * (1 + SLACK)
        curves = self.brake, self.chase
        if not (
            all(part.shape == self._span.shape for part in (self.lower, self.upper, self.change))
            and all(one.knots.shape[1:] == self._span.shape and np.min(one) >= 0 for one in curves)
            and all((np.diff(one.knots, axis=0) >= 0).all() and one.weights.sum(0).max() <= 1 - SLACK for one in curves)
            and (self.lower <= self.range[0]).all()
            and (self.upper >= self.range[1]).all()
        ):
            raise Rejected("the reference generator is malformed")
        rounding, size = TYPES[dtype].rounding, np.maximum(-self.lower, self.upper)
        own = 4 * SLACK * (size + self.brake.knots[-1] + self.chase.knots[-1])  # for the arithmetic of this file
        terms = 2 * self.brake.top + self.chase.top + self.change
        self.error = rounding(terms, max(len(one.knots) for one in curves) + 8) * 2 + own
        self._grain = rounding(size + self.brake.top + self.error) + own  # of σ, and of the set point
        self.slip = self._grain + self.error
        if not (self.brake.drop + 4 * self.error + self.slip <= self.change).all():
            raise Rejected("the reference generator is not shown to brake in time")

    def terms(self, memory: Container[str]) -> dict[str, Term]:
        """What the code must compute. A set point that is not a number counts as the last."""
        r, target, source, last = (["given", name] for name in ("r", "target", "source", speed_field(memory)))
        (low, high), lower, upper = map(_constant, self.range), _constant(self.lower), _constant(self.upper)
        asked = _clip(["?", ["||", ["<=", r, high], ["<=", low, r]], r, target], low, high)
        wanted = ["+", ["-", asked, target], self.chase.term(["-", target, source])]
        gentle = _clip(wanted, ["-", last, _constant(self.change)], ["+", last, _constant(self.change)])
        speed = _clip(gentle, self.brake.term(["-", lower, source]), self.brake.term(["-", upper, source]))
        return {"target": asked, "speed": speed, "source": _clip(["+", source, speed], lower, upper)}

    def always(self) -> Motion:
        """Whatever the set point does, if the first speed is within `error` of zero."""
        speed = self.brake.top + 2 * self.error
        acceleration = np.minimum(self.change + 2 * self.error, 2 * speed)
        return Motion(self.lower, self.upper, speed, acceleration, np.full(len(speed), np.inf), 0)

    def behind(self, speed: Array, acceleration: Array, tick: Callable[[], None] = lambda: None) -> Motion:
        """Behind a set point that keeps to its range and to these bounds for ever, before it is rounded."""
        anyhow, grain, error = self.always(), self._grain, self.error
        turning = (acceleration > 0) & (acceleration * self._span < speed**2)
        rate = np.where(turning, acceleration, 1.0)
        # Once it has had the time to gather a speed w, that and stopping again take a distance of w² / acceleration.
        gathering = np.where(turning, np.sqrt(2 * self._span / rate) + 2, 0)
        speed = np.where(turning, np.sqrt(rate * self._span) * (1 + SLACK), np.minimum(speed, self._span))
        speed = np.where(acceleration > 0, speed, 0.0)
        most = np.minimum(acceleration, 2 * speed) + 4 * grain
        if not (
            (most + self.chase.drop + 5 * error + self.slip <= self.change) & (speed + 2 * grain <= anyhow.speed)
        ).all():
            raise Rejected("the reference generator is not shown to keep up with the set point")
        fed = 4 * grain + 2 * error + self.slip
        lag = _SPARE * fed
        steps = (gathering + 2 * anyhow.speed / (self.change - error)).max() + self._closing(
            speed, acceleration, fed, lag, tick
        )
        return Motion(
            np.maximum(self.range[0] - lag - grain, self.lower),
            np.minimum(self.range[1] + lag + grain, self.upper),
            np.minimum(speed + 2 * grain + 2 * lag + self.slip, anyhow.speed),
            np.minimum(most + 4 * lag + 2 * self.slip, anyhow.acceleration),
            lag + grain,
            int(steps) + 5,
        )

    def _closing(self, speed: Array, acceleration: Array, fed: Array, lag: Array, tick: Callable[[], None]) -> int:
        """The samples in which any lag falls to `lag`, where it stays. Each adds `fed` by rounding.

        At the speed w, the set point is at least w and at least w² / 2a + w / 2 from the end of its range.
        """
        slopes, heights = self.brake.lines
        bounded = np.isfinite(acceleration) & (acceleration > 0)
        a = np.where(bounded, acceleration, 1.0)
        w = np.minimum(a * (1 - slopes / 2) / np.maximum(slopes, 1e-200), speed)
        gained = np.minimum(
            (1 - slopes) * speed, np.where(bounded, w * (1 - slopes / 2 - slopes * w / (2 * a)), np.inf)
        )
        slopes, heights = (np.vstack(both) for both in zip(self.chase.lines, (slopes, heights - gained)))
        kept, added = 1 - slopes, fed - heights
        bound = (self.upper - self.lower) * (1 + SLACK)
        for step in range(_LONGEST if ((kept * lag + added).max(0) <= lag).all() else 0):
            if (bound <= lag).all():
                return step
            if not step % 4096:
                tick()
            bound = np.maximum((kept * bound + added).max(0), lag)
        raise Rejected("the reference generator is not shown to catch up with the set point")


def _constant(values: Array) -> Term:
    return ["constant", values.ravel().tolist()]


def _clip(v: Term, lower: Term, upper: Term) -> Term:
    return ["min", ["max", v, lower], upper]
