"""The right side of a written plant, as linear combinations of *atoms* with exact coefficients.

An atom is a variable, a product of two combinations, or a function of one. A term that occurs twice is one atom, so
its error gets one symbol.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np

from ..numbers import Rejected
from ..plant.equations.syntax import Node
from .bounds import SLACK, TINY, Array, Bounds, IntervalMap, joined_bounds
from .elementary import FUNCTIONS, Band, band, power_name, table_band
from .forms import Form, Symbols, joined

Combination = tuple[tuple[int, Fraction], ...]  # atoms in order, with their coefficients. Atom −1 is the number 1
_MAX_POWER, _MAX_ATOMS, _MAX_BITS = 64, 1500, 20_000


class Atom(NamedTuple):
    """`function` is "*", a table's name after "table ", or that of an elementary function or a power."""

    function: str
    arguments: tuple[Combination, ...]


def number(value: Fraction | float) -> Combination:
    return ((-1, Fraction(value)),) if value else ()


def variable(k: int) -> Combination:
    return ((k, Fraction(1)),)


def combined(parts: Iterable[tuple[Fraction | float, Combination]]) -> Combination:
    total: dict[int, Fraction] = {}
    for factor, combination in parts:
        for atom, coefficient in combination:
            total[atom] = total.get(atom, Fraction(0)) + Fraction(factor) * coefficient
    if any(c.numerator.bit_length() + c.denominator.bit_length() > _MAX_BITS for c in total.values()):
        raise Rejected("the equations give a number with too many digits")
    return tuple(sorted(term for term in total.items() if term[1]))


def _as_number(v: Combination) -> Fraction | None:
    return None if v and v[-1][0] >= 0 else sum((c for _, c in v), Fraction(0))


