"""Where a march through time stands. A result file keeps it."""

from dataclasses import dataclass, field

import numpy as np

from piranns_cli.adapt.estimate.bound import SAFETY
from piranns_cli.arrays import Array

_LEAST_RATIO, MOST_RATIO = 0.03, 0.75  # of the error to the companion's: beyond them, local errors do not tell it
RAMP_SHARE = 0.1  # of the tolerance, for easing a sudden start
_LEAST_SHARE, _MOST_MULTIPLE = 0.25, 8  # of the difference, in a bound


@dataclass
class Progress:
    tolerance: float  # that this pass was begun for
    first: int  # the iteration that began it
    norms: Array  # (unknowns,) integrals over the time so far of the mean square
    bounds: Array  # (unknowns,) the same of the error, as its companion vouches for it
    estimates: Array  # (unknowns,) and as it is likely to be
    expected: Array  # (unknowns,) a cautious guess at what `norms` will come to
    latest: Array  # (unknowns,) mean squares in the last step
    vanishing: Array  # (unknowns,) what stands in for the `norms` of those that cannot be told from zero, or else 0
    segment: int = 0  # between two breaks in the data
    position: float = 0.0  # in it, from 0 to 1: a binary fraction where step lengths must recur exactly
    wanted: float = np.inf  # the length of the next step
    opening: float = np.inf  # and of the first one after a break
    ratio: float = 0.1  # of the error to the companion's
    length: float = 0.0  # of the last step
    longest: float = 0.0  # that it could have been
    repeats: int = 0  # steps of that length in a row
    carried: float = 0.0  # the relative difference at the end of the last step
    age: int = 0  # steps on this partition
    idle: int = 0  # steps since the last attempt to coarsen it
    rest: int = 1  # the least number of those
    merged: bool = False  # whether it was coarsened since a break last needed refinement
    travelled: int = 0  # refinements in the middle of this segment; without space, steps that had no solution
    attempts: int = 0  # at the next step
    known: bool = False  # whether `expected` comes from a whole pass, or from one step over all the time
    assumed: Array = field(default_factory=lambda: np.zeros(1))  # (unknowns,) the `norms` that the first step foresaw
    coupling: Array = field(default_factory=lambda: np.zeros((0, 0)))  # see ScaledWeights
    failures: int = 0  # of the nonlinear iteration
    ramp: float = 0.0  # the time in which the boundary values leave the initial ones
    tightening: float = 1.0
    passes: int = 1
    norm: Array = field(default_factory=lambda: np.ones(1))  # (unknowns,) the weights of their errors
    outputs: Array = field(default_factory=lambda: np.zeros((0, 2)))  # at the end: their weighted bounds, and sizes
    bends: Array = field(default_factory=lambda: np.zeros((0, 4)))  # whose facets they were seen to feel
    earlier: Array = field(default_factory=lambda: np.zeros((0, 2)))  # the same in the last whole pass
    # An earlier pass: its first and last iteration, and its estimate.
    finished: Array = field(default_factory=lambda: np.array([-1, -1, np.inf]))

    @property
    def bound_of_fields(self) -> float:
        return self._relative(self.bounds, self.norm)

    @property
    def bound(self) -> float:
        of_ramp = RAMP_SHARE * self.tolerance if self.ramp else 0
        return max(self.bound_of_fields, self.outputs[:, 0].max(initial=0)) + of_ramp

    @property
    def estimate(self) -> float:
        norm = self.norm / self.norm.max() if self.norm.any() else np.ones(1)
        return float(np.clip(self._relative(self.estimates, norm), np.finfo(float).eps, 1))

    def _relative(self, squares: Array, norm: Array) -> float:
        return float((norm * np.sqrt(squares / np.maximum(np.maximum(self.norms, self.vanishing), 1e-300))).max())

    def add(self, length: float, squares: Array, differences: Array, sizes: Array, local: float, ratio: float) -> None:
        """A step, with its mean `squares` and those of its `differences`, and its `local` error and `ratio`.

        The march is an enrichment of its companion. With q the ratio of their errors, its own is q / (1 - q) of the
        difference that was carried into the step, and q / sqrt(1 - q^2) of the new part, which is orthogonal to it.
        """
        carried = np.minimum(differences, (self.carried * sizes) ** 2)
        old, new = np.clip([self.ratio, ratio], _LEAST_RATIO, MOST_RATIO)
        share = new / np.sqrt(1 - new**2)
        self.bounds = self.bounds + length * (
            carried * safety(self.ratio) ** 2 + (differences - carried) * safety(new, carried=False) ** 2
        )
        self.estimates = self.estimates + length * (
            carried * (old / (1 - old)) ** 2 + (differences - carried) * share**2
        )
        self.ratio = (self.ratio * self.carried + ratio * local) / (self.carried + local) if local else self.ratio
        self.latest, self.norms = squares, self.norms + length * squares

    def add_misfit(self, squares: Array) -> None:
        self.bounds, self.estimates = self.bounds + squares, self.estimates + squares


def safety(ratio: float, carried: bool = True) -> float:
    """What a difference from the companion is multiplied by to bound the error: see `Progress.add`."""
    rest = 1 - ratio if carried else np.sqrt(max(1 - ratio**2, 0))
    return float(np.clip(SAFETY * ratio / max(rest, 1e-9), _LEAST_SHARE, _MOST_MULTIPLE))
