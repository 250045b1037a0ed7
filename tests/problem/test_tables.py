import numpy as np
import pytest

from piranns_cli.errors import InputError
from piranns_cli.problem.tables import Table

POINTS = np.random.default_rng(0).uniform([0.1, 10], [0.9, 40], (50, 2))


def test_cubic_grid_reproduces_a_cubic_and_its_derivatives_in_any_row_order():
    x, y = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, 6) ** 2, np.linspace(0, 50, 5)))
    table = Table("k", {"y": y, "k": x**3 * y**2, "x": x}, ("x", "y"), "cubic")
    x, y = POINTS.T
    assert table(POINTS, (0, 0)) == pytest.approx(x**3 * y**2)
    assert table(POINTS, (2, 1)) == pytest.approx(12 * x * y)


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_scattered_data_reproduce_a_plane(interpolation):
    x, y = np.vstack([POINTS[::-1] + 0.01, [[0, 0], [1, 0], [0, 50], [1, 50]]]).T
    table = Table("k", {"x": x, "y": y, "k": 3 * x - y}, ("x", "y"), interpolation)
    assert table(POINTS, (0, 0)) == pytest.approx(POINTS @ [3, -1], abs=1e-4)
    assert table(POINTS, (0, 1)) == pytest.approx(-1, abs=1e-4)


def test_a_table_is_constant_along_axes_it_lacks_and_ends_where_its_data_do():
    table = Table("k", {"x": np.array([0, 1.0]), "k": np.array([2, 4.0])}, ("x", "y"), "linear")
    assert table(POINTS, (0, 0)) == pytest.approx(2 + 2 * POINTS[:, 0])
    assert not table(POINTS, (0, 1)).any()
    with pytest.raises(InputError, match="does not cover x = 1.2"):
        table(np.array([[1.2, 0]]), (0, 0))


def test_two_values_at_one_point_are_refused():
    with pytest.raises(InputError, match="two values at x = 1"):
        Table("k", {"x": np.array([0, 1, 1.0]), "k": np.array([2, 4, 5.0])}, ("x",), "linear")
