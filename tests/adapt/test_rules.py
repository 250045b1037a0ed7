"""The guards of the estimator, each on inputs built to need it. `benchmarks/ablation.py` switches them off."""

import ast
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from built import assessment
from helpers import ROD, ROOT, SQUARE, solved_on, space_on, study_of

from benchmarks.ablation import NUMBERS
from benchmarks.accuracy import PROBLEMS
from piranns_cli import solve
from piranns_cli.adapt import extrapolation
from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.estimate import bound, outputs, prediction
from piranns_cli.adapt.estimate.assessment import assess, compared, estimate, with_hidden_singular_points
from piranns_cli.adapt.estimate.smoothness import ROUGH, solution_spectrum
from piranns_cli.adapt.estimate.stability import Stability, persists, stability
from piranns_cli.adapt.estimate.unbounded import keeps_growing
from piranns_cli.adapt.refine.hp import plan_refinement
from piranns_cli.adapt.refine.strategies import HP, Enrichment
from piranns_cli.adapt.targets import Targets
from piranns_cli.output.accuracy import error_squares, relative_errors

LINE = space_on(study_of(ROD).problem.domain, 4, 8)
# These cap work, or define a strategy.
NOT_TUNED = {"_POINTS", "_PAIRS", "_MOST_ADDED", "_MOST_CORES", "_HARMLESS", "_WIDENING"}


def test_every_tuned_number_has_a_case_that_needs_it():
    named = {
        ".".join([*path.relative_to(ROOT / "piranns_cli/adapt").with_suffix("").parts, node.id])
        for pattern in ("estimate/*.py", "refine/*.py", "extrapolation.py")
        for path in (ROOT / "piranns_cli/adapt").glob(pattern)
        for statement in ast.parse(path.read_text("utf-8")).body
        if isinstance(statement, ast.Assign)
        for node in ast.walk(statement.targets[0])
        if isinstance(node, ast.Name) and node.id not in NOT_TUNED
    }
    assert named == set(NUMBERS) and all(len(entry) > 1 for entry in NUMBERS.values())


def test_a_change_that_is_small_by_chance_does_not_discredit_the_prediction():
    assert compared(assessment(1e-4, change=1e-12), assessment(1e-3)).calibrated > 1e-4 / 50


def test_two_enrichments_that_change_as_much_show_a_slow_rate_whatever_the_residual_does():
    new = assessment(1e-5, change=7e-4, enriched=True)
    slowly, quickly = (compared(new, assessment(1e-4, change=d, enriched=True)).measured for d in (1e-3, 1e-2))
    assert slowly > 7e-4 * 0.7 / (1 - 0.7) and quickly < 7e-4


def test_a_change_in_the_cores_counts_only_where_it_rules():
    cores = np.array([True, False, False, False])
    assert estimate(assessment(1e-9, changes=np.array([[1e-6, 1e-9, 0, 0]]), cores=cores), first=False) > 9e-4
    assert estimate(assessment(1e-9, change=1e-3, cores=cores), first=False) < 1e-8


@pytest.mark.parametrize(("ratio", "calibrates"), [(0.1, True), (0.9, False)])
def test_a_change_in_the_cores_calibrates_the_rest_only_if_the_residual_fell(ratio, calibrates):
    changes, cores = np.array([[1e-6, 1e-12, 0, 0]]), np.array([True, False, False, False])
    now = compared(assessment(1e-7, changes=changes, cores=cores, residual=ratio), assessment(1e-6, residual=1.0))
    assert (now.calibration > 100) == calibrates


def test_near_resonance_the_rounding_term_covers_the_error_in_the_weakest_mode():
    study, shares = study_of(PROBLEMS["near resonance 1D"]), []
    for count in range(8, 16):  # enough elements that rounding is all of the error
        step = solved_on(study.problem, space_on(study.problem.domain, count, 16), None, None)
        error = relative_errors(error_squares(study.problem, study.truth, step.solution.field))[0]
        shares.append(error / assess(step, None, False, np.ones(1)).terms.rounding)
    assert max(shares) < 1


@pytest.mark.parametrize(("residual", "vouches"), [(0.1, False), (1e-6, True)])
def test_a_large_residual_that_grows_vouches_for_nothing(residual, vouches):
    new = assessment(1e-5, change=1e-5, enriched=True, residual=residual)
    assert np.isfinite(compared(new, assessment(1e-4, residual=residual / 2)).bound) == vouches


@pytest.mark.parametrize(("error", "floored"), [(1e-11, True), (1e-6, False)])
def test_a_tiny_error_that_wider_features_do_not_lower_is_rounding(error, floored):
    assert compared(assessment(error, change=error, enriched=True), assessment(error)).floored == floored


def test_at_the_floor_a_far_smaller_residual_means_a_far_smaller_rounding_error():
    now = compared(assessment(1e-14, change=1e-11, enriched=True, floored=True), assessment(1e-11))
    assert now.bound == pytest.approx(1e-11)


