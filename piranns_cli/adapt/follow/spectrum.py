"""The growth rates s of small disturbances v of a steady solution, J v + s M v = 0, by Arnoldi's method on -J^+ M.

M holds the terms under dt. Without any, it is the leading coefficient of each equation, so that short waves decay. The
rates then have no meaning, but one of them is zero wherever J is singular. Those nearest to zero are found first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.follow.branch import Linear
from piranns_cli.arrays import Array
from piranns_cli.problem.forms import Term

_MOST, _BETWEEN_LOOKS = 160, 8  # Arnoldi steps
# Rates that are sought: without dt terms, and with them by the number of axes, since a pair may cross far from zero.
_WITHOUT_RATES, _WITH_RATES = 6, {1: 20, 2: 40, 3: 40}
_FOUND = 1e-3  # the relative residual of a rate that counts; and the distance at which two are one
_GENUINE = 0.5  # least squares also finds functions that are nearly modes and near none, and they leave more than this


class Mode(NamedTuple):
    rate: complex
    errors: Array  # (elements,)


class Spectrum:
    radius = np.inf  # well within which `leading` has found the rates

    def __init__(self, linear: Linear):
        self.linear, self.branch, problem = linear, linear.branch, linear.loss.problem
        assert problem.follow
        rows, self._dynamic = linear.loss.pde, bool(problem.follow.terms)
        if self._dynamic:
            masses = problem.follow.masses.given(problem.tables)
            jets = rows.patches.jets(self.branch.coefficients(linear.x), masses.jets)
            self._masses = dict(zip(problem.follow.terms, rows.patches.evaluate(masses, jets)))
        else:
            terms = sorted(zip(rows.form.terms, rows.coefficients), key=lambda own: sum(own[0].orders))
            self._masses = {
                Term(term.equation, term.component, (0,) * len(term.orders)): slope * (-1) ** (order // 2)
                for term, slope in terms
                if term.equation == term.component and (order := max(term.orders)) and order == sum(term.orders)
            }

    def _mass(self, vector: Array) -> Array:
        loss, coefficients = self.linear.loss, self.branch.coefficients(vector)
        values = np.zeros((len(loss.pde.form), loss.pde.patches.first[-1]))
        for (equation, component, orders), mass in self._masses.items():
            values[equation] += mass * loss.pde.patches.of(coefficients[[component]], orders)[0]
        return -loss.disturbance(loss.pde, values, self.linear.jacobian)

    def _arnoldi(self, enough: Callable[[Array, Array], bool], closely: bool) -> tuple[Array, Array, Array]:
        """The rates that it has found, their mixes of its basis, and the basis. That is orthonormal in L2."""
        vector = np.random.default_rng(0).normal(size=len(self.linear.x))
        vector = self.linear.response(self._mass(vector), closely)
        basis, samples = np.empty((_MOST + 1, len(vector))), np.empty((_MOST + 1, self.branch.samples(vector).size))
        hessenberg = np.zeros((_MOST + 1, _MOST + 1))  # its first column is of the start
        for size in range(_MOST + 1):
            values = self.branch.samples(vector).ravel()
            for _ in range(2):
                hessenberg[:size, size] += (shares := samples[:size] @ values)
                vector, values = vector - shares @ basis[:size], values - shares @ samples[:size]
            hessenberg[size, size] = norm = np.linalg.norm(values)
            exhausted = norm <= 1e-11 * np.linalg.norm(hessenberg[:, size]) or size == _MOST
            if exhausted or (size and not size % _BETWEEN_LOOKS):
                inverses, mixes = np.linalg.eig(hessenberg[:size, 1 : size + 1])
                residuals = norm * np.abs(mixes[-1:]).sum(axis=0) / (np.abs(inverses) + 1e-300)
                found = (residuals < _FOUND) & (inverses != 0)
                if exhausted or enough(1 / inverses[found], residuals[found]):
                    break
            basis[size], samples[size] = vector / norm, values / norm
            vector = self.linear.response(self._mass(basis[size]), closely)
        return 1 / inverses[found].astype(complex), mixes.T[found], basis[:size]

    def _mode(self, rate: complex, mix: Array, basis: Array, typical: float) -> Mode | None:
        parts = mix.real @ basis, mix.imag @ basis
        image, mass = (f(parts[0]) + 1j * f(parts[1]) for f in (self.linear.image, self._mass))
        residual, larger = image + rate * mass, int(np.linalg.norm(mix.imag) > np.linalg.norm(mix.real))
        if np.linalg.norm(residual) > _GENUINE * max(abs(rate), typical) * np.linalg.norm(mass):
            return None
        return Mode(rate, self.linear.errors(parts[larger], (residual.real, residual.imag)[larger]))

    def leading(self) -> list[Mode]:
        """Those that grow and the next two, fastest first. A conjugate pair or a repeated rate counts once."""
        wanted = _WITH_RATES[self.branch.space.domain.dimension] if self._dynamic else _WITHOUT_RATES
        rates, mixes, basis = self._arnoldi(lambda found, _: len(found) >= wanted, closely=False)
        modes, self.radius = list[Mode](), float(np.median(np.abs(rates))) if len(rates) else 0.0
        for index in np.argsort(-rates.real):
            rate, real = rates[index], abs(rates[index].imag) < _FOUND * abs(rates[index])
            new = all(abs(rate - own.rate) > _FOUND * abs(rate) for own in modes)
            if new and (real or (self._dynamic and rate.imag > 0)) and sum(own.rate.real < 0 for own in modes) < 2:
                modes += filter(
                    None, [self._mode(rate.real if real else rate, mixes[index], basis, np.median(np.abs(rates)))]
                )
        return modes

    def nearest(self, target: complex, accuracy: float) -> Mode | None:
        """Its rate is within that share of the others'."""

        def enough(rates: Array, residuals: Array) -> bool:
            best = np.argsort(np.abs(rates - target))[:1]
            return bool((np.abs(rates) > abs(target)).any() and len(rates) > 1 and residuals[best] < accuracy)

        rates, mixes, basis = self._arnoldi(enough, closely=accuracy < _FOUND**2)
        best = np.argsort(np.abs(rates - target))[:1]
        return self._mode(rates[best[0]], mixes[best[0]], basis, np.median(np.abs(rates))) if len(best) else None
