"""`report.html`: one file, with no scripts and nothing to fetch."""

from collections.abc import Sequence
from html import escape

import numpy as np

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record, Round
from polyjax._model.model import Model
from polyjax._report.canvas import drawing
from polyjax._report.html import Page, Section, table
from polyjax._report.sections import sections_of
from polyjax._simulate.subjects import subject_of
from polyjax._verify.promise import Line
from polyjax._verify.statement import unchecked
from polyjax._wording.summary import Summary

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; overflow-wrap: anywhere;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; } h2 { font-size: 1.2rem; margin: 2rem 0 0; } h3 { font-size: 1rem; margin: 0; }
.verdict { font-size: 1.1rem; padding: 0.8rem 1rem; border-left: 6px solid #b3261e; background: #fdf0ef; }
.certified { border-color: #2a8c5a; background: #eef8f2; } .warning { color: #8a4b00; font-weight: 600; }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: 0.3rem 1.2rem; }
dt { font-weight: 600; } dd { grid-column: 2; margin: 0; }
table { border-collapse: collapse; margin: 0.4rem 0 0.8rem; font-size: 0.95rem; }
td, th { text-align: left; padding: 0.1rem 1.5rem 0.1rem 0; border-bottom: 1px solid #ddd; overflow-wrap: normal; }
.scroll { overflow-x: auto; } small { background: #eee; color: #444; padding: 0.1em 0.5em; white-space: nowrap; }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(21rem, 100%), 1fr)); gap: 1.2rem; }
.parts { display: flex; flex-wrap: wrap; gap: 0.4rem 2.5rem; } section { max-width: 100%; }
figure { margin: 0; } img { display: block; width: 100%; } h2 + p { margin: 0.2rem 0 0.8rem; }
figcaption, footer, h2 + p { color: #555; font-size: 0.9rem; } footer { margin-top: 2rem; }
.key { margin-right: 0.9em; display: inline-block; }
.key i { display: inline-block; font-style: normal; margin-right: 0.3em; }
.solid, .dashed, .dotted, .wide, .area { width: 1.5em; vertical-align: middle; }
.solid { border-top: 2px solid; } .dashed { border-top: 2px dashed; } .dotted { border-top: 2px dotted; }
.area, .wide { height: 0.7em; background: currentColor; opacity: 0.35; } .wide { height: 0.35em; }
"""


def report(record: Record, model: Model | None, history: Sequence[Round]) -> str:
    title = heading = f"{'Certified' if record.status == 'certified' else 'Uncertified'} control law"
    if name := escape(record.problem.get("name", "")):
        title += f" for the problem {name}"
        heading += f" for the problem <q>{name}</q>"
    words = Summary(record, model)
    doubted = (record.unchecked or unchecked(as_table(record))) if record.status == "certified" else []
    with drawing() as canvas, np.errstate(all="ignore"):
        page = Page(subject_of(record, model), history, canvas)
        sections = "".join(_written(section, page) for section in sections_of(record))
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{_STYLE}</style>
<h1>{heading}</h1>
<p class="verdict {escape(record.status)}">{escape(words.verdict())}</p>
{_lines(list(words.lines()), doubted)}
{sections}
<footer>The pictures are samples and prove nothing. The proof is in certificate.json; check it with
<code>polyjax verify</code>.</footer>
</html>
""".encode(errors="replace").decode()


def _lines(lines: Sequence[Line], doubted: Sequence[str]) -> str:
    items = []
    for line, before in zip(lines, ["", *(line.label for line in lines)]):
        text = escape(line.text)
        if line.source in doubted:
            text += " <small>not checked by verify</small>"
        if line.table:
            text += table(line.table)
        if line.label != before:
            items.append(f"<dt>{line.label}</dt>")
        items.append(f'<dd class="warning">{text}</dd>\n' if line.label == "Warning" else f"<dd>{text}</dd>\n")
    return f"<dl>{''.join(items)}</dl>"


def _written(section: Section, page: Page) -> str:
    try:
        return "".join(section(page))
    except Exception as error:  # a missing section must not cost the result
        return f"<p>Not drawn: {escape(str(error))}.</p>"
