"""What the claims of a certificate say of the level at each step."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from ..numbers import power_above
from ..plant.tables import Table

SETTLED = 0.05  # of the set, or of the range of a set point
_ONE = Fraction(1)


class Stage(NamedTuple):
    """After `delay` steps the state is in `start` times the core, or else the set. There this claim holds."""

    on_core: bool
    delay: int
    rate: Fraction
    radius: Fraction
    start: Fraction = _ONE

    def level(self, steps: int) -> Fraction:
        return max(self.start * power_above(self.rate, steps - self.delay), self.radius)


def stages(certificate: Table) -> list[Stage]:
    """For the code, if there is any. What rounding adds to one claim on the set, it adds at most to any other.

    A shield promises only what its ceiling does from 1, which is the core's claim; the others are its safe law's.
    """
    deployed, funnel, found = certificate["deployed"], certificate.get("funnel"), []
    tracks = "tracking" in certificate["problem"]
    if "shield" in certificate:
        claim = certificate["funnel"]["core"]
        falling = Stage(tracks, 0, Fraction(claim["rate"]), Fraction(claim["radius"]))
        return [falling] if "ceiling" in certificate["shield"] else []
    slower = Fraction(deployed["rate"]) - Fraction(deployed["rests_on"]["rate"]) if deployed else 0
    least = Fraction(deployed["radius"] if deployed else 0)
    for claim in (
        () if tracks else (certificate, *certificate["sharper"], *([deployed["rests_on"]] if deployed else []))
    ):
        found.append(Stage(False, 0, Fraction(claim["rate"]) + slower, max(Fraction(claim["radius"]), least)))
    if funnel:
        claim, apart = (deployed or funnel)["core"], tracks or funnel["core"]["F"] != certificate["set"]["F"]
        found.append(Stage(apart, funnel["steps"], Fraction(claim["rate"]), Fraction(claim["radius"])))
    return [stage for stage in found if stage.rate < 1]


def known_level(found: Sequence[Stage], steps: int) -> Fraction:
    """Ψ is at most this from that step on."""
    return min([_ONE, *(stage.level(steps) for stage in found if not stage.on_core and stage.delay <= steps)])


def resumed(found: Sequence[Stage], steps: int, levels: dict[bool, Fraction]) -> list[Stage]:
    """The claims, taken up at a step where the levels in the set and in the core are known."""
    return [stage._replace(delay=steps, start=levels[stage.on_core]) for stage in found if levels[stage.on_core] <= 1]
