"""The one step from a problem to a plain discrete model.

Operating points, sampling, outputs and the memory of the input end here. Every later step sees a plant with a
state z and an input w, in deviations from the operating point.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyjax._errors import InputError, Unsuited
from polyjax._model.embedding import polytopic
from polyjax._model.far_limits import without_far_limits
from polyjax._model.goals import Cost, StageCost, Starts, cost_of, set_point_of, starts_of
from polyjax._model.plant import Plant
from polyjax._model.round_limits import has_circles, straightened
from polyjax._model.sampling import splits_for
from polyjax._model.signals import SetPoint, Signals
from polyjax._problem.limits import Limits
from polyjax._problem.signals import Labels
from polyjax._problem.spec import Spec
from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.plant import tables as checker
from polyjax._trusted.plant.sampling import Continuous
from polyjax._types import Matrix, States, Table, Vector
from polyjax._verify.statement import assumptions

_ROUNDED = "The vertex models at the ends of the parameters' ranges are rounded to float64."
_PREVIOUS_REACH = 2.0  # a remembered input may sit at its limit, so the set must reach beyond that


@dataclass(frozen=True, eq=False)
class Model:
    """z is x, then the previous input if the law remembers it. Under a rate limit, w is the change of the input.

    Laws and sets are on (z, v), with the set point v, while `plant` is on z alone.
    """

    tables: Table  # the problem without its options, which is what the exact checker reads
    plant: Plant
    signals: Signals
    enforce: str
    state_origin: Vector
    input_origin: Vector
    input_limits: Limits  # absolute
    splits: tuple[int, ...]  # of a continuous plant's uncertainty
    gap: Matrix  # a step is within `gap @ |(x, u, d)|` of the hull of the plant's models
    sampling_time: float | None
    state_labels: Labels
    input_labels: Labels
    stage_cost: StageCost  # the problem's, or else Bryson's
    has_cost: bool
    start: Starts | None
    set_point: SetPoint
    assumptions: tuple[str, ...]

    @property
    def true(self) -> "Model":
        """That of the plant itself. It is another only for a `NominalModel`."""
        return self

    def with_true_limits(self) -> "Model":
        return self

    @property
    def name(self) -> str:
        return self.tables["name"]

    @property
    def states(self) -> int:
        """The length of x."""
        return len(self.state_origin)

    @property
    def inputs(self) -> int:
        return len(self.input_origin)

    @cached_property
    def weights(self) -> Cost:
        """The stage cost on (z, w)."""
        return self.stage_cost.on(self.signals)

    @property
    def cost(self) -> Cost | None:
        return self.weights if self.has_cost else None

    @property
    def has_equations(self) -> bool:
        """Then the plant's models only enclose the real one, and what fails for them may not fail for it."""
        return "equations" in self.tables["system"]

    @property
    def is_exact(self) -> bool:
        """Whether what no controller can do for this model, none can do for the problem."""
        return not (self.has_equations or has_circles(self.tables))

    @property
    def has_governor(self) -> bool:
        """A law that follows set points is a gain behind a reference governor, with a design and claims of its own."""
        return self.set_point.size > 0

    @property
    def has_memory(self) -> bool:
        """Whether the law has `start` and `update` in place of a plain step."""
        return self.keeps_input or self.has_governor

    @property
    def keeps_input(self) -> bool:
        """Whether the previous input is in the law's memory. With "augment" it is the caller who passes it."""
        return len(self.signals.previous) > 0 and self.enforce != "augment"

    @cached_property
    def origin(self) -> Vector:
        """The operating point of the law's whole argument."""
        previous = self.input_origin[: self.plant.states - self.states]
        return np.r_[self.state_origin, previous, self.set_point.origin]

    @cached_property
    def labels(self) -> Labels:
        """Of the law's whole argument."""
        if len(self.origin) == self.states:
            return self.state_labels
        parts = [("", self.state_labels, k) for k in range(self.states)]
        parts += [("previous ", self.input_labels, k) for k in range(self.plant.states - self.states)]
        parts += [("", self.set_point.labels, k) for k in range(self.set_point.size)]
        return Labels("state", *zip(*((prefix + labels.name(k), labels.unit(k)) for prefix, labels, k in parts)))

    @cached_property
    def exact(self) -> checker.Plant:
        """The plant as the exact checker reads it."""
        return checker.read_plant(self.tables, self.splits)

    def priced_starts(self, count: int) -> States:
        """The problem's own starts that a regulator's cost is counted from. With none, it is that of the whole set."""
        return self.start.typical(count) if self.start and not self.has_governor else np.zeros((0, self.plant.states))

    def applied(self, z: States, w: Matrix) -> Matrix:
        """The input u, in deviations."""
        return self.signals.zero_input(z[..., self.states : self.plant.states], 0) + w


