"""The proof of a PID law on a grid, but for its nodes and its rest set."""

from typing import NamedTuple

import numpy as np

from polyjax._pid.law import PidLaw
from polyjax._schedule.curve import Profile
from polyjax._schedule.law import FAR
from polyjax._schedule.starts import input_limits
from polyjax._trusted.listing import operands_of
from polyjax._types import Matrix, Table

_ENVELOPE = 12.0  # scales: so far the integral may be from zero
_MOST_PARTS = 8
_STIFF = 0.4  # the fastest mode changes by this much in a part
_LONGEST_LEAP = 48


class Times(NamedTuple):
    """In samples: of the first move and of any other until the rest set's model takes over, and of that model."""

    first: int
    move: int
    dwell: int
    horizon: int


def drafted(law: PidLaw, program: Table, times: Times, points: Matrix, pieces: float, generators: int) -> Table:
    """The loop passes the `points`, which are (x, u). A move has about so many `pieces`."""
    job, timing = law.job, law.timing
    counts = {name: count for name, count in times._asdict().items() if law.latches or name != "move"}
    leaps = {"first": _leaps_of(timing.first, times.first, pieces, True)}
    leaps |= {"move": _leaps_of(timing.move, times.move, pieces, False)} if law.latches else {}
    points = np.vstack([points, law.starts.corners])
    slopes = job.field(job.variables(points, np.tile(job.middle, (len(points), 1))))[1][..., : job.n]
    fastest = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max() * job.plant.period
    held = [*law.held, *law.memory.keys() & {"constants"}]
    return {
        "rule": "grid",
        "start": law.starts.as_tables(),
        **counts,
        "leaps": leaps,
        "parts": int(np.clip(np.ceil(fastest / _STIFF), 1, _MOST_PARTS)) if job.plant.field.bent.any() else 1,
        "generators": generators,
        "held": held,
        "clocks": sorted(law.memory.keys() & {"age", "clock"}),
        "clips": _clips(program["update"]),
        "envelope": dict(zip(("lower", "upper"), _envelope(law, program, held).tolist())),
    }


def seconds_of(proof: Table) -> float:
    """About those for each node of a run."""
    leaps, size = proof["leaps"]["first"], len(proof["envelope"]["lower"]) + 2 * proof["parts"]
    return 1e-6 * size * (proof["generators"] / 100) ** 0.5 * (24 * len(leaps) + 0.9 * (sum(leaps) + proof["dwell"]))


def even_leaps(count: int, longest: float) -> list[int]:
    pieces = int(np.ceil(count / np.clip(longest, 1, _LONGEST_LEAP)))
    return [len(part) for part in np.array_split(np.arange(count), pieces)] if count > 0 else []


def _leaps_of(profile: Profile, total: int, pieces: float, cold: bool) -> list[int]:
    """They begin short, and grow again once the set point stands still."""
    leaps, longest = [1], max(profile.length, 0.4 * total) / pieces
    while (done := sum(leaps)) < total:
        growing = 1 + done / (6 if cold else 2)
        late = max(done - profile.length, 0) / 5
        leaps.append(int(np.clip(round(min(growing, longest + late)), 1, min(total - done, _LONGEST_LEAP))))
    return leaps


def _clips(function: Table) -> list[int]:
    """Those that follow the law's sum, and can act."""
    steps, later, found = function["steps"], {function["marks"]["pid"]}, list[int]()
    for k, step in enumerate(steps):
        if any(step[place] in later for place in operands_of(step)):
            later.add(k)
            if step[0] in ("max", "min") and steps[step[2]][0] == "constant":
                halves = step[0] == "min" and step[1] in found and steps[step[1]][0] == "max"
                found = [*found[: len(found) - halves], k] if np.abs(steps[step[2]][1]).min() < FAR / 2 else found
    return found


def _envelope(law: PidLaw, program: Table, held: list[str]) -> Matrix:
    """For the loop's state in the checker's order, and then the source. The code keeps its inputs and commands."""
    job, n, results = law.job, law.job.n, program["update"]["results"]
    ends = np.vstack([np.where(np.isfinite(job.box), job.box, job.origin), job.origin])
    wide = np.array([ends.min(0), ends.max(0)]) + np.outer(
        [-1, 1], np.where(np.isfinite(job.box).all(0), 2, 50) * job.scale
    )
    inputs = np.where(np.isfinite(job.box[:, n:]), input_limits(job), wide[:, n:])
    errors = np.ptp(wide[:, :n], axis=0) @ np.abs(job.plant.tracked).T + job.noise.sum()
    sums = _ENVELOPE * job.scale[n:] + np.abs(law.gains.direct) @ np.abs(law.centre.readings)
    parts = {"estimate": np.outer([-1, 1], np.resize(errors, n)), "integral": np.outer([-1, 1], sums)}
    if job.commands:
        parts["previous"] = law.command_limits.astype(job.dtype).astype(float)
    own = [name for name in law.memory if name in parts and name not in held and results[name] != results["u"]]
    sources = law.reach.astype(job.dtype).astype(float) + np.outer([-1e-6, 1e-6], np.abs(law.reach).max(0))
    return np.hstack([wide[:, :n], *[inputs] * job.plant.history, *(parts[name] for name in own), sources])
