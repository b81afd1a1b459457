"""Speeds and sizes, with their baselines, as Markdown tables. It needs the `dev` extra and a POSIX system.

python scripts/benchmark.py [plants] [settling] [costs] [control] [starts] [imitation] [waiting] [runs] [large]
    [certifier] [layer] [simulation] [scaling]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
CASES, CONFIGS = ROOT / "tests/data/cases", ROOT / "configs"
NINE = "double_integrator antenna unstable_pair four_vertex asymmetric_lpv "
NINE += "eight_vertex dcdc_converter mass_spring_damper third_order"
LARGE = "triple_integrator quadruple_tank vehicle_lateral three_masses two_mass_spring"
PLANTS = "aeroshield gupta_integrator fast_servo oscillating_masses cart_pole yin_lane_keeping afti16 truck_trailers "
PLANTS += "quadcopter10 crazyflie"
CONTROL = "aeroshield_tracking cart_pole_tracking crazyflie_tracking elevator dead_time_offset "
CONTROL += "hotend_from_ambient noisy_sensor slow_actuator"
STARTS = "gimbal floating_ball point_mass cessna_climb osqp_quadcopter two_inertias ride_comfort"
IMITATED = "cart_pole oscillating_masses truck_trailers triple_integrator three_masses"
HIGHS, CLOSED_LOOP, BRYSON = "certifier.solver=highs", "certificate.kind=closed-loop", "cost.Q=bryson"


class Measured(NamedTuple):
    output: dict[str, Any]
    seconds: float
    megabytes: float
    cpu_seconds: float


def process(*arguments: object) -> Measured:
    """Wall time, peak memory and CPU time of a whole Python process that prints JSON."""
    began = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    output, usage = child.stdout.read(), os.wait4(child.pid, 0)[2]
    return Measured(
        json.loads(output), time.perf_counter() - began, usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime
    )


def command(*arguments: object, options: tuple[str, ...] = ()) -> Measured:
    return process("-m", "polyjax", *arguments, "--json", *(f"-o{option}" for option in options))


def best_time(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def head(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def size(certificate: dict[str, Any]) -> str:
    return "+".join(map(str, certificate["hidden"])) or "0"


def certifier(folder: Path) -> None:
    head("Case", "Method", "ē", "`polyjax.certify`, s", "Whole command, s")
    for name, methods in (("medium", ("auto", "milp", "single-milp")), ("three_states", ("auto", "milp"))):
        files = CASES / name / "problem.toml", CASES / name / "network.npz"
        for method in methods:
            whole = command("certify", *files, options=(HIGHS, f"certifier.method={method}"))
            inner = process(__file__, "--certify", *files, method).output["seconds"]
            row(name, method, f"{whole.output['error']['lower']:.7f}", inner, whole.seconds)


def time_certify(problem_file: str, network: str, method: str) -> None:
    """ē alone: the radius asked for is out of reach, so that no exact check and no export follow."""
    import polyjax

    overrides = {"certifier.solver": "highs", "certifier.method": method, "certificate.radius": 1e-6}
    problem = polyjax.load_problem(problem_file, overrides)
    print(json.dumps({"seconds": best_time(lambda: polyjax.certify(problem, network), 3 if method == "auto" else 1)}))


def layer(folder: Path) -> None:
    head("Case", "Inputs", "JAX, states/s", "cvxpylayers, states/s", "Ratio")
    for name, inputs in (("medium", 1), ("two_inputs", 2)):
        ours, theirs = process(__file__, "--layer", name).output.values()
        row(name, inputs, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:,.0f}")


def time_layer(name: str) -> None:
    import jax
    import numpy as np

    import polyjax

    jax.config.update("jax_enable_x64", True)
    problem, rng, speeds = polyjax.load_problem(CASES / name / "problem.toml"), np.random.default_rng(0), {}
    F = polyjax.contractive_set(problem).F
    x = rng.normal(size=(100_000, F.shape[1]))
    x *= (rng.random(len(x)) / (x @ F.T).max(1))[:, None]
    for backend, count in (("jax", len(x)), ("cvxpylayers", 500)):
        controller = polyjax.reference_controller(problem.replace({"controller.backend": backend}))
        speeds[backend] = count / best_time(lambda solve=controller, x=x[:count]: np.asarray(solve(x)), 12)
    print(json.dumps(speeds))


def runs(folder: Path) -> None:
    import polyjax

    head(
        "Plant",
        "Facets",
        "Volume",
        "Error: neurons",
        "radius",
        "run, s",
        "verify, s",
        "Closed loop: neurons",
        "rate",
        "best linear",
        "run, s",
        "verify, s",
    )
    for name in NINE.split():
        found, cells = polyjax.contractive_set(polyjax.load_problem(CONFIGS / f"{name}.toml")), []
        for options in ((HIGHS,), (HIGHS, CLOSED_LOOP, f"certificate.rate={found.contraction + 0.005}")):
            run, check = run_and_verify(name, folder, options)
            figures = (
                [run.output["radius"]]
                if len(options) == 1
                else [f"{rate:.4f}" for rate in (run.output["rate"], run.output["linear_gain"]["rate"])]
            )
            cells += [size(run.output), *figures, f"{run.seconds:.1f}", f"{check.seconds:.1f}"]
        row(name, len(found.F), f"{found.volume:.4g}", *cells)


def run_and_verify(name: str, folder: Path, options: tuple[str, ...]) -> tuple[Measured, Measured]:
    run = command("run", CONFIGS / f"{name}.toml", "--out", folder / name, options=options)
    check = command("verify", folder / name)
    assert check.output.get("verified", False) == (run.output["status"] == "certified")
    return run, check


def large(folder: Path) -> None:
    import polyjax

    head("Plant", "States", "Set", "Facets", "Volume", "Neurons", "Result", "Run, s", "Verify, s", "Memory, MB")
    for name in LARGE.split():
        run, check = run_and_verify(name, folder, (HIGHS, CLOSED_LOOP, "network.max_neurons=64"))
        F, rate = run.output["set"]["F"], run.output["rate"]
        volume = polyjax.contractive_set(polyjax.load_problem(CONFIGS / f"{name}.toml", {"set.F": F})).volume
        result = f"rate {rate:.5f}" if rate else f"{run.output['status']} at {run.output['closed_loop']['lower']:.5f}"
        row(
            name,
            len(F[0]),
            run.output["set"]["method"],
            len(F),
            f"{volume:,.6g}",
            size(run.output),
            result,
            f"{run.seconds:.0f}",
            f"{check.seconds:.1f}",
            f"{run.megabytes:.0f}",
        )


def measures(name: str, F: list[list[float]]) -> tuple[float, float]:
    """The set's volume, and a bound on what any controller could hold."""
    import numpy as np

    import polyjax
    from polyjax._geometry.polytope import volume
    from polyjax._model.model import model_of
    from polyjax._problem.problem import spec_of
    from polyjax._sets.outer import outer_volume

    return volume(np.array(F)), outer_volume(model_of(spec_of(polyjax.load_problem(CONFIGS / f"{name}.toml"))))


