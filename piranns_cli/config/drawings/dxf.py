"""DXF files, through ezdxf."""

import io
import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from piranns_cli import limits
from piranns_cli.arrays import Array
from piranns_cli.config.drawings.gathered import Gathered, too_deep, too_many
from piranns_cli.errors import InputError
from piranns_cli.problem import curves

_CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE")
_MESH, _CONTROL_FRAME = 80, 16  # flags of a polyline, and of a vertex
_FLAT_BULGE = 1e-7  # below it the chord is nearer to the arc than rounding leaves a circle so large
_ROUNDED_TURN = 1e-2  # radians by which a whole turn may be rounded up
_UNMARKED = re.compile(
    rb"(?m)^ *0\r?\n(LWPOLYLINE|SPLINE)\r?\n((?: *(?!100\b)[1-9]\d{0,2}\r?\n.*\n)+)(?= *(?:0|1001)\b)"
)


def read(path: Path, layer: str | None) -> Gathered:
    from ezdxf.enums import InsertUnits

    raw, found = path.read_bytes(), Gathered(layer)
    document = _load(path, raw, found.remarks)
    names = {unit.value: f"in {unit.name.lower()}" for unit in InsertUnits if unit.value}
    found.units = names.get(document.units * (b"$INSUNITS" in raw), "of no declared unit")
    for name in document.layouts.names_in_taborder():  # the model comes first
        layout = document.layouts.get(name)
        _count(layout, {}, 0)
        _gather(layout, np.eye(4), "0", found)
        if found.parts:
            found.remarks += [f"the model has no such curves, so the sheet '{name}' is read"] * layout.is_any_paperspace
            break
    return found


def _load(path: Path, raw: bytes, remarks: list[str]) -> Any:
    import ezdxf
    from ezdxf import recover

    logging.getLogger("ezdxf").addHandler(logging.NullHandler())
    try:
        return ezdxf.readfile(path)
    except (ezdxf.DXFError, OSError, UnicodeError, ValueError, StopIteration):
        document, auditor = recover.read(io.BytesIO(_marked(raw)))
    if faults := [own.message.rstrip(".") for own in (*auditor.errors, *auditor.fixes)]:
        remarks.append(f"it is damaged, and was repaired in {len(faults)} places (the first: {faults[0][:100]})")
    return document


def _marked(raw: bytes) -> bytes:
    """With the subclass marks that simple programs leave out, and a version that has them. Each gets all the tags."""
    marked, count = _UNMARKED.subn(rb"\g<0>100\nAcDbEntity\n\g<2>100\nAcDbCurve\n\g<2>", raw)
    header = b"0\nSECTION\n2\nHEADER\n9\n$ACADVER\n1\nAC1015\n0\nENDSEC\n" * (b"$ACADVER" not in raw)
    return header + re.sub(rb"AC100\d", b"AC1015", marked) if count else raw


def _count(entities: Iterable[Any], known: dict[str, int], depth: int) -> int:
    """With the blocks expanded, which is not done before their size is known."""
    if depth > limits.DRAWING_DEPTH:
        raise too_deep()
    total = 0
    for entity in entities:
        if entity.dxftype() == "INSERT" and (block := entity.block()) is not None:
            if block.name not in known:
                known[block.name] = _count(block, known, depth + 1)
            total += entity.mcount * (1 + known[block.name])
        if (total := total + 1) > limits.DRAWING_ENTITIES:
            raise too_many()
    return total


def _gather(entities: Iterable[Any], matrix: Array, outer_layer: str, found: Gathered) -> None:
    """`matrix` takes rows of homogeneous coordinates to the world. Within a block, layer 0 means the block's own."""
    from ezdxf.xclip import XClip

    for entity in entities:
        kind, layer = entity.dxftype(), entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
        layer = outer_layer if layer == "0" else layer
        block = entity.block() if kind == "INSERT" else None
        is_curve = kind in _CURVES and not (kind == "POLYLINE" and entity.dxf.flags & _MESH)
        found.offer([layer] * is_curve)
        if _hidden(entity, layer, found):
            found.ignore("hidden", found.wants([layer]))
        elif block is not None and not block.block.is_xref:
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                before = len(found.parts)
                _gather(block, np.array(list(copy.matrix44().rows())) @ matrix, layer, found)
                if len(found.parts) > before and XClip(entity).is_clipping_enabled:
                    cause = f"the block '{block.name}' is clipped, which piranns does not read"
                    raise InputError(cause, "Explode it, and trim its curves.")
        elif is_curve and found.wants([layer]):
            for pieces in _pieces(entity):
                found.count(pieces)
                found.parts.append(curves.transformed(pieces, matrix[[0, 1, 3], :2].T))
        elif block is not None:
            found.ignore(f"external reference to '{block.block.dxf.xref_path}'")
        elif found.wants([layer]) and kind != "VIEWPORT":
            found.ignore(kind)


