"""Small random plants whose set points move, each with its equations written again for an integrator."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

PERIOD = 0.05


class Plant(NamedTuple):
    """`field(x, u, load, constant)` has a column for each run."""

    tables: dict
    field: Callable


def continuous(*equations, **keys):
    return {"time": "continuous", "sampling_time": PERIOD, "equations": list(equations), **keys}


def sliding(a, b):
    """Dry friction and a gain that never changes, from an encoder. It starts anywhere in its range."""
    gain = {"lower": 9 * a, "upper": 11 * a, "rate": 0}
    tables = {
        "system": continuous("v", f"k*u - v - {0.1 * b}*sign(v)", constants={"k": gain}),
        "state": {"names": ["p", "v"], "lower": [-1.1, -2], "upper": [1.1, 2]},
        "input": {"names": ["u"], "lower": -1.2, "upper": 1.2},
        "sensor": {"C": [1, 0], "noise": 0.0005},
        "tracking": {"C": [1, 0], "lower": -1, "upper": 1, "speed": 0.8, "acceleration": 1.5},
        "start": {"lower": [-1, 0], "upper": [1, 0]},
        "response": {"settling": 3.5},
    }
    return Plant(tables, lambda x, u, _, k: [x[1], k * u[0] - x[1] - 0.1 * b * np.sign(x[1])])


def hanging(a, b):
    """Gravity, a load and a delay. It starts outside its range, and only the set point's acceleration is bounded."""
    tables = {
        "system": continuous("w", f"{10 * a}*u - {3 * b}*sin(p) - w", delay=1),
        "state": {"names": ["p", "w"], "lower": [-0.3, -3], "upper": [2.2, 3]},
        "input": {"names": ["u"], "lower": -1.5, "upper": 1.5},
        "disturbance": {"E": [[0], [1]], "lower": -0.1, "upper": 0.2},
        "noise": {"lower": [-0.001, -0.01], "upper": [0.002, 0.01]},
        "tracking": {"C": [1, 0], "lower": 0.5, "upper": 2, "acceleration": 1},
        "start": {"lower": [-0.05, -0.02], "upper": [0.05, 0.02]},
    }
    return Plant(tables, lambda x, u, d, _: [x[1], 10 * a * u[0] - 3 * b * np.sin(x[0]) - x[1] + d])


def coupled(a, b):
    """Two outputs behind a delay and a rate limit, with a constant that jumps. Only the speeds are bounded."""
    tables = {
        "system": continuous(f"{4 * a}*u - k*p + q/2", f"{4 * b}*w - q - u", constants={"k": [0.95, 1.05]}, delay=1),
        "state": {"names": ["p", "q"], "lower": -1.3, "upper": 1.3},
        "input": {"names": ["u", "w"], "lower": -1.5, "upper": 1.5, "rate": 0.6},
        "tracking": {"C": [[1, 0], [0, 1]], "lower": [-1, 0], "upper": [1, 0.5], "speed": [0.6, 0.2]},
    }
    return Plant(tables, lambda x, u, _, k: [4 * a * u[0] - k * x[0] + x[1] / 2, 4 * b * u[1] - x[1] - u[0]])


PLANTS = [sliding, hanging, coupled]


def drawn(family):
    return family(*np.random.default_rng(PLANTS.index(family)).uniform(0.9, 1.1, 2).round(3).tolist())
