"""The equations at the Radau stages of one step in time.

The unknowns are the coefficients U_i at the stages, as components (stage, component). Time derivatives are
U' = D (U - u0) / tau and U'' = D (U' - u0') / tau. A term dt(G(u)) is taken as D (G(U) - G(u0)) / tau, so that no
step can pass over a latent heat.
"""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, Orders
from piranns_cli.forms.rows import FormRows
from piranns_cli.forms.time.typical import Typical
from piranns_cli.forms.weights import EMPHASIS, mean_sizes
from piranns_cli.linalg.radau import Radau, radau
from piranns_cli.problem.forms import Form
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.tables import Table
from piranns_cli.space.patches import Patches


class Ramp(NamedTuple):
    """A condition on values g = 0 is taken as g = g(the initial data) exp(-|t - start| / length)."""

    start: float
    length: float
    initial: Callable[[Array, Array], Array]  # points and zones to (time derivatives, components, points)


@dataclass(frozen=True, eq=False)
class TimeStep:
    radau: Radau
    start: float
    length: float  # negative if time runs backward
    state: Array  # (time derivatives, components, columns) at the start
    zones: int  # the bits of the comparisons of time that hold during it
    tables: tuple[Table, ...]  # see `Problem`; with the driven functions as they are during it
    ramp: Ramp | None = None

    @cached_property
    def slopes(self) -> Array:
        return self.radau.slopes / self.length

    @cached_property
    def times(self) -> Array:
        """The start and the stages. Data that switch at the end have not switched yet."""
        times = self.start + self.length * np.append(0, self.radau.nodes)
        times[-1] -= 1e-12 * self.length
        return times

    def derivatives(self, stages: Array | None) -> list[Array | None]:
        """U, U' and so on, each (stages, components, columns). None stands for zero."""
        found, last = [stages], np.zeros((len(self.slopes), *self.state.shape[1:])) if stages is None else stages
        for before in self.state:
            found.append(last := (self.slopes @ (last - before).reshape(len(last), -1)).reshape(last.shape))
        return found


class _Term(NamedTuple):
    """Row i of an equation has sum_j factors[i, j] times a space derivative of a component at stage j."""

    equation: int
    component: int
    orders: Orders
    left: Array  # the factors are left . diag(coefficients) . right
    coefficients: Array  # (stages, points)
    right: Array
    rate: bool  # whether it is a derivative in time


class _Coupling(NamedTuple):
    """The terms of one equation in one component."""

    orders: tuple[Orders, ...]
    coefficients: Array  # (terms, points, stages)
    mixes: Array  # left[i, s] right[s, j], as (terms, s, i and j)
    stretches: Array  # (patches, terms, 1, 1)


