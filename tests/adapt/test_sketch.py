"""Nested iteration for the first solve of a nonlinear problem."""

import pytest
from helpers import SQUARE, assert_converged, poisson

from benchmarks.everyday import KOVASZNAY
from piranns_cli import solve
from piranns_cli.forms.loss import Loss

FLOW = {
    "u": "1 - exp(m*x)*cos(2*pi*y)",
    "v": "m/(2*pi)*exp(m*x)*sin(2*pi*y)",
    "p": "(exp(2*m) - exp(-m))/(6*m) - exp(2*m*x)/2",
}


@pytest.fixture
def degrees(monkeypatch):
    """The highest of each Jacobian that is made."""
    made, jacobian = [], Loss.jacobian

    def counted(loss, *arguments):
        made.append(loss.space.partition.grades.max())
        return jacobian(loss, *arguments)

    monkeypatch.setattr(Loss, "jacobian", counted)
    return made


def test_a_smooth_flow_needs_one_jacobian_of_full_width(degrees):
    assert_converged(solve(KOVASZNAY | {"exact": FLOW, "tolerance": 1e-7}), 1e-7)
    assert len(degrees) > 2 and degrees.count(min(degrees)) == len(degrees) - 1


def test_where_full_steps_fail_the_sketch_is_given_up_at_once(degrees):
    steep = poisson("4*sin(2*x + y)", pde="lap(u) - exp(2*u) = lap(w) - exp(2*w)", tolerance=1e-3)
    assert_converged(solve(steep), 1e-3)
    assert degrees[0] < degrees[1]


@pytest.mark.parametrize(("guess", "centre"), [({}, 0.79711), ({"guess": "2.2*sin(pi*x)*sin(pi*y)"}, 2.23991)])
def test_bratus_lower_branch_is_found_unless_a_guess_asks_for_the_upper(guess, centre):
    """The values are from Chebyshev collocation."""
    bratu = {"domain": SQUARE, "pde": "lap(u) + 6*exp(u) = 0", "boundary": {"all": "u = 0"}, "tolerance": 1e-5}
    assert solve(bratu | guess)(0.5, 0.5) == pytest.approx(centre, rel=2e-5)


def test_a_solve_on_cut_elements_needs_few_jacobians(degrees):
    """Their coefficients go on changing in modes that the solution hardly has, which is no reason for new factors."""
    fin = SQUARE | {"keep": {"fin": {"polygon": [[0, 0], [1, 0.3], [1, 0.45], [0, 0.8]]}}}
    config = poisson("1 + log(x^2 + (y + 0.3)^2)/4", fin, pde="div((1 + u^2)*grad(u)) = div((1 + w^2)*grad(w))")
    assert_converged(result := solve(config), 1e-6)
    assert len(degrees) - degrees.count(min(degrees)) <= 2 * len(result.history)


def test_a_large_first_step_from_zero_overflows_nothing():
    config = poisson("1e6*sin(x + 2*y)", SQUARE, pde="lap(u) - u^3/1e12 = lap(w) - w^3/1e12")
    assert_converged(solve(config), 1e-6)
