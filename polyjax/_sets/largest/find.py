"""The largest set for a given λ, by the recursion, the LMI and growing; and the proof when there is none."""

import contextlib

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import Hopeless, NoSetError, UndecidedError
from polyjax._geometry.polytope import MAX_VERTEX_STATES, half_widths, volume
from polyjax._model.plant import Plant
from polyjax._problem.options import SetOptions
from polyjax._sets.extent import closed_limits, disturbed_size, natural_size
from polyjax._sets.largest.grow import grow
from polyjax._sets.largest.linear import linear_set
from polyjax._sets.largest.recursion import recurse
from polyjax._sets.steering import in_units, plausible_size
from polyjax._tolerances import ON_FACET, ON_PLANE
from polyjax._trusted.numbers import exact, integers
from polyjax._types import Matrix, Vector

_PRIME = 2**127 - 1
_GAPS = (0.04, 0.02, 0.01, 0.005, 0.002, 1e-4, 1e-6, 0.0)  # as shares of λ
_NARROW_GAP = 0.02  # from here on, the other methods have little to add
_WORTHWHILE = 1.03  # more facets must buy this much volume: they slow down everything that follows
_MAX_RECURSION_STATES = 6
# Growing uses up all slack on every facet, and a set that only just contracts leaves a network no room
# for error. So `grow` tries this contraction first, if it is the smaller.
_ROOMY_CONTRACTION = 0.995
_ROOMY_BUDGET = 400  # the facets allowed in a set that is only a start for `grow`


def find_set(
    plant: Plant, options: SetOptions, deadline: Deadline, advise: bool = True, least: Vector | float = 0.0
) -> tuple[Matrix, str]:
    """The rows F of a set for `options.contraction`, and the name of the method that found it.

    `NoSetError` means that there is provably none. With `advise`, it names a λ that works.
    A state with an open limit is taken to have at least the size `least`.
    """
    contraction, limits = options.contraction, closed_limits(plant, natural_size(plant, least))
    assert contraction is not None
    mode = _stuck_mode(plant, limits)
    if mode > contraction + ON_FACET or mode >= 1:
        cause = f"the inputs cannot move a mode of magnitude {mode:.6g}"
    elif found := _search(plant, limits, contraction, options, deadline):
        return found
    # Without a disturbance, any set can be shrunk to fit. With one, it may need more room than an open side was given.
    elif plant.disturbed and len(limits) > len(plant.state):
        limits = closed_limits(plant, natural_size(plant, np.maximum(least, disturbed_size(plant) / (1 - contraction))))
        if found := _search(plant, limits, contraction, options, deadline):
            return found
        raise UndecidedError(
            f"no contractive set was found at λ = {contraction}, though one may exist far out along an open state limit"
        )
    else:
        cause = "the backward recursion shrinks the set to nothing"
    suggestion = _working_contraction(plant, limits, max(mode, contraction), deadline) if advise and mode < 1 else None
    advice = f"set.contraction = {suggestion} works" if suggestion else "no larger λ below 1 was found to work"
    if mode >= 1:
        advice = "the plant cannot be stabilised, at any λ"
    raise NoSetError(f"no contractive set exists at λ = {contraction}: {cause}; {advice}", suggestion)


def refuse_unstabilisable(plant: Plant) -> None:
    if (mode := _stuck_mode(plant, closed_limits(plant, natural_size(plant)))) >= 1:
        raise Hopeless(
            f"no contractive set exists: the inputs cannot move a mode of magnitude {mode:.6g}; "
            "the plant cannot be stabilised, at any λ"
        )


