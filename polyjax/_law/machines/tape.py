"""The program's calls of NumPy, kept and made again: on a small batch, reading the program takes most of the time."""

from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from polyjax._law.machines.arrays import Arrays, run
from polyjax._law.operations import Value
from polyjax._types import AnyArray, Namespace

_TAPES: WeakKeyDictionary[Any, dict[Any, "Tape"]] = WeakKeyDictionary()  # for each law


def run_again(xp: Namespace, entry: Callable[..., Any], law: Any, given: Mapping[str, AnyArray]) -> dict[str, AnyArray]:
    """As `run`, for a law that is run at many steps."""
    if xp is not np:
        return run(xp, entry, law, given)
    tapes = _TAPES.setdefault(law, {})
    key = entry, given["x"].dtype, given["x"].ndim, *((name, array.shape[-1]) for name, array in given.items())
    if key not in tapes:
        tapes[key] = Tape(entry, law, given)
    return tapes[key](given)


class Tape(Arrays):
    """The data of a value is its place in a list, which begins with what is given."""

    def __init__(self, entry: Callable[..., Any], law: Any, given: Mapping[str, AnyArray]) -> None:
        super().__init__(np, given["x"])
        self._like = list(given).index("x")
        self._constants: list[Any] = [None] * len(given)
        self._calls: list[tuple[int, Callable[..., AnyArray], list[int]]] = []
        values = {name: Value(self, k, array.shape[-1]) for k, (name, array) in enumerate(given.items())}
        with np.errstate(all="ignore"):
            self._results = {name: v.data for name, v in entry(self, law, values).items()}

    def _computed(self, function: Callable[..., AnyArray], *operands: Any) -> int:
        places = [one if isinstance(one, int) else self._place(one) for one in operands]
        self._calls.append((place := self._place(None), function, places))
        return place

    def _place(self, constant: np.ndarray | None) -> int:
        self._constants.append(constant)
        return len(self._constants) - 1

    def __call__(self, given: Mapping[str, AnyArray]) -> dict[str, AnyArray]:
        arrays = [*given.values(), *self._constants[len(given) :]]
        with np.errstate(all="ignore"):  # as in C, what overflows is not used
            for place, function, places in self._calls:
                arrays[place] = function(*map(arrays.__getitem__, places))
        return {name: arrays[place] for name, place in self._results.items()}
