"""The loss of one step in time: all Radau stages in one least-squares problem.

The loss is the Radau sum of the stages' residuals. For diffusion the stages share one matrix in space instead: see
`resolvent.py`.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.assembly import Assembly
from piranns_cli.forms.gauge import anchor_patches, holding
from piranns_cli.forms.rows import trace_rows
from piranns_cli.forms.time.stages import StageInterior, StageRows, TimeStep
from piranns_cli.forms.time.typical import typical
from piranns_cli.forms.unmet import is_unmet, wavenumbers
from piranns_cli.forms.weights import RATE, ScaledWeights, Trace, emphasis_of, floored_magnitudes, term_sizes
from piranns_cli.linalg.jacobian import Jacobian
from piranns_cli.problem.forms import Form
from piranns_cli.problem.found import replaced
from piranns_cli.problem.problem import Problem
from piranns_cli.space.boundary import assign
from piranns_cli.space.faces import Contacts, Side
from piranns_cli.space.patches import Patches
from piranns_cli.space.singular import SingularSources
from piranns_cli.space.space import Space

# With loose jumps, steps much shorter than a wave takes to cross an element amplify noise. Firm ones bring the loss
# near a conforming Galerkin method, which does not. Equations of first order, and those on a line, need no more.
_WAVE_PENALTY = 30.0
_STALE = 4  # an iteration may leave a fiftieth of a step's error, and then leaves this many times more


class Scheme(NamedTuple):
    degree: int
    stages: int
    apart: bool  # whether the stages share one matrix in space
    damped: bool  # whether the equations have diffusion


class _StageWeights:
    """The weights of a space-time element as long as the step, times each stage's share, for some components."""

    def __init__(self, scaled: ScaledWeights, shares: Array, components: range):
        self.scaled, self.shares, self.components = scaled, shares, components

    def _order(self, axis: int) -> list[tuple[int, int]]:
        own = [j for j, (component, _) in enumerate(self.scaled.traces(axis)) if component in self.components]
        return list(product(range(len(self.shares)), own))

    def traces(self, axis: int) -> list[Trace]:
        own, traces = self.components, self.scaled.traces(axis)
        return [(stage * len(own) + own.index(traces[j][0]), traces[j][1][:-1]) for stage, j in self._order(axis)]

    def jumps(self, axis: int, elements: Array) -> Array:
        stages, traces = np.transpose(self._order(axis))
        return self.shares[stages] * self.scaled.jumps(axis, elements)[:, traces]

    def shaping(self, side: Side, derived: bool) -> Array:
        return emphasis_of(side.modes)


