"""How finely the proof cuts its cases and its samples, within a budget of work."""

from typing import Any

import numpy as np

from polyjax._schedule.assess import Assessor
from polyjax._schedule.curve import grid
from polyjax._schedule.law import HELD, ScheduledLaw
from polyjax._schedule.tables import along_move
from polyjax._schedule.tuning import Tuned
from polyjax._trusted.follow.flow import Flow
from polyjax._trusted.follow.forms import Form, Symbols
from polyjax._types import Matrix, Vector

_WORK = 1.5e8  # entries of generators in one pass, at effort 1: some ten seconds
_LOAD_SHARE = 3  # a load usually moves the state about so many times less than the set point does
_MOST_PARTS = 32
_MOST_CELLS = 24  # along one side


def proof_sizes(
    assessor: Assessor, tuned: Tuned, law: ScheduledLaw, times: dict[str, int], effort: float
) -> dict[str, Any]:
    """All of the proof but its rest sets and figures. `times` are its counts of samples."""
    job = assessor.job
    size = job.n + job.plant.history * job.m + sum(count for name, count in law.memory.items() if name not in HELD)
    parts = _parts(assessor, tuned, law, effort)
    samples = (times["first"] + times["horizon"]) * size * (1 + parts / 6)
    starts = len(law.starts.boxes)

    def work(counts: Vector, generators: int = 100) -> float:
        targets = counts[: job.p].prod()
        cases = counts.prod() * (starts * _start_cuts(law, counts).prod() + targets * law.latches)
        return float(cases * samples * (generators + 60))

    counts = _counts(assessor, tuned, law, effort, lambda counts: work(counts) <= effort * _WORK)
    tight = tuned.estimate.use.max() > 0.55 or effort > 1
    generators = int(
        np.clip(effort * _WORK / work(counts, 40) * 60, 10 * size, min(800 * effort, 2500) if tight else 200)
    )
    ranges = np.hstack([job.set_points.astype(job.dtype).astype(float), job.constants])
    edges = [_edges(low, high, int(count), k >= job.p) for k, (low, high, count) in enumerate(zip(*ranges, counts))]
    return {
        "start": [{"lower": box[0].tolist(), "upper": box[1].tolist()} for box in law.starts.boxes],
        **times,
        "parts": parts,
        "generators": min(generators, 2500),
        "held": [name for name in law.memory if name in HELD],
        "cuts": {
            "start": _start_cuts(law, counts).astype(int).tolist(),
            "set_points": edges[: job.p] if law.latches else [],
            "constants": edges[job.p :],
        },
    }


def _edges(low: float, high: float, count: int, constant: bool) -> list[float]:
    """A positive constant often divides, so its cells grow with it."""
    inner = np.geomspace(low, high, count + 1) if constant and low > 0 else np.linspace(low, high, count + 1)
    return [float(low), *np.clip(inner[1:-1], low, high).tolist(), float(high)]


def _start_cuts(law: ScheduledLaw, counts: Vector) -> Vector:
    """A side of the starts is cut about as finely as the set points, or else into tenths of its scale."""
    job = law.job
    widths = np.ptp(law.starts.boxes, axis=1).max(0) / job.scale
    bent = np.r_[job.plant.field.bent[: job.n], np.zeros(job.m, bool)]
    along = np.abs(job.plant.tracked) @ job.scale[: job.n]
    cell = (np.ptp(job.set_points, axis=0) / along / counts[: job.p])[counts[: job.p] > 1].min(initial=np.inf)
    smooth = not any("sign" in text for text in job.problem["system"].get("equations", ()))
    cuts = np.where(bent & smooth, np.ceil(widths / min(cell, 0.25) - 0.2), 1).clip(1, 8)
    while cuts.prod() > 32:
        cuts[cuts.argmax()] -= 1
    return cuts


