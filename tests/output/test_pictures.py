"""The shapes that pictures are drawn on, and what is marked and said in them."""

import logging

import numpy as np
import pytest
from helpers import ROD, SQUARE, poisson, study_of, write_config
from matplotlib.font_manager import fontManager
from parts import heated, prism, write_stl
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from piranns_cli import InputError, solve
from piranns_cli.output.plots import canvas
from piranns_cli.output.plots.asked import asked_figure, view_for
from piranns_cli.output.plots.folder import figures_of
from piranns_cli.output.plots.pictures import Picture
from piranns_cli.output.plots.scene import Scene
from piranns_cli.output.plots.sweeps import SweepView, sweep_figure
from piranns_cli.output.quantities import displacement
from piranns_cli.output.shapes.materials import Materials
from piranns_cli.output.shapes.section import section_of
from piranns_cli.output.shapes.surface import surface_of
from piranns_cli.output.stored import Stored
from piranns_cli.output.sweep_file import SweepTable
from piranns_cli.problem.triangles import area_vectors

CUBE = SQUARE | {"z": [0, 1]}
SHEAR = {"define": {"U": "[u, v]", "S": "sym(grad(U))"}, "unknowns": ["u", "v"], "domain": SQUARE, "pde": "div(S) = 0"}
SHEAR |= {"boundary": {"all": "U = a*[y, 0]"}, "tolerance": {"u": 1e-3}}


def scene_of(config):
    scene = Scene(Stored((result := solve(config)).path))
    scene.result = result  # which keeps the file
    return scene


def sheared(amount, **keys):
    return SHEAR | {"define": SHEAR["define"] | {"a": amount}} | keys


def length(skin):
    return np.linalg.norm(np.subtract(*skin.places[skin.edges.T]), axis=1).sum()


def volume(skin):
    return (skin.places[skin.triangles[:, 0]] * area_vectors(skin.places[skin.triangles])).sum() / 3


@pytest.mark.parametrize(
    ("domain", "size", "edges"),
    [
        (CUBE | {"remove": {"bore": "(x - 0.4)^2 + (y - 0.5)^2 < 0.04"}}, 1 - 0.04 * np.pi, 12 + 0.8 * np.pi),
        (CUBE | {"remove": {"air": "x > 0.001 and z > 0.001"}}, 0.002, 14),
        ({"r": [0, 1], "theta": [0, "2*pi"], "z": [0, 2]}, 2 * np.pi, 4 * np.pi),
    ],
    ids=["a bore", "thin walls", "round"],
)
def test_a_surface_from_formulas_has_its_volume_and_its_sharp_edges(domain, size, edges):
    config = poisson("1", domain, coordinates="cylindrical" if "r" in domain else "cartesian")
    skin = surface_of(study_of(config).problem.domain).skin
    assert (volume(skin), length(skin)) == pytest.approx((size, edges), rel=0.01)


def test_so_has_that_of_a_solid(tmp_path):
    part = write_stl(tmp_path / "prism.stl", prism([(0, 0), (3, 0), (0, 4)], 2))
    skin = surface_of(study_of(heated(part)).problem.domain).skin
    assert (volume(skin), length(skin)) == pytest.approx((12, 30)) and len(skin.triangles) > 5000


def test_a_material_is_outlined_and_its_comparisons_are_not():
    study = study_of(poisson("x", pde="div(where(0.2 < x < 0.5 and y < 0.4, 9, 1)*grad(u)) = 0"))
    skin = section_of(study.problem.domain, Materials(study), (0, 1), np.zeros(2), 2500)
    assert length(skin) == pytest.approx(4 + 2 * (0.3 + 2 * 0.4), rel=1e-3)


@pytest.mark.parametrize(("amount", "scale", "words"), [(0.5, 1, "to scale"), (3e-5, 2000, "× 2000")])
def test_a_displacement_deforms_the_shape_and_its_scale_is_stated(amount, scale, words):
    (axes,) = figures_of(scene_of(sheared(amount)))["solution"]().axes
    assert words in axes.get_title() and axes.dataLim.x1 == pytest.approx(1 + scale * amount, rel=1e-3)


def test_a_velocity_is_no_displacement():
    flow = sheared(1, unknowns=["u", "v", "p"], pde=["div(S) = grad(p)", "div(U) = 0"])
    assert displacement(study_of(sheared(1)).problem) == ["u", "v"] and not displacement(study_of(flow).problem)


