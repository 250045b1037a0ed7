"""Gauss-Newton for the parameters, one trial at a time, so that the caller can be a solve or a whole march."""

from dataclasses import dataclass, field

import numpy as np

from piranns_cli.adapt.find.model import Model, Observed
from piranns_cli.adapt.verdict import Cause, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.found import Found

_FACTOR = 4.0  # by which a coefficient of the equations may change in one step
_HELD_BACK = 4  # steps that this may stop it on its way to zero, before it is let through
_LONGEST = 1.0  # step of a fitted function, relative to its size, or in its logarithm
_SAFE = 1e-2  # a relative step so short is taken whatever the objective says, which holds numerical error too
_BACK = 0.3
_CORRELATED = 0.95
MOST_TRIALS = 40


@dataclass
class Search:
    found: Found
    model: Model | None = None  # at the best values so far
    step: Array = field(default_factory=lambda: np.zeros(0))  # to try next, from those
    trials: int = 0
    smoothing: float = 0.0  # to start from
    _held: Array | int = 0
    _indistinct: int = 0
    _line: Array = field(default_factory=lambda: np.zeros(0))  # the step before it is bent
    _coefficients: Array = field(default_factory=lambda: np.zeros(0, bool))
    _bends: bool = False

    def relative(self, step: Array) -> Array:
        """To the size of each number or function; if it is zero, to its guess."""
        assert self.model
        sizes, guesses = np.abs(self.model.at.values), np.append(np.abs(self.found.guesses), 0 * self.found.pinned)
        sizes = np.maximum(np.maximum(sizes, np.abs(self.model.at.values + step)), 1e-6 * guesses)
        for series in (own for own in self.found.series if own.axes):
            own = np.flatnonzero([owner is series for owner in self.found.owners])
            sizes[own] = max(sizes[own].max(), guesses[own].max(), series.transformed)
        return np.asarray(np.abs(step) / (sizes + 1e-300))

    def tell(self, at: Observed | None, accuracy: float) -> bool:
        """What the last values gave, or None if their solve failed. Sets the next step; says if they are kept."""
        self.trials += 1
        if self.model and (at is None or not self._better(at)):
            self._line, self._bends = _BACK * self._line, bool(self.found.data and not self.found.constraints)
            self.step = self._bent()
            return False
        assert at
        self.model = model = Model(self.found, at, accuracy, self.model.smoothing if self.model else self.smoothing)
        self._indistinct = (self._indistinct + 1) * bool(model.indistinct.any())
        numbers = np.array([not own.axes for own in self.found.owners], bool)
        boxed = np.append(numbers & ~self.found.affine, np.zeros(len(self.found.pinned), bool))
        boxed &= np.abs(at.values) > 1e-6 * np.append(np.abs(self.found.guesses), 0 * self.found.pinned)
        box = np.sort([at.values / _FACTOR, at.values * _FACTOR], axis=0)
        inner = (at.values < 0).astype(int), np.arange(len(boxed))
        box[inner] = np.where(np.asarray(self._held) >= _HELD_BACK, -_FACTOR * at.values, box[inner])
        self.step = model.step(np.where(boxed, box, [[-np.inf], [np.inf]]))
        self._held = (self._held + np.ones(len(boxed), int)) * (
            np.abs(at.values + self.step) < 1.01 / _FACTOR * np.abs(at.values)
        )
        curved = np.flatnonzero(~numbers & ~self.found.affine)
        self._line = self.step * min(1, _LONGEST / (2 * np.linalg.norm(self.relative(self.step)[curved]) + 1e-300))
        self._coefficients = boxed
        self.step = self._bent()
        return True

    def _bent(self) -> Array:
        """Once a straight step has failed, coefficients move in their logarithms.

        A product such as k exp(-E / T) makes a curved valley, which is nearly straight in those.
        """
        assert self.model
        values, bounds = self.model.at.values, self.model.bounds
        ends = values + self._line
        own = self._bends & self._coefficients & (ends * values > 0) & ~np.isclose(ends, bounds, 1e-12, 0).any(axis=0)
        ratios = np.divide(self._line, values, out=np.zeros(len(values)), where=own)
        return np.where(own, np.clip(values * np.exp(ratios), *bounds) - values, self._line)

    def _better(self, at: Observed) -> bool:
        assert self.model
        if not np.isfinite(at.misfits.sum() + at.slopes.sum() + at.constraints.sum() + at.gradients.sum()):
            return False
        (old, unmet), (new, still) = self.model.merit(self.model.at), self.model.merit(at)
        return bool(
            self.relative(self.step).max() < _SAFE or still < unmet or (new < old and still**2 < old - new + unmet**2)
        )

    @property
    def verdict(self) -> Verdict | None:
        """If the data and the constraints cannot decide."""
        if not self.model or self._indistinct < 2:
            return None
        names = _listed(self._names(self.model.indistinct)) or "the solution"
        several, source = " and " in names, "data" if self.found.data else "constraints"
        cause = f"the {source} fix only a combination of them" if several else f"it has no effect on the {source}"
        remedy = "Give one a value, or add" if several else "Try another guess, or add"
        more = "readings of another kind" if self.found.data else "another constraint"
        return Verdict(
            Cause.NOT_IDENTIFIABLE, f"{names} {'are' if several else 'is'} not identifiable: {cause}. {remedy} {more}."
        )

    def failure(self) -> Verdict:
        what = "The fit does not settle" if self.found.data else "The constraints cannot be met"
        names = _listed(self._names(np.ones(len(self.found.owners), bool)))
        return Verdict(
            Cause.NOT_FOUND,
            f"{what}. " + (f"Check the bounds, or try other guesses for {names}." if names else "Check them."),
        )

    def _names(self, chosen: Array) -> list[str]:
        return list(dict.fromkeys(own.name for own, is_chosen in zip(self.found.owners, chosen) if is_chosen))

    def standard_errors(self) -> dict[str, float]:
        if not (self.found.data and self.model) or self.model.indistinct.any():
            return {}
        spreads = zip(self.found.owners, np.sqrt(self.model.covariance.diagonal()).tolist(), self.model.at_a_bound)
        return {own.name: spread for own, spread, bound in spreads if not (own.axes or bound)}

    def notices(self) -> list[str]:
        if not (model := self.model):
            return []
        remarks = [
            f"{name} is at its bound{', so it has no standard error' * bool(self.found.data)}."
            for name in self._names(model.at_a_bound)
        ]
        if not (data := self.found.data) or model.indistinct.any():
            return remarks
        owners, spreads = self.found.owners, np.sqrt(model.covariance.diagonal()) + 1e-300
        for i, j in np.argwhere(
            np.triu(np.abs(ties := model.covariance / spreads / spreads[:, None]) > _CORRELATED, 1)
        ):
            if j < len(owners) and not (owners[i].axes or owners[j].axes):
                pair = f"{owners[i].name} and {owners[j].name} are strongly correlated ({ties[i, j]:+.3f})"
                remarks.append(f"{pair}: the data fix a combination of them far better than each.")
        if functions := _listed([own.name for own in self.found.series if own.axes]):
            count = len(data.values) - model.freedom.sum()
            remarks.append(
                f"{functions} was smoothed by an amount that the data chose, to {count:.0f} degrees of freedom."
            )
        for name, column, noise in zip(data.names, range(len(data.names)), model.noise):
            if np.isnan(sigmas := data.sigmas[data.column == column]).any():
                remarks.append(
                    f"The readings of {name} scatter by {noise:.2g} about the fit, which is taken as their noise."
                )
            elif (excess := np.sqrt(np.mean((model.at.misfits[data.column == column] / sigmas) ** 2))) > 2:
                remarks.append(
                    f"The misfit of {name} is {excess:.2g} times its sigma: the model or the sigmas are off."
                )
        return remarks


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
