"""The weights of the loss: the paper's fixed penalties, or weights scaled by element and operator.

Scaled weights. On an element of widths h, a term c * d^a u_k has the size |c| * prod (RATE / h)^a * U_k,
where U_k is the size of unknown k. With s the sum of the sizes in an equation, and E the largest ratio of s
to its typical value, the squared residual is weighted by E / s^2. A jump is weighted by the residual that it
would cause if smeared over the element. Nothing here has a unit, so changing units changes nothing.

The smoothest modes of every residual are also magnified. They act at a distance, where the others stay local,
and without this an element that cannot fit the solution spreads its error over the whole domain.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from piranns_cli.arrays import Array, Orders, along
from piranns_cli.problem.forms import Form
from piranns_cli.problem.order import Turn
from piranns_cli.problem.problem import Problem
from piranns_cli.space.faces import Side
from piranns_cli.space.features.quadrature import FaceModes
from piranns_cli.space.patches import Patches

RATE = 5.0  # the typical wavenumber of a residual, times the element's width
TRACE_RATE = 8.0  # the same for a derivative on a face
STIFFNESS = 0.7  # the cost of a jump, relative to the residual that it stands for
EMPHASIS = np.array([40.0, 12.0, 4.0, 2.0, 1.0])  # by degree, the last for all above emphasis.LOW_DEGREE
_THIN = 4  # an element is thin beyond this ratio of its sides
Trace = tuple[int, Orders]  # a derivative of a component that is matched across faces
Sized = tuple[Patches, Array]  # patches, and the mean size of each of a form's coefficients on them (terms, patches)


@dataclass(frozen=True)
class Penalties:
    boundary: float
    value_jump: float
    gradient_jump: float


class JumpWeights(Protocol):
    def traces(self, axis: int) -> list[Trace]: ...

    def jumps(self, axis: int, elements: Array) -> Array:
        """(elements, traces), for their faces normal to the axis."""

    def shaping(self, side: Side, derived: bool) -> Array:
        """What a trace's modes are multiplied by: a matrix, or a column for its diagonal."""


class Weights(JumpWeights, Protocol):
    """Factors on the integrals of squared residuals."""

    interior: Array  # (equations, elements)
    emphasis: Array | None  # for the smoothest modes of residuals, by degree
    thinness: Array  # (elements,) a further factor on the square of that emphasis in the interior

    def conditions(self, form: Form, sides: list[Sized]) -> Array:
        """(equations, patches), on the boundary (one side) or between materials (two)."""


def _normal_traces(problem: Problem, axis: int) -> list[Trace]:
    """Derivatives along the axis below the order that the equations have along it."""
    dimension, orders = problem.domain.dimension, problem.orders[:, axis].tolist()
    return [(k, along(axis, j, dimension)) for j in range(max(orders)) for k, order in enumerate(orders) if j < order]


class FixedWeights:
    def __init__(self, problem: Problem, penalties: Penalties, elements: int):
        self.problem, self.penalties = problem, penalties
        self.interior = np.ones((len(problem.pde), elements))
        self.emphasis: Array | None = None
        self.thinness = np.ones(elements)

    def traces(self, axis: int) -> list[Trace]:
        dimension = self.problem.domain.dimension
        orders = [along(0, 0, dimension), along(axis, 1, dimension)]
        traces = [(k, order) for order in orders for k in range(self.problem.components)]
        return traces + [trace for trace in _normal_traces(self.problem, axis) if trace not in traces]

    def jumps(self, axis: int, elements: Array) -> Array:
        each = [self.penalties.gradient_jump if any(o) else self.penalties.value_jump for _, o in self.traces(axis)]
        return np.tile(each, (len(elements), 1))

    def shaping(self, side: Side, derived: bool) -> Array:
        ratio = 0 if derived else self.penalties.gradient_jump / self.penalties.value_jump
        return _with_tangential_gradient(side.modes, side.widths, ratio) if ratio else np.ones((len(side.modes), 1))

    def conditions(self, form: Form, sides: list[Sized]) -> Array:
        derived = np.bincount(form.equation_of, form.orders.sum(axis=1), len(form)) > 0
        each = np.where(derived, self.penalties.gradient_jump, self.penalties.value_jump)
        each = each if len(sides) == 2 else np.full(len(form), self.penalties.boundary)
        return np.tile(each[:, None], len(sides[0][0]))


