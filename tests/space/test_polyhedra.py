"""Quadrature on cells that a solid's triangles cut."""

import numpy as np
import pytest
import trimesh
from helpers import space_on, study_of
from parts import cuboid, heated, prism, tilted, write_stl

from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches

ELL = prism([(1, 1), (1, 2), (0, 2), (0, 0), (3, 0), (3, 1)], 1)
SHAPES = {
    "on grid lines": ELL,
    "tilted": tilted(ELL)[0],
    "far from the origin": tilted(ELL, 1, 3000)[0],
    "a thin wall": tilted(cuboid([0, 0, 0], [1, 1, 0.004]), 2)[0],
    "a ring": trimesh.creation.annulus(0.8, 1, 0.5, sections=60),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_moments_are_exact_and_the_weights_positive(tmp_path, name):
    domain = study_of(heated(write_stl(tmp_path / "part.stl", SHAPES[name]))).problem.domain
    triangles, space = domain.solids[0].triangles - domain.low, space_on(domain, 3, 3)
    truth = trimesh.triangles.mass_properties(triangles)
    points, weights = space.interior.inputs.points - domain.low - truth.center_mass, space.interior.weights
    accuracy = 1e-6 + 30 * domain.solids[0].precision / domain.extent.min()
    second = points.T * weights @ points
    assert weights.min() > 0 and weights.sum() == pytest.approx(truth.volume, rel=accuracy)
    assert np.trace(second) * np.eye(3) - second == pytest.approx(truth.inertia, abs=accuracy * truth.inertia.max())
    boundary = Patches.sorted(space.elements, Contacts(space, merge=False).boundary)
    assert boundary.weights.sum() == pytest.approx(trimesh.triangles.area(triangles).sum(), rel=10 * accuracy)
    fluxes = (boundary.inputs.points - domain.low).T * boundary.weights @ boundary.inputs.normals
    assert fluxes / truth.volume == pytest.approx(np.eye(3), abs=100 * accuracy)


@pytest.mark.parametrize("seed", range(4))
def test_points_are_inside_where_the_shape_says(tmp_path, seed):
    mesh, turn = tilted(ELL, seed)
    domain = study_of(heated(write_stl(tmp_path / "part.stl", mesh))).problem.domain
    x, y, z = (points := np.random.default_rng(seed).uniform(-0.5, 3.2, (3000, 3))).T
    inside = (np.min(points, axis=1) > 0) & (z < 1) & ((x < 1) & (y < 2) | (x < 3) & (y < 1))
    assert (domain.solids[0].labels(points @ turn.T) == inside).all()
