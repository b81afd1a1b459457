"""A step of the plant as the user wrote it: absolute, batched, for NumPy and JAX."""

import sys
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import integrator, values
from polyjax._problem.equations import given_box
from polyjax._problem.formulas import value_of
from polyjax._problem.spec import Spec
from polyjax._trusted.plant.equations.syntax import nodes_of, parse
from polyjax._types import AnyArray, Matrix, Namespace, Vector

FEW_COLUMNS = 6
_PROBES = 64  # states at which the parts of a sample are counted
_REFINED = 16  # times the most parts that a probe needed: NumPy takes no more
_SWITCHING_PARTS = 4  # across a jump of the equations no count is accurate, and the error is that of one part
_ASTRAY = 4.0  # times its size: a state this far out is not worth more parts
_TAYLOR_TERMS = 14  # exact to rounding for a matrix of norm 1/2


class Instance(NamedTuple):
    """One plant among those that the uncertainty allows, or one for each run.

    A linear plant takes its deviations (x, u, d) to `matrix @ (x, u, d)`; with latency, the last u comes after d.
    """

    constants: AnyArray
    matrix: AnyArray | None
    latency: AnyArray | None


class Parts(NamedTuple):
    """Into how many a sample is cut. JAX takes those of the hardest state within the limits; NumPy adapts."""

    typical: int
    hardest: int
    most: int


