"""The notes of a result that name another option. One is offered only if it was tried, or is sure."""

import contextlib

import numpy as np

from polyjax._certificate.schema import TRY_SHIELD, Record
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._geometry.polytope import volume
from polyjax._model.model import Model
from polyjax._problem.options import Options
from polyjax._sets.fit.laws import fitted_laws
from polyjax._sets.fit.task import VOLUME_FIRST

IN_DOUBLE = (
    "The code computes in double, which is slow on a processor that has hardware only for float32. "
    'export.dtype = "auto" chose it, since float32 would change the weights, or cost accuracy or room at a limit.'
)
_NO_INTEGRAL_ACTION = (
    "The law has no integral action, so the bend of the equations and any uncertainty leave an offset. "
    "tracking.offset_free = true asks for a law that has it; that was not tried."
)
_WIDE_OFFSET = 0.05  # of the range of a set point
_TRIAL_SECONDS = 3.0
_LARGER = 1.5  # times the volume


def after_run(record: Record, model: Model, options: Options, deadline: Deadline) -> list[str]:
    """`options` are the user's."""
    notes = _for_the_type(record, options)
    if record.observer:  # the other cures are for a law that reads the state
        return notes
    return [*notes, *_for_the_offset(record, model), *_for_the_weights(record, model, options, deadline)]


def _for_the_offset(record: Record, model: Model) -> list[str]:
    """Equations rest on a curve, and a law without memory aims at a straight line."""
    if not (model.has_equations and record.tracking and record.tracking.offset):
        return []
    wide = (record.tracking.offset > _WIDE_OFFSET * model.set_point.width).any()
    return [_NO_INTEGRAL_ACTION] if wide else []


def _for_the_weights(record: Record, model: Model, options: Options, deadline: Deadline) -> list[str]:
    """For a funnel whose weights cost it volume."""
    if record.kind != "funnel" or record.status != "certified" or not _can_shield(model):
        return []
    larger = _larger_set(record, model, options, deadline)
    if larger < _LARGER:
        return []
    return [
        f"{TRY_SHIELD} trains a network for the cost, behind a safety filter whose safe law is chosen for its "
        f"invariant set. Here the weights cost volume: a gentler gain holds {float(f'{larger:.2g}'):g} times as much."
    ]


def _for_the_type(record: Record, options: Options) -> list[str]:
    """Many processors have no hardware for double."""
    if options.export.dtype != "auto" or not record.deployed or record.deployed.dtype != "float64":
        return []
    return [IN_DOUBLE]


def after_given(record: Record, model: Model, options: Options, deadline: Deadline) -> list[str]:
    """For a network that was given."""
    if record.status == "certified":
        return _for_the_type(record, options)
    hopeless = record.start and record.start.impossible
    if record.kind == "shield" or hopeless or not _can_shield(model) or not _has_safe_law(model, options, deadline):
        return []
    return [
        f"{TRY_SHIELD} takes this network as it is, of any size, and puts it behind a safety filter. A safe law for "
        "that was found."
    ]


def _has_safe_law(model: Model, options: Options, deadline: Deadline) -> bool:
    """Whether the first gain that is fitted holds the starts."""
    briefly = deadline.apart(min(_TRIAL_SECONDS / max(deadline.remaining, _TRIAL_SECONDS), 1.0))
    with contextlib.suppress(UndecidedError):
        for fitted in fitted_laws(model, options.set, briefly, prices=VOLUME_FIRST):
            return fitted.share >= 1
    return False


def _can_shield(model: Model) -> bool:
    return model.input_limits.is_box and model.enforce not in ("prove", "augment")


def _larger_set(record: Record, model: Model, options: Options, deadline: Deadline) -> float:
    """The volume of the first set that owes nothing to the user's weights, over this one's.

    It is of no concern where the problem names its starts or fixes its set.
    """
    weights = model.tables.get("cost", {}).values()
    if model.start or options.set.F is not None or not any(isinstance(matrix, list) for matrix in weights):
        return 0.0
    F = model.set_point.confining(np.array(record.set.F))[0]
    with contextlib.suppress(UndecidedError):
        for fitted in fitted_laws(model, options.set, deadline, prices=VOLUME_FIRST):
            return fitted.volume / volume(F)
    return 0.0
