import shutil

import h5py
import numpy as np
import pytest
from helpers import CONFIGS, ROD, ROOT, SQUARE, poisson

from piranns_cli import InputError, load, solve

FIXTURE = ROOT / "tests/data/version1.h5"


def test_a_version_1_file_opens_whole():
    """It holds dx(k*dx(u)) = 0 with the table k = 1 + x, u(0) = 0 and u(1) = 1."""
    result, x = load(FIXTURE), np.linspace(0, 1, 7)
    assert (result.status, result.axes, result.unknowns) == ("converged", ("x",), ("u",))
    assert len(result.history) == 2 and result.history[-1]["error_l2"] < 1e-6
    assert result(x) == pytest.approx(np.log2(1 + x), abs=1e-9)
    assert result(x, expr="k*dx(u)") == pytest.approx(1 / np.log(2))


def test_a_version_1_file_can_be_plotted_exported_and_resumed(cli, tmp_path):
    shutil.copy(FIXTURE, tmp_path / "result.h5")
    assert cli("plot", tmp_path).code == cli("export", tmp_path, "u.csv").code == 0
    with h5py.File(FIXTURE) as file:
        (tmp_path / "rod.yaml").write_bytes(file["problem/text"][()])
    (tmp_path / "k.csv").write_text("x,k\n0,1\n1,2\n")
    result = solve(tmp_path / "rod.yaml", tmp_path, overrides={"tolerance": 1e-11}, resume=True)
    assert result.status == "converged" and result.history[:2] == load(FIXTURE).history


def test_a_version_2_file_opens_whole(cli, tmp_path):
    """It holds the steps of sin(pi x) exp(-t)."""
    shutil.copy(ROOT / "tests/data/version2.h5", tmp_path / "result.h5")
    result, t = load(tmp_path), np.linspace(0, 1, 7)
    assert result.status == "converged" and result.history[-1]["reached"] == 1
    assert result(0.5, t) == pytest.approx(np.exp(-t), rel=1e-4)
    assert result(0.5, t, expr="dt(u)") == pytest.approx(-np.exp(-t), rel=1e-3)
    assert cli("plot", tmp_path).code == cli("export", tmp_path, "u.csv").code == 0


def test_a_version_3_file_opens_whole(cli, tmp_path):
    """It holds u = x y + z on a prism from an STL file, whose slanted face is called `slope`."""
    shutil.copy(ROOT / "tests/data/version3.h5", tmp_path / "result.h5")
    result = load(tmp_path)
    assert result.status == "converged" and result.outputs["middle"]["value"] == pytest.approx(1 / 6 + 1 / 4)
    assert result([0.2, 0.7], 0.6, 0.1) == pytest.approx([0.22, np.nan], nan_ok=True)
    assert result(0.2, 0.6, 0.1, expr="integral(1, slope)") == pytest.approx(0.5**0.5)
    assert cli("plot", tmp_path).code == cli("export", tmp_path, "u.csv").code == 0


def test_on_an_interface_the_solution_is_the_mean_of_its_neighbours():
    result = solve(poisson("sin(9*x*y)", method="paper", network={"N": 8}, adapt={"max_iterations": 1}))
    around = result(0.5 + 1e-10 * np.array([1, 1, -1, -1]), 0.25 + 1e-10 * np.array([1, -1, 1, -1]))
    assert np.ptp(around) > 1e-4 and result(0.5, 0.25) == pytest.approx(around.mean())


def test_a_flux_is_the_same_on_both_sides_of_a_material_interface_and_on_it():
    layers = {"define": {"k": "where(x < 0.5, 1, 10)"}, "domain": SQUARE, "pde": "div(k*grad(u)) = 0"}
    with solve(layers | {"boundary": {"xmin": "u = 0", "xmax": "u = 1.1", "all": "dn(u) = 0"}}) as result:
        flux = result([0.499, 0.5, 0.501], 0.3, expr="k*grad(u)")
    assert flux == pytest.approx(np.array([[2, 2, 2], [0, 0, 0]]), abs=1e-8)


def test_the_boundary_is_inside_and_the_rest_is_nan():
    cut = {"notch": "x > 0.5 and y < 0.5", "hole": "(x - 0.25)^2 + (y - 0.7)^2 < 0.01"}
    result = solve(poisson("x + 2*y", SQUARE | {"remove": cut}))
    angles = np.linspace(0, 6, 20)
    x = np.array([0.5, 0.5, 0.75, 1, 1 + 1e-15, 0, *(0.25 + 0.1 * np.cos(angles))])
    y = np.array([0.5, 0.2, 0.5, 0.5, 1, 0, *(0.7 + 0.1 * np.sin(angles))])
    assert result(x, y) == pytest.approx(x + 2 * y)
    assert np.isnan(result([0.75, 0.25, 1.001, np.nan], [0.25, 0.7, 1, 0.5])).all()


@pytest.mark.parametrize(("point", "expr"), [(0.5j, None), ("half", None), ([[0], [0, 1]], None), (0.5, ["u"])])
def test_a_wrong_call_of_the_solution_is_explained(point, expr):
    with pytest.raises(InputError):
        solve(ROD)(point, expr=expr)


def test_a_new_run_moves_the_old_result_aside(tmp_path, caplog):
    first = solve(ROD, tmp_path)
    second = solve(ROD | {"pde": "dx(u, 2) = 8"}, tmp_path)
    assert "moved to" in caplog.text and second(0.5) == pytest.approx(-1)
    assert first(0.5) == load(tmp_path / "result.1.h5")(0.5) == pytest.approx(1)
    with pytest.raises(InputError):
        solve(ROD | {"boundary": {}}, tmp_path)
    assert load(tmp_path)(0.5) == second(0.5)


def test_a_reader_sees_each_iteration_while_the_run_goes_on(tmp_path):
    readers = []
    solve(CONFIGS / "example4.yaml", tmp_path, on_iteration=lambda row: readers.append(load(tmp_path)))
    assert [len(reader.history) for reader in readers] == list(range(1, 11))
    assert [reader.status for reader in readers] == ["interrupted"] * 9 + ["completed"]
    assert len({float(reader(-0.01, 0.01)) for reader in readers}) == 10


def _newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4


def _flipped(path):
    with h5py.File(path) as file:
        offset = file["iterations/1/weights"].id.get_chunk_info(0).byte_offset
    raw = bytearray(path.read_bytes())
    raw[offset + 6] ^= 1
    path.write_bytes(raw)


def _with_code(path):
    with h5py.File(path, "r+") as file:
        config = file["problem"].pop("config")[()].replace(b"dx(k", b"__import__('os').abort(k")
        file["problem/config"] = np.bytes_(config)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (_newer, "format version 4.*\n.*Upgrade"),
        (_flipped, "damaged"),
        (_with_code, "unexpected"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_text("x,y"), "not a piranns file"),
        (lambda path: h5py.File(path, "w").close(), "piranns did not write"),
        (lambda path: path.unlink(), "no such file"),
    ],
)
def test_a_bad_file_gets_a_clear_message(tmp_path, spoil, said):
    spoil(path := shutil.copy(FIXTURE, tmp_path / "result.h5"))
    with pytest.raises(InputError, match=said):
        load(path)(0.5)
