"""Choosing the box on which vertex models stand for a plant's equations.

A small box cuts the set short, and a large one makes the models differ so much that the set shrinks. The sides move,
one variable at a time, while that gains. A box is first rated roughly, by the set of a first gain, and in the end
thoroughly, by the very search that the run will make on it.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._design.box_sides import Sides
from polyjax._errors import InputError, NoSetError, OutOfTime, UndecidedError
from polyjax._geometry.spectrum import spectral_radius
from polyjax._model.embedding import embedded_on, parts_of, require_proved
from polyjax._model.model import model_of
from polyjax._model.round_limits import POLYGONS, has_circles
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._sets.fit.scaling import task_of
from polyjax._sets.fit.search import GainSearch
from polyjax._sets.fit.seeds import riccati_gains
from polyjax._sets.fit.task import VOLUME_FIRST, Meter, Task
from polyjax._sets.gains.decay import slowest_decay
from polyjax._sets.gains.riccati import bryson
from polyjax._sets.reach import snug_plant
from polyjax._types import Vector

_TIME_SHARE = 0.4
_GRACE_SECONDS = 1.0  # for the proof on the box that was chosen, without which there is no result
# Efforts, in the units of `Meter`:
_EFFORT = 45.0  # for all boxes together,
_ROUGH_EFFORT = 8.0  # of which for rough ratings;
_FIRST_EFFORT = 8.0  # for one box's first set, while none has one;
_FITTING = 0.05  # for fitting the vertex models;
_TUNING = 0.15  # for tuning the gain in a rough rating.
_CHEAP = 1.0  # if a first set takes less, other forms of the slopes are tried too
_LADDER = 0.8 ** np.arange(42)  # shares of the way to the limits
_KEPT_SPEED = 0.4  # the first box is the largest where a gain keeps this share of the speed that the mean model has
_FIRST_TRIES = (1.0, 0.6, 2.5, 0.25, 0.08)  # times that box; a larger one has more room for a disturbance
_ROUGH_STEP = 1.25
_BOTH_SIDES, _EACH_SIDE = ([0, 1],), ([0], [1])
_MOST_THOROUGH = 6  # ratings
_FINE_STEPS = (1.15, 1.06)
_GAIN = 0.002  # of the volume; a box that gains less is no better
_LOPSIDED_GAIN = 0.02  # a symmetric problem is worth keeping so
_FOR_A_NETWORK = (1.0, 0.6, 0.3, 0.1)  # times the best box for a gain


def with_box(spec: Spec, deadline: Deadline) -> Spec:
    """The problem, with vertex models for its equations if it has any."""
    return next(boxes(spec, deadline, law_given=False))


def boxes(spec: Spec, deadline: Deadline, *, law_given: bool) -> Iterator[Spec]:
    """The problem on the best box, then on smaller ones. A law that is given keeps the input limits that it has."""
    if spec.system.equations is None or "embedding" in spec.system.equations:
        require_proved(spec)
        yield spec
        return
    with stage("choosing the box for the equations"):
        search = _BoxSearch(spec, Meter(deadline.share(_TIME_SHARE)), law_given)
        sides, shares = search.best_box()
    found, failure = False, None
    for factor in _FOR_A_NETWORK if len(shares) else (1.0,):
        if found and not deadline.remaining:
            return
        try:
            yield embedded_on(spec, sides.box(shares * factor), sides.form, deadline=deadline.at_least(_GRACE_SECONDS))
            found = True
        except UndecidedError as error:
            failure = error
            if isinstance(error, OutOfTime):
                break
    if failure and not found:
        raise failure


def on_any_box(spec: Spec, deadline: Deadline) -> Spec:
    """The problem on the largest of a few boxes that has vertex models, for a law that is known to fail."""
    if spec.system.equations is None or "embedding" in spec.system.equations:
        return with_box(spec, deadline)
    sides = Sides.of_each_form(spec, True, deadline)[0]
    until = deadline.at_least(_GRACE_SECONDS)
    choices = [sides.box(np.full(len(sides.free), share)) for share in _FOR_A_NETWORK]
    for box in choices[:-1]:
        with contextlib.suppress(UndecidedError):
            return embedded_on(spec, box, sides.form, deadline=until)
    return embedded_on(spec, choices[-1], sides.form, deadline=until)


def can_be_refined(spec: Spec, deadline: Deadline) -> bool:
    """Whether the equations' vertex models would use parts of a sample, or on a box of middle size a polygon."""
    if spec.system.equations is None or "embedding" in spec.system.equations:
        return False
    if parts_of(spec) > 1:
        return True
    with contextlib.suppress(InputError, UndecidedError):
        sides = Sides.of_each_form(spec, False, deadline)[0]
        found = embedded_on(spec, sides.box(np.full(len(sides.free), 0.5)), sides.form, prove=False, deadline=deadline)
        return "polygons" in found.model_tables()["system"]["embedding"]
    return False


@contextlib.contextmanager
def about_equations(spec: Spec) -> Iterator[None]:
    """That the vertex models have no set does not show that the equations have none, nor do polygons for circles."""
    try:
        yield
    except NoSetError as error:
        if spec.system.equations is None and has_circles(spec.model_tables()):
            raise UndecidedError(f"{POLYGONS}, {error}. The circles themselves may have a set") from None
        if spec.system.equations is None:
            raise
        raise UndecidedError(
            f"for the linear models that enclose system.equations, {error}. The equations themselves may have a set"
        ) from None


class _Rating(NamedTuple):
    score: float
    sides: Sides
    shares: Vector
    extent: Vector  # how far the set reaches along each state
    effort: float  # of the first set


