"""Bounds for all time on a linear model's state z and outputs, from sums over its impulse response.

Let h_0 be their rows on z, and h_(j+1) be h_j times the model's step, rounded. By induction, a value at time t is its
direct part, plus the sum over j < N of h_j times what pushed z at time t − 1 − j, plus h_N times z at time t − N, plus
each rounding times an earlier z. Before time N, the sum ends at the first z. So bounds that hold until t give bounds at
t, and if those are no wider, they hold for ever. Under milder signals, narrower bounds follow N samples later.
"""

from typing import NamedTuple

import numpy as np

from ..follow.bounds import SLACK, TINY, Array, Bounds, joined_bounds
from ..follow.forms import applied
from ..numbers import Rejected
from .generator import Motion
from .model import Model, Remainder, hull

MOST_ENTRIES = 4e7  # of the impulse responses of all cells


class Parts(NamedTuple):
    """Of the bounds on the state and the outputs. `gaps` has a limit less the wanted input, for each of the clips."""

    z: Bounds
    distance: Bounds
    wanted: Bounds
    gaps: list[Bounds]


class Sums:
    """Time counts from the end of the lead-in."""

    def __init__(self, model: Model, horizon: int) -> None:
        self.model = model
        matrix, size, p = model.matrix, model.size, len(model.plant.tracked)
        if horizon * matrix[..., 0].size * (matrix.shape[2] + size) > MOST_ENTRIES:
            raise Rejected("the proof's sums are too long")
        self._step, self._pushes = matrix[:, :size, :size], np.concatenate([matrix[:, :size, size:], model.basis], 2)
        rows = np.empty((horizon + 1, *matrix.shape[:2], size))
        rows[0, :, :size] = np.eye(size)
        rows[0, :, size:] = matrix[:, size:, :size]
        for j in range(horizon):
            np.matmul(rows[j], self._step, rows[j + 1])
        model.tick()
        responses = np.zeros((*rows.shape[:3], self._pushes.shape[2]))
        responses[0, :, size:, :-size] = matrix[:, size:, size:]
        responses[1:] = rows[:-1] @ self._pushes
        self._signed, self._absolute = np.cumsum(responses, 0), np.cumsum(np.abs(responses), 0)
        self._tails = np.abs(self._signed[-1, ..., :p] - self._signed[..., :p])
        self._last, self._whole = np.abs(rows[-1]), np.abs(rows).sum(0)
        self._rounding = SLACK * (4 + horizon / 1000)  # of these sums
        first, symbols = model.started()
        each = len(first.centre) // len(matrix)
        free = [hull(symbols.affine(h.repeat(each, 0), 0.0, first).bounds, each) for h in rows[:-1]]
        self._free = Bounds(*np.array(free).swapaxes(0, 1))

    def parts(self, bounds: Bounds) -> Parts:
        plant = self.model.plant
        ends = np.cumsum([0, self.model.size, len(plant.tracked), *[plant.inputs] * (1 + len(self.model.clips))])
        z, distance, wanted, *gaps = (bounds.part(slice(a, b)) for a, b in zip(ends, ends[1:]))
        return Parts(z, distance, wanted, gaps)

    def require_clear(self, bounds: Bounds) -> None:
        """The code must send the input that it wants."""
        for (clip, _), gap in zip(self.model.clips, self.parts(bounds).gaps, strict=True):
            if not (clear := (gap.upper < 0 if clip == "max" else gap.lower > 0).all(0)).all():
                raise Rejected(
                    f"{self.model.plant.input_names[clear.argmin()]} is not shown to stay clear of its limits"
                )

    def distance(self, bounds: Bounds, motion: Motion) -> Array:
        """Of each tracked output from the set point itself."""
        return (self.parts(bounds).distance.size.max(0) + motion.lag) * (1 + SLACK)

    def ever(self, assumed: Bounds) -> tuple[Bounds, Remainder]:
        """The bounds at any time, whatever the set point does, if the assumed ones have held until then."""
        found, tail, rest = self._summed(assumed, self.model.generator.always(), False, slice(None))
        lower = found.lower + np.concatenate([self._free.lower, -tail[None]])
        upper = found.upper + np.concatenate([self._free.upper, tail[None]])
        return Bounds.outward(lower.min(0), upper.max(0)), rest

    def later(self, known: Bounds, motion: Motion, calm: bool) -> Bounds:
        """From `horizon` samples after these bounds began to hold. If `calm`, all else is still, without noise."""
        found, tail, _ = self._summed(known, motion, calm, slice(-1, None))
        return known.meet(Bounds(found.lower[0], found.upper[0]).widened(tail))

    def _summed(self, known: Bounds, motion: Motion, calm: bool, times: slice) -> tuple[Bounds, Array, Remainder]:
        """Without the part of the first z in the sum. Also a bound on that, where it is `horizon` samples back."""
        model, plant, (z, _, wanted, _) = self.model, self.model.plant, self.parts(known)
        p, rest = len(plant.tracked), model.remainder(z, wanted, motion, not calm)
        signals = joined_bounds([model.channels(motion, not calm), rest.state])
        # Wrong bounds can leave a remainder no value. A negative size would then cancel the start, and hide that.
        signals, slip = signals.hull(Bounds(signals.upper, signals.lower)), np.abs(rest.slip)
        middle = signals.middle
        radius = signals.around(middle)
        sizes = [p + len(plant.sensor), plant.loads.lower.shape[1], model.size]
        still = np.r_[np.zeros(sizes[0]), np.full(sizes[1], calm), model.fixed | calm, np.zeros(sizes[2])] > 0
        moving = ~still & (np.arange(len(still)) >= p)
        centre = applied(self._signed[times], middle)
        spread = applied(np.abs(self._signed[times][..., still]), radius[:, still])
        spread = spread + applied(self._absolute[times], radius * moving) + self._by_motion(motion)
        terms = applied(np.abs(self._step), z.size) + applied(np.abs(self._pushes), signals.size)
        direct = Bounds(*(np.pad(side, ((0, 0), (model.size, 0))) for side in rest.outputs))
        spread = spread + applied(self._whole, slip + self._rounding * terms + TINY)
        spread = spread + self._rounding * (spread + applied(self._absolute[-1], signals.size) + direct.size)
        tail = applied(self._last, z.size) * (1 + SLACK)
        return Bounds(centre - spread + direct.lower, centre + spread + direct.upper), tail, rest

    def _by_motion(self, motion: Motion) -> Array:
        """With g the response to the speed v, and R_j the sum of its terms after the j-th, summation by parts gives

        Σ g_j v_(t−j) = (Σ g_j) v_t − Σ_(j<J) R_j a_(t−j) − R_J v_(t−J) + Σ_(j>J) g_j v_(t−j) for any J.
        """
        p, tails = len(motion.speed), self._tails
        absolute, total = self._absolute[..., :p], np.abs(self._signed[-1, ..., :p])
        split = motion.speed * (total + tails + absolute[-1] - absolute)
        split[1:] += motion.acceleration * np.cumsum(tails[:-1], 0)
        rounding = self._rounding * absolute[-1] * (4 * motion.speed + len(tails) * motion.acceleration)
        return (np.minimum(split.min(0), motion.speed * absolute[-1]) + rounding).sum(-1)
