"""Packing a saved result's C for other tools."""

from pathlib import Path

from polyjax._certificate.codec import as_table
from polyjax._deliver.arduino import library_files
from polyjax._deliver.bundle import Bundle
from polyjax._deliver.fmu.archive import fmu_bytes
from polyjax._deliver.folder import add_wrappers
from polyjax._verify import CODE, FMU
from polyjax._verify.promise import Promise


def write_wrappers(bundle: Bundle, folder: Path, fmu: bool, arduino: bool) -> list[Path]:
    """Into the folder where the bundle was just saved, if it is certified. Returns where they are."""
    if bundle.record.status != "certified" or not (fmu or arduino):
        return []
    certificate, written, files = as_table(bundle.sealed), bundle.files(folder), dict[str, bytes]()
    interface, code = bundle.interface, {name: written[name] for name in CODE}
    if fmu:
        about = f"{Promise(certificate).verdict()} sources/controller.h states the guarantee and its assumptions."
        files[FMU] = fmu_bytes(interface, code, about)
    if arduino:
        files |= {f"{interface.prefix}_arduino/{name}": data for name, data in library_files(interface, code).items()}
    return add_wrappers(folder, files, code)
