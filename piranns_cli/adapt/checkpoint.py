"""A run's state as named arrays, and back, so that it can go on from its result file.

The stored names are part of the file format. Each table maps a field to its stored name, so that a field can be
renamed and a stored name cannot. A name that a file lacks is an error, unless it is listed in `_ADDED_LATER`.
"""

from typing import Any

import numpy as np

from piranns_cli.adapt.analysis import Analysis
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.outputs import OutputErrors
from piranns_cli.adapt.estimate.smoothness import Spectrum
from piranns_cli.adapt.estimate.stability import Stability
from piranns_cli.adapt.loop import State
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.solve import Solution
from piranns_cli.adapt.time.budget import Budget
from piranns_cli.adapt.time.events import Course
from piranns_cli.adapt.time.mesher import Wear
from piranns_cli.adapt.time.steps import Pace
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.space.geometry.partition import Partition


def _unchanged(names: str) -> dict[str, str]:
    return {name: name for name in names.split()}


STORED_NAMES: dict[type, dict[str, str]] = {
    Assessment: _unchanged("local distant accounted shadowed cores changes sizes vanishing layers residual floored")
    | _unchanged("settled fair calibration estimate ratio sluggish aliased trespass weak inherited")
    | _unchanged("alone leftover ripples shifts misfit")
    | {"halvings": "dives", "enriched": "checked", "measured": "bound"},
    Spectrum: _unchanged("tail curved rate halved focus"),
    Stability: _unchanged("steady floor damping_bias imbalance incompatible noise blur highest peak")
    | {"smallest": "stability", "relative": "singularity"},
    OutputErrors: {
        name: f"outputs_{name}"
        for name in "values sizes terms floors places poles trail calibration changes measured ripples".split()  # noqa: SIM905
    },
    Budget: _unchanged("tolerance first norms bounds estimates expected latest vanishing ratio carried failures ramp")
    | _unchanged("known coupling tightening passes finished norm outputs earlier assumed bends widest")
    | {"cells": "even_cells"},
    Pace: _unchanged("wanted segment position opening length longest repeats attempts turnover"),
    Wear: _unchanged("age idle rest merged travelled"),
    Course: _unchanged("flips states ended past doubts magnitudes summits"),
}
# Files that lack these hold the whole bound under `bound`, so their defaults lose nothing.
_ADDED_LATER = {"aliased", "noise", "highest", "weak", "trespass", "blur", "peak", "damping_bias", "floor", "sluggish"}
_ADDED_LATER |= {"norm", "outputs", "earlier", "inherited", "longest", "assumed", "alone", "leftover"}
_ADDED_LATER |= {
    "ripples",
    "shifts",
    "bends",
    "misfit",
    "widest",
    "turnover",
    "even_cells",
    *STORED_NAMES[Course].values(),
}


def _stored(record: Any) -> dict[str, Array]:
    return {name: np.asarray(getattr(record, field)) for field, name in STORED_NAMES[type(record)].items()}


def _restored(kind: type, arrays: dict[str, Array], **others: Any) -> Any:
    if missing := sorted(set(STORED_NAMES[kind].values()) - set(arrays) - _ADDED_LATER):
        raise InputError(f"the result file is damaged: it lacks resume/{missing[0]}", "Run again, without --resume.")
    names = {field: name for field, name in STORED_NAMES[kind].items() if name in arrays}
    values = {field: arrays[name] if arrays[name].ndim else arrays[name].item() for field, name in names.items()}
    return kind(**values, **others)


def remember(state: State) -> dict[str, Array]:
    now = state.assessment
    return (
        _stored(now)
        | _stored(now.spectrum)
        | _stored(now.stability)
        | (_stored(state.outputs) if state.outputs else {})
        | {"history": state.history, "fresh_from": np.array(state.fresh_from)}
    )


def recall(iteration: Iteration, analysis: Analysis) -> State | None:
    """None if the elements are no longer the same, as when an earlier release found other slivers."""
    space, memory = analysis.space_on(iteration.field.partition), iteration.memory
    if not np.array_equal([space.elements.cells, space.elements.zones], [iteration.field.cells, iteration.field.zones]):
        return None
    parts = {"spectrum": _restored(Spectrum, memory), "stability": _restored(Stability, memory)}
    problem, solution, findings = analysis.recall(iteration, Solution(space, iteration.field.coefficients(space)))
    now, terms = _restored(Assessment, memory, **parts), memory.get("outputs_terms")
    outputs = _restored(OutputErrors, {"outputs_ripples": 0 * terms} | memory) if terms is not None else None
    earlier = iteration.indicators, memory["history"], iteration.residual, int(memory.get("fresh_from", 0))
    return State(problem, solution, now, outputs, findings, *earlier)


def march_arrays(
    records: tuple[Budget, Pace, Wear, Course], partition: Partition, states: list[tuple[Array, Array]]
) -> dict[str, Array]:
    """The partition is that of the next step, which need not be that of the last."""
    cells = {"low": partition.low, "size": partition.size, "halvings": partition.halvings}
    return (
        {name: array for record in records for name, array in _stored(record).items()}
        | cells
        | {"state": states[0][0], "companion": states[1][0], "driven": np.array([own for _, own in states])}
    )


def recall_march(iteration: Iteration) -> tuple[tuple[Budget, Pace, Wear, Course], Partition, tuple]:
    memory, grid = iteration.memory, iteration.field.partition.grid[:-1] or (np.array([0.0, 1.0]),)
    cells = np.arange(len(memory["low"]))
    partition = Partition(grid, memory["low"], memory["size"], 0 * cells, cells, memory["halvings"])
    return (
        (_restored(Budget, memory), _restored(Pace, memory), _restored(Wear, memory), _restored(Course, memory)),
        partition,
        tuple(zip((memory["state"], memory["companion"]), memory.get("driven", np.zeros((2, 1, 0))))),
    )
