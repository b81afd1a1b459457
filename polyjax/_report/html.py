"""The pieces that every section of the report is made of."""

import base64
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import NamedTuple

from polyjax._certificate.schema import Round
from polyjax._report.canvas import Canvas, Key
from polyjax._simulate.subject import Subject


class Page(NamedTuple):
    """What a section is given."""

    subject: Subject
    history: Sequence[Round]
    canvas: Canvas


Section = Callable[[Page], Iterable[str]]


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the head."""
    head, *body = rows
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in head)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in body]
    return f'<div class="scroll"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def legend(keys: Sequence[Key]) -> str:
    def entry(key: Key) -> str:
        kind, sign = (key.mark, "") if len(key.mark) > 1 else ("sign", key.mark)
        return f'<span class="key"><i class="{kind}" style="color: {key.colour}">{sign}</i>{escape(key.label)}</span>'

    return "".join(map(entry, keys))


def pictures(heading: str, text: str, panels: Iterable[str], keys: Sequence[Key] = ()) -> str:
    """A heading, what the pictures show, and the pictures in a grid."""
    introduction = "<br>".join(filter(None, [escape(text), legend(keys)]))
    return f'<h2>{escape(heading)}</h2><p>{introduction}</p><div class="grid">{"".join(panels)}</div>\n'


def panel(canvas: Canvas, title: str, draw: Callable[[Canvas], list[Key]], caption: str = "") -> str:
    """`draw` makes the picture, and gives the entries of its legend."""
    title = escape(title)
    try:
        keys = draw(canvas)
        data = base64.b64encode(canvas.png()).decode()
    except Exception as error:  # a missing picture must not cost the result
        return f"<figure><h3>{title}</h3><figcaption>Not drawn: {escape(str(error))}.</figcaption></figure>"
    caption = "<br>".join(filter(None, [legend(keys), escape(caption)]))
    return (
        f'<figure><h3>{title}</h3><img alt="{title}" src="data:image/png;base64,{data}">'
        f"<figcaption>{caption}</figcaption></figure>\n"
    )
