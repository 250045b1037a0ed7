"""A run from start to end: the solver's iterations, their true errors, and the file that keeps them."""

import gc
import json
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from piranns_cli.adapt import stopping
from piranns_cli.adapt.driver import iterations
from piranns_cli.adapt.initial.neighbour import Neighbour
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.config.build import Study
from piranns_cli.config.preflight import check
from piranns_cli.errors import InputError
from piranns_cli.output import layout
from piranns_cli.output.accuracy import error_squares, relative_errors
from piranns_cli.output.beyond import Beyond
from piranns_cli.output.safe_file import SafeFile, exclusive, move_aside, reading, stamp
from piranns_cli.output.stored import Stored
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.stepped import SteppedField
from piranns_cli.threads import using_threads

PLOTS = (
    "convergence",
    "partition",
    "solution",
    "error",
    "snapshots",
    "streamlines",
    "outputs",
    "fit",
    "found",
    "modes",
    "spectrum",
    "slices",
    "path",
)
_UNFINISHED = Verdict(Cause.UNFINISHED, "The run has not finished. Add --resume to go on.")
_MAY_CHANGE = (
    "tolerance",
    "tolerances",
    "max_iterations",
    "max_elements",
    "max_seconds",
)  # between a run and its resumption


def measured(
    study: Study,
    last: Iteration | None = None,
    done: int = 0,
    squares: Array | float = 0.0,
    neighbour: Neighbour | None = None,
) -> Iterator[tuple[Iteration, layout.Row, Array]]:
    """Each iteration with its entry of the history, and the integrals behind its errors. Failures end in Stop."""
    with stopping.if_a_solve_fails():
        yield from _measured(study, last, done, squares, neighbour)


def _measured(
    study: Study, last: Iteration | None, done: int, squares: Array | float, neighbour: Neighbour | None
) -> Iterator[tuple[Iteration, layout.Row, Array]]:
    problem, marching = study.problem, study.method.marches(study.problem)
    for iteration in iterations(problem, study.method, last, done, neighbour):
        iteration = replace(
            iteration, estimate=_known(iteration.estimate), solution_estimate=_known(iteration.solution_estimate)
        )
        field = iteration.field
        times = field.partition.grid[-1]
        continues = marching and problem.start not in times
        squares = error_squares(_solved(problem, iteration), study.truth, field) + (squares if continues else 0)
        row: layout.Row = {
            "elements": len(field.cells),
            "dofs": field.dofs // problem.parts,
            "rank": iteration.rank // problem.parts,
        }
        row |= {"residual": iteration.residual, "indicator": float(iteration.indicators.sum())}
        row |= {"estimate": iteration.estimate} | dict(zip(("error_l2", "error_h1"), relative_errors(squares)))
        row |= {"time": [float(times[0]), float(times[-1])]} if marching else {}
        row |= {"steps": len(field.times) - 1, "reached": iteration.reached} if isinstance(field, SteppedField) else {}
        row |= {"outputs": layout.output_entries(problem, iteration.outputs)} if iteration.outputs else {}
        yield iteration, row | {"seconds": iteration.seconds}, squares


def _solved(problem: Problem, iteration: Iteration) -> Problem:
    """With the ends of its interval where they were found."""
    if not (problem.moving and iteration.found and isinstance(field := iteration.field, SteppedField)):
        return problem
    return problem.with_functions(problem.found.driven_by(field.times, iteration.found["driven"]))


def _known(estimate: float | None) -> float | None:
    return estimate if estimate is not None and np.isfinite(estimate) else None


