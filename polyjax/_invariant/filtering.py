"""A safety filter for a law whose set is proved: its models, its ceiling, and the cells of its proof."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyjax._invariant.cutting import Cutter, Unproved
from polyjax._invariant.filter_law import Ceiling, FilteredLaw, Forecast
from polyjax._invariant.law import ClippedLaw, Polynomial
from polyjax._invariant.models import Frame
from polyjax._schedule.curve import powers_of
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.filtered import Accepted
from polyjax._trusted.follow.one_step import OneStep, Stage, fallen
from polyjax._types import Matrix, Stack, Table, Vector

_log = logging.getLogger(__name__)
_MARGINS = (0.02, 0.06, 0.15, 0.3)  # of a level: what the test leaves for the models' errors and the cells' remainders
_CELLS = 6000  # for all claims at one margin
# By the number of measured constants: the places along each, and the highest degree of a polynomial in them.
_PLACES = (1, 25, 9, 5)
_DEGREES = (0, 8, 4, 3)
_FIT = 2e-3  # of a level: what a polynomial may miss
_ROUGH = 0.1  # the weight of a miss in the set's rows
_MOST_CORNERS = 8
_TANGENTS = 0.7  # of the set's reach: where the tangents are taken
_ROOMY = 3.0  # times the push: no ceiling is lower, unless it is the first


class Filter(NamedTuple):
    """The program and its proof. With a ceiling, the loop is within the `band` after so many `steps`."""

    program: Table
    proof: Table
    steps: int | None
    band: Vector | None


def proved_filter(law: ClippedLaw, step: OneStep, proof: Table, converge: bool, tick: Callable[[], None]) -> Filter:
    """`proof` is the safe law's. If the filter must `converge`, its gauge is the set itself."""
    forecast = _forecast(law, step)
    levels = list[float]()
    if converge:
        proof, levels = _with_roomy_stages(proof, forecast)
    error = Unproved("loads and noise leave the safety filter no room")
    several = forecast.drift.tables.shape[1] > len(forecast.scale)  # models, for which the least margin seldom serves
    for margin in _MARGINS[several:]:
        if forecast.push.max() >= (1 - margin) * min([1.0, *levels[1:]]):
            break
        ceiling = _ceiling(step, proof, levels, margin) if converge else None
        try:
            return _proved(FilteredLaw(law, forecast, 1 - margin, ceiling), proof, levels, tick)
        except Unproved as own:
            _log.debug("margin %s: %s", margin, own)
            error = Unproved(f"behind the safety filter, {own}")
    raise error


def _proved(law: FilteredLaw, proof: Table, levels: list[float], tick: Callable[[], None]) -> Filter:
    program = law.listing()
    proof = {**proof, "rule": "filter", "held": law.held}
    step = Accepted(law.safe.job.problem, program, proof, tick)
    cutter = Cutter(step, law.kinks, _CELLS)
    if not (ceiling := law.ceiling):
        return Filter(program, proof | {"filter": {"cuts": cutter.cuts()}}, None, None)

    def cuts(age: int, stage: Stage | None) -> list[Table]:
        step.age = Bounds(np.array([[age]], float), np.array([[ceiling.last]], float))
        return cutter.cuts(stage)

    kept = cuts(0, None)
    lowered = [cuts(age, Stage(high, 0.0, low)) for age, high, low in zip(ceiling.ages, levels, levels[1:])]
    own = {"cuts": kept, "ceiling": {"last": ceiling.last, "ages": ceiling.ages, "cuts": lowered}}
    return Filter(program, proof | {"filter": own}, 2 * ceiling.last, ceiling.band)


def _with_roomy_stages(proof: Table, forecast: Forecast) -> tuple[Table, list[float]]:
    """Also the first level, and the one that each stage leaves."""
    arrival = proof["arrival"]
    levels = [arrival["level"]]
    for table in arrival["stages"][: arrival["arrived"]]:
        level = fallen(Stage(levels[-1], table["rate"], table["floor"]), table["steps"], forecast.round)
        if len(levels) > 1 and level < _ROOMY * forecast.push.max():
            break
        levels.append(level)
    count = len(levels) - 1
    return {**proof, "arrival": {**arrival, "stages": arrival["stages"][:count], "arrived": count}}, levels


