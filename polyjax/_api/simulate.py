"""Sampling studies of the closed loop, in chunks of bounded memory, on all JAX devices."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from polyjax._certificate.codec import as_table, network_of, problem_of, read_record
from polyjax._certificate.schema import Record
from polyjax._controllers.layer import Layer
from polyjax._controllers.reference import Reference
from polyjax._deadline import NEVER
from polyjax._deliver.bundle import open_record
from polyjax._errors import InputError
from polyjax._geometry.polytope import extent, gauge
from polyjax._jax_settings import own_settings
from polyjax._model.network import Limiter
from polyjax._problem import values
from polyjax._sets.check import checked
from polyjax._sets.frame import Frame
from polyjax._sets.gain import best_gain
from polyjax._study.rollout import UNCERTAINTIES, Rollout
from polyjax._study.tally import Tally
from polyjax._types import States

_CONTROLLERS = ("network", "reference", "linear")
_BLOCK = 1024  # starts are drawn in blocks with their own seeds, so chunks and devices do not change them
_CHUNK_ENTRIES = {"cpu": 2**19}  # runs times rows on each device; a CPU is fastest within its cache
_SETTLED = 0.05


def simulate(
    law: Any,
    *,
    runs: int = 10_000,
    steps: int = 200,
    starts: Any = "uniform",
    uncertainty: str = "random",
    controllers: Sequence[str] = _CONTROLLERS,
    Q: Any = None,
    R: Any = None,
    dtype: str = "float64",
    seed: int = 0,
) -> dict[str, Any]:
    """Run closed loops of a law, a result or a result folder. It proves nothing.

    `starts` is "uniform", "boundary", or an array of states, which is repeated to fill `runs`.
    `uncertainty` is "fixed" (one random plant for each run), "random" (a new one each step), "switching"
    (a random vertex each step) or "worst" (the vertex that makes Ψ(x+) largest). The cost is the sum of
    x'Qx + u'Ru, with Q = I and R = H by default. All controllers meet the same starts and plants.
    """
    if isinstance(law, str | os.PathLike):
        record = open_record(Path(law))
    elif hasattr(law, "certificate"):
        record = read_record(law.certificate.to_dict())
    else:
        raise InputError(f"expected a law, a result or a result folder, got a {type(law).__name__}")
    content, (model, options) = as_table(record), problem_of(record)
    runs, steps = values.integer("runs", runs, 1, 2**31 - 1), values.integer("steps", steps, 1, 10**7)
    seed, dtype = values.integer("seed", seed, 0, 2**31 - 1), values.choice("dtype", dtype, ("float32", "float64"))
    uncertainty = values.choice("uncertainty", uncertainty, UNCERTAINTIES)
    names = [values.choice("controllers", name, _CONTROLLERS) for name in np.atleast_1d(controllers)]
    frame = checked(model.plant, options.set.F, record.set.contraction, "given", NEVER)  # type: ignore[arg-type]
    given, m, n = model.states, frame.plant.inputs, frame.plant.states
    Q = np.pad(np.eye(given) if Q is None else values.matrix("Q", Q, given, given), (0, n - given))
    R = options.controller.H if R is None else values.matrix("R", R, m, m)
    if isinstance(starts, str):
        values.choice("starts", starts, ("uniform", "boundary"))
    else:
        starts = values.matrix("starts", starts, None, n)
        runs = max(runs, len(starts))

    radius, devices = content["radius"] or 0.0, jax.devices()
    width = len(frame.rows[0]) + max(content["hidden"], default=0)
    per_device = max(_CHUNK_ENTRIES.get(devices[0].platform, 2**26) // width // 256, 1) * 256
    chunk = min(per_device, -(-runs // len(devices))) * len(devices)
    sharding = jax.NamedSharding(jax.sharding.Mesh(np.array(devices), ("runs",)), jax.sharding.PartitionSpec("runs"))
    study = {"runs": runs, "steps": steps, "starts": starts if isinstance(starts, str) else "given"}
    study |= {"uncertainty": uncertainty, "devices": len(devices), "settled_level": max(_SETTLED, radius)}
    study |= {"certified_rate": content["rate"], "radius": content["radius"], "controllers": {}}
    with own_settings(x64=dtype == "float64"):
        policies = _policies(record, frame, radius, "linear" in names)
        rollout = Rollout(
            frame, uncertainty, steps, radius, max(_SETTLED, radius), Q, R, options.certificate.norm, seed
        )
        for name in names:
            batch, tally = rollout.compiled(policies[name], policies["reference"]), Tally(steps)
            began, timed = 0.0, 0
            for first, x in zip(range(0, runs, chunk), _chunks(_start_blocks(frame, starts, seed), chunk)):
                numbers = np.arange(first, first + chunk, dtype=np.uint32)
                records = jax.device_get(batch(*jax.device_put((x.astype(dtype), numbers), sharding)))
                tally.add(jax.tree.map(lambda column, kept=runs - first: column[:kept], records))
                began, timed = (began, timed + chunk) if first else (time.perf_counter(), 0)  # the first compiles
            speed = timed * steps / (time.perf_counter() - began) if timed else None
            study["controllers"][name] = tally.figures() | {"steps_per_second": speed}  # type: ignore[index]
    return study


def _policies(record: Record, frame: Frame, radius: float, linear: bool) -> dict[str, Callable[[Any], Any]]:
    """Each maps one scaled state to its scaled input."""
    model, options = problem_of(record, {"controller.backend": "jax"})
    network = network_of(record).scaled(frame.state_unit, frame.input_unit)
    limiter, reference = Limiter.of(model).scaled(frame.input_unit), Layer(Reference(frame, options.controller))
    K = best_gain(frame, radius, NEVER)[0] if linear else None
    return {
        "network": lambda x: limiter(jnp, network(jnp, x)),
        "reference": lambda x: reference(x * frame.state_unit.astype(x.dtype)) / frame.input_unit.astype(x.dtype),
        "linear": lambda x: limiter(jnp, jnp.asarray(K, x.dtype) @ x),
    }


def _start_blocks(frame: Frame, starts: str | States, seed: int) -> Iterator[States]:
    """An endless stream of scaled starts. Uniform ones come by rejection from a box around the rounded set."""
    F = frame.F @ frame.shape
    lower, upper = extent(F)
    for block in range(2**62):
        if not isinstance(starts, str):
            yield np.tile(starts / frame.state_unit, (-(-_BLOCK // len(starts)), 1))
            continue
        x = np.random.default_rng([seed, block]).uniform(lower, upper, (8 * _BLOCK, len(lower)))
        level = gauge(F, x)
        inside = level <= 1
        if starts == "boundary":  # with many states few points fall inside, and all of them serve
            yield (x / level[:, None])[inside | (inside.mean() < 0.01)] @ frame.shape.T
        elif inside.any() or block:
            yield x[inside] @ frame.shape.T
        else:
            raise InputError("starts: there are too many states to draw uniformly; use 'boundary' or give them")


def _chunks(blocks: Iterator[States], size: int) -> Iterator[States]:
    pending = next(blocks)
    while True:
        while len(pending) < size:
            pending = np.vstack([pending, next(blocks)])
        yield pending[:size]
        pending = pending[size:]
