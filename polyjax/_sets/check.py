"""Checking a set before use, whoever made it."""

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import InputError, NoSetError, UndecidedError
from polyjax._geometry import polytope
from polyjax._model.model import Model
from polyjax._model.plant import Plant
from polyjax._problem.options import SetOptions
from polyjax._progress import stage
from polyjax._sets.frame import Frame
from polyjax._sets.gain import best_gain
from polyjax._sets.search import find_set
from polyjax._sets.steering import steer
from polyjax._tolerances import ON_PLANE, SET_INSET, SET_SLACK
from polyjax._types import Matrix

_MAX_LISTED_STATES = 8
_GRACE_SECONDS = 3.0
_SEARCH_SHARE = 0.7  # of the time limit; the rest is for checking the set, and for the network


def frame_of(model: Model, options: SetOptions, deadline: Deadline) -> Frame:
    """The problem's set. It gets a moment even past the deadline, since there is no result without it."""
    deadline = Deadline(max(deadline.end, Deadline.after(_GRACE_SECONDS).end))
    with stage("finding the set"):
        if options.F is None:
            F, method = find_set(model.plant, options, deadline.share(_SEARCH_SHARE))
        else:
            F, method = options.F, "given"
        return checked(model.plant, F, options.contraction, method, deadline)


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


def checked(plant: Plant, F: Matrix, contraction: float, method: str, deadline: Deadline) -> Frame:
    frame = Frame.around(plant, inside_limits(plant, F), contraction, method)
    attained, state = _contraction(frame, deadline)
    if not attained <= contraction + SET_SLACK:
        suggestion = float(np.ceil(attained * 1e6) / 1e6) if attained < 1 - 1e-6 else None
        raise NoSetError(
            f"set.F: the set is not contractive at λ = {contraction}: from the vertex "
            f"{(state * frame.state_unit).tolist()} the best input reaches Ψ = {attained:.7g}"
            + (f"; set.contraction = {suggestion} works" if suggestion else ""),
            suggestion,
        )
    if attained > contraction + ON_PLANE:
        frame.attained = attained
    return frame


def _contraction(frame: Frame, deadline: Deadline) -> tuple[float, np.ndarray]:
    """A contraction that admissible inputs attain on all of the set, and the vertex that decides it."""
    if frame.few_states:
        frame.sectors(deadline)
    elif (rate := best_gain(frame, 1.0, deadline)[1]) <= frame.contraction + SET_SLACK:
        return rate, np.zeros(frame.plant.states)
    elif frame.plant.states > _MAX_LISTED_STATES:
        raise UndecidedError(
            f"set.F: no linear gain contracts the set, and above {_MAX_LISTED_STATES} states there is no other check"
        )
    levels = steer(frame.plant, frame.F, frame.vertices, deadline).level
    return float(levels.max()), frame.vertices[levels.argmax()]
