"""The closed loop linearised where it rests, by central differences of the very law and plant that are simulated."""

from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polyjax._loop.plant import TruePlant
from polyjax._loop.response import Response
from polyjax._loop.rollout import ClosedLoop, Scenario, State, mapped
from polyjax._types import AnyArray, Indices, Matrix, Vector

_NUDGE = 1e-6  # of each entry's size
_MOST_RESTS, _MOST_EFFORT = 16, 3e8  # the second counts the cubes of their numbers of states
_DECADES, _A_DECADE = 6, 100  # of the frequencies, below Nyquist's
_MARGINAL = 1e-7  # a mode that grows by less in a step may be one that stands still
_OPEN = 1e-7  # a loop with no more gain than this has no feedback


class Linearised(NamedTuple):
    """Rows on (state, extra input, noise, load): for the next state, the input that is sent, and each limit's use."""

    step: Matrix
    input: Matrix
    use: Matrix


class Margins(NamedTuple):
    """With the loop opened at one input. None stands for no bound, or for a bandwidth where there is no feedback.

    The gain may be multiplied by anything from `lowest_gain` to `highest_gain`. `phase` is in degrees. `bandwidth` is
    in radians per unit of time: there the closed loop `L / (1 + L)` first falls 3 dB below its value at rest.
    """

    lowest_gain: float | None
    highest_gain: float | None
    phase: float | None
    bandwidth: float | None


class OpenLoop(NamedTuple):
    """The loop transfer function L at one input, while the other loops stay closed, for the run that rests there."""

    run: int
    input: int
    frequencies: Vector
    values: np.ndarray
    stable: bool

    @property
    def margins(self) -> Margins:
        L, frequencies = self.values, self.frequencies
        if np.abs(L).max() < _OPEN:
            return Margins(None, None, None, None)
        real = [*_crossings(L.imag, L).real, L[-1].real]
        real += [L[0].real] if abs(L[0].imag) < 0.1 * abs(L[0].real) else []
        factors = np.array([-1 / value for value in real if -1 / _OPEN < value < -_OPEN])
        phases = 180 - np.degrees(np.abs(np.angle(_crossings(np.abs(L) - 1, L))))
        closed = np.abs(L / (1 + L))
        fallen = np.exp(_crossings(closed - closed[0] / np.sqrt(2), np.log(frequencies)))
        return Margins(
            max(factors[factors < 1].tolist(), default=None),
            min(factors[factors >= 1].tolist(), default=None),
            min(phases.tolist(), default=None),
            float(fallen[0] if len(fallen) else frequencies[-1]),
        )


@dataclass(frozen=True, eq=False)
class _Pushed:
    """A law with something added to its input, of which it knows nothing."""

    law: Any
    extra: Matrix

    def update(self, memory: Any, x: AnyArray, r: AnyArray | None) -> tuple[AnyArray, Any]:
        u, memory = self.law.update(memory, x, r)
        return u + self.extra, memory


def linearised(law: Any, plant: TruePlant, response: Response, run: int) -> Linearised:
    """Where this run of the response rests at the end of its first phase."""
    runs = response.runs
    rest = mapped(lambda part: np.asarray(part)[run], response.rest)
    point = np.r_[_flat(rest, 0), np.zeros(len(plant.input_origin) + plant.noise.shape[1]), runs.loads[run, 0]]
    sizes = _sizes(plant, response.rest)
    nudges = np.diag(_NUDGE * sizes)
    points = point + np.vstack([nudges, -nudges])
    states, extra, noise, load = np.split(points, len(point) - np.cumsum(_widths(plant)[::-1])[::-1], axis=1)
    instance = mapped(lambda part: part[0], plant.at_corners(runs.corners[run : run + 1]))
    scenario = Scenario(None, set_point=runs.set_points[run, 0], load=load, noise=noise, instance=instance)
    smooth = copy(plant)
    smooth.dynamics = plant.dynamics.with_common_signs()
    loop = ClosedLoop(law, smooth, scenario)
    loop.law = _Pushed(loop.law, extra)  # type: ignore[assignment]
    with np.errstate(all="ignore"):
        state, sample = loop.advance(_unflat(rest, states), 0)
        results = _flat(state, 1), sample.u, plant.limits.use(sample)
        return Linearised(*((part[: len(point)] - part[len(point) :]).T / (2 * _NUDGE * sizes) for part in results))


