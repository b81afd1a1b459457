"""The sections of the report, for each kind of certificate. Each is a function in a file of its own."""

from polyjax._certificate.schema import Record
from polyjax._report.bode import bode_section
from polyjax._report.html import Section
from polyjax._report.plots import set_section
from polyjax._report.problem import problem_section
from polyjax._report.reach import reach_section
from polyjax._report.region import region_section
from polyjax._report.responses import response_sections

_ON_A_SET = (response_sections, bode_section, set_section, problem_section)

SECTIONS: dict[str, tuple[Section, ...]] = {
    "error": _ON_A_SET,
    "closed-loop": _ON_A_SET,
    "funnel": _ON_A_SET,
    "shield": _ON_A_SET,
    "scheduled": (response_sections, bode_section, problem_section),
    "region": (region_section, response_sections, bode_section, problem_section),
    "reach": (reach_section, problem_section),
}


def sections_of(record: Record) -> tuple[Section, ...]:
    """A result without a law has nothing to simulate."""
    kind = "scheduled" if record.kind == "shield" and record.program else record.kind  # a filter around such a law
    return SECTIONS[kind] if record.program or record.set.F else (problem_section,)
