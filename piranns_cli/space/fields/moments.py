"""A solution at some times, as a function of space."""

from functools import cached_property, lru_cache, partial

import numpy as np
import sympy
from sympy import Expr

from piranns_cli.arrays import Array, groups, halved, parted
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.outputs import INTEGRAL, Reducer
from piranns_cli.problem.regions import Inequalities, Region
from piranns_cli.problem.symbols import Jet, coordinate
from piranns_cli.space.features.quadrature import gauss
from piranns_cli.space.fields.field import Field
from piranns_cli.space.fields.removable import stencil
from piranns_cli.space.fields.stepped import SteppedField
from piranns_cli.space.geometry.contours import Contour
from piranns_cli.space.geometry.cutting import Boxes
from piranns_cli.space.geometry.sampling import Samples, in_volume, on_boundary

_MOST_POINTS = {1: 60, 2: 24, 3: 12}  # along an axis of a box: beyond, halving is cheaper
_MOST_BOXES = 20_000  # for the narrow parts of an operand


class Moments:
    """One set of elements must serve all the times: a stretch of a march, or a single time. Steady fields have one."""

    def __init__(self, domain: Domain, field: Field, times: Array, contours: bool = False):
        """With `contours`, at a single time, integrals are cut where they switch on the solution."""
        self.contours = contours
        self.domain, self.field, self.times, self.axes = domain, field, times, len(domain.axes[: domain.time])
        self.reduced: dict[int, Array] = {}  # (times,) for each reduction so far
        self._samples: dict[tuple, tuple[Samples, Samples]] = {}
        partition = field.partition
        self.low, self.high = partition.physical(partition.low), partition.physical(partition.low + partition.size)
        self.cells = np.unique(field.cells)
        if domain.time is not None and not isinstance(field, SteppedField):
            low, high = self.low[self.cells, -1], self.high[self.cells, -1]
            self.cells = self.cells[((low < times[0]) | (low == low.min())) & (times[0] <= high)]

    @cached_property
    def section(self) -> Domain:
        if isinstance(self.field, SteppedField) and self.domain.section:
            return self.domain.section
        return self.domain if self.domain.time is None else self.domain.at_time(self._inside(self.times)[0])

    def _inside(self, times: Array) -> Array:
        """A little into the field's interval, so that data that switch at its ends are those within it."""
        first, last = self.field.partition.grid[-1][[0, -1]]
        return np.asarray(np.clip(times, first + 1e-12 * (last - first), last - 1e-12 * (last - first)))

    @cached_property
    def counts(self) -> Array:
        """(cells,) Gauss points along an axis that suit their features."""
        counts = np.zeros(len(self.low), np.int64)
        counts[self.field.cells] = np.clip(self.field.degrees, 4, _MOST_POINTS[self.axes])
        return counts

    def boxes(self, reducer: Reducer, accuracy: float) -> tuple[Boxes, Array, tuple]:
        """Boxes in which points see all of an operand, in a domain that its jumps cut too.

        Also the cell of each, and a key that is the same for other operands only if the boxes are.
        """
        dimension, levels = self.domain.dimension, reducer.levels * (self.contours and reducer.kind == INTEGRAL)
        edges = [_at_time(edge, self.axes, self.times[0]) for edge in reducer.edges]
        regions: list[Region] = [region for region in edges if len(region.axes) > 1]
        regions += [Contour(partial(self._level, level), self.section.extent) for level in levels]
        low, high, cells = self.low[self.cells], self.high[self.cells], self.cells
        low[:, self.axes :] = high[:, self.axes :] = self.times[0]
        for surface in (surface for region in edges if len(region.axes) == 1 for surface in region.surfaces):
            planes = surface.planes(self.section.low, self.section.high)[0]
            low, high, origin = parted(low, high, surface.free[0], np.unique([position for _, position in planes]))
            cells = cells[origin]
        nodes = [(gauss(int(self.counts[cells].min()))[0] + 1) / 2] * self.axes + [np.zeros(1)] * (
            dimension - self.axes
        )
        for sharp in reducer.sharp(self.domain):
            while len(cells) < _MOST_BOXES and (axes := sharp.hidden(low, high, nodes, min(accuracy, 1))).any():
                low, high, origin = halved(low, high, axes)
                cells = cells[origin]
        boxes = Boxes(self.section.cut_by(regions), low[:, : self.axes], high[:, : self.axes], self.counts[cells])
        return boxes, cells, (reducer,) if levels or reducer.sharp(self.domain) else reducer.edges

    def _level(self, level: Formula, places: Array, offsets: Array) -> Array:
        """See `contours.py`. Outside the domain, an element of the same cell goes on."""
        cells = self.field.partition.locate(self.timed(places, np.zeros(len(places), np.int64)))
        any_element = np.zeros(len(self.low), np.int64)
        any_element[self.field.cells] = np.arange(len(self.field.cells))
        own = self.elements(cells, self.section.zones(places))
        element, places = np.tile(np.where(own < 0, any_element[cells], own), len(offsets)), places + offsets[:, None]
        at = self.inputs(level.jets, element, places := places.reshape(-1, self.axes), 0 * places, 0 * element)
        return np.where(np.isin(cells, self.cells), level(at).reshape(len(offsets), -1), 1.0)

    def samples(self, boxes: Boxes, piece: str, key: tuple | None = None) -> tuple[Samples, Samples]:
        """Points of the domain or of a piece, and those on curved surfaces. They are kept under a `key`."""
        known = self._samples if key else {}
        if (key, piece) not in known:
            found = on_boundary(boxes, piece) if piece else None
            known[key, piece] = (found, found.only(found.box < 0)) if found else in_volume(boxes)
        return known[key, piece]

    def elements(self, cells: Array, zones: Array) -> Array:
        """-1 for a sliver that the solver's points did not find."""
        found = np.full(len(cells), -1)
        for zone, rows in groups(zones & (1 << len(self.domain.materials)) - 1):
            by_cell = np.full(len(self.low), -1)
            by_cell[self.field.cells[self.field.zones == zone]] = np.flatnonzero(self.field.zones == zone)
            found[rows] = by_cell[cells[rows]]
        return found

    def timed(self, places: Array, moment: Array) -> Array:
        return places if self.domain.time is None else np.column_stack([places, self._inside(self.times)[moment]])

    def inputs(self, jets: list[Jet], element: Array, places: Array, normals: Array, moment: Array) -> Inputs:
        """At points that each have an element and the index of a time."""
        orders, points = sorted({jet.orders for jet in jets}), self.timed(places, moment)
        values = self.field.on_elements(element, points, orders) if jets else np.zeros(0)
        return self._inputs(
            {j: values[orders.index(j.orders), j.source] for j in jets}, element, points, normals, moment
        )

    def inputs_at_all_times(self, jets: list[Jet], element: Array, places: Array, normals: Array) -> Inputs:
        """At every time for each point, time after time."""
        count = len(self.times)
        tiled = [np.concatenate([column] * count) for column in (element, places, normals)]
        moment = np.repeat(np.arange(count), len(element))
        if not (jets and isinstance(self.field, SteppedField)):
            return self.inputs(jets, tiled[0], tiled[1], tiled[2], moment)
        orders = sorted({jet.orders for jet in jets})
        values = self.field.at_times(element, places, self.times, orders)
        unknowns = {jet: values[orders.index(jet.orders), jet.source].ravel() for jet in jets}
        return self._inputs(unknowns, tiled[0], self.timed(tiled[1], moment), tiled[2], moment)

    def _inputs(self, unknowns: dict, element: Array, points: Array, normals: Array, moment: Array) -> Inputs:
        zones, times = self.field.zones[element], moment if np.diff(moment).any() else moment[:1]
        reduced = {k: np.broadcast_to(values[times], moment.shape) for k, values in self.reduced.items()}
        if self.domain.time is not None:
            normals = np.pad(normals, ((0, 0), (0, 1)))
            zones = zones & ~self.domain.switch_bits | self.domain.switches(points)
        return Inputs(points, normals, zones, unknowns, reduced)

    def evaluate(self, formula: Formula, at: Inputs) -> Array:
        return limits(self.domain, formula, at)

    def values(
        self, formula: Formula, element: Array, places: Array, normals: Array, moment: Array | None = None
    ) -> Array:
        """Of one expression at single points, which may lie on an axis. Without `moment`, (times, points)."""
        own = stencil(self.domain, self.field, [formula], element, places)
        at = formula.jets, element[own.point], own.places, normals[own.point]
        if moment is None:
            return own.total(self.evaluate(formula, self.inputs_at_all_times(*at)).reshape(len(self.times), -1))
        return own.total(self.evaluate(formula, self.inputs(*at, moment[own.point]))[0])

    def noise(self, jet: Jet) -> Array:
        """(elements,) the rounding of a derivative. The weights of the features are large, and cancel."""
        field, weights = self.field, self.field.weights[jet.source]
        squares = (weights**2).sum(axis=1).max(axis=0) if weights.ndim > 1 else weights**2
        axes = field.networks[0].A.shape[1]
        slopes = np.concatenate([network.slopes(jet.orders[:axes]) for network in field.networks])
        stretch = np.prod((2 / field.partition.widths[field.cells]) ** jet.orders, axis=1)
        return np.finfo(float).eps * np.sqrt(np.add.reduceat(squares * slopes**2, field.first[:-1])) * stretch

    def of_time(self, formula: Formula) -> Array:
        """(expressions, times), of a formula that does not depend on the place."""
        points = self.timed(np.zeros((len(self.times), self.axes)), np.arange(len(self.times)))
        return formula(Inputs(points, None, self.domain.switches(points), {}, self.reduced))


def _at_time(edge: Expr, axes: int, time: float) -> Inequalities:
    return _region(edge.xreplace({coordinate(axes): sympy.Rational(time)}), axes)


_region = lru_cache(64)(Inequalities)  # an integral in an equation asks for the same ones in every step


def limits(domain: Domain, formula: Formula, at: Inputs) -> Array:
    """Its values, with limits taken where it is 0/0."""
    middle = (domain.low + domain.high) / 2
    return formula.limit(at, lambda rows: at.points[rows] + 1e-10 * (middle - at.points[rows]))
