"""A sampling study on all JAX devices: how far off may the actuator's gain be before runs leave the set?

python scripts/sharded_study.py FOLDER [--runs 100000] [--steps 200] [--cpus N] [--ratio]

The proof covers a gain of 1 only. Each step takes one of the vertex models at random, with no disturbance.
`--cpus` makes that many devices out of the processor, for a machine without accelerators. `--ratio` times
`polyjax.simulate` without compilation against two hand-written `lax.scan`s: this one, which watches the set as
`simulate` does, and a bare one that only runs the law and the plant.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import polyjax

GAINS = (0.5, 0.8, 0.9, 1.0, 1.1, 1.25, 2.0)


def seconds(work: Callable[[], object]) -> float:
    """The least of three: of the processor on a CPU, so that other load does not count, and otherwise of the clock."""
    clock = time.process_time if jax.default_backend() == "cpu" else time.perf_counter
    spans = []
    for _ in range(3):
        began = clock()
        jax.block_until_ready(work())
        spans.append(clock() - began)
    return min(spans)


def main(folder: Path, runs: int, steps: int, ratio: bool) -> None:
    law = polyjax.load(folder)
    tables = law.certificate.problem.to_dict()
    problem, F = polyjax.Problem(**tables), jnp.array(law.certificate.set.F)
    if "observer" in law.certificate or "equations" in tables["system"] or F.shape[1] != problem.A.shape[1]:
        raise SystemExit("this study is for a linear plant and a law on its state alone; polyjax simulate runs any law")
    A, B = jnp.asarray(problem.A), jnp.asarray(problem.B)
    x0, u0 = (jnp.array(tables.get(name, {}).get("operating_point", 0.0)) for name in ("state", "input"))

    def run(gain: jax.Array, x: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Whether the run leaves the set, and its last level, where the set's boundary is 1."""

        def step(carry: tuple, model: jax.Array) -> tuple[tuple, jax.Array]:
            x, memory = carry
            u, memory = law.update(memory, x) if law.certificate.kind == "shield" else (law(x), None)
            deviation = A[model] @ (x - x0) + gain * B[model] @ (u - u0)
            return (x0 + deviation, memory), jnp.max(F @ deviation)

        memory = law.start(x) if law.certificate.kind == "shield" else None
        levels = jax.lax.scan(step, (x, memory), jax.random.randint(key, (steps,), 0, len(A)))[1]
        return ~jnp.all(levels <= 1), levels[-1]

    def bare(x: jax.Array, key: jax.Array) -> jax.Array:
        def step(x: jax.Array, model: jax.Array) -> tuple[jax.Array, None]:
            model = model if len(A) > 1 else 0
            return x0 + A[model] @ (x - x0) + B[model] @ (law(x) - u0), None

        return jax.lax.scan(step, x, jax.random.randint(key, (steps,), 0, len(A)))[0]

    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("runs",))
    each, everywhere = PartitionSpec("runs"), PartitionSpec()

    @jax.jit
    @partial(jax.shard_map, mesh=mesh, in_specs=(everywhere, each, each), out_specs=everywhere, check_vma=False)
    def study(gain: jax.Array, starts: jax.Array, keys: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Each device runs its own starts, and only two numbers pass between them."""
        left, last = jax.vmap(partial(run, gain))(starts, keys)
        return jax.lax.psum(left.sum(), "runs"), jax.lax.pmax(jnp.where(left, -jnp.inf, last).max(), "runs")

    runs += -runs % mesh.size
    batch = polyjax.sample_set(law, runs).astype(F.dtype), jax.random.split(jax.random.key(0), runs)
    starts, keys = jax.device_put(batch, NamedSharding(mesh, each))
    if ratio:
        options = {"starts": batch[0][:1024], "steps": steps, "uncertainty": "switching", "dtype": F.dtype.name}
        simulate = partial(polyjax.simulate, law, controllers=["network"], **options)
        ours = (seconds(partial(simulate, runs=3 * runs)) - seconds(partial(simulate, runs=runs))) / 2
        print(f"{runs} runs of {steps} steps, with {len(F)} facets: simulate takes {ours:.3g} s")
        scans = {"with the set": partial(study, 1.0), "bare": jax.jit(jax.vmap(bare))}
        for name, scan in list(scans.items())[: 1 if law.certificate.kind == "shield" else 2]:
            by_hand = seconds(partial(scan, starts, keys))
            print(f"by hand, {name}: {by_hand:.3g} s; the ratio is {ours / by_hand:.2f}")
        return
    print(f"{runs} runs of {steps} steps on {mesh.size} devices\ngain   left the set   highest last level of the rest")
    for gain in GAINS:
        left, last = study(gain, starts, keys)
        print(f"{gain:4.2f}   {int(left):12d}   {f'{last:.2g}' if left < runs else 'none'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=100_000)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--cpus", type=int)
    parser.add_argument("--ratio", action="store_true")
    arguments = vars(parser.parse_args())
    if cpus := arguments.pop("cpus"):
        jax.config.update("jax_num_cpu_devices", cpus)
    main(**arguments)
