"""The true plant behind its sensors, under the law that ships. States and inputs are deviations here."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record, Settling
from polyjax._geometry.spectrum import spectral_radius
from polyjax._law import calls
from polyjax._law.shipped import Shipped
from polyjax._model.model import Model
from polyjax._simulate.covered import Covered
from polyjax._simulate.equations import TruePlant
from polyjax._simulate.loop import Loop
from polyjax._trusted.numbers import exact
from polyjax._trusted.observer.loop import closed_loop, read_setting, start_box
from polyjax._trusted.observer.tables import Compensator, coasting
from polyjax._trusted.polytopic.settling import SETTLED
from polyjax._types import AnyArray, Matrix, Namespace, Vector

_TIME_CONSTANTS = 8  # of the slowest mode, in which a response dies out
_LONGEST = 20_000  # steps of one response


class Run(NamedTuple):
    """`under_way` has the inputs of the delay and then the last one, and `copies` the copy's states meanwhile."""

    x: AnyArray
    under_way: AnyArray
    copies: AnyArray
    memory: Any


class Sample(NamedTuple):
    """At one step. `estimate` is the one from the readings before it, and `acting` the input that arrives."""

    x: AnyArray
    estimate: AnyArray
    u: AnyArray
    change: AnyArray
    acting: AnyArray


class Story(NamedTuple):
    """One run with noise: from a start to a set point, and from the step `jump` on, under another load."""

    samples: Sample
    loads: Matrix
    set_point: Vector
    jump: int | None


