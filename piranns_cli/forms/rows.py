"""The kinds of rows in the loss. Each is a list of segments, and a segment is some rows of one element's block."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.forms.emphasis import Emphasis
from piranns_cli.forms.weights import FixedWeights, JumpWeights, mean_sizes
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.forms import Form
from piranns_cli.problem.formula import Formula
from piranns_cli.problem.symbols import Jet
from piranns_cli.problem.tables import Table
from piranns_cli.space.faces import Joint
from piranns_cli.space.features.basis import prepare
from piranns_cli.space.patches import Elements, Patches

_DIP = 0.05  # of its largest value: about what a coarse solve undershoots by


class FormRows:
    """A form's equations at the points of some patches: a segment for each patch, equation after equation."""

    def __init__(self, form: Form, patches: Patches, target: Array | float = 0.0, copies: int = 1):
        self.form, self.patches, self.target = form, patches, target
        self.count = copies * len(form)  # rows at each point
        self.element, self.lengths = patches.element, self.count * patches.counts
        self.starts = np.zeros(0, np.int64)  # each segment's first row, once the loss has laid them out
        self.weights = self._factors = np.zeros((len(form), 0))  # (equations, patches)
        self.coefficients = np.zeros((len(form.terms), 0))  # (terms, points)
        self.emphasis = Emphasis(patches, None)

    def _evaluate(self, formula: Formula, coefficients: Array | None) -> Array:
        return self.patches.evaluate(formula, self.patches.jets(coefficients, formula.jets))

    def linearize(self, coefficients: Array | None) -> None:
        if not self.form.linear or not self.coefficients.size:
            self.coefficients = self._evaluate(self.form.coefficients, coefficients)
            if self.form.barriers.expressions:  # the slope of sqrt(max(u, 0)) is 0/0 wherever u < 0
                self.coefficients = np.where(np.isnan(self.coefficients), 0, self.coefficients)

    def bend(self, coefficients: Array, trial: Array) -> None:
        """Change the slopes as little as makes them secants to `trial`: Broyden's update at each point."""
        if self.form.linear:
            return
        form, moves = self.form, self.patches.jets(trial - coefficients, self.form.residuals.jets)
        steps = np.array([moves[Jet(term.component, term.orders)] for term in form.terms])
        sums = form.equation_of == np.arange(len(form))[:, None]
        missed = np.nan_to_num(
            self.residuals(trial) - self.residuals(coefficients) - sums @ (self.coefficients * steps),
            posinf=0,
            neginf=0,
        )
        free = steps * form.depends_on_solution[:, None]
        shares = np.divide(
            free, (squares := (sums @ free**2)[form.equation_of]), out=np.zeros(free.shape), where=squares > 0
        )
        self.coefficients = self.coefficients + missed[form.equation_of] * shares

    def means(self, absolute: bool = True) -> Array:
        """The mean of each coefficient, or of its size, (terms, patches)."""
        if self.form.uniform and self.form.coefficients.kinds <= {"material"}:
            values = self.coefficients[:, self.patches.first[:-1]]
            return np.abs(values) if absolute else values
        if absolute:
            return mean_sizes(self.form, np.abs(self.coefficients), self.patches.mean)
        return self.patches.mean(self.coefficients)

    def weigh(self, weights: Array, emphasis: Array | None, boost: Array | float = 1.0) -> None:
        self.emphasis = Emphasis(self.patches, emphasis, boost)
        self.weights, self._factors = weights, np.sqrt(weights * self.patches.measures)
        self._roots = self.patches.at_points(self._factors) * np.sqrt(self.patches.shares)

    @cached_property
    def _scales(self) -> Array:
        """(terms, patches)"""
        return self._factors[self.form.equation_of] * self.patches.stretch(self.form.orders)

    def positions(self) -> Array:
        """The row of each equation at each point, (equations, points)."""
        patches = self.patches
        first = patches.at_points(self.starts - patches.first[:-1]) + np.arange(patches.first[-1])
        return first + np.arange(self.count)[:, None] * patches.at_points(patches.counts)

    def weighted(self, values: Array, transposed: bool = False) -> Array:
        """(..., equations, points)"""
        if transposed:
            return self.emphasis.apply(values.copy()) * self._roots
        return self.emphasis.apply(np.multiply(values, self._roots, order="C"))

    def unweighted(self, residual: Array) -> Array:
        """(equations, points), from the residual vector of the loss."""
        values = self.emphasis.apply(residual[self.positions()], undo=True)
        return np.divide(values, self._roots, out=np.zeros(values.shape), where=self._roots > 0)

    def residuals(self, coefficients: Array | None, tables: Sequence[Table] = ()) -> Array:
        """With `tables`, at other values of what is found."""
        return (
            self._evaluate(self.form.residuals.given(tables) if tables else self.form.residuals, coefficients)
            - self.target
        )

    def barriers(self, coefficients: Array | None) -> Array:
        """(barriers, points): what must keep its sign. That of a root may dip a little below zero."""
        levels = self._evaluate(self.form.barriers, coefficients)
        return levels + _DIP * self.form.roots[:, None] * np.abs(levels).max(axis=1, keepdims=True)

    def trespass(self, coefficients: Array | None) -> float:
        """The largest share of a root's argument that is negative, in L2."""
        if not self.form.roots.any():
            return 0.0
        levels, weights = self._evaluate(self.form.barriers, coefficients)[self.form.roots], self.patches.weights
        return float(np.sqrt(np.minimum(levels, 0) ** 2 @ weights / (levels**2 @ weights + 1e-300)).max())

    def require_finite(self, domain: Domain, residuals: Array, remedy: str) -> None:
        for values, equations in ((residuals, np.arange(len(self.form))), (self.coefficients, self.form.equation_of)):
            if not np.isfinite(values.sum()):
                row, point = np.argwhere(~np.isfinite(values) | (np.abs(values) > 1e290))[0]
                what = "not a number (NaN)" if np.isnan(values[row, point]) else "infinite"
                place = domain.describe(self.patches.inputs.points[point])
                raise InputError(f"the equation is {what} at {place}", remedy, key=self.form.keys[equations[row]])

    def keys(self) -> Sequence[Hashable]:
        """For each segment, something that is equal only where the rows are equal."""
        if not self.form.linear:
            return [object() for _ in self.patches.items]
        elements, numbers = self.patches.elements, self._scales * self.coefficients[:, self.patches.first[:-1]]
        if not self.form.uniform:
            place = np.column_stack([elements.centres, elements.widths, elements.zones])[self.element]
            numbers = np.vstack([self._scales, place.T])
        form, numbers = self.form.coefficients.identity, np.vstack([numbers, self.emphasis.boost])
        return [(form, patch.rule, *row) for patch, row in zip(self.patches.items, numbers.T.tolist())]

    def factors(self, patches: slice) -> Array:
        """What multiplies each term's reference table on patches with one rule, (terms, patches, q)."""
        first, weights = self.patches.first, self.patches.items[patches.start].rule.weights
        coefficients = self.coefficients[:, first[patches.start] : first[patches.stop]]
        return (
            coefficients.reshape(len(coefficients), -1, len(weights))
            * self._scales[:, patches, None]
            * np.sqrt(weights)
        )

    def prepare(self) -> None:
        """Do for all segments at once what `fill` would do for each."""
        prepare(run[:2] for run in self.patches.runs)

    def fill(self, segment: int, rows: Array) -> None:
        """Write the segment's part of the Jacobian into `rows`, which are zero."""
        patch, factors = self.patches.items[segment], self.factors(slice(segment, segment + 1))[:, 0]
        basis, count = self.patches.elements.bases[patch.element], len(patch.rule.weights)
        parts = rows.reshape(len(self.form), count, -1, basis.rank)
        tables = basis.tables(patch.rule, self.form.derivatives)
        for (equation, k), (terms, derivatives) in self.form.couplings.items():
            own = tables if len(derivatives) == len(tables) else tables[derivatives]
            np.einsum("tq,tqr->qr", factors[terms], own, out=parts[equation, :, k])
        self.emphasis.on_columns(segment, rows)


