"""Why a problem is beyond some kinds of certificate."""

from typing import NamedTuple


class Obstacle(NamedTuple):
    """A key, and what is wrong with it. The text follows the key in a message, and `{kind}` stands for the kind."""

    key: str
    reason: str = "cannot be combined with certificate.kind = '{kind}'"
    column: int | None = None  # in an equation

    def message(self, kind: str, cure: str = "") -> str:
        """The cure joins the first line, since the others point into an equation."""
        first, *others = self.reason.replace("{kind}", kind).split("\n")
        place = self.key if self.column is None else f"{self.key}, column {self.column}"
        return "\n".join([f"{place}: {first}{cure}", *others])
