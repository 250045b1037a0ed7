"""DXF files, through ezdxf."""

import logging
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


def read(path: Path, layer: str | None) -> Gathered:
    import ezdxf
    from ezdxf import recover
    from ezdxf.enums import InsertUnits

    logging.getLogger("ezdxf").addHandler(logging.NullHandler())
    try:
        document = ezdxf.readfile(path)
    except (ezdxf.DXFError, OSError, UnicodeError, ValueError, StopIteration):
        document = recover.readfile(path)[0]
    found = Gathered(layer)
    names = {unit.value: f"in {unit.name.lower()}" for unit in InsertUnits if unit.value}
    found.units = names.get(document.units, "of no declared unit")
    _count(document.modelspace(), {}, 0)
    _gather(document.modelspace(), np.eye(4), "0", found)
    return found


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
    for entity in entities:
        kind, layer = entity.dxftype(), entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
        layer = outer_layer if layer == "0" else layer
        if kind == "INSERT" and entity.block() is not None:
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                _gather(entity.block(), np.array(list(copy.matrix44().rows())) @ matrix, layer, found)
        elif (
            kind in _CURVES and not entity.dxf.invisible and not (kind == "POLYLINE" and entity.dxf.flags & 80)
        ):  # a mesh
            found.offer([layer])
            if found.wants([layer]):
                flat = matrix[[0, 1, 3], :2].T
                for pieces in _pieces(entity):
                    found.add(curves.transformed(pieces, flat))
        elif found.wants([layer]):
            found.ignore(kind)


def _flat(*vectors: Any) -> Array:
    return np.array([(vector[0], vector[1]) for vector in vectors], float).reshape(-1, 2)


def _pieces(entity: Any) -> Iterable[Array]:
    from ezdxf.math import ConstructionEllipse

    kind, own = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return [curves.bezier(_flat(own.start, own.end))]
    if kind.endswith("POLYLINE"):
        return (pieces for part in entity.virtual_entities() for pieces in _pieces(part))
    if kind == "SPLINE":
        return _spline(entity.construction_tool()) if len(entity.control_points) + len(entity.fit_points) > 1 else []
    if kind == "ELLIPSE":
        ellipse = entity.construction_tool()
    elif own.radius and (kind == "CIRCLE" or own.start_angle != own.end_angle):
        angles = (own.start_angle, own.end_angle) if kind == "ARC" else (0, 360)
        ellipse = ConstructionEllipse.from_arc(own.center, own.radius, own.extrusion, *angles)
    else:
        return []
    sweep = (ellipse.end_param - ellipse.start_param) % (2 * np.pi)
    sweep = 2 * np.pi if min(sweep, 2 * np.pi - sweep) < 1e-9 else sweep
    centre, first, second = _flat(ellipse.center, ellipse.major_axis, ellipse.minor_axis)
    return [curves.conic(centre, first, second, ellipse.start_param, sweep)]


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