def _ceiling(step: OneStep, proof: Table, levels: list[float], margin: float) -> Ceiling:
    """It drops to each level when the safe law alone would be sure to have reached that."""
    steps = [stage["steps"] for stage in proof["arrival"]["stages"]]
    ages = np.cumsum(steps).tolist()
    needed = 0
    for age, own in zip(ages, steps):
        needed = max(needed, age) + own
    return Ceiling(ages, [(1 - margin) * level for level in levels[1:]], needed, 1.01 * step.distance(levels[-1]))


def _forecast(law: ClippedLaw, step: OneStep) -> Forecast:
    assert step.invariant
    job, n = law.job, law.job.n
    frame = Frame(job, 1.0)
    count = len(frame.measured)
    shares = -np.cos(np.linspace(0, np.pi, _PLACES[count]))
    places = shares[np.indices([len(shares)] * count).reshape(count, -1).T]
    extent = np.abs(np.vstack(step.box) - frame.middle).max(0)
    slabs = len(step.invariant.rows)
    centres = np.outer((np.arange(slabs) + 0.5) * 2 / slabs - 1, np.eye(count)[frame.axis])
    shape = _fitted(centres, step.invariant.rows[..., : frame.size] * extent, np.array(_ROUGH))
    W = np.tensordot(frame.terms(places, shape.powers), shape.tables, 1)
    A, B, E = _models(frame, places, extent, W.mean(0))
    reader = np.linalg.pinv(job.plant.sensor * extent[:n])
    loads = job.plant.measured_loads
    fed = E[..., loads] / np.where(frame.pushes > 0, frame.pushes, 1.0)[loads]
    queue = slice(n, n + frame.queue)
    drift = np.concatenate([A[..., :n] @ reader, A[..., queue] / extent[queue], fed, E[..., -1:]], 3)
    pushes = W[:, None] @ np.concatenate(
        [np.delete(E[..., : len(job.load)], loads, 3), A[..., :n] @ reader * job.noise], 3
    )
    if step.invariant.round:
        push = np.linalg.norm(pushes, axis=2).sum(2).max()[None]
    else:
        push = np.abs(pushes).sum(3).max((0, 1))
    sizes = np.r_[np.abs(job.plant.sensor) @ extent[:n], extent[queue], frame.pushes[loads], 1.0]
    steepest = np.tile(np.abs(W).max((0, 1)), A.shape[1])[:, None]
    return Forecast(
        _fitted(places, drift.reshape(len(places), len(steepest), -1), steepest * sizes),
        _fitted(places, (B / frame.unit).reshape(len(places), len(steepest), -1), steepest * frame.unit),
        shape,
        step.invariant.round,
        push,
        extent,
    )


def _models(frame: Frame, places: Matrix, extent: Vector, W: Matrix) -> list[np.ndarray]:
    """A, B and E for each place and model, on z as a share of its extent.

    The next integrals are those that make `W z` shortest for the mean model.
    """
    job, end = frame.job, frame.size - frame.job.p
    reach = _TANGENTS * np.r_[extent[: job.n], job.scale[job.n :]]
    whole = np.array([frame.stacked(*frame.corners(place, reach, _MOST_CORNERS)) for place in places])
    whole = whole * (frame.scale / extent)[:, None]
    whole[..., : frame.size] *= extent / frame.scale
    whole = whole[:, np.unique(whole.round(7), axis=1, return_index=True)[1]]
    whole[:, :, end:] = -np.linalg.pinv(W[:, end:]) @ W[:, :end] @ whole[:, :, :end].mean(1, keepdims=True)
    return np.split(whole, [frame.size, frame.size + job.m], 3)


def _fitted(places: Matrix, tables: Stack, weights: Matrix) -> Polynomial:
    """Of the least degree that serves. A miss in each entry counts by its weight."""
    for degree in range(_DEGREES[places.shape[1]] + 1):
        powers = powers_of(places.shape[1], degree)
        terms = (places[:, None] ** powers).prod(2)
        fitted = np.tensordot(np.linalg.pinv(terms), tables, 1)
        if (np.abs(np.tensordot(terms, fitted, 1) - tables) * weights).sum(2).max() < _FIT:
            break
    return Polynomial(np.where(np.abs(fitted) * weights > 1e-7, fitted, 0.0), powers)
