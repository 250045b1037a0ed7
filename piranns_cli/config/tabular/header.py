"""The line that names the columns, and the name that each of its headings stands for."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from piranns_cli.errors import InputError

WHOLE_LINE = "\0"  # the delimiter of a file with one column
_DELIMITERS = ("\t", ";", ",", "|", " ")
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|\{.*\})$")
_NUMBERS = re.compile(r"""[\s"',;|]*[-+–]?[.,]?\d""")  # the start of a row of them
_SEARCHED = 1000  # lines


@dataclass(frozen=True)
class Wanted:
    """The columns to read."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    others: bool = False  # also every other column of numbers, under its own heading
    gaps: bool = False  # an empty cell is nan
    headings: tuple[tuple[str, str], ...] = ()  # names, each with the heading that the file has for it
    reserved: tuple[str, ...] = ()  # never taken for a name in another letter case, as T would be for t

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.required, *self.optional, *dict(self.headings))


class Header(NamedTuple):
    index: int  # type: ignore[assignment]  # of its line
    delimiter: str
    headings: list[str]  # as written
    names: list[str]  # what each stands for; empty for one whose name another has been given


def cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    found = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    return [cell.strip() for cell in found or line.split(delimiter)]


def has_unit(heading: str, name: str) -> bool:
    return heading != name and bool(_UNIT.search(heading))


def find_header(lines: Sequence[str], wanted: Wanted) -> Header:
    """The last line above the numbers that names the columns, so that a title may mention them too."""
    header, needed = None, {*wanted.required, *dict(wanted.headings)}
    for index, line in enumerate(lines[:_SEARCHED]):
        if header and _NUMBERS.match(line):
            break
        for delimiter, headings in _splittings(line):
            names = _names(headings, wanted)
            remark = header and delimiter == " " and header.delimiter != " "
            named = set(wanted.names) & set(names) if wanted.names else len(names) > 1 and not _NUMBERS.match(line)
            if needed <= set(names) and named and not remark:
                header = Header(index, delimiter, headings, names)
                break
    if header is None:
        raise _no_header(lines, wanted)
    return header


def _splittings(line: str) -> list[tuple[str, list[str]]]:
    line = line.lstrip("#% ")
    splittings = []
    for delimiter in [own for own in _DELIMITERS if own in line.strip(" ")]:
        text = re.sub(r"\s+(?=[(\[{])", "", line) if delimiter == " " else line  # a unit stays with its name
        splittings.append((delimiter, cells(text, delimiter)))
    splittings += [(WHOLE_LINE, cells(line, WHOLE_LINE))] * (not set(line) & set(_DELIMITERS[:-1]))
    return [(delimiter, [cell.strip("'\"“”‘’ ") for cell in own]) for delimiter, own in splittings]


def _names(headings: list[str], wanted: Wanted) -> list[str]:
    """A heading is matched as written, then without its unit, and then in any letter case."""
    given, bare = dict(wanted.headings), [_UNIT.sub("", heading) for heading in headings]
    folded = ["" if own in wanted.reserved else own.casefold() for own in bare]
    sought = [*wanted.headings, *((name, name) for name in wanted.names if name not in given), ("t", "time")]
    names: dict[int, str] = {}
    for spelled, fold in ((headings, str), (bare, str), (folded, str.casefold)):
        for name, heading in sought:
            if name in wanted.names and name not in names.values() and (name not in given or given[name] == heading):
                names |= {k: name for k, own in enumerate(spelled) if own == fold(heading) and k not in names}
    if wanted.others and len(names) == len(headings) and "T" in bare and names[bare.index("T")] == "t":
        del names[bare.index("T")]  # nothing else could be the values, so it is a temperature
    return [names.get(k, "" if heading in names.values() else heading) for k, heading in enumerate(headings)]


def _no_header(lines: Sequence[str], wanted: Wanted) -> InputError:
    asked = dict.fromkeys(
        [*(name for name in wanted.required if name not in dict(wanted.headings)), *dict(wanted.headings).values()]
    )
    cause = f"no line names the columns {', '.join(asked) or ' or '.join(wanted.optional)}".strip()
    above = [
        line
        for line in lines[: next((k for k, own in enumerate(lines[:_SEARCHED]) if _NUMBERS.match(own)), 0)]
        if line.strip()
    ]
    if not above:
        return InputError(cause, "Put a header with those names above the numbers.")
    shown = max(above[::-1], key=lambda line: max(map(line.count, _DELIMITERS[:-1])))
    remedy = "Rename its headings, or under 'data' or 'tables' give them as in {file: ..., columns: {x: Position}}."
    return InputError(f"{cause}; the header seems to be '{shown.strip()[:120]}'", remedy)
