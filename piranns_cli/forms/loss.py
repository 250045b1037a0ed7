"""The least-squares loss of a problem on a space: its residual vector and its Jacobian."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.assembly import Assembly, BlockCache
from piranns_cli.forms.discretisation import Discretisation, Minimum, Spectral, Weakest
from piranns_cli.forms.gauge import anchors, pins
from piranns_cli.forms.interior import Interior
from piranns_cli.forms.nonlinear import Minimizer
from piranns_cli.forms.pencil import Pencil
from piranns_cli.forms.probes import imbalance, weakest_mode
from piranns_cli.forms.rows import FormRows, trace_rows
from piranns_cli.forms.unmet import is_unmet, wavenumbers
from piranns_cli.forms.weights import (
    FixedWeights,
    Penalties,
    ScaledWeights,
    Weights,
    floored_magnitudes,
)
from piranns_cli.linalg.cgls import cgls
from piranns_cli.linalg.factorization import Factorization
from piranns_cli.linalg.jacobian import Jacobian
from piranns_cli.problem.order import Turn
from piranns_cli.problem.problem import Condition, Problem
from piranns_cli.space.boundary import assign
from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches
from piranns_cli.space.singular import SingularSources
from piranns_cli.space.space import Space

DATA_REMEDY = "Look for a division by zero, or a root or logarithm of a negative number."


class Loss(Assembly, Discretisation):
    """Weights are fixed from the coefficients of the equations at `start`, where None means zero."""

    galerkin = False

    def __init__(
        self,
        problem: Problem,
        space: Space,
        penalties: Penalties | None = None,
        scales: Array | None = None,
        start: Array | None = None,
        contacts: Contacts | None = None,
        turn: Turn | None = None,
    ):
        self.problem, self.space, self._linearized_at = problem, space, start
        contacts, elements = contacts or Contacts(space, merge=penalties is None), space.elements
        self.contacts, self.boundary = contacts, Patches.sorted(elements, contacts.boundary)
        self.pde = FormRows(problem.pde, space.interior)
        self.projected = np.zeros(len(space), bool)  # the elements on which projections stand in for singular sources
        if problem.pde.singular_sources and not penalties:
            added, self.projected = SingularSources(problem.pde.singular_sources, space).corrections()
            self.pde.target = -added
        self.conditions: dict[Condition, FormRows] = {
            c: FormRows(c.form, patches) for c, patches in assign(problem, self.boundary).items()
        }
        self._pins = pins(problem, space)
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

        magnitudes = floored_magnitudes(problem.pde, self.pde.means(), space.interior)
        self.scaled = ScaledWeights(problem, space.interior, magnitudes, scales, turn=turn)
        self.weights: Weights = FixedWeights(problem, penalties, len(space)) if penalties else self.scaled
        self.pde.weigh(self.weights.interior, self.weights.emphasis, self.weights.thinness)
        for rows in one_sided:
            rows.weigh(self.weights.conditions(rows.form, [(rows.patches, rows.means())]), self.weights.emphasis)
        sides = [(rows.patches, rows.means()) for rows in self.interface]
        for rows in self.interface:
            rows.weigh(2 * self.weights.conditions(rows.form, sides), self.weights.emphasis)
        self.absent = self.scaled.absent
        self.joints = trace_rows(elements, contacts.joints, self.weights, self.absent)
        self._lay_out(
            [self.pde, *one_sided],
            self.joints,
            self.interface,
            problem.components,
            problem.complex_linear,
        )
        self._positions = [rows.positions() for rows in self.forms]

    def minimize(self, start: Array | None, others: Iterable[Array] | None, cache: dict, deadline: float) -> Minimum:
        return Minimizer(self, cache, deadline).minimize(start, others is not None, others or ())

    def spectral(self, scale: float, cache: dict) -> Spectral:
        return Pencil(self, Factorization(self.jacobian(None, cache)), scale)

    def shares(self, minimum: Minimum) -> Array:
        return np.asarray(minimum.factors.jacobian.shares(minimum.residual))

    def rounding(self, minimum: Minimum, coefficients: Array) -> Array:
        return np.asarray(minimum.factors.jacobian.rounding(coefficients))

    def worst_neighbour(self, values: Array) -> Array:
        return self.layout.traces.worst_neighbour(values)

    def response(self, minimum: Minimum, source: Array) -> Array:
        jacobian = minimum.factors.jacobian
        return self.coefficients(-minimum.factors.solve(jacobian.adjoint(self.disturbance(self.pde, source, jacobian))))

    def duals(self, minimum: Minimum, gradients: Array) -> tuple[Array, Array]:
        """z = (J^T J)^-1 q, with all of J z. The part that the space misses is less."""
        duals, jacobian = minimum.factors.solve(gradients.reshape(len(gradients), -1)), minimum.factors.jacobian
        return duals.reshape(gradients.shape), np.array(list(map(jacobian.norms, jacobian @ duals)))

    def tangent(self, minimum: Minimum, ahead: Problem, behind: Problem) -> tuple[Array, Array, float]:
        jacobian = minimum.factors.jacobian
        term = self.residual(minimum.unknowns, jacobian, ahead) - self.residual(minimum.unknowns, jacobian, behind)
        change = cgls(minimum.factors, term).x
        return change, term + jacobian @ change, float(np.linalg.norm(term))

    def weakest(self, minimum: Minimum) -> Weakest:
        return weakest_mode(self, minimum.factors)

    def imbalance(self, minimum: Minimum, size: float) -> float:
        return imbalance(self, minimum, size)

    def bias(self, minimum: Minimum) -> Array:
        """(J^T J + D^2)^-1 D^2 x"""
        return self.coefficients(minimum.factors.solve(minimum.factors.damping**2 * minimum.unknowns))

    def residual(self, unknowns: Array | None, jacobian: Jacobian, at: Problem | None = None) -> Array:
        """The weighted residuals, whose squares sum to the loss. Any Jacobian of this loss serves for the traces.

        `at` is its problem at other values of what is found.
        """
        coefficients = None if unknowns is None else self.coefficients(unknowns)
        vector = np.zeros(jacobian.shape[0])
        if coefficients is not None:
            vector = jacobian.stacked(coefficients.ravel(), only_traces=True)
        known, self._first_residuals = self._first_residuals, []
        if at or not (known and self._is_linearized_at(coefficients)):
            known = [rows.residuals(coefficients, at.tables if at else ()) for rows in self.forms]
        pinned = dict(zip(self._pins, (at or self.problem).found.pinned))
        for rows, positions, values in zip(self.forms, self._positions, known):
            vector[positions] = rows.weighted(values - pinned[rows] if rows in pinned else values)
        return jacobian.joined(vector)

    def barriers(self, coefficients: Array | None) -> Array:
        """At every point: the arguments of poles, roots and logarithms that depend on the unknowns."""
        guarded = [
            rows
            for rows in (*self.forms, FormRows(self.problem.pde, self.boundary))
            if rows.form.barriers.expressions and len(rows.patches)
        ]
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
        vector = np.zeros(jacobian.shape[0])
        vector[rows.positions()] = -rows.weighted(values)
        return jacobian.joined(vector)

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
        jacobian = self._jacobian(Interior(self.pde), cache)
        if not self.problem.linear:
            cache.clear()
        return jacobian
