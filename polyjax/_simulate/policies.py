"""The controllers that a study compares with the shipped law."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from polyjax._certificate.codec import problem_of
from polyjax._controllers.defaults import with_weights
from polyjax._controllers.layer import Layer
from polyjax._controllers.reference import Reference
from polyjax._deadline import NEVER
from polyjax._loop.plant import TruePlant
from polyjax._model.network import Limiter
from polyjax._mpc.receding import Mpc
from polyjax._problem.dynamics import times
from polyjax._problem.options import Options
from polyjax._progress import advance
from polyjax._sets.frame import Frame
from polyjax._sets.gains.on_set import best_gain
from polyjax._simulate.on_set import SetLoop
from polyjax._simulate.subject import Subject
from polyjax._simulate.weights import StageCost
from polyjax._tolerances import SET_SLACK
from polyjax._types import AnyArray, Inputs, Matrix, States

CONTROLLERS = ("network", "reference", "linear", "mpc")


@dataclass(frozen=True, eq=False)
class OnSet:
    """A function from the argument y to the model's input w, as a law under JAX. Its memory is the previous input."""

    loop: SetLoop
    function: Callable[[AnyArray], AnyArray]

    def start(self, x: AnyArray, u: AnyArray) -> AnyArray:
        return u

    def update(self, previous: AnyArray, x: AnyArray, r: None) -> tuple[AnyArray, AnyArray]:
        model = self.loop.model
        w = self.function(self.loop.argument(jnp, x, previous, x[..., :0])).astype(x.dtype)
        u = w + model.signals.zero_input(previous, model.input_origin.astype(x.dtype))
        return u, u


class MpcLaw:
    """MPC on the mean plant, as a law in NumPy. It counts the steps at which it had no plan.

    As the yardstick for an observer, it is told the true state and the loads by its own `plant`, and predicts across
    any delay.
    """

    def __init__(self, subject: Subject, cost: StageCost) -> None:
        assert subject.model
        model, spec = subject.model.true, subject.spec
        self._model = model
        self._mpc = Mpc(model, cost.on_model(model))
        self.infeasible = 0
        self.plant = subject.plant
        if spec.sensing:
            told = replace(spec.sensing, sensor=None, measured=(True,) * self.plant.loads.shape[1])
            self.plant = TruePlant(replace(spec, sensing=told, noise=None))
        self._E = model.plant.E.mean(0)[:, : len(self.plant.measured_loads)]

    def start(self, x: States, u: Inputs) -> np.ndarray:
        """The inputs under way and the last one, as deviations, the oldest first."""
        return np.stack([u - self._model.input_origin] * self.plant.history, axis=1).astype(float)

    def update(self, line: np.ndarray, given: States, r: Matrix | None) -> tuple[Inputs, np.ndarray]:
        advance()
        model, nominal, n = self._model, self._mpc.nominal, self._model.states
        x, load = np.split(given.astype(float), [n], axis=1)
        x = x - model.state_origin
        for k in range(1, self.plant.history):
            x = x @ nominal.A[:n, :n].T + line[:, k] @ nominal.B[:n].T + load @ self._E[:n].T
        z = np.hstack([x, line[:, -1]])[:, : model.plant.states]
        steady = self._steady(r, load)
        w, missed = self._mpc.inputs(z - steady[:, : z.shape[1]], self._mpc.bounds_at(steady))
        self.infeasible += int(missed.sum())
        u = model.applied(z, w + steady[:, z.shape[1] :])
        return u + model.input_origin, np.concatenate([line[:, 1:], u[:, None]], axis=1)

    def _steady(self, r: Matrix | None, load: Matrix) -> Matrix:
        """The (z, w) at which the outputs are at the set point, under these loads."""
        set_point, nominal = self._model.set_point, self._mpc.nominal
        if r is None:
            return np.zeros((len(load), sum(nominal.B.shape)))
        size, m = nominal.B.shape
        resting = np.block([[nominal.A - np.eye(size), nominal.B], [set_point.C, np.zeros((set_point.size, m))]])
        unit = np.r_[nominal.size, nominal.input_size]
        per_load = unit[:, None] * np.linalg.pinv(resting * unit)[:, :size] @ -self._E
        return (r - set_point.origin) @ set_point.steady.T + load @ per_load.T


class Policies:
    def __init__(self, subject: Subject) -> None:
        self.subject = subject

    @cached_property
    def options(self) -> Options:
        return problem_of(self.subject.record, {"controller.backend": "jax"})[1]

    def why_not(self, name: str) -> str:
        """Empty if this controller exists for the result."""
        model = self.subject.model
        if name == "network":
            return ""
        if model is None:
            return f"it needs linear models of the plant, and kind '{self.subject.record.kind}' has none"
        if name == "mpc":
            return ""
        if not self.subject.on_set:
            return "it has no observer"
        if model.has_governor:
            return "it cannot follow the set points of [tracking]"
        if len(model.plant.joint):
            return "it does not keep the limits of an [output] with D"
        if name == "reference" and self.subject.record.set.contraction is None:
            return "the set was fitted to the network, and has no contraction of its own"
        return ""

    @cached_property
    def reference(self) -> OnSet:
        options = with_weights(self._loop.model, self.options.controller, self._frame)
        return OnSet(self._loop, Layer(Reference(self._frame, options)))

    @cached_property
    def linear(self) -> OnSet:
        K = self._frame.user_gain(best_gain(self._frame, self._loop.record.radius or 0.0, NEVER)[0])
        limiter: Any = Limiter.of(self._loop.model)
        return OnSet(self._loop, lambda y: limiter(jnp, times(jnp, K, y)))

    def cost(self, Q: Matrix | None, R: Matrix | None) -> StageCost:
        """The problem's, with these in place of its Q and R. Without one, Q = I and R = H."""
        model, cost = self.subject.model, self.subject.cost
        if model and not model.has_cost:
            cost = cost._replace(Q=np.eye(model.states), R=with_weights(model, self.options.controller).H)
        given = {name: (W + W.T) / 2 for name, W in (("Q", Q), ("R", R)) if W is not None}
        return cost._replace(**given)

    @property
    def _loop(self) -> SetLoop:
        assert self.subject.on_set
        return self.subject.on_set

    @cached_property
    def _frame(self) -> Frame:
        loop = self._loop
        frame = Frame.around(loop.model.plant, loop.covered.F, loop.record.set.contraction or 1.0)
        frame.attained += SET_SLACK
        return frame
