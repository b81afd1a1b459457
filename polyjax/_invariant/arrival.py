"""The witnesses of arrival: a gauge about the loop's steady state, and the stages in which it falls."""

import logging
from typing import Any, NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._geometry.polytope import polar
from polyjax._invariant.cutting import Cutter, Unproved
from polyjax._trusted.follow.one_step import Cells, OneStep, Sets, Stage, fallen
from polyjax._types import Matrix, Stack, Table, Vector

_log = logging.getLogger(__name__)
_ROOTS = 64  # gauges, beside those along the slabs
_MOST_CELLS = 600  # with which a stage begins
_SLABS_TO_A_GAUGE = 5
_PROBES = 16  # along a condition
_STRAIGHT = 1e-5  # a bend that does not count
_POINTS = 800
# A stage's floor as a share of its level, and its decay as a share of what samples show.
_ATTEMPTS = ((0.25, 0.6), (0.5, 0.4), (0.8, 0.4), (0.8, 0.1))
_DECAYS = np.geomspace(0.7, 1e-5, 60)
_NEAR = 0.08  # of its way to the floor is left when a stage ends
_MOST_STAGES = 10
_SHARE = 0.65  # of the time must be left for another stage to begin, since the check repeats them all
_ABOVE = 1.3
_ENOUGH = 0.005  # of the band
_STALLED = 0.85  # a stage is not tried unless it may leave less than this share of a distance
_LAST_CELLS = 3000  # for the stages within the band


class Arrival(NamedTuple):
    """The entry of the proof, and what it shows. The gauge ends at the share `fall` of its first level."""

    proof: Table
    steps: int
    band: Vector
    final: Vector
    fall: float