class StageRows(FormRows):
    """A form's equations at every stage. `stored` holds G where the equations read dt(G) + form."""

    def __init__(
        self, form: Form, patches: Patches, step: TimeStep, axes: int, copies: int, stored: Form | None = None
    ):
        super().__init__(form, patches, copies=copies)
        self.stored, self._axes, self.per_stage = stored, axes, len(form)
        self._take([])
        self.typical: Typical | None = None
        self._mismatches: dict[int, Array] = {}
        at, count = patches.inputs, len(step.slopes) + 1  # the start, then the stages
        self._points = np.zeros((count, len(at.points), axes + 1))
        self._points[:, :, :axes] = at.points[:, :axes]
        self._normals = None if at.normals is None else np.tile(np.pad(at.normals, ((0, 0), (0, 1))), (count, 1))
        self._zones = np.tile(patches.zones, count)

    def _spatial(self, orders: Orders) -> Orders:
        return orders[:-1] or (0,)

    def inputs(self, formula: Formula, step: TimeStep, derivatives: list[Array | None], first: int = 1) -> Inputs:
        """At every point, stage after stage. With `first` zero, those at the start come first."""
        count, size = len(self._points) - first, self._points.shape[1]
        self._points[:, :, -1] = step.times[:, None]
        unknowns = {}
        for jet in formula.jets:
            own = derivatives[jet.orders[-1]]
            values = None if own is None else self.patches.of(own[:, jet.source], self._spatial(jet.orders))
            unknowns[jet] = np.zeros(count * size) if values is None else values.ravel()
        rows = slice(first * size, None)
        normals = None if self._normals is None else self._normals[rows]
        return Inputs(self._points.reshape(-1, self._axes + 1)[rows], normals, self._zones[rows] | step.zones, unknowns)

    def evaluate(self, formula: Formula, step: TimeStep, derivatives: list[Array | None], first: int = 1) -> Array:
        """(expressions, stages, points)"""
        at = self.inputs(formula, step, derivatives, first)
        values = formula.given(step.tables).limit(at, lambda rows: at.points[rows] * (1 + 1e-13) + 1e-30)
        return values.reshape(-1, len(self._points) - first, self._points.shape[1])

    def stage_residuals(self, step: TimeStep, derivatives: list[Array | None]) -> Array:
        values = self.evaluate(self.form.residuals, step, derivatives)
        if self.stored:
            assert derivatives[0] is not None
            amounts = self.evaluate(self.stored.residuals, step, [np.concatenate([step.state[:1], derivatives[0]])], 0)
            values = values + step.slopes @ (amounts[:, 1:] - amounts[:, :1])
        return values.swapaxes(0, 1).reshape(len(step.slopes) * len(self.form), -1)

    def mismatch(self, step: TimeStep, ramp: Ramp) -> Array:
        """(stages * equations, points): what is left of a condition's residual at the initial data."""
        if step.zones not in self._mismatches:
            points, zones = self._points[0].copy(), self._zones[: self._points.shape[1]]
            points[:, -1], normals = ramp.start, None if self._normals is None else self._normals[: len(zones)]
            values, form = ramp.initial(points, zones)[0], self.form
            at = Inputs(points, normals, zones | step.zones, {jet: values[jet.source] for jet in form.residuals.jets})
            derived = np.bincount(form.equation_of, form.orders.sum(axis=1), len(form)) > 0
            self._mismatches[step.zones] = np.nan_to_num(form.given(step.tables).residuals(at)) * ~derived[:, None]
        fading = np.exp(-np.abs(step.start + step.length * step.radau.nodes - ramp.start) / ramp.length)
        return np.kron(fading[:, None], self._mismatches[step.zones])

    def linearize_stages(self, step: TimeStep, derivatives: list[Array | None]) -> None:
        same, terms = np.eye(len(step.slopes)), []
        for form, left in ((self.form, same), (self.stored, step.slopes)):
            if form and form.terms:
                values = self.slopes_of(form, step, derivatives)
                for (equation, component, orders), own in zip(form.terms, values):
                    right = np.linalg.matrix_power(step.slopes, orders[-1])
                    rate = bool(orders[-1]) or form is self.stored
                    terms.append(_Term(equation, component, self._spatial(orders), left, own, right, rate))
        self._take(terms)

    def _take(self, terms: list[_Term]) -> None:
        self.terms, self._couplings, patches = terms, dict[tuple[int, int], _Coupling](), self.patches
        for pair in dict.fromkeys(term[:2] for term in terms):
            own = [term for term in terms if term[:2] == pair]
            mixes = [(t.left.T[:, :, None] * t.right[:, None]).reshape(len(t.right), -1) for t in own]
            orders = tuple(term.orders for term in own)
            stretches = np.array(list(map(patches.stretch_of, orders))).T[:, :, None, None]
            self._couplings[pair] = _Coupling(
                orders, np.array([t.coefficients.T for t in own]), np.array(mixes), stretches
            )

    def shifted(self, equations: Array, components: range, shift: float) -> "StageRows":
        """Some equations in some components as one stage: with mean coefficients, and `shift` in place of D / tau."""
        own, one, rank = copy(self), np.ones((1, 1)), {e: i for i, e in enumerate(equations.tolist())}
        mean = radau(len(self._points) - 1).weights[None]
        own.count = own.per_stage = len(equations)
        own.lengths = own.count * self.patches.counts
        own.weigh(self.weights[equations], EMPHASIS, self.emphasis.boost**2)
        own._take(
            [
                _Term(rank[e], components.index(k), orders, one, mean @ values, one * shift**rate, rate)
                for e, k, orders, _, values, _, rate in self.terms
                if e in rank and k in components
            ]
        )
        return own

    @cached_property
    def rates(self) -> "StageRows":
        """Once `shifted`: the terms with a derivative in time, without the shift."""
        own = copy(self)
        own._take([term._replace(right=np.ones((1, 1))) for term in self.terms if term.rate])
        return own

    def sizes(self, form: Form, step: TimeStep, derivatives: list[Array | None]) -> Array:
        """(terms, patches): the mean size of each of a form's coefficients during the step."""
        return mean_sizes(form, step.radau.weights @ np.abs(self.slopes_of(form, step, derivatives)), self.patches.mean)

    def slopes_of(self, form: Form, step: TimeStep, derivatives: list[Array | None]) -> Array:
        """(terms, stages, points): a form's coefficients, as the Jacobian takes them."""
        values = np.nan_to_num(self.evaluate(form.coefficients, step, derivatives), posinf=0, neginf=0)
        if self.typical:
            values[:, :, self.patches.at_points(self.typical.elements)] = self.typical.coefficients[:, :, None]
        return values

    def weigh_stages(self, weights: Array, shares: Array, boost: Array | float = 1.0) -> None:
        self.weigh((shares[:, None, None] * weights).reshape(self.count, -1), EMPHASIS, boost)

    def keys(self) -> Sequence[Hashable]:
        uniform = not self.stored and self.form.linear and self.form.uniform
        if not (uniform or self.typical):
            return [object() for _ in self.patches.items]
        alike = self.typical.elements if self.typical else np.ones(len(self.patches), bool)
        firsts = [term.coefficients[0, self.patches.first[:-1]] for term in self.terms]
        numbers = np.vstack([*firsts, self._factors, self.emphasis.boost, self.patches.elements.widths[self.element].T])
        rows = zip(self.patches.items, numbers.T.tolist(), alike)
        return [(self.form, patch.rule, *row) if shared else object() for patch, row, shared in rows]

    def fill(self, segment: int, rows: Array) -> None:
        patch, points = self.patches.items[segment], slice(*self.patches.first[segment : segment + 2])
        basis, stages = self.patches.elements.bases[patch.element], self.count // self.per_stage
        parts = rows.reshape(stages, self.per_stage, len(patch.rule.weights), stages, -1, basis.rank)
        scales = self._roots[:, points].reshape(stages, self.per_stage, -1)
        for (equation, component), (orders, coefficients, mixes, stretches) in self._couplings.items():
            factors = coefficients[:, points] @ (mixes * stretches[segment])  # (terms, points, i and j)
            tables = basis.tables(patch.rule, orders).swapaxes(0, 1)
            block = (factors.transpose(1, 2, 0) @ tables).reshape(len(tables), stages, stages, -1)
            np.multiply(
                block.swapaxes(0, 1), scales[:, equation, :, None, None], out=parts[:, equation, :, :, component]
            )
        self.emphasis.on_columns(segment, rows)


