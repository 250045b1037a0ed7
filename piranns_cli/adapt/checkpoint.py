"""A run's state as named arrays, and back, so that it can go on from its result file.

The stored names are part of the file format. Each table maps a field to its stored name, so that a field can be
renamed and a stored name cannot. A name that a file lacks is an error, unless it is listed in `_ADDED_LATER`.
"""

from typing import Any

import numpy as np

from piranns_cli.adapt.eigen.modes import Modes
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.outputs import OutputErrors
from piranns_cli.adapt.estimate.smoothness import Spectrum
from piranns_cli.adapt.estimate.stability import Stability
from piranns_cli.adapt.find.steady import FoundState
from piranns_cli.adapt.loop import State
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.solve import Solution
from piranns_cli.adapt.time.progress import Progress
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.problem.domain import Domain
from piranns_cli.space.features.family import Family
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space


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
    Progress: _unchanged(
        "tolerance first norms bounds estimates expected latest vanishing segment position wanted opening"
    )
    | _unchanged("ratio length repeats carried age idle rest merged travelled failures ramp attempts known coupling")
    | _unchanged("tightening passes finished norm outputs earlier longest assumed bends"),
}
# Files that lack these hold the whole bound under `bound`, so their defaults lose nothing.
_ADDED_LATER = {"aliased", "noise", "highest", "weak", "trespass", "blur", "peak", "damping_bias", "floor", "sluggish"}
_ADDED_LATER |= {"norm", "outputs", "earlier", "inherited", "longest", "assumed", "alone", "leftover"}
_ADDED_LATER |= {"ripples", "shifts", "bends", "misfit"}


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
        | (
            {
                "slack": np.array(state.found.slack),
                "unsettled": np.array(state.found.failures + bool(state.found.verdict)),
            }
            if state.found.slack < np.inf
            else {}
        )
        | {"history": state.history, "fresh_from": np.array(state.fresh_from)}
    )


def recall(iteration: Iteration, domain: Domain, family: Family) -> State | None:
    """None if the elements are no longer the same, as when an earlier release found other slivers."""
    space, memory = Space(domain, iteration.field.partition, family), iteration.memory
    if not np.array_equal([space.elements.cells, space.elements.zones], [iteration.field.cells, iteration.field.zones]):
        return None
    parts = {"spectrum": _restored(Spectrum, memory), "stability": _restored(Stability, memory)}
    solution, assessment = Solution(space, iteration.field.coefficients(space)), _restored(Assessment, memory, **parts)
    modes = (
        Modes.restored(iteration.found, iteration.field, space)
        if "modes" in (iteration.found or ()) and iteration.found
        else None
    )
    if modes:  # the field is the first mode, and the loop's own solution their sum
        stacked = modes.solution.coefficients.reshape(len(modes.values), -1, solution.coefficients.shape[1])
        solution = Solution(space, stacked[: modes.count].sum(axis=0))
    terms = memory.get("outputs_terms")
    return State(
        solution,
        assessment,
        iteration.indicators,
        memory["history"],
        iteration.residual,
        int(memory.get("fresh_from", 0)),
        _restored(OutputErrors, {"outputs_ripples": 0 * terms} | memory) if terms is not None else None,
        FoundState(float(memory.get("slack", np.inf)), int(memory.get("unsettled", 0))),
        modes,
    )


def march_arrays(progress: Progress, partition: Partition, states: list[tuple[Array, Array]]) -> dict[str, Array]:
    """The partition is that of the next step, which need not be that of the last."""
    cells = {"low": partition.low, "size": partition.size, "halvings": partition.halvings}
    return (
        _stored(progress)
        | cells
        | {"state": states[0][0], "companion": states[1][0], "driven": np.array([own for _, own in states])}
    )


def recall_march(iteration: Iteration) -> tuple[Progress, Partition, tuple]:
    memory, grid = iteration.memory, iteration.field.partition.grid[:-1] or (np.array([0.0, 1.0]),)
    cells = np.arange(len(memory["low"]))
    partition = Partition(grid, memory["low"], memory["size"], 0 * cells, cells, memory["halvings"])
    return (
        _restored(Progress, memory),
        partition,
        tuple(zip((memory["state"], memory["companion"]), memory.get("driven", np.zeros((2, 1, 0))))),
    )
