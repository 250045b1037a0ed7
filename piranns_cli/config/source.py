"""A problem as the user gave it, with every file that it refers to read in."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from piranns_cli import limits
from piranns_cli.adapt.method import Method
from piranns_cli.arrays import Array
from piranns_cli.config.curves import two_columns
from piranns_cli.config.document import parse_document
from piranns_cli.config.drawings import Drawing, read_drawing
from piranns_cli.config.earlier import Earlier
from piranns_cli.config.moving import moving_ends
from piranns_cli.config.schema import Settings, validate
from piranns_cli.config.solids import read_solid
from piranns_cli.config.tabular import Wanted, read_columns
from piranns_cli.config.text import plain, read_text
from piranns_cli.errors import InputError, Key, UnknownKey, at_key, suggest
from piranns_cli.problem.coordinates import AXES, SPACE_AXES
from piranns_cli.problem.solid import Mesh

_AT_A_POINT = 10  # finer facets, which the small elements at a peak of stress do not tell from the curved face
Columns = dict[str, Array]
SIGMA, _PARTS = "_sigma", ("", "_re", "_im")  # endings of the names of columns

Config = str | PathLike[str] | Mapping[str, Any]


@dataclass
class Source:
    """Self-contained, so that it can be stored in a result or sent to another machine."""

    name: str  # the file's path, for messages
    text: str
    data: Any = None  # the keys, with overrides applied
    lines: dict[Key, int] = field(default_factory=dict)
    tables: dict[str, Columns] = field(default_factory=dict)
    reference: Columns = field(default_factory=dict)
    readings: Columns = field(default_factory=dict)  # of `data`, with nan for empty cells
    drawings: dict[str, Drawing] = field(default_factory=dict)  # by their dotted keys
    solids: dict[str, Mesh] = field(default_factory=dict)  # by their files, as the problem names them
    remarks: list[str] = field(default_factory=list)  # on what was skipped in CSV files
    curves: dict[str, Columns] = field(default_factory=dict)
    earlier: dict[str, Earlier] = field(default_factory=dict)

    @property
    def columns(self) -> list[Array]:
        """All the numbers that came from other files."""
        tables = (*self.tables.values(), *self.curves.values(), self.reference, self.readings)
        meshes = [
            array for own in self.solids.values() for array in (own.vertices, own.triangles, own.bodies, own.faces)
        ]
        return [
            *(column for table in tables for column in table.values()),
            *(d.pieces for d in self.drawings.values()),
            *meshes,
            *(np.frombuffer(own.content, np.uint8) for own in self.earlier.values()),
        ]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give errors that name a key of this problem their file and line."""
        try:
            yield
        except InputError as error:
            if error.file is None:
                lines = {_folded(key): line for key, line in self.lines.items()} | self.lines
                keys = [error.key[:length] for length in range(len(error.key), 0, -1)]
                known = [lines[spelled] for key in keys for spelled in (key, _folded(key)) if spelled in lines]
                error.line = error.line or next(iter(known), None)
                error.file = f"{self.name} (as overridden)" if error.line == 0 else self.name
                if error.key[-1:] == (0,) and error.key not in lines:
                    error.key = error.key[:-1]  # a single equation was not written as a list
            raise


def _folded(key: Key) -> Key:
    return tuple(part.lower() if isinstance(part, str) else part for part in key)


def axes_of(settings: Settings) -> tuple[str, ...]:
    plane = ("x", "y") if settings.coordinates == "cartesian" else ("r", "z")
    drawn = plane * any(own.file for own in settings.domain.keep.values())
    if settings.solids and settings.coordinates != "cartesian":
        raise InputError(
            "a solid needs the axes x, y and z", "Leave out 'coordinates'.", key=next(iter(settings.solids))
        )
    drawn += SPACE_AXES["cartesian"] * any(own.is_solid for own in settings.domain.keep.values())
    axes = tuple(axis for axis in AXES if getattr(settings.domain, axis) or axis in drawn)
    allowed = SPACE_AXES[settings.coordinates]
    for axis in (axis for axis in axes if axis not in (*allowed, "t")):
        remedy = f"Use {', '.join(allowed)} and t."
        if settings.coordinates == "cartesian":
            remedy = "Add 'coordinates: cylindrical'" + " or 'coordinates: spherical'" * ("theta" not in axes) + "."
        raise InputError(f"{settings.coordinates} coordinates have no axis {axis}", remedy, key=("domain", axis))
    if settings.coordinates != "cartesian" and "r" not in axes:
        raise InputError("round coordinates need the axis r", "Add 'r: [low, high]'.", key=("domain",))
    return axes


