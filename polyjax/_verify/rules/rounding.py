"""The claims for the code follow from claims for the exact law, which later rules prove, and its rounding error."""

from polyjax._trusted.numbers import Exact, Rejected, exact
from polyjax._trusted.plant.tables import Table
from polyjax._trusted.polytopic.constants import require_room
from polyjax._trusted.polytopic.law import NetworkLoop, successors
from polyjax._trusted.polytopic.links import pair_of
from polyjax._trusted.polytopic.rounding import level_error

from .case import Case


def rounding(case: Case) -> None:
    own = case.polytopic
    if not (deployed := own.deployed):
        return
    error, shrink = own.rounding
    if own.format.is_parsed:
        require_room(own.loop, own.F, exact(deployed["reach"]), deployed["dtype"])
    if (own.error > exact(deployed["input_error"]).reshape(own.inputs)).any() or shrink != deployed["shrink"]:
        raise Rejected("the deployed claim does not cover the rounding error")
    _require_room_for(error, own.loop, own.F, deployed)
    if own.funnel:
        _require_room_for(own.core_rounding, own.loop, own.core, deployed["core"])


def _require_room_for(error: Exact, loop: NetworkLoop, F: Exact, deployed: Table) -> None:
    rate, radius = pair_of(deployed)
    exact_rate, exact_radius = pair_of(deployed["rests_on"])
    slope, offset = level_error(successors(loop, F)[1], error)
    if not (exact_radius <= radius and exact_rate + slope + offset / radius <= rate):
        raise Rejected("the deployed claim does not cover the rounding error")
