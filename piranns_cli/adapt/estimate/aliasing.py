"""What the residual does between the points at which it was minimised."""

from dataclasses import replace

import numpy as np

from piranns_cli.adapt import extrapolation
from piranns_cli.adapt.solve import Step
from piranns_cli.arrays import Array, chunks, placed
from piranns_cli.forms.weights import EMPHASIS
from piranns_cli.problem.formula import Inputs
from piranns_cli.space.features.quadrature import along_axes, gauss, interior_rule, interpolation

_DENSER = {1: 8.0, 2: 2.0, 3: 1.3, 4: 1.1}  # points along an axis, as a multiple: two to eight times as many in all
_MOST_ADDED = 300  # along an axis: a rule costs the cube of its length to make
_SLOWEST = 0.97  # q for a source x^-0.98 in a plane
_POINTS = 200_000  # at a time


def aliasing(step: Step, sizes: Array, harmless: float = 0.0) -> Array:
    """(elements,) shares of the relative L2 change that a denser rule would make: J^+ (P R_dense - R).

    P projects onto what an element's own points can hold. Cut elements have spare points already.
    A loss of `harmless` is known to change nothing that matters.
    """
    loss, space, pde = step.loss, step.solution.space, step.problem.pde
    if space.cut.all() or (pde.linear and not pde.residuals.kinds & {"coordinate", "table"}):
        return np.zeros(len(space))
    unseen = _unseen(step, denser := _DENSER[space.domain.dimension])
    if pde.singular_sources:  # each denser rule then finds only a share 1 - q of what is left
        first, both = (space.interior.mean(own) for own in (unseen, _unseen(step, denser**2)))
        q = np.divide(both - first, first, out=np.zeros(first.shape), where=first != 0)
        unseen *= space.interior.at_points(extrapolation.earlier(~loss.projected, np.clip(q, 0, _SLOWEST)))
    shares = (loss.scaled.interior * space.interior.total(unseen**2 * space.interior.weights)).sum(axis=0)
    if EMPHASIS[0] ** 2 * shares @ loss.scaled.thinness < harmless:
        return np.zeros(len(space))
    change = step.centred(loss.response(step.minimum, unseen))
    return step.relative_size(change, sizes) * np.sqrt(shares / (shares.sum() + 1e-300))


def _unseen(step: Step, denser: float) -> Array:
    """(equations, points): P R_dense - R, for a rule with so many times the points along each axis."""
    loss, space, pde = step.loss, step.solution.space, step.problem.pde
    interior, dimension = space.interior, space.domain.dimension
    only_sources = pde.linear and pde.uniform  # the points resolve the rest
    jets = interior.jets(None if only_sources else step.solution.coefficients, pde.residuals.jets)
    own = interior.evaluate(pde.residuals, jets)
    unseen, (tables, smooth) = np.zeros(own.shape), interior.smoothed(pde.residuals)
    for _, basis, run in (run for run in interior.runs if run[0].shared):
        count = 2 * int(np.ceil(min(denser * basis.points, basis.points + _MOST_ADDED) / 2))
        rule, there = interior_rule(count, dimension), interpolation(basis.points, count, -1.0, 1.0)
        back = there.T * gauss(count)[1] / gauss(basis.points)[1][:, None]
        for part in chunks(run.stop - run.start, 1 + _POINTS // len(rule.weights), run.start):
            rows, number = slice(interior.first[part.start], interior.first[part.stop]), part.stop - part.start
            points = placed(rule.points, space.elements.centres[part], space.elements.widths[part])
            dense = dict.fromkeys(jets, np.zeros(number * len(rule.weights)))
            for jet, values in jets.items() if not only_sources else ():
                dense[jet] = along_axes([there] * dimension, values[rows].reshape(number, -1)).ravel()
            at = Inputs(points, None, np.repeat(space.elements.zones[part], len(rule.weights)), dense)
            if (kept := np.repeat(smooth[part], len(rule.weights))).any():
                seen = {
                    j: along_axes([there] * dimension, v[rows].reshape(number, -1)).ravel() for j, v in tables.items()
                }
                for jet, values in seen.items() if not kept.all() else ():
                    values[~kept] = pde.residuals.tables[jet.source](at.points[~kept], jet.orders)
                at = replace(at, tables=seen)
            residuals = np.nan_to_num(pde.residuals(at), posinf=0, neginf=0).reshape(len(pde), number, -1)
            if pde.unbounded.any():  # nearer to a coefficient's pole, rounding alone makes a large residual
                slopes = np.nan_to_num(np.abs(pde.coefficients(at))).reshape(len(pde.terms), number, -1)
                most = np.abs(loss.pde.coefficients[:, rows]).reshape(len(pde.terms), number, -1).max(axis=2)
                with np.errstate(over="ignore"):
                    excess = np.maximum(slopes / (most[:, :, None] + 1e-300), 1)[pde.unbounded].max(axis=0)
                known = along_axes([there] * dimension, own[:, rows].reshape(len(pde), number, -1))
                residuals = known + (residuals - known) / excess
            unseen[:, rows] = along_axes([back] * dimension, residuals).reshape(len(pde), -1) - own[:, rows]
    return unseen