def _search(
    plant: Plant, limits: Matrix, contraction: float, options: SetOptions, deadline: Deadline
) -> tuple[Matrix, str] | None:
    """The largest set that the allowed methods find; None if there is none."""
    n, method, budget = plant.states, options.method, options.max_facets
    found: list[tuple[Matrix, str]] = []
    reasons, near_largest = [], False
    may_grow = n > 1 and (method == "grow" or (method == "auto" and n <= MAX_VERTEX_STATES))
    roomy = max(budget, _ROOMY_BUDGET) if may_grow else budget
    if method == "recursion" or (method != "linear" and n <= _MAX_RECURSION_STATES):
        sets, reason = _narrowing_gaps(plant, limits, contraction, roomy, deadline.share(0.7))
        if not sets and not reason:
            return None
        found += [(F, "recursion") for F in sets.values()]
        reasons.append(reason or f"the recursion needs more than {budget} facets")
        near_largest = any(gap <= _NARROW_GAP and len(F) <= budget for gap, F in sets.items())
    if method != "recursion" and not near_largest:
        try:
            found.append((linear_set(plant, limits, contraction, roomy, deadline.share(0.7)), "linear"))
        except UndecidedError as error:
            reasons.append(str(error))
    fitting = [entry for entry in found if len(entry[0]) <= budget]
    if found and may_grow and (method == "grow" or not near_largest):
        start = min(found, key=lambda entry: (len(entry[0]) < budget, abs(len(entry[0]) - budget)))[0]
        for aim in sorted({min(contraction, _ROOMY_CONTRACTION), contraction}):
            try:
                fitting.append((grow(plant, limits, start, aim, budget, deadline.share(0.9)), "grow"))
                break
            except UndecidedError as error:
                reasons.append(str(error))
    if not fitting:
        raise UndecidedError(
            f"no contractive set was found at λ = {contraction}, though one may exist: "
            f"{'; '.join(dict.fromkeys(reasons))}"
        )
    return max(fitting, key=lambda entry: volume(entry[0]))


def _narrowing_gaps(
    plant: Plant, limits: Matrix, contraction: float, max_facets: int, deadline: Deadline
) -> tuple[dict[float, Matrix], str]:
    """Ever larger sets from the recursion, by gap, and what stopped it early, if anything did."""
    sets: dict[float, Matrix] = {}
    size, facets = 0.0, 0
    for gap in _GAPS:
        try:
            F = recurse(plant, limits, contraction, gap * contraction, int(1.5 * max_facets), deadline)
        except UndecidedError as error:
            return sets, str(error)
        if F is None:
            continue
        sets[gap], previous, size = F, size, volume(F)
        free = len(F) <= facets <= 2 ** (plant.states + 1)  # a simple set that gains no facets
        facets = len(F)
        next_too_large = 1.6 * facets > max_facets and not free
        stalled = gap == _GAPS[-2] if free else size < previous * _WORTHWHILE and gap < _NARROW_GAP
        if stalled or (next_too_large and gap <= _NARROW_GAP):
            break
    return sets, ""


def _stuck_mode(plant: Plant, limits: Matrix) -> float:
    """The largest eigenvalue of a vertex model that its inputs cannot move (the Hautus test).

    A weak input is not none, so a model counts only if it is uncontrollable in exact arithmetic too.
    """
    scaled = in_units(plant, plausible_size(plant, half_widths(limits)))[0]
    largest = 0.0
    for A, B in zip(scaled.A, scaled.B):
        for value in np.linalg.eigvals(A):
            spread = np.linalg.svd(np.hstack([A - value * np.eye(len(A)), B]), compute_uv=False)
            if abs(value) > largest and spread[-1] <= ON_PLANE * max(spread[0], 1.0) and not _controllable(A, B):
                largest = abs(value)
    return largest


def _controllable(A: Matrix, B: Matrix) -> bool:
    step, blocks = integers(exact(A))[0], [integers(exact(B))[0]]
    for _ in range(len(A) - 1):
        blocks.append(step @ blocks[-1])
    # Full rank modulo a prime is full rank, and costs no long numbers.
    rows, rank = np.hstack(blocks) % _PRIME, 0
    for column in range(rows.shape[1]):
        if len(pivots := np.flatnonzero(rows[rank:, column])):
            rows[[rank, rank + pivots[0]]] = rows[[rank + pivots[0], rank]]
            rows[rank + 1 :] = (
                rows[rank + 1 :] * rows[rank, column] - np.outer(rows[rank + 1 :, column], rows[rank])
            ) % _PRIME
            rank += 1
    return rank == len(A)


def _working_contraction(plant: Plant, limits: Matrix, failed: float, deadline: Deadline) -> float | None:
    """The first of a few round values above `failed` at which a set is found."""
    for value in (0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995, 0.999, 0.9995):
        if value > failed:
            with contextlib.suppress(UndecidedError):
                if _search(plant, limits, value, SetOptions(), deadline):
                    return value
    return None
