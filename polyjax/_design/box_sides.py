"""The boxes to choose from: each side lies between what the problem needs and what its limits allow."""

from dataclasses import dataclass, replace

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import Unsuited
from polyjax._geometry.polytope import extent, half_widths, support
from polyjax._model.embedding import linearised, parts_of
from polyjax._model.model import model_of
from polyjax._model.round_limits import straightened
from polyjax._problem.equations import given_box
from polyjax._problem.limits import Limits
from polyjax._problem.options import SetOptions
from polyjax._problem.signals import Signal
from polyjax._problem.spec import Spec
from polyjax._sets.fit.laws import fitted_laws
from polyjax._sets.reach import working_size
from polyjax._sets.steering import in_units
from polyjax._trusted.plant.equations.embedding import Equations, curved
from polyjax._types import Indices, Matrix, Vector

_OPEN = 1.2  # an open side is tried up to this many times as far as the linearised plant's set reaches
_AS_OPEN = 1e6  # people write such a limit for none
_WIDER = 10.0  # limits in proportion, which choose the same steady state where the inputs leave a choice
_ROOM = 1.03  # around the starts, the set points, or a set that was found
_SWIFT = 0.25  # of a state's range
_AROUND_GIVEN = 1 + 1e-4  # a set that is given may touch the limits, but need not touch the box


@dataclass(frozen=True, eq=False)
class Sides:
    """Boxes are rows lower and upper on (x, u). Only the variables that are `free` lie between `least` and `most`."""

    form: str
    free: Indices
    origin: Vector
    least: Matrix
    most: Matrix

    @staticmethod
    def of_each_form(spec: Spec, law_given: bool, deadline: Deadline) -> "list[Sides]":
        """For each way to write the equations' slopes that differs from the others. The likeliest comes first."""
        spec = straightened(spec)
        equations, origin = Equations(spec.model_tables()), np.r_[spec.state.origin, spec.input.origin]
        forms = ("derivatives",) if needs_differences(spec) else ("input-affine", "slopes")
        slopes = [equations.slopes(origin.tolist(), form)[0] for form in forms]
        distinct = [k for k, M in enumerate(slopes) if M not in slopes[:k]]
        found = [_sides(spec, equations, forms[k], slopes[k], law_given, deadline) for k in distinct]
        if usable := [sides for sides in found if isinstance(sides, Sides)]:
            return usable
        raise Unsuited(
            f"input: {found[0]} needs a lower and an upper limit, or a range in [system.box], since the linear models "
            "for system.equations hold only for bounded inputs"
        )

    def box(self, shares: Vector) -> Matrix:
        """A share for each free variable, or a row of them for each side. Sides short of the limits get few digits."""
        box, (least, most) = self.most.copy(), (part[:, self.free] for part in (self.least, self.most))
        sides = least + shares * (most - least)
        grain = 10.0 ** np.floor(np.log10(sides[1] - sides[0]) - 2.3)
        rounded = np.array([np.floor(sides[0] / grain), np.ceil(sides[1] / grain)]) * grain
        box[:, self.free] = np.clip([[float(f"{side:.15g}") for side in row] for row in rounded], *most)
        return box

    def shares_for(self, reach: Vector) -> Vector:
        """Those of the least box that holds the states this far from the operating point."""
        reach = _ROOM * np.r_[reach, np.full(len(self.origin) - len(reach), np.inf)]
        least, most = (np.abs(part - self.origin)[:, self.free] for part in (self.least, self.most))
        shares = np.divide(reach[self.free] - least, most - least, out=np.zeros_like(most), where=most > least)
        return np.clip(shares.max(0), 0.02, 1.0)


def needs_differences(spec: Spec) -> bool:
    """The proof that no offset remains compares two steps with each other, and not with the operating point."""
    return bool(spec.model_tables().get("tracking", {}).get("offset_free"))