@dataclass
class _Allowance(Meter):
    most: float = np.inf

    def charge(self, calls: float, entries: float) -> None:
        super().charge(calls, entries)
        if self.spent > self.most:
            raise OutOfTime("the effort for this box is spent")


class _BoxSearch:
    def __init__(self, spec: Spec, meter: Meter, law_given: bool) -> None:
        self.spec, self.meter, self.forms = spec, meter, Sides.of_each_form(spec, law_given, meter.deadline)
        self.best: _Rating | None = None
        self._thorough, self._tried = False, set[tuple[str, bytes, bool]]()

    def best_box(self) -> tuple[Sides, Vector]:
        """If no box has a set, the most promising one, so that the run can say what is wrong."""
        if not (count := len(self.forms[0].free)):
            return self.forms[0], np.zeros(0)
        first = self._first_share(self.forms[0])
        for factor in _FIRST_TRIES:
            for sides in self.forms if not self.best else ():
                if not self.best or self.best.effort < _CHEAP:
                    share = first if sides is self.forms[0] else self._first_share(sides)
                    self._improves(sides, np.full(len(sides.free), min(share * factor, 1.0)))
        if not self.best:
            return self.forms[0], np.full(count, first)
        self.meter.spent = self.best.effort  # boxes without a set take nothing from the search that follows
        self._improves(self.best.sides, np.minimum(self.best.shares, self.best.sides.shares_for(self.best.extent)))
        for sides_moved in (_BOTH_SIDES, _EACH_SIDE):
            while self._climb(_ROUGH_STEP, sides_moved):
                pass
        self._thorough, self.best = True, self.best._replace(score=-np.inf)
        self._improves(self.best.sides, self.best.shares)
        for step in _FINE_STEPS:
            self._climb(step, _BOTH_SIDES)
        return self.best.sides, self.best.shares

    def _climb(self, step: float, sides_moved: tuple[list[int], ...]) -> bool:
        assert self.best
        first = self.best
        for k, rows, factor in product(range(len(first.sides.free)), sides_moved, (1 / step, step)):
            while self._moved(rows, k, factor):
                pass
        return self.best is not first

    def _moved(self, rows: list[int], k: int, factor: float) -> bool:
        assert self.best
        shares = self.best.shares * np.ones((2, 1))
        shares[rows, k] = np.minimum(shares[rows, k] * factor, 1.0)
        return self._improves(self.best.sides, shares, _GAIN if len(rows) == 2 else _LOPSIDED_GAIN)

    def _first_share(self, sides: Sides) -> float:
        """Judged by eigenvalues alone, since the search for a set is slowest where there is none."""
        fallback = None
        for share in _LADDER:
            if not self.meter.deadline.remaining:
                return fallback[1] if fallback else share
            if not (task := self._task(sides, np.full(len(sides.free), share))):
                continue
            if (K := next(riccati_gains(task), None)) is None:
                continue
            mean = spectral_radius(task.plant.A.mean(0) + task.plant.B.mean(0) @ K)
            if (kept := (1 - slowest_decay(task.plant, K)) / (1 - mean)) > _KEPT_SPEED:
                return share
            if fallback is None or kept > fallback[0] + 0.1 * max(abs(fallback[0]), 1.0):
                fallback = kept, share
        return fallback[1] if fallback else 1.0

    def _task(self, sides: Sides, shares: Vector) -> Task | None:
        options = self.spec.options
        try:
            box = sides.box(shares)
            model = model_of(
                embedded_on(self.spec, box, sides.form, prove=self._thorough, deadline=self.meter.deadline)
            )
        except (InputError, UndecidedError):  # such as set points that this box cannot hold
            return None
        shield, model = options.certificate.kind == "shield", replace(model, plant=snug_plant(model))
        task = task_of(model, options.set.contraction, None if shield else options.certificate.rate)
        if task is None:
            return None
        task = replace(task, to_rest=options.certificate.kind != "funnel" and options.shield.converge is not False)
        return replace(task, prices=VOLUME_FIRST, weights=bryson(task.plant)) if shield else task

    def _improves(self, sides: Sides, shares: Vector, gain: float = _GAIN) -> bool:
        key, meter = (sides.form, sides.box(shares).tobytes(), self._thorough), self.meter
        effort = _EFFORT if self._thorough or not self.best else _ROUGH_EFFORT
        if key in self._tried or meter.spent > effort or not meter.deadline.remaining:
            return False
        if sum(thorough for *_, thorough in self._tried) >= _MOST_THOROUGH:
            return False
        self._tried.add(key)
        meter.spent += _FITTING
        if (task := self._task(sides, shares)) is None:
            return False
        allowance = _Allowance(meter.deadline, most=_FIRST_EFFORT)
        if self.best:  # the search takes longest where it finds nothing
            allowance.most = np.inf if np.isinf(self.best.score) else min(2 * self.best.effort + 0.5, _FIRST_EFFORT)
        facets, first = self.spec.options.set.max_facets, np.inf
        search = GainSearch(task, facets, allowance, 2 * facets)
        with contextlib.suppress(OutOfTime):
            for _ in search.stages():
                assert search.best
                first, allowance.most = min(first, allowance.spent), np.inf
                if not self._thorough:
                    search.tuned(search.best, first + _TUNING)
                    break
        meter.spent += allowance.spent
        if search.best is None:
            return False
        score = search.best.found.worth + float(np.log(task.state_unit).sum())
        score -= task.offset_price(search.best.found.tree.K)
        if self.best and score < self.best.score + gain:
            return False
        extent = np.abs(search.best.found.tree.outline[:, : task.plant.states]).max(0) * task.state_unit
        self.best = _Rating(score, sides, shares, extent[: len(self.spec.state.origin)], min(first, allowance.spent))
        return True
