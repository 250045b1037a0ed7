"""The Jacobian's rows inside whole elements, which are most of its rows and are never stored.

They are coefficients at points times tables that all elements of a basis share. So a product with them is a few
large matrix products, which is faster than reading a matrix for each element.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, chunks, set_at
from piranns_cli.forms.rows import FormRows
from piranns_cli.space.features.quadrature import Rule
from piranns_cli.threads import parallel_map

_POINTS = 8000  # at a time, so that what is computed at them stays in the cache


class _Run(NamedTuple):
    """n elements with one basis."""

    rule: Rule
    elements: slice
    rows: Array  # (equations, n, q)
    columns: Array  # (n, rank) for one component
    terms: list[tuple[int, int, int]]  # each one's equation, component and table
    factors: Array  # (terms, n, q)
    tables: Array  # (tables * q, rank)


class Interior:
    def __init__(self, pde: FormRows):
        self._pde = copy(pde)  # the loss may go on to linearise its own elsewhere
        derivatives, self._runs = pde.form.derivatives, list[_Run]()
        terms = [(equation, k, derivatives.index(orders)) for equation, k, orders in pde.form.terms]
        for rule, basis, run in (run for run in pde.patches.runs if run[0].shared):
            count, tables = len(rule.weights), basis.tables(rule, derivatives).reshape(-1, basis.rank)
            for own in chunks(run.stop - run.start, max(_POINTS // count, 16), run.start):
                rows = pde.starts[own, None] + np.arange(len(pde.form) * count).reshape(-1, 1, count)
                columns = pde.patches.elements.first[own, None] + np.arange(basis.rank)
                self._runs.append(_Run(rule, own, rows, columns, terms, pde.factors(own), tables))
        self._costs = [run.tables.size * (25.0 + 2 * len(pde.form) * len(run.columns)) for run in self._runs]

    def matrix(self, element: int) -> Array:
        """One element's rows."""
        rank = self._pde.patches.elements.bases[element].rank
        rows = np.zeros((self._pde.lengths[element], (self._pde.form.component_of.max() + 1) * rank))
        self._pde.fill(element, rows)
        return rows

    def multiply(self, coefficients: Array, rows: Array) -> None:
        """Write the product with coefficients (..., components, columns) into its places in `rows`."""

        def multiply(run: _Run) -> None:
            own, values = coefficients.take(run.columns, -1), np.zeros((*rows.shape[:-1], *run.rows.shape))
            jets = (own.reshape(-1, own.shape[-1]) @ run.tables.T).reshape(*own.shape[:-1], -1, len(run.rule.weights))
            for (equation, k, derivative), factors in zip(run.terms, run.factors):
                values[..., equation, :, :] += factors * jets[..., k, :, derivative, :]
            set_at(rows, run.rows, self._pde.emphasis.on_run(values, run.elements))

        parallel_map(multiply, self._runs, self._costs)

    def add_adjoint(self, rows: Array, coefficients: Array) -> None:
        """Add the product of the transpose with `rows` to coefficients (..., components, columns)."""

        def multiply(run: _Run) -> None:
            values = self._pde.emphasis.on_run(rows.take(run.rows, -1), run.elements)
            own, points = coefficients.take(run.columns, -1), len(run.rule.weights)
            jets = np.zeros((*own.shape[:-1], len(run.tables) // points, points))
            for (equation, k, derivative), factors in zip(run.terms, run.factors):
                jets[..., k, :, derivative, :] += factors * values[..., equation, :, :]
            own += (jets.reshape(-1, len(run.tables)) @ run.tables).reshape(own.shape)
            set_at(coefficients, run.columns, own)

        parallel_map(multiply, self._runs, self._costs)
