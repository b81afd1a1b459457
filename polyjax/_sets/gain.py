"""The best linear gain on a given set."""

import numpy as np

from polyjax._deadline import Deadline
from polyjax._geometry.lp import maximize
from polyjax._sets.frame import Frame
from polyjax._sets.steering import INPUT_REACH
from polyjax._tolerances import LP_GAP
from polyjax._types import Matrix

_MAX_ROUNDS, _CUTS_A_ROUND = 300, 200


def best_gain(frame: Frame, radius: float, deadline: Deadline) -> tuple[Matrix, float]:
    """The admissible `u = K x` with the best rate at this radius, and that rate, in scaled units.

    It is a linear program with a row for each vertex, solved by adding only the vertices that bind.
    With a disturbance and radius zero, the rate is that of the undisturbed plant.
    """
    FA, FB, push = frame.rows
    limits, (n, m) = frame.plant.input, frame.plant.B.shape[1:]
    # Each row reads: on_state @ x + on_input @ K x - on_rate * rate <= room, for all x in the set.
    on_state = np.vstack([FA, np.zeros((len(limits), n))])
    on_input = np.vstack([FB, limits.rows])
    on_rate = np.r_[np.ones(len(FA)), np.zeros(len(limits))]
    room = np.r_[-push / radius if radius else 0 * push, limits.bounds]
    K, rate, box = np.zeros((m, n)), 0.0, np.ones(n)
    G, g, best = np.zeros((0, m * n + 1)), np.zeros(0), (K, np.inf)
    for _ in range(_MAX_ROUNDS):
        deadline.check()
        worst = maximize(on_state + on_input @ K, frame.F, np.ones(len(frame.F)), -box, box)
        needed = worst.bound - room
        if needed[len(FA) :].max(initial=0.0) <= LP_GAP and needed[: len(FA)].max() < best[1]:
            best = K, float(needed[: len(FA)].max())
        excess = needed - on_rate * rate
        rows = np.argsort(-excess)[: min(_CUTS_A_ROUND, int((excess > LP_GAP).sum()))]
        if not len(rows):
            break
        x = np.nan_to_num(worst.point[rows])
        G = np.vstack(
            [G, np.column_stack([(on_input[rows, :, None] * x[:, None]).reshape(len(x), -1), -on_rate[rows]])]
        )
        g = np.r_[g, room[rows] - (on_state[rows] * x).sum(1)]
        reach = np.r_[np.full(m * n, INPUT_REACH), best[1] + 1]
        point = maximize(-np.eye(m * n + 1)[-1], G, g, np.r_[-reach[:-1], 0.0], reach).point[0]
        if not np.isfinite(point).all():
            break
        K, rate = point[:-1].reshape(m, n), point[-1]
    return best
