"""Random plants with a measured parameter, behind a safety filter: their compiled C around dynamics written again."""

from typing import NamedTuple

import numpy as np
from support import compiled

RUNS = 128
FEATURES = ("unknown", "slow", "load", "fed", "noise", "sensor", "rate", "delay", "tracking", "start", "two", "bent")


class Plant(NamedTuple):
    """`x+ = (A + p A_p + q A_q) x + (B + p B_p) u + E d + bend sin(x[0])` about `origin`. The law is given p."""

    features: frozenset[str]
    A: np.ndarray
    B: np.ndarray
    E: np.ndarray
    bend: np.ndarray
    origin: np.ndarray

    def following(self, x, u, d, p, q):
        x = x - self.origin
        A, A_p, A_q = (x @ part.T for part in self.A)
        B, B_p = (u @ part.T for part in self.B)
        return self.origin + A + p * (A_p + B_p) + q * A_q + B + d * self.E + self.bend * np.sin(x[:, :1])

    def size(self, name, size):
        return size if name in self.features else 0.0

    @property
    def tables(self):
        has = self.features.__contains__
        p = {"lower": -1, "upper": 1, "measured": True} | ({"rate": 0.1} if has("slow") else {})
        tables = {
            "system": self._equations(p) if has("bent") else self._matrices(p),
            "state": {"names": ["a", "b"], "lower": self.origin - [2, 3], "upper": self.origin + np.array([3, 2])},
            "input": {"names": ["u", "v"][: self.B.shape[2]], "lower": -1, "upper": 1.5},
            "certificate": {"kind": "shield"},
        }
        tables["state"]["operating_point"] = self.origin
        if has("rate"):
            tables["input"]["rate"] = 0.5
        if has("delay"):
            tables["system"]["delay"] = 2
        if has("load") or has("fed"):
            tables["disturbance"] = {"E": self.E[:, None], "lower": -1, "upper": 1, "measured": has("fed")}
        if has("sensor"):
            tables["sensor"] = {"C": self.sensor, "noise": 0.002}
        elif has("noise"):
            tables["noise"] = {"lower": -0.002, "upper": 0.002}
        if has("tracking"):
            tables["tracking"] = {"C": [1, 0], "lower": self.origin[0] - 0.1, "upper": self.origin[0] + 0.1}
        if has("load") and has("start") and not has("tracking"):  # else loads leave only the limits
            tables["shield"] = {"converge": True}
        if has("start"):
            tables["start"] = {"lower": self.origin - 0.2, "upper": self.origin + 0.2}
        return tables

    @property
    def sensor(self):
        return np.array([[1.0, 0.5], [0.0, 2.0]]) if "sensor" in self.features else np.eye(2)

    def _matrices(self, p):
        parameters = [{"A": self.A[1], "B": self.B[1], **p}]
        if "unknown" in self.features:
            parameters.append({"A": self.A[2], "lower": -1, "upper": 1})
        return {"A": self.A[0], "B": self.B[0], "parameters": parameters}

    def _equations(self, p):
        x = [f"({name} - {at})" for name, at in zip("ab", self.origin)]
        equations = []
        for k, at in enumerate(self.origin):
            terms = [f"({A} + {A_p}*p + {A_q}*q)*{name}" for (A, A_p, A_q), name in zip(self.A[:, k].T, x)]
            terms += [f"({B} + {B_p}*p)*{name}" for (B, B_p), name in zip(self.B[:, k].T, "uv")]
            equations.append(" + ".join([str(at), *terms, f"{self.bend[k]}*sin{x[0]}"]).replace("+ -", "- "))
        return {"equations": equations, "constants": {"p": p, "q": [-1, 1] if "unknown" in self.features else 0}}


def random_plant(seed, features=None):
    """Each is unstable for some p, or nearly so."""
    rng = np.random.default_rng(seed)
    drawn = [name for name in FEATURES if rng.random() < 0.27]
    features = frozenset(drawn if features is None else features)
    m = 1 + ("two" in features)
    A = np.array([[[0.95, 0.25], [0, 0.9]], [[0, 0], [0.15, 0.1]], [[0, 0.02], [0.02, 0]]]) * rng.uniform(
        0.85, 1.1, (3, 2, 2)
    )
    A[2] *= "unknown" in features
    B = np.array([[[0.05, 0.3], [0.5, 0]], [[0, 0], [0.1, 0]]])[..., :m] * rng.uniform(0.7, 1.3, (2, 2, m))
    bend = np.array([0, 0.05]) * ("bent" in features)
    origin = rng.choice([0.0, 4.0], 2)
    return Plant(features, A.round(3), B.round(3), rng.uniform(0.005, 0.02, 2).round(3), bend, origin)


