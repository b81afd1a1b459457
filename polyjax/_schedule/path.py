"""A path from one start onto the curve, with room at every limit, by sequential quadratic programming."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from polyjax._deadline import Deadline
from polyjax._schedule.job import Job
from polyjax._types import Matrix, Vector

_ITERATIONS = 12
_BEYOND = 3  # samples on the curve that the plan includes, after the last delayed input
_ON_CURVE, _EXCESS, _CENTRING = 3e5, 30.0, 3e3  # weights, where a whole scale off the curve all the time costs 1
_CLEARING = 1e3  # and an input that is at its limit, where it should be a tube away
_ONSET = 5  # the margins grow from those of the start in this share of the path
_CONVERGED = 2e-3
_RIPPLE = 0.06  # of the room is left for the error of the polynomials that hold the path


class Path(NamedTuple):
    """A row (x, u) for each sample. `excess` is the share of a scale by which it misses a limit or the curve."""

    points: Matrix
    excess: float


def planned(job: Job, start: Vector, reference: Matrix, constants: Vector, tube: Vector, deadline: Deadline) -> Path:
    """`reference` is the curve at each sample. `tube` is the room to leave at the job's rows, and then at the rates."""
    n, m, length = job.n, job.m, len(reference) - 1
    reference = np.vstack([reference, np.tile(reference[-1], (job.depth + _BEYOND, 1))])
    count, width, scale = len(reference), n + m, job.scale
    fade = np.clip(1 - np.arange(count) / length, 0, 1)[:, None]
    points = reference + (start - reference[0]) * fade**2 * (3 - 2 * fade) * (np.arange(width) < n)
    limits, resting = _limits(job, reference, start, tube)
    slacks = limits.shape[1] - count * width
    P, q = _cost(job, reference / scale, length, slacks)
    pull, middle = _centring(job, reference, tube)
    P, q = P + sparse.diags_array(np.r_[pull, np.zeros(slacks)]), q - np.r_[pull * middle, np.zeros(slacks)]
    excess = np.inf
    for iteration in range(_ITERATIONS if job.plant.field.bent[: n + len(job.tap_inputs)].any() else 1):
        deadline.check()
        moves, known = _dynamics(job, points, start, constants)
        if not np.isfinite(known).all() or not np.isfinite(moves.data).all():
            return Path(points, np.inf)
        equal = sparse.hstack([moves, sparse.csr_array((moves.shape[0], slacks))])
        A = sparse.vstack([equal, limits]).tocsc()
        cones = [clarabel.ZeroConeT(equal.shape[0]), clarabel.NonnegativeConeT(limits.shape[0])]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        near = sparse.diags_array(np.r_[np.full(count * width, 0.3 * iteration / count), np.zeros(slacks)])
        pulled = q - near @ np.r_[(points / scale).ravel(), np.zeros(slacks)]
        solution = clarabel.DefaultSolver((P + near).tocsc(), pulled, A, np.r_[known, resting], cones, settings).solve()
        if "Solved" not in str(solution.status):
            return Path(points, np.inf)
        found = np.array(solution.x)
        new = found[: count * width].reshape(count, width) * scale
        step = np.abs((new - points) / scale).max()
        missed = np.abs((new - reference) / scale)[length:].max()
        excess = max(found[count * width :].max(initial=0), missed)
        points = new if step < 0.5 or not job.plant.field.bent[:n].any() else points + (new - points) * 0.5 / step
        if step < _CONVERGED:
            break
    return Path(points[: length + 1], float(excess))


def _dynamics(job: Job, points: Matrix, start: Vector, constants: Vector) -> tuple[sparse.csr_array, Vector]:
    """Equations on all points, in their scales. Each sample is linearised halfway."""
    n, (count, width), scale = job.n, points.shape, job.scale
    steps = np.arange(count - 1)
    sent = steps[:, None] - job.tap_delays
    taps = np.where(sent >= 0, points[sent.clip(0), n + job.tap_inputs], start[n + job.tap_inputs])
    x, constants = np.clip(points[:-1, :n], *job.box[:, :n]), np.tile(constants, (count - 1, 1))
    halfway = (x + np.clip(points[1:, :n], *job.box[:, :n])) / 2 if job.plant.discretization == "zoh" else x
    loads = np.tile(job.load, (count - 1, 1))
    linear = job.linear(np.hstack([halfway, taps, loads, constants]))
    following = job.true.dynamics.following(np, x, taps, loads, job.nominal(constants[0]))
    known = following - (linear.A @ x[..., None])[..., 0] - (linear.B @ (taps * (sent >= 0))[..., None])[..., 0]
    rows = n + steps[:, None, None] * n + np.arange(n)[:, None]
    entries = [
        (np.arange(count * n), (np.arange(count)[:, None] * width + np.arange(n)).ravel(), 1.0),
        (rows, steps[:, None, None] * width + np.arange(n), -linear.A * scale[:n] / scale[:n, None]),
        (
            rows,
            (sent.clip(0) * width + n + job.tap_inputs)[:, None],
            -linear.B * (sent >= 0)[:, None] * scale[n + job.tap_inputs] / scale[:n, None],
        ),
    ]
    i, j, values = (
        np.concatenate([a.ravel() for a in part]) for part in zip(*(np.broadcast_arrays(*e) for e in entries))
    )
    matrix = sparse.csr_array((values, (i, j)), shape=(count * n, count * width))
    return matrix, (np.vstack([start[:n], known]) / scale[:n]).ravel()


