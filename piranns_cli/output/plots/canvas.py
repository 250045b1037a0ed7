"""One look for every figure."""

import logging
import math
import textwrap
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager, get_font
from matplotlib.text import Text
from matplotlib.ticker import NullLocator

from piranns_cli.errors import printable
from piranns_cli.output.columns import replacing

Axes = Any
STYLE = {"font.size": 9, "axes.titlesize": 9.5, "legend.fontsize": 8, "lines.markersize": 4, "lines.linewidth": 1.3}
STYLE["axes.titley"] = 1.0  # or each drawing measures every tick, to see whether a title must make way
MARKERS = "osD^vPX*"
_MARGINS = 0.6, 0.8, 0.45, 0.1  # inches to the left, for a colour bar, below and above
_LINE = 0.19  # inches for a line of a title
_DPI, _PAD = 150, 0.06  # dots to the inch, and inches around what is drawn
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def styled() -> Any:
    return matplotlib.rc_context(STYLE)  # type: ignore[arg-type]


def panels(rows: int, columns: int, title: str, size: tuple[float, float] = (4.4, 3.4)) -> tuple[Figure, Any]:
    """A figure, and its axes as a (rows, columns) array."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.25 * bool(title)), layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(printable(title)[:300], int(13 * size[0] * columns)), parse_math=False)
    return figure, figure.subplots(rows, columns, squeeze=False)


def legend(axes: Axes, labels: list[str] | None = None, **options: Any) -> None:
    """Its entries may be a user's words, and stay plain text."""
    lines = [line for line in axes.lines if not line.get_label().startswith("_child")]
    entries = axes.legend(
        lines, [printable(label) for label in labels or (line.get_label() for line in lines)], **options
    )
    for text in entries.get_texts():
        text.set_parse_math(False)


def label_decades(axis: Any) -> None:
    """On a long logarithmic axis, as plain text: starting Matplotlib's formula parser takes as long as a figure."""
    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high > 100 * low:
        axis.set_major_formatter(lambda value, _: "10" + str(round(math.log10(value))).translate(_RAISED))
        axis.set_minor_locator(NullLocator())


def _place_alone(figure: Figure) -> None:
    """The picture is cropped to what is drawn, so one panel needs no layout, which is a third of the time."""
    (axes,), (width, height) = figure.axes, figure.get_size_inches()
    left, right, bottom, top = _MARGINS
    top += _LINE * (len(figure.get_suptitle().splitlines()) + bool(axes.get_title()))
    figure.set_layout_engine(None)
    figure.subplots_adjust(left / width, bottom / height, 1 - right * bool(axes.child_axes) / width, 1 - top / height)


def _choose_fonts(figure: Figure) -> None:
    """For letters that the usual font lacks, such as Chinese ones, any installed font that has them."""
    for text in figure.findobj(Text):
        if not (content := text.get_text()).isascii() and (families := _families(frozenset(content) - {"\n"})):
            text.set_fontfamily([*text.get_fontfamily(), *families])


@cache
def _families(letters: frozenset[str]) -> list[str]:
    lacking, found = set(letters), list[str]()
    fonts = [own for own in fontManager.ttflist if not own.name.startswith("Last Resort")]  # which has only boxes
    for font in sorted(fonts, key=lambda own: (own.name != "DejaVu Sans", own.style != "normal", own.name)):
        with suppress(OSError, RuntimeError):
            if lacking and (held := {own for own in lacking if get_font(font.fname).get_char_index(ord(own))}):
                lacking, found = lacking - held, [*found, font.name]
    if lacking:
        remedy = "Install a font that has them, such as Noto Sans CJK, and delete Matplotlib's list of fonts in"
        cause = f"No font has the letters {''.join(sorted(lacking))[:20]}, so the plots show boxes."
        logging.getLogger(__name__).warning("%s %s %s.", cause, remedy, matplotlib.get_cachedir())
    return found[1:] if found[:1] == ["DejaVu Sans"] else found


def write(figure: Figure, stream: IO[bytes], kind: str) -> None:
    _choose_fonts(figure)
    crop: dict[str, Any] = {"bbox_inches": "tight", "pad_inches": _PAD}
    if len(figure.axes) == 1 and not figure.legends:
        _place_alone(figure)
        if kind == "png":  # with nothing left to lay out, it can be measured without a trial drawing
            figure.set_dpi(_DPI)
            crop = {"bbox_inches": figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer()).padded(_PAD)}
    figure.savefig(stream, format=kind, dpi=_DPI, **crop)


def save(figure: Figure, path: Path) -> Path:
    with replacing(path, "wb") as stream:
        write(figure, stream, path.suffix[1:])
    return path