def gauge_edges(step: OneStep, centre: Vector) -> list[Vector]:
    """Each condition is cut the more finely, the more the slopes of the steady state change along it."""
    assert step.invariant
    sides = [np.r_[own[:-1:_SLABS_TO_A_GAUGE], own[-1]] for own in step.invariant.edges]
    free = [k for k, own in enumerate(step.invariant.edges) if len(own) == 2 and own[0] < own[1]]
    widths = np.ptp(step.conditions, axis=0)[0]
    W = step.invariant.rows[len(step.invariant.rows) // 2, :, : step.size]
    bends = []
    for k in free:
        conditions = np.tile(step.conditions.middle, (_PROBES + 1, 1))
        conditions[:, k] = np.linspace(sides[k][0], sides[k][1], _PROBES + 1)
        slopes = W @ steady_states(step, conditions, np.tile(centre, (len(conditions), 1)))[1] * widths
        change = np.nan_to_num(np.linalg.norm(np.diff(slopes, axis=0), axis=1).sum(1))
        bends.append(np.r_[0, np.sqrt(_PROBES * change + _STRAIGHT).cumsum()] / _PROBES)
    counts = np.ones(len(free), int)
    totals = np.array([own[-1] for own in bends])
    # The gauge may have to vary with a constant even where the steady state does not.
    totals[np.array(free, int) < len(step.plant.drift)] += 0.1 * totals.max(initial=0) + 20 * _STRAIGHT**0.5
    while len(free) and (totals / counts).max() > 2 * _STRAIGHT**0.5:
        more = counts + (np.arange(len(free)) == (totals / counts).argmax())
        if more.prod() > min(_ROOTS, _MOST_CELLS / len(step.invariant.rows)):
            break
        counts = more
    for k, count, own in zip(free, counts, bends):
        inner = np.interp(np.linspace(0, own[-1], count + 1), own, np.linspace(0, 1, _PROBES + 1))[1:-1]
        sides[k] = np.r_[sides[k][0], sides[k][0] + inner * widths[k], sides[k][-1]]
    return sides


def middles(edges: list[Vector]) -> Matrix:
    grids = np.meshgrid(*((own[1:] + own[:-1]) / 2 for own in edges), indexing="ij")
    return np.stack(grids, -1).reshape(-1, len(edges)) if edges else np.zeros((1, 0))


def stepped(step: OneStep, points: Matrix, nudge: Vector) -> tuple[Matrix, Stack]:
    """The next z from each row (z, conditions), and its slopes. The sets are left out."""
    sets, step.invariant = step.invariant, None
    marks = np.full((len(points), step.axes - step.first_mark), np.inf)
    quiet = np.zeros((len(points), step.first_mark - step.known))
    sides = (np.hstack([points + way * nudge, quiet, way * marks]) for way in (-1, 1))
    sample = step.sample(Cells(*sides, *np.zeros((2, len(points)), int)))  # type: ignore[call-arg]
    step.invariant = sets
    matrix = sample.domain.split(sample.after)[0]
    return matrix[..., 0], matrix[..., 1:] / nudge


def nudges(step: OneStep) -> Vector:
    widths = np.r_[np.ptp(step.box, axis=0)[0], np.ptp(step.conditions, axis=0)[0]]
    return 1e-7 * np.where(widths > 0, widths, 1 + np.r_[step.box.size[0], step.conditions.size[0]])


def steady_states(step: OneStep, conditions: Matrix, guess: Matrix) -> tuple[Matrix, Stack]:
    """Of the closed loop, by Newton's method: z, and its slopes by the conditions."""
    z, nudge, size = guess, nudges(step), step.size
    for _ in range(8):
        after, slopes = stepped(step, np.hstack([z, conditions]), nudge)
        loop = np.nan_to_num((np.eye(size) - slopes[..., :size]) * nudge[:size] / nudge[:size, None])
        inverse = nudge[:size, None] * np.linalg.pinv(loop, 1e-9) / nudge[:size]
        z = np.clip(z + (inverse @ (after - z)[..., None])[..., 0], *step.box)
    return z, inverse @ slopes[..., size:] * (np.ptp(step.conditions, axis=0) > 0)


def about(W: Stack, conditions: Matrix, centres: Matrix, slopes: Stack) -> Stack:
    """The rows that give `W (z − centre)`, where the centre moves with the conditions."""
    offsets = centres[..., None] - slopes @ conditions[..., None]
    return np.concatenate([W, -W @ slopes, -W @ offsets], 2)


def arrival(
    step: OneStep, gauge: Sets, decay: float, cutter: Cutter, band: Vector, deadline: Deadline, enough: float = _ENOUGH
) -> Arrival:
    """The stages go on until the distance is small `enough` or no longer shrinks, or the cells or the time run out."""
    step.gauge = gauge
    level = 1.02 * step.highest_gauge(1.0, np.nan) ** (0.5 if gauge.round else 1.0)
    if not 0 < level < np.inf:
        raise Unproved("no steady state of the loop was found")
    proof: dict[str, Any] = {"level": level, "stages": []}
    distances: list[Vector] = []
    failed: list[float] = []
    left = deadline.remaining
    while len(distances) < _MOST_STAGES and not (distances and deadline.remaining < _SHARE * left):
        try:
            stage, cuts = _stage(step, cutter, level, decay, failed if distances else [])
        except Unproved:
            if not distances:
                raise
            break
        steps = int(np.ceil(np.log(_NEAR * (stage.floor / level) ** gauge.round) / np.log(stage.rate)))
        proof["stages"].append({"rate": stage.rate, "floor": stage.floor, "steps": steps, "cuts": cuts})
        level = fallen(stage, steps, gauge.round)
        distances.append(step.distance(level) * 1.01)
        _log.debug("%s in %d steps: %s, %d cells left", stage, steps, distances[-1], cutter.budget)
        stalled = step.distance(_ATTEMPTS[0][0] * level) > _STALLED * distances[-1]
        stalled |= distances[-1] > _STALLED**2 * distances[-2] if len(distances) > 1 else False
        if (stalled | (distances[-1] <= enough * band)).all():
            break
        if (distances[-1] <= band).all():
            cutter.budget = min(cutter.budget, _LAST_CELLS)
    wanted = np.maximum(band, 1.5 * distances[-1])
    proof["arrived"] = arrived = 1 + next(k for k, own in enumerate(distances) if (own <= wanted).all())
    steps = sum(stage["steps"] for stage in proof["stages"][:arrived])
    return Arrival(proof, steps, distances[arrived - 1], distances[-1], level / proof["level"])


def _stage(step: OneStep, cutter: Cutter, level: float, decay: float, failed: list[float]) -> tuple[Stage, list[Table]]:
    """Samples suggest the rate and the floor. They may miss the worst point, so the gauge has a `decay` at most.

    Floors that fail are noted, and none near or below them is tried again.
    """
    before, after = _samples(step, level)
    power = 2 if step.gauge and step.gauge.round else 1
    error = Unproved("the gauge is not shown to fall")
    lost = []
    for floor, share in _ATTEMPTS:
        decays = _DECAYS[:, None]
        kept = (after <= (1 - decays) * before + decays * (0.7 * floor) ** power).all(1)
        if kept.any() and (not failed or floor * level > _ABOVE * max(failed)):
            stage = Stage(level, 1 - float(f"{share * min(_DECAYS[kept.argmax()], decay):.2g}"), floor * level)
            try:
                cuts = cutter.cuts(stage)
            except Unproved as found:
                _log.debug("%s: %s", stage, found)
                error = found
                lost.append(stage.floor)
            else:
                failed += [own for own in lost if own < stage.floor]
                return stage, cuts
    raise error


def _samples(step: OneStep, level: float) -> tuple[Vector, Vector]:
    """The power of the gauge, as a share of the level, before and after one sample from points of the invariant set."""
    assert step.gauge and step.invariant
    rng, size, gauge = np.random.default_rng(0), step.size, step.gauge
    conditions = rng.uniform(*step.conditions, (_POINTS, step.known - size))
    for k, edges in enumerate(gauge.edges):
        conditions[::3, k] = rng.choice(np.r_[edges, edges[[0, -1]].repeat(len(edges) // 2)], len(conditions[::3]))
    rows = gauge.rows[gauge.at(conditions)] / level
    W = rows[..., :size]
    inverse = np.linalg.pinv(W)
    centres = -(inverse @ rows[..., size:] @ np.c_[conditions, np.ones(_POINTS)][..., None])[..., 0]

    def powers(z: Matrix, sets: Stack = rows, round_: bool = gauge.round) -> Vector:
        values = (sets @ np.c_[z, conditions, np.ones(_POINTS)][..., None])[..., 0]
        return np.square(values).sum(1) if round_ else values.max(1)

    ways = (inverse @ rng.normal(size=(_POINTS, W.shape[1], 1)))[..., 0]
    if gauge.round:  # every other point lies in the direction that falls most slowly
        slopes = np.nan_to_num(stepped(step, np.hstack([centres, conditions]), nudges(step))[1][..., :size])
        slowest = inverse @ np.linalg.svd(W @ slopes @ inverse)[2][:, :1].mT
        ways[::2] = slowest[::2, :, 0] * rng.choice([-1, 1], (len(ways[::2]), 1))
    else:  # or toward a vertex
        ways[::2] = rng.choice(polar(step.invariant.rows[0, :, :size])[0], len(ways[::2]))
    z = (
        centres
        + ways
        * (np.minimum(1.1 * rng.random(_POINTS) ** 0.5, 0.98) / powers(centres + ways) ** (0.5 if gauge.round else 1))[
            :, None
        ]
    )
    resting = steady_states(step, conditions[::15], centres[::15])[0]
    z[::15] = centres[::15] + 1.5 * (resting - centres[::15])  # the gauge is not quite about the steady state
    own = step.invariant.rows[step.invariant.at(conditions)]
    inside = ((z >= step.box.lower) & (z <= step.box.upper)).all(1)
    for piece in np.split(own, own.shape[1] // size if step.invariant.round else 1, 1):
        inside &= powers(z, piece, step.invariant.round) <= 1
    inside &= powers(z) <= 1
    after = stepped(step, np.hstack([z, conditions]), nudges(step))[0]
    return powers(z)[inside], powers(after)[inside]
