"""What a certificate promises, in words. The summary, the report, the header and `verify` take them from here.

`words` has what every kind says of the user's problem. Each kind adds its verdict and its lines in a file of its own,
which `_KINDS` names.
"""

from polyjax._trusted.listing import rule_of
from polyjax._trusted.plant.tables import Table

from ..figures import has_loose_figures
from .format_3 import guarantee_3
from .invariant import InvariantSet
from .lines import Line, aligned, in_order
from .motion import Following
from .one_step import ScheduledInSet
from .reach import Reach
from .region import RegionOfAttraction
from .scheduled import Scheduled
from .scheduled_filter import ScheduledFilter
from .shield import SafetyFilter
from .words import Words

__all__ = ["Line", "Promise", "aligned", "guarantee", "header_remark", "in_order"]

_KINDS: dict[str, type[Words]] = {
    "error": InvariantSet,
    "closed-loop": InvariantSet,
    "funnel": InvariantSet,
    "shield": SafetyFilter,
    "reach": Reach,
    "scheduled": Scheduled,
    "region": RegionOfAttraction,
}
# Kinds scheduled and shield, where the proof names its rule.
_RULES: dict[str | None, type[Words]] = {
    "filter": ScheduledFilter,
    "invariant": ScheduledInSet,
    "motion": Following,
}


class Promise:
    """Every figure is a checked entry of the certificate. With `quoting`, the words are templates for the header."""

    def __init__(self, certificate: Table, quoting: bool = False) -> None:
        self._words = _RULES.get(rule_of(certificate), _KINDS[certificate["kind"]])(certificate, quoting)
        self._certified = certificate["status"] == "certified"

    def verdict(self) -> str:
        return self._words.verdict()

    def lines(self) -> list[Line]:
        """A result that is not certified has only those about its problem."""
        proved = self._words.proved() if self._certified else ()
        return in_order([*self._words.setting(), *proved, *self._words.assumed()])

    def proof(self) -> str:
        """How `verify` has proved it again."""
        return self._words.proof()

    def paragraphs(self) -> list[str]:
        """For the header of a result with code."""
        lines = (f"{line.label}: {line.text}" for line in self.lines())
        return [f"Guarantee. {self.verdict()}", *lines, *self._words.about_code()]


def guarantee(certificate: Table) -> list[str]:
    """The templates of the header's first comment. The second takes those with figures of their own, or Greek names."""
    paragraphs = Promise(certificate, quoting=True).paragraphs()
    return [text for text in paragraphs if text.isascii() and not has_loose_figures(text)]


def is_own_wording(certificate: Table) -> bool:
    """Whether its `guarantee` is word for word what polyjax writes today, or wrote for its format."""
    said = certificate["guarantee"]
    return said == guarantee(certificate) or (certificate["format"] == 3 and said == guarantee_3(certificate))


def header_remark(certificate: Table) -> str:
    """What `verify` says of the header's first comment, if it is not word for word what polyjax writes today."""
    version = certificate["format"]
    if version == 1:
        return "Only the figures of the header's guarantee are compared; the words above are the ones that count"
    if version > 2 and certificate["guarantee"] == guarantee(certificate):
        return ""
    if version == 2 or is_own_wording(certificate):  # 2 has one wording
        return "The header's guarantee is as an earlier release wrote it; the words above are the ones that count"
    return "The header's words differ from these, which are the ones that count"
