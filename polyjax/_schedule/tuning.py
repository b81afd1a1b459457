"""The search for weights that meet the time and leave room at every limit.

Some seeded draws find a basin. In it, the logarithm of each figure is taken as linear in the genes, by differences,
and steps of several lengths are tried down the penalty of that model. Unlike the penalty's own slope, this follows
the narrow valleys in which two aims pull against each other.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._schedule.assess import POPULATION, Assessor, Estimate
from polyjax._schedule.gains import first_genes
from polyjax._types import Matrix, Vector

HOPELESS = 3.0  # times a limit's room: no proof is tried for a law that would need more
_DRAWS = (4, 1.2), (3, 0.7), (2, 0.4)  # how many populations, and how far they spread
_STEPS = 24
_EXAMINED = 4  # after so many steps the hardest cases are chosen anew
_GLOOMY = 12.0  # a penalty at which some aim is missed by far
_GOOD = 4.5  # a penalty at which every aim is about met
_HASTE = 1.5  # what speed is worth beyond the time asked for
_LEISURE = 0.2  # and where the equations bend or a proof has failed, since a quick move widens the remainders
_GENTLE = 1.0  # what long moves are worth then
_FAST_ENOUGH = 0.4  # of the time that is asked for
_SPARE = 0.92  # of it may be used
_ROOM = 0.93  # and so much of a limit's room
_SWELLING = 4.0
_PASSABLE = 0.7
# Genes that are drawn together, with their spread.
_FAMILIES = (
    (("input", "change"), 1.5),
    (("integral",), 1.0),
    (("change",), 1.5),
    (("noise",), 1.8),
    (("pushed",), 2.0),
    (("loaded", "process"), 1.5),
    (("state",), 1.0),
    (("output",), 1.2),
)


class Tuned(NamedTuple):
    genes: Vector
    estimate: Estimate  # with one member
    penalty: float
    use: float  # the most of any limit that the law does not enforce by itself

    @property
    def is_fit(self) -> bool:
        return self.penalty <= _GOOD + 1.5 and self.use <= 1.05


def tune(assessor: Assessor, deadline: Deadline, tries: int, first: Vector | None = None) -> Tuned:
    """The search begins at `first`, or at the best weights for a loop without remainders, whose aims have no cliffs.

    If it ends short of its aims it is begun again from draws. The estimate of the remainders can be far too gloomy.
    So where it leaves no hope, they are left out, and the proof may decide.
    """
    tuner, easy = (Tuner(assessor, deadline, linear) for linear in (False, True))
    if first is None:
        first = easy.descended(easy.drawn(None)[0], _STEPS // 2)
    found = [tuner.result(tuner.descended(first, _STEPS))]
    for genes in tuner.drawn(first)[: tries - 1] if tries > 1 and found[0].penalty > _GOOD else ():
        found.append(tuner.result(tuner.descended(genes, _STEPS)))
    best = min(found, key=lambda one: one.penalty)
    if best.penalty < _GLOOMY:
        return best
    hopeful = easy.result(easy.descended(first, _STEPS // 2))
    return hopeful if hopeful.is_fit else best


def _above(x: Matrix, softness: float = 0.03) -> Matrix:
    return softness * np.logaddexp(x / softness, 0)


def _share(logarithm: Vector) -> Vector:
    return np.exp(np.minimum(logarithm, 0))


class Tuner:
    def __init__(self, assessor: Assessor, deadline: Deadline, linear: bool) -> None:
        job, layout = assessor.job, assessor.layout
        self._assessor, self._deadline = assessor, deadline
        self._linear = linear
        self._haste = _HASTE if assessor.caution == 1 and not (job.is_curved or job.method.trims) else _LEISURE
        self._rng = np.random.default_rng(job.spec.options.training.seed)
        self.home = first_genes(job, layout)
        self._pull = 0.1 if job.spec.cost and job.spec.cost.Q is not None and not job.spec.response else 0.004
        first_move = np.r_[layout.places["move"]][0:4:2]
        idle = np.r_[layout.places["passing"], np.r_[first_move, layout.places["preset"]] if assessor.planned else []]
        self.free = np.setdiff1d(np.arange(layout.size), idle)

    def _figures(self, found: Estimate) -> Matrix:
        """Logarithms. The last are the uses of the limits, but for those of the inputs."""
        assessor, tube, target = self._assessor, found.tube, self._assessor.target
        wander = (tube.size[..., -len(assessor.job.band) :] / assessor.job.band).max((1, 2))
        columns = [
            found.settling / target,
            tube.lag / target,
            tube.slowest / target,
            tube.bend + 0.65,
            tube.feedback + 0.65,
            wander + 1,
            found.swelling + 1,
        ]
        use = found.use * assessor.distrust
        figures = np.c_[*columns, use[:, assessor.soft].max(1), use[:, ~assessor.soft]]
        return np.log(np.nan_to_num(figures, nan=1e30, posinf=1e30).clip(0.02))

    def _penalty(self, figures: Matrix, genes: Matrix) -> Vector:
        """Room and the time come first, and then more of both. An input may saturate, at a lower price."""
        time, lag, slowest, bend, feedback, wander, swelling, inputs, *_ = figures.T
        use = 0.03 * np.logaddexp.reduce(figures[:, 8:] / 0.03, 1)
        total = 8 * _above(use - np.log(_ROOM)) + 0.5 * _share(use) + 1.5 * _share(use) ** 3
        total += 2 * _above(inputs - np.log(_ROOM)) + 4 * _above(inputs - np.log(2.5)) + 1.5 * _share(inputs) ** 2
        total += 16 * _above(time - np.log(_SPARE)) + self._haste * np.maximum(_share(time), _FAST_ENOUGH)
        total += (0.3 if self._assessor.curve.leak else 1.5) * _above(slowest - np.log(0.3))
        total += _above(lag - np.log(0.15)) + _above(bend) + 5 * _above(feedback) + 0.15 * wander
        if self._assessor.job.method.tight:
            total += _SWELLING * swelling
        if self._assessor.job.p and self._haste == _LEISURE:
            total += _GENTLE * (1 - self._assessor.layout.shares(genes, "move")[:, :2].mean(1)) ** 2
        return total + self._pull * np.square(genes - self.home).mean(1)

    def penalties(self, genes: Matrix) -> Vector:
        return self._penalty(self._tried(genes), genes)

    def _tried(self, genes: Matrix) -> Matrix:
        parts = []
        for first in range(0, len(genes), POPULATION):
            self._deadline.check()
            population = np.resize(genes[first : first + POPULATION], (POPULATION, genes.shape[1]))
            parts.append(self._figures(self._assessor.estimate(population, self._linear)))
        return np.vstack(parts)[: len(genes)]

    def drawn(self, first: Vector | None) -> Matrix:
        """The best come first. Each round is drawn around the best so far."""
        layout = self._assessor.layout
        genes, scores = self.home[None] if first is None else np.array([self.home, first]), np.zeros(0)
        for populations, share in _DRAWS:
            count = populations * POPULATION
            fresh = (
                genes[np.argsort(scores)[np.arange(count) % 6]]
                if len(scores)
                else np.resize(genes, (count, layout.size))
            )
            moves = 0.7 * self._rng.standard_normal(fresh.shape)
            for names, spread in _FAMILIES:
                moves[:, np.r_[*(layout.places[name] for name in names)]] += spread * self._rng.standard_normal(
                    (count, 1)
                )
            moves[: 2 * (not len(scores))] = 0
            fresh[:, self.free] += share * moves[:, self.free]
            genes = np.vstack([genes[: len(scores)], fresh])
            scores = np.r_[scores, self.penalties(fresh)]
        return genes[np.argsort(scores)[[0, 5]]]

    def descended(self, genes: Vector, steps: int) -> Vector:
        reach, history, nudges = 1.5, list[float](), np.eye(len(genes))[self.free]
        for step in range(steps):
            if not step % _EXAMINED:
                self._assessor.examined(genes, self._linear)
            signed = nudges * self._rng.choice([-1, 1], (len(nudges), 1)) * np.clip(0.15 * reach, 0.03, 0.25)
            near = np.vstack([genes, genes + signed])
            figures = self._tried(near)
            slopes = np.linalg.pinv(signed) @ (figures[1:] - figures[0]).clip(-1.5, 1.5)
            path = _downhill(lambda way: self._penalty(figures[0] + way @ slopes, genes + way), nudges, reach)  # noqa: B023
            tried = np.vstack([near, genes + path])
            scores = self._penalty(np.vstack([figures, self._tried(genes + path)]), tried)
            best = int(scores.argmin())
            reach = float(np.clip(2.2 * np.linalg.norm(tried[best] - genes), 0.4 * reach, 4.0))
            genes = tried[best]
            history.append(1 - scores[best] / scores[0])
            if step >= 6 and sum(history[-4:]) < 0.015:
                break
        return genes

    def examined(self, genes: Vector) -> Tuned:
        assessor = self._assessor
        estimate = assessor.examined(genes, self._linear)
        penalty = float(self._penalty(self._figures(estimate), genes[None])[0])
        return Tuned(genes, estimate, penalty, float(estimate.use[0, ~assessor.inputs].max()))

    def result(self, genes: Vector) -> Tuned:
        found = self.examined(genes)
        return found._replace(genes=self._for_passing(genes)) if self._assessor.planned else found

    def _for_passing(self, genes: Vector) -> Vector:
        """The input may saturate on the way from a cold start, and other weights then leave more room."""
        assessor, own = self._assessor, self._assessor.layout.places["passing"]
        genes = genes.copy()
        genes[own] = 0
        if assessor.passing(genes[None])[0] < _PASSABLE:
            return genes
        for spread in (2.5, 1.2, 0.6, 0.3):
            trials = np.tile(genes, (3 * POPULATION, 1))
            trials[1:, own] += spread * self._rng.standard_normal(trials[1:, own].shape)
            found = np.nan_to_num(assessor.passing(trials), nan=np.inf)
            genes = trials[(found + 0.01 * np.abs(trials[:, own]).sum(1)).argmin()]
        return genes


def _downhill(penalty: Callable[[Matrix], Vector], directions: Matrix, reach: float) -> Matrix:
    """A population of points along the steepest descent from zero, up to about this length."""
    point, path, pace = np.zeros(directions.shape[1]), [], np.zeros(directions.shape[1])
    probes = 1e-4 * np.vstack([0 * point, directions])
    for _ in range(4 * POPULATION):
        values = penalty(point + probes)
        slope = (values[1:] - values[0]) @ directions
        pace = 0.7 * pace - slope / (np.linalg.norm(slope) + 1e-300)
        point = point + pace / (np.linalg.norm(pace) + 1e-300) * reach / (4 * POPULATION)
        path.append(point)
    return np.array(path[3::4])
