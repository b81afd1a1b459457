"""The learner for the cost. It sees the certifier only through the states that are handed back to it."""

import jax
import numpy as np

from polyjax._geometry.polytope import on_boundary
from polyjax._geometry.walk import uniform_states
from polyjax._model.model import Model
from polyjax._model.network import Limiter, Network
from polyjax._problem.limits import Limits
from polyjax._sets.fit.gains import riccati
from polyjax._sets.frame import Frame
from polyjax._train.rollouts import LEAST_BIAS, Course, Shape, trained
from polyjax._types import Matrix, States

_STARTS, _PROBES, _KEPT, _MAX_MODELS = 192, 640, 256, 8
_HORIZONS = (16, 32, 64, 96)  # few, so that compiled code is shared
_ROOM = 0.25  # of 1 − λ, which the law must leave unused on the boundary
_SPEED = 0.3  # of 1 − λ, at which the worst switching must converge
_ROW_BUCKET, _NEURON_BUCKET = 32, 14


class Shaper:
    """With `everywhere`, the set must contract at every level, and not only be invariant."""

    def __init__(self, model: Model, frame: Frame, unenforced: Limits, most: int, everywhere: bool, seed: int) -> None:
        self._frame, self._everywhere, self._rng = frame, everywhere, np.random.default_rng([seed, 1])
        plant, (n, m), room = frame.plant, frame.plant.B.shape[1:], 1 - frame.contraction
        self._round, self.neurons = np.linalg.inv(frame.shape), 0
        self._found = np.zeros((0, n))
        back = np.block([[frame.shape, np.zeros((n, m))], [np.zeros((m, n)), np.eye(m)]])
        unit, (Q, R, N) = np.r_[frame.state_unit, frame.input_unit], model.weights
        weights = np.block([[Q, N], [N.T, R]]) * np.outer(unit, unit)
        best = riccati(plant, weights)
        K, X = (best.K, best.X) if best else (np.zeros((m, n)), weights[:n, :n])
        models, starts = (
            self._round @ np.concatenate([plant.A, plant.B], axis=2) @ back,
            uniform_states(frame.F, _STARTS, self._rng),
        )
        limiter, K = Limiter.of(model).scaled(frame.input_unit), K @ frame.shape
        stage, final, starts = back.T @ weights @ back, frame.shape.T @ X @ frame.shape, self._round @ starts.T
        self._horizon, stride = _horizon(models.mean(0), final, K, limiter, starts)
        FA, FB, push = frame.rows
        size = np.where(unenforced.bounds > 0, unenforced.bounds, 1.0)
        rows = np.vstack([np.hstack([FA, FB]) / room, unenforced.rows / (0.05 * size[:, None])]) @ back
        bounds = np.r_[np.full(len(FA), 1 / room - _ROOM), 0.99 * unenforced.bounds / (0.05 * size)]
        filled = np.resize(np.arange(len(rows)), -(-len(rows) // _ROW_BUCKET) * _ROW_BUCKET)
        self._watched = 0 if len(models) == 1 or everywhere else 32 if room > 0.04 else 80
        self._course = Course(
            limiter=limiter,
            gain=np.array(max(np.linalg.norm(K, axis=1).max(), 0.5)),
            used=np.zeros(max(most, _NEURON_BUCKET)),
            step=np.linalg.matrix_power(np.vstack([models.mean(0), np.eye(n + m)[n:]]), stride)[:n],
            stage=stage * stride,
            final=final,
            starts=starts,
            rows=rows[filled],
            bounds=bounds[filled],
            pushes=np.r_[push / room, np.zeros(len(unenforced))][filled],
            noise=self._round * plant.noise,
            probes=None,
            levels=None,
            models=models[:_MAX_MODELS],
            rim=self._rim(),
            decay=np.array(np.log(1 - _SPEED * room)),
            strictness=np.array(1.0),
        )
        count = len(self._course.used)
        self._shape = Shape(
            K / self._course.gain, np.resize(np.eye(n), (count, n)), np.ones(count), np.zeros((m, count))
        )
        self._samples = self._first_probes()

    def begin_with(self, K: Matrix) -> None:
        """A gain in the plant's units, in place of the Riccati gain."""
        frame = self._frame
        self._shape = self._shape._replace(
            K=K * frame.state_unit / frame.input_unit[:, None] @ frame.shape / self._course.gain
        )

    def widen(self, neurons: int) -> None:
        """New neurons come in mirrored pairs, facing the worst states, and leave the law as it is."""
        W, b = np.array(self._shape.W), np.array(self._shape.b)
        for k in range(self.neurons, neurons):
            if (k - self.neurons) % 2:
                W[k], b[k] = -W[k - 1], b[k - 1]
                continue
            toward = (
                self._round @ self._found[self._rng.integers(min(len(self._found), 16))]
                if len(self._found) and k % 4
                else 0
            )
            W[k] = toward + self._rng.normal(size=W.shape[1]) * (0.5 if np.any(toward) else 1)
            W[k], b[k] = W[k] / np.linalg.norm(W[k]), self._rng.uniform(2 * LEAST_BIAS, 0.6)
        self._shape, self.neurons = self._shape._replace(W=W, b=b), neurons
        self._course = self._course._replace(used=1.0 * (np.arange(len(b)) < neurons), strictness=np.array(1.0))

    def learn(self, states: States) -> None:
        """Take the certifier's worst states, and weigh the penalties more."""
        self._found = np.vstack([states[states.any(1)][: _KEPT // 4], self._found])[:_KEPT]
        self._course = self._course._replace(strictness=3 * self._course.strictness)

    def hurry(self) -> None:
        """Ask the worst switching to converge faster."""
        self._course = self._course._replace(decay=1.8 * self._course.decay)

    def propose(self, steps: int, rate: float) -> Network:
        """Train for one round. The network is in the plant's units."""
        x = np.vstack([self._found, self._samples])[:_PROBES]
        levels = self._frame.gauge(x) if self._everywhere else np.ones(len(x))
        course = self._course._replace(probes=self._round @ x.T, levels=levels)
        self._shape = jax.tree.map(np.asarray, trained(self._shape, course, steps, rate, self._horizon, self._watched))
        K, W, b, O = self._shape
        K, W, b, O = (
            course.gain * K @ self._round,
            W[: self.neurons] @ self._round,
            b[: self.neurons],
            course.gain * O[:, : self.neurons],
        )
        layers = [(K, None)]
        if self.neurons:  # the gain passes the hidden layer as a pair of neurons
            m = len(K)
            layers = [
                (np.vstack([K, -K, W]), np.r_[np.zeros(2 * m), -b]),
                (np.hstack([np.eye(m), -np.eye(m), O]), None),
            ]
        return Network.checked(layers).scaled(1 / self._frame.state_unit, 1 / self._frame.input_unit)

    def _first_probes(self) -> States:
        frame = self._frame
        x = on_boundary(frame.F, frame.shape, _PROBES, self._rng)
        corners = self._rng.permutation(frame.vertices)[: _PROBES // 2] if frame.few_states else x[:0]
        x = np.vstack([corners, x])[:_PROBES]
        if not self._everywhere:
            return x
        return np.stack([x, x * self._rng.choice([0.02, 0.1, 0.3, 0.6], (_PROBES, 1))], 1).reshape(-1, x.shape[1])

    def _rim(self) -> Matrix:
        n, turn = len(self._round), np.arange(20) * np.pi / 10
        rays = np.array([np.cos(turn), np.sin(turn)]) if n == 2 else self._rng.normal(size=(n, min(12 * n, 48)))
        return rays / self._frame.gauge((self._frame.shape @ rays).T)


def _horizon(step: Matrix, final: Matrix, K: Matrix, limiter: Limiter, x: Matrix) -> tuple[int, int]:
    """How many steps, each of how many samples, leave the Riccati gain little more to pay."""
    first, samples = (x * (final @ x)).sum(), 0
    while (
        samples < 100_000
        and np.quantile((x * (final @ x)).sum(0), 0.9) * x.shape[1] > 0.05 * first
        and np.abs(x).max() < 1e6
    ):
        x, samples = step @ np.vstack([x, limiter(np, (K @ x).T).T]), samples + 1
    return next((horizon for horizon in _HORIZONS if horizon >= samples), _HORIZONS[-1]), max(
        samples // _HORIZONS[-1], 1
    )
