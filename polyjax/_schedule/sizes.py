"""How finely the proof cuts its time and its samples."""

from typing import Any

import numpy as np

from polyjax._schedule.curve import Profile, grid
from polyjax._schedule.job import Job
from polyjax._schedule.law import MovingLaw, ScheduledLaw
from polyjax._schedule.tables import along_move
from polyjax._trusted.follow.flow import Flow
from polyjax._trusted.follow.forms import Form, Symbols
from polyjax._types import Matrix

_MOST_PARTS = 32
_LONGEST_LEAP = 250
_TIGHT_LEAPS = 0.15  # of its effort goes into the number of a tight proof's leaps, each of which costs more


def proof_sizes(
    law: MovingLaw, times: dict[str, int], lag: float, effort: float, points: Matrix, planned: bool = False
) -> dict[str, Any]:
    """All but its cuts, rest sets and figures. `times` are its counts of samples, and `lag` a time constant.

    The loop passes the `points`, which are (x, u).
    """
    job, timing = law.job, law.timing
    fineness = effort * (_TIGHT_LEAPS if job.method.tight else 1)
    dwell, stride = times.get("dwell", 0), int(lag / 2 / fineness**0.35) + 1
    pieces = (26 if job.is_curved else 8) * fineness**0.4
    leaps = {
        "first": _leaps_of(timing.first, times["first"], pieces * (1.5 if planned else 1), stride, True),
        "horizon": _even(dwell, stride) + _even(times["horizon"] - dwell, 1.5 * stride),
    }
    clocks = {"age": [min(times["first"], timing.first_wait), timing.first_wait]}
    if law.latches:
        leaps |= {"move": _leaps_of(timing.move, times["move"], pieces, stride, False), "dwell": _even(dwell, stride)}
        clocks["clock"] = [0, dwell]
    proof = {
        "rule": "leaps",
        "start": law.starts.as_tables(),
        **times,
        "leaps": leaps,
        "parts": _parts(job, points, lag, effort),
        "generators": int(160 * effort**0.2),
        "held": law.held,
        "clocks": clocks,
        "spare": round(0.05 / effort**0.5, 3),
    }
    if job.method.tight:
        proof |= {"tight": True, "powers": True, "generators": int(110 * effort**0.2)}
    return proof


def _even(count: int, longest: float) -> list[int]:
    pieces = int(np.ceil(count / np.clip(longest, 1, _LONGEST_LEAP)))
    return [len(part) for part in np.array_split(np.arange(count), pieces)] if count > 0 else []


def _leaps_of(profile: Profile, total: int, pieces: float, stride: int, cold: bool) -> list[int]:
    """They end where the profile has a corner. A `cold` start begins with short ones, since it may be on a limit."""
    longest = max(profile.length / pieces, 1)
    early = np.cumsum(np.ceil(1.7 ** np.arange(12))) + 1 if cold else np.zeros(0)
    corners = [0, 1, profile.blend, profile.length - profile.tail, profile.length, *early[early < 2 * longest]]
    ends = np.unique(np.clip(corners, 0, profile.length)).astype(int)
    leaps = [count for way in np.diff(ends).tolist() for count in _even(way, longest)]
    return leaps + _even(total - profile.length, stride)


def _parts(job: Job, points: Matrix, lag: float, effort: float) -> int:
    """So many that what one sample adds, summed over a time constant, is a small share of each scale."""
    if job.plant.discretization != "zoh":
        return 1
    variables = job.variables(points, np.tile(job.middle, (len(points), 1)))
    slopes = job.field(variables)[1][..., : job.n]
    stiffness = (
        np.abs(np.linalg.eigvals(np.nan_to_num(slopes))).max() * job.plant.period if job.plant.field.bent.any() else 0
    )
    parts, last = int(np.clip(np.ceil(stiffness / 0.45 * effort**0.4), 1, 8)), np.inf
    while parts < _MOST_PARTS:
        x = Flow(job.plant, parts, Symbols()).step(
            Form.exactly(variables[:, : job.n]), Form.exactly(variables[:, job.n :])
        )
        added = (x.bounds.around(x.bounds.middle) / job.scale[: job.n]).max() * min(lag, 50)
        if added < 0.01 / effort**0.5:
            break
        if added > 0.7 * last:
            return parts // 2
        parts, last = 2 * parts, np.nan_to_num(added, nan=np.inf, posinf=np.inf)
    return parts


def visited(law: ScheduledLaw) -> Matrix:
    job = law.job
    points = [
        law.tables.at("point", grid(law.tables.box, np.linspace(0, 1, 3))),
        *([law.plan.points] if law.plan else []),
    ]
    for source, target in (law.tables.box[:, : job.p], job.set_points[::-1]) if law.moves else ():
        for measured in grid(job.constants[:, job.plant.measured_constants], np.array([0.0, 1.0])):
            points.append(along_move(job, law.tables, law.timing.move, source, target, measured)[:, -job.n - job.m :])
    every = np.clip(np.vstack(points), *job.box)
    return every[:: max(len(every) // 200, 1)]


def still_leaps(lag: float, slowest: float) -> list[int]:
    """Short at first, where the time to arrive is decided."""
    late = int(min(max(9 * lag, 7 * slowest), 30 * lag))
    return _even(int(4 * lag) + 2, lag / 2 + 1) + _even(late, late / 8 + 1)
