"""Sampling studies of the closed loop, in chunks of bounded memory, on all JAX devices."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from polyjax._certificate.schema import Settling
from polyjax._jax_settings import own_settings
from polyjax._model.goals import Cost
from polyjax._mpc.receding import Mpc
from polyjax._progress import advance, stage
from polyjax._simulate.plants import Plants
from polyjax._simulate.policies import Policies
from polyjax._simulate.rollout import Policy, Rollout
from polyjax._simulate.starts import start_chunks
from polyjax._simulate.tally import Tally
from polyjax._trusted.polytopic.settling import SETTLED
from polyjax._types import Matrix, States, Table

_CHUNK_ENTRIES = {"cpu": 2**19}  # runs times rows on each device; a CPU is fastest within its cache


class Request(NamedTuple):
    """Checked, and in deviations from the operating point."""

    runs: int
    mpc_runs: int
    steps: int
    settled: Settling
    starts: str | States
    set_points: Matrix | int
    uncertainty: str
    controllers: Sequence[str]
    cost: Cost
    dtype: str
    seed: int


def study(policies: Policies, asked: Request) -> Table:
    loop, record, tracking = policies.loop, policies.loop.record, policies.loop.model.tracking
    plants, norm = Plants(loop, asked.uncertainty, asked.seed), policies.options.certificate.norm
    rollout = Rollout(loop, plants, asked.steps, asked.settled, asked.cost, asked.set_points, norm, asked.seed)
    mpc = Mpc(loop.model, asked.cost) if "mpc" in asked.controllers else None
    tallies = {name: Tally(asked.steps, rollout.last_jump, asked.mpc_runs) for name in asked.controllers}
    columns = {}
    with own_settings(x64=asked.dtype == "float64"):
        # A law that imitates nothing is compared with the reference only if that is in the study.
        compared = not policies.why_not("reference") and (
            record.kind not in ("funnel", "shield") or "reference" in tallies
        )
        reference = policies["reference"] if compared else None
        for name, tally in tallies.items():
            with stage(f"simulating: {name}"):
                if mpc and name == "mpc":
                    more = _run_mpc(rollout, mpc, reference, asked, tally)
                else:
                    more = _run(rollout, policies[name], reference, asked, tally)
            columns[name] = {**tally.figures(), **more}
    for name, figures in columns.items():
        if not compared:
            figures["error"] = dict.fromkeys(figures["error"])
        if record.shield and name == "network":  # under the ceiling, the level may rise
            stepped, steps = tallies[name].shielded.tolist()
            figures["stepped_in"], figures["observed_rate"] = stepped / max(steps, 1), None
        if tracking and name == "mpc":  # the set is about the governor's set point, which MPC does not use
            figures["set_exits"] = figures["observed_rate"] = None
        if mpc:
            ratio = tallies[name].shared_cost / least if (least := tallies["mpc"].shared_cost) else math.nan
            figures["cost_over_mpc"] = ratio if math.isfinite(ratio) and math.isfinite(least) else None
    return {
        "runs": asked.runs,
        "steps": asked.steps,
        "starts": asked.starts if isinstance(asked.starts, str) else "given",
        "starts_outside": max(figures["starts_outside"] for figures in columns.values()),
        "set_points": rollout.jumps if tracking else None,
        "uncertainty": asked.uncertainty,
        "devices": len(jax.devices()),
        "settled_level": asked.settled.level or SETTLED,
        "proved_steps": record.settling.steps if record.settling else None,
        "certified_rate": record.rate,
        "radius": record.radius,
        "limits": rollout.limited,
        "controllers": columns,
    }


def _run(rollout: Rollout, policy: Policy | None, reference: Policy | None, asked: Request, tally: Tally) -> Table:
    loop, devices, batch = rollout.loop, jax.devices(), rollout.compiled(policy, reference)
    width = len(loop.covered.F) * len(loop.model.plant.A) + max(loop.record.hidden, default=0)
    per_device = max(_CHUNK_ENTRIES.get(devices[0].platform, 2**26) // width // 256, 1) * 256
    chunk = min(per_device, -(-asked.runs // len(devices))) * len(devices)
    sharding = jax.NamedSharding(jax.sharding.Mesh(np.array(devices), ("runs",)), jax.sharding.PartitionSpec("runs"))
    began, timed = 0.0, 0
    for first, y in zip(range(0, asked.runs, chunk), start_chunks(loop, asked.starts, asked.seed, chunk)):
        advance()
        numbers = np.arange(first, first + chunk, dtype=np.uint32)
        outcomes = jax.device_get(batch(*jax.device_put((y.astype(asked.dtype), numbers), sharding)))
        tally.add(jax.tree.map(lambda column, kept=asked.runs - first: column[:kept], outcomes))
        began, timed = (began, timed + chunk) if first else (time.perf_counter(), 0)  # the first compiles
    return {"steps_per_second": timed * asked.steps / (time.perf_counter() - began) if timed else None}


def _run_mpc(rollout: Rollout, mpc: Mpc, reference: Policy | None, asked: Request, tally: Tally) -> Table:
    y, began = next(start_chunks(rollout.loop, asked.starts, asked.seed, asked.mpc_runs)), time.perf_counter()
    starts, numbers = jax.device_put((y.astype(asked.dtype), np.arange(len(y), dtype=np.uint32)))
    outcomes, infeasible = rollout.by_mpc(mpc, starts, numbers, reference)
    tally.add(jax.device_get(outcomes))
    return {"steps_per_second": len(y) * asked.steps / (time.perf_counter() - began), "infeasible_steps": infeasible}
