"""Laws for a plant whose whole state is measured: a scheduled gain, with an ellipsoid or a polytope."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import gamma, pi

import numpy as np

from polyjax._deadline import Deadline
from polyjax._geometry.polytope import polar, volume
from polyjax._invariant.ellipsoids import FULL, Design, ellipsoids
from polyjax._invariant.law import ClippedLaw, Gate
from polyjax._invariant.models import Frame
from polyjax._invariant.polytopes import MOST_STATES, polytope
from polyjax._invariant.proving import Candidate, one_step, scaled_gauges
from polyjax._schedule.job import Job
from polyjax._schedule.starts import Starts, input_limits, starts_of
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.one_step import Sets
from polyjax._types import Matrix, Stack, Vector

_log = logging.getLogger(__name__)
_PACES = (6.0, 7.3, 9.0, 5.0, 4.0, 14.0, 2.5, 1.2)  # the decay of the squared gauge, over the time that is asked for
_DECAYS = (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)  # in a sample, where no time is asked for
_SPARES = (0.3, 0.1)  # a smaller one takes more cells, and is tried if a design has nearly had its room
_NEARLY = 1.3
_WORTH = 1.03  # a slower law must have a set that is this much wider
_WORTH_A_FILTER = 1.12  # likewise behind a filter, where a slow law takes many cells, or ends far from rest
_REACHES = (1.0, 0.6, 0.35, 0.2, 0.1)  # of their scales, for the curved variables of a largest set
_ACCEPTED = 0.999  # of the invariant set is accepted as a start, which leaves room for the rounding
_UNWINDING = 0.3


def candidates(job: Job, deadline: Deadline) -> Iterator[Candidate | str]:
    """In order of preference. A text says why there is none at some pace."""
    response = job.spec.response
    decays = [min(pace * job.plant.period / response.settling, 0.8) for pace in _PACES] if response else _DECAYS
    decays = list(dict.fromkeys(decays))
    if job.spec.start is None and not job.p and not job.noise.any() and "sensor" not in job.problem:
        yield from _largest(job, None, decays, deadline)
        return
    starts = starts_of(job, True)
    if job.spec.options.certificate.kind == "shield":  # a filter steps in at the edge of the set
        yield from _largest(job, starts, decays, deadline)
    for decay in decays:
        frame = Frame(job, 1 / decay)
        for spare in _SPARES:
            design = _holding(frame, starts, decay, spare, deadline)
            if design is None or not FULL < design.use.max() < _NEARLY:
                break
        _log.debug("decay %s: use %s", decay, design and design.use.round(2))
        if design is None:
            yield "no gain was found that holds the plant for all of its constants and loads"
        elif design.use.max() > FULL:
            name = frame.limit_names[design.use.argmax()]
            yield f"the best ellipsoid needs {design.use.max():.3g} times the room that {name} has"
        else:
            yield _candidate(frame, design, starts, _roots(frame, design), True, deadline)


def _holding(frame: Frame, starts: Starts, decay: float, spare: float, deadline: Deadline) -> Design | None:
    """The tangents are taken as far out as the set of the pass before has reached."""
    reach = np.zeros(len(frame.curved))
    design = ellipsoids(frame, starts, decay, spare, reach, deadline)
    for _ in range(2 * frame.curved.any()):
        if design is None or design.use.max() > FULL or (design.reach <= reach)[frame.curved].all():
            break
        reach = 1.15 * design.reach
        design = ellipsoids(frame, starts, decay, spare, reach, deadline)
    if design is None or design.use.max() > FULL:
        return design
    return ellipsoids(frame, starts, decay, spare, reach, deadline, design)


def _largest(job: Job, starts: Starts | None, decays: list[float], deadline: Deadline) -> Iterator[Candidate | str]:
    """Without [response], the largest comes first, unless a faster law has a set that is nearly as large."""
    found = list[list[Candidate]]()
    best = 0.0
    for decay in decays:
        frame = Frame(job, 1 / decay)
        own = sorted(_sets(frame, starts, decay, deadline), key=lambda candidate: -(candidate.volume or 0))
        if job.spec.response:
            yield from own
        elif own:
            width = (own[0].volume or 0) ** (1 / job.n)
            if width < _worth(own[0]) * best:
                break
            best = width
            found.insert(0, own)
    # A slow law takes many cells, so the best of each faster one comes before its others.
    yield from (own[0] for own in found)
    yield from (candidate for own in found[::-1] for candidate in own[1:])
    yield "no gain was found that holds the plant for all of its constants and loads"


def _worth(candidate: Candidate) -> float:
    job, sets = candidate.law.job, candidate.step.invariant
    assert sets
    return (
        _WORTH_A_FILTER if job.spec.options.certificate.kind == "shield" and (sets.round or job.loads.any()) else _WORTH
    )


def _sets(frame: Frame, starts: Starts | None, decay: float, deadline: Deadline) -> Iterator[Candidate]:
    job, last = frame.job, 0.0
    for share in _REACHES if frame.curved.any() else (0.0,):
        reach = share * job.scale
        design = ellipsoids(frame, starts, decay, _SPARES[0], reach, deadline, largest=True)
        design = design and ellipsoids(frame, starts, decay, _SPARES[0], reach, deadline, design, largest=True)
        if design is None:
            continue
        own = [_candidate(frame, design, starts, _roots(frame, design), True, deadline)]
        plain = frame.size <= MOST_STATES and not job.p and not job.noise.any()
        if plain and (F := polytope(frame, design, decay / 2, reach, deadline)) is not None:
            found = _candidate(frame, design, starts, F[None], False, deadline)
            if not starts or all(found.step.start_excess(Bounds(*box[:, None]), False) <= 0 for box in starts.boxes):
                own.append(found)
        _log.debug("decay %s, reach %s: volumes %s", decay, share, [one.volume for one in own])
        yield from own
        if (largest := max(one.volume or 0 for one in own)) < last:
            return
        last = largest


def _roots(frame: Frame, design: Design) -> Stack:
    """The rows of each slab's ellipsoid."""
    slabs = frame.slabs if len(design.Q) > 1 else 1
    return np.linalg.inv(np.linalg.cholesky(design.shapes((np.arange(slabs) + 0.5) * 2 / slabs - 1)))


