"""Folds, branch points and Hopf points: the zeros of a test function along a branch.

For a fold that is the parameter's slope, and for the others the real part of a growth rate. J is singular at the first
two, so no solve is made there. The point is interpolated between three solutions beside it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import barycentric_interpolate

from piranns_cli.adapt.analysis import Analysis, Findings, Solved, Start
from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.outputs import OutputErrors, assess_outputs
from piranns_cli.adapt.follow.branch import Branch, Linear
from piranns_cli.adapt.follow.spectrum import Mode, Spectrum
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.solve import Solution, Solver
from piranns_cli.adapt.targets import Targets
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

KINDS = FOLD, BRANCH, HOPF, END = "fold", "branch", "hopf", "end"
_MOST_SAMPLES = 14
_BESIDE = np.array([1, -1, 2, -2])  # widths from the zero, at which samples are taken
_CONTINUOUS = 0.5  # of the test function's change over the step: what is left beside a true zero is far less
_OF_THE_MODE = 0.1  # its error counts for less than the solution's, since a rate errs by a product of two such
Test = Callable[[Linear], Mode | None]


class Sample(NamedTuple):
    distance: float  # along the plane's normal
    x: Array
    mode: Mode  # the real part of its rate is the test function


def slope_test(row: Array) -> Test:
    def test(linear: Linear) -> Mode:
        tangent = linear.tangent(row)
        return Mode(tangent[-1] / linear.branch.span, linear.errors(tangent, linear.image(tangent)))

    return test


def locate(
    branch: Branch, row: Array, direction: Array, test: Test, known: list[Sample], length: float, accuracy: float
) -> Sample | None:
    """From two samples with a change of sign, or from a guess. The test function is smooth over `length`.

    A parabola through samples at the distance w errs by about (w / length)^3.
    """
    width, start = length * accuracy ** (1 / 3), known[0]
    direction = direction / (row @ direction)
    samples = known[:] if len(known) > 1 else []
    zero = _zero(samples) if samples else start.distance
    for _ in range(_MOST_SAMPLES):
        nearest = sorted(samples, key=lambda own: abs(own.distance - zero))[:3]
        if len(nearest) == 3 and abs(nearest[-1].distance - zero) < 3 * width:
            values = np.abs([own.mode.rate.real for own in nearest])
            jumps = len(known) > 1 and values.max() > _CONTINUOUS * abs((known[0].mode.rate - known[1].mode.rate).real)
            rate = _between(nearest, zero, lambda own: np.array([own.mode.rate.imag]))[0]
            return None if jumps else Sample(zero, _between(nearest, zero), Mode(1j * rate, nearest[0].mode.errors))
        tried = zero + width * _BESIDE
        gaps = np.abs(tried[:, None] - [own.distance for own in samples]).min(axis=1, initial=np.inf)
        distance = float(tried[np.argmax(gaps > 0.5 * width)])
        x = _between(nearest, distance) if len(nearest) > 1 else start.x + (distance - start.distance) * direction
        if not (linear := branch.corrected(x, row, length, accuracy * length)) or not (mode := test(linear)):
            return None
        samples.append(Sample(distance, linear.x, mode))
        del linear  # its factors are most of the memory
        zero = float(np.clip(_zero(samples), zero - length, zero + length)) if len(samples) > 1 else zero
    return None


def _between(samples: list[Sample], distance: float, part: Callable[[Sample], Array] = lambda own: own.x) -> Array:
    return np.asarray(barycentric_interpolate([own.distance for own in samples], list(map(part, samples)), distance))


def _zero(samples: list[Sample]) -> float:
    """By inverse interpolation; or in the middle of the narrowest change of sign, if that leaves it."""
    distances, values = np.array(sorted((own.distance, own.mode.rate.real) for own in samples)).T
    best = np.argsort(np.abs(values))[:3]
    with np.errstate(all="ignore"):
        zero = float(barycentric_interpolate(values[best], distances[best], 0.0))
    changes = np.flatnonzero(values[:-1] * values[1:] < 0)
    if not len(changes):
        return zero
    low, high = distances[changes[np.argmin(np.diff(distances)[changes])] + np.arange(2)]
    return zero if low <= zero <= high else float(low + high) / 2


@dataclass(frozen=True, eq=False)
class Place(Findings):
    """A special point, and a regular one on the path beside it, at which the space is judged."""

    kind: str
    branch: Branch
    anchor: Array
    direction: Array  # of the path there
    point: Sample
    length: float

    def targets(self, asked: Targets) -> Targets:
        follow = self.branch.problem.follow
        idle = (np.arange(len(asked.outputs)) == 1) & bool(follow and follow.frequency and self.kind != HOPF)
        return replace(asked, outputs=asked.outputs * ~idle)

    @property
    def problem(self) -> Problem:
        problem = self.branch.problem_at(self.point.x)
        assert problem.follow
        return problem.with_functions(problem.follow.at(self.point.x[-1], abs(self.point.mode.rate.imag)))

    def report(self, problem: Problem, iteration: Iteration) -> Iteration:
        found = self.problem.found.arrays() | {"followed": self.point.x[-1:]}
        return replace(iteration, field=self.branch.solution(self.point.x).field, found=found)


@dataclass(frozen=True, eq=False)
class _Solved(Solved):
    place: Place

    def assess(
        self, now: Assessment, old: OutputErrors | None, targets: Targets
    ) -> tuple[OutputErrors | None, Findings]:
        """The point's place errs as the solution and the mode do, and so does every output there."""
        place = self.place
        squares = now.errors**2 + (_OF_THE_MODE * place.point.mode.errors) ** 2
        terms = squares / (np.sqrt(squares.sum()) + 1e-300) * (place.kind != END or bool(self.step.problem.found))
        step = replace(self.step, problem=place.problem, solution=place.branch.solution(place.point.x))
        outputs = assess_outputs(step, now, old, targets, shared=terms)
        interpolated = targets.accuracy * np.abs(outputs.values) * (place.kind != END)
        return replace(outputs, floors=outputs.floors + interpolated), place