class StageLoss:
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
        self.length, self.contacts = step.length, contacts
        self.shares = shares = np.ones(1) if scheme.apart else step.radau.weights
        self.problem, self.space, elements, axes = problem, space, space.elements, problem.domain.dimension - 1
        derivatives, span = step.derivatives(stages), (step.start + step.length / 2, abs(step.length))
        stored, rest = problem.conserved or (None, problem.pde)
        self.equations = StageRows(rest, space.interior, step, axes, len(shares), stored)
        if roughly and axes > 1 and not (stored or (rest.linear and rest.uniform)):
            slopes = self.equations.slopes_of(rest, step, derivatives)
            self.equations.typical = typical(problem, space.interior, slopes, step.length, scales, scheme.apart)
        # An obstacle that touches part of an element must not make light of the equation on the rest.
        free = replace(step, tables=replaced(step.tables, problem.stiffnesses(0.0)))
        magnitudes = floored_magnitudes(
            problem.pde, self.equations.sizes(problem.pde, free, derivatives), space.interior
        )
        penalty = _WAVE_PENALTY if axes > 1 and problem.order > 1 and not scheme.damped else 1.0
        self.scaled = ScaledWeights(problem, space.interior.during(axes, *span), magnitudes, scales, penalty)
        self._magnitudes = magnitudes
        self.equations.weigh_stages(self.scaled.interior, shares, self.scaled.thinness)

        boundary = Patches.sorted(elements, contacts.boundary if axes else ())
        assigned = assign(problem.given(step.tables), boundary.during(axes, *span))
        places = [(c.form, Patches(elements, [p.in_space() for p in own.items])) for c, own in assigned.items()]
        self._conditions = len(places)
        places += [(problem.anchor, anchor_patches(space, among=holding(problem, space)))] if problem.anchor else []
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
        sources = problem.pde.singular_sources
        self._singular = (
            lru_cache(1)(partial(_corrections, SingularSources(sources, space))) if sources and axes else None
        )
        self.rows, self.interface = [self.equations, *one_sided, *interface], bool(interface)

    def values(self, step: TimeStep, stages: Array | None) -> list[Array]:
        """The residuals in each of `rows` before they are weighted, (stages * equations, points)."""
        derivatives = step.derivatives(stages)
        values = [rows.stage_residuals(step, derivatives) for rows in self.rows]
        if self._singular:
            values[0] = values[0] + self._singular(tuple(step.times[1:]), step.zones)
        if step.ramp and abs(step.start - step.ramp.start) < 40 * step.ramp.length:
            for index in range(1, 1 + self._conditions):
                values[index] = values[index] - self.rows[index].mismatch(step, step.ramp)
        return values

    @property
    def _stated(self) -> list[Form]:
        """The equations as a whole, and the conditions: one for each of the first `rows`."""
        return [self.problem.pde, *(rows.form for rows in self.rows[1 : 1 + self._conditions])]

    def strengths(self, step: TimeStep, stages: Array) -> Array:
        """(equations of all those, stages): the size of each operator, for a function as wide as the domain."""
        rates, found = RATE / np.append(self.problem.domain.extent[:-1], abs(self.length)), []
        for form, rows in zip(self._stated, self.rows):
            slopes = np.nan_to_num(rows.evaluate(form.coefficients, step, step.derivatives(stages)), posinf=0, neginf=0)
            sizes = term_sizes(form, np.abs(slopes) @ rows.patches.weights, rates[None])
            found.append((form.equation_of == np.arange(len(form))[:, None]) @ sizes)
        return np.vstack(found)

    def is_stale(self, step: TimeStep, stages: Array) -> bool:
        """Whether it was linearised where an operator was far stronger. Every update would then look small."""
        return bool((self._strengths > _STALE * self.strengths(step, stages)).any())

    def is_unmet(self, step: TimeStep, stages: Array, errors: Array) -> bool:
        """See `unmet.py`. The allowed `errors` are (components,)."""
        derivatives, count, axes = step.derivatives(stages), len(stages), self.problem.domain.dimension - 1
        for form, rows, values in zip(self._stated, self.rows, self.values(step, stages)):
            rates = np.tile(wavenumbers(rows.patches)[:, :axes], (count, 1))
            rates = np.pad(rates, ((0, 0), (0, 1)), constant_values=2 * count / abs(step.length))
            residuals = values.reshape(count, len(form), -1).swapaxes(0, 1).reshape(len(form), -1)
            weights = np.outer(step.radau.weights, rows.patches.weights).ravel()
            if is_unmet(
                form.given(step.tables),
                rows.inputs(form.residuals, step, derivatives),
                residuals,
                weights,
                rates,
                errors,
            ):
                return True
        return False

    def linearize(self, step: TimeStep, stages: Array) -> None:
        derivatives, self._strengths = step.derivatives(stages), self.strengths(step, stages)
        for rows in self.rows:
            rows.linearize_stages(step, derivatives)

    @cached_property
    def layout(self) -> "StageLayout":
        """Of all stages and components together."""
        return StageLayout(self, self.rows, range(self.problem.components), self.problem.complex_linear)

    def stiffness(self, length: float) -> Array:
        """(elements,) E of `weights.py`, in a step of this length."""
        if length == self.length:
            return self.scaled.stiffness
        interior = self.space.interior.during(self.problem.domain.dimension - 1, 0, abs(length))
        other = ScaledWeights(self.problem, interior, self._magnitudes, self.scaled.scales)
        return (self.scaled.interior / other.interior * other.stiffness).min(axis=0)

    def crosses_a_barrier(self, step: TimeStep, stages: Array, trial: Array) -> bool:
        """Whether the argument of a pole or a logarithm changes sign between them."""
        for rows in self.rows:
            for form in (form for form in (rows.form, rows.stored) if form and not form.roots.all()):
                before, after = (rows.evaluate(form.barriers, step, step.derivatives(u)) for u in (stages, trial))
                if not (before * after >= 0)[~form.roots].all():
                    return True
        return False


