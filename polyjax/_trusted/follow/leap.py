"""The closed loop on sets, many samples at a time.

A region is guessed that holds the loop throughout a *leap*: a polynomial of the time, plus a linear function of the
pinned symbols, plus a box; and bounds on the steps that the code marks as `watch...`, on their strays, and on the
plant's slabs. One sample of the code and the plant is followed on that region, which gives an affine system with
remainders. That system is followed through the leap. If it stays in the region, so does the loop, by induction on the
samples, and within one on the steps: no row of the system rests on the bounds that it is to bear out.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..numbers import Rejected
from .bounds import SLACK, TINY, Array, Bounds, joined_bounds
from .clocks import Clocks, Timetable, fitted
from .elementary import clip_band
from .ellipsoids import Reducer
from .forms import Form, Symbols, joined, widened
from .listing import Call, Code, Value
from .loop import Limits, Loop, State, Surroundings
from .merging import MergingReducer
from .monomials import TIMES, Monomials
from .octagons import Octagons
from .recursion import Enclosure, Start, System, at_times, total
from .repinning import depending, repinned

_ATTEMPTS, _HASTY = 9, 2
_KNOTS = {False: 1.8, True: 1.4}  # the ratio of the ages at which the noise keeps a generator
_GROWTH = 0.04
_SWAY = 0.02  # of its motion is added to the box


class Scene(NamedTuple):
    """What a leap is told. The callbacks get forms of the leap's own symbols, which share the pinned ones."""

    surroundings: Callable[[Form], Surroundings]  # from the drifting constants
    set_point: Form
    begins: bool = False  # the outcome of the tests that the clocks take as decided
    known: Bounds | None = None  # on the moving parts and the watched steps, at every sample
    observed: Callable[[Form], Form] | None = None  # of the state


class Leap(NamedTuple):
    """What holds at all of its samples, provided that the limits are kept. NaN where nothing was shown."""

    bounds: Bounds  # as `Scene.known`
    observed: Bounds
    limits: Limits
    table: Timetable
    system: System


class _Region(NamedTuple):
    """The state is within `box` of `(fixed + timed @ τ) @ (1, p)`, and each watched step within `stray` of its own."""

    fixed: Array
    timed: Array
    box: Array
    stray: Array
    watched: Bounds


class _Sample(Call):
    """It takes from the timetable what that has, and assumes the bounds of the watched steps.

    A feedback over a box of states is far wider than over the states that occur. So the `strays` of a watched step,
    which are all of it but its centre and its pinned symbols, are bounded too, and go on as new symbols.
    """

    def __init__(
        self,
        code: Code,
        given: Mapping[str, Form],
        table: Timetable,
        watched: Mapping[int, tuple[Bounds, Array]],
        tight: bool,
    ) -> None:
        super().__init__(code, given)
        self._table, self._watched = table, watched
        self._tight = tight
        self.strays: dict[int, Form] = {}

    def _computed(self, k: int) -> Value:
        symbols = cast(Monomials, self.code.symbols)
        if k in self._table:
            v = self._shared(k, self._table.value(k, symbols))
        else:
            v = self._clip(k) or super()._computed(k)
        if k not in self._watched:
            return v
        bounds, most = self._watched[k]
        renamed, self.strays[k] = symbols.stand_in(v, most)
        return _assumed(_assumed(renamed, v.bounds), bounds)

    def _clip(self, k: int) -> Form | None:
        """A tight leap takes the two sides of a clip in one line, where both may act. That halves its error."""
        step, steps = self.code.steps[k], self.code.steps
        if not (self._tight and step[0] == "min" and steps[step[1]][0] == "max"):
            return None
        limits = steps[steps[step[1]][2]], steps[step[2]]
        if not all(limit[0] == "constant" for limit in limits):
            return None
        v, (lower, upper) = self.value(steps[step[1]][1]), (np.array(limit[1], float) for limit in limits)
        normal = all(((own == 0) | (np.abs(own) >= TINY**0.3)).all() for own in (lower, upper))
        both = (v.bounds.lower < lower) & (v.bounds.upper > upper)
        if not (normal and both.any() and both.shape[1] == len(v) and (lower <= upper).all()):
            return None
        return self._shared(k, self.code.symbols.banded(clip_band(lower, upper, v.bounds), v))


def _assumed(v: Form, bounds: Bounds) -> Form:
    """As `known`. Should the assumption be false, the result is not empty, and still serves for the next guess."""
    return replace(v, bounds=Bounds(*(np.minimum(np.maximum(side, bounds.lower), bounds.upper) for side in v.bounds)))


