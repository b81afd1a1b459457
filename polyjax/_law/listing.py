"""A law that its certificate holds as a listing, and its replay on any machine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._law.operations import Machine, Value
from polyjax._trusted.listing import check_listing
from polyjax._types import Table, Vector
from polyjax._verify import Rejected


@dataclass(frozen=True, eq=False)
class Listed:
    """`resting` is the input at the operating point."""

    program: Table
    resting: Vector

    @staticmethod
    def of(certificate: Table) -> "Listed":
        try:
            check_listing(program := certificate["program"])
            resting = certificate["problem"]["input"].get("operating_point", 0.0)
            return Listed(program, np.full(program["sizes"]["u"], resting, float))
        except (ArithmeticError, AttributeError, LookupError, Rejected, TypeError, ValueError) as error:
            raise InputError(f"the certificate is damaged ({type(error).__name__}: {error})") from None

    @property
    def dtype(self) -> str:
        return self.program["dtype"]

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of the arrays that callers pass."""
        sizes = dict(self.program["sizes"])
        return sizes | {"wanted": sizes["u"]} if self.filters else sizes

    @property
    def filters(self) -> bool:
        return "filter" in self.program

    @property
    def memory(self) -> dict[str, int]:
        """What the law keeps from step to step, in the order of C's struct and ONNX's tensor, with the lengths."""
        return dict(self.program["memory"])


def start(m: Machine, law: Listed, given: Mapping[str, Value]) -> dict[str, Value]:
    return replay(m, law.program["start"], given)


def update(m: Machine, law: Listed, given: Mapping[str, Value]) -> dict[str, Value]:
    return replay(m, law.program["filter" if "wanted" in given else "update"], given)


def replay(m: Machine, function: Table, given: Mapping[str, Value], named: str = "results") -> dict[str, Value]:
    """The "results" of an entry point, or its "marks"."""
    values: list[Value] = []
    for step in function["steps"]:
        values.append(step_value(m, step, values, given))
    return {name: values[k] for name, k in function[named].items()}


def step_value(
    m: Machine, step: list[Any], earlier: list[Value] | dict[int, Value], given: Mapping[str, Value]
) -> Value:
    match step:
        case ["given", name]:
            return given[name]
        case ["constant", numbers]:
            return m.constant(np.array(numbers, float))
        case ["part", v, first, end]:
            return earlier[v][first:end]
        case ["affine", W, b, v]:
            return m.affine("", np.array(W, float), None if b is None else np.array(b, float), earlier[v])
    operation, operands = step[0], [earlier[k] for k in step[1:]]
    if operation == "join":
        return m.join(*operands)
    if operation == "times":
        return m.times(*operands)
    return m.apply(operation, *operands)
