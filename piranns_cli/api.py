"""The Python interface, which the commands use too."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from piranns_cli.chain import Chain
from piranns_cli.config.build import build
from piranns_cli.config.source import read_source
from piranns_cli.errors import InputError
from piranns_cli.output.result import Result, load
from piranns_cli.runner import run

__all__ = ["Result", "load", "solve"]


def solve(
    config: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    on_iteration: Callable[[dict[str, Any]], object] | None = None,
) -> Result:
    """Solve a problem file, or a dict with the same keys. Bad input raises InputError.

    `out` is the folder for result.h5; without it the file lasts only as long as the Result. `overrides` maps
    dotted keys to values. `on_iteration` is called with each entry of the history as soon as it is saved.
    A run that misses its tolerance still returns: look at `status`.
    """
    if not isinstance(overrides, Mapping | None):
        raise InputError("overrides is not a dict", "Write it as in overrides={'tolerance': 1e-8}.")
    folder = Path(tempfile.mkdtemp(prefix="piranns-") if out is None else out)

    def solved() -> Result:
        study = build(read_source(config, overrides, take=Chain(folder)))
        return load(run(study, folder, resume and out is not None, on_iteration))

    if out is not None:
        return solved()
    try:
        result = solved()
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
