"""The outcome of a run or a certification, and the functions that open a saved one."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Literal, overload

from polyjax._certificate.codec import as_table, model_or_none, plain, spec_of
from polyjax._certificate.view import Certificate
from polyjax._deadline import NEVER
from polyjax._deliver import folder as folders
from polyjax._deliver.bundle import Bundle, has_other_comments, open_record
from polyjax._deliver.numpy_law import NumpyLaw
from polyjax._errors import InputError
from polyjax._progress import advance, stage
from polyjax._verify import Verdict, check_folder

if TYPE_CHECKING:
    from polyjax._deliver.jax_law import Law

_OTHER_COMMENTS = "After its guarantee, the header has comments that are not as polyjax writes them; they do not count."


class Result:
    """A law with its certificate. `status` says what to do next.

    - "certified": the claim is proved. Save it and ship it.
    - "failed": the condition is false for this law. `certificate.reason` says where.
    - "unknown": a limit was reached first. `certificate.reason` says which.
    """

    def __init__(self, bundle: Bundle) -> None:
        self._bundle, self.history = bundle, plain(bundle.history)

    @property
    def status(self) -> str:
        return self._bundle.record.status

    @property
    def certificate(self) -> Certificate:
        return Certificate(as_table(self._bundle.sealed))

    @property
    def law(self) -> "Law":
        from polyjax._deliver.jax_law import Law

        return Law(self._bundle.sealed)

    def summary(self) -> str:
        """The verdict in plain words."""
        from polyjax._wording.summary import summary

        return "\n".join(summary(self._bundle.sealed, self._bundle.model))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the result folder, and return it.

        If `folder` holds a certified result and this one is not, it goes to `folder/uncertified`.
        """
        from polyjax._api.finish import save

        return save(self._bundle, Path(folder), NEVER)

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, rate={self._bundle.record.rate}, radius={self._bundle.record.radius})"


@overload
def load(folder: str | os.PathLike[str], *, backend: Literal["jax"] = "jax") -> "Law": ...
@overload
def load(folder: str | os.PathLike[str], *, backend: Literal["numpy"]) -> NumpyLaw: ...
def load(folder: str | os.PathLike[str], *, backend: str = "jax") -> "Law | NumpyLaw":
    """The law of a result folder. Check `law.certificate.status`: an uncertified law loads too.

    With `backend="numpy"`, neither JAX nor a solver is imported.
    """
    if backend not in ("jax", "numpy"):
        raise InputError(f"backend: expected 'jax' or 'numpy', got {backend!r}")
    record = open_record(Path(folder))
    model_or_none(record) or spec_of(record)  # each refuses a damaged one
    if backend == "numpy":
        return NumpyLaw(record)
    from polyjax._deliver.jax_law import Law

    return Law(record)


def verify(folder: str | os.PathLike[str]) -> Verdict:
    """Prove a result folder's claims again, with no solver and no tolerance, and check its files."""
    # Anything but a result of a known format is bad input.
    with folders.reading(Path(folder)) as content, stage("checking the proof"):
        verdict = check_folder(folder, advance)
        if verdict and has_other_comments(Path(folder), content):
            return Verdict(True, f"{verdict.message} {_OTHER_COMMENTS}")
        return verdict
