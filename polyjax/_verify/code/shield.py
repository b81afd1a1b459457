"""What the shield must compute, as terms. `claims/shield.py` proves this computation safe."""

from collections.abc import Callable
from functools import partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from polyjax._trusted.polytopic.constants import FAR
from polyjax._trusted.polytopic.law import Layer, folded
from polyjax._trusted.polytopic.shield import barrier_tables

from .terms import Value

if TYPE_CHECKING:
    from .program import Program, Values


class Shield:
    def __init__(self, program: "Program") -> None:
        self.program, self.terms, self.entry = program, program.terms, program.certificate["shield"]
        self.tables = barrier_tables(program.loop, program.certificate, program.test, program.dtype)
        self.previous = program.given["previous"] if program.fixed.rate is not None else []
        self.base = self.previous or program.fixed.resting.tolist()  # what the plant's input w is measured from

    def network(self, y: list[Value], fold: bool) -> list[Value]:
        """The input that the network wants."""
        weights = self.program.certificate["weights"]
        pairs = ([np.array(weights[f"{name}{k}"], float) for name in "Wb"] for k in range(len(weights) // 2))
        layers = [Layer(W, b, [0] * len(b), [None] * len(b)) for W, b in pairs]  # type: ignore[list-item]
        return list(map(self.terms.plus, self.program.network(y, folded(layers) if fold else layers), self.base))

    def step(self, y: list[Value], sane: Value, safe: list[Value], wanted: list[Value]) -> "Values":
        """The input, and the shield's parts of the memory."""
        terms, fixed, far, ceiling = self.terms, self.program.fixed, FAR[self.program.dtype], self.entry.get("ceiling")
        numbers = [terms.term("||", terms.term("<=", value, 0.0), terms.term("<", 0.0, value)) for value in wanted]
        known = reduce(partial(terms.term, "&&"), numbers, sane)
        wanted = [terms.where(known, *pair) for pair in zip(wanted, safe)]
        for k, last in enumerate(self.previous):
            rate = min(float(fixed.rate[k]), far)  # type: ignore[index]
            wanted[k] = terms.clip(wanted[k], terms.minus(last, rate), terms.plus(last, rate))
        sides = np.maximum(fixed.lower, -far).tolist(), np.minimum(fixed.upper, far).tolist()
        wanted = list(map(terms.clip, wanted, *sides))
        way, top = list(map(terms.minus, wanted, safe)), [self._height(y, sane)] if ceiling else []
        share = self._share(terms.where(known, 1.0, 0.0), y, list(map(terms.minus, safe, self.base)), way, top)
        u = []
        for near, step, end in zip(safe, way, wanted):
            partly = terms.plus(near, terms.times(share, step))
            partly = terms.clip(partly, terms.smaller(near, end), terms.larger(near, end))
            u.append(terms.where(terms.term("<", share, 1.0), partly, end))
        return {"u": u, "share": [share], **({"ceiling": [terms.times(float(ceiling["fall"]), *top)]} if top else {})}

    def _height(self, y: list[Value], sane: Value) -> Value:
        terms, given, own = self.terms, self.program.given, self.entry["ceiling"]
        (ceiling,), sums = given["ceiling"], self.program.sums
        if count := self.program.count:
            moved = self._sizes(list(map(terms.minus, y[-count:], given["applied"])))
            (ceiling,) = sums(np.array([[1.0, *own["lift"]]]), [ceiling, *moved])
        level = terms.where(sane, self.program.level(self.tables["ceiling"].values(), y), 1.0)
        under = terms.term("<=", level, terms.dot([float(own["slope"])], [ceiling], float(own["offset"])))
        lowest = terms.smaller(terms.where(under, ceiling, 1.0), terms.times(float(own["factor"]), level))
        return terms.clip(lowest, float(own["floor"]), 1.0)

    def _share(self, share: Value, y: list[Value], w: list[Value], way: list[Value], top: list[Value]) -> Value:
        terms, program, n = self.terms, self.program, len(y) - self.program.count
        sizes, length = self._sizes(y + w), self._sizes(way)

        def test(name: str) -> Callable[[Value, Value], Value]:
            row = np.array([self.entry["room"][name]], float)
            (room,) = program.sums(row[:, 1:], sizes + top * (name == "ceiling"), row[:, 0])
            (extra,) = program.sums(-row[:, 1 + len(y) : 1 + len(sizes)], length)
            return lambda level, rise: program.allowed(terms.minus(room, level), terms.plus(rise, extra))

        tests, products = {name: test(name) for name in self.tables}, []
        for model in np.array(self.entry["models"], float):
            pairs = [(program.sums(model, y[:n] + w) + y[n:], 0), (program.sums(model[:, n:], way), 0)]
            products += [(name, pairs) for name in ("set", "ceiling")]
        for name, pairs in [*products, ("outputs", [(y + w, 0), (way, len(y))])]:
            for rows in self.tables.get(name, {}).values():
                share = program.over_rows(terms.smaller, share, rows, pairs, tests[name])
        return share

    def _sizes(self, values: list[Value]) -> list[Value]:
        return [self.terms.larger(value, self.terms.negative(value)) for value in values]