class TraceRows:
    """The joints normal to an axis: a segment for each side of each, trace after trace."""

    def __init__(self, elements: Elements, joints: list[Joint], axis: int, weights: JumpWeights, absent: Array):
        """`absent` (components,) are those that these elements lack."""
        self.elements, self.joints, self._shaping = elements, joints, weights.shaping
        kept = [index for index, (component, _) in enumerate(weights.traces(axis)) if not absent[component]]
        self.traces = [weights.traces(axis)[index] for index in kept]
        self._sized = isinstance(weights, FixedWeights)  # whether the shaping depends on the face's size
        self.sides = [side for joint in joints for side in joint]
        self.element = np.array([side.element for side in self.sides])
        self.sizes = np.array([len(side.modes) for side in self.sides])
        self.lengths, self.starts = len(self.traces) * self.sizes, np.zeros(0, np.int64)
        self.weights = weights.jumps(axis, self.element)[:, kept]  # (sides, traces)
        # Doubled, as two sides that each miss their mean by half of a jump must cost the jump.
        self.factors_by_side = np.sqrt(2 * self.weights * np.array([side.measure for side in self.sides])[:, None])
        orders = np.array([orders for _, orders in self.traces])
        stretch = np.prod((2 / elements.widths[self.element, None]) ** orders, axis=2)
        self._scales, self._orders = self.factors_by_side * stretch, tuple(dict.fromkeys(o for _, o in self.traces))

    def keys(self) -> Sequence[Hashable]:
        widths = [side.widths if self._sized else () for side in self.sides]
        kind = hash(tuple(self.traces))
        return [
            (side.rule, kind, *own, *scales) for side, own, scales in zip(self.sides, widths, self._scales.tolist())
        ]

    def prepare(self) -> None:
        prepare((side.rule, self.elements.bases[side.element]) for side in self.sides)

    def fill(self, segment: int, rows: Array) -> None:
        side = self.sides[segment]
        basis = self.elements.bases[side.element]
        shaped = {}
        for orders, trace in zip(self._orders, basis.traces(side.rule, side.modes, self._orders)):
            shaping = self._shaping(side, any(orders))
            shaped[orders] = shaping * trace if shaping.shape[1] == 1 else shaping @ trace
        parts = rows.reshape(len(self.traces), len(side.modes), -1, basis.rank)
        for part, (component, orders), scale in zip(parts, self.traces, self._scales[segment].tolist()):
            np.multiply(shaped[orders], scale, out=part[:, component])


def trace_rows(
    elements: Elements, joints: Sequence[list[Joint]], weights: JumpWeights, absent: Array
) -> list[TraceRows]:
    """For the joints along each axis, and each kind of element by what is `absent` (components, elements)."""
    kinds, kind_of = np.unique(absent, axis=1, return_inverse=True) if absent.any() else (absent[:, :1], 0 * absent[0])
    found, numbers = [], kind_of.ravel().tolist()
    for (axis, every), (number, lacking) in product(enumerate(joints), enumerate(kinds.T)):
        own = [joint for joint in every if numbers[joint[0].element] == number]
        if own and not all(lacking[component] for component, _ in weights.traces(axis)):
            found.append(TraceRows(elements, own, axis, weights, lacking))
    return found
