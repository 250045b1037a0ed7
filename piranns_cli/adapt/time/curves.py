"""The outputs of a march: curves in time, whose errors are their distances from the companion's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from piranns_cli.adapt import extrapolation
from piranns_cli.adapt.estimate.ripples import OutputRipples
from piranns_cli.adapt.estimate.unbounded import poles
from piranns_cli.adapt.extrapolation import SAFETY
from piranns_cli.adapt.targets import Curves, Reading, Targets
from piranns_cli.adapt.time.budget import Budget, safety
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.readings import LAST_TIMES, read
from piranns_cli.space.fields.stepped import SteppedField

_POINTS = 200  # on a whole curve, at least
_IN_A_STEP = 2
# At a singular corner the companion's derivatives are hardly worse than the march's, whatever the L2 errors say.
_RATIO_OF_DERIVATIVES = 0.6
_ROUNDING = 1e-13
_JUST_OVER = 1.1  # the tolerance: facets call for another pass with smaller cells, and not with tighter steps
_FAINT = 0.01  # of its terms: an output that grows without limit is as large as they are


@dataclass(frozen=True)
class Marched:
    problem: Problem
    field: SteppedField
    driven: Array  # (steps, driven functions, modes), in the order of the march, each step ascending in time

    @property
    def ascending(self) -> Array:
        return self.driven[:: -1 if self.problem.backward else 1]

    @cached_property
    def solved(self) -> Problem:
        """The problem with its driven functions."""
        return self.problem.with_functions(self.problem.found.driven_by(self.field.times, self.ascending))


@dataclass(frozen=True)
class Stretch:
    curves: Curves
    readings: list[Reading]  # at its end
    bounds: Array  # (outputs,) weighted, to be compared with the tolerance
    faint: Array  # (outputs,) those far below the size of their terms, which may be noise but are not unbounded
    bends: Array  # whose facets must be followed before the outputs can be confirmed


def follow(problem: Problem, targets: Targets, budget: Budget, marched: Marched, theirs: Marched) -> Stretch:
    ours = marched.field
    domain, lengths = problem.domain, np.diff(ours.times)
    counts = np.maximum(np.ceil(_POINTS * lengths / domain.extent[-1]), _IN_A_STEP).astype(int)
    times = np.concatenate(
        [*map(np.linspace, ours.times, ours.times[1:], counts, [False] * len(counts)), ours.times[-1:]]
    )
    order = slice(None, None, -1 if problem.backward else 1)
    times = times[order][int(problem.start not in ours.times) :]
    others = read(theirs.solved.outputs, domain, theirs.field, times, targets.accuracy)[0]
    values, last = read(marched.solved.outputs, domain, ours, times, targets.accuracy)
    with np.errstate(invalid="ignore"):
        differences = np.abs(values - others)
    derived = [any(any(j.orders) for own in last.parts(k) for j in own.reducer.jets) for k in range(len(values))]
    ratios = np.clip(budget.ratio, np.where(derived, _RATIO_OF_DERIVATIVES if domain.time != 1 else 0.25, 0.25), 0.75)
    sizes = last.sizes(typical := np.repeat(np.sqrt(budget.norms / domain.extent[-1]), problem.parts))
    difference, floors = np.fmax.reduce(differences[:, -LAST_TIMES:], axis=1), last.errors + _ROUNDING * sizes
    facets = OutputRipples(problem, last)
    ripples = facets.by_element().max(axis=1)
    errors = np.max([extrapolation.remaining(difference, ratios), floors, ripples], axis=0)
    shown, asked = targets.scales(values[:, -1], errors, sizes)
    allowed = targets.tolerance * asked / (targets.outputs + 1e-100)
    floors = np.maximum(floors, np.minimum(SAFETY * ripples, _JUST_OVER * allowed))
    bounds = np.maximum(difference * list(map(safety, ratios)), floors) / asked
    found = poles(problem, last, typical)
    unbounded = np.asarray(np.isfinite(found).any(axis=1))
    places = np.where(unbounded[:, None], found, last.places)
    return Stretch(
        Curves(times[order], values[:, order], extrapolation.remaining(differences, ratios[:, None])[:, order]),
        list(map(Reading, targets.names, values[:, -1], errors, errors / shown, places, unbounded)),
        np.where(targets.outputs > 0, targets.outputs * np.nan_to_num(bounds, nan=1e300), 0),
        np.abs(values[:, -1]) < _FAINT * sizes,
        facets.bends_to_follow(allowed / SAFETY**2),
    )
