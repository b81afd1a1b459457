"""The training set: for each state, the linear functions of the input that should stay below zero.

Both certificate kinds, and the input limits under "prove", are "keep the largest row small", so one
optimiser serves all of them. Everything is in scaled units.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from polyjax._certify.objective import dual_vertices
from polyjax._controllers.reference import Reference
from polyjax._deadline import NEVER, Deadline
from polyjax._geometry.polytope import batches, distinct, on_boundary
from polyjax._model.model import Model
from polyjax._model.network import Limiter
from polyjax._problem.options import CertificateOptions
from polyjax._sets.steering import steer
from polyjax._tolerances import AT_LIMIT
from polyjax._types import AnyArray, Inputs, Matrix, Namespace, States

if TYPE_CHECKING:
    from polyjax._train.layer import Labeller

_PROBES = (0.01, 0.05, 0.25, 1.0)
_LIMIT_MARGIN, _LIMIT_WEIGHT = 0.002, 4.0
_ABSENT = -1e3  # the offset of a row that only fills its place


class Samples(NamedTuple):
    """The excess of row k is `slope[:, k] @ u + offset[:, k]`.

    A clipped input has no gradient, so where the target is not itself at a limit, the share `leak` of
    what the limiter removed is given back. `closeness` weighs the distance to the target.
    """

    x: Float[AnyArray, "N n"]
    slope: Float[AnyArray, "N rows m"]
    offset: Float[AnyArray, "N rows"]
    target: Float[AnyArray, "N m"]
    leak: Float[AnyArray, "N m"]
    closeness: Float[AnyArray, " N"]

    def take(self, chosen: AnyArray) -> "Samples":
        return Samples(*(column[chosen] for column in self))

    def joined(self, other: "Samples") -> "Samples":
        return Samples(*map(np.concatenate, zip(self, other)))

    def inputs(self, xp: Namespace, limiter: Limiter, v: AnyArray) -> AnyArray:
        u = limiter(xp, v)
        return u + self.leak * (v - u)

    def excess(self, u: AnyArray) -> AnyArray:
        return sum(self.slope[..., k] * u[:, k, None] for k in range(u.shape[1])) + self.offset


class Slopes(NamedTuple):
    """The layer's Jacobians at some states, and weights that keep its steep wedges from dominating."""

    x: Float[AnyArray, "N n"]
    jacobian: Float[AnyArray, "N m n"]
    weight: Float[AnyArray, " N"]