class Rig:
    """A batch of runs, half of which want the input that takes the next state farthest from rest."""

    def __init__(self, plant, folder, scratch, certificate):
        self.plant = plant
        self.certificate = certificate
        self.start, self.update = compiled(folder, scratch)
        self.rng = np.random.default_rng(0)
        self.restless = np.resize([1.0, 1.0, 0.2, 0.2, 0.03, 0.03], (1, RUNS)).T  # each run's chance of a change
        self.signs = {name: self.rng.choice([-1.0, 1.0], (RUNS, 1)) for name in "dpqruv"}
        self.p = self.rng.uniform(-1, 1, (RUNS, 1))
        self.noisy = True
        self.sent = [np.zeros((RUNS, plant.B.shape[2]))] * 3
        self.shares = []
        self.x = plant.origin + plant.size("start", 0.2) * self.rng.choice([-1, 1], (RUNS, 2))
        if certificate["proof"]["gated"]:
            ways = self.rng.normal(size=(RUNS, 2))
            for step in 8 * 0.5 ** np.arange(24):
                self.x += step * ways * self.start(self.readings(self.x + step * ways), self.sent[0])[1][:, None]
        self.memory, covered = self.start(self.readings(self.x), self.sent[0])
        assert covered.all()

    def readings(self, x):
        size = 0.002 * (self.noisy and bool(self.plant.features & {"noise", "sensor"}))
        read = x @ self.plant.sensor.T + size * self.rng.choice([-1, 1], x.shape)
        return np.hstack([read, *[self.signs["d"]] * ("fed" in self.plant.features), self.p])

    @property
    def r(self):
        return self.plant.origin[0] + 0.1 * self.signs["r"] if "tracking" in self.plant.features else None

    def wild(self):
        m = self.plant.B.shape[2]
        wanted = np.hstack([self.signs[name] for name in "uv"[:m]]) * 10 ** self.rng.uniform(-1, 2, (RUNS, m))
        wanted[::2] = 1e30 * ((self.x - self.plant.origin) @ self.plant.A[0].T @ self.plant.B[0])[::2]
        broken = self.rng.choice([np.nan, np.inf, -np.inf], wanted.shape)
        return np.where(self.rng.random(wanted.shape) < 0.02, broken, wanted)

    def step(self, wanted, stormy):
        """Checks all limits. Without a wanted input it calls `update`."""
        plant = self.plant
        u = self.update(self.memory, self.readings(self.x), self.r, wanted)
        assert ((u >= -1) & (u <= 1.5)).all()
        assert "rate" not in plant.features or (np.abs(u - self.sent[0]) <= 0.5).all()
        self.sent = [u, *self.sent[:-1]]
        self.shares.append(self.memory[:, -1].copy())
        d = self.signs["d"] * bool(plant.features & {"load", "fed"})
        self.x = plant.following(self.x, self.sent[2 * ("delay" in plant.features)], d, self.p, self.signs["q"])
        assert ((self.x - plant.origin >= [-2, -3]) & (self.x - plant.origin <= [3, 2])).all()
        for name, signs in self.signs.items():
            if stormy or name in "uv":
                signs *= np.where(self.rng.random((RUNS, 1)) < self.restless / 2, -1, 1)
        if stormy:
            drift = plant.size("slow", 0.1) or np.inf
            inner = np.where(np.arange(RUNS)[:, None] % 5, 1.0, self.rng.random((RUNS, 1)))
            self.p = self.p + np.clip(self.signs["p"] * inner - self.p, -drift, drift)

    def trial(self, stormy=300):
        """All that the certificate promises. Gives the farthest that the wanted input has taken each state."""
        farthest = np.zeros(2)
        for k in range(stormy):
            self.step(None if k % 50 == 49 else self.wild(), True)
            farthest = np.maximum(farthest, np.abs(self.x - self.plant.origin).max(0))
        self.noisy = False
        settling, falls = self.certificate["settling"], "ceiling" in self.certificate["proof"]["filter"]
        for k in range(settling["steps"] + 50):
            miss = self.x - self.plant.origin if self.r is None else self.x[:, :1] - self.r
            assert k < settling["steps"] or (np.abs(miss) <= settling["band"]).all()
            self.step(self.wild() if falls else None, False)
        return farthest
