"""The problems that a problem takes over from. Each is solved first, unless a result that is not stale is at hand."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from piranns_cli.config.build import Study, build
from piranns_cli.config.source import read_source
from piranns_cli.errors import InputError
from piranns_cli.output.earlier import EarlierRun
from piranns_cli.output.stored import Stored, result_path
from piranns_cli.runner import identity, run


@dataclass(frozen=True)
class Chain:
    """For a run in `folder`. An earlier problem is solved in a folder of its own in there."""

    folder: Path
    waiting: tuple[Path, ...] = ()  # the problem files that need the one being read

    def __call__(self, path: Path) -> EarlierRun:
        if path.suffix.lower() in (".yaml", ".yml"):
            path = self._solved(path)
        stored = Stored(path := result_path(path))
        with stored.file:
            if stored.hopeless or not stored.history or stored.status == "interrupted":
                raise InputError(f"{path} holds no solution. {stored.reason}", "Solve that problem first.")
        return EarlierRun(path.read_bytes(), path)

    def _solved(self, file: Path) -> Path:
        if file.resolve() in self.waiting:
            cycle = " needs ".join(own.name for own in (*self.waiting, file))
            raise InputError(f"the files need each other: {cycle}", "Take one of them out of 'from'.")
        study = build(read_source(file, take=replace(self, waiting=(*self.waiting, file.resolve()))))
        own, beside = (folder / file.stem / "result.h5" for folder in (self.folder, self.folder.parent))
        if fresh := [path for path in (own, beside) if _is_of(study, path)]:
            return fresh[0]
        logging.getLogger(__name__).info("Solving %s first, in %s.", file, own.parent)
        return run(study, own.parent, False, None)


def _is_of(study: Study, path: Path) -> bool:
    """Whether it is a finished run of the problem as that now stands."""
    with suppress(InputError):
        stored = Stored(path)
        with stored.file:
            alike = identity(stored.study) == identity(study) and stored.study.method == study.method
            return alike and stored.status != "interrupted"
    return False
