"""`report.html`: one file, with no scripts and nothing to fetch."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from html import escape

from matplotlib.figure import Figure

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record, Round
from polyjax._model.model import Model
from polyjax._study.plots import Plots
from polyjax._study.summary import summary

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; overflow-wrap: anywhere; } h2 { font-size: 1.05rem; margin: 0; }
.verdict { font-size: 1.1rem; padding: 0.8rem 1rem; border-left: 6px solid #b3261e; background: #fdf0ef; }
.certified { border-color: #2a8c5a; background: #eef8f2; }
main { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)); gap: 1.5rem; }
figure { margin: 0; } img { max-width: 100%; }
figcaption, footer { color: #555; font-size: 0.9rem; } footer { margin-top: 2rem; }
"""


def report(record: Record, model: Model, history: Sequence[Round]) -> str:
    content, plots = as_table(record), Plots(record, model, history)
    sliced = " The other states are zero; paths and points are projected." * (plots.n > 2)
    panels: list[tuple[str, Callable[[], Figure], str]] = [
        (
            "The set",
            plots.set_and_trajectories,
            "Trajectories from the boundary, against the worst plant at each step." + sliced,
        ),
        *(
            ("The law", partial(plots.input_map, k), f"Input {k + 1}, as the law gives it." + sliced)
            for k in range(plots.frame.plant.inputs)
        ),
        ("The error", plots.error_map, "How far the law is from the reference controller." + sliced),
        (
            "Convergence",
            plots.decay,
            "The set is where the level is at most 1. No trajectory can cross a certified envelope.",
        ),
    ]
    if history:
        panels.insert(-1, ("Training", plots.rounds, "The certifier's worst case in each round."))
    verdict, *details = map(escape, summary(record, model))
    title = escape(content["problem"]["name"] or "polyjax result")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{_STYLE}</style>
<h1>{title}</h1>
<p class="verdict {escape(content["status"])}">{verdict}</p>
<ul>{"".join(f"<li>{line}</li>" for line in details)}</ul>
<main>{"".join(_panel(*panel) for panel in panels)}</main>
<footer>The pictures are samples and prove nothing. The proof is in certificate.json; check it with
<code>polyjax verify</code>.</footer>
</html>
""".encode(errors="replace").decode()


def _panel(title: str, draw: Callable[[], Figure], caption: str) -> str:
    picture = io.BytesIO()
    try:
        figure = draw()
        figure.savefig(picture, format="png", dpi=110, bbox_inches="tight")
    except Exception as error:  # a missing picture must not cost the result
        return f"<figure><h2>{title}</h2><figcaption>Not drawn: {escape(str(error))}.</figcaption></figure>"
    return (
        f'<figure><h2>{title}</h2><img alt="{caption}" '
        f'src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"><figcaption>{caption}</figcaption></figure>\n'
    )
