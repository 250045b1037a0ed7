"""Named columns of values, and files written whole or not at all."""

import csv
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from pydantic_core import to_json

from piranns_cli.arrays import Array, chunks
from piranns_cli.errors import InputError, remedy_for


def real_columns(names: Sequence[str], columns: Sequence[Array]) -> dict[str, Array]:
    """Each vector as NAME_1, NAME_2 and so on, and each complex column as NAME_re and NAME_im."""
    real: dict[str, Array] = {}
    for name, column in zip(names, columns):
        name = " ".join(name.split())
        name = f"({name})" if name.startswith(("-", "+")) else name  # a spreadsheet would take it for a formula
        if column.ndim > 1:
            parts = real_columns([f"{name}_{entry + 1}" for entry in range(len(column))], list(column))
        elif np.iscomplexobj(column):
            parts = {f"{name}_re": column.real, f"{name}_im": column.imag}
        else:
            real[name], parts = column, {}
        real |= {unused(label, [*names, *real]): part for label, part in parts.items()}
    return real


def unused(label: str, taken: Sequence[str]) -> str:
    """A heading that piranns makes up gives way to one that the user chose."""
    return unused(f"{label}_", taken) if label in taken else label


def write_csv(stream: IO[str], columns: dict[str, Array]) -> None:
    """With the shortest digits that read back exactly."""
    csv.writer(stream, lineterminator="\n").writerow(columns)
    table = np.column_stack(list(columns.values()))
    for part in chunks(len(table), 50_000):
        # JSON spells rows of numbers almost as CSV does, and this writer is five times faster than repr.
        rows = to_json(table[part].tolist()).decode()[2:-2]
        stream.write(rows.replace("],[", "\n").replace("NaN", "nan").replace("Infinity", "inf") + "\n")


@contextmanager
def replacing(path: Path, mode: str = "w") -> Iterator[IO[Any]]:
    """Write beside `path` and rename, so that a failure leaves what was there."""
    direct = path.exists() and not path.is_file()  # a pipe or a device
    draft = path if direct else path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open(mode, encoding=None if "b" in mode else "utf-8") as stream:
            yield stream
        if not direct:
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write it: {error.strerror}", f"{remedy_for(error)}.", file=path) from None
    finally:
        if not direct and draft.exists():
            draft.unlink()
