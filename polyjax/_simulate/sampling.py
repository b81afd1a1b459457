"""Sampling studies of the closed loop, in chunks of bounded memory, on all JAX devices."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from polyjax._jax_settings import own_settings
from polyjax._law.running import RunningLaw
from polyjax._loop.plant import TruePlant
from polyjax._loop.rollout import ClosedLoop, Sample, State, folded, rollout
from polyjax._progress import advance, stage
from polyjax._simulate.conditions import Batch, Conditions, Request
from polyjax._simulate.outcome import Measure, Outcome
from polyjax._simulate.own import batched
from polyjax._simulate.policies import MpcLaw, Policies
from polyjax._simulate.starts import start_chunks
from polyjax._simulate.tally import Tally
from polyjax._tolerances import MPC_TAIL
from polyjax._trusted.polytopic.settling import SETTLED
from polyjax._types import AnyArray, Namespace, Table

_CHUNK_ENTRIES = {"cpu": 2**17}  # runs times rows on each device; a CPU is fastest within its cache
_HOST_CHUNK = 1024


class _Entrant(NamedTuple):
    """A controller, with the library that runs it and the plant that it reads. None stands for the shipped law."""

    law: Any
    xp: Namespace
    plant: TruePlant
    runs: int
    slack: float = 0.0


class Study:
    def __init__(self, policies: Policies, asked: Request) -> None:
        self._policies = policies
        self._asked = asked
        self._subject = subject = policies.subject
        self._conditions = Conditions(subject, asked)
        self._built_in = [one for one in asked.controllers.values() if isinstance(one, str)]
        # A law that imitates nothing is compared with the reference only if that is in the study.
        imitates = subject.record.kind not in ("funnel", "shield")
        self._compared = not policies.why_not("reference") and (imitates or "reference" in self._built_in)

    def run(self) -> Table:
        subject, asked, record = self._subject, self._asked, self._subject.record
        columns, tallies = {}, {}
        with own_settings(x64=asked.dtype == "float64"):
            entrants = {name: self._entrant(name, one) for name, one in asked.controllers.items()}
            for name, entrant in entrants.items():
                with stage(f"simulating: {name}"):
                    tallies[name] = Tally(asked.steps, self._conditions.last_jump, asked.mpc_runs)
                    columns[name] = self._column(entrant, tallies[name])
        for yardstick in (tallies[name] for name, one in entrants.items() if isinstance(one.law, MpcLaw)):
            for name, figures in columns.items():
                least = yardstick.shared_cost
                ratio = tallies[name].shared_cost / least if least else math.nan
                figures["cost_over_mpc"] = ratio if math.isfinite(ratio) and math.isfinite(least) else None
        found = {
            "runs": asked.runs,
            "steps": asked.steps,
            "starts": asked.starts if isinstance(asked.starts, str) else "given",
            "starts_outside": max(figures["starts_outside"] for figures in columns.values()),
            "set_points": self._conditions.jumps if subject.spec.tracking else None,
            "uncertainty": asked.uncertainty,
            "devices": len(jax.devices()),
            "settled_level": asked.settled.level or SETTLED,
            "proved_steps": record.settling.steps if record.settling else None,
            "certified_rate": record.rate,
            "radius": record.radius,
            "limits": list(subject.plant.limits.families),
            "controllers": columns,
        }
        misjudged = {name: tally.misjudged or None for name, tally in tallies.items()}
        subject.complete(found, misjudged)
        return found

    def _entrant(self, name: str, controller: Any) -> _Entrant:
        plant, asked = self._subject.plant, self._asked
        if not isinstance(controller, str):
            return _Entrant(*batched(name, controller, plant, asked.dtype), plant, asked.runs)
        if controller == "mpc":
            mpc = MpcLaw(self._subject, asked.cost)
            return _Entrant(mpc, np, mpc.plant, asked.mpc_runs, 2 * MPC_TAIL)
        return _Entrant(
            None if controller == "network" else getattr(self._policies, controller), jnp, plant, asked.runs
        )

    def _column(self, entrant: _Entrant, tally: Tally) -> dict[str, Any]:
        subject, shipped = self._subject, entrant.law is None
        speed = self._tallied(entrant, tally)
        figures = {**tally.figures(), "steps_per_second": speed}
        if not self._compared:
            figures["error"] = dict.fromkeys(figures["error"])
        if not subject.on_set or (subject.spec.tracking and not shipped):  # the set is about the governor's set point
            figures["set_exits"] = figures["observed_rate"] = None
        if not subject.on_set:
            figures["offset"] = tally.offset if subject.spec.tracking else None
        if subject.record.shield and shipped:  # under the ceiling, the level may rise
            figures["stepped_in"] = tally.stepped_in
            figures["observed_rate"] = None
        if isinstance(entrant.law, MpcLaw):
            figures["infeasible_steps"] = entrant.law.infeasible
        if self._asked.trajectories:
            figures["trajectories"] = self._trajectories(entrant)
        return figures

    def _tallied(self, entrant: _Entrant, tally: Tally) -> float | None:
        """Makes the runs, and gives the steps a second. Under JAX the first chunk compiles, and is not timed."""
        asked = self._asked
        chunk, outcomes = self._runner(entrant)
        began = time.perf_counter()
        timed = 0
        chunks = start_chunks(self._subject.coverage, asked.starts, asked.seed, chunk)
        for first, starts in zip(range(0, entrant.runs, chunk), chunks):
            advance()
            found = outcomes(self._conditions.batch(first, starts))
            tally.add(jax.tree.map(lambda column, kept=entrant.runs - first: column[:kept], found))
            if first or entrant.xp is np:
                timed += chunk
            else:
                began = time.perf_counter()
        return timed * asked.steps / (time.perf_counter() - began) if timed else None

    def _runner(self, entrant: _Entrant) -> tuple[int, Callable[[Batch], Outcome]]:
        """The size of a chunk, and what runs one."""
        if entrant.xp is np:
            count = -(-entrant.runs // _HOST_CHUNK)
            size = entrant.runs if isinstance(entrant.law, MpcLaw) else -(-entrant.runs // count)
            return size, lambda batch: jax.device_get(self._outcomes(entrant, batch))
        devices = jax.devices()
        most = max(_CHUNK_ENTRIES.get(devices[0].platform, 2**26) // self._width() // 256, 1) * 256
        count = -(-entrant.runs // (most * len(devices)))
        each = -(-entrant.runs // (count * len(devices)))
        mesh = jax.sharding.Mesh(np.array(devices), ("runs",))
        sharding = jax.NamedSharding(mesh, jax.sharding.PartitionSpec("runs"))
        compiled = jax.jit(lambda batch: self._outcomes(entrant, batch))
        return each * len(devices), lambda batch: jax.device_get(compiled(jax.device_put(batch, sharding)))

    def _width(self) -> int:
        """About how many numbers a run needs at once."""
        subject, plant = self._subject, self._subject.plant
        facets = len(subject.nominal.covered.F) if subject.nominal else 0
        rows = facets * len(plant.corners.models) if self._asked.uncertainty == "worst" else facets
        signals = len(plant.state_origin) + len(plant.input_origin) * plant.history + plant.dynamics.models
        return rows + max(subject.record.hidden or [0]) + signals * 4 + self._conditions.jumps

    def _loop(self, entrant: _Entrant, batch: Batch) -> ClosedLoop:
        xp = entrant.xp
        scenario = self._conditions.scenario(xp, batch)
        if entrant.plant is not self._subject.plant:
            scenario = replace(scenario, noise=None)
        return ClosedLoop(entrant.law or self._shipped(xp, batch), entrant.plant, scenario, xp)

    def _shipped(self, xp: Namespace, batch: Batch) -> RunningLaw:
        """On a set, it is taken up with the previous input and the set point of its start."""
        law, starts = self._subject.law(xp, self._asked.dtype), batch.starts
        first = {"previous": starts.previous} if self._subject.on_set else {}
        if starts.applied.shape[-1]:
            first |= {"applied": starts.applied, "asked": starts.applied}
        return replace(law, first=first)

    def _outcomes(self, entrant: _Entrant, batch: Batch) -> Outcome:
        loop = self._loop(entrant, batch)
        shipped = entrant.law is None
        measure = Measure(self._conditions, entrant.xp, batch, shipped, entrant.slack)
        with np.errstate(all="ignore"):
            state = loop.begin()
            own = entrant._replace(law=None, plant=self._subject.plant)
            memory = state.memory if shipped else self._loop(own, batch).begin().memory
            first = measure.first(state, memory)
            last = folded(loop, state, first, measure.add)
            return measure.outcome(first, last, memory, self._error(loop, state))

    def _error(self, loop: ClosedLoop, state: State) -> AnyArray:
        """The distance from the reference controller at the starts, without noise."""
        if not self._compared:
            return 0 * state.x[..., 0]
        law = MpcLaw(self._subject, self._asked.cost) if isinstance(loop.law, MpcLaw) else loop.law
        ours = law.update(state.memory, state.x, None)[0]
        theirs = self._policies.reference.update(state.sent[..., 0, :], state.x, None)[0]
        return jnp.linalg.norm(ours - theirs, jnp.inf if self._policies.options.certificate.norm == "inf" else 1, -1)

    def _trajectories(self, entrant: _Entrant) -> dict[str, np.ndarray]:
        """The first runs once more, with the runs along the first axis and the steps along the second."""
        asked = self._asked
        starts = next(
            start_chunks(self._subject.coverage, asked.starts, asked.seed, min(asked.trajectories, entrant.runs))
        )

        def whole(batch: Batch) -> Sample:
            loop = self._loop(entrant, batch)
            return rollout(loop.law, loop.plant, loop.scenario, loop.xp)._replace(memory=None)

        run = jax.device_get((whole if entrant.xp is np else jax.jit(whole))(self._conditions.batch(0, starts)))
        found = {
            "states": np.concatenate([run.x, run.following[-1:]]),
            "inputs": run.u,
            "readings": run.given,
            "set_points": run.set_point,
            "loads": run.load,
        }
        return {name: np.array(steps.swapaxes(0, 1)) for name, steps in found.items()}
