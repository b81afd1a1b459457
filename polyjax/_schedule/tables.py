"""All that the law looks up, as Chebyshev polynomials of its place on the schedule and of the time since the start.

Polynomials need no index and no branch, take any number of variables, and are followed tightly by affine forms.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from polyjax._deadline import Deadline
from polyjax._schedule.assess import Assessor
from polyjax._schedule.curve import Profile, curve_at, grid, places_of
from polyjax._schedule.gains import gains, preset_rows
from polyjax._schedule.job import Job, Linear
from polyjax._schedule.path import planned
from polyjax._schedule.tuning import Tuned
from polyjax._types import Matrix, Stack, Vector

_NODES = (1, 17, 9, 5, 3)  # along each side, by the number of sides
_DEGREES = (0, 6, 4, 3, 2)
_PASSING = 0.3  # the weight of a place that only the first move passes
_SMOOTH = 3e-4  # high degrees are charged for, since affine forms follow them loosely
_TOLERANCES = {"point": 1e-4, "model": 1e-3}  # of an entry's own unit
_TOLERANCE = 1e-2
_TIME_DEGREE, _GAIN_DEGREE = 24, 12
_MOST_SCENARIOS = 12

Blocks = dict[str, Stack]  # for each sample, a matrix


class Fit(NamedTuple):
    """A matrix, column by column: `constant + weights @ features`."""

    constant: Vector
    weights: Matrix


class Plan(NamedTuple):
    """What the first `length` samples add. The point's terms are also multiplied by each of the start's coordinates."""

    length: int
    degree: int
    weights: dict[str, Matrix]
    follows_target: bool  # whether the target is among the coordinates
    excess: float
    points: Matrix  # some that the paths pass


class Tables(NamedTuple):
    """`powers` has the degree in each variable of each feature. The variables go from −1 to 1 across the `box`."""

    box: Matrix
    powers: np.ndarray
    fits: dict[str, Fit]
    units: dict[str, Vector]
    unwinding: Matrix
    preset: tuple[Matrix, Vector] | None  # as `preset_rows` gives it

    def at(self, name: str, places: Matrix) -> Matrix:
        fit = self.fits[name]
        return fit.constant + _features(self.box, self.powers, places) @ fit.weights.T


def _features(box: Matrix, powers: np.ndarray, places: Matrix) -> Matrix:
    half = np.ptp(box, axis=0) / 2
    values = chebvander((places - box.mean(0)) / np.where(half > 0, half, 1), int(powers.max(initial=0)))
    return values[:, np.arange(powers.shape[1]), powers].prod(-1)


def _feedback(assessor: Assessor, tuned: Tuned, linear: Linear, beyond: Vector) -> Blocks:
    """The gain, the filter's gain, and its model on the estimate, the delayed inputs and the measured loads."""
    job = assessor.job
    K, L, *_ = (part[0] for part in gains(job, linear, beyond, assessor.layout, tuned.genes[None], assessor.pace))
    model = np.concatenate([linear.A, linear.B, linear.E[..., job.plant.measured_loads]], 2)
    return {"gain": K, "filter": L} | ({"model": model} if job.filtered else {})


def _units(job: Job, blocks: Blocks, pace: float) -> dict[str, Vector]:
    """The size against which each entry's error counts."""
    n, scale = job.n, job.scale
    loads = np.abs(job.loads).max(0)[job.plant.measured_loads] + 1e-300
    columns = {
        "gain": np.r_[scale[:n], np.tile(scale[n:], job.depth), np.abs(job.plant.tracked) @ scale[:n] * pace, loads],
        "filter": np.abs(job.plant.sensor) @ scale[:n],
        "model": np.r_[scale[:n], scale[n + job.tap_inputs], loads],
    }
    units = {"point": scale[:, None]}
    for name, stack in blocks.items():
        if name in columns:
            sizes = np.abs(stack - np.eye(*stack.shape[1:]) * (name == "model")).max(0)
            units[name] = sizes + 0.02 * (sizes @ columns[name])[:, None] / columns[name] + 1e-300
        elif name != "point":
            units[name] = np.abs(stack).max(0) + 1e-6 * scale[:, None] / scale[:n].max()
    return {name: unit.T.ravel() for name, unit in units.items()}


def _flat(stack: Stack) -> Matrix:
    return stack.mT.reshape(len(stack), -1)


def tables_of(assessor: Assessor, tuned: Tuned) -> Tables:
    job = assessor.job
    box = places_of(job, assessor.reach)
    varies = np.ptp(box, axis=0) > 0
    sides = min(int(varies.sum()), len(_NODES) - 1)
    curve = curve_at(job, grid(box, (chebpts2(max(_NODES[sides], 2)) + 1) / 2), assessor.curve.leak)
    found, presets = assessor.gains(tuned.genes[None]), assessor.presets(tuned.genes[None])
    points = curve.points
    if len(job.swept):
        points = points + (found.forward - 1) * curve.by_swept
    blocks = {"point": points[..., None]} | _feedback(assessor, tuned, curve.linear, np.zeros(len(curve.places)))
    if varies[: job.p].any():
        shares = tuned.estimate.moves.shares[0]
        blocks["motion"] = np.concatenate([part * share for part, share in zip(curve.series[1:], shares)], 2)
    choices = product(*(range(_DEGREES[sides] + 1 if own else 1) for own in varies))
    powers = np.array(sorted((row for row in choices if sum(row) <= _DEGREES[sides]), key=sum), int)
    features, units, fits = _features(box, powers, curve.places), _units(job, blocks, assessor.pace), {}
    outputs = curve.places[:, : job.p]
    counts = np.where(((outputs >= job.set_points[0]) & (outputs <= job.set_points[1])).all(1), 1, _PASSING)[:, None]
    for name, stack in blocks.items():
        charge = np.diag(
            _SMOOTH * (1 if name == "point" else 10) * (powers * (powers - 1)).sum(1) * len(features) ** 0.5
        )
        values = np.pad(np.nan_to_num(_flat(stack)) * counts, ((0, len(charge)), (0, 0)))
        weights = np.linalg.lstsq(np.vstack([features * counts, charge]), values, rcond=None)[0].T
        sizes = np.abs(weights) / units[name][:, None]
        weights *= (sizes > _TOLERANCES.get(name, _TOLERANCE) / 2) | (
            (powers.sum(1) <= 1) & (sizes > 1e-8) & (name == "point")
        )
        weights[:, 0] = np.average(
            np.nan_to_num(_flat(stack)) - features[:, 1:] @ weights[:, 1:].T, 0, counts[:, 0] ** 2
        ) * (sizes[:, 0] > 1e-9)
        fits[name] = Fit(weights[:, 0], weights[:, 1:])
    used = np.any([fit.weights.any(0) for fit in fits.values()], axis=0)
    fits = {name: fit._replace(weights=fit.weights[:, used]) for name, fit in fits.items()}
    rows, constant = preset_rows(job, found.K.mean(1), presets)
    preset = (rows[0], constant[0]) if presets.any() else None
    return Tables(box, powers[1:][used], fits, units, found.unwinding[0], preset)


