"""J and S of `resolvent.py`. Unknowns that the Jacobian leaves uncoupled each have factors of their own."""

import numpy as np

from piranns_cli.arrays import Array, offsets
from piranns_cli.forms.time.stage_loss import StageLayout, StageLoss
from piranns_cli.linalg.factorization import Factorization
from piranns_cli.linalg.pseudoinverse import PseudoInverse


class _Part:
    """Some components, and the `equations` in them by the place of their rows among those of the loss."""

    def __init__(self, loss: StageLoss, components: range, equations: dict[int, Array], shift: float, iterated: bool):
        self._components, self._equations = slice(components.start, components.stop), equations
        rows = [loss.rows[index].shifted(own, components, shift) for index, own in equations.items()]
        layout = StageLayout(loss, rows, components)
        jacobian, self._rows, self._layout = layout.jacobian(), rows, layout.layout
        self.inverse = PseudoInverse(Factorization(jacobian), layout.bodies(jacobian), iterated)
        self._positions = [self.inverse.row_of[own.positions()].ravel() for own in rows]

    def weighted(self, values: list[Array], functions: Array | None) -> Array:
        count = len(values[0])
        if functions is None:
            residual = np.zeros((self.inverse.shape[0], count))
        else:
            residual = self.inverse.traces(self._own(functions))
        for rows, positions, (index, chosen) in zip(self._rows, self._positions, self._equations.items()):
            residual[positions] = rows.weighted(values[index].take(chosen, axis=1)).reshape(count, -1).T
        return self.inverse.project(residual)

    def reduce(self, residual: Array, functions: Array | None) -> Array:
        return self.inverse.reduce(residual, None if functions is None else self._own(functions))

    def _own(self, functions: Array) -> Array:
        return functions[:, self._components].reshape(len(functions), -1)

    def shares(self, squares: Array) -> Array:
        return self._layout.shares(squares[self.inverse.row_of])


class ShiftedMatrix:
    """Functions are (n, components, columns). Residuals (rows, n) and reduced vectors are the parts', end to end."""

    def __init__(self, loss: StageLoss, shift: float, iterated: bool):
        self.shift, self._counts = shift, [rows.count for rows in loss.rows]
        self.parts = [_Part(loss, *group, shift, iterated) for group in _groups(loss)]
        rows, columns = (offsets(own).tolist() for own in zip(*(part.inverse.shape for part in self.parts)))
        self._rows, self._columns = (list(map(slice, first, first[1:])) for first in (rows, columns))

    def weighted(self, values: list[Array], functions: Array | None) -> Array:
        """With these values (n * equations, points) in each of the rows of the loss, and the jumps of `functions`."""
        values = [own.reshape(-1, count, own.shape[1]) for own, count in zip(values, self._counts)]
        return _joined([part.weighted(values, functions) for part in self.parts])

    def shares(self, squares: Array) -> Array:
        """(rows,) to (elements,)"""
        return np.asarray(np.sum([part.shares(squares[rows]) for part, rows in zip(self.parts, self._rows)], axis=0))

    def reduce(self, residual: Array, functions: Array | None = None) -> Array:
        """R J^+ r, for the residual of these `functions` or for a change in it: see `pseudoinverse.py`."""
        return _joined([part.reduce(residual[rows], functions) for part, rows in zip(self.parts, self._rows)])

    def multiply(self, reduced: Array) -> Array:
        """J R^-1"""
        return _joined([part.inverse.multiply(reduced[own]) for part, own in zip(self.parts, self._columns)])

    def divide(self, reduced: Array) -> Array:
        """R^-1, to (n, unknowns)."""
        found = [part.inverse.divide(reduced[own]) for part, own in zip(self.parts, self._columns)]
        return np.concatenate(found, axis=1, out=np.empty(reduced.T.shape))

    def resolvent(self, reduced: Array) -> Array:
        """s R S R^-1"""
        images = _joined([part.inverse.reduce_mass(reduced[own]) for part, own in zip(self.parts, self._columns)])
        return self.shift * images

    def by_entry(self, values: Array) -> Array:
        """From one value for each column to one for each entry of a reduced vector."""
        return np.concatenate([values[part.inverse.columns % len(values)] for part in self.parts])


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _groups(loss: StageLoss) -> list[tuple[range, dict[int, Array]]]:
    """Components, and the equations in them. They are all one group unless every equation is in one unknown."""
    problem, typical = loss.problem, loss.equations.typical
    owners = [np.arange(len(problem.pde)) // problem.parts]
    separate = typical is not None and typical.separate and not loss.interface
    for form in (rows.form for rows in loss.rows[1:]):
        owners.append(np.zeros(len(form), int))
        owners[-1][form.equation_of] = form.component_of // problem.parts
        separate &= np.array_equal(owners[-1][form.equation_of], form.component_of // problem.parts)
    size = problem.parts if separate else problem.components
    chosen = [
        [np.flatnonzero(own * separate == group) for own in owners] for group in range(problem.components // size)
    ]
    return [
        (range(group * size, (group + 1) * size), {index: each for index, each in enumerate(own) if len(each)})
        for group, own in enumerate(chosen)
    ]