def _candidate(
    frame: Frame, design: Design, starts: Starts | None, W: Stack, round_: bool, deadline: Deadline
) -> Candidate:
    """W has the rows of each slab's set, on the scaled z. Without starts, the code accepts the set."""
    job, n = frame.job, frame.job.n
    if round_:
        extents = np.outer([-1, 1], np.linalg.norm(np.linalg.inv(W), axis=2).max(0))
    else:
        extents = np.quantile(polar(W[0])[0], [0, 1], axis=0)
    box = frame.middle + 1.0005 * extents * frame.scale
    box[:, :n] = np.clip(box[:, :n], *job.box[:, :n])
    box[:, n : n + frame.queue] = np.clip(box[:, n : n + frame.queue], *np.tile(input_limits(job), job.depth))
    W = W / frame.scale
    law = _law(frame, design, starts or starts_of(job, False), 2 * box[:, n + frame.queue :])
    if starts is None:
        law = _gated(law, box, Gate(np.c_[W[0], -W[0] @ frame.middle] / _ACCEPTED, round_))
    across = W[len(W) // 2, :, :n] * frame.scale[:n] / _ACCEPTED
    ball = pi ** (n / 2) / gamma(n / 2 + 1)
    size = ball / np.linalg.det(across.T @ across) ** 0.5 if round_ else volume(across[across.any(1)])
    size = float(f"{size * frame.scale[:n].prod():.6g}")
    step = one_step(law, box, deadline)
    edges = list(np.vstack(step.conditions).T)
    if len(W) > 1:
        k = frame.measured[frame.axis]
        edges[k] = np.linspace(edges[k][0], edges[k][1], len(W) + 1)
    rows = np.concatenate([W, np.zeros((*W.shape[:2], len(edges))), -W @ frame.middle[:, None]], 2)
    step.invariant = Sets(rows, round_, edges)
    return Candidate(law, step, partial(scaled_gauges, step, frame.middle), size)


def _law(frame: Frame, design: Design, starts: Starts, integrals: Matrix) -> ClippedLaw:
    job, n = frame.job, frame.job.n
    pushes = frame.pushes[frame.fed]
    gain = frame.unit[:, None] * design.gain / np.r_[frame.scale, np.where(pushes > 0, pushes, 1.0)]
    gain = np.where(np.abs(design.gain) > 1e-9, gain, 0.0)
    unwinding = _UNWINDING * np.linalg.pinv(gain[0, :, n + frame.queue : frame.size] / frame.unit[:, None]) / frame.unit
    reader: Vector = job.scale[:n, None] * np.linalg.pinv(job.plant.sensor * job.scale[:n])
    gain = np.concatenate([gain[..., :n] @ reader, gain[..., n:]], 2)
    return ClippedLaw(job, starts, frame.centre, gain, design.powers, unwinding, integrals)


def _gated(law: ClippedLaw, box: Matrix, gate: Gate) -> ClippedLaw:
    job = law.job
    starts = law.starts.boxes[0].copy()
    starts[:, : job.n] = box[:, : job.n]
    if job.depth:
        starts[:, job.n :] = box[:, job.n : job.n + job.m].astype(job.dtype)
    return replace(law, starts=law.starts._replace(boxes=starts[None]), gate=gate)