def read_source(
    config: Config,
    overrides: Mapping[str, Any] | None = None,
    read: dict | None = None,
    take: Callable[[Path], Earlier] | None = None,
) -> Source:
    """`config` is a problem file or its content as a dict. `overrides` maps dotted keys to values.

    `read` keeps what files held, so that calls which share it see the same ones. `take` gives the result that
    a file under `from` stands for.
    """
    once = partial(_once, {} if read is None else read)
    if isinstance(config, Mapping):
        folder, source = Path(), Source("the problem", yaml.safe_dump(_simple(config), sort_keys=False))
    else:
        folder, source = Path(config).parent, Source(str(config), once(read_text, Path(config), limits.CONFIG_BYTES))
    with source.blamed():
        source.data, lines = parse_document(source.text)
        source.lines = {} if isinstance(config, Mapping) else lines
        overrides = _simple(overrides or {})
        for key, value in overrides.items():
            _override(source, key, value)
        settings = validate(source.data)
        for name in (key.removeprefix("define.") for key in overrides if key.startswith("define.")):
            if ("define", name) not in lines and len(re.findall(rf"\b{re.escape(name)}\b", str(source.data))) < 2:
                known = [other for other in settings.define if other != name]
                raise UnknownKey(
                    f"nothing uses '{name}'", suggest(name, known, "Check its spelling."), key=("define", name)
                )
        axes = axes_of(settings)
        declared = (*settings.unknowns, *settings.define, *settings.find, *settings.tables)

        def columns(file: str, key: Key, wanted: Wanted) -> Columns:
            sheet = once(read_columns, _beside(folder, file, key), wanted)
            source.remarks += [f"In {file}, {'; '.join(sheet.remarks)}."] * bool(sheet.remarks)
            return sheet.columns

        for name, table in settings.tables.items():
            given = tuple(table.columns.items())
            wanted = Wanted((), axes, others=set(table.columns) <= set(axes), headings=given, reserved=declared)
            found = columns(table.file, ("tables", name), wanted)
            source.tables[name] = _one_value(found, name, axes, declared, source.remarks)
        for name, curve in settings.curves.items():
            with at_key("curves", name):
                given = tuple(curve.columns.items())
                wanted = Wanted((), tuple(curve.columns), others=len(given) < 2, headings=given)
                source.curves[name] = two_columns(columns(curve.file, ("curves", name), wanted), name)
        for name, file in settings.earlier.items():
            assert take
            with at_key("from", name):
                path = folder / file if (folder / file).is_dir() else _beside(folder, file, ("from", name))
                source.earlier[name] = once(take, path)
        if settings.reference:
            names = [unknown + part for unknown in settings.unknowns for part in _PARTS]
            wanted = Wanted(axes, tuple(names), others=True, reserved=declared)
            source.reference = columns(settings.reference, ("reference",), wanted)
        if data := settings.data:
            names = [name + part + sigma for name in measurable(settings) for part in _PARTS for sigma in ("", SIGMA)]
            for name in (name for name in data.columns if name not in (*axes, *names)):
                remedy = suggest(name, [*axes, *measurable(settings)], "Write it as name: heading.")
                raise InputError(
                    f"'{name}' is no axis, unknown, definition or output", remedy, key=("data", "columns", name)
                )
            needed = tuple(
                axis for axis in axes if axis == "t" or not (settings.outputs or moving_ends(settings, axes))
            )
            names += [axis for axis in axes if axis not in needed]  # an output is measured at no place
            wanted = Wanted(needed, tuple(names), gaps=True, headings=tuple(data.columns.items()), reserved=declared)
            source.readings = columns(data.file, ("data",), wanted)
            if set(source.readings) <= set(axes):
                remedy = f"Name the heading, as in {{file: {data.file}, columns: {{{settings.unknowns[0]}: Probe 1}}}}."
                raise InputError(
                    "no column is named after an unknown, a definition or an output", remedy, key=("data",)
                )
        for key, own in settings.drawn.items():
            source.drawings[".".join(map(str, key))] = once(
                read_drawing, _beside(folder, str(own.file), key), own.layer
            )
        for key, own in settings.solids.items():
            tolerance = min((settings.tolerance or {}).values(), default=Method().tolerance or 0)
            if any(re.search(r"\b(at|maximum|minimum)\b", text) for text in settings.outputs.values()):
                tolerance /= _AT_A_POINT
            source.solids[str(own.file)] = once(read_solid, _beside(folder, str(own.file), key), tolerance)
    return source


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line, the value being text, or a YAML list, map or null."""
    key, equals, value = plain(text).partition("=")
    if not equals or not key.strip():
        raise InputError(f"'{text}' is not KEY=VALUE", "Write it as in network.M=3.")
    try:
        is_yaml = value.strip() in ("", "null", "~") or value.lstrip().startswith(("[", "{", '"', "'"))
        return key.strip(), parse_document(value)[0] if is_yaml else value.strip()
    except InputError as error:
        raise InputError(error.cause, error.remedy, file=f"the setting '{text[:60]}'") from None


def _once(read: dict, function: Callable[..., Any], *arguments: Any) -> Any:
    if (function, arguments) not in read:
        read[function, arguments] = function(*arguments)
    return read[function, arguments]


def measurable(settings: Settings) -> Sequence[str]:
    return [*settings.unknowns, *settings.define, *settings.find, *settings.outputs]


def _one_value(
    columns: Columns, name: str, axes: Sequence[str], declared: Sequence[str], remarks: list[str]
) -> Columns:
    """A table's coordinates and its column of values. Of several, that is the one whose heading says so."""
    values = [label for label in columns if label not in axes]
    choices = (
        values,
        [v for v in values if v == name],
        [v for v in values if v not in AXES],
        [v for v in values if v in declared],
    )
    chosen = next((own[0] for own in choices if len(own) == 1), None)
    if chosen is None:
        cause = f"beside its coordinates the table has {len(values)} columns of numbers: {', '.join(values) or 'none'}"
        remedy = f"Name the one of values, as in {{file: ..., columns: {{{name}: HEADING}}}}."
        raise InputError(cause, remedy, key=("tables", name))
    remarks += [f"The table {name} is the column '{chosen}', and the others are skipped."] * (len(values) > 1)
    return {label: column for label, column in columns.items() if label in (*axes, chosen)}


