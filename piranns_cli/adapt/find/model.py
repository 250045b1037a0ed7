"""The small dense problem for the parameters, linearised at some values.

The step d minimises |W (m + A d)|^2 + s |L (p + d)|^2 subject to g + G d = 0 and the bounds. Here m are the misfits,
W the inverses of their standard deviations, L the roughness of fitted functions, and g the constraints. Without data,
m is whatever part of the equations' own residual the parameters can change.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from piranns_cli.arrays import Array
from piranns_cli.linalg.lapack import triangle_of
from piranns_cli.problem.found import Found

_FIRM = 1e5  # the weight of a constraint's row, beside columns of norm one
_INDISTINCT = 1e-5  # a singular value of those columns that the error of the derivatives could account for
_RIDGE = 1e-7
_SMOOTHINGS = np.logspace(-14, 4, 91)  # that are tried, relative to the ratio of the two matrices' sizes


@dataclass(frozen=True)
class Observed:
    values: Array  # of the parameters
    misfits: Array
    slopes: Array  # (misfits, parameters)
    constraints: Array
    gradients: Array  # (constraints, parameters)
    units: Array  # without data: the size of each parameter's own term in the equations. Otherwise empty


class Model:
    def __init__(self, found: Found, at: Observed, accuracy: float, smoothing: float = 0.0):
        """`accuracy` is that of the predictions. The `smoothing` stays as it is unless the data want another."""
        self.found, self.at, pins = found, at, len(at.values) - len(found.guesses)
        self.bounds = np.hstack([found.bounds, np.tile([[-np.inf], [np.inf]], pins)])
        self.weights, self.smoothing = np.ones(len(at.misfits)), smoothing
        blocks = [own.roughness() if own.axes else np.zeros((0, 1)) for own in found.series]
        self._rough = block_diag(*blocks, np.zeros((0, pins)))
        if found.data:
            self._weigh(accuracy)

    def _weigh(self, accuracy: float) -> None:
        """A column without sigmas gets the standard deviation of what a step would leave of its misfit."""
        data, at = self.found.data, self.at
        assert data
        counts, stated = np.bincount(data.column), np.isfinite(data.sigmas)
        sizes = np.sqrt(np.bincount(data.column, data.values**2) / counts) + 1e-300
        spreads = np.maximum(np.sqrt(np.bincount(data.column, at.misfits**2) / counts), accuracy * sizes)
        self.weights = 1 / np.where(stated, data.sigmas, spreads[data.column])
        if len(self._rough):
            self._choose_smoothing(bool(stated.all()))
        inverse = self._inverse(np.ones(len(at.values), bool))
        leverage = np.einsum("ij,ji->i", self.weights[:, None] * at.slopes, inverse[:, : len(at.misfits)])
        self.freedom = np.bincount(data.column, 1 - leverage)
        noise = np.sqrt(np.bincount(data.column, at.misfits**2) / np.maximum(self.freedom, 0.5))
        self._least, self.noise = accuracy * sizes, noise
        if not len(self._rough):
            self.weights = 1 / np.where(stated, data.sigmas, np.maximum(noise, self._least)[data.column])

    def _choose_smoothing(self, known_noise: bool) -> None:
        """By restricted maximum likelihood: the one under which the data are likeliest, whatever the function."""
        slopes, misfits = self.weights[:, None] * self.at.slopes, self.weights * self.at.misfits
        both = triangle_of(np.column_stack([slopes, misfits]))
        rough = np.column_stack([self._rough, self._rough @ self.at.values])
        ridge = _RIDGE * np.diag(np.linalg.norm(both, axis=0) + 1e-300)
        tries, scores = _SMOOTHINGS * np.sum(slopes**2) / np.sum(self._rough**2) * 1e4, []
        for smoothing in tries:
            *pivots, rest = np.abs(triangle_of(np.vstack([both, smoothing**0.5 * rough, ridge])).diagonal())
            spare = len(misfits) - len(pivots) + len(rough)
            misfit = rest**2 if known_noise else spare * np.log(rest**2)
            scores.append(misfit + 2 * np.log(pivots).sum() - len(rough) * np.log(smoothing))
        # In the data's own units, so that it compares from one model to the next.
        unit = np.mean(self.weights**2)
        best = tries[np.argmin(scores)] / unit
        self.smoothing = self.smoothing if 0.5 < self.smoothing / best < 2 else best
        self._rough = self._rough * unit**0.5

    def merit(self, at: Observed) -> tuple[float, float]:
        """The objective, and how far the constraints are from being met."""
        objective = np.sum((self.weights * at.misfits) ** 2) + self.smoothing * np.sum((self._rough @ at.values) ** 2)
        return float(objective), float(np.linalg.norm(self._system[2] * at.constraints) / _FIRM)

    def _stacked(self) -> tuple[Array, Array, Array]:
        soft = np.vstack([self.weights[:, None] * self.at.slopes, self.smoothing**0.5 * self._rough])
        gradients = self.at.gradients
        units = self.at.units.copy() if self.at.units.size else np.linalg.norm(soft[: len(self.weights)], axis=0)
        for series in self.found.series:
            own = np.flatnonzero([owner is series for owner in self.found.owners])
            units[own] = units[own].max()
        units = np.where(units > 0, units, 1)
        firmness = _FIRM / (np.linalg.norm(gradients / units, axis=1) + 1e-300)
        return np.vstack([soft, firmness[:, None] * gradients]) / units, units, firmness

    @cached_property
    def _system(self) -> tuple[Array, Array, Array]:
        """The matrix for the step times `units`; those; and the weights of the constraints."""
        return self._stacked()

    @property
    def units(self) -> Array:
        return self._system[1]

    def _inverse(self, free: Array) -> Array:
        matrix, units, _ = self._stacked()
        inverse = np.zeros(matrix.T.shape)
        inverse[free] = np.linalg.pinv(np.vstack([matrix[:, free], _RIDGE * np.eye(free.sum())]), 1e-16)[
            :, : len(matrix)
        ]
        return inverse / units[:, None]

    def step(self, box: Array) -> Array:
        """Within the bounds and within a `box` (2, parameters) of values."""
        (matrix, units, firmness), at = self._system, self.at
        target = np.concatenate(
            [self.weights * at.misfits, self.smoothing**0.5 * self._rough @ at.values, firmness * at.constraints]
        )
        ridge = (10 * _INDISTINCT if self.indistinct.any() else _RIDGE) * np.eye(len(units))
        matrix, target = np.vstack([matrix, ridge]), -np.append(target, np.zeros(len(units)))
        low, high = (
            np.array([np.maximum(box[0], self.bounds[0]), np.minimum(box[1], self.bounds[1])]) - at.values
        ) * units
        step = np.linalg.lstsq(matrix, target, rcond=1e-16)[0]
        if ((step < low) | (step > high)).any():
            from scipy.optimize import lsq_linear  # slow to import, and rarely needed

            step = lsq_linear(matrix, target, (low, high), method="bvls").x
        return np.clip(at.values + step / units, *self.bounds) - at.values

    @property
    def at_a_bound(self) -> Array:
        return np.asarray(np.isclose(self.bounds, self.at.values, rtol=1e-12, atol=0).any(axis=0))

    @cached_property
    def response(self) -> tuple[Array, Array]:
        """The derivatives of the best parameters by the misfits, and by the constraints."""
        inverse, firmness = -self._inverse(~self.at_a_bound), self._system[2]
        return inverse[:, : len(self.weights)] * self.weights, inverse[:, inverse.shape[1] - len(firmness) :] * firmness

    @cached_property
    def covariance(self) -> Array:
        data = self.found.data
        assert data
        spread = self.response[0] * np.where(np.isfinite(data.sigmas), data.sigmas, self.noise[data.column])
        return np.asarray(spread @ spread.T)

    @cached_property
    def indistinct(self) -> Array:
        """The parameters that can change together and leave all that is asked of them as it is."""
        matrix = self._system[0]
        _, sizes, directions = np.linalg.svd(np.vstack([matrix, np.zeros((matrix.shape[1],) * 2)]), full_matrices=False)
        return np.asarray(np.linalg.norm(directions[sizes < _INDISTINCT], axis=0) > 0.1)
