"""From a problem and a network to a certificate of kind reach, in the narrowest type that has a proof."""

from polyjax._certificate.schema import Record
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._model.network import Network
from polyjax._problem.spec import Spec
from polyjax._reach.falsify import Violated
from polyjax._reach.law import listing_of
from polyjax._reach.search import CellSearch
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.reach import Question

_SEARCH_SHARE = 0.8  # of the time; the check costs what the search's last round did


def decide(spec: Spec, network: Network, deadline: Deadline) -> Record:
    """Unless a type is asked for, that is float32 if it holds the weights and its rounding leaves room."""
    dtype = spec.options.export.dtype
    if dtype != "auto":
        return _decided(spec, network, dtype, deadline)
    if network.fits("float32"):
        record = _decided(spec, network, "float32", deadline)
        if record.status != "unknown" or deadline.missed:
            return record
    return _decided(spec, network, "float64", deadline)


def _decided(spec: Spec, network: Network, dtype: str, deadline: Deadline) -> Record:
    program = listing_of(network, spec, dtype)
    try:
        question = Question(spec.model_tables(), program)
        proof = CellSearch(spec, question, deadline.share(_SEARCH_SHARE)).proof()
    except Violated as violation:
        return blank_listing(spec, program=program, status="failed", reason=str(violation), witness=violation.witness)
    except (UndecidedError, Rejected) as error:
        return blank_listing(spec, program=program, reason=str(error))
    return issue_listing(blank_listing(spec, program=program, proof=proof), deadline)
