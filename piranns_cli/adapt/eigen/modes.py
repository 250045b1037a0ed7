"""The modes on one space: chosen, ordered, and made the same from solve to solve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from piranns_cli.adapt.context import Context
from piranns_cli.adapt.eigen.shift import beside_wells, better_shift, first_shift, surface_rates
from piranns_cli.adapt.solve import Solution, Step
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Discretisation
from piranns_cli.forms.formulation import Formulation
from piranns_cli.forms.gauge import remove_means
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.field import Field
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_SPARE = 3, 0.3  # values beyond those asked for: at least, and as a share. They show a cluster, and speed the rest up
_CLUSTER = 1e-4  # a relative gap that is never cut at
_SAME = 1e-9  # and one that may be rounding
_PER_HALF_WAVE = 3.0
_MOST_CELLS = 1000  # for the modes that a surface or a well may bind
_MOST_SHIFTS = 6
_ROUGHLY = 1e-2  # to which the spare values are found


@dataclass(frozen=True, eq=False)
class Modes:
    """The first `count` are those asked for, in ascending order. The rest are spare."""

    values: Array
    solution: Solution  # with the components of one mode after those of another
    count: int
    shift: complex
    scale: float
    mixed: tuple[int, ...] = ()  # those whose values cannot be told from another's, counted from one
    doubts: int = 0  # solves in a row whose values were far from the last, though their residuals were small

    @classmethod
    def restored(cls, arrays: dict[str, Array], field: Field, space: Space) -> "Modes":
        count, shift, scale, doubts = arrays["eigen"]
        stacked = replace(field, weights=arrays["modes"].reshape(-1, field.weights.shape[1])).coefficients(space)
        return cls(
            arrays["eigenvalues"], Solution(space, stacked), int(count.real), shift, scale.real, (), int(doubts.real)
        )

    def arrays(self) -> dict[str, Array]:
        weights = self.solution.field.weights
        numbers = np.array([self.count, self.shift, self.scale, self.doubts], complex)
        return {
            "eigenvalues": self.values,
            "modes": weights.reshape(len(self.values), -1, weights.shape[1]),
            "eigen": numbers,
        }


@dataclass(frozen=True, eq=False)
class ModeSteps:
    modes: Modes
    steps: list[Step]  # one for each mode
    moves: Array  # (modes,) the last change in each value
    before: Array | None

    @cached_property
    def step(self) -> Step:
        """The sum of those asked for, which is rough wherever any of them is."""
        own = self.steps[: self.modes.count]
        unknowns, residual = (
            np.sum([getattr(s.minimum, name) for s in own], axis=0) for name in ("unknowns", "residual")
        )
        minimum = replace(own[0].minimum, unknowns=unknowns, residual=residual)
        return Step(
            own[0].problem, Solution(own[0].solution.space, minimum.coefficients), own[0].loss, minimum, self.before
        )


def block_size(count: int) -> int:
    return count + max(_SPARE[0], round(_SPARE[1] * count))


def wide_enough(problem: Problem, context: Context, partition: Partition) -> Partition:
    """A start on which so many modes can be told apart."""
    assert problem.eigen
    dimension = problem.domain.dimension
    degree = context.family.shape(int(partition.grades.max()))[1]
    # Weyl's law, with a few degrees for each half wave.
    widest = (
        (np.prod(problem.domain.extent) / block_size(problem.eigen.count) * len(problem.unknowns)) ** (1 / dimension)
        * degree
        / _PER_HALF_WAVE
    )

    def too_wide(cells: Partition) -> Array:
        space, rates = Space(problem.domain, cells, context.family), np.zeros(len(cells))
        np.maximum.at(rates, space.elements.cells, surface_rates(problem, space))
        return (cells.widths * rates[:, None] > 2 * degree) | beside_wells(problem, space, degree)

    partition = partition.refined_while(lambda cells: cells.widths > widest, context.method.max_elements)
    return partition.refined_while(too_wide, _MOST_CELLS).restarted()


def solve_modes(
    formulation: Formulation, problem: Problem, context: Context, space: Space, old: Modes | None, scales: Array | None
) -> ModeSteps:
    eigen, targets = problem.eigen, context.targets
    assert eigen
    scale, shift = (old.scale, old.shift) if old else first_shift(problem, space)
    block, random = block_size(old.count if old else eigen.count), np.random.default_rng(0)
    shape = -1, problem.components * space.elements.first[-1]
    start = space.fit(old.solution.on(space)).reshape(shape) if old else np.zeros((0, shape[1]))
    shift = better_shift(old.values, shift, eigen.near, old.count) if old else shift

    def accuracies(distances: Array) -> Array:
        order, count = _wanted(shift + distances, shift, eigen.near, eigen.count)
        wanted = np.full(len(distances), _ROUGHLY)
        sizes = np.abs(shift + distances[order[:count]])
        wanted[order[:count]] = targets.accuracy * np.clip(sizes / np.abs(distances[order[:count]]), 1e-2, 1)
        return np.maximum(wanted, 1e-13)

    for tries in range(_MOST_SHIFTS):
        with context.stopwatch("solve"):
            loss = formulation.loss(problem.with_eigenvalue(shift), space, scales, None)
            pencil = loss.spectral(max(scale, abs(shift)), context.solver.blocks)
            shift = pencil.shift if problem.is_complex else pencil.shift.real
            start = np.vstack([start[:block], random.normal(size=(max(block - len(start), 0), start.shape[1]))])
            ritz = pencil.nearest(start, block, accuracies, bool(targets.unknowns.any()), context.overdue)
        order, count = _wanted(values := shift + ritz.distances, shift, eigen.near, eigen.count)
        better, lacking = (
            better_shift(values[order], shift, eigen.near, count),
            count > block - 2 and len(values) >= block,
        )
        # Any shift below them all will do for this solve, unless it is so far that the iteration did not settle.
        serves = ritz.settled and (values.real.min() > shift.real if eigen.near is None else better == shift)
        if (serves or better == shift) and not lacking or (tries == _MOST_SHIFTS - 1 and eigen.near is not None):
            break
        start = ritz.vectors[order, : start.shape[1]]
        shift, block = (
            better - (eigen.near is None and values.real.min() < shift.real) * tries * abs(better - shift),
            block_size(count),
        )
    else:
        raise Stop(no_lowest(eigen.name))
    with context.stopwatch("solve"):
        order = np.append(
            order[:count][np.lexsort((values.imag[order[:count]], _coarse(values.real[order[:count]])))],
            order[count:block],
        )
        unknowns = ritz.vectors[order]
        for own in unknowns:
            remove_means(problem, space, loss.coefficients(own))
        labels = _clusters(values[order], shift, ritz.misfits[order])
        mix = _normalising(loss, unknowns, labels)
        minima = pencil.mixed(mix, unknowns, ritz.residuals[order], values[order], ritz.settled)
        steps = [Step(loss.problem, Solution(space, own.coefficients), loss, own, None) for own in minima]
    stacked = Solution(space, np.vstack([step.minimum.coefficients for step in steps]))
    before = (
        old.solution.on(space).reshape(len(old.values), problem.components, -1)[: old.count].sum(axis=0)
        if old
        else None
    )
    mixed = tuple((1 + np.flatnonzero(np.bincount(labels)[labels[:count]] > 1)).tolist())
    return ModeSteps(
        Modes(values[order].astype(complex), stacked, count, shift, scale, mixed), steps, ritz.moves[order], before
    )


def no_lowest(name: str) -> Verdict:
    return Verdict(
        Cause.NO_EIGENVALUE,
        "There is no eigenvalue that is the lowest: ever lower values turn up. If there are any, change the sign of "
        f"{name}, as in -lap(u) = {name}*u, or ask for those near a value, with 'near: 0'. An operator that is very "
        "far from normal does this too: its eigenvalues are too sensitive to compute.",
    )


def _coarse(numbers: Array) -> Array:
    """So that rounding does not order the two of a conjugate pair."""
    return np.round(numbers / (np.abs(numbers).max() + 1e-300), 9)


def _wanted(values: Array, shift: complex, near: complex | None, count: int) -> tuple[Array, int]:
    """The order in which they are wanted, and how many are: the `count`, and the rest of its cluster."""
    keys = values.real if near is None else np.abs(values - near)
    order, count = np.argsort(keys, kind="stable"), min(count, len(values))
    sizes = np.minimum(np.abs(values - shift), np.maximum(np.abs(values), 1e-2 * np.abs(values - shift)))[order]
    while count < len(values) and keys[order[count]] - keys[order[count - 1]] <= _CLUSTER * sizes[count]:
        count += 1
    return order, count


def _clusters(values: Array, shift: complex, misfits: Array) -> Array:
    """A label for each, which those share that are equal within their errors."""
    sizes = np.minimum(np.abs(values - shift), np.abs(values) + np.median(np.abs(values)))  # the shift may be far off
    return np.asarray(
        np.argmax(np.abs(values[:, None] - values) <= np.clip(misfits**2, _SAME, _CLUSTER) * sizes, axis=1)
    )


def _normalising(loss: Discretisation, unknowns: Array, labels: Array) -> Array:
    """The combinations of modes that are of unit norm, and with a positive product with one fixed function.

    Modes of one value are made orthogonal, both plainly and under that function, which leaves no freedom to turn them.
    """
    space, problem = loss.space, loss.problem
    assert problem.eigen
    interior = space.interior
    weights = interior.weights * interior.evaluate(problem.eigen.metric, {})[0]
    unit = (interior.inputs.points - space.domain.low) / space.domain.extent
    slopes = np.random.default_rng(0).uniform(0.5, 1.5, (len(problem.unknowns), 2, space.domain.dimension))
    marker = np.exp(slopes[:, 0] @ unit.T + np.sin(4 * slopes[:, 1] @ unit.T))  # anything without symmetry will do
    fields = np.array([problem.joined(space.values(loss.coefficients(own))) for own in unknowns])
    mix = np.zeros((len(labels),) * 2, fields.dtype)
    for own in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        flat = fields[own].reshape(len(own), -1)
        grams = [flat * (weights * factor).ravel() @ flat.conj().T for factor in (np.ones(marker.shape), marker)]
        sizes, directions = np.linalg.eigh(grams[0])
        turn = (directions / np.sqrt(np.maximum(sizes, 1e-12 * sizes.max()))).conj().T
        turn = np.linalg.eigh(turn @ grams[1] @ turn.conj().T)[1].conj().T @ turn
        products = turn @ flat @ (weights * marker).ravel()
        mix[np.ix_(own, own)] = turn * (products.conj() / (np.abs(products) + 1e-300))[:, None]
    return mix
