"""The outcome of a run or a certification, and the functions that open a saved one."""

import gzip
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from polyjax._certificate.view import Certificate, network_of, problem_of
from polyjax._deadline import NEVER, Deadline
from polyjax._deliver import folder as folders
from polyjax._deliver.c_code import c_files
from polyjax._deliver.numpy_law import NumpyLaw
from polyjax._errors import InputError
from polyjax._model.network import Limiter, Network
from polyjax._networks.weights import npz_bytes
from polyjax._problem.files import read_npz
from polyjax._verify.folder import Verdict, check_folder, seal

if TYPE_CHECKING:
    from polyjax._deliver.jax_law import Law

_REPORT_SECONDS = 3.0  # about what drawing it takes


class Result:
    """A network with its certificate. `status` says what to do next.

    - "certified": the claim is proved. Save it and ship it.
    - "failed": the condition is false for this network. `certificate.reason` says where.
    - "unknown": a limit was reached first. `certificate.reason` says which.
    """

    def __init__(
        self, content: dict[str, Any], hints: Sequence[Any] = (), history: Sequence[dict[str, Any]] = ()
    ) -> None:
        self._content, self._hints = content, hints
        self._network, self._problem = network_of(content), problem_of(content)
        self._limiter = Limiter.of(self._problem)
        self._exports: dict[str, bytes] | None = None
        self._unrounded: Network | None = None  # the user's weights, if rounding changed them
        self.history = list(history)

    @property
    def status(self) -> str:
        return self._content["status"]

    @property
    def certificate(self) -> Certificate:
        self._exported()
        return Certificate(self._content)

    @property
    def law(self) -> "Law":
        from polyjax._deliver.jax_law import Law

        return Law(self._network, self._limiter, self.certificate)

    def summary(self) -> str:
        """The verdict in plain words."""
        from polyjax._study.summary import summary

        return "\n".join(summary(self.certificate.to_dict()))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the result folder, and return it.

        If `folder` holds a certified result and this one is not, it goes to `folder/uncertified`.
        """
        return self._save(Path(folder), NEVER)

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, rate={self._content['rate']}, radius={self._content['radius']})"

    def _save(self, folder: Path, deadline: Deadline) -> Path:
        files = dict(self._exported())
        if self._unrounded is not None:
            files[folders.free_name(folder, "network.npz")] = npz_bytes(self._unrounded.as_arrays())
        files[folders.CERTIFICATE] = _pretty(self._content).encode() + b"\n"
        if self.history:
            files["history.json"] = json.dumps(self.history).encode()
        if self._problem._export.report and deadline.remaining > _REPORT_SECONDS:
            from polyjax._study.report import report

            files["report.html"] = report(self._content, self.history).encode()
        return folders.write_result(folder, files, self.status == "certified")

    def _exported(self) -> dict[str, bytes]:
        """The files that the certificate vouches for. Making them enters their hashes in it."""
        if self._exports is None:
            files = {"network.npz": npz_bytes(self._network.as_arrays())}
            if self._hints:
                files["hints.json.gz"] = gzip.compress(json.dumps(self._hints).encode(), 5, mtime=0)
            if deployed := self._content["deployed"]:
                from polyjax._deliver.onnx_writer import onnx_bytes

                files |= c_files(self._content, self._network, self._limiter, self._problem._export.prefix)
                try:
                    files["network.onnx"] = onnx_bytes(
                        self._network, self._limiter, deployed["dtype"], seal(self._content)
                    )
                except InputError as error:
                    self._content["not_exported"]["network.onnx"] = str(error)
            self._content["files"] = {name: folders.digest(data) for name, data in files.items()}
            self._exports = files
        return self._exports


def _pretty(content: dict[str, Any]) -> str:
    """JSON with one line for each top-level key."""
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}"


def open_folder(folder: str | os.PathLike[str]) -> NumpyLaw:
    """The law of a result folder whose weights are those in its certificate."""
    with folders.reading(Path(folder)) as content:
        saved = read_npz(Path(folder) / "network.npz")
    try:
        network, limiter = network_of(content), Limiter.of(problem_of(content))
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder}: its certificate is damaged ({error!r})") from None
    if {name: array.tolist() for name, array in saved.items()} != content["weights"]:
        raise InputError(f"{folder}: network.npz does not hold the weights that its certificate is about")
    return NumpyLaw(network, limiter, Certificate(content))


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
    law = open_folder(folder)
    if backend == "numpy":
        return law
    from polyjax._deliver.jax_law import Law

    return Law(law._network, law._limiter, law.certificate)


def verify(folder: str | os.PathLike[str]) -> Verdict:
    """Prove a result folder's claims again in exact arithmetic, and check its files."""
    with folders.reading(Path(folder)):  # anything but a result of a known format is bad input
        return check_folder(folder)
