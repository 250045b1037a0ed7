"""The march and its companion, which has a lower degree and fewer stages, and a state of its own.

Both take the same steps on the same partitions. Their difference is the companion's whole error, with all that has been
carried along, so it bounds the march's own as the change in an enrichment solve does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.context import Context
from piranns_cli.adapt.extrapolation import SAFETY
from piranns_cli.adapt.time.between import unseen
from piranns_cli.adapt.time.schemes import schemes
from piranns_cli.adapt.time.stepper import Attempt, Stepper
from piranns_cli.adapt.time.symbol import diffusion
from piranns_cli.arrays import Array, ranges
from piranns_cli.problem.problem import Problem
from piranns_cli.space.features.family import Family
from piranns_cli.space.features.polynomials import modes_of_degree
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.patches import Patch, Patches

_DISTURBANCE = 2e-13  # of the companion's start: the two round alike, so their difference would not show rounding grow
_LEAST_WEIGHT = 1e-4  # of an unknown that no tolerance holds for: it still drives the others
_SHARED = 100  # on an error in a speed at a switch: the companion may make the same one, and later impacts magnify it
_SPEED_ROUNDING = 1e-16  # of the solution, over the step's length
_SOFTER = 0.25  # the companion's obstacles, so that their difference holds what an obstacle gives way by
_HIGH_MODES = 0.5  # a residual is of higher wavenumber than the weights assume, and so causes less error


class Errors(NamedTuple):
    """The companion's local errors in a step, as root mean squares relative to the sizes of the unknowns."""

    space: Array  # (elements,)
    time: float
    ratio: float  # of the march's own to these
    shared: bool = False  # whether the error in time lies between the stages, where both make it
    least: bool = False  # whether a shorter step would only add rounding to the error in time


