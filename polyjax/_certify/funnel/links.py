"""The links of a funnel: sets that each hold the image of the one before, until one lies in the core."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from polyjax._certificate.schema import Link, Wait
from polyjax._certify.claims.closed_loop import outward
from polyjax._certify.funnel.closed import MAX_HULL_STATES, ClosedLoop
from polyjax._certify.funnel.images import Image
from polyjax._errors import UndecidedError
from polyjax._geometry.polytope import farthest, minimal, polar
from polyjax._progress import advance
from polyjax._tolerances import LINK_MARGIN
from polyjax._trusted.numbers import power_above
from polyjax._types import Matrix, States, Vector

_MAX_LINKS = {1: 1500, 2: 700, 3: 150, 4: 40}  # the exact check visits each
_MAX_LINKS_MANY_STATES = 25
_SEED = 0.2  # every link holds this multiple of the core, which keeps it from going flat
_PATIENCE = 24
_WINDOW, _MAX_REFINEMENTS, _MAX_FACETS = 8, 12, 300


class Stalled(UndecidedError):
    """The links do not reach the core. `states` outline the last one."""

    def __init__(self, reason: str, states: States) -> None:
        super().__init__(reason)
        self.states = states


def max_links(states: int) -> int:
    return _MAX_LINKS.get(states, _MAX_LINKS_MANY_STATES)


def steps_of(links: Sequence[Link]) -> int:
    return sum(1 + (link.wait.steps if link.wait else 0) for link in links)


def find_links(loop: ClosedLoop, core: Matrix, error: Vector) -> list[Link]:
    """For an input that is off by up to `error`. The links are in the user's units, and all else is scaled."""
    frame, n = loop.frame, loop.frame.plant.states
    F, links, extents = frame.F, list[Link](), list[float]()
    budget, coarseness = max_links(n), (1 - loop.decay) / 12
    while (size := (levels := farthest(F, core)).max()) > 1 - LINK_MARGIN:
        advance()
        # The mean over the core's rows falls steadily, even while the largest waits its turn.
        extents.append(float(np.log(np.maximum(levels, _SEED)).mean()))
        window = min(_PATIENCE, budget // 2)
        speed = (extents[-window] - extents[-1]) / (window - 1) if len(extents) > window else 1 - loop.decay
        slow, wait = np.log(size) > speed * (budget - len(links)), None
        if slow and len(links) % _WINDOW == 0:
            # If the set contracts, that stands for many links: into the core if it can, or else to half its size.
            wait = waiting(loop, F, sorted({min(0.9 / size, 0.5), 0.5}), error)
        image = loop.image(F / wait.radius if wait else F, error)
        hopeless = (
            len(extents) > window and np.log(size) > 3 * speed * budget and len(links) % _WINDOW == 0 and not wait
        )
        if hopeless or len(links) >= budget or extents[-1] > extents[0] + 5:
            reason = f"after {len(links)} steps, its sets are still {size:.3g} times the core"
            raise Stalled(reason, image(F).points)
        if n <= MAX_HULL_STATES:
            rows = _hull_rows(image, core, min(coarseness, max(speed, 1 / budget) / 4))
            F = rows / np.maximum(image(rows).values, 1.0)[:, None]
        else:
            rows = np.vstack([frame.F, core])
            F = minimal(rows / np.maximum(image(rows).values, _SEED * farthest(core, rows))[:, None])
        F = F / ((1 + loop.gap(F, image.reach)) * (1 + LINK_MARGIN))
        links.append(Link((F / frame.state_unit).tolist(), wait))
    return links


def _hull_rows(image: Image, core: Matrix, coarseness: float) -> Matrix:
    """Few rows for the image and the seed: those of an inner hull, refined until the image is barely beyond it."""
    points = np.vstack([_SEED * polar(core)[0], image(core[:: 1 + len(core) // 12]).points])
    for _ in range(_MAX_REFINEMENTS):
        rows, extreme = polar(points)
        found = image(rows)
        if len(rows) > _MAX_FACETS or not (beyond := found.values > 1 + coarseness).any():
            break
        points = np.vstack([points[extreme], found.points[beyond]])
    return rows


def waiting(loop: ClosedLoop, F: Matrix, radii: Sequence[float], error: Vector) -> Wait | None:
    """How long the set takes to contract to the first of these multiples of itself that it reaches, if any."""
    certifier, candidate = loop.on(F)
    spill = float((np.abs(F @ loop.frame.plant.B) @ error).max())
    for radius in radii:
        rate = outward(certifier.rate(candidate, radius, 1.0).upper + spill / radius)
        if rate < 1:
            steps = math.ceil(math.log(radius) / math.log(rate))
            return Wait(rate, radius, steps + (power_above(Fraction(rate), steps) > radius))
    return None


def fitted_around(loop: ClosedLoop, F: Matrix, image: Image) -> float:
    """The multiple of the set that holds the image."""
    return float((image(F).values.max() + loop.gap(F, image.reach)) * (1 + LINK_MARGIN))
