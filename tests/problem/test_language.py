import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from piranns_cli.errors import InputError
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.language import Scope

X, Y = 0.3, 0.7


def value(text, x=X, y=Y):
    return Formula([expand(Scope(("x", "y")).scalar(text))])(Inputs(np.array([[x, y]])))[0, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1 + 6/3/2", 1.5),
        ("1e-6*1E6 - .5 + 2.", 2.5),
        ("3 − 2×x²", 3 - 2 * X**2),
        ("x²³*1e12 + y⁻¹", X**23 * 1e12 + 1 / Y),
        ("exp(-(1 - x)/0.001)*1e300", math.exp(-700) * 1e300),
        ("where(0 < x < 0.5 and not y < x, 1, 2)", 1),
        ("where(x > 1 or y >= 0.7, 1, 2) + (x < y)", 2),
        ("min(x, y, 0.1) + max(x, y) + abs(-x) + sign(-y)", 0.1 + Y + X - 1),
        ("mod(-x, 0.25)", 0.2),
        ("atan2(y, -x) + erf(x) + sech(y)", math.atan2(Y, -X) + math.erf(X) + 1 / math.cosh(Y)),
        ("besselj(2, x) + bessely(0, y)", special.jv(2, X) + special.y0(Y)),
        ("abs(x + I*y) + im(conj(exp(I*x))) + re(I*I)", math.hypot(X, Y) - math.sin(X) - 1),
        ("lap(x^3*y^2)", 6 * X * Y**2 + 2 * X**3),
        ("div(x*grad(y^2 + x)) + dot([1, 2], grad(x*y))", 1 + 2 * X + Y + 2 * X),
        ("dx(dy(sin(x*y)), 2)", -2 * Y * math.sin(X * Y) - X * Y**2 * math.cos(X * Y)),
        ("dx(abs(x - 0.5) + where(x < y, x^2, 0))", -1 + 2 * X),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-12)


def _combined(parts):
    def binary(symbol, function):
        return st.tuples(parts, parts).map(
            lambda pair: (f"({pair[0][0]} {symbol} {pair[1][0]})", lambda x: function(pair[0][1](x), pair[1][1](x)))
        )

    def unary(template, function):
        return parts.map(lambda part: (template.format(part[0]), lambda x: function(part[1](x))))

    return st.one_of(
        binary("+", np.add),
        binary("-", np.subtract),
        binary("*", np.multiply),
        unary("(-{})", np.negative),
        unary("sin({})", np.sin),
        unary("tanh({})", np.tanh),
        unary("1/(2 + cos({}))", lambda a: 1 / (2 + np.cos(a))),
    )


_LEAVES = st.just(("x", lambda x: x)) | st.integers(1, 30).map(lambda n: (str(n / 10), lambda x: n / 10))


@given(st.recursive(_LEAVES, _combined, max_leaves=8))
def test_random_expressions_and_their_derivatives(expression):
    text, function = expression
    assert value(text) == pytest.approx(function(X), abs=1e-10)
    assert value(f"dx({text})") == pytest.approx(np.imag(function(X + 1e-30j)) / 1e-30, abs=1e-9)


@given(st.lists(st.sampled_from([*"x01.+-*/^()[],<=I", "sin", "dx", "grad", "where", "and", "not", "log"]), max_size=9))
def test_any_text_has_a_value_or_a_clear_error(tokens):
    try:
        assert np.ndim(value(" ".join(tokens))) == 0
    except InputError as error:
        assert error.cause and error.remedy


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("sni(x)", "Did you mean 'sin'"),
        ("2x", "Write products with '*'"),
        ("E*x", "'E' is not defined"),
        ("x_y", "Write derivatives as"),
        ("dz(x)", "needs the axis z"),
        ("grad(x) + 1", "another shape"),
        ("1/0", "infinite"),
        ("mod(x, 0)", "infinite"),
        ("x²5", "Write products"),
        ("9^9^9^9", "a power exceeds"),
        ("(9^999)^999", "too large"),
        ("1e999", "too large"),
        ("(" * 500 + "x" + ")" * 500, "nests over"),
        ("__import__('os').system('true')", "unexpected"),
        ("x.real", "no earlier result"),
    ],
)
def test_refusals(text, said):
    with pytest.raises(InputError) as error:
        value(text)
    assert said in str(error.value)


def test_definitions_cannot_blow_up():
    scope = Scope(("x",))
    scope.names["a"] = scope.value("x")
    with pytest.raises(InputError, match="exceeds"):
        for _ in range(40):
            scope.names["a"] = scope.value("sin(a) + cos(a)")