def test_a_smooth_residual_is_not_blamed_on_resolution():
    result = solve(ROD | {"pde": "dx(u, 2) + 4*exp(u) = 0", "adapt": {"max_elements": 100}})
    assert "nonlinear solve stalls" in result.reason


def test_a_null_function_is_found_far_below_what_the_squared_factors_show():
    problem = study_of({"domain": SQUARE, "pde": "lap(u) + 2*pi^2*u = 1", "boundary": {"all": "u = 0"}}).problem
    step = solved_on(problem, space_on(problem.domain, 4, 14), None, None)
    assert step.loss.weakest(step.minimum).smallest < 2e-12


def test_only_the_largest_residuals_are_suspected_of_a_singular_point():
    now = with_hidden_singular_points(assessment(1.0, enriched=True, ratio=0.5), LINE, np.array([0.9, 0.6, 0.1, 0.1]))
    assert list(now.spectrum.rate > ROUGH) == [True, True, False, False]


def test_the_slowest_part_sets_the_rate_and_the_bound_stays_finite():
    assert bound.enrichment(1.0, fall=0.01, ratio=0.5, estimate=0) == pytest.approx(3)
    assert bound.enrichment(1.0, fall=5, ratio=5, estimate=0) == 8


def test_two_enrichments_in_a_row_show_a_slower_rate_than_was_predicted():
    """Errors of 1, 1/2 and 1/4 make changes of 1/2 and 1/4."""
    assert bound.enrichment(0.25, float(extrapolation.rate(0.01, 0.25, 0.5)), ratio=0.01, estimate=0) == pytest.approx(
        3 * 0.25
    )
    assert extrapolation.rate(0.01, 0.25, np.inf) == 0.01


@pytest.mark.parametrize(
    ("size", "change", "error", "echo"), [(1e-9, 1e-9, 1e-9, True), (1e-9, 1e-11, 1e-9, False), (0.1, 0.1, 0.1, False)]
)
def test_an_unknown_is_an_echo_only_if_it_is_small_and_changes_by_as_much(size, change, error, echo):
    scaled = SimpleNamespace(coupling=np.ones((2, 2)), units=np.ones(2))
    loss = SimpleNamespace(scaled=scaled, problem=SimpleNamespace(parts=1))
    assert list(prediction._vanishing(loss, np.array([1, size]), np.array([0, change]), 1.0, error)) == [0, echo]


def test_an_unknown_that_is_zero_is_an_echo_though_it_was_weighted_by_an_earlier_one():
    pair = {"unknowns": ["u", "v"], "pde": ["-dx(u, 2) = 2 + v", "-dx(v, 2) = u - x*(1 - x)"]}
    problem = study_of({"domain": {"x": [0, 1]}, "boundary": {"all": ["u = 0", "v = 0"]}} | pair).problem
    step = solved_on(problem, space_on(problem.domain, 4, 8), None, np.array([1, 1e-9]))
    assert list(assess(step, None, False, np.ones(2)).vanishing) == [False, True]


def test_a_residual_counts_for_the_unknown_that_is_cheapest_to_get_wrong():
    """Where the second has a tenth of the size, the same loss is a relative error ten times as large."""
    scaled = SimpleNamespace(costs=np.ones((2, 1)), stiffness=np.ones(1), absent=np.zeros((2, 1), bool))
    loss = SimpleNamespace(scaled=scaled, problem=SimpleNamespace(parts=1))
    assert prediction._compliance(loss, np.array([1, 0.1]), np.zeros(2, bool)) == pytest.approx([10])


@pytest.mark.parametrize(("energy", "core"), [([0.1, 0.1], True), ([1e-4, 1e-4], False), ([0.01, 1], False)])
def test_a_core_is_a_tiny_element_whose_residual_is_large_and_rules(energy, core):
    elements, domain = SimpleNamespace(centres=np.array([[0.0], [0.5]])), SimpleNamespace(extent=np.ones(1))
    space = type("Two", (list,), {"relative_widths": np.array([1e-4, 0.5]), "elements": elements, "domain": domain})
    assert list(prediction._cores(space([0, 1]), np.array(energy))) == [core, False]


def test_a_singular_value_is_zero_if_it_is_near_its_noise_or_has_sunk_toward_it():
    assert Stability(5e-12, noise=1e-12).singular and not Stability(5e-11, noise=1e-12).singular
    assert Stability(5e-11, noise=1e-12, highest=1e-8).singular
    assert not Stability(1e-3, noise=1e-3).singular


def test_a_singular_value_far_from_resonance_need_not_settle():
    def steady_at_once(pde):
        problem = study_of(ROD | {"pde": pde}).problem
        step = solved_on(problem, LINE, None, None)
        return stability(step, step.loss.weakest(step.minimum), np.ones(1), False, None).steady

    assert steady_at_once("-dx(u, 2) = 1") and not steady_at_once("-dx(u, 2) - 9.869*u = 1")


