"""Progress on standard error: a live line on a terminal, and plain lines anywhere else."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from typing import TextIO

from polyjax._progress import Listener

_HEARTBEAT = 30.0  # seconds between plain lines about one step


def say(line: str) -> None:
    """A run goes on when nobody reads its progress any more."""
    if sys.stderr is not None:
        try:
            print(line, file=sys.stderr, flush=True)
        except OSError:
            discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Send the rest nowhere, so that Python's last flush does not fail too."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def display_for(stream: TextIO | None) -> Iterator[Listener]:
    if stream is None or not stream.isatty() or os.environ.get("TERM") in ("dumb", "unknown"):
        yield _Lines()
        return
    with contextlib.closing(_Live(stream)) as display:
        yield display


class _Lines:
    """Names each step once, though training returns to some in every round, and says when one takes long."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._open: list[tuple[str, float]] = []
        self._spoke = time.monotonic()

    @contextlib.contextmanager
    def stage(self, label: str) -> Iterator[None]:
        self._spoke = time.monotonic()
        if label not in self._seen:
            self._seen.add(label)
            say(label)
        self._open.append((label, self._spoke))
        try:
            yield
        finally:
            self._open.pop()

    def advance(self) -> None:
        if self._open and (now := time.monotonic()) > self._spoke + _HEARTBEAT:
            (label, began), self._spoke = self._open[-1], now
            say(f"{label}: {now - began:.0f} s so far")


class _Live:
    """A line for each open step, with its time and its count of pieces done. It leaves nothing behind."""

    def __init__(self, stream: TextIO) -> None:
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn

        console = Console(file=stream, soft_wrap=True, highlight=False, markup=False)
        self._progress = Progress(
            SpinnerColumn("dots" if console.encoding.startswith("utf") else "line"),
            TextColumn("{task.description}", markup=False),
            TimeElapsedColumn(),
            TextColumn("{task.fields[done]}", style="dim"),
            console=console,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=8,
        )
        self._counts: dict[TaskID, int] = {}

    @contextlib.contextmanager
    def stage(self, label: str) -> Iterator[None]:
        self._progress.start()
        self._progress.console.show_cursor()  # so that it is there however the process ends
        task = self._progress.add_task(label, total=None, done="")
        self._counts[task] = 0
        try:
            yield
        finally:
            del self._counts[task]
            self._progress.remove_task(task)

    def advance(self) -> None:
        if self._counts:
            task = next(reversed(self._counts))
            self._counts[task] += 1
            self._progress.update(task, done=f"{self._counts[task]:,} done")

    def close(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()
