"""What the code must compute, as terms. These are the computations whose rounding `rounding.py` bounds."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial, reduce
from typing import cast

import numpy as np

from polyjax._trusted.formats import format_of
from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.plant.tables import Table
from polyjax._trusted.polytopic.constants import FAR, Rows, SetTest, bare_loop, constants, nearest, set_test
from polyjax._trusted.polytopic.joint_limits import AIM, JointLimits, joint_limits
from polyjax._trusted.polytopic.law import Layer

from .account import Account, EntryPoint, Values
from .shield import Shield
from .terms import Terms, Value

_LENGTHS = {"previous": "{}_INPUTS", "applied": "{}_SET_POINTS", "asked": "{}_SET_POINTS"}


class Program(Account):
    def __init__(self, certificate: Table) -> None:
        self.certificate, self.loop, self.terms = certificate, bare_loop(certificate), Terms()
        self.format = format_of(certificate)
        self.dtype = certificate["deployed"]["dtype"]
        self.fixed = fixed = constants(self.loop, self.dtype, certificate.get("tracking"))
        self.joint = joint_limits(certificate, self.dtype)
        self.count, m = len(self.loop.plant.miss), len(fixed.resting)
        kept = {"previous": m * (fixed.previous_origin is not None), "applied": self.count, "asked": self.count}
        if "shield" in certificate:
            kept |= {"ceiling": int("ceiling" in certificate["shield"]), "share": 1}
        self.memory = {name: count for name, count in kept.items() if count}
        counts = {
            "x": len(fixed.origin),
            "u": m,
            "r": self.count,
            "wanted": m * ("shield" in certificate),
            **self.memory,
        }
        self.given = {name: self.terms.given(name, count) for name, count in counts.items()}
        self._resting, self._sides = fixed.resting.tolist(), list(zip(fixed.lower.tolist(), fixed.upper.tolist()))

    @cached_property
    def test(self) -> SetTest:
        F, reach = exact(self.certificate["set"]["F"]), exact(self.certificate["deployed"]["reach"])
        return set_test(self.loop, F, reach, self.dtype)

    @property
    def entry_points(self) -> list[EntryPoint]:
        if not self.given["wanted"]:
            return super().entry_points
        reads = ("x", "r", "wanted") if self.count else ("x", "wanted")
        filtering = EntryPoint("filter", reads, partial(self.step, self.loop.layers, self.given["wanted"]))
        return [*super().entry_points, filtering]

    @property
    def tests_the_state(self) -> bool:
        return bool(self.memory or self.joint)

    def length(self, name: str) -> str:
        return _LENGTHS.get(name, super().length(name))

    def update(self) -> Values:
        return self.step(self.loop.layers)

    def graph(self) -> Values:
        """It has the layers as they are stored."""
        if self.loop.faces:
            raise Rejected("it has no projection")
        if self.tests_the_state:
            return self.step(self.loop.stored)
        return {"u": self._limited(self.network(self._argument([])[0], self.loop.stored))}

    def step(self, layers: Sequence[Layer], wanted: list[Value] | None = None) -> Values:
        """The input and the next memory. Behind a shield, `layers` are the safe law's."""
        terms, fixed, previous = self.terms, self.fixed, self.given.get("previous", [])
        z, sane = self._argument(previous)
        after = self._governed(z, sane) if self.count else {}
        w = self.network(z + after.get("applied", []), layers)
        if self.loop.faces:
            u = [terms.where(sane, value, 0.0) for value in self._projected(w)]
        elif fixed.rate is None:
            u = self._limited([terms.where(sane, value, 0.0) for value in w])
        else:
            u = []
            for value, last, resting, rate, sides in zip(w, previous, self._resting, fixed.rate.tolist(), self._sides):
                change = terms.clip(terms.where(sane, value, terms.minus(resting, last)), -rate, rate)
                u.append(terms.clip(terms.plus(last, change), *sides))
        if "shield" in self.certificate:
            shield = Shield(self)
            wanted = wanted or shield.network(z + after.get("asked", []), fold=layers is self.loop.layers)
            after |= shield.step(z + after.get("applied", []), sane, u, wanted)
            u = after.pop("u")
        if self.joint:
            u = self.scaled_back(self.joint, u, [] if fixed.rate is None else previous)
        return {"u": u, **({"previous": u} if previous else {}), **after}

    def scaled_back(self, limits: JointLimits, u: list[Value], previous: list[Value]) -> list[Value]:
        """It is u if that passes the test. Else it has passed or is at rest, and lies between u and its anchor."""
        terms, resting = self.terms, limits.resting.tolist()

        def if_kept(v: list[Value], otherwise: list[Value]) -> list[Value]:
            excess = self.sums(limits.test, v + [terms.larger(one, terms.negative(one)) for one in v], limits.bias)
            keeps = reduce(partial(terms.term, "&&"), [terms.term("<=", value, 0.0) for value in excess])
            return [terms.where(keeps, *pair) for pair in zip(v, otherwise)]

        def allowed(level: Value, rise: Value) -> Value:
            return self.allowed(terms.minus(AIM, level), rise)

        anchor = if_kept(u, if_kept(previous, resting) if previous else resting)
        back = list(map(terms.minus, u, anchor))
        products = [(list(map(terms.minus, anchor, resting)), 0), (back, 0)]
        share = self.over_rows(terms.smaller, 1.0, limits.levels, products, allowed)
        scaled = [
            terms.clip(terms.plus(near, terms.times(share, step)), terms.smaller(near, far), terms.larger(near, far))
            for near, step, far in zip(anchor, back, u)
        ]
        return if_kept(scaled, anchor)

    def start(self) -> Values:
        """The first memory, and whether the start is covered. Without memory, that is the test for the set."""
        terms, goals, previous, tests = self.terms, self.fixed.set_points, [], []
        for u, resting, sides in zip(self.given["u"], self._resting, self._sides):
            if "previous" in self.memory:
                previous.append(terms.where(self._sane([u]), terms.clip(u, *sides), resting))
                tests += [terms.term("<=", previous[-1], u), terms.term("<=", u, previous[-1])]
        (z, sane), after = self._argument(previous), {"previous": previous} if previous else {}
        if goals:
            firsts = []
            for first in goals.firsts:
                sums = self.sums(first[:, :-1], z[: first.shape[1] - 1], first[:, -1])
                guarded = [terms.where(sane, value, 0.0) for value in sums]
                firsts.append(list(map(terms.clip, guarded, goals.lower.tolist(), goals.upper.tolist())))
            if self.count == 1 and self.format.tries_the_middle and any(map(len, self.test.moving)):
                sides = goals.lower.item(), goals.upper.item()
                ends = terms.clip(self._edge(z, 1.0), *sides), terms.clip(terms.negative(self._edge(z, -1.0)), *sides)
                firsts.append([terms.clip(terms.where(sane, terms.times(0.5, terms.plus(*ends)), 0.0), *sides)])
            held, v = [self._inside(z + v) for v in firsts], firsts[0]
            for test, first in zip(held[::-1], firsts[::-1]):
                v = [terms.where(test, *pair) for pair in zip(first, v)]
            after |= {"applied": v, "asked": v}
        after |= {name: [1.0] for name in ("ceiling", "share") if name in self.memory}
        inside = reduce(partial(terms.term, "||"), held) if goals else self._inside(z)
        return after | {"return": [reduce(partial(terms.term, "&&"), [sane, *tests, inside])]}

    def _edge(self, z: list[Value], direction: float) -> Value:
        """A guess at how far the one set point can go. It is a number, or infinite; the set's test decides."""
        terms, far = self.terms, FAR[self.dtype]

        def until(level: Value, rise: Value) -> Value:
            ratio = terms.term("/", terms.minus(self.test.top, level), rise)
            return terms.where(terms.term("<", 0.0, rise), ratio, far)

        return self.over_rows(terms.smaller, far, self.test.moving, [(z, 0), ([direction], len(z))], until)

    def over_rows(
        self,
        keep: Callable[[Value, Value], Value],
        best: Value,
        table: Rows,
        products: Sequence[tuple[list[Value], int]],
        function: Callable[..., Value],
    ) -> Value:
        """Of `function` of each row's products with some vectors, each from its own column on."""
        for rows, mirrored in zip(table, (True, False)):
            for sums in zip(*(self.sums(rows[:, first : first + len(v)], v) for v, first in products)):
                own = function(*sums)
                best = keep(best, keep(own, function(*map(self.terms.negative, sums))) if mirrored else own)
        return best

    def _argument(self, previous: list[Value]) -> tuple[list[Value], Value]:
        origin = np.r_[self.fixed.origin, self.fixed.previous_origin if previous else []]
        z = list(map(self.terms.minus, self.given["x"] + previous, origin.tolist()))
        return z, self._sane(z)

    def _sane(self, values: list[Value]) -> Value:
        """If it holds, every sum that follows is finite: see `require_room`. If not, no such sum is used."""
        return self.terms.term("<=", self.terms.squares(values), FAR[self.dtype] ** 2)

    def sums(self, rows: np.ndarray, values: list[Value], biases: np.ndarray | None = None) -> list[Value]:
        constant = [0.0] * len(rows) if biases is None else biases.astype(float).tolist()
        return [self.terms.dot(row, values, bias) for row, bias in zip(rows.astype(float).tolist(), constant)]

    def network(self, values: list[Value], layers: Sequence[Layer]) -> list[Value]:
        for (W, b, lower, _), following in zip(layers, layers[1:]):
            sums = zip(self.sums(W, values, b), lower)
            values = [value if side is None else self.terms.larger(value, 0.0) for value, side in sums]
            self.terms.idle.update(value for value, read in zip(values, (following.W != 0).any(0)) if not read)
        return self.sums(layers[-1].W, values, layers[-1].b)

    def _limited(self, w: list[Value]) -> list[Value]:
        shifted = map(self.terms.plus, w, self._resting)
        return [self.terms.clip(value, *sides) for value, sides in zip(shifted, self._sides)]

    def _projected(self, w: list[Value]) -> list[Value]:
        terms, largest = self.terms, float(np.finfo(self.dtype).max)
        least: Value = largest
        y: list[Value] = [0.0] * len(w)
        for face in self.loop.faces:
            conditions, image = (self.sums(M[:, :-1], w, M[:, -1]) for M in (nearest(M, self.dtype) for M in face))
            worst = reduce(terms.larger, [-largest, *conditions])
            y = [terms.where(terms.term("<", worst, least), new, old) for new, old in zip(image, y)]
            least = terms.smaller(worst, least)
        return [terms.times(float(self.certificate["deployed"]["shrink"]), value) for value in y]

    def _inside(self, z: list[Value]) -> Value:
        return self.terms.term("<=", self.level(self.test[:2], z), self.test.top)

    def level(self, tables: Iterable[Rows], z: list[Value]) -> Value:
        terms, level = self.terms, cast(Value, 0.0)
        for rows in tables:
            if self.format.pairs_rows:
                level = self.over_rows(terms.larger, level, rows, [(z, 0)], lambda value: value)
            else:
                pairs = [side for value in self.sums(rows.mirrored, z) for side in (value, terms.negative(value))]
                level = reduce(terms.larger, [level, *pairs, *self.sums(rows.single, z)])
        return level

    def allowed(self, room: Value, rise: Value) -> Value:
        """The share of a move that a row allows. It is from 0 to 1, whatever the arguments are."""
        terms = self.terms
        ratio = terms.where(terms.term("<", room, rise), terms.term("/", room, rise), 1.0)
        return terms.where(terms.term("<", 0.0, room), ratio, 0.0)

    def _governed(self, z: list[Value], sane: Value) -> Values:
        terms, goals, v, asked = self.terms, self.fixed.set_points, self.given["applied"], []
        assert goals

        def allowed(level: Value, rise: Value) -> Value:
            return self.allowed(terms.minus(self.test.top, level), rise)

        for r, last, origin, lower, upper in zip(self.given["r"], self.given["asked"], *np.array(goals[:3]).tolist()):
            r = terms.minus(r, origin)
            low = terms.where(terms.term("<=", lower, r), r, terms.where(terms.term("<", r, lower), lower, last))
            asked.append(terms.where(terms.term("<", upper, r), upper, low))
        way, share = list(map(terms.minus, asked, v)), terms.where(sane, 1.0, 0.0)
        share = self.over_rows(terms.smaller, share, self.test.moving, [(z + v, 0), (way, len(z))], allowed)
        moved = [terms.plus(now, terms.times(share, step)) for now, step in zip(v, way)]
        partly = terms.term("<", share, 1.0)
        return {"applied": [terms.where(partly, *pair) for pair in zip(moved, asked)], "asked": asked}
