"""A problem with circles or a polytope of inputs, as one with the limits that the checker reads in their place."""

from dataclasses import replace

from polyjax._problem.signals import read_input, read_output, read_state
from polyjax._problem.spec import Spec
from polyjax._trusted.plant import round_limits
from polyjax._types import Table

POLYGONS = "with polygons in the place of the limits on norms"


def straightened(spec: Spec) -> Spec:
    if spec.enforce != "keep" and not spec.state.norm:
        return spec
    tables = round_limits.straightened(spec.model_tables())
    state = read_state(tables["state"], len(spec.state.origin))
    inputs, enforce, _ = read_input(tables["input"], len(spec.input.origin))
    output = read_output(tables.get("output"), state, inputs)
    return replace(spec, state=state, input=inputs, enforce=enforce, output=output)


def has_circles(tables: Table) -> bool:
    """Then the model's limits are narrower than the problem's."""
    return "norm" in tables["state"] or "norm" in tables["input"]
