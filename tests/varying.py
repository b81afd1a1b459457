"""Small random plants for the proof by an invariant set, each with its dynamics written a second time."""

import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import QUIET

import polyjax
from polyjax._api.scheduled import Law
from polyjax._invariant.design import design_invariant


class Plant(NamedTuple):
    """`following(x, u, load, constant)` has a column for each run. `drift` bounds the constant's move in a sample."""

    tables: dict
    following: Callable
    constant: dict
    drift: float


def jumping(a, b, c):
    """No gain holds it unless its parameter is measured. It has no [start]."""
    p = {"A": [[1, 0], [0, 0]], "lower": -2 * a, "upper": 2 * a, "measured": True}
    tables = {
        "system": {"A": [[0, b], [0.3 * c, 0]], "B": [[1], [0.1]], "parameters": [p]},
        "state": {"lower": -10, "upper": 10},
        "input": {"lower": -5, "upper": 4},
    }
    return Plant(tables, lambda x, u, _, p: np.array([p * x[0] + b * x[1] + u, 0.3 * c * x[0] + 0.1 * u]), p, np.inf)


def sweeping(a, b, c):
    """Like a car: a measured speed with a rate, a measured load, and a limit on the input's rate."""
    v = {"lower": 1, "upper": 4, "measured": True, "rate": 1.5}
    equations = [f"-{4 * a}*turn/v + {4 * b}*u", f"{c}*v*turn"]
    tables = {
        "system": {"time": "continuous", "sampling_time": 0.1, "equations": equations, "constants": {"v": v}},
        "state": {"names": ["turn", "side"], "lower": -1, "upper": 1},
        "input": {"names": ["u"], "lower": -1, "upper": 1, "rate": 0.25},
        "disturbance": {"E": [[0], [1]], "lower": -0.1, "upper": 0.1, "measured": True},
        "start": {"lower": [0, -0.4], "upper": [0, 0.4]},
        "response": {"settling": 4},
    }

    def following(x, u, load, v):
        def slope(_, x):
            turn = x.reshape(2, -1)[0]
            return np.r_[-4 * a * turn / v + 4 * b * u, c * v * turn + load]

        return solve_ivp(slope, (0, 0.1), x.ravel(), "DOP853", rtol=1e-10, atol=1e-12).y[:, -1].reshape(2, -1)

    return Plant(tables, following, v, 0.15)


def heated(a, b, c):
    """A valve that saturates and multiplies a jumping constant, behind a delay, with a noisy sensor."""
    flow = {"lower": 3 * c, "upper": 4 * c}
    equation = f"x + {0.1 * a}*valve*(flow - x) - {0.1 * b}*x"
    tables = {
        "system": {"equations": [equation], "constants": {"flow": list(flow.values())}, "delay": 2},
        "state": {"names": ["x"], "operating_point": [0.7], "lower": -0.5, "upper": 1.7},
        "input": {"names": ["valve"], "lower": 0, "upper": 0.9},
        "sensor": {"C": [1], "noise": 0.005},
        "tracking": {"C": [1], "lower": 0.3, "upper": 1},
        "start": {"lower": 0, "upper": 0.2},
        "response": {"settling": 60, "band": 0.03},
    }
    return Plant(tables, lambda x, u, _, flow: x + 0.1 * a * u * (flow - x) - 0.1 * b * x, flow, np.inf)


PLANTS = [jumping, sweeping, heated]


@cache
def designed(family):
    """The plant, the folder and the certificate. Few stages and gauges save most of the time."""
    plant = family(*np.random.default_rng(PLANTS.index(family)).uniform(0.8, 1.2, 3).round(3).tolist())
    folder = tempfile.TemporaryDirectory()
    problem = polyjax.Problem(**plant.tables, certificate={"kind": "scheduled"}).replace(QUIET)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("polyjax._invariant.arrival._MOST_STAGES", 2)
        patch.setattr("polyjax._invariant.arrival._ROOTS", 6)
        patch.setattr("polyjax._invariant.saturating._GROUPS", 1)
        patch.setattr("polyjax._invariant.shaping._TRUST", np.geomspace(0.5, 0.05, 14))
        patch.setattr("polyjax._invariant.scheduled._DECAYS", [0.3])
        patch.setattr("polyjax._api.finish.add_figures", lambda *_: None)
        if family is heated:  # the proof by cases would come first, and linear matrix inequalities next
            patch.setattr("polyjax._api.scheduled.LAWS", [Law(design_invariant, lambda _: True, 1.0)])
            patch.setattr("polyjax._invariant.scheduled.candidates", lambda *_: [])
        result = polyjax.synthesize(problem, out=Path(folder.name))
    certificate = result.certificate.to_dict()
    assert result.status == "certified" and certificate["proof"]["rule"] == "invariant"
    return plant, folder, certificate
