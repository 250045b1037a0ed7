"""Finding the parameters on one space. Each costs a back-substitution: its tangent is -J^+ dr/dp."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.adapt.find.data import Sensors, magnitudes, nudges
from piranns_cli.adapt.find.model import Observed
from piranns_cli.adapt.find.search import MOST_TRIALS, Search
from piranns_cli.adapt.solve import Solution, Step
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.forms.gauge import remove_means
from piranns_cli.linalg.lapack import triangle_of
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import decode
from piranns_cli.space.fields.field import fitted
from piranns_cli.space.fields.readings import Readings, read

_FREE = 1e-7  # a relative singular value of a mode that the equations leave exactly free
_NO_EFFECT = 1e-9  # of a constraint's terms, when a number changes by its own size
_LOST = 1e4  # a loss that rises so much, with steps turned down, is that of no solution: as beyond a fold
Resolve = Callable[[Problem, Solution | None], Step]  # from a start


@dataclass(frozen=True, eq=False)
class Linearised:
    """How a solution and all that is asked of it change with the parameters."""

    step: Step
    tangents: Array  # (parameters, unknowns)
    residuals: Array  # (parameters, rows) what the equations resist of each change
    resisted: Array  # (parameters,) the same, as a share
    observed: Observed
    constraints: Array  # (constraints, components, columns) their gradients
    sensors: Sensors | None
    effects: Array  # (parameters,) the relative change in a constraint or in the readings, for a unit change in each

    def total(self, readings: Readings) -> tuple[Array, Array]:
        """The gradients of outputs by the coefficients, and their total derivatives (outputs, parameters)."""
        return _derivatives(readings, self.step, self.tangents)


def _derivatives(readings: Readings, step: Step, tangents: Array) -> tuple[Array, Array]:
    found, outputs, space = step.problem.found, readings.outputs, step.solution.space
    gradients = np.zeros((len(outputs), *step.solution.coefficients.shape), readings.values.dtype)
    for symbol, own in readings.reduced.items():
        gradients += np.multiply.outer(readings.slopes[symbol], own.gradient(space))
    flat = gradients.reshape(len(outputs), -1)
    total = flat @ tangents[:, : flat.shape[1]].T
    for symbol, slopes in readings.slopes.items():
        if decode(symbol)[0] == "found":
            source = decode(symbol)[1].source
            total += np.outer(slopes, [own.source == source for own in found.owners] + [False] * len(found.pins))
    tabled = any("table" in own.value.kinds for own in outputs.reducers.values())
    for index, nudge in enumerate(np.diag(nudges(found))[: len(found.owners)]):
        for sign in (1, -1) if tabled and found.owners[index].axes else ():
            moved = outputs.given(step.problem.with_values(found.values + sign * nudge).tables)
            total[:, index] += sign * _read(moved, step, 1e-3).values[:, -1] / (2 * nudge[index])
    return gradients, total


def _read(outputs: Outputs, step: Step, accuracy: float) -> Readings:
    problem = step.problem
    return read(outputs, problem.domain, step.solution.field, np.array([problem.end]), accuracy)[1]


def linearise(step: Step, accuracy: float) -> Linearised:
    loss, minimum, space = step.loss, step.minimum, step.solution.space
    problem, found = step.problem, step.problem.found
    tangents, residuals, units = [], [], []
    for index, nudge in enumerate(np.diag(nudges(found))):
        ends = (problem.with_values(found.values + own) for own in (nudge, -nudge))
        tangent, residual, unit = loss.tangent(minimum, *ends)
        remove_means(problem, space, loss.coefficients(tangent))
        tangents.append(tangent / (2 * nudge[index]))
        residuals.append(residual / (2 * nudge[index]))
        units.append(unit / (2 * nudge[index]))
    stacked, left = (
        np.reshape(tangents, (-1, len(minimum.unknowns))),
        np.reshape(residuals, (-1, len(minimum.residual))),
    )
    readings = _read(found.constraints, step, accuracy) if found.constraints else None
    gradients, totals = _derivatives(readings, step, stacked) if readings else (np.zeros(0), np.zeros((0, len(left))))
    effects = np.zeros(len(left))
    if readings:  # rounding must not pass for an effect
        sizes = readings.sizes(np.zeros(problem.components))[:, None]
        terms = np.maximum(sizes, np.abs(totals) @ np.abs(found.values)[:, None])
        effects = np.divide(np.abs(totals), terms, out=np.zeros(totals.shape), where=terms > 0).max(axis=0, initial=0)
        totals[:, : len(found.owners)] *= (np.abs(totals) * nudges(found) * 1e5 > _NO_EFFECT * sizes)[
            :, : len(found.owners)
        ]
    sensors, constraints = None, readings.values[:, -1] if readings else np.zeros(0)
    if found.data:
        sensors = Sensors(
            problem, fitted(space, np.vstack([minimum.coefficients, *map(loss.coefficients, stacked)]))[0]
        )
        _, predicted, slopes = sensors.predict()
        effects = np.maximum(effects, np.linalg.norm(slopes, axis=0) / (np.linalg.norm(found.data.values) + 1e-300))
        observed = Observed(found.values, predicted - found.data.values, slopes, constraints, totals, np.zeros(0))
    else:
        both = triangle_of(np.column_stack([*left, minimum.residual]))[: len(left)]
        observed = Observed(found.values, both[:, -1], both[:, :-1], constraints, totals, np.array(units))
    return Linearised(
        step,
        stacked,
        left,
        np.linalg.norm(left, axis=1) / (np.array(units) + 1e-300),
        observed,
        gradients,
        sensors,
        effects,
    )


@dataclass(frozen=True, eq=False)
class Finding:
    step: Step
    linearised: Linearised
    search: Search
    settled: bool

    def adjusted(self, readings: Readings) -> Array:
        """What is to be added to the gradients of outputs, since the parameters follow the solution's errors."""
        assert self.search.model
        (by_misfits, by_constraints), own = self.search.model.response, self.linearised
        gradients, totals = own.total(readings)
        added = np.tensordot(totals @ by_constraints, own.constraints, 1) if own.constraints.size else 0 * gradients
        for output, weights in enumerate(totals @ by_misfits if own.sensors else ()):
            assert own.sensors
            added[output] += own.sensors.gradient(own.step.solution.space, weights.real)
        return np.asarray(added)

    @property
    def sizes(self) -> Array:
        """(parameters,) the change in each that would change the solution, or what is asked of it, by its size."""
        own = self.linearised
        return 1 / np.maximum([_relative_change(own, unit) for unit in np.eye(len(own.tangents))], own.effects + 1e-100)

    def slack(self) -> float:
        """How firmly the equations resist the values that constraints give to pins; zero if a number can yield."""
        found = self.step.problem.found
        spare = len(found.values) > len(found.constraints) and not found.data
        return 0.0 if spare else float(self.linearised.resisted[len(found.owners) :].max(initial=0))

    def strained(self) -> bool:
        """Whether most of the residual is that of forcing the pins."""
        residuals, residual = (
            self.linearised.residuals[len(self.step.problem.found.owners) :],
            self.step.minimum.residual,
        )
        return bool(np.linalg.norm(np.linalg.qr(residuals.T)[0].T @ residual) > 0.7 * np.linalg.norm(residual))


