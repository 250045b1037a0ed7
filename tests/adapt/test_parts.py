"""Problems on solids from files, with known answers."""

import numpy as np
import pytest
from helpers import SQUARE, write_config
from parts import cuboid, heated, prism, tilted, write_stl

from benchmarks import shapes
from piranns_cli import InputError, load, solve

INSULATED = {"all": "dn(u) = 0"}


def value(result, name):
    assert result.status == "converged", result.reason
    return result.outputs[name]["value"]


def conducting(part, hot, cold, tolerance, **keys):
    """The flux between two faces."""
    faces, boundary = {"hot": list(map(float, hot)), "cold": list(map(float, cold))}, {"hot": "u = 1", "cold": "u = 0"}
    stated = {"pde": "lap(u) = 0", "outputs": {"flux": "integral(dot(grad(u), grad(u)))"}} | keys
    return heated(part, faces=faces, boundary=boundary | INSULATED, tolerance={"flux": tolerance}, **stated)


@pytest.mark.parametrize(("thickness", "shift"), [(0.5, 0), (0.01, 0), (0.5, 500)], ids=["tilted", "thin", "far"])
def test_a_tilted_slab_conducts_by_its_section(tmp_path, thickness, shift):
    mesh, turn = tilted(cuboid([0, 0, 0], [2, 1, thickness]), 3, shift)
    ends = np.array([[0, 0.5, thickness / 2], [2, 0.5, thickness / 2]]) @ turn.T + shift
    result = solve(conducting(write_stl(tmp_path / "slab.stl", mesh), *ends, 1e-3))
    assert value(result, "flux") == pytest.approx(thickness / 2, rel=1e-3)


def hairpin(folder, gap, angle):
    """The heat must go down one leg and up the other. Also the flux in the plane, where the gap is along the grid."""
    part = shapes.less(shapes.box((0, 0, 0), (600, 200 + gap, 100)), shapes.box((100, 100, -1), (601, 100 + gap, 101)))
    ends = np.array([[600, 50, 50], [600, 150 + gap, 50]]) @ shapes.turning(angle).T / 1000
    plane = {"domain": {"x": [0, 600], "y": [0, 200 + gap], "remove": {"gap": f"x > 100 and 100 < y < {100 + gap}"}}}
    plane |= {"pde": "lap(u) = 0", "boundary": {"xmax": "u = where(y > 100, 1, 0)"} | INSULATED}
    plane |= {"outputs": {"flux": "0.1*integral(dot(grad(u), grad(u)))"}, "tolerance": {"flux": 1e-3}}
    file = shapes.write_step(folder / "hairpin.step", shapes.turned(part, angle))
    return conducting(file, *ends, 3e-2), value(solve(plane), "flux")


@pytest.mark.parametrize(("gap", "angle"), [(1, 0), (40, 0.3)])
def test_ribs_that_share_a_cell_do_not_conduct_across_their_gap(tmp_path, gap, angle):
    config, flux = hairpin(tmp_path, gap, angle)
    assert value(solve(config), "flux") == pytest.approx(flux, rel=3e-2)


def test_a_hairline_slit_that_elements_span_counts_as_error(tmp_path):
    config, flux = hairpin(tmp_path, 0.1, 0.3)
    result = solve(config | {"adapt": {"max_iterations": 3}})
    assert result.outputs["flux"]["value"] > 2 * flux and result.outputs["flux"]["estimate"] > 0.1


def test_two_solids_are_materials_in_series_and_a_bore_is_one_face(tmp_path):
    def tube(inner, outer):
        return shapes.less(*(shapes.cylinder((0, 0, 0), (0, 0, 1), radius, 10) for radius in (outer, inner)))

    part = shapes.write_step(tmp_path / "sleeve.step", tube(5, 10), tube(10, 20))
    define = {"liner": {"file": part, "solid": [0.007, 0, 0.005]}, "k": "where(liner, 1, 10)"}
    keys = {"define": define, "pde": "div(k*grad(u)) = 0", "outputs": {"flux": "integral(k*dot(grad(u), grad(u)))"}}
    result = solve(conducting(part, [0.005, 0, 0.005], [0, 0.02, 0.005], 1e-2, **keys))
    assert value(result, "flux") == pytest.approx(2 * np.pi * 0.01 / (1.1 * np.log(2)), rel=1e-2)


