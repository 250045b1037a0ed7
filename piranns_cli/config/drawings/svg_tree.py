"""The shapes that an SVG viewer draws, with their places and their paint: SVG 2, chapters 3 and 5 to 10."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import cssselect2
import numpy as np
import svgelements
import tinycss2

from piranns_cli import limits
from piranns_cli.arrays import Array
from piranns_cli.config.drawings.gathered import too_deep, too_many
from piranns_cli.errors import InputError

Style = Mapping[str, str]
SHAPES = ("path", "rect", "circle", "ellipse", "line", "polyline", "polygon")
_GROUPS = ("svg", "g", "a", "switch", "use")
_UNREAD = ("text", "image", "foreignObject", "flowRoot")
_NAMES = ("label", "data-name", "id")
_INHERITED = {"fill": "black", "stroke": "none", "fill-rule": "nonzero", "visibility": "visible"}
_INHERITED |= {"fill-opacity": "1", "stroke-opacity": "1", "stroke-width": "1"}
_SIDES = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}
_PIXELS_PER_INCH, _FONT_PIXELS = 96, 16


@dataclass(frozen=True)
class Placed:
    """An element as it is drawn. One under `use` is drawn once for each."""

    tag: str
    style: Style  # its attributes and properties, with those that it inherits
    matrix: Array  # (3, 3) from its coordinates to the page's user units
    viewport: tuple[float, ...] | None  # what percentages refer to
    names: tuple[str, ...] = ()  # its own and its groups'
    hidden: bool = False
    clips: tuple[tuple["Placed", ...], ...] = ()  # it is cut to each of these unions of shapes

    def length(self, key: str, axis: int | None, default: str = "0") -> float:
        """A percentage is of the viewport along `axis`, or of its diagonal over sqrt(2)."""
        text = self.style.get(key, "auto")
        text = default if text in ("auto", "") else text
        if "%" in text and self.viewport is None:
            raise InputError(f"a {self.tag} has a percentage for {key}, and the page has no size", "Add a viewBox.")
        sizes = self.viewport or (0, 0)
        whole = np.hypot(*sizes) / np.sqrt(2) if axis is None else sizes[axis]
        return float(svgelements.Length(text).value(_PIXELS_PER_INCH, whole, _FONT_PIXELS, _FONT_PIXELS / 2))

    def paint(self, kind: str) -> str | None:
        """The colour of its `fill` or its `stroke`, or None if it has none."""
        colour = self.style[kind].lower()
        absent = [self.style[f"{kind}-opacity"], *[self.style["stroke-width"]] * (kind == "stroke")]
        if colour in ("none", "transparent") or any(map(_is_zero, absent)) or (kind, self.tag) == ("fill", "line"):
            return None
        return colour if "url(" in colour else svgelements.Color(colour).hexrgb


def unread(what: str, remedy: str = "Apply it to the outlines in a drawing program, and save again.") -> InputError:
    return InputError(f"it has {what}, which piranns does not read", remedy)


class Tree:
    def __init__(self, root: ElementTree.Element, layer: str | None):
        self._layer, self._count, self._root = (layer or "").casefold(), 0, root
        self._ids = {element.get("id"): element for element in root.iter()}
        self._styles = _styles(root)
        stated = self._styles[root]
        page = Placed("svg", _INHERITED | stated, np.eye(3), None)
        sides = [
            page.length(key, axis) if "%" not in stated.get(key, "%") else 0
            for axis, key in enumerate(("width", "height"))
        ]
        self.box = _view_box(stated) or (0, 0, *sides)  # x, y, width and height of the page; zeros if it has no size
        self.page = replace(page, viewport=self.box[2:] if all(self.box[2:]) else None)

    def __iter__(self) -> Iterator[Placed]:
        """Shapes, texts and images in the order of painting."""
        return self._walk(self._root, self.page, 0)

    def _walk(self, element: ElementTree.Element, parent: Placed, depth: int) -> Iterator[Placed]:
        tag, self._count = _local(element.tag), self._count + 1
        if depth > limits.DRAWING_DEPTH:
            raise too_deep()
        if self._count > limits.DRAWING_ENTITIES:
            raise too_many()
        if tag not in (*SHAPES, *_GROUPS, *_UNREAD) and (tag, parent.tag) != ("symbol", "use"):
            return  # such as a marker, a mask or a pattern, which are not drawn where they stand
        own = self._place(element, parent, depth)
        if tag in (*SHAPES, *_UNREAD):
            yield replace(own, hidden=own.hidden or own.style["visibility"] != "visible")
            return
        children = list(element)
        if tag == "use":
            children = [self._target(own.style.get("href", ""))]
        elif tag == "switch":  # only the first that a viewer supports
            children = [child for child in children if "requiredExtensions" not in child.attrib][:1]
        elif tag in ("svg", "symbol") and depth:
            own = _in_viewport(own, parent)
        for child in children:
            yield from self._walk(child, own, depth + 1)

    def _place(self, element: ElementTree.Element, parent: Placed, depth: int) -> Placed:
        stated = {key: value for key, value in self._styles[element].items() if value != "inherit"}
        names = tuple(stated[key] for key in _NAMES if key in stated)
        style = {key: parent.style[key] for key in _INHERITED} | stated
        hidden = parent.hidden or style.get("display") == "none" or _is_zero(style.get("opacity", "1"))
        if self._layer in map(str.casefold, names):  # to name it is to show it
            hidden, style = False, style | {"visibility": "visible"}
        own = replace(parent, tag=_local(element.tag), style=style, names=parent.names + names, hidden=hidden)
        own = replace(own, matrix=parent.matrix @ _transform(own))
        if own.tag == "use":
            own = replace(own, matrix=own.matrix @ _shift(own.length("x", 0), own.length("y", 1)))
        for key in ("clip-path", "mask"):
            if style.get(key, "none") != "none" and not hidden:
                own = replace(own, clips=(*own.clips, self._clip(own, key, depth)))
        return own

    def _clip(self, own: Placed, key: str, depth: int) -> tuple[Placed, ...]:
        """Its shapes, or none if it is of a kind that is not read."""
        if key == "mask" or not own.style[key].startswith("url("):
            return ()
        path = self._target(own.style[key][4:-1].strip("'\" "))
        if path.get("clipPathUnits") == "objectBoundingBox":
            return ()
        frame = self._place(path, replace(own, clips=()), depth + 1)
        return tuple(shape for child in path for shape in self._walk(child, frame, depth + 2))

    def _target(self, address: str) -> ElementTree.Element:
        if not address.startswith("#") or address[1:] not in self._ids:
            raise InputError(f"it refers to '{address[:60]}', which is not in it", "Embed that, or remove its use.")
        return self._ids[address[1:]]


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _is_zero(text: str) -> bool:
    return text[:1] in tuple("0.") and svgelements.Length(text).amount == 0


def _styles(root: ElementTree.Element) -> dict[ElementTree.Element, dict[str, str]]:
    """Each element's attributes, overridden by the style sheets and then by its `style`."""

    def declared(source: Any) -> dict[str, str]:
        found = tinycss2.parse_declaration_list(source)
        return {own.lower_name: tinycss2.serialize(own.value).strip() for own in found if own.type == "declaration"}

    matcher, styles = cssselect2.Matcher(), {}
    for sheet in (element.text or "" for element in root.iter() if _local(element.tag) == "style"):
        for rule in (rule for rule in tinycss2.parse_stylesheet(sheet) if rule.type == "qualified-rule"):
            for selector in cssselect2.compile_selector_list(rule.prelude):
                matcher.add_selector(selector, declared(rule.content))
    for node in cssselect2.ElementWrapper.from_xml_root(root).iter_subtree():
        style = {_local(key): value.strip() for key, value in node.etree_element.attrib.items()}
        for *_, pseudo, properties in matcher.match(node):
            style |= {} if pseudo else properties
        styles[node.etree_element] = style | declared(style.get("style", ""))
    return styles


