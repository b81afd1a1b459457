"""Certificates for a linear law behind a governor of set points. The law never saturates, so linear programs suffice.

The set is on (z, v). The core is on the error e = z − X v, which its rows give as they stand.
"""

from fractions import Fraction

import numpy as np
from msgspec import structs

from polyjax._certificate.schema import Claim, Core, Deployed, Funnel, Record, SetEntry, StartEntry, TrackingEntry
from polyjax._certify.claims.closed_loop import outward
from polyjax._certify.claims.deployed import Unshippable, above, deployed_claim, in_narrowest_type, with_rounding
from polyjax._certify.claims.issue import Claims, Issued, NoClaim, blank, issue
from polyjax._certify.claims.limits import missing_starts
from polyjax._deadline import Deadline
from polyjax._geometry.lp import maximize
from polyjax._geometry.polytope import half_widths, support
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._parallel import Workers
from polyjax._problem.options import Options
from polyjax._progress import stage
from polyjax._tolerances import CORE_FLOOR, SET_SLACK
from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.polytopic.law import gap_rate, read_loop, successors
from polyjax._trusted.polytopic.rounding import guard, rounding, set_point_error, start_margin
from polyjax._types import Matrix, Vector

_SMALL_OFFSET = 0.02  # a radius of the core for which float32 is not given up
_FINE_OFFSET = 1e-3  # of the range of set points: a smaller offset is not worth a slower rate


def certify_governed(
    model: Model,
    options: Options,
    network: Network,
    entry: SetEntry,
    core: Matrix,
    start: tuple[Matrix, float] | None,
    workers: Workers,
    deadline: Deadline,
) -> Issued:
    """`start` is the map from (x, 1) to a first v, and the share of [start] that it holds."""
    record = blank(model, options, entry, network)
    with stage("certifying"):
        draft = _Draft(model, options, network, record, core)
        return issue(record, lambda: draft.claims(start, deadline), draft.reach, workers, deadline)


