"""The numbers of a design, by a trust-region method on quadratic models. SciPy's SLSQP solves each model.

Far from the answer the solves are loose. At it, the numbers' errors are what the errors of the values and of the slopes
do to the solution of the Karush-Kuhn-Tucker equations.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.design.trials import Model, Trials, Unsolved
from piranns_cli.adapt.extrapolation import SAFETY
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array

STEP = 0.04  # of a number, for its differences; a tight tolerance shortens it
LOOSEST, TIGHTEST = 1e-4, 1e-11  # tolerances of a solve
_RADIUS = 0.5, 1e-3  # of each number: the most that it moves at a time, and the least that is worth trying
_MOST_MODELS = 25
_NEAR = 0.03  # after a step that is shorter, the next model is the final kind
_RUNS_OFF = 200  # times its guess, or that share of it
_PENALTY = 10  # on what a requirement lacks, beside the objective; both are relative


class Optimum(NamedTuple):
    x: Array
    errors: Array  # (numbers,)
    sizes: Array
    model: Model  # near it
    remarks: list[str]
    verdict: Verdict | None  # if it falls short


def step_for(tolerance: float) -> float:
    """Then the difference between slopes from three and from five points is a few times the tolerance."""
    return min(STEP, 3 * tolerance**0.5)


@dataclass
class Search:
    trials: Trials
    wanted: Array  # (free numbers,) their tolerances

    def __post_init__(self) -> None:
        design = self.design = self.trials.design
        self.count, self.start = len(design.free), np.array(list(design.values.values()))
        self.bounds = np.hstack([design.bounds, np.tile([[-np.inf], [np.inf]], len(self.start) - self.count)])
        self.left = np.array([own.left for own in design.requirements], int)
        self.equal = np.array([own.equality for own in design.requirements], bool)
        self.objective = [] if design.objective is None else [design.objective]
        self.probes = [*self.objective, *self.left.tolist(), *(self.left + 1).tolist()]

    def _sizes(self, x: Array) -> Array:
        """Of the free numbers. One that may be zero is measured against its range, or its guess."""
        (low, high), guesses = self.design.bounds, np.abs(self.start[: self.count])
        least = np.where(np.isfinite(high - low), 0.1 * (high - low), np.where(guesses > 0, 1e-3 * guesses, 1))
        return np.asarray(
            np.minimum(np.maximum(np.abs(x[: self.count]), least * (low <= 0) * (high >= 0)), 5 * (high - low))
        )

    def rows(self, array: Array) -> Array:
        """From the probes: the objective or zero, and then what each requirement's left side exceeds its right by."""
        return np.concatenate(
            [array[self.objective].sum(axis=0, keepdims=True), array[self.left] - array[self.left + 1]]
        )

    def lacks(self, rows: Array) -> Array:
        return np.where(self.equal, np.abs(rows[1:]), np.maximum(rows[1:], 0))

    def run(self) -> Generator[Iteration, None, Optimum]:
        x, radius, tolerance, final = self.start, _RADIUS[0], LOOSEST, False
        step, mixed = STEP, bool(self.objective)
        for _ in range(_MOST_MODELS):
            sizes = self._sizes(x)
            steps = np.pad(step * sizes, (0, len(x) - self.count))
            model = yield from self.trials.model(
                x, steps, self.bounds, tolerance, self.probes, 2 + 2 * (final and mixed), mixed
            )
            local = _Local(self, model, x, sizes)
            while True:
                move = local.best(radius)
                there, length = x + np.pad(move * sizes, (0, len(x) - self.count)), np.abs(move).max()
                there = np.clip(there, *self.bounds)
                if length < _NEAR or (yield from self._improves(local, there, tolerance)):
                    break
                radius = length / 3
            inside = length < 0.99 * radius
            if length < _NEAR and (inside or radius < _RADIUS[1]):
                (errors, noise, truncation), remarks = local.errors(move), local.remarks(move)
                excess = (
                    SAFETY * np.array([errors + noise + truncation * final, noise, truncation]) / self.wanted
                ).max(axis=1)
                if (verdict := local.verdict(move)) or (final and excess[0] <= 1):
                    return Optimum(there, (errors + noise + truncation) * sizes, sizes, model, remarks, verdict)
                if final and excess[2] > 0.5:
                    step *= max((0.3 / excess[2]) ** 0.5, 0.1)
                tighter = max(tolerance * min(0.3 / (excess[1] + 1e-300), 1), TIGHTEST)
                if not final:
                    step = step_for(float(self.wanted.min()))
                    tighter = max(
                        min(tighter * step / STEP, self.wanted.min()), TIGHTEST, 1e-3 * step * self.wanted.min()
                    )
                elif excess[1] > 1 and (
                    tolerance == TIGHTEST
                    or model.errors[self.probes].max() > SAFETY * tolerance * np.abs(model.values[self.probes]).max()
                ):
                    return Optimum(
                        there, (errors + noise + truncation) * sizes, sizes, model, remarks, local.flat(noise)
                    )
                tolerance, final = tighter if excess[1] > 0.5 or not final else tolerance, True
            else:
                radius = min(2 * radius, _RADIUS[0]) if length >= _NEAR else radius / 2
            x = there
            self._require_finite(x)
        raise Stop(
            Verdict(
                Cause.NOT_FOUND, f"The design does not settle; it is at {self.trials.describe(x)}. Try other guesses."
            )
        )

    def _improves(self, local: "_Local", there: Array, tolerance: float) -> Generator[Iteration, None, bool]:
        try:
            values, _ = yield from self.trials(there, tolerance, self.probes)
        except Unsolved:
            if np.abs((there - local.x)[: self.count] / local.sizes).max() < 3 * _NEAR:
                raise
            return False
        return local.merit(self.rows(values) / local.scales) < local.merit(local.values)

    def _require_finite(self, x: Array) -> None:
        for name, value, guess, (low, high) in zip(self.design.free, x, self.start, self.design.bounds.T):
            if abs(value) > _RUNS_OFF * (abs(guess) or 1) and not np.isfinite(high if value > 0 else low):
                cause = f"The design is unbounded: {name} has reached {value:.3g}, and going on still improves it."
                raise Stop(Verdict(Cause.NOT_FOUND, f"{cause} Give it min and max, or add a constraint."))


