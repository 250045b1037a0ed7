"""The solution sampled on a small grid in every element, for other programs."""

import base64
import csv
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO
from xml.sax.saxutils import quoteattr

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.errors import InputError
from piranns_cli.memory import reserve
from piranns_cli.output.columns import real_columns, replacing, write_csv
from piranns_cli.output.quantities import in_space, vectors_of
from piranns_cli.output.shapes.section import grid_cells, trimmed
from piranns_cli.output.stored import Stored
from piranns_cli.output.sweep_file import SweepTable
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.space.fields.field import Field
from piranns_cli.space.fields.moments import limits
from piranns_cli.space.fields.removable import singular_sides
from piranns_cli.space.fields.stepped import SteppedField

# dimension: VTK's type for a line, a quadrilateral and a hexahedron, and its order of their corners
_VTK_CELLS = {1: (3, [0, 1]), 2: (9, [0, 2, 3, 1]), 3: (12, [0, 4, 6, 2, 1, 5, 7, 3])}
_DIVISIONS = {1: 32, 2: 12, 3: 6, 4: 4}


@dataclass(frozen=True)
class Mesh:
    at: Inputs
    cells: Array  # (m, 2^dimension) indices of points


def export(
    stored: Stored, path: Path, time: float | None = None, divisions: int | None = None, expressions: Sequence[str] = ()
) -> None:
    problem, kind = stored.study.problem, path.suffix.lower()
    domain = problem.domain
    if kind not in (".vtu", ".csv", ".npz"):
        raise InputError(f"'{path.suffix}' is not a format", "End the name in .vtu, .csv or .npz.", file=path)
    if time is not None and domain.time is None:
        raise InputError("the problem has no time axis", "Leave out --time.", file=stored.path)
    if time is not None and domain.time == 0:
        raise InputError("the problem has no space axis", "Leave out --time, or use `piranns eval`.", file=stored.path)
    dimension = domain.dimension - (time is not None)
    if kind == ".vtu" and dimension > 3:
        raise InputError("a .vtu file has at most three axes", "Choose a moment with --time.", file=path)
    divisions = divisions or _DIVISIONS[dimension]
    rows = [stored.history[index] for index in stored.at_iteration(None)]
    reserve(
        200.0
        * (divisions + 1) ** dimension
        * sum(row["elements"] * (row.get("steps", 1) if time is None else 1) for row in rows)
    )
    names = [*problem.unknowns, *(" ".join(text.split()) for text in expressions)]
    formulas = stored.formulas(names)
    parts = [m for i in stored.at_iteration(None) for m in _meshes(domain, stored.field(i), formulas, time, divisions)]
    if not parts:
        raise InputError(f"the solution does not reach t = {time}", "Choose a time within it.", file=stored.path)
    first = np.cumsum([0, *(len(part.at.points) for part in parts)])
    points = np.concatenate([part.at.points for part in parts])
    cells = np.concatenate([part.cells + start for part, start in zip(parts, first)])
    cells = cells[:, _VTK_CELLS[dimension][1]] if dimension in _VTK_CELLS else cells
    at = Inputs(points, None, np.concatenate([part.at.zones for part in parts]))
    at = replace(
        at, unknowns={j: np.concatenate([part.at.unknowns[j] for part in parts]) for j in parts[0].at.unknowns}
    )
    at = stored.inputs(formulas, at)
    values = [own if len(own) > 1 else own[0] for own in (limits(domain, formula, at) for formula in formulas)]
    if problem.presence and at.zones is not None:
        present = problem.exists(at.zones)
        exists = (present[[jet.source for jet in formula.jets]].all(axis=0) for formula in formulas)
        values = [np.where(where, own, np.nan) for where, own in zip(exists, values)]
    for axis, side, _ in singular_sides(domain, formulas):
        rows = np.abs(points[:, axis] - side) <= 4 * domain.rounding[axis]
        for own, limit in zip(values, stored.in_the_box(points[rows], names)):
            if own.flags.writeable:  # or else it is a constant
                own[..., rows] = limit
    points = stored.solved().out_of_box(points)
    coordinates = dict(zip(domain.axes, points.T))
    vectors = _vectors(stored, points, dict(zip(names, values))) if kind == ".vtu" else {}
    if "theta" in domain.axes:
        points = domain.cartesian(points)
        coordinates |= {name: own for name, own in zip("xy", points.T) if name not in problem.unknowns}
    with replacing(path, "wb" if kind == ".npz" else "w") as stream:
        if kind == ".npz":
            _write_npz(stream, coordinates | dict(zip(names, values)) | {"mesh.cells": cells})
        elif kind == ".csv":
            write_csv(stream, coordinates | real_columns(names, values))
        else:
            _write_vtu(stream, points[:, :dimension], cells, real_columns(names, values), vectors)