class Builder:
    """A growing list of atoms, which follow the `count` variables.

    With `powers`, a power such as `x^0.75` is one atom. Without, it is `exp(0.75*log(x))`, whose two remainders add up.
    """

    def __init__(self, count: int, powers: bool = False) -> None:
        self.count = count
        self._powers = powers
        self.atoms: dict[Atom, int] = {}

    def atom(self, function: str, *arguments: Combination) -> Combination:
        if len(self.atoms) > _MAX_ATOMS:
            raise Rejected("the plant has too many terms or models to be followed")
        return variable(self.atoms.setdefault(Atom(function, arguments), self.count + len(self.atoms)))

    def product(self, *factors: Combination) -> Combination:
        """The numbers are taken out and the rest is sorted, so that equal products are found."""
        if not all(factors):
            return ()
        divisors = {k: atom.arguments[0] for atom, k in self.atoms.items() if atom.function == "reciprocal"}
        for (i, top), (j, low) in permutations(enumerate(factors), 2):
            if len(low) == 1 and low[0][0] in divisors and _as_number(top) is None:
                rest = _as_number(combined([(1, top), (-top[-1][1], divisors[low[0][0]])]))
                if rest is not None:  # x / (k + x) is 1 − k / (k + x), in which x occurs once
                    others = (factor for k, factor in enumerate(factors) if k not in (i, j))
                    return self.product(combined([(top[-1][1], number(low[0][1])), (rest, low)]), *others)
        scale = math.prod(factor[-1][1] for factor in factors)
        plain = [combined([(1 / factor[-1][1], factor)]) for factor in factors if _as_number(factor) is None]
        powers = [self._whole_power(factor, plain.count(factor)) for factor in sorted(set(plain))]
        return combined([(scale, reduce(lambda a, b: self.atom("*", a, b), powers) if powers else number(1))])

    def _whole_power(self, base: Combination, power: int) -> Combination:
        if power == 1:
            return base
        even = self.atom("square", self._whole_power(base, power // 2))
        return self.atom("*", base, even) if power % 2 else even

    def reciprocal(self, v: Combination) -> Combination:
        if not v:
            raise Rejected("the equations divide by zero")
        scale = 1 / v[-1][1]
        return number(scale) if _as_number(v) else combined([(scale, self.atom("reciprocal", combined([(scale, v)])))])

    def read(self, node: Node, names: Mapping[str, Combination]) -> Combination:
        if node.kind in ("number", "name"):
            return number(node.parts[0]) if node.kind == "number" else names[node.parts[0]]
        if node.kind == "table":
            return self.atom(f"table {node.parts[0]}", self.read(node.parts[1], names))
        parts = [self.read(part, names) for part in node.parts]
        match node.kind:
            case "+" | "-":
                return combined((1 if node.kind == "+" else -1, part) for part in parts)
            case "*":
                return self.product(*parts)
            case "/":
                return self.reciprocal(*parts)
            case "^":
                return self._power(*parts)
            case "min" | "max":
                return reduce(lambda a, b: self._extreme(a, b, 1 if node.kind == "max" else -1), parts)
            case "tan":
                return self.product(self.atom("sin", *parts), self.reciprocal(self.atom("cos", *parts)))
            case "sinh" | "cosh":
                mirrored = self.atom("exp", combined([(-1, parts[0])]))
                return combined([(0.5, self.atom("exp", *parts)), (0.5 if node.kind == "cosh" else -0.5, mirrored)])
            case "acos":
                return combined([(2, self.atom("atan", number(1))), (-1, self.atom("asin", *parts))])
        if node.kind not in FUNCTIONS:
            raise Rejected(f"the function {node.kind} is not known to this checker")
        return self.atom(node.kind, *parts)

    def _extreme(self, a: Combination, b: Combination, sign: int) -> Combination:
        """`a ± max(±(b − a), 0)`, with any number as a, so that the bounds of the result keep to it."""
        a, b = (b, a) if _as_number(b) is not None else (a, b)
        return combined([(1, a), (sign, self.atom("ramp", combined([(sign, b), (-sign, a)])))])

    def _power(self, base: Combination, exponent: Combination) -> Combination:
        """A whole power takes any base, a half one a base that is not negative, and any other a positive one."""
        power = _as_number(exponent)
        if self._powers and power is not None and power.denominator > 2:
            return self.atom(power_name(power), base)
        if power is None or power.denominator > 2:
            return self.atom("exp", self.product(exponent, self.atom("log", base)))
        if abs(power) > _MAX_POWER:
            raise Rejected(f"the equations have a power above {_MAX_POWER}")
        root = [self.atom("sqrt", base)] if power.denominator == 2 else []
        whole = self.product(*root, *[base] * int(abs(power)))
        return self.reciprocal(whole) if power < 0 else whole


class _Map(NamedTuple):
    """`W @ atoms + b`, each rounded once. `places` says which atoms, if that is all that it does."""

    W: Array
    b: Array
    places: Array | None
    on_bounds: IntervalMap
    slabs: Array | None = None  # for each row, which of the field's slabs it is but for b; −1 if none

    @staticmethod
    def of(combinations: Sequence[Combination], count: int) -> "_Map":
        rows = np.zeros((len(combinations), count + 1))
        for row, combination in zip(rows, combinations):
            for atom, coefficient in combination:
                if not TINY <= abs(coefficient) <= 1 / TINY:
                    raise Rejected("the plant has a coefficient that is too small or too large")
                row[atom] = float(coefficient)
        plain = all(len(v) == 1 and v[0][0] >= 0 and v[0][1] == 1 for v in combinations)
        W, b = rows[:, :-1].copy(), rows[:, -1]
        return _Map(W, b, np.array([v[0][0] for v in combinations]) if plain else None, IntervalMap(W, b))

    def bounds(self, atoms: Bounds) -> Bounds:
        return self.on_bounds(atoms) if self.places is None else atoms.part(self.places)

    def form(self, symbols: Symbols, atoms: Form, slabs: Bounds | None = None, sums: Form | None = None) -> Form:
        if self.places is not None:
            return atoms[self.places]
        if slabs is None or self.slabs is None:
            return symbols.affine(self.W, self.b, atoms).known(self.bounds(atoms.bounds))
        rounding = SLACK * (atoms.bounds.size @ np.abs(self.W).T + np.abs(self.b))
        if sums is None:
            found = symbols.affine(self.W, self.b, atoms)
        else:
            W = np.hstack([self.W * (self.slabs < 0)[:, None], np.equal.outer(self.slabs, np.arange(len(sums)))])
            found = symbols.affine(W, self.b, joined([atoms, sums]), rounding)
        found = found.known(self.bounds(atoms.bounds))
        own = Bounds(slabs.lower[:, self.slabs] + self.b, slabs.upper[:, self.slabs] + self.b).widened(rounding)
        found = found.known(
            Bounds(np.where(self.slabs < 0, -np.inf, own.lower), np.where(self.slabs < 0, np.inf, own.upper))
        )
        empty = np.where(found.bounds.lower <= found.bounds.upper, 0.0, np.nan)
        return found.known(Bounds(found.bounds.lower + empty, found.bounds.upper + empty))


class _Layer(NamedTuple):
    """Atoms with one function, none of which needs another. `reused` says which have several uses."""

    function: str
    arguments: list[_Map]
    reused: Array


class Field:
    """The combinations `rows` as a function of the variables. `bent` says which variables enter other than linearly.

    Without atoms, it is `W @ variables + b`, and `linear` holds those two, each rounded once. It `is_nested` if an atom
    reads another.

    The rows of `slabs` are the sums of several variables that enter an atom. The difference of two states that move
    together is much smaller than a box around them says, so bounds on those sums may be given too.
    If it `merges_slabs`, one row stands for several sums that round alike.
    Among the variables and then the slabs, `entering` are those that atoms read, and `meeting` the pairs in products.
    """

    def __init__(self, builder: Builder, rows: Sequence[Combination], tables: Mapping[str, Any]) -> None:
        self.tables = {f"table {name}": _knots(table) for name, table in tables.items()}
        depth = dict.fromkeys(range(-1, builder.count), 0)
        groups: dict[tuple[int, str], list[tuple[int, Atom]]] = {}
        for atom, k in builder.atoms.items():
            depth[k] = 1 + max((depth[j] for v in atom.arguments for j, _ in v), default=0)
            groups.setdefault((depth[k], atom.function), []).append((k, atom))
        inner = [j for atom in builder.atoms for v in atom.arguments for j, _ in v]
        uses = inner + [j for v in rows for j, _ in v]
        place = {k: k for k in range(-1, builder.count)}

        def mapped(combinations: Sequence[Combination]) -> _Map:
            return _Map.of([tuple((place[j], c) for j, c in v) for v in combinations], len(place) - 1)

        sums: dict[tuple[float, ...], int] = {}

        def with_slabs(one: _Map) -> _Map:
            plain = ~one.W[:, builder.count :].any(1) & (np.count_nonzero(one.W, axis=1) > 1)
            found = [
                sums.setdefault(tuple(row[: builder.count]), len(sums)) if own else -1 for row, own in zip(one.W, plain)
            ]
            return one._replace(slabs=np.array(found)) if plain.any() else one

        self.layers = []
        for (_, function), members in sorted(groups.items()):
            arguments = [with_slabs(mapped(column)) for column in zip(*(atom.arguments for _, atom in members))]
            self.layers.append(_Layer(function, arguments, np.array([uses.count(k) > 1 for k, _ in members])))
            place |= {k: len(place) - 1 + j for j, (k, _) in enumerate(members)}
        self.rows = mapped(rows)
        self.exact_rows = [[(place[j], c) for j, c in row] for row in rows]
        exact = {tuple(term for term in v if term[0] >= 0) for atom in builder.atoms for v in atom.arguments}
        self.merges_slabs = sum(len(v) > 1 and v[-1][0] < builder.count for v in exact) > len(sums)
        self.slabs = np.array(list(sums)).reshape(-1, builder.count)
        self.linear = None if self.layers else (self.rows.W, self.rows.b)
        self.is_nested = max(depth.values()) > 1
        self.bent = np.isin(np.arange(builder.count), inner)
        self._read_meetings()

    def _read_meetings(self) -> None:
        count = len(self.bent)
        reads = np.eye(count, count + len(self.slabs), dtype=bool)  # for each atom
        self.meeting: list[tuple[int, int]] = []
        for _, maps, _ in self.layers:
            a, *others = (self._read_by(one, reads) for one in maps)
            for first, second in zip(a, *others) if others else ():
                pairs = product(np.flatnonzero(first).tolist(), np.flatnonzero(second).tolist())
                self.meeting += sorted(
                    {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]} - {*self.meeting}
                )
            reads = np.vstack([reads, np.any([a, *others], 0)])
        self.entering = np.asarray(reads[count:].any(0))

    def _read_by(self, one: _Map, reads: Array) -> Array:
        found = (one.W != 0) @ reads
        if one.slabs is None:
            return found
        slab = np.equal.outer(one.slabs + len(self.bent), np.arange(reads.shape[1]))
        return np.where(one.slabs[:, None] < 0, found, slab)

    def form(self, symbols: Symbols, variables: Form, slabs: Bounds | None = None, sums: Form | None = None) -> Form:
        """NaN where any atom may have no value, even one that has cancelled. `sums` may be forms of the slabs."""
        atoms = replace(variables, bounds=Bounds.given(*variables.bounds))
        for function, maps, reused in self.layers:
            a, *others = (one.form(symbols, atoms, slabs, sums) for one in maps)
            if others:
                found = symbols.product(a, others[0]).known(a.bounds.times(others[0].bounds))
            else:
                found = symbols.curved(function, self._band(function, a.bounds), a)
            atoms = joined([atoms, symbols.shared(found, reused) if reused.any() else found])
        found = self.rows.form(symbols, atoms)
        poison = 0 * atoms.size.sum(1, keepdims=True)
        if not poison.any():
            return found
        bounds = Bounds(found.bounds.lower + poison, found.bounds.upper + poison)
        return Form(found.centre + poison, found.generators, found.error + poison, bounds, found.size + poison)

    def points_inward(self, faces: Bounds, beyond: Bounds, rows: Array, signs: Array) -> Array:
        """For each box of `faces`, whether its row times its sign is nowhere negative on it.

        At a small distance d within `beyond`, it is then at least −K d. Only a root of exactly zero could grow faster.
        It is given some room, unless it has no other value beyond. Any other power of zero is NaN, and so fails.
        """
        count = len(faces.lower)
        atoms = Bounds.given(*(np.concatenate(pair) for pair in zip(faces, beyond)))
        for function, maps, _ in self.layers:
            a, *others = (one.bounds(atoms) for one in maps)
            if function == "sqrt":
                room = np.where(a.upper[count:] <= 0, 0.0, TINY)
                a = Bounds(np.maximum(a.lower, 0), np.maximum(a.upper, np.concatenate([room, room])))
            atoms = joined_bounds([atoms, a.times(*others) if others else self._band(function, a).bounds])
        lower, upper = (side[np.arange(count), rows] for side in self.rows.bounds(atoms))
        least = np.where(signs > 0, lower, -upper)
        doubt = 4 * SLACK * ((atoms.size[:count] * np.abs(self.rows.W[rows])).sum(1) + np.abs(self.rows.b[rows]))
        for k in np.flatnonzero((least < 0) & (least > -doubt)):  # as when a valve is told to stay fully open
            terms = [(j, int(signs[k]) * c) for j, c in self.exact_rows[rows[k]]]
            ends = (1.0 if j < 0 else float(atoms[c < 0][k, j]) for j, c in terms)
            least[k] = 0 if _exact_sum(zip(ends, (c for _, c in terms))) >= 0 else -1
        return least >= 0

    def _band(self, function: str, x: Bounds) -> Band:
        return table_band(*self.tables[function], x) if function in self.tables else band(function, x)


def _exact_sum(terms: Iterable[tuple[float, Fraction]]) -> Fraction:
    return sum((Fraction(value) * factor for value, factor in terms), Fraction(0))


def _knots(table: Mapping[str, Any]) -> tuple[Array, Array]:
    x, y = np.array([table["x"], table["y"]], float)
    if set(table) != {"x", "y"} or len(x) < 2 or not (np.diff(x) > 0).all() or not (np.abs([x, y]) < 1 / TINY).all():
        raise Rejected("a lookup table is malformed")
    return x, y