def plants(folder: Path) -> None:
    head(
        "Plant", "States", "Facets", "Volume", "Outer bound", "Neurons", "Cost", "First, s", "Run, s", "Verify, s", "MB"
    )
    runs = {name: run_and_verify(name, folder, ()) for name in PLANTS.split()}  # while this process is still small
    for name, (run, check) in runs.items():
        F, history = run.output["set"]["F"], json.loads((folder / name / "history.json").read_text())
        first = next(entry["seconds"] for entry in history if entry["best"])
        volumes = (f"{value:.4g}" for value in measures(name, F))
        times = (f"{seconds:.1f}" for seconds in (first, run.seconds, check.seconds))
        row(name, len(F[0]), len(F), *volumes, size(run.output), cost(run), *times, f"{run.megabytes:.0f}")


def cost(run: Measured) -> str:
    """On the mean model, and in brackets the true loop's worst, where that is another."""
    ratio, worst = (run.output["cost"][key] for key in ("ratio", "corner_ratio"))
    return f"{ratio:.3f}" if worst is None else f"{ratio:.3f} ({worst:.2f})"


def starts(folder: Path) -> None:
    head("Problem", "States", "Facets", "Neurons", "Cost", "Run, CPU s", "Verify, CPU s")
    for name in STARTS.split():
        run, check = run_and_verify(name, folder, ())
        F = run.output["set"]["F"]
        row(name, len(F[0]), len(F), size(run.output), cost(run), f"{run.cpu_seconds:.0f}", f"{check.cpu_seconds:.1f}")


def settling(folder: Path) -> None:
    head("Plant", "Models", "Proved, steps", "Slowest simulated run", "Ratio")
    for name in (*PLANTS.split(), "gimbal", "cart_pole_tracking", "slow_actuator"):
        run = command("run", CONFIGS / f"{name}.toml", "--out", folder / name, options=("export.report=false",)).output
        proved, simulated = run["settling"]["steps"], run["settling"]["simulated"]
        row(name, len(run["problem"]["system"]["B"]), f"{proved:,}", f"{simulated:,}", f"{proved / simulated:.2f}")


def costs(folder: Path) -> None:
    head("Plant", "Closed loop: cost", "Funnel: cost", "Neurons", "Links", "Run, s", "Verify, s")
    for name in NINE.split():
        plain = command("run", CONFIGS / f"{name}.toml", "--out", folder / "plain", options=(BRYSON, CLOSED_LOOP))
        run, check = run_and_verify(name, folder, (BRYSON,))
        links = len(run.output["funnel"]["links"])
        ratios = f"{plain.output['cost']['ratio']:.3f}", cost(run)
        row(name, *ratios, size(run.output), links, f"{run.seconds:.0f}", f"{check.seconds:.1f}")


