"""The parts of a page. Every text that goes in is escaped here, so that it stays text."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from matplotlib.figure import Figure

from piranns_cli import __version__
from piranns_cli.errors import printable
from piranns_cli.output.plots.canvas import write

# Nothing may be fetched. The viewer's library compiles its own drawing code.
_POLICY = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline' 'unsafe-eval'"
_SHRINK = 0.66  # pixels of the page for each of a figure


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def tag(name: str, text: str, kind: str = "") -> str:
    return f'<{name} class="{kind}">{escape(printable(text))}</{name}>'


def section(heading: str, *parts: str) -> str:
    return "\n".join(["<section>", tag("h2", heading), *parts, "</section>"]) if any(parts) else ""


def table(rows: Sequence[Sequence[str]], headed: bool = True) -> str:
    cells = ("".join(tag("td" if k or not headed else "th", own) for own in row) for k, row in enumerate(rows))
    return (
        f'<table class="{"numbers" if headed else "facts"}">' + "".join(f"<tr>{own}</tr>" for own in cells) + "</table>"
    )


def folded(summary: str, content: str) -> str:
    return f"<details>{tag('summary', summary)}{content}</details>"


def pictures(figures: dict[str, Figure]) -> str:
    parts = []
    for name, figure in figures.items():
        figure.suptitle("")  # the page has the title
        write(figure, stream := io.BytesIO(), "png")
        width = round(_SHRINK * int.from_bytes(stream.getvalue()[16:20]))
        data = base64.b64encode(stream.getvalue()).decode()
        parts.append(f'<img alt="{escape(name)}" width="{width}" src="data:image/png;base64,{data}">')
    return f'<div class="pictures">{"".join(parts)}</div>' * bool(parts)


def page(title: str, parts: Iterable[str]) -> str:
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    head += '<meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"{tag('title', title)}<style>{asset('page.css')}</style>"
    body = "\n".join([tag("h1", title), *parts, tag("footer", f"Made by piranns {__version__}.")])
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n'
