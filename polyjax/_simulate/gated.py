"""The starts of a listing whose code accepts an ellipsoid or a polytope."""

import numpy as np

from polyjax._loop.plant import TruePlant
from polyjax._simulate.starts import InBoxes, Starts
from polyjax._types import Flags, Matrix, States, Table, Vector

_EDGE = 0.9999  # a start on the boundary is drawn so far out, since the code rounds
_EXTREMES = 32


class InGate(InBoxes):
    """The set is that of the code's `levels`. It holds the operating point."""

    def __init__(self, program: Table, proof: Table, plant: TruePlant) -> None:
        super().__init__(proof["start"], plant)
        marks = program["start"]["marks"]
        rows = np.array(program["start"]["steps"][marks["levels"]][1])
        n, m = len(plant.state_origin), len(plant.input_origin)
        self._rows = np.hstack([rows[:, :n], rows[:, n:].reshape(len(rows), -1, m).sum(1)])
        self._round = "square" in marks

    def _gauge(self, deviations: Matrix) -> Vector:
        values = deviations @ self._rows[:, : deviations.shape[1]].T
        return np.linalg.norm(values, axis=1) if self._round else values.max(1)

    def drawn(self, count: int, rng: np.random.Generator, boundary: bool) -> Starts:
        """With the input at rest."""
        plant, n = self._plant, len(self._plant.state_origin)
        root = np.linalg.inv(np.linalg.qr(self._rows[:, :n], "r"))
        ways = rng.normal(size=(count, n)) @ root.T
        shares = _EDGE * (1.0 if boundary else rng.random(count) ** (1 / n))
        x = plant.state_origin + ways * (shares / self._gauge(ways))[:, None]
        return Starts(x, np.tile(plant.input_origin, (count, 1)), x[:, :0])

    def excludes(self, starts: Starts) -> Flags:
        plant = self._plant
        return self._gauge(np.hstack([starts.x - plant.state_origin, starts.previous - plant.input_origin])) > 1

    def extremes(self) -> States:
        return self.drawn(_EXTREMES, np.random.default_rng(0), boundary=True).x
