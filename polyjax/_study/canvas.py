"""Figures with fixed margins, so that each is drawn once. Their legends are written in the page."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from polyjax._problem.signals import Labels
from polyjax._study.wording import printable

BLUE, ORANGE, GREEN, PURPLE, RED, GREY = "#1f66a8", "#d9622b", "#2a8c5a", "#7a4fa3", "#b3261e", "#666666"
_WIDTH, _DPI, _LONGEST_LABEL = 4.6, 120, 34
_SETTINGS = {
    "text.parse_math": False,  # a name may hold a dollar sign
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.offset_threshold": 5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    # With these, matplotlib need not measure the ticks to place a title that there is not.
    "axes.titley": 1.0,
}
_OWN = ("text.", "font.", "axes.", "xtick.", "ytick.", "lines.", "figure.", "savefig.", "image.", "patch.")


class Key(NamedTuple):
    """An entry of a legend. `mark` is solid, dashed, dotted, wide, area, or a character."""

    label: str
    colour: str
    mark: str = "solid"


class Picture(NamedTuple):
    figure: Figure
    keys: Sequence[Key] = ()

    def png(self) -> bytes:
        data = io.BytesIO()
        FigureCanvasAgg(self.figure).print_png(data, pil_kwargs={"compress_level": 3})
        return data.getvalue()


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """The caller's own style has no effect, and a letter that the font lacks gives no warning."""
    usual = {key: value for key, value in matplotlib.rcParamsDefault.items() if key.startswith(_OWN)}
    with matplotlib.rc_context(cast(Any, usual | _SETTINGS)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def blank(x: str, y: str, height: float = 3.6, right: float = 0.2) -> tuple[Figure, Axes]:
    """Sizes are in inches."""
    figure, left, bottom, top = Figure((_WIDTH, height), _DPI), 0.85, 0.5, 0.2
    axes = figure.add_axes((left / _WIDTH, bottom / height, 1 - (left + right) / _WIDTH, 1 - (bottom + top) / height))
    axes.locator_params(nbins=5)
    # Placed by hand, the labels need no measuring either.
    axes.set_xlabel(x)
    axes.set_ylabel(y)
    axes.xaxis.set_label_coords(0.5, -0.3 / (height - bottom - top))
    axes.yaxis.set_label_coords(-0.65 / (_WIDTH - left - right), 0.5)
    return figure, axes


def title(labels: Labels, k: int) -> str:
    text = printable(labels.title(k))
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def clock(sampling_time: float | None) -> tuple[str, float]:
    """The label of a time axis, and the length of a sample on it."""
    return ("time (s)", sampling_time) if sampling_time else ("step", 1.0)
