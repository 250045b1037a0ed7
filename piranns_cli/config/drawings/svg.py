"""SVG files: of the shapes that a viewer draws, those that make the part."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
import shapely
import svgelements

from piranns_cli.arrays import Array
from piranns_cli.config.drawings.gathered import Gathered
from piranns_cli.config.drawings.svg_tree import SHAPES, Placed, Tree, unread
from piranns_cli.errors import InputError
from piranns_cli.problem import curves

_PAPER = "#ffffff"
_SLACK = 1e-3  # of its size: how far a shape may pass its page or its clip, since programs round those


class Shape(NamedTuple):
    pieces: Array  # in the page's user units
    points: Array  # along them
    fill: str | None
    stroke: str | None


def read(path: Path, layer: str | None) -> Gathered:
    tree, found = Tree(_parse(path.read_bytes()), layer), Gathered(layer)
    (x, y, width, height), stated = tree.box, tree.page.style
    boxed = "viewBox" in stated and "width" in stated
    found.units = "in user units, " + (f"{width:g} across, shown as {stated['width']}" if boxed else "which are pixels")
    shapes = []
    for own in tree:
        found.offer(own.names if own.tag in SHAPES else ())
        if not found.wants(own.names):
            continue
        if own.hidden or own.tag not in SHAPES:
            found.ignore("hidden" if own.hidden else own.tag)
        elif len(pieces := _pieces(own)):
            found.count(pieces)
            shapes.append(
                Shape(pieces, curves.sampled(pieces, 8).reshape(-1, 2), own.paint("fill"), own.paint("stroke"))
            )
            _check_clips(own, shapes[-1].points)
    shapes = _without(shapes, [not (own.fill or own.stroke) for own in shapes], "unpainted", found)
    if width and height and shapes:
        shapes = _on_the_page(shapes, np.array([[x, y], [x + width, y + height]]), found)
    if hidden := _unseen_holes(shapes):
        found.remarks.append(f"{hidden} shapes have the colour of one around them, and are taken for holes in it")
    upward = np.array([[1, 0, 0], [0, -1, 2 * y + height]])
    found.parts += [curves.transformed(own.pieces, upward) for own in shapes]
    return found


def _parse(raw: bytes) -> ElementTree.Element:
    def refuse(*_: Any) -> None:
        raise InputError("it declares XML entities, which piranns does not expand", "Save it as plain SVG.")

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse
    parser.Parse(raw, True)
    return ElementTree.fromstring(raw)


def _without(shapes: list[Shape], unwanted: list[bool], kind: str, found: Gathered) -> list[Shape]:
    """All are kept if none would be left, since they are then what was meant."""
    if all(unwanted):
        return shapes
    found.ignore(kind, sum(unwanted))
    return [shape for shape, out in zip(shapes, unwanted) if not out]


def _on_the_page(shapes: list[Shape], page: Array, found: Gathered) -> list[Shape]:
    slack = _SLACK * np.ptp(page, axis=0)
    beside = [((own.points.max(axis=0) < page[0]) | (own.points.min(axis=0) > page[1])).any() for own in shapes]
    first, *rest = shapes = _without(shapes, beside, "beside the page", found)
    inner = shapely.box(*(page[0] + slack), *(page[1] - slack))
    if (
        rest
        and not first.stroke
        and len(first.pieces) <= 5
        and shapely.multipoints(first.points).convex_hull.covers(inner)
    ):
        if first.fill == _PAPER:
            shapes = _without(shapes, [own is first for own in shapes], "background", found)
        elif any(own.fill not in (None, _PAPER, first.fill) for own in rest):
            remedy = "Remove it if it is the background, or pick the part with 'layer'."
            raise InputError("a coloured rectangle fills the page, and could be the part or its background", remedy)
    if any(((own.points < page[0] - slack) | (own.points > page[1] + slack)).any() for own in shapes):
        found.remarks.append("it reaches beyond its page, and is read whole")
    return shapes


def _unseen_holes(shapes: list[Shape]) -> int:
    """Shapes without a stroke that lie on a fill of their own colour."""
    filled = [own for own in shapes if own.fill]
    boxes = shapely.box(*np.reshape([[own.points.min(axis=0), own.points.max(axis=0)] for own in filled], (-1, 4)).T)
    beneath: dict[int, str | None] = {}
    for inner, outer in sorted(shapely.STRtree(boxes).query(boxes, "within").T.tolist()):
        lines = shapely.multilinestrings(curves.sampled(filled[outer].pieces, 8).round(9)) if outer < inner else None
        if lines and shapely.contains_xy(shapely.build_area(lines), *filled[inner].points[0]):
            beneath[inner] = filled[outer].fill
    return sum(filled[k].fill == colour and not filled[k].stroke for k, colour in beneath.items())


def _check_clips(own: Placed, points: Array) -> None:
    """Many programs clip everything to the page, so a convex clip that cuts nothing is let through."""
    for clip in own.clips:
        if len(clip) == 1 and clip[0].tag in SHAPES and len(pieces := _pieces(clip[0])):
            outline = shapely.Polygon(curves.sampled(pieces, 64).reshape(-1, 2))
            hull, slack = outline.convex_hull, _SLACK * np.ptp(points, axis=0).max()
            if outline.area > (1 - _SLACK) * hull.area and shapely.contains_xy(hull.buffer(slack), points).all():
                continue
        name = f"'{own.names[-1]}'" if own.names else f"a {own.tag}"
        raise unread(f"a mask, a clip-path or a viewport that clips {name}")


def _pieces(own: Placed) -> Array:
    """In the page's user units."""
    parts = list(_curves(_outline(own).segments(transformed=False)))
    return curves.transformed(curves.together(parts), own.matrix[:2])


