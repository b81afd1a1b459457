"""The learner for the cost. It sees the certifier only through the states that are handed back to it."""

import jax
import numpy as np

from polyjax._geometry.polytope import on_boundary
from polyjax._geometry.walk import uniform_states
from polyjax._model.model import Model
from polyjax._model.network import Limiter, Network
from polyjax._problem.limits import Limits
from polyjax._sets.frame import Frame
from polyjax._sets.gains.riccati import riccati
from polyjax._tolerances import PROVE_MARGIN
from polyjax._train.rollouts import BATCHES, LEAST_BIAS, WEIGHTS, LossData, Shape, trained
from polyjax._types import Matrix, States

_STARTS, _PROBES, _KEPT, _MAX_MODELS = 96, 384, 96, 8
_OTHERS = 12  # one start in so many is not among the problem's own
_HORIZONS = (16, 32, 64, 96)  # few, so that compiled code is shared
_ROOM = 0.2  # of 1 − λ, which the law must leave unused on the boundary
_SPEED = 0.2  # of 1 − λ, at which the worst switching must converge
_STEPS = 8000  # of a round, over the root of the work in one
_ROW_BUCKET, _NEURON_BUCKET = 32, 14


class Shaper:
    """With `everywhere`, the set must contract at every level, and not only be invariant."""

    def __init__(self, model: Model, frame: Frame, unenforced: Limits, most: int, max_links: int, seed: int) -> None:
        # Where a funnel would take too many links, the set itself has to contract.
        everywhere = frame.plant.states > 2 and (1 - frame.contraction) * max_links < 2
        self._frame, self.everywhere, self._rng = frame, everywhere, np.random.default_rng([seed, 1])
        plant, (n, m), room = frame.plant, frame.plant.B.shape[1:], 1 - frame.contraction
        self._round, self.neurons = np.linalg.inv(frame.shape), 0
        self._found, self.spent = np.zeros((0, n)), 0
        back = np.block([[frame.shape, np.zeros((n, m))], [np.zeros((m, n)), np.eye(m)]])
        unit = np.r_[frame.state_unit, frame.input_unit]
        weights = model.weights.matrix * np.outer(unit, unit)
        best = riccati(plant, weights)
        K, X = (best.K, best.X) if best else (np.zeros((m, n)), weights[:n, :n])
        models, starts = (
            self._round @ np.concatenate([plant.A, plant.B], axis=2) @ back,
            uniform_states(frame.F, BATCHES * _STARTS, self._rng),
        )
        if len(given := model.priced_starts(len(starts)) / frame.state_unit):
            # The cost is that from the problem's starts. A few others, of their size, keep the law sound around them.
            given, others = (
                given[self._rng.integers(len(given), size=len(starts))],
                np.arange(len(starts))[:, None] % _OTHERS == 0,
            )
            energy = [((x @ X) * x).sum(1).mean() for x in (given, starts)]
            starts = np.where(others, starts * min(np.sqrt(energy[0] / max(energy[1], 1e-300)), 1.0), given)
        limiter, K = Limiter.of(model).scaled(frame.input_unit), K @ frame.shape
        stage, final, starts = back.T @ weights @ back, frame.shape.T @ X @ frame.shape, self._round @ starts.T
        self._horizon, stride = _horizon(models.mean(0), final, K, limiter, starts)
        FA, FB, push = frame.rows
        size = np.where(unenforced.bounds > 0, unenforced.bounds, 1.0)
        rows = np.vstack([np.hstack([FA, FB]) / room, unenforced.rows / (0.02 * size[:, None])]) @ back
        bounds = np.r_[np.full(len(FA), 1 / room - _ROOM), (1 - 0.7 * PROVE_MARGIN) * unenforced.bounds / (0.02 * size)]
        filled = np.resize(np.arange(len(rows)), -(-len(rows) // _ROW_BUCKET) * _ROW_BUCKET)
        self._watched = 0 if len(models) == 1 or everywhere else 24 if room > 0.04 else 96
        self._data = LossData(
            limiter=limiter,
            gain=np.array(max(np.linalg.norm(K, axis=1).max(), 0.5)),
            used=np.zeros(max(most, _NEURON_BUCKET)),
            step=np.linalg.matrix_power(np.vstack([models.mean(0), np.eye(n + m)[n:]]), stride)[:n],
            stage=stage * stride,
            final=final,
            starts=np.stack(np.split(starts, BATCHES, axis=1)),
            rows=rows[filled],
            bounds=bounds[filled],
            pushes=np.r_[push / room, np.zeros(len(unenforced))][filled],
            noise=self._round * plant.noise,
            probes=None,
            levels=None,
            models=models[:_MAX_MODELS],
            rim=np.stack([self._rim() for _ in range(BATCHES)]),
            decay=np.array(-max(_SPEED * room, min(2.5 / max_links, room / 2))),
            room=np.array(room),
        )
        self._gain, self._pace, self._samples = (
            K / self._data.gain,
            self._data.decay,
            [self._probes() for _ in range(BATCHES)],
        )
        self.begin(0)

    def begin(self, neurons: int, K: Matrix | None = None) -> None:
        """Start afresh from a gain in the plant's units, or the Riccati gain. The counterexamples stay.

        The neurons come in mirrored pairs, and do nothing yet. Half of them face the worst states.
        """
        frame, (m, n), count = self._frame, self._gain.shape, len(self._data.used)
        W = self._rng.normal(size=(count, n))
        if len(self._found):
            worst = self._found[self._rng.integers(min(len(self._found), 16), size=count)] @ self._round.T
            W += 2 * worst / np.linalg.norm(worst, axis=1, keepdims=True) * (np.arange(count) % 4 < 2)[:, None]
        W = W[np.arange(count) // 2 * 2] * (-1.0) ** np.arange(count)[:, None]
        W /= np.linalg.norm(W, axis=1, keepdims=True)
        b = self._rng.uniform(2 * LEAST_BIAS, 0.6, count)[np.arange(count) // 2 * 2] * (W @ self._data.rim[0]).max(1)
        gain = (
            self._gain
            if K is None
            else K * frame.state_unit / frame.input_unit[:, None] @ frame.shape / self._data.gain
        )
        self._data = self._data._replace(decay=self._pace)
        self._shape, self._weights = Shape(gain, W, b, np.zeros((m, count))), np.full(2, 3 * WEIGHTS[0])
        self._use(neurons)

    def narrow(self, neurons: int) -> None:
        """Drop the neurons that the others can best stand in for."""
        K, W, b, O = map(np.array, self._shape)
        x = np.hstack([*self._data.starts, self._round @ self._samples[0].T])
        hidden = np.maximum(W @ x - b[:, None], 0)
        target, kept = O[:, : self.neurons] @ hidden[: self.neurons], list(range(self.neurons))

        def fitted(chosen: list[int]) -> tuple[float, Matrix]:
            weights = np.linalg.lstsq(hidden[chosen].T, target.T, rcond=1e-6)[0].T
            return float(((weights @ hidden[chosen] - target) ** 2).sum()), weights

        while len(kept) > neurons:
            kept = min(([k for k in kept if k != dropped] for dropped in kept), key=lambda chosen: fitted(chosen)[0])
        O[:, :neurons], W[:neurons], b[:neurons] = fitted(kept)[1], W[kept], b[kept]
        self._shape = Shape(K, W, b, O)
        self._use(neurons)

    def _use(self, neurons: int) -> None:
        self.neurons = neurons
        self._data = self._data._replace(used=1.0 * (np.arange(len(self._data.used)) < neurons))

    def learn(self, states: States) -> None:
        """Take the certifier's worst states."""
        self._found = np.vstack([states[states.any(1)][: _KEPT // 4], self._found])[:_KEPT]

    def hurry(self) -> None:
        """Ask the worst switching to converge faster."""
        self._data = self._data._replace(decay=1.5 * self._data.decay)

    def propose(self, effort: float, rate: float) -> Network:
        """Train for one round. The network is in the plant's units."""
        x = np.stack([np.vstack([self._found, samples])[:_PROBES] for samples in self._samples])
        levels = (x @ self._frame.F.T).max(2) if self.everywhere else np.ones(x.shape[:2])
        data = self._data._replace(probes=self._round @ x.swapaxes(1, 2), levels=levels)
        steps = int(effort * _STEPS / (self._horizon + self._watched + 30) ** 0.5)
        self.spent += steps * (self._horizon + 2 * self._watched)
        single = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), (self._shape, self._weights, data))
        found = trained(*single, steps, rate, self._horizon, self._watched)
        self._shape, self._weights = jax.tree.map(lambda leaf: np.asarray(leaf, float), found)
        K, W, b, O = self._shape
        K, W, b, O = (
            data.gain * K @ self._round,
            W[: self.neurons] @ self._round,
            b[: self.neurons],
            data.gain * O[:, : self.neurons],
        )
        layers = [(K, None)]
        if self.neurons:  # the gain passes the hidden layer as a pair of neurons
            m = len(K)
            layers = [
                (np.vstack([K, -K, W]), np.r_[np.zeros(2 * m), -b]),
                (np.hstack([np.eye(m), -np.eye(m), O]), None),
            ]
        return Network.checked(layers).scaled(1 / self._frame.state_unit, 1 / self._frame.input_unit)

    def _probes(self) -> States:
        frame = self._frame
        x = on_boundary(frame.F, frame.shape, _PROBES, self._rng)
        corners = self._rng.permutation(frame.vertices)[: _PROBES // 4] if frame.few_states else x[:0]
        x = np.vstack([corners, x])[:_PROBES]
        inner = x * self._rng.choice([0.02, 0.1, 0.3, 0.6], (_PROBES, 1))
        if not self.everywhere:
            inner = uniform_states(frame.F, _PROBES, self._rng, frame.shape)
        return np.stack([x[0::2], x[1::2], inner[: _PROBES // 2]], 1).reshape(-1, x.shape[1])

    def _rim(self) -> Matrix:
        n, turn = len(self._round), (np.arange(16) + self._rng.random()) * np.pi / 8
        rays = np.array([np.cos(turn), np.sin(turn)]) if n == 2 else self._rng.normal(size=(n, min(10 * n, 40)))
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
