"""Small questions of kind reach, for the tests of its search and of its rule."""

from functools import cache

import numpy as np

import polyjax

PERIOD = 0.1
START = np.array([[0.2, -0.6], [1.4, 0.6]])
# A gain that steepens with the angle, and then saturates.
LAYERS = [
    (np.array([[1.0, 0.0], [-1.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, -1.0]]), np.array([0.0, 0.0, -0.5, 0.0, 0.0])),
    (np.array([[-6.0, 6.0, -2.0, -4.0, 4.0]]), np.zeros(1)),
]
PENDULUM = {
    "system": {
        "time": "continuous",
        "sampling_time": PERIOD,
        "equations": ["speed", "g*sin(angle) - drag*speed + u"],
        "constants": {"drag": [0.1, 0.12], "g": {"lower": 1.9, "upper": 2.1, "rate": 0}},
    },
    "state": {"names": ["angle", "speed"], "lower": [-0.5, -2.0], "upper": [1.6, 1.0]},
    "input": {"names": ["u"], "lower": -4.1, "upper": 4.1},
    "disturbance": {"E": [[0.0], [1.0]], "lower": -0.02, "upper": 0.02},
    "noise": {"lower": -0.002, "upper": 0.001},
    "start": {"lower": START[0].tolist(), "upper": START[1].tolist()},
    "reach": {"steps": 12, "goals": [{"first": 10, "lower": [0.0, "-inf"], "upper": [1.05, "inf"]}]},
}
# x = (sin t, cos t) times 0.9 to 1, and a sample is a whole turn. So at the samples, nothing seems to move.
CIRCLE = {
    "system": {"time": "continuous", "sampling_time": 2 * np.pi, "A": [[0, 1], [-1, 0]], "B": [[0], [1]]},
    "start": {"lower": [0.0, 0.9], "upper": [0.0, 1.0]},
    "reach": {"steps": 2},
}
IDLE = [(np.zeros((1, 2)), np.zeros(1))]


def asked(tables, changes=None, network=LAYERS):
    return polyjax.certify(polyjax.Problem(**tables).replace(changes or {}), network)


@cache
def pendulum():
    return asked(PENDULUM)