def _corrections(sources: SingularSources, times: tuple[float, ...], switches: int) -> Array:
    return np.vstack([sources.corrections(time, switches)[0] for time in times])


class StageLayout(Assembly):
    """Where the `rows` of a loss stand in a matrix for some of its components."""

    pde: StageRows

    def __init__(self, loss: StageLoss, rows: list[StageRows], components: range, paired: bool = False):
        self.space, self.pde, self.rows, self._interface = loss.space, rows[0], rows, loss.interface
        weights, sides = _StageWeights(loss.scaled, loss.shares, components), len(rows) - 2 * loss.interface
        self.absent = np.tile(loss.scaled.absent[components], (len(loss.shares), 1))
        in_space = loss.contacts.joints[: loss.problem.domain.dimension - 1]
        joints = trace_rows(loss.space.elements, in_space, weights, self.absent)
        self._one_sided = rows[:sides]
        self._lay_out(self._one_sided, joints, rows[sides:], len(loss.shares) * len(components), paired)

    @cached_property
    def _positions(self) -> list[Array]:
        return [own.positions() for own in self.rows]

    def jacobian(self) -> Jacobian:
        return self._jacobian(StageInterior(self.pde, self._positions[0], ~self.space.cut, self.layout.components), {})

    def weighted(self, values: list[Array], stages: Array | None, jacobian: Jacobian) -> Array:
        """The residual with these `StageLoss.values`, and the jumps of `stages`."""
        if stages is None:
            vector = np.zeros(jacobian.shape[0])
        else:
            vector = jacobian.stacked(stages.ravel(), only_traces=True)
            vector = vector if self._interface else self.layout.traces.project(vector)
        for rows, positions, own in zip(self.rows, self._positions, values):
            vector[positions] = rows.weighted(own)
        return self.layout.traces.project(vector) if self._interface else vector

    def bodies(self, jacobian: Jacobian) -> Iterator[tuple[Array, Array]]:
        """For each block: its rows other than traces, and the part of them with a derivative in time."""
        keys, interiors = self.pde.keys(), dict[Hashable, Array]()

        def filled(rows: StageRows, segment: int, length: int, columns: int) -> Array:
            matrix = np.zeros((length, columns))
            if rows.terms:
                rows.fill(segment, matrix)
            return matrix

        for block, panel in zip(jacobian.blocks, jacobian.traces):
            element, (height, columns) = int(panel.elements[0]), block.matrix.shape
            (_, _, length), *others = self._segments_of(element)
            if (key := (self.space.elements.bases[element], keys[element])) not in interiors:
                own = [] if block.cut else [filled(self.pde, element, length, columns)]
                interiors[key] = np.array([filled(self.pde.rates, element, length, columns), *own])
            rates, *interior = interiors[key] if isinstance(keys[element], tuple) else interiors.pop(key)
            conditions = [
                filled(rows.rates, segment, length, columns)
                for rows, segment, length in others
                if isinstance(rows, StageRows) and rows in self._one_sided
            ]
            yield np.vstack([*interior, block.matrix[: height - block.traces]]), np.vstack([rates, *conditions])
