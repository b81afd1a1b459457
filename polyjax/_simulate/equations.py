"""A plant's own equations as a step of the closed loop, in deviations, for NumPy and JAX."""

from functools import cached_property
from itertools import product

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._certify.claims.closed_loop import BETWEEN
from polyjax._geometry.spectrum import spectral_radius
from polyjax._model.model import Model
from polyjax._problem.formulas import value_of
from polyjax._trusted.plant.equations.embedding import Equations
from polyjax._types import AnyArray, Inputs, Matrix, Namespace, States

_MOVE = 0.1  # of the fastest mode in one step of Runge and Kutta's method, whose error is then about 1e-7
_MOST_PARTS = 400
_MOST_CORNERS = 32
_CLEARLY = 1 + 1e-5  # well beyond that error
_BETWEEN = (
    "the law holds on the linear models, but the bound on how far the equations are from them is too wide; a shorter "
    "system.sampling_time or a smaller [system.box] tightens it"
)


class TruePlant:
    """`ranges` has the lower and the upper ends of the uncertain constants, and then of the disturbance."""

    def __init__(self, model: Model) -> None:
        self.model, self._system, self._equations = model, model.tables["system"], Equations(model.tables)
        given = model.tables.get("disturbance", {"E": [np.zeros((model.states, 0))], "lower": [], "upper": []})
        self._E, self.constants = np.array(given["E"][0]), len(self._equations.ranges)
        self.ranges = np.hstack([np.reshape(self._equations.ranges, (-1, 2)).T, [given["lower"], given["upper"]]])
        self._parts = self._parts_of_a_sample()

    @staticmethod
    def of(model: Model) -> "TruePlant | None":
        return TruePlant(model) if model.has_equations else None

    @property
    def nominal(self) -> np.ndarray:
        """The constants in the middle of their ranges, and no disturbance."""
        return self.ranges.mean(0) * (np.arange(self.ranges.shape[1]) < self.constants)

    @cached_property
    def corners(self) -> Matrix:
        """Of the constants: all, or some that are seeded."""
        every = np.array(list(product(*self.ranges.T[: self.constants])))
        return np.random.default_rng(0).permutation(every)[:_MOST_CORNERS]

    def following(self, xp: Namespace, y: AnyArray, w: AnyArray, unknown: AnyArray, samples: int = 1) -> AnyArray:
        """The law's next argument, where `unknown` is within `ranges`. All have the same leading axes."""
        model, n = self.model, self.model.states
        x, u = y[..., :n], model.applied(y, w * samples if model.memory == "change" else w)
        for _ in range(samples):
            x = self.step(xp, x, u, unknown)
        return xp.concatenate([x, u[..., : model.plant.states - n], y[..., model.plant.states :]], axis=-1)

    def calm(self, y: States, w: Inputs, samples: int) -> States:
        return self.following(np, y, w, np.tile(self.nominal, (len(y), 1)), samples)

    def worst(self, xp: Namespace, y: AnyArray, w: AnyArray, d: AnyArray, F: Matrix, samples: int = 1) -> AnyArray:
        """For the corner of the constants that raises `F y` most. What the linear models add to d is ignored."""
        corners = xp.asarray(self.corners, y.dtype)
        shape = (*y.shape[:-1], len(corners))
        y, w, d = (xp.broadcast_to(v[..., None, :], (*shape, v.shape[-1])) for v in (y, w, d[..., : self._E.shape[1]]))
        unknown = xp.concatenate([xp.broadcast_to(corners, (*shape, self.constants)), d], axis=-1)
        following = self.following(xp, y, w, unknown, samples)
        chosen = (following @ xp.asarray(F.T, y.dtype)).max(-1).argmax(-1)
        return xp.take_along_axis(following, chosen[..., None, None], -2)[..., 0, :]

    def step(self, xp: Namespace, x: AnyArray, u: AnyArray, unknown: AnyArray) -> AnyArray:
        if "time" not in self._system:
            return self._f(xp, x, u, unknown) - xp.asarray(self.model.state_origin, x.dtype)
        if self._system["discretization"] == "euler":
            return x + self._system["sampling_time"] * self._f(xp, x, u, unknown)
        h = self._system["sampling_time"] / self._parts

        def part(_: object, x: AnyArray) -> AnyArray:
            slopes = [self._f(xp, x, u, unknown)]
            for share in (0.5, 0.5, 1.0):
                slopes.append(self._f(xp, x + share * h * slopes[-1], u, unknown))
            return x + h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])

        if xp is not np:
            import jax

            return jax.lax.fori_loop(0, self._parts, part, x)
        for k in range(self._parts):
            x = part(k, x)
        return x

    def _f(self, xp: Namespace, x: AnyArray, u: AnyArray, unknown: AnyArray) -> AnyArray:
        model, equations = self.model, self._equations
        parts = x + xp.asarray(model.state_origin, x.dtype), u + xp.asarray(model.input_origin, x.dtype)
        columns = xp.moveaxis(xp.concatenate([*parts, unknown[..., : self.constants]], axis=-1), -1, 0)
        names = self._system.get("constants", {}) | dict(zip(equations.names, columns))
        with np.errstate(all="ignore"):
            rows = [value_of(xp, tree, names) + xp.zeros_like(columns[0]) for tree in equations.trees]
        return xp.stack(rows, axis=-1) + unknown[..., self.constants :] @ xp.asarray(self._E.T, x.dtype)

    def _parts_of_a_sample(self) -> int:
        """From the largest slopes on the box."""
        embedding, n = self._system["embedding"], self.model.states
        largest, count = np.maximum(np.abs(embedding["lower"]), np.abs(embedding["upper"])), len(embedding["weights"])
        along = np.abs(embedding["directions"]).reshape(count, len(largest) - count - n)
        slopes = (largest[count:-n] + largest[:count] @ along).reshape(n, -1)[:, :n]
        fastest = spectral_radius(slopes) * self._system.get("sampling_time", 1.0)
        return int(np.clip(np.ceil(fastest / _MOVE), 2, _MOST_PARTS))


def replay_failure(record: Record, model: Model) -> None:
    """A law has failed only if the equations show it. Their linear models also take steps that the plant cannot."""
    if model.has_equations and record.reason:
        record.reason = record.reason.replace(BETWEEN, _BETWEEN)
    if model.has_equations and record.status == "failed" and record.kind == "error" and record.error:
        record.reason = f"for the linear models that enclose the equations, {record.reason}"
    if record.status != "failed" or record.kind == "error" or not (found := record.closed_loop):
        return
    if not (plant := TruePlant.of(model)) or (record.input_use and (record.input_use.lower or 0) > 1):
        return
    F, y = np.array(record.set.F), np.array(found.witness) - model.origin
    w = np.array(found.input) - model.input_origin
    w = w - y[model.states :] if model.memory == "change" else w
    reached = (F @ plant.worst(np, y, w, np.array(found.disturbance or []), F)).max()
    rate = 1.0 if record.kind == "funnel" else record.problem["certificate"]["rate"]
    record.reason = f"for the linear models that enclose the equations, {record.reason}; "
    if reached > _CLEARLY * rate * max((F @ y).max(), found.radius):
        record.reason += f"the equations themselves break the claim at {model.labels.point(found.witness)}"
    else:
        record.status = "unknown"
        record.reason += "the equations themselves may keep the claim, which a smaller set could show"
