"""Following which assignments of a C function reach its results, so that nothing in the file is idle."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from polyjax._trusted.numbers import Rejected


class Cell(NamedTuple):
    """A value, and the number of the event that stored it."""

    value: Any
    event: int


class Trace:
    """An *event* stores a value that it computed from earlier events. It is *live* if a result depends on it."""

    def __init__(self) -> None:
        self._sources: list[Sequence[int]] = []
        self._reading: list[int] = []
        self._results: list[int] = []
        self._needed: list[tuple[str, Sequence[int]]] = []

    def __len__(self) -> int:
        return len(self._sources)

    def given(self, value: Any) -> Cell:
        self._sources.append(())
        return Cell(value, len(self) - 1)

    def computed(self, compute: Callable[[], Any], *groups: list[int]) -> Cell:
        """The event joins each of the groups."""
        outer, self._reading = self._reading, []
        value = compute()
        self._sources.append(self._reading)
        self._reading = outer
        for group in groups:
            group.append(len(self) - 1)
        return Cell(value, len(self) - 1)

    def read(self, cell: Cell) -> Any:
        self._reading.append(cell.event)
        return cell.value

    def copies(self, cell: Cell, source: Cell) -> bool:
        return cell.value == source.value and self._sources[cell.event] == [source.event]

    def keep(self, cells: Iterable[Cell]) -> None:
        self._results += [cell.event for cell in cells]

    def need(self, what: str, events: Sequence[int]) -> None:
        """One of these events must turn out to be live. A list may grow until then."""
        self._needed.append((what, events))

    def require_all_live(self) -> None:
        live = set(self._results)
        for event in reversed(range(len(self))):
            if event in live:
                live.update(self._sources[event])
        for what, events in self._needed:
            if live.isdisjoint(events):
                raise Rejected(f"{what} has no part in the result")