class Pair:
    def __init__(self, problem: Problem, context: Context, tolerance: float):
        self.problem, self.axes, method = problem, problem.domain.dimension - 1, context.method
        self.diffusion, self._slack = diffusion(problem), 1 / np.maximum(context.targets.norm, _LEAST_WEIGHT)
        self.inertial = bool(problem.orders[:, -1].max() > 1)
        ours, theirs = schemes(problem, self.diffusion, tolerance)
        self.pressures = (problem.algebraic[:: problem.parts] > 0) & ours.apart  # (unknowns,) of a flow
        family = Family(max(self.axes, 1), method.activation, True, None, method.sampling, method.shared, method.seed)
        stiff, softer = (problem.with_stiffness(own / tolerance) for own in (1, _SOFTER))
        self.march = Stepper(stiff, context, family, ours, fits=bool(problem.found.data) and problem.has_tangents)
        self.companion = Stepper(softer, context, family if method.shared else replace(family, _bases={}), theirs)

    @property
    def iterates_apart(self) -> bool:
        """Whether steps are found by iterating on a shifted matrix. They then cost about as much as new factors."""
        return self.march.scheme.apart and not self.march.constant

    def place(self, partition: Partition, states: tuple = (None, None), at_start: bool = False) -> None:
        for stepper, state in zip((self.march, self.companion), states):
            stepper.place(partition, state, at_start)
        if at_start:
            state = self.companion.state
            noise = np.random.default_rng(0).uniform(0.5, 1.5, state.shape)
            self.companion.state = state + _DISTURBANCE * noise * np.abs(state).max(axis=2, keepdims=True)
        ours, theirs = self.march.space, self.companion.space
        # Their points differ, and so may the slivers that these find.
        self._match = np.array([theirs.element_of.get(piece, -1) for piece in ours.element_of])
        patches = [Patch(max(j, 0), own.rule, own.measure) for j, own in zip(self._match.tolist(), ours.interior.items)]
        self._theirs_on_ours = Patches(theirs.elements, patches)
        self._weights = ours.interior.weights * ours.interior.at_points(self._match >= 0) / ours.volume
        lower, elements = modes_of_degree(self.companion.degree, self.axes), ours.elements
        self._lacking = np.zeros(elements.first[-1])
        whole = np.flatnonzero(~ours.cut)
        self._lacking[ranges(elements.first[whole] + lower, elements.ranks[whole] - lower)] = 1

    def forget(self) -> None:
        self.march.forget()
        self.companion.forget()

    def is_unmet(self, theirs: Attempt, errors: Array) -> bool:
        """An iteration can stop short in the march and its companion alike. Linear steps need none."""
        allowed = np.repeat(errors * self._slack, self.problem.parts)
        return not self.companion.constant and theirs.system.loss.is_unmet(theirs.step, theirs.stages, allowed)

    def to_companion(self, errors: Array) -> Array:
        """From one for each of the march's elements to one for each of the companion's."""
        theirs = np.zeros(len(self.companion.space) + 1)
        theirs[self._match] = errors
        return theirs[:-1]

    def companion_values(self, coefficients: Array) -> Array:
        """(n, components, columns) at the march's points."""
        flat = coefficients.reshape(-1, coefficients.shape[2])
        return self._theirs_on_ours.of(flat, (0,) * max(self.axes, 1)).reshape(*coefficients.shape[:2], -1)

    def guess(self, theirs: Attempt) -> Array | None:
        """The march's stages, if it changes as its companion did."""
        if self.march.constant:
            return None
        stages = np.tensordot(self.march.radau.at_nodes[:, : len(theirs.series)], theirs.series, 1)
        change = self.companion_values(stages - self.companion.state[0])
        return self.march.state[0] + self.march.space.fit(change.reshape(-1, change.shape[2])).reshape(
            *change.shape[:2], -1
        )

    def foreseen(self, theirs: Attempt, squares: Array, sizes: Array) -> Errors:
        """From the companion alone, whose series in time has the mean `squares` (modes, unknowns)."""
        space = np.append(self._residual_errors(theirs, sizes), 0)[self._match]
        return Errors(space, self._next_mode(squares, self._sizes_in_time(theirs, sizes)), np.nan)

    def errors(self, ours: Attempt, squares: Array, foreseen: Errors, sizes: Array) -> Errors:
        """The companion lacks the march's highest modes, in space and in time."""
        space, parts, true_sizes, sizes = self.march.space, self.problem.parts, sizes, sizes * self._slack
        energy = (ours.series**2).sum(axis=0).T @ np.repeat(sizes, parts) ** -2.0
        tails = (
            np.add.reduceat(energy * self._lacking, space.elements.first[:-1]) * space.interior.measures / space.volume
        )
        in_space = np.sqrt(np.maximum(tails, foreseen.space**2))
        degrees = len(self.companion.radau.nodes) - self.problem.algebraic[::parts]
        timed = self._sizes_in_time(ours, true_sizes)
        in_time = float((np.sqrt((squares * (np.arange(len(squares))[:, None] > degrees)).sum(axis=0)) / timed).max())
        spatial = float(np.linalg.norm(in_space))
        gain = np.linalg.norm(self._residual_errors(ours, true_sizes)) / (np.linalg.norm(foreseen.space) + 1e-300)
        own = np.hypot(min(gain, 1) * spatial, min(self._next_mode(squares, timed), in_time))
        if self.problem.moving:  # the solution in the box can stand still while the ends move
            ends = self._of_the_ends(ours)
            in_time = max(in_time, float(np.sqrt(ends[len(self.companion.radau.nodes) + 1 :].sum())))
            own = max(own, min(self._next_mode(ends[:, None], np.ones(1), np.zeros(1, int)), in_time))
        missed, floor = self._missed(ours, squares, true_sizes)
        in_time = max(in_time, missed)  # at a switch, more stages are no better
        ratio = float(max(own, missed) / (np.hypot(spatial, in_time) + 1e-300))
        return Errors(in_space, in_time, ratio, in_time == missed > 0, least=in_time == missed < floor)

    def _sizes_in_time(self, attempt: Attempt, sizes: Array) -> Array:
        """A pressure answers a small divergence d in the state with d / tau, so its error is judged times tau.

        Else a shorter step would err by more. The bound at the end still holds the pressure's whole error.
        """
        share = abs(attempt.step.length) / self.problem.domain.extent[-1]
        return np.asarray(sizes * self._slack / np.where(self.pressures, share, 1))

    def _of_the_ends(self, ours: Attempt) -> Array:
        """(modes,) their mean squares in time, relative to the interval's length."""
        values = np.vstack([self.march.start[:1], ours.driven])
        series = self.march.radau.series @ values * self.problem.opening
        return np.asarray((series**2).sum(axis=1) / self.problem.length(values).max() ** 2)

    def disturb(self, theirs: Attempt) -> None:
        """Add to the companion what both may have missed in this step. Their difference then shows how that grows."""
        if (response := unseen(theirs, 0.0)) is not None:
            state = self.companion.state
            self.companion.state = np.concatenate([state[:1] + SAFETY * response[-1], state[1:]])

    def _missed(self, ours: Attempt, squares: Array, sizes: Array) -> tuple[float, float]:
        """Between the stages, and its floor if a switch depends on a speed, which the stages give only so well.

        An error in a speed adds up over the steps in which the solution changes by its size.
        """
        triggers = [rows.form.triggers for rows in ours.system.loss.rows]
        if not any(own.expressions for own in triggers):
            return 0.0, 0.0
        change = np.sqrt(12 * squares[1:].sum(axis=0) / sizes**2).max()
        steps = 1 / np.clip(change, abs(ours.step.length) / self.problem.domain.extent[-1], 1)
        if (response := unseen(ours, lasting := float(_SHARED * steps * self.inertial))) is None:
            return 1.0, 0.0
        missed = float((np.sqrt(self.march.mean_squares(response).max(axis=0)) / sizes).max())
        return min(missed, 1.0), _SPEED_ROUNDING * lasting * any(jet.orders[-1] for own in triggers for jet in own.jets)

    def differences(self, ours: Attempt, theirs: Attempt) -> tuple[Array, Array, Array]:
        """Mean squares: of the march's modes in time (modes, unknowns), of the difference, and of that at the end."""
        values = self.march.space.values(ours.series.reshape(-1, ours.series.shape[2])).reshape(
            *ours.series.shape[:2], -1
        )
        squares = self._by_unknown(values)
        values[: len(theirs.series)] -= self.companion_values(theirs.series)
        ends = np.tensordot(self.march.radau.at_nodes[-1], values, 1)
        return squares, self._by_unknown(values).sum(axis=0), self._by_unknown(ends[None])[0]

    def _by_unknown(self, values: Array) -> Array:
        return (values**2 @ self._weights).reshape(len(values), -1, self.problem.parts).sum(axis=2)

    def _residual_errors(self, attempt: Attempt, sizes: Array) -> Array:
        """sqrt(share / E), as in `energies`."""
        shares = attempt.system.shares(attempt.step, attempt.residual)
        scaled, volume = attempt.system.loss.scaled, attempt.system.loss.space.volume
        size = (sizes / scaled.scales[:: self.problem.parts]).max()
        return (
            _HIGH_MODES
            * np.sqrt(np.maximum(shares, 0) / attempt.system.loss.stiffness(attempt.step.length) / volume)
            / size
        )

    def _next_mode(self, squares: Array, sizes: Array, algebraic: Array | None = None) -> float:
        """The first Legendre coefficient in time that a series lacks, from the decay of its last three."""
        top = len(squares) - 1 - (self.problem.algebraic[:: self.problem.parts] if algebraic is None else algebraic)
        last, before, earlier = np.sqrt(squares[np.maximum(top - np.arange(3)[:, None], 0), np.arange(len(top))])
        rate = np.minimum(np.hypot(last, 0.3 * before * (last > 0)) / (np.hypot(before, 0.3 * earlier) + 1e-300), 1)
        return float((last * rate / sizes).max())