def _sides(spec: Spec, equations: Equations, form: str, M: list, law_given: bool, deadline: Deadline) -> Sides | str:
    """Or else the name of an input whose open side may not be closed."""
    assert spec.system.equations
    origin, n = np.r_[spec.state.origin, spec.input.origin], equations.states
    given, bent = given_box(spec.system.equations, equations.names[: len(origin)]), np.zeros(len(origin), bool)
    limits = np.clip(np.hstack([_bounding(spec.state.limits), _bounding(spec.input.limits)]), *given)
    bent[curved(equations, M)] = True
    bounded, links = bent.copy(), np.array([bool(entry) for entry in M]).reshape(n, -1)
    for _ in range(n * (spec.system.discretization == "zoh")):  # all that moves those within a sample
        bounded |= links[bounded[:n]].any(0)
    far_off = np.abs(limits - origin) >= _AS_OPEN
    is_open, is_input = far_off.any(0), np.arange(len(origin)) >= n
    free = (bent | (bounded & (is_open | _swift(spec, bent[:n], limits)))) & ~np.isfinite(given).all(0)
    if law_given or spec.options.certificate.kind not in ("funnel", "shield") or spec.options.set.F is not None:
        if (free & is_input & is_open).any():
            return equations.names[(free & is_input & is_open).argmax()]
        free &= ~is_input
    least = origin + _ROOM * _needed(spec)
    most = np.where(bounded, limits, given)
    if (far_off & free).any():
        reach = _OPEN * np.maximum(_linear_reach(spec, deadline), np.abs(least - origin).max(0))
        most = np.where(far_off & free, np.clip(origin + reach * [[-1], [1]], *limits), most)
    if spec.options.set.F is not None:
        around = origin[:n] + _AROUND_GIVEN * np.array(extent(spec.options.set.F))[:, :n]
        most[:, :n] = np.where(free[:n], np.clip(around, *limits[:, :n]), most[:, :n])
        free[:] = False
    return Sides(form, np.flatnonzero(free), origin, np.clip(least, *most), most)


def _swift(spec: Spec, bent: np.ndarray, limits: Matrix) -> np.ndarray:
    """Of (x, u): the inputs that throw a bent state far within one sample. The models must hold wherever it gets."""
    from scipy.linalg import expm

    system, n = spec.system, len(bent)
    if not spec.refined or parts_of(spec) == 1:
        return np.zeros(limits.shape[1], bool)
    step = expm(np.pad(np.hstack([system.A[0], system.B[0]]), ((0, system.B.shape[2]), (0, 0))) * system.sampling_time)
    width = np.minimum(np.ptp(limits, axis=0), _AS_OPEN)
    thrown = np.abs(step[:n, n:]) * width[n:] > _SWIFT * width[:n, None]
    return np.r_[np.zeros(n, bool), thrown[bent].any(0)]


def _linear_reach(spec: Spec, deadline: Deadline) -> Vector:
    """Of (x, u), on a first set of the linearised plant; or else their natural sizes."""
    model = model_of(replace(linearised(spec.unobserved()), tracking=None))
    for fitted in fitted_laws(model, SetOptions(), deadline):
        size = half_widths(fitted.F)
        inputs = support(fitted.F, model.signals.u @ np.vstack([np.eye(len(size)), fitted.K]), size)
        return np.r_[size[: model.states], np.where(inputs > 0, inputs, 1.0)]
    _, state_unit, input_unit = in_units(model.plant, working_size(model))
    return np.r_[state_unit[: model.states], input_unit]


def _bounding(limits: Limits) -> Matrix:
    from scipy.optimize import linprog

    if limits.is_box:
        return np.array(limits.axis_crossings())
    axes = np.eye(limits.rows.shape[1])
    found = [linprog(row, limits.rows, limits.bounds, bounds=(None, None)) for row in (*axes, *-axes)]
    box = np.array([answer.fun if answer.status == 0 else -np.inf for answer in found]).reshape(2, -1) * [[1], [-1]]
    return box + 1e-6 * np.nan_to_num(box[1] - box[0], posinf=0.0) * [[-1], [1]]


def _needed(spec: Spec) -> Matrix:
    """The box of the operating point, the starts, and the linearised plant's steady states; in deviations."""
    n, m = spec.system.B.shape[1:]
    points = np.zeros((1, n + m))
    if spec.start is not None:
        points = np.vstack([points, np.pad(np.array(spec.start) - spec.state.origin, ((0, 0), (0, m)))])
    # Whether the limits hold the set points is for the vertex models to say, and not for the linearisation.
    plain = replace(linearised(spec.unobserved()), state=_widened(spec.state), input=_widened(spec.input), rate=None)
    set_point = model_of(plain).set_point
    steady = np.vstack([set_point.X[:n], set_point.U])
    points = np.vstack([points, set_point.support(steady), -set_point.support(-steady)])
    return np.array([points.min(0), points.max(0)])


def _widened(signal: Signal) -> Signal:
    rows, room = signal.limits.rows, signal.limits.around(signal.origin).bounds
    return replace(signal, limits=Limits(rows, rows @ signal.origin + _WIDER * room))
