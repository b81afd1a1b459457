"""The errors that users see. Each kind has its own exit status on the command line."""

import importlib
from types import ModuleType


class PolyjaxError(Exception):
    """Base of every error that polyjax raises on purpose."""


class InputError(PolyjaxError, ValueError):
    """A problem, network, folder or option is malformed. The message names the cause."""


class Unsuited(InputError):
    """The problem is well formed, but this kind of design cannot take it. Another kind may."""


class InputWarning(UserWarning):
    """A file was read in one way, and may have been meant in another."""


class NoSetError(PolyjaxError):
    """There is no contractive set, or the given one is not. `suggestion` is a λ that works, or None."""

    def __init__(self, message: str, suggestion: float | None = None) -> None:
        super().__init__(message)
        self.suggestion = suggestion


class Hopeless(NoSetError):
    """No controller of any kind can do what the problem asks."""


class UndecidedError(PolyjaxError):
    """A limit of time, size or precision was reached before there was an answer."""


class OutOfTime(UndecidedError):
    """The deadline passed."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the '{extra}' extra ({error}); install it with: pip install 'polyjax[{extra}]'"
            f" (in a checkout: pip install '.[{extra}]')"
        ) from error