def _outline(own: Placed) -> Any:
    if own.tag == "path":
        return svgelements.Path(own.style.get("d", "").removeprefix("path(").strip("'\")").removeprefix("none"))
    if own.tag in ("polyline", "polygon"):
        return {"polyline": svgelements.Polyline, "polygon": svgelements.Polygon}[own.tag](own.style.get("points", ""))
    if own.tag == "line":
        return svgelements.SimpleLine(*(own.length(key, k % 2) for k, key in enumerate(("x1", "y1", "x2", "y2"))))
    rx, ry = (own.length("r", None),) * 2 if own.tag == "circle" else (own.length("rx", 0), own.length("ry", 1))
    rx, ry = (rx or ry * ("rx" not in own.style), ry or rx * ("ry" not in own.style))  # one radius serves for both
    if own.tag == "rect":
        x, y, width, height = (own.length(key, k % 2) for k, key in enumerate(("x", "y", "width", "height")))
        return svgelements.Rect(x, y, width, height, min(rx, width / 2), min(ry, height / 2))
    return svgelements.Ellipse(own.length("cx", 0), own.length("cy", 1), rx, ry)


def _curves(segments: Iterable[Any]) -> Iterable[Array]:
    for segment in (own for own in segments if not isinstance(own, svgelements.Move)):
        if not isinstance(segment, svgelements.Arc):
            yield curves.bezier(np.array([(point.x, point.y) for point in segment], float))
            continue
        start, end, centre, first, second = (
            np.array([point.x, point.y])
            for point in (segment.start, segment.end, segment.center, segment.prx, segment.pry)
        )
        axes = np.column_stack([first - centre, second - centre])
        if not (segment.sweep and np.linalg.det(axes)):
            yield curves.bezier(np.array([start, end]))
            continue
        cosine, sine = np.linalg.solve(axes, start - centre)
        yield curves.conic(
            centre, axes[:, 0], axes[:, 1], np.arctan2(sine, cosine), segment.sweep * np.sign(np.linalg.det(axes))
        )
