"""Figures with fixed margins, so that each is drawn once. Their legends are written in the page."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from polyjax._problem.signals import Labels
from polyjax._problem.system import System
from polyjax._verify.figures import printable

BLUE, ORANGE, GREEN, PURPLE, RED, GREY = "#1f66a8", "#d9622b", "#2a8c5a", "#7a4fa3", "#b3261e", "#666666"
TEAL = "#1b9aa5"
_WIDTH, _DPI, _LONGEST_LABEL = 4.6, 120, 34
_MARGINS = 0.85, 0.5, 0.2  # left, bottom and top
ROUND_STEPS = (1, 2, 5, 10)
_SETTINGS = {
    "text.parse_math": False,  # a name may hold a dollar sign
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.offset_threshold": 5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,  # otherwise the ticks are measured to place a title
}
_OWN = ("text.", "font.", "axes.", "xtick.", "ytick.", "lines.", "figure.", "savefig.", "image.", "patch.")


class Key(NamedTuple):
    """An entry of a legend. `mark` is solid, dashed, dotted, wide, area, or a character."""

    label: str
    colour: str
    mark: str = "solid"


class Canvas:
    """One figure for all pictures in turn: making axes and their ticks takes longer than drawing them."""

    def __init__(self) -> None:
        self._figure = Figure(dpi=_DPI)
        self._axes, self._agg = self._figure.add_axes((0, 0, 1, 1)), FigureCanvasAgg(self._figure)

    def blank(self, x: str, y: str, height: float = 3.6, right: float = 0.2) -> Axes:
        """Empty axes with these labels. Sizes are in inches."""
        figure, axes, (left, bottom, top) = self._figure, self._axes, _MARGINS
        for artist in [*axes.lines, *axes.patches, *axes.collections, *axes.texts]:
            artist.remove()
        for colour_bar in figure.axes[1:]:
            figure.delaxes(colour_bar)
        figure.set_size_inches(_WIDTH, height)
        axes.set_position((left / _WIDTH, bottom / height, 1 - (left + right) / _WIDTH, 1 - (bottom + top) / height))
        axes.relim()
        axes.use_sticky_edges = False
        axes.set(xlabel=x, ylabel=y, xmargin=0.05, ymargin=0.05, autoscale_on=True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=ROUND_STEPS))
            axis.set_major_formatter(ScalarFormatter())
        # Placed by hand, the labels need no measuring.
        axes.xaxis.set_label_coords(0.5, -0.3 / (height - bottom - top))
        axes.yaxis.set_label_coords(-0.65 / (_WIDTH - left - right), 0.5)
        return axes

    def png(self) -> bytes:
        data = io.BytesIO()
        self._agg.print_png(data, pil_kwargs={"compress_level": 3})
        return data.getvalue()


@contextlib.contextmanager
def drawing() -> Iterator[Canvas]:
    """The caller's own style has no effect, and a letter that the font lacks gives no warning."""
    usual = {key: value for key, value in matplotlib.rcParamsDefault.items() if key.startswith(_OWN)}
    with matplotlib.rc_context(cast(Any, usual | _SETTINGS)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Canvas()


def title(labels: Labels, k: int) -> str:
    text = printable(labels.title(k))
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def clock(system: System) -> tuple[str, float]:
    """The label of a time axis, and the length of a sample on it."""
    return (f"time ({system.time_unit or 's'})", system.sampling_time) if system.sampling_time else ("step", 1.0)
