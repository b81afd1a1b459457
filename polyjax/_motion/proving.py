"""The witnesses of the proof for a set point that moves, and the figures that they give."""

import logging
from typing import Any

import numpy as np

from polyjax._certificate.schema import Record, Settling, TrackingEntry
from polyjax._certify.claims.listed import blank_listing
from polyjax._deadline import Deadline
from polyjax._motion.frame import Frame
from polyjax._motion.law import MotionLaw
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.cells import divided
from polyjax._trusted.follow.loop import require_kept
from polyjax._trusted.motion.generator import Motion, bounds_of
from polyjax._trusted.motion.model import Model
from polyjax._trusted.motion.sums import MOST_ENTRIES, Sums
from polyjax._trusted.numbers import Rejected
from polyjax._types import Table, Vector

_log = logging.getLogger(__name__)
_MOST_MEMBERS = 1500  # cells times slices
_TIME_CONSTANTS = 10  # about so many are in the horizon
_FADED = 3e-3  # what is left of a box of states after the horizon
_ROUNDS, _WIDER = 40, 0.02  # of the search for bounds, and by how much each is wider than what it found
_MOST_STAGES = 8


def claimed(law: MotionLaw, entry: Table, time_constant: float, deadline: Deadline) -> Record:
    """The certificate, for the checker to confirm. Raises Rejected where the proof does not come about."""
    frame, job, program = law.frame, law.frame.job, law.listing()
    size = 2 * frame.size + 2 * job.p
    horizon = _TIME_CONSTANTS * time_constant + size
    varying = frame.rest[np.r_[np.arange(job.n), job.n + job.tap_inputs], 1:].any(1)
    bent = len(frame.powers) or (varying & job.plant.field.bent[: len(varying)]).any()
    slices = [max(int(32 ** (1 / job.p) * job.p**0.5), 2) if bent else 1] * job.p
    affordable = MOST_ENTRIES / 4 / (horizon * (size + job.p + 5 * job.m) * (2 * size + 4))
    proof: dict[str, Any] = {
        "rule": "motion",
        "start": frame.starts.as_tables(),
        "generator": entry,
        "first": law.lead.steps,
        "parts": 1,
        "cuts": frame.cuts(min(_MOST_MEMBERS / np.prod(slices), affordable)),
        "slices": slices,
        "typical": frame.typical.tolist(),
    }
    proof["anchor"] = _anchors(frame, program, proof, deadline)
    model = Model(job.problem, program, proof, deadline.check)
    proof["horizon"] = _horizon(model)
    sums = Sums(model, proof["horizon"])
    bounds = _closed(sums)
    proof["bounds"] = np.array(bounds).tolist()
    speed, acceleration = bounds_of(job.problem, job.plant)
    moving, still = (model.generator.behind(*own) for own in ((speed, acceleration), np.zeros((2, job.p))))
    following, errors = bounds, [_distance(sums, bounds, moving)]
    while len(errors) < 3 or (len(errors) <= _MOST_STAGES and (errors[-1] < 0.93 * errors[-2]).any()):
        following = sums.later(following, moving, False)
        errors.append(_distance(sums, following, moving))
    proof["stages"] = stages = len(errors) - 2
    calm = [bounds]
    for _ in range(2 * stages):
        calm.append(sums.later(calm[-1], still, True))
    wait = proof["first"] + stages * proof["horizon"]
    proof["following"] = wait + moving.steps
    band, offset = (_distance(sums, calm[k], still).tolist() for k in (stages, -1))
    _log.debug("cuts %s, horizon %d, errors %s, offset %s", proof["cuts"], proof["horizon"], errors, offset)
    tracking = TrackingEntry(offset=offset, error=errors[stages].tolist())
    return blank_listing(
        job.spec, program=program, proof=proof, settling=Settling(wait + still.steps, band), tracking=tracking
    )


def _anchors(frame: Frame, program: Table, proof: Table, deadline: Deadline) -> list[Any]:
    """Where each cell's loop rests, by Newton's method from the steady states of the middle plant."""
    job = frame.job
    known = np.vstack([frame.rest[: job.n], *[frame.rest[job.n :]] * job.plant.history])
    size = len(known) + job.n * job.filtered + job.depth * job.m + 2 * job.p
    anchors = np.tile(np.pad(known, ((0, size - len(known)), (0, 0))), (int(np.prod(proof["cuts"])), 1, 1))
    slices = [max(count // 4, 2) for count in proof["slices"]]
    for _ in range(3):
        model = Model(job.problem, program, {**proof, "anchor": anchors, "slices": slices}, deadline.check)
        generator = model.generator
        places = divided(Bounds(generator.lower[None], generator.upper[None]), slices).middle
        pushes = model.drift.reshape(len(anchors), len(places), size).mT
        rests = np.linalg.solve(np.eye(size) - model.matrix[:, :size, :size], pushes)
        fit = rests @ np.linalg.pinv(np.c_[np.ones(len(places)), (places - frame.middle) / frame.half].T, 1e-3)
        slopes = fit[..., 1:] / frame.half
        anchors = anchors + np.concatenate([(fit[..., 0] - slopes @ frame.middle)[..., None], slopes], 2)
    return anchors.tolist()


def _horizon(model: Model) -> int:
    """The box has about the shape of the loop's own deviations."""
    step, pushes = np.split(model.matrix[:, : model.size], [model.size], 2)
    if (radius := np.abs(np.linalg.eigvals(step)).max()) >= 1:
        raise Rejected("the loop is not stable for all values of the constants")
    time_constant = -1 / np.log(max(radius, 0.3))
    channels = model.channels(model.generator.always(), True)
    pushes = pushes * (channels.upper - channels.lower)[:, None]
    stride, box = np.linalg.matrix_power(step, length := int(time_constant / 4) + 1), 1e-100
    for _ in range(16 + model.size):
        box, pushes = box + np.abs(pushes).sum(2, keepdims=True), stride @ pushes
    power, count = stride, 1
    while count * length < 2 * _TIME_CONSTANTS * time_constant + model.size:
        if (np.abs(power) @ box <= _FADED * box).all():
            break
        power, count = stride @ power, count + 1
    return count * length


def _closed(sums: Sums) -> Bounds:
    """Bounds that imply themselves, found by growing them from nothing."""
    model = sums.model
    bounds = Bounds(*np.zeros((2, *model.matrix.shape[:2])))
    for turn in range(_ROUNDS):
        found, rest = sums.ever(bounds)
        if not np.isfinite(found).all():
            break
        sums.require_clear(found)
        if turn and found.within(bounds).all():
            require_kept(rest.limits, "while the set point moves")
            return found.widened(0.5 * np.minimum(found.lower - bounds.lower, bounds.upper - found.upper))
        bounds = found.widened(_WIDER * (1 + turn / 8) * (found.upper - found.lower) / 2)
    raise Rejected("the bend of the equations and the uncertainty feed on the loop's own errors")


def _distance(sums: Sums, bounds: Bounds, motion: Motion) -> Vector:
    """In three digits, with room for another machine's rounding."""
    return np.array([float(f"{1.01 * value:.3g}") for value in sums.distance(bounds, motion)])