def open_loops(law: Any, plant: TruePlant, response: Response) -> list[OpenLoop]:
    """At each input, at the corners of the plant and the ends of the set points. There are none where a run is lost."""
    from scipy.linalg import matrix_balance, schur

    angles = np.pi * np.logspace(-_DECADES, 0, _DECADES * _A_DECADE + 1)
    found: list[OpenLoop] = []
    effort = 0
    for run in _rests(response):
        loop = linearised(law, plant, response, run)
        size, m = len(loop.step), len(loop.input)
        if not (np.isfinite(loop.step).all() and np.isfinite(loop.input).all()):
            continue
        A, B, C = loop.step[:, :size], loop.step[:, size : size + m], loop.input[:, :size]
        kept = np.flatnonzero(_reached(A, B) & _reached(A.T, np.hstack([C.T, np.eye(size, len(plant.state_origin))])))
        A, (scale, _) = matrix_balance(A[np.ix_(kept, kept)], permute=False, separate=True)
        T, Z = schur(A, "complex")
        stable = bool(np.abs(T.diagonal()).max(initial=0) < 1 + _MARGINAL)
        states = _resolvent(T, Z.conj().T @ (B[kept] / scale[:, None]), np.exp(1j * angles))
        with np.errstate(all="ignore"):
            sensitivity = 1 + np.einsum("ik,kfi->if", C[:, kept] * scale @ Z, states)
            found += [OpenLoop(run, k, angles / plant.period, 1 / S - 1, stable) for k, S in enumerate(sensitivity)]
        if (effort := effort + len(kept) ** 3) > _MOST_EFFORT:
            break
    return found


def worst_margins(loops: list[OpenLoop]) -> Margins:
    """Each figure's worst, wherever that is."""
    columns = zip(*(loop.margins for loop in loops)) if loops else [()] * 4
    known = [[value for value in column if value is not None] for column in columns]
    return Margins(max(known[0], default=None), *(min(column, default=None) for column in known[1:]))


def _rests(response: Response) -> Indices:
    """For each corner and set point, the run that is nearest to its goal. The slowest corner comes first."""
    runs, plant = response.runs, response.plant
    goals = runs.set_points[:, 0] if plant.spec.tracking else plant.state_origin
    with np.errstate(all="ignore"):
        distances = (np.abs(response.rest.x @ plant.watched[0].T - goals) / response.band).max(1)
    starting = np.flatnonzero(runs.kinds == 0)
    starting = starting[np.argsort(distances[starting], kind="stable")]
    places = np.column_stack([runs.corners, runs.set_points[:, 0]])[starting]
    each = starting[np.unique(places, axis=0, return_index=True)[1]]
    slowest = each[runs.corners[each] == runs.corners[response.cases[response.slowest].run]]
    order = [*slowest[:2], each[0], each[-1], *np.random.default_rng(0).permutation(each)]
    return np.array(list(dict.fromkeys(order))[:_MOST_RESTS])


def _widths(plant: TruePlant) -> list[int]:
    return [len(plant.input_origin), plant.noise.shape[1], plant.loads.shape[1]]


def _sizes(plant: TruePlant, rests: State) -> Vector:
    """Of all that is nudged. Nothing is known of the memory, so it gets its own size or that of the smallest signal."""
    size = np.ptp(plant.dynamics.extent, axis=0)
    x, u = np.split(np.where(size > 0, size, 1.0), [len(plant.state_origin)])
    memory = np.nan_to_num(np.abs(_flat(rests.memory, 1, len(rests.x))), posinf=0).max(0)
    read = np.abs(plant.sensor.C) @ x if plant.sensor else x
    loads = np.ptp(plant.loads, axis=0)
    memory = np.maximum(memory, min(x.min(), u.min()))
    return np.r_[x, np.tile(u, plant.history), memory, u, read, np.where(loads > 0, loads, 1.0)]


def _flat(tree: Any, axes: int, runs: int = 0) -> np.ndarray:
    """The floats of a tree as one vector, or with a leading axis as one for each run."""
    leaves: list[np.ndarray] = []
    mapped(lambda part: leaves.append(part) if part.dtype.kind == "f" else None, tree)
    parts = [part.reshape(len(part), part[0].size) if axes else part.ravel() for part in leaves]
    return np.concatenate(parts, axis=-1) if parts else np.zeros((runs, 0))


def _unflat(like: Any, rows: Matrix) -> Any:
    """A tree with a run for each row. What is no float stays as it is in `like`."""
    place = 0

    def taken(part: np.ndarray) -> np.ndarray:
        nonlocal place
        if part.dtype.kind != "f":
            return np.broadcast_to(part, (len(rows), *part.shape))
        place += part.size
        return rows[:, place - part.size : place].reshape(len(rows), *part.shape)

    return mapped(taken, like)


def _reached(A: Matrix, B: Matrix) -> np.ndarray:
    """The states on which B has any effect, by the pattern of zeros. Clocks and set points are not among them."""
    reached = np.count_nonzero(B, axis=1) > 0
    while (more := reached | A[:, reached].any(1)).sum() > reached.sum():
        reached = more
    return reached


def _resolvent(T: np.ndarray, B: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`(z I − T)⁻¹ B` for a triangular T, of shape (states, points, inputs)."""
    found = np.zeros((len(T), len(points), B.shape[1]), complex)
    for k in reversed(range(len(T))):
        found[k] = (B[k] + np.tensordot(T[k, k + 1 :], found[k + 1 :], 1)) / (points - T[k, k])[:, None]
    return found


def _crossings(signal: Vector, values: np.ndarray) -> np.ndarray:
    """The values, interpolated, where the signal changes its sign."""
    k = np.flatnonzero(signal[:-1] * signal[1:] < 0)
    return values[k] + (values[k + 1] - values[k]) * signal[k] / (signal[k] - signal[k + 1])