class Run:
    """A batch on its way. `state` has the loop's moving parts, and then the constants that are `drifting`.

    `loop` has the symbols of a leap. The other parts of the memory are `held`, or they are clocks, which read `now`.
    """

    def __init__(
        self,
        loop: Loop,
        clocks: Clocks,
        watched: list[int],
        drifting: list[int],
        most: int,
        spare: float,
        tight: bool = False,
        first_slot: int = 0,
    ) -> None:
        """It keeps `most` generators. A guess is wider than needed by the share `spare`, and more at each attempt.

        A `tight` run merges its generators, and bounds the strays within a sample. It pins the drifting constants anew
        after each leap, by the symbols from `first_slot` on, which the scenes must not use.
        """
        self._spare = spare
        plant, drift = loop.plant, loop.plant.drift[drifting]
        self.loop, self._clocks, self._watched, self._drift = loop, clocks, watched, Bounds(-drift[None], drift[None])
        self.moving = sum(loop.moving.values())
        self.symbols = Symbols(cast(Monomials, loop.symbols).lasting, self.moving + len(drift))
        self._reducer = (MergingReducer if tight else Reducer)(self.symbols, most)
        self._tight = tight
        if tight and plant.discretization == "zoh" and not plant.field.linear:
            loop.flow.octagons = Octagons(plant.field, plant.states + len(plant.taps), cast(Monomials, loop.symbols))
        loop.code["update"].unshared = 0
        self._octagons = loop.flow.octagons
        self._inner = self._octagons.size * loop.flow.spots if self._octagons else 0  # strays within the sample
        self._sizes = [loop.code["update"].shapes[k].size for k in watched] + [len(plant.field.slabs)]
        ranges = plant.constants.part(drifting)
        self._slots = range(first_slot, first_slot + len(drifting) * tight)
        free = np.full((1, self.moving - plant.states - plant.history * plant.inputs), np.inf)
        self._limits = joined_bounds([plant.state_box, *[plant.input_box] * plant.history, Bounds(-free, free), ranges])

    def begin(self, state: Form, held: State, now: Bounds) -> None:
        """All symbols of the state but the pinned ones are taken as its own, and those of the ball as in a box.

        Any past inputs must be within their limits.
        """
        pinned, ball = self.symbols.pinned, self.symbols.ball
        generators = widened(state.generators, max(state.width, pinned))
        generators = np.insert(generators, [pinned] * (ball.stop - pinned), 0.0, 2)
        self.state = self._reducer.reduced(replace(state, generators=generators))
        self.held, self.now = held, now
        self._last: tuple[_Region, int] | None = None

    def leap(self, count: int, scene: Scene, patient: bool = True) -> Leap | None:
        """Unless `patient`, nothing happens if the first few guesses fail, since shorter leaps will do better."""
        state, pinned, ball = self.state, self.symbols.pinned, self.symbols.ball
        table = self._clocks.table(self.now, count, scene.begins)
        fixed = np.concatenate([state.centre[..., None], state.generators[..., :pinned]], 2)
        region = self._first_guess(fixed, count)
        for attempt in range(_ATTEMPTS):
            if self._octagons:
                self._octagons.renew(region.stray[:, sum(self._sizes[:-1]) :], not attempt)
            parts, call, found, held = self._sample(region, table, scene)
            system = _system(found, region)
            rounding = state.error + SLACK * (state.size + total(region.fixed))
            start = Start(
                fixed - region.fixed, state.generators[..., ball], state.generators[..., ball.stop :], rounding
            )
            enclosure = Enclosure(system, start, table.times)
            bounds, inside = self._checked(enclosure, region, table.times, scene)
            lost = ~np.isfinite(bounds.size.sum(1))
            if not (inside.all() or patient or attempt < _HASTY):
                return None
            hopeless = lost & np.isinf(region.stray).all(1) if self._tight else lost  # a false guess can lose a member
            if inside.all() or (patient and attempt and hopeless.any()):
                break
            following = self._next_guess(enclosure, region, bounds, table.times, attempt)
            anew = self._unassuming(fixed) if self._tight else self._at_rest(fixed, region.stray, region.watched)
            region = _chosen(inside, region, _chosen(lost, anew, following))
        if count > 1 and any(name != origin for name, origin in held.items()):
            raise Rejected("the code changes what the proof holds")
        n, poison = len(state), np.where(inside, 0.0, np.nan)[:, None]
        after = Bounds(*(side[:, :n] + poison for side in found.bounds))
        reached = bounds.part(slice(n)).meet(state.bounds.hull(after) if count > 1 else state.bounds)
        bounds = Bounds(*(side + poison for side in joined_bounds([reached, bounds.part(slice(n, None))])))
        self._advance(enclosure, region, after)
        self.held = {name: (self.held | {"r": scene.set_point})[origin] for name, origin in held.items()}
        self._repin()
        self.now = table.after
        watched = bounds.part(slice(n, n + sum(self._sizes)))
        self._last = region._replace(stray=self._strays(bounds), watched=watched), count
        return self._result(bounds, parts, call, table, system)

    def _sample(self, region: _Region, table: Timetable, scene: Scene) -> tuple[State, Call, Form, dict[str, str]]:
        """The next state, the watched steps and slabs, the limited rows, what is observed, and the strays.

        Also where each held part is from.
        """
        loop, symbols, (batch, n) = self.loop, cast(Monomials, self.loop.symbols), region.box.shape
        symbols.renew(n)
        timed = region.timed.reshape(batch, n, -1)
        generators = np.concatenate([region.fixed[..., 1:], timed, region.box[..., None] * np.eye(n)], 2)
        z = _assumed(symbols.form(region.fixed[..., 0], generators, np.zeros((batch, n))), self._limits)
        watched = region.watched
        if scene.known:
            z = joined([_assumed(z[: self.moving], scene.known.part(slice(self.moving))), z[self.moving :]])
            watched = Bounds(*(np.clip(side, *scene.known.part(slice(self.moving, None))) for side in watched))
        ends = np.cumsum([0, *self._sizes]).tolist()
        held = {name: symbols.shared(v) if v.width else v for name, v in self.held.items()}
        parts, drifting = loop.unpacked(z), z[self.moving :]
        now = scene.surroundings(drifting)
        places = zip(self._watched, map(slice, ends, ends[1:]))
        assumed = {k: (watched.part(place), region.stray[:, place]) for k, place in places}
        call = _Sample(loop.code["update"], loop.given(parts | held, now, scene.set_point), table, assumed, self._tight)
        origins = {id(v): name for name, v in (held | {"r": scene.set_point}).items()}
        if not all(id(call.result(name)) in origins for name in held):
            raise Rejected("the code changes what the proof holds")
        slabs = [_assumed(loop.slabs(parts, call, now), watched.part(slice(ends[-2], None)))] if self._sizes[-1] else []
        rows = [
            loop.packed(loop.advanced(parts, call, now, loop.moving, *(own.bounds for own in slabs))),
            symbols.add(drifting, loop.varying(self._drift)) if len(drifting) else drifting,
            *map(call.value, self._watched),
            *slabs,
            *loop.limited_rows(parts, call),
            *([scene.observed(z)] if scene.observed else []),
        ]
        rows += [call.strays[k] for k in self._watched] + (self._octagons.strays if self._octagons else [])
        found = symbols.restored(joined(rows))
        return parts, call, found, {name: origins[id(call.result(name))] for name in held}

    def _checked(self, enclosure: Enclosure, region: _Region, times: Array, scene: Scene) -> tuple[Bounds, Array]:
        """The bounds of the state and the outputs, and which members stay in their region."""
        n, watched = region.box.shape[1], sum(self._sizes)
        deviation = enclosure.fixed[:, :, :n] - at_times(region.timed, times)
        needed = (total(deviation) + enclosure.radius[..., :n]).max(0)
        inside = needed * (1 + SLACK) + SLACK * total(total(region.timed)) <= region.box
        whole = enclosure.fixed.copy()
        whole[:, :, :n] += region.fixed
        centre, radius = whole[..., 0], total(whole[..., 1:]) + enclosure.radius
        radius = radius + 2 * SLACK * (radius + np.abs(centre))
        bounds = Bounds.outward((centre - radius).min(0), (centre + radius).max(0))
        seen = bounds.part(slice(n, n + watched))
        seen = seen.meet(scene.known.part(slice(self.moving, None))) if scene.known else seen
        borne_out = np.hstack([inside, seen.within(region.watched), self._strays(bounds) <= region.stray])
        return bounds, np.asarray(borne_out.all(1))

    def _strays(self, bounds: Bounds) -> Array:
        return bounds.size[:, bounds.lower.shape[1] - sum(self._sizes[:-1]) - self._inner :]

    def _advance(self, enclosure: Enclosure, region: _Region, after: Bounds) -> None:
        end, small = enclosure.end(self.loop.plant.history, _KNOTS[self._tight])
        fixed = end.fixed + region.fixed
        generators = np.concatenate([fixed[..., 1:], end.ball, end.generators], 2)
        error = end.error + SLACK * total(fixed) + 0 * after.lower
        metric = enclosure.metric(total(end.ball) + total(end.generators) if self._tight else None)
        state = self._reducer.reduced(Form(fixed[..., 0], generators, error, after, error), small, metric)
        self.state = self.symbols.form(state.centre, state.generators, state.error).known(after)

    def _repin(self) -> None:
        monomials = cast(Monomials, self.loop.symbols)
        for row, slot in enumerate(self._slots, self.moving):
            for v in self.held.values():
                if (np.abs(v.generators[..., [k for k in depending(slot, monomials) if k < v.width]]) > 0).any():
                    raise Rejected("what the proof holds depends on a constant that drifts")
            self.state = repinned(self.state, row, slot, self._limits.part([row]), self.symbols, monomials)

    def _result(self, bounds: Bounds, parts: State, call: Call, table: Timetable, system: System) -> Leap:
        loop, n = self.loop, len(self.state)
        rows = n + sum(self._sizes)
        observed = rows + sum(map(len, loop.limited_rows(parts, call)))
        x = replace(parts["x"], bounds=bounds.part(slice(loop.plant.states)))
        limits = loop.limits(parts | {"x": x}, call, lambda _: bounds.part(slice(rows, observed)))
        own = bounds.part(np.r_[: self.moving, n:rows])
        strays = bounds.lower.shape[1] - sum(self._sizes[:-1]) - self._inner
        return Leap(own, bounds.part(slice(observed, strays)), limits, table, system)

    def _at_rest(self, fixed: Array, stray: Array, watched: Bounds) -> _Region:
        others = self.state.generators.copy()
        others[..., : self.symbols.pinned] = 0
        box = (1 + self._spare) * self.symbols.radius(others) + _least(fixed)
        return _Region(fixed, np.zeros((*fixed.shape, TIMES)), box, stray, watched)

    def _unassuming(self, fixed: Array) -> _Region:
        far = np.full((len(fixed), sum(self._sizes)), np.inf)
        strays = np.full((len(fixed), sum(self._sizes[:-1]) + self._inner), np.inf)
        return self._at_rest(fixed, strays, Bounds(-far, far))

    def _first_guess(self, fixed: Array, count: int) -> _Region:
        """The loop goes on as it went."""
        if self._last is None:
            return self._unassuming(fixed)
        last, before = self._last
        watched = last.watched.widened(0.6 * self._spare * (last.watched.upper - last.watched.lower))
        region = self._at_rest(fixed.copy(), (1 + 1.2 * self._spare) * last.stray, watched)
        region.timed[..., 0] = last.timed[..., 0] * min((count - 1) / before, 1)
        region.fixed[...] += region.timed[..., 0]
        return region

    def _next_guess(self, enclosure: Enclosure, last: _Region, bounds: Bounds, times: Array, attempt: int) -> _Region:
        n, spare = last.box.shape[1], self._spare + _GROWTH * attempt**2
        states = enclosure.fixed[:, :, :n]
        weights = fitted(states, times)
        middle, timed = weights[..., 0], np.ascontiguousarray(weights[..., 1:])
        deviation = states - middle - at_times(timed, times)
        box = (total(deviation) + enclosure.radius[..., :n]).max(0)
        box = (1 + spare) * box + _SWAY * total(total(timed)) + _least(last.fixed)
        watched = bounds.part(slice(n, n + sum(self._sizes)))
        own = np.r_[n : n + sum(self._sizes[:-1]), enclosure.radius.shape[2] + np.arange(-self._inner, 0)]
        signals = enclosure.fixed[:, :, own]
        weights = fitted(signals, times)
        stray = (total(signals - weights[..., 0] - at_times(weights[..., 1:], times)) + enclosure.radius[..., own]).max(
            0
        )
        stray = (1 + spare) * stray + _SWAY * total(total(weights[..., 1:])) + _least(weights[..., 0])
        watched = watched.widened(0.5 * spare * (watched.upper - watched.lower) + 1e-9 * watched.size)
        return _Region(last.fixed + middle, timed, box, stray, watched)


