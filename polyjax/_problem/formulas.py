"""Equations in floating point: as they were written, as the checker's polynomials, and from SymPy."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._trusted.plant.equations.syntax import NAME, Node
from polyjax._trusted.plant.equations.terms import Polynomial, Terms
from polyjax._types import AnyArray, Matrix, Namespace

_NEAR = 1e-6  # relative: the slope between nearer points is taken as the derivative, since their difference cancels
_VALUES: dict[str, Callable[[Any], Any]] = {
    "/": lambda x: 1 / x,
    "()": lambda x: x,
    "atan": np.arctan,
    "ramp": lambda x: np.maximum(x, 0),
}
_IN_NUMPY = {"atan": "arctan", "asin": "arcsin", "acos": "arccos", "min": "minimum", "max": "maximum"}
_DERIVATIVES: dict[str, Callable[[Any], Any]] = {
    "sin": np.cos,
    "cos": lambda x: -np.sin(x),
    "tan": lambda x: 1 + np.tan(x) ** 2,
    "exp": np.exp,
    "log": lambda x: 1 / x,
    "tanh": lambda x: 1 - np.tanh(x) ** 2,
    "atan": lambda x: 1 / (1 + x**2),
    "abs": np.sign,
    "sign": np.zeros_like,
    "ramp": lambda x: np.heaviside(x, 0.5),
}


def value_of(xp: Namespace, node: Node, names: Mapping[str, Any]) -> AnyArray:
    """The equation as it was written. `names` holds the lookup tables too, as `system.tables` does.

    An entry such as "sign()" replaces that function.
    """
    if node.kind in ("number", "name"):
        return node.parts[0] if node.kind == "number" else names[node.parts[0]]
    if node.kind == "table":
        table = names[node.parts[0]]
        return xp.interp(value_of(xp, node.parts[1], names), xp.asarray(table["x"]), xp.asarray(table["y"]))
    first, *rest = (value_of(xp, part, names) for part in node.parts)
    if node.kind in ("+", "*"):
        return sum(rest, first) if node.kind == "+" else math.prod(rest, start=first)
    if node.kind in ("-", "/"):
        return -first if node.kind == "-" else 1 / first
    if node.kind == "^":
        return first ** (int(rest[0]) if isinstance(rest[0], float) and rest[0].is_integer() else rest[0])
    function = names.get(f"{node.kind}()") or getattr(xp, _IN_NUMPY.get(node.kind, node.kind))
    return reduce(function, rest, first) if rest else function(first)


def sampled(terms: Terms, polynomials: Sequence[Polynomial], points: Matrix) -> Matrix:
    """A row for each polynomial, and a column for each point. Where one is undefined, it is not finite."""
    known: dict[int, Any] = dict(enumerate(points.T))

    def value(polynomial: Polynomial) -> np.ndarray:
        parts: list[Any] = [_nearest(c) * math.prod(known[k] for k in monomial) for monomial, c in polynomial]
        return sum(parts, np.zeros(len(points)))

    with np.errstate(all="ignore"):
        for k in terms.needs(*polynomials):
            if k >= terms.count:
                name = terms.atoms[k].function
                x, *centre = map(value, terms.atoms[k].arguments)
                f = _VALUES.get(name) or getattr(np, name)
                known[k] = f(x)
                for c in centre:
                    near = np.abs(x - c) <= _NEAR * (np.abs(x) + np.abs(c))
                    known[k] = np.where(near, _DERIVATIVES[name]((x + c) / 2), (f(x) - f(c)) / (x - c))
        return np.array([value(polynomial) for polynomial in polynomials]).reshape(len(polynomials), len(points))


def _nearest(coefficient: Any) -> float:
    return float(coefficient) if abs(coefficient) < 2**1023 else math.nan


def is_sympy(value: Any) -> bool:
    return any(str(kind.__module__).partition(".")[0] == "sympy" for kind in type(value).__mro__)


def refuse_shadowed(key: str, expression: Any, names: Collection[str]) -> None:
    """`sympify` reads E as Euler's number, even if the problem has an E of its own."""
    if not is_sympy(expression):
        return
    from sympy import NumberSymbol, exp

    own = {str(number) for number in expression.atoms(NumberSymbol)}
    if any(power.args[0].is_Number for power in expression.atoms(exp)):  # as which SymPy writes E**2
        own.add("E")
    if shadowed := sorted(own.intersection(names) - set(map(str, expression.free_symbols))):
        name = shadowed[0]
        raise InputError(
            f"{key}: holds SymPy's own number {name}, and not the problem's {name}; write Symbol('{name}') for that, "
            "or rename it"
        )


def sympy_text(key: str, expression: Any) -> str:
    """With every digit of its numbers. A function of time, such as `angle(t)`, stands for its name."""
    from sympy import Atom, Float, NumberSymbol, Symbol
    from sympy.core.function import AppliedUndef
    from sympy.printing.str import StrPrinter

    class Printer(StrPrinter):
        def _print(self, part: Any, **settings: Any) -> str:
            if isinstance(part, Symbol) or (isinstance(part, AppliedUndef) and list(map(str, part.args)) == ["t"]):
                if not NAME.fullmatch(part.name):
                    raise InputError(f"{key}: the symbol {part.name!r} needs a name of letters, digits and _")
                return part.name
            if type(part).__name__ in ("Abs", "Min", "Max"):
                return f"{type(part).__name__.lower()}({', '.join(map(self._print, part.args))})"
            if isinstance(part, Float | NumberSymbol):  # as text, `pi` could be taken for a name of the problem
                return repr(float(part))
            if isinstance(part, Atom) and not part.is_Rational:
                raise InputError(
                    f"{key}: holds SymPy's own {type(part).__name__}, which is no real number; if {part} is a name of "
                    f"yours, make it a Symbol"
                )
            return super()._print(part, **settings)

    return Printer().doprint(expression)
