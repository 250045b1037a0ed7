"""The algebra and the calculus of vectors and matrices, against NumPy and against identities."""

import numpy as np
import pytest
from helpers import ROD, SQUARE, study_of
from hypothesis import given
from hypothesis import strategies as st

from piranns_cli import InputError
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.language import Scope
from piranns_cli.problem.tensors import entries

MATRICES = st.lists(st.integers(-9, 9), min_size=9, max_size=9).map(lambda own: np.reshape(own, (3, 3)))
FRAMES = {"cartesian": ("x", "y", "z"), "cylindrical": ("r", "theta", "z")}


def evaluated(text, coordinates="cartesian", point=(0.7, 0.4, 1.1)):
    value = Scope(FRAMES[coordinates], coordinates, []).value(text)
    return Formula(entries(value))(Inputs(np.array([point])))[:, 0]


@given(MATRICES, MATRICES)
def test_the_algebra_is_numpys(a, b):
    a = a + 30 * np.eye(3, dtype=int)
    A, B = (str(own.tolist()) for own in (a, b))
    expected = {
        f"dot({A}, {B})": a @ b,
        f"dot({A}, {B}[0])": a @ b[0],
        f"dot({B}[0], {A})": b[0] @ a,
        f"ddot({A}, {B}) + trace({B}) + {B}[2, 1]": np.sum(a * b) + np.trace(b) + b[2, 1],
        f"sym({B}) - transpose({A}) + 2*Id": (b + b.T) / 2 - a.T + 2 * np.eye(3),
        f"det({B})*inv({A})": np.linalg.det(b) * np.linalg.inv(a),
        f"norm({B})*cross({A}[0], {B}[1])": np.linalg.norm(b) * np.cross(a[0], b[1]),
    }
    for text, truth in expected.items():
        assert evaluated(text) == pytest.approx(np.ravel(truth), abs=1e-9)


@pytest.mark.parametrize("coordinates", FRAMES)
def test_the_identities_of_vector_calculus_hold(coordinates):
    a, b, c = FRAMES[coordinates]
    U, f = f"[{a}^2*sin({b})*{c}, exp({a})*cos({b}) + {c}^2, {a}*{c}*cos(2*{b})]", f"({a}^3*cos({b})*{c})"
    assert np.abs(evaluated(f"curl({U})", coordinates)).min() > 0.01
    for zero in (
        f"curl(curl({U})) - grad(div({U})) + lap({U})",
        f"curl(grad({f}))",
        f"trace(grad({U})) - div({U})",
        f"div({f}*Id) - grad({f})",
        f"div(transpose(grad({U}))) - grad(div({U}))",
    ):
        assert np.abs(evaluated(zero, coordinates)).max() < 1e-11


def test_a_declared_name_shadows_the_new_ones():
    names = {"n": 2, "norm": 3, "Id": 5, "trace": 7}
    assert study_of(ROD | {"define": names}).scope.scalar("n*norm*Id*trace") == 210


@pytest.mark.parametrize(
    ("pde", "cause"),
    [
        ("grad(u)[2] = 0", "no entry 2"),
        ("u[0] = 0", "a number has no entries"),
        ("det(grad(u)) = 0", "square matrix"),
        ("ddot(grad(u), grad(u)) = 0", "two matrices"),
        ("trace([[1, 2], [u]]) = 0", "differ in length"),
    ],
)
def test_a_wrong_shape_is_named(pde, cause):
    with pytest.raises(InputError, match=cause):
        study_of({"domain": SQUARE, "pde": pde})
