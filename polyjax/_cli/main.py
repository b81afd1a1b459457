"""Running one command, and turning each way that it can end into an exit status."""

import argparse
import contextlib
import json
import shutil
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from polyjax._cli import cache, process
from polyjax._cli.arguments import parser
from polyjax._cli.outcome import BAD_INPUT, FAILS, INTERRUPTED, UNDECIDED, folded
from polyjax._cli.progress import display_for, say
from polyjax._errors import InputError, InputWarning, NoSetError, UndecidedError
from polyjax._progress import listening


def main(arguments: Sequence[str] | None = None) -> int:
    """Without arguments, this is the whole process, whose settings are then ours to change."""
    began = time.time()
    alone = arguments is None
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    resumable = "; add --resume to go on" if arguments[:1] == ["run"] else ""
    interruption = process.Interruption(f"polyjax: interrupted{resumable}")
    try:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a terminal that lacks λ must not stop a run
                stream.reconfigure(errors="backslashreplace")
        if alone:
            interruption.watch()
            process.tune()
            cache.keep_compiled_code()
        status, text = _run(arguments, began, interruption)
        interruption.check()
        return status if process.show(text) else BAD_INPUT
    except BaseException as error:
        # Ctrl-C can come out of an import or of compiled code as another error.
        if not isinstance(error, KeyboardInterrupt) and not interruption.happened:
            raise
        interruption.report()
        return INTERRUPTED


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """A warning about the user's files is one line, without a place in our source."""
    usual = warnings.showwarning

    def show(message: Warning | str, *more: Any) -> None:
        if isinstance(message, InputWarning):
            say(f"polyjax: warning: {message}")
        else:
            usual(message, *more)

    with warnings.catch_warnings(action="default", category=InputWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _run(arguments: list[str], began: float, interruption: process.Interruption) -> tuple[int, str | None]:
    """The exit status, and what is for standard output."""
    extra = {}
    try:
        options = parser().parse_args(arguments, argparse.Namespace(began=began))
        from polyjax._cli import commands

        with display_for(sys.stderr) as display, listening(display), _plain_warnings():
            status, content, text = getattr(commands, f"{options.command}_command")(options)
        if options.command in ("run", "certify", "export", "verify") and sys.stdout and sys.stdout.isatty():
            text = folded(text, shutil.get_terminal_size().columns)
        return status, json.dumps(content, allow_nan=False) if options.json else text
    except NoSetError as error:
        status, label, reason, extra = FAILS, "failed", str(error), {"suggested_contraction": error.suggestion}
    except (UndecidedError, MemoryError) as error:
        status, label, reason = UNDECIDED, "unknown", str(error) or "out of memory"
    except (InputError, OSError) as error:
        status, label, reason = BAD_INPUT, "error", str(error)
    interruption.check()
    say("polyjax: " + " ".join(reason.split()))
    content = {"status": label, "rate": None, "radius": None, "reason": reason} | extra
    return status, json.dumps(content) if "--json" in arguments else None
