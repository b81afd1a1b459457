"""What a rule is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from polyjax._trusted.plant.tables import Table

from .polytopic import Polytopic


@dataclass(frozen=True)
class Case:
    """`hints` gives the next stored witness, and `tick` may raise to end a check that takes too long.

    `spread(prover, links)` may call `check_link` for each of a funnel's links by other means, such as other processes.
    """

    certificate: Table
    hints: Callable[..., list[Any]]
    tick: Callable[[], None]
    spread: Any = None

    @cached_property
    def polytopic(self) -> Polytopic:
        """For the kinds whose law is a network, with an invariant polytope."""
        return Polytopic(self.certificate, self.hints, self.tick)


Rule = Callable[[Case], None]  # it raises Rejected unless its claim holds
