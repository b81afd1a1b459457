"""How far a result's invariant set reaches, in floating point."""

from collections.abc import Iterator

import numpy as np

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record
from polyjax._geometry.polytope import extent
from polyjax._model.model import Model
from polyjax._simulate.covered import Covered, state_limits
from polyjax._trusted.formats import FORMATS
from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.law import read_loop
from polyjax._trusted.polytopic.rounding import guard
from polyjax._types import Matrix
from polyjax._verify.figures import counted, listed, up
from polyjax._verify.promise import Line
from polyjax._verify.promise.limits import has_joint_limits, own_sides
from polyjax._verify.promise.shield import enforced_sides
from polyjax._wording.law import law_line
from polyjax._wording.numbers import span, span_inside
from polyjax._wording.observed import Steered, steered_in

# The set is tiny if it spans less than this share of the limits:
_SHORT = 0.05  # in all,
_THIN = 0.005  # or along an axis


def set_lines(record: Record, model: Model) -> tuple[list[Line], list[Line]]:
    """Those that go before the promise's, and those that go after them."""
    steered = steered_in(model)
    region = (GovernedRegion if model.has_governor else Region)(record, model, steered)
    return [*region.starts()], [*region.remarks(), law_line(record, model, steered.name), *steered.lines]


class Region:
    """A regulator's."""

    def __init__(self, record: Record, model: Model, steered: Steered) -> None:
        self.record = record
        self.model = model
        self.steered = steered
        self.covered = Covered(record, model)
        self.certified = record.status == "certified"

    def starts(self) -> Iterator[Line]:
        record, model = self.record, self.model
        if record.witness:  # a simulated run has failed, so no set was sought
            return
        name = self._name() if self.certified else "The set that was tried"
        text = f"{name} has {counted(len(record.set.F), 'facet')}."
        if self.steered.instead:
            yield Line("Starts", f"{text} {self.steered.instead}")
            return
        accepts, ranges = self._ranges()
        text += accepts
        if model.plant.states > 1:
            whose = "Their" if accepts else "Its"
            text += f" {whose} extent is the farthest that {self.steered.state} gets, for some values of the others."
        if has_joint_limits(record.problem, "state"):
            text += " The limits that join several states are not shown."
        limits = own_sides(record.problem, "state")
        table = [("", *ranges, "limits")]
        for k in range(model.states):
            spans = (span_inside(sides[:, k] + model.state_origin[k]) for sides in ranges.values())
            table.append((model.state_labels.title(k), *spans, span(limits[:, k])))
        yield Line("Starts", text, table=table)

    def _name(self) -> str:
        if self.steered.name or (self.record.shield and not self.record.shield.ceiling):
            return "The invariant set"
        return "The invariant set, which is the proved region of attraction,"

    def _ranges(self) -> tuple[str, dict[str, Matrix]]:
        """A sentence on which states the code accepts, if that is not the set, and the columns of the table."""
        axes = {"others at rest": self.covered.axes} if len(self.covered.centre) > 1 else {}
        return "", axes | {"extent": self.covered.extent}

    def _own_test(self) -> Iterator[Line]:
        if self.record.deployed and self.model.start and self.model.plant.noise.any():
            yield Line("Code", "Its own test of a start answers no within twice the noise of the set's edge.")

    def remarks(self) -> Iterator[Line]:
        record = self.record
        yield from self._smallness()
        if self.certified and record.shield:
            yield from self._closed_sides()
        if record.stepped_in is not None:
            share = up(record.stepped_in, 2, times=100)
            text = f"In simulation it steps in at {share} % of the network's steps on the way."
            yield Line("Safety filter", text, "stepped_in")
        yield from self._own_test()

    def _smallness(self) -> Iterator[Line]:
        model = self.model
        limits = state_limits(model.true).around(model.state_origin)
        widths = np.diff(limits.axis_crossings(), axis=0)[0]
        for sides, least, how in ((self.covered.extent, _SHORT, ""), (self.covered.axes, _THIN, "along the axes, ")):
            shares = np.where(np.isfinite(widths), np.diff(sides, axis=0)[0, : model.states] / widths, np.inf)
            if (tiny := np.flatnonzero(shares < least).tolist()) and not model.start:
                parts = [f"{100 * shares[k]:.2g} % of the range of {model.state_labels.name(k)}" for k in tiny]
                yield Line(
                    "Warning",
                    f"The set is tiny beside the limits: {how}it spans {listed(parts)}. "
                    "Name the starts that matter in [start].",
                )
                return

    def _closed_sides(self) -> Iterator[Line]:
        """Where the filter's own bounds lie, which the promise only names."""
        labels = self.model.state_labels
        parts = []
        for k, sign in enforced_sides(as_table(self.record)):
            ends = span_inside(self.covered.extent[:, k] + self.model.state_origin[k]).split(" to ")
            parts.append(f"{labels.name(k)} {'<=' if sign > 0 else '>='} {labels.amount(k, ends[sign > 0])}")
        if parts:
            whose = f" {self.steered.name}".rstrip()
            text = f"At the farthest, it keeps{whose} to {listed(parts)}, and it acts before that is reached."
            yield Line("Safety filter", text)


class GovernedRegion(Region):
    """The set is of states and set points, so the starts are those that the code finds a set point for."""

    def _name(self) -> str:
        return "The invariant set"

    def _ranges(self) -> tuple[str, dict[str, Matrix]]:
        """The bounding box of the starts as the code reads them. It keeps a margin for noise and rounding."""
        record, covered, set_point = self.record, self.covered, self.model.set_point
        if not (deployed := record.deployed):
            return "", {"extent": covered.extent}
        any_set_point = set_point.size == 1 and FORMATS[record.format].tries_the_middle
        loop = read_loop(self.model.exact, (record.shield or record).weights)
        tops = 1 - guard(loop, exact(covered.F), exact(deployed.reach), deployed.dtype).astype(float)
        rows = np.vstack([covered.F / (tops - covered.F @ covered.centre)[:, None], covered.rows[len(tops) :]])
        onto = np.eye(rows.shape[1]) if any_set_point else np.vstack([np.eye(len(set_point.X)), set_point.C])
        which = "some set point" if any_set_point else "its present outputs as the set point"
        accepts = f" {record.problem['export']['prefix']}_start accepts a state that is in it with {which}."
        return accepts, {"extent": np.array(extent(rows @ onto)) + covered.centre[: onto.shape[1]]}

    def _own_test(self) -> Iterator[Line]:
        yield from ()
