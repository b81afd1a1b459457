"""Cutting C into the tokens that a compiler sees."""

import math
import re
from typing import TypeVar

from polyjax._trusted.numbers import Rejected
from polyjax._trusted.polytopic.rounding import TYPES

_TOKEN = re.compile(
    r"""(?P<skip>[ \n]+?|/\*.*?\*/)|(?<![^\n])\#[^\n]*|"C"|\.?\d(?:[eEpP][+-]|[\w.])*|\w+
    |//|->|\+\+|--|&&|\|\||<<|>>|[-+*/<>=!]=|.""",
    re.S | re.X,
)
_INTEGER = re.compile(r"0|[1-9]\d{0,7}")
_HEXADECIMAL = r"0x([01])(?:\.([0-9a-f]{1,13}))?p([+-]\d{1,4})"
_NUMBERS = {"float32": re.compile(_HEXADECIMAL + "f"), "float64": re.compile(_HEXADECIMAL)}
T = TypeVar("T")


def tokens(text: str) -> list[str]:
    """Without comments. A directive is one token, its whole line."""
    if re.search(r"[^ -~\n]|\\|\?\?", text):
        raise Rejected("it has a backslash, a trigraph or a character that is not plain ASCII")
    found = list(_TOKEN.finditer(text))
    if any("/*" in token[0][1:] for token in found if token["skip"]):
        raise Rejected("it opens a comment inside a comment")
    return [token[0] for token in found if not token["skip"]]


class Tokens:
    """Takes tokens from the front of a text. The last is the empty word."""

    def __init__(self, text: str) -> None:
        self._words = ["", *reversed(tokens(text))]

    @property
    def next(self) -> str:
        return self._words[-1]

    def takes(self, *words: str) -> bool:
        if found := self._words[: -len(words) - 1 : -1] == list(words):
            del self._words[-len(words) :]
        return found

    def expect(self, *words: str) -> None:
        for word in words:
            if not self.takes(word):
                raise Rejected(f"it has {self.next or 'its end'!r:.80} where {word or 'its end'!r} belongs")

    def then(self, read: T, *words: str) -> T:
        self.expect(*words)
        return read

    def match(self, pattern: re.Pattern[str]) -> re.Match[str]:
        if not (found := pattern.fullmatch(self.next)):
            raise Rejected(f"it has {self.next or 'its end'!r:.80}, which this checker does not expect there")
        return self.then(found, found[0])

    def integer(self) -> int:
        return int(self.match(_INTEGER)[0])

    def number(self, dtype: str) -> float:
        """A hexadecimal constant that the type holds exactly, so that no compiler rounds it."""
        found, (precision, top) = self.match(_NUMBERS[dtype]), TYPES[dtype]
        whole, digits, exponent = found.groups("")
        mantissa, shift = int(whole + digits, 16), int(exponent) - 4 * len(digits)
        highest, lowest = shift + mantissa.bit_length() - 1, shift + (mantissa & -mantissa).bit_length() - 1
        if mantissa and not (highest <= top and lowest > max(highest, 1 - top) - precision):
            raise Rejected(f"{found[0]} is not a {dtype} number")
        return math.ldexp(mantissa, shift)
