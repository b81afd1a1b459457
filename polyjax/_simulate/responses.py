"""The certificate's `response`: times, errors and margins of the shipped law on the written plant."""

from typing import Any

import numpy as np

from polyjax._certificate.codec import plain
from polyjax._loop.margins import OpenLoop, open_loops, worst_margins
from polyjax._loop.response import Response
from polyjax._simulate.subject import Subject
from polyjax._types import Table

_BROKEN = 1 + 1e-6  # beyond the rounding of float32
_LONG_HELD = 0.3  # of the slowest run's time: a limit that it sits at for so long is what holds it back
_NEARLY = 0.95  # of a limit on a state or an output
_DEAD_TIMES = 3  # a loop can hardly settle within fewer
_HIGH_GAIN = 100  # a phase crossover beyond this gain is not worth showing
_POINTS = 100  # of a Bode plot
_LOST = 1e3  # bands


def response_entry(subject: Subject, response: Response) -> Table:
    """It proves nothing. docs/simulate.md explains each key."""
    plant, cases = response.plant, response.cases
    loops = loops_of(subject, response)
    stable = all(loop.stable for loop in loops) if loops else None
    margins = worst_margins(loops if stable else [])
    following = response.following_error
    entry = {
        "settling": response.settling,
        "met": response.met,
        "case": response.slowest,
        "times": response.times,
        "corner": plant.corner_name(response.runs.corners[cases[response.slowest].run]) or None,
        "corners": len(np.unique(response.runs.corners)),
        "every_corner": response.complete,
        "band": response.band.tolist(),
        "horizon": max(response.steps) * plant.period,
        "miss": np.max([case.miss for case in cases.values()], axis=0).tolist(),
        "load_peak": cases["load"].peak.tolist() if "load" in cases else None,
        "following_error": None if following is None else following.tolist(),
        "use": dict(zip(plant.limits.names, response.use.tolist())),
        "obstacle": obstacle_of(response) if response.met is False else None,
        "stable": stable,
        "bandwidth": margins.bandwidth,
        "gain_margin": [margins.lowest_gain, margins.highest_gain] if stable else None,
        "phase_margin": margins.phase,
        "bode": _bode(response, loops) if stable else [],
    }
    return plain(entry)


def loops_of(subject: Subject, response: Response) -> list[OpenLoop]:
    """Sample by sample, also if the response was taken in strides."""
    return open_loops(subject.law(), subject.plant, response)


def _bode(response: Response, loops: list[OpenLoop]) -> list[Table]:
    """For each input that has feedback, the loop with the least phase margin, around its bandwidth."""
    curves: list[Table] = []
    for k in range(len(response.plant.input_origin)):
        own = [(loop.margins, loop) for loop in loops if loop.input == k and loop.margins.bandwidth]
        if not own:
            continue
        margins, loop = min(own, key=lambda pair: pair[0].phase or np.inf)
        middle = margins.bandwidth or 0.0
        L = loop.values
        turning = loop.frequencies[1:][(L.imag[:-1] * L.imag[1:] < 0) & (L.real[1:] < 0) & (np.abs(L[1:]) < _HIGH_GAIN)]
        lowest = min(middle / 300, turning.min(initial=np.inf) / 3)
        near = np.flatnonzero((loop.frequencies >= lowest) & (loop.frequencies <= 30 * middle))
        shown = near[np.unique(np.linspace(0, len(near) - 1, _POINTS).round().astype(int))]
        phase = np.degrees(np.unwrap(np.angle(loop.values[near])))[shown - near[0]]
        columns = {
            "frequencies": loop.frequencies[shown],
            "gain": 20 * np.log10(np.maximum(np.abs(loop.values[shown]), 1e-12)),
            "phase": phase - 360 * (phase[0] > 45),
        }
        curve = {name: [float(f"{value:.4g}") for value in column] for name, column in columns.items()}
        corner = response.plant.corner_name(response.runs.corners[loop.run])
        curves.append({"input": k, "corner": corner or None, **curve})
    return curves


def obstacle_of(response: Response) -> dict[str, Any]:
    """What most likely keeps a loop from the response that was asked for, and the name of the limit or signal."""
    plant, case, asked = response.plant, response.cases[response.slowest], response.asked or np.inf
    limits, labels = plant.limits, plant.watched[1]
    farthest = labels.name(int((case.miss / response.band).argmax()))
    if not (case.miss < _LOST * response.band).all() and not case.rests and (case.miss >= case.peak).any():
        return {"cause": "diverges", "name": farthest}
    if (response.use > _BROKEN).any():
        k = int(response.use.argmax())
        return {"cause": limits.kinds[k], "name": limits.names[k]}
    if response.settling <= asked and (lag := response.following_error) is not None:
        return {"cause": "following", "name": labels.name(int((lag / response.band).argmax()))}
    if (case.held >= _LONG_HELD).any():
        k = int(case.held.argmax())
        return {"cause": limits.kinds[k], "name": limits.names[k]}
    if np.isinf(case.time) and case.rests:
        return {"cause": "offset", "name": farthest}
    if _DEAD_TIMES * plant.delay * plant.period > asked:
        return {"cause": "delay", "name": "system.delay"}
    use = np.where(np.isin(limits.kinds, ("state", "output")), case.use, 0.0)
    if (use >= _NEARLY).any() and response.slowest != "start":
        return {"cause": limits.kinds[int(use.argmax())], "name": limits.names[int(use.argmax())]}
    return {"cause": "tuning", "name": farthest}
