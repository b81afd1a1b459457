"""Whether a folder's checkpoint is the start of this run."""

from pathlib import Path

import numpy as np

from polyjax._deadline import Deadline
from polyjax._deliver.checkpoint import NAME, Checkpoint, load_checkpoint
from polyjax._errors import InputError, NoSetError
from polyjax._model.model import Model, model_of
from polyjax._problem.spec import Spec
from polyjax._sets.check import checked, inside_limits

_UNCONFIRMED = (
    "the run went on from a checkpoint of format 1 that fits this problem, but was written on another kind of "
    "processor or with other settings; everything was certified afresh"
)


def earlier_run(
    folder: Path, identity: dict[int, str], spec: Spec, model: Model, deadline: Deadline, remarks: list[str]
) -> Checkpoint | None:
    """The checkpoint to go on from, if there is one. That of another problem is refused."""
    if (found := load_checkpoint(folder)) is None:
        return None
    number, saved, state = found
    if saved == identity[number]:
        return state
    # Format 1 has a digest of the computed vertex models, whose last bits differ between processors.
    computed = spec.system.discretization == "zoh" or bool(spec.system.parameters)
    if number == 1 and computed and _fits(state, spec, model, deadline):
        remarks.append(_UNCONFIRMED)
        return state
    raise InputError(f"{folder / NAME}: belongs to another problem or seed; run without --resume to start again")


def _fits(state: Checkpoint, spec: Spec, model: Model, deadline: Deadline) -> bool:
    """Whether the first release could have come to this set and these networks for this problem."""
    options, plant = spec.options, model.plant
    if options.certificate.kind == "funnel" or not options.set.contraction or model.has_memory:
        return False
    shapes = {(net.weights[0].shape[1], len(net.weights[-1])) for net in (state.trainer.network, state.best) if net}
    if state.F.shape[1] != plant.states or shapes - {(plant.states, plant.inputs)}:
        return False
    if state.best and options.network.hidden not in (None, tuple(state.best.hidden)):
        return False
    corners = model_of(spec, splits=(1,) * len(model.splits)).plant  # that release knew no plants between them
    try:
        if options.set.F is not None:
            given = inside_limits(plant, options.set.F)
            if given.shape != state.F.shape or not np.allclose(given, state.F, rtol=1e-6, atol=0):
                return False
        checked(corners, state.F, options.set.contraction, state.method, deadline)
    except NoSetError:
        return False
    return True
