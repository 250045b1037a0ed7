"""Where to invert an eigenvalue problem: just below its lowest value, or beside the one asked for."""

from itertools import combinations

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.problem.forms import Form
from piranns_cli.problem.problem import Problem
from piranns_cli.space.boundary import assign
from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches
from piranns_cli.space.space import Space

_ASIDE = 0.0137  # of the scale: round numbers, such as zero, are often eigenvalues
_BELOW = 0.05, 0.3, 2.0  # of the values' spread: the least distance below the lowest, the best, and the most
_ALIKE = 1e-7  # of the distance from the shift: a spread that is only rounding
_CORNER = 1.5  # a mode that a corner binds lies lower than one along a side
_TOO_NEAR = 0.01  # of the spread
_FELT = 1e-3  # of its largest: a leading coefficient that is smaller, as near an axis, bounds nothing
_THIN = 4  # times narrower than its neighbour: a cell that may be a well of its own


def _pencil(problem: Problem, form: Form, patches: Patches) -> tuple[Array, Array]:
    """The coefficients (terms, points) of A and of B."""
    far = 1e30  # so that A's rounding is nothing beside it, in any units
    fixed, moved = (patches.evaluate(form.coefficients.given(problem.with_eigenvalue(v).tables), {}) for v in (0, far))
    return np.nan_to_num(fixed), np.nan_to_num((moved - fixed) / far)


def _surfaces(problem: Problem, space: Space) -> list[tuple[Form, Patches, int]]:
    """Each with the sign that turns its normals outward."""
    contacts = Contacts(space, merge=True)
    boundary = assign(problem, Patches.sorted(space.elements, contacts.boundary))
    sides = zip(zip(*contacts.interfaces), (1, -1)) if problem.sheets or problem.met else ()
    inner = [(problem.interface, Patches(space.elements, side), sign) for side, sign in sides if problem.interface]
    return [*((condition.form, patches, 1) for condition, patches in boundary.items()), *inner]


def _matrices(problem: Problem, form: Form, coefficients: Array, order: int) -> Array:
    """(points, equations, components): the sums of the coefficients (terms, points) of one order."""
    matrices = np.zeros((coefficients.shape[1], len(form), problem.components))
    for term in np.flatnonzero(form.orders.sum(axis=1) == order):
        matrices[:, form.equation_of[term], form.component_of[term]] += coefficients[term]
    return matrices


def _ratios(leading: Array, lower: Array) -> Array:
    """(points, components): the real parts of the v with (v leading + lower) u = 0. No choice of units changes them."""
    sizes = np.abs(leading).max(axis=(0, 2), keepdims=True)
    sizes[sizes == 0] = np.inf
    felt = np.abs(leading / sizes).max(axis=2, keepdims=True) > _FELT
    return -np.linalg.eigvals(np.linalg.pinv(leading * felt / sizes) @ (lower / sizes)).real


