"""The weak residual of equations div F + ... = 0, in the dual of each element's energy norm.

With R the residual inside an element and q the flux that its faces share with their neighbours,

    r(v) = integral of R v over the element - integral of (F . n - q) v over its faces,

for polynomials v of a slightly higher degree. In a good approximation of a singular solution both parts are large and
they cancel, which their separate squares cannot see. The loss gains r^T G^-1 r, with G the Gram matrix of

    |v|^2 = integral of grad v . H grad v + a trace of |v|^2 + boundary terms,    H = (A A^T)^(1/2),  A = dF / d grad u.

This is the primal discontinuous Petrov-Galerkin method. H is the elasticity tensor or the conductivity, so each
element's balance of forces or of heat holds almost exactly. Since r is made of the strong residuals, the true solution
makes it zero under any quadrature.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from itertools import compress

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.assembly import Segment
from piranns_cli.forms.loss import Loss
from piranns_cli.forms.rows import FluxRows, FormRows
from piranns_cli.forms.weights import (
    RATE,
    STRONG_SHARE,
    ScaledWeights,
    WeakWeights,
    Weights,
    by_component,
    mean_sizes,
    term_sizes,
)
from piranns_cli.linalg import lapack
from piranns_cli.linalg.jacobian import Jacobian, WeakJacobian
from piranns_cli.linalg.tested import Tests
from piranns_cli.problem.forms import Form
from piranns_cli.problem.problem import Problem
from piranns_cli.space.faces import Contacts, Side
from piranns_cli.space.features.polynomials import differentiation, legendre_table, modes_of_degree
from piranns_cli.space.features.quadrature import Rule, face_modes, face_rule, gauss
from piranns_cli.space.space import Space

_EXTRA_DEGREE = 1  # of the tests; a second costs a quarter more and gains a tenth
_RIGID = 1e-6  # the L2 term of the norm, relative to the energy; the balance is held to the root of this
_CUT_SHIFT = 1e-9  # on the Gram matrix's diagonal, since on part of a cell some polynomials nearly vanish
_DIRECTIONS = 24  # in which the operator's symbol is tried
_MOST_LOWER = 3  # lower terms against second derivatives, at the scale of the domain: beyond, layers and waves rule


def gradient_tensor(form: Form, coefficients: Array, components: int) -> Array:
    """The coefficients (terms, n) of the first derivatives, as (n, equations, components, axes)."""
    tensor = np.zeros((coefficients.shape[1], len(form), components, form.orders.shape[1]))
    for (equation, component, orders), values in zip(form.terms, coefficients):
        if sum(orders) == 1:
            tensor[:, equation, component, orders.index(1)] = values
    return np.nan_to_num(tensor, posinf=0, neginf=0)


class WeakLoss(Loss):
    """The strong rows keep a small weight, and faces match fluxes in place of derivatives."""

    weak, _kind = True, WeakJacobian

    def __init__(self, problem: Problem, space: Space, scales: Array | None, start: Array | None, tensors: Array):
        super().__init__(problem, space, None, scales, start)
        self._test_space = TestSpace(self.pde, self.conditions.values(), self.scaled, tensors, start)
        self._tests: dict[int, Tests] = {}

    def _scaled_weights(self) -> Weights:
        return WeakWeights(self.scaled)

    def _flux_rows(self, contacts: Contacts) -> list[FluxRows]:
        assert self.problem.flux
        every = [
            FluxRows(self.problem.flux, self.space.elements, own, a) for a, own in enumerate(contacts.joints) if own
        ]
        for rows in every:
            rows.linearize(self._linearized_at)
            rows.weigh(2 * WeakWeights(self.scaled).fluxes(rows.axis, rows.element), None)
        return every

    def unknowns(self, coefficients: Array, jacobian: Jacobian) -> Array:
        return jacobian.unknowns(coefficients, self._rows(coefficients, jacobian))

    def _tests_of(self, element: int, segments: list[Segment]) -> Tests:
        if element not in self._tests:
            self._tests[element] = self._test_space.tests(element, segments, dict(zip(self.interface, (1.0, -1.0))))
        return self._tests[element]


def flux_tensors(problem: Problem, space: Space, start: Array | None) -> Array | None:
    """Each element's mean of A at `start`, (elements, equations, axes, components, axes).

    None unless the equations are elliptic there, with all their second derivatives in the flux and ruling the rest.
    """
    flux, domain, patches, components = problem.flux, problem.domain, space.interior, problem.components
    assert flux
    (pde := FormRows(problem.pde, patches)).linearize(start)
    jets, tensors = patches.jets(start, flux.coefficients.jets), []
    for normal in np.eye(domain.dimension):
        at = replace(patches.inputs, normals=np.broadcast_to(normal, patches.inputs.points.shape), unknowns=jets)
        means = flux.coefficients(at[patches.first[:-1]]) if flux.uniform else patches.mean(flux.coefficients(at))
        tensors.append(gradient_tensor(flux, means, components))
    found = np.stack(tensors, axis=2)

    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, domain.dimension))
    symbols, written = np.einsum("neikj,di,dj->ndek", found, directions, directions), pde.means(absolute=False)
    second, missed = problem.pde.orders.sum(axis=1) == 2, symbols.copy()
    for term in np.flatnonzero(second).tolist():
        equation, component, orders = problem.pde.terms[term]
        missed[:, :, equation, component] -= written[term, :, None] * np.prod(directions ** np.array(orders), axis=1)
    signs, whole = np.linalg.slogdet(symbols)[0], np.abs(missed).sum(axis=(1, 3)) <= 1e-6 * np.abs(symbols).sum((1, 3))
    if not (whole.all() and signs.all() and (signs == signs[:, :1]).all()):
        return None
    sizes = term_sizes(
        problem.pde,
        mean_sizes(problem.pde, pde.means(), lambda sizes: sizes @ patches.measures[:, None] / patches.measures.sum()),
        RATE / domain.extent[None],
    )
    principal, lower = (by_component(problem.pde, sizes * own[:, None], components) for own in (second, ~second))
    return found if (lower <= _MOST_LOWER * principal)[principal > 0].all() else None


class TestSpace:
    """Makes each element's `Tests`, from the coefficients at `start`.

    Equations are taken times the roots of their weights, and each component in the unit that makes its terms one.
    """

    def __init__(
        self, pde: FormRows, conditions: Iterable[FormRows], weights: ScaledWeights, tensors: Array, start: Array | None
    ):
        """`tensors` (elements, equations, axes, components, axes) are the means of A."""
        self.pde, self.problem, self.elements, self._start = pde, weights.problem, pde.patches.elements, start
        self._roots = np.sqrt(pde.weights / STRONG_SHARE).T  # (elements, equations)
        rates, tensors = RATE / self.elements.widths, tensors * self._roots[:, :, None, None, None]
        self._units = np.einsum("neikj,ni,nj->nk", np.abs(tensors), rates, rates)
        self._units = np.maximum(self._units, 1e-12 * self._units.max(axis=1, keepdims=True) + 1e-300)
        size = tensors.shape[1] * tensors.shape[2]
        left, values, _ = np.linalg.svd((tensors / self._units[:, None, None, :, None]).reshape(-1, size, size))
        self._energy = ((left * values[:, None]) @ left.swapaxes(1, 2)).reshape(tensors.shape)
        self._boundaries = {rows: self._condition(rows) for rows in conditions}

    def _condition(self, rows: FormRows) -> tuple[Array, Array]:
        """A condition g = 0 that holds derivatives gives the flux: with S = dg / d(F . n), F . n - q = S^+ g.

        Where it leaves the flux free, the norm holds v to zero instead, and under a Robin term it has that term too.
        """
        flux, patches, components = self.problem.flux, rows.patches, self.problem.components
        assert flux and patches.inputs.normals is not None
        normals, element = patches.inputs.normals, patches.at_points(patches.element)
        scales = patches.at_points(np.sqrt(rows.weights)).T[:, :, None] / self._units[element, None]
        slopes = np.einsum("nckj,nj->nck", gradient_tensor(rows.form, rows.coefficients, components), normals) * scales
        gives, values = np.zeros((len(normals), components, len(rows.form))), np.zeros(slopes.shape)
        if slopes.any():
            at_start = patches.evaluate(flux.coefficients, patches.jets(self._start, flux.coefficients.jets))
            conormal = np.einsum("nekj,nj->nek", gradient_tensor(flux, at_start, components), normals)
            for (equation, component, orders), coefficient in zip(rows.form.terms, rows.coefficients):
                values[:, equation, component] += coefficient * (not any(orders))
            gives = _inverse(slopes @ _inverse(conormal * self._roots[element, :, None] / self._units[element, None]))
            free = np.eye(components) - gives @ _inverse(gives)
        else:
            free = np.tile(np.eye(components), (len(normals), 1, 1))
        holding = (normals**2 * self.elements.widths[element]).sum(axis=1) / (RATE**2 * STRONG_SHARE)
        robin = np.minimum(np.abs(gives @ (values * scales)).sum(axis=2), holding[:, None])
        return gives, holding[:, None, None] * free + robin[:, :, None] * np.eye(components)

    def tests(self, element: int, segments: Sequence[Segment], signs: dict[FormRows, float]) -> Tests:
        """`segments` are those after the interior's. `signs` turn the normals of interface rows outward."""
        patch, widths = self.pde.patches.items[element], self.elements.widths[element]
        polynomials = _Polynomials.on(patch.rule, self.elements.bases[element].degree + _EXTRA_DEGREE)
        count, equations, stretch = polynomials.count, len(self.pde.form), 2 / (widths * polynomials.half)
        energy = self._energy[element] * stretch[:, None, None] * stretch
        gram = np.tensordot(energy, polynomials.stiffness, ([1, 3], [0, 1])).swapaxes(1, 2) * patch.measure
        gram, own = np.ascontiguousarray(gram), np.arange(equations)
        gram[own, :, own] += _RIGID * (widths.min() / widths.max()) ** 2 * widths.prod() * polynomials.mass
        lengths = np.array([length for _, _, length in segments], np.int64)
        used = np.array(
            [isinstance(rows, FluxRows) or rows in signs or rows in self._boundaries for rows, _, _ in segments], bool
        )
        surface, column = np.zeros((equations, count, lengths[used].sum())), 0
        for rows, segment, length in compress(segments, used):
            target = surface[:, :, column : (column := column + length)]
            if isinstance(rows, FluxRows):
                side = rows.sides[segment]
                outward = np.sign(side.rule.points[0, rows.axis])
                factors = -outward * self._roots[element] * side.measure / rows.factors_by_side[segment]
                target[:] = _kron(np.diag(factors), polynomials.on_side(side, rows.axis))
            elif isinstance(rows, FormRows):
                face = rows.patches.items[segment]
                table = np.sqrt(face.measure * face.rule.weights)[:, None] * polynomials.at(face.rule)
                if rows in signs:
                    gives = np.zeros((equations, len(rows.form)))
                    laws = self.problem.interface_fluxes
                    gives[own, laws] = signs[rows] * self._roots[element] / np.sqrt(rows.weights[laws, segment])
                    target[:] = -_kron(gives, table.T)
                    continue
                points = slice(*rows.patches.first[segment : segment + 2])
                gives, held = (each[points] for each in self._boundaries[rows])
                target[:] = -np.einsum("qt,qec->etcq", table, gives).reshape(target.shape)
                for a, b in np.argwhere(held.any(axis=0)):
                    gram[a, :, b] += table.T @ (held[:, a, b, None] * table)
        gram = gram.reshape(equations * count, -1)
        gram.flat[:: len(gram) + 1] *= 1 + (1e-14 if patch.rule.shared else _CUT_SHIFT)
        if not lapack.cholesky(gram):
            raise np.linalg.LinAlgError("the test norm could not be factorised")
        # Kept apart from the table, which like elements share.
        scale = np.sqrt(patch.measure / STRONG_SHARE)
        return Tests(
            polynomials.weighted,
            surface.reshape(len(gram), -1) / scale,
            np.flatnonzero(np.repeat(used, lengths)) - lengths.sum(),
            gram / scale,
        )


