"""The Bode plot of the loop at rest."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from polyjax._report.canvas import BLUE, GREEN, GREY, Canvas, Key
from polyjax._report.html import Page, panel, pictures
from polyjax._types import Table


def bode_section(page: Page) -> Iterator[str]:
    subject = page.subject
    if not (curves := (subject.record.response or {}).get("bode")):
        return
    system = subject.spec.system
    unit = f"rad/{system.time_unit or 's'}" if system.sampling_time else "rad per sample"
    panels = []
    for curve in curves:
        name = subject.spec.input.labels.name(curve["input"])
        where = f"At {curve['corner']}." if curve["corner"] else ""
        panels.append(panel(page.canvas, f"Gain at {name}", partial(_plot, curve, "gain", unit), where))
        panels.append(panel(page.canvas, f"Phase at {name}", partial(_plot, curve, "phase", unit)))
    text = (
        "The Bode plot of the shipped law and the written plant, linearised where they rest. The loop is opened at one "
        "input at a time, at the corner and set point with the least phase margin."
    )
    yield pictures("The loop at rest", text, panels)


def _plot(curve: Table, part: str, unit: str, canvas: Canvas) -> list[Key]:
    axes = canvas.blank(f"frequency ({unit})", "dB" if part == "gain" else "degrees", height=2.3)
    places, gain, values = np.log10(curve["frequencies"]), np.array(curve["gain"]), np.array(curve[part])
    axes.plot(places, values, color=BLUE, linewidth=1.2)
    crossings = np.flatnonzero(gain[:-1] * gain[1:] < 0)
    for k in crossings:
        share = gain[k] / (gain[k] - gain[k + 1])
        axes.axvline(places[k] + share * (places[k + 1] - places[k]), color=GREEN, linestyle="--", linewidth=0.9)
    if part == "gain":
        axes.axhline(0, color=GREY, linewidth=0.8)
    else:
        centre = 360 * np.round(values[crossings[-1] if len(crossings) else 0] / 360 + 0.5) - 180
        axes.axhline(centre, color=GREY, linewidth=0.8)
        axes.set_ylim(max(min(values.min(), centre), centre - 200) - 10, max(values.max(), centre) + 10)
    decades = np.arange(np.ceil(places[0]), places[-1] + 1e-9)
    axes.set_xticks(decades, [f"{10.0**power:g}" for power in decades])
    axes.set_xlim(places[0], places[-1])
    return [Key("crossover", GREEN, "dashed")] if len(crossings) else []
