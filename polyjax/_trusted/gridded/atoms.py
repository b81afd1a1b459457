"""The plant's field as `linear @ variables + constant + directions @ sums`, where each *sum* is one of atoms.

Atoms that act in the same direction share a sum, so a flow from one state to another has one remainder. The atoms read
*factors*: variables, and the field's slabs if each of those is one exact sum.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..follow.bounds import TINY, Array, Bounds, IntervalMap
from ..follow.equations import Field
from ..numbers import Rejected


class Combinations(NamedTuple):
    """`W @ (factors, atoms) + b`, each rounded once."""

    W: Array
    b: Array
    on_bounds: IntervalMap


class Layer(NamedTuple):
    """The atoms at `places` are a function of one argument each, or the product of two."""

    function: str
    arguments: list[Combinations]
    places: slice


class Atoms:
    """`factors` gives those from the variables, and `sums` gives these from all `count` factors and atoms."""

    def __init__(self, field: Field) -> None:
        variables, entering = len(field.bent), np.flatnonzero(field.bent if field.merges_slabs else field.entering)
        self.tables = field.tables
        self.factors = np.vstack([np.eye(variables), field.slabs])[entering]
        self.linear, self.constant = field.rows.W[:, :variables], field.rows.b
        self.count = len(entering) + field.rows.W.shape[1] - variables
        self.layers, end = [], len(entering)
        for function, maps, _ in field.layers:
            arguments = []
            for one in maps:
                slabs = np.full(len(one.b), -1) if one.slabs is None or field.merges_slabs else one.slabs
                plain = one.W[:, :variables] * (slabs < 0)[:, None]
                read = np.hstack([plain, np.equal.outer(slabs, np.arange(len(field.slabs)))])
                W = np.hstack([read[:, entering], one.W[:, variables:], np.zeros((len(one.b), self.count - end))])
                arguments.append(Combinations(W, one.b, IntervalMap(W, one.b)))
            self.layers.append(Layer(function, arguments, slice(end, end := end + len(maps[0].b))))
        self.directions, self.sums = self._grouped(field, variables)

    def _grouped(self, field: Field, variables: int) -> tuple[Array, Array]:
        rows, groups = [dict(row) for row in field.exact_rows], dict[tuple[Fraction, ...], Array]()
        for place in range(len(self.factors), self.count):
            column = [row.get(place - len(self.factors) + variables, Fraction(0)) for row in rows]
            if largest := max(column, key=abs):
                way = tuple(entry / largest for entry in column)
                groups.setdefault(way, np.zeros(self.count))[place] = float(largest)
        if self.layers and not groups:  # a term that has no value must spoil a sum, even if it cancels
            groups[(Fraction(0),) * len(rows)] = np.zeros(self.count)
        if any(0 < abs(entry) < TINY for way in groups for entry in way):
            raise Rejected("the plant has a coefficient that is too small or too large")
        directions = np.array(list(groups), float).reshape(len(groups), len(rows)).T
        return directions, np.array(list(groups.values())).reshape(len(groups), self.count)

    def mixed(self, moving: Array) -> Array:
        """Among the arguments of all layers in turn, those that sum several terms with one of these factors."""
        moves, found = np.isin(np.arange(self.count), moving), [np.zeros(0, bool)]
        for layer in self.layers:
            terms = [np.count_nonzero(one.W * moves, axis=1) for one in layer.arguments]
            moves[layer.places] = np.any(terms, 0)
            found += [own > 1 for own in terms]
        return np.flatnonzero(np.concatenate(found))

    def with_room(self, factors: Bounds) -> Bounds:
        """For the atoms to be filled in."""
        room = np.zeros((len(factors.lower), self.count - len(self.factors)))
        return Bounds(*(np.hstack([side, room]) for side in Bounds.given(*factors)))