@lru_cache(maxsize=500)
def _with_tangential_gradient(modes: FaceModes, widths: tuple[float, ...], ratio: float) -> Array:
    """S with |S v|^2 = |v|^2 + ratio * |grad v|^2: along a face, the gradient's jump follows from the value's."""
    stiffness = np.einsum("a,aij->ij", (2 / np.array(widths)) ** 2, modes.stiffness)
    sizes, directions = np.linalg.eigh(stiffness)
    return np.sqrt(1 + ratio * np.maximum(sizes, 0))[:, None] * directions.T


@lru_cache(maxsize=500)
def emphasis_of(modes: FaceModes) -> Array:
    return EMPHASIS[np.minimum(modes.degrees, len(EMPHASIS) - 1), None]


def term_sizes(form: Form, magnitudes: Array, rates: Array) -> Array:
    """(terms, n) for coefficients of these magnitudes (terms, n) and functions of these wavenumbers (n, axes)."""
    return magnitudes * np.prod(rates ** form.orders[:, None], axis=2)


def mean_sizes(form: Form, sizes: Array, mean: Callable[[Array], Array]) -> Array:
    """Of coefficients (terms, n). One with a pole, such as 1/r^2, has no plain mean, but its fourth root has."""
    if not form.unbounded.any():
        return mean(sizes)
    return np.where(form.unbounded[:, None], mean(sizes**0.25) ** 4, mean(sizes))


def floored_magnitudes(pde: Form, means: Array, interior: Patches) -> Array:
    """A coefficient that vanishes with the solution must not uncouple its elements: no front could enter."""
    typical = means @ interior.measures / interior.measures.sum()
    floors = 0.1 * (typical * pde.depends_on_solution)[:, None]
    if floors.any() and "material" in pde.coefficients.kinds:  # a zone may lack the term altogether
        at = interior.inputs[interior.first[:-1]]
        jets = {jet: np.full(len(interior), 0.7 + 0.01 * k) for k, jet in enumerate(pde.coefficients.jets)}
        floors = floors * ((pde.coefficients(replace(at, unknowns=jets)) != 0) | ~pde.zoned[:, None])
    return np.maximum(means, floors)


def by_component(form: Form, sizes: Array, components: int) -> Array:
    """Sizes of terms added up, (equations, components, n)."""
    total = np.zeros((len(form), components, sizes.shape[1]))
    for term, size in zip(form.terms, sizes):
        total[term.equation, term.component] += size
    return total


