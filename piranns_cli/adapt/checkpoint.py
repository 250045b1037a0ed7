"""A loop's state as named arrays, and back, so that a run can go on from its result file."""

from dataclasses import fields
from typing import Any

import numpy as np

from piranns_cli.adapt.estimate import Assessment
from piranns_cli.adapt.loop import State
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.spectrum import Spectrum
from piranns_cli.adapt.step import Solution
from piranns_cli.arrays import Array
from piranns_cli.problem.domain import Domain
from piranns_cli.space.basis import Family
from piranns_cli.space.space import Space


def to_arrays(record: Any, *skip: str) -> dict[str, Array]:
    """The fields of a dataclass of numbers and arrays."""
    return {field.name: np.asarray(getattr(record, field.name)) for field in fields(record) if field.name not in skip}


def from_arrays(kind: type, arrays: dict[str, Array], **others: Any) -> Any:
    """A field that an older file lacks takes its default."""
    names = [field.name for field in fields(kind) if field.name in arrays and field.name not in others]
    return kind(**{name: arrays[name] if arrays[name].ndim else arrays[name].item() for name in names}, **others)


def remember(state: State) -> dict[str, Array]:
    return to_arrays(state.assessment, "spectrum") | to_arrays(state.assessment.spectrum) | {"history": state.history}


def recall(iteration: Iteration, domain: Domain, family: Family) -> State:
    space, memory = Space(domain, iteration.field.partition, family), iteration.memory
    assessment = from_arrays(Assessment, memory, spectrum=from_arrays(Spectrum, memory))
    solution = Solution(space, iteration.field.coefficients(space))
    return State(solution, assessment, iteration.indicators, memory["history"], iteration.residual)
