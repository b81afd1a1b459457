"""Kind shield on plants with their owners' weights, and beside OSQP. It prints the tables of docs/shield.md.

    pip install osqp && pip install --no-deps tinympc    # as for embedded.py
    python scripts/shield.py [plants] [mpc] [starts] [steps] [large] --out build/shield

Results that are already in the folder are used again. Seconds are CPU time, with one worker.
"""

import argparse
import json
import resource
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from cortex import Board
from embedded import CONFIGS, Runs, closed_loops, row, task_of, worst_on_board
from embedded_mpc import Osqp, Solve, Task

import polyjax
from polyjax._certificate.codec import problem_of
from polyjax._certificate.schema import Record
from polyjax._deliver.bundle import open_record
from polyjax._geometry.polytope import gauge, volume
from polyjax._geometry.walk import uniform_states
from polyjax._model.model import Model
from polyjax._mpc.receding import Mpc
from polyjax._sets.outer import outer_volume

PLANTS = {"crazyflie": 80, "afti16": 900, "cart_pole": 500, "oscillating_masses": 80}  # with the steps of a run
STARTS = ["gimbal", "floating_ball", "point_mass", "cessna_climb", "osqp_quadcopter", "two_inertias"]
POSITION = np.eye(12)[:3].tolist()
STEPPED = {
    "gimbal": {"start": {}, "tracking": {"C": [1, 0], "lower": -1.57, "upper": 1.57}},
    "cart_pole_shield": {"tracking": {"C": [1, 0, 0, 0], "lower": -5, "upper": 5}},
    "crazyflie_shield": {"tracking": {"C": POSITION, "lower": -2, "upper": 2}},
    "elevator": {},
    "hotend_from_ambient": {},
    "dead_time_offset": {},
}
HORIZONS, PENALTIES = (5, 10, 20, 40), (0.01, 0.1, 1.0, 10.0)
RUNS, HELD_STARTS, FAIR = 8, 200, 1.05
ENOUGH = 10**7  # instructions in one of OSQP's steps; to emulate the rest of its run can take an hour


