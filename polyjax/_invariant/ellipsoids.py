"""A scheduled gain with its invariant ellipsoids `zᵀ Q⁻¹ z <= 1`, by linear matrix inequalities.

With Y = K Q, and a weight τ for each push, each model must keep

    [(1 − α) Q   0        (A Q + B Y)ᵀ]
    [0           diag(τ)  (E + B F)ᵀ  ]  ⪰ 0,    Σ τ < α,
    [·           ·        Q⁺          ]

where F is the feed-forward and Q⁺ is Q at a neighbouring slab. Q, Y and F are polynomials in the measured constants.
"""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._invariant.lmi import Affine, Program, block, diagonal
from polyjax._invariant.models import Frame, Models
from polyjax._schedule.curve import powers_of
from polyjax._schedule.starts import Starts
from polyjax._types import Indices, Matrix, Stack, Vector

_DEGREE = 3  # of Q
_THINNEST = 0.004  # of its scale: no set is thinner in any direction
_OPEN = 20.0  # times its scale: the room of a signal that has no limit
_TANGENTS = 0.8  # of the set's reach: where the tangents are taken
_FIT = 2e-3  # of the room of an input: what a polynomial may miss of the gain
_TRIMMED = 0.95  # of the room may be used for less offset
FULL = 0.99  # of a limit's room may be used


class Design(NamedTuple):
    """`gain` is on (z, fed pushes), with a matrix for each of its `powers`. `Q` has one for each power of a constant.

    `use` is the share of each limit's room that is needed, and `reach` the set's extent in (x, u).
    """

    gain: Stack
    powers: Matrix
    Q: Stack
    use: Vector
    reach: Vector

    def shapes(self, places: Vector) -> Stack:
        return np.tensordot(places[:, None] ** np.arange(len(self.Q)), self.Q, 1)


def ellipsoids(
    frame: Frame,
    starts: Starts | None,
    decay: float,
    spare: float,
    reach: Vector,
    deadline: Deadline,
    earlier: Design | None = None,
    largest: bool = False,
) -> Design | None:
    """Of those that hold any starts, the `largest` for all slabs, or else those with the most room at the limits.

    `decay` is α, and the share `spare` of it is left for the remainders of the proof's cells.
    The curved variables keep within their `reach`, where that is not zero. The gain of an `earlier` design is kept.
    """
    job, size = frame.job, frame.size
    program = Program()
    slabs = 1 if largest else frame.slabs
    Qs = [program.symmetric(size) for _ in range(1 + _DEGREE * (slabs > 1))]
    models = [frame.models(place, _TANGENTS * reach) for place in frame.places]
    acting = np.flatnonzero(np.any([own.E.any((0, 1)) for own in models], 0))
    feeding = np.equal.outer(frame.fed, acting) * 1.0
    unknowns = [] if earlier else [program.unknown(job.m, size + len(frame.fed)) for _ in frame.powers]
    most = FULL if largest else program.unknown(1)
    on_z, on_u, room = frame.limits()
    room = np.minimum(room.min(0), _OPEN * (np.abs(on_z).sum(1) + np.abs(on_u).sum(1)))
    on_z, on_u = on_z / room[:, None], on_u / room[:, None]
    noise = np.linalg.pinv(job.plant.sensor * frame.scale[: job.n]) * job.noise
    noise = np.pad(noise[:, job.noise > 0], ((0, size - job.n), (0, 0)))
    summed = np.zeros_like(noise)
    if job.p:
        summed[size - job.p :] = (job.reader * job.noise)[:, job.noise > 0] / frame.scale[size - job.p :, None]
    step = 3 / slabs if slabs > 1 and job.plant.drift[frame.measured[frame.axis]] else 0.0
    laws = []
    # A regulator spends the room that is left on a feed-forward that leaves less offset.
    trimmed = len(earlier.powers) if earlier and not largest and not job.p and len(job.plant.measured_loads) else 0
    trims = [program.unknown(job.m, len(frame.fed) - 1) for _ in range(trimmed)]
    offsets = []

    def shape(along: float) -> Affine:
        return _weighted(Qs, np.clip(along, -1, 1) ** np.arange(len(Qs)))

    for place, own in zip(frame.places, models):
        along = place[frame.axis] if slabs > 1 else 0.0
        Q = shape(along)
        if earlier:
            K = np.tensordot(frame.terms(place[None], earlier.powers)[0], earlier.gain, 1)
            Y, F, heard = K[:, :size] @ Q, block([[K[:, size:] @ feeding]]), K[:, :size] @ noise
            if trims:
                F = F + _weighted(trims, frame.terms(place[None], earlier.powers)[0]) @ feeding[:-1]
                offsets.append(_offsets(program, frame, own, K[:, :size], F, acting))
        else:
            both = _weighted(unknowns, frame.terms(place[None], frame.powers)[0])
            Y, F, heard = both[:, :size], both[:, size:] @ feeding, np.zeros((job.m, noise.shape[1]))
        F = block([[F, heard]])
        laws.append((Q, Y, F))
        weights = program.unknown(F.terms.shape[2])
        program.not_negative((1 - spare) * decay - weights.sum())
        before = diagonal((1 - decay) * Q, weights * np.eye(F.terms.shape[2]))
        for A, B, E in zip(*own):
            image = block([[A @ Q + B @ Y, B @ F + np.hstack([E[:, acting], summed])]])
            for after in {float(np.clip(along + way * step, -1, 1)) for way in (-1, 1)}:
                program.semidefinite(
                    block([[before, image.T], [image, shape(after) - decay * _THINNEST**2 * np.eye(size)]])
                )
        fed = program.unknown(job.m, F.terms.shape[2])
        program.not_negative(block([[fed - F], [fed + F]]))
        for k, (h, g) in enumerate(zip(on_z[:, None], on_u[:, None])):
            # The tangent of the square at 0.85 is below the square.
            left = 1.7 * (most - (np.abs(g) @ fed).sum()) - 0.85**2
            if earlier or not g.any():
                row = h + g @ K[:, :size] if earlier else h
                program.not_negative(left - row @ Q @ row.T)
            else:
                program.semidefinite(block([[left, h @ Q + g @ Y], [(h @ Q + g @ Y).T, Q]]))
            if k < len(reach) and frame.curved[k] and reach[k] and not g.any():
                program.not_negative((reach[k] / room[k]) ** 2 - h @ Q @ h.T)
    if starts:
        for along in np.unique(frame.places[:, frame.axis]) if slabs > 1 else [0.0]:
            for box in starts.boxes:
                _hold(program, shape(along), frame, box)
    cost = program.log_determinant(Qs[0]) * -1.0 if largest else block([[most]])
    if earlier and trims:
        program.not_negative(max(_TRIMMED, min(1.03 * earlier.use.max(), FULL)) - cost)
        cost = cost + sum(offsets) * (1 / len(offsets))
    solution = program.minimised(cost, deadline)
    if solution is None:
        return None
    shapes, products, feeds = (np.array([law[k].at(solution) for law in laws]) for k in range(3))
    if not np.linalg.eigvalsh(shapes).min() > 0:
        return None
    K = np.linalg.solve(shapes, products.mT).mT
    rows = on_z + on_u @ K
    use = (np.sqrt(np.einsum("pki,pij,pkj->pk", rows, shapes, rows)) + np.abs(on_u @ feeds).sum(2)).max(0)
    gain = np.concatenate([K, feeds[..., : len(acting)] @ feeding.T], 2)
    fitted = (earlier.gain.copy(), earlier.powers) if earlier else _fitted(frame, gain, shapes)
    if trims:
        fitted[0][..., size:-1] += [own.at(solution) for own in trims]
    return Design(*fitted, np.array([Q.at(solution) for Q in Qs]), use, (use * room)[: len(reach)])


