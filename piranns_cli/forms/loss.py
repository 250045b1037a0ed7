"""The least-squares loss of a problem on a space: its residual vector and its Jacobian."""

from dataclasses import replace

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.assembly import Assembly, BlockCache
from piranns_cli.forms.gauge import anchors, pins
from piranns_cli.forms.interior import Interior
from piranns_cli.forms.rows import FluxRows, FormRows, TraceRows
from piranns_cli.forms.unmet import is_unmet, wavenumbers
from piranns_cli.forms.weak import Segment, Tests, TestSpace, flux_tensors
from piranns_cli.forms.weights import (
    FixedWeights,
    Penalties,
    ScaledWeights,
    WeakWeights,
    Weights,
    floored_magnitudes,
)
from piranns_cli.linalg.jacobian import Jacobian, WeakJacobian
from piranns_cli.problem.problem import Condition, Problem
from piranns_cli.space.boundary import assign
from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches
from piranns_cli.space.singular import SingularSources
from piranns_cli.space.space import Space

DATA_REMEDY = "Look for a division by zero, or a root or logarithm of a negative number."


class Loss(Assembly):
    """Weights are fixed from the coefficients of the equations at `start`, where None means zero.

    With `weak`, the weak residual is used if it suits the problem.
    """

    def __init__(
        self,
        problem: Problem,
        space: Space,
        penalties: Penalties | None = None,
        scales: Array | None = None,
        start: Array | None = None,
        weak: bool = False,
        contacts: Contacts | None = None,
    ):
        self.problem, self.space, self._linearized_at = problem, space, start
        contacts, elements = contacts or Contacts(space, merge=penalties is None), space.elements
        self.boundary = Patches.sorted(elements, contacts.boundary)
        self.pde = FormRows(problem.pde, space.interior)
        self.projected = np.zeros(len(space), bool)  # the elements on which projections stand in for singular sources
        if problem.pde.singular_sources and not penalties:
            added, self.projected = SingularSources(problem.pde.singular_sources, space).corrections()
            self.pde.target = -added
        self.conditions: dict[Condition, FormRows] = {
            c: FormRows(c.form, patches) for c, patches in assign(problem, self.boundary).items()
        }
        self._pins = pins(problem, space)
        self._aim_pins()
        one_sided = [*self.conditions.values(), *anchors(problem, space, start), *self._pins]
        self.interface: list[FormRows] = []
        if problem.interface and contacts.interfaces:
            self.interface = [
                FormRows(problem.interface, Patches(elements, side)) for side in zip(*contacts.interfaces)
            ]
        self.forms = [self.pde, *one_sided, *self.interface]
        for rows in self.forms:
            rows.linearize(start)
        self._first_residuals = [rows.residuals(start) for rows in self.forms]
        remedy = DATA_REMEDY if problem.linear else f"{DATA_REMEDY} If the unknown is its cause, give a 'guess'."
        for rows, residuals in zip(self.forms, self._first_residuals):
            if rows.form.roots.any():
                residuals = np.where((rows.barriers(start)[rows.form.roots] < 0).any(axis=0), np.nan, residuals)
            rows.require_finite(problem.domain, residuals, remedy)

        self.scaled = ScaledWeights(
            problem, space.interior, floored_magnitudes(problem.pde, self.pde.means(), space.interior), scales
        )
        self.weights: Weights = FixedWeights(problem, penalties, len(space)) if penalties else self.scaled
        tensors = flux_tensors(problem, self.pde, self.scaled, start) if weak and not penalties else None
        self.fluxes: list[FluxRows] = []
        if tensors is not None:
            self.weights = WeakWeights(self.scaled)
            self._add_fluxes(contacts, self.weights, start)
        self.pde.weigh(self.weights.interior, self.weights.emphasis, self.weights.thinness)
        for rows in one_sided:
            rows.weigh(self.weights.conditions(rows.form, [(rows.patches, rows.means())]), self.weights.emphasis)
        sides = [(rows.patches, rows.means()) for rows in self.interface]
        for rows in self.interface:
            rows.weigh(2 * self.weights.conditions(rows.form, sides), self.weights.emphasis)
        self.joints = [
            TraceRows(elements, joints, axis, self.weights)
            for axis, joints in enumerate(contacts.joints)
            if joints and self.weights.traces(axis)
        ]
        self._test_space = (
            None if tensors is None else TestSpace(self.pde, self.conditions.values(), self.scaled, tensors, start)
        )
        self._tests: dict[int, Tests] = {}
        self._lay_out(
            [self.pde, *one_sided],
            [*self.joints, *self.fluxes],
            self.interface,
            problem.components,
            problem.complex_linear,
        )
        self._positions = [rows.positions() for rows in self.forms]

    @property
    def weak(self) -> bool:
        return self._test_space is not None

    def _aim_pins(self) -> None:
        for rows, value in zip(self._pins, self.problem.found.pinned.tolist()):
            rows.target = value

    def _add_fluxes(self, contacts: Contacts, weights: WeakWeights, start: Array | None) -> None:
        assert self.problem.flux
        for axis, joints in ((axis, joints) for axis, joints in enumerate(contacts.joints) if joints):
            self.fluxes.append(rows := FluxRows(self.problem.flux, self.space.elements, joints, axis))
            rows.linearize(start)
            rows.weigh(2 * weights.fluxes(axis, rows.element), None)
            self.forms.append(rows)
            self._first_residuals.append(rows.residuals(start))

    def coefficients(self, unknowns: Array) -> Array:
        """A view of them, (components, columns), in a vector of unknowns."""
        return unknowns[: self.layout.components * self.layout.first_columns[-1]].reshape(self.layout.components, -1)

    def unknowns(self, coefficients: Array, jacobian: Jacobian) -> Array:
        return jacobian.unknowns(coefficients, self._rows(coefficients, jacobian) if self.weak else None)

    def residual(self, unknowns: Array | None, jacobian: Jacobian) -> Array:
        """The weighted residuals, whose squares sum to the loss. Any Jacobian of this loss serves for the traces."""
        coefficients = None if unknowns is None else self.coefficients(unknowns)
        return jacobian.joined(self._rows(coefficients, jacobian), unknowns)

    def _rows(self, coefficients: Array | None, jacobian: Jacobian) -> Array:
        vector = np.zeros(jacobian.strong_rows)
        if coefficients is not None:
            vector = jacobian.stacked(coefficients.ravel(), only_traces=True)
        self._aim_pins()
        known, self._first_residuals = self._first_residuals, []
        fresh = not (known and self._is_linearized_at(coefficients))
        for index, (rows, positions) in enumerate(zip(self.forms, self._positions)):
            vector[positions] = rows.weighted(rows.residuals(coefficients) if fresh else known[index])
        return vector

    def barriers(self, coefficients: Array | None) -> Array:
        """At every point: the arguments of poles, roots and logarithms that depend on the unknowns."""
        guarded = [
            rows
            for rows in (*self.forms, FormRows(self.problem.pde, self.boundary))
            if rows.form.barriers.expressions and len(rows.patches)
        ]
        guarded = [rows for rows in guarded if rows not in self.fluxes]
        return np.concatenate([np.zeros(0), *(rows.barriers(coefficients).ravel() for rows in guarded)])

    def is_unmet(self, minimum: Array, residual: Array, errors: Array) -> bool:
        """See `unmet.py`. At a `minimum` with this residual, for the allowed `errors` (components,)."""
        for rows in (self.pde, *self.conditions.values()):
            at = replace(rows.patches.inputs, unknowns=rows.patches.jets(minimum, rows.form.residuals.jets))
            if is_unmet(
                rows.form, at, rows.unweighted(residual), rows.patches.weights, wavenumbers(rows.patches), errors
            ):
                return True
        return False

    def trespass(self, coefficients: Array) -> float:
        return max(rows.trespass(coefficients) for rows in self.forms)

    def disturbance(self, rows: FormRows, values: Array, jacobian: Jacobian) -> Array:
        """What adding `values` (equations, points) to the target of some rows adds to the residual."""
        vector = np.zeros(jacobian.strong_rows)
        vector[rows.positions()] = -rows.weighted(values)
        return jacobian.joined(vector, None)

    def _is_linearized_at(self, coefficients: Array | None) -> bool:
        known = self._linearized_at
        return coefficients is known or not (known is None or coefficients is None or (coefficients != known).any())

    def linearize(self, coefficients: Array | None) -> None:
        if not self._is_linearized_at(coefficients):
            self._linearized_at, self._first_residuals = coefficients, []
            for rows in self.forms:
                rows.linearize(coefficients)

    def bend(self, coefficients: Array, trial: Array) -> None:
        """Linearise along the secant to `trial`."""
        self.linearize(coefficients)
        for rows in self.forms:
            rows.bend(coefficients, trial)

    def straighten(self, coefficients: Array) -> None:
        """Undo `bend`."""
        self._linearized_at = np.full(coefficients.shape, np.nan)
        self.linearize(coefficients)

    def jacobian(self, coefficients: Array | None, cache: BlockCache) -> Jacobian:
        """The cache supplies the blocks of like elements from earlier solves, and is left holding this one's."""
        self.linearize(coefficients)
        jacobian = self._jacobian(Interior(self.pde), cache, WeakJacobian if self.weak else Jacobian)
        if not self.problem.linear:
            cache.clear()
        return jacobian

    def _tests_of(self, element: int, segments: list[Segment]) -> Tests | None:
        if self._test_space and element not in self._tests:
            self._tests[element] = self._test_space.tests(element, segments, dict(zip(self.interface, (1.0, -1.0))))
        return self._tests.get(element)
