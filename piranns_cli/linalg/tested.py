"""Further rows for a block, which are dense combinations of its own."""

from dataclasses import dataclass

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.linalg import lapack


@dataclass(eq=False)
class Tests:
    """One element's map from its rows to U^-T r, where U^T U = G."""

    volume: Array  # (points, tests): the moments of each equation's interior rows
    surface: Array  # (equations * tests, n) those of the other rows that hold fluxes
    fluxes: Array  # (n,) which these are, counted back from the element's last row
    upper: Array

    @property
    def inner(self) -> int:
        """The number of interior rows."""
        return len(self.volume) * len(self.upper) // self.volume.shape[1]

    def apply(self, rows: Array) -> Array:
        """(n, the element's rows) to (n, equations * tests)."""
        moments = (rows[:, : self.inner].reshape(-1, len(self.volume)) @ self.volume).reshape(len(rows), -1)
        moments += rows[:, self.fluxes] @ self.surface.T
        lapack.divide_rows(moments, self.upper)
        return moments

    def add_adjoint(self, tested: Array, rows: Array) -> None:
        moments = tested.copy()
        lapack.divide_rows(moments, self.upper, transposed=True)
        rows[:, : self.inner] += (moments.reshape(-1, self.volume.shape[1]) @ self.volume.T).reshape(len(rows), -1)
        rows[:, self.fluxes] += moments @ self.surface

    def of_columns(self, inner: Array, others: Array) -> Array:
        """`apply` for the columns of a matrix, given as its interior rows and the others."""
        columns = inner.shape[1]
        moments = (self.volume.T @ inner.reshape(-1, len(self.volume), columns)).reshape(-1, columns)
        moments += self.surface @ others[self.fluxes]
        lapack.divide_columns(self.upper, moments)
        return moments

    def of_last_rows(self, count: int) -> Array:
        """Its columns for the element's last rows."""
        columns, used = np.zeros((len(self.upper), count)), self.fluxes >= -count
        lapack.divide_columns(self.upper, own := np.ascontiguousarray(self.surface[:, used]))
        columns[:, self.fluxes[used]] = own
        return columns
