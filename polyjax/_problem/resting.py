"""Whether a plant's equations rest at the operating point, and the input at which they do."""

from itertools import product

import numpy as np

from polyjax._errors import InputError
from polyjax._problem.formulas import sampled
from polyjax._problem.limits import read_box
from polyjax._problem.obstacle import Obstacle
from polyjax._problem.signals import Output
from polyjax._trusted.plant.equations.embedding import Equations
from polyjax._trusted.plant.equations.halving import require_defined
from polyjax._trusted.plant.equations.syntax import Faulty
from polyjax._types import Matrix, Table, Vector

_RESTS = 1e-3  # of the terms that should cancel, which is what a point given to three or four digits leaves
_STEPS = 60
_GUESSES = 24  # of a steady state
_DIGITS = 12  # an input is rounded to these if it rests as well, so that 0.1 is found as such


class Rest:
    """The equations at the state's operating point. Constants are in the middle of their ranges."""

    def __init__(self, equations: Equations, state: Vector) -> None:
        self.equations = equations
        self.state = state
        self._middle = np.array([np.mean(ends) for ends in equations.ranges])
        self._jacobian = equations.slopes([0.0] * equations.size, "derivatives")[0]

    def jacobian(self, u: Vector) -> Matrix:
        return sampled(self.equations.terms, self._jacobian, self._point(u)).reshape(len(self.state), -1)

    def input_within(self, limits: Table) -> Vector:
        """The input that comes nearest to holding the state: zero if that does, or else if possible one in limits."""
        m = self.equations.size - len(self.state)
        lower, upper = read_box("input", {"lower": -np.inf, "upper": np.inf, **limits}, m, infinite=True)
        if (self._miss(np.zeros(m)) <= 1e-12).all() and (lower <= 0).all() and (upper >= 0).all():
            return np.zeros(m)
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 1.0) - 2)
        high = np.where(np.isfinite(upper), upper, np.maximum(lower, -1.0) + 2)
        found = [self._solved(low + share * (high - low)) for share in (0.5, 0.75, 0.25, 0.95, 0.05)]
        return min(found, key=lambda u: (max(self._miss(u).max(), _RESTS), ((u < lower) | (u > upper)).any()))

    def require_defined(self, u: Vector) -> None:
        point = np.r_[self.state, u]
        require_defined(self.equations, self.equations.cell(np.array([point, point]), 0 * point))

    def serves(self, u: Vector, box: Matrix) -> bool:
        """Whether this is an equilibrium in the box, with the state strictly inside, where the equations are smooth."""
        n = len(self.state)
        inside = (box[0, :n] < self.state).all() and (self.state < box[1, :n]).all()
        if not (inside and (box[0, n:] <= u).all() and (u <= box[1, n:]).all()):
            return False
        try:
            self.require_defined(u)
        except Faulty:
            return False
        return bool(self._missed(u).max() <= _RESTS and np.isfinite(self.jacobian(u)).all())

    def obstacle(self, u: Vector, limits: Table) -> Obstacle | None:
        """Each equation must rest for some value of the constants. What is left counts as a disturbance."""
        equations = self.equations
        n = len(self.state)
        missed = self._missed(u)
        if missed.max() <= _RESTS:
            return None
        k = int(missed.argmax())
        better = self.input_within(limits)
        cause = f"{equations.names[k]} changes by {self._moves(u)[k]:.6g} there"
        if self._miss(better).max() <= _RESTS:
            return Obstacle(
                "input.operating_point",
                f"is no equilibrium of system.equations, since {cause}; the state's operating point rests at "
                f"{[float(f'{value:.6g}') for value in better]}; leave this key out to get that",
            )
        point = ", ".join(f"{name} = {value:g}" for name, value in zip(equations.names[:n], self.state))
        return Obstacle(
            "state.operating_point",
            f"({point}) is no equilibrium of system.equations, since {cause}, and no input was found that holds it "
            "still",
        )

    def _missed(self, u: Vector) -> Vector:
        """As `_miss`, but zero for an equation that rests for some value of the constants."""
        corners = np.array([np.r_[self.state, u, ends] for ends in product(*self.equations.ranges)])
        moves = sampled(self.equations.terms, self.equations.f, corners)
        return self._miss(u) * ((moves.min(1) > 0) | (moves.max(1) < 0))

    def _point(self, u: Vector) -> Matrix:
        return np.r_[self.state, u, self._middle][None]

    def _moves(self, u: Vector) -> Vector:
        return sampled(self.equations.terms, self.equations.f, self._point(u))[:, 0]

    def _miss(self, u: Vector) -> Vector:
        """How far each equation is from rest, over the size of its terms and of their changes with the point."""
        parts = [sampled(self.equations.terms, [(term,) for term in row], self._point(u)) for row in self.equations.f]
        with np.errstate(all="ignore"):
            steepness = np.nan_to_num(np.abs(self.jacobian(u)), posinf=0.0)
            size = np.array([np.abs(part).sum() for part in parts]) + steepness @ np.abs(np.r_[self.state, u])
            return np.nan_to_num(np.abs(self._moves(u)) / np.where(size == 0, 1.0, size), nan=1.0)

    def _solved(self, u: Vector) -> Vector:
        """By the method of Gauss and Newton, with steps halved until they gain."""
        for _ in range(_STEPS):
            moves = self._moves(u)
            J = self.jacobian(u)[:, len(self.state) :]
            if not (np.isfinite(moves).all() and np.isfinite(J).all()):
                break
            step = np.linalg.lstsq(J, moves, rcond=None)[0]
            trials = (u - step / 2**k for k in range(30))
            if (
                nearer := next((v for v in trials if np.abs(self._moves(v)).sum() < np.abs(moves).sum()), None)
            ) is None:
                break
            u = nearer
        short = np.array(
            [float(f"{value:.{_DIGITS}g}") for value in u * (np.abs(u) > 10.0**-_DIGITS * np.abs(u).max())]
        )
        return short if self._miss(short).max() <= max(self._miss(u).max(), 1e-15) else u


