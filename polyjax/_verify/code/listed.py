"""What the code of a listing must compute, as terms."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from polyjax._trusted.listing import check_listing
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

from .account import Account, EntryPoint, Values
from .terms import Terms, Value


class ListedProgram(Account):
    def __init__(self, certificate: Table) -> None:
        self.certificate = certificate
        self._program = certificate["program"]
        check_listing(self._program)
        self.dtype = self._program["dtype"]
        self.terms = Terms()
        self.memory = dict(self._program["memory"])
        sizes = self._program["sizes"] | self.memory
        if "filter" in self._program:
            sizes["wanted"] = sizes["u"]
        self.given = {name: self.terms.given(name, n) for name, n in sizes.items()}

    @property
    def entry_points(self) -> list[EntryPoint]:
        if "filter" not in self._program:
            return super().entry_points
        reads = ("x", "r", "wanted") if self.given["r"] else ("x", "wanted")
        return [*super().entry_points, EntryPoint("filter", reads, self._filter)]

    def start(self) -> Values:
        results = self._results(self._program["start"])
        return {"return" if name == "covered" else name: row for name, row in results.items()}

    def update(self) -> Values:
        return self._results(self._program["update"])

    def _filter(self) -> Values:
        """No rule runs the search for the input, so a NaN may reach it. What is sent must be what was tested."""
        function = self._program["filter"]
        vectors = self._vectors(function)
        for mark, kind in (("tried", "?"), ("passed", "&&")):
            values = vectors[function["marks"][mark]]
            if any(isinstance(value, float) or value[0] != kind for value in values):
                raise Rejected(f"the filter's step {mark} does not end in {kind}")
            self.terms.single.update(values)
        return {name: vectors[k] for name, k in function["results"].items()}

    def _results(self, function: Table) -> Values:
        vectors = self._vectors(function)
        return {name: vectors[k] for name, k in function["results"].items()}

    def _vectors(self, function: Table) -> list[list[Value]]:
        vectors: list[list[Value]] = []
        for step in function["steps"]:
            vectors.append(self._vector(step, vectors))
        return vectors

    def _vector(self, step: list[Any], earlier: list[list[Value]]) -> list[Value]:
        terms = self.terms
        match step:
            case ["given", name]:
                return self.given[name]
            case ["constant", numbers]:
                return [float(number) for number in numbers]
            case ["part", v, first, end]:
                return earlier[v][first:end]
            case ["affine", W, b, v]:
                biases = b or [0] * len(W)
                return [terms.dot(list(map(float, row)), earlier[v], float(bias)) for row, bias in zip(W, biases)]
        operation, operands = step[0], [earlier[k] for k in step[1:]]
        if operation == "join":
            return [value for part in operands for value in part]
        if operation == "times":
            M, v = operands
            rows = len(M) // len(v)
            return [reduce(terms.plus, map(terms.times, M[i::rows], v)) for i in range(rows)]
        special: dict[str, Callable[..., Value]] = {
            "+": terms.plus,
            "-": terms.minus,
            "*": terms.times,
            "negative": terms.negative,
            "max": terms.larger,
            "min": terms.smaller,
            "?": terms.where,
        }
        each = special.get(operation, partial(terms.term, operation))
        size = max(map(len, operands))
        return [each(*values) for values in zip(*(v * (size // len(v)) for v in operands), strict=True)]