class _Draft:
    def __init__(self, model: Model, options: Options, network: Network, record: Record, core: Matrix) -> None:
        self.model, self.options, self.network, self.record, self.core = model, options, network, record, core
        self.set_point = model.set_point
        self.F = np.array(record.set.F)
        self.loop = read_loop(model.exact, network.as_arrays())
        ranges = model.exact.set_points.astype(float)
        self.G, self.g = np.vstack([self.F, ranges[:, :-1]]), np.r_[np.ones(len(self.F)), -ranges[:, -1]]
        middle = self.set_point.at_rest(self.set_point.middle)
        self.reach = np.abs(middle) + half_widths(self.G / (self.g - self.G @ middle)[:, None])
        self.reach = self._highest(np.vstack([np.eye(len(middle)), -np.eye(len(middle))])).reshape(2, -1).max(0)
        self.reach *= 1 + SET_SLACK

    def claims(self, start: tuple[Matrix, float] | None, deadline: Deadline) -> Claims:
        loop, set_point = self.loop, self.set_point
        if start:
            self.record.start = StartEntry(share := min(start[1], self._share(start[0])))
            if share < 1:
                raise missing_starts(self.model, self.record, "", deadline)
        rows, push = self._closed(self.F)
        main = Claim(outward(float((self._highest(rows) + push).max())), 1.0)
        if not main.rate < 1:
            raise NoClaim(
                "unknown", f"the set was not shown to be invariant: a step may reach {main.rate:.9g} times it"
            )
        core, use, on_error = self._core_claim(), self._use(), self.core[:, : len(set_point.X)]
        widths = support(on_error, set_point.C, 2 * half_widths(on_error))
        small = float((_FINE_OFFSET * (set_point.upper - set_point.lower) / widths).min())

        def attempt(dtype: str) -> Deployed:
            deployed = deployed_claim(loop, self.F, self.reach, dtype, [main], use)
            error = rounding(loop, exact(self.reach), dtype).error
            # The state is in the set, whatever its level in the core.
            error = np.column_stack([0 * error[:, 0], error.sum(1)])
            on_core = with_rounding(loop, self.core, self.reach, error, dtype, [core], small)
            self._require_room(on_core.radius, dtype)
            return structs.replace(deployed, core=on_core)

        deployed = in_narrowest_type(self.options.export.dtype, self.network, max(core.radius, _SMALL_OFFSET), attempt)
        final, dtype = core.radius, "float64"
        if isinstance(deployed, Unshippable):
            try:
                self._require_room(final, dtype)
            except Rejected as error:
                raise NoClaim("unknown", str(error)) from None
        elif deployed.core:
            final, dtype = deployed.core.radius, deployed.dtype
        miss = loop.plant.miss.astype(float)
        offset = self._highest(np.vstack([miss, -miss]), final).reshape(2, -1).max(0)
        offset = (
            1.001 * offset + CORE_FLOOR * np.abs(miss) @ self.reach + [above(e) for e in set_point_error(loop, dtype)]
        )
        first = (
            start[0]
            if start
            else np.column_stack(
                [np.zeros((len(miss), self.model.states)), np.clip(0, set_point.lower, set_point.upper)]
            )
        )
        funnel = Funnel(0, Core(core.rate, core.radius, self.core.tolist()), [])
        return Claims(main, deployed, funnel=funnel, tracking=TrackingEntry(first.tolist(), offset.tolist()))

    def _highest(self, rows: Matrix, level: float | None = None) -> Vector:
        """Over the set, or over its part in this multiple of the core."""
        G, g, box = self.G, self.g, np.full(len(self.reach), 1.5)
        if level is not None:
            G, g = np.vstack([G, self.core]), np.r_[g, np.full(len(self.core), level)]
        return maximize(rows * self.reach, G * self.reach, g, -box, box).bound

    def _closed(self, F: Matrix) -> tuple[Matrix, Vector]:
        """Rows on (z, v), and what else a step adds to each, whose largest is that of F after the step."""
        table, size = successors(self.loop, exact(F))[0].astype(float), len(self.reach)
        gap = float(gap_rate(self.loop, exact(F), exact(self.reach), Fraction(1)))
        return table[:, :size] + table[:, size:-1] @ self.network.weights[0], table[:, -1] + gap

    def _share(self, first: Matrix) -> float:
        """Of the starts, with the room that the code's own test needs."""
        assert self.model.start
        F, reach, n, count = exact(self.F), exact(self.reach), self.model.states, len(first)
        spare = start_margin(self.loop.plant, F, exact(first), reach, guard(self.loop, F, reach, "float32"))
        rows = self.F[:, :-count] + np.pad(
            self.F[:, -count:] @ first[:, :n], ((0, 0), (0, len(self.reach) - count - n))
        )
        room, needed = (
            1 - SET_SLACK - spare.astype(float) - self.F[:, -count:] @ first[:, n],
            self.model.start.support(rows),
        )
        if (needed <= room).all():
            return np.inf
        return float(np.clip(room / np.maximum(needed, np.finfo(float).eps), 0, 1 - SET_SLACK)[needed > room].min())

    def _core_claim(self) -> Claim:
        """Each row is at most its own rate times the level, plus a push, of which the models' disagreement is part."""
        (rows, push), X, asked = self._closed(self.core), self.set_point.X, self.options.certificate
        on_error, on_z = self.core[:, : len(X)], rows[:, : len(X)]
        rates = support(on_error, on_z, 2 * half_widths(on_error))
        push = push + self.set_point.support(on_z @ X + rows[:, len(X) :]) + CORE_FLOOR
        spare = 1 - (rates + np.maximum(push, 0)).max()
        rate = min(1 - spare * (0.9 if push.max() < 1e-3 * spare else 0.1), asked.rate or 1.0)
        if not (rates + np.maximum(push, 0)).max() < rate < 1:
            raise NoClaim("unknown", "the error was not shown to converge at an acceptable rate")
        radius = min(1.001 * float((np.maximum(push, CORE_FLOOR) / (rate - rates)).max()), 1.0)
        if asked.radius is not None and radius > asked.radius:
            raise NoClaim("unknown", f"the least radius found for the core is {radius:.6g}")
        return Claim(float(rate), radius)

    def _use(self) -> float:
        """The largest share that is taken of an output's limit."""
        joint, size = self.loop.plant.joint.astype(float), len(self.reach)
        if not len(joint):
            return 0.0
        jitter = np.abs(joint[:, size:-1]) @ (self.loop.slope @ self.loop.plant.noise).astype(float)
        return float(
            (
                (self._highest(joint[:, :size] + joint[:, size:-1] @ self.network.weights[0]) + jitter) / -joint[:, -1]
            ).max()
        )

    def _require_room(self, final: float, dtype: str) -> None:
        margin = 3 * guard(self.loop, exact(self.F), exact(self.reach), dtype).astype(float)
        if (level := (self._highest(self.F, final) + margin).max()) > 1 - SET_SLACK:
            raise Rejected(
                f"noise, disturbances or rounding in {dtype} can keep the governor from reaching the ends of the "
                f"range of set points: there they take the state to {level:.6g} times the invariant set"
            )
