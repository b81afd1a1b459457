"""Random problems that mix the features. No simulation of the plant as it was written may contradict a certificate."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support import QUIET, gauge, states_in

import polyjax

FEATURES = ("continuous", "parameter", "vertices", "disturbance", "noise", "rate", "output", "origin", "tracking")
SLACK = 1e-9  # for this file's own arithmetic


def tables_of(features, seed, n, m=1):
    """A lag with n states, or a slightly unstable one, in odd units and with lopsided limits."""
    rng, step = np.random.default_rng(seed), 0.4
    x_unit, u_unit = 10 ** rng.uniform(-1, 1, n), 10 ** rng.uniform(-1, 1, m)

    def model(size, A=0.0, B=0.0):
        A, B = A + size * rng.normal(size=(n, n)), B + size * rng.normal(size=(n, m))
        scale = 1.0 if "continuous" in features else step
        return scale * x_unit[:, None] * A / x_unit, scale * x_unit[:, None] * B / u_unit

    def box(unit, centre=0.0):
        return {"lower": centre - unit * rng.uniform(0.7, 1.3), "upper": centre + unit * rng.uniform(0.7, 1.3)}

    A, B = model(0.1, np.eye(n, k=1) - np.diag(rng.uniform(-0.2, 1, n)), np.eye(n, m)[::-1])
    if "continuous" in features:
        system = {"A": A, "B": B, "time": "continuous", "sampling_time": step}
    else:
        system = {"A": np.eye(n) + A, "B": B}
    if "vertices" in features:
        system |= {name: [system[name] - part, system[name] + part] for name, part in zip("AB", model(0.02))}
    if "parameter" in features:
        system["parameters"] = [dict(zip("AB", model(0.03)), lower=-0.5, upper=1.0)]
    x0, u0 = (("origin" in features) * unit * rng.uniform(-9, 9, len(unit)) for unit in (x_unit, u_unit))
    tables = {
        "system": system,
        "state": box(x_unit, x0) | {"operating_point": x0},
        "input": box(u_unit, u0) | {"operating_point": u0} | ({"rate": 0.5 * u_unit} if "rate" in features else {}),
    }
    C, D, first = rng.normal(size=(1, n)) / x_unit, 0.5 * rng.normal(size=(1, m)) / u_unit, np.eye(1, n)
    optional = {
        "disturbance": {"E": (x_unit * rng.normal(size=n))[:, None], **box(np.array([0.01]))},
        "noise": box(0.005 * x_unit),
        "output": {"C": C, "D": D, **box(np.ones(1), C @ x0 + D @ u0)},
        "tracking": {"C": first, **box(0.2 * x_unit[:1], x0[:1])},
    }
    return tables | {name: table for name, table in optional.items() if name in features}


def drawn(table, shape, rng):
    """Mostly the corners of a box."""
    share = np.clip(rng.uniform(-1, 2, (*shape, np.size(table["lower"]))), 0, 1)
    return table["lower"] + share * (table["upper"] - table["lower"])


def steps_of(tables, rng, count=30):
    """`[A B E]` of one sample, for plants at the vertices and between them."""
    system, n = tables["system"], len(tables["state"]["lower"])
    A, B = np.reshape(system["A"], (-1, n, n)), np.reshape(system["B"], (-1, n, len(tables["input"]["lower"])))
    ends, share = np.concatenate([A, B], axis=2), drawn({"lower": 0, "upper": 1}, (count, 1), rng)
    M = (1 - share) * ends[0] + share * ends[-1]
    for parameter in system.get("parameters", []):
        M = M + drawn(parameter, (count, 1), rng) * np.hstack([parameter["A"], parameter["B"]])
    E = tables["disturbance"]["E"] if "disturbance" in tables else np.zeros((n, 1))
    M = np.concatenate([M, np.broadcast_to(E, (count, n, 1))], axis=2)
    if "time" not in system:
        return M
    return expm(system["sampling_time"] * np.pad(M, ((0, 0), (0, M.shape[2] - n), (0, 0))))[:, :n]


def assert_within(table, values):
    room = SLACK * (table["upper"] - table["lower"])
    assert (values >= table["lower"] - room).all() and (values <= table["upper"] + room).all()


class Loop:
    """Many runs of the shipped law at once. Of some plants and disturbances, each step takes the worst for a set."""

    def __init__(self, tables, law, x, u, rng):
        self.tables, self.law, self.x, self.u, self.rng = tables, law, x, u, rng
        self.x0, self.u0 = (tables[name]["operating_point"] for name in ("state", "input"))
        self.plants, self.rate = steps_of(tables, rng), tables["input"].get("rate")
        self.memory = law.start(self.seen(), u) if "tracking" in tables or self.rate is not None else None

    @property
    def z(self):
        return np.hstack([self.x - self.x0, *[self.u - self.u0] * (self.rate is not None)])

    def seen(self):
        return self.x + (drawn(self.tables["noise"], self.x.shape[:1], self.rng) if "noise" in self.tables else 0)

    def step(self, F, r=None):
        tables, runs, n = self.tables, *self.x.shape
        u, self.memory = self.law.update(self.memory, self.seen(), r) if self.memory else (self.law(self.seen()), None)
        assert (tables["input"]["lower"] <= u).all() and (u <= tables["input"]["upper"]).all()
        assert self.rate is None or (np.abs(u - self.u) <= self.rate).all()
        if output := tables.get("output"):
            assert_within(output, self.x @ output["C"].T + u @ output["D"].T)
        d = drawn(tables.get("disturbance", {"lower": 0, "upper": 0}), (len(self.plants), runs), self.rng)
        argument = np.concatenate([np.tile(np.hstack([self.x - self.x0, u - self.u0]), (len(d), 1, 1)), d], axis=2)
        options = argument @ self.plants.transpose(0, 2, 1)
        worst = gauge(np.array(F)[:, :n], options).argmax(0)
        self.x, self.u = self.x0 + options[worst, np.arange(runs)], u
        assert_within(tables["state"], self.x)


def check_regulator(tables, certificate, law, rng, claims):
    """From all over the set, through the funnel, and on in its core. There is a claim for each of the two sets."""
    F, core, n = certificate["set"]["F"], certificate["funnel"]["core"]["F"], len(tables["state"]["lower"])
    z, x0, u0 = states_in(F, 50), tables["state"]["operating_point"], tables["input"]["operating_point"]
    loop = Loop(tables, law, x0 + z[:, :n], u0 + z[:, n:] if z.shape[1] > n else np.tile(u0, (len(z), 1)), rng)
    for k in range(min(certificate["funnel"]["steps"], 200) + 40):
        inside = k >= certificate["funnel"]["steps"]
        sets = [(F, claims[0])] + [(core, claims[1])] * inside
        before = [gauge(rows, loop.z) for rows, _ in sets]
        loop.step(sets[-1][0])
        for (rows, claim), level in zip(sets, before):
            assert level.max() <= 1 + SLACK
            assert (gauge(rows, loop.z) <= claim["rate"] * np.maximum(level, claim["radius"]) + SLACK).all()


def check_tracker(tables, certificate, law, rng):
    """From starts that the law accepts, the set point jumps, and then stays at an end of its range."""
    tracking, F = tables["tracking"], certificate["funnel"]["core"]["F"]
    x0, u0 = tables["state"]["operating_point"], tables["input"]["operating_point"]
    x = x0 + (drawn(tables["state"], (100,), rng) - x0) * rng.random((100, 1))
    loop = Loop(tables, law, x, np.tile(u0, (100, 1)), rng)
    covered = loop.memory.covered
    assert covered.any()
    loop.x, loop.u, loop.memory = x[covered], loop.u[covered], loop.memory._make(part[covered] for part in loop.memory)
    r = drawn(tracking, (covered.sum(),), rng)
    for k in range(400):
        r = np.where((rng.random(r.shape) < 0.15) & (k < 60), drawn(tracking, r.shape[:1], rng), r)
        loop.step(F, r)
    assert (np.abs(loop.x @ tracking["C"].T - r) <= np.array(certificate["tracking"]["offset"]) + SLACK).all()


@settings(derandomize=True, max_examples=3, deadline=None, database=None)
@given(st.sets(st.sampled_from(FEATURES), min_size=3), st.integers(0, 10**6))
@example(set(FEATURES), 0)
@example(set(FEATURES) - {"tracking"}, 0)
@example({"continuous", "parameter", "vertices", "origin"}, 0)
def test_no_run_contradicts_a_certificate(tmp_path_factory, features, seed):
    n = 1 if "rate" in features else 2  # the previous input is a state too, and funnels in three take long
    tables, folder = tables_of(features, seed, n), tmp_path_factory.mktemp("combined")
    problem = polyjax.Problem(**tables).replace(QUIET | {"set.method": "fit", "network.hidden": []})
    result = polyjax.synthesize(problem, out=folder)
    assert result.status == "certified" and polyjax.verify(folder)
    certificate, law, rng = result.certificate, polyjax.load(folder, backend="numpy"), np.random.default_rng(seed)
    if "tracking" in features:
        check_tracker(tables, certificate, law, rng)
    else:
        check_regulator(tables, certificate, law, rng, [certificate, certificate["funnel"]["core"]])
