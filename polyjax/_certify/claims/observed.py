"""From a certificate for the nominal system to one for the true plant behind its observer."""

from fractions import Fraction

import numpy as np
from msgspec import convert, structs

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Observer, Record, Sampling, StartEntry
from polyjax._certify.claims.deployed import above
from polyjax._certify.claims.hints import Hints
from polyjax._certify.claims.issue import Issued
from polyjax._certify.claims.limits import share_held
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._geometry.lp import maximize
from polyjax._geometry.polytope import half_widths
from polyjax._geometry.spectrum import spectral_radius
from polyjax._model.model import Model
from polyjax._model.observed import NominalModel
from polyjax._observer.proved import proved_limits
from polyjax._progress import advance
from polyjax._sets.outer import unholdable_start
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.observer.ending import final_error, final_set
from polyjax._verify import check_embedding, check_observer

_SPARE = Fraction(1 + 1e-4)  # so that a later checker, which rounds its bounds otherwise, still accepts the claim
_TIME_CONSTANTS, _MOST_STEPS = 8, 50_000


def behind_observer(issued: Issued, model: NominalModel, deadline: Deadline) -> Issued:
    """The observer's limits were checked when it was designed, so this is quick and ignores the deadline."""
    true, inner = model.true, issued.record
    options = {name: table for name, table in inner.problem.items() if name not in model.tables}
    record = structs.replace(
        inner,
        status="unknown",
        problem={**model.observed.tables, **options},
        observer=convert(model.observed.entries, Observer),
        sampling=Sampling(list(true.splits)) if true.splits else None,
        notes=[*true.assumptions, *inner.notes],
    )
    if inner.status != "certified":
        return Issued(_refused(record, true, deadline))
    hints = Hints(np.ones(true.states), advance)
    try:
        record = _with_ending(record, model)
        content = as_table(record)
        check_embedding(content, hints, advance)
        check_observer(content, advance, proved_limits(content, advance))
    except Rejected as error:
        return Issued(structs.replace(record, reason=f"the exact check did not confirm the observer: {error}"))
    return Issued(structs.replace(record, status="certified"), [*hints.record, *issued.hints])


def _refused(record: Record, true: Model, deadline: Deadline) -> Record:
    """What fails within the tightened limits may hold within the true ones."""
    share = record.start.share if record.start else None
    try:
        state = unholdable_start(true, deadline) if true.start and share is not None and share < 1 else None
    except UndecidedError:
        state = None
    if state is not None:
        point = (state[: true.states] + true.state_origin).tolist()
        reason = f"no controller can keep the limits from {true.state_labels.point(point)}"
        return structs.replace(record, status="failed", reason=reason, start=StartEntry(share, point))
    only_nominally = record.start and record.start.impossible  # then the reason says what is not true of the plant
    cause = share_held(share) if only_nominally and share is not None else record.reason
    reason = f"within the limits that the observer's error leaves, {cause}"
    return structs.replace(record, reason=reason, start=record.start and StartEntry(share))


def _with_ending(record: Record, model: Model) -> Record:
    observer, tracking = record.observer, record.tracking
    assert observer
    if (final := final_set(as_table(record))) is None:
        return record
    rows = final[0].astype(float)[:, : model.plant.states]
    reach = half_widths(rows)
    axes, box = np.eye(len(reach)), np.full(len(reach), 2.0)
    best = maximize(np.vstack([axes, -axes]), rows * reach, np.ones(len(rows)), -box, box)
    multipliers = [
        (places[weights > 0].tolist(), (weights[weights > 0] * size).tolist())
        for places, weights, size in zip(best.rows, best.multipliers, np.tile(reach, 2))
    ]
    offset, steps = tracking.offset if tracking else None, _linear_steps(record, model)
    observer = structs.replace(observer, multipliers=multipliers, linear_steps=steps, offset=offset)
    content = as_table(structs.replace(record, observer=observer))
    error = [above(value) for value in final_error(content, proved_limits(content, advance), advance) * _SPARE]
    if tracking:
        return structs.replace(record, observer=observer, tracking=structs.replace(tracking, offset=error))
    return structs.replace(record, observer=structs.replace(observer, final=error))


def _linear_steps(record: Record, model: Model) -> int | None:
    """In which the nominal system's response to a plain gain dies out."""
    if record.hidden or record.shield:
        return None
    plant = model.plant
    closed = plant.A[0] + plant.B[0] @ np.array(record.weights["W0"])[:, : plant.states]
    spare = 1 - spectral_radius(closed)
    return plant.states + int(_TIME_CONSTANTS / spare) if spare * _MOST_STEPS > _TIME_CONSTANTS else None
