"""The selection controller's cost, where the problem leaves it open."""

from dataclasses import replace

import numpy as np

from polyjax._model.model import Model
from polyjax._problem.options import ControllerOptions


def with_weights(model: Model, options: ControllerOptions) -> ControllerOptions:
    """H and P from the mean plant's Riccati equation, so that the unconstrained optimum is its gain."""
    if options.H is not None:
        return options
    from scipy.linalg import solve_discrete_are

    A, B, (Q, R, N) = model.plant.A.mean(0), model.plant.B.mean(0), model.weights
    try:
        X = solve_discrete_are(A, B, Q, R, s=N)
    except (np.linalg.LinAlgError, ValueError):
        X = Q
    return replace(options, H=R + B.T @ X @ B, P=N + A.T @ X @ B)