def _kron(left: Array, right: Array) -> Array:
    """(rows of left, rows of right, columns). NumPy's takes ten times as long on such small ones."""
    return (left[:, None, :, None] * right[:, None]).reshape(len(left), len(right), -1)


def _inverse(matrices: Array) -> Array:
    if matrices.shape[1:] == (1, 1):
        return np.divide(1, matrices, out=np.zeros(matrices.shape), where=matrices != 0)
    return np.linalg.pinv(matrices, rcond=1e-9)


class _Polynomials:
    """Legendre polynomials on the box around an element's points, in the reference coordinates of its cell."""

    def __init__(self, rule: Rule, degree: int):
        low, high = (-1.0, 1.0) if rule.shared else (rule.points.min(axis=0), rule.points.max(axis=0))
        self.rule, self.degree, self.centre = rule, degree, (low + high) / 2
        self.half = np.maximum((high - low) / 2, 1e-3) * np.ones(rule.points.shape[1])
        self.weighted = np.sqrt(rule.weights)[:, None] * self._table(rule.points)
        self.count, self._known = self.weighted.shape[1], dict[object, Array]()

    @staticmethod
    def on(rule: Rule, degree: int) -> "_Polynomials":
        return _on_whole_cells(rule, degree) if rule.shared else _Polynomials(rule, degree)

    def _table(self, points: Array) -> Array:
        return legendre_table((points - self.centre) / self.half, self.degree)

    @cached_property
    def mass(self) -> Array:
        return np.eye(self.count) if self.rule.shared else self.weighted.T @ self.weighted

    @cached_property
    def stiffness(self) -> Array:
        """(axes, axes, tests, tests): mean products of derivatives, which are combinations of the lower ones."""
        lower = modes_of_degree(self.degree - 1, len(self.half))
        slopes = differentiation(self.degree, len(self.half))[:, :lower]
        return np.asarray(slopes.swapaxes(1, 2)[:, None] @ (self.mass[:lower, :lower] @ slopes))

    def at(self, rule: Rule) -> Array:
        if not rule.shared:
            return self._table(rule.points)
        if rule not in self._known:
            self._known[rule] = self._table(rule.points)
        return self._known[rule]

    def on_side(self, side: Side, axis: int) -> Array:
        """(tests, modes): their coefficients in the modes of a face."""
        if not side.rule.shared:
            return (side.modes.projection @ self.at(side.rule)).T
        count = max(self.degree + 1, side.modes.count)
        finer = _finer(side.rule, side.modes.count, count, axis)
        return (face_modes(count, len(self.half)).projection[: len(side.modes)] @ self.at(finer)).T


@cache
def _on_whole_cells(rule: Rule, degree: int) -> _Polynomials:
    return _Polynomials(rule, degree)


@lru_cache(maxsize=2000)
def _finer(rule: Rule, count: int, new_count: int, axis: int) -> Rule:
    """The face's own points are too few for products with the tests."""
    centre, half = rule.weights @ rule.points, np.ptp(rule.points, axis=0) / (2 * gauss(count)[0][-1])
    return face_rule(new_count, tuple(centre - half), tuple(centre + half), axis)