def head(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def seconds(*arguments: object) -> float:
    """The CPU time of a whole command."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "polyjax", *map(str, arguments)], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def result_of(name: str, folder: Path, tables: dict | None = None) -> tuple[Record, Model, str]:
    """Also the seconds of its run."""
    timing = folder.with_suffix(".seconds")
    if not timing.exists():
        given = polyjax.load_problem(CONFIGS / f"{name}.toml").to_dict() | (tables or {})
        source = folder.with_suffix(".json")
        source.write_text(json.dumps({key: table for key, table in given.items() if table}))
        options = ["-ocertificate.kind=shield", "-ocertifier.workers=1", "-ocertifier.time_limit=3600"]
        timing.write_text(f"{seconds('run', source, '--out', folder, *options):.0f}")
    record = open_record(folder)
    return record, problem_of(record, {"set.F": None})[0], timing.read_text()


def neurons(record: Record) -> str:
    return "+".join(map(str, record.hidden)) or "0"


def flash(folder: Path) -> int:
    """The bytes of `_start` and `_update` together."""
    (both := folder / "both.c").write_text("""#include "controller.h"
int both(controller_memory *memory, const float *x, float *u) {
    controller_update(memory, x, 0, u);
    return controller_start(memory, x, u);
}
""")
    return Board("M4F", "both", [both, folder / "controller.c"], folder).size


def worst_step(folder: Path, record: Record, model: Model) -> int:
    """The most instructions in runs from the set's boundary."""
    board, F, most = Board("M4F", "controller_update", [folder / "controller.c"], folder), np.array(record.set.F), 0
    for x in uniform_states(F, 40, np.random.default_rng(0)):
        x, memory, u = x / gauge(F, x[None]) * 0.999, np.ones(2, np.float32), np.zeros(model.inputs, np.float32)
        for _ in range(10):
            board(memory, x.astype(np.float32), np.zeros(1, np.float32), u)
            x, most = model.plant.A[0] @ x + model.plant.B[0] @ u, max(most, board.instructions)
    return most


def holdable(model: Model, F: np.ndarray) -> Iterator[np.ndarray]:
    """Uniform starts among all from which MPC keeps the limits."""
    mpc, rng = Mpc(model), np.random.default_rng(0)
    while True:
        x = rng.uniform(*model.plant.state.axis_crossings())
        if (F @ x).max() <= 1 or np.isfinite(mpc.costs(x[None])[0]):
            yield x


def plants(out: Path) -> None:
    titles = "Plant, Facets, Volume, Of the outer bound, Neurons, Cost, Stepped in, M4F bytes, Run (s), Verify (s)"
    head(*titles.split(", "))
    for name in PLANTS:
        record, model, spent = result_of(f"{name}_shield", out / name)
        size = volume(np.array(record.set.F))
        cells = [f"{size:.4g}", f"{size / outer_volume(model):.0%}", neurons(record), f"{record.cost.ratio:.3f}"]
        checked = f"{seconds('verify', out / name):.1f}"
        row(name, len(record.set.F), *cells, f"{record.stepped_in:.0%}", flash(out / name), spent, checked)


def shielded(folder: Path, x_unit: np.ndarray, u_unit: np.ndarray) -> Solve:
    law, memory = polyjax.load(folder, backend="numpy"), None

    def solve(x: np.ndarray) -> tuple[np.ndarray, int]:
        nonlocal memory
        u, memory = law.update(memory or law.start(x * x_unit), x * x_unit)
        return u / u_unit, 0

    return solve


def quickest(task: Task, starts: np.ndarray, least: float, steps: int) -> tuple[int, float, Runs]:
    """The least work in the worst step, at the first horizon that has a fair cost; or else the best cost."""
    tried = []
    for horizon in HORIZONS:
        tried += [
            (horizon, rho, closed_loops(task, starts, partial(Osqp, task, horizon, rho), steps)) for rho in PENALTIES
        ]
        if fair := [each for each in tried if each[2].cost <= FAIR * least]:
            return min(fair, key=lambda each: each[2].efforts.max())
    return min(tried, key=lambda each: each[2].cost)


def mpc(out: Path) -> None:
    head("Plant", "Controller", "Starts held", "Cost", "Limits broken", "Worst step, M4F instructions", "M4F bytes")
    for name, steps in PLANTS.items():
        record, model, _ = result_of(f"{name}_shield", folder := out / name)
        F, (task, x_unit, u_unit, unit) = np.array(record.set.F), task_of(model)
        drawn = np.array([x for x, _ in zip(holdable(model, F), range(HELD_STARTS))])
        starts = drawn[gauge(F, drawn) <= 1][:RUNS]
        least, starts = Mpc(model).costs(starts).sum() / unit, starts / x_unit

        def show(controller: str, held: str, runs: Runs, size: object, most: object) -> None:
            broken = f"{runs.broken} of {RUNS}" + f", by {100 * runs.excess.max():.2g} %" * bool(runs.broken)
            row(name, controller, held, f"{runs.cost / least:.3f}", broken, most, size)  # noqa: B023

        runs = closed_loops(task, starts, partial(shielded, folder, x_unit, u_unit), steps)
        show("polyjax", f"{(gauge(F, drawn) <= 1).mean():.0%}", runs, "", worst_step(folder, record, model))
        horizon, rho, runs = quickest(task, starts, least, steps)
        board = Board("M4F", "control", Osqp(task, horizon, rho).generate(out / f"{name}-osqp"), folder)
        most = worst_on_board(board, runs, ENOUGH)
        show(f"OSQP, horizon {horizon}, ρ {rho:g}", "", runs, board.size, f"{'≥ ' * (most >= ENOUGH)}{most:,}")


def starts(out: Path) -> None:
    head("Problem", "Facets", "Neurons", "Cost", "Run (s)")
    for name in STARTS:
        record, _, spent = result_of(name, out / name)
        row(name, len(record.set.F), neurons(record), f"{record.cost.ratio:.3f}", spent)


def steps(out: Path) -> None:
    head("Problem", "Facets", "Neurons", "Cost", "Worst size of step", "Run (s)")
    for name, tables in STEPPED.items():
        record, _, spent = result_of(name, out / f"{name}_steps", tables)
        row(name, len(record.set.F), neurons(record), f"{record.cost.ratio:.3f}", f"{record.cost.worst:.3f}", spent)


def large(out: Path) -> None:
    head("Random network on cart_pole_shield", "Weights", "Certify (s)", "Verify (s)")
    for hidden in ([2000], [256, 256], [1000, 1000]):
        rng, widths, arrays = np.random.default_rng(0), [4, *hidden, 1], {}
        for k, shape in enumerate(zip(widths[1:], widths)):
            arrays |= {f"W{k}": rng.normal(size=shape) / np.sqrt(shape[1]), f"b{k}": rng.normal(size=shape[0])}
        np.savez(path := out / "large.npz", **arrays)
        problem, options = CONFIGS / "cart_pole_shield.toml", ["-ocertifier.workers=1", "-oexport.report=false"]
        spent = seconds("certify", problem, path, "--out", out / "large", *options), seconds("verify", out / "large")
        row("+".join(map(str, hidden)), sum(array.size for array in arrays.values()), *(f"{s:.1f}" for s in spent))


def main() -> None:
    sections = {section.__name__: section for section in (plants, mpc, starts, steps, large)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--out", type=Path, default=Path("build/shield"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.sections:
        sections[name](options.out.resolve())


if __name__ == "__main__":
    main()
