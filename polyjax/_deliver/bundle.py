"""A certificate with the files that go with it."""

import gzip
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from msgspec import structs

from polyjax._certificate.codec import as_table, certificate_bytes, history_bytes, network_of, read_history, read_record
from polyjax._certificate.schema import Record, Round
from polyjax._deliver import folder as folders
from polyjax._deliver.c_header import c_header
from polyjax._deliver.interface import Interface, interface_of
from polyjax._errors import InputError
from polyjax._law.machines.c_file import c_source
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._networks.weights import npz_bytes
from polyjax._problem.files import read_bytes, read_npz
from polyjax._trusted.reading import parse_json
from polyjax._types import Table
from polyjax._verify import FORMAT, Rejected, check_files
from polyjax._verify.promise import guarantee
from polyjax._verify.statement import unchecked


@dataclass(frozen=True, eq=False)
class Bundle:
    """`unrounded` holds the user's weights, if rounding changed them. A listing has no `model`."""

    record: Record
    model: Model | None
    hints: Sequence[Any] = ()
    history: Sequence[Round] = ()
    unrounded: Network | None = None

    @property
    def sealed(self) -> Record:
        """The certificate with the hashes of the files that it vouches for."""
        return self._exports[0]

    @cached_property
    def interface(self) -> Interface:
        """Of a result with code."""
        return interface_of(as_table(self.record))

    def checked(self) -> "Bundle":
        """It stays certified only if the checker accepts its C, its header and its ONNX too."""
        if self.record.status != "certified":
            return self
        sealed, files = replace(self)._exports  # noqa: SLF001  # of a copy, since the record may still gain notes
        try:
            check_files(as_table(sealed), files)
        except Rejected as error:
            reason = f"the proof holds, but its export was not accepted, which is a fault of polyjax: {error}"
            return replace(self, record=self.record.withdrawn(reason), hints=())
        return self

    def files(self, folder: Path) -> dict[str, bytes]:
        """All that goes into this folder, apart from the report."""
        files = self._exports[1] | {folders.CERTIFICATE: certificate_bytes(self.sealed)}
        if self.unrounded is not None:
            files[folders.free_name(folder, "network.npz")] = npz_bytes(self.unrounded.as_arrays())
        return files | ({"history.json": history_bytes(self.history)} if self.history else {})

    @cached_property
    def _exports(self) -> tuple[Record, dict[str, bytes]]:
        record = self.record
        content = as_table(record)
        missing = dict(record.not_exported)
        files = {"network.npz": npz_bytes(network_of(record).as_arrays())} if record.weights else {}
        if self.hints:
            files["hints.json.gz"] = gzip.compress(json.dumps(self.hints).encode(), 5, mtime=0)
        if record.deployed:
            from polyjax._law.machines.onnx import onnx_bytes

            content = {**content, "guarantee": guarantee(content)}
            source, size = c_source(content)
            header = c_header(content, self.interface, size)
            files |= {"controller.c": source.encode(), "controller.h": header.encode()}
            try:
                files["network.onnx"] = onnx_bytes(content)
            except InputError as error:
                missing["network.onnx"] = str(error)
        hashes = {name: folders.digest(data) for name, data in files.items()}
        marked = unchecked(content) if record.status == "certified" else None
        said = content.get("guarantee")
        return structs.replace(record, files=hashes, not_exported=missing, unchecked=marked, guarantee=said), files


def open_record(folder: Path) -> Record:
    """The certificate of a result folder whose weights are those in it."""
    with folders.reading(folder) as content:
        saved = read_npz(folder / "network.npz") if content.get("weights") != {} else {}
    try:
        record = read_record(content)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    if {name: array.tolist() for name, array in saved.items()} != record.weights:
        raise InputError(f"{folder}: network.npz does not hold the weights that its certificate is about")
    return record


def has_other_comments(folder: Path, certificate: Table) -> bool:
    """Whether a verified header of today's format differs from the one that would be written for its certificate."""
    if certificate["format"] != FORMAT or "controller.h" not in certificate["files"]:
        return False
    try:
        own = c_header(certificate, interface_of(certificate), c_source(certificate)[1])
    except InputError:  # an entry that the checker does not read is damaged
        return True
    return read_bytes(folder / "controller.h").split() != own.encode().split()


def open_history(folder: Path) -> list[Round]:
    path = folder / "history.json"
    try:
        return read_history(parse_json(read_bytes(path))) if path.exists() else []
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
