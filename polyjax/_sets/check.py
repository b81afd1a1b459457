"""The problem's set, and the check of a set before use, whoever made it."""

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import InputError, NoSetError, UndecidedError
from polyjax._geometry import polytope
from polyjax._model.model import Model
from polyjax._model.plant import Plant
from polyjax._problem.options import SetOptions
from polyjax._progress import stage
from polyjax._sets.choice import chosen_set, rounded_rate
from polyjax._sets.frame import Frame
from polyjax._sets.gains.on_set import best_clipped_gain, best_gain, clipped_rate
from polyjax._sets.steering import steer
from polyjax._tolerances import ON_PLANE, SET_INSET, SET_SLACK
from polyjax._types import Matrix, Vector

_MAX_LISTED_STATES = 8
_GRACE_SECONDS = 3.0
_SEARCH_SHARE = 0.7  # of the time limit; the rest is for checking the set, and for the network


def frame_of(model: Model, options: SetOptions, deadline: Deadline, rate: float | None = None) -> Frame:
    """The problem's set. It gets a moment even past the deadline, since there is no result without it.

    Without `options.contraction`, λ is chosen, below `rate` if that is given.
    """
    deadline = deadline.at_least(_GRACE_SECONDS)
    with stage("finding the set"):
        if options.F is not None:
            return checked(model.plant, options.F, options.contraction, "given", deadline)
        F, contraction, method, K = chosen_set(model, options, deadline.share(_SEARCH_SHARE), rate)
        return checked(model.plant, F, contraction, method, deadline, K)


def inside_limits(plant: Plant, F: Matrix) -> Matrix:
    """The set without redundant rows, checked to be bounded, and inside the state limits in exact arithmetic."""
    lower, upper = polytope.extent(F)
    if not np.isfinite(upper - lower).all():
        raise InputError(f"set.F: the set is unbounded in state {np.isinf(upper - lower).argmax() + 1}")
    F = polytope.minimal(F)
    limits = plant.state.rows / plant.state.bounds[:, None]
    reach = polytope.support(F, limits, 2 * np.maximum(-lower, upper)).max(initial=0.0)
    if reach > 1 + SET_SLACK:
        raise NoSetError(f"set.F: the set leaves the state limits; it fits if F is multiplied by {reach:.9g}")
    return F * (reach + SET_INSET) if reach > 1 - SET_INSET / 2 else F


def checked(
    plant: Plant, F: Matrix, contraction: float | None, method: str, deadline: Deadline, K: Matrix | None = None
) -> Frame:
    """Without a `contraction`, the set's own is measured. `K` is a gain that may attain it once it is clipped."""
    frame = Frame.around(plant, inside_limits(plant, F), contraction or 0.0, method, K)
    attained, state = _contraction(frame, deadline)
    if contraction is None and attained < 1:
        frame.contraction = frame.attained = rounded_rate(attained)
    if not attained <= frame.contraction + SET_SLACK:
        suggestion = float(np.ceil(attained * 1e6) / 1e6) if attained < 1 - 1e-6 else None
        raise NoSetError(
            f"set.F: the set is not contractive{f' at λ = {contraction}' if contraction else ''}: from the vertex "
            f"{(state * frame.state_unit).tolist()} the best input reaches Ψ = {attained:.7g}"
            + (f"; set.contraction = {suggestion} works" if suggestion else ""),
            suggestion,
        )
    if attained > frame.contraction + ON_PLANE:
        frame.attained = attained
    return frame


def _contraction(frame: Frame, deadline: Deadline) -> tuple[float, Vector]:
    """A contraction that admissible inputs attain on all of the set, and the vertex that decides it, if one does."""
    enough, origin = frame.contraction + SET_SLACK if frame.contraction else 1 - SET_SLACK, np.zeros(frame.plant.states)
    if frame.gain is not None and (rate := clipped_rate(frame, frame.gain)) <= enough:
        return rate, origin
    frame.gain = None
    if frame.few_states:
        frame.sectors(deadline)
    else:
        K, rate = best_gain(frame, 1.0, deadline, frame.contraction)
        if rate > enough:
            K, rate = best_clipped_gain(frame, frame.contraction, deadline)
        if rate <= enough:
            frame.gain = K
            return rate, origin
        if frame.plant.states > _MAX_LISTED_STATES:
            raise UndecidedError(
                "set.F: no linear gain was found that contracts the set, clipped or not, and above "
                f"{_MAX_LISTED_STATES} states there is no other check"
            )
    vertices = frame.vertices if frame.few_states else polytope.polar(frame.F, deadline)[0]
    levels = steer(frame.plant, frame.F, vertices, deadline).level
    return float(levels.max()), vertices[levels.argmax()]
