"""Law first, set second: clipped linear gains, each with the set that it contracts. Linear programs alone find them."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime
from polyjax._geometry import polytope
from polyjax._model.model import Model
from polyjax._problem.limits import Limits
from polyjax._problem.options import SetOptions
from polyjax._sets.fit.rating import Rated
from polyjax._sets.fit.scaling import task_of
from polyjax._sets.fit.search import GainSearch, Style
from polyjax._sets.fit.task import USUAL_PRICES, Fitted, Meter, Prices
from polyjax._sets.gains.riccati import bryson
from polyjax._sets.reach import snug_plant
from polyjax._types import Matrix

_WORTH_A_PROOF = 0.01  # of the volume, or as much in cost, speed or facets
_LAST_RESORT = 4  # times the default budget of facets, where the first gain's set exceeds it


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
            fitted = task.law(model, found.tree, found.cost, options.max_facets)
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