def surface_rates(problem: Problem, space: Space) -> Array:
    """(elements,). A condition or a sheet can bind a mode exp(-k d), far below all others.

    One that reads d^m u + c d^j u = 0 along the normal does so with k^(m - j) = |c|, if its term in the energy is
    negative. So dn(u) = k u does, and a beam's end on a spring that pushes it away.
    """
    rates = np.zeros(len(space))
    for form, patches, sign in _surfaces(problem, space):
        assert patches.inputs.normals is not None
        outward = np.prod((sign * patches.inputs.normals) ** form.orders[:, None], axis=2)
        along = _pencil(problem, form, patches)[0] * outward
        matrices = [_matrices(problem, form, along, order) for order in range(form.orders.sum(axis=1).max() + 1)]
        for low, high in combinations(range(len(matrices)), 2):
            leading = matrices[high] * ~np.any(matrices[high + 1 :] or [0 * matrices[0]], axis=(0, 3))[:, :, None]
            binding = (_ratios(leading, matrices[low]) * (-1) ** ((high - low - 1) // 2)).max(axis=1, initial=0)
            np.maximum.at(rates, patches.at_points(patches.element), binding ** (1 / (high - low)))
    return rates


def potentials(problem: Problem, space: Space) -> Array:
    """(elements,) the lowest eigenvalue of the terms without derivatives, which bounds the spectrum from below."""
    fixed, slopes = (_matrices(problem, problem.pde, own, 0) for own in _pencil(problem, problem.pde, space.interior))
    if not (fixed.any() and slopes.any()):
        return np.zeros(len(space))
    return np.minimum.reduceat(_ratios(slopes, fixed).min(axis=1), space.interior.first[:-1])


def beside_wells(problem: Problem, space: Space, degree: int) -> Array:
    """(cells, d): the axes to halve in cells too wide for the mode of a thin, deep neighbour to die away in."""
    partition, lowest = space.partition, np.full(len(space.partition), np.nan)
    np.fmin.at(lowest, space.elements.cells, potentials(problem, space))
    axes, scale = (
        np.zeros(partition.low.shape, bool),
        _scale(problem, space) if np.nanmax(lowest) > np.nanmin(lowest) else 0,
    )
    for axis in range(partition.dimension) if scale else ():
        faces, widths = partition.faces(axis, axis in problem.domain.periodic), partition.widths[:, axis]
        wide, thin = np.append(faces.below, faces.above), np.append(faces.above, faces.below)
        depths = np.fmax(lowest[wide] - lowest[thin], 0) / scale
        rates = np.pi / problem.domain.extent.max() * depths ** (1 / max(problem.order, 1))
        axes[wide[(widths[wide] > _THIN * widths[thin]) & (widths[wide] * rates > 2 * degree)], axis] = True
    return axes


def _scale(problem: Problem, space: Space) -> float:
    """The eigenvalue of a wave as long as the domain, roughly."""
    waves, ratios = np.pi / problem.domain.extent.max(), []
    for form, patches, _ in [(problem.pde, space.interior, 1), *_surfaces(problem, space)]:
        fixed, slopes = _pencil(problem, form, patches)
        orders = form.orders.sum(axis=1)
        sizes = [
            np.median(np.abs(own), axis=1) * waves**orders for own in (fixed, np.abs(slopes).max(axis=1, keepdims=True))
        ]
        for equation in set(form.equation_of[sizes[1] > 0].tolist()):
            own = form.equation_of == equation
            ratios.append((sizes[0][own & (orders > 0)].sum() or sizes[0][own].sum()) / sizes[1][own].sum())
    return float(np.exp(np.mean(np.log([ratio for ratio in ratios if ratio > 0] or [1.0]))))


def first_shift(problem: Problem, space: Space) -> tuple[float, complex]:
    """A typical size of an eigenvalue, and a shift."""
    assert problem.eigen
    scale, bound = _scale(problem, space), surface_rates(problem, space).max() * problem.domain.extent.max() / np.pi
    lowest = potentials(problem, space).min() - _CORNER * scale * bound**problem.order
    start = lowest if problem.eigen.near is None else problem.eigen.near
    return scale, start - _ASIDE * scale * (10 if problem.eigen.near is None else 1)


def better_shift(values: Array, shift: complex, near: complex | None, count: int) -> complex:
    """The same one, if it serves these values, which are in the order in which they are wanted."""
    beyond = values[min(count, len(values) - 1) :]
    spread = float(np.abs(beyond - values[0]).mean()) / max(count, 2) ** 0.5
    spread = spread if spread > _ALIKE * abs(values[0] - shift) else abs(values[0] - shift)
    if near is None:
        lowest = values.real.min()
        return shift if _BELOW[0] < (lowest - shift.real) / spread < _BELOW[2] else lowest - _BELOW[1] * spread
    if np.abs(values - shift).min() > _TOO_NEAR * spread:
        return shift
    tries = near + spread * np.array([-0.1, 0.1, -0.2, 0.2])
    return complex(tries[np.argmax(np.abs(values - tries[:, None]).min(axis=1))])
