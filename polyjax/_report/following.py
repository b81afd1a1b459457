"""The following error along a trapezoid of the set point, beside its proved bound."""

from collections.abc import Iterator
from functools import partial

from polyjax._report.canvas import BLUE, RED, Canvas, Key, clock
from polyjax._report.html import Page, panel, pictures
from polyjax._report.moves import Move
from polyjax._verify.figures import printable

_TRAPEZOID = 2  # its place among the phases of the travel
_NOISY = "#b5b5b5"


def following_section(page: Page, travel: Move) -> Iterator[str]:
    tracking, plant = page.subject.record.tracking, page.subject.plant
    if not (tracking and tracking.error):
        return
    bounds, (rows, labels), (label, sample) = tracking.error, plant.watched, clock(plant.spec.system)
    steps = slice(*travel.begins[_TRAPEZOID : _TRAPEZOID + 2])

    def plot(k: int, canvas: Canvas) -> list[Key]:
        axes = canvas.blank(label, printable(labels.unit(k)), height=2.3)
        noisy = [(travel.noisy, _NOISY)] if travel.noisy else []
        for path, colour in [*noisy, *((run.path, BLUE) for run in travel.runs)]:
            error = path.signals[steps, : rows.shape[1]] @ rows[k] - travel.asked[steps, k]
            axes.plot(path.times[steps] * sample, error, color=colour, linewidth=0.8)
        for side in (-1, 1):
            axes.axhline(side * bounds[k], color=RED, linestyle=":", linewidth=1.2)
        axes.margins(0.01, 0.07)
        return []

    keys = [Key("the law", BLUE), *([Key("with noise", _NOISY)] if travel.noisy else []), Key("proved", RED, "dotted")]
    panels = [panel(page.canvas, f"error in {labels.title(k)}", partial(plot, k)) for k in range(len(rows))]
    text = "The same runs, while the set point crosses its range as fast as it may."
    yield pictures("Following error", text, panels, keys)
