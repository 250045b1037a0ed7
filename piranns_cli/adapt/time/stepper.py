"""Steps of one degree and one number of stages, with their factors kept for the next."""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from piranns_cli.adapt.context import Context
from piranns_cli.adapt.find.data import nudges
from piranns_cli.adapt.time.iteration import SLOW, Settling
from piranns_cli.adapt.time.start import initial_state, initial_values
from piranns_cli.adapt.time.symbol import diffusivity
from piranns_cli.adapt.time.system import Coupled, Shifted, System
from piranns_cli.adapt.time.tangents import Linearisation, with_driven
from piranns_cli.arrays import Array
from piranns_cli.forms.time.stage_loss import Scheme, StageLoss
from piranns_cli.forms.time.stages import Ramp, TimeStep
from piranns_cli.linalg.radau import modes_at, radau
from piranns_cli.problem.formula import Formula
from piranns_cli.problem.found import Driven, replaced
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import decode, symbols_of
from piranns_cli.space.boundary import coverage
from piranns_cli.space.faces import Contacts
from piranns_cli.space.features.family import Family
from piranns_cli.space.fields.coarsening import hand_over
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.patches import Patches
from piranns_cli.space.space import Space

_SHORT_STEP = 1e-3  # a step that changes the solution by this share rounds its speed by about 1e-13
_MOST_KEPT = 12  # systems
_KEPT_ENTRIES = 1e8  # in their factors
_NEAR = 1.2  # once that many are kept, factors serve any step within this factor of their own
_MOST_COUPLINGS = 8
# An interval without length is first tried with this share of what diffusion reaches. From below, Newton's method for
# a front that goes as the root of time only doubles it, and needs more iterations.
_OPENING, _MOST_TO_OPEN = 0.03, 30
_QUICK = 0.2  # while the changes in the driven functions fall so fast, their tangents are kept
_MOST_SHRINKING = 0.75  # of a moving interval, in one iteration


@dataclass(frozen=True, eq=False)
class Attempt:
    step: TimeStep
    stages: Array  # (stages, components, columns)
    series: Array  # (stages + 1, components, columns) Legendre coefficients in time
    residual: Array
    system: System
    settled: bool
    driven: Array  # (stages, driven functions)


