"""Ask immrax the questions whose results `scripts/reach.py --out RESULTS` has saved. It needs immrax, and not polyjax.

python scripts/reach_immrax.py RESULTS

immrax's closed-loop embedding is for feedback without a hold. So at each sample its `crown` bounds the input, and its
natural embedding of the open loop then takes Euler steps. The starts are cut into ever finer grids.
"""

import itertools
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import immrax
import jax
import jax.numpy as jnp
import numpy as np

EULER_STEPS = 20  # in each sample
MOST_SECONDS = 10  # that the next grid may be expected to run


def prover(certificate: dict[str, Any]) -> Callable[[jax.Array], jax.Array]:
    """From the two ends of a box of starts, to whether its limits and goals are shown to hold."""
    problem = certificate["problem"]
    n = len(problem["state"]["names"])
    names = problem["state"]["names"] + problem["input"]["names"]
    equations = [text.replace("^", "**") for text in problem["system"]["equations"]]
    layers = [step[1:3] for step in certificate["program"]["update"]["steps"] if step[0] == "affine"]
    span = problem["system"]["sampling_time"] / EULER_STEPS

    class Plant(immrax.System):
        def f(self, t: Any, x: jax.Array, u: jax.Array) -> jax.Array:
            values = {"sin": jnp.sin, "cos": jnp.cos} | dict(zip(names, [*x, *u]))
            return jnp.array([eval(text, values) for text in equations])

    def network(x: jax.Array) -> jax.Array:
        for k, (W, b) in enumerate(layers):
            x = jnp.array(W) @ (jax.nn.relu(x) if k else x) + jnp.array(b)
        return x

    embedding = immrax.natemb(Plant("continuous", n))

    def sample(ends: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        box = immrax.ut2i(ends)
        u = immrax.crown(network)(box)(box)
        return jax.lax.scan(lambda v, _: (v + span * embedding.E(0.0, v, u),) * 2, ends, length=EULER_STEPS)

    steps = problem["reach"]["steps"]
    allowed = np.tile(ends_of(problem["state"]), (steps * EULER_STEPS + 1, 1))
    for goal in problem["reach"]["goals"]:
        during = slice(goal["first"] * EULER_STEPS, goal["last"] * EULER_STEPS + 1)
        allowed[during, :n] = np.maximum(allowed[during, :n], ends_of(goal)[:n])
        allowed[during, n:] = np.minimum(allowed[during, n:], ends_of(goal)[n:])

    def shown(ends: jax.Array) -> jax.Array:
        path = jax.lax.scan(sample, ends, length=steps)[1].reshape(-1, 2 * n)
        return ((path[:, :n] >= allowed[1:, :n]) & (path[:, n:] <= allowed[1:, n:])).all()

    return shown


def ends_of(box: dict[str, Any]) -> np.ndarray:
    return np.array(box["lower"] + box["upper"], float)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print("| Question | Cells | Cells shown | Compiling | Running |\n|---|---|---|---|---|")
    for path in sorted(Path(sys.argv[1]).glob("*/certificate.json")):
        certificate = json.loads(path.read_text())
        if certificate["status"] != "certified":
            continue
        lower, upper = ends_of(certificate["problem"]["start"]).reshape(2, -1)
        for side in (2**k for k in itertools.count()):
            places = np.array(list(itertools.product(range(side), repeat=len(lower))))
            cells = np.hstack([lower + (upper - lower) * (places + end) / side for end in (0, 1)])
            began = time.process_time()
            compiled = jax.jit(jax.vmap(prover(certificate))).lower(cells).compile()
            built = time.process_time()
            shown = int(compiled(cells).sum())
            seconds = time.process_time() - built
            times = f"{built - began:.1f} | {seconds:.2f}"
            print(f"| {path.parent.name} | {len(cells)} | {shown} | {times} |", flush=True)
            if shown == len(cells) or seconds * 2 ** len(lower) > MOST_SECONDS:
                break


if __name__ == "__main__":
    main()
