"""Result folders on disk. No failure leaves a certificate beside other weights, or loses a result.

All new files are first written in full to `.polyjax-incoming`. Renaming that is the commit. Then
the old certificate goes, the files move in, and the new certificate moves last. Whoever next opens the
folder finishes a move that was interrupted. A lock on the folder keeps readers and writers apart.

A wrapper, such as the FMU, holds a copy of the C. It is withdrawn before other C comes in, and added only beside
its own C, so that none is stale. It comes and goes by one renaming, so that none is partial.
"""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from polyjax._errors import InputError
from polyjax._problem.formats import read_bytes
from polyjax._trusted.reading import parse_json
from polyjax._types import Table
from polyjax._verify import CODE, EXPORTS, FORMAT, FORMATS, stale_wrappers

CERTIFICATE = "certificate.json"
_WRAPPERS = ".polyjax-wrappers"  # the digest of each, as it was written
_INCOMING, _COMPLETE = ".polyjax-incoming", ".polyjax-complete"
_COMPANIONS = ("hints.json.gz", "history.json", "report.html")


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def write_atomically(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        _write(partial, data)
        os.replace(partial, path)
        _sync(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def _write(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    """A new name outlasts a power cut only once the folder that holds it is on the disk too."""
    with contextlib.suppress(OSError):  # Windows and some network drives cannot do this
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def _locked(folder: Path, exclusive: bool) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):  # Windows and some network drives have no such lock
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH)
        yield


def prepare(folder: Path) -> None:
    """Make the folder. Refuses one that holds a result of a newer format."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a result folder: {error.strerror}") from None
    with _locked(folder, exclusive=True):
        _earlier(folder)


def _earlier(folder: Path) -> Table:
    """The certificate that the folder holds, if any."""
    _finish(folder)
    try:
        content = _parsed(folder)
    except InputError:
        return {}
    return _known_format(folder, content) if isinstance(content.get("format"), int) else {}


def write_result(folder: Path, files: Mapping[str, bytes], certified: bool) -> Path:
    """Returns where the files went: an uncertified result never replaces a certified one."""
    prepare(folder)
    with _locked(folder, exclusive=True):
        earlier = _earlier(folder)
        if earlier.get("status") == "certified" and not certified:
            return write_result(folder / "uncertified", files, certified)
        _withdraw(folder, stale_wrappers(folder, files))
        _commit(folder, files, earlier)
        _finish(folder)
    return folder


def add_wrappers(folder: Path, files: Mapping[str, bytes], code: Mapping[str, bytes]) -> list[Path]:
    """Each wrapper is a file or a folder of files, and holds this `code`. Returns where they are."""
    names = list(dict.fromkeys(path.partition("/")[0] for path in files))
    with _locked(folder, exclusive=True):
        present = _earlier(folder).get("files") or {}
        if any(present.get(name) != digest(code[name]) for name in CODE):
            raise InputError(f"{folder}: got another result during the export, so nothing was wrapped; export again")
        _withdraw(folder, names)
        with _incoming(folder) as incoming:
            for path, data in files.items():
                (incoming / path).parent.mkdir(parents=True, exist_ok=True)
                _write(incoming / path, data)
            digests = _wrappers(folder) | {name: _tree_digest(incoming / name) for name in names}
            write_atomically(folder / _WRAPPERS, json.dumps(digests).encode())
            for name in names:
                os.replace(incoming / name, folder / name)
            _sync(folder)
    return [folder / name for name in names]


def _wrappers(folder: Path) -> dict[str, str]:
    try:
        return dict(parse_json((folder / _WRAPPERS).read_bytes()).items())
    except (AttributeError, OSError, ValueError):
        return {}


def _tree_digest(top: Path) -> str:
    paths = (path for path in (top, *sorted(top.rglob("*"))) if path.is_file())
    return digest(repr([(path.relative_to(top).as_posix(), digest(path.read_bytes())) for path in paths]).encode())


def _withdraw(folder: Path, names: Iterable[str]) -> None:
    """What was edited since we wrote it, or is not ours, is kept under another name."""
    ours = _wrappers(folder)
    for path in (folder / name for name in names if os.path.lexists(folder / name)):
        if path.is_symlink() or _tree_digest(path) != ours.get(path.name):
            path.rename(folder / free_name(folder, path.name))
        else:
            with _incoming(folder) as discarded:
                path.rename(discarded / path.name)


@contextlib.contextmanager
def _incoming(folder: Path) -> Iterator[Path]:
    """An empty folder, for whoever holds the lock. What is left in it is deleted."""
    incoming = folder / _INCOMING
    shutil.rmtree(incoming, ignore_errors=True)
    try:
        incoming.mkdir()
        yield incoming
    finally:
        shutil.rmtree(incoming, ignore_errors=True)


def _commit(folder: Path, files: Mapping[str, bytes], earlier: Table) -> None:
    with _incoming(folder) as incoming:
        for name, data in files.items():
            _write(incoming / name, data)
            if (incoming / name).read_bytes() != data:
                raise OSError(f"{name} did not read back as written")
        for name in _foreign(folder, earlier, files):
            _write(incoming / free_name(folder, name), (folder / name).read_bytes())
        _write(incoming / ".names", "\n".join(files).encode())
        _sync(incoming)
        os.replace(incoming, folder / _COMPLETE)
        _sync(folder)
        _sync(folder.parent)  # the folder itself may be new


def _foreign(folder: Path, earlier: Table, files: Mapping[str, bytes]) -> list[str]:
    """Files in the way that no result of ours wrote, or that were edited since. They are kept."""
    names = EXPORTS if earlier else (*EXPORTS, *_COMPANIONS, CERTIFICATE)
    present = {name: (folder / name).read_bytes() for name in names if (folder / name).is_file()}
    ours = earlier.get("files") or {}
    return [name for name, data in present.items() if data != files.get(name) and digest(data) != ours.get(name)]


def free_name(folder: Path, name: str) -> str:
    path, number = Path(name), 1
    while (folder / (candidate := f"{path.stem}.kept{number}{path.suffix}")).exists():
        number += 1
    return candidate


def _finish(folder: Path) -> None:
    complete = folder / _COMPLETE
    if (complete / CERTIFICATE).exists():
        new = (complete / ".names").read_text().split("\n")
        for name in (CERTIFICATE, *(name for name in (*EXPORTS, *_COMPANIONS) if name not in new)):
            (folder / name).unlink(missing_ok=True)
        others = sorted({path.name for path in complete.iterdir()} - {".names", CERTIFICATE})
        for names in (others, [CERTIFICATE]):
            _sync(folder)
            for name in names:
                os.replace(complete / name, folder / name)
        _sync(folder)
    shutil.rmtree(complete, ignore_errors=True)


def _parsed(folder: Path) -> Table:
    if not (folder / CERTIFICATE).is_file():
        raise InputError(f"{folder}: is not a result folder: it has no {CERTIFICATE}")
    try:
        content = parse_json(read_bytes(folder / CERTIFICATE))
    except ValueError as error:
        raise InputError(f"{folder / CERTIFICATE}: cannot be read as JSON: {error}") from None
    return content if isinstance(content, dict) else {}


def _known_format(folder: Path, content: Table) -> Table:
    if content.get("format") not in FORMATS:
        raise InputError(
            f"{folder}: has result format {content.get('format')!r}, and this polyjax reads formats up to {FORMAT}; "
            "upgrade polyjax"
        )
    return content


@contextlib.contextmanager
def reading(folder: Path) -> Iterator[Table]:
    """The certificate of a folder that stays as it is meanwhile."""
    if (folder / _COMPLETE).exists():
        with _locked(folder, exclusive=True):
            _finish(folder)
    with _locked(folder, exclusive=False):
        yield _known_format(folder, _parsed(folder))
