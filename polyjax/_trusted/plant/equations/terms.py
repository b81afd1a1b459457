"""Equations as polynomials with rational coefficients, so that a term which occurs twice is known to be the same.

The polynomials are in *atoms*: variables, and functions of polynomials in earlier atoms. `min`, `max` and lookup
tables are rewritten with ramps, the hyperbolic functions with `exp`, and `asin` and `acos` with `atan`, all exactly.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

from ...numbers import Rejected
from .syntax import Faulty, Node, Place

Monomial = tuple[int, ...]  # numbers of atoms, in order, and repeated for a power
Polynomial = tuple[tuple[Monomial, Fraction], ...]  # in order, with no coefficient of zero

_MAX_TERMS = 64  # a product with more is not multiplied out
_MAX_DEGREE = 12  # nor is one of a higher degree
_MAX_POWER = 64
_MAX_ATOMS = 5000
_MAX_BITS = 20_000  # of a coefficient
_AT_ZERO = {"sin": 0, "cos": 1, "tan": 0, "exp": 1, "sqrt": 0, "tanh": 0, "abs": 0, "atan": 0}
_HALF = Fraction(1, 2)


class Atom(NamedTuple):
    """A function of one argument, or with two its slope between them. A variable has none.

    The function "/" is the reciprocal, "ramp" is max(x, 0), and "()" leaves its argument as it is.
    """

    function: str
    arguments: tuple[Polynomial, ...]


def number(value: Fraction | float) -> Polynomial:
    return (((), Fraction(value)),) if value else ()


def combined(parts: Iterable[tuple[Fraction | int, Polynomial]]) -> Polynomial:
    """The sum of these multiples."""
    total: dict[Monomial, Fraction] = defaultdict(Fraction)
    for factor, polynomial in parts:
        for monomial, coefficient in polynomial if factor else ():
            total[monomial] += factor * coefficient
    return tuple(sorted(term for term in total.items() if term[1]))


def as_number(polynomial: Polynomial) -> Fraction | None:
    return None if any(monomial for monomial, _ in polynomial) else sum((c for _, c in polynomial), Fraction(0))


class Terms:
    """A growing list of atoms, of which the first `count` are the variables."""

    def __init__(self, count: int, tables: Mapping[str, Any] | None = None) -> None:
        self._tables = tables or {}
        self.count = count
        self.place = Place(0, 0, 1)  # where new atoms come from, for messages
        self.atoms = [Atom("variable", ())] * count
        self.places = [self.place] * count
        self.within = [frozenset([k]) for k in range(count)]  # the atoms that each is made of, and itself
        self._numbers: dict[Atom, int] = {}

    @staticmethod
    def atom(k: int) -> Polynomial:
        return (((k,), Fraction(1)),)

    def needs(self, *polynomials: Polynomial) -> list[int]:
        """The atoms in these, each after those that it is made of."""
        direct = {k for polynomial in polynomials for monomial, _ in polynomial for k in monomial}
        return sorted(frozenset().union(*(self.within[k] for k in direct)))

    def variables(self, *polynomials: Polynomial) -> list[int]:
        return [k for k in self.needs(*polynomials) if k < self.count]

    def applied(self, function: str, *arguments: Polynomial) -> Polynomial:
        if len(arguments) == 1 and not arguments[0] and function in _AT_ZERO:
            return number(_AT_ZERO[function])
        if function == "ramp" and len(arguments) == 1 and (value := as_number(arguments[0])) is not None:
            return number(max(value, Fraction(0)))
        if function == "()" and as_number(arguments[0]) is not None:
            return arguments[0]
        if function == "/" and arguments[0] and (first := arguments[0][0][1]) != 1:  # so that 1/2x is half of 1/x
            return combined([(1 / first, self.applied("/", combined([(1 / first, arguments[0])])))])
        if function == "/" and arguments[0] == number(1):
            return number(1)
        if (atom := Atom(function, arguments)) not in self._numbers:
            if len(self.atoms) > _MAX_ATOMS:
                raise Faulty("the equations are too long to bound", self.place)
            self._numbers[atom] = len(self.atoms)
            self.within.append(frozenset([len(self.atoms), *self.needs(*arguments)]))
            self.atoms.append(atom)
            self.places.append(self.place)
        return self.atom(self._numbers[atom])

    def times(self, *factors: Polynomial) -> Polynomial:
        return reduce(self._times, factors, number(1)) if all(factors) else ()

    def _times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        degrees = [max((len(monomial) for monomial, _ in factor), default=0) for factor in (a, b)]
        if min(degrees) and (len(a) * len(b) > _MAX_TERMS or sum(degrees) > _MAX_DEGREE):
            a = self.applied("()", a)
            b = self.applied("()", b)
        result = combined((c, ((tuple(sorted(left + right)), d),)) for left, c in a for right, d in b)
        if any(c.numerator.bit_length() + c.denominator.bit_length() > _MAX_BITS for _, c in result):
            raise Faulty("this gives a number with too many digits", self.place)
        return result

    def read(self, node: Node, names: Mapping[str, Polynomial]) -> Polynomial:
        if node.kind in ("number", "name"):
            return number(node.parts[0]) if node.kind == "number" else names[node.parts[0]]
        if node.kind == "table":
            argument = self.read(node.parts[1], names)
            self.place = node.place
            return self._looked_up(self._tables[node.parts[0]], argument)
        parts = [self.read(part, names) for part in node.parts]
        self.place = node.place
        if node.kind in ("+", "-"):
            return combined((1 if node.kind == "+" else -1, part) for part in parts)
        if node.kind == "^":
            return self._power(*parts)
        if node.kind in ("min", "max"):
            return reduce(lambda a, b: self._extreme(a, b, 1 if node.kind == "max" else -1), parts)
        if node.kind in ("sinh", "cosh"):
            mirrored = self.applied("exp", combined([(-1, parts[0])]))
            return combined(
                [(_HALF, self.applied("exp", *parts)), (_HALF if node.kind == "cosh" else -_HALF, mirrored)]
            )
        if node.kind == "asin":
            return self._arcsine(*parts)
        if node.kind == "acos":
            return combined([(2, self.applied("atan", number(1))), (-1, self._arcsine(*parts))])
        return self.times(*parts) if node.kind == "*" else self.applied(node.kind, *parts)

    def _extreme(self, a: Polynomial, b: Polynomial, sign: int) -> Polynomial:
        """The larger for a `sign` of 1, and the smaller for −1."""
        return combined([(1, b), (sign, self.applied("ramp", combined([(sign, a), (-sign, b)])))])

    def _arcsine(self, x: Polynomial) -> Polynomial:
        """2 atan(x / (1 + √(1 − x²))), which has a value exactly where the arcsine has one."""
        root = self.applied("sqrt", combined([(1, number(1)), (-1, self.times(x, x))]))
        tangent = self.times(x, self.applied("/", combined([(1, number(1)), (1, root)])))
        return combined([(2, self.applied("atan", tangent))])

    def _looked_up(self, table: Mapping[str, Any], argument: Polynomial) -> Polynomial:
        """The first value, plus a ramp from each point with the change of the slope there."""
        x, y = ([Fraction(float(value)) for value in table[axis]] for axis in "xy")
        if set(table) != {"x", "y"} or not 2 <= len(x) == len(y) or any(a >= b for a, b in pairwise(x)):
            raise Rejected("a lookup table is malformed")
        slopes = [Fraction(0), *((y[k + 1] - y[k]) / (x[k + 1] - x[k]) for k in range(len(x) - 1)), Fraction(0)]
        ramps = [self.applied("ramp", combined([(1, argument), (-1, number(point))])) for point in x]
        return combined([(1, number(y[0])), *zip((after - before for before, after in pairwise(slopes)), ramps)])

    def _power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        """A whole power takes any base, a half one a base that is not negative, and any other a positive one."""
        power = as_number(exponent)
        if power is None or power.denominator > 2:
            return self.applied("exp", self.times(exponent, self.applied("log", base)))
        if abs(power) > _MAX_POWER:
            raise Faulty(f"this power is above {_MAX_POWER}", self.place)
        root = [self.applied("sqrt", base)] if power.denominator == 2 else []
        whole = self.times(*root, *[base] * int(abs(power)))
        return self.applied("/", whole) if power < 0 else whole
