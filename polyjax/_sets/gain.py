"""The best linear gain on a given set, within the input limits or clipped to them."""

from itertools import product

import numpy as np

from polyjax._deadline import Deadline
from polyjax._geometry.lp import maximize
from polyjax._sets.frame import Frame
from polyjax._sets.steering import INPUT_REACH
from polyjax._tolerances import LP_GAP, SET_SLACK
from polyjax._types import Flags, Matrix, States, Vector

_MAX_ROUNDS, _CUTS_A_ROUND = 300, 200
_MAX_CLIPPED = 6  # inputs that may saturate; each one doubles the linear programs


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


def clipped_rate(frame: Frame, K: Matrix) -> float:
    """A rate at radius one that `u = clip(K x)` attains, in scaled units; infinite if none can be shown."""
    limits = frame.plant.input
    broken = np.count_nonzero(limits.rows[frame.support(limits.rows @ K) > limits.bounds], axis=0) > 0
    if broken.any() and (not limits.is_box or broken.sum() > _MAX_CLIPPED):
        return np.inf
    on_state, on_input, constant = _clipped_rows(frame, broken)
    return float((frame.support(on_state + on_input @ K) + constant).max())


def best_clipped_gain(frame: Frame, start: Matrix, enough: float, deadline: Deadline) -> tuple[Matrix, float]:
    """The gain whose `clipped_rate` is least, or the first to reach `enough`, and that rate.

    The rate is convex in the gain. Each round adds the states that bind, and takes the gain that is nearest to the
    best so far among those that the known states put well below it.
    """
    limits, (m, n), box = frame.plant.input, start.shape, np.ones(frame.plant.states)
    if not limits.is_box or not 0 < (limited := np.count_nonzero(limits.rows, axis=0) > 0).sum() <= _MAX_CLIPPED:
        return start, np.inf
    on_state, on_input, constant = _clipped_rows(frame, limited)
    K, best, G, g = start, (start, np.inf), np.zeros((0, m * n)), np.zeros(0)
    known, pending = np.zeros((0, n)), True
    for _ in range(_MAX_ROUNDS * 3):
        deadline.check()
        rows = on_state + on_input @ K
        if not pending:  # the states of earlier rounds often refute a gain at no cost
            levels = known @ rows.T
            values, x = levels.max(0) + constant, known[levels.argmax(0)]
        if pending or values.max() < best[1]:
            worst = maximize(rows, frame.F, np.ones(len(frame.F)), -box, box)
            values, x = worst.bound + constant, np.nan_to_num(worst.point)
            known, pending = _recent(known, x[np.argsort(-values)[:_CUTS_A_ROUND]]), False
            best = (K, float(values.max())) if values.max() < best[1] else best
        if best[1] <= enough + SET_SLACK:
            break
        top = np.argsort(-values)[: 2 * m * n]
        G = np.vstack([G, (on_input[top, :, None] * x[top, None]).reshape(len(top), -1)])
        g = np.r_[g, constant[top] + (on_state[top] * x[top]).sum(1)]
        if (nearest := _nearest_below(G, g, best[0].ravel(), best[1], enough)) is None:
            break
        K = nearest.reshape(m, n)
    return best


def _clipped_rows(frame: Frame, saturating: Flags) -> tuple[Matrix, Matrix, Vector]:
    """The successor rows for each choice of inputs that stand at their more helpful limit. They bound Ψ(x+)."""
    (FA, FB, push), sides = frame.rows, np.clip(frame.plant.input.axis_crossings(), -1e12, 1e12)
    chosen = np.array(list(product(*((False, True)[: 1 + flag] for flag in saturating.tolist()))))[:, None]
    constant = push + ((FB * sides[:, None]).min(0) * chosen).sum(2)
    return np.tile(FA, (len(chosen), 1)), (FB * ~chosen).reshape(-1, FB.shape[1]), constant.ravel()


def _recent(known: States, new: States) -> States:
    return np.vstack([new, known])[: 10 * _CUTS_A_ROUND]


def _nearest_below(G: Matrix, g: Vector, centre: Vector, best: float, enough: float) -> Vector | None:
    """The point nearest to `centre` where `G k + g` is halfway from `best` to its least; None if that is no use."""
    from scipy.optimize import linprog, nnls

    d, level = len(centre), enough
    if not enough:
        bounds = [(-INPUT_REACH, INPUT_REACH)] * d + [(0, None)]
        least = linprog(np.eye(d + 1)[d], np.column_stack([G, -np.ones(len(g))]), -g, bounds=bounds)
        if least.status != 0 or best - least.fun < max(SET_SLACK, 0.02 * (1 - best)) or least.fun >= 1:
            return None
        level = (best + least.fun) / 2
    # A least distance problem is a non-negative least squares problem for its multipliers.
    system = np.vstack([-G.T, G @ centre + g - level])
    try:
        residual = system @ nnls(system, np.eye(d + 1)[d], maxiter=30 * len(g))[0] - np.eye(d + 1)[d]
    except RuntimeError:
        return None
    return centre - residual[:d] / residual[d] if -residual[d] > INPUT_REACH**-2 / d else None