def along_move(job: Job, tables: Tables, profile: Profile, source: Vector, target: Vector, measured: Vector) -> Matrix:
    """For each sample of a move, and the one after it: the place, and then the (x, u) that the law feeds forward."""
    motion = profile.at(np.arange(profile.length + 1))
    places = np.hstack([target + (source - target) * motion[:, :1], np.tile(measured, (len(motion), 1))])
    points = tables.at("point", places)
    if "motion" in tables.fits:
        rates = np.hstack([motion[:, 1:2] * (target - source), motion[:, 2:] * (target - source)])
        points = points + np.einsum(
            "kji,kj->ki", tables.at("motion", places).reshape(len(rates), rates.shape[1], -1), rates
        )
    return np.hstack([places, points])


def plan_of(assessor: Assessor, tuned: Tuned, tables: Tables, profile: Profile, deadline: Deadline) -> Plan:
    """A path is planned from some starts to each end of the set points. The plan is affine in both."""
    job, starts, length = assessor.job, assessor.starts, profile.length
    estimates = np.unique(np.round(starts.estimated(starts.corners) / job.scale, 9), axis=0) * job.scale
    scenarios = list(product(estimates, grid(job.set_points, np.array([0.0, 1.0]))))
    scenarios = [scenarios[k] for k in np.sort(np.random.default_rng(0).permutation(len(scenarios))[:_MOST_SCENARIOS])]
    measured, sides = job.middle[job.plant.measured_constants], tables.box.shape[1]
    degree = int(np.clip(0.6 * length, 1, _TIME_DEGREE))
    times = np.arange(length) / length
    basis = chebvander(2 * times - 1, degree) * (1 - times)[:, None]
    few = np.unique(np.round((chebpts2(4 * _GAIN_DEGREE) + 1) / 2 * (length - 1)).astype(int))
    half = np.ptp(job.set_points, axis=0) / 2
    coordinates, added, changes, excess, passed = [], [], [], 0.0, []
    for start, target in scenarios:
        source = np.clip(job.plant.tracked @ start[: job.n], *assessor.reach)
        places, reference = np.split(along_move(job, tables, profile, source, target, measured), [sides], axis=1)
        path = planned(job, start, reference, job.middle, 1.15 * assessor.margins(tuned.estimate), deadline)
        excess = max(excess, path.excess)
        if not np.isfinite(excess):
            return Plan(length, degree, {}, False, np.inf, reference)
        toward = (target - job.set_points.mean(0)) / np.where(half > 0, half, 1)
        coordinates.append(np.r_[1, starts.directions @ (start - starts.centre), toward if half.any() else []])
        added.append(_weighted_fit(basis, (path.points - reference)[:-1]))
        passed.append(path.points)
        constants = np.tile(job.middle, (len(few), 1))
        here, there = (
            _feedback(
                assessor,
                tuned,
                job.linear(job.variables(points[few], constants)),
                share * assessor.beyond(path.points[few, : job.n] @ job.plant.tracked.T),
            )
            for points, share in ((path.points, 1), (tables.at("point", places), 0))
        )
        changes.append({name: _flat(here[name] - there[name]) for name in here})
    shares = np.linalg.lstsq(np.array(coordinates), np.reshape(added, (len(added), -1)), rcond=1e-6)[0]
    point = shares.reshape(len(shares), degree + 1, -1).transpose(0, 2, 1) * 1.0
    point *= np.abs(point) > 2e-5 * job.scale[:, None]
    weights = {"point": point.reshape(-1, degree + 1)}
    for name in changes[0]:
        mean, own = np.nan_to_num(np.mean([change[name] for change in changes], 0)), min(_GAIN_DEGREE, degree)
        if (np.abs(mean) > 0.1 * tables.units[name]).any():
            found = np.linalg.lstsq(basis[few, : own + 1], mean, rcond=1e-6)[0].T
            weights[name] = np.pad(
                found * (np.abs(found) > 3e-3 * tables.units[name][:, None]), ((0, 0), (0, degree - own))
            )
    return Plan(length, degree, weights, bool(half.any()), excess, np.vstack(passed))


def _weighted_fit(basis: Matrix, values: Matrix) -> Matrix:
    """The first sample counts more, so that the path begins where the plant is."""
    weights = np.r_[10.0, np.ones(len(basis) - 1)][:, None]
    return np.linalg.lstsq(basis * weights, values * weights, rcond=1e-9)[0]
