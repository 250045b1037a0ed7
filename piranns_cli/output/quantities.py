"""What the unknowns and the outputs of a problem are to a reader: vectors, a displacement, the places of peaks."""

import re
from contextlib import suppress
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.config.build import Study
from piranns_cli.errors import InputError
from piranns_cli.output.stored import Stored
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.problem import Problem


class Peak(NamedTuple):
    """An output that is a maximum or a minimum."""

    name: str
    operand: str
    point: Array


def _runs(problem: Problem) -> list[range]:
    """Unknowns that follow each other, one for each space axis."""
    space = len(problem.domain.axes[: problem.domain.time])
    return [range(k, k + space) for k in range(len(problem.unknowns) - space + 1)] if space > 1 else []


def velocity(problem: Problem) -> list[str]:
    """Unknowns that some equation of first order holds to a divergence."""
    pde, units = problem.pde, np.eye(problem.domain.dimension, dtype=int).tolist()
    for run, equation in product(_runs(problem), range(len(pde))):
        terms = {(k // problem.parts, orders) for row, k, orders in pde.terms if row == equation}
        if {(k, tuple(units[a])) for a, k in enumerate(run)} <= terms and max(sum(own) for _, own in terms) == 1:
            return [problem.unknowns[k] for k in run]
    return []


def displacement(problem: Problem) -> list[str]:
    """Unknowns with the terms of Navier's equations: every second derivative along an axis, and the mixed ones."""
    terms, units = {(k // problem.parts, own) for _, k, own in problem.pde.terms}, np.eye(problem.domain.dimension)
    for run in _runs(problem) * (not velocity(problem)):
        wanted = {(k, tuple(units[a] + units[b])) for a, k in enumerate(run) for b in range(len(run))}
        if wanted <= terms:
            return [problem.unknowns[k] for k in run]
    return []


def vectors_of(study: Study) -> dict[str, list[str]]:
    """The vectors whose entries are unknowns, under the names that the file gives them, or else as they are written."""
    problem, names = study.problem, study.scope.names
    known, found = {names[name]: name for name in problem.unknowns}, {}
    for name in study.settings.define:
        if isinstance(own := names[name], tuple) and len(own) in (2, 3) and all(entry in known for entry in own):
            found[name] = [known[entry] for entry in own]
    guessed = displacement(problem) or velocity(problem)
    return found | ({f"[{', '.join(guessed)}]": guessed} if guessed and guessed not in found.values() else {})


def in_space(domain: Domain, points: Array, vectors: Array) -> Array:
    """Vectors (n, entries) in the domain's frame, as (n, space axes) with x and y in place of r and theta."""
    axes = domain.axes[: domain.time]
    if vectors.shape[1] > len(axes):
        vectors = vectors[:, [{"x": 0, "r": 0, "y": 1, "theta": 1, "z": 2}[axis] for axis in axes]]
    if "theta" not in axes:
        return vectors
    turned = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(1j * points[:, 1])
    return np.column_stack([turned.real, turned.imag, vectors[:, 2:]])


def peaks(stored: Stored) -> list[Peak]:
    study, found = stored.study, []
    for name, text in study.settings.outputs.items():
        entry = stored.outputs.get(f"{name}_{stored.mode}" if study.problem.eigen else name, {})
        if "t" not in entry.get("place", "t") and (
            call := re.search(r"\b(?:maximum|minimum)\s*\((.*)", text, re.DOTALL)
        ):
            depths = accumulate((own in "([") - (own in ")]") for own in call[1])
            end = next(k for k, depth in enumerate(depths) if depth < 0 or (not depth and call[1][k] == ","))
            point = [entry["place"].get(axis, study.problem.end) for axis in study.problem.domain.axes]
            found.append(Peak(name, " ".join(call[1][:end].split()), np.array(point)))
    return found


def is_of(stored: Stored, peak: Peak, expression: str) -> bool:
    """Whether it is a peak of this field, or of a multiple or a part of it."""
    with suppress(InputError, ValueError):
        (operand,), (field,) = stored.expression(peak.operand), stored.expression(expression)
        operand, field = (own.as_content_primitive()[1].as_coeff_Mul()[1] for own in (operand, field))
        return bool(field in (operand, -operand) or (type(operand).__name__ == "Where" and field in operand.args))
    return False
