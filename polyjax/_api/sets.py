"""The set alone."""

from dataclasses import dataclass
from functools import cached_property

from polyjax._api.driver import polytopic_spec
from polyjax._deadline import Deadline
from polyjax._design.box import about_equations, with_box
from polyjax._geometry import polytope
from polyjax._model.model import model_of
from polyjax._problem.problem import Problem
from polyjax._sets.check import frame_of
from polyjax._types import Matrix


@dataclass(frozen=True, eq=False)
class ContractiveSet:
    """`{x : F x <= 1}`, checked to be bounded, inside the state limits and contractive."""

    F: Matrix
    contraction: float
    method: str

    @cached_property
    def volume(self) -> float:
        """Exact up to four states; above that, a sampled estimate."""
        return polytope.volume(self.F)


def contractive_set(problem: Problem) -> ContractiveSet:
    """Compute the problem's set, or check its `set.F`. Raises `NoSetError` if there is none.

    For equations, its contraction is that of their linear models, without the bound on those models' error.
    """
    spec = polytopic_spec(problem, "set")
    deadline = Deadline.after(spec.options.certifier.time_limit)
    with about_equations(spec):
        frame = frame_of(model_of(with_box(spec, deadline)), spec.options.set, deadline)
    return ContractiveSet(frame.user_F, frame.contraction, frame.method)
