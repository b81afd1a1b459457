"""MAT-files. Only the variables that are asked for are unpacked, since people save their whole workspace."""

import io
import math
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from polyjax._trusted.reading import MAX_BYTES, MAX_DEPTH
from polyjax._types import Table

_HEADER = 128  # bytes before the first variable
# Types of elements, and then classes of variables.
_MATRIX = 14
_COMPRESSED = 15
_STRUCT = 2
_OPAQUE = 17
_SMALL = 2**16  # bytes: such a struct is searched for a variable that is missing
_MAX_SPARSE = 2**21  # entries, with the zeros: more than any matrix of a problem has
_OBJECT = "a MATLAB object; save its numbers instead, from [A, B] = ssdata(sys) or [num, den] = tfdata(sys, 'v')"
OCTAVE = "is in Octave's own format; save it with save('-v7', 'plant.mat', 'A', 'B')"


class Unreadable(str):
    """Stands for a variable that holds no numbers, and says what it is. It matters only if it is asked for."""


class _Variable(NamedTuple):
    name: str
    kind: int
    start: int  # of its element in the file
    size: int  # in bytes, unpacked


def read_mat(file: IO[bytes], wanted: Collection[str]) -> Table:
    """Structs become tables. Cell arrays, struct arrays and 3-D arrays get the vertex first."""
    header = file.read(_HEADER)
    if header.startswith((b"# Created by Octave", b"# name:", b"Octave-1-", b"\x89HDF", b"\x1f\x8b")):
        raise ValueError(OCTAVE)
    order = {b"IM": "<", b"MI": ">"}.get(header[-2:], "")
    version_4 = b"\0" in header[:4]
    if not version_4 and (not order or len(header) < _HEADER):
        raise ValueError("is not a MAT-file; save it with save(..., '-v7'), or call it .txt if it holds rows of text")
    if not version_4 and header[124:126] == struct.pack(order + "H", 0x200):
        raise ValueError("is a version 7.3 MAT-file; save it with save(..., '-v7')")
    try:
        return _read_version_4(file, wanted) if version_4 else _read_version_5(file, header, order, wanted)
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise ValueError(f"is not a readable MAT-file: {error}") from None


def _read_version_4(file: IO[bytes], wanted: Collection[str]) -> Table:
    from scipy.io import loadmat, whosmat

    names = [name for name, _, _ in whosmat(file)]
    content = loadmat(file, variable_names=list(wanted))
    return {name: _converted(content[name]) if name in wanted else None for name in names}


def _read_version_5(file: IO[bytes], header: bytes, order: str, wanted: Collection[str]) -> Table:
    from scipy.io import loadmat

    variables = [variable for variable in _variables(file, order) if variable.name]
    missing = set(wanted) - {variable.name for variable in variables}
    content: dict[str, Any] = {}
    for name, kind, start, size in variables:
        if name not in wanted and not (missing and kind == _STRUCT and size <= _SMALL):
            content[name] = Unreadable(_OBJECT) if kind == _OPAQUE else None
        elif name in content:
            content[name] = Unreadable("in the file twice")
        elif kind == _OPAQUE:
            content[name] = Unreadable(_OBJECT)
        elif size > MAX_BYTES:
            content[name] = Unreadable(f"larger than {MAX_BYTES >> 20} MiB")
        elif _too_deep(element := _element(file, order, start, size), order):
            content[name] = Unreadable(f"nested more than {MAX_DEPTH} levels deep")
        else:
            content[name] = _converted(loadmat(io.BytesIO(header + element))[name])
    return content


def _variables(file: IO[bytes], order: str) -> Iterator[_Variable]:
    """A variable begins with its flags, its shape unless it is an object, and its name."""
    start = _HEADER
    end = file.seek(0, io.SEEK_END)
    while start < end:
        head = _element(file, order, start, 1024)
        _, size, _, _, flags = struct.unpack_from(order + "5I", head)
        kind = flags & 0xFF
        _, first, length, _ = _tag(head, order, 24 if kind == _OPAQUE else _tag(head, order, 24)[3])
        yield _Variable(head[first : first + length].decode("latin-1"), kind, start, size + 8)
        file.seek(start)
        start += 8 + struct.unpack(order + "2I", file.read(8))[1]


def _element(file: IO[bytes], order: str, start: int, size: int) -> bytes:
    """Up to `size` bytes of the element at `start`, unpacked."""
    file.seek(start)
    kind, stored = struct.unpack(order + "2I", tag := file.read(8))
    if kind != _COMPRESSED:
        return tag + file.read(size - 8)
    return zlib.decompressobj().decompress(file.read(min(stored, 2 * size + _SMALL)), size)


def _tag(data: bytes, order: str, at: int) -> tuple[int, int, int, int]:
    """An element's type, where its content begins, its length, and where the next element begins."""
    kind, length = struct.unpack_from(order + "2I", data, at)
    if kind >> 16:  # a short element has its length in the same word
        return kind & 0xFFFF, at + 4, kind >> 16, at + 8
    return kind, at + 8, length, at + 8 + length + -length % 8


def _too_deep(element: bytes, order: str) -> bool:
    """SciPy's reader recurses without a limit."""
    at = 0
    ends = list[int]()
    while at + 8 <= len(element) and len(ends) <= MAX_DEPTH:
        kind, first, _, following = _tag(element, order, at)
        ends = [end for end in ends if end > at]
        if kind == _MATRIX:
            ends.append(following)
        at = first if kind == _MATRIX else following
    return len(ends) > MAX_DEPTH


def _converted(value: Any) -> Any:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque
    from scipy.sparse import issparse

    if issparse(value):
        small = math.prod(value.shape) <= _MAX_SPARSE
        return value.toarray() if small else Unreadable("{} x {}, which is too large".format(*value.shape))
    if isinstance(value, MatlabOpaque | MatlabFunction):
        return Unreadable(_OBJECT)
    if not isinstance(value, np.ndarray) or not value.size:
        return Unreadable("empty")
    if value.dtype.kind in "US":
        return Unreadable("text")
    entries = value.ravel(order="F")
    if value.dtype.names:
        fields = {name: [_converted(entry[name]) for entry in entries] for name in value.dtype.names}
        return {name: found[0] if len(found) == 1 else _listed(found) for name, found in fields.items()}
    if value.dtype == object:
        return _listed([_converted(cell) for cell in entries])
    return np.moveaxis(value, -1, 0) if value.ndim == 3 else value


def _listed(entries: list[Any]) -> Any:
    return next((entry for entry in entries if isinstance(entry, Unreadable)), entries)
