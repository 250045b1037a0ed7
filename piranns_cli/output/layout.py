"""What goes where in a result file. docs/format.md specifies it."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from itertools import cycle
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.targets import Reading
from piranns_cli.arrays import Array, offsets
from piranns_cli.config.build import Study
from piranns_cli.config.drawings import Drawing
from piranns_cli.config.earlier import Earlier
from piranns_cli.config.source import Columns, Source
from piranns_cli.memory import reserve
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.solid import Mesh
from piranns_cli.space.features.networks import ACTIVATIONS, Network
from piranns_cli.space.fields.field import Field
from piranns_cli.space.fields.stepped import SteppedField
from piranns_cli.space.geometry.partition import Partition

RESULT, SWEEP = "piranns result", "piranns sweep"
Row = dict[str, Any]  # an entry of the history, as `run --json` prints it
_MESH = ("vertices", "triangles", "bodies", "faces")
_MEASURES = ("residual", "indicator", "estimate", "error_l2", "error_h1")


def put(group: h5py.Group, name: str, values: Any) -> None:
    values = np.asarray(values)
    group.create_dataset(name, data=values, fletcher32=values.size > 64)  # a checksum, so that damage is noticed


def get(group: h5py.Group, name: str) -> Any:
    """Only data that the file itself holds, in an amount that fits."""
    dataset = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
    if dataset is None or dataset.external or dataset.is_virtual:
        raise KeyError(f"{name} is missing")
    if dataset.nbytes > 1000 + 2 * group.file.id.get_filesize():
        raise ValueError(f"{name} is larger than the file")
    reserve(dataset.nbytes)
    return np.asarray(dataset[()])


def put_text(group: h5py.Group, name: str, text: str) -> None:
    group.pop(name, None)
    group[name] = np.bytes_(text.encode())


def get_text(group: h5py.Group, name: str) -> str:
    return get(group, name).item().decode()


def source_size(source: Source) -> int:
    return 4 * len(source.text.encode()) + 2 * sum(column.nbytes for column in source.columns)


def write_problem(file: h5py.File, study: Study) -> None:
    file.pop("problem", None)
    group, source, problem = file.create_group("problem"), study.source, study.problem
    group.attrs.update(axes=list(problem.domain.axes), unknowns=list(problem.unknowns), complex=problem.is_complex)
    put_text(group, "text", source.text)
    put_text(group, "config", json.dumps(source.data))
    put_text(group, "settings", json.dumps(asdict(study.method)))
    tables = group.create_group("tables", track_order=True)
    for name, columns in source.tables.items():
        _write_columns(tables, name, columns)
    for name, columns in source.curves.items():
        _write_columns(group.require_group("curves"), name, columns)
    for name, earlier in source.earlier.items():
        put(group, f"from/{name}", np.frombuffer(earlier.content, np.uint8))
    for index, (key, drawing) in enumerate(source.drawings.items()):
        put(group, f"drawings/{index}", drawing.pieces)
        group[f"drawings/{index}"].attrs.update(key=key, remarks=json.dumps(drawing.remarks))
    for index, (name, mesh) in enumerate(source.solids.items()):
        for array in _MESH:
            put(group, f"solids/{index}/{array}", getattr(mesh, array))
        facts = {key: value for key, value in vars(mesh).items() if key not in _MESH}
        put_text(group[f"solids/{index}"], "facts", json.dumps(facts | {"file": name}))
    for name, columns in (("reference", source.reference), ("data", source.readings)):
        if columns:
            _write_columns(group, name, columns)


def _write_columns(group: h5py.Group, name: str, columns: Columns) -> None:
    put(group, name, np.column_stack(list(columns.values())))
    group[name].attrs["columns"] = list(columns)


def read_source(file: h5py.File, path: Path, opened: Callable[[bytes, Path], Earlier]) -> Source:
    group = file["problem"]
    tables = {name: _read_columns(group["tables"], name) for name in group["tables"]}
    others = [_read_columns(group, name) if name in group else {} for name in ("reference", "data")]
    drawings = {}
    for index in map(str, range(len(group.get("drawings", ())))):
        stated = group["drawings"][index].attrs
        drawings[str(stated["key"])] = Drawing(get(group["drawings"], index), json.loads(stated["remarks"]))
    solids = {}
    for stored in group.get("solids", {}).values():
        name = (facts := json.loads(get_text(stored, "facts"))).pop("file")
        solids[name] = Mesh(**{array: get(stored, array) for array in _MESH}, **facts)
    text, data = get_text(group, "text"), json.loads(get_text(group, "config"))
    source = Source(str(path), text, data, {}, tables, others[0], others[1], drawings, solids)
    source.curves = {name: _read_columns(group["curves"], name) for name in group.get("curves", ())}
    source.earlier = {name: opened(get(group["from"], name).tobytes(), path) for name in group.get("from", ())}
    return source


def _read_columns(group: h5py.Group, name: str) -> Columns:
    return dict(zip(map(str, group[name].attrs["columns"]), get(group, name).T))


def output_entries(problem: Problem, readings: Sequence[Reading]) -> dict[str, Row]:
    """As JSON has them, with null for what is unknown or infinite."""

    def known(number: float) -> float | None:
        return float(number) if np.isfinite(number) and not own.unbounded else None

    entries = {}
    for is_complex, own in zip(cycle(problem.outputs.complex), readings):
        is_complex = np.iscomplexobj(own.value) if problem.follow else is_complex
        is_complex |= bool(problem.eigen and np.iscomplexobj(own.value))
        entry: Row = {"value": known(own.value.real)} | ({"imag": known(own.value.imag)} if is_complex else {})
        entry |= {"estimate": known(own.estimate), "error": known(own.error)}
        if len(own.place) and np.isfinite(own.place).all():
            # A smooth peak is flat, so its place is known only to the root of its value's accuracy.
            precision = problem.domain.extent * np.clip(np.sqrt(known(own.estimate) or 1e-6), 1e-7, 1e-3)
            places = zip(problem.domain.axes, own.place.tolist(), np.floor(np.log10(precision)).astype(int).tolist())
            entry["place"] = {axis: round(place, -digit) + 0 for axis, place, digit in places}
        if np.isfinite(own.time):
            digits = int(np.clip(-np.log10(known(own.estimate) or 1e-6) / 2, 3, 7))
            entry["place"] = entry.get("place", {}) | {"t": float(f"{own.time:.{digits}e}")}
        entry |= {} if own.stderr is None else {"stderr": own.stderr}
        entry |= {"kind": own.kind} if own.kind else {}
        entries[own.name] = entry | ({"unbounded": True} if own.unbounded else {})
    return entries


def iteration_arrays(iteration: Iteration, squares: Array) -> dict[str, Array]:
    """`squares` are the integrals behind the errors."""
    field, partition = iteration.field, iteration.field.partition
    networks = {network: index for index, network in enumerate(dict.fromkeys(field.networks))}
    arrays = {
        "centres": partition.centres[field.cells],
        "widths": partition.widths[field.cells],
        "zones": field.zones,
        "cells": field.cells,
        "network": np.array([networks[network] for network in field.networks]),
        "network_start": offsets([len(network.B) for network in networks]),
        "A": np.concatenate([network.A for network in networks]),
        "B": np.concatenate([network.B for network in networks]),
        "weights": field.weights,
        "weights_start": field.first,
        "indicators": iteration.indicators,
        "error_squares": squares,
    }
    arrays |= {"times": field.times} if isinstance(field, SteppedField) else {}
    arrays |= {f"curves/{name}": own for name, own in iteration.curves._asdict().items()} if iteration.curves else {}
    arrays |= {f"found/{name}": own for name, own in (iteration.found or {}).items()}
    arrays |= {f"partition/{name}": getattr(partition, name) for name in ("low", "size", "grades")}
    arrays |= {f"partition/grid{axis}": lines for axis, lines in enumerate(partition.grid)}
    return arrays | {f"resume/{name}": values for name, values in iteration.memory.items()}


def write_iteration(file: h5py.File, index: int, arrays: dict[str, Array], row: Row, activation: str) -> None:
    group = file.require_group("iterations").create_group(str(index))
    for name, values in arrays.items():
        put(group, name, values)
    group.attrs.update({name: value for name, value in row.items() if np.isscalar(value) or name == "time"})
    if "outputs" in row:
        put_text(group, "outputs", json.dumps(row["outputs"]))
    group.attrs.update({f"seconds_{phase}": value for phase, value in row["seconds"].items()}, activation=activation)


def read_row(group: h5py.Group) -> Row:
    attributes = dict(group.attrs)
    row: Row = {name: int(attributes[name]) for name in ("elements", "dofs", "rank")}
    row |= {name: float(attributes[name]) if name in attributes else None for name in _MEASURES}
    row |= {"time": [float(t) for t in attributes["time"]]} if "time" in attributes else {}
    row |= {"steps": int(attributes["steps"]), "reached": float(attributes["reached"])} if "steps" in attributes else {}
    row |= {"outputs": json.loads(get_text(group, "outputs"))} if "outputs" in group else {}
    phases = ("assembly", "solve", "indicator", "refinement", "total")
    return row | {"seconds": {phase: float(attributes[f"seconds_{phase}"]) for phase in phases}}


def read_field(group: h5py.Group) -> Field:
    low, size, grades = (get(group["partition"], name) for name in ("low", "size", "grades"))
    grid = tuple(get(group["partition"], f"grid{axis}") for axis in range(low.shape[1]))
    partition = Partition(grid, low, size, grades, np.arange(len(low)), 0 * grades)
    A, B, starts, activation = get(group, "A"), get(group, "B"), get(group, "network_start"), group.attrs["activation"]
    networks = [Network(str(activation), A[a:b], B[a:b]) for a, b in zip(starts, starts[1:])]
    chosen = [networks[index] for index in get(group, "network").tolist()]
    field = Field(partition, get(group, "cells"), get(group, "zones"), chosen, get(group, "weights"))
    if "times" in group:
        field = SteppedField(partition, field.cells, field.zones, chosen, field.weights, get(group, "times"))
    whole = np.isclose((size / partition.end).prod(axis=1).sum(), 1) and field.cells.max() < len(low)
    counted = len(field.cells) == len(field.zones) == len(chosen) and field.first[-1] == field.weights.shape[-1]
    if not (whole and counted and activation in ACTIVATIONS):
        raise ValueError("its arrays do not agree")
    return field


def read_iteration(group: h5py.Group) -> Iteration:
    """What a run needs to go on from it."""
    row, memory = read_row(group), {name: get(group["resume"], name) for name in group["resume"]}
    first, last = group.file.attrs["solution"]
    indicators = get(group, "indicators")
    return Iteration(
        read_field(group),
        row["rank"],
        indicators,
        row["residual"],
        row["estimate"],
        row["seconds"],
        (first, last),
        None,
        memory,
        found=read_found(group),
    )


def read_found(group: h5py.Group) -> dict[str, Array] | None:
    return {name: get(group["found"], name) for name in group["found"]} if "found" in group else None
