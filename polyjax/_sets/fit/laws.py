"""Law first, set second: clipped linear gains, each with the set that it contracts. Linear programs alone find them."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime
from polyjax._geometry import polytope
from polyjax._model.model import Model
from polyjax._problem.limits import Limits
from polyjax._problem.options import SetOptions
from polyjax._sets.fit.governed import around_operating_point, core_of, entry_map, on_set_points
from polyjax._sets.fit.rating import Rated
from polyjax._sets.fit.search import GainSearch, Style
from polyjax._sets.fit.task import USUAL_PRICES, Meter, Prices, Task, task_of
from polyjax._sets.gains.riccati import bryson
from polyjax._sets.reach import snug_plant
from polyjax._tolerances import LP_GAP
from polyjax._types import Matrix, Vector

_WORTH_A_PROOF = 0.01  # of the volume, or as much in cost, speed or facets
_LAST_RESORT = 4  # times the default budget of facets, where the first gain's set exceeds it


class Fitted(NamedTuple):
    """`w = clip(K z)` takes all of `{F z <= 1}` to `contraction` times it, despite the disturbance and the noise.

    The set lies inside the state limits, and the law keeps the joint limits on it. K holds float32 numbers.
    `cost` estimates the law's mean cost on the set over the least. `share` is the largest multiple of the starts
    that the set holds.

    With tracking, K, F and `core` are on (z, v), and F is bounded once v is in its range. After a step, each row of
    F is below one. The core holds that set, and is what contracts at `contraction`. Each start is in the set with
    `v = gain z + offset`, for `entry = (gain, offset)`, if `share` is one or more.
    """

    K: Matrix
    F: Matrix
    contraction: float
    volume: float
    cost: float
    share: float
    core: Matrix | None = None
    entry: tuple[Matrix, Vector] | None = None


def fitted_laws(
    model: Model,
    options: SetOptions,
    deadline: Deadline,
    rate: float | None = None,
    prices: Prices = USUAL_PRICES,
    patience: Deadline | None = None,
    to_rest: bool = False,
) -> Iterator[Fitted]:
    """A first answer soon, then only better ones. At the deadline, the best so far is the last.

    `patience` is a later deadline, which holds until the starts are held. Open limits are first closed near the
    paths that the law must allow, and far out if that does not do. `to_rest` is as for a `Task`.
    """
    snug, share = snug_plant(model), 0.0
    most = options.max_facets * (_LAST_RESORT if options.max_facets == SetOptions().max_facets else 1)
    for plant in dict.fromkeys((snug, model.plant)):
        if share >= 1 or (task := task_of(replace(model, plant=plant), options.contraction, rate)) is None:
            return
        # Bryson's weights lead to a large set, but the problem's own are the better guide to its starts.
        own = prices.cost or task.trials
        task = replace(task, prices=prices, to_rest=to_rest, weights=task.weights if own else bryson(task.plant))
        for found in _improvements(GainSearch(task, options.max_facets, Meter(patience or deadline), most), deadline):
            fitted = _unscaled(model, found, options.max_facets)
            if plant is snug or fitted.share >= share:
                share = min(fitted.share, 1.0)
                yield fitted


def _improvements(search: GainSearch, deadline: Deadline) -> Iterator[Rated]:
    def pauses() -> Iterator[None]:
        with contextlib.suppress(OutOfTime):
            yield from search.stages()
        yield

    shown = -np.inf
    for _ in pauses():
        if (best := search.best) and best.score > shown + _WORTH_A_PROOF:
            shown, search.meter.deadline = best.score, deadline if best.found.held else search.meter.deadline
            yield best.found


def set_of_gain(
    model: Model, K: Matrix, within: Matrix, cut: float, deadline: Deadline, max_facets: int = 300
) -> Matrix | None:
    """A set that `clip(K z)` contracts, inside the state limits and `{within @ z <= 1}`.

    It keeps about the share `cut` of the gain's own speed, which leaves room for a law that differs from the gain.
    """
    plant = replace(model.plant, state=model.plant.state.joined(Limits(within, np.ones(len(within)))))
    if (task := task_of(replace(model, plant=plant, start=None), None, None)) is None:
        return None
    search = GainSearch(task, max_facets, Meter(deadline))
    for clipping in search.clippings:
        if entry := search.attempt(clipping, K * task.state_unit / task.input_unit[:, None], Style(cut, 0.6, 0.02), 4):
            return polytope.minimal(entry.found.tree.F) / task.state_unit
    return None


def _stated(task: Task, attained: float) -> float:
    """With room for another solver's tolerance. A deadbeat law attains zero, which is no rate to compute with."""
    return (
        task.ceiling if task.fixed else min(max(attained + min(5 * LP_GAP, (1 - attained) / 100), 0.01), task.ceiling)
    )


def _unscaled(model: Model, found: Rated, max_facets: int) -> Fitted:
    task, tree, set_point = found.task, found.tree, model.set_point
    unit, K = task.state_unit, task.input_unit[:, None] * found.tree.K / task.state_unit
    rows = around_operating_point(tree.F, set_point)
    confined = polytope.minimal(np.vstack([task.range_rows, rows]))
    F, volume = confined[confined[:, : len(unit)].any(1)], polytope.volume(confined) * float(unit.prod())
    if not model.has_governor:
        share = np.inf if model.start is None else 1 / max(float(model.start.support(F / unit).max()), 1e-300)
        return Fitted(K, F / unit, _stated(task, tree.attained), volume, found.cost, share)
    K = np.hstack([K, (set_point.U - K @ set_point.X).astype(np.float32)])
    volume *= float(np.prod(set_point.width / 2))
    core, attained = core_of(tree, F, set_point, max_facets)
    fitted = Fitted(K, on_set_points(F, set_point, unit), _stated(task, attained), volume, found.cost, np.inf, core)
    if model.start is None:
        return fitted
    gain, offset, share = entry_map(F, set_point, model.start, unit, model.plant.noise)
    return fitted._replace(share=share, entry=(gain, offset))
