"""The largest error that a residual allows, measured with the factors in hand.

The error e of least squares in a space V is no arbitrary function: J e is orthogonal to J V. That is why it is far
below |r| / s, as in Aubin and Nitsche's argument. Let V' be V without its two highest degrees. For any g that is zero
on V',

    w = (J^T J)^-1 g

has J w orthogonal to J V', so it is the error that a solve in V' makes on some problem. Among those with the residual
that each element has now, the largest is sought, by one step of the power method from the solution's own highest modes.
The errors of V are among those of V', so that also bounds them, as far as V holds the worst ones.
"""

from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.degrees import STEP
from piranns_cli.adapt.solve import Step
from piranns_cli.arrays import Array
from piranns_cli.space.features.polynomials import modes_of_degree


class Errors(NamedTuple):
    """In L2, relative to the sizes of the unknowns."""

    likely: float  # of the w that is shaped as the solution's highest modes are
    worst: float
    falls: Array  # (elements,) each residual over that of those modes: about what the last two degrees did to it


def errors_of_residual(step: Step, sizes: Array) -> Errors:
    loss, problem, space, factors = step.loss, step.problem, step.solution.space, step.minimum.factors
    jacobian, highest = factors.jacobian, _highest_modes(step)
    residuals, local = step.residuals, 1 / loss.scaled.stiffness

    def error_like(function: Array) -> tuple[Array, Array, Array]:
        """g is T^T T times its highest modes, scaled to each residual. Gives w itself, its residuals and scales."""
        gradient, scales = np.zeros(len(function)), np.empty(len(space))
        for elements, columns, triangle in highest:
            rows = function[columns].view(triangle.dtype).dot(triangle.T)
            scales[elements] = own = residuals[elements] / (np.sqrt(np.vecdot(rows, rows).real) + 1e-150)
            gradient[columns] = (own[:, None] * rows).dot(triangle.conj()).view(float)
        error = factors.solve(gradient)
        return step.centred(loss.coefficients(error)), jacobian.norms(jacobian @ error) + 1e-150, scales

    def overlap(own: Array) -> float:
        """What scales a w: the overlap of its residuals with the solve's, which errs upward.

        Large elements rule the local error and small ones the pollution, so that is taken with and without weights.
        """
        return max(float(residuals**2 @ w / (residuals * own @ w + 1e-300)) for w in (local, np.ones(len(space))))

    likely, own, scales = error_like(step.minimum.unknowns)
    scale, size = float(np.sqrt(residuals**2 @ local / (own**2 @ local))), step.relative_size(likely, sizes)
    source = space.moments(likely) / np.repeat(sizes, problem.parts)[:, None] ** 2
    worst, its_own, _ = error_like(factors.solve(source.ravel() / (np.abs(source).max() + 1e-300)))
    largest = max(overlap(own) * size, overlap(its_own) * step.relative_size(worst, sizes))
    return Errors(scale * size, largest, scales / max(scale, 1e-150))


def _highest_modes(step: Step) -> list[tuple[Array, Array, Array]]:
    """For each block: its elements, their columns of the highest degrees, and T, the part of its factor R in those."""
    space, factors, found = step.solution.space, step.minimum.factors, []
    for elements, columns, upper in factors.triangles():
        basis = space.elements.bases[elements[0]]
        high = np.arange(len(upper)) % basis.rank >= modes_of_degree(basis.degree - STEP, space.domain.dimension)
        columns = columns.compress(np.repeat(high, columns.shape[1] // len(high)), axis=1)
        found.append((elements, columns, upper[high][:, high]))
    return found