def _least(fixed: Array) -> Array:
    return 1e-7 * total(fixed) + TINY**0.25


def _chosen(members: Array, yes: _Region, no: _Region) -> _Region:
    def picked(a: Array, b: Array) -> Array:
        return np.where(members.reshape(-1, *[1] * (a.ndim - 1)), a, b)

    fixed, timed, box, stray = map(picked, yes[:4], no[:4])
    return _Region(fixed, timed, box, stray, Bounds(*map(picked, yes.watched, no.watched)))


def _system(found: Form, region: _Region) -> System:
    """On x, which is the state less `region.fixed @ (1, p)`."""
    n, pinned = region.box.shape[1], region.fixed.shape[2] - 1
    first = pinned + (1 + pinned) * TIMES
    generators = widened(found.generators, max(found.width, first + n))
    along, timed, probes, noise = np.split(generators, [pinned, first, first + n], 2)
    slopes = probes / region.box[:, None]
    timed = (timed - slopes @ region.timed.reshape(len(slopes), n, -1)).reshape(*timed.shape[:2], -1, TIMES)
    fixed = np.concatenate([found.centre[..., None], along], 2)
    fixed[:, :n] -= region.fixed
    size = region.box + total(total(region.timed))
    error = found.error + SLACK * found.size
    return System(slopes, fixed, timed, noise[..., noise.any((0, 1))], error, size)