def control(folder: Path) -> None:
    head("Problem", "Facets", "Cost", "Largest offset, % of its range", "Type", "Run, CPU s", "Verify, CPU s")
    for name in CONTROL.split():
        run, check = run_and_verify(name, folder, ())
        found, offset = run.output, ""
        if ranges := found["problem"].get("tracking"):
            triples = zip(found["tracking"]["offset"], ranges["lower"], ranges["upper"])
            offset = f"{max(100 * miss / (upper - lower) for miss, lower, upper in triples):.2g}"
        times = f"{run.cpu_seconds:.0f}", f"{check.cpu_seconds:.1f}"
        row(name, len(found["set"]["F"]), cost(run), offset, found["deployed"]["dtype"], *times)


def imitation(folder: Path) -> None:
    head("Plant", "Facets", "Neurons", "ē", "ζ", "Run, s")
    for name in IMITATED.split():
        text = (CONFIGS / f"{name}.toml").read_text(encoding="utf-8").partition("[set]")[0]  # without its λ
        (folder / "problem.toml").write_text(text, encoding="utf-8")
        run = command("run", folder / "problem.toml", "--out", folder / name, options=("certificate.kind=error",))
        found = run.output
        row(
            name,
            len(found["set"]["F"]),
            size(found),
            found["error"]["upper"],
            found["zeta_tight"],
            f"{run.seconds:.0f}",
        )


def waiting(folder: Path) -> None:
    os.environ["POLYJAX_CACHE"] = str(folder / "cache")
    head("Run of double_integrator", "Time saved")
    for label, option in (("error", "certificate.kind=error"), ("funnel", BRYSON)):
        arguments = "run", CONFIGS / "double_integrator.toml", "--out", folder / label
        first, *again = (command(*arguments, options=(option,)).seconds for _ in range(4))
        row(label, f"{100 * (1 - min(again) / first):.0f} %")


def simulation(folder: Path) -> None:
    command("certify", CASES / "small/problem.toml", CASES / "small/network.npz", "--out", folder)
    head("Uncertainty", "Runs", "Million steps/s", "Memory, MB")
    for uncertainty, count in (("worst", 10**5), ("switching", 10**5), ("random", 10**5), ("random", 10**6)):
        study = command("simulate", folder, "--runs", count, "--uncertainty", uncertainty, "--controllers", "network")
        row(
            uncertainty,
            f"{count:,}",
            study.output["controllers"]["network"]["steps_per_second"] / 1e6,
            f"{study.megabytes:.0f}",
        )


def scaling(folder: Path) -> None:
    """A stable plant, a set of random facets and a small random network, so that every size certifies."""
    import numpy as np

    head("States", "Facets", "Models", "Neurons", "Status", "Certify, s", "Memory, MB")
    sizes = [(n, *rest) for n in (2, 3) for rest in ((40, 2, 8), (400, 2, 8), (40, 20, 8), (40, 2, 80))]
    for n, facets, models, neurons in (
        *sizes,
        (4, 40, 2, 8),
        (4, 40, 2, 32),
        (6, 40, 2, 8),
        (6, 40, 2, 12),
        (10, 40, 2, 8),
    ):
        rng = np.random.default_rng(0)
        F = np.vstack([np.eye(n), rng.normal(size=(facets // 2 - n, n))])
        F /= np.linalg.norm(F, axis=1, keepdims=True)
        A = 0.5 * np.eye(n) + 0.1 / n * rng.uniform(-1, 1, (models, n, n))
        tables = {
            "system": {"A": A.tolist(), "B": (np.ones(n) / 20).tolist()},
            "state": {"lower": -1, "upper": 1},
            "input": {"lower": -0.3, "upper": 0.3},
            "set": {"contraction": 0.9, "F": np.vstack([F, -F]).tolist()},
            "certificate": {"kind": "closed-loop", "radius": 0.5},
        }
        (folder / "problem.json").write_text(json.dumps(tables))
        widths, arrays = [n, neurons // 2, neurons // 2, 1], {}
        for k, (before, after) in enumerate(zip(widths, widths[1:])):
            arrays |= {f"W{k}": rng.normal(size=(after, before)) / before**0.5, f"b{k}": 0.2 * rng.normal(size=after)}
        np.savez(folder / "network.npz", **arrays)
        run = command("certify", folder / "problem.json", folder / "network.npz", options=(HIGHS,))
        row(n, facets, models, neurons, run.output["status"], f"{run.seconds:.1f}", f"{run.megabytes:.0f}")


def main(*names: str) -> None:
    if names[:1] in (("--certify",), ("--layer",)):  # one measurement, in a process of its own
        return {"--certify": time_certify, "--layer": time_layer}[names[0]](*names[1:])
    of_plants = plants, settling, costs, control, starts, imitation, waiting, runs, large
    sections = {section.__name__: section for section in (*of_plants, certifier, layer, simulation, scaling)}
    if len(names) == 1:
        with tempfile.TemporaryDirectory() as folder:
            return sections[names[0]](Path(folder))
    for name in names or sections:  # a child's peak memory starts from its parent's, so each gets a fresh one
        subprocess.run([sys.executable, __file__, name], check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