def model_of(spec: Spec, splits: tuple[int, ...] | None = None) -> Model:
    """`splits` are those of a saved result; otherwise they are chosen."""
    if spec.sensing:  # its model is a `NominalModel`
        raise InputError(f"{spec.sensing.key}: needs an observer")
    written, spec = spec, straightened(polytopic(spec))
    system, (n, m) = spec.system, spec.system.B.shape[1:]
    if system.discretization:
        try:
            splits = splits_for(spec) if splits is None else splits
            enclosure = Continuous(system.as_tables()["system"], exact(system.E)).enclosure(splits)
            steps, gap = (part.astype(float) for part in enclosure)
        except (Rejected, OverflowError):
            raise Unsuited("system.sampling_time: is too long to bound the steps of this plant") from None
    else:
        steps = np.concatenate(system.corners(), axis=2)
        gap = np.zeros(steps.shape[1:]) if system.gap is None else system.gap
    A, B, E = np.split(steps, [n, n + m], axis=2)
    near = without_far_limits(spec, A.mean(0), B.mean(0))
    signals = Signals.of(spec)
    plant = _plant(near, signals, A, B, E)
    stage_cost = cost_of(near, plant)
    tables = written.model_tables()
    return Model(
        tables=tables,
        plant=plant,
        signals=signals,
        enforce=spec.enforce,
        state_origin=spec.state.origin,
        input_origin=spec.input.origin,
        input_limits=spec.input.limits,
        splits=splits or (),
        gap=gap,
        sampling_time=system.sampling_time,
        state_labels=spec.state.labels,
        input_labels=spec.input.labels,
        stage_cost=stage_cost,
        has_cost=spec.cost is not None,
        start=starts_of(spec, plant),
        set_point=set_point_of(spec, plant, signals, stage_cost.on(signals)),
        assumptions=_assumptions(spec, tables),
    )


def _plant(spec: Spec, signals: Signals, A: np.ndarray, B: np.ndarray, E: np.ndarray) -> Plant:
    system, (n, m) = spec.system, B.shape[1:]
    state, inputs = (signal.limits.around(signal.origin) for signal in (spec.state, spec.input))
    joint = Limits.none(n + m)
    if spec.output:
        rows = spec.output.limits.around(np.r_[spec.state.origin, spec.input.origin])
        direct, binding = rows.rows[:, n:].any(1), rows.rows.any(1)
        state = state.joined(Limits(rows.rows[binding & ~direct, :n], rows.bounds[binding & ~direct]))
        joint = Limits(rows.rows[direct], rows.bounds[direct])
    noise = np.abs(spec.noise).max(0) if spec.noise else np.zeros(n)
    previous, own = _input_limits(spec, inputs)
    kept = len(signals.previous)
    return Plant(
        *signals.steps(A, B, E),
        system.disturbance_lower,
        system.disturbance_upper,
        state=state.padded(0, kept).joined(previous.padded(n, 0)),
        input=own,
        joint=Limits(joint.rows @ signals.true, joint.bounds),
        noise=np.pad(noise, (0, kept)),
    )


def _input_limits(spec: Spec, inputs: Limits) -> tuple[Limits, Limits]:
    """Those on the previous input, and those on w."""
    if spec.enforce == "augment":
        return inputs, Limits.none(inputs.rows.shape[1])
    if spec.rate is not None:
        return inputs, Limits.from_box(-spec.rate, spec.rate)
    if spec.memory == "previous":
        sides = np.abs(inputs.axis_crossings())
        reach = _PREVIOUS_REACH * np.where(sides.max(0) > 0, sides.max(0), 1.0)
        return Limits.from_box(-reach, reach), inputs
    return Limits.none(0), inputs


def _assumptions(spec: Spec, tables: Table) -> tuple[str, ...]:
    rounded = spec.system.parameters and not spec.system.discretization
    return (*assumptions(tables), *([_ROUNDED] if rounded else []))