class Dynamics:
    """`names` are those of the constants or parameters that are uncertain or measured, in the file's order.

    `ranges` has their lower and upper ends, `rates` how fast each may change, and `measured` the places of those that
    the law is given. The constants that are `freed` count among them, though they are fixed.
    """

    def __init__(self, spec: Spec, freed: Collection[str] = ()) -> None:
        self.spec = spec
        self.system = system = spec.system
        self.models = len(system.A)
        self.origin = spec.state.origin
        self.latency = system.latency
        self.functions: dict[str, Any] = {}  # that replace those of the equations
        self.tap_inputs, self.tap_delays = np.array(spec.taps).T
        varying: list[Any] = list(system.parameters)
        if system.equations:
            varying = [one for one in system.constants if one.measured or not one.is_fixed or one.name in freed]
            tables = system.equations.get("tables", {})
            self._fixed = {**tables, **{one.name: one.lower for one in system.constants}}
            names = [*spec.state.labels.names, *spec.input.labels.names, *(one.name for one in system.constants)]
            self._trees = [parse(text, names, k, tables) for k, text in enumerate(system.equations["equations"])]
        self.names = [one.name or f"parameter {k + 1}" for k, one in enumerate(varying)]
        self.ranges = np.reshape([(one.lower, one.upper) for one in varying], (-1, 2)).T
        self.rates = np.array([np.inf if one.rate is None else one.rate for one in varying])
        self.measured = np.flatnonzero([one.measured for one in varying])

    def with_common_signs(self) -> "Dynamics":
        """For a batch of nearby points, whose differences give slopes. A `sign` is the same for all, as a load is."""
        other = copy(self)
        if self.system.equations:
            other.parts = self.parts
            other.functions = {"sign()": lambda v: np.sign(np.mean(v))}
        return other

    def instance(
        self, xp: Namespace, constants: AnyArray = None, weights: AnyArray = None, latency: AnyArray = None
    ) -> Instance:
        """`weights` mix the vertex models. By default all is in the middle, and the latency is the longest."""
        system = self.system
        constants = xp.asarray(self.ranges.mean(0) if constants is None else constants)
        latency = xp.asarray(self.latency if latency is None else latency) if self.latency else None
        if system.equations:
            return Instance(constants, None, latency)
        models = np.concatenate([system.A, system.B, system.E], axis=2)
        joint = xp.asarray(models.mean(0)) if weights is None else xp.tensordot(xp.asarray(weights), models, 1)
        if system.parameters:
            effects = np.pad([one.effect for one in system.parameters], ((0, 0), (0, 0), (0, system.E.shape[2])))
            joint = joint + xp.tensordot(constants, effects, 1)
        return Instance(constants, self._sampled(xp, joint, latency), latency)

    def following(
        self, xp: Namespace, x: AnyArray, u: AnyArray, load: AnyArray, instance: Instance, before: AnyArray = None
    ) -> AnyArray:
        """The state a sample later. `u` has an entry for each tap, and `before` acts until the latency is over."""
        before = u if before is None else before
        if instance.matrix is not None:
            origin = xp.asarray(self.origin, x.dtype)
            resting = xp.asarray(self.spec.input.origin[self.tap_inputs], x.dtype)
            parts = [x - origin, u - resting, load, *([before - resting] if self.latency else [])]
            return origin + times(xp, instance.matrix, xp.concatenate(parts, axis=-1))
        period = self.system.sampling_time
        if self.system.discretization is None:
            return self._field(xp, u, load, instance.constants)(x)
        if instance.latency is None:
            return self._after(xp, x, u, load, instance.constants, period)
        latency = xp.asarray(instance.latency, x.dtype)[..., None]
        x = self._after(xp, x, before, load, instance.constants, latency)
        return self._after(xp, x, u, load, instance.constants, period - latency)

    def step(self, x: Any, u: Any, constants: Any = None, disturbance: Any = None, model: Any = None) -> AnyArray:
        """`Problem.step`, which checks what it is given."""
        if not isinstance(constants := {} if constants is None else constants, Mapping):
            raise InputError(f"constants: expected a table of names and values, got {constants!r:.60}")
        if freed := constants.keys() & {one.name for one in self.system.constants} - set(self.names):
            return Dynamics(self.spec, freed).step(x, u, constants, disturbance, model)
        xp = _namespace([x, u, disturbance, model, *constants.values()])
        loads = self.system.E.shape[2]
        x = _vectors(xp, "x", x, len(self.origin))
        u = _vectors(xp, "u", u, len(self.spec.input.origin))
        load = _vectors(xp, "disturbance", np.zeros(loads) if disturbance is None else disturbance, loads)
        weights = None if model is None else self._weights(xp, model)
        instance = self.instance(xp, self._constants(xp, constants), weights, 0.0)
        parts = x, u[..., self.tap_inputs], load
        shapes = [part.shape[:-1] for part in (*parts, instance.constants, weights) if part is not None]
        try:
            batch = np.broadcast_shapes(*shapes)
        except ValueError:
            raise InputError(f"the arguments have batches of different shapes: {shapes}") from None
        dtype = xp.result_type(x, 1.0)
        x, u, load = (xp.broadcast_to(part.astype(dtype), (*batch, part.shape[-1])) for part in parts)
        return self.following(xp, x, u, load, instance._replace(latency=None))

    @cached_property
    def extent(self) -> Matrix:
        """The lower and upper ends of (x, u). An open side is as far out as the starts, the set points or 1."""
        spec = self.spec
        origin = np.r_[self.origin, spec.input.origin]
        sides = np.hstack([signal.limits.around(signal.origin).axis_crossings() for signal in (spec.state, spec.input)])
        norms = np.repeat(
            [spec.state.norm or np.inf, spec.input.norm or np.inf], [len(self.origin), self.system.inputs]
        )
        sides = np.clip(sides, -norms - origin, norms - origin)
        if self.system.equations:
            box = given_box(self.system.equations, [*spec.state.labels.names, *spec.input.labels.names])
            sides = np.clip(sides, *(box - origin))
        reach = np.where(np.isfinite(sides), np.abs(sides), 0).max(0)
        if spec.start is not None:
            starts = np.abs(np.array(spec.start) - self.origin).max(0)
            reach = np.maximum(reach, np.pad(starts, (0, len(spec.input.origin))))
        reach = np.where(reach > 0, reach, 1.0)
        return origin + np.where(np.isfinite(sides), sides, [-reach, reach])

    @cached_property
    def size(self) -> Vector:
        """Of each state."""
        return np.ptp(self.extent, axis=0)[: len(self.origin)]

    @cached_property
    def parts(self) -> Parts:
        typical, hardest = self._counted_parts().tolist()
        if any(node.kind == "sign" for tree in self._trees for node in nodes_of(tree)):
            return Parts(*[max(hardest, _SWITCHING_PARTS)] * 3)
        return Parts(typical, hardest, min(_REFINED * hardest, integrator.MOST_PARTS))

    def _counted_parts(self) -> Vector:
        system, n = self.system, len(self.origin)
        box = np.hstack([self.extent, [system.disturbance_lower, system.disturbance_upper], self.ranges])
        points = np.random.default_rng(0).uniform(box[0], box[1], (_PROBES, box.shape[1]))
        x, u, load, constants = np.split(points, np.cumsum([n, self.extent.shape[1] - n, system.E.shape[2]]), axis=1)
        with np.errstate(all="ignore"):
            defined = np.isfinite(self._field(np, u, load, constants)(x)).all(1)
            if not defined.any():
                return np.full(2, _SWITCHING_PARTS)
            field = self._field(np, u[defined], load[defined], constants[defined])
            needed = integrator.parts_needed(field, x[defined], system.sampling_time or 1.0, self.extent[:, :n])
        return np.array([np.sort(needed)[len(needed) // 4], needed.max()])

    def _after(
        self, xp: Namespace, x: AnyArray, u: AnyArray, load: AnyArray, constants: AnyArray, span: AnyArray
    ) -> AnyArray:
        field = self._field(xp, u, load, constants)
        if self.system.discretization == "euler":
            return x + span * field(x)
        if xp is not np:
            return integrator.flow(xp, field, x, span, self.parts.hardest)
        near = (np.abs(x - self.origin) <= _ASTRAY * self.size).all(-1, keepdims=True)
        tolerance = np.where(near, max(integrator.TOLERANCE, np.finfo(x.dtype).eps) * self.size, np.inf)
        with np.errstate(all="ignore"):
            return integrator.refined_flow(field, x, span, tolerance, range(self.parts.typical, self.parts.most))

    def sides(self, xp: Namespace, x: Iterable[Any], u: Iterable[Any], constants: Iterable[Any]) -> list[AnyArray]:
        """The right sides of the equations without the loads, from an array for each state, input and constant."""
        labels = *self.spec.state.labels.names, *self.spec.input.labels.names, *self.names
        names = self._fixed | self.functions | dict(zip(labels, [*x, *u, *constants]))
        return [value_of(xp, tree, names) for tree in self._trees]

    def _field(self, xp: Namespace, u: AnyArray, load: AnyArray, constants: AnyArray) -> integrator.Field:
        """The right side of the equations, as a function of the state."""

        def entries(v: AnyArray) -> list[AnyArray]:
            return [v[..., k] for k in range(v.shape[-1])]

        held = entries(u), entries(xp.asarray(constants, u.dtype))
        pushes = entries(times(xp, self.system.E[0], load))

        def field(x: AnyArray) -> AnyArray:
            return xp.stack([side + push for side, push in zip(self.sides(xp, entries(x), *held), pushes)], axis=-1)

        return field

    def _sampled(self, xp: Namespace, joint: AnyArray, latency: AnyArray) -> AnyArray:
        n, period = len(self.origin), self.system.sampling_time
        if self.system.discretization is None:
            return joint
        whole = self._held(xp, joint, period)
        if latency is None:
            return whole
        inputs = slice(n, n + len(self.tap_inputs))
        late = self._held(xp, joint, period - latency[..., None, None])[..., inputs]
        whole = xp.broadcast_to(whole, (*late.shape[:-1], whole.shape[-1]))
        return xp.concatenate([whole[..., :n], late, whole[..., inputs.stop :], whole[..., inputs] - late], axis=-1)

    def _held(self, xp: Namespace, joint: AnyArray, span: AnyArray) -> AnyArray:
        """[A B E] for this span of time, by scaling and squaring. It works on `exp − I`, which keeps small entries."""
        n, width = joint.shape[-2:]
        if self.system.discretization == "euler":
            return np.eye(n, width) + span * joint
        scaled = joint * span / 2**self._squarings
        change = scaled
        for k in range(_TAYLOR_TERMS, 1, -1):
            change = scaled + scaled[..., :n] @ change / k
        for _ in range(self._squarings):
            change = 2 * change + change[..., :n] @ change
        return np.eye(n, width) + change

    @cached_property
    def _squarings(self) -> int:
        system, n = self.system, len(self.origin)
        largest = np.abs(system.A).max(0)
        for one in system.parameters:
            largest = largest + np.abs(one.effect[:, :n]) * max(-one.lower, one.upper)
        return 2 + int(np.log2(max(largest.sum(1).max() * (system.sampling_time or 1.0), 1.0)))

    def _constants(self, xp: Namespace, given: Mapping[str, Any]) -> AnyArray:
        for name in given:
            if name not in self.names:
                known = [one.name for one in self.system.constants] or self.names
                hint = values.suggestion(name, known) if known else "the problem has none"
                raise InputError(f"constants: '{name}' is no constant or parameter; {hint}")
        columns = [1.0 * xp.asarray(given.get(name, middle)) for name, middle in zip(self.names, self.ranges.mean(0))]
        return xp.stack(xp.broadcast_arrays(*columns), axis=-1) if columns else None

    def _weights(self, xp: Namespace, model: Any) -> AnyArray:
        if xp.ndim(model := xp.asarray(model)):
            return _vectors(xp, "model", model, self.models)
        if model.dtype.kind not in "iu" or (xp is np and not 0 <= model < self.models):
            raise InputError(f"model: expected an index below {self.models}, or a weight for each vertex model")
        return (xp.arange(self.models) == model) * 1.0


def times(xp: Namespace, matrix: AnyArray, v: AnyArray) -> AnyArray:
    """`matrix @ v` on the last axes. Under JAX, few columns are written out, so that XLA fuses the product."""
    matrix = xp.asarray(matrix, v.dtype)
    if xp is not np and 0 < v.shape[-1] <= FEW_COLUMNS:
        first, *rest = (matrix[..., k] * v[..., k, None] for k in range(v.shape[-1]))
        return sum(rest, first)
    return v @ matrix.T if matrix.ndim == 2 else (matrix @ v[..., None])[..., 0]


def _namespace(arguments: list[Any]) -> Namespace:
    """JAX's, if any argument holds one of its arrays."""
    jax = sys.modules.get("jax")
    if jax and any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arguments)):
        return jax.numpy
    return np


def _vectors(xp: Namespace, key: str, given: Any, size: int) -> AnyArray:
    try:
        array = xp.atleast_1d(xp.asarray(given) * 1.0)
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected numbers, got {given!r:.60}") from None
    if array.shape[-1] != size:
        raise InputError(f"{key}: expected an array of shape (..., {size}), got {array.shape}")
    return array