@dataclass(frozen=True)
class Confirming(Analysis):
    """Finds a special point again on each space. The path's own space stays as it is."""

    first: Place

    def begin(self, partition: Partition, degrees: Degrees) -> Solved:
        return self._solved(self.first, None)

    def solve(self, solver: Solver, space: Space, start: Start) -> Solved:
        old: Place = start.findings or self.first
        branch, (anchor, direction, x) = old.branch.moved_to(space, old.anchor, old.direction, old.point.x)
        place = replace(old, branch=branch, anchor=anchor, direction=direction, point=old.point._replace(x=x))
        return self._solved(place, old.branch.solution(old.anchor))

    def _solved(self, place: Place, earlier: Solution | None) -> Solved:
        branch, accuracy, kind = place.branch, self.context.targets.accuracy, place.kind
        row = branch.along_the_parameter(place.anchor) if kind == END else branch.across(place.direction)
        point: Sample | None = place.point._replace(distance=float(row @ place.point.x))

        def growth(linear: Linear) -> Mode | None:
            return Spectrum(linear).nearest(place.point.mode.rate, accuracy)

        with self.context.stopwatch("solve"):
            if point and kind != END:
                test = slope_test(row) if kind == FOLD else growth
                point = locate(branch, row, place.direction, test, [point], place.length, accuracy)
            if not (point and (linear := branch.corrected(place.anchor, row, place.length, accuracy * place.length))):
                cause = f"A finer space no longer has the {kind} point that the path showed."
                raise Stop(Verdict(Cause.NOT_FOUND, f"{cause} Follow a shorter range, from nearer to it."))
        point = Sample(0.0, linear.x, Mode(0, np.zeros(len(branch.space)))) if kind == END else point
        return _Solved(
            linear.step(earlier.on(branch.space) if earlier else None), replace(place, anchor=linear.x, point=point)
        )
