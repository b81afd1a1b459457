"""What differs between the formats of a result. All other code asks this table, and never for a format's number."""

from typing import NamedTuple

from .numbers import Rejected
from .plant.tables import Table


class Format(NamedTuple):
    """Each field says whether results of a format have something. The defaults are today's."""

    # Since format 2.
    is_parsed: bool = True  # the C is read, and need not be one fixed text; its state is tested for a NaN
    folds: bool = True  # a pair of neurons that passes a value through becomes one linear unit
    has_funnels: bool = True  # and operating points, noise and rate limits
    lists_unchecked: bool = True
    # Since format 3.
    has_templates: bool = True  # the header's guarantee quotes the certificate, and has no fixed wording
    pairs_rows: bool = True  # the set's test takes the larger of a row and its mirror image first
    tries_the_middle: bool = True  # of the set points that the set allows, at the start
    has_filters: bool = True  # safety filters, and observers
    # Since format 4.
    has_listings: bool = True
    probes_the_build: bool = True  # the C refuses the parts of -ffast-math, and tables too large for an AVR
    tests_first_readings: bool = True  # against what is assumed of the start
    # Since format 5.
    stores_splits: bool = True  # of the boxes on which vertex models enclose equations; and those can be refined
    # Since format 6.
    keeps_joint_limits: bool = True  # a polytopic law scales its input back into a circle or a polytope
    # Since format 7.
    has_powers: bool = True  # a proof in leaps may bound a fractional power as one function
    # Since format 8.
    has_grids: bool = True  # a PID law may be proved on a grid


_EIGHTH = Format()
_SEVENTH = _EIGHTH._replace(has_grids=False)
_SIXTH = _SEVENTH._replace(has_powers=False)
_FIFTH = _SIXTH._replace(keeps_joint_limits=False)
_FOURTH = _FIFTH._replace(stores_splits=False)
_THIRD = _FOURTH._replace(has_listings=False, probes_the_build=False, tests_first_readings=False)
_SECOND = _THIRD._replace(has_templates=False, pairs_rows=False, tries_the_middle=False, has_filters=False)
_FIRST = _SECOND._replace(is_parsed=False, folds=False, has_funnels=False, lists_unchecked=False)
FORMATS = {1: _FIRST, 2: _SECOND, 3: _THIRD, 4: _FOURTH, 5: _FIFTH, 6: _SIXTH, 7: _SEVENTH, 8: _EIGHTH}
FORMAT = max(FORMATS)  # the one that is written


def format_of(certificate: Table) -> Format:
    if certificate["format"] not in FORMATS:
        raise Rejected(f"format {certificate['format']} is not known to this checker")
    return FORMATS[certificate["format"]]
