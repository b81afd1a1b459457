"""Where the true plant ends up: where its nominal system does, and the tube around that."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..numbers import Exact, Rejected, exact, identity, inverse, product
from ..plant.equations.embedding import holds_differences
from ..plant.tables import Table, read_plant
from ..polytopic.law import NetworkLoop, read_loop
from ..polytopic.rounding import set_point_error
from .sums import exact_sums
from .tables import steep_problem
from .tube import Analysis, Tube, drift


class Proved(NamedTuple):
    """The true limits hold while the nominal system keeps its own. Its (x, u) then stays between the rows of `box`."""

    analysis: Analysis
    tube: Tube
    box: Exact


class _Copy(NamedTuple):
    """In the end, its (x, u) is within `swing` of zero, or of a point that depends on the set point alone."""

    swing: Exact
    offset: Exact


def final_set(certificate: Table) -> tuple[Exact, Fraction] | None:
    """Rows on the nominal (z, v), and the level that they end at while v stands still. None if nothing converges."""
    if "shield" in certificate and "ceiling" not in certificate["shield"]:
        return None
    deployed, core = certificate["deployed"], certificate["funnel"]["core"]
    claims = core, *([deployed["core"]] if deployed else [])
    return exact(core["F"]), Fraction(max(float(claim["radius"]) for claim in claims))


def final_error(certificate: Table, proved: Proved, tick: Callable[[], None]) -> Exact:
    """In the end: how far the tracked outputs can be from a constant set point, or else the states from rest."""
    (analysis, tube, box), problem = proved, certificate["problem"]
    setting, places, (swing, offset) = analysis.setting, analysis.loop.places, _copy(certificate, proved, tick)
    if "tracking" not in problem:
        nominal = swing + np.abs(setting.shift)
        return analysis.ending(tube, nominal, still=False)[places.error] + nominal[: len(setting.A)]
    if not problem["tracking"].get("offset_free"):
        return analysis.ending(tube, np.abs(box + setting.shift).max(0), still=False)[places.tracked] + offset
    if not holds_differences(steep_problem(problem, certificate["observer"])):
        raise Rejected("the linear models do not hold the equations' derivatives, which integral action needs")
    return analysis.ending(tube, swing, still=True)[places.tracked] + offset


def _copy(certificate: Table, proved: Proved, tick: Callable[[], None]) -> _Copy:
    """The input is what takes one state to the next, whichever law gives it."""
    setting, size, observer = proved.analysis.setting, np.abs(proved.box).max(0), certificate["observer"]
    n, count = len(setting.A), len(setting.tracked)
    ends = exact([observer["nominal"].get("tracking", {}).get(side, []) for side in ("lower", "upper")])
    ends = ends.reshape(2, count) - (setting.tracked @ setting.origin[:n] if count else 0)
    offset = exact(observer["offset"] if count else []).reshape(count)
    z = _distance(certificate, size, ends, None)
    inputs, weighted = size[n:], setting.B.T / size[:n] ** 2
    if (gram := inverse(weighted @ setting.B)) is not None:
        inputs = np.abs(gram @ weighted) @ (z[:n] + np.abs(setting.A) @ z[:n] + drift(setting, proved.box))
    found = _Copy(np.minimum(np.r_[z[:n], inputs], size), offset)
    if "linear_steps" not in observer or "shield" in certificate:
        return found
    loop = read_loop(read_plant(observer["nominal"]), certificate["weights"])
    sharper = _linear(certificate, proved, loop, ends, tick)
    return _Copy(*map(np.minimum, found, sharper)) if sharper else found


def _distance(certificate: Table, size: Exact, ends: Exact, steady: Exact | None) -> Exact:
    """A bound on `|z − steady @ v|` in the final set, for v between the `ends`. By default, `steady` is its middle.

    The certificate's multipliers combine the final set's rows to about each entry of z, and then to its negative.
    """
    if not (final := final_set(certificate)):
        raise Rejected("only the limits are promised for the nominal system")
    (F, level), width = final, final[0].shape[1] - ends.shape[1]
    multipliers = np.zeros((2 * width, len(F)), object)
    for row, (places, values) in zip(multipliers, certificate["observer"]["multipliers"], strict=True):
        row[places] = np.abs(exact(values))
    combined = product(multipliers, F).reshape(2, width, -1)
    steady = (combined[1] - combined[0])[:, width:] / 2 if steady is None else steady
    wanted = np.hstack([identity(width), -steady])
    rest = np.abs(combined - np.array([wanted, -wanted])) @ np.r_[size[:width], np.abs(ends).max(0)]
    return (level * multipliers.sum(1).reshape(2, width) + rest).max(0)


def _linear(
    certificate: Table, proved: Proved, loop: NetworkLoop, ends: Exact, tick: Callable[[], None]
) -> _Copy | None:
    """Where a plain gain is not clipped in the final set, only rounding drives it, and the sum of that is a bound."""
    (W, bias, lower, upper), *deeper = loop.layers
    setting, plant, deployed = proved.analysis.setting, loop.plant, certificate["deployed"]
    (n, m), count = setting.B.shape, ends.shape[1]
    if deeper or bias.any() or not deployed:
        return None
    width, error = W.shape[1] - count, exact(deployed["input_error"]).reshape(m)
    closed = (plant.A[0] + plant.B[0] @ W)[:width]
    if (settling := inverse(identity(width) - closed[:, :width])) is None:
        return None
    steady = settling @ closed[:, width:] if count else closed[:, width:]
    z = _distance(certificate, np.abs(proved.box).max(0), ends, steady)
    resting = ((W[:, :width] @ steady + W[:, width:])[:, None] * ends) if count else np.zeros((m, 2, 0), object)
    moves = np.abs(W[:, :width]) @ z
    for least, most, sides in zip(resting.min(1).sum(1) - moves, resting.max(1).sum(1) + moves, zip(lower, upper)):
        if (sides[0] is not None and least < sides[0]) or (sides[1] is not None and most > sides[1]):
            return None
    step = np.hstack([closed[:, :width], identity(width)[:, :n], plant.B[0, :width]])
    state, _, slip = np.split(identity(step.shape[1]), [width, width + n])
    signals = [state[:n], state[n:] if width > n else W[:, :width] @ state + slip]
    signals += [plant.miss[:, :width] @ state] * bool(count)
    steps, drive = certificate["observer"]["linear_steps"], np.zeros((n + 1, 2), object)
    sums, pushes = exact_sums(step, np.vstack(signals), drive, n, steps, tick), np.r_[drift(setting, proved.box), error]
    swing, offset = np.split(sums.gain @ pushes + sums.tail @ np.r_[z, pushes], [n + m])
    if count:
        missed = np.abs(plant.miss[:, :width] @ steady + plant.miss[:, width:]) @ np.abs(ends).max(0)
        offset = offset + missed + set_point_error(loop, deployed["dtype"])
    return _Copy(swing, offset)
