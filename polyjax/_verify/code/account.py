"""What the readers of C and ONNX need to know of any law: its functions, and the terms that each must give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from polyjax._trusted.plant.tables import Table

from .terms import Terms, Value

Values = dict[str, list[Value]]  # the arrays that a function reads or writes, by name


class EntryPoint(NamedTuple):
    """A C function. It takes any memory, then the arrays that it `reads`. It writes the memory and u, or if it
    `tests`, sets up the memory and returns a condition. `wanted` gives those terms.
    """

    name: str
    reads: tuple[str, ...]
    wanted: Callable[[], Values]
    tests: bool = False


class Account(ABC):
    """`memory` has the length of each part, in order. `given` has the terms of each array that a function reads."""

    certificate: Table
    dtype: str
    terms: Terms
    memory: dict[str, int]
    given: Values

    @abstractmethod
    def start(self) -> Values:
        """The first memory, and under "return" whether the start is covered."""

    @abstractmethod
    def update(self) -> Values:
        """The input and the next memory, as the C computes them."""

    def graph(self) -> Values:
        """The same, as the ONNX graph does."""
        return self.update()

    @property
    def tests_the_state(self) -> bool:
        """Whether the ONNX graph catches a state that is not a number."""
        return bool(self.memory)

    def length(self, name: str) -> str:
        """Of a part of the memory, as the header spells it, where `{}` is the prefix of its macros."""
        return str(self.memory[name])

    @property
    def entry_points(self) -> list[EntryPoint]:
        """In the order of the C files."""
        if not self.memory:
            return [EntryPoint("step", ("x",), self.update), EntryPoint("in_set", ("x",), self.start, tests=True)]
        return [EntryPoint("start", ("x", "u"), self.start, tests=True), EntryPoint("update", ("x", "r"), self.update)]

    def ports(self) -> tuple[Values, Values]:
        """The inputs and the outputs of the ONNX graph, in order."""
        wanted = self.graph()
        before, after = ([value for name in self.memory for value in part[name]] for part in (self.given, wanted))
        inputs = {"x": self.given["x"], "memory": before, "r": self.given["r"]}
        outputs = {"u": wanted["u"], "next_memory": after}
        return {name: row for name, row in inputs.items() if row}, {name: row for name, row in outputs.items() if row}
