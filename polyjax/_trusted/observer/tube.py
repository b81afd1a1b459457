"""How far the true plant can be from the nominal system: at any time, and in the end.

Rounding and the models' mismatch grow with the signals, which in turn grow with those. So each bound is first a row on
(sizes, 1), where the sizes are those of δ, the estimate and the correction. If the sizes come back smaller than they
were put in, they hold at all times, by induction. The arrays are exact for the checker, and floats for the design.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..numbers import Exact, Rejected, exact, product, rounded_up
from .loop import Channels, ErrorDynamics, Setting
from .sums import Sums
from .tables import Compensator

_SPARE = 1 + 1e-6  # of a solution in floats, so that it passes the exact test


class Tube(NamedTuple):
    """Bounds at all times."""

    margins: Exact  # the most that the tube adds to each true limit's row
    change: Exact  # and to the change of the input
    sizes: Exact
    innovation: Exact
    errors: Exact  # on each channel, the noise and the rounding once the start is over
    mismatch: Exact  # on each channel
    slip: Exact  # how far the input's rounding can take it from the correction that the code remembers
    tail: Exact  # for each signal


class Analysis(NamedTuple):
    setting: Setting
    compensator: Compensator
    loop: ErrorDynamics
    sums: Sums

    def tube(self, box: Exact, coasted: Exact) -> Tube:
        """The nominal (x, u) stays between the rows of `box`. While it coasts, no sum for its x exceeds `coasted`."""
        setting, (expected, gain, update), loop, sums = self
        (n, m), unit, tiny = setting.B.shape, setting.unit, setting.tiny
        count = n + len(update) + m
        error, estimate, correction, one = np.split(np.eye(count + 1, dtype=box.dtype), [n, count - m, count])

        def fixed(values: Exact) -> Exact:
            return values[:, None] * one

        nominal = np.abs(box).max(0)
        state, origin = fixed(np.maximum(nominal[:n], coasted)), fixed(np.abs(setting.origin))
        loads, noise = fixed(np.maximum(setting.most, -setting.least)), fixed(setting.noise)
        # A reading is rounded, and then less the operating point's, the nominal one and what the estimate expects.
        seen = _times(np.abs(setting.C), 2 * state + error + 2 * origin[:n]) + noise
        innovation = 2 * (np.vstack([seen, loads[setting.measured]]) + _times(np.abs(expected), estimate))
        reading = _growth(n + len(update) + 6, unit) * innovation / 2 + _flushed(
            np.vstack([state, estimate]), one, tiny
        )
        innovation = innovation + 2 * reading
        slip = 8 * unit * (origin[n:] + fixed(nominal[n:]) + correction) + 8 * tiny * one
        unsteady = np.abs(np.hstack([setting.A, setting.B]) @ setting.shift - setting.shift[:n])
        errors = Channels(
            reading,
            0 * loads,
            0 * state,
            fixed(drift(setting, box) + unsteady) + _times(np.abs(setting.B), slip),
            _lost(update, np.vstack([estimate, correction, innovation]), one, unit, tiny),
            _lost(gain, np.vstack([estimate, *[correction] * setting.kept, innovation]), one, unit, tiny) + slip,
        )
        # What the start gets wrong counts as a disturbance at the step before.
        opening = _times(np.abs(setting.first), np.vstack([seen, one])) + fixed(coasted)
        opening = _growth(n + len(seen) + 6, unit) * opening + _flushed(np.vstack([seen, state]), one, tiny)
        opening = opening + _times(setting.unopened, state + error)
        true = np.maximum(
            np.abs(box + setting.shift).max(0), np.r_[coasted, [0] * m] + np.abs(setting.shift) * bool(setting.delay)
        )
        mismatch = self._mismatch(np.vstack([fixed(true) + np.vstack([error, correction + slip]), loads]))
        known = np.vstack(
            Channels(*(0 * part for part in errors))._replace(reading=_padded(noise, len(reading)), load=loads)
        )
        driven = np.vstack(errors._replace(direct=errors.direct + opening)) + mismatch
        tail = _times(sums.tail, np.vstack([np.eye(count + 1, dtype=box.dtype)[loop.sources], driven + known]))
        added = _times(sums.gain, driven) + tail
        # The first state is within `opening` of the one that the sums know, also before any step.
        sizes = np.r_[_least(added[:count] + fixed(np.maximum(sums.upper, -sums.lower)[:count])), 1]
        added, slip = added @ sizes, slip @ sizes
        upper, lower, places = sums.upper + added, sums.lower - added, loop.places
        known[loop.channels.load] = 0
        return Tube(
            upper[places.limits] + np.abs(setting.limits[:, n:-1]) @ slip,
            np.maximum(upper, -lower)[places.change] + 3 * slip[: len(places.change)],
            sizes[:-1],
            innovation @ sizes,
            (np.vstack(errors) + known) @ sizes,
            mismatch @ sizes,
            slip,
            tail @ sizes,
        )

    def ending(self, tube: Tube, nominal: Exact, still: bool) -> Exact:
        """For each signal, a bound on its magnitude in the end.

        While loads and parameters move, `nominal` bounds the nominal (x, u) in the end, as deviations from the true
        operating point. Once they stand `still`, it bounds how far that (x, u) swings about some point. Then each
        channel swings about a middle, too: the mismatch by as much as a step can differ between two points. The
        middles pass through the response's total, which integral action makes nearly zero.
        """
        setting, compensator, loop, sums = self
        (n, m), dtype = setting.B.shape, nominal.dtype
        count = n + len(compensator.update) + m
        error, _, correction, one = np.split(np.eye(count + 1, dtype=dtype), [n, count - m, count])
        largest, channels, driven = np.maximum(setting.most, -setting.least), loop.channels, tube.errors[:, None] * one
        both = (nominal + np.r_[[0] * n, tube.slip])[:, None] * one + np.vstack([error, correction])
        middle = 0 * tube.errors
        if still:
            driven[channels.directed] = _times(setting.differences, both)
            rest = tube.mismatch[channels.direct] + np.abs(setting.E) @ (
                largest * (np.arange(len(largest)) >= setting.loads)
            )
            middle[channels.load[: setting.loads]] = largest[: setting.loads]
            middle[channels.directed] = tube.mismatch[channels.directed] + np.abs(setting.along) @ rest
            rows = _times(sums.gain, driven) + (tube.tail + sums.tail[:, len(loop.step) :] @ middle)[:, None] * one
            return rows @ np.r_[_least(rows[:count]), 1] + np.abs(sums.total) @ middle
        middle[channels.load] = (setting.most + setting.least) / 2
        driven[channels.load] = (setting.most - setting.least)[:, None] / 2 * one
        driven = driven + self._mismatch(np.vstack([both, largest[:, None] * one]))
        rows = _times(sums.gain, driven) + (tube.tail + np.abs(sums.total @ middle))[:, None] * one
        return rows @ np.r_[_least(rows[:count]), 1]

    def _mismatch(self, sizes: Exact) -> Exact:
        """On each channel, from the sizes of (x, u, d)."""
        channels = self.loop.channels
        rows = np.zeros((self.sums.gain.shape[1], sizes.shape[1]), sizes.dtype)
        rows[np.r_[channels.directed, channels.direct]] = _times(self.setting.mismatch, sizes)
        return rows


def drift(setting: Setting, box: Exact) -> Exact:
    """How far rounding takes the next nominal state from its model's. Its input is less a rounded operating point."""
    n, unit, size = len(setting.A), setting.unit, np.abs(box).max(0)[:, None]
    step = np.hstack([setting.A, setting.B])
    shifted = 3 * unit * (size[n:, 0] + np.abs(setting.origin[n:])) + 2 * setting.tiny
    return _lost(step, size, np.ones((1, 1), box.dtype), unit, setting.tiny)[:, 0] + np.abs(setting.B) @ shifted


