"""What the observer's design starts from: the nominal system's model, the first estimate, and the sizes of things."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyjax._errors import Unsuited
from polyjax._geometry.spectrum import spectral_radius
from polyjax._model.model import Model
from polyjax._problem.sensing import Sensing
from polyjax._sets.reach import working_size
from polyjax._trusted.numbers import exact
from polyjax._trusted.observer.loop import Setting, read_setting
from polyjax._trusted.observer.tables import coasting, read_readings, start_box
from polyjax._trusted.polytopic.constants import nearest
from polyjax._types import Matrix, Table, Vector

RANK = 1e-9  # in scaled units, a singular value below this share of the largest is zero
_NO_SPREAD = 1e-4  # of a state's size: the width of a start that has none
_AMPLIFIED = 4.0  # a reading's error that grows by this factor within a few steps spoils the first estimate
_DEAD = 1e-7  # a mode that decays by less in a step does not die out


@dataclass(frozen=True, eq=False)
class ObserverProblem:
    """`true` is the problem as if its whole state were measured at once, and `tables` the problem as it was written."""

    true: Model
    tables: Table
    sensing: Sensing
    dtype: str
    steep: Model | None = None  # the same, with models for the derivatives of equations
    turned: bool = False  # whether the mismatch is bounded along its own main directions, or along the axes

    @cached_property
    def size(self) -> Vector:
        """Of each state and each input."""
        true, (n, m) = self.true, (self.true.states, self.true.inputs)
        plant, state = true.plant, working_size(true)[:n]
        sides = np.abs(true.input_limits.around(true.input_origin).axis_crossings())
        limit = np.where(np.isfinite(sides), sides, 0.0).max(0)
        effect = np.abs(plant.B[:, :n] / state[:, None]).max((0, 1))
        useful = 100 / np.where(effect > 0, effect, 1.0)  # a larger input throws a state far out in one step
        return np.r_[state, np.where(limit > 0, np.minimum(limit, useful), useful / 100)].reshape(n + m)

    @cached_property
    def steps(self) -> Matrix:
        """[A B E] of each true model."""
        plant, n = self.true.plant, self.true.states
        return np.concatenate([plant.A[:, :n, :n], plant.B[:, :n], plant.E[:, :n]], axis=2)

    @cached_property
    def step(self) -> Matrix:
        """[A B] of the nominal system: the middle of the models."""
        return nearest((self.steps.max(0) + self.steps.min(0))[:, : len(self.size)] / 2, self.dtype)

    @cached_property
    def C(self) -> Matrix:
        return read_readings(self.tables, self.true.states).C.astype(float)

    @cached_property
    def origin(self) -> Vector:
        """The nominal operating point. Where the true one is no set point, the tighter limits may leave it out."""
        true, n, set_point = self.true, self.true.states, self.true.set_point
        resting = np.r_[true.state_origin, true.input_origin]
        if true.keeps_input or ((set_point.lower <= 0) & (set_point.upper >= 0)).all():
            return resting
        shift = set_point.steady @ set_point.middle
        unsteady = (self.step - np.eye(*self.step.shape)) * self.size / self.size[:n, None]
        return resting + shift - self.size * np.linalg.lstsq(unsteady, unsteady @ (shift / self.size), rcond=RANK)[0]

    @cached_property
    def starts(self) -> Matrix:
        """Two rows between which the true starts lie, as deviations from the nominal system's operating point."""
        return start_box(self.tables, exact(self.true.state_origin)).astype(float) - self.origin[: self.true.states]

    @cached_property
    def hidden(self) -> list[int]:
        """The states that the first readings do not give, and of which the starts are all that is known."""
        if self._starts_beat_readings:
            return list(range(self.true.states))
        seen = _row_space(self.C * self.size[: self.true.states])
        return np.flatnonzero(np.abs(np.diag(seen.T @ seen) - 1) > RANK).tolist()

    @cached_property
    def _starts_beat_readings(self) -> bool:
        """Whether the starts fix the readings to within their noise, and the model would amplify that noise.

        With dead time in its denominators, a transfer function has such a model.
        """
        n = self.true.states
        noise = read_readings(self.tables, n).noise.astype(float)
        if "start" not in self.tables or not (np.abs(self.C) @ np.ptp(self.starts, axis=0) < noise).all():
            return False
        A = self.step[:, :n] / max(spectral_radius(self.step[:, :n]), 1.0)
        echoes = np.abs([self.C @ np.linalg.matrix_power(A, k) @ np.linalg.pinv(self.C) for k in range(n)])
        return bool((echoes @ noise > _AMPLIFIED * noise).any())

    @cached_property
    def first(self) -> Matrix:
        """From (readings, 1) to the first estimate: the state nearest to the middle of the starts that gives them."""
        middle, size = self.starts.mean(0), self.size[: self.true.states]
        if self._starts_beat_readings:
            return np.column_stack([np.zeros(self.C.T.shape), nearest(middle, self.dtype)])
        spread = np.maximum(np.ptp(self.starts, axis=0) / 2, _NO_SPREAD * size)
        length = np.linalg.norm(self.C * spread, axis=1)
        gain = spread[:, None] * np.linalg.pinv(self.C * spread / length[:, None], rcond=RANK) / length
        gain = nearest(np.where(np.abs(gain) * length > RANK * spread[:, None], gain, 0.0), self.dtype)
        rest = middle - gain @ self.C @ middle
        return np.column_stack([gain, nearest(np.where(np.isin(range(len(rest)), self.hidden), rest, 0.0), self.dtype)])

    @cached_property
    def directions(self) -> Matrix:
        n = self.true.states
        if not self.turned:
            return np.eye(n)
        loads = np.maximum(self.true.plant.disturbance_upper, -self.true.plant.disturbance_lower)
        apart = (self.steps - self.steps.mean(0)) * np.r_[self.size, loads] / self.size[:n, None]
        apart = np.hstack(list(apart))
        return nearest(self.size[:n, None] * np.linalg.eigh(apart @ apart.T)[1], "float32")

    @property
    def entries(self) -> Table:
        """Of the certificate's observer, with only the model and the operating point of the nominal problem."""
        n, timed = self.true.states, {"sampling_time": self.true.sampling_time} if self.true.sampling_time else {}
        nominal = {
            "system": {"A": [self.step[:, :n].tolist()], "B": [self.step[:, n:].tolist()], **timed},
            "state": {"operating_point": self.origin[:n].tolist()},
            "input": {"operating_point": self.origin[n:].tolist()},
        }
        return {
            "dtype": self.dtype,
            "nominal": nominal,
            "directions": self.directions.tolist(),
            "first": self.first.tolist(),
            "assumed": self.hidden,
            **({"derivatives": self.steep.tables["system"]["embedding"]} if self.steep else {}),
        }

    @cached_property
    def exact(self) -> Setting:
        return read_setting(self.tables, self.true.exact, self.entries, self.steep.exact if self.steep else None)

    @cached_property
    def setting(self) -> Setting:
        return self.exact.in_floats()

    @cached_property
    def coast(self) -> np.ndarray:
        """Maps from (the nominal system's first state, 1) to its state at each step of the delay, and after it."""
        rest = -self.exact.shift[self.true.states :]
        return coasting(exact(self.step), rest, self.sensing.delay, self.dtype).astype(float)

    def require_observable(self) -> None:
        """What the readings never show must die out by itself."""
        n, size = self.true.states, self.size[: self.true.states]
        moving = self.step[:, :n] * size / size[:, None] - np.eye(n)
        seen = _row_space(self.C * size)
        for _ in range(n):
            seen = _row_space(np.vstack([seen, seen @ moving]), np.abs(moving).max() * 1e-7)
        unseen = np.linalg.svd(seen)[2][len(seen) :].T
        modes, shapes = np.linalg.eig(unseen.T @ moving @ unseen + np.eye(n - len(seen)))
        lasting = np.abs(unseen @ shapes[:, np.abs(modes) > 1 - _DEAD])
        if lasting.size:
            names = [self.true.state_labels.name(k) for k in np.flatnonzero(lasting.max(1) > 1e-6).tolist()]
            raise Unsuited(
                f"sensor.C: the plant cannot be observed: a motion of {', '.join(names)} shows in no reading, and does "
                "not die out by itself; add a sensor that sees it"
            )


def _row_space(rows: Matrix, negligible: float = 0.0) -> Matrix:
    """An orthonormal basis. Rows shorter than `negligible` do not count."""
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    kept = length[:, 0] > negligible
    _, values, basis = np.linalg.svd(rows[kept] / length[kept], full_matrices=False)
    return basis[values > 100 * RANK * values[0]]
