"""Sums over the impulse response of a linear loop, in integers.

Let h_0 be a signal's row on (state, channels), and h_(j+1) the state's part of h_j times the step, rounded. By
induction the signal at time t is the sum over j of h_j's part on the channels times those at time t − j, plus h_t's
part on the first state, plus each rounding times the state and the channels at some earlier time. After `horizon`
terms, what is left of h is counted as one more rounding. The roundings together are the `tail`.
"""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..numbers import Exact, Rejected, integers, rounded_up
from .loop import Setting

MAX_HORIZON = 400_000
_BITS, _CHUNK = 128, 64


class Sums(NamedTuple):
    """A row for each signal. All hold give or take `tail` times the sizes of (state, channels)."""

    upper: Exact  # at any time, from the first state, the noise and the loads
    lower: Exact
    gain: Exact  # for each channel, the sum of the response's magnitudes
    total: Exact  # and that of the response itself
    tail: Exact


def known_drive(setting: Setting) -> Exact:
    """A row for each entry of δ, of the readings and of the loads: a middle, and then half-widths."""
    n, columns = setting.opening.shape
    noise = np.r_[setting.noise, [0] * len(setting.measured)]
    boxes = np.column_stack(
        [np.r_[0 * noise, setting.most + setting.least], np.r_[2 * noise, setting.most - setting.least]]
    )
    drive = np.zeros((n + len(boxes), columns), setting.opening.dtype)
    drive[:n], drive[n:, :2] = setting.opening, boxes * np.array(Fraction(1, 2)).astype(drive.dtype)
    return drive


def summed(chunks: Iterable[np.ndarray], drive: np.ndarray, n: int, states: int) -> tuple[Any, ...]:
    """`upper`, `lower`, `gain` and `total`, from stacks of successive rows h_j. The first two are linear in `drive`."""
    opening, (middle, half), known = drive[:n], drive[n:, :2].T, len(drive) - n
    upper = lower = gain = total = centre = width = np.zeros((), drive.dtype)
    for rows in chunks:
        response, free = rows[..., states:], rows[..., :n] @ opening
        sizes, spread = np.abs(response), np.abs(free[..., 1:]).sum(-1)
        centres = centre + np.cumsum(response[..., :known] @ middle, 0)
        widths = width + np.cumsum(sizes[..., :known] @ half, 0)
        upper = np.maximum(upper, (centres + free[..., 0] + widths + spread).max(0))
        lower = np.minimum(lower, (centres + free[..., 0] - widths - spread).min(0))
        gain, total, centre, width = gain + sizes.sum(0), total + response.sum(0), centres[-1], widths[-1]
    return np.maximum(upper, centre + width), np.minimum(lower, centre - width), gain, total


def exact_sums(step: Exact, signals: Exact, drive: Exact, n: int, horizon: int, tick: Callable[[], None]) -> Sums:
    """`step` and `signals` are rows on (state, channels), and `drive` is as `known_drive` gives it for n states."""
    if type(horizon) is not int or not 0 < horizon <= MAX_HORIZON:
        raise Rejected("the observer's horizon is malformed")
    (step, scale), (drive, drive_scale) = integers(step), integers(drive)
    states, (signals, place, sign) = len(step), distinct(signals)
    # The step is sparse. Each column keeps its first entry too, so that none is empty.
    column, row = np.nonzero(((step != 0) | (np.arange(states) == 0)[:, None]).T)
    starts, values = np.searchsorted(column, np.arange(step.shape[1])), step[row, column]
    last = [signals * (1 << _BITS) // 1]

    def chunks() -> Iterator[np.ndarray]:
        for done in range(0, horizon, _CHUNK):
            tick()
            rows = [last[0]]
            for _ in range(min(_CHUNK, horizon - done) - (done + _CHUNK >= horizon)):
                rows.append(np.add.reduceat(rows[-1][:, row] * values, starts, axis=1) // scale)
            last[0] = rows[-1]
            if np.abs(last[0]).max() >> 4 * _BITS:
                raise Rejected("the observer's loop is not stable")
            yield np.array(rows[:_CHUNK])

    unit = Fraction(1, 1 << _BITS)
    upper, lower, gain, total = summed(chunks(), drive, n, states)
    upper, lower = (side[place] * unit / drive_scale for side in (upper, lower))
    tail = (np.abs(last[0]) * (np.arange(step.shape[1]) < states) + horizon) * unit
    return Sums(
        rounded_up(np.where(sign > 0, upper, -lower)),
        -rounded_up(np.where(sign > 0, -lower, upper)),
        rounded_up(gain * unit)[place],
        (total * unit)[place] * sign[:, None],
        rounded_up(tail)[place],
    )


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows without repeats or mirror images, and for each given row its place among those and its sign."""
    sign = np.where(rows[np.arange(len(rows)), (rows != 0).argmax(1)] < 0, -1, 1).astype(rows.dtype)
    found: dict[tuple[Any, ...], int] = {}
    place = [found.setdefault(tuple(row), len(found)) for row in (rows * sign[:, None]).tolist()]
    return np.array(list(found), rows.dtype), np.array(place), sign