class _Local:
    """A model of the objective and the requirements, each relative to its terms, in relative moves of the numbers."""

    def __init__(self, search: Search, model: Model, x: Array, sizes: Array):
        self.search, self.x, self.sizes, free, rows = search, x, sizes, slice(search.count), search.rows

        def added(array: Array) -> Array:
            return np.concatenate(
                [array[search.objective].sum(axis=0, keepdims=True), array[search.left] + array[search.left + 1]]
            )

        slopes, curvatures = (
            rows(model.slopes)[:, free] * sizes,
            rows(model.curvatures)[:, free, free] * np.outer(sizes, sizes),
        )
        self.scales = (
            np.abs(slopes).sum(axis=1)
            + np.abs(curvatures).sum(axis=(1, 2))
            + 1e-12 * added(np.abs(model.values))
            + 1e-300
        )
        self.values, self.doubts = rows(model.values) / self.scales, added(model.errors) / self.scales
        self.slopes, self.curvatures = slopes / self.scales[:, None], curvatures / self.scales[:, None, None]
        self.noise, self.truncation = (
            added(own)[:, free] * sizes / self.scales[:, None] for own in (model.noise, model.truncation)
        )
        self.room = (search.design.bounds - x[free]) / sizes

    def at(self, move: Array) -> Array:
        return np.asarray(self.values + (self.slopes + self.curvatures @ move / 2) @ move)

    def gradients(self, move: Array) -> Array:
        return np.asarray(self.slopes + self.curvatures @ move)

    def merit(self, rows: Array) -> float:
        return float(rows[0] + _PENALTY * self.search.lacks(rows).sum())

    def best(self, radius: float) -> Array:
        """If the requirements cannot be met within the radius, the move that comes nearest."""
        from scipy.optimize import minimize  # slow to import, and rarely needed

        search, box = self.search, np.clip(self.room, -radius, radius).T
        options = {"method": "SLSQP", "bounds": box, "options": {"ftol": 1e-18, "maxiter": 200}}
        nearest = minimize(
            lambda move: np.sum(search.lacks(self.at(move)) ** 2), 0 * self.sizes, jac="3-point", **options
        ).x
        if search.lacks(self.at(nearest)).max(initial=0) > 1e-6:
            return np.asarray(nearest)
        constraints = [
            {
                "type": "eq" if equal else "ineq",
                "fun": lambda move, k=k: -self.at(move)[k],
                "jac": lambda move, k=k: -self.gradients(move)[k],
            }
            for k, equal in enumerate(search.equal, 1)
        ]
        found = minimize(
            lambda move: self.at(move)[0] - self.values[0],
            nearest,
            jac=lambda move: self.gradients(move)[0],
            constraints=constraints,
            **options,
        ).x
        return np.asarray(found if search.lacks(self.at(found)).max(initial=0) <= 1e-6 else nearest)

    def _active(self, move: Array) -> tuple[Array, Array]:
        """The rows of the requirements that hold with equality, and the numbers that are at a bound."""
        rows = 1 + np.flatnonzero(self.search.equal | (self.at(move)[1:] > -1e-7))
        return rows, np.isclose(self.room, move, 0, 1e-9).any(axis=0)

    def errors(self, move: Array) -> Array:
        """(3, numbers), relative: from the model being off at this distance, from the solves, and from the steps."""
        rows, held = self._active(move)
        gradients = self.gradients(move)[:, ~held]
        weights = np.zeros(len(self.values))
        weights[0], weights[rows] = 1, np.linalg.lstsq(gradients[rows].T, -gradients[0])[0]
        hessian, used = np.tensordot(weights, self.curvatures, 1)[np.ix_(~held, ~held)], np.flatnonzero(weights)
        matrix = np.block([[hessian, gradients[rows].T], [gradients[rows], np.zeros((len(rows),) * 2)]])
        inverse = np.linalg.pinv(matrix + 1e-12 * np.eye(len(matrix)), 1e-15)[: len(hessian)]
        # What the move leaves undone in the model, and what the model's own errors come to over the move.
        undone = np.abs(inverse @ np.append(weights @ gradients, self.at(move)[rows]))
        distance, errors = np.abs(move).max(), np.zeros((3, len(move)))
        by_slopes = [
            np.abs(weights[used]) @ np.nan_to_num(own[used][:, ~held], posinf=0)
            for own in (self.noise, self.truncation)
        ]
        errors[0, ~held] = undone + distance * (distance + STEP**2)
        errors[1, ~held] = np.abs(inverse) @ np.append(
            by_slopes[0], self.doubts[rows] + distance * self.noise[rows].sum(axis=1)
        )
        errors[2, ~held] = np.abs(inverse) @ np.append(by_slopes[1], 0 * rows)
        return errors

    def remarks(self, move: Array) -> list[str]:
        (rows, held), design = self._active(move), self.search.design
        active = {own.text for k, own in enumerate(design.requirements, 1) if k in rows}
        stated = dict.fromkeys(own.text for own in design.requirements if not own.equality)
        remarks = [f"The constraint {text} is {'active' if text in active else 'not active'}." for text in stated]
        return remarks + [f"{name} is at its bound." for name, at in zip(design.free, held) if at]

    def verdict(self, move: Array) -> Verdict | None:
        lacks = self.search.lacks(self.at(move))
        if lacks.max(initial=0) <= 1e-6:
            return None
        text, place = self.search.design.requirements[int(np.argmax(lacks))].text, self.search.trials.describe(self.x)
        cause = f"The design is infeasible: {text} cannot be met, and comes nearest at about {place}."
        return Verdict(Cause.NOT_FOUND, f"{cause} Widen the bounds, or try other guesses.")

    def flat(self, noise: Array) -> Verdict:
        name = self.search.design.free[int(np.argmax(noise / self.search.wanted))]
        cause = f"The design is flat in {name}: a change in it does less than the errors of the solves."
        return Verdict(Cause.NOT_IDENTIFIABLE, f"{cause} Ask less of {name} under 'tolerance', or give it a value.")