def _counts(assessor: Assessor, tuned: Tuned, law: ScheduledLaw, effort: float, affordable: Any) -> Vector:
    """The side whose cut helps most is cut, until the cells add little to the tube."""
    job = assessor.job
    halves = np.r_[np.ptp(job.set_points, axis=0), np.ptp(job.constants, axis=0)] / 2
    horizon = 3 * tuned.estimate.time_constant[0]
    stays = np.r_[np.ones(job.p, bool), job.plant.drift * horizon < halves[job.p :] * 2] & (halves > 0)
    counts = np.ones(len(halves))
    tables = law.tables
    for k, side in enumerate(np.r_[np.arange(job.p), job.p + job.plant.measured_constants].tolist()):
        share = 2 * halves[side] / max(np.ptp(tables.box[:, k]), 1e-300)
        change = max(
            (np.abs(fit.weights) @ tables.powers[:, k] / tables.units[name]).max(initial=0)
            for name, fit in tables.fits.items()
            if name in ("gain", "filter", "model")
        )
        counts[side] = np.clip(np.ceil(change * share * 2.5 * effort**0.5), 1, _MOST_CELLS) if stays[side] else 1
    while not affordable(counts) and counts.max() > 1:
        counts[counts.argmax()] -= 1
    least = assessor.estimate(tuned.genes[None], 0 * halves).use[0]

    def growth(counts: Vector) -> float:
        use = assessor.estimate(tuned.genes[None], halves / counts).use[0]
        return float(np.nan_to_num(((use - least) / np.maximum(1 - least, 0.15)).max(), nan=np.inf))

    while job.plant.field.bent.any() and (now := growth(counts)) > 0.2 / effort:
        trials = [np.where(np.arange(len(counts)) == k, np.ceil(counts * 1.4), counts) for k in np.flatnonzero(stays)]
        trials = [trial for trial in trials if affordable(trial) and trial.max() <= _MOST_CELLS]
        found = [growth(trial) for trial in trials]
        if not trials or (min(found) > 0.97 * now and now < 3):
            break
        counts = trials[int(np.argmin(found))] if min(found) < 0.97 * now else min(trials, key=np.max)
    return counts


def _parts(assessor: Assessor, tuned: Tuned, law: ScheduledLaw, effort: float) -> int:
    """So many that what one sample adds, summed over a time constant, is a small share of each scale."""
    job = assessor.job
    if job.plant.discretization != "zoh":
        return 1
    points = _visited(assessor, law)
    variables = job.variables(points, np.tile(job.middle, (len(points), 1)))
    slopes = job.field(variables)[1][..., : job.n]
    stiffness = (
        np.abs(np.linalg.eigvals(np.nan_to_num(slopes))).max() * job.plant.period if job.plant.field.bent.any() else 0
    )
    parts, last = int(np.clip(np.ceil(stiffness / 0.45), 1, 8)), np.inf
    while parts < _MOST_PARTS:
        x = Flow(job.plant, parts, Symbols()).step(
            Form.exactly(variables[:, : job.n]), Form.exactly(variables[:, job.n :])
        )
        added = (x.bounds.around(x.bounds.middle) / job.scale[: job.n]).max() * min(tuned.estimate.time_constant[0], 50)
        if added < 0.01 / effort:
            break
        if added > 0.7 * last:
            return parts // 2
        parts, last = 2 * parts, np.nan_to_num(added, nan=np.inf, posinf=np.inf)
    return parts


def _visited(assessor: Assessor, law: ScheduledLaw) -> Matrix:
    job = assessor.job
    points = [assessor.curve.points, *([law.plan.points] if law.plan else [])]
    for source, target in (assessor.reach, job.set_points[::-1]) if law.moves else ():
        for measured in grid(job.constants[:, job.plant.measured_constants], np.array([0.0, 1.0])):
            points.append(along_move(job, law.tables, law.timing.move, source, target, measured)[:, -job.n - job.m :])
    every = np.clip(np.vstack(points), *job.box)
    return every[:: max(len(every) // 200, 1)]


def still_cuts(assessor: Assessor, proof: dict[str, Any], cells: int) -> list[int]:
    """The offset that can be proved falls with the square of a cell's width."""
    job = assessor.job
    fixed, bent = job.plant.drift == 0, job.plant.field.bent[job.n + len(job.tap_inputs) :]
    loads, constants = np.split(np.ptp(np.hstack([job.loads, job.constants]), axis=0) > 0, [len(job.load)])
    curved = bool(job.plant.field.bent[: job.n + len(job.tap_inputs)].any())
    constants &= bent[len(loads) :]
    targets = [curved and edges[0] < edges[-1] for edges in proof["cuts"]["set_points"]]
    wanted = np.r_[targets, constants[fixed], constants[~fixed], loads & curved].astype(bool)
    own = np.array([len(edges) - 1 for edges in proof["cuts"]["constants"]])[fixed]
    already = np.r_[[len(edges) - 1 for edges in proof["cuts"]["set_points"]], own, np.ones((~fixed).sum())]
    already = np.r_[already, np.full(len(loads), _LOAD_SHARE)]
    counts = np.ones(len(wanted), int)
    budget = 1.3e6 / (2 * proof["horizon"] * (2 * job.n + 2 * job.depth * job.m) * (1 + proof["parts"] / 4))
    budget = max(min(budget, 300 * wanted.sum()), 4 * cells)
    while wanted.any():
        k = int(np.argmin(np.where(wanted, counts * already, np.inf)))
        if cells * counts.prod() / counts[k] * (counts[k] + 1) > budget or counts[k] >= 40:
            break
        counts[k] += 1
    return counts.tolist()
