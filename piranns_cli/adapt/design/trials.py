"""Solves at given values of a design's numbers, and the local polynomial model that a few of them give."""

import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from piranns_cli.adapt import stopping
from piranns_cli.adapt.extrapolation import SAFETY
from piranns_cli.adapt.initial.neighbour import Neighbour
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.problem.formula import rebound
from piranns_cli.problem.problem import Problem

Run = Callable[[Problem, Method, int, Neighbour], Iterator[Iteration]]  # after so many iterations
_FINAL = Cause.MAX_SECONDS, Cause.MEMORY, Cause.BUG  # other values would fare no better
_MOST_GAIN = 0.01  # one coefficient can be small by chance


class Unsolved(Exception):
    """The problem has no solution at some values, or no shape. The argument says why."""


@dataclass(frozen=True)
class Model:
    """Of all probes around some values. Its last axes are those of the numbers."""

    values: Array
    errors: Array
    slopes: Array  # (probes, numbers)
    noise: Array  # what the errors of the solves can do to those
    truncation: Array  # and what the steps' length can; infinite if that was not measured
    curvatures: Array  # (probes, numbers, numbers)


class Trials:
    """Each new one is reported by its last iteration. They are kept, so that a run that resumes only replays them."""

    def __init__(self, problem: Problem, method: Method, run: Run, last: Iteration | None, done: int):
        assert problem.design
        self.design, self.method, self.run, self.done = problem.design, method, run, done
        self.names, self.deadline = list(self.design.values), time.monotonic() + method.max_seconds
        self.neighbour, count = Neighbour(), len(self.design.probes)
        # The numbers, the tolerance, and then the values and the errors of the probes.
        self.known = last.memory["trials"] if last else np.zeros((0, len(self.names) + 1 + 2 * count))

    def describe(self, x: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.names, x))

    def problem_at(self, x: Array) -> Problem:
        try:
            problem: Problem = self.design.at(dict(zip(self.names, x.tolist())))
        except InputError as error:
            raise Unsolved(f"At {self.describe(x)} {error.cause}.") from None
        return problem

    def method_for(self, tolerance: float, tolerances: dict[str, float] | None) -> Method:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise Stop(stopping.over_budget(Cause.MAX_SECONDS, self.method))
        return replace(self.method, tolerance=tolerance, tolerances=tolerances, max_seconds=left)

    def stamped(self, iteration: Iteration, x: Array) -> Iteration:
        found = (iteration.found or {}) | {"design": x}
        return replace(iteration, found=found, memory={"trials": self.known})

    def __call__(
        self, x: Array, tolerance: float, probes: list[int]
    ) -> Generator[Iteration, None, tuple[Array, Array]]:
        """The values and the errors of all probes. The tolerance holds for those given."""
        count = len(self.names)
        for row in self.known[
            np.isclose(self.known[:, :count], x, 1e-13, 0).all(axis=1) & (self.known[:, count] <= tolerance)
        ]:
            return row[count + 1 :].reshape(2, -1)[0], row[count + 1 :].reshape(2, -1)[1]
        problem, last, verdict = self.problem_at(x), None, None
        assert problem.design
        method = self.method_for(tolerance, dict.fromkeys(map(str, probes), tolerance))
        try:
            for last in self.run(rebound(problem, outputs=problem.design.probes), method, self.done, self.neighbour):
                verdict = last.verdict
        except Stop as stop:
            verdict = stop.verdict
        except InputError as error:
            raise Unsolved(f"At {self.describe(x)} {error.cause}.") from None
        assert verdict
        if verdict.cause in _FINAL:
            raise Stop(
                stopping.over_budget(verdict.cause, self.method) if verdict.cause is Cause.MAX_SECONDS else verdict
            )
        readings = last.outputs[: len(problem.design.probes)] if last else []
        values, errors = np.array([[own.value.real, own.error] for own in readings]).reshape(-1, 2).T
        if (
            not last
            or verdict.hopeless
            or verdict.cause is Cause.UNBOUNDED
            or (last.reached or 1) < 1
            or not np.isfinite(values[probes] + errors[probes]).all()
        ):
            raise Unsolved(f"At {self.describe(x)}: {verdict.reason}")
        self.known = np.vstack([self.known, [*x, tolerance, *values, *errors]])
        shown = [
            own._replace(name=name, error=np.nan, estimate=np.nan) for own, name in zip(readings, problem.outputs.names)
        ]
        derived = {k - own.slopes.start for own in self.design.derivatives for k in own.slopes if self.design.reads(k)}
        shown = [own._replace(value=np.nan) if k in derived else own for k, own in enumerate(shown)]
        yield self.stamped(
            replace(
                last, verdict=None, outputs=shown, curves=None, solution=(self.done, self.done), solution_estimate=None
            ),
            x,
        )
        self.done += 1
        return values, errors

    def model(
        self, x: Array, steps: Array, bounds: Array, tolerance: float, probes: list[int], points: int, mixed: bool
    ) -> Generator[Iteration, None, Model]:
        """From polynomials through so many more `points` along each number that has a step, within the bounds."""
        values, errors = yield from self(x, tolerance, probes)
        slopes, noise, truncation = np.zeros((3, len(values), len(x)))
        curvatures, units, beside = np.zeros((len(values), len(x), len(x))), np.diag(steps), {}
        for k in np.flatnonzero(steps).tolist():
            room = [
                own for own in (1, -1, 2, -2, 3, -3, 4, -4) if bounds[0, k] <= x[k] + own * steps[k] <= bounds[1, k]
            ]
            offsets, found = np.array([0, *room[:points]]), [(values, errors)]
            for offset in offsets[1:]:
                found.append((yield from self(x + offset * units[k], tolerance, probes)))
            (samples, doubts), weights = np.swapaxes(found, 0, 1), _weights(offsets)
            slopes[:, k], noise[:, k] = weights[1] @ samples / steps[k], np.sqrt(weights[1] ** 2 @ doubts**2) / steps[k]
            curvatures[:, k, k], beside[k] = (
                2 * weights[2] @ samples / steps[k] ** 2 if points > 1 else 0,
                (offsets[1], samples[1]),
            )
            fewer = _weights(offsets[:-2])[1] @ samples[:-2] / steps[k] if points > 2 else np.inf
            # Two more points lower that error by 4 times the ratio of coefficients that are two powers apart.
            gain = 4 * SAFETY * np.abs(weights[-1] @ samples) / (np.abs(weights[min(2, points)] @ samples) + 1e-300)
            truncation[:, k] = np.clip(gain, _MOST_GAIN, 1) * np.abs(slopes[:, k] - fewer)
        for (j, (a, first)), (k, (b, second)) in combinations(beside.items(), 2) if mixed else ():
            corner, _ = yield from self(x + a * units[j] + b * units[k], tolerance, probes)
            curvatures[:, j, k] = curvatures[:, k, j] = (corner - first - second + values) / (
                a * b * steps[j] * steps[k]
            )
        return Model(values, errors, slopes, noise, truncation, curvatures)


def _weights(offsets: Array) -> Array:
    """(powers, points): from values to the coefficients of the polynomial through them."""
    return np.asarray(np.linalg.inv(np.vander(offsets, increasing=True)))


def failure(error: Unsolved) -> Stop:
    return Stop(
        Verdict(Cause.NOT_FOUND, f"{error} Check the guesses, and keep the numbers from there with min and max.")
    )
