"""Long steps announce themselves here. Nothing is shown unless a listener, such as the command line, asks."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Protocol


class Listener(Protocol):
    def stage(self, label: str) -> contextlib.AbstractContextManager[None]:
        """A step lasts for this block. Steps can nest."""

    def advance(self) -> None:
        """The innermost step has done a little more. It is called often."""


_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def stage(label: str) -> contextlib.AbstractContextManager[None]:
    listener = _LISTENER.get()
    return listener.stage(label) if listener else contextlib.nullcontext()


def advance() -> None:
    if listener := _LISTENER.get():
        listener.advance()
