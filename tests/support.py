"""Test data, and answers computed without polyjax."""

import ctypes
import hashlib
import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

import polyjax

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests/data/cases"
FAULTS = ROOT / "tests/data/faults"
CASE_NAMES = sorted(path.name for path in CASES.iterdir())
QUIET = {"export.report": False, "certifier.workers": 1}
CLOSED_LOOP = {"certificate.kind": "closed-loop"}
HEXAGON = {"D": [[np.cos(a), np.sin(a)] for a in np.arange(6) * np.pi / 3], "c": 2}
VOLUMES = {
    "double_integrator": 263.7,
    "antenna": 4.336,
    "unstable_pair": 227.6,
    "four_vertex": 45.78,
    "asymmetric_lpv": 318.8,
    "eight_vertex": 52.36,
    "dcdc_converter": 0.7124,
    "mass_spring_damper": 30.71,
    "third_order": 994.7,
}


def plant(name, overrides=None):
    return polyjax.load_problem(ROOT / f"configs/{name}.toml", QUIET | (overrides or {}))


def case(name, overrides=None):
    """The problem, the network as pairs, and the expected figures."""
    problem = polyjax.load_problem(CASES / name / "problem.toml", QUIET | (overrides or {}))
    return problem, layers_of(CASES / name / "network.npz"), json.loads((CASES / name / "expected.json").read_text())


def scalar_problem(A=2.0, B=1.0, contraction=0.9, **tables):
    defaults = {"state": {"lower": -10, "upper": 10}, "input": {"lower": -1, "upper": 1}}
    return polyjax.Problem(system={"A": A, "B": B}, set={"contraction": contraction}, **defaults | tables).replace(
        QUIET
    )


def stable_pair(**tables):
    """Two states and two inputs that any gentle network holds."""
    problem = scalar_problem(np.eye(2) / 2, np.eye(2), **tables)
    return problem.replace(CLOSED_LOOP | {"export.dtype": "float32", "certificate.radius": 0.5})


