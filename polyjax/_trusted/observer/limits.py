"""The true limits hold while the nominal system keeps its tightened ones."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from ..numbers import Exact, Rejected, exact, identity, product
from ..plant.tables import Table, read_plant
from ..polytopic.constants import FAR
from .ending import Proved
from .loop import Setting, closed_loop, limits_on_both, read_setting
from .sums import exact_sums, known_drive
from .tables import Compensator, coasting, observer_constants, start_box, steep_problem, true_problem
from .tube import Analysis, drift

ENDING = ("offset", "multipliers", "linear_steps", "final")  # the entries that depend on the law for the nominal system


def prove_limits(certificate: Table, tick: Callable[[], None]) -> Proved:
    problem, observer = certificate["problem"], certificate["observer"]
    true = read_plant(true_problem(problem), (certificate.get("sampling") or {}).get("splits", ()))
    steep = read_plant(steep_problem(problem, observer)) if "derivatives" in observer else None
    setting, nominal = read_setting(problem, true, observer, steep), observer["nominal"]
    fixed, plant, n = observer_constants(certificate, observer["dtype"]), read_plant(nominal), len(setting.A)
    goals = [
        {key: table.get("tracking", {}).get(key) for key in ("C", "lower", "upper")} for table in (problem, nominal)
    ]
    if plant.memory != true.memory or goals[0] != goals[1] or not plant.clip or "noise" in nominal:
        raise Rejected("the nominal problem does not fit the true one")
    if plant.memory != "none" and setting.shift[n:].any():  # the starts are checked with the nominal input at rest
        raise Rejected("the nominal input does not rest where the true one does")
    limits = limits_on_both(plant, n)
    box = enclosing_box(limits)
    pushes = exact([nominal["disturbance"]["lower"], nominal["disturbance"]["upper"]]).reshape(2, n) * [[-1], [1]]
    if (
        not np.array_equal(exact(nominal["disturbance"]["E"]), identity(n)[None])
        or (pushes < drift(setting, box)).any()
    ):
        raise Rejected("the nominal disturbance does not cover the nominal system's rounding")

    compensator = Compensator(*map(exact, fixed.compensator))
    loop = closed_loop(setting, compensator, product)
    sums = exact_sums(loop.step, loop.signals, known_drive(setting), n, observer["horizon"], tick)
    analysis = Analysis(setting, compensator, loop, sums)
    maps = coasting(np.hstack([setting.A, setting.B]), -setting.shift[n:], setting.delay, observer["dtype"])
    first_box = None if fixed.first_box is None else exact(fixed.first_box)
    tube = analysis.tube(box, coasted(maps, first_box))
    if 4 * max(*tube.sizes, *tube.innovation, *np.abs(box).flat, *np.abs(setting.origin)) > FAR[observer["dtype"]]:
        raise Rejected(f"the observer's values are too large for {observer['dtype']}")

    rows = setting.limits.copy()
    for row in rows:  # the code clips the input to limits that are rounded inward
        if not row[:n].any() and (row[n:-1] != 0).sum() == 1 and abs(row[k := n + np.flatnonzero(row[n:-1])[0]]) == 1:
            side = (fixed.upper if row[k] > 0 else fixed.lower)[k - n]
            row[-1] = max(row[-1], row[k] * (setting.origin[k] - Fraction(side))) if np.isfinite(side) else row[-1]
    rows[:, -1] += tube.margins
    if any(highest(row, limits, box) > 0 for row in rows):
        raise Rejected("the nominal limits leave too little room for the observer's error")
    if first_box is not None:
        on_input = setting.limits[~setting.limits[:, :n].any(1), n:] @ np.r_[-setting.shift[n:], 1]
        if (np.r_[coasting_levels(rows, maps, first_box, setting), on_input] > 0).any():
            raise Rejected("a limit can break before the first input arrives")
    if fixed.rate is not None:
        assert plant.box
        for side, margin, rate in zip(plant.box[1], tube.change, fixed.rate.tolist()):
            if rate != np.inf and (side is None or side + margin > rate):
                raise Rejected("the nominal rate limit leaves too little room for the observer's error")
    if "start" in problem:
        _check_starts(problem, nominal, setting, maps, first_box)
    return Proved(analysis, tube, box)


def enclosing_box(limits: Exact) -> Exact:
    """The lower and the upper sides that these rows on (x, u, 1) give along the axes."""
    alone = limits[(limits[:, :-1] != 0).sum(1) == 1]
    sides = [
        [
            pick((-row[-1] / row[k] for row in alone if sign * row[k] > 0), default=None)
            for k in range(alone.shape[1] - 1)
        ]
        for sign, pick in ((-1, max), (1, min))
    ]
    if None in sides[0] + sides[1]:
        raise Rejected("the nominal limits are open")
    return np.array(sides, object)


def highest(row: Exact, limits: Exact, box: Exact) -> Any:
    """A bound on a row on (x, u, 1) within the limits, by their box or by a row of theirs."""
    same = -limits[(limits[:, :-1] == row[:-1]).all(1), -1]
    return min([(row[:-1] * box).max(0).sum(), *same]) + row[-1]


def image(maps: Exact, box: Exact) -> Exact:
    """The most that rows on (x, 1) give between the two rows of a box."""
    return np.maximum(maps[..., :-1] * box[0], maps[..., :-1] * box[1]).sum(-1) + maps[..., -1]


def coasted(maps: Exact, first_box: Exact | None) -> Exact:
    """The largest sums of magnitudes that give the nominal state during the delay."""
    return 0 * maps[0, :, 0] if first_box is None else (np.abs(maps) @ np.r_[np.abs(first_box).max(0), 1]).max(0)


def coasting_levels(rows: Exact, maps: Exact, first_box: Exact, setting: Setting) -> Exact:
    """The most that each row on the nominal (x, u, 1) gives during the delay. Inputs under way are not corrected."""
    n = len(setting.A)
    on_state = rows[rows[:, :n].any(1)]
    return image(on_state[:, :n] @ maps[:-1], first_box).max(0) + on_state[:, n:] @ np.r_[-setting.shift[n:], 1]


def first_states(setting: Setting, starts: Exact) -> Exact:
    """Two rows between which the first nominal state lies, for true starts between these, as deviations."""
    gain, n = setting.first[:, :-1], len(setting.A)
    rows = np.column_stack([gain @ setting.C, setting.first[:, -1]])
    seen = np.abs(setting.C) @ (np.abs(starts).max(0) + 2 * np.abs(setting.origin[:n])) + setting.noise
    lost = (
        2
        * (len(seen) + 6)
        * (
            setting.unit * (np.abs(setting.first) @ np.r_[seen, 1])
            + setting.tiny * (4 + seen.sum() + np.abs(gain).sum(1))
        )
    )
    spread = np.abs(gain) @ setting.noise + lost
    return np.array([-image(-rows, starts) - spread, image(rows, starts) + spread])


def after_delay(setting: Setting, maps: Exact, first: Exact) -> Exact:
    """The same for the state that the law first sees."""
    size = np.abs(first).max(0)
    lost = setting.unit * coasted(maps, first) + setting.tiny * (4 + size.sum() + np.abs(maps[-1]).sum(1))
    lost = 2 * (len(size) + 3) * lost * bool(setting.delay)
    return np.array([-image(-maps[-1], first) - lost, image(maps[-1], first) + lost])


def _check_starts(problem: Table, nominal: Table, setting: Setting, maps: Exact, first_box: Exact | None) -> None:
    """Every true start gives a start of the nominal system that its own claims cover."""
    origin = setting.origin[: len(setting.A)]
    first = first_states(setting, start_box(problem, origin) - origin)
    if nominal.get("start", {}).keys() != {"lower", "upper"}:
        raise Rejected("the nominal problem has no box of starts")
    pairs = [(after_delay(setting, maps, first), start_box(nominal, origin) - origin)]
    for inner, outer in pairs + ([] if first_box is None else [(first, first_box)]):
        if (inner[0] < outer[0]).any() or (inner[1] > outer[1]).any():
            raise Rejected("the nominal starts do not hold all of the starts")
