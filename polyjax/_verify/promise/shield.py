"""The words of kind shield: a safety filter, whose promise holds for any wanted input."""

from collections.abc import Iterator

from polyjax._trusted.plant.tables import Table

from ..figures import listed
from .invariant import InvariantSet
from .limits import open_sides
from .lines import Line


class SafetyFilter(InvariantSet):
    def verdict(self) -> str:
        return f"From {self.starts()}, {self.against('wanted input')}{self.keeps()}{self.ending()}."

    def _falls(self) -> bool:
        return "ceiling" in self.certificate["shield"]

    def ending(self) -> str:
        if self._falls():
            return super().ending()
        jumps = ", however the set point jumps" if self.tracks else ""
        return f"{jumps}. With shield.converge = false, it is not promised to settle"

    def converges(self) -> bool:
        return False  # the ceiling has a floor

    def proof(self) -> str:
        return "Proved again in exact arithmetic"

    def warnings(self) -> Iterator[Line]:
        return super().warnings() if self._falls() else iter(())

    def settled(self) -> str:
        return f"{super().settled()}, whatever input is wanted"

    def proved(self) -> Iterator[Line]:
        yield from super().proved()
        where = "under a ceiling that falls" if self._falls() else "in the invariant set"
        yield Line(
            "Safety filter",
            f"The code goes from a safe input toward the wanted one, as far as the next state stays {where}. The "
            f"proof holds for the network's input, and for your own through {self.prefix}_filter.",
        )
        if sides := enforced_sides(self.certificate):
            names = self.labels("state")
            parts = []
            for k in dict(sides):
                ways = [way for sign, way in ((-1, "below"), (1, "above")) if (k, sign) in sides]
                parts.append(f"{names[k][0]} from {' and '.join(ways)}")
            yield Line(
                "Safety filter",
                f"The invariant set is bounded, so the filter also bounds {listed(parts)}, which the problem leaves "
                "open. It steps in there, against the wanted input, though no limit of yours is near.",
            )

    def test(self) -> str:
        return "start"

    def rounded(self) -> str:
        return "the safe inputs"


def enforced_sides(certificate: Table) -> list[tuple[int, int]]:
    """Each state and sign that the filter bounds, though the user did not."""
    deployed = certificate["deployed"]
    return open_sides(certificate["problem"], deployed["reach"] if deployed else None)
