"""Cells as numbers, with the decimal mark and the separators of thousands that the whole file shows."""

import re
from collections.abc import Iterable

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.errors import InputError

Cell = tuple[int, str]  # its line's number, and its text
GAPS = ("", "nan", "na", "n/a", "#n/a")
NUMERIC = re.compile(r"['\s]*[-+–—‐‑]?[.,]?\d[-+–\d\s.,'’eEdD]*$")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DASHES = str.maketrans("–—‐‑dD", "----ee")


def numbers(cells: list[Cell], heading: str, decimal: str, gaps: bool) -> Array:
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{',' if decimal == '.' else '.'} '’]\d{{3}})+(\{decimal}\d*)?")
    values = []
    for line, cell in cells:
        if gaps and cell.lower() in GAPS:
            values.append(np.nan)
            continue
        text = cell.lstrip("'").translate(_DASHES)
        if grouped.fullmatch(text):
            text = re.sub(rf"[^-+\d\{decimal}]", "", text)
        text = text.replace(",", ".") if decimal == "," else text
        if not _NUMBER.fullmatch(text) or not np.isfinite(float(text)):
            cause = f"'{cell[:40]}' is not a number" if cell else "a value is missing"
            remedy = "Give a plain number without a unit, or remove that row or column."
            raise InputError(f"{cause}, under '{heading}'", remedy, line=line)
        values.append(float(text))
    return np.array(values)


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> str:
    """'.' or ',', from the numbers that can be read in only one way."""
    clear: dict[str, Cell] = {}
    unclear: dict[str, Cell] = {}
    for number, cell in cells:
        marks = re.findall("[.,]", cell)
        if marks and marks.count(marks[-1]) == 1:
            (unclear if _MAYBE_THOUSANDS.fullmatch(cell) else clear).setdefault(marks[-1], (number, cell))
    seen = unclear | clear
    usual = "," if delimiter == ";" else "."
    if len(seen) < 2 and (clear or set(seen) <= {usual}):
        return next(iter(seen), ".")
    number, cell = next(iter(unclear.values()), None) or seen[","]
    if len(clear) == 1:
        number, cell = next(where for mark, where in unclear.items() if mark not in clear)
    raise InputError(
        f"'{cell}' is ambiguous: its mark could be a decimal mark or separate thousands",
        "Use one decimal mark throughout and no thousands separators; commas between columns and decimal points "
        "are always understood.",
        line=number,
    )