def export_table(sweep: Path, path: Path) -> None:
    if path.suffix.lower() != ".csv":
        remedy = "End the name in .csv. For a member's fields, sweep with --keep, and export members/NUMBER."
        raise InputError("a sweep is exported as a table", remedy, file=path)
    columns = SweepTable(sweep).columns()
    with replacing(path) as stream:
        csv.writer(stream, lineterminator="\n").writerows([list(columns), *zip(*columns.values())])


def _meshes(
    domain: Domain, field: Field, formulas: list[Formula], time: float | None, divisions: int
) -> Iterator[Mesh]:
    """Elements keep their own points, so that a jump between materials stays sharp."""
    partition, dimension = field.partition, domain.dimension - (time is not None)
    lines = [np.linspace(0, 1, divisions + 1)] * dimension
    if isinstance(field, SteppedField) and time is None:  # a cell spans many steps, and each is divided as one would be
        ends = (field.times - field.times[0]) / np.ptp(field.times)
        lines[-1] = np.append((ends[:-1, None] + np.diff(ends)[:, None] * lines[-1][:-1]).ravel(), 1)
    unit, grid = lattice(lines), grid_cells(list(map(len, lines)))
    jets = {jet for formula in formulas for jet in formula.jets}
    orders = sorted({jet.orders for jet in jets})
    lows, highs = partition.physical(partition.low), partition.physical(partition.low + partition.size)
    for element, cell in enumerate(field.cells):
        low, high = lows[cell], highs[cell]
        if time is not None and not (low[-1] <= time < high[-1] or time == high[-1] == domain.high[-1]):
            continue
        points, cells = np.full((len(unit), domain.dimension), time or 0.0), grid
        points[:, :dimension] = low[:dimension] * (1 - unit) + high[:dimension] * unit
        if domain.surfaces:
            points, cells = trimmed(partial(_in_zone, domain, field.zones[element]), points, grid)
        if len(cells):
            values = field.on_element(element, points, orders)
            unknowns = {jet: values[orders.index(jet.orders), jet.source] for jet in jets}
            yield Mesh(Inputs(points, None, np.full(len(points), field.zones[element]), unknowns), cells)


def _in_zone(domain: Domain, zone: int, points: Array) -> Array:
    return np.asarray(domain.zones(points) == zone)


def _vectors(stored: Stored, coordinates: Array, named: dict[str, Array]) -> dict[str, Array]:
    """(points, 3) each, along the file's own axes, so that a viewer can warp by them or draw them as arrows."""
    study, domain = stored.study, stored.study.problem.domain
    found = {name: np.array([named[own] for own in entries]) for name, entries in vectors_of(study).items()}
    found |= {name: own for name, own in named.items() if own.ndim > 1 and len(own) in (2, 3)}
    found = {name: own for name, own in found.items() if len(own) >= len(domain.axes[: domain.time])}
    turned = {name: in_space(domain, coordinates, own.real.T) for name, own in found.items()}
    return {name: np.pad(own, ((0, 0), (0, 3 - own.shape[1]))) for name, own in turned.items()}


def _write_npz(stream: IO[bytes], arrays: dict[str, Array]) -> None:
    # numpy.savez takes names as keywords, and an unknown may be called `file`.
    with zipfile.ZipFile(stream, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name.replace('/', '÷')}.npy", "w", force_zip64=True) as entry:
                np.save(entry, values, allow_pickle=False)


def _write_vtu(
    stream: IO[str], points: Array, cells: Array, columns: dict[str, Array], vectors: dict[str, Array]
) -> None:
    def array(name: str, values: Array, kind: str = "Float64") -> str:
        raw = np.ascontiguousarray(values, {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}[kind]).tobytes()
        data = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
        components = values.shape[1] if values.ndim > 1 else 1
        tag = f'type="{kind}" Name={quoteattr(name)} NumberOfComponents="{components}" format="binary"'
        return f"<DataArray {tag}>{data}</DataArray>\n"

    cell_type = _VTK_CELLS[points.shape[1]][0]
    stream.write(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">\n<Points>\n'
    )
    stream.write(array("points", np.pad(points, ((0, 0), (0, 3 - points.shape[1])))) + "</Points>\n<Cells>\n")
    stream.write(array("connectivity", cells.ravel(), "Int64"))
    stream.write(array("offsets", cells.shape[1] * np.arange(1, len(cells) + 1), "Int64"))
    stream.write(array("types", np.full(len(cells), cell_type), "UInt8") + "</Cells>\n")
    active = f" Vectors={quoteattr(next(iter(vectors)))}" if vectors else ""
    stream.write(f"<PointData Scalars={quoteattr(next(iter(columns)))}{active}>\n")
    stream.writelines(array(name, values) for name, values in (columns | vectors).items())
    stream.write("</PointData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