class Teacher:
    """Labels states. `radius` is None for kind error, and the closed loop's radius otherwise."""

    def __init__(
        self,
        model: Model,
        options: CertificateOptions,
        reference: Reference,
        radius: float | None,
        deadline: Deadline = NEVER,
    ) -> None:
        # With a fitted set, or many states, the few regions of a plain Φ stand in for the many of the sectors.
        frame = reference.frame
        self.plain = reference.plain if radius is None and (frame.gain is not None or not frame.few_states) else None
        if reference.options.kind != "selection" or (radius is None and self.plain is None):
            reference.regions(deadline)
        self.enforce, self.reference, self.frame, self.radius = model.enforce, reference, reference.frame, radius
        self.limiter = Limiter.of(model).scaled(self.frame.input_unit)
        rows = dual_vertices(self.frame.plant.inputs, options.norm) * self.frame.input_unit
        self.error_rows = rows / np.abs(rows).max()
        # A rate's excess is 1 at the target and 0 one band below it. A slow target needs a narrow band.
        target = min(self.frame.contraction, options.rate)
        self._band = min(0.1 * target, 2 * (1 - target))
        self._floor = target - self._band

    @cached_property
    def layer(self) -> "Labeller":
        from polyjax._train.layer import Labeller

        return Labeller(self.reference)

    def targets(self, x: States) -> Inputs:
        """Φ only nudges a closed loop's training, which is not worth loading JAX and compiling the layer."""
        options = self.reference.options
        if self.radius is None or options.kind != "selection" or options.backend != "jax":
            return self.layer.targets(x)
        selection = self.reference.selection
        return np.concatenate(
            [selection.solve(np, x[part])[0] for part in batches(len(x), 4 * len(selection.constant))]
        )

    @property
    def gain(self) -> Matrix | None:
        """A gain that meets the goal, or nearly, once the limiter follows it."""
        if self.radius is not None:
            return self.frame.gain if self.frame.method == "fit" else None
        return None if self.plain is None else self.reference.selection.whitened(np).K

    def as_excess(self, value: float) -> float:
        """An error or a rate in the units of the samples' rows."""
        return value / self.frame.input_unit.max() if self.radius is None else (value - self._floor) / self._band

    def initial_states(self, count: int, rng: np.random.Generator) -> States:
        """Random states at all levels, and vertices, which is where the extremes lie."""
        frame = self.frame
        x = on_boundary(frame.F, frame.shape, count, rng)
        if self.radius is None:
            corners = self.reference.regions().cells.x if self.plain is None else x[:0]
            levels = np.where(rng.random(count) < 0.3, 1.0, np.sqrt(rng.random(count)))
        else:
            corners = frame.vertices if frame.few_states else x[:0]
            inner = max(self.radius, 0.01)
            corners = np.vstack([corners, inner * corners])
            levels = rng.choice([1.0, inner, 0.0], count, p=[0.5, 0.3, 0.2])
            levels = np.where(levels > 0, levels, rng.uniform(inner, 1, count))
        corners = corners[distinct(corners)]
        return np.vstack([x * levels[:, None], rng.permutation(corners[corners.any(1)])[:count]])

    def label(self, x: States, current: Inputs | None = None) -> Samples:
        """`current` is the law's input so far; the successor rows that bind near it are kept."""
        limits, target = self.frame.plant.input, self.targets(x)
        level = np.maximum(self.frame.gauge(x), max(self.radius or 0.0, 1e-9))
        if self.radius is None:
            slope = np.broadcast_to(self.error_rows, (len(x), *self.error_rows.shape))
            offset, scale = -target @ self.error_rows.T, np.ones(len(x))
            at_limit = target @ limits.rows.T >= limits.bounds - AT_LIMIT
            leak = 1.0 * ~(at_limit @ (limits.rows != 0))
        else:
            best = steer(self.frame.plant, self.frame.F, x).inputs
            slope, offset = self._successor_rows(x, level, best, best if current is None else current)
            scale, leak = 1 / level, np.zeros_like(target)
        if self.enforce == "prove" and len(limits):
            # An input just inside its limit counts as much as the reference controller's own excess.
            weight, par = _LIMIT_WEIGHT, float(self.radius is not None)
            slope = np.hstack([slope, np.broadcast_to(weight * limits.rows, (len(x), *limits.rows.shape))])
            bounds = par - weight * limits.bounds * (1 - _LIMIT_MARGIN)
            offset = np.hstack([offset, np.broadcast_to(bounds, (len(x), len(limits)))])
        return Samples(x, slope, offset, target, leak, scale**2)

    def slopes(self, x: States) -> Slopes:
        """Only states whose target is inside the limits count: elsewhere the limiter does the work."""
        jacobian, limits = self.layer.jacobians(x), self.frame.plant.input
        free = (self.targets(x) @ limits.rows.T < limits.bounds - AT_LIMIT).all(1)
        return Slopes(x, jacobian, free / (1 + (jacobian**2).sum((1, 2))))

    def no_slopes(self) -> Slopes:
        n, m = self.frame.plant.B.shape[1:]
        return Slopes(np.zeros((1, n)), np.zeros((1, m, n)), np.zeros(1))

    def _successor_rows(
        self, x: States, level: np.ndarray, best: Inputs, current: Inputs
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the hundreds of rows, the few that are largest for inputs around the best and the current one."""
        (FA, FB, push), m = self.frame.rows, best.shape[1]
        ways = np.vstack([np.eye(m), -np.eye(m)])
        probes = [best + level[:, None] * size * way for size in _PROBES for way in ways]
        probes += [best, current, *(current + level[:, None] * _PROBES[0] * way for way in ways)]
        rows = np.sort(np.column_stack([self.frame.next_level(x, probe)[1] for probe in probes]), axis=1)
        repeated = np.pad(rows[:, 1:] == rows[:, :-1], ((0, 0), (1, 0)))
        ratio = (np.einsum("bkn,bn->bk", FA[rows], x) + push[rows]) / level[:, None]
        slope = FB[rows] / (level[:, None, None] * self._band) * ~repeated[..., None]
        return slope, np.where(repeated, _ABSENT, (ratio - self._floor) / self._band)