def run(
    study: Study,
    folder: Path,
    resume: bool,
    on_iteration: Callable[[layout.Row], object] | None,
    neighbour: Neighbour | None = None,
    threads: int | None = None,
) -> Path:
    """Solve into `folder`/result.h5. However this ends, the file holds every finished iteration."""
    check(study)
    study.warn()
    path = folder / "result.h5"
    with exclusive(folder), study.source.blamed(), using_threads(threads), ExitStack() as stack:
        last, done, squares = _resumed(study, path) if resume else (None, 0, 0.0)
        if not resume:
            asked = [own.name for own in folder.glob("*.png") if re.fullmatch(r"(plot|peak)_\w+", own.stem)]
            move_aside(path, [*(f"{name}.png" for name in PLOTS), *asked, "animation.gif", "report.html"])
        file, beyond = stack.enter_context(closing(SafeFile(path))), Beyond(study)
        try:
            file.commit(lambda h5: _begin(h5, study), layout.source_size(study.source))
            for iteration, row, integrals in measured(study, last, done, squares, neighbour):
                noted = replace(
                    iteration, notices=[*study.notices, *iteration.notices, *beyond.notices(done, iteration)]
                )
                _save(file, done, noted, row, integrals, study.method.activation)
                done += 1
                if (
                    done == 1
                    and row["error_l2"] is None
                    and (study.truth.exact or "time" not in row and study.truth.reference)
                ):
                    cause = "it is zero, or not a number somewhere, or no point of it is in the domain"
                    logging.getLogger(__name__).warning("The true solution gives no relative error: %s.", cause)
                if on_iteration:
                    on_iteration(row)
        except Stop as stop:
            verdict = stop.verdict
        except MemoryError:
            verdict = Verdict(Cause.MEMORY, "The last solve could not be saved, for want of memory.")
        else:
            return path
        gc.collect()  # the failed solve's arrays, which its traceback held until now
        file.commit(lambda h5: _set_verdict(h5, verdict), 0)
    if not done and verdict.cause is Cause.MEMORY:
        raise InputError(verdict.reason, "Lower network.N, or start from a coarser partition.")
    return path


def _begin(file: h5py.File, study: Study) -> None:
    stamp(file, layout.RESULT)
    layout.write_problem(file, study)
    _set_verdict(file, _UNFINISHED)
    if "solution" not in file.attrs:
        file.attrs.update(solution=[0, -1], notices="[]")


def _set_verdict(file: h5py.File, verdict: Verdict) -> None:
    file.attrs.update(status=verdict.status, reason=verdict.reason)
    file.attrs["hopeless"] = verdict.hopeless


def _save(file: SafeFile, index: int, iteration: Iteration, row: layout.Row, squares: Array, activation: str) -> None:
    arrays = layout.iteration_arrays(iteration, squares)

    def change(h5: h5py.File) -> None:
        layout.write_iteration(h5, index, arrays, row, activation)
        _set_verdict(h5, iteration.verdict or _UNFINISHED)
        h5.attrs.update(solution=iteration.solution, notices=json.dumps(iteration.notices))
        h5.attrs.pop("estimate", None)
        if iteration.solution_estimate is not None:
            h5.attrs["estimate"] = iteration.solution_estimate

    file.commit(change, 2 * sum(np.asarray(values).nbytes + 3000 for values in arrays.values()))


def _resumed(study: Study, path: Path) -> tuple[Iteration | None, int, Array | float]:
    if not path.exists():
        logging.getLogger(__name__).warning("There is no %s to resume, so the run starts afresh.", path)
        return None, 0, 0.0
    stored = Stored(path)
    with stored.file:
        before, now = identity(stored.study), identity(study)
        if changed := [key for key in now if before[key] != now[key]]:
            remedy = "Only the tolerance and the budgets may change. Leave out --resume to start afresh."
            raise InputError(f"it was made with another '{changed[0]}'", remedy, file=path)
        if not stored.history:
            return None, 0, 0.0
        with reading(path):
            group = stored.group(len(stored.history) - 1)
            return layout.read_iteration(group), len(stored.history), layout.get(group, "error_squares")


def identity(study: Study) -> dict[str, Any]:
    """All that must stay the same for a run to go on."""
    stated = study.settings.model_dump(
        include={
            "define",
            "curves",
            "unknowns",
            "domain",
            "faces",
            "pde",
            "boundary",
            "initial",
            "final",
            "guess",
            "coordinates",
            "interior",
            "outputs",
            "find",
            "constraints",
            "eigen",
            "until",
            "follow",
            "minimize",
            "maximize",
            "switches",
        }
    )
    tables = [
        (t.name, t.interpolation, [c.tobytes() for c in study.source.tables[t.name].values()])
        for t in study.tables
        if t.name in study.source.tables
    ]
    method = {key: value for key, value in asdict(study.method).items() if key not in _MAY_CHANGE}
    return (
        stated
        | {
            "tables": tables,
            "drawing": [
                (own.pieces / np.abs(own.pieces).max()).round(10).tolist() for own in study.source.drawings.values()
            ],
            "curve": [column.tobytes() for own in study.source.curves.values() for column in own.values()],
            "from": {name: own.digest for name, own in study.source.earlier.items()},
            "solid": [own.digest for own in study.source.solids.values()],
            "data": [column.tobytes() for column in study.source.readings.values()],
            "method": method.pop("guided"),
        }
        | method
        | {"adapt": study.method.marches(study.problem)}
    )
