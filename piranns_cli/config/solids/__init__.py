"""Solids from STEP and STL files, read by libraries that are imported only when needed."""

import hashlib
from pathlib import Path

from piranns_cli import limits
from piranns_cli.errors import InputError
from piranns_cli.problem.solid import Mesh


def read_solid(path: Path, tolerance: float) -> Mesh:
    """Curved faces are divided into triangles as finely as the tolerance needs."""
    from piranns_cli.config.solids import step, stl

    try:
        if not (size := path.stat().st_size):
            raise InputError("it is empty", "Export the part again.")
        if size > limits.SOLID_BYTES:
            raise InputError(f"it is larger than {limits.SOLID_BYTES // 10**6} MB", "Export it more coarsely.")
        digest = hashlib.sha256(content := path.read_bytes()).hexdigest()
        return stl.read(content, digest) if path.suffix.lower() == ".stl" else step.read(content, digest, tolerance)
    except InputError as error:
        error.file = path
        raise
    except MemoryError:
        raise
    except Exception as error:  # the libraries raise many kinds on a damaged file
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"it cannot be read ({detail})", "Export the part again.", file=path) from None