def _weighted(terms: list[Affine], weights: Vector) -> Affine:
    return reduce(add, (term * weight for term, weight in zip(terms, weights)))


def _offsets(program: Program, frame: Frame, models: Models, K: Matrix, F: Affine, acting: Indices) -> Affine:
    """The sum of how far the loads, where they stand still, hold the states from the operating point, in bands."""
    A, B, E = (own.mean(0) for own in models)
    bands = np.eye(frame.job.n, frame.size) * frame.scale / frame.job.band[:, None]
    offsets = bands @ np.linalg.pinv(np.eye(frame.size) - A - B @ K) @ (B @ F + E[:, acting])
    sizes = program.unknown(*offsets.terms.shape[1:])
    program.not_negative(block([[sizes - offsets], [sizes + offsets]]))
    return sizes.sum()


def _hold(program: Program, Q: Affine, frame: Frame, box: Matrix) -> None:
    """A box of (x, u), by the same weighted sum as the proof has."""
    halves = np.array([frame.state(side) for side in np.diag(np.ptp(box, axis=0) / 2)])
    columns = np.vstack([frame.state(box.mean(0)) - frame.middle, halves]) / frame.scale
    columns = columns[np.abs(columns).max(1) > 1e-9]
    weights = program.unknown(len(columns))
    program.not_negative(0.995 - weights.sum())
    program.semidefinite(block([[weights * np.eye(len(columns)), columns], [columns.T, Q]]))


def _fitted(frame: Frame, gain: Stack, Q: Stack) -> tuple[Stack, Matrix]:
    """The polynomial of the least degree that serves. A regulator's last column holds it at its operating point."""
    job = frame.job
    if not job.p:
        away = np.nan_to_num(frame.resting(frame.places) - frame.centre)[:, job.n :]
        away = np.where(np.abs(away) > 1e-9 * job.scale[job.n :], away, 0.0)
        queue = np.tile(away, job.depth) / frame.scale[job.n :]
        gain[..., -1] = (0.0 if job.rated else away / frame.unit) - (gain[..., job.n : frame.size] @ queue[..., None])[
            ..., 0
        ]
    most = frame.powers.sum(1).max()
    for degree in range(most + 2):
        powers = powers_of(len(frame.measured), degree)
        terms = frame.terms(frame.places, powers)
        fitted = np.tensordot(np.linalg.pinv(terms), gain, 1)
        miss = np.tensordot(terms, fitted, 1) - gain
        moved = np.einsum("pki,pij,pkj->pk", miss[..., : frame.size], Q, miss[..., : frame.size]) ** 0.5
        if (moved + np.abs(miss[..., frame.size :]).sum(2)).max() < _FIT:
            break
    return fitted, powers
