"""A whole run of `follow`: a loosely solved path, and an adaptive loop for each special point and for its end."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from piranns_cli.adapt.analysis import Analysis, Steady
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.find.analysis import Finder
from piranns_cli.adapt.follow.branch import Branch, Linear
from piranns_cli.adapt.follow.special import END, HOPF, KINDS, Confirming, Place, Sample
from piranns_cli.adapt.follow.spectrum import Mode
from piranns_cli.adapt.follow.walk import Point, Walk
from piranns_cli.adapt.loop import Loop
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.targets import Reading
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.forms.formulation import Strong
from piranns_cli.problem.follow import FREQUENCY
from piranns_cli.problem.formula import rebound
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.readings import read
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_AIMS = 1e-4, 1e-3  # the range of the error along the path, which only has to lead to its special points
_MOST_POINTS = 400
_RUNS_OFF = 1e-3, 1e-2  # so near to the start of the range, and with this slope, a path goes to infinity there
Solves = Callable[[Analysis, int], Iterator[Iteration]]  # after so many iterations


def by_least_squares(problem: Problem, method: Method, deadlines: Context | None = None) -> Context:
    """The energy formulation would give way to it at the first unstable solution."""
    context = Context(problem, method)
    context.solver.formulation = Strong()
    if deadlines:
        context.deadline, context.overdue = deadlines.deadline, deadlines.overdue
    return context


class Path:
    """Each of its `rows` has the number of growing modes, the root mean square of the first unknown, and the outputs.

    Each of its `points` has the kind, the iteration, the row, and the outputs' values, errors and estimates.
    """

    def __init__(self, problem: Problem, method: Method, solves: Solves):
        assert problem.follow
        self.problem, self.follow, self.solves = problem, problem.follow, solves
        self.context, self.count = by_least_squares(problem, method), len(problem.outputs)
        self.rows, self.points = np.zeros((0, 2 + self.count), complex), np.zeros((0, 3 + 3 * self.count), complex)
        self._memory: dict[str, Array] = {}
        self.done = 0

    def iterations(self, last: Iteration | None, done: int) -> Iterator[Iteration]:
        """A step that was cut short starts again, with its special points."""
        self.done, tolerance = done, self.context.targets.tolerance
        resumes = last and "path_x" in last.memory and last.memory["path_numbers"][-1] <= tolerance
        walk = self._recalled(last.memory) if last and resumes else self._begun()
        while len(self.rows) < _MOST_POINTS:
            self._remember(walk)
            with self.context.stopwatch("solve"):
                linear, now, places = walk.advance()
            iteration = self._on_the_way(linear, now)
            del linear  # its factors are most of the memory
            for place in places or self._running_off(walk):
                if (yield from self._confirmed(place, walk.here)):
                    return
            self._add_row(walk.here.unstable, walk.here.branch, walk.here.x)
            walk.adapt(now)
            self._remember(walk)
            yield self._with_the_path(replace(iteration, solution=(self.done, self.done)))
            self.done += 1
        cause = f"After {_MOST_POINTS} points the path is still within the range: it may be a closed loop."
        raise Stop(Verdict(Cause.MAX_ITERATIONS, f"{cause} Give 'points'."))

    def _begun(self) -> Walk:
        aim, plain = float(np.clip(self.context.targets.tolerance, *_AIMS)), rebound(self.problem, outputs=Outputs({}))
        context = by_least_squares(plain, replace(self.context.method, tolerance=aim, tolerances=None), self.context)
        *_, state = Loop((Finder if plain.found else Steady)(plain, context)).states()
        if state.verdict and (state.verdict.hopeless or state.verdict.cause is Cause.NOT_FOUND):
            raise Stop(replace(state.verdict, reason=f"The path has no start. {state.verdict.reason}"))
        sizes = state.start.scales if state.solution.coefficients.any() else None
        branch = Branch(rebound(state.problem, outputs=self.problem.outputs), self.context, state.solution.space, sizes)
        x = np.concatenate([state.solution.coefficients.ravel(), state.problem.found.values, [self.follow.start]])
        walk = Walk.starting(branch, x, aim)
        self._add_row(walk.here.unstable, walk.here.branch, x)
        return walk

    def _running_off(self, walk: Walk) -> list[Place]:
        branch, x, tangent, *_ = walk.here
        if not (
            (x[-1] - self.follow.start) / branch.span < _RUNS_OFF[0] and 0 < -tangent[-1] / branch.span < _RUNS_OFF[1]
        ):
            return []
        return [Place(END, branch, x, tangent, Sample(0.0, x, Mode(0, np.zeros(0))), walk.length)]

    def _values(self, branch: Branch, x: Array) -> Array:
        problem, field = branch.problem_at(x), branch.solution(x).field
        return read(problem.outputs, problem.domain, field, np.zeros(1), _AIMS[0])[0][:, -1]

    def _add_row(self, unstable: int, branch: Branch, x: Array) -> None:
        size = np.sqrt(branch.space.mean_squares(branch.solution(x).coefficients, branch.problem.parts)[0])
        self.rows = np.vstack([self.rows, [unstable, size, *self._values(branch, x)]])

    def _readings(self, values: Array, errors: Array, estimates: Array, kind: str, suffix: str) -> list[Reading]:
        outputs, nowhere = self.problem.outputs, np.zeros(0)
        values = [complex(own) if is_complex else own.real for own, is_complex in zip(values, outputs.complex)]  # type: ignore[assignment]
        every = zip(outputs.names, values, errors.real, estimates.real)
        readings = [Reading(name + suffix, value, error, share, nowhere) for name, value, error, share in every]
        readings[0] = readings[0]._replace(kind=kind * bool(suffix))
        return [
            own
            for own in readings
            if own.name != FREQUENCY + suffix or not self.follow.frequency or (kind == HOPF and suffix)
        ]

    def _on_the_way(self, linear: Linear, now: Assessment) -> Iteration:
        step, unknown = linear.step(None), np.full(self.count, np.nan)
        return Iteration(
            step.solution.field,
            step.solution.rank,
            now.errors,
            float(np.sqrt(step.minimum.loss)),
            float(np.clip(now.predicted, np.finfo(float).eps, 1)),
            self.context.stopwatch.lap(),
            (0, 0),
            None,
            {},
            outputs=self._readings(self._values(linear.branch, linear.x), unknown, unknown, "", ""),
            found=step.problem.found.arrays() | {"followed": linear.x[-1:]},
        )

    def _confirmed(self, place: Place, after: Point) -> Generator[Iteration, None, bool]:
        """Says whether the run has ended."""
        name, ends = f"{self.follow.parameter.name}_{len(self.points) + 1}", place.kind == END
        for iteration in self.solves(Confirming(place.branch.problem, self.context, place), self.done):
            numbers = np.array([[own.value, own.error, own.estimate] for own in iteration.outputs]).T
            verdict, remarks = iteration.verdict, [own for own in iteration.notices if not own.startswith(FREQUENCY)]
            if verdict and not ends:
                entry = [KINDS.index(place.kind), iteration.solution[1], len(self.rows), *numbers.ravel()]
                self.points = np.vstack([self.points, entry])
            if verdict:
                self._add_row(after.unstable, place.branch, place.point.x)
                if verdict.cause is not Cause.CONFIRMED:
                    verdict = replace(verdict, reason=f"At {'the end of the path' if ends else name}: {verdict.reason}")
                elif not ends and len(self.points) != self.follow.points:
                    verdict = None
            remarks += self._remarks(numbers[0, 0].real, ends, after.radius) if verdict else []
            outputs = self._readings(numbers[0], numbers[1], numbers[2], place.kind, "")
            yield self._with_the_path(replace(iteration, verdict=verdict, outputs=outputs, notices=remarks))
            self.done += 1
        return bool(verdict)

    def _remarks(self, value: float, ends: bool, radius: float) -> list[str]:
        follow, remarks = self.follow, []
        if follow.frequency:
            remarks.append(
                f"The search for Hopf points is not exhaustive: one of a frequency above {radius:.2g} can be missed."
            )
        if ends and follow.points:
            remarks.append(f"The path leaves the range after {len(self.points)} of {follow.points} special points.")
        if ends and not np.isclose(value, [follow.start, follow.end], 0, 1e-9 * abs(follow.end - follow.start)).any():
            remarks.append(
                f"The solution grows without limit as {follow.parameter.name} goes back to {follow.start:g}."
            )
        return remarks

    def _with_the_path(self, iteration: Iteration) -> Iteration:
        special = [
            own
            for number, point in enumerate(self.points, 1)
            for own in self._readings(*point[3:].reshape(3, -1), kind=KINDS[int(point[0].real)], suffix=f"_{number}")  # type: ignore[misc]
        ]
        found = (iteration.found or {}) | {"path": self.rows, "points": self.points[:, :3].real.astype(int)}
        return replace(iteration, outputs=[*special, *iteration.outputs], found=found, memory=self._memory)

    def _remember(self, walk: Walk) -> None:
        branch, x, tangent, rates, radius = walk.here
        cells, found = branch.space.partition, branch.problem.found
        numbers = [walk.aim, walk.length, walk.error, walk.stuck, self.context.targets.tolerance]
        arrays = {
            "x": x,
            "tangent": tangent,
            "rates": rates,
            "radius": radius,
            "sizes": branch.sizes,
            "numbers": numbers,
            "pins": found.pins,
        }
        arrays |= {
            "rows": self.rows,
            "points": self.points,
            "low": cells.low,
            "size": cells.size,
            "grades": cells.grades,
        }
        arrays |= {f"grid{axis}": lines for axis, lines in enumerate(cells.grid)}
        self._memory = {f"path_{name}": np.asarray(own) for name, own in arrays.items()}

    def _recalled(self, memory: dict[str, Array]) -> Walk:
        own = {name.removeprefix("path_"): array for name, array in memory.items()}
        self.rows, self.points, cells = own["rows"], own["points"], np.arange(len(own["low"]))
        grid = tuple(own[f"grid{axis}"] for axis in range(self.problem.domain.dimension))
        space = Space(
            self.problem.domain,
            Partition(grid, own["low"], own["size"], own["grades"], cells, 0 * cells),
            self.context.family,
        )
        problem = self.problem.with_values(
            np.append(self.problem.found.values, 0 * own["pins"][:, 0]), pins=own["pins"]
        )
        point = Point(
            Branch(problem, self.context, space, own["sizes"]),
            own["x"],
            own["tangent"],
            own["rates"],
            float(own["radius"]),
        )
        return Walk(point, *own["numbers"][:-1].tolist())
