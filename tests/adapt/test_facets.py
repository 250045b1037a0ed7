"""Polygons of many vertices, against Schwarz and Christoffel's map of the disc: f'(w) = C (1 - w^n)^(-2/n)."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import beta, hyp2f1, jn_zeros, zeta

from piranns_cli import solve

HOLE = 0.3
BOX = {"x": [-1, 1], "y": [-1, 1]}
CURVATURE = "dx(u, 2)*nx^2 + 2*dx(dy(u))*nx*ny + dy(u, 2)*ny^2"


def regular(n):
    angles = 2 * np.pi * np.arange(n) / n
    return BOX | {"keep": {"rim": {"polygon": np.column_stack([np.cos(angles), np.sin(angles)]).tolist()}}}


def conformal_radius(n):
    return n / beta(1 / n, 1 - 2 / n)


def on_an_edge(n, along):
    """w and z, at a share of the way along an edge's image."""
    w = np.exp(2j * np.pi * (n // 5 + along) / n)
    return w, conformal_radius(n) * w * hyp2f1(1 / n, 2 / n, 1 + 1 / n, w**n)


def cable(n):
    """u = log |w|, and its flux in the middle of an edge, where w^n = -1."""
    middle = [(1 + np.cos(2 * np.pi / n)) / 2, np.sin(2 * np.pi / n) / 2]
    return {
        "domain": regular(n) | {"remove": {"wire": f"x^2 + y^2 < {HOLE}^2"}},
        "pde": "lap(u) = 0",
        "boundary": {"rim": "u = 0", "wire": f"u = {np.log(HOLE / conformal_radius(n))}"},
        "outputs": {"flux": f"at(dn(u), [{middle[0]}, {middle[1]}])"},
    }, 2 ** (2 / n) / conformal_radius(n)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "tolerance"), [(360, 1e-3), (1000, 1e-3)])
