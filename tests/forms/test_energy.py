"""The energy formulation: its matrix, its rates, and the bodies that other methods get wrong."""

import numpy as np
import pytest
from helpers import SQUARE, poisson, solved_on, space_on, study_of
from scipy.optimize import brentq

from piranns_cli import solve
from piranns_cli.adapt.method import Method
from piranns_cli.forms.energy.system import Energy
from piranns_cli.forms.formulation import Galerkin
from piranns_cli.output.accuracy import error_squares, relative_errors

HOLED = SQUARE | {"remove": {"hole": "(x - 0.45)^2 + (y - 0.52)^2 < 0.06"}}


def elastic(domain, boundary, lam=1.5, **keys):
    """With a shear modulus of one, and free wherever `boundary` says nothing."""
    names = "uvw"[: len(set(domain) & set("xyzr"))]
    define = {"U": f"[{', '.join(names)}]", "S": f"2*sym(grad(U)) + {lam}*div(U)*Id"}
    stated = {"define": define, "unknowns": list(names), "domain": domain, "pde": "div(S) = 0"}
    return stated | {"boundary": boundary | {"all": "dot(n, S) = 0"}} | keys


def value(result, name):
    assert result.status == "converged", result.reason
    return result.outputs[name]["value"]


def test_the_factors_solve_the_equations_that_the_residual_states():
    """Against a dense solve with the matrix that the residual has, column by column."""
    problem = study_of(elastic(HOLED, {"xmin": "U = 0", "xmax": "dot(n, S) = [y, 1]"})).problem
    energy = Energy(problem, space_on(problem.domain, 2, 3, toward=[0.01, 0.01], levels=1), None, None)
    mesh = energy.mesh
    solved = np.repeat(np.append(mesh.solved, np.ones(mesh.size - mesh.cells, bool)), 2)

    def residual(vector):
        return energy.operator.residual(vector.reshape(-1, 2, 1), problem).ravel()[solved]

    load = residual(np.zeros(len(solved)))
    matrix = np.array([residual(unit) - load for unit in np.eye(len(solved))[solved]])
    assert matrix == pytest.approx(matrix.T, abs=1e-9 * np.abs(matrix).max()) and np.linalg.eigvalsh(matrix)[0] > 0
    found = energy.vector(energy.minimize(None, None, {}, np.inf).unknowns).ravel()[solved]
    assert found == pytest.approx(np.linalg.solve(matrix, -load), abs=1e-7 * np.abs(found).max())


@pytest.mark.parametrize("domain", [SQUARE, HOLED], ids=["whole", "cut"])
def test_the_error_falls_at_the_order_of_the_degree(domain):
    study, errors = study_of(poisson("sin(3*x + 2*y)", domain)), []
    for count in (4, 8):
        step = solved_on(study.problem, space_on(study.problem.domain, count, 3), formulation=Galerkin())
        assert step.loss.galerkin
        errors.append(relative_errors(error_squares(study.problem, study.truth, step.solution.field))[0])
    assert 3.5 < np.log2(errors[0] / errors[1]) < 4.7


def test_a_sliver_has_the_slope_of_its_neighbour():
    """The circle cuts cusps off the cells beside x = 0.5, which it touches."""
    domain = SQUARE | {"remove": {"fillet": "(x - 1.5)^2 + (y - 0.37)^2 < 1"}}
    config = poisson("exp(x)*sin(y)", domain, boundary={"all": "dn(u - w) = w - u"})
    problem = study_of(config).problem
    step = solved_on(problem, space_on(problem.domain, 8, 4), formulation=Galerkin())
    y = 0.37 + np.linspace(0.002, 0.05, 9)
    points = np.column_stack([1.5 - np.sqrt(1 - (y - 0.37) ** 2) - 1e-7, y])
    slopes = step.solution.field.evaluate(problem.domain, points, [(1, 0)])[0, 0]
    assert step.loss.mesh.slivers and slopes == pytest.approx(np.exp(points[:, 0]) * np.sin(y), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "galerkin"),
    [({}, True), ({"pde": "lap(U) = dt(U)", "domain": SQUARE | {"t": [0, 1]}, "initial": "U = 0"}, False)],
)
def test_steady_solids_get_the_energy(changes, galerkin):
    problem = study_of(elastic(SQUARE, {"xmin": "U = 0"}) | changes).problem
    assert isinstance(Method().formulation(problem), Galerkin) == galerkin


@pytest.mark.parametrize("lam", [1.5, 1e5], ids=["steel", "rubber"])
def test_a_thick_pipe_swells_as_lame_found(lam):
    ring = SQUARE | {"keep": {"skin": "x^2 + y^2 < 1"}, "remove": {"bore": "x^2 + y^2 < 0.25"}}
    held = {"xmin": ["u = 0", "S[0, 1] = 0"], "ymin": ["v = 0", "S[0, 1] = 0"], "bore": "dot(n, S) = -n"}
    result = solve(elastic(ring, held, lam, outputs={"swell": "mean(dot(U, -n), bore)"}, tolerance={"swell": 1e-5}))
    assert value(result, "swell") == pytest.approx(1 / 3 * (0.5 / (2 * (lam + 1)) + 1 / (2 * 0.5)), rel=1e-5)


