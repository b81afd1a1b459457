"""Keeping the code that XLA compiles between runs of the command. JAX reads these settings if it is ever imported."""

import atexit
import contextlib
import os
import platform
import re
import sys
import warnings
from pathlib import Path
from typing import Any

_MAX_BYTES = 256 * 2**20
_ENTRY = "*-cache"
_COMPLAINT = re.compile(r"Error (?P<doing>reading|writing) persistent compilation cache entry for '(?P<name>[\w.-]*)")


def keep_compiled_code() -> None:
    """Does nothing if the user has set up JAX's cache, has turned ours off, or has no private place for it."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or (folder := _folder()) is None:
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES", "-1")
    usual = warnings.showwarning

    def show(message: Warning | str, *more: Any) -> None:
        """JAX compiles afresh when an entry is damaged, but would leave it there and warn in every run."""
        if not (complaint := _COMPLAINT.match(str(message))):
            usual(message, *more)
        elif complaint["doing"] == "reading":
            with contextlib.suppress(OSError):
                for entry in folder.glob(complaint["name"] + _ENTRY):
                    entry.unlink()

    warnings.showwarning = show  # type: ignore[assignment]
    warnings.filterwarnings("always", _COMPLAINT.pattern)
    atexit.register(_trim, folder)


def _folder() -> Path | None:
    """One for each machine, since compiled code fits its processor, and machines can share a home."""
    chosen = os.environ.get("POLYJAX_CACHE")
    if chosen is not None and chosen.lower() in ("", "0", "off", "no", "false"):
        return None
    try:
        root = Path(chosen).absolute() if chosen else _user_caches() / "polyjax"
        folder = root / re.sub(r"[^\w.-]", "_", f"xla-{platform.node()}")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # the second if there is no home
        return None
    # What is in it gets executed, so nobody else may write there.
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if private else None


def _user_caches() -> Path:
    given = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    if os.path.isabs(given):
        return Path(given)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _trim(folder: Path) -> None:
    """Drop the oldest entries beyond the size limit."""
    if "jax" not in sys.modules:
        return
    with contextlib.suppress(OSError):
        total, entries = 0, {entry: entry.stat() for entry in folder.glob(_ENTRY)}
        for entry in sorted(entries, key=lambda entry: entries[entry].st_mtime, reverse=True):
            total += entries[entry].st_size
            if total > _MAX_BYTES:
                entry.unlink()
