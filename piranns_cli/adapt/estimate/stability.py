"""How near a problem is to having many solutions, or none."""

from dataclasses import dataclass, field

import numpy as np

from piranns_cli.adapt.estimate.bound import magnification, rounding_floor
from piranns_cli.adapt.solve import Step
from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Weakest

_NOISE_MARGIN = 10  # a singular value within this factor of its own rounding noise cannot be told from zero
_FALLEN = 1 / 30  # of the highest so far. Beyond second order, small elements alone can lower it by as much.
_DRIFT = 0.1, 0.75  # in its logarithm for each order beyond the second: by wider features, and by halving
_PLAINLY_REGULAR = 1e-6  # above this, noise that reaches it comes from tiny elements and not from the problem
SAFE = 3e-3  # a relative singular value that is far from any resonance, however it drifts
_SETTLED = 1.2  # the fall in its logarithm that new weights alone can cause, since they change with the elements
_SAME_IMBALANCE = 0.05  # an imbalance that changes by less than this share is the problem's, and not the solve's


@dataclass(frozen=True)
class Stability:
    smallest: float = np.nan  # singular value of J, from L2 to the loss
    relative: float = np.nan  # the same, against the size of J's terms
    steady: bool = False  # whether it agrees with that of the previous solve
    floor: float = 0.0  # the error that rounding can cause through its mode
    damping_bias: float = 0.0
    imbalance: float = 0.0
    incompatible: bool = False  # whether the solve before had the same imbalance

    noise: float = 0.0  # what rounding alone would make of the singular value
    blur: float = 0.0  # the sum over elements of that noise times the solution's
    highest: float = 0.0  # of the singular values so far, where they compare: in one linear equation
    peak: Array = field(default_factory=lambda: np.zeros(0))  # the point at which its mode is largest

    @property
    def singular(self) -> bool:
        """Whether the mode satisfies the homogeneous problem as well as any combination of features can.

        A free function that is itself singular is never reproduced: its singular value sinks with refinement instead.
        """
        sunk = self.smallest < min(_FALLEN * self.highest, _NOISE_MARGIN**2 * self.noise)
        return sunk or self.smallest < min(_NOISE_MARGIN * self.noise, _PLAINLY_REGULAR)

    @property
    def known(self) -> bool:
        return not np.isnan(self.smallest)


def _noise(step: Step, coefficients: Array, values: Array) -> Array:
    """(elements,) what rounding makes of the loss, for a function with these coefficients and values.

    On a sliver the modes cancel from huge coefficients, which are a choice and no floor.
    """
    space = step.solution.space
    largest = np.maximum.reduceat(np.abs(values), space.interior.first[:-1], axis=1)
    needed = np.minimum(np.abs(coefficients), np.repeat(largest, space.elements.ranks, axis=1))
    return np.sqrt(step.loss.rounding(step.minimum, needed))


def stability(step: Step, weakest: Weakest, sizes: Array, enriched: bool, old: Stability | None) -> Stability:
    """Near resonance, least squares leaves out a mode until it is resolved. Until then its singular value falls."""
    problem, (mode, coefficients, smallest, relative, _) = step.problem, weakest
    lacking = step.loss.imbalance(step.minimum, sizes[0])
    norm = np.linalg.norm(np.repeat(sizes, problem.parts) / step.loss.scaled.units) * np.sqrt(step.loss.space.volume)
    drift = _DRIFT[bool(step.solution.space.partition.halvings.any())] * max(problem.order - 2, 0)
    noise = _noise(step, coefficients, mode * step.loss.scaled.units[:, None])
    own_noise = _noise(step, step.minimum.coefficients, step.solution.values)
    compares = problem.linear and problem.components == problem.parts and problem.order <= 2
    return Stability(
        smallest,
        relative,
        steady=relative > SAFE or (old is not None and np.log(old.smallest / smallest) < drift + _SETTLED),
        floor=rounding_floor(relative, magnification(problem.order)),
        damping_bias=step.relative_size(step.centred(step.loss.bias(step.minimum)), sizes) if enriched else 0.0,
        imbalance=lacking,
        incompatible=old is not None and persists(lacking, old.imbalance),
        highest=max(smallest, old.highest if old and compares else 0),
        noise=float(np.linalg.norm(noise)),
        blur=float(noise @ own_noise / norm),
        peak=step.loss.space.interior.inputs.points[np.argmax((mode**2).sum(axis=0))],
    )


def persists(imbalance: float, before: float) -> bool:
    return abs(imbalance - before) < _SAME_IMBALANCE * abs(imbalance)
