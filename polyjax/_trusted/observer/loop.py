"""The true plant less the nominal system, with the compensator, as one linear loop.

The arrays are exact for the checker. The design runs the same functions on floats.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..numbers import Exact, Rejected, exact, identity, inverse, product, rounded_up
from ..plant.tables import Plant, Table
from ..polytopic.rounding import precision
from .tables import Compensator, nominal_step, operating_point, read_delay, read_readings, start_box


class Setting(NamedTuple):
    """All about the loop but its compensator. With δ = x − the nominal x, and c = u − the nominal u:

        δ+ = A δ + B c + E d + directions @ ω + ξ,    |(ω, ξ)| <= mismatch @ |(x, u, d)| and rounding

    where x and u on the right are deviations from the true operating point. While the plant and the user's loads stand
    still, all that a step has beyond its terms in A, B and those loads, taken along the directions, differs between
    two points by at most `differences` times their distances in (x, u).
    """

    A: Exact
    B: Exact
    E: Exact
    directions: Exact
    along: Exact  # the inverse of the directions
    mismatch: Exact
    differences: Exact
    least: Exact  # of the disturbance d
    most: Exact
    loads: int  # so many entries of d are the user's, and can stand still
    C: Exact
    noise: Exact
    measured: list[int]
    delay: int
    kept: int
    origin: Exact  # the nominal operating point, (x, u)
    shift: Exact  # that, less the true one
    limits: Exact  # the true limits, as rows on (x, u, 1), in deviations from the nominal operating point
    tracked: Exact
    first: Exact  # from (readings, 1) to the first nominal state
    opening: Exact  # at first, δ is the first column plus the others, each times a number from −1 to 1,
    unopened: Exact  # give or take this times |x − the nominal operating point|, and rounding
    unit: Any  # the unit roundoff, and the least normal number
    tiny: Any

    def in_floats(self) -> "Setting":
        def converted(part: Any) -> Any:
            return (
                part.astype(float) if isinstance(part, np.ndarray) else float(part) if type(part) is Fraction else part
            )

        return Setting(*map(converted, self))


class Channels(NamedTuple):
    """What drives the loop. Each holds rows, or a value for each entry."""

    reading: Any  # noise and rounding
    load: Any
    directed: Any  # ω
    direct: Any  # ξ
    estimate: Any  # rounding
    correction: Any


class Signals(NamedTuple):
    """What is bounded. The first three are all that the loop's state is made of."""

    error: Any  # δ
    estimate: Any
    correction: Any
    limits: Any
    change: Any  # of the correction, if the code keeps the last
    tracked: Any


class ErrorDynamics(NamedTuple):
    """Rows on (state, channels), for the next state and for the signals. The state is (δ, estimate, queue)."""

    step: Exact
    signals: Exact
    channels: Channels  # the places of each among the channels
    places: Signals  # and among the signals
    sources: np.ndarray  # for each entry of the state, a signal of which it is a value, now or earlier, or else zero


def limits_on_both(plant: Plant, n: int) -> Exact:
    """All limits of a plant but those on rates, as rows on (x, u, 1)."""
    size, m = plant.B.shape[1:]
    x, u = identity(n + m + 1)[:n], identity(n + m + 1)[n:-1]
    # Under a rate limit u is the previous input plus w. Rows on the state then have the previous input's limits.
    change, rest = plant.memory == "change", np.zeros((size - n, n + m + 1), object)
    if change:
        rest[:m] = u
    z, one = np.vstack([x, rest]), identity(n + m + 1)[-1:]
    rows = [plant.state @ np.vstack([z, one]), plant.joint @ np.vstack([z, 0 * u if change else u, one])]
    return np.vstack(rows if change else [*rows, plant.input @ np.vstack([u, one])])


def _steps(plant: Plant, n: int) -> tuple[Exact, Exact]:
    """[A B E] of each model, and the gap. The columns of w are those of u, also where w is u's change."""
    steps = np.concatenate([plant.A[:, :n, :n], plant.B[:, :n], plant.E[:, :n]], axis=2)
    return steps, np.delete(plant.gap[:n], np.s_[n : plant.B.shape[1]], axis=1)