def test_a_very_slender_beam_does_not_lock():
    ends = {"xmin": "U = 0", "xmax": "dot(n, S) = [0, -1]"}
    beam = elastic({"x": [0, 300], "y": [0, 1]}, ends, 0, outputs={"sag": "mean(-v, xmax)"}, tolerance={"sag": 1e-4})
    assert value(solve(beam), "sag") == pytest.approx(300**3 / (3 * 2 / 12) + 1.2 * 300, rel=1e-4)


def test_a_bar_in_three_dimensions_sags_as_finite_elements_say():
    ends = {"xmin": "U = 0", "xmax": "dot(n, S) = [0, 0, -1e6*2.6/210e9]"}
    bar = elastic({"x": [0, 0.1], "y": [0, 0.02], "z": [0, 0.01]}, ends, outputs={"sag": "mean(-w, xmax)"})
    result = solve(bar | {"tolerance": {"sag": 1e-3}})
    assert value(result, "sag") == pytest.approx(1.895127e-4, rel=1e-3) and result.history[-1]["elements"] < 150


def test_rubber_is_stretched_to_three_times_its_length_from_rest():
    """Neo-Hookean, with rollers on three sides, so that the stretch s is uniform: s - 1/s + 2 log(s)/s = load."""
    rubber = elastic(SQUARE, {}, outputs={"end": "mean(u, xmax)"}, tolerance={"end": 1e-6})
    rubber["define"] = {"U": "[u, v]", "F": "Id + grad(U)", "S": "F + (2*log(det(F)) - 1)*transpose(inv(F))"}
    rubber["boundary"] = {"xmin": ["u = 0", "S[0, 1] = 0"], "xmax": "dot(n, S) = [3.5, 0]"}
    rubber["boundary"]["ymin, ymax"] = ["v = 0", "S[1, 0] = 0"]
    stretch = brentq(lambda s: s - 1 / s + 2 * np.log(s) / s - 3.5, 1, 9)
    assert value(solve(rubber), "end") == pytest.approx(stretch - 1, rel=1e-6)


def test_the_flux_from_a_thin_wire_is_not_given_up():
    wire = {"coordinates": "cylindrical", "domain": {"r": [1e-7, 1]}, "pde": "lap(u) = 0"}
    wire |= {"boundary": {"rmin": "u = 1", "rmax": "u = 0"}, "outputs": {"flux": "integral(-dn(u), rmax)"}}
    assert value(solve(wire | {"tolerance": 1e-5}), "flux") == pytest.approx(2 * np.pi / np.log(1e7), rel=1e-5)


def test_the_pivots_show_an_eigenvalue_below_the_shift():
    drum = {"domain": SQUARE, "pde": "-lap(u) = lambda*u", "boundary": {"all": "u = 0"}, "eigen": {"count": 1}}
    for share in (0.99, 1.01):
        problem = study_of(drum).problem.with_eigenvalue(share * 2 * np.pi**2)
        energy = Energy(problem, space_on(problem.domain, 3, 5), None, None)
        assert energy.factorize(energy.operator.slopes(np.zeros(0), problem)).hybrid.definite == (share < 1)


def test_a_bar_on_rollers_rings_at_its_first_tones():
    rollers = {"xmin": "U = 0", "ymin, ymax": ["v = 0", "S[0, 1] = 0"]}
    bar = elastic({"x": [0, 1], "y": [0, 0.1]}, rollers, pde="-div(S) = lambda*U", eigen={"count": 3}, tolerance=1e-6)
    result = solve(bar)
    tones = [value(result, f"lambda_{k}") for k in (1, 2, 3)]
    assert tones == pytest.approx(3.5 * (np.pi * np.array([0.5, 1.5, 2.5])) ** 2, rel=1e-6)


def test_a_ring_is_not_taken_for_whole_where_elements_span_its_slit():
    ring = {"x": [-1, 1], "y": [-1, 1], "keep": {"ring": "0.5 < x^2 + y^2 < 1"}}
    ring["remove"] = {"slit": "abs(y - 0.4*x) < 0.002 and x > 0"}
    config = {"domain": ring, "pde": "-lap(u) = y - u", "boundary": {"all": "dn(u) = 0"}, "tolerance": {"e": 1e-2}}
    result = solve(config | {"outputs": {"e": "integral(u*y)"}, "adapt": {"max_iterations": 3}})
    assert result.status == "not_converged" or result.outputs["e"]["value"] > 0.3  # the whole ring has 0.25


def test_an_output_that_stays_put_is_not_confirmed_by_that():
    """The errors of too soft a clamp and too stiff a bar cancel, so the first solves differ by less than they err."""
    ends = {"xmin": "U = 0", "xmax": "dot(n, S) = [0, 0, -1e6*2.6/210e9]"}
    bar = elastic({"x": [0, 0.1], "y": [0, 0.02], "z": [0, 0.01]}, ends, outputs={"sag": "mean(-w, xmax)"})
    entries = [row["outputs"]["sag"] for row in solve(bar | {"tolerance": {"sag": 1e-3}}).history]
    assert entries[1]["estimate"] > entries[0]["estimate"] / 10 > abs(entries[1]["value"] / entries[0]["value"] - 1)
