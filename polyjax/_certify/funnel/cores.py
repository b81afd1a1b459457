"""A core: a set on which the one claim holds at radius 0, or at the least that disturbances allow."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyjax._certificate.schema import Claim
from polyjax._certify.claims.closed_loop import outward, smallest_radius
from polyjax._certify.funnel.closed import MAX_HULL_STATES, ClosedLoop
from polyjax._geometry.polytope import farthest, gauge, polar
from polyjax._sets.fit.laws import set_of_gain
from polyjax._tolerances import SET_SLACK
from polyjax._types import Matrix, States

_SPEEDS = (0.6, 0.3, 0.1, 0.02)  # the shares of the law's own speed that a core tries to keep
_DISTURBED_SPEEDS = (0.12, 0.03)  # a faster rate would widen the final set
_MAX_STEPS, _MAX_FACETS, _RAYS = 400, 400, 400
_SHRINK, _MAX_SHRINKS = 0.6, 8


class Core(NamedTuple):
    """In scaled units."""

    F: Matrix
    claim: Claim


def find_core(loop: ClosedLoop, rate: float) -> Core | None:
    """A large core inside the set, with at most this rate."""
    for F, radius in _shapes(loop, rate):
        if core := _enlarged(loop, F, radius, rate):
            return core
    return None


def _shapes(loop: ClosedLoop, rate: float) -> Iterator[tuple[Matrix, float | None]]:
    """Small sets that the law should contract, each with its radius if that is known."""
    frame, law, speed = loop.frame, loop.candidate.law, 1 - loop.decay
    if frame.plant.states <= MAX_HULL_STATES:
        level = loop.push / 10 if loop.push else law.homogeneous_level / 1000
        for share in _DISTURBED_SPEEDS if loop.push else _SPEEDS:
            attained = min(1 - share * (speed or 0.1), rate - SET_SLACK)
            if (F := closure(loop, frame.vertices * level, attained, frame.F)) is not None:
                yield F, 1.0 if loop.push else 0.0
    if len(loop.local_gains) == 1:
        model = loop.certifier.model
        calm = replace(model, plant=model.plant.with_disturbance_times(0.0))
        K = frame.user_gain(loop.local_gains[0])
        for share in _SPEEDS[1:3]:
            if (F := set_of_gain(calm, K, frame.user_F, share, loop.certifier.deadline)) is not None:
                yield F * frame.state_unit, None if loop.push else 0.0


def closure(loop: ClosedLoop, points: States, rate: float, limits: Matrix, beyond: float = 0.0) -> Matrix | None:
    """A hull of the points that a step takes into `rate` times itself. None if it leaves the limits or never closes.

    Each facet that is crossed adds the farthest successor, divided by `beyond`, a little below the rate, so that the
    process ends. Samples of the boundary show most crossings, and the whole image is needed only when they show none.
    """
    beyond, rays = beyond or rate - (1 - rate) / 4, np.random.default_rng(0).normal(size=(_RAYS, points.shape[1]))
    for _ in range(_MAX_STEPS):
        F, extreme = polar(points)
        if len(F) > _MAX_FACETS or gauge(limits, points).max() > 1:
            return None
        points = points[extreme]
        edge = rays @ np.linalg.qr(points, mode="r")
        for samples in (np.vstack([points, edge / gauge(F, edge)[:, None]]), None):
            image = loop.image(F, samples=samples)
            found, gap = image(F), loop.gap(F, image.reach)
            if (crossing := found.values + gap > rate).any():
                break
        else:
            return F
        if gap >= beyond / 2:
            return None
        points = np.vstack([points, found.points[crossing] / (beyond - gap)])
    return None


def _enlarged(loop: ClosedLoop, F: Matrix, radius: float | None, rate: float) -> Core | None:
    """The largest of a few multiples on which the claim holds, for about the same rate and final set."""
    largest = (1 - SET_SLACK) / farthest(F, loop.frame.F).max()
    if radius is None:
        for scale in largest * _SHRINK ** np.arange(_MAX_SHRINKS):
            if least := smallest_radius(*loop.on(F / scale), 1 - (1 - loop.decay) / 20):
                return (
                    Core(F / scale, Claim(outward(least[1].upper), least[0]))
                    if outward(least[1].upper) <= rate
                    else None
                )
        return None

    def claim(scale: float) -> Claim:
        (certifier, candidate), final = loop.on(F / scale), float(min(radius / scale, 1.0))
        return Claim(outward(certifier.rate(candidate, final).upper), final)

    smallest = largest * loop.candidate.law.homogeneous_level if radius == 0 else 1.0
    if smallest > largest or not (small := claim(smallest)).rate <= rate:
        return None
    for scale in np.geomspace(
        largest, smallest, min(_MAX_SHRINKS, int(np.log(smallest / largest) / np.log(_SHRINK)) + 1), False
    ):
        if (found := claim(scale)).rate <= min(small.rate + (1 - small.rate) / 4, rate):
            return Core(F / scale, found)
    return Core(F / smallest, small)
