"""The checker. A result is certified only if this package accepts it; docs/proof.md gives its argument.

It imports only `_trusted`, the mathematics that it shares with the design. It calls no solver: its witnesses are in the
certificate and its hints. This is its whole interface:

    check_folder(folder) -> Verdict         all of a saved result: its claims, its C and its ONNX
    check_certificate(certificate, ...)     the claims alone; it raises Rejected unless they hold
    check_files(certificate, contents)      the code alone, likewise
    check_embedding, check_observer,        single rules, for entries that a run adds once the others have passed
    check_settling
    check_link(...)                         one step of a funnel, so that other processes can share them
    seal(certificate) -> str                the digest that ties a file of code to its claim
    stale_wrappers(folder, ...)             an FMU or a library that holds other C
    assumptions_2(problem)                  the notes of format 2, which an export drops
    FORMAT, FORMATS                         the format that is written, and those that are read
    EXPORTS, CODE, FMU                      the names of a result's files

Beside it, polyjax uses only the checker's words, so that it says the same: `promise`, `statement` and `figures`.

Read in this order. tests/verify/ has the same layout.

    rules/      what is proved of the loop: a list of rules for each kind of certificate
    code/       that the C and the ONNX compute that law
    statement   what is assumed, and which entries are not checked
    promise/    what is proved, in words; `figures` quotes its numbers
    folder      all of it, for a result on disk
"""

from polyjax._trusted.formats import FORMAT, FORMATS
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.polytopic.links import check_link

from .code.c_format_2 import assumptions_2
from .code.wrappers import CODE, FMU, stale_wrappers
from .folder import EXPORTS, Verdict, check_files, check_folder, seal
from .rules import check_certificate
from .rules.embedding import check_embedding
from .rules.observer import check_observer
from .rules.settling import check_settling

__all__ = [
    "CODE",
    "EXPORTS",
    "FMU",
    "FORMAT",
    "FORMATS",
    "Rejected",
    "Verdict",
    "assumptions_2",
    "check_certificate",
    "check_embedding",
    "check_files",
    "check_folder",
    "check_link",
    "check_observer",
    "check_settling",
    "seal",
    "stale_wrappers",
]
