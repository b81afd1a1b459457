"""The coordinates in which a rest set is a box.

The loop is triangular in them, with the slowest mode first. So what a box has in excess dies out with its own mode,
and never feeds a slower one.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from polyjax._schedule.gains import solved
from polyjax._trusted.follow.ellipsoids import split, spread
from polyjax._trusted.follow.forms import Form, joined
from polyjax._trusted.follow.runs import Runs, Stretch
from polyjax._types import Flags, Matrix, Vector

_SLOW, _SKEW = 0.15, 1e4  # a mode of which so much outlasts the horizon is an edge, unless the edges get so skew
_APART = 1.5  # times its own rate: nor is a mode an edge if another is so near
_THIN = 1e-5  # of its diagonal is added to the matrix of a set's shape


class Frame(NamedTuple):
    """The state is `centre + slopes @ keys + edges @ coordinates`. Of each, the share `rates` outlasts a sample."""

    centre: Vector
    slopes: Matrix
    edges: Matrix
    rates: Vector


def frame_of(runs: Runs, stretch: Stretch, before: Form, own: Flags) -> Frame:
    """From some members of a leap at rest, and the state before it."""
    symbols, size, pins = stretch.run.symbols, runs.size, runs.pins
    before, state = (v[:size].members(own) for v in (before, stretch.run.state))
    keys = stretch.pinned[:pins]
    if runs.proof.get("tight"):  # the drifting constants have been pinned anew
        keys = joined([keys[: runs.keys], stretch.run.state[size:]])
    keys = keys.members(own)
    half = np.einsum("bii->bi", keys.generators[..., :pins])[:, None]
    slopes = np.where(half > 1e-20, state.generators[..., :pins] / half, 0).mean(0)
    centres = state.centre - keys.centre @ slopes.T
    shape = spread(*split(state, symbols, pins))
    A = stretch.leap.system.slopes[own, :size, :size]
    power = np.linalg.matrix_power(A, stretch.count)
    first, last = (np.dstack([v.centre, v.generators[..., : symbols.pinned]]) for v in (before, state))
    way = power @ np.nan_to_num(solved(power - np.eye(size), last - first))  # that is left to the steady state
    Q = (shape @ shape.mT).mean(0) + np.cov(centres.T, bias=True)
    return Frame(centres.mean(0), slopes, *_edges(A.mean(0), Q, (way @ way.mT).mean(0), runs.proof["horizon"]))


def _edges(A: Matrix, Q: Matrix, way: Matrix, horizon: int) -> tuple[Matrix, Vector]:
    """Edges, with the rate at which each coordinate fades.

    They are orthogonal in a metric in which the set Q, and the path from `way` to the steady state, are about round.
    """
    power = A
    for _ in range(int(horizon).bit_length() - 1):
        way, power = (way + power @ way @ power.T) / 2, power @ power
    Q = Q + 4 * way
    scale = np.sqrt(Q.diagonal()) + 1e-30
    A, root = A * scale / scale[:, None], np.linalg.cholesky(Q / scale / scale[:, None] + _THIN * np.eye(len(Q)))
    white = np.linalg.solve(root, A @ root)
    values, left, right = eig(white, left=True)
    order = np.argsort(-np.abs(values), kind="stable")
    left, right = (np.where(values.imag < 0, side.imag, side.real)[:, order] for side in (left, right))
    edges, rates = np.linalg.qr(left)[0], np.abs(values[order])
    gaps = np.abs(values[order, None] - values) / (1 - rates[:, None])
    apart = np.sort(np.c_[gaps, np.full(len(gaps), np.inf)], axis=1)[:, 1] > _APART
    modal = np.where((rates**horizon > _SLOW) & apart, right / np.linalg.norm(right, axis=0), edges)
    edges = modal if np.linalg.cond(modal) < _SKEW else edges
    return scale[:, None] * root @ edges, np.minimum(rates, 1 - 1e-9)