def layers_of(path):
    with np.load(path) as saved:
        return [(saved[f"W{k}"], saved[f"b{k}"]) for k in range(len(saved.files) // 2)]


def forward(layers, x):
    for W, b in layers[:-1]:
        x = np.maximum(x @ np.transpose(W) + b, 0)
    return x @ np.transpose(layers[-1][0]) + layers[-1][1]


def gauge(F, x):
    return (x @ np.transpose(F)).max(-1)


def vertices(F):
    F = np.array(F)
    if F.shape[1] == 1:
        return 1 / np.array([F.min(0), F.max(0)])
    unit = 1 / np.abs(F).max(0)
    return HalfspaceIntersection(np.c_[F * unit, -np.ones(len(F))], np.zeros(len(unit))).intersections * unit


def states_in(F, count, seed=0):
    """The vertices, boundary points and inner points of all sizes."""
    rng, corners = np.random.default_rng(seed), vertices(F)
    rays = rng.normal(size=(count, len(corners))) @ corners
    levels = np.where(rng.random(count) < 0.3, 1.0, rng.random(count) ** 2)
    return np.vstack([corners, rays * (levels / gauge(F, rays))[:, None]]) * (1 - 1e-13)


def next_level(problem, F, x, u):
    """The worst Ψ(x+), over the vertex models and the corners of the disturbance."""
    tables, levels = problem.to_dict(), []
    box = tables.get("disturbance")
    for i, (A, B) in enumerate(zip(problem.A, problem.B)):
        pushes = (
            [np.array(box["E"][i]) @ d for d in itertools.product(*zip(box["lower"], box["upper"]))] if box else [0]
        )
        for push in pushes:
            successor = x[:, : len(A)] @ A.T + u @ B.T + push
            levels.append(gauge(F, np.hstack([successor, u]) if tables["input"]["enforce"] == "augment" else successor))
    return np.max(levels, axis=0)


def input_rows(problem):
    limits = problem.to_dict()["input"]
    if "D" in limits:
        return np.array(limits["D"]), np.array(limits["c"])
    c = np.r_[np.array(limits["upper"], float), -np.array(limits["lower"], float)]
    return np.vstack([np.eye(len(c) // 2), -np.eye(len(c) // 2)])[np.isfinite(c)], c[np.isfinite(c)]


def assert_claim_holds(problem, certificate, law, count=5000):
    x = states_in(certificate["set"]["F"], count)
    u, (D, c) = np.asarray(law(x)), input_rows(problem)
    assert (u @ D.T <= c + 1e-9 * np.abs(D).sum(1)).all()
    allowed = certificate["rate"] * np.maximum(gauge(certificate["set"]["F"], x), certificate["radius"])
    assert (next_level(problem, certificate["set"]["F"], x, u) <= allowed * (1 + 1e-12)).all()


def best_level(problem, F, x):
    """The least worst-case Ψ(x+) of an undisturbed plant, by SciPy's LP solver."""
    (D, c), FB = input_rows(problem), np.vstack(F @ problem.B)
    rows = np.block([[FB, -np.ones((len(FB), 1))], [D, np.zeros((len(D), 1))]])
    return linprog(np.eye(rows.shape[1])[-1], rows, np.r_[-np.vstack(F @ problem.A) @ x, c], bounds=(None, None)).fun


def brute_force_qp(H, q, C, d):
    """argmin ½u'Hu + q'u subject to C u <= d, by trying every active set."""
    best, m = (np.inf, None), len(q)
    for size in range(m + 1):
        for active in map(list, itertools.combinations(range(len(C)), size)):
            system = np.block([[H, C[active].T], [C[active], np.zeros((size, size))]])
            if np.linalg.cond(system) < 1e10:
                u = np.linalg.solve(system, np.r_[-q, d[active]])[:m]
                if (C @ u <= d + 1e-12).all() and (cost := u @ H @ u / 2 + q @ u) < best[0]:
                    best = cost, u
    return best[1]


def edit(folder, change, without_code=False):
    """Change the certificate, and cover the tracks: the hashes are made to match again."""
    content = json.loads((folder / "certificate.json").read_text())
    if without_code:
        content["deployed"] = None
        for name in ("controller.c", "controller.h", "network.onnx"):
            (folder / name).unlink()
    change(content)
    present = (name for name in content["files"] if (folder / name).exists())
    content["files"] = {name: hashlib.sha256((folder / name).read_bytes()).hexdigest() for name in present}
    (folder / "certificate.json").write_text(json.dumps(content))
    return polyjax.verify(folder)


def forged(folder, name, content):
    honest = (folder / name).read_bytes()
    assert content != honest
    (folder / name).write_bytes(content)
    verdict = edit(folder, lambda _: None)
    (folder / name).write_bytes(honest)
    return verdict


def command(*arguments, **options):
    """Run polyjax in a new process."""
    return subprocess.run(
        [sys.executable, "-m", "polyjax", *map(str, arguments)], capture_output=True, text=True, **options
    )


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def compiled(folder, scratch, *flags):
    """A result's C code for batches, built with every warning an error.

    It is `run(x) -> (u, inside)`, or for a law with memory, `start(x, u) -> (memory, covered)` and
    `update(memory, x, r) -> u`, which changes the memory in place. With `wanted=`, that calls a shield's filter.
    """
    certificate = json.loads((folder / "certificate.json").read_text())
    p, dtype = certificate["problem"]["export"]["prefix"], certificate["deployed"]["dtype"]
    m, real = (
        certificate["program"]["sizes"]["u"]
        if "program" in certificate
        else len(certificate["deployed"]["input_error"]),
        {"float32": "float", "float64": "double"}[dtype],
    )
    remembers = f"{p}_update(" in (folder / "controller.h").read_text()
    x, u, memory = f"x + {p.upper()}_STATES * k", f"u + {m} * k", f"({p}_memory *)memory + k"
    bodies = {"run": f"{p}_step({x}, {u}); flag[k] = {p}_in_set({x});"}
    if remembers:
        bodies = {
            "start": f"flag[k] = {p}_start({memory}, {x}, {u});",
            "update": f"{p}_update({memory}, {x}, r ? r + width * k : r, {u});",
        }
    if certificate["kind"] == "shield":  # r holds any set point, and then the wanted input
        passed = "r + width * k, " * ("tracking" in certificate["problem"]) + f"r + width * (k + 1) - {m}"
        bodies["filter"] = f"{p}_filter({memory}, {x}, {passed}, {u});"
    (scratch / "batch.c").write_text(
        '#include "controller.h"\n'
        + f"int size(void) {{ return (int)(sizeof({p}_memory) / sizeof({real})); }}\n" * remembers
        + "".join(
            f"void {name}(int count, int width, void *memory, const {real} *x, const {real} *r, {real} *u, int *flag)"
            f"{{ (void)width, (void)memory, (void)r, (void)flag; for (int k = 0; k < count; ++k) {{ {body} }} }}\n"
            for name, body in bodies.items()
        )
    )
    strict = "-std=c99 -O2 -Wall -Wextra -pedantic -Wconversion -Wdouble-promotion -Wshadow -Werror -shared -fPIC"
    built = scratch / f"law{len(list(scratch.glob('*.so')))}.so"
    sources = [folder / "controller.c", scratch / "batch.c"]
    subprocess.run(["cc", *strict.split(), *flags, "-I", folder, *sources, "-o", built], check=True)
    library = ctypes.CDLL(str(built))

    def call(name, x, u=0, r=None, memory=None):
        with np.errstate(over="ignore"):
            x, r = (v if v is None else np.ascontiguousarray(v, dtype) for v in (x, r))
            u, flag = np.full((len(x), m), u, dtype), np.zeros(len(x), np.intc)
        pointers = (v if v is None else v.ctypes.data_as(ctypes.c_void_p) for v in (memory, x, r, u, flag))
        getattr(library, name)(len(x), 0 if r is None else r.shape[1], *pointers)
        return u.astype(float), flag.astype(bool)

    def start(x, u):
        memory = np.full((len(x), library.size()), np.nan, dtype)
        return memory, call("start", x, u, memory=memory)[1]

    def update(memory, x, r=None, wanted=None):
        if wanted is not None:
            return call("filter", x, r=np.hstack([x[:, :0] if r is None else r, wanted]), memory=memory)[0]
        return call("update", x, r=r, memory=memory)[0]

    return (start, update) if remembers else lambda x: call("run", x)
