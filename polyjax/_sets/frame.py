"""A plant with its set, in the units that all algorithms work in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyjax._deadline import NEVER, Deadline
from polyjax._geometry import polytope
from polyjax._geometry.cells import Cells
from polyjax._model.plant import Plant
from polyjax._sets.steering import in_units
from polyjax._types import Indices, Inputs, Matrix, States, Vector


@dataclass(eq=False)
class Frame:
    """The set lies in the unit box, and inputs have about size one.

    A state in the user's units is `x * state_unit`. The units are powers of two, so converting is exact.
    `attained` is the contraction that was measured: `contraction`, or up to SET_SLACK more.
    `gain`, if one is known, attains it once it is clipped.
    """

    plant: Plant
    F: Matrix
    state_unit: Vector
    input_unit: Vector
    contraction: float
    attained: float
    method: str
    gain: Matrix | None = None
    _sectors: Cells | None = None

    @staticmethod
    def around(plant: Plant, F: Matrix, contraction: float, method: str = "given", K: Matrix | None = None) -> "Frame":
        scaled, state_unit, input_unit = in_units(plant, polytope.half_widths(F) * (1 + 1e-9))
        gain = None if K is None else K * state_unit / input_unit[:, None]
        return Frame(scaled, F * state_unit, state_unit, input_unit, contraction, contraction, method, gain)

    @property
    def user_F(self) -> Matrix:
        return self.F / self.state_unit

    def user_gain(self, K: Matrix) -> Matrix:
        return K * self.input_unit[:, None] / self.state_unit

    @property
    def few_states(self) -> bool:
        return self.plant.states <= polytope.MAX_VERTEX_STATES

    @cached_property
    def rows(self) -> tuple[Matrix, Matrix, Vector]:
        """The successor rows `(FA, FB, push)`."""
        return self.plant.successor_rows(self.F)

    @cached_property
    def vertices(self) -> States:
        if not self.few_states:
            return polytope.polar(self.F)[0]
        corners = self.sectors().x[self.sectors().x.any(1)]
        return corners[polytope.distinct(corners)]

    @cached_property
    def shape(self) -> Matrix:
        return polytope.rounding(self.F, np.random.default_rng(0))

    def sectors(self, deadline: Deadline = NEVER) -> Cells:
        if self._sectors is None:
            self._sectors = polytope.sectors(self.F, deadline)
        return self._sectors

    def gauge(self, x: States) -> Vector:
        return polytope.gauge(self.F, x)

    def support(self, directions: Matrix) -> Vector:
        return polytope.support(self.F, directions, np.ones(self.plant.states))

    def next_level(self, x: States, u: Inputs) -> tuple[Vector, Indices]:
        """The worst-case Ψ(x+), and the successor row that attains it."""
        FA, FB, push = self.rows
        table, point = np.column_stack([FA, FB, push]).T, np.column_stack([x, u, np.ones(len(x))])
        row = np.concatenate([(point[part] @ table).argmax(1) for part in polytope.batches(len(x), len(FA))])
        return (point * table.T[row]).sum(1), row
