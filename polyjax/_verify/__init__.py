"""The exact checker. A result is certified only if this package accepts it; docs/proof.md gives its argument.

It imports nothing else from polyjax, no solver and no JAX, and has no tolerance. Every float is taken as
the rational that it is. NumPy only holds Python's integers and fractions, and reads `.npz` files.

These decide, and nothing else does:

    check_folder(folder) -> Verdict         all of a saved result: its claims, its C and its ONNX
    check_certificate(certificate, ...)     the claims alone; it raises Rejected unless they hold
    check_link(...)                         one step of a funnel, which check_certificate checks again
    seal(certificate) -> str                the digest that ties a file of code to its claim
    FORMAT, FORMATS, EXPORTS                the format that is written, those that are read, and a result's files

The rest of polyjax also borrows exact numbers from the modules below, such as a bound on rounding or a constant of
the code. That cannot make a false certificate, since a check derives everything again from the certificate.

Read in this order. tests/verify/ has the same layout.

    numbers     exact linear algebra
    reading     JSON and arrays, read so that they mean one thing
    plant/      the plant that the user wrote
    claims/     what is proved of the loop
    observer/   what is proved of the true plant, when the law sees only readings
    code/       that the C and the ONNX compute that law
    statement   what is assumed, and which entries are not checked
    promise     what is proved, in words; `figures` quotes its numbers
    folder      all of it, for a result on disk
"""

from .claims.links import check_link
from .folder import EXPORTS, Verdict, check_files, check_folder, seal
from .formats import FORMAT, FORMATS
from .numbers import Rejected
from .rules import check_certificate
from .rules.observer import check_observer
from .rules.settling import check_settling

__all__ = [
    "EXPORTS",
    "FORMAT",
    "FORMATS",
    "Rejected",
    "Verdict",
    "check_certificate",
    "check_files",
    "check_folder",
    "check_link",
    "check_observer",
    "check_settling",
    "seal",
]
