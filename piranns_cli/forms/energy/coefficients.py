"""The typical coefficients of div F + s on each element, and whether the energy formulation suits them."""

from collections.abc import Mapping

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Unsuited
from piranns_cli.forms.energy.boundary import channel_of
from piranns_cli.forms.weights import RATE, by_component, mean_sizes, term_sizes
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Jet
from piranns_cli.space.space import Space

_MOST_LOWER = 3  # lower terms against second derivatives, at the scale of the domain: beyond, layers and waves rule
_DIRECTIONS = 24  # in which the symbol is tried for being elliptic


class Coefficients:
    def __init__(self, problem: Problem, space: Space, jets: Mapping[Jet, Array]):
        """Linearised at these values at the interior points."""
        assert problem.divergence
        self._problem, self._interior, form = problem, space.interior, problem.divergence.form
        interior, components, dimension = space.interior, problem.components, problem.domain.dimension
        tests, equations = np.divmod(form.equation_of, components)
        channels = np.array([channel_of(Jet(k, orders)) for _, k, orders in form.terms], int)
        if form.linear and form.uniform:
            sizes = np.abs(means := form.coefficients(interior.inputs[interior.first[:-1]]))
        else:
            values = np.clip(interior.evaluate(form.coefficients, dict(jets)), -1e200, 1e200)
            # A saturating material is 1e10 times stiffer at a corner than beside it, so take the geometric mean.
            whole = (np.arange(components)[:, None] == equations) * (tests * channels > 0) @ np.abs(values)
            whole += 1e-12 * np.median(whole, axis=1, keepdims=True) + 1e-300
            values = values * (interior.at_points(np.exp(interior.mean(np.log(whole)))) / whole)[equations]
            means, sizes = interior.mean(values), mean_sizes(form, np.abs(values), interior.mean)
        tensor = np.zeros((len(space), 1 + dimension, components, 1 + dimension, components))
        tensor[:, tests, equations, channels, form.component_of] = means.T
        self.stiffness = tensor[:, 1:, :, 1:]  # (elements, axes, equations, axes, components): dF / d grad u
        # The same for the terms of the equations as they are written, without the derivatives of the coefficients.
        steps, terms = np.eye(1 + dimension, dimension, -1, dtype=int), problem.pde.terms
        made = list(zip(equations.tolist(), form.component_of.tolist(), map(tuple, steps[tests] + steps[channels])))
        self.magnitudes = np.array([[term == own for own in made] for term in terms]) @ sizes

    def signs(self) -> Array:
        """Of each equation. Its own unknown must diffuse in every direction, and that must rule the other terms."""
        problem, form, measures = self._problem, self._problem.pde, self._interior.measures
        directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, problem.domain.dimension))
        symbols = np.einsum("niejk,di,dj->ndek", np.unique(self.stiffness, axis=0), directions, directions)
        signs = np.sign(np.einsum("ndkk->ndk", symbols))
        if not (np.isfinite(symbols).all() and (signs == signs[0, 0]).all()):
            raise Unsuited
        if not (np.linalg.slogdet(symbols * signs[0, 0, :, None])[0] > 0).all():
            raise Unsuited
        means = mean_sizes(form, self.magnitudes, lambda sizes: sizes @ measures[:, None] / measures.sum())
        sizes, second = term_sizes(form, means, RATE / problem.domain.extent[None]), form.orders.sum(axis=1) == 2
        principal, lower = (by_component(form, sizes * own[:, None], problem.components) for own in (second, ~second))
        if not problem.eigen and not (lower <= _MOST_LOWER * principal)[principal > 0].all():
            raise Unsuited
        return np.asarray(signs[0, 0])
