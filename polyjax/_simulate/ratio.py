"""What a law costs over the least possible: an estimate from seeded starts, on the linear model that MPC plans for."""

import numpy as np

from polyjax._certificate.schema import CostEntry, Record
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._law.running import ModelLaw
from polyjax._model.model import Model
from polyjax._mpc.receding import Mpc
from polyjax._progress import stage
from polyjax._simulate.governed import loop_of
from polyjax._simulate.on_set import SetLoop
from polyjax._types import Matrix, States, Vector

_FEWEST_STARTS, _MOST_STARTS = 64, 1000
_SLIGHT = 1e-3  # of the costliest start's cost: the ratio of one that costs less says nothing
HOPELESS = 200  # times the least cost; runs that are still paying then are not followed further
_WEIGHTS = 500_000  # of the network, times the starts
_EFFORT = 8000  # variables of all programs together: a second at worst


def cost_entry(record: Record, model: Model, deadline: Deadline) -> CostEntry | None:
    """None if there is no time, or no yardstick. Each group of runs counts alike, however little it costs."""
    try:
        with stage("comparing the cost with MPC's"):
            loop, mpc = loop_of(record, model), Mpc(model)
            over = "steps"
            if not (groups := [_step(loop, mpc, z, v, r, deadline) for z, v, r in loop.steps()]):
                given = model.priced_starts(_MOST_STARTS)
                over = "start" if mpc.nominal.value(given).any() else "set"
                z = given if over == "start" else loop.covered.uniform(_MOST_STARTS, np.random.default_rng(0))
                groups = [_regulated(loop, mpc, z, deadline)]
    except UndecidedError:
        return None
    # MPC holds its input in long horizons, which can cost it a little.
    groups = [(paid, np.minimum(least, paid)) for paid, least in groups if least.any()]
    if not groups or not all(0 < least.sum() < np.inf for _, least in groups):
        return None
    ratios = np.array([paid.sum() / least.sum() for paid, least in groups])
    paid, least = map(np.concatenate, zip(*groups))
    each = ratios if over == "steps" else paid[least > _SLIGHT * least.max()] / least[least > _SLIGHT * least.max()]
    worst = None if over == "set" else float(each.max())
    return CostEntry(float(ratios.mean()), float(paid.mean()), float(least.mean()), len(paid), over=over, worst=worst)


def _regulated(loop: SetLoop, mpc: Mpc, z: States, deadline: Deadline) -> tuple[Vector, Vector]:
    most = min(
        int(np.searchsorted(np.cumsum(mpc.effort(z)), _EFFORT)),
        _WEIGHTS // sum(map(np.size, loop.centred.network.weights)),
    )
    z = z[: max(most, _FEWEST_STARTS)]
    least = mpc.costs(z, deadline=deadline)
    return mpc.nominal.paid(ModelLaw(loop.centred), z, mpc.nominal.stride(loop.slope), HOPELESS * least.sum()), least


def _step(loop: SetLoop, mpc: Mpc, z: States, v: Matrix, r: Matrix, deadline: Deadline) -> tuple[Vector, Vector]:
    """The cost is of the distance from the new rest."""
    steady = r @ loop.model.set_point.steady.T
    least = mpc.costs(z - steady[:, : z.shape[1]], mpc.bounds_at(steady), deadline)
    law = ModelLaw(loop.centred, first={"applied": v, "asked": v})
    return mpc.nominal.paid(law, z, mpc.nominal.stride(loop.slope), HOPELESS * least.sum(), r, steady), least
