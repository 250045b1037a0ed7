import numpy as np
import pytest
from helpers import CONFIGS, LINE, ROD, SQUARE, poisson, write_config
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from piranns_cli import solve

DISC = SQUARE | {"keep": {"disc": "(x - 0.5)^2 + (y - 0.5)^2 < 0.2"}}
HEAT = {"pde": "dt(u) = lap(u)", "boundary": {"all": "u = x^2 + 2*t"}, "initial": "u = x^2", "tolerance": 1e-3}


@pytest.mark.parametrize(
    ("domain", "measure", "size"),
    [(LINE, "Length", 1), (DISC, "Area", 0.2 * np.pi), (SQUARE | {"z": [0, 2]}, "Volume", 2)],
)
def test_vtk_reads_the_cells_and_the_values(cli, domain, measure, size):
    solve(poisson("x^2 + I*x", domain, tolerance=1e-3), "out")
    assert cli("export", "out", "u.vtu").code == 0
    reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
    reader.SetFileName("u.vtu")
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    x = vtk_to_numpy(grid.GetPoints().GetData())[:, 0]
    assert vtk_to_numpy(grid.GetPointData().GetArray("u_re")) == pytest.approx(x**2, abs=1e-4)
    assert vtk_to_numpy(grid.GetPointData().GetArray("u_im")) == pytest.approx(x, abs=1e-4)
    assert vtk_to_numpy(grid.GetCellData().GetArray(measure)).sum() == pytest.approx(size, rel=0.01)


def test_csv_and_npz_hold_the_same_values_at_one_moment(cli):
    solve(HEAT | {"domain": {"x": [0, 1], "t": [0, 1]}}, "out")
    assert cli("export", "out", "u.csv", "--time", 0.25).code == cli("export", "out", "u.npz", "--time", 0.25).code == 0
    table, arrays = np.genfromtxt("u.csv", delimiter=",", names=True), np.load("u.npz")
    assert np.array_equal(table["u"], arrays["u"]) and table["u"] == pytest.approx(table["x"] ** 2 + 0.5)
    assert cli("export", "out", "u.xlsx").code == cli("export", "out", "u.csv", "--time", 3).code == 2


def is_drawn(path):
    with Image.open(path) as image:
        return len(image.convert("RGB").getcolors(10**7)) > 100


@pytest.mark.parametrize(
    ("config", "extra"),
    [
        (ROD, []),
        (poisson("x*y + I*x", DISC), ["error"]),
        (poisson("x*y*z", SQUARE | {"z": [0, 1]}, tolerance=1e-2), ["error", "slices"]),
        (HEAT | {"domain": {"x": [0, 1], "t": [0, 1]}}, ["snapshots"]),
        (HEAT | {"domain": SQUARE | {"t": [0, 1]}}, []),
        (
            {"unknowns": ["u", "v", "p"], "domain": SQUARE, "pde": ["lap([u, v]) = grad(p)", "div([u, v]) = 0"]}
            | {"boundary": {"all": ["u = y^2", "v = x"]}},
            ["streamlines"],
        ),
    ],
)
def test_every_kind_of_problem_gets_its_plots(cli, tmp_path, config, extra):
    path = write_config(tmp_path, config | {"title": r"$\broken{ [bold]cost$ <b>"})
    assert cli("run", path, "--out", "out").code == cli("check", path, "--plot", "--out", "out").code == 0
    plots = sorted((tmp_path / "out").glob("*.png"))
    assert [plot.stem for plot in plots] == sorted(["convergence", "domain", "partition", "solution", *extra])
    assert all(map(is_drawn, plots))


def test_runs_are_redrawn_animated_and_overlaid(cli, tmp_path):
    for name, tolerance in (("a", 1e-2), ("b", 1e-3)):
        solve(CONFIGS / "burgers.yaml", name, overrides={"tolerance": tolerance})
    assert cli("plot", "a/result.h5", "--animate").code == cli("plot", "a", "b", "--out", ".").code == 0
    with Image.open("a/animation.gif") as animation:
        assert animation.n_frames > 20
    assert is_drawn("comparison.png")
    assert cli("plot", "a", "--iteration", 99).code == 2
