"""Small problems of kind region, on coarse grids so that they are quick."""

from functools import cache

import pytest

import polyjax

GAIN = [([[-3.0, -1.2]], [0.0])]
# An upright pendulum about the angle 1, whose motor cannot hold it level. Everything about it is uncertain.
PENDULUM = {
    "system": {
        "time": "continuous",
        "sampling_time": 0.1,
        "equations": ["speed", "4*sin(angle - 1) - 0.5*speed + k*torque"],
        "constants": {"k": [2.9, 3.1]},
    },
    "state": {"names": ["angle", "speed"], "lower": [-1, -4], "upper": [3, 4], "operating_point": [1, 0]},
    "input": {"names": ["torque"], "lower": -1.1, "upper": 1.1},
    "disturbance": {"E": [[0], [1]], "lower": [-0.05], "upper": [0.05]},
    "noise": {"lower": [-0.002, -0.01], "upper": [0.002, 0.01]},
    "output": {"C": [[1, 0.5]], "upper": [2.2]},
    "start": {"lower": [0.8, -0.2], "upper": [1.2, 0.2]},
    "certificate": {"kind": "region"},
    "set": {"rectangles": 40},
    "export": {"dtype": "float32", "report": False},
}


def coarse(patch):
    patch.setattr("polyjax._region.proving._DEPTH", {1: 9, 2: 7, 3: 5})
    patch.setattr("polyjax._region.proving._ENOUGH", 0.85)
    patch.setattr("polyjax._region.proving._SIMULATED", 256)
    patch.setattr("polyjax._region.proving._PARTS", (1,))
    patch.setattr("polyjax._region.table._SEEDS", 64)
    patch.setattr("polyjax._region.teacher._NODES", {1: 129, 2: 49, 3: 15})
    patch.setattr("polyjax._api.finish.add_figures", lambda *_: None)


def problem(tables=PENDULUM, **changes):
    return polyjax.Problem(**tables).replace({key.replace("__", "."): v for key, v in changes.items()})


@cache
def pendulum():
    with pytest.MonkeyPatch.context() as patch:
        coarse(patch)
        return polyjax.certify(problem(), GAIN)
