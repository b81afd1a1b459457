"""Tensors as affine functions of the state and of ReLU neurons, and the plain stack of layers that they make."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem.options import MAX_NEURONS
from polyjax._types import Indices, Matrix, Vector

Layer = tuple[Matrix, Vector]


@dataclass(frozen=True, eq=False)
class Symbol:
    """`clip(Σ terms[k] * unit[k] + shift, lower, upper)`. The units are the number 1, the state, and then the neurons.

    Units beyond `len(terms)` have no part in it, and none is deeper than `depth` layers. `shift` is kept apart from
    `terms[0]`, so that an operating point that is added and taken away again leaves no rounding behind.
    """

    terms: np.ndarray
    depth: int
    shift: Any = 0.0
    lower: Any = -np.inf
    upper: Any = np.inf

    @property
    def shape(self) -> tuple[int, ...]:
        return self.terms.shape[1:]

    @property
    def size(self) -> int:
        return self.terms[0].size

    @property
    def clipped(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def flat(self) -> "Symbol":
        return self.take(np.arange(self.size))

    def take(self, indices: Indices) -> "Symbol":
        """The entries at these flat indices, in the shape of the indices."""
        parts = (np.broadcast_to(part, self.shape).ravel()[indices] for part in (self.shift, self.lower, self.upper))
        return Symbol(self.terms.reshape(len(self.terms), -1)[:, indices], self.depth, *parts)

    def broadcast(self, *others: Any) -> "Symbol":
        shape = np.broadcast_shapes(self.shape, *map(np.shape, others))
        return self.take(np.broadcast_to(np.arange(self.size).reshape(self.shape), shape))


class Circuit:
    """Collects the neurons that operations on symbols call for. Operands are symbols or arrays."""

    def __init__(self, states: int) -> None:
        self._states = states
        self._groups: list[tuple[int, Matrix]] = []  # the depth of some neurons, and their terms in rows
        self._unclipped: dict[Symbol, Symbol] = {}

    @property
    def units(self) -> int:
        return 1 + self._states + sum(len(rows) for _, rows in self._groups)

    def state(self, origin: Vector, shape: tuple[int, ...]) -> Symbol:
        """The units hold its deviation from `origin`."""
        terms = np.eye(self._states + 1, self._states, -1)
        return Symbol(terms.reshape(-1, *shape), 0, origin.reshape(shape))

    def affine(self, symbol: Symbol) -> Symbol:
        """The same tensor in its terms alone: a clip becomes neurons."""
        if not symbol.clipped:
            terms = symbol.terms.copy()
            terms[0] += symbol.shift
            return Symbol(terms, symbol.depth)
        if symbol not in self._unclipped:
            self._unclipped[symbol] = self._hinges(symbol)
        return self._unclipped[symbol]

    def _hinges(self, symbol: Symbol) -> Symbol:
        flat = symbol.flat()
        lower, upper, rows = flat.lower, flat.upper, self.affine(Symbol(flat.terms, 0, flat.shift)).terms.T
        # Each output is its value nearest zero plus ReLUs that are off at zero, so that no constants cancel:
        # its part above zero, less what exceeds the upper limit, and the same below.
        start, first = np.clip(0.0, lower, upper), self.units
        hinges = [
            (upper > start, 1.0, start, 1.0),
            (np.isfinite(upper) & (upper > start), 1.0, upper, -1.0),
            (lower < start, -1.0, start, -1.0),
            (np.isfinite(lower) & (lower < start), -1.0, lower, 1.0),
        ]
        neurons = np.vstack([way * np.c_[(rows[:, 0] - at)[used], rows[used, 1:]] for used, way, at, _ in hinges])
        if first + len(neurons) > 1 + self._states + MAX_NEURONS:
            raise InputError(f"brings the hidden neurons above the limit of {MAX_NEURONS}")
        if not len(neurons):
            return Symbol(start.reshape(1, *symbol.shape), symbol.depth)
        self._groups.append((symbol.depth + 1, neurons))
        unit = np.eye(symbol.size)
        terms = np.vstack(
            [start, np.zeros((first - 1, symbol.size)), *(sign * unit[used] for used, *_, sign in hinges)]
        )
        return Symbol(terms.reshape(-1, *symbol.shape), symbol.depth + 1)

    def apply(self, operation: Callable[..., Any], operands: list[Any], summands: Any = ()) -> Symbol:
        """An operation that is linear in its symbols and the constants at the places `summands`, taken together."""
        symbols = {k: self.affine(value) for k, value in enumerate(operands) if isinstance(value, Symbol)}
        zeroed = [
            np.zeros(value.shape) if k in symbols else np.zeros_like(value) if k in summands else value
            for k, value in enumerate(operands)
        ]

        def term(unit: int) -> Any:
            parts = {
                k: one.terms[unit] for k, one in symbols.items() if unit < len(one.terms) and one.terms[unit].any()
            }
            if unit and not parts:
                return np.zeros_like(terms[0])
            constants = zeroed if unit else [zeroed[k] if k in symbols else v for k, v in enumerate(operands)]
            return operation(*(np.asarray(parts[k]) if k in parts else value for k, value in enumerate(constants)))

        terms = [term(0)]
        terms += [term(unit) for unit in range(1, max(len(one.terms) for one in symbols.values()))]
        return Symbol(np.array(terms, float), max(one.depth for one in symbols.values()))

    def scaled(self, value: Any, factor: Any) -> Any:
        return self.apply(np.multiply, [value, factor]) if isinstance(value, Symbol) else value * factor

    def sum(self, first: Any, second: Any) -> Any:
        if isinstance(first, Symbol) and isinstance(second, Symbol):
            return self.apply(np.add, [first, second])
        symbol, constant = (first, second) if isinstance(first, Symbol) else (second, first)
        if not isinstance(symbol, Symbol):
            return first + second
        symbol = (self.affine(symbol) if symbol.clipped else symbol).broadcast(constant)
        return replace(symbol, shift=cancelled(symbol.shift, constant))

    def difference(self, first: Any, second: Any) -> Any:
        return self.sum(first, self.scaled(second, -1.0))

    def clip(self, symbol: Symbol, lower: Any, upper: Any) -> Symbol:
        symbol = symbol.broadcast(lower, upper)
        return replace(symbol, lower=np.clip(symbol.lower, lower, upper), upper=np.clip(symbol.upper, lower, upper))

    def kinked(self, symbol: Symbol, below: Any, above: Any = 1.0) -> Symbol:
        """With these slopes on the two sides of zero. One neuron and a linear path: cheaper to prove than two."""
        symbol = self.affine(symbol)
        return self.sum(self.scaled(symbol, below), self.scaled(self.clip(symbol, 0.0, np.inf), above - below))

    def extreme(self, first: Any, second: Any, largest: bool) -> Any:
        """The maximum or the minimum."""
        symbol, other = (first, second) if isinstance(first, Symbol) else (second, first)
        if not isinstance(symbol, Symbol):
            return np.maximum(first, second) if largest else np.minimum(first, second)
        sides = (lambda at: (at, np.inf)) if largest else (lambda at: (-np.inf, at))
        if not isinstance(other, Symbol):
            return self.clip(symbol, *sides(other))
        return self.sum(other, self.clip(self.difference(symbol, other), *sides(0.0)))

    def layers(self, output: Symbol) -> list[Layer]:
        """A stack in which each layer sees only the one before. What skips a layer is carried through it exactly."""
        output = self.affine(output).flat()
        depths = np.concatenate([[-1], np.zeros(self._states), *([depth] * len(rows) for depth, rows in self._groups)])

        def padded(rows: Matrix) -> Matrix:
            return np.pad(rows, ((0, 0), (0, self.units - rows.shape[1])))

        rows, layers = padded(output.terms.T), []
        for depth in range(output.depth, 0, -1):
            carriers, outgoing = _carried(np.where((depths >= 0) & (depths < depth), rows, 0.0), depths > 0)
            layers.append((np.hstack([rows[:, depths == depth], outgoing]), rows[:, 0]))
            rows = np.vstack([*(padded(neurons) for at, neurons in self._groups if at == depth), carriers])
        layers.append((rows[:, depths == 0], rows[:, 0]))
        return [(W + 0.0, b + 0.0) for W, b in reversed(layers)]


def cancelled(first: Any, second: Any) -> Any:
    """The sum, but zero where one is the other's negative rounded to float32, as an operating point is in a file."""
    with np.errstate(over="ignore"):
        same = (np.float32(first) == -np.asarray(second, float)) | (np.float32(second) == -np.asarray(first, float))
    return np.where(same, 0.0, first + second)


def _carried(rows: Matrix, is_neuron: np.ndarray) -> tuple[Matrix, Matrix]:
    """Neurons, and weights on them, that give `rows @ units`: those values or the units, whichever needs fewer.

    A value that is never negative passes through one neuron, and any other through an opposite pair.
    """
    signs = np.sign(rows[np.arange(len(rows)), (rows != 0).argmax(1)])
    forms, which = np.unique(rows * signs[:, None] + 0.0, axis=0, return_inverse=True)
    of_forms = (which.reshape(-1, 1) == np.arange(len(forms))) * signs[:, None]
    used = np.flatnonzero(rows.any(0))
    units = (used[:, None] == np.arange(rows.shape[1])) * 1.0
    choices = []
    for values, weights in ((forms[forms.any(1)], of_forms[:, forms.any(1)]), (units, rows[:, used])):
        signed = (values < 0).any(1) | values[:, ~is_neuron].any(1)
        choices.append((np.vstack([values, -values[signed]]), np.hstack([weights, -weights[:, signed]])))
    return min(choices, key=lambda choice: len(choice[0]))
