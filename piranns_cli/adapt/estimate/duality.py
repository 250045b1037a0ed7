"""Which elements an output's error comes from: the dual-weighted residual, for least squares.

With q the output's gradient and z = (J^T J)^-1 q, its error is the product of the residual r with the dual solution,
of which J z is the approximation. The residual is orthogonal to all that the space can make, so only the part of the
dual that the space misses counts: the error is at most the sum over elements of |r| times that part.
"""

import numpy as np

from piranns_cli.adapt.estimate.bound import magnification
from piranns_cli.adapt.estimate.prediction import Prediction
from piranns_cli.adapt.estimate.smoothness import ROUGH, solution_spectrum
from piranns_cli.adapt.solve import Step
from piranns_cli.arrays import Array
from piranns_cli.forms.energy.system import Energy
from piranns_cli.problem.symbols import Jet
from piranns_cli.space.fields.readings import Readings, Reduced

_HIGH_MODES = 30  # how much more of the loss the first missing modes make than the weights assume for their size
_HIDDEN = 3, 300  # how far above a rough element's own error a value at its singular point can be, and a derivative
_HIDDEN_IN_A_SOLID = 20  # by the energy, at whose low degrees nearly every element there counts as rough


def error_terms(step: Step, readings: Readings, added: Array | None) -> Array:
    """(outputs, elements): parts of the error, which add up. `added` are further parts of the outputs' gradients."""
    gradients = {symbol: _gradient(step, own) for symbol, own in readings.reduced.items()}
    terms = np.zeros((len(readings.outputs), len(step.solution.space)))
    for output, own in enumerate(terms):
        for part in (np.real, np.imag):
            slopes = {symbol: float(part(slope[output])) for symbol, slope in readings.slopes.items()}
            gradient = np.zeros(step.minimum.coefficients.shape) + (0 if added is None else part(added[output]))
            for symbol in gradients:
                gradient += slopes[symbol] * gradients[symbol]
            if gradient.any():
                own += weighted_residuals([step], [gradient])[0]
    return terms


def weighted_residuals(steps: list[Step], gradients: list[Array]) -> Array:
    """(gradients, elements), each for its own solution. They share one Jacobian.

    What the space misses of J z is found from the decay of z's Legendre coefficients. Rounding in J is orthogonal to
    nothing, and meets all of it: n independent errors give 1 / sqrt(n) of the product of the norms.
    """
    loss, space, terms = steps[0].loss, steps[0].solution.space, []
    factor = _HIGH_MODES * magnification(loss.problem.order) * np.sqrt(loss.scaled.stiffness * space.interior.measures)
    for step, dual, whole in zip(steps, *loss.duals(steps[0].minimum, np.array(gradients))):
        missed = whole
        if not loss.galerkin:  # whose indicators are that part already
            spectrum = solution_spectrum(space, space.values(dual) / loss.scaled.scales[:, None])
            missed = np.minimum(whole, factor * spectrum.rate * spectrum.tail)
        variances = loss.rounding(step.minimum, step.minimum.coefficients) * whole**2 / space.interior.counts
        inexact = loss.inexact(step.minimum.coefficients) * loss.inexact(dual)
        terms.append(step.residuals * missed + inexact + variances / np.sqrt(variances.sum() + 1e-300))
    return np.array(terms)


def _gradient(step: Step, own: Reduced) -> Array:
    space, problem, gradient = step.solution.space, step.problem, own.gradient(step.solution.space)
    if problem.floating and problem.domain.time is None:  # the solution has had its mean removed
        mean = space.interior.transposed(space.interior.weights[None] / space.volume, (0,) * space.domain.dimension)
        gradient[problem.floating] -= (gradient[problem.floating] @ space.unit)[:, None] * mean
    return gradient


def hidden_peaks(step: Step, now: Prediction, own: Reduced) -> Array:
    """(elements,): by how much an element's error could lift it above a maximum that now lies elsewhere.

    At a singular point that error does not fall with halving, so refinement goes on until the peak there shows.
    """
    space = step.solution.space
    if not own.maxima or not len(own.rule.weights):
        return np.zeros(len(space))
    errors = sum(slope * _pointwise(step, now, jet) for jet, slope in zip(own.reducer.jets, own.steepest))
    errors = errors * (now.accounted > 0)
    gaps = own.values[-1] - np.nan_to_num(own.maxima.by_element, nan=-np.inf, neginf=-np.inf)
    factor = np.where(now.spectrum.rate > ROUGH, _HIDDEN[any(any(jet.orders) for jet in own.reducer.jets)], 1)

    factor = np.minimum(factor, _HIDDEN_IN_A_SOLID if step.loss.galerkin and space.domain.dimension > 2 else np.inf)
    lifts = np.clip(errors * factor - gaps, 0, errors) * (gaps > 0)
    return np.asarray(lifts * lifts.max() / (lifts.sum() + 1e-300))  # only one of them can be the maximum


def _pointwise(step: Step, now: Prediction, jet: Jet) -> Array:
    """(elements,) the error of a derivative at a point, by Markov's inequality from one that is known in the mean."""
    space, loss = step.solution.space, step.loss
    degrees = np.array([basis.degree for basis in space.elements.bases])[:, None]
    rates = degrees**2 / space.elements.widths
    if isinstance(loss, Energy):
        slopes = step.residuals / np.sqrt(loss.norm.moduli[:, jet.source] * space.interior.measures)
        return np.asarray(slopes * np.median(rates, axis=1) ** (sum(jet.orders) - 1))
    in_value = now.sizes[jet.source // step.problem.parts] * now.spectrum.tail * now.spectrum.rate**2
    return np.asarray(in_value * np.prod(rates**jet.orders, axis=1))