def _limits(job: Job, reference: Matrix, start: Vector, tube: Vector) -> tuple[sparse.csr_array, Vector]:
    """Inequalities on the points and on one slack for each limit, and their bounds."""
    n, count, scale = job.n, len(reference), job.scale
    unit = np.abs(job.rows) @ scale
    each, rate = sparse.eye_array(count), job.plant.rate
    blocks, bounds = [], []
    for row, own, room, sides in zip(job.rows * scale, unit, tube, job.sides.T):
        for sign, side in zip((-1, 1), sides):
            if np.isfinite(side):
                left = np.maximum(sign * (side - (reference / scale) @ row), 0)
                left = np.where(left > 0, left, left[-1] * np.linspace(0, 1, count))
                margin = np.minimum(room + np.clip(_RIPPLE * left, 0.003 * own, _RIPPLE * own), 0.9 * left)
                at_first = np.minimum(
                    margin, np.inf if row[n:].any() and not job.rated else sign * (side - row @ (start / scale))
                )
                margins = margin + (at_first - margin) * np.clip(
                    1 - _ONSET * (np.arange(count) - job.depth - 1) / count, 0, 1
                )
                blocks.append(sparse.kron(each, sign * row[None] / own))
                bounds.append((sign * side - margins) / own)
    for j in np.flatnonzero(np.isfinite(rate)).tolist():
        change = sparse.kron(
            each - sparse.eye_array(count, k=-1), np.eye(1, len(scale), n + j) * scale[n + j] / rate[j]
        )
        most = max(1 - tube[len(job.rows) + j] / rate[j] - 2 * _RIPPLE, 0.15)
        for sign in (-1, 1):
            blocks.append(sign * change)
            bounds.append(most + sign * start[n + j] / rate[j] * (np.arange(count) == 0))
    slacks = len(blocks)
    if not slacks:
        return sparse.csr_array((0, count * len(scale))), np.zeros(0)
    soft = sparse.kron(sparse.eye_array(slacks), -np.ones((count, 1)))
    matrix = sparse.block_array([[sparse.vstack(blocks), soft], [None, -sparse.eye_array(slacks)]])
    return matrix.tocsr(), np.r_[np.concatenate(bounds), np.zeros(slacks)]


def _centring(job: Job, reference: Matrix, tube: Vector) -> tuple[Vector, Vector]:
    """An input whose tube reaches its limit is pulled away from it, so that the path leaves such places soon.

    The tube is wider meanwhile, so a state with little room is pulled to its middle.
    """
    n, (count, width) = job.n, reference.shape
    tube, inputs = tube[:width], np.arange(width) >= n
    clear = np.clip(reference, job.box[0] + tube, job.box[1] - tube)
    saturates = (clear != reference) & inputs & (clear[-1] == reference[-1])
    tight = (tube > 0.25 * np.ptp(job.box, axis=0)) & ~inputs
    early = np.clip(1 - np.arange(count) / (0.2 * count), 0, 1) * (clear != reference)[:, n:].any(1)
    pull = _CENTRING * np.outer(early, tight) + _CLEARING * saturates * (job.scale / (tube + 0.02 * job.scale)) ** 2
    return (pull / count).ravel(), (np.where(tight, np.nan_to_num(job.box.mean(0)), clear) / job.scale).ravel()


def _cost(job: Job, reference: Matrix, length: int, slacks: int) -> tuple[sparse.csr_array, Vector]:
    """Near the curve, with a smooth input, and on the curve at the end."""
    count, width = reference.shape
    inputs = np.arange(width) >= job.n
    ended = np.arange(count) >= length
    weights = np.where(inputs, 1.0, 0.3) / count + _ON_CURVE * ended[:, None] / ended.sum()
    first = sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)
    second = first.tocsr()[:-1, :-1] @ first
    rough = ((length / 12) ** 2 * first.T @ first + (length / 25) ** 4 * second.T @ second) / count
    P = sparse.diags_array(weights.ravel()) + sparse.kron(rough, np.diag(1.0 * inputs))
    q = np.r_[-P @ reference.ravel(), np.full(slacks, _EXCESS)]
    return sparse.triu(sparse.block_diag([P, 10 * _EXCESS * sparse.eye_array(slacks)]) if slacks else P), q
