"""Linear models of the plant along simulated runs, one for each block of samples, with their remainders."""

from typing import NamedTuple

import numpy as np

from polyjax._pid.field import Bends
from polyjax._pid.kernel import Blocks, Runs
from polyjax._schedule.job import Job
from polyjax._types import Matrix, Stack, Vector

REAL = np.float32
_LEAP = 0.3  # of the way in a block is the way from the middle of a leap to its end
_PARALLEL = 0.97  # the cosine from which two remainders are taken as one


class Models(NamedTuple):
    """For each block and lane: the next state is `slopes @ variables + flow @ remainder`.

    `bends` are the weights of the pairs of factors, and `motion` is how far each factor moves within a leap.
    """

    slopes: Stack
    flow: Stack
    bends: Stack
    motion: Stack


class Modeller:
    """`rows` gives the *factors* from the field's variables. Pairs whose bends are about parallel make a *bundle*."""

    def __init__(self, job: Job, point: Vector) -> None:
        self._job = job
        self._bends = bends = Bends(job)
        self.rows = bends.rows.astype(REAL)
        at = job.variables(np.clip(point + 0.1 * job.scale, *job.box)[None], job.middle[None])
        self._ways, self.bundles = _bundled(bends.at(at).bends[0] / job.scale[: job.n, None])
        signals = np.r_[: job.n, job.n + job.tap_inputs]
        self.units = np.abs(self.rows[:, : len(signals)]) @ job.scale[signals]
        self.pairs = i, j = bends.pairs
        moving = (self.units[i] > 0) & (self.units[j] > 0)
        self.octagons = np.flatnonzero(moving & (i != j) & self.bundles.any(0))

    def along(self, runs: Runs, blocks: Blocks) -> Models:
        job, n = self._job, self._job.n
        lower, upper, x = (lanes_of(part) for part in (blocks.lower, blocks.upper, blocks.state))
        inputs = np.clip([lower[..., n : n + job.m], upper[..., n : n + job.m]], *job.box[:, n:])[..., job.tap_inputs]
        x = np.concatenate([runs.start.reshape(1, x.shape[1], -1)[..., :n], x])
        held = np.concatenate([runs.loads, runs.constants], 3).reshape(x.shape[1], 2, -1).swapaxes(0, 1)
        held = held.repeat(len(lower) // 2, 0)
        slopes, bends = self._bends.at(np.concatenate([(x[1:] + x[:-1]) / 2, inputs.mean(0), held], 2))
        bends *= np.sign((bends * (self._ways / job.scale[:n, None])).sum(2, keepdims=True))
        way = np.concatenate([np.diff(x, axis=0), inputs[1] - inputs[0], 0 * held], 2)
        slopes = slopes.astype(REAL)
        flow = np.eye(n, dtype=REAL) + 0 * slopes[..., :n]
        if job.plant.discretization:
            held_on = job.plant.discretization == "zoh"
            flow = _mean_flow(slopes[..., :n] * job.plant.period, job.scale[:n]) if held_on else flow
            flow = flow * job.plant.period
            slopes = flow @ slopes + np.eye(n, slopes.shape[-1], dtype=REAL)
        return Models(slopes, flow, bends.astype(REAL), (_LEAP * np.abs(way @ self.rows.T)).astype(REAL))

    def remainders(self, bends: Stack, motion: Matrix, stray: Matrix, octagons: Matrix) -> Stack:
        """A column for each bundle. `octagons` is the share of each such product of strays that is left."""
        i, j = self.pairs
        products = stray[:, i] * stray[:, j]
        products[:, self.octagons] *= octagons
        products += stray[:, i] * motion[:, j] + motion[:, i] * (stray[:, j] + motion[:, j])
        products *= np.where(i == j, 0.5, 1).astype(REAL)
        return (bends * products[:, None]) @ self.bundles.T


def lanes_of(part: Stack) -> Stack:
    """From phases, blocks, laws and runs to blocks and lanes."""
    phases, blocks, laws, runs, size = part.shape
    return np.nan_to_num(part).clip(-1e15, 1e15).reshape(phases * blocks, laws * runs, size)


def _bundled(columns: Matrix) -> tuple[Matrix, Matrix]:
    """For each column, the way of its bundle; and for each bundle, which columns are in it."""
    lengths = np.linalg.norm(columns, axis=0)
    ways, waiting, bundles = columns / (lengths + 1e-300), lengths > 0, []
    while waiting.any():
        way = ways[:, (lengths * waiting).argmax()].copy()
        bundles.append(near := waiting & (np.abs(way @ ways) >= _PARALLEL))
        ways[:, near], waiting = way[:, None], waiting & ~near
    return ways, np.array(bundles, REAL).reshape(len(bundles), len(lengths))


def _mean_flow(A: Stack, scale: Vector) -> Stack:
    """The mean of exp(A t) from 0 to 1, by a short series and doubling."""
    size = np.quantile(np.abs(A * scale / scale[:, None]).sum(-1), 0.9, axis=(0, 1)).max()
    halvings = int(np.clip(np.ceil(np.log2(np.nan_to_num(size) / 0.4 + 1e-9)), 0, 12))
    A = A / REAL(2**halvings)
    mean = np.eye(len(scale), dtype=REAL) + (A + A @ A / 3) / 2
    for _ in range(halvings):
        mean, A = mean + mean @ A @ mean / 2, 2 * A
    return mean