def test_a_prism_rings_as_its_triangle_and_its_length(tmp_path):
    part = write_stl(tmp_path / "prism.stl", prism([(0, 0), (1, 0), (0, 1)], 0.5))
    result = solve(heated(part, pde="-lap(u) = lambda*u", eigen={"count": 2}, tolerance=1e-3))
    assert [value(result, f"lambda_{k}") / np.pi**2 for k in (1, 2)] == pytest.approx([9, 14], rel=1e-3)


def test_a_part_warms_in_time_as_its_heat_says(tmp_path):
    warming = heated(write_stl(tmp_path / "prism.stl", prism([(0, 0), (1, 0), (0, 1)], 0.5)), initial="u = 0")
    warming |= {"pde": "dt(u) = lap(u) + 3*x", "boundary": INSULATED, "outputs": {"heat": "integral(u)"}}
    warming["domain"]["t"] = [0, 2]
    assert value(solve(warming | {"tolerance": {"heat": 1e-2}}), "heat") == pytest.approx(0.5, rel=1e-2)


def test_a_result_holds_its_part_and_can_be_read_exported_and_resumed(cli, tmp_path):
    part = write_stl(tmp_path / "prism.stl", prism([(0, 0), (1, 0), (0, 1)], 0.5))
    config = heated(part, define={"w": "exp(x)*sin(y + z)"}, pde="lap(u - w) = 0", boundary={"all": "u = w"})
    config |= {"outputs": {"top": "maximum(u)"}, "tolerance": 1e-2}
    assert cli("run", write_config(tmp_path, config), "--out", "out", "--no-plots").code == 0
    solve(tmp_path / "problem.yaml", "out", overrides={"tolerance": 1e-3}, resume=True).close()
    (tmp_path / "prism.stl").unlink()
    result = load("out")
    assert result([0.2, 0.7], 0.6, 0.1) == pytest.approx([np.exp(0.2) * np.sin(0.7), np.nan], rel=1e-3, nan_ok=True)
    x = 1.5 - np.pi / 4  # the peak is on the slanted edge at the top
    assert value(result, "top") == pytest.approx(np.exp(x) * np.sin(1.5 - x), rel=1e-3)
    assert cli("export", "out", "u.vtu").code == 0


def test_a_run_on_a_step_file_resumes_with_finer_facets(tmp_path):
    part = shapes.write_step(tmp_path / "rod.step", shapes.cylinder((0, 0, 0), (0, 0, 1), 1000, 500))
    config = heated(part, boundary={"zmin, zmax": "dn(u) = 0", "all": "u = 0"}, outputs={"m": "mean(u)"})
    solve(config | {"tolerance": 3e-2}, tmp_path).close()
    assert value(solve(config | {"tolerance": 3e-3}, tmp_path, resume=True), "m") == pytest.approx(1 / 8, rel=3e-3)


def test_faces_name_the_parts_of_a_shape_from_a_formula():
    ring = {"x": [-1, 1], "y": [-1, 1], "keep": {"ring": "0.25 < x^2 + y^2 < 1"}}
    config = conducting(None, [0.5, 0], [0, -1], 1e-5) | {"domain": ring}
    assert value(solve(config), "flux") == pytest.approx(2 * np.pi / np.log(2), rel=1e-5)
    with pytest.raises(InputError, match="far from every face"):
        solve(config | {"domain": SQUARE, "faces": {"hot": [0, 0.5], "cold": [1000, 500]}})
