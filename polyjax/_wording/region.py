"""How far a result's invariant set reaches, in floating point."""

from collections.abc import Iterator

import numpy as np

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record
from polyjax._geometry.polytope import extent
from polyjax._model.model import Model
from polyjax._model.signals import SetPoint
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
from polyjax._wording.numbers import span, span_inside

# The set is tiny if it spans less than this share of the limits:
_SHORT = 0.05  # in all,
_THIN = 0.005  # or along an axis


class Region:
    def __init__(self, record: Record, model: Model) -> None:
        self.record = record
        self.model = model
        self.covered = Covered(record, model)
        self.certified = record.status == "certified"

    def starts(self) -> Iterator[Line]:
        record, model, covered = self.record, self.model, self.covered
        if record.witness:  # a simulated run has failed, so no set was sought
            return
        facets = counted(len(covered.F), "facet")
        if not self.certified:
            text = f"The set that was tried has {facets}."
        elif model.has_governor or model.observed or (record.shield and not record.shield.ceiling):
            text = f"The invariant set has {facets}."
        else:
            text = f"The invariant set, which is the proved region of attraction, has {facets}."
        seen = model.observed
        if seen and (seen.entries["assumed"] or seen.sensing.delay or "transfer_functions" in record.problem["system"]):
            # Most of that set is reached only later, so its extent would overstate the starts.
            yield Line("Starts", f"{text} It is for the nominal system below, which starts from the first readings.")
            return
        ranges = {"others at rest": covered.axes, "extent": covered.extent}
        whose = "Its"
        if model.has_governor and record.deployed:
            any_set_point = model.set_point.size == 1 and FORMATS[record.format].tries_the_middle
            which = "some set point" if any_set_point else "its present outputs as the set point"
            text += f" {record.problem['export']['prefix']}_start accepts a state that is in it with {which}."
            ranges = {"extent": self._accepted(model.set_point, any_set_point)}
            whose = "Their"
        elif model.has_governor or len(covered.centre) == 1:
            del ranges["others at rest"]
        if model.plant.states > 1:
            what = "a nominal state" if seen else "a state"
            text += f" {whose} extent is the farthest that {what} gets, for some values of the others."
        if has_joint_limits(record.problem, "state"):
            text += " The limits that join several states are not shown."
        limits = own_sides(record.problem, "state")
        table = [("", *ranges, "limits")]
        for k in range(model.states):
            spans = (span_inside(sides[:, k] + model.state_origin[k]) for sides in ranges.values())
            table.append((model.state_labels.title(k), *spans, span(limits[:, k])))
        yield Line("Starts", text, table=table)

    def _accepted(self, set_point: SetPoint, any_set_point: bool) -> Matrix:
        """The bounding box of those states, as the code reads them. It keeps a margin for noise and rounding."""
        covered, deployed = self.covered, self.record.deployed
        assert deployed
        loop = read_loop(self.model.exact, (self.record.shield or self.record).weights)
        tops = 1 - guard(loop, exact(covered.F), exact(deployed.reach), deployed.dtype).astype(float)
        rows = np.vstack([covered.F / (tops - covered.F @ covered.centre)[:, None], covered.rows[len(tops) :]])
        onto = np.eye(rows.shape[1]) if any_set_point else np.vstack([np.eye(len(set_point.X)), set_point.C])
        return np.array(extent(rows @ onto)) + covered.centre[: onto.shape[1]]

    def remarks(self) -> Iterator[Line]:
        record, model = self.record, self.model
        yield from self._smallness()
        if self.certified and record.shield:
            yield from self._closed_sides()
        if record.stepped_in is not None:
            share = up(record.stepped_in, 2, times=100)
            text = f"In simulation it steps in at {share} % of the network's steps on the way."
            yield Line("Safety filter", text, "stepped_in")
        if record.deployed and model.start and model.plant.noise.any() and not model.has_governor:
            yield Line("Code", "Its own test of a start answers no within twice the noise of the set's edge.")

    def _smallness(self) -> Iterator[Line]:
        model = self.model
        limits = state_limits(model.observed.true if model.observed else model).around(model.state_origin)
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
            whose = " the nominal system" if self.model.observed else ""
            text = f"At the farthest, it keeps{whose} to {listed(parts)}, and it acts before that is reached."
            yield Line("Safety filter", text)
