"""Where the data of a problem are narrow or singular, so that elements and steps must be placed to suit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.problem.problem import Condition, Problem
from piranns_cli.problem.regions import Surface, level_set
from piranns_cli.problem.sharp import Sharp, axes_of, sharp_parts
from piranns_cli.problem.symbols import Expr, material
from piranns_cli.space.features.quadrature import gauss
from piranns_cli.space.geometry.partition import Partition

_MOST_TURNS = 30  # along an axis
_SOURCE_CELL = (
    3  # times a spread source's width: the widest cell at it. All of its mass counts, so to see it is too little.
)
_ON_A_SURFACE = 3  # nodes along each axis of a cell: no more in all than a surface through it has


class _Part(NamedTuple):
    sharp: Sharp
    surfaces: Sequence[Surface] | None  # that it lives on; None for all of its box


class NarrowData:
    """The sharp parts of every formula: the equations, conditions, sheets, constraints and their tables."""

    def __init__(self, problem: Problem, accuracy: float):
        self._problem, self._accuracy, domain = problem, accuracy, problem.domain
        self._parts: list[_Part] = []
        box, constraints = np.array([domain.low, domain.high]), problem.found.constraints
        inside = [*problem.pde.residuals.expressions, *constraints.values.expressions]
        self._add([*inside, *(own.value.expressions[0] for own in constraints.reducers.values())], box, None)
        if (problem.sheets or problem.met) and problem.interface:
            surfaces = [surface for region in domain.materials for surface in region.surfaces]
            self._add(problem.interface.residuals.expressions, box, surfaces)
        for condition in problem.conditions:
            self._add_condition(condition, box)

    def _add(self, expressions: Sequence[Expr], box: Array, surfaces: list | None, switches: Sequence = ()) -> None:
        materials = self._problem.domain.materials
        comparisons = {material(bit): region.condition.expressions[0] for bit, region in enumerate(materials)}
        written = [expression.xreplace(comparisons) for expression in expressions]
        found = sharp_parts(written, self._problem.tables, box, switches)
        self._parts += [_Part(sharp, surfaces) for sharp in found]

    def _add_condition(self, condition: Condition, box: Array) -> None:
        domain, residuals = self._problem.domain, condition.form.residuals.expressions
        switches = [node for node in condition.comparisons if len(axes_of(node)) > 1]  # the others are grid lines
        for axis, end in condition.sides(domain):
            side = box.copy()
            side[:, axis] = box[end, axis]
            self._add(residuals, side, None, switches)
        names = {piece.name for piece in condition.pieces}
        regions = [region for name, region in (domain.keep | domain.remove).items() if names & {name, "all"}]
        if regions:
            self._add(residuals, box, [surface for region in regions for surface in region.surfaces], switches)

    def hidden(self, cells: Partition, degree: int, times: Array | None = None, steady: bool = True) -> Array:
        """(cells, d): the axes to halve, for Gauss points of this degree to see it all.

        A step of a march has its `times` in [0, 1] instead. Without `steady`, only what varies in time is looked at.
        """
        axes, time = np.zeros(cells.low.shape, bool), self._problem.domain.time
        low, high = cells.physical(cells.low), cells.physical(cells.low + cells.size)
        for sharp, surfaces in (part for part in self._parts if steady or time in part.sharp.axes):
            if times is not None and times.any() and sharp.box[0, -1] == sharp.box[1, -1]:
                continue  # the initial data are no part of a step
            nodes = [(gauss(max(degree, 2) if surfaces is None else _ON_A_SURFACE)[0] + 1) / 2] * cells.dimension
            if times is not None:
                nodes[-1] = times
            met = np.any([np.full(len(low), surfaces is None), *(s.meets(low, high) for s in surfaces or ())], axis=0)
            axes[met] |= sharp.hidden(low[met], high[met], nodes, self._accuracy)
        for spread in self._problem.spreads:
            own, positions = map(list, zip(*spread.planes))
            near = (np.abs(cells.centres[:, own] - positions) <= 0.50001 * cells.widths[:, own]).all(axis=1)
            axes[:, own] |= near[:, None] & (
                cells.widths[:, own] > _SOURCE_CELL * spread.width * np.array(spread.lengths)
            )
        return axes & cells.can_split()

    def at_the_start(self, cells: Partition, degree: int) -> Array:
        """The same for the space of a march, at its first moment."""
        axes, start = self._problem.domain.dimension - 1, self._problem.start
        return self.hidden(cells.during(axes, start, start), degree, np.zeros(2))[:, :axes]

    def __bool__(self) -> bool:
        return bool(self._parts)


def singular_planes(problem: Problem) -> list[tuple[int, float]]:
    """(axis, position) through the points and planes at which data have a pole, a root or a logarithm.

    Refinement can close in on one only if it stays at the edge of an element, away from the Gauss points.
    """
    domain, planes = problem.domain, []
    for argument in dict.fromkeys(argument for form in problem.forms for argument in form.singular_at):
        level = level_set(argument, domain.dimension)
        planes += level.planes(domain.low, domain.high)[0]
        # A zero that it only touches, as a sum of squares does, is where every derivative changes sign.
        slopes = [level_set(slope, domain.dimension) for slope in level.gradient.expressions]
        turns = [
            dict.fromkeys(p for a, p in s.planes(domain.low, domain.high)[0] if a == axis)
            for axis, s in enumerate(slopes)
        ]
        corners = lattice([np.array(ends) for ends in zip(domain.low, domain.high)])
        nodes = [np.array([*own, low, high]) for own, low, high in zip(turns, domain.low, domain.high)]
        points = lattice([own[:_MOST_TURNS] for own in nodes])
        zeros = points[np.abs(level(points)) <= 1e-24 * np.nanmax(np.abs(level(corners)), initial=0)]
        planes += [(axis, position) for axis in level.free for position in zeros[:, axis].tolist()]
    return planes
