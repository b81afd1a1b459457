"""Rows of numbers, with what their file says about the columns."""

from collections.abc import Iterable, Sequence


class Sheet(list[list[float]]):
    """`titles` and `comments` are the lines above the numbers that have a text for each column.

    `numbered` says that the first row is written 0, 1, ..., as pandas heads unnamed columns. `counted` says that
    the first column is written 0, 1, ... or 1, 2, ..., like an index. `floats` says that every entry below the first
    row has a decimal point, even a whole number.
    """

    source = "the table"
    numbered = counted = floats = False

    def __init__(
        self,
        rows: Iterable[list[float]] = (),
        titles: Sequence[Sequence[str]] = (),
        comments: Sequence[Sequence[str]] = (),
    ) -> None:
        super().__init__(rows)
        self.titles = titles
        self.comments = comments
