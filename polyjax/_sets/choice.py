"""Which way to a set a problem takes: the largest one for its λ, or one that is fitted to a gain."""

import contextlib
import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from polyjax._deadline import Deadline
from polyjax._errors import NoSetError, UndecidedError
from polyjax._model.model import Model
from polyjax._model.signals import SetPoint
from polyjax._problem.options import SetOptions
from polyjax._sets.fit.laws import fitted_laws
from polyjax._sets.gains.riccati import stride
from polyjax._sets.largest.find import find_set, refuse_unstabilisable
from polyjax._sets.obstacle import obstacle
from polyjax._sets.reach import goal_size
from polyjax._types import Matrix

_FIRST_SHARE = 0.8  # of the time, so that the other way is left some
# Where no gain suggests a λ: what a natural step must take off Ψ. The last is tried as it is, for a proof.
_PROGRESS, _LEAST_PROGRESS = (0.01, 0.001), 1e-6


class Chosen(NamedTuple):
    """In the plant's own units. `clip(K x)` attains the contraction, if there is a K."""

    F: Matrix
    contraction: float
    method: str
    K: Matrix | None = None


def chosen_set(model: Model, options: SetOptions, deadline: Deadline, rate: float | None = None) -> Chosen:
    """With [tracking], this is the set around the operating point. Without a λ, one below `rate` is chosen."""
    plant = model.plant
    model = replace(model, set_point=SetPoint.none(plant.states, plant.inputs))
    # The largest sets know nothing of the law, which noise and joint limits depend on.
    must_fit = options.method == "fit" or len(plant.joint) > 0 or bool(plant.noise.any())
    if options.contraction is None:
        refuse_unstabilisable(plant)
        fitted = _fitted(model, options, deadline.share(_FIRST_SHARE), rate)
        if fitted and (must_fit or options.method == "auto"):
            return fitted
        if not must_fit:
            return _largest_at_any_rate(model, options, fitted, deadline, rate)
    elif must_fit:
        if fitted := _fitted(model, options, deadline, None):
            return fitted
    else:
        try:
            F, method = find_set(plant, options, deadline, True, goal_size(model))
            return Chosen(F, options.contraction, method)
        except UndecidedError:
            linear = options.method == "linear"
            unclipped = replace(model, enforce="prove") if linear else model
            if options.method in ("auto", "linear") and (fitted := _fitted(unclipped, options, deadline, None)):
                return fitted._replace(method="linear") if linear else fitted
            raise
    # A set for the plant alone is no answer here, but the proof that there is none is one.
    alone = replace(options, method="recursion", contraction=options.contraction or 1 - _LEAST_PROGRESS)
    with contextlib.suppress(UndecidedError):
        find_set(plant, alone, deadline, advise=False)
    deadline.check()
    cause = obstacle(model, options.contraction or rate)
    raise UndecidedError(f"no gain was found that contracts a set within the limits, though one may exist: {cause}")


def _fitted(model: Model, options: SetOptions, deadline: Deadline, rate: float | None) -> Chosen | None:
    for found in deque(fitted_laws(model, options, deadline, rate, to_rest=True), maxlen=1):
        return Chosen(found.F, options.contraction or rounded_rate(found.contraction, rate or 1.0), "fit", found.K)
    return None


def _largest_at_any_rate(
    model: Model, options: SetOptions, fitted: Chosen | None, deadline: Deadline, rate: float | None
) -> Chosen:
    """At the fitted set's λ, or else at ever slower ones."""
    ceiling, longer = rate or 1.0, stride(model.plant)
    rates = [fitted.contraction] if fitted else []
    for contraction in (*rates, *(ceiling * (1 - progress / longer) for progress in _PROGRESS)):
        with contextlib.suppress(NoSetError, UndecidedError):
            F, method = find_set(
                model.plant, replace(options, contraction=contraction), deadline.share(0.5), False, goal_size(model)
            )
            return Chosen(F, contraction, method)
    contraction = ceiling * (1 - _LEAST_PROGRESS)
    F, method = find_set(model.plant, replace(options, contraction=contraction), deadline, False, goal_size(model))
    return Chosen(F, contraction, method)


def rounded_rate(attained: float, ceiling: float = 1.0) -> float:
    """A number with few digits that gives up at most a tenth of the room below the ceiling, and at least a little."""
    room = ceiling - attained
    if room <= 0:
        return attained
    digits = math.ceil(-math.log10(0.09 * room))
    return round(math.ceil((attained + room / 100) * 10**digits) / 10**digits, digits)