def steady_state(equations: Equations, tracking: Output, box: Matrix) -> Vector:
    """A state and an input in the box that rest with the outputs in the middle of their set points."""
    n = equations.states
    wanted = (tracking.lower + tracking.upper) / 2
    rows = np.pad(tracking.C, ((0, 0), (0, box.shape[1] - n)))
    for guess in _guesses(box, max(np.abs(wanted).max(), 1.0)):
        onto = np.linalg.lstsq(rows, wanted - rows @ guess, rcond=None)[0]
        point = _solved_within(equations, rows, wanted, guess + onto, box)
        point = np.array([float(f"{value:.{_DIGITS}g}") for value in point])
        on_target = np.abs(rows @ point - wanted) <= 1e-6 * (np.abs(wanted) + tracking.upper - tracking.lower) + 1e-12
        if on_target.all() and Rest(equations, point[:n]).serves(point[n:], box):
            return point
    raise InputError(
        "state.operating_point: missing, and none was found: zero does not serve, and a search within the limits met "
        f"no steady state in the middle of the set points, {[float(f'{value:.6g}') for value in wanted]}"
    )


def _guesses(box: Matrix, size: float) -> Matrix:
    """The middle of the box, and then points all over it. An open side is taken to be about `size` away."""
    lower, upper = np.where(np.abs(box) < 1e6 * size, box, [[-np.inf], [np.inf]])
    low = np.where(np.isfinite(lower), lower, np.minimum(upper, size) - 2 * size)
    high = np.where(np.isfinite(upper), upper, np.maximum(lower, -size) + 2 * size)
    shares = np.vstack([np.full(len(low), 0.5), np.random.default_rng(0).random((_GUESSES - 1, len(low)))])
    return low + shares * (high - low)


def _solved_within(equations: Equations, rows: Matrix, wanted: Vector, guess: Vector, box: Matrix) -> Vector:
    """The least squares of the equations and of `rows @ point - wanted`, each over its slope at the guess."""
    from scipy.optimize import least_squares

    constants = [np.mean(ends) for ends in equations.ranges]
    slopes = equations.slopes([0.0] * equations.size, "derivatives")[0]

    def residual(point: Vector) -> Vector:
        return np.r_[sampled(equations.terms, equations.f, np.r_[point, constants][None])[:, 0], rows @ point - wanted]

    def jacobian(point: Vector) -> Matrix:
        J = sampled(equations.terms, slopes, np.r_[point, constants][None]).reshape(equations.states, -1)
        return np.vstack([np.nan_to_num(J, posinf=0.0, neginf=0.0), rows])

    guess = np.clip(guess, *box)
    unit = np.where(np.abs(box).max(0) < 1e6 * (np.abs(guess) + 1), box[1] - box[0], np.abs(guess) + 1)
    size = np.abs(jacobian(guess)) @ unit
    size = np.where(size > 0, size, 1.0)
    try:
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda point: residual(point) / size,
                guess,
                lambda point: jacobian(point) / size[:, None],
                bounds=tuple(box),
                x_scale=unit,
                ftol=1e-15,
                xtol=1e-15,
                gtol=1e-15,
                max_nfev=2 * _STEPS,
            ).x
    except ValueError:  # the equations have no value at the guess
        return guess
    return np.where(np.abs(found) > 1e-10 * unit, found, 0.0)
