"""The loss of one step in time: all Radau stages in one least-squares problem.

The loss is the Radau sum of the stages' residuals. Solving the stages apart, each by its own least squares, is cheaper
and unstable for waves, so it is done only for diffusion: see `poles.py`.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, ranges
from piranns_cli.problem.problem import Problem
from piranns_cli.solvers.assembly import Assembly
from piranns_cli.solvers.gauge import anchor_patches
from piranns_cli.solvers.jacobian import Jacobian
from piranns_cli.solvers.poles import PoleJacobian, poles
from piranns_cli.solvers.rows import TraceRows
from piranns_cli.solvers.stages import StageInterior, StageRows, TimeStep
from piranns_cli.solvers.typical import typical
from piranns_cli.solvers.weights import ScaledWeights, Trace, emphasis_of, floored_magnitudes
from piranns_cli.space.boundary import assign
from piranns_cli.space.faces import Contacts, Side
from piranns_cli.space.patches import Patches
from piranns_cli.space.space import Space

# With loose jumps, steps much shorter than a wave takes to cross an element amplify noise. Firm ones bring the loss
# near a conforming Galerkin method, which does not. Equations of first order, and those on a line, need no more.
_WAVE_PENALTY = 30.0


class Scheme(NamedTuple):
    degree: int
    stages: int
    apart: bool  # whether the stages are solved pole by pole
    damped: bool  # whether the equations have diffusion


class _StageWeights:
    """The weights of a space-time element as long as the step, times each stage's share."""

    def __init__(self, scaled: ScaledWeights, shares: Array, by_stage: bool):
        """The parts of a complex trace must be neighbours: an unknown's if `by_stage`, or else a pole's."""
        self.scaled, self.shares, self.by_stage = scaled, shares, by_stage

    def _order(self, axis: int) -> list[tuple[int, int]]:
        pairs = list(product(range(len(self.shares)), range(len(self.scaled.traces(axis)))))
        return pairs if self.by_stage else sorted(pairs, key=lambda pair: pair[::-1])

    def traces(self, axis: int) -> list[Trace]:
        components, traces = self.scaled.problem.components, self.scaled.traces(axis)
        return [(stage * components + traces[j][0], traces[j][1][:-1]) for stage, j in self._order(axis)]

    def jumps(self, axis: int, elements: Array) -> Array:
        stages, traces = np.transpose(self._order(axis))
        return self.shares[stages] * self.scaled.jumps(axis, elements)[:, traces]

    def shaping(self, side: Side, derived: bool) -> Array:
        return emphasis_of(side.modes)


