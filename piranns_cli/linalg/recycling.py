"""Many right-hand sides for one matrix, each of which is nearly a combination of the earlier ones."""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.linalg.cgls import cgls
from piranns_cli.linalg.factorization import Factorization

_MOST_ENTRIES = 2e6  # in the kept data: beyond the cache, projecting on them is no cheaper than a solve
_FEWEST_VECTORS, _MOST_VECTORS = 30, 150  # fewer hardly ever span the next data
_MARGIN = 1e-3  # of the accuracy: what is left unsolved can be magnified, and adds up from step to step


class Recycler:
    """Keeps an orthonormal basis Q of the data seen, with its solutions X and residuals R.

    For data d = Q a + e, the solution is X a, plus that for e unless e is negligible.
    """

    def __init__(self, factors: Factorization):
        self.factors, (rows, columns) = factors, factors.jacobian.shape
        room = min(_MOST_VECTORS, int(_MOST_ENTRIES / rows))
        self._most = room * (room >= _FEWEST_VECTORS)
        self._data, self._answers, self._count = np.empty((0, rows)), np.empty((0, columns + rows)), 0
        self._defect: float | None = None  # the relative error of one solve with the factors

    def solve(self, data: Array, accuracy: float) -> tuple[Array, Array]:
        """The x that minimises |J x + data|, and that residual."""
        basis, columns = self._data[: self._count], self.factors.jacobian.shape[1]
        shares = basis @ data
        answer, rest = shares @ self._answers[: self._count], data - shares @ basis
        if rest @ rest > max(_MARGIN * accuracy, 1e-15) ** 2 * (data @ data):
            again = basis @ rest
            answer, rest = answer + again @ self._answers[: self._count], rest - again @ basis
            new = self._solve(rest, accuracy)
            answer += new
            self._keep(rest, new)
        return answer[:columns], answer[columns:]

    def _solve(self, data: Array, accuracy: float) -> Array:
        """One solve with the factors is enough, unless the first time showed that squaring loses too much."""
        factors, jacobian = self.factors, self.factors.jacobian
        if self._defect is not None and self._defect <= _MARGIN * accuracy:
            x = -factors.solve(jacobian.adjoint(data))
        else:
            x = cgls(factors, data).x
        if self._defect is None:
            lost = jacobian @ (x + factors.solve(jacobian.adjoint(data)))
            self._defect = float(np.linalg.norm(lost) / np.linalg.norm(data))
        return np.append(x, data + jacobian @ x)

    def _keep(self, data: Array, answer: Array) -> None:
        if self._count < self._most and (norm := np.linalg.norm(data)) > 0:
            if self._count == len(self._data):  # doubled as it fills, since many factors serve only a step or two
                more = (0, min(self._count + 1, self._most - self._count)), (0, 0)
                self._data, self._answers = np.pad(self._data, more), np.pad(self._answers, more)
            self._data[self._count], self._answers[self._count] = data / norm, answer / norm
            self._count += 1
