"""The errors that one pass of a march has made so far, and what it has learnt of the solution's size."""

from dataclasses import dataclass, field

import numpy as np

from piranns_cli.adapt import extrapolation
from piranns_cli.arrays import Array

_LEAST_RATIO, MOST_RATIO = 0.03, 0.75  # of the error to the companion's: beyond them, local errors do not tell it
RAMP_SHARE = 0.1  # of the tolerance, for easing a sudden start
_LEAST_SHARE = (
    0.25  # of the difference, in a bound. The companion is further behind than the solve before an enrichment
)


@dataclass
class Budget:
    tolerance: float  # that this pass was begun for
    first: int  # the iteration that began it
    norms: Array  # (unknowns,) integrals over the time so far of the mean square
    bounds: Array  # (unknowns,) the same of the error, as its companion vouches for it
    estimates: Array  # (unknowns,) and as it is likely to be
    expected: Array  # (unknowns,) a cautious guess at what `norms` will come to
    latest: Array  # (unknowns,) mean squares in the last step
    vanishing: Array  # (unknowns,) what stands in for the `norms` of those that cannot be told from zero, or else 0
    ratio: float = 0.1  # of the error to the companion's
    carried: float = 0.0  # the relative difference at the end of the last step
    known: bool = False  # whether `expected` comes from a whole pass, or from one step over all the time
    assumed: Array = field(default_factory=lambda: np.zeros(1))  # (unknowns,) the `norms` that the first step foresaw
    coupling: Array = field(default_factory=lambda: np.zeros((0, 0)))  # see ScaledWeights
    failures: int = 0  # of the nonlinear iteration
    ramp: float = 0.0  # the time in which the boundary values leave the initial ones
    tightening: float = 1.0
    passes: int = 1
    cells: int = 0  # if a jump travels: of an even partition, which does not chase it
    widest: float = 0.0  # the greatest length so far of a moving interval, which its integrals are divided by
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

        The march is an enrichment of its companion, and q is the ratio of their errors. Its own error is orthogonal to
        the part of the difference that is new in this step, but not to the part that was carried into it.
        """
        carried = np.minimum(differences, (self.carried * sizes) ** 2)
        (old, new), fresh = np.clip([self.ratio, ratio], _LEAST_RATIO, MOST_RATIO), differences - carried
        self.bounds = self.bounds + length * (carried * safety(self.ratio) ** 2 + fresh * safety(new, False) ** 2)
        likely = extrapolation.remaining(1.0, old), extrapolation.remaining(1.0, new, orthogonal=True)
        self.estimates = self.estimates + length * (carried * likely[0] ** 2 + fresh * likely[1] ** 2)
        self.ratio = (self.ratio * self.carried + ratio * local) / (self.carried + local) if local else self.ratio
        self.latest, self.norms = squares, self.norms + length * squares

    def widen(self, length: float) -> None:
        if length > self.widest:
            self.norms, self.bounds, self.estimates = np.array([self.norms, self.bounds, self.estimates]) * (
                self.widest / length
            )
            self.widest = length

    def add_misfit(self, squares: Array) -> None:
        """Of the stored networks."""
        self.bounds, self.estimates = self.bounds + squares, self.estimates + squares


def safety(ratio: float, carried: bool = True) -> float:
    """What a difference from the companion is multiplied by to bound the error: see `Budget.add`."""
    return float(extrapolation.bound(1.0, ratio, _LEAST_SHARE, orthogonal=not carried))
