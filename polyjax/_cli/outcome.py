"""How a command ends."""

from collections.abc import Mapping
from typing import Any, NamedTuple

DONE, FAILS, BAD_INPUT, UNDECIDED, INTERRUPTED = 0, 1, 2, 3, 130


class Outcome(NamedTuple):
    """The exit status, and what goes to standard output with `--json` and without."""

    status: int
    content: Mapping[str, Any]
    text: str
