"""Drawings, read into exact curves by libraries that are imported only when needed."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from piranns_cli import limits
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.problem.loops import NotClosed, close


@dataclass(frozen=True)
class Drawing:
    pieces: Array  # see `problem/curves.py`; in the drawing's own units
    remarks: list[str]  # on its units, and on what was ignored


def read_drawing(path: Path, layer: str | None) -> Drawing:
    from piranns_cli.config.drawings import dxf, overlaps, svg

    reader = {".dxf": dxf.read, ".svg": svg.read}.get(path.suffix.lower())
    try:
        if reader is None:
            raise InputError("it is no drawing that piranns reads", "Save it as DXF or SVG.")
        if path.stat().st_size > limits.DRAWING_BYTES:
            raise InputError(f"it is larger than {limits.DRAWING_BYTES // 10**6} MB", "Save only the outlines.")
        pieces, remarks = reader(path, layer).result()
        if not np.isfinite(pieces).all():
            raise InputError("a coordinate in it is not a finite number", "Repair it in a CAD program.")
        with suppress(NotClosed):  # that is reported once the drawing can be plotted
            overlaps.refuse_overlaps(close(pieces))
    except InputError as error:
        error.file = path
        raise
    except MemoryError:
        raise
    except Exception as error:  # the libraries raise many kinds on a damaged file
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"it cannot be read ({detail})", "Save it again from a drawing program.", file=path) from None
    return Drawing(pieces, remarks)
