"""The first step of a run with an observer: it leaves an ordinary problem, that of the nominal system."""

from dataclasses import replace

import numpy as np

from polyjax._deadline import Deadline
from polyjax._design.box_sides import Sides, needs_differences
from polyjax._errors import InputError, UndecidedError
from polyjax._model.embedding import embedded_on
from polyjax._model.model import Model
from polyjax._observer.design import design_observer, lost_room, observer_problem
from polyjax._observer.problem import ObserverProblem
from polyjax._observer.tuning import Tuning
from polyjax._problem.options import Options
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._types import Matrix

_SHARES = (0.03, 0.1, 0.25, 0.5, 1.0)  # of the way from what is needed to the limits
_BOX_SHARE = 0.4  # of the time


def nominal_problem(spec: Spec, deadline: Deadline) -> tuple[Model, Options]:
    """The nominal system's model, and the options for its law, whose type cannot be narrower than the observer's."""
    problem, guess = (
        _on_best_box(spec, deadline.share(_BOX_SHARE)) if spec.system.equations else (observer_problem(spec), None)
    )
    model, options = design_observer(problem, spec.options.export.dtype == "auto", deadline, guess), spec.options
    if model.observed.entries["dtype"] == "float64":
        options = replace(options, export=replace(options.export, dtype="float64"))
    return model, options


def _on_best_box(spec: Spec, deadline: Deadline) -> tuple[ObserverProblem, Tuning | None]:
    """For equations: the box on which their linear models tighten the limits least. It grows while that gains."""
    sides, best, failure = Sides.of_each_form(spec, law_given=False, deadline=deadline)[0], None, None
    with stage("choosing the box for the equations"):
        for share in _SHARES if len(sides.free) else _SHARES[-1:]:
            try:
                problem = _on_box(spec, sides.box(np.full(len(sides.free), share)), deadline)
                price, tuning = lost_room(problem, deadline, best and best[2])
            except (InputError, UndecidedError) as error:  # such as set points that this box cannot hold
                if best:
                    break
                failure = failure if isinstance(failure, UndecidedError) else error  # the smallest box says most
                continue
            if best and price > best[0]:
                break
            best = price, problem, tuning
    if best is None:
        raise failure or UndecidedError("no box was found for system.equations")
    return best[1:]


def _on_box(spec: Spec, box: Matrix, deadline: Deadline) -> ObserverProblem:
    """Slopes differ less than derivatives, so they bound the tube. Only the offset needs the derivatives."""
    steep = embedded_on(spec, box, "derivatives", deadline=deadline) if needs_differences(spec) else None
    return observer_problem(embedded_on(spec, box, "input-affine", deadline=deadline), steep)
