"""The reference controller, for users."""

import numpy as np
from jaxtyping import ArrayLike, Float

from polyjax._api.driver import polytopic_spec
from polyjax._certify.milp.evaluation import evaluate_by_milp
from polyjax._controllers.layer import Layer
from polyjax._controllers.partition import Partition, partition_of
from polyjax._controllers.reference import Reference
from polyjax._deadline import Deadline
from polyjax._design.box import about_equations, boxes
from polyjax._design.on_set import designed_weights
from polyjax._model.model import model_of
from polyjax._problem.problem import Problem
from polyjax._sets.check import frame_of


class Controller(Layer):
    """Φ, for one state or a batch, under `jit`, `vmap` and `grad`. It computes in the state's type.

    Like the set, it is in deviations from the operating point.

    >>> import polyjax
    >>> controller = polyjax.reference_controller(polyjax.load_problem("configs/double_integrator.toml"))
    >>> controller([[0.0, 0.0], [1.0, 2.0]]).shape
    (2, 1)
    """

    def __init__(self, reference: Reference) -> None:
        super().__init__(reference)

    def __hash__(self) -> int:  # `jax.jit(controller)` needs one, and arrays have none
        return id(self)

    def partition(self) -> Partition:
        """The regions on which Φ is affine, checked to cover the set."""
        return partition_of(self._reference)

    def solve_milp(self, x: Float[ArrayLike, " n"], *, solver: str = "auto") -> np.ndarray:
        """Φ at one state of the set, from its mixed-integer encoding."""
        return evaluate_by_milp(self._reference, x, solver)


def reference_controller(problem: Problem) -> Controller:
    """The controller that `[controller]` describes, on the problem's set."""
    spec = polytopic_spec(problem, "reference")
    options, deadline = spec.options, Deadline.after(spec.options.certifier.time_limit)
    model = model_of(next(boxes(spec, deadline, law_given=True)))
    with about_equations(spec):
        frame = frame_of(model, options.set, deadline, options.certificate.rate)
    reference = Reference(frame, designed_weights(model, options, frame, deadline))
    if options.controller.kind != "selection":
        reference.regions(deadline)
    return Controller(reference)
