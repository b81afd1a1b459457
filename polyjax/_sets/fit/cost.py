"""What a clipped gain costs from given starts, on the mean plant. These are estimates, and only guide the search."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from polyjax._sets.fit.seeds import dearer_inputs, linear_cost, tempered_gains
from polyjax._sets.gains.riccati import RUINOUS, riccati, steps_to_move, summed
from polyjax._types import Matrix, Stack, States, Vector

if TYPE_CHECKING:
    from polyjax._sets.fit.task import Meter, Task

STEP_SIZES = (0.01, 0.1, 1.0)  # of the set point, as shares of its range; each counts alike
_MOVE = 0.3  # of the fastest mode, in one step of a rollout
_MAX_STEPS, _MAX_GOVERNED_STEPS, _QUIET_STEPS = 600, 2000, 25


def paid(task: Task, gains: Stack, starts: States, meter: Meter) -> Matrix:
    """For each gain and start: the linear law's cost, and what each saturated step adds to it."""
    plant, n = task.plant, task.plant.states
    A, B, P = plant.A.mean(0), plant.B.mean(0), linear_cost(task, gains)
    x = np.broadcast_to(starts.T, (len(gains), n, len(starts)))
    total = (x * (P @ x)).sum(1)
    if not task.saturates:
        return total
    H, slope = _surcharge(task, gains, P)
    lower, upper = (side[:, None] for side in plant.input.axis_crossings())
    longer, steps, quiet = steps_to_move(plant, gains[0], _MOVE), 0, 0
    A, B = np.eye(n) + longer * (A - np.eye(n)), longer * B
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            steps += 1
            wanted = gains @ x
            u = np.minimum(np.maximum(wanted, lower), upper)
            if (short := u - wanted).any():
                total, quiet = total + longer * (short * (H @ short + slope @ x)).sum(1), 0
            elif (quiet := quiet + 1) > _QUIET_STEPS:
                break
            x = A @ x + B @ u
    meter.charge(200 + 8 * steps, steps * x.size * 8)
    return np.where(np.abs(total) < RUINOUS, total, RUINOUS)


def _surcharge(task: Task, gains: Stack, P: Stack) -> tuple[Stack, Stack]:
    """The input `K x + d` adds `d' (H d + slope x)` to the linear law's cost."""
    n, A, B = task.plant.states, task.plant.A.mean(0), task.plant.B.mean(0)
    H = task.weights[n:, n:] + B.T @ P @ B
    return H, 2 * (H @ gains + B.T @ P @ A + task.weights[n:, :n])


def rivals(task: Task) -> Stack:
    """Gains of which one, clipped, is nearly the best from any start."""
    found = (riccati(task.plant, dearer_inputs(task, factor)) for factor in (1.0, 3.0, 20.0, 0.2))
    gains = [entry.K for entry in found if entry is not None] + tempered_gains(task)
    return np.array(gains).reshape(-1, task.plant.inputs, task.plant.states)


def by_speed(task: Task, gains: Stack) -> list[Stack]:
    """Groups of gains that can share their rollouts."""
    speeds = np.array([steps_to_move(task.plant, K, _MOVE).bit_length() // 2 for K in gains])
    return [gains[speeds == speed] for speed in np.unique(speeds)]


def least(task: Task, gains: Stack, starts: States, meter: Meter) -> Vector:
    """From each start, the least that one of the gains costs."""
    costs = [paid(task, group, starts, meter).min(0) for group in by_speed(task, gains)]
    return np.min([np.full(len(starts), RUINOUS), *costs], axis=0)


def directions(task: Task, K: Matrix, spread: Matrix) -> Stack:
    """Changes of the gain that each about double the cost from starts with this covariance, and do not interact."""
    n, A, B = task.plant.states, task.plant.A.mean(0), task.plant.B.mean(0)
    P, visited = linear_cost(task, K[None])[0], summed((A + B @ K).T, spread)
    left, right = _inverse_root(task.weights[n:, n:] + B.T @ P @ B), _inverse_root(visited)
    basis = np.einsum("ia,jb->abij", left * ~task.idle[:, None], right).reshape(-1, *K.shape)
    return basis * np.sqrt(max(np.trace(P @ spread), 1e-300))


def _inverse_root(W: Matrix) -> Matrix:
    size = np.sqrt(np.maximum(np.diag(W), 1e-12 * np.diag(W).max() + 1e-300))
    values, axes = np.linalg.eigh(W / np.outer(size, size))
    return (axes / np.sqrt(np.maximum(values, 1e-10))) @ axes.T / size[:, None]


def stepped(task: Task, gains: Stack, rows: Stack, meter: Meter) -> Vector:
    """For each gain and its rows on y, the geometric mean of what governed steps of each size cost."""
    plant, n, q = task.plant, task.plant.states, task.steady.shape[1]
    ends = np.unique([sign * np.array([1.0, other])[np.arange(q) % 2] for sign in (1, -1) for other in (1, -1)], axis=0)
    ends = np.vstack([size * ends for size in STEP_SIZES])
    longer, steps = steps_to_move(plant, gains[0], _MOVE), 0
    M = np.eye(n) + longer * (plant.A.mean(0) + plant.B.mean(0) @ gains - np.eye(n))
    H, slope = _surcharge(task, gains, P := linear_cost(task, gains))
    # The set point is `end − left · way`, and goes from the opposite end.
    way, rest = 2 * ends.T, task.steady @ (2 * ends.T)
    on_e, on_way, room = rows[..., :n], rows[..., n:] @ way, 1 - rows[..., n:] @ ends.T
    rise = np.maximum(on_way - on_e @ rest[:n], 1e-12)
    e, left = np.zeros((len(gains), n, len(ends))), np.ones((len(gains), 1, len(ends)))
    total, lag = (rest[:n] * (P @ rest[:n])).sum(1), gains @ rest[:n] - rest[n:]
    for _ in range(_MAX_GOVERNED_STEPS):
        steps += 1
        move = ((room + left * on_way - on_e @ e) / rise + (rise <= 1e-12) * 1e30).min(1, keepdims=True)
        move = np.minimum(np.maximum(move, 0.0), left)
        e, left = e - move * rest[:n], left - move
        if not left.any():
            break
        short = left * lag
        total, e = total + longer * (short * (H @ short + slope @ (e - left * rest[:n]))).sum(1), M @ e
    meter.charge(200 + 20 * steps, steps * room.size * (10 + n))
    total = np.minimum(np.abs(total) * (1 + 10 * left[:, 0]), RUINOUS)
    return total.reshape(len(gains), len(STEP_SIZES), -1).sum(2).prod(1) ** (1 / len(STEP_SIZES))