def read_setting(problem: Table, plant: Plant, observer: Table, steep: Plant | None = None) -> Setting:
    """`plant` is the true one, as if its whole state were measured at once.

    The models of `steep` hold the difference of any two steps. A linear plant's own do.
    """
    step = nominal_step(observer)
    (n, width), size = step.shape, plant.B.shape[1]
    m, kept = width - n, plant.B.shape[2] * (plant.memory != "none")
    if size != n + kept + len(plant.miss) or plant.B.shape[2] != m or (plant.least > 0).any() or (plant.most < 0).any():
        raise Rejected("the nominal plant does not fit the true one")
    (steps, gap), (slopes, slope_gap) = _steps(plant, n), _steps(steep or plant, n)
    E = exact(((steps.max(0) + steps.min(0)) / 2)[:, width:].astype(float))
    directions = exact(observer["directions"]).reshape(n, n)
    if (back := inverse(directions)) is None:
        raise Rejected("the observer's directions are not independent")
    apart = np.abs(np.array([product(back, one - np.hstack([step, E])) for one in steps])).max(0)
    differences = np.abs(np.array([product(back, one[:, :width] - step) for one in slopes])).max(0)
    (C, noise, measured), origin = read_readings(problem, n), operating_point(observer["nominal"], n, m)
    resting = operating_point(problem, n, m)
    if (resting != np.r_[plant.origin[:n], plant.input_origin]).any():
        raise Rejected("the nominal plant does not fit the true one")
    limits = limits_on_both(plant, n)
    limits[:, -1] += limits[:, :-1] @ (origin - resting)

    first, box = exact(observer["first"]).reshape(n, len(C) + 1), start_box(problem, resting[:n]) - origin[:n]
    missed, assumed = identity(n) - first[:, :-1] @ C, np.isin(np.arange(n), observer["assumed"])
    known = missed * assumed
    opening = np.column_stack(
        [known @ box.sum(0) / 2 - first[:, -1], known * (box[1] - box[0]) / 2, first[:, :-1] * noise]
    )
    return Setting(
        step[:, :n],
        step[:, n:],
        E,
        directions,
        back,
        rounded_up(np.vstack([apart, gap])),
        rounded_up(differences + np.abs(back) @ slope_gap[:, :width]),
        plant.least,
        plant.most,
        len(problem.get("disturbance", {}).get("lower", ())),
        C,
        noise,
        measured,
        *read_delay(problem),
        origin,
        origin - resting,
        limits,
        plant.miss[:, :n],
        first,
        opening,
        np.abs(missed - known),
        *precision(observer["dtype"]),
    )


def closed_loop(setting: Setting, compensator: Compensator, times: Any = np.matmul) -> ErrorDynamics:
    """`times` multiplies matrices."""
    (n, m), size, count = setting.B.shape, len(compensator.update), len(compensator.expected)
    lengths = [n, size, setting.kept * m, count, len(setting.most), n, n, size, m]
    error, estimate, queue, *parts = np.split(np.eye(sum(lengths), dtype=setting.A.dtype), np.cumsum(lengths)[:-1])
    given = Channels(*parts)
    readings = np.vstack([times(setting.C, error), given.load[setting.measured]]) + given.reading
    innovation = readings - times(compensator.expected, estimate)
    correction = times(compensator.gain, np.vstack([estimate, queue, innovation])) + given.correction
    acting = queue[:m] if setting.delay else correction
    plant = np.hstack([setting.A, setting.B, setting.E, setting.directions])
    step = [
        times(plant, np.vstack([error, acting, given.load, given.directed])) + given.direct,
        times(compensator.update, np.vstack([estimate, acting, innovation])) + given.estimate,
        np.vstack([queue, correction])[m:],
    ]
    signals = Signals(
        error,
        estimate,
        correction,
        times(setting.limits[:, :-1], np.vstack([error, acting])),
        correction - queue[-m:] if setting.kept else queue,
        times(setting.tracked, error) if len(setting.tracked) else error[:0],
    )
    places = Signals(*_places(signals))
    sources = np.concatenate([places.error, places.estimate, np.tile(places.correction, setting.kept)])
    return ErrorDynamics(np.vstack(step), np.vstack(signals), Channels(*_places(given)), places, sources)


def _places(parts: tuple[Any, ...]) -> list[np.ndarray]:
    ends = np.cumsum([len(part) for part in parts])
    return np.split(np.arange(ends[-1]), ends[:-1])
