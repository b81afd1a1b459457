"""Showing where an equation is at fault, with a cure if one is sure."""

import contextlib
import re
from collections.abc import Iterator

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.obstacle import Obstacle
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.equations.syntax import FUNCTIONS, Faulty, Place

_SHOWN = 30  # characters on either side of a fault
# Functions of other languages, and what has the same value here.
_EQUIVALENTS = {
    **{f"{name}d": f"{name}(pi/180*x)" for name in ("sin", "cos", "tan")},
    **{f"a{name}d": f"180/pi*a{name}(x)" for name in ("sin", "cos", "tan")},
    **{f"arc{name}": f"a{name}(x)" for name in ("sin", "cos", "tan")},
    **{name: f"{name}(x)" for name in FUNCTIONS},  # for other capitals
    **dict.fromkeys(("min", "minimum", "fmin"), "min(x, y)"),
    **dict.fromkeys(("max", "maximum", "fmax"), "max(x, y)"),
    **dict.fromkeys(("pow", "power"), "x^y"),
    **dict.fromkeys(("clip", "clamp"), "min(max(x, lower), upper)"),
    "ln": "log(x)",
    "log10": "log(x)/log(10)",
    "log2": "log(x)/log(2)",
    "sgn": "sign(x)",
    "fabs": "abs(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "cot": "cos(x)/sin(x)",
    "hypot": "sqrt(x^2 + y^2)",
    "asinh": "log(x + sqrt(x^2 + 1))",
    "acosh": "log(x + sqrt(x^2 - 1))",
    "atanh": "log((1 + x)/(1 - x))/2",
}
_TYPESET = {"\u2212": "-", "\u2013": "-", "\u00b7": "*", "\u22c5": "*", "\u00d7": "*", "\u00f7": "/", "\u03c0": "pi"}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")


@contextlib.contextmanager
def pointing(texts: list[str], names: list[str], tables: list[str]) -> Iterator[None]:
    """Turns the checker's complaint into one that shows the place in the equation."""
    try:
        yield
    except Faulty as error:
        k, start, end = error.place
        cure = _cure(texts[k][start:end], texts[k][end:], error.wanted, names, tables)
        problem = f"{error.problem}; {cure}" if cure else error.problem
        raise InputError(shown(texts, error.place, problem).message("")) from None
    except Rejected as error:
        raise InputError(f"system.equations: {error}") from None


def shown(texts: list[str], place: Place, problem: str) -> Obstacle:
    k, start, end = place
    text = re.sub(r"[^\S ]|[\x00-\x1f\x7f]", " ", texts[k])
    first = max(start - _SHOWN, 0)
    end = min(end, start + 2 * _SHOWN)
    marks = " " * (start - first) + "^" * (end - start)
    return Obstacle(f"system.equations[{k}]", f"{problem}\n    {text[first : end + _SHOWN]}\n    {marks}", start + 1)


def _cure(word: str, following: str, wanted: str | None, names: list[str], tables: list[str]) -> str:
    if word in _TYPESET:
        return f"write a plain {_TYPESET[word]} for it"
    if word == "." and following[:1] in ("^", "*", "/"):
        return f"write {following[0]} without the dot"
    if (raised := re.fullmatch(r"(.*?)([⁰¹²³⁴-⁹]+)", word)) and raised[1] in ("", *names):
        return f"write {raised[1]}^{raised[2].translate(_RAISED)}"
    if wanted == "function" and word.lower() in _EQUIVALENTS:
        return f"write {word}(...) as {_EQUIVALENTS[word.lower()]}"
    if wanted == "function":
        return f"the functions are {', '.join([*FUNCTIONS, *tables]):.500}"
    if wanted == "name" and word in ("np", "numpy", "jnp", "math") and following.startswith("."):
        return f"leave out '{word}.'"
    return values.suggestion(word, [*names, "pi"]) if wanted == "name" else ""