def _shift(x: float, y: float) -> Array:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], float)


def _matrix(text: str) -> Array:
    m = svgelements.Matrix(text, ppi=_PIXELS_PER_INCH)
    return np.array([[m.a, m.c, m.e], [m.b, m.d, m.f], [0, 0, 1]], float)


def _transform(own: Placed) -> Array:
    """Its `transform`, about its `transform-origin`."""
    for key in ("rotate", "scale", "translate"):
        if own.style.get(key, "none") != "none" and own.tag != "text":
            raise unread(f"the property '{key}'")
    text = own.style.get("transform", "none")
    if text == "none":
        return np.eye(3)
    if own.style.get("transform-box", "view-box") != "view-box":
        raise unread("a transform-origin in a transform-box")
    if "%" in text or "3d" in text:
        raise unread(f"the transform '{text[:60]}'")
    words = [*own.style.get("transform-origin", "0 0").replace(",", " ").split(), "center"][:2]
    words = words[::-1] if words[0] in ("top", "bottom") or words[1] in ("left", "right") else words
    origin = replace(own, style={key: _SIDES.get(word, word) for key, word in zip("xy", words)})
    x, y = origin.length("x", 0), origin.length("y", 1)
    return _shift(x, y) @ _matrix(text) @ _shift(-x, -y)


def _view_box(style: Style) -> tuple[float, float, float, float] | None:
    box = svgelements.Viewbox(style.get("viewBox"))
    return (box.x, box.y, box.width, box.height) if box.width and box.height else None


def _in_viewport(own: Placed, parent: Placed) -> Placed:
    """A nested `svg` or a `symbol`: its viewBox is fitted into a rectangle, whose size a `use` may give."""
    given = {key: parent.style[key] for key in ("width", "height") if key in parent.style and parent.tag == "use"}
    window = replace(own, tag="rect", style={"width": "100%", "height": "100%", **own.style, **given}, clips=())
    x, y, width, height = (window.length(key, k % 2) for k, key in enumerate(("x", "y", "width", "height")))
    box = _view_box(own.style) or (0, 0, width, height)
    fitted = svgelements.Viewbox.viewbox_transform(x, y, width, height, *box, own.style.get("preserveAspectRatio"))
    clips = own.clips + ((window,),) * (own.style.get("overflow", "hidden") not in ("visible", "auto"))
    return replace(own, matrix=own.matrix @ _matrix(fitted), viewport=box[2:], clips=clips)
