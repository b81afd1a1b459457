"""Why no gain with an invariant set was found: what stands in the way of the best of the usual gains."""

import numpy as np

from polyjax._model.model import Model
from polyjax._model.plant import Plant
from polyjax._sets.fit.scaling import task_of
from polyjax._sets.fit.seeds import riccati_gains
from polyjax._sets.gains.decay import slowest_decay
from polyjax._sets.gains.riccati import steps_to_move
from polyjax._types import Matrix, Vector

_NATURAL_STEPS = 2000  # for which the response to a disturbance is summed


def obstacle(model: Model, rate: float | None = None) -> str:
    """A clause for a message. It is about the Riccati gains that the search starts from."""
    task = task_of(model, None, rate)
    if task is None:
        return "the operating point, or the middle of the set points, lies on a limit"
    gains = list(riccati_gains(task))
    if not gains:
        return "no Riccati gain stabilises the mean of the models" + (f" at the rate {rate:g}" if rate else "")
    decays = np.array([slowest_decay(task.plant, K) for K in gains])
    if decays.min() >= task.ceiling:
        return (
            f"under the best of {len(gains)} Riccati gains, models that switch multiply the state by "
            f"{decays.min():.6g} a sample, which must be below {task.ceiling:g}"
        )
    limits = model.plant.state.padded(0, model.inputs).joined(model.plant.input.padded(model.plant.states, 0))
    closed = limits.bounds > 0
    rows = limits.rows[closed] * np.r_[task.state_unit, task.input_unit] / limits.bounds[closed, None]
    uses = [_disturbed_reach(task.plant, K, rows) for K, decay in zip(gains, decays) if decay < task.ceiling]
    use = min(uses, key=lambda shares: shares.max(initial=0.0))
    if not use.any():
        return f"the best of {len(gains)} Riccati gains contracts the models by only {decays.min():.6g} a sample"
    return (
        f"under the best of {len(gains)} Riccati gains, disturbances and the errors of the models can take "
        f"{100 * use.max():.3g} % of the way to {model.signals.limit_name(limits.rows[closed][use.argmax()])}"
    )


def _disturbed_reach(plant: Plant, K: Matrix, rows: Matrix) -> Vector:
    """The most that the disturbance adds to each row on (x, u), in the mean plant under the gain."""
    samples = steps_to_move(plant, K)
    step = np.linalg.matrix_power(plant.A.mean(0) + plant.B.mean(0) @ K, samples)
    response = rows @ np.vstack([np.eye(plant.states), K])
    total = np.zeros(len(rows))
    for _ in range(_NATURAL_STEPS):
        effect = response @ plant.E
        total += samples * np.maximum(effect * plant.disturbance_lower, effect * plant.disturbance_upper).sum(2).max(0)
        response = response @ step
    return total