class Stepper:
    space: Space
    state: Array  # (time derivatives, components, columns)
    tangents: Array  # the same for each parameter of a fit, if it carries them
    start: Array  # (time derivatives, driven functions)
    start_tangents: Array

    def __init__(self, problem: Problem, context: Context, family: Family, scheme: Scheme, fits: bool = False):
        self.problem, self.context, self.family, self.scheme = problem, context, family, scheme
        self.degree, self.radau = scheme.degree, radau(scheme.stages)
        self._systems, self._fits = list[System](), fits
        self.switches = np.zeros(0)  # their states
        forms = [
            problem.pde,
            *(c.form for c in problem.conditions if not c.initial),
            *filter(None, [problem.interface]),
        ]
        self.constant = problem.linear and not any(_varies_in_time(problem, form.coefficients) for form in forms)
        wheres = [piece.where for condition in problem.conditions for piece in condition.pieces if piece.where]
        turning = problem.order == 1 and not self.constant  # the flow may turn, and enter somewhere else
        self._reassigns = turning or any(problem.domain.time in where.axes for where in wheres)

    @property
    def columns(self) -> int:
        """Of an element's block, with all stages together."""
        return self.space.elements.bases[0].rank * self.scheme.stages * self.problem.components

    def place(self, partition: Partition, state: tuple[Array, Array] | None = None, at_start: bool = False) -> None:
        """Move to a partition, with the given `state` and `start`, the initial data, or else those that it has."""
        assert self.problem.domain.section
        with self.context.stopwatch("refinement"):
            space = Space(
                self.problem.domain.section,
                replace(partition, grades=np.full(len(partition), self.degree)),
                self.family,
            )
            if at_start:
                self._begin(space)
            elif state is None:
                both = np.concatenate([self.state[None], self.tangents])
                both = hand_over(self.space, both.reshape(-1, both.shape[3]), space).reshape(*both.shape[:3], -1)
                self.state, self.tangents = both[0], both[1:]
            else:
                (self.state, self.start), self.tangents = state, state[0][None][:0]
            self.space, self._systems = space, []
            self.longest = 0.0  # the seconds of an attempt on it
            self._contacts = Contacts(space, merge=True)

    def _begin(self, space: Space) -> None:
        problem, ends = self.problem, []
        steps = nudges(problem.found) if self._fits else np.zeros(0)
        for move in (*np.diag(steps), *-np.diag(steps), 0 * problem.found.values):
            moved = problem.with_values(problem.found.values + move)
            ends.append((moved.driven_start, initial_state(moved, space)))
        (starts, states), count = map(np.array, zip(*ends)), len(steps)
        self.start, self.state = starts[-1], states[-1]
        self.start_tangents = (starts[:count] - starts[count:-1]) / (2 * steps[:, None, None])
        self.tangents = (states[:count] - states[count:-1]) / (2 * steps[:, None, None, None])

    def serves(self, length: float) -> bool:
        """Whether it has factors for a step of this length."""
        return any(system.fits(length) for system in self._systems)

    def forget(self) -> None:
        """Drop factors that depend on the past, which a resumed run would not have."""
        self._systems = self._systems if self.constant else []

    def attempt(
        self,
        start: float,
        length: float,
        sizes: Array | None,
        accuracy: float,
        ramp: float,
        guess: Array | None = None,
        like: TimeStep | None = None,
    ) -> Attempt:
        """`accuracy` is what an iteration must reach, relative to `sizes` (unknowns,).

        It starts from a `guess` at the stages, and from the driven functions of another step `like` this one.
        """
        begun = time.monotonic()
        problem, middle = self.problem, np.full((1, self.problem.domain.dimension), start + length / 2)
        zones = int(problem.domain.switches(middle)[0]) if problem.domain.switch_bits else 0
        step = TimeStep(
            self.radau,
            start,
            length,
            self.state,
            zones,
            replaced(problem.tables, problem.found.switched(self.switches)),
            Ramp(problem.start, ramp, partial(initial_values, problem)) if ramp else None,
        )
        stages = np.repeat(self.state[:1], len(self.radau.nodes), axis=0) if guess is None else guess
        scales = None if sizes is None else self._scales(np.repeat(sizes / sizes[0], problem.parts))
        driven, moved, before, coupling = (
            self._driven_in(like) if like else self._foreseen(length),
            np.inf,
            np.inf,
            None,
        )
        step = with_driven(problem.found, step, self.start, driven)[0] if driven.size else step
        switched = b"" if self.constant else self.switches.tobytes()
        kind = zones, switched, self._coverage(step), None if scales is None else scales.tobytes()
        build, system = partial(self._build, step, scales, kind), self._kept(length, kind)
        settle = Settling(step, accuracy, partial(self._size, sizes=sizes), build, self.context.overdue)
        fresh, system = system is None, system or build(stages, not self.constant, None)
        with self.context.stopwatch("solve"):
            for _ in range(_MOST_COUPLINGS if problem.length(self.start[0]) else _MOST_TO_OPEN):
                if self._is_exact(system, step):
                    stages, residual = system.solve(step, stages, accuracy)
                    settled = bool(np.isfinite(stages.sum()))
                else:
                    system, stages, residual, settled = settle(system, fresh, stages)
                    if settled and system.loss.is_stale(step, stages):
                        system, stages, residual, settled = settle(build(stages, True, None), True, stages)
                if not (driven.size and settled):
                    break
                # Newton's method on the constraints, at every stage.
                about, fresh = self._about(system, step, stages, driven), False
                tangents, inverse = coupling = coupling if coupling and moved < _QUICK * before else about.coupling()
                change = -inverse @ about.constraints(step, stages)
                shrinks = -(change.reshape(driven.shape) @ problem.opening / problem.length(driven)).min()
                change *= min(1, _MOST_SHRINKING / max(shrinks, 1e-300))
                update, driven = np.tensordot(change, tangents, 1), driven + change.reshape(driven.shape)
                step, _ = with_driven(problem.found, step, self.start, driven)
                build = partial(self._build, step, scales, kind)
                settle = replace(settle, step=step, renew=build)
                before, moved = moved, np.abs(change).max()
                # A multiplier magnifies the noise of the solves, and its changes may stop falling at that.
                still = moved <= accuracy * np.abs(driven).max() or (moved > SLOW * before and not problem.moving)
                settled = self._size(update, stages, sizes) < accuracy and still
                stages = stages + update
                if settled:
                    break
        self.longest = max(self.longest, time.monotonic() - begun)
        return Attempt(step, stages, self._series(self.state, stages), residual, system, settled, driven)

    def _foreseen(self, length: float) -> Array:
        """(stages, driven functions), for Newton's method to start from. An interval needs some length for that."""
        problem, held = self.problem, np.repeat(self.start[:1], len(self.radau.nodes), axis=0)
        if problem.length(self.start[0]):
            return held
        reach = _OPENING * np.sqrt(diffusivity(problem) * length)
        return np.asarray(held + reach * np.outer(self.radau.nodes, problem.opening))

    def _driven_in(self, step: TimeStep) -> Array:
        times = np.outer(step.start + step.length * self.radau.nodes, np.ones(self.problem.domain.dimension))
        values = [step.tables[own.source](times, (0,) * times.shape[1]) for own in self.problem.found.driven]
        return np.reshape(values, (-1, len(times))).T

    def shortened(self, attempt: Attempt, share: float) -> Attempt:
        """The same polynomials, on the first part of the step."""
        step, found = replace(attempt.step, length=share * attempt.step.length), self.problem.found
        stages = np.tensordot(modes_at(self.radau, share * self.radau.nodes), attempt.series, 1)
        step = with_driven(found, step, self.start, driven := self._driven_in(step))[0]
        return replace(attempt, step=step, stages=stages, series=self._series(self.state, stages), driven=driven)

    def _scales(self, wanted: Array) -> Array:
        """Rounded, so that the weights and with them the factors stay the same while the sizes drift."""
        if self._systems and not self.constant:
            last = self._systems[-1].loss.scaled.scales
            if self._systems[-1].kind[-1] and np.abs(np.log2(wanted / last)).max() < 3:
                return last
        return np.asarray(8.0 ** np.round(np.log2(wanted) / 3))

    def _is_exact(self, system: System, step: TimeStep) -> bool:
        return self.constant and system.fits(step.length)

    def _about(self, system: System, step: TimeStep, stages: Array, driven: Array) -> Linearisation:
        exact = self._is_exact(system, step) and self.problem.found.constraints.linear
        return Linearisation(self.problem, self.space, system, step, stages, self.start, driven, self._series, exact)

    def accept(self, attempt: Attempt) -> tuple[Array, Array]:
        """Gives the series in time of the solution and its tangents, side by side; and of the driven functions."""
        step, series, ends = attempt.step, [attempt.series], []
        start = (
            with_driven(self.problem.found, step, self.start, attempt.driven)[1] if attempt.driven.size else self.start
        )
        functions = [own.series[0, 0] for own in step.tables if isinstance(own, Driven) and own.series.shape[2] > 1]
        driven = np.array([*functions, *np.outer(self.switches, np.arange(len(attempt.series)) == 0)])
        pairs = [(step, attempt.stages)]
        if len(self.tangents):
            about = self._about(attempt.system, step, attempt.stages, attempt.driven)
            stages, self.start_tangents = about.by_parameters(self.tangents, self.start_tangents)
            series += map(self._series, self.tangents, stages)
            pairs += [(replace(step, state=state), own) for state, own in zip(self.tangents, stages)]
        for own, values in pairs:
            ends.append([each[-1] for each in own.derivatives(values)[: len(self.state)] if each is not None])
        self.state, self.tangents, self.start = np.array(ends[0]) + self._lost(attempt), np.array(ends)[1:], start
        return np.concatenate(series, axis=1), driven

    def _lost(self, attempt: Attempt) -> Array | float:
        """What the state at the end lacks for the rounding of the stages.

        A speed is their difference over the step's length, so a very short step, as at an impact, would lose most of
        its digits. One more iteration finds that rounding, and is differentiated apart from the stages.
        """
        step, stages, system = attempt.step, attempt.stages, attempt.system
        if len(step.state) == 1 or self.constant or self._size(stages - step.state[0], stages, None) > _SHORT_STEP:
            return 0.0
        if not system.fits(step.length):
            system = self._build(step, system.loss.scaled.scales, system.kind, stages, False, None)
        update = system.iterate(step, stages, system.residual(step, stages)).update
        derivatives = replace(step, state=0 * step.state).derivatives(update)[: len(step.state)]
        return np.array([each[-1] for each in derivatives if each is not None])

    def _series(self, state: Array, stages: Array) -> Array:
        known = np.concatenate([state[:1], stages])
        series = (self.radau.series @ known.reshape(len(known), -1)).reshape(known.shape)
        for component in np.flatnonzero(self.problem.algebraic):
            series[:, component] = self.radau.series_of_stages @ stages[:, component]
        if floating := self.problem.floating:
            space, flat = self.space, series[:, floating].reshape(-1, series.shape[2])
            means = space.values(flat) @ space.interior.weights / space.volume
            series[:, floating] -= means.reshape(len(series), -1, 1) * space.unit
        return series

    def _coverage(self, step: TimeStep) -> bytes:
        axes = self.problem.domain.dimension - 1
        if not (self._reassigns and axes and self._contacts.boundary):
            return b""
        boundary = Patches.sorted(self.space.elements, self._contacts.boundary)
        return coverage(
            self.problem.given(step.tables), boundary.during(axes, step.start + step.length / 2, abs(step.length))
        ).tobytes()

    def _kept(self, length: float, kind: tuple) -> System | None:
        alike = [system for system in self._systems if system.kind == kind]
        nearest = min(alike, key=lambda system: abs(np.log(system.loss.length / length)), default=None)
        near = nearest and len(self._systems) == _MOST_KEPT and 1 / _NEAR < nearest.loss.length / length < _NEAR
        return next((system for system in alike[::-1] if system.fits(length)), nearest if near else None)

    def _build(
        self, step: TimeStep, scales: Array | None, kind: tuple, stages: Array, roughly: bool, loss: StageLoss | None
    ) -> System:
        self._systems = [s for s in self._systems if not (s.fits(step.length) and s.kind == kind)][1 - _MOST_KEPT :]
        while self._systems and sum(system.entries for system in self._systems) > _KEPT_ENTRIES:
            del self._systems[0]
        with self.context.stopwatch("assembly"):
            loss = loss or StageLoss(
                self.problem, self.space, self._contacts, step, stages, scales, self.scheme, roughly
            )
            loss.linearize(step, stages)
            self._systems.append(Shifted(loss, kind, step, self.constant) if self.scheme.apart else Coupled(loss, kind))
        return self._systems[-1]

    def _size(self, update: Array, stages: Array, sizes: Array | None) -> float:
        """The largest root mean square of an unknown's update, relative to its size."""
        if sizes is None:
            sizes = np.sqrt(self.mean_squares(stages + update).mean(axis=0)) + 1e-300
        return float((np.sqrt(self.mean_squares(update).mean(axis=0)) / sizes).max())

    def mean_squares(self, coefficients: Array) -> Array:
        """(n, components, columns) to (n, unknowns)."""
        return self.space.mean_squares(coefficients, self.problem.parts)


def _varies_in_time(problem: Problem, formula: Formula) -> bool:
    symbols = [decode(s) for e in formula.expressions for s in symbols_of(e, "coordinate", "table", "found")]
    axes = [formula.tables[jet.source].axes if kind != "coordinate" else [jet.source] for kind, jet in symbols]
    return any(problem.domain.time in own for own in axes)