def _beside(folder: Path, file: str, key: Key) -> Path:
    path = folder / file
    if not path.exists():
        path = folder / file.replace("\\", "/")
    if not path.is_file():
        raise InputError(f"there is no file {path}", "Paths are relative to the problem file.", key=key)
    return path


def _simple(value: Any) -> Any:
    """Python values as the plain ones that YAML gives."""
    if isinstance(value, Mapping):
        return {str(key): _simple(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_simple(entry) for entry in value]
    return None if value is None else str(value)


def _override(source: Source, dotted: str, value: Any) -> None:
    key, section = dotted.split("."), source.data
    if not isinstance(section, dict):
        return
    for depth, part in enumerate(key):
        # Names that the user chose are case-sensitive; the file's own keys are not.
        if depth == 0 or key[0].lower() in ("network", "adapt", "penalties", "domain", "eigen") and depth == 1:
            key[depth] = part = next((name for name in section if name.lower() == part.lower()), part)
        if depth == len(key) - 1:
            section[part] = deepcopy(value)
        elif not isinstance(section.get(part), dict):
            source.lines[tuple(key[: depth + 1])] = 0
            # The key that a plain value stands for.
            short = {("data", 0): "file", ("tables", 1): "file", ("curves", 1): "file", ("find", 1): "guess"}.get(
                (key[0], depth)
            )
            section[part] = {short: section[part]} if short and part in section else {}
        section = section[part]
    source.lines = {k: line for k, line in source.lines.items() if k[: len(key)] != tuple(key)} | {tuple(key): 0}
