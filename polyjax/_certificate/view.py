"""A certificate as users see it."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from polyjax._types import Table


class Certificate(Mapping[str, Any]):
    """The content of `certificate.json`, read-only, by key or by attribute: `certificate.error.upper`."""

    def __init__(self, content: Table) -> None:
        self._content = content

    def __getitem__(self, key: str) -> Any:
        value = self._content[key]
        return Certificate(value) if isinstance(value, dict) else copy.deepcopy(value)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._content:
            raise AttributeError(f"this certificate has no entry {name!r}")
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def __len__(self) -> int:
        return len(self._content)

    def __hash__(self) -> int:  # it is a static field of a pytree
        return hash((self._content.get("rate"), self._content.get("radius")))

    def __eq__(self, other: object) -> bool:
        return self is other or self._content == (other.to_dict() if isinstance(other, Certificate) else other)

    def __repr__(self) -> str:
        shown = [key for key in ("status", "kind", "rate", "radius") if key in self] if "status" in self else self
        return f"Certificate({', '.join(f'{key}={self._content[key]!r:.80}' for key in shown)})"

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(dict(self._content))
