"""Reading JSON and archives of arrays so that they mean one thing to every reader, within limits on size and depth."""

import gzip
import json
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

MAX_BYTES, MAX_DEPTH = 256 * 2**20, 64
TOO_DEEP = f"it is nested more than {MAX_DEPTH} levels deep"


def file_bytes(path: Path, packed: bool = False) -> bytes:
    """With `packed`, the content of a gzip file, which may be twice as large."""
    data, limit = bytearray(), MAX_BYTES * (1 + packed)
    with gzip.open(path) if packed else path.open("rb") as file:
        while len(data) <= limit and (part := file.read(2**20)):
            data += part
    if len(data) > limit:
        raise ValueError(f"{path.name} holds more than {limit >> 20} MiB")
    return bytes(data)


def parse_json(text: str | bytes) -> Any:
    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            require_distinct(name for name, _ in pairs)
        return found

    try:
        content = json.loads(text, object_pairs_hook=table)
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    if too_deep(content):
        raise ValueError(TOO_DEEP)
    return content


def read_arrays(file: Path | IO[bytes], wanted: Collection[str] | None = None) -> dict[str, Any]:
    """The arrays of an .npz file by name. Those that are not `wanted` are not unpacked, and are None."""
    with zipfile.ZipFile(file) as archive:
        require_distinct(name.removesuffix(".npy") for name in archive.namelist())
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        arrays, chosen = dict.fromkeys(members), [name for name in members if wanted is None or name in wanted]
        if sum(members[name].file_size for name in chosen) > MAX_BYTES:
            raise ValueError(f"its arrays take more than {MAX_BYTES >> 20} MiB")
        for name in chosen:
            with archive.open(members[name]) as member:
                arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
        return arrays


def require_distinct(names: Iterable[str]) -> None:
    """Of a key that is given twice, some programs take the first value and some the last."""
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"the key {name!r:.60} is given twice")


def too_deep(content: Any) -> bool:
    level = [content]
    for _ in range(MAX_DEPTH + 1):
        nested = {id(part): part for part in level if isinstance(part, list | tuple | Mapping)}.values()
        if not nested:
            return False
        entries = (entry for part in nested for entry in (part.values() if isinstance(part, Mapping) else part))
        level = [entry for entry in entries if type(entry) not in (int, float)]
    return True