def find(problem: Problem, resolve: Resolve, start: Solution | None, tolerance: float, accuracy: float) -> Finding:
    step = resolve(problem, start)
    if start is None and problem.found.constraints and not len(problem.found.pins):
        step = _pinned(resolve, step, accuracy)
    found = step.problem.found
    search, best = Search(found, smoothing=found.smoothing), linearise(step, accuracy)
    trial: Linearised | None = best
    affine = problem.linear and bool(found.affine.all()) and found.constraints.linear
    for _ in range(MOST_TRIALS):
        if search.tell(trial.observed if trial else None, tolerance):
            best = trial or best
        assert search.model
        moved = step.problem.with_values(best.observed.values + search.step, smoothing=search.model.smoothing)
        size = search.relative(search.step)[: len(found.owners)].max(initial=0)
        size = max(size, _relative_change(best, search.step))
        fresh = best is trial
        if search.verdict or (fresh and size <= (accuracy if found.data else accuracy**0.5)):
            break
        trial = _try(best, moved, search.step, resolve, affine, accuracy) if search.trials < MOST_TRIALS else None
    else:
        return Finding(best.step, best, search, settled=False)
    # What is left is so small that the tangents give it to within its square.
    met = search.model.merit(
        replace(best.observed, constraints=best.observed.constraints + best.observed.gradients @ search.step)
    )[1]
    scale = np.linalg.norm(magnitudes(best.step.problem.found) * search.model.units)
    return Finding(_along_tangents(best, moved, search.step), best, search, settled=met <= accuracy * scale + 1e-200)


def _relative_change(at: Linearised, change: Array) -> float:
    values = (
        at.step.solution.space.values(at.step.loss.coefficients(change @ at.tangents))
        / at.step.loss.scaled.scales[:, None]
    )
    return float(
        np.linalg.norm(values)
        / (np.linalg.norm(at.step.solution.values / at.step.loss.scaled.scales[:, None]) + 1e-300)
    )


def _along_tangents(at: Linearised, moved: Problem, change: Array) -> Step:
    old = at.step.minimum
    minimum = replace(old, unknowns=old.unknowns + change @ at.tangents, residual=old.residual + change @ at.residuals)
    return Step(moved, Solution(at.step.solution.space, minimum.coefficients), at.step.loss, minimum, at.step.before)


def _try(
    best: Linearised, moved: Problem, change: Array, resolve: Resolve, affine: bool, accuracy: float
) -> Linearised | None:
    step = _along_tangents(best, moved, change)
    try:
        step = step if affine else replace(resolve(moved, step.solution), before=step.before)
        lost = step.minimum.damped and step.minimum.loss > _LOST * best.step.minimum.loss
        return None if lost else linearise(step, accuracy)
    except (InputError, np.linalg.LinAlgError):  # the values are ones at which the equations make no sense
        return None


def _pinned(resolve: Resolve, step: Step, accuracy: float) -> Step:
    """Pin the weakest mode where it is largest, until the equations are regular and the constraints have an effect."""
    problem, count = step.problem, len(step.problem.found.constraints)
    while len((found := step.problem.found).pins) < count:
        weakest = step.loss.weakest(step.minimum)
        if len(found.values) >= count and weakest.relative > _FREE:
            gradients = linearise(step, accuracy).observed.gradients * nudges(found)
            if (
                np.linalg.matrix_rank(gradients / (np.abs(gradients).max(axis=1, keepdims=True) + 1e-300), 1e-8)
                == count
            ):
                break
        component, point = np.unravel_index(np.argmax(np.abs(weakest.values)), weakest.values.shape)
        place = step.solution.space.interior.inputs.points[point]
        pins = np.vstack([*found.pins, np.append(component, place)])
        start = problem.guess(place[None])[component, 0] if problem.guess else float(not step.solution.values.any())
        step = resolve(problem.with_values(np.append(found.values, start), pins=pins), None)
    return step
