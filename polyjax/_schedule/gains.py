"""An LQ gain with integral action and a Kalman filter, for a batch of weights at a batch of places.

The gain acts on z: the state's deviation, those of the past inputs, the integrals, and the measured loads.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from polyjax._schedule.curve import curve_at, places_of
from polyjax._schedule.job import Job, Linear
from polyjax._types import Matrix, Stack, Vector

_DOUBLINGS = 22
_MOST_UNWINDING = 0.6  # of an input's excess is taken out of the integral in one sample
_MOST_FORWARD = 1.3
_TRIM = 0.15  # of a gain, for each unit of its gene
_OWN_WEIGHTS = 6  # with more states, they share one


class Gains(NamedTuple):
    """The input's deviation is `−K z`, and the estimate moves by L times the innovation.

    The integral moves by `unwinding` times what the limits cut off the input, which is the same at all places.
    """

    K: Stack
    L: Stack
    unwinding: Stack
    forward: Matrix  # for each entry of the steady (x, u), the share of what the constants that sweep do to it


class Genes:
    """What the search varies, as one vector: the logarithms of weights, and shares between 0 and 1.

    The *trims* are a factor on each entry of the gains, and a preset of the integrals.
    """

    def __init__(self, job: Job) -> None:
        states = job.n if job.n <= _OWN_WEIGHTS else 1
        sizes = {
            "state": states,
            "output": job.p,
            "integral": job.p,
            "input": job.m,
            "change": job.m * job.rated,
            "lasting": int(len(job.plant.measured_loads) > 0),
            "passing": (2 + states) * (job.p > 0),  # factors on the first three kinds, toward a cold start
            "process": states * job.filtered,
            "pushed": int(job.filtered),  # noise on the inputs, as in loop transfer recovery
            "loaded": int(job.filtered and np.ptp(job.loads, axis=0).any()),
            "noise": len(job.noise) * job.filtered,
            "unwinding": int(job.p > 0),
            "move": 6
            * (job.p > 0),  # the lengths of the two moves, their blends, and the shares of the two feed-forwards
            "gain": job.method.trims * job.m * (states + bool(job.depth) + job.p + len(job.plant.measured_loads)),
            "filter": job.method.trims * states * len(job.noise) * job.filtered,
            "schedule": job.method.trims * (1 + job.filtered),  # how far the gain and the filter follow the place
            "skew": job.method.trims * 2 * (job.p > 0),  # of each move, toward a long tail
            "forward": 2 * bool(len(job.swept)),
            "cells": job.method.tight * (job.p + len(job.middle)),
            "preset": job.method.trims * 2 * job.p,
        }
        ends = np.cumsum([0, *sizes.values()]).tolist()
        self.places = {name: slice(first, end) for name, first, end in zip(sizes, ends, ends[1:])}
        self.size = ends[-1]

    def weights(self, genes: Matrix, name: str) -> Matrix:
        return 10.0 ** np.clip(genes[:, self.places[name]], -8, 8)

    def factors(self, genes: Matrix, name: str) -> Matrix:
        return 1 + _TRIM * genes[:, self.places[name]]

    def shares(self, genes: Matrix, name: str) -> Matrix:
        return expit(genes[:, self.places[name]])


def gains(job: Job, linear: Linear, beyond: Vector, layout: Genes, genes: Matrix, pace: float) -> Gains:
    """Of the shape (weights, places, ...). `pace` is about the time constant that is wanted, in samples.

    `beyond` says for each place how far it is from the range of the set points toward the start, from 0 to 1.
    """
    if job.method.trims:
        both = Linear(*map(np.concatenate, zip(linear, _in_the_middle(job))))
        K, L = _trimmed(job, *_optimal(job, both, np.r_[beyond, 0], layout, genes, pace), layout, genes)
    else:
        K, L = _optimal(job, linear, beyond, layout, genes, pace)
    first = job.n + job.depth * job.m
    on_integral = np.nan_to_num(K[..., first : first + job.p].mean(1), posinf=0, neginf=0) / job.scale[job.n :, None]
    share = np.minimum(layout.weights(genes, "unwinding") / pace, _MOST_UNWINDING)
    forward = _MOST_FORWARD * layout.shares(genes, "forward") if len(job.swept) else np.ones((len(genes), 2))
    unwinding = share[..., None] * np.linalg.pinv(on_integral) / job.scale[job.n :]
    return Gains(K, L, unwinding, np.repeat(forward, [job.n, job.m], 1))


@lru_cache(1)
def _in_the_middle(job: Job) -> Linear:
    return curve_at(job, places_of(job, job.set_points).mean(0)[None]).linear


def _optimal(
    job: Job, linear: Linear, beyond: Vector, layout: Genes, genes: Matrix, pace: float
) -> tuple[Stack, Stack]:
    n, m, p, queue = job.n, job.m, job.p, job.depth * job.m
    measured, batch = job.plant.measured_loads, (len(genes), len(linear.A))
    size = n + queue + p + len(measured)
    outputs = np.abs(job.plant.tracked) @ job.scale[:n]
    loads = np.abs(job.loads).max(0)[measured] + 1e-300
    scale = np.r_[job.scale[:n], np.tile(job.scale[n:], job.depth), outputs * pace, loads]
    A, B = np.zeros((*batch, size, size)), np.zeros((*batch, size, m))
    aged = job.by_age(linear.B)
    A[..., :n, :n], A[..., :n, n : n + queue], B[..., :n, :] = linear.A, aged[..., m:], aged[..., :m]
    A[..., :n, n + queue + p :] = linear.E[..., measured]
    A[..., n : n + queue, n : n + queue] = np.eye(queue, k=-m)
    B[..., n : n + queue, :] = np.eye(queue, m)
    A[..., n + queue : n + queue + p, :n] = job.integrated
    A[..., n + queue : n + queue + p, n + queue : n + queue + p] = np.eye(p)
    if len(measured):
        lasting = np.exp(-1 / (pace * layout.weights(genes, "lasting")))
        A[..., n + queue + p :, n + queue + p :] = lasting[..., None, None] * np.eye(len(measured))
    factors = np.ones((*batch, 2 + layout.weights(genes, "state").shape[1]))
    if job.p:
        factors = layout.weights(genes, "passing")[:, None] ** beyond[:, None]
    diagonal = np.zeros((*batch, size))
    diagonal[..., :n] = layout.weights(genes, "state")[:, None] * factors[..., 2:]
    diagonal[..., n + queue : n + queue + p] = layout.weights(genes, "integral")[:, None] * factors[..., 1:2]
    R, last = layout.weights(genes, "input"), np.eye(m, size, n) * job.rated
    if job.rated:  # the input is then the change
        A = A + B @ last
        diagonal[..., n : n + m] = R[:, None]
        R = layout.weights(genes, "change") * np.minimum(job.scale[n:] / job.plant.rate, pace).clip(1) ** 2
    tracked = np.pad(job.plant.tracked, ((0, 0), (0, size - n))) * scale / outputs[:, None]
    on_outputs = tracked.T @ (layout.weights(genes, "output")[..., None] * tracked)
    Q = diagonal[..., None] * np.eye(size) + on_outputs[:, None] * factors[..., :1, None]
    A, B, R = A * scale / scale[:, None], B * job.scale[n:] / scale[:, None], (R[..., None] * np.eye(m))[:, None]
    BtP = B.mT @ riccati(A, B @ np.linalg.inv(R) @ B.mT, Q)
    K = solved(R + BtP @ B, BtP @ A) * job.scale[n:, None] / scale - last
    return K, _filter(job, linear, layout, genes, pace)


def _trimmed(job: Job, K: Stack, L: Stack, layout: Genes, genes: Matrix) -> tuple[Stack, Stack]:
    """LQG is best for Gaussian noise. The peaks that the limits bound may ask for other gains, or for a plain PI.

    The last place is the middle one, and is dropped.
    """
    shares = layout.shares(genes, "schedule")[..., None, None, None]
    K = K[:, -1:] + shares[:, 0] * (K[:, :-1] - K[:, -1:])
    L = L[:, -1:] + (shares[:, 1] if job.filtered else 1) * (L[:, :-1] - L[:, -1:])
    states = np.arange(job.n) * (job.n <= _OWN_WEIGHTS)
    past = np.full(job.depth * job.m, states[-1] + 1)
    others = np.r_[states, past][-1] + 1 + np.arange(job.p + len(job.plant.measured_loads))
    K = K * layout.factors(genes, "gain").reshape(len(genes), 1, job.m, -1)[..., np.r_[states, past, others]]
    if job.filtered:
        L = L * layout.factors(genes, "filter").reshape(len(genes), 1, -1, len(job.noise))[:, :, states]
    return K, L


def preset_rows(job: Job, K: Stack, presets: Stack) -> tuple[Stack, Matrix]:
    """The first integrals are `rows @ deviation + constant`, with the deviation of (x, u) from the first place."""
    n, m, first = job.n, job.m, job.n + job.depth * job.m
    K = np.nan_to_num(K, posinf=0, neginf=0) / job.scale[n:, None]
    past = K[..., n:first] @ np.tile(np.eye(m), (job.depth, 1))
    bump = np.concatenate([K[..., :n], past + np.diag(bool(job.plant.history) / job.scale[n:])], 2)
    on_integral = K[..., first : first + job.p]
    rows = -presets[:, 0, :, None] * (np.linalg.pinv(on_integral) @ bump)
    return rows, presets[:, 1] / (np.abs(on_integral).max(1) + 1e-300)


def _filter(job: Job, linear: Linear, layout: Genes, genes: Matrix, pace: float) -> Stack:
    n, scale, sensor = job.n, job.scale[: job.n], job.plant.sensor
    unit = np.abs(sensor) @ scale
    C = sensor * scale / unit[:, None]
    if not job.filtered:
        return np.broadcast_to(scale[:, None] * np.linalg.pinv(C) / unit, (len(genes), len(linear.A), n, len(C)))
    own = (layout.weights(genes, "process") * np.ones(n) / pace**2)[:, None, :, None] * np.eye(n)
    Q = own + 0 * linear.A
    for name, pushes in (
        ("pushed", job.by_input(linear.B) * job.scale[n:]),
        ("loaded", linear.E * np.ptp(job.loads, axis=0)),
    ):
        pushes = pushes / scale[:, None]
        Q = Q + layout.weights(genes, name).sum(1)[:, None, None, None] * (pushes @ pushes.mT)
    R = (1e-3 * layout.weights(genes, "noise")[..., None] * np.eye(len(C)))[:, None]
    P = riccati((linear.A * scale / scale[:, None]).mT + 0 * Q, C.T @ np.linalg.inv(R) @ C, Q)
    return scale[:, None] * solved(C @ P @ C.T + R, C @ P).mT / unit


def riccati(A: Stack, G: Stack, Q: Stack) -> Stack:
    """The P with `P = Q + Aᵀ P (I + G P)⁻¹ A`, by doubling. SciPy's solver takes no batch, and raises where none is."""
    size = A.shape[-1]
    G, Q = G + 0 * A, Q + 0 * A
    for _ in range(_DOUBLINGS):
        both = solved(np.eye(size) + G @ Q, np.concatenate([A, G], -1))
        A, G, Q = A @ both[..., :size], G + A @ both[..., size:] @ A.mT, Q + A.mT @ Q @ both[..., :size]
        if not (np.abs(A) > 1e-5).any():
            break
    return Q