def test_an_imbalance_that_falls_is_the_solves_own():
    assert persists(1e-3, 1.01e-3) and not persists(1e-3, 2e-3)


def test_an_extruded_shape_is_not_halved_along_its_length():
    box = {"x": [0, 1], "y": [0, 1], "z": [0, 1], "remove": {"hole": "x^2 + y^2 < 0.3"}}
    space = space_on(study_of({"domain": box, "pde": "u = 1"}).problem.domain, 1, 6)
    x, y, z = space.interior.inputs.points.T
    for values, along in ((np.log(x**2 + y**2), False), (np.log(x**2 + y**2 + z**2), True)):
        assert solution_spectrum(space, values[None]).rough_axes.tolist() == [[True, True, along]]


@pytest.mark.parametrize("gain", [3, 30, 1e4])
@pytest.mark.parametrize("extruded", [{}, {"z": [0, 1]}])
def test_a_cut_element_is_not_halved_into_strips(gain, extruded):
    """Halving one axis again and again leaves the error along the other, and raises the rounding."""
    shape = SQUARE | extruded | {"remove": {"hole": "x^2 + y^2 < 0.3"}}
    space = space_on(study_of({"domain": shape, "pde": "u = 1"}).problem.domain, 1, 8)
    x, y = space.interior.inputs.points.T[:2]
    spectrum = solution_spectrum(space, np.sin(4 * x + 3 * y)[None])
    plan = plan_refinement(space, spectrum, np.full(1, gain), np.zeros(1, int), None)
    assert spectrum.rate <= ROUGH and plan.axes.tolist() == [[True, True, *[False] * len(extruded)]]


def output(value, error, depths=(1,)):
    trail, one = np.array([[[depth, 1.0]] for depth in depths]), np.ones(1)
    nowhere, terms = np.full((1, 1), np.nan), np.full((1, 4), error / 4)
    return outputs.OutputErrors(value * one, one, terms, 0 * one, nowhere, nowhere, trail, one, one, one, 0 * terms)


def test_an_output_that_stays_put_by_chance_keeps_a_part_of_its_prediction():
    assert outputs.compared(output(1.0, 1e-4), output(1.0, 1e-3), assessment(1e-3)).errors[0] >= 1e-5


def test_at_the_floor_an_outputs_change_is_its_error():
    now = assessment(1e-14, enriched=True, floored=True, measured=1e-14)
    found = outputs.compared(output(1 + 1e-12, 1e-6), output(1.0, 1e-6), now)
    assert found.measured[0] == pytest.approx(3e-12, rel=0.01)


def test_an_output_that_is_far_off_is_no_failed_solve():
    """Two predictions above a half end a nonlinear run as stalled."""
    targets = Targets(1e-6, np.ones(1), np.ones(1), ["q"])
    assert (
        outputs.overall(assessment(1e-3), replace(output(1.0, 5.0), calibration=np.full(1, 0.01)), targets).predicted
        < 0.5
    )


def test_refinement_toward_a_point_is_given_time_to_show_an_output_unbounded():
    assert output(1, 1, depths=(5, 9, 13)).closing_in
    assert not output(1, 1, depths=(9, 9, 9)).closing_in and not output(1, 1, depths=(20, 25, 30)).closing_in


def test_no_output_is_called_more_accurate_than_rounding():
    result = solve(ROD | {"outputs": {"one": "1 + 1e-20*integral(u)"}})
    assert result.outputs["one"]["error"] > np.finfo(float).eps


def test_growth_is_judged_over_several_levels_and_beyond_rounding():
    depths = np.arange(25.0)
    assert keeps_growing(depths, 1 + depths - 0.5 * (depths == 24))
    assert not keeps_growing(depths, 1 + 1e-9 * depths)


def test_a_fixed_method_is_not_confirmed_at_the_very_edge_of_its_tolerance():
    config = {"domain": SQUARE, "pde": "lap(u) = 0", "boundary": {"all": "u = exp(3*x)*sin(3*y)"}, "partition": 1}
    config |= {"network": {"N": 30}, "adapt": {"max_iterations": 1}}
    error = solve(config | {"tolerance": 0.9}).estimate
    assert [solve(config | {"tolerance": k * error}).status for k in (1.03, 1.3)] == ["not_converged", "converged"]


def test_one_degree_more_is_no_enrichment():
    """An odd function gains nothing from it, so its change would vouch for any error."""
    study, now = study_of(ROD), assessment(1e-3)
    space, settings = space_on(study.problem.domain, 4, 9), (study.method, Degrees.of(study.problem, 1e-6), 1e-6)
    assert (Enrichment(*settings).refine(space, now, np.ones(4)).grades == 11).all()
    for degree in (10, 11):
        wider = replace(space.partition.restarted(), grades=np.full(4, degree))
        assert HP(*settings).enriches(space, now, wider) == (degree == 11)
