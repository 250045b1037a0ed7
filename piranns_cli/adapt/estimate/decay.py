"""The smoothness of a solution of the energy formulation, from how its energy falls with the degree.

Its values would not show that. Most of a solid's displacement is a rigid motion and plain bending, which look smooth.
"""

import numpy as np

from piranns_cli.adapt.estimate.smoothness import HALVING, Spectrum, axis_sets
from piranns_cli.adapt.solve import Step
from piranns_cli.arrays import Array
from piranns_cli.forms.energy.system import Energy


def energy_spectrum(step: Step, sizes: Array) -> Spectrum:
    """`sizes` (components,) are those that its values are relative to.

    With e_k the energy of degree k, the error's is e_(p + 1). The rate is (e_(p + 1) / (e_p + e_(p - 1)))^(1/3), since
    either of the two can vanish by symmetry. The modes of degree p + 1 that the residual drives show the axes.
    """
    energy, space = step.loss, step.solution.space
    assert isinstance(energy, Energy)
    mesh, vector = energy.mesh, energy.vector(step.minimum.unknowns)
    series, top = vector[: mesh.cells, :, 0] / sizes, (mesh.below == 0) | (mesh.below == 1)
    squares, degrees = (series**2).sum(axis=1), mesh.exponents.sum(axis=1)
    tail, curved = (np.sqrt(mesh.totals(squares * own) / mesh.mean_metric) for own in (top, degrees > 1))
    highest = mesh.totals(energy.norm.energies(vector)[:, 0] * top)
    rate = np.clip((step.residuals**2 / (highest + 1e-300)) ** (1 / 3), 1e-30, 1)
    missing = (step.minimum.residual.reshape(-1, len(sizes))[: mesh.cells] ** 2).sum(axis=1) * ~mesh.solved + 1e-300
    shrink = HALVING ** (2 * mesh.exponents @ axis_sets(space.domain.dimension).T)
    halved = np.sqrt(mesh.totals(missing[:, None] * shrink) / mesh.totals(missing)[:, None])
    # On part of a cell, the modes that come first take what they share with later ones, so that their axis would be
    # halved without end. An axis therefore counts by the piece's length along it.
    gains = -np.log(halved[:, 2 ** np.arange(space.domain.dimension)[::-1]])
    extents = np.array([piece.extents / piece.extents.max() for piece in mesh.pieces])
    halved[space.cut] = np.exp(-(gains * extents) @ axis_sets(space.domain.dimension).T)[space.cut]
    rough = ((mesh.values @ (series * (2 * degrees > mesh.degrees[mesh.element])[:, None])) ** 2).sum(axis=1)
    density = rough * space.interior.shares + 1e-300
    focus = space.interior.total(density * space.interior.reference_points()) / space.interior.total(density)
    return Spectrum(tail, curved, rate, halved, (focus * ~space.cut).T)
