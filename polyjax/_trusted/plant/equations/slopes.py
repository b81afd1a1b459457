"""A matrix M(z) with `f(z) − f(c) = M(z) (z − c)`, by the rules of slopes, which are those of derivatives.

With z itself in the place of the centre c, the same rules give the Jacobian.
"""

from collections.abc import Collection, Sequence
from functools import cache

from .terms import Monomial, Polynomial, Terms, combined, number


class Slopes:
    """`centre` gives each variable's value there. A constant that is only known to lie in a range stays itself.

    A product's slope depends on the order of its factors, and any order is valid: each factor's slope is multiplied
    by the values of those before it, and the central values of those after it. Factors with a variable of `late` come
    last, which keeps it out of the other slopes. Then factors that vanish at the centre do, which saves terms.
    """

    def __init__(self, terms: Terms, centre: Sequence[Polynomial], late: Collection[int] = ()) -> None:
        self.terms = terms
        self._centre = centre
        self._late = frozenset(late)
        self._central = cache(self._central_atom)
        self._slope = cache(self._atom_slope)

    def central(self, polynomial: Polynomial) -> Polynomial:
        return combined((c, self.terms.times(*map(self._central, monomial))) for monomial, c in polynomial)

    def along(self, polynomial: Polynomial, variable: int) -> Polynomial:
        return combined((c, part) for monomial, c in polynomial for part in self._product(monomial, variable))

    def _product(self, monomial: Monomial, variable: int) -> list[Polynomial]:
        terms = self.terms
        order = sorted(monomial, key=lambda k: (bool(terms.within[k] & self._late), not self._central(k), k))
        return [
            terms.times(*map(terms.atom, order[:i]), self._slope(k, variable), *map(self._central, order[i + 1 :]))
            for i, k in enumerate(order)
            if variable in terms.within[k]
        ]

    def _central_atom(self, k: int) -> Polynomial:
        terms = self.terms
        if k < terms.count:
            return self._centre[k]
        arguments = [self.central(argument) for argument in terms.atoms[k].arguments]
        terms.place = terms.places[k]
        return terms.applied(terms.atoms[k].function, *arguments)

    def _atom_slope(self, k: int, variable: int) -> Polynomial:
        terms = self.terms
        if k == variable:
            return number(1)
        function, (argument,) = terms.atoms[k]
        inner = self.along(argument, variable)
        value = terms.atom(k)
        central = self._central(k)
        terms.place = terms.places[k]
        if function == "()":
            return inner
        if function == "/":
            return terms.times(number(-1), value, central, inner)
        if function == "sqrt":
            return terms.times(terms.applied("/", combined([(1, value), (1, central)])), inner)
        return terms.times(terms.applied(function, argument, self.central(argument)), inner)