class StageInterior:
    """The rows inside whole elements, applied through their shared tables: see `interior.py`."""

    def __init__(self, pde: StageRows, positions: Array, whole: Array, components: int):
        self._pde, self._components = copy(pde), components
        self._whole = slice(None) if whole.all() else np.flatnonzero(pde.patches.at_points(whole))
        self._positions = positions[:, self._whole]

    def matrix(self, element: int) -> Array:
        rank = self._pde.patches.elements.bases[element].rank
        rows = np.zeros((self._pde.lengths[element], self._components * rank))
        self._pde.fill(element, rows)
        return rows

    def multiply(self, coefficients: Array, rows: Array) -> None:
        pde = self._pde
        stages = coefficients.reshape(pde.count // len(pde.form), -1, coefficients.shape[1])
        values = np.zeros((len(stages), len(pde.form), pde.patches.first[-1]))
        for equation, component, orders, left, factors, right, _ in pde.terms:
            values[:, equation] += left @ (factors * pde.patches.of(right @ stages[:, component], orders))
        rows[self._positions] = pde.weighted(values.reshape(pde.count, -1))[:, self._whole]

    def add_adjoint(self, rows: Array, coefficients: Array) -> None:
        pde = self._pde
        values = np.zeros((pde.count, pde.patches.first[-1]))
        values[:, self._whole] = rows[self._positions]
        values = pde.weighted(values, transposed=True).reshape(-1, len(pde.form), values.shape[1])
        stages = coefficients.reshape(len(values), -1, coefficients.shape[1])
        for equation, component, orders, left, factors, right, _ in pde.terms:
            stages[:, component] += right.T @ pde.patches.transposed(factors * (left.T @ values[:, equation]), orders)
