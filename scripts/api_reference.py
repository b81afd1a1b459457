"""Writes the last section of docs/api.md from the signatures and docstrings of the public names.

python scripts/api_reference.py
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polyjax

PAGE = Path(__file__).parents[1] / "docs/api.md"
HEADING = "## Reference\n"


def page() -> str:
    """The page as it should be. All that precedes the heading stays."""
    entries = [part for name in sorted(polyjax.__all__, key=str.lower) for part in entry(name)]
    note = "`python scripts/api_reference.py` makes this section from the docstrings."
    return PAGE.read_text().partition(HEADING)[0] + "\n\n".join([HEADING.strip(), note, *entries]) + "\n"


def entry(name: str) -> Iterator[str]:
    value = getattr(polyjax, name)
    yield f"### {name}"
    if not inspect.isclass(value):
        yield f"`{name}{parameters(value)}`"
    elif issubclass(value, Exception):
        yield f"Derives from {' and '.join(f'`{base.__name__}`' for base in value.__bases__)}."
    elif "__init__" in vars(value) and not takes_private_types(value.__init__):
        yield f"`{name}{parameters(value.__init__)}`"
    yield text(value)
    if inspect.isclass(value) and (rows := list(members(value))):
        yield "\n".join(rows)


def takes_private_types(constructor: Any) -> bool:
    """Then the object comes from a function of the API, and users do not construct it."""
    kinds = [kind for key, kind in constructor.__annotations__.items() if key != "return"]
    own = [kind for kind in kinds if inspect.isclass(kind) and kind.__module__.startswith("polyjax.")]
    return any(kind.__name__ not in polyjax.__all__ for kind in own)


def members(kind: type) -> Iterator[str]:
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("polyjax.")]
    for name, member in {name: member for base in ours for name, member in vars(base).items()}.items():
        if name.startswith("_") and name != "__call__":
            continue
        function = getattr(kind, name)
        if callable(function):
            shown = kind.__name__.lower() if name == "__call__" else name
            head = shown + parameters(function)
        elif hasattr(member, "fget") or hasattr(member, "func"):  # a property, plain or cached
            head = name
        else:
            continue
        said = text(function).replace("\n", "\n  ").replace("\n  \n", "\n\n")
        yield f"- `{head}`: {said}" if said else f"- `{head}`"


def parameters(function: Any) -> str:
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def text(value: Any) -> str:
    """Its own docstring. Examples are indented as code; pytest runs them where they stand."""
    said = inspect.cleandoc(value.__doc__ or "")
    return re.sub(r"^>>>.*(?:\n.+)*", lambda found: "    " + found[0].replace("\n", "\n    "), said, flags=re.M)


if __name__ == "__main__":
    PAGE.write_text(page())
