"""The `domain` of a problem file."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from piranns_cli.config.constants import constant, constants_of
from piranns_cli.config.drawings import Drawing
from piranns_cli.config.equations import without
from piranns_cli.config.parts import Part
from piranns_cli.config.schema import DomainSettings, RegionSettings, Settings
from piranns_cli.errors import InputError, Key, at_key
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.language import Scope
from piranns_cli.problem.loops import close
from piranns_cli.problem.outline import Outline
from piranns_cli.problem.problem import SIDES
from piranns_cli.problem.regions import Inequalities, Region, Surface, in_bodies, inside
from piranns_cli.problem.symbols import Expr
from piranns_cli.problem.tables import Table

_MOST_TABLE_CELLS = {"linear": 2000, "cubic": 50}  # the nodes of a smaller table become edges of elements
_TABLE_SLACK = 3  # times the tolerance: the largest value of a ripple that averages to nothing
_WHOLE_TURN = 1e-5  # how near to 2 pi an angle's range must be to close on itself, so that 6.28319 does


def read_domain(
    settings: Settings,
    scope: Scope,
    tables: Sequence[Table],
    materials: list[Expr],
    data_surfaces: list[Surface],
    outlines: Mapping[Key, Outline | Part],
) -> Domain:
    stated, axes = settings.domain, scope.axes
    kept = [own.box for key, own in outlines.items() if key[:2] == ("domain", "keep")]
    box = np.array(
        [
            _bounds(scope, axis, texts)
            if (texts := getattr(stated, axis))
            else (
                max(own[0, a] for own in kept if a < own.shape[1]),
                min(own[1, a] for own in kept if a < own.shape[1]),
            )
            for a, axis in enumerate(axes)
        ]
    )
    for solid in (own.solid for own in outlines.values() if isinstance(own, Part) and axes[:3] == ("x", "y", "z")):
        for a, position, _ in solid.flats:  # a face in a side of the box, to the file's precision, is that side
            box[a, np.abs(box[a] - position) <= 16 * solid.precision] = position
    if (box[:, 0] >= box[:, 1]).any():
        raise InputError("the domain is empty", "The files in 'keep' do not overlap.", key=("domain", "keep"))
    for axis in set(stated.periodic) - set(axes):
        raise InputError(f"'{axis}' is not an axis of the domain", "Remove it.", key=("domain", "periodic"))
    keep, remove = (
        {
            name: _region(stated, scope, own, ("domain", role, name), outlines)
            for name, own in getattr(stated, role).items()
        }
        for role in ("keep", "remove")
    )
    kinks = [plane for surface in data_surfaces for plane in surface.planes(*box.T)[0]]
    for table in tables:
        in_time = table.grid and table.labels == ["t"] and table.interpolation == "linear" and settings.method == "auto"
        if table.grid and (in_time or np.prod(list(map(len, table.grid))) < _MOST_TABLE_CELLS[table.interpolation]):
            kinks += [(axis, node) for axis, nodes in zip(table.axes, table.grid) for node in nodes.tolist()]
        elif table.grid and table.interpolation == "linear" and settings.method == "auto":
            table.slack = _TABLE_SLACK * min((settings.tolerance or {"": 1e-6}).values())
    periodic = {axes.index(axis) for axis in stated.periodic}
    if "theta" in axes and np.ptp(box[1]) > 2 * np.pi - _WHOLE_TURN and not names_a_slit(settings):
        periodic.add(1)
    regions = [Inequalities(condition, len(axes)) for condition in materials]
    return Domain(axes, box, sorted(periodic), keep, remove, regions, kinks)


def names_a_slit(settings: Settings) -> bool:
    return any(re.search(r"\btheta(min|max)\b", pieces, re.IGNORECASE) for pieces in settings.boundary)


def _bounds(scope: Scope, axis: str, texts: Sequence[str]) -> tuple[float, float]:
    if (moving := scope.frame.moving) and axis != "t":
        return moving.origin, moving.origin + 1
    with at_key("domain", axis):
        if any(re.fullmatch(r"[-+]?\.?(inf|infinity|oo|∞)", t.strip().lower()) and t not in scope.names for t in texts):
            remedy = "Cut it off far away, and see that moving the end does not change the answer."
            raise InputError("an axis cannot be infinite", remedy)
        low, high = (constant(scope, text) for text in texts)
        if 0 < high - low <= 1e-9 * max(abs(low), abs(high)):
            raise InputError("the domain is too small for its distance from zero", "Move the origin into it.")
        if high <= low:
            raise InputError(f"the domain is empty: {axis} runs from {low:g} to {high:g}", "Give low < high.")
        if axis == "r" and low < 0:
            raise InputError("a radius cannot be negative", "Start it at 0, on the axis.")
        if axis == "theta" and high - low > 2 * np.pi + _WHOLE_TURN:
            raise InputError("the angle runs over more than a whole turn", "Give it in radians, as in [0, 2*pi].")
        return low, high


def _region(
    stated: DomainSettings, scope: Scope, region: RegionSettings, key: Key, outlines: Mapping[Key, Outline | Part]
) -> Region:
    name, axes = str(key[-1]), scope.axes
    with at_key(*key):
        reserved = ["all", *(axis + side for axis in (*"xyzt", *axes) for side in SIDES)]
        if name in reserved or (name in stated.keep and name in stated.remove) or re.search(r",|\swhere\b", name):
            raise InputError(f"'{name}' cannot name this region", "Choose a plain name that no other piece has.")
        return Inequalities(without(read_region(region, scope, key, outlines), "unknown", "table", "normal"), len(axes))


def read_outlines(settings: Settings, drawings: Mapping[str, Drawing]) -> dict[Key, Outline]:
    outlines, scope = {}, constants_of(settings)
    for key, own in settings.drawn.items():
        with at_key(*key):
            if (scale := constant(scope, own.scale or "1")) <= 0:
                raise InputError("the scale is not positive", "Give 0.001 for millimetres in a problem in metres.")
            pieces = drawings[".".join(map(str, key))].pieces * np.array([scale, scale, 1])[:, None]
            outlines[key] = Outline(close(pieces))
    return outlines


def read_region(region: RegionSettings, scope: Scope, key: Key, outlines: Mapping[Key, Outline | Part]) -> Expr:
    """The condition that a point is in it."""
    if sum(own is not None for own in (region.polygon, region.condition, region.file)) != 1:
        remedy = "Write x < 0, or {polygon: [[x, y], ...]}, or {file: part.dxf}."
        raise InputError("a region is a condition, a polygon, a drawing or a solid", remedy)
    if not region.file and (region.layer or region.scale):
        raise InputError("'layer' and 'scale' belong to a drawing", "Give its 'file', or remove them.")
    if region.solid and not region.is_solid:
        raise InputError("'solid' belongs to a STEP or STL file", "Give that as 'file'. A drawing has a 'layer'.")
    if isinstance(shape := outlines.get(key), Part):
        if scope.axes[:3] != ("x", "y", "z"):
            raise InputError("a solid needs the axes x, y and z", "Add what is missing under 'domain'.")
        return in_bodies(shape.solid, shape.bodies, f"inside {key[-1]}")
    if region.condition is not None:
        return scope.condition(region.condition)
    if scope.axes[:2] not in (("x", "y"), ("r", "z")):
        raise InputError(
            "a polygon or a drawing needs the axes x and y, or r and z", "Add what is missing under 'domain'."
        )
    vertices = np.array([[constant(scope, text) for text in vertex] for vertex in region.polygon or ()])
    return inside(shape or Outline.polygon(vertices), f"inside {key[-1]}")