class TrueLoop:
    """For one run; JAX maps it over many."""

    def __init__(self, record: Record, model: Model, dtype: str = "float64") -> None:
        assert model.observed
        self.record, self.model, self.observed, self.true = record, model, model.observed, model.observed.true
        self.law, plant, n = Shipped.of(as_table(record), dtype), self.true.plant, model.states
        setting = read_setting(self.observed.tables, self.true.exact, self.observed.entries)
        maps = coasting(
            np.hstack([setting.A, setting.B]), -setting.shift[n:], setting.delay, self.observed.entries["dtype"]
        )
        self.setting, self._coast = setting.in_floats(), maps.astype(float)
        self.steps = np.concatenate([plant.A[:, :n, :n], plant.B[:, :n], plant.E[:, :n]], axis=2)
        self.loads = np.array([self.setting.least, self.setting.most])
        self.starts = (
            start_box(self.observed.tables, exact(self.true.state_origin)).astype(float) - self.true.state_origin
        )
        self.equations = TruePlant.of(self.true)

    def unassumed(self, x: Matrix) -> np.ndarray:
        """For each start, whether a state that no reading gives is outside what the proof assumes of it."""
        hidden, slack = self.observed.entries["assumed"], 1e-12 * np.abs(self.starts).max(0)
        return ((x < self.starts[0] - slack) | (x > self.starts[1] + slack))[:, hidden].any(1)

    @cached_property
    def error_loop(self) -> Any:
        """The plant less its copy, as a linear loop."""
        entries = self.observed.entries
        return closed_loop(self.setting, Compensator(*(np.array(entries[name]) for name in Compensator._fields)))

    @cached_property
    def response_steps(self) -> int:
        """About how long a response takes to die out."""
        plant, step = self.model.plant, self.error_loop.step
        loops = step[:, : len(step)], plant.A[0] + plant.B[0] @ Loop(self.record, self.model).slope
        decay = max(spectral_radius(loop) for loop in loops)
        return 2 * self.setting.delay + int(np.clip(_TIME_CONSTANTS / max(1 - decay, 1e-9), 20, _LONGEST))

    @cached_property
    def settled(self) -> Settling:
        """How near the outputs, or else the states, count as settled, and the steps to allow for that. Not a claim."""
        record, tracking = self.record, self.true.tracking
        ending = record.tracking.offset if record.tracking else record.observer and record.observer.final
        size = tracking.upper - tracking.lower if tracking else Covered(record, self.model).reach[: self.model.states]
        return Settling(2 * self.response_steps, np.maximum(SETTLED * size, ending or 0.0).tolist())

    def begin(self, xp: Namespace, x: AnyArray, d: AnyArray, noise: AnyArray) -> Run:
        setting, own = self.setting, self.law.observer
        assert own
        readings = self._readings(xp, x, d, noise)
        seen = (readings - xp.asarray(own.origin, x.dtype))[: len(own.sight)]
        first = xp.asarray(setting.first[:, :-1], x.dtype) @ seen + xp.asarray(setting.first[:, -1], x.dtype)
        copies = xp.asarray(self._coast[:-1, :, :-1], x.dtype) @ first + xp.asarray(self._coast[:-1, :, -1], x.dtype)
        resting = xp.zeros((setting.delay + 1, self.model.inputs), x.dtype)
        memory = calls.start(self.law, xp, readings, xp.asarray(self.true.input_origin, x.dtype))
        return Run(x, resting, copies, memory)

    def advance(
        self, xp: Namespace, run: Run, step: Any, d: AnyArray, noise: AnyArray, r: AnyArray
    ) -> tuple[Run, Sample]:
        """`step` gives the next state from the state, the input that acts, and the disturbance."""
        x, n, tracking, delay = run.x, self.model.states, self.true.tracking, self.setting.delay
        copies = xp.concatenate([run.copies, run.memory.nominal[None]])
        estimate = copies[0] + run.memory.estimate[:n] + xp.asarray(self.setting.shift[:n], x.dtype)
        asked = r + xp.asarray(tracking.origin, x.dtype) if tracking else None
        u, memory = calls.update(self.law, xp, run.memory, self._readings(xp, x, d, noise), asked)
        u = u - xp.asarray(self.true.input_origin, x.dtype)
        line = xp.concatenate([run.under_way[1:], u[None]])
        sample = Sample(x, estimate, u, u - run.under_way[-1], line[-1 - delay])
        return Run(step(x, sample.acting, d), line, copies[1:], memory), sample

    def _readings(self, xp: Namespace, x: AnyArray, d: AnyArray, noise: AnyArray) -> AnyArray:
        C, origin = self.setting.C, self.true.state_origin
        y = xp.asarray(C, x.dtype) @ x + noise + xp.asarray(C @ origin, x.dtype)
        return xp.concatenate([y, d[np.array(self.setting.measured, int)]])

    def story(self) -> Story:
        """On the mean plant, from a corner of the starts. The load goes from zero to its farther side."""
        rng, tracking, length, user = (
            np.random.default_rng(0),
            self.true.tracking,
            self.response_steps,
            self.setting.loads,
        )
        load = np.where(-self.loads[0] >= self.loads[1], *self.loads) * (np.arange(self.loads.shape[1]) < user)
        jump, mean = length if load.any() else None, self.steps.mean(0)
        loads = np.outer(np.arange(length + (jump or 0)) >= length, load) + 0.0
        start = np.where(np.isin(range(self.model.states), self.observed.entries["assumed"]), *self.starts)
        if (given := self.true.start) and not given.is_box:
            start = given.points[-1, : self.model.states]
        r = tracking.upper if tracking else np.zeros(0)
        noises = rng.uniform(-1, 1, (len(loads) + 1, len(self.setting.noise))) * self.setting.noise

        def step(x: Vector, u: Vector, d: Vector) -> Vector:
            if plant := self.equations:
                return plant.step(np, x, u, np.r_[plant.nominal[: plant.constants], d[:user]])
            return mean @ np.r_[x, u, d]

        run, samples = self.begin(np, start, loads[0], noises[-1]), []
        for d, noise in zip(loads, noises):
            run, sample = self.advance(np, run, step, d, noise, r)
            samples.append(sample)
        return Story(Sample(*map(np.array, zip(*samples))), loads[:, :user], r, jump)
