"""Exporting a result again, and wrapping its C for other tools."""

import os
from pathlib import Path

from polyjax._api.certify import exported
from polyjax._api.result import Result, verify
from polyjax._certificate.codec import model_or_none
from polyjax._deliver.bundle import Bundle, open_history, open_record
from polyjax._deliver.wrappers import write_wrappers
from polyjax._trusted.reading import file_bytes, parse_json
from polyjax._verify import FORMAT


def export(
    folder: str | os.PathLike[str],
    *,
    dtype: str | None = None,
    prefix: str | None = None,
    out: str | os.PathLike[str] | None = None,
    fmu: bool = False,
    arduino: bool = False,
) -> Result:
    """Rewrite a result's C and ONNX, in place or in `out`, after certifying what will ship.

    If the type cannot hold the weights, they are rounded, and the originals are kept beside them. Nothing
    is written unless the returned result is certified. `fmu` adds `controller.fmu`, and `arduino` a library
    in the folder `PREFIX_arduino`. With only those asked for, a result that is up to date is verified, and stays.
    """
    return Result(wrapped(Path(folder), dtype, prefix, Path(out or folder), fmu, arduino)[0])


def wrapped(
    folder: Path, dtype: str | None, prefix: str | None, out: Path, fmu: bool, arduino: bool
) -> tuple[Bundle, list[Path]]:
    """The result, and where its wrappers are."""
    only_wraps = (fmu or arduino) and (dtype, prefix, out) == (None, None, folder)
    bundle = (only_wraps and _up_to_date(folder)) or exported(folder, dtype, prefix, out)
    return bundle, write_wrappers(bundle, out, fmu, arduino)


def _up_to_date(folder: Path) -> Bundle | None:
    """The saved result, if it verifies and its files are the very ones that would be written now."""
    record, hints = open_record(folder), folder / "hints.json.gz"
    if record.format != FORMAT or not record.deployed or not verify(folder):
        return None
    answers = parse_json(file_bytes(hints, packed=True)) if hints.exists() else ()
    bundle = Bundle(record, model_or_none(record), answers, open_history(folder))
    return bundle if bundle.sealed.files == record.files else None