def _hidden(entity: Any, layer: str, found: Gathered) -> bool:
    """A frozen layer hides a block whole, and one that is off only its own curves. To name a layer is to show it."""
    if entity.dxf.is_supported("invisible") and entity.dxf.invisible:
        return True
    if layer not in entity.doc.layers or (found.layer and found.wants([layer])):
        return False
    state = entity.doc.layers.get(layer)
    return bool(state.is_frozen() or (state.is_off() and entity.dxftype() != "INSERT"))


def _flat(*vectors: Any) -> Array:
    return np.array([(vector[0], vector[1]) for vector in vectors], float).reshape(-1, 2)


def _pieces(entity: Any) -> Iterable[Array]:
    from ezdxf.math import ConstructionEllipse

    kind, own = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return [curves.bezier(_flat(own.start, own.end))]
    if kind.endswith("POLYLINE"):
        return (pieces for part in _tidied(entity).virtual_entities() for pieces in _pieces(part))
    if kind == "SPLINE" and entity.closed and not len(entity.control_points) and len(entity.fit_points) > 2:
        return _periodic(_flat(*entity.fit_points))
    if kind == "SPLINE":
        return _spline(entity.construction_tool()) if len(entity.control_points) + len(entity.fit_points) > 1 else []
    if kind == "ELLIPSE":
        ellipse, sweep = entity.construction_tool(), (own.end_param - own.start_param) or 2 * np.pi
    elif own.radius and (kind == "CIRCLE" or own.start_angle != own.end_angle):
        start, end = (own.start_angle, own.end_angle) if kind == "ARC" else (0, 360)
        ellipse = ConstructionEllipse.from_arc(own.center, own.radius, own.extrusion, start, end)
        sweep = np.radians(end - start)
    else:
        return []
    sweep = 2 * np.pi if -1e-9 < abs(sweep) - 2 * np.pi < _ROUNDED_TURN else sweep % (2 * np.pi)
    centre, first, second = _flat(ellipse.center, ellipse.major_axis, ellipse.minor_axis)
    return [curves.conic(centre, first, second, ellipse.start_param, sweep)]


def _tidied(polyline: Any) -> Any:
    """Without the control frame of a fitted spline, and without bulges that are only rounding."""
    if polyline.dxftype() == "LWPOLYLINE":
        points = polyline.get_points("xyb")
        polyline.set_points([(x, y, bulge * (abs(bulge) > _FLAT_BULGE)) for x, y, bulge in points], "xyb")
        return polyline
    polyline.vertices[:] = [vertex for vertex in polyline.vertices if not vertex.dxf.flags & _CONTROL_FRAME]
    for vertex in polyline.vertices:
        vertex.dxf.bulge *= abs(vertex.dxf.bulge) > _FLAT_BULGE
    return polyline


def _periodic(points: Array) -> list[Array]:
    """The closed cubic spline through the points, with the length of their chords for its parameter."""
    from scipy.interpolate import CubicSpline

    points = points[np.linalg.norm(points - np.roll(points, -1, axis=0), axis=1) > 1e-9 * np.ptp(points)]
    points = np.vstack([points, points[:1]])
    chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
    homogeneous = np.column_stack([points, np.ones(len(points))])
    series = CubicSpline(np.append(0, np.cumsum(chords)), homogeneous, bc_type="periodic").c[::-1]
    return [series.transpose(1, 2, 0) * chords[:, None, None] ** np.arange(4)]


def _spline(spline: Any) -> list[Array]:
    """Each span's Taylor series at its start."""
    from scipy.interpolate import BSpline
    from scipy.special import factorial

    if spline.degree > limits.SPLINE_DEGREE:
        raise InputError(f"a spline is of degree above {limits.SPLINE_DEGREE}", "Convert it to a cubic one.")
    points, knots, powers = _flat(*spline.control_points), np.array(spline.knots()), np.arange(spline.degree + 1)
    weights = np.array(spline.weights() or np.ones(len(points)))[:, None]
    homogeneous = BSpline(knots, np.hstack([points * weights, weights]), spline.degree)
    breaks = np.unique(knots[spline.degree : len(points) + 1])
    series = np.stack([homogeneous(breaks[:-1], nu=power) for power in powers], axis=2)
    return [series * np.diff(breaks)[:, None, None] ** powers / factorial(powers)]