class StageLoss(Assembly):
    """Weights are fixed from the coefficients of the equations at `stages`. It serves any step of about this length."""

    def __init__(
        self,
        problem: Problem,
        space: Space,
        contacts: Contacts,
        step: TimeStep,
        stages: Array,
        scales: Array | None,
        scheme: Scheme,
        roughly: bool,
    ):
        """If `roughly`, the Jacobian may be: see `typical.py`."""
        apart = scheme.apart
        self.poles = poles(len(stages)) if apart else None
        shares = np.ones(2) if apart else step.radau.weights
        self.problem, self.space, elements, axes = problem, space, space.elements, problem.domain.dimension - 1
        derivatives, span = step.derivatives(stages), (step.start + step.length / 2, abs(step.length))
        stored, rest = problem.conserved or (None, problem.pde)
        self.pde = self.equations = StageRows(rest, space.interior, step, axes, len(shares), stored)
        if roughly and axes > 1 and not (stored or (rest.linear and rest.uniform)):
            slopes = self.equations.slopes_of(rest, step, derivatives)
            self.equations.typical = typical(problem, space.interior, slopes, step.length, scales)
        magnitudes = floored_magnitudes(
            problem.pde, self.equations.sizes(problem.pde, step, derivatives), space.interior
        )
        penalty = _WAVE_PENALTY if axes > 1 and problem.order > 1 and not scheme.damped else 1.0
        self.scaled = ScaledWeights(problem, space.interior.during(axes, *span), magnitudes, scales, penalty)
        self.equations.weigh_stages(self.scaled.interior, shares, self.scaled.thinness)

        boundary = Patches.sorted(elements, contacts.boundary if axes else ())
        assigned = assign(problem, boundary.during(axes, *span))
        places = [(c.form, Patches(elements, [p.in_space() for p in own.items])) for c, own in assigned.items()]
        self._conditions = len(places)
        places += [(problem.anchor, anchor_patches(space))] if problem.anchor else []
        one_sided = [StageRows(form, patches, step, axes, len(shares)) for form, patches in places]
        interface = []
        if problem.interface and contacts.interfaces:
            interface = [
                StageRows(problem.interface, Patches(elements, s), step, axes, len(shares))
                for s in zip(*contacts.interfaces)
            ]
        for sides in (*([rows] for rows in one_sided), *[interface] * bool(interface)):
            sized = [(rows.patches.during(axes, *span), rows.sizes(rows.form, step, derivatives)) for rows in sides]
            for rows in sides:
                rows.weigh_stages(len(sides) * self.scaled.conditions(rows.form, sized), shares)
        self.rows, weights = [self.equations, *one_sided, *interface], _StageWeights(self.scaled, shares, not apart)
        joints = [
            TraceRows(elements, own, axis, weights)
            for axis, own in enumerate(contacts.joints[:axes])
            if own and weights.traces(axis)
        ]
        components, paired = len(shares) * problem.components, not interface if apart else problem.complex_linear
        self._lay_out([self.equations, *one_sided], joints, interface, components, paired)
        self._joints = joints
        self._positions = [rows.positions() for rows in self.rows]

    def residual(self, step: TimeStep, stages: Array | None, jacobian: Jacobian | PoleJacobian) -> Array:
        derivatives = step.derivatives(stages)
        values = [rows.stage_residuals(step, derivatives) for rows in self.rows]
        if step.ramp and abs(step.start - step.ramp.start) < 40 * step.ramp.length:
            for index in range(1, 1 + self._conditions):
                values[index] = values[index] - self.rows[index].mismatch(step, step.ramp)
        return self.weighted(values, stages, jacobian)

    def weighted(self, values: list[Array], stages: Array | None, jacobian: Jacobian | PoleJacobian) -> Array:
        """The residual with these values (stages * equations, points) in each of `rows`, and the jumps of `stages`."""
        if isinstance(jacobian, Jacobian):
            return self._joined(values, stages, jacobian)
        mixes = jacobian.poles.inverse.reshape(len(jacobian.parts), 2, -1)
        return np.concatenate(
            [
                self._joined(
                    [(mix @ own.reshape(len(mix.T), -1)).reshape(-1, own.shape[1]) for own in values],
                    None if stages is None else np.tensordot(mix, stages, 1),
                    part,
                )
                for mix, part in zip(mixes, jacobian.parts)
            ]
        )

    def _joined(self, values: list[Array], stages: Array | None, jacobian: Jacobian) -> Array:
        vector = np.zeros(jacobian.shape[0]) if stages is None else jacobian.stacked(stages.ravel(), only_traces=True)
        for rows, positions, own in zip(self.rows, self._positions, values):
            vector[positions] = rows.weighted(own)
        return vector if stages is None and not self.problem.interface else self.layout.traces.project(vector)

    def jacobian(self, step: TimeStep, stages: Array) -> Jacobian | PoleJacobian:
        derivatives = step.derivatives(stages)
        for rows in self.rows:
            rows.linearize_stages(step, derivatives)
        if self.poles is None:
            return self._assembled()
        terms, parts = [rows.terms for rows in self.rows], []
        for block in self.poles.blocks / step.length:
            for rows, own in zip(self.rows, terms):
                rows.for_pole(own, step.radau.weights, block)
            parts.append(self._assembled())
        return PoleJacobian(parts, self.poles, self._partners)

    def _assembled(self) -> Jacobian:
        interior = StageInterior(self.equations, self._positions[0], ~self.space.cut, self.layout.components)
        return self._jacobian(interior, {})

    @cached_property
    def _partners(self) -> Array:
        pairs = [positions.reshape(2, -1) for positions in self._positions]
        for traces in self._joints:
            sizes = np.repeat(traces.sizes, len(traces.traces) // 2)
            first = ranges(
                (traces.starts[:, None] + traces.sizes[:, None] * np.arange(0, len(traces.traces), 2)).ravel(), sizes
            )
            pairs.append(np.array([first, first + np.repeat(sizes, sizes)]))
        return np.hstack(pairs)

    def crosses_a_barrier(self, step: TimeStep, stages: Array, trial: Array) -> bool:
        """Whether the argument of a pole or a logarithm changes sign between them."""
        for rows in self.rows:
            for form in (form for form in (rows.form, rows.stored) if form and not form.roots.all()):
                before, after = (rows.evaluate(form.barriers, step, step.derivatives(u)) for u in (stages, trial))
                if not (before * after >= 0)[~form.roots].all():
                    return True
        return False