def solved(M: Stack, right: Stack) -> Stack:
    """NaN where M is not finite, or is singular."""
    usable = np.isfinite(M).all((-1, -2), keepdims=True)
    try:
        return np.where(usable, np.linalg.solve(np.where(usable, M, np.eye(M.shape[-1])), right), np.nan)
    except np.linalg.LinAlgError:
        usable &= np.linalg.slogdet(np.where(usable, M, 0))[0][..., None, None] != 0
        return np.where(usable, np.linalg.solve(np.where(usable, M, np.eye(M.shape[-1])), right), np.nan)


def first_genes(job: Job, layout: Genes) -> Vector:
    """Bryson's weights, or the diagonals of the user's."""
    genes, cost, places = np.zeros(layout.size), job.spec.cost, layout.places
    genes[places["state"]] = -1.0 if job.p else 0.0
    genes[places["process"]] = -1.0
    genes[places["lasting"]] = 1.0
    genes[places["schedule"]] = 1.0
    genes[places["forward"]] = 0.8
    genes[places["move"]] = [0.0, 0.0, 0.0, 0.0, 1.5, 0.5][: 6 * (job.p > 0)]
    if cost and cost.Q is not None and job.n <= _OWN_WEIGHTS:
        genes[places["state"]] = np.log10(np.diag(cost.Q) * job.scale[: job.n] ** 2 + 1e-6)
    if cost and cost.R is not None:
        genes[places["input"]] = np.log10(np.diag(cost.R) * job.scale[job.n :] ** 2 + 1e-6)
    return genes
