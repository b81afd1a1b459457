"""Φ(x) from the mixed-integer encoding that the certificates use (Theorem 2)."""

from typing import Any

import numpy as np

from polyjax._certify.milp import solvers
from polyjax._certify.milp.encoding import Encoding
from polyjax._certify.milp.pieces import whole_set
from polyjax._controllers.reference import Reference
from polyjax._errors import InputError, UndecidedError
from polyjax._problem import values
from polyjax._tolerances import ON_FACET
from polyjax._types import Vector

_SECONDS = 60.0


def evaluate_by_milp(reference: Reference, x: Any, solver: str) -> Vector:
    frame, n = reference.frame, reference.frame.plant.states
    solvers.require(values.choice("solver", solver, ("auto", "highs", "gurobi")))
    state = values.vector("x", x, n, "state") / frame.state_unit
    if frame.gauge(state[None])[0] > 1 + ON_FACET:
        raise InputError("x: is outside the set")
    piece = whole_set(frame)
    model = Encoding(piece.G, piece.g, *piece.box)
    u = model.piecewise(reference.regions().piecewise, model.unit(np.arange(n + 1)))[0]
    model.lower[:n] = model.upper[:n] = state
    answer = solvers.solve(model.program(np.zeros(1)), solver, _SECONDS)
    if answer.status != "optimal" or answer.point is None:
        raise UndecidedError(f"the solver ({answer.solver}) ended with status '{answer.status}'")
    return model.wide(u) @ answer.point * frame.input_unit
