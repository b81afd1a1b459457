"""What a certificate's claims add up to: where the state ends up, and by when."""

import contextlib
from collections.abc import Sequence

import numpy as np
from msgspec import structs

from polyjax._certificate.codec import as_table, network_of
from polyjax._certificate.schema import Record, Settling
from polyjax._certify.claims.deployed import reach_of
from polyjax._certify.claims.hints import Hints
from polyjax._certify.claims.issue import Issued
from polyjax._certify.claims.legs import Goal, find_legs
from polyjax._certify.enclose import Certifier
from polyjax._certify.funnel.closed import MAX_HULL_STATES, ClosedLoop
from polyjax._certify.funnel.links import find_links, max_links, steps_of
from polyjax._deadline import NEVER, Deadline
from polyjax._errors import UndecidedError
from polyjax._geometry.polytope import farthest
from polyjax._model.model import Model
from polyjax._parallel import Workers
from polyjax._problem.options import CertifierOptions
from polyjax._progress import advance, stage
from polyjax._sets.frame import Frame
from polyjax._tolerances import OUTWARD, SET_SLACK
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.polytopic.law import read_loop
from polyjax._trusted.polytopic.prover import MAX_RAY_STATES, Prover
from polyjax._trusted.polytopic.settling import SETTLED, Stage, stages
from polyjax._types import Matrix, Vector
from polyjax._verify import check_settling

_SPARE = 0.99  # of a set point's band: the rest is for rounding, and for the core's lean along the steady states
_NEAR_ENOUGH = 1.5  # times the slowest simulated run; a proved time within that is left as it is
_FAR_OFF = 3.0  # and one beyond this is worth links
_MOST_ROWS = 150  # of a link in four states; with these, checking one takes about a second


def level_of(inner: Matrix, F: Matrix) -> float:
    """The highest level, by the rows F, in another set. A final set's level is its radius times that of its shape."""
    return 1.0 if np.array_equal(inner, F) else float(farthest(inner, F).max()) * (1 + SET_SLACK)


def rows_of(record: Record, stage: Stage) -> Matrix:
    return np.array(record.funnel.core.F if record.funnel and stage.on_core else record.set.F)


def settling_of(record: Record, model: Model) -> Settling:
    """From the claims alone."""
    return _from_claims(record, model, stages(as_table(record)))[0]


def with_settling(issued: Issued, model: Model, plain: Settling, deadline: Deadline) -> Issued:
    """A certified result gets the best `settling` that passes the exact check: `plain`, or one with fewer steps."""
    record, loop = issued.record, read_loop(model.exact, (issued.record.shield or issued.record).weights)
    goal, simulated = _from_claims(record, model, stages(as_table(record)))[1], plain.simulated
    size = np.array(record.deployed.reach) if record.deployed else 1 / np.abs(record.set.F).max(0)

    def checked(entry: Settling, until: Deadline) -> Issued:
        def tick() -> None:
            until.check()
            advance()

        claimed, hints = structs.replace(record, settling=entry), Hints(size, tick)
        check_settling(Prover(loop, hints, tick), as_table(claimed))
        return Issued(claimed, [*issued.hints, *hints.record])

    found = [plain]
    with stage("proving the time to settle"):
        for sharpen, worth in ((_by_tube, _NEAR_ENOUGH), (_by_links, _FAR_OFF)):
            with contextlib.suppress(Rejected, UndecidedError):
                if not record.shield and found[-1].steps > worth * (simulated or 0):
                    entry = sharpen(record, model, goal, plain, deadline)
                    found += [entry] if entry.steps < found[-1].steps else []
        for entry in reversed(found):
            with contextlib.suppress(Rejected, UndecidedError):
                return checked(entry, NEVER if entry is plain else deadline)
    return issued


def _by_tube(record: Record, model: Model, goal: Goal, plain: Settling, deadline: Deadline) -> Settling:
    loop = read_loop(model.exact, record.weights)
    steps, legs = find_legs(record, loop, goal, plain.simulated or 0, deadline)
    return structs.replace(plain, steps=steps, legs=legs)


def _by_links(record: Record, model: Model, goal: Goal, plain: Settling, deadline: Deadline) -> Settling:
    """Deep in saturation a tube loses the input's sign. With few states and steps, each step's image can be had."""
    n, on_core = model.plant.states, True in goal.sets
    small = n <= MAX_HULL_STATES or (n <= MAX_RAY_STATES and sum(map(len, goal.sets.values())) <= _MOST_ROWS)
    soon = 0 < (plain.simulated or 0) < 0.7 * max_links(n)
    if record.tracking or record.kind != "funnel" or len(model.plant.A) > 1 or not (small and soon):
        return plain
    frame = Frame.around(model.plant, np.array(record.set.F), 1.0)
    certifier = Certifier(model, frame, CertifierOptions(), Workers(), deadline)
    error = np.array(record.deployed.input_error if record.deployed else 0.0) / frame.input_unit
    target = goal.sets[on_core] * frame.state_unit / goal.levels[on_core]
    links = find_links(ClosedLoop(certifier, certifier.candidate(network_of(record))), target, error)
    return structs.replace(plain, steps=steps_of(links), links=links)


def _from_claims(record: Record, model: Model, claims: Sequence[Stage]) -> tuple[Settling, Goal]:
    sets = {claim.on_core: rows_of(record, claim) for claim in claims}
    if record.tracking:
        C = model.set_point.C
        band = np.maximum(SETTLED * model.set_point.width, record.tracking.offset)
        size = farthest(sets[True][:, : C.shape[1]], np.vstack([C, -C])).reshape(2, -1).max(0)
        goal = Goal(claims, sets, {True: max(float((_SPARE * band / size).min()), float(claims[0].radius))})
        return Settling(int(goal.steps(claims)), band.tolist()), goal
    F, sizes = np.array(record.set.F), dict[bool, Vector]()
    for on_core, rows in (sets | {False: F}).items():
        sizes[on_core] = np.r_[level_of(rows, F), reach_of(rows)[: model.states]]
    final = min(
        (float(claim.radius) * sizes[claim.on_core] * (1 + OUTWARD) for claim in claims), key=lambda end: end[0]
    )
    band = np.maximum(SETTLED * sizes[False] * np.r_[1, np.full(model.states, 1 + OUTWARD)], final)
    goal = Goal(claims, sets, {on_core: float((band / size).min()) for on_core, size in sizes.items()})
    levels = float(band[0]), float(final[0]), final[1:].tolist(), float(sizes[True][0]) if True in sizes else None
    return Settling(int(goal.steps(claims)), band[1:].tolist(), *levels), goal