def test_windows_mirrors_lines_and_peaks():
    plots = [
        {"field": "2*u", "window": {"x": [0, 0.5]}, "mirror": ["x", "ymax"]},
        {"field": "u", "line": [[0, 0], [1, 1]]},
    ]
    scene = scene_of(poisson("1 - (x - 0.3)^2 - (y - 0.3)^2", plots=plots, outputs={"top": "maximum(u)"}))
    first, second = scene.stored.study.plots
    picture = Picture(scene, first, view_for(scene, first))
    assert np.ravel(np.percentile(picture.shown.places, [0, 100], 0)) == pytest.approx([-0.5, 0, 0.5, 2], abs=1e-4)
    assert [*picture.marks[0][1], length(picture.shown)] == pytest.approx([0.3, 0.3, 6], abs=1e-3)
    (axes,) = asked_figure(scene, second).axes
    along, values = axes.lines[0].get_data()
    assert (
        values == pytest.approx(1 - 2 * (along / 2**0.5 - 0.3) ** 2, abs=1e-6) and "top = 1" in axes.texts[0].get_text()
    )


def test_a_solid_whose_surface_hides_its_field_is_cut_open():
    scene = scene_of(heated(None, domain=CUBE, tolerance=1e-2, plots=["u"]))
    picture = Picture(scene, plot := scene.stored.study.plots[0], view_for(scene, plot))
    assert picture.values.max() == pytest.approx(0.0562, rel=0.02) and volume(picture.skin) == pytest.approx(7 / 8)


def test_a_long_domain_is_said_to_be_stretched():
    figure = figures_of(scene_of(poisson("x*y", {"x": [0, 50], "y": [0, 1]})))["solution"]()
    assert "y is stretched" in figure.axes[0].get_xlabel()


@pytest.mark.parametrize(
    ("plot", "cause"),
    [
        ({"field": "uu"}, "uu"),
        ({"field": "grad(grad(u))"}, "a matrix"),
        ({"field": "u", "deform": "u"}, "no displacement"),
        ({"field": "u", "slice": {"z": 0}}, "no axis 'z'"),
        ({"field": "u", "slice": {"y": 7}}, "outside the domain"),
        ({"field": "u", "window": {"x": [3, 4]}}, "outside the domain"),
        ({"field": "u", "line": [[0, 0], [0, 0]]}, "two different points"),
        ({"field": "u", "lable": "T"}, "label"),
    ],
)
def test_a_wrong_plot_is_refused_before_the_solve(plot, cause):
    with pytest.raises(InputError, match=f"(?s)plots.*{cause}"):
        study_of(poisson("x", plots=[plot]))


def test_the_options_of_plot_are_the_keys(cli, tmp_path):
    plot = {"field": "u", "style": "contours", "window": {"x": [0, 0.5]}, "range": [0, 2], "mirror": "y"}
    assert cli("run", write_config(tmp_path, poisson("x + y", plots=[plot])), "--out", "out").code == 0
    options = ["--field", "u", "--style", "contours", "--window", "x=[0, 0.5]", "--range", "[0, 2]", "--mirror", "y"]
    assert cli("plot", "out", *options).code == 0
    assert (tmp_path / "out/field.png").read_bytes() == (tmp_path / "out/plot_1.png").read_bytes()
    assert "--slice" in cli("plot", "out", "--slice", "y=9").err


@pytest.mark.parametrize(("values", "scale"), [("1:100:4", "linear"), ("1,10,100", "log")])
def test_a_sweep_has_the_axes_that_its_steps_call_for(cli, tmp_path, values, scale):
    config = ROD | {"define": {"f": 1}, "pde": "-dx(u, 2) = f", "outputs": {"level": "maximum(u)"}}
    assert (
        cli("sweep", write_config(tmp_path, config), "--vary", f"define.f={values}", "--jobs", 1, "--out", ".").code
        == 0
    )
    for view, wanted in ((SweepView(), scale), (SweepView(xscale="log", yscale="log"), "log")):
        axes = sweep_figure(SweepTable(tmp_path / "sweep.h5"), view).axes[0]
        assert axes.get_xscale() == axes.get_yscale() == wanted


def test_a_vtu_file_holds_vectors(cli):
    solve(sheared(0.5), "out")
    assert cli("export", "out", "u.vtu", "--expr", "grad(u)").code == 0
    (reader := vtkXMLUnstructuredGridReader()).SetFileName("u.vtu")
    reader.Update()
    data, y = reader.GetOutput().GetPointData(), vtk_to_numpy(reader.GetOutput().GetPoints().GetData())[:, 1]
    assert vtk_to_numpy(data.GetVectors()) == pytest.approx(np.outer(y, [0.5, 0, 0]), abs=1e-6)
    assert vtk_to_numpy(data.GetArray("grad(u)"))[0] == pytest.approx([0, 0.5, 0], abs=1e-5) and data.HasArray("u")


def test_letters_that_no_font_has_are_named(monkeypatch, caplog):
    monkeypatch.setattr(fontManager, "ttflist", [own for own in fontManager.ttflist if "mpl-data" in own.fname])
    with caplog.at_level(logging.WARNING):
        assert canvas._families(frozenset("µ ⟀")) and not caplog.text
        canvas._families(frozenset("热 µ"))
    assert "the letters 热," in caplog.text
