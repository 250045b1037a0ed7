import numpy as np
import pytest
from helpers import SQUARE, assert_converged, poisson, space_on, study_of

from piranns_cli import solve
from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches

SOLUTION = "exp(x)*sin(3*y + x)"


def measure(domain, count=8):
    """The volume, the boundary's area, and the flux of x through it over the dimension: the volume again."""
    space = space_on(study_of(poisson(SOLUTION, domain)).problem.domain, count, 12)
    boundary = Patches.sorted(space.elements, Contacts(space, merge=True).boundary)
    flux = boundary.weights @ (boundary.inputs.points * boundary.inputs.normals).mean(axis=1)
    return space.volume, boundary.weights.sum(), flux


def random_shape(seed):
    """A region with its area and perimeter. Most come within a hair of a grid line, on either side, or touch it."""
    random = np.random.default_rng(seed)
    gap = [None, 0, 1e-4, -1e-7, 1e-10, -1e-13][seed // 2 % 6]
    centre = random.uniform(0.42, 0.58, 2)
    if seed % 2:
        radius = random.uniform(0.15, 0.35) if gap is None else 0.75 + gap - centre[0]
        return f"(x - {centre[0]})^2 + (y - {centre[1]})^2 < {radius}^2", np.pi * radius**2, 2 * np.pi * radius
    count = random.integers(3, 8)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.4, count)) / count
    vertices = centre + random.uniform(0.15, 0.4, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    if gap is not None:
        vertices[0, 0] = 0.75 + gap
    edges = np.roll(vertices, -1, axis=0) - vertices
    area = (vertices[:, 0] * edges[:, 1] - vertices[:, 1] * edges[:, 0]).sum() / 2
    return {"polygon": vertices.tolist()}, area, np.linalg.norm(edges, axis=1).sum()


@pytest.mark.parametrize("seed", range(24))
def test_random_discs_and_polygons(seed):
    region, area, perimeter = random_shape(seed)
    kept = seed % 4 < 2 if seed < 12 else seed % 4 >= 2
    domain = SQUARE | {"keep" if kept else "remove": {"shape": region}}
    volume, length, flux = measure(domain)
    assert volume == pytest.approx(area if kept else 1 - area, rel=1e-8)
    assert length == pytest.approx(perimeter + 4 * (not kept), rel=1e-5)
    assert flux == pytest.approx(volume, rel=1e-5)
    robin = {"all": "dn(u) + u = dn(w) + w"}
    assert_converged(solve(poisson(SOLUTION, domain, boundary=robin, tolerance=1e-7)), 1e-7)


@pytest.mark.parametrize(
    ("centre", "axes", "angle"),
    [(0.5, (0.11, 0.11), 0), (0.5, (0.3, 0.2), 0), (0.48, (0.35, 0.1), 0.6), (0.48, (0.4, 0.02), 0.8)],
)
def test_ellipses_that_turn_on_grid_lines_and_between_them(centre, axes, angle):
    x, y, cos, sin = f"(x - {centre})", f"(y - {centre})", np.cos(angle), np.sin(angle)
    ellipse = f"(({cos}*{x} + {sin}*{y})/{axes[0]})^2 + (({cos}*{y} - {sin}*{x})/{axes[1]})^2 < 1"
    assert measure(SQUARE | {"keep": {"ellipse": ellipse}})[0] == pytest.approx(np.pi * np.prod(axes), rel=1e-9)


def test_moments_from_coefficients_are_those_from_values():
    holed = SQUARE | {"remove": {"hole": "(x - 0.4)^2 + (y - 0.4)^2 < 0.01"}}
    space = space_on(study_of(poisson(SOLUTION, holed)).problem.domain, 4, 8)
    coefficients = np.random.default_rng(0).normal(size=(2, space.elements.first[-1]))
    expected = space.interior.transposed(space.values(coefficients) * space.interior.weights, (0, 0))
    assert space.moments(coefficients) == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


def test_corners_where_curves_meet():
    lens = "(x - 0.33)^2 + (y - 0.47)^2 < 0.09 and (x - 0.63)^2 + (y - 0.47)^2 < 0.09"
    volume, length, _ = measure(SQUARE | {"keep": {"lens": lens}})
    assert volume == pytest.approx(0.09 * (2 * np.pi / 3 - np.sqrt(3) / 2), rel=1e-7)
    assert length == pytest.approx(0.4 * np.pi, rel=1e-5)


def test_a_ball():
    ball = {"z": [0, 1], "keep": {"ball": "(x - 0.52)^2 + (y - 0.47)^2 + (z - 0.5)^2 < 0.16"}}
    volume, area, _ = measure(SQUARE | ball, 3)
    assert volume == pytest.approx(4 / 3 * np.pi * 0.4**3, rel=1e-5)
    assert area == pytest.approx(4 * np.pi * 0.16, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_no_point_that_a_nudge_brings_in_is_far_outside(seed):
    shapes = {"remove": {"shape": random_shape(seed)[0], "step": "x > 0.9 and y < 0.3"}}
    domain = study_of(poisson(SOLUTION, SQUARE | shapes)).problem.domain
    space = space_on(domain, 4, 6)
    at = Patches.sorted(space.elements, Contacts(space, merge=True).boundary).inputs
    assert not domain.far_outside(at.points + 5e-8 * at.normals).any()
    beyond = at.points + 0.01 * at.normals
    assert domain.far_outside(beyond).any() and not domain.holds(beyond[domain.far_outside(beyond)]).any()
