"""The words of kind shield with a measured constant: a safety filter around a scheduled law."""

from collections.abc import Iterator

from ..figures import listed
from .limits import open_sides
from .lines import Line
from .one_step import ScheduledInSet


class ScheduledFilter(ScheduledInSet):
    @property
    def _falls(self) -> bool:
        return "ceiling" in self.certificate["proof"]["filter"]

    def verdict(self) -> str:
        if self._falls:
            return f"{self.kept('wanted input')} {self.arrived('it')}"
        alone = self.arrived(f"the safe law alone, through {self.prefix}_update,")
        loose = "With shield.converge = false, it is not promised to settle behind the filter."
        return f"{self.kept('wanted input')} {loose} {alone}"

    def _time(self) -> Line:
        whose = "whatever input is wanted" if self._falls else f"only if {self.prefix}_filter is not called meanwhile"
        return Line("Settling", f"{super()._time().text} It holds {whose}.")

    def proved(self) -> Iterator[Line]:
        yield from super().proved()
        where = "in the invariant set, and under a ceiling that falls" if self._falls else "in the invariant set"
        yield Line(
            "Safety filter",
            f"{self.prefix}_filter goes from a safe input toward the wanted one, at most as far as the next state "
            f"stays {where}, for the constants as they are measured. How near it gets is not proved. "
            f"{self.prefix}_update gives the safe input. Either may be called in any sample.",
        )
        if sides := open_sides(self.problem, None):
            names = [self.labels("state")[k][0] for k in dict(sides)]
            yield Line(
                "Safety filter",
                f"The invariant set is bounded, so the filter also bounds {listed(names)} on each side that the "
                "problem leaves open. It steps in there, against the wanted input, though no limit of yours is near.",
            )
