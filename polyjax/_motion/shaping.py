"""The reference generator's curves, and the lead-in that brings a start from outside into the set points' range."""

from typing import NamedTuple

import numpy as np

from polyjax._motion.frame import Frame
from polyjax._types import Matrix, Table, Vector

GRAINS = 30  # the rounding adds about so many times that of σ to an acceleration
_NEAR = 2e-3  # of the range: for a start that is no farther outside, the generator's own range is widened
_RATIO = 1.5  # between the speeds at two knots of the chase
_STEEPEST = {"float32": 1 - 2.0**-22, "float64": 1 - 2.0**-38}  # the weights must sum to less than 1 once rounded


class Pace(NamedTuple):
    """The generator's top speed, and the acceleration that it has beyond the set point's. Per sample."""

    speed: Matrix
    spare: Matrix

    def acceleration(self, frame: Frame) -> Matrix:
        return frame.acceleration + self.spare + GRAINS * frame.grain

    def travel(self, frame: Frame, way: Vector) -> Matrix:
        """About the samples for a jump so far. The generator brakes with what it has to spare."""
        slowness = 1 / self.acceleration(frame) + 1.25 / self.spare
        peak = np.minimum(self.speed, np.sqrt(2 * way / slowness)) + 1e-300
        return (way / peak + peak * slowness / 2).max(-1)


class LeadIn(NamedTuple):
    """In the sample k of `steps`, the speed is `min(k + 1, steps − 1 − k, blend)` times `pace @ (1, first σ)`.

    The code keeps no pace. It begins with that as its speed, and scales the speed from sample to sample.
    """

    steps: int
    blend: int
    pace: Matrix


def outside(frame: Frame) -> Vector:
    """How far the lead-in must go. Zero if none is needed."""
    way = np.abs(frame.begins - np.clip(frame.begins, *frame.job.set_points)).max(0)
    return way if (way > _NEAR * frame.unit).any() else 0 * way


def lead_in(frame: Frame, pace: Pace) -> LeadIn:
    way, begins = outside(frame), frame.begins
    if not way.any():
        return LeadIn(0, 0, np.zeros((0, 0)))
    length = max((way / pace.speed).max(), np.sqrt(way / pace.acceleration(frame)).max())
    blend = int(np.ceil((way / length / pace.acceleration(frame)).max()))
    steps = max(int(np.ceil(length)), blend) + blend
    ends = np.clip(begins, *frame.job.set_points)
    kept = np.ptp(ends, axis=0) / np.maximum(np.ptp(begins, axis=0), 1e-300)
    moved = np.c_[ends.mean(0) - kept * begins.mean(0), np.diag(kept - 1)]
    return LeadIn(steps, blend, moved / (blend * (steps - blend)))


def generator_entry(frame: Frame, pace: Pace, lead: LeadIn) -> Table:
    """`proof.generator`, in numbers of the code's type."""
    job, change = frame.job, pace.acceleration(frame)
    ends = job.set_points if lead.steps else frame.reach
    margin = frame.grain * (GRAINS + 10 * lead.steps)
    spare = pace.spare - 1e-4 * (pace.speed + change)  # the rest is for the rounding of the speed
    ratios = np.clip(1 + spare / np.maximum(frame.acceleration, 1e-300), 1.1, 2)
    entry = {
        "lower": ends[0] - margin,
        "upper": ends[1] + margin,
        "change": change,
        "brake": _curves(pace.speed, frame.acceleration + spare + GRAINS / 2 * frame.grain, ratios, job.dtype),
        "chase": _curves(pace.speed, spare + GRAINS / 2 * frame.grain, np.full(job.p, _RATIO), job.dtype),
    }
    return {key: value.astype(job.dtype).astype(float).tolist() for key, value in entry.items()}


def _curves(tops: Vector, drops: Vector, ratios: Vector, dtype: str) -> np.ndarray:
    """The knots and weights of broken lines near `sqrt(2 drop x)`. Each piece has the slope drop / its last speed."""
    found = []
    for top, drop, ratio in zip(tops, drops, ratios):
        speeds = [drop]
        while 0 < speeds[-1] < top:
            speeds.append(max(speeds[-1] * ratio, speeds[-1] + drop))
        slopes = np.minimum(drop / np.array(speeds), _STEEPEST[dtype])
        found.append([np.cumsum(np.diff(np.minimum(speeds, top), prepend=0) / slopes), -np.diff(slopes, append=0)])
    count = max(2, *(len(knots) for knots, _ in found))
    return np.array([np.pad(curve, ((0, 0), (count - len(curve[0]), 0))) for curve in found]).transpose(1, 2, 0)
