import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from piranns_cli import InputError
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.intervals import Enclosure
from piranns_cli.problem.language import Scope
from piranns_cli.problem.regions import level_set
from piranns_cli.problem.sharp import SharpFormula

SCOPE = Scope(("x", "y"))
UNARY = "sin({})|cos({})|tan({})|exp({})|log({})|sqrt({})|abs({})|tanh({})|sech({})|cosh({})|erfc({})|acos({})"
UNARY += "|({})^2|({})^3|({})^-1|({})^-2|({})^0.3|2^({})|mod({}, 0.7)|sign({})|besselj(1, {})"
BINARY = "{} + {}|{} - ({})|({})*({})|atan2({}, {})|max({}, {})|where({} < 0.3 or y > 1, {}, 2)"


def combined(inner):
    unary = st.builds(str.format, st.sampled_from(UNARY.split("|")), inner)
    return unary | st.builds(str.format, st.sampled_from(BINARY.split("|")), inner, inner)


@given(st.recursive(st.sampled_from(["x", "y", "3*x - 1", "x*y + 0.4"]), combined, max_leaves=4), st.integers(0, 99))
def test_every_value_lies_within_the_bounds(text, seed):
    try:
        expression = SCOPE.scalar(text)
    except InputError:
        return
    random = np.random.default_rng(seed)
    low = random.uniform(-2, 2, (50, 2))
    high = low + 10 ** random.uniform(-3, 0.5, (50, 2))
    least, greatest = Enclosure(expression)(low, high)
    for _ in range(10):
        values = Formula([expression])(Inputs(random.uniform(low, high)))[0]
        known = np.isfinite(values)
        slack = 1e-9 * (1 + np.abs(values[known]))
        assert (least[known] - slack <= values[known]).all() and (values[known] <= greatest[known] + slack).all()


def test_every_root_of_a_pulse_train_is_found():
    planes, _ = level_set(SCOPE.scalar("sin(1000*pi*x)^2 - 1e-4"), 2).planes(np.zeros(2), np.ones(2))
    offset = np.arcsin(0.01) / np.pi
    roots = np.sort([*(np.arange(1000) + offset), *(np.arange(1, 1001) - offset)]) / 1000
    assert sorted(position for _, position in planes) == pytest.approx(roots, abs=1e-12)


def test_a_peak_is_told_from_a_pole():
    box = np.array([[0.0, 0.0], [1.0, 1.0]])
    peak, pole = (SharpFormula(SCOPE.scalar(f"1/((x - 0.3)^2 + (y - 0.7)^2 + {c})"), (), box) for c in (1e-16, 0))
    assert 0.1e16 < peak.height <= 1e16 and pole.height == np.inf