class ScaledWeights:
    def __init__(
        self,
        problem: Problem,
        interior: Patches,
        magnitudes: Array,
        scales: Array | None,
        penalty: float = 1.0,
        turn: Turn | None = None,
    ):
        """`scales` (components,) are the U_k; if None, they are guessed from the balance of the equations.

        `penalty` is a factor on the weights of jumps and conditions. With a `turn`, only its equations have any.
        """
        self._stiffness = STIFFNESS * penalty
        self.problem, self.widths, pde = problem, interior.elements.widths, problem.pde
        self.emphasis: Array | None = EMPHASIS
        self._terms = term_sizes(pde, magnitudes, RATE / self.widths)
        self.sizes = by_component(pde, self._terms, problem.components)
        shares = interior.measures / interior.measures.sum()
        slowest = term_sizes(
            pde, mean_sizes(pde, magnitudes, lambda sizes: sizes @ shares[:, None]), RATE / problem.domain.extent[None]
        )
        typical = by_component(pde, slowest, problem.components)[:, :, 0]
        self.coupling = typical  # (equations, components): each one's terms, for a solution as wide as the domain
        self.scales = _balanced(typical, problem.parts) if scales is None else scales / scales[0]
        typical = np.where(typical.any(axis=1), typical @ self.scales, 1.0)
        self.typical = typical  # (equations,) the size of each for a solution as wide as the domain
        # A common factor changes nothing, and a steady one lets blocks be reused from one partition to the next.
        typical = typical / typical[0] * 2 ** np.round(np.log2(typical[0]))
        sizes = np.maximum(np.einsum("ekn,k->en", self.sizes, self.scales), 1e-12 * typical[:, None])
        self.stiffness = (sizes / typical[:, None]).max(axis=0)  # E: the loss per squared L2 norm of a local error
        # Without the metric, r^0.3 has no finite energy, and halving raises the loss.
        self._metric = interior.elements.centres[:, 0] / problem.domain.high[0] if problem.domain.axes[0] == "r" else 1
        self.stiffness = self.stiffness * self._metric
        self.absent = ~problem.exists(interior.elements.zones)  # (components, elements)
        self.interior = self.stiffness / sizes**2 * (~self.absent if problem.presence else 1)
        self._known = np.flatnonzero(turn.known).tolist() if turn else []
        if turn:
            self.absent[~turn.components], self.interior[~turn.equations] = True, 0
        self.costs = np.einsum("en,ekn->kn", self.interior, self.sizes**2)  # the same, of an error in one component
        # The size at which each component alone would make its equations' typical terms: no less than its scale.
        self.units = 1 / np.maximum(np.linalg.norm(self.coupling / typical[:, None], axis=0), 1e-150)
        # A source in a thin sheet reaches as far as the sheet is long, and so does a jump in the flux across it.
        space = self.widths[:, : problem.domain.time]
        length = space.max(axis=1, keepdims=True) if space.shape[1] > 1 else problem.domain.extent[0]
        self._reach = np.ones(self.widths.shape)
        self._reach[:, : problem.domain.time] = np.clip(length / space / _THIN, 1, 1e6 if space.shape[1] > 1 else 1e12)
        self.thinness = self._reach.max(axis=1)
        self._jumps = [self._element_jumps(axis) for axis in range(problem.domain.dimension)]

    def charge(self, weights: Array) -> None:
        """Take the `costs` to be those of the energy, with these weights on its equations."""
        self.costs = weights[:, None] * np.einsum("kkn->kn", self.sizes) * self._metric

    def traces(self, axis: int) -> list[Trace]:
        return _normal_traces(self.problem, axis)

    def _cost(self, component: int, terms: Array) -> Array:
        """sum over equations of weight * (the size of the chosen terms) * (the size of all terms in the component)."""
        pde = self.problem.pde
        chosen = np.flatnonzero(terms & (pde.component_of == component))
        equations = pde.equation_of[chosen]
        costs = self.interior[equations] * self.sizes[equations, component] * self._terms[chosen]
        return self._stiffness * costs.sum(axis=0)

    def _element_jumps(self, axis: int) -> dict[Trace, Array]:
        width, orders = self.widths[:, axis], self.problem.pde.orders[:, axis]
        return {
            (k, o): self._cost(k, orders > o[axis])
            * width
            * (width / TRACE_RATE) ** (2 * o[axis])
            * self._reach[:, axis] ** any(o)
            for k, o in self.traces(axis)
        }

    def jumps(self, axis: int, elements: Array) -> Array:
        return np.array([weights[elements] for weights in self._jumps[axis].values()]).T

    def shaping(self, side: Side, derived: bool) -> Array:
        return emphasis_of(side.modes)

    def conditions(self, form: Form, sides: list[Sized]) -> Array:
        """A condition costs what the cheapest change of values that satisfies it would cost as a jump."""
        compliance = np.zeros((len(form), len(sides[0][0])))
        underived = (0,) * self.problem.domain.dimension
        for patches, magnitudes in sides:
            assert patches.inputs.normals is not None
            widths, facing = self.widths[patches.element], patches.mean(patches.inputs.normals.T**2)
            sizes = by_component(form, term_sizes(form, magnitudes, TRACE_RATE / widths), self.problem.components)
            for k in set(form.component_of.tolist()).difference(self._known):
                # Where the equation has no derivative across the boundary, the condition still counts a little.
                cost = 1e-8 * self._cost(k, np.ones(len(self._terms), bool))[patches.element] * widths.min(axis=1)
                for share, jumps in zip(facing, self._jumps):
                    cost += share * jumps[k, underived][patches.element] if (k, underived) in jumps else 0
                compliance += sizes[:, k] ** 2 / np.maximum(cost, 1e-200)
        return np.divide(1, compliance, out=np.zeros(compliance.shape), where=compliance > 0)


def _balanced(sizes: Array, parts: int) -> Array:
    """The sizes of the components at which the terms of each equation are as alike as can be."""
    equation, component = np.nonzero(sizes)
    unknowns = sizes.shape[1] // parts
    design = np.hstack([np.eye(unknowns)[component // parts], -np.eye(len(sizes))[equation]])
    logarithms = np.linalg.lstsq(design, -np.log(sizes[equation, component]))[0][:unknowns]
    return np.repeat(np.exp(logarithms - logarithms[0]), parts)