def test_a_gradient_between_two_vertices_is_the_polygons_and_not_the_circles(n, tolerance):
    config, flux = cable(n)
    result = solve(config | {"tolerance": tolerance})
    assert result.status == "converged", result.reason
    assert result.outputs["flux"]["value"] == pytest.approx(flux, rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("reading", ["at(dn(u), [0.99993, 0.008])", "maximum(sqrt(dx(u)^2 + dy(u)^2), rim)"])
@pytest.mark.parametrize("marched", [False, True])
def test_facets_that_are_not_followed_count_in_the_error_of_a_gradient(reading, marched):
    """The torsion of a 360-gon, whose shear between two vertices is 0.50190. The circle's is 0.5."""
    config = {"domain": regular(360), "pde": "-lap(u) = 1", "boundary": {"all": "u = 0"}, "tolerance": 0.05}
    if marched:
        config |= {"domain": regular(360) | {"t": [0, 3]}, "pde": "dt(u) - lap(u) = 1", "initial": "u = 0"}
    result = solve(config | {"outputs": {"shear": reading}})
    assert result.status == "converged", result.reason
    assert result.outputs["shear"]["error"] > abs(abs(result.outputs["shear"]["value"]) - 0.5019)


def test_a_residual_of_facets_is_no_contradiction():
    """In the middle u = sum |a_k|^2 / 4, with a_k the Taylor coefficients of the map."""
    n, k = 120, np.arange(1, 10_000)
    taylor = conformal_radius(n) * np.append(1, np.cumprod((k - 1 + 2 / n) / k) / (k * n + 1))
    result = solve({"domain": regular(n), "pde": "-lap(u) = 1", "boundary": {"all": "u = 0"}, "tolerance": 1e-4})
    assert result.status == "converged", result.reason
    assert result(0, 0) == pytest.approx(taylor @ taylor / 4, rel=1e-5)


def test_a_contradiction_is_no_residual_of_facets():
    result = solve({"domain": regular(120), "pde": "-lap(u) = 1", "boundary": {"all": "dn(u) = 0"}, "tolerance": 1e-4})
    assert result.reason.startswith("There is no solution") and len(result.history) == 2


def test_an_eigenvalue_feels_the_facets_that_its_mode_hardly_shows():
    """The circle of the same area is off by 4 zeta(3) / n^3, which is 1.6 times the tolerance."""
    n, drum = 80, {"pde": "-lap(u) = lambda*u", "boundary": {"all": "u = 0"}, "eigen": {"count": 1}}
    result = solve(drum | {"domain": regular(n), "tolerance": 6e-6})
    lowest = jn_zeros(0, 1)[0] ** 2 * (1 + 4 * zeta(3) / n**3) * 2 * np.pi / (n * np.sin(2 * np.pi / n))
    assert result.status == "converged", result.reason
    assert result.outputs["lambda_1"]["value"] == pytest.approx(lowest, rel=6e-6)


@pytest.mark.parametrize(("edge", "status"), [(f"{CURVATURE} = 0", "not_converged"), ("dn(u) = 0", "converged")])
def test_a_simply_supported_polygon_does_not_pass_for_the_circle(edge, status):
    """It sags by 3 / 64 however many its vertices, and the circle by 5 / 64. Clamped, they agree."""
    plate = {"domain": regular(720), "pde": "lap(lap(u)) = 1", "boundary": {"all": ["u = 0", edge]}}
    result = solve(plate | {"tolerance": 1e-2})
    assert result.status == status and (status == "converged" or "smooth curve" in result.reason)


def test_a_gradient_beside_a_blunt_vertex():
    """In an insulated polygon u = Re(w + 1 / w)."""
    n, tolerance = 400, 1e-3
    radius, (w, z) = conformal_radius(n), on_an_edge(n, 0.1)
    config = cable(n)[0] | {
        "boundary": {"rim": "dn(u) = 0", "wire": f"u = {1 / radius + radius / HOLE**2}*x"},
        "outputs": {"speed": f"at(sqrt(dx(u)^2 + dy(u)^2), [{z.real}, {z.imag}])"},
    }
    result = solve(config | {"tolerance": {"speed": tolerance}})
    assert result.status == "converged", result.reason
    speed = abs((1 - w**-2) * (1 - w**n) ** (2 / n)) / radius
    assert result.outputs["speed"]["value"] == pytest.approx(speed, rel=tolerance)


@pytest.mark.slow
def test_the_ripple_is_larger_close_to_a_vertex():
    """At 0.002 of an edge, the circle's gradient is off by six times as much as in the middle."""
    n = 200
    radius, (w, z) = conformal_radius(n), on_an_edge(n, 0.002)
    outputs = {"slope": f"at(sqrt(dx(u)^2 + dy(u)^2), [{z.real}, {z.imag}])"}
    result = solve(cable(n)[0] | {"outputs": outputs, "tolerance": {"slope": 0.04}})
    assert result.status == "converged", result.reason
    assert result.outputs["slope"]["value"] == pytest.approx(abs(1 - w**n) ** (2 / n) / radius, rel=0.04)


def test_a_gradient_over_a_fine_sawtooth_is_not_the_flat_walls():
    """u = Im w, where dz / dw = tanh(-i pi n w)^a and the wall turns by a pi at each tooth. A flat wall has 1."""
    n, a, above = 200, 0.25, 0.15
    k = np.arange(2 * n + 1)
    wall = np.column_stack([k, -(k % 2) * np.tan(a * np.pi / 2)]) / (2 * n)
    height = quad(lambda t: np.tanh(np.pi * t) ** a, 0, above)[0] / n
    result = solve(
        {
            "domain": {"x": [0, 1], "y": [-0.1, 1], "keep": {"wall": {"polygon": [*wall.tolist(), [1, 2], [0, 2]]}}},
            "pde": "lap(u) = 0",
            "boundary": {"wall": "u = 0", "ymax": "dn(u) = 1", "xmin": "dn(u) = 0", "xmax": "dn(u) = 0"},
            "outputs": {"slope": f"at(dy(u), [0.5, {height}])"},
            "tolerance": {"slope": 0.05},
        },
        overrides={"adapt.max_iterations": 3},
    )
    slope = result.outputs["slope"]
    assert slope["error"] > abs(slope["value"] - np.tanh(np.pi * above) ** -a)


@pytest.mark.parametrize(("x", "y"), [(0.95, 0.1), (1, 0)])
def test_a_march_follows_the_facets_that_an_output_may_feel_though_its_solution_is_smooth(x, y):
    smooth = {"define": {"w": "exp(-t)*cos(x)"}, "pde": "dt(u) = lap(u)", "boundary": {"all": "u = w"}}
    outputs = {"slope": f"at(dx(u), [{x}, {y}])"}
    result = solve(
        smooth | {"domain": regular(40) | {"t": [0, 1]}, "initial": "u = w", "outputs": outputs, "tolerance": 1e-4}
    )
    assert result.status == "converged", result.reason
    assert result.outputs["slope"]["value"] == pytest.approx(-np.sin(x) / np.e, rel=1e-4)
