"""Columns of numbers from CSV files as loggers, spreadsheets and people save them. What is ambiguous is refused."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from piranns_cli import limits
from piranns_cli.arrays import Array
from piranns_cli.config.tabular import moments
from piranns_cli.config.tabular.header import WHOLE_LINE, Header, Wanted, cells, find_header, has_unit
from piranns_cli.config.tabular.numbers import GAPS, NUMERIC, decimal_mark, numbers
from piranns_cli.config.text import read_text
from piranns_cli.errors import InputError

_COMMENT = re.compile(r"[#%]( |$)")  # but not #DIV/0! from a spreadsheet, nor a label such as #1
Row = tuple[int, list[str]]  # line number, cells


class Sheet(NamedTuple):
    columns: dict[str, Array]  # by name, spelled as asked for
    remarks: list[str]  # on what was skipped or converted


def read_columns(path: Path, wanted: Wanted) -> Sheet:
    lines = read_text(path, limits.DATA_BYTES).split("\n")
    try:
        header = find_header(lines, wanted)
        places = {name: k for k, name in enumerate(header.names) if name and (wanted.others or name in wanted.names)}
        for name in (name for name in places if header.names.count(name) > 1):
            raise InputError(
                f"the column '{name}' is repeated", "Keep one, or rename the others.", line=header.index + 1
            )
        plain = _plain_numbers(lines[header.index + 1 :], header)
        if plain is None:
            columns, remarks = _careful_numbers(lines, header, places, wanted)
        else:
            columns, remarks = {name: plain[:, k] for name, k in places.items()}, []
        if "t" in columns:
            moments.refuse_day_numbers(columns["t"], header.headings[places["t"]])
    except csv.Error as error:
        raise InputError(f"it is not a valid CSV file: {error}", "Save it again as CSV.", file=path) from None
    except InputError as error:
        error.file = path
        raise
    named = list(zip(header.headings, header.names))
    for what, headings in (
        (
            "the numbers are taken as they are, whatever the unit of",
            [h for h, n in named if n in columns and has_unit(h, n)],
        ),
        ("nothing uses", [h for h, n in named if h and n not in columns]),
    ):
        remarks += [f"{what} {', '.join(repr(own) for own in headings[:12])}"] * bool(headings)
    return Sheet(columns, remarks)


def _plain_numbers(lines: list[str], header: Header) -> Array | None:
    """The quick way, for a file that holds nothing but numbers with decimal points."""
    if header.delimiter == ";" or not any(line.strip() for line in lines):
        return None
    try:
        separator = None if header.delimiter in (" ", WHOLE_LINE) else header.delimiter
        table = np.loadtxt(lines, delimiter=separator, ndmin=2, comments=None)
    except ValueError:
        return None
    return table if table.shape[1] == len(header.names) and np.isfinite(table).all() else None


def _careful_numbers(lines: list[str], header: Header, places: dict[str, int], wanted: Wanted) -> Sheet:
    rows, remarks = _rows(lines, header, [k for name, k in places.items() if name in wanted.names] or [0])
    places = {
        name: k for name, k in places.items() if name in wanted.names or any(_is_number(row[k]) for _, row in rows)
    }
    texts = {name: [(line, row[k]) for line, row in rows] for name, k in places.items()}
    timed = "t" in texts and moments.is_moment(texts["t"][0][1])
    decimal = decimal_mark(
        (cell for name in texts if not (timed and name == "t") for cell in texts[name]), header.delimiter
    )
    columns = {}
    for name, k in places.items():
        if timed and name == "t":
            dated = (
                k > 0 and moments.is_date(rows[0][1][k - 1]) and moments.is_moment(" ".join(rows[0][1][k - 1 : k + 1]))
            )
            stamps = [(line, " ".join(row[k - dated : k + 1])) for line, row in rows]
            columns[name] = moments.seconds(stamps, header.headings[k])
            remarks.append(f"t is in seconds since {stamps[0][1]}, and its last row is {columns[name][-1]:.9g}")
        else:
            columns[name] = numbers(texts[name], header.headings[k], decimal, wanted.gaps)
    return Sheet(columns, remarks)


def _is_number(cell: str) -> bool:
    return bool(NUMERIC.match(cell)) and not moments.is_moment(cell)


def _rows(lines: list[str], header: Header, named: list[int]) -> tuple[list[Row], list[str]]:
    """Those of readings: without rows of units above them, and without a footer."""
    rows, width, first = [], len(header.names), cells(lines[header.index], header.delimiter)
    for line, text in enumerate(lines[header.index + 1 :], header.index + 2):
        own = cells(text, header.delimiter)
        blank = not any(own) and text.strip() != '""'  # that is how a single column holds an empty cell
        if not (blank or _COMMENT.match(own[0]) or own == first):
            rows.append((line, own + [""] * (width - len(own))))
    if not rows:
        raise InputError("there are no rows under the header", "Add one row for each point.", line=header.index + 1)

    def is_value(cell: str) -> bool:
        return bool(NUMERIC.match(cell)) or moments.is_moment(cell)

    def is_prose(row: list[str]) -> bool:
        """It starts with a word, and has no value in the first column that is asked for."""
        start = next((cell for cell in row if cell), "")
        damaged = start.lower() in GAPS or re.match(r"#\S+[!?]$", start) or (start[0].isdigit() and any(row[1:]))
        return not (damaged or is_value(start) or is_value(row[named[0]]))

    readings = [k for k, (_, row) in enumerate(rows) if not is_prose(row)] or [0, len(rows) - 1]
    low = next((k for k in range(readings[0]) if any(is_value(c) and c != "1" for c in rows[k][1])), readings[0])
    skipped = [str(line) for line, _ in rows[:low] + rows[readings[-1] + 1 :]]
    rows = rows[low : readings[-1] + 1]
    for line, row in (own for own in rows if any(own[1][width:])):
        remedy = "With decimal commas, or spaces within a cell, separate the columns by semicolons."
        raise InputError(f"the row has {len(row)} values under {width} headings", remedy, line=line)
    return rows, [f"no readings are on line{'s' * (len(skipped) > 1)} {', '.join(skipped[:12])}"] * bool(skipped)
