"""The table of docs/benchmarks.md on sensors, loads and delay. It needs a C compiler.

python scripts/benchmark_sensors.py [PLANT ...]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from polyjax._deliver.bundle import open_record
from polyjax._mpc.receding import Mpc
from polyjax._simulate.subject import Subject
from polyjax._simulate.subjects import saved_subject

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from sensed import Bench, Drive  # noqa: E402

PLANTS = ("aeroshield_angle", "cart_pole_encoders", "dead_time", "hot_end", "tank_load", "tank_feed_forward")
HEAD = "Plant", "Run, s", "Verify, s", "Room left, %", "Offset without noise, %", "Proved / worst offset", "Cost"


def seconds(*arguments: object) -> float:
    """Of the processor, for a command of polyjax."""
    before = os.times()
    subprocess.run([sys.executable, "-m", "polyjax", *map(str, arguments)], check=True, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def by_mpc(loop: Subject, bench: Bench, x: np.ndarray, drive: Drive) -> tuple[np.ndarray, np.ndarray]:
    """MPC with the true limits and the law's own observer. It aims at the steady state for the estimated loads."""
    true, entries, (n, m) = loop.model.true, loop.model.observed.entries, (bench.n, bench.m)
    expected, update, mpc = np.array(entries["expected"]), np.array(entries["update"]), Mpc(true)
    A, B, later = np.split(update, [len(update), len(update) + m], axis=1)
    resting = np.block([[A[:n, :n] - np.eye(n), B[:n]], [bench.tracked, np.zeros((len(bench.tracked), m))]])
    now, line, states = np.linalg.solve(A, later), [np.zeros((len(x), m))] * bench.delay, []
    first = np.array(entries["first"])
    estimate = ((x - bench.x0) @ bench.C.T + drive.noise[0]) @ first[:, :-1].T + first[:, -1]
    estimate = np.pad(estimate, ((0, 0), (0, len(A) - n)))
    for noise, d, r, plant in zip(*drive):
        innovation = np.hstack([(x - bench.x0) @ bench.C.T + noise, d[:, bench.measured]]) - estimate @ expected.T
        ahead = estimate = estimate + innovation @ now.T
        for u in line[len(line) - bench.delay :]:
            ahead = ahead @ A.T + u @ B.T
        steady = np.hstack([-ahead[:, n:] @ A[:n, n:].T, r - bench.tracked @ bench.x0]) @ np.linalg.pinv(resting).T
        line.append(mpc.inputs(ahead[:, :n] - steady[:, :n], mpc.bounds_at(steady))[0] + steady[:, n:])
        states.append(x)
        estimate = estimate @ A.T + line[-1 - bench.delay] @ B.T
        x = bench.advance(x, line[-1 - bench.delay] + bench.u0, d, plant)
    return np.array(states), np.array(line[bench.delay :]) + bench.u0


def cost_ratio(loop: Subject, bench: Bench) -> float:
    """The costliest step up or down the whole range, with noise, and with the load at zero or at its far end.

    A regulator runs from the corners of [start]. The cost is of the distance from the true steady state.
    """
    tracks, steps, (Q, R, _) = len(bench.tracked) > 0, loop.settling_steps // 2, loop.true_model.weights
    begin, count = steps * tracks, 4 if tracks else 8
    drive = bench.calm(begin + steps // 2, count)
    drive.noise[:] = bench.rng.uniform(-1, 1, drive.noise.shape) * bench.noise
    drive.load[:, 2:] = np.where(bench.loads.sum(0) < 0, *bench.loads)
    x, steady = bench.starts(count), np.zeros((count, bench.n + bench.m))
    if tracks:
        drive.r[:begin], drive.r[begin:] = bench.range[[0, 1, 0, 1]], bench.range[[1, 0, 1, 0]]
        model, pad = bench.models[-1], ((0, 0), (0, bench.m))
        resting = np.vstack(
            [model[:, : bench.n + bench.m] - np.eye(bench.n, bench.n + bench.m), np.pad(bench.tracked, pad)]
        )
        wanted = np.hstack([-drive.load[-1] @ model[:, bench.n + bench.m :].T, drive.r[-1] - bench.tracked @ bench.x0])
        steady, x = wanted @ np.linalg.pinv(resting).T, np.tile(loop.coverage.extremes().mean(0), (count, 1))

    def cost(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        x, u = x[begin:] - bench.x0 - steady[:, : bench.n], u[begin:] - bench.u0 - steady[:, bench.n :]
        return (x @ Q * x).sum((0, 2)) + (u @ R * u).sum((0, 2))

    return float((cost(*bench.run(x, drive)[:2]) / cost(*by_mpc(loop, bench, x, drive))).max())


def row(name: str, scratch: Path) -> list[str]:
    folder = scratch / "result"
    times = seconds("run", ROOT / f"configs/{name}.toml", "--out", folder), seconds("verify", folder)
    record, bench = open_record(folder), Bench(folder, scratch)
    loop = saved_subject(record)
    steps, attacked = 3 * loop.settling_steps // 2, bench.attack(loop.settling_steps)
    assert attacked.covered.all() and record.observer
    proved = np.array(record.tracking.offset if record.tracking else record.observer.final)
    size = (
        np.ptp(bench.range, axis=0) if record.tracking else np.ptp(loop.true_model.plant.state.axis_crossings(), axis=0)
    )
    quiet, noisy = (bench.offsets(steps, noisy) for noisy in (False, True))
    figures = (
        f"{-100 * attacked.limited.max():.2f}",
        f"{100 * (quiet / size).max():.1g}",
        f"{(proved / noisy).max():.2f}",
    )
    return [name, *(f"{value:.1f}" for value in times), *figures, f"{cost_ratio(loop, bench):.3f}"]


if __name__ == "__main__":
    print(f"| {' | '.join(HEAD)} |\n|{'---|' * len(HEAD)}")
    for plant in sys.argv[1:] or PLANTS:
        with tempfile.TemporaryDirectory() as directory:
            print(f"| {' | '.join(row(plant, Path(directory)))} |", flush=True)