def _growth(steps: int, unit: Fraction) -> Fraction:
    return steps * unit / (1 - steps * unit)


def _flushed(sizes: Exact, one: Exact, tiny: Fraction) -> Exact:
    """What a sum of products with these values can lose to subnormal numbers."""
    return tiny * (sizes.sum(0) + 4 * (len(sizes) + 3) * one)


def _lost(W: Exact, sizes: Exact, one: Exact, unit: Fraction, tiny: Fraction) -> Exact:
    """The rounding of `W v`, in any order, where the code holds W exactly."""
    growth = np.array([_growth(int(count) + 1, unit) for count in (W != 0).sum(1)], sizes.dtype)
    return growth[:, None] * _times(np.abs(W), sizes) + _flushed(sizes + np.abs(W).sum(0)[:, None] * one, one, tiny)


def _padded(rows: Exact, length: int) -> Exact:
    return np.vstack([rows, np.zeros((length - len(rows), rows.shape[1]), rows.dtype)])


def _times(left: Exact, right: Exact) -> Exact:
    """At least the product of two matrices without negative entries."""
    if left.dtype != object or not left.size:
        return left @ right
    return rounded_up(product(rounded_up(left), rounded_up(right)))


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By elimination, in an order that gives the same bits on every machine. An M-matrix needs no pivoting."""
    rows = np.column_stack([matrix, right])
    for k in range(len(rows)):
        pivot = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], pivot)
        rows[k] = pivot
    return rows[:, -1]


def _least(rows: Exact) -> Exact:
    """Positive sizes with `rows @ (sizes, 1) < sizes`. Whatever is finite and at most its own image is below those."""
    floats = rows.astype(float)
    slope, offset = floats[:, :-1], floats[:, -1] + 1e-300
    with np.errstate(all="ignore"):
        sizes = np.abs(_solved(np.eye(len(rows)) - _SPARE * slope, _SPARE * offset))
        for _ in range(8):
            sizes = _SPARE * (np.cumsum(slope * sizes, axis=1)[:, -1] + offset)
        if np.isfinite(sizes).all():
            sizes = exact(sizes) if rows.dtype == object else sizes
            if (rows @ np.r_[sizes, 1] < sizes).all():
                return sizes
    raise Rejected("the observer's loop was not shown to be stable for every plant")
