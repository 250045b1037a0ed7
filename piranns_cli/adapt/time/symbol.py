"""What the equations do to a wave exp(i k x + r t), with their coefficients frozen at the start."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from piranns_cli.adapt.time.start import initial_values
from piranns_cli.arrays import Array
from piranns_cli.forms.time.stages import StageRows, TimeStep
from piranns_cli.problem.domain import OUTSIDE
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import decode, symbols_of

_SHORT, _ALL = (1e4, 1e5), [0.0, *2.0 ** np.arange(1, 11)]  # wavenumbers, times the domain's extent
_PLACES = 20
_CORNERS = 0.03  # of the volume


class Diffusion(NamedTuple):
    """Each holds nearly everywhere."""

    some: bool = False  # short waves of some kind decay ever faster
    every: bool = False  # those of every kind do
    reversed: bool = False  # some grow ever faster


def diffusion(problem: Problem) -> Diffusion:
    """Under diffusion Re r goes as -k^2."""

    def extremes(rates: Array) -> tuple[float, ...]:
        real = rates.real[np.abs(rates.real) > 1e-3 * np.abs(rates)]
        slowest = -real.max(initial=-np.inf) if len(real) == len(rates) > 0 else 0
        return -real.min(initial=0), slowest, real.max(initial=0)

    places = _frozen(problem)
    if not (len(places) and problem.domain.time and problem.pde.orders[:, -1].max() == 1):
        return Diffusion()
    long, short = np.array([[extremes(_rates(problem, k, frozen)) for frozen in places] for k in _SHORT])
    return Diffusion(*(((short > 30 * long) & (long > 1)).mean(axis=0) > 0.9).tolist())


def diffusivity(problem: Problem) -> float:
    """The greatest -Re r / k^2 of short waves, with lengths as shares of the domain; or one, without diffusion."""
    rates = np.concatenate([[0], *(_rates(problem, _SHORT[0], frozen) for frozen in _frozen(problem)[:1])])
    return float(-rates.real.min() / _SHORT[0] ** 2 / problem.domain.extent[-1]) or 1.0


def crossings(problem: Problem) -> float:
    """How often the fastest short wave crosses the domain."""
    rates = np.concatenate([[0], *(_rates(problem, _SHORT[0], frozen) for frozen in _frozen(problem))])
    return float(np.abs(rates.imag).max() / _SHORT[0])


def growth_rate(problem: Problem) -> float:
    """The greatest Re r of any wave at any place, or zero. The boundary may well hold that wave down."""
    places, waves = np.unique(_frozen(problem), axis=0), _ALL if problem.domain.time else [0.0]
    rates = np.concatenate([[0], *(_rates(problem, k, frozen) for frozen in places for k in waves)])
    return float(rates.real[rates.real >= 1e-6 * np.abs(rates)].max() / problem.domain.extent[-1])


def turnover_rate(rows: StageRows, step: TimeStep, stages: Array) -> float:
    """The size of a flow's velocity gradient, which bounds how fast its disturbances grow and oscillate; or zero.

    A velocity carries itself, so its own equation has a term in it whose coefficient is a derivative. The largest
    gradients lie at corners, which shed nothing, so a small share of the volume is left out.
    """
    if (form := rows.form).orders.ndim < 2 or form.orders.shape[1] < 3:
        return 0.0
    carried = np.array(
        [any(any(decode(jet)[1].orders) for jet in symbols_of(own, "unknown")) for own in form.coefficients.expressions]
    )
    carried &= ~form.orders.any(axis=1)
    velocity = form.component_of[carried & (form.equation_of == form.component_of)]
    rates = (form.orders[:, -1] == 1) & (form.orders.sum(axis=1) == 1) & np.isin(form.equation_of, velocity)
    if len(velocity) < 2 or not rates.any():
        return 0.0
    slopes = np.nan_to_num(np.abs(rows.evaluate(form.coefficients, step, step.derivatives(stages))[:, -1]))
    gradient = slopes[carried & np.isin(form.equation_of, velocity) & np.isin(form.component_of, velocity)].max(axis=0)
    densities = slopes[rates].max(axis=0)
    sizes = np.divide(gradient, densities, out=np.zeros(len(gradient)), where=densities > 0)
    return float(np.quantile(sizes, 1 - _CORNERS, weights=np.abs(rows.patches.weights), method="inverted_cdf"))


def _rates(problem: Problem, wavenumber: float, frozen: Array) -> Array:
    """The r, times the duration, with det(sum_j A_j(k) r^j) = 0: eigenvalues of the companion pencil."""
    pde, extent, n, order = problem.pde, problem.domain.extent, len(problem.pde), problem.pde.orders[:, -1].max()
    waves, matrices = np.append(1j * wavenumber / extent[:-1], 1 / extent[-1]), np.zeros((order + 1, n, n), complex)
    terms = frozen * np.prod(waves**pde.orders, axis=1)
    np.add.at(matrices, (pde.orders[:, -1], pde.equation_of, pde.component_of), terms)
    empty = np.flatnonzero(~matrices.any(axis=(0, 2)) & bool(problem.presence))
    matrices[0, empty, empty] = 1
    matrices /= np.abs(matrices).max(axis=(0, 2), keepdims=True) + 1e-300
    shift, mass = np.eye(n * order, k=n, dtype=complex), np.eye(n * order, dtype=complex)
    shift[-n:], mass[-n:, -n:] = -np.hstack(list(matrices[:-1])), matrices[-1]
    rates = eigvals(shift, mass)
    return rates[np.isfinite(rates)] * (-1 if problem.backward else 1)


def _frozen(problem: Problem) -> Array:
    """(places, terms): the coefficients at some random places at the start."""
    pde, domain = problem.pde, problem.domain
    points = np.random.default_rng(0).uniform(domain.low, domain.high, (50 * _PLACES, domain.dimension))
    points[:, -1] = problem.start + 1e-9 * (domain.low[-1] + domain.high[-1] - 2 * problem.start)
    points = points[domain.zones(points) != OUTSIDE][:_PLACES]
    if not (len(points) and problem.initial and pde.orders[:, -1].any() and len(pde) == problem.components):
        return np.zeros((0, len(pde.terms)))
    zones = domain.zones(points)
    values = initial_values(problem, points, zones)[0] if problem.steps else np.ones((len(pde), len(points)))
    jets = {jet: values[jet.source] * (not any(jet.orders)) for jet in pde.coefficients.jets}
    return np.nan_to_num(pde.coefficients(Inputs(points, None, zones, jets)).T, posinf=0, neginf=0)
